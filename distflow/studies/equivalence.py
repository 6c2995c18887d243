"""Compares sync mode with every schedule under each synchronizer, by exhaustive search."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

import attrs

from distflow.checker.driver import verify
from distflow.checker.verification import Verification
from distflow.running.spec import RunSpec
from distflow.running.verdict import Judged, Verdict, gravest
from distflow.studies.bounds import timing_of
from distflow.support.display import Displayed
from distflow.support.errors import InputError
from distflow.support.files import free_name
from distflow.synchronizers import SYNCHRONIZERS


@attrs.frozen(repr=False)
class Equivalence(Displayed, Judged):
    """One search for each synchronizer.

    A search holds only if every run ends with the same answer and payload as in sync mode.
    """

    #: By the synchronizer's name.
    searches: dict[str, Verification]

    @property
    def complete(self) -> bool:
        """Whether the search under every synchronizer covered all runs and found no failure."""
        return all(search.complete for search in self.searches.values())

    @property
    def verdict(self) -> Verdict:
        """The gravest of the searches' verdicts, which holds only if they all do."""
        verdict = gravest(search.verdict for search in self.searches.values())
        covered = f"every schedule under {', '.join(self.searches)}"
        return attrs.evolve(verdict, covered=covered) if verdict.holds else verdict

    def saved_to(self, path: Path) -> Self:
        """Write the first failure to `path` as a scenario, and any others beside it."""
        searches = {**self.searches}
        for place, name in enumerate(name for name in self.searches if searches[name].failure):
            searches[name] = searches[name].saved_to(free_name(path) if place else path)
        return attrs.evolve(self, searches=searches)


def compare_all_orders(
    spec: RunSpec,
    synchronizers: Sequence[Any] | None,
    progress: Callable[[str, int], None],
    **options: Any,
) -> Equivalence:
    """Search every schedule under each synchronizer. `options` are the search's limits."""
    if not spec.settings.has_rounds:
        raise InputError(
            f"{spec.settings.protocol} has no rounds, so its answer may depend on the schedule and "
            "no synchronizer runs it; explore --exhaustive gives all its outcomes"
        )
    if synchronizers is None:
        synchronizers = [*SYNCHRONIZERS, spec.settings.synchronizer]
    if not synchronizers:
        raise InputError("synchronizers must name at least one")
    variants = (spec.settings.updated(mode="async", synchronizer=each) for each in synchronizers)
    under = attrs.evolve(spec, given=spec.given | {"synchronizer"}).under
    searches: dict[str, Verification] = {}
    for settings in {each.synchronizer: each for each in variants}.values():
        name = timing_of(settings)
        while name in searches:
            # Two classes may have one name.
            name += "'"
        try:
            searches[name] = verify(under(settings), partial(progress, name), **options)
        except KeyboardInterrupt as interrupt:
            for done, search in searches.items():
                interrupt.add_note(f"{done}: {search.verdict.outcome}")
            interrupt.add_note(f"{name}: undecided")
            raise
    return Equivalence(searches)
