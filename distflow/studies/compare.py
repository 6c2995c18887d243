"""Runs one network in several modes and under several synchronizers, and compares the results."""

from collections.abc import Callable, Sequence
from itertools import product

import attrs

from distflow.running.agreement import differences_between, reference_for, with_fixed_coins
from distflow.running.job import Job
from distflow.running.result import Result
from distflow.running.runner import prepare
from distflow.running.spec import RunSpec
from distflow.running.verdict import DIFFERS, FAILED_CHECK, Judged, Verdict, gravest
from distflow.studies.bounds import timing_of
from distflow.studies.limits import COMPARED_SEEDS, at_most
from distflow.support.display import Displayed
from distflow.support.errors import whole_number
from distflow.synchronizers import SYNCHRONIZERS

SEEDS = 3


@attrs.frozen(repr=False)
class Comparison(Displayed, Judged):
    """The runs of a comparison, of which the first is in sync mode, and how the others differ."""

    results: tuple[Result, ...]
    differences: tuple[str, ...]

    @property
    def complete(self) -> bool:
        """Whether every run came to its end."""
        return all(result.complete for result in self.results)

    @property
    def verdict(self) -> Verdict:
        """It holds if every run holds, can be repeated, and agrees with sync mode."""
        differing = [Verdict(FAILED_CHECK, DIFFERS, line) for line in self.differences]
        return gravest([*(result.as_evidence for result in self.results), *differing])


def compare(
    spec: RunSpec,
    modes: Sequence[str],
    synchronizers: Sequence[str] | None,
    seeds: int,
    execute: Callable[[Job], Result],
) -> Comparison:
    """Run sync mode once, each other mode once, and async mode once for each synchronizer and seed.

    All runs flip the same coins. An interrupted run ends the comparison.
    """
    seeds = at_most(COMPARED_SEEDS, "seeds", whole_number("seeds", seeds, 1))
    settings = with_fixed_coins(spec.settings)
    if synchronizers is None:
        synchronizers = [*SYNCHRONIZERS, settings.synchronizer]
    variants = []
    for mode in dict.fromkeys(["sync", *modes]):
        if mode != "async":
            variants.append(reference_for(settings, mode))
            continue
        names = dict.fromkeys(synchronizers) if settings.has_rounds else ["alpha"]
        for name, seed in product(names, range(settings.seed, settings.seed + seeds)):
            variants.append(settings.updated(mode=mode, synchronizer=name, seed=seed))
    results: list[Result] = []
    for variant in variants:
        results.append(execute(prepare(spec.under(variant))))
        if results[-1].stopped == "interrupted":
            break
    differences = [
        f"{timing_of(other.settings)}, seed {other.settings.seed}: {what} differs from sync mode"
        for other in results[1:]
        # A limit on rounds cuts a mode without rounds at another point.
        if other.stopped != "interrupted"
        if other.settings.passes_messages or (other.complete and results[0].complete)
        for what in differences_between(results[0], other)
    ]
    return Comparison(tuple(results), tuple(differences))
