"""Claims on a mean or a probability that are sampled over seeds."""

import math
import random
import re
from collections import Counter
from pathlib import Path

import pytest
from helpers import ROOT

import distflow
from distflow.pool.tasks import Pool
from distflow.studies import batch
from distflow.studies.claims.findings import ValueAndLimit
from distflow.studies.claims.tables import CONFIDENCE
from distflow.studies.intervals import FEWEST_FOR_A_MEAN, mean_interval, probability_interval

RISK = 1 - CONFIDENCE
#: By the manual's name for it: a way to draw a cost, and its true mean.
COSTS = {
    "1 or 16, by a fair coin": (lambda dice: dice.choice([1, 16]), 8.5),
    "1, or 100 in one run of 25": (lambda dice: 100 if dice.random() < 0.04 else 1, 4.96),
    "exponential": (lambda dice: dice.expovariate(1), 1),
    "standard log-normal": (lambda dice: dice.lognormvariate(0, 1), math.sqrt(math.e)),
    "Pareto, with index 2": (lambda dice: dice.paretovariate(2), 2),
}
DIE = """
import distflow

class Die(distflow.RoundProtocol):
    counters = ("pips",)
    defaults = {"sides": 6}
    pips = 0

    def on_round(self):
        if self.vertex.is_root:
            self.pips = self.random.randint(1, self.params["sides"])
            self.record("pips", self.pips)
        self.halt()

    def output(self):
        return self.pips

    @classmethod
    def checks(cls, run):
        if run.n == 3:
            yield distflow.Check.at_most("no six", max(run.outputs), 5)
"""
MEAN = 'count = "pips"\nstatistic = "mean"\n'


def is_wrong(interval, truth):
    """Whether a claim fails that puts its upper or lower limit at the very truth."""
    return any(ValueAndLimit("", side, 0, truth, interval).verdict == "fails" for side in (0, 1))


@pytest.mark.parametrize("name", COSTS)
def test_a_sampled_mean_is_wrong_no_more_often_than_its_confidence_allows(name):
    (draw, mean), dice, seeds = COSTS[name], random.Random(0), FEWEST_FOR_A_MEAN
    samples = ([float(draw(dice)) for _ in range(seeds)] for _ in range(500))
    share = Counter(is_wrong(mean_interval(each, RISK, seeds), mean) for each in samples)[1] / 500
    assert share <= RISK
    assert f"| {name} | {share:.1%} |" in (ROOT / "docs/measuring.md").read_text("utf-8")


@pytest.mark.parametrize("seeds", [1, 5, 30, 100])
def test_a_sampled_probability_is_wrong_no_more_often_than_its_confidence_allows(seeds):
    samples = ([1] * hits + [0] * (seeds - hits) for hits in range(seeds + 1))
    intervals = [probability_interval(each, RISK, seeds) for each in samples]
    for p in (0.001, 0.03, 0.2, 0.5, 0.77, 0.99):
        wrong = (hits for hits, interval in enumerate(intervals) if is_wrong(interval, p))
        assert sum(math.comb(seeds, k) * p**k * (1 - p) ** (seeds - k) for k in wrong) <= RISK


@pytest.fixture
def finding(cli, monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    Path("die.py").write_text(DIE)

    def judged(claim, n=2):
        head = f'[[claim]]\nprotocol = "die.py:Die"\nmode = "sync"\nfamily = "path"\nn = {n}\n'
        Path("c.toml").write_text(head + claim)
        return distflow.claims("c.toml", allow_code=True)[0]

    return judged


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "verdict", "words"),
    [
        (MEAN + "at_least = 2.5\nat_most = 4.5", "holds", "should be at least 2.5, with n = 2"),
        (MEAN + "at_least = 4.5", "fails", "the mean is 3."),
        (MEAN + "equals = 3.5", "undecided", "should be exactly 3.5"),
        ('count = "pips"\nat_most = 5\nprobability = "1 - 1/n"', "holds", "the probability is 0."),
        ('count = "pips"\nat_most = 2\nprobability = 0.6', "fails", "should be at least 0.6"),
        ('count = "pips"\nat_most = 6\nprobability = 1', "undecided", "exhaustive = true"),
        ('count = "pips"\nat_least = 2', "fails", "pips is 1, but the claim says at least 2"),
        ('count = "pips"\nat_least = 1', "holds", "1 against 1, with n = 2, seed = "),
    ],
)
def test_the_verdict_on_a_die(finding, claim, verdict, words):
    found = finding(f"seeds = 100\n{claim}")
    assert (found.verdict, words in found.measured) == (verdict, True), found.measured


def test_a_counter_may_have_the_name_of_a_count_of_the_pram(finding):
    Path("die.py").write_text(DIE.replace('"pips"', '"steps"'))
    assert finding('count = "steps"\nat_least = 1\nat_most = 6').verdict == "holds"


def test_a_check_may_hold_with_a_probability(finding):
    assert finding('seeds = 60\ncheck = "no six"\nprobability = 0.6', n=3).verdict == "holds"
    assert finding("seeds = 60\nprobability = 0.99", n=3).verdict == "fails"


def test_the_seeds_that_a_row_advises_settle_it(finding):
    claim = MEAN + "at_most = 3.9\nseeds = "
    assert "needs seeds = 100" in finding(claim + "99").measured
    advised = re.search(r"about (\d+) seeds", finding(claim + "100").measured)[1]
    assert finding(claim + advised).verdict == "holds"


def test_each_case_has_its_own_mean_and_all_share_the_risk(finding):
    claim = MEAN + "at_most = 4.2\nseeds = 100\n"
    found = finding(claim + 'vary = { sides = [6, 12] }\nx = "sides"')
    assert (found.verdict, found.measured.endswith("n = 2, sides = 12")) == ("fails", True)
    assert [(each.x, each.verdict) for each in found.limits] == [(6, "holds"), (12, "fails")]
    assert found.limits[0].interval[1] > finding(claim).limits[0].interval[1]


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ('count = "pips"\nat_most = 3\nstatistic = "median"', 'statistic must be "mean"'),
        ("probability = 95", "at most 1, not 95"),
        (MEAN + "at_most = 3\nprobability = 0.5", "probability cannot go with statistic"),
    ],
)
def test_a_bad_statistic_is_refused(finding, claim, message):
    with pytest.raises(distflow.InputError, match=message):
        finding(claim)
