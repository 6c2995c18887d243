"""Population annealing: chains anneal side by side, and now and then the worst copy the best.

A chain's stretch between two such selections is a pure function of its start and its seed. So the
result is the same however many processes share the stretches.

Shares the stretches of a search among this machine's cores.

What is known from above about the count that a search pushes up from below.

A search from its budget to its confirmed result.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from random import Random
from typing import TypeAlias

import attrs

from distflow.graph.network import Network
from distflow.pool.processes import ProcessPool, cores
from distflow.pool.tasks import Pool, Shared
from distflow.protocol.checks import Check
from distflow.running.result import Result
from distflow.running.runner import attempt, prepare, settled
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import ERROR, INTERRUPTED, Judged, Verdict
from distflow.studies.bounds import bound_on, checks_on
from distflow.studies.limits import at_most
from distflow.studies.worst.space import GOALS, Scheduling, Space, Trial, count_in, space_of
from distflow.support.amounts import Amount, Exact, format_amount
from distflow.support.display import Displayed
from distflow.support.errors import (
    InputError,
    unknown,
    whole_number,
)

CHAINS = 16
_REPLACED = 4
_SELECTIONS = 40
#: The fewest and the most runs of a stretch. Ctrl-C loses the stretches that are under way.
_SHORTEST, _LONGEST = 4, 100
#: Temperatures are shares of the count, so that they suit any count.
_HOT, _COLD = 0.04, 0.004


@attrs.frozen
class Stretch:
    #: None for a chain that has yet to begin.
    start: Trial | None
    runs: int
    temperature: float
    seed: str


@attrs.frozen
class Walked:
    runs: int
    last: Trial
    #: The first trial with a fault, or else the one with the highest count.
    best: Trial


Walker: TypeAlias = Callable[[Sequence[Stretch]], Iterable[Walked]]


def anneal(runs: int, seed: int, walk_all: Walker) -> Iterator[Walked]:
    """Yield every stretch, in an order that is fixed, until `runs` runs are made."""
    length = min(max(runs // (CHAINS * _SELECTIONS), _SHORTEST), _LONGEST)
    chains: list[Trial | None] = [None] * CHAINS
    for done in range(0, runs, CHAINS * length):
        temperature = _HOT * (_COLD / _HOT) ** (done / runs)
        stretches = [
            Stretch(start, min(length, runs - first), temperature, f"{seed} {first}")
            for start, first in zip(chains, range(done, runs, length), strict=False)
        ]
        ends = []
        for walked in walk_all(stretches):
            ends.append(walked.last)
            yield walked
        ends.sort(key=lambda trial: -trial.count)
        chains = [*ends[:-_REPLACED], *ends[:_REPLACED]]


def walk(space: Space, stretch: Stretch) -> Walked:
    random, current, best = Random(stretch.seed), stretch.start, stretch.start
    for made in range(1, stretch.runs + 1):
        trial = space.attempt(space.near(current, random) if current else space.start(random))
        if trial.fault:
            return Walked(made, trial, trial)
        tolerance = -stretch.temperature * math.log(1 - random.random())
        if current is None or trial.count >= current.count * (1 - tolerance):
            current = trial
        if best is None or trial.count > best.count:
            best = trial
    assert current is not None
    assert best is not None
    return Walked(stretch.runs, current, best)


_MOST_VERTICES = 10_000
#: Trio takes some seconds for this many, and a longer run is confirmed on the fastest engine.
_MOST_MESSAGES_ON_TRIO = 300_000


@attrs.frozen
class Request:
    network_or_n: Network | int
    settings: Settings
    goal: str
    runs: int | None
    #: The options that the caller gave, which are not to be varied.
    fixed: Collection[str]
    workers: int | None


@attrs.frozen(kw_only=True)
class WorstCase(Displayed, Judged):
    """The highest count that a search found, or else the failure that ended it."""

    maximize: str
    runs: int
    budget: int
    seed: int
    interrupted: bool
    varied_networks: bool
    scheduling: Scheduling
    network: Network
    settings: Settings
    count: Exact | None = None
    #: The run that confirmed the count.
    result: Result | None = None
    bound: Amount | None = None
    #: The checks of that run which bear on the count.
    checks: tuple[Check, ...] = ()
    failure: Verdict | None = None
    #: The command that runs the scenario, if one was written.
    replay: str | None = None

    @property
    def verdict(self) -> Verdict:
        cut_short = Verdict(INTERRUPTED, reason="the search was cut short")
        return self.failure or (cut_short if self.interrupted else Verdict())

    @property
    def exact(self) -> bool:
        """Whether there was nothing to search, so that the count is the worst case itself."""
        return self.failure is None and not self.varied_networks and self.scheduling == "fixed"


def search(request: Request, progress: Callable[[int, int], None]) -> WorstCase:
    network_or_n, settings, goal, runs, fixed, workers = attrs.astuple(request, recurse=False)
    if goal == "rounds":
        raise InputError("to maximize rounds, maximize time in sync mode, where the two are equal")
    if goal not in GOALS:
        raise unknown("count to maximize", goal, GOALS)
    if not isinstance(network_or_n, Network):
        network_or_n = at_most(_MOST_VERTICES, "vertices", whole_number("n", network_or_n, 2))
    workers = None if workers is None else whole_number("workers", workers, 1)
    space = space_of(network_or_n, settings, goal, fixed)
    budget = _default_runs(space) if runs is None else whole_number("runs", runs, 1)
    budget = 1 if space.is_one_run else budget
    best, made, interrupted = _best_of(space, budget, workers, progress)
    found = WorstCase(
        maximize=goal,
        runs=made,
        budget=budget,
        seed=settings.seed,
        interrupted=interrupted,
        varied_networks=not isinstance(network_or_n, Network),
        scheduling=space.scheduling,
        network=space.network_of(best.candidate),
        settings=space.written(best.candidate),
    )
    return _confirmed(found, best)


def _default_runs(space: Space) -> int:
    """About a minute of one core's time for 16 vertices."""
    if space.quickest.mode == "sequential":
        return 48_000
    return 16_000 if settled(space.quickest).engine == "compiled" else 1_600


def _best_of(
    space: Space, budget: int, workers: int | None, progress: Callable[[int, int], None]
) -> tuple[Trial, int, bool]:
    """The best trial, the runs made, and whether Ctrl-C cut the search short."""
    best, made, interrupted = None, 0, False
    workers = 1 if space.is_one_run else min(workers or cores(), CHAINS)
    shared = [Shared("the run", (space,), advice="; use one worker")]
    try:
        with closing(Pool() if workers == 1 else ProcessPool(workers)) as pool:
            walk_all = partial(pool.results, partial(walk, space), shared=lambda _: shared)
            progress(0, budget)
            for walked in anneal(budget, space.settings.seed, walk_all):
                made += walked.runs
                if best is None or walked.best.fault or walked.best.count > best.count:
                    best = walked.best
                if best.fault:
                    break
                progress(made, budget)
    except KeyboardInterrupt:
        if best is None:
            raise
        interrupted = True
    assert best is not None
    return best, made, interrupted


def _confirmed(found: WorstCase, best: Trial) -> WorstCase:
    """Run it again as its scenario will: in the mode that was asked for, and on trio if short."""
    settings = found.settings
    job = prepare(RunSpec(found.network, settings))
    result, verdict = attempt(job)
    if result and result.ok and 0 < (result.messages["total"] or 0) <= _MOST_MESSAGES_ON_TRIO:
        settings = settings.updated(engine="trio")
        result, verdict = attempt(prepare(RunSpec(found.network, settings)))
    fault = None if verdict.holds else (verdict.kind, verdict.reason)
    if best.fault and not fault:
        kind, message = best.fault
        fault = kind, f"{message}\nThe fault did not come again when the run was repeated."
    fault = fault or difference_from(best.count, result, found.maximize)
    if fault:
        return attrs.evolve(found, failure=Verdict(ERROR, *fault, RunSpec(found.network, settings)))
    return attrs.evolve(
        found,
        settings=settings,
        count=best.count,
        result=result,
        bound=bound_on(found.maximize, job, result),
        checks=checks_on(found.maximize, result),
    )


def difference_from(count: Exact, again: Result, goal: str) -> tuple[str, str] | None:
    if (other := count_in(again, goal)) == count:
        return None
    counts = f"{format_amount(count)} for {goal} in the search, and {format_amount(other)} now"
    return "nondeterministic", f"the same run gave {counts}. A protocol must be deterministic"
