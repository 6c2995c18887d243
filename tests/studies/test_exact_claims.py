"""Claims with `exhaustive = true`, on protocols whose means can be worked out by hand."""

import json
import math
from fractions import Fraction
from pathlib import Path

import pytest
from helpers import SCENARIOS

import distflow
from distflow.pool.tasks import Pool
from distflow.studies import batch
from distflow.studies.formulas import Formula

GAMES = """
import distflow

class Retry(distflow.EventProtocol):
    '''The root pings until a draw of 1 in `odds` succeeds, which takes `odds` pings on average.'''

    ends_when_quiet, counters = True, ("tries",)
    defaults = {"odds": 3, "most_odds": 0, "real": False}

    def on_start(self):
        if self.vertex.is_root:
            self.send(0, "ping")

    def on_ping(self, port):
        self.record("tries")
        self.send(port, "pong")

    def on_pong(self, port):
        odds = self.params["odds"]
        if self.params["most_odds"]:
            odds = self.choose([odds, self.params["most_odds"]])
        if int(self.random.random() * odds) if self.params["real"] else self.random.randrange(odds):
            self.send(port, "ping")

class Lottery(distflow.EventProtocol):
    '''With probability 1/2 the root floods the ring, and otherwise it sends one message.'''

    ends_when_quiet, told = True, False

    def on_start(self):
        if self.vertex.is_root:
            self.on_flood(None) if self.random.random() < 0.5 else self.send(0, "ping")

    def on_flood(self, port):
        if not self.told:
            self.told = True
            self.send_all("flood")

    def on_ping(self, port):
        pass

class Guess(distflow.RoundProtocol):
    async def run(self):
        return self.random.randrange(4)

    @classmethod
    def checks(cls, run):
        yield distflow.Check.equal("names", len({*run.outputs}), run.n)
"""
RETRY = 'protocol = "games.py:Retry"\nfamily = "path"\nn = 2\n'
MEAN = RETRY + 'statistic = "mean"\n'
LOTTERY = 'protocol = "games.py:Lottery"\nfamily = "ring"\nn = [3, 4]\ncount = "messages"\n'
GUESS = 'protocol = "games.py:Guess"\nfamily = "path"\nn = 2\n'
CHOICE = "params = { most_odds = 5 }\n"


@pytest.fixture(autouse=True)
def in_process(cli, monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    Path("games.py").write_text(GAMES)


def finding(claim):
    Path("c.toml").write_text(f"[[claim]]\nexhaustive = true\n{claim}")
    return distflow.claims("c.toml", allow_code=True)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "verdict", "words"),
    [
        (MEAN + 'count = "tries"\nequals = "odds"', "holds", "mean is 3,"),
        (MEAN + 'count = "(ping - 1) / n"\nat_most = 0.999999', "fails", "greatest mean is 1,"),
        (MEAN + CHOICE + 'count = "tries"\nat_least = 3\nat_most = 5', "holds", "least mean is 3"),
        (MEAN + CHOICE + 'count = "tries"\nequals = 3', "fails", "greatest mean is 5"),
        (MEAN + CHOICE + 'count = "9 - tries"\nat_most = 5', "fails", "greatest mean is 6"),
        (MEAN + 'count = "tries"\nat_most = 9\ncoin_seed = 1', "undecided", "fixed the coins"),
        (MEAN + 'count = "tries"\nat_most = 9\nmax_depth = 4', "undecided", "first 4 steps"),
        (MEAN + 'count = "time"\nat_most = 9', "undecided", "not give the greatest mean of time"),
        (MEAN + 'count = "tries"\nat_most = 9\nparams = { real = true }', "undecided", "a draw"),
        (RETRY + 'count = "tries"\nat_most = 2\nprobability = "5/9"', "holds", "is 5/9"),
        (RETRY + 'count = "-tries"\nat_least = -2\nprobability = 0.56', "fails", "is 5/9"),
        (RETRY + 'count = "tries"\nequals = 2\nprobability = 0.2', "holds", "is 2/9"),
        (RETRY + CHOICE + 'count = "ping"\nat_most = 1\nprobability = 0.3', "fails", "is 0.2,"),
        (RETRY + 'count = "messages"\nat_least = 2', "holds", "2 against 2"),
        (RETRY + 'count = "tries"\nat_most = 9', "fails", "tries is 10"),
        (RETRY + 'count = "tries"\nat_most = "10**6"', "undecided", "has no limit"),
        (LOTTERY + 'statistic = "mean"\nequals = "n + 1/2"', "holds", "mean is 4.5"),
        (LOTTERY + 'at_least = "payload"\nat_most = "2 * n"', "holds", "8 against 8"),
        (GUESS + 'check = "names"\nprobability = 0.75', "holds", "least probability is 0.75"),
        (GUESS + 'check = "names"\nprobability = 0.76', "fails", "least probability is 0.75"),
        (GUESS + 'check = "nmaes"\nprobability = 0.5', "undecided", "the check 'names' fails"),
    ],
)
def test_an_exact_verdict(claim, verdict, words):
    found = finding(claim)
    assert (found.verdict, words in found.measured) == (verdict, True), found.measured


@pytest.mark.parametrize("seeds", [1, 8])
def test_a_limit_that_some_coins_break_is_refuted_and_replays(cli, seeds):
    found = finding(f'{LOTTERY}equals = "2 * n"\nseeds = {seeds}')
    assert (found.verdict, "every coin" in found.covered) == ("fails", True)
    again = cli("claims c.toml --allow-code").stdout.partition("Replay: distflow ")[2]
    assert "messages is 1, but the claim says 2·n = 6" in cli(again.partition("\n")[0]).stdout


def test_a_row_says_which_options_of_the_search_it_had():
    options = "recoveries = 0\nliars = 0\nmax_depth = 3\nreduce = false\nunbounded_delays = true"
    covered = finding(RETRY + CHOICE + options).covered
    assert "every coin, every choice, " in covered
    assert "max_depth = 3" in covered
    assert "with the coins fixed" in finding(RETRY + "coin_seed = 1").covered


def test_the_json_has_each_exact_value(cli):
    finding(MEAN + 'count = "tries / 7"\nat_most = 1')
    (limit,) = json.loads(cli("claims c.toml --allow-code --json").stdout)["limits"]
    assert (limit["value"], limit["limit"], limit["case"]) == ("3/7", 1, "n = 2")


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        (MEAN + 'count = "tries**2"\nat_most = 9', "scaled and shifted"),
        (MEAN + 'count = "ping + pong"\nat_most = 9', "scaled and shifted"),
        (MEAN + 'count = "ping"\nat_most = "pong"', "limits that name no count"),
        (GUESS + "probability = 0.5", "need each other"),
        (GUESS + 'check = "names"', "need each other"),
    ],
)
def test_what_a_search_cannot_answer_is_refused(claim, message):
    with pytest.raises(distflow.InputError, match=message):
        finding(claim)


def test_only_scaling_and_shifting_is_linear():
    linear = ["x", "-(x - n) * log(n) / 3", "x + 2 * x"]
    others = ["n", "x * x", "1 / x", "x // 2", "max(x, 9)", "2**x", "x * (x + 1) / x"]
    assert [text for text in linear + others if Formula(text).is_linear_in("x")] == linear


def phases_of_itai_and_rodeh(k):
    stand = [math.comb(k, j) * Fraction(k - 1) ** (k - j) / k**k for j in range(k + 1)]
    later = sum(stand[j] * phases_of_itai_and_rodeh(j) for j in range(2, k))
    return (1 + later) / (1 - stand[0] - stand[k])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "means"),
    [
        ("herman", {3: 4 / 3, 5: 16 / 5}),
        ("itai-rodeh", {n: n * phases_of_itai_and_rodeh(n) for n in (3, 4)}),
        # After one push, each round misses the third vertex with probability 1/4.
        ("rumour", {3: 1 + 4 / 3}),
    ],
)
def test_a_shipped_randomized_protocol_keeps_its_published_bound(name, means):
    found = distflow.claims(SCENARIOS / f"randomized/{name}.toml", allow_code=True)
    assert found.ok
    values = {each.x: each.value for each in found[0].limits if each.x in means}
    assert values == pytest.approx(means)
