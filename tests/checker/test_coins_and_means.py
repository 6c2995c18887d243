"""A search takes every draw and choice, and gives each count's range and means."""

import json
import math
import re
from fractions import Fraction
from pathlib import Path

import pytest
from course_protocols import BenOr
from helpers import SCENARIOS

import distflow
from distflow.checker.driver import verify
from distflow.checker.ranges import Within
from distflow.running.runner import attempt, prepare
from distflow.running.scenario import read_spec

PAIR = [(0, 1)]
HERMAN = f"{SCENARIOS}/randomized/herman.py:Herman"


def search(protocol, network=PAIR, **options):
    return distflow.explore(network, protocol=protocol, exhaustive=True, **options)


def replay(spec, engine="trio"):
    return attempt(prepare(spec.updated(engine=engine)))


class Once(distflow.EventProtocol):
    """The root records what `draw` gives."""

    counters = ("drawn",)

    def on_start(self):
        self.halt()
        if self.vertex.is_root:
            self.record("drawn", self.draw())


def drawing(draw):
    return type("Drawing", (Once,), {"draw": lambda self: draw(self.random)})


@pytest.mark.versions
@pytest.mark.parametrize(("n", "mean"), [(3, "4/3"), (5, "16/5"), (7, "48/7")])
def test_hermans_ring_has_its_published_means(n, mean):
    steps = search(HERMAN, distflow.generate("directed-ring", n)).counts["steps"]
    assert (steps.least, steps.most, steps.least_mean) == (0, math.inf, 0)
    assert steps.greatest_mean == Fraction(mean)


def shuffled(coins):
    coins.shuffle(cards := [0, 1, 5])
    return cards[0]


def twice_compared(coins):
    real = coins.random()
    return (real < 0.5) + (real < 0.25) + 10 * (0.75 <= real)  # noqa: SIM300


@pytest.mark.parametrize(
    ("draw", "most", "mean"),
    [
        (lambda coins: coins.randrange(2, 9, 3), 8, 5),
        (lambda coins: coins.randint(1, 6), 6, "7/2"),
        (lambda coins: coins.choice([0, 0, 3]), 3, 1),
        (lambda coins: sum(coins.choices([0, 4], [3, 1], k=2)), 8, 2),
        (lambda coins: coins.choices([1, 2, 6])[0], 6, 3),
        (lambda coins: max(coins.sample(range(4), 2)), 3, "7/3"),
        (lambda coins: coins.getrandbits(3), 7, "7/2"),
        (lambda coins: coins.random() < 0.1, 1, "1/10"),
        (shuffled, 5, 2),
        (twice_compared, 10, "13/4"),
    ],
)
def test_each_kind_of_draw_has_its_mean_and_a_run_that_reaches_its_most(draw, most, mean):
    drawn = search(drawing(draw)).counts["drawn"]
    assert (drawn.most, drawn.least_mean, drawn.greatest_mean) == (most, *[Fraction(mean)] * 2)
    result, _ = replay(drawn.spec)
    assert result.stages[0].counters["drawn"] == most


def endless(coins):
    while coins.randrange(2) == 0:
        pass
    return 0


@pytest.mark.parametrize(
    "draw",
    [
        lambda coins: int(coins.random() * 10),
        lambda coins: coins.random() < coins.random(),
        lambda coins: round(coins.uniform(1, 2)),
        lambda coins: math.floor(math.log(coins.random())),
        lambda coins: len(str(coins.random())),
        lambda coins: coins.getrandbits(64) % 2,
        endless,
    ],
)
def test_a_draw_that_cannot_be_enumerated_is_undecided_and_names_its_line(draw):
    found = search(drawing(draw))
    assert (found.verdict.outcome, found.counts) == ("undecided", {})
    assert re.search(r"--coin-seed.*test_coins_and_means.py, line \d+", found.verdict.reason, re.S)
    assert search(drawing(draw), coin_seed=3).ok


def test_a_real_number_that_is_sent_is_undecided_and_no_failure():
    found = search("luby", distflow.generate("ring", 3))
    assert (found.verdict.outcome, "luby.py, line" in found.cause) == ("undecided", True)


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_a_fault_that_needs_nine_particular_flips_is_found_and_replays(cli, engine):
    Path("lock.py").write_text(
        "import distflow\n"
        "class Lock(distflow.EventProtocol):\n"
        "    ends_when_quiet = True\n"
        "    def on_start(self):\n"
        "        self.vertex.is_root and self.send(0, 'turn', 0)\n"
        "    def on_turn(self, port, right):\n"
        "        assert right < 9\n"
        "        if self.random.randrange(2) == 0b101100111 >> right & 1:\n"
        "            self.send(0, 'turn', right + 1)\n"
    )
    found = cli("explore --family path --n 2 --protocol lock.py:Lock --exhaustive")
    assert (found.exit_code, found.stdout.count(" from 0 to 1")) == (1, 9)
    replayed = cli(f"run failure.toml --allow-code --engine {engine}")
    assert (replayed.exit_code, "AssertionError" in replayed.stderr) == (1, True)


def test_hasty_consensus_fails_with_the_steps_that_show_it():
    triangle = distflow.generate("complete", 3)
    found = distflow.explore(triangle, protocol=BenOr, params={"hasty": True}, crashes=1, runs=400)
    assert found.failure.kind == replay(found.failure.spec)[1].kind


class Retry(distflow.EventProtocol):
    """A ball goes to and fro for as long as `goes_on` says."""

    ends_when_quiet = True

    def on_start(self):
        if self.vertex.is_root:
            self.send(0, "ball")

    def on_ball(self, port):
        if self.goes_on():
            self.send(port, "ball")

    def goes_on(self):
        return self.random.randrange(3) > 0


def test_a_cycle_that_is_left_with_probability_one_is_no_failure():
    found = search(Retry)
    assert (found.ok, found.counts["messages"]) == (True, distflow.CountRange(1, math.inf, 3, 3))


def test_a_cycle_that_the_adversary_can_keep_to_is_one():
    class Stubborn(Retry):
        def goes_on(self):
            return self.choose([False, True]) or super().goes_on()

    assert search(Stubborn).verdict.kind == "endless cycle"


def test_the_adversary_sees_past_draws_but_no_future_one():
    class Guess(Once):
        def draw(self):
            if self.params["peeks"]:
                return self.random.randrange(4) == self.choose(range(4))
            return self.choose(range(4)) == self.random.randrange(4)

        defaults = {"peeks": False}  # noqa: RUF012

    blind, peeking = (search(Guess, params={"peeks": x}).counts["drawn"] for x in (False, True))
    assert (blind.least_mean, blind.greatest_mean) == (Fraction(1, 4), Fraction(1, 4))
    assert (peeking.least_mean, peeking.greatest_mean) == (0, 1)


def test_a_mean_that_a_late_message_can_raise_without_limit_says_so():
    class UntilStopped(Retry):
        stopped = False

        def on_start(self):
            if self.vertex.is_root and self.random.randrange(2):
                self.send(0, "ball")
                self.send(0, "stop")

        def on_stop(self, port):
            self.stopped = True

        def goes_on(self):
            return not self.stopped

    assert search(UntilStopped).counts["messages"] == distflow.CountRange(0, math.inf, 1, math.inf)


def test_the_mean_of_a_greatest_amount_is_not_that_of_a_sum():
    class Highest(distflow.EventProtocol):
        def on_start(self):
            self.halt()
            self.record_max("highest", self.random.randint(1, 3))

    assert search(Highest).counts["highest"] == distflow.CountRange(1, 3, *[Fraction(22, 9)] * 2)


@pytest.mark.parametrize(
    ("event", "probability"),
    [(Within("messages", high=2), "5/9"), (Within("messages", low=4), "8/27")],
)
def test_the_least_probability_of_a_limit(event, probability):
    found = verify(read_spec(PAIR, {"protocol": Retry}), event=event)
    assert found.least_probability == Fraction(probability)


def test_checks_that_read_a_count_without_limit_are_never_said_to_hold():
    class Counted(Retry):
        defaults = {"limit": 0}  # noqa: RUF012

        @classmethod
        def checks(cls, run):
            yield distflow.Check.at_most("balls", run.messages["ball"], run.params["limit"])

    near, far = (search(Counted, params={"limit": x}).verdict.outcome for x in (30, 10**6))
    assert (near, far) == ("fails", "undecided")


def test_a_counter_in_the_state_is_named_when_it_keeps_a_search_from_ending():
    class Counting(Retry):
        tries = 0

        def goes_on(self):
            self.tries += 1
            return super().goes_on()

    found = search(Counting, max_states=200)
    assert (found.counts, "tries" in found.cause, "record" in found.cause) == ({}, True, True)


def test_the_counts_are_in_the_report_the_json_and_a_scenario(cli):
    line = f"explore --family directed-ring --n 3 --protocol {HERMAN} --exhaustive"
    assert re.search(r"steps +0 +no limit +0 +4/3", cli(line).stdout)
    steps = json.loads(cli(f"{line} --json").stdout)["counts"]["steps"]
    assert steps == {"least": 0, "most": "inf", "least_mean": 0, "greatest_mean": 4 / 3}
    assert (cli(f"{line} --most steps").exit_code, Path("most.toml").exists()) == (2, False)
    line = "explore --family directed-ring --n 4 --protocol chang-roberts --ids descending"
    assert cli(f"{line} --exhaustive --most messages").exit_code == 0
    assert json.loads(cli("run most.toml --json").stdout)["messages"]["total"] == 14
