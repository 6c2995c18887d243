"""The rule for growth, on counts whose order is known."""

import math
import random
import re
from collections import Counter
from itertools import product

import pytest
from helpers import ROOT

from distflow.studies.growth import limiting_slope

ORDERS = [
    lambda n: 1,
    math.log2,
    math.sqrt,
    lambda n: n,
    lambda n: n * math.log2(n),
    lambda n: n * n,
]
SIZES = [32, 64, 128, 256, 512]


def judged(noise, seeds):
    """Each order, with a lower one added or taken away, against each order as the bound."""
    dice, tally = random.Random(0), Counter()
    for order, bound, _ in product(range(len(ORDERS)), range(len(ORDERS)), range(20)):
        lower = dice.choice(ORDERS[:order] or [lambda n: 1 / n])
        factor, share = dice.uniform(0.5, 5), dice.uniform(-0.5, 3)
        counts = {n: factor * (ORDERS[order](n) + share * lower(n)) for n in SIZES}
        samples = {
            n: [counts[n] * dice.lognormvariate(0, noise) / ORDERS[bound](n) for _ in range(many)]
            for n, many in zip(SIZES, seeds, strict=True)
        }
        found = limiting_slope(samples)
        is_tight = found.grows is False and found.falls is False
        is_wrong = found.grows is (order <= bound) or (is_tight and order != bound)
        tally["undecided" if found.grows is None else "wrong" if is_wrong else "right"] += 1
    return tally


@pytest.mark.parametrize(
    ("name", "noise", "seeds"),
    [
        ("none", 0, [1] * 5),
        ("2%, 10 seeds", 0.02, [10] * 5),
        ("10%, 10 seeds", 0.1, [10] * 5),
        ("2%, 1 seed", 0.02, [3, 3, 1, 1, 1]),
    ],
)
def test_under_one_verdict_in_100_is_wrong_and_the_manual_gives_the_shares(name, noise, seeds):
    tally = judged(noise, seeds)
    assert tally["wrong"] < (tally["right"] + tally["wrong"]) / 100
    shares = [f"{tally[key] / tally.total():.1%}" for key in ("wrong", "undecided")]
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert re.search(rf"^\| {name} \| (\S+) \| (\S+) \|", manual, re.MULTILINE).groups() == (
        *shares,
    )


def test_a_term_in_one_over_n_does_not_hide_a_logarithm():
    plain = limiting_slope({n: [1 + 20 / n] for n in SIZES})
    assert (plain.grows, plain.falls) == (False, False)
    assert limiting_slope({n: [(1 + 20 / n) * math.log(n)] for n in SIZES}).grows


@pytest.mark.parametrize("sizes", [[8, 16, 64], [10, 11, 12, 13], [8, 61, 62, 63, 64]])
def test_too_few_or_too_close_sizes_give_no_slope(sizes):
    assert limiting_slope({n: [n] for n in sizes}) is None


@pytest.mark.parametrize("rounded", [math.ceil, math.floor])
def test_a_rounded_logarithm_does_not_hide_among_close_sizes(rounded):
    for step, count in product([5, 8, 10, 25, 100], range(6, 21)):
        sizes = range(step, step * count + 1, step)
        found = limiting_slope({n: [rounded(math.log2(n))] for n in sizes})
        assert found.grows is not False, sizes
