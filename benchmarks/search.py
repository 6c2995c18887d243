"""Measure the search of all orders: python benchmarks/search.py [CONTEST ...] [--networks DIR]

DIR holds zoo_Abilene.graphml, from the Topology Zoo. Without it that contest is not measured, and
counts as missed. The exit status is 1 if a target is missed.
"""

import argparse
import itertools
import sys
from collections import Counter
from functools import partial
from pathlib import Path

from everyday_protocols import HirschbergSinclair
from run import Bench

import distflow

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests"))
ZOO = {"source": "0", "sink": "5", "default_capacity": 1}


def verified(network, **options):
    # So that the imports are not timed.
    distflow.explore([(0, 1)], protocol="bfs", exhaustive=True)

    def work():
        found = distflow.explore(network, exhaustive=True, **options)
        assert found.ok, found.verdict
        return found.states

    return work


def ring(family, n, **options):
    return verified(distflow.generate(family, n), **options)


def measured(bench, title, entrants):
    return bench.race(title, entrants, product="states", repeats=1)


def textbook(bench, arguments):
    (run,) = measured(bench, "Goldberg, textbook", {"alpha": partial(verified, "example:textbook")})
    bench.target("CPU s", run.cpu_seconds, at_most=30)


def abilene(bench, arguments):
    if not (path := arguments.networks / "zoo_Abilene.graphml").exists():
        bench.out.print(f"{path} is missing: not measured")
        bench.missed += 1
        return
    names = ["alpha", "beta", "gamma"]
    entrants = {name: partial(verified, path, synchronizer=name, **ZOO) for name in names}
    for name, run in zip(names, measured(bench, "Goldberg, Abilene", entrants), strict=True):
        bench.target(f"{name}, CPU s", run.cpu_seconds, at_most=120)
        bench.target(f"{name}, peak MB", run.megabytes, at_most=2000)


def elections(bench, arguments):
    options = {"protocol": "chang-roberts", "links": "fifo", "ids": "descending"}
    sizes = [8, 16, 32, 64]
    entrants = {f"n = {n}": partial(ring, "directed-ring", n, **options) for n in sizes}
    runs = zip(sizes, measured(bench, "chang-roberts, FIFO links", entrants), strict=True)
    # A run has a step for each start and for each message.
    ratio = max(run.product / (n + n * (n + 3) / 2) for n, run in runs)
    bench.target("most states / steps of one run", ratio, at_most=1.1)
    search = partial(ring, "ring", 16, protocol=HirschbergSinclair)
    entrants = {ids: partial(search, ids=ids) for ids in ("ascending", "random")}
    runs = measured(bench, "Hirschberg-Sinclair, a ring of 16", entrants)
    bench.target("CPU s", max(run.cpu_seconds for run in runs), at_most=10)


def fall_back(bench, arguments):
    """Where the reduction does not pay, or hardly."""
    from racing_protocols import Rally

    for title, search in {
        "a rally without bound": partial(verified, [(0, 1)], protocol=Rally, params={"others": 5}),
        "ghs": partial(verified, "example:ghs"),
        "Goldberg, two-routes": partial(verified, "example:two-routes"),
    }.items():
        entrants = {"default": search, "full": partial(search, reduce=False)}
        default, full = bench.race(title, entrants, product="states")
        bench.target("CPU s, default / full", default.cpu_seconds / full.cpu_seconds, at_most=2.5)


def agreement(bench, arguments):
    """Protocols that are too large, or that the reduction declines, do not count."""
    from racing_protocols import racing, serving, trials

    outcomes, states = Counter(), Counter()
    for seed in itertools.count():
        (trial,) = trials(seed, make=racing if seed % 3 else serving)
        outcomes[trial.outcome] += 1
        if trial.outcome == "DIFFERS":
            bench.out.print(f"Seed {seed} differs.")
        elif trial.outcome == "agrees":
            states.update(full=trial.full_states, reduced=trial.reduced_states)
        if (
            outcomes["agrees"] + outcomes["fails alike"] + outcomes["DIFFERS"]
            == arguments.protocols
        ):
            break
    bench.out.print(f"\nRandom protocols: {dict(outcomes)}. States: {dict(states)}.")
    bench.target("protocols on which the searches differ", outcomes["DIFFERS"], at_most=0)


def rules(bench, arguments):
    from racing_protocols import WITHOUT, racing, serving, trials, without

    unnoticed = [*WITHOUT]
    for seed, make in itertools.product(range(arguments.protocols), (racing, serving)):
        if not unnoticed:
            break
        found = trials(seed, [*map(without, unnoticed)], make)
        for rule, trial in zip([*unnoticed], found, strict=True):
            if trial.outcome == "DIFFERS":
                bench.out.print(f"Seed {seed} of {make.__name__} needs the rule that {rule}.")
                unnoticed.remove(rule)
    bench.target("rules that can be taken out unnoticed", len(unnoticed), at_most=0)


def oracles(bench, arguments):
    """The search against naive ones, with a fiftieth of --protocols in each family."""
    from oracles.trials import FAMILIES, DiffersError, trial

    for family in FAMILIES:
        outcomes = Counter()
        for seed in range(arguments.protocols // 50):
            try:
                outcomes[trial(family, seed)] += 1
            except DiffersError as error:
                outcomes["DIFFERS"] += 1
                bench.out.print(f"Seed {seed} differs: {error}", markup=False)
        bench.out.print(f"\n{family}: {dict(outcomes)}")
        bench.target(f"{family}, protocols that differ", outcomes["DIFFERS"], at_most=0)


CONTESTS = {
    contest.__name__: contest
    for contest in (textbook, abilene, elections, fall_back, agreement, rules, oracles)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("contests", nargs="*", metavar="CONTEST", help=", ".join(CONTESTS))
    parser.add_argument("--networks", type=Path, default=Path(), metavar="DIR")
    parser.add_argument("--protocols", type=int, default=10_000, help="how many random ones")
    parser.add_argument("--repeats", type=int, default=3, help="of the short measurements")
    arguments = parser.parse_args()
    if unknown := set(arguments.contests) - set(CONTESTS):
        parser.error(f"no contest is named {', '.join(sorted(unknown))}")
    bench = Bench(arguments.repeats)
    for name in arguments.contests or CONTESTS:
        CONTESTS[name](bench, arguments)
    sys.exit(1 if bench.missed else 0)


if __name__ == "__main__":
    main()
