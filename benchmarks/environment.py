"""Measure searches with coins, clients and liars: python benchmarks/environment.py [CONTEST ...]

The exit status is 1 if a target is missed.
"""

import sys
from fractions import Fraction
from functools import partial
from pathlib import Path

from run import main

import distflow

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests"))
LAB = ROOT / "scenarios" / "lab"
#: The greatest mean of the steps, from the QVBS benchmark set.
HERMANS_MEANS = {3: "4/3", 5: "16/5", 7: "48/7", 9: "12", 11: "192/11"}


def searched(expected, **options):
    """Prepare a search, which must end as `expected` says."""
    # So that the imports are not timed.
    distflow.explore([(0, 1)], protocol="bfs", exhaustive=True)

    def work():
        found = distflow.explore(exhaustive=True, **options)
        assert expected(found), found
        return found.states

    return work


def holds(found):
    return found.ok


def is_undecided(found):
    return found.stopped == "max-states"


def has_hermans_mean(n, found):
    return found.counts["steps"].greatest_mean == Fraction(HERMANS_MEANS[n])


def herman(bench):
    ring = {"family": "directed-ring", "protocol": f"{ROOT}/scenarios/randomized/herman.py:Herman"}
    entrants = {
        f"n = {n}": partial(searched, partial(has_hermans_mean, n), n=n, **ring)
        for n in HERMANS_MEANS
    }
    *_, nine, eleven = bench.race("Herman's ring", entrants, product="states", repeats=1)
    bench.target("n = 9, CPU s", nine.cpu_seconds, at_most=20)
    bench.target("n = 11, CPU s", eleven.cpu_seconds, at_most=180)
    bench.target("n = 11, peak MB", eleven.megabytes, at_most=2000)


def register(bench):
    from course_protocols import ONE_WRITE_TWO_READS

    abd, atomic = f"{LAB}/register_submissions.py:Right", f"{LAB}/register.py:Atomic"
    options = {"protocol": abd, "checks": atomic, "requests": ONE_WRITE_TWO_READS}
    entrants = {"n = 3": partial(searched, holds, family="complete", n=3, **options)}
    (run,) = bench.race("ABD, one write and two reads", entrants, product="states", repeats=1)
    bench.target("CPU s", run.cpu_seconds, at_most=60)


def broadcast(bench):
    from course_protocols import AllOrNone

    bracha = f"{LAB}/broadcast_submissions.py:Right"
    options = {"protocol": bracha, "checks": AllOrNone, "inputs": {"1": 0}, "twin_input": 1}
    search = partial(searched, holds, family="complete", n=4, **options)
    entrants = {"no liar": search, "twins at the root": partial(search, byzantine=["1"])}
    honest, _ = bench.race("Bracha, n = 4", entrants, product="states", repeats=1)
    bench.target("no liar, CPU s", honest.cpu_seconds, at_most=10)


def undecided(bench):
    from course_protocols import BenOr

    options = {"protocol": BenOr, "coin_seed": 0, "max_states": 80_000}
    search = partial(searched, is_undecided, family="complete", n=3, **options)
    entrants = {"default": search, "full": partial(search, reduce=False)}
    default, full = bench.race("Ben-Or with fixed coins", entrants, product="states", repeats=1)
    bench.target("CPU s, default / full", default.cpu_seconds / full.cpu_seconds, at_most=4)


CONTESTS = {contest.__name__: contest for contest in (herman, register, broadcast, undecided)}


if __name__ == "__main__":
    main(CONTESTS, __doc__)
