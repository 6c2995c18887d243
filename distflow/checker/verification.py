"""The result of a search of all runs."""

from collections.abc import Mapping
from math import inf
from pathlib import Path
from typing import Any, Self

import attrs

from distflow.checker.ranges import CountRange, Mean
from distflow.checker.search import (
    MAX_DEPTH,
    MAX_IN_FLIGHT,
    MAX_MEMORY,
    MAX_STATES,
    UNBOUNDED_COUNTS,
    UNBOUNDED_IN_FLIGHT,
)
from distflow.kernel.actions import Budgets
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import AT_LIMIT, UNPROVED, Judged, Verdict
from distflow.support.display import Displayed
from distflow.support.errors import SAFETY_LIMIT, InputError, unknown

HASH_SEED, UNENUMERABLE, UNTIMELY = "hash-seed", "unenumerable-draw", "untimely-failure"
#: Why a search, or a sample of its walks, is undecided.
STOPS = {
    MAX_STATES: "the search stopped at --max-states",
    MAX_MEMORY: "the search stopped at --max-memory",
    MAX_DEPTH: "no run ends within --max-depth, and there is no invariant to test",
    UNBOUNDED_COUNTS: "all states hold, but a cycle can raise the counts without limit, so the "
    "checks were not tried on every count",
    UNBOUNDED_IN_FLIGHT: "messages can pile up without limit, so the states have no end",
    MAX_IN_FLIGHT: "no run ends within --max-in-flight",
    SAFETY_LIMIT: "a run reached one of distflow's own limits, which --max-rounds and "
    "--max-pending raise",
    HASH_SEED: "the search holds only for this process's hash seed",
    UNENUMERABLE: "the outcomes of a draw cannot be enumerated; --coin-seed N fixes the coins",
    UNTIMELY: "the only failure that was found needs a message that takes longer than the model "
    "allows; with --unbounded-delays that is a failure",
}


@attrs.frozen(kw_only=True, repr=False)
class Verification(Displayed, Judged):
    """What a search of all orders covered, and what it found."""

    settings: Settings
    budgets: Budgets
    #: Whether the vertices ran in lock-step, so that only faults and decisions were open.
    in_lock_step: bool
    #: Whether it took every outcome of some draw, or of some choice, and whether the coin seed
    #: settled any instead.
    has_draws: bool = False
    has_choices: bool = False
    coins_fixed: bool = False
    #: Whether that was only because it ran under a synchronizer.
    needs_lock_step: bool = False
    #: Whether it let timers beat messages that the model's delays would have delivered.
    unbounded_delays: bool = False
    #: Why the search did not cover everything, if it did not.
    stopped: str | None = None
    #: What in the protocol led to that, or to counts being left out, as far as it can tell.
    cause: str | None = None
    #: The limit on the messages in flight on a link, and that on steps, if it left out some runs.
    bounded_to: int | None = None
    depth: int | None = None
    states: int = 0
    transitions: int = 0
    #: Whether these are of a search that skipped the orders that cannot matter, and if not, why.
    reduced: bool = False
    why_not_reduced: str | None = None
    #: The states, with their histories, that a reduced search met in the vertices one by one.
    vertex_states: int | None = None
    #: The distinct answers at the ends that were reached.
    answers: tuple[Any, ...] = ()
    #: By name. It is empty unless the search is complete.
    counts: Mapping[str, CountRange] = attrs.field(factory=dict)
    #: Of the event that was asked about, over all adversaries.
    least_probability: Mean | None = None
    failure: Verdict | None = None
    #: Whether it is of a timed run that checked the search, and so has no steps.
    is_of_a_timed_run: bool = False
    #: A run that shows the failure, and for an endless one the cycle that follows. It is a
    #: shortest one unless the search was reduced.
    steps: tuple[str, ...] = ()
    cycle: tuple[str, ...] = ()

    @property
    def complete(self) -> bool:
        """Whether the search covered every run within its bounds, and found no failure."""
        return self.stopped is None

    @property
    def least_messages(self) -> int | None:
        """The fewest messages that any run sends, or None if that is not known."""
        return self._limit_on_messages("least")

    @property
    def most_messages(self) -> int | None:
        """The most messages that any run sends. None if that is not known or has no limit."""
        return self._limit_on_messages("most")

    def _limit_on_messages(self, which: str) -> int | None:
        """Return the "least" or the "most" messages over all runs, if that is known and finite."""
        limit: int | None = getattr(self.counts.get("messages"), which, None)
        return None if limit == inf else limit

    @property
    def verdict(self) -> Verdict:
        """It fails if a failure was found, is undecided if the search stopped, and else holds."""
        covered = f"{self.states:,} states"
        if self.failure:
            return attrs.evolve(self.failure, covered=covered)
        if self.stopped:
            status = UNPROVED if self.stopped in (HASH_SEED, UNENUMERABLE, UNTIMELY) else AT_LIMIT
            reason = "\n".join(filter(None, [STOPS[self.stopped], self.cause]))
            return Verdict(status, self.stopped, reason, covered=covered, steps=self.steps)
        return Verdict(covered=f"every run{self.bound}, in {covered}")

    @property
    def bound(self) -> str:
        """The words that follow "every run" in a report, if a limit left some runs out."""
        words = " with the draws and choices of one coin seed" * self.needs_lock_step
        if self.bounded_to is not None:
            words += f" in which no link has more than {self.bounded_to:,} in flight one way"
        if self.depth is not None:
            words += f", for its first {self.depth:,} {'rounds' if self.in_lock_step else 'steps'}"
        return words

    @property
    def timing(self) -> str:
        """How the runs were timed, in words, such as "in lock-step" or "on fifo links"."""
        if self.in_lock_step:
            return "in lock-step"
        how = self.settings.value_in_effect("synchronizer")
        return f"under {how}" if how else f"on {self.settings.value_in_effect('links')} links"

    @property
    def outcomes(self) -> int:
        """The number of distinct answers that the runs ended with."""
        return len(self.answers)

    def saved_to(self, path: Path) -> Self:
        """Write the failure, if there is one, as a scenario."""
        return attrs.evolve(self, failure=self.failure and self.failure.saved_to(path))

    def run_with_most(self, count: str) -> RunSpec:
        """Return a run that reaches the most of a count."""
        if count not in self.counts:
            raise unknown("count of this search", count, self.counts)
        if (spec := self.counts[count].spec) is None:
            raise InputError(f"no run has the most {count}, since that has no known limit")
        return spec

    def save_most(self, count: str, path: Path | str) -> str | None:
        """Write a run with the most of a count as a scenario, and return the command for it."""
        spec, title = self.run_with_most(count), f"A run with the most {count}"
        return spec.write(Path(path), title, f"No run has more than {self.counts[count].most:,}.")
