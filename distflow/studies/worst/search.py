"""Searches for the run with the highest count, and confirms it by running it again.

The method is population annealing. Several chains of simulated annealing run side by side, and at
intervals the worst chains are replaced by copies of the best. A *stretch* is one chain's work
between two such selections. It depends only on its start and its seed, so the result does not
depend on the number of processes.
"""

import math
import operator
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing
from functools import partial
from random import Random

import attrs

from distflow.graph.network import Network
from distflow.pool.processes import ProcessPool, cores
from distflow.pool.tasks import Pool, Shared
from distflow.protocol.base import overrides
from distflow.protocol.checks import Check
from distflow.protocol.coroutines import methods_of
from distflow.running.result import Result
from distflow.running.runner import attempt, prepare, settled
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import ERROR, INTERRUPTED, Judged, Verdict
from distflow.studies.bounds import bound_on, checks_on
from distflow.studies.limits import at_most
from distflow.studies.worst.space import Candidate, Space, count_in, space_of
from distflow.support.amounts import Amount, Exact, format_amount
from distflow.support.display import Displayed
from distflow.support.errors import whole_number
from distflow.support.options import of_kind
from distflow.usercode.sources import codes_in

_CHAINS = 16
_REPLACED = 4
_SELECTIONS = 40
#: The fewest and the most runs of a stretch. Ctrl-C loses the stretches that are in progress.
_SHORTEST, _LONGEST = 4, 100
#: The first and the last temperature, as fractions of the count, so that they suit any count.
_HOT, _COLD = 0.04, 0.004
_MOST_VERTICES = 10_000
#: Trio takes some seconds for this many, and a longer run is confirmed on the fastest engine.
_MOST_MESSAGES_ON_TRIO = 300_000


@attrs.frozen(kw_only=True, repr=False)
class WorstCase(Displayed, Judged):
    """The highest count that a search found, or else the failure that ended it."""

    maximize: str
    runs: int
    budget: int
    seed: int
    interrupted: bool
    #: What the search varied, in words.
    varied: Sequence[str]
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
        """It holds unless a run failed or the search was interrupted."""
        cut_short = Verdict(INTERRUPTED, reason="the search was cut short")
        return self.failure or (cut_short if self.interrupted else Verdict())

    @property
    def exact(self) -> bool:
        """Whether there was nothing to search, so that the count is the worst case itself."""
        return self.failure is None and not self.varied and not self.leaves_choices

    @property
    def leaves_choices(self) -> bool:
        """Whether the protocol or its liars may `choose`, which this search does not vary."""
        protocol = self.settings.protocol.load()
        codes = (code for method in methods_of(protocol) for code in codes_in(method.__code__))
        calls = any("choose" in code.co_names for code in codes)
        return bool(self.settings.byzantine) or (calls and not overrides(protocol, "choose"))


def search(
    network_or_n: Network | int,
    settings: Settings,
    fixed: Collection[str],
    goal: str,
    runs: int | None,
    workers: int | None,
    progress: Callable[[int, int], None],
) -> WorstCase:
    """Search for the highest count `goal`, over networks of n vertices or one network's schedules.

    `fixed` names the options that the caller set, which the search must not vary.
    """
    of_kind("maximize", goal, str)
    if not isinstance(network_or_n, Network):
        network_or_n = at_most(_MOST_VERTICES, "vertices", whole_number("n", network_or_n, 2))
    workers = None if workers is None else whole_number("workers", workers, 1)
    space = space_of(network_or_n, settings, goal, fixed)
    budget = _default_runs(space) if runs is None else whole_number("runs", runs, 1)
    budget, workers = (budget, min(workers or cores(), _CHAINS)) if space.varied else (1, 1)
    best, made, interrupted = None, 0, False
    try:
        with closing(Pool() if workers == 1 else ProcessPool(workers)) as pool:
            progress(0, budget)
            for length, tried in _anneal(space, budget, pool):
                made += length
                if best is None or tried.failure or tried.count > best.count:
                    best = tried
                if best.failure:
                    break
                progress(made, budget)
    except KeyboardInterrupt:
        if best is None:
            raise
        interrupted = True
    assert best is not None
    found = WorstCase(
        maximize=goal,
        runs=made,
        budget=budget,
        seed=settings.seed,
        interrupted=interrupted,
        varied=space.varied,
        network=space.network_of(best),
        settings=space.written(best),
    )
    return _confirmed(found, best)


def _default_runs(space: Space) -> int:
    """Return the number of runs that take about a minute on one core, for 16 vertices."""
    if space.quickest.mode == "sequential":
        return 48_000
    return 16_000 if settled(space.quickest).engine == "compiled" else 1_600


def _anneal(space: Space, runs: int, pool: Pool) -> Iterator[tuple[int, Candidate]]:
    """Yield each stretch's length and best candidate, in a fixed order, until `runs` are made."""
    length = min(max(runs // (_CHAINS * _SELECTIONS), _SHORTEST), _LONGEST)
    shared, seed = [Shared("the run", (space,), advice="; use one worker")], space.settings.seed
    chains: list[Candidate | None] = [None] * _CHAINS
    for done in range(0, runs, _CHAINS * length):
        temperature = _HOT * (_COLD / _HOT) ** (done / runs)
        stretch = partial(_run_stretch, space, temperature)
        stretches = [
            partial(stretch, start, runs=min(length, runs - first), seed=f"{seed} {first}")
            for start, first in zip(chains, range(done, runs, length), strict=False)
        ]
        ends = []
        for made, last, best in pool.results(operator.call, stretches, lambda _: shared):
            ends.append(last)
            yield made, best
        ends.sort(key=lambda end: -end.count)
        chains = [*ends[:-_REPLACED], *ends[:_REPLACED]]


def _run_stretch(
    space: Space, temperature: float, start: Candidate | None, runs: int, seed: str
) -> tuple[int, Candidate, Candidate]:
    """Anneal one chain for one stretch. Return the number of runs, its last run and the best.

    `start` is None for a chain that has yet to begin. A failing run ends the stretch, and is
    returned as both the last and the best.
    """
    random, current, best = Random(seed), start, start
    for made in range(1, runs + 1):
        tried = space.attempt(space.near(current, random) if current else space.start(random))
        if tried.failure:
            return made, tried, tried
        tolerance = -temperature * math.log(1 - random.random())
        if current is None or tried.count >= current.count - abs(float(current.count)) * tolerance:
            current = tried
        if best is None or tried.count > best.count:
            best = tried
    assert current is not None
    assert best is not None
    return runs, current, best


def _confirmed(found: WorstCase, best: Candidate) -> WorstCase:
    """Repeat the best run as its scenario will, and add the result, or else the failure.

    The search may have used a quicker mode or engine. This run uses the mode that was asked for,
    and the trio engine if the run is short enough.
    """
    spec = RunSpec(found.network, found.settings)
    result, verdict = attempt(job := prepare(spec))
    if result and result.ok and 0 < (result.messages["total"] or 0) <= _MOST_MESSAGES_ON_TRIO:
        result, verdict = attempt(prepare(spec := spec.updated(engine="trio")))
    if result and verdict.holds:
        if best.failure:
            reason = f"{best.failure.reason}\nIt did not fail again when the run was repeated."
            verdict = attrs.evolve(best.failure, reason=reason)
        elif (count := count_in(result, found.maximize)) != best.count:
            first, second = map(format_amount, (best.count, count))
            counts = f"{first} for {found.maximize} in the search, and {second} now"
            reason = f"the same run gave {counts}. A protocol must be deterministic"
            verdict = Verdict(ERROR, "nondeterministic", reason)
    if result is None or not verdict.holds:
        return attrs.evolve(found, failure=attrs.evolve(verdict.if_it_must_end(), spec=spec))
    return attrs.evolve(
        found,
        settings=spec.settings,
        count=best.count,
        result=result,
        bound=bound_on(found.maximize, job, result),
        checks=checks_on(found.maximize, result),
    )
