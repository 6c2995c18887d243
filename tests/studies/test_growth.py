"""The rule for growth, on counts whose order is known."""

import math
import random
import re
from collections import Counter
from itertools import product

import pytest
from helpers import ROOT

from distflow.studies.growth import growth_of

ORDERS = [
    lambda n: 1,
    math.log2,
    math.sqrt,
    lambda n: n,
    lambda n: n * math.log2(n),
    lambda n: n * n,
]
SIZES = [32, 64, 128, 256, 512]
MANUAL = (ROOT / "docs/measuring.md").read_text("utf-8")


log = math.log2
#: Terms of count/bound, by the manual's name for them. Each is added to a constant.
EXCEEDING = {
    "log n, log² n, √n or n^0.07": [log, lambda n: log(n) ** 2, math.sqrt, lambda n: n**0.07],
    "log log n": [lambda n: log(log(n))],
    "⌈log₂ n⌉, ⌊log₂ n⌋, ⌈log₃ n⌉ or ⌈√n⌉": [
        lambda n: math.ceil(log(n)),
        lambda n: math.floor(log(n)),
        lambda n: math.ceil(math.log(n, 3)),
        lambda n: math.ceil(math.sqrt(n)),
    ],
}
BOUNDED = {
    "1, ±10/n, −3/√n, −3 log n/n or ±3/log n": [
        lambda n: 1,
        lambda n: 10 / n,
        lambda n: -10 / n,
        lambda n: -3 / math.sqrt(n),
        lambda n: -3 * log(n) / n,
        lambda n: 3 / log(n),
        lambda n: -3 / log(n),
    ],
    "n rounded to a power of 2, 3 or 4, a square or a multiple of 3, times 8/n": [
        *(lambda n, b=base: 8 * b ** math.ceil(log(n) / log(b)) / n for base in (2, 3, 4)),
        lambda n: 8 * math.ceil(math.sqrt(n)) ** 2 / n,
        lambda n: 24 * (n // 3) / n,
    ],
}


def in_the_manual(name):
    row = re.search(rf"^\| {re.escape(name)} \|(.*)\|$", MANUAL, re.MULTILINE)
    return [cell.strip() for cell in row[1].split("|")]


def beside_a_constant(terms):
    """Count the answers to "does it grow?" at sizes that double, where a failure is confirmed."""
    tally = Counter()
    largest_sizes = 128, 256, 300, 512, 1000, 1024
    for term, constant, pull, most in product(terms, (2, 4, 8, 30, 100), (-5, 0, 5), largest_sizes):
        sizes = (math.ceil(most / 2**halvings) for halvings in range(4))
        tally[growth_of({n: [term(n) + constant + pull / n] for n in sizes}).grows] += 1
    return tally


def test_a_constant_seldom_hides_growth_and_no_true_bound_fails():
    tallies = {name: beside_a_constant(terms) for name, terms in (EXCEEDING | BOUNDED).items()}
    assert all(tallies[name][False] < 0.04 * tallies[name].total() for name in EXCEEDING)
    assert not any(tallies[name][True] for name in BOUNDED)
    shares = {
        name: [f"{tally[grows] / tally.total():.1%}" for grows in (False, None, True)]
        for name, tally in tallies.items()
    }
    assert shares == {name: in_the_manual(name) for name in tallies}


def test_a_rise_counts_only_beyond_its_scatter():
    def growth(noise):
        return growth_of({n: [1000 + log(n) + sign * noise for sign in (-1, 1) * 5] for n in SIZES})

    assert growth(0.5).grows is None
    hidden = growth(3)
    assert hidden.grows is False
    assert hidden.long_rise.scatter > hidden.long_rise.share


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
        found = growth_of(samples)
        is_tight = found.grows is False and found.falls is False
        is_wrong = found.grows is (order <= bound) or (is_tight and order != bound)
        tally["undecided" if found.grows is None else "wrong" if is_wrong else "right"] += 1
    return tally


@pytest.mark.slow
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
    assert in_the_manual(name) == shares


def test_a_term_in_one_over_n_does_not_hide_a_logarithm():
    plain = growth_of({n: [1 + 20 / n] for n in SIZES})
    assert (plain.grows, plain.falls) == (False, False)
    assert growth_of({n: [(1 + 20 / n) * math.log(n)] for n in SIZES}).grows


@pytest.mark.parametrize("sizes", [[8, 16, 64], [10, 11, 12, 13], [8, 61, 62, 63, 64]])
def test_too_few_or_too_close_sizes_give_no_slope(sizes):
    assert growth_of({n: [n] for n in sizes}) is None


@pytest.mark.parametrize("rounded", [math.ceil, math.floor])
def test_a_rounded_logarithm_does_not_hide_among_close_sizes(rounded):
    for step, count in product([5, 8, 10, 25, 100], range(6, 21)):
        sizes = range(step, step * count + 1, step)
        found = growth_of({n: [rounded(math.log2(n))] for n in sizes})
        assert found.grows is not False, sizes
