"""A search of all orders from start to finish."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Self

import attrs

from distflow.checker.counterexample import Counterexample, counterexample
from distflow.checker.histories import Histories
from distflow.checker.judge import (
    INVARIANT_NEEDS_ALL,
    RunJudge,
    dependence_on_hashes,
    missed_by,
    reads_counts,
    timed_runs,
)
from distflow.checker.local_states import LocalStates
from distflow.checker.models import AllFaults, AllOrders, Budgets, Counts, Model
from distflow.checker.race import race
from distflow.checker.reduction import Reduction
from distflow.checker.search import (
    CYCLE,
    FAILURE,
    MAX_IN_FLIGHT,
    MAX_MEMORY,
    MAX_STATES,
    UNBOUNDED_COUNTS,
    UNBOUNDED_IN_FLIGHT,
    Limits,
    Search,
    ViolationError,
)
from distflow.graph.topology import Topology
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.nodes import EventNode, Node, RoundNode, SynchronizedNode
from distflow.protocol.base import RoundProtocol
from distflow.protocol.vertex import told_anew
from distflow.running.agreement import with_fixed_coins
from distflow.running.engines import setup_of
from distflow.running.job import Job
from distflow.running.measurement import synchronizer_checks
from distflow.running.result import Result
from distflow.running.runner import attempt, collecting_seldom, prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import AT_LIMIT, BLOCKED, DIFFERS, ERROR, UNPROVED, Judged, Verdict
from distflow.running.watch import shared_state_of
from distflow.support.display import Displayed
from distflow.support.errors import SAFETY_LIMIT, InputError, quoted, whole_number
from distflow.support.options import of_kind
from distflow.usercode.blame import users_code, users_code_within
from distflow.usercode.shared_state import SharedState
from distflow.usercode.walk import Fingerprinter

DEFAULT_MAX_STATES, DEFAULT_MAX_MEMORY = 2_000_000, 2000
#: A cycle's replay goes round at least this often.
_LAPS = 3
HASH_SEED = "hash-seed"
_STOPS = {
    MAX_STATES: "the search stopped at --max-states",
    MAX_MEMORY: "the search stopped at --max-memory",
    UNBOUNDED_COUNTS: "all states hold, but a cycle can raise the counts without limit, so the "
    "checks were not tried on every count",
    UNBOUNDED_IN_FLIGHT: "messages can pile up without limit, so the states have no end",
    MAX_IN_FLIGHT: "no run ends within --max-in-flight",
    SAFETY_LIMIT: "a run reached one of distflow's own limits, which --max-rounds and "
    "--max-pending raise",
    HASH_SEED: "the search holds only for this process's hash seed",
}


@attrs.frozen(kw_only=True, repr=False)
class Verification(Displayed, Judged):
    """What a search of all orders covered, and what it found."""

    settings: Settings
    budgets: Budgets
    #: Whether the vertices ran in lock-step, so that only the faults were chosen.
    in_lock_step: bool
    #: Why the search did not cover everything, if it did not.
    stopped: str | None = None
    #: What in the protocol led to that, as far as the search can tell.
    cause: str | None = None
    #: The limit on the messages in flight on a link, if it left out some runs.
    bounded_to: int | None = None
    states: int = 0
    transitions: int = 0
    #: Whether these are of a search that skipped the orders that cannot matter, and if not, why.
    reduced: bool = False
    why_not_reduced: str | None = None
    #: The states, with their histories, that a reduced search met in the vertices one by one.
    vertex_states: int | None = None
    #: The distinct answers at the ends that were reached.
    answers: tuple[Any, ...] = ()
    #: Of any run. None unless the search is complete, and the most is None if there is no limit.
    least_messages: int | None = None
    most_messages: int | None = None
    failure: Verdict | None = None
    #: A run that shows the failure, and for an endless one the cycle that follows. It is a
    #: shortest one unless the search was reduced.
    steps: tuple[str, ...] = ()
    cycle: tuple[str, ...] = ()

    @property
    def complete(self) -> bool:
        return self.stopped is None

    @property
    def verdict(self) -> Verdict:
        covered = f"{self.states:,} states"
        if self.failure:
            return attrs.evolve(self.failure, covered=covered)
        if self.stopped:
            status = UNPROVED if self.stopped == HASH_SEED else AT_LIMIT
            reason = "\n".join(filter(None, [_STOPS[self.stopped], self.cause]))
            return Verdict(status, self.stopped, reason, covered=covered)
        return Verdict(covered=f"every run{self.bound}, in {covered}")

    @property
    def bound(self) -> str:
        """The words that qualify "every run"."""
        if self.bounded_to is None:
            return ""
        return f" in which no link has more than {self.bounded_to:,} in flight one way"

    @property
    def timing(self) -> str:
        if self.in_lock_step:
            return "in lock-step"
        how = self.settings.value_in_effect("synchronizer")
        return f"under {how}" if how else f"on {self.settings.value_in_effect('links')} links"

    @property
    def outcomes(self) -> int:
        return len(self.answers)

    def saved_to(self, path: Path) -> Self:
        return attrs.evolve(self, failure=self.failure and self.failure.saved_to(path))


def verify(
    spec: RunSpec,
    progress: Callable[[int], None] = lambda states: None,
    *,
    losses: int = 0,
    duplicates: int = 0,
    crashes: int = 0,
    max_states: int = DEFAULT_MAX_STATES,
    max_memory: int = DEFAULT_MAX_MEMORY,
    max_in_flight: int | None = None,
    reduce: bool = True,
    demand: Callable[[Result], Verdict] | None = None,
) -> Verification:
    """`demand` is asked of the result at every end, with each set of counts that can lead there."""
    wanted = {"losses": losses, "duplicates": duplicates, "crashes": crashes}
    budgets = Budgets(*(whole_number(what, most, 0) for what, most in wanted.items()))
    limits = Limits(
        whole_number("max_states", max_states, 1),
        10**6 * whole_number("max_memory", max_memory, 1),
        None if max_in_flight is None else whole_number("max_in_flight", max_in_flight, 1),
    )
    settings = _settings_for(spec.settings, budgets, spec.given)
    blank = Verification(settings=settings, budgets=budgets, in_lock_step=settings.mode == "sync")
    if blank.in_lock_step and max_in_flight:
        raise InputError("max_in_flight is for async mode; in lock-step no messages pile up")
    job, in_sync = (
        prepare(RunSpec(spec.network, settings.updated(mode=mode)))
        for mode in (settings.mode, "sync")
    )
    if job.has_nothing_to_run:
        raise InputError(
            "no chain of links joins the source to the sink, so there is nothing to search"
        )
    reference, shared = None, shared_state_of(job, inputs=job.local_inputs.inputs)
    if settings.has_rounds:
        reference, verdict = attempt(in_sync)
        if reference is None or not reference.complete:
            if not (verdict := verdict.if_it_must_end()).fails:
                return attrs.evolve(blank, stopped=SAFETY_LIMIT, cause=verdict.reason)
            return attrs.evolve(blank, stopped=FAILURE, failure=verdict)

    obstacle = (
        _obstacle(job, budgets, limits)
        if of_kind("reduce", reduce, bool)
        else "--no-reduce was given"
    )

    def searched(reads_tables: bool) -> tuple[Search, RunJudge, str | None]:
        searches = Searches(job, in_sync, reference, shared, limits, demand, reads_tables)
        why = obstacle
        if obstacle:
            search = searches.full(budgets)
            search.run(progress)
        else:
            search, why = race(searches.reduced, partial(searches.full, budgets), limits, progress)
        shared.check_all()
        search.model.local.check_views()
        assert isinstance(search.judge, RunJudge)
        return search, search.judge, why

    with users_code_within(job.protocol), collecting_seldom():
        search, judge, why = searched(reads_tables=False)
        size = _size_of(search, why)
        if search.model.local.fingerprinter.has_merged_tables and search.stopped in (None, FAILURE):
            # Equal sets may behave differently. They count as equal only if that changes nothing.
            first = search.stopped, judge.answers.keys()
            del search, judge
            search, judge, why = searched(reads_tables=True)
            if first != (search.stopped, judge.answers.keys()) or size["reduced"] != (not why):
                size = _size_of(search, why)
        found = attrs.evolve(
            blank,
            stopped=search.stopped,
            bounded_to=max_in_flight if search.is_bounded else None,
            answers=tuple(judge.answers.values()),
            **size,
        )
        if search.violation and (violation := search.violation.violation).kind == SAFETY_LIMIT:
            return attrs.evolve(found, stopped=SAFETY_LIMIT, cause=violation.message)
        if search.violation:
            return _with_failure(found, job, search, search.violation, demand)
        if search.stopped in (MAX_STATES, MAX_MEMORY, UNBOUNDED_IN_FLIGHT):
            return attrs.evolve(found, cause="\n".join(_growth(job, search)))
    found = attrs.evolve(
        found, least_messages=search.least_messages, most_messages=search.most_messages
    )
    return found if search.stopped else _confirmed(found, job, search, judge)


def _obstacle(job: Job, budgets: Budgets, limits: Limits) -> str | None:
    """Why a reduced search would not keep all that is asked, and what would allow one."""
    if any(budgets):
        return "faults share one budget; a search without losses, duplicates and crashes is reduced"
    if limits.in_flight is not None:
        return "--max-in-flight depends on the order of all steps; a search without it is reduced"
    if job.checks_invariant and not job.settings.has_rounds:
        return INVARIANT_NEEDS_ALL
    return None


def _size_of(search: Search, why_not_reduced: str | None) -> dict[str, Any]:
    model = search.model
    return {
        "states": len(search.graph.states),
        "transitions": len(search.graph.targets),
        "reduced": isinstance(model, Histories),
        "why_not_reduced": why_not_reduced,
        "vertex_states": len(model.nodes) if isinstance(model, Histories) else None,
    }


def _confirmed(found: Verification, job: Job, search: Search, judge: RunJudge) -> Verification:
    """A backstop for the ways of hiding state that the search does not know."""
    specs, local = [*timed_runs(job, found.settings, found.budgets)], search.model.local
    unproved = attrs.evolve(found, least_messages=None, most_messages=None)
    for spec in specs:
        if failure := missed_by(search, judge.answers, spec):
            return attrs.evolve(unproved, stopped=FAILURE, failure=failure)
    sent = (
        value for each in search.model.messages for value in each.packet[5] if value is not None
    )
    may_depend = local.shared.may_depend_on_hashes(local.fingerprinter, sent)
    if may_depend and job.settings.own_code() and (cause := dependence_on_hashes(specs)):
        return attrs.evolve(unproved, stopped=HASH_SEED, cause=cause)
    return found


def _growth(job: Job, search: Search) -> Iterator[str]:
    """Where the states of a search that was cut off come from."""
    model, local = search.model, search.model.local
    slot, load = model.busiest_link(search.graph.states[search.fullest])
    if load > 1 and isinstance(model, AllOrders):
        ends = [
            quoted(job.names[each[slot]]) for each in (job.topology.owners, job.topology.neighbours)
        ]
        yield (
            f"the link from {ends[0]} to {ends[1]} has up to {load:,} messages in flight; "
            "--max-in-flight N searches only the runs that have at most N"
        )
    if search.stopped == UNBOUNDED_IN_FLIGHT:
        return
    ((vertex, count),) = Counter(state.vertex for state in local).most_common(1)
    newest = max(at for at, state in enumerate(local) if state.vertex == vertex)
    changed = ", ".join(local.changed_by_last_step(newest))
    latest = f", and the step to its newest changed {changed}" if changed else ""
    yield f"vertex {quoted(job.names[vertex])} has the most states, {count:,}{latest}"
    if local.unreadable:
        yield f"states that hold a {local.unreadable} are not merged, as Python hides its position"


def _settings_for(settings: Settings, budgets: Budgets, given: Collection[str]) -> Settings:
    """A scenario's own faults and delays give way to the search, but a caller's are a mistake."""
    chosen: dict[str, Any] = {"loss": 0, "duplicate": 0, "crash": (), "down": (), "schedule": ()}
    # Without rounds this is a limit on time, and a search has no clock.
    if not settings.has_rounds or "max_rounds" not in given:
        chosen["max_rounds"] = None
    if misplaced := {*chosen, "delay", "count_setup"} & {*given}:
        raise InputError(
            f"{min(misplaced)} does not go with a search of all orders, which chooses the "
            "schedule itself. Its faults are the budgets losses, duplicates and crashes"
        )
    if settings.resend:
        raise InputError(
            "a search of all orders does not run the link layer. It hides all losses and "
            "duplicates, so search without them and without resend"
        )
    # Under a synchronizer that waits for everyone, any crash only blocks the run.
    is_free = not {"synchronizer", "mode"} & {*given}
    wants_rounds = settings.mode == "sync" or (budgets.crashes and is_free)
    in_lock_step = settings.has_rounds and any(budgets) and wants_rounds
    if "mode" in given and settings.mode != "async" and not in_lock_step:
        raise InputError(
            f"{settings.mode} mode has only one run here. A search needs async mode, or else "
            "sync mode with a round protocol and some losses, duplicates or crashes"
        )
    return with_fixed_coins(settings).updated(
        mode="sync" if in_lock_step else "async",
        engine="trio",
        delay="constant",
        invariants=settings.invariants is not False,
        count_setup=False,
        **chosen,
    )


@attrs.frozen
class Searches:
    """It makes searches of one job. They share no tables, so none changes another's numbers."""

    job: Job
    in_sync: Job
    reference: Result | None
    shared: SharedState
    limits: Limits
    demand: Callable[[Result], Verdict] | None = None
    reads_tables: bool = False

    def full(self, budgets: Budgets) -> Search:
        if self.job.settings.mode == "sync":
            model: Model = AllFaults(*self._parts(), budgets, self._last_round())
        else:
            model = AllOrders(*self._parts(), budgets, self._is_fifo())
        return Search(model, self._judge(model), self.limits)

    def reduced(self) -> Reduction:
        model = Histories(*self._parts(), self._is_fifo())
        return Reduction(model, self._judge(model), self.limits)

    def _judge(self, model: Model) -> RunJudge:
        plan, synchronizer, checks = self.job.plan, self.job.synchronizer, None
        if plan and synchronizer:
            checks = partial(synchronizer_checks, plan, synchronizer.acknowledges)
        return RunJudge(self.in_sync, model, self.reference, self.demand, checks)

    def _is_fifo(self) -> bool:
        return bool(self.job.settings.value_in_effect("links") == "fifo")

    def _last_round(self) -> int | None:
        protocol = self.job.protocol
        halts_apart = issubclass(protocol, RoundProtocol) and not protocol.halts_together
        if self.job.plan and self.reference and halts_apart:
            return self.reference.rounds
        return setup_of(self.job, None).last_round

    def _parts(self) -> tuple[Topology, LocalStates, Counts]:
        job, last_round = self.job, self._last_round()
        rules, vertices, protocol = setup_of(job, None).rules, job.vertices(), job.protocol
        roles = job.plan.roles() if job.plan else []

        def make_node(vertex: int) -> Node:
            with users_code(protocol, "setting up", "__init__"):
                made = protocol(told_anew(vertices[vertex]))
            if job.synchronizer is not None:
                return SynchronizedNode(made, rules, job.synchronizer, roles[vertex], last_round)
            return (RoundNode if job.settings.has_rounds else EventNode)(made, rules)

        walk = Fingerprinter(reads_tables=self.reads_tables)
        local = LocalStates(make_node, self.shared, walk, job.checks_invariant, self._is_fifo())
        return job.topology, local, Counts(reads_counts(job) or bool(self.demand))


def _with_failure(
    found: Verification,
    job: Job,
    search: Search,
    error: ViolationError,
    demand: Callable[[Result], Verdict] | None,
) -> Verification:
    def after(laps: int) -> Counterexample:
        return counterexample(
            search.model, search.graph, error.path + error.cycle * laps, job.names
        )

    violation, replay, laps = error.violation, after(0), _LAPS
    steps, settings = replay.words, job.settings
    cycle = after(1).words[len(steps) :]
    if violation.kind == CYCLE:
        # The replay goes round until a limit on time cuts it off.
        while (replay := after(laps)).ends_at <= _LAPS * TICKS_PER_UNIT:
            laps *= 2
        if not settings.has_rounds:
            settings = settings.updated(max_rounds=(replay.ends_at - 1) // TICKS_PER_UNIT)
    settings = settings.updated(schedule=replay.schedule, crash=replay.crash)
    if any(local.words is not None for local in search.model.local):
        settings = settings.updated(measure_state="every-round")
    message = violation.message
    spec = job.spec.under(settings)
    result, replayed = attempt(prepare(spec))
    if demand and result and replayed.holds:
        replayed = demand(result)
    if violation.kind == replayed.kind == BLOCKED:
        # The timed run knows which of the waiting vertices the fault touched.
        message = replayed.reason
    elif violation.kind != DIFFERS and replayed.holds:
        message += (
            "\nA timed run that follows these steps passes, so the replay does not show this."
        )
    failure = (
        Verdict.of_error(violation.error) if violation.error else Verdict(ERROR, violation.kind)
    )
    failure = attrs.evolve(failure, reason=message, spec=spec, steps=(*steps,))
    return attrs.evolve(found, failure=failure, steps=(*steps,), cycle=(*cycle,))
