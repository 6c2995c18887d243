"""A search of all orders from start to finish.

The first search lets any timer beat any message. If no run fails even so, none that the model
allows does. Where timers may have led it to a wrong failure or to wrong counts, a second and
slower search takes only the orders that the delays allow.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from math import inf
from typing import Any

import attrs

from distflow.checker.confirmation import confirmed
from distflow.checker.counterexample import counterexample
from distflow.checker.failures import spec_for, verdict_on
from distflow.checker.histories import Histories
from distflow.checker.judge import Standard
from distflow.checker.race import race
from distflow.checker.ranges import Ranges, Within
from distflow.checker.search import (
    FAILURE,
    MAX_MEMORY,
    MAX_STATES,
    UNBOUNDED_IN_FLIGHT,
    Limits,
    Search,
)
from distflow.checker.searches import Searches
from distflow.checker.verification import UNENUMERABLE, UNTIMELY, Verification
from distflow.kernel.actions import Budgets, Choose, Draw
from distflow.kernel.packets import reported_as
from distflow.protocol.base import handlers_of
from distflow.running.result import Result
from distflow.running.runner import collecting_seldom
from distflow.running.spec import RunSpec
from distflow.running.verdict import Verdict
from distflow.support.errors import SAFETY_LIMIT, InputError, is_undecided, quoted, whole_number
from distflow.support.options import of_kind
from distflow.usercode.blame import describe_fault, site_of, users_code_within

DEFAULT_MAX_STATES, DEFAULT_MAX_MEMORY = 2_000_000, 2000
#: A state of the timed search costs about ten of another. Its share of the limit on states is
#: smaller still where the verdict is known, and only counts are at stake.
_SHARE_FOR_A_VERDICT, _SHARE_FOR_COUNTS, _LEAST_TIMED_STATES = 10, 100, 2000
_TIMED = "timers make the order of steps at different vertices matter"
_COUNTS_LEFT_OUT = (
    "counts that vary are left out, and some outcomes may need a message that takes longer than "
    "the model allows; raise --max-states, or give --unbounded-delays to allow such runs"
)
Progress = Callable[[int], None]


def checked_budgets(given: dict[str, Any]) -> Budgets:
    """Check that each budget of faults is a whole number of at least 0, and collect them."""
    return Budgets(**{what: whole_number(what, most, 0) for what, most in given.items()})


def verify(
    spec: RunSpec,
    progress: Progress = lambda states: None,
    *,
    max_states: int = DEFAULT_MAX_STATES,
    max_memory: int = DEFAULT_MAX_MEMORY,
    max_in_flight: int | None = None,
    max_depth: int | None = None,
    reduce: bool = True,
    unbounded_delays: bool = False,
    demand: Callable[[Result], Verdict] | None = None,
    event: Within | str | None = None,
    **budgets: int,
) -> Verification:
    """Search every run of a spec, with up to so many faults of each kind in `budgets`.

    `demand` is asked of the result at every end, with each total of the counts that can lead there.
    `event` is a count within limits, or the name of a check, whose least probability is wanted.
    """
    limits = Limits(
        whole_number("max_states", max_states, 1),
        10**6 * whole_number("max_memory", max_memory, 1),
        None if max_in_flight is None else whole_number("max_in_flight", max_in_flight, 1),
    )
    depth = None if max_depth is None else whole_number("max_depth", max_depth, 1)
    standard = Standard(demand=demand, spared_check=event if isinstance(event, str) else None)
    searches = Searches.of(spec, checked_budgets(budgets), standard, depth)
    if searches.in_lock_step and max_in_flight:
        raise InputError("max_in_flight is for async mode; in lock-step no messages pile up")
    blank = Verification(
        settings=searches.job.settings,
        budgets=searches.budgets,
        in_lock_step=searches.in_lock_step,
        needs_lock_step=searches.has_seeded_decisions,
        coins_fixed=searches.has_seeded_decisions or spec.settings.coin_seed is not None,
    )
    if early := searches.early_verdict:
        if early.fails:
            return attrs.evolve(blank, stopped=FAILURE, failure=early)
        return attrs.evolve(blank, stopped=SAFETY_LIMIT, cause=early.reason)
    options = of_kind("reduce", reduce, bool), of_kind("unbounded_delays", unbounded_delays, bool)
    try:
        with users_code_within(searches.job.protocol), collecting_seldom():
            found = _Driver(searches, blank, limits, progress, *options).result(event)
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt) or not searches.obstacles:
            raise
    if not searches.obstacles:
        return found
    cause, raised = searches.obstacles[0]
    where = describe_fault("", cause, site_of(searches.job.protocol, raised)).removeprefix(": ")
    return attrs.evolve(blank, stopped=UNENUMERABLE, cause=where)


@attrs.frozen
class _Driver:
    """Makes the searches of one job, and turns them into a result."""

    searches: Searches
    blank: Verification
    limits: Limits
    progress: Progress
    reduces: bool
    ignores_timers: bool

    def result(self, event: Within | str | None) -> Verification:
        """Make the searches that are needed, and return what they come to."""
        search, why_not_reduced = self._sound(self._untimed, self.limits)
        is_loose = search.model.local.has_timers
        found = self._reading(search, why_not_reduced, event, is_loose)
        if (
            is_loose
            and not self.ignores_timers
            and (share := self._share_for_timing(search, found))
        ):
            most = max(self.limits.states // share, min(self.limits.states, _LEAST_TIMED_STATES))
            timed, _ = self._sound(self._timed, attrs.evolve(self.limits, states=most))
            if timed.stopped in (None, FAILURE):
                search, found = timed, self._reading(timed, _TIMED, event, is_loose=False)
            elif found.complete:
                counts = {name: x for name, x in found.counts.items() if x.least == x.most}
                found = attrs.evolve(
                    found, counts=counts, least_probability=None, cause=_COUNTS_LEFT_OUT
                )
        # A timed run would go on beyond any limit on depth.
        is_whole = found.complete and not found.depth
        return confirmed(found, self.searches, search) if is_whole else found

    def _share_for_timing(self, search: Search, found: Verification) -> int | None:
        """Return the divisor of the limit on states for a timed search. None if none is needed."""
        if not found.complete:
            return None if found.failure else _SHARE_FOR_A_VERDICT
        varies = any(each.least != each.most for each in found.counts.values())
        is_in_doubt = varies or found.outcomes > 1 or found.least_probability not in (None, 1)
        return _SHARE_FOR_COUNTS if is_in_doubt else None

    def _sound(
        self, run: Callable[[Limits, bool], tuple[Search, str | None]], limits: Limits
    ) -> tuple[Search, str | None]:
        """Run a search that merges states which differ only in the order of a set or a dict.

        If such states turn out to behave differently, run it again without merging them.
        """
        for merges_variants in (True, False):
            search, why_not_reduced = run(limits, merges_variants)
            local = search.model.local
            if search.stopped in (MAX_STATES, MAX_MEMORY) or self.searches.obstacles:
                break
            if local.variants_agree(limits.states):
                break
        self.searches.shared.check_all()
        local.check_views()
        return search, why_not_reduced

    def _untimed(self, limits: Limits, merges_variants: bool) -> tuple[Search, str | None]:
        """Search with no regard to delays: by a race with the reduced search, if that is sound."""
        searches = self.searches
        full = partial(searches.full, limits, merges_variants)
        obstacle = (
            searches.obstacle_to_reduction(limits) if self.reduces else "--no-reduce was given"
        )
        if obstacle is None:
            return race(
                partial(searches.reduced, limits, merges_variants), full, limits, self.progress
            )
        (search := full()).run(self.progress)
        return search, None if searches.in_lock_step else obstacle

    def _timed(self, limits: Limits, merges_variants: bool) -> tuple[Search, str | None]:
        """Search only the orders that the messages' and timers' delays allow."""
        (search := self.searches.full(limits, merges_variants, is_timed=True)).run(self.progress)
        return search, None

    def _reading(
        self,
        search: Search,
        why_not_reduced: str | None,
        event: Within | str | None,
        is_loose: bool,
    ) -> Verification:
        """Put what one search found into a result. If it `is_loose`, timers were let run early."""
        model = search.model
        actions = {type(move.option.action) for move in model.moves}
        found = attrs.evolve(
            self.blank,
            stopped=search.stopped,
            has_draws=Draw in actions,
            has_choices=Choose in actions,
            unbounded_delays=is_loose,
            bounded_to=self.limits.in_flight if search.is_bounded else None,
            depth=model.scope.max_depth if search.is_shallow else None,
            answers=tuple(search.judge.answers.values()),
            states=len(search.graph.states),
            transitions=len(search.graph.targets),
            reduced=isinstance(model, Histories),
            why_not_reduced=why_not_reduced,
            vertex_states=len(model.nodes) if isinstance(model, Histories) else None,
        )
        if self.searches.obstacles:
            return found
        if search.violation:
            return self._with_failure(found, search, is_loose)
        if search.stopped in (MAX_STATES, MAX_MEMORY, UNBOUNDED_IN_FLIGHT):
            return attrs.evolve(found, cause="\n".join(_growth(self.searches, search)))
        if search.stopped or search.is_shallow:
            return found
        return self._with_counts(
            found, search, event, means_are_exact=is_loose == model.local.has_timers
        )

    def _with_failure(self, found: Verification, search: Search, is_loose: bool) -> Verification:
        """Add a search's violation to its result, as a failure only if the model allows its run."""
        violation = search.violation
        assert violation is not None
        cause = violation.error.description
        if is_undecided(violation.error):
            return attrs.evolve(found, stopped=SAFETY_LIMIT, cause=cause)
        if search.model.local.has_timers and not self.ignores_timers:
            run = counterexample(search.model, violation.path + violation.cycle)
            # That one lap of a cycle can be timed does not show that all can.
            if not run.is_timely or (is_loose and violation.cycle):
                return attrs.evolve(found, stopped=UNTIMELY, cause=cause, steps=run.words)
        failure, cycle = verdict_on(self.searches, search.model, violation, self.ignores_timers)
        steps = failure.steps[: len(failure.steps) - len(cycle)]
        return attrs.evolve(found, failure=failure, steps=steps, cycle=cycle)

    def _with_counts(
        self, found: Verification, search: Search, event: Within | str | None, means_are_exact: bool
    ) -> Verification:
        """Add each count's range to a complete search's result, and any event's probability."""
        protocol = self.searches.job.protocol
        kinds = (f"{reported_as(kind)}_messages" for kind in handlers_of(protocol))
        ranges = Ranges(search, [*protocol.counters, *kinds], means_are_exact)
        counts, specs = {}, {}
        for name in ranges.keys:
            counts[name], path = ranges.of(name)
            if counts[name].most not in (None, inf):
                # Any run will do for a count that is the same in all.
                key = () if counts[name].least == counts[name].most else (*path,)
                if key not in specs:
                    run = counterexample(search.model, [*key], self.ignores_timers)
                    specs[key] = spec_for(self.searches, run)
                counts[name] = attrs.evolve(counts[name], spec=specs[key])
        probability = None if event is None else ranges.least_probability(event)
        return attrs.evolve(found, counts=counts, least_probability=probability)


def _growth(searches: Searches, search: Search) -> Iterator[str]:
    """Say where the states of a search that was cut off come from."""
    model, local, names = search.model, search.model.local, searches.job.names
    (sender, receiver), load = model.busiest_link(search.graph.states[search.fullest])
    if load > 1 and not model.in_lock_step:
        yield (
            f"the link from {quoted(names[sender])} to {quoted(names[receiver])} has up to "
            f"{load:,} messages in flight; --max-in-flight N searches only the runs that have at "
            "most N"
        )
    if search.stopped == UNBOUNDED_IN_FLIGHT:
        return
    ((vertex, count),) = Counter(state.vertex for state in local).most_common(1)
    newest = max(at for at, state in enumerate(local) if state.vertex == vertex)
    changed = ", ".join(local.changed_by_last_step(newest))
    latest = f", and the step to its newest changed {changed}" if changed else ""
    yield f"vertex {quoted(names[vertex])} has the most states, {count:,}{latest}"
    if changed:
        yield "a variable that only counts keeps states apart; self.record counts without that"
    if model.in_lock_step and not local.workshop.hides_round:
        yield "the round is part of every state, since the code reads it or has a last round"
    if len(model.histories) > count:
        yield f"the runs have {len(model.histories):,} different histories"
    if local.unreadable:
        yield f"states that hold a {local.unreadable} are not merged, as Python hides its position"
