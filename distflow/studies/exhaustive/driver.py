"""A search of all orders from start to finish."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, Self

import attrs

from distflow.engines.exhaustive.counterexample import tell
from distflow.engines.exhaustive.local_states import LocalStates
from distflow.engines.exhaustive.models import AllFaults, AllOrders, Budgets, Counts, Model
from distflow.engines.exhaustive.search import (
    CYCLE,
    MAX_MEMORY,
    MAX_STATES,
    UNBOUNDED_COUNTS,
    Search,
    ViolationError,
)
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.nodes import EventNode, Node, RoundNode, SynchronizedNode
from distflow.protocol.base import RoundProtocol
from distflow.running.engines import setup_of
from distflow.running.job import Job
from distflow.running.result import Result
from distflow.running.runner import attempt, prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import AT_LIMIT, DIFFERS, ERROR, Judged, Verdict
from distflow.running.watch import shared_state_of
from distflow.studies.compare import with_fixed_coins
from distflow.studies.exhaustive.judge import RunJudge, heeds_counts
from distflow.support.display import Displayed
from distflow.support.errors import InputError, whole_number
from distflow.usercode.blame import users_code, users_code_within
from distflow.usercode.shared_state import SharedState
from distflow.usercode.walk import Fingerprinter

DEFAULT_MAX_STATES, DEFAULT_MAX_MEMORY = 2_000_000, 2000
#: A cycle's replay goes round at least this often.
_LAPS = 3
_STOPS = {
    MAX_STATES: "the search stopped at --max-states",
    MAX_MEMORY: "the search stopped at --max-memory",
    UNBOUNDED_COUNTS: "all states hold, but a cycle can raise the counts without limit, so the "
    "checks were not tried on every count",
}


@attrs.frozen(kw_only=True)
class Verification(Displayed, Judged):
    """What a search of all orders covered, and what it found."""

    settings: Settings
    budgets: Budgets
    #: Whether the vertices ran in lock-step, so that only the faults were chosen.
    in_lock_step: bool
    #: Why the search did not cover everything, if it did not.
    stopped: str | None = None
    states: int = 0
    transitions: int = 0
    #: The distinct answers at the ends that were reached.
    answers: tuple[Any, ...] = ()
    #: Of any run. None unless the search is complete, and the most is None if there is no limit.
    least_messages: int | None = None
    most_messages: int | None = None
    failure: Verdict | None = None
    #: A shortest run that shows the failure, and for an endless one the cycle that follows.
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
            return Verdict(AT_LIMIT, self.stopped, _STOPS[self.stopped], covered=covered)
        return Verdict(covered=f"every run, in {covered}")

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
    demand: Callable[[Result], Verdict] | None = None,
) -> Verification:
    """`demand` is asked of the result at every end, with each set of counts that can lead there."""
    wanted = {"losses": losses, "duplicates": duplicates, "crashes": crashes}
    budgets = Budgets(*(whole_number(what, most, 0) for what, most in wanted.items()))
    limits = (
        whole_number("max_states", max_states, 1),
        10**6 * whole_number("max_memory", max_memory, 1),
    )
    settings = _settings_for(spec.settings, budgets, spec.given)
    blank = Verification(settings=settings, budgets=budgets, in_lock_step=settings.mode == "sync")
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
            return attrs.evolve(blank, stopped="failure", failure=verdict.if_it_must_end())
    with users_code_within(job.protocol):
        model = _model(job, budgets, reference, shared, Counts(heeds_counts(job) or bool(demand)))
        judge = RunJudge(in_sync, model, reference, demand)
        search = Search(model, judge, *limits, progress)
        try:
            search.run()
        except ViolationError as error:
            blank = _with_failure(blank, job, search, error)
    return attrs.evolve(
        blank,
        stopped=blank.stopped or search.stopped,
        states=len(search.graph.states),
        transitions=len(search.graph.targets),
        answers=tuple(judge.answers.values()),
        least_messages=search.least_messages,
        most_messages=search.most_messages,
    )


def _settings_for(settings: Settings, budgets: Budgets, given: Collection[str]) -> Settings:
    """A scenario's own faults and delays give way to the search, but a caller's are a mistake."""
    chosen: dict[str, Any] = {"loss": 0, "duplicate": 0, "crash": (), "down": (), "schedule": ()}
    for key in sorted({*chosen, "delay", "max_rounds", "count_setup"} & {*given}):
        raise InputError(
            f"{key} does not go with a search of all orders, which chooses the schedule itself. "
            "Its faults are the budgets losses, duplicates and crashes"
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
        max_rounds=None,
        count_setup=False,
        **chosen,
    )


def _model(
    job: Job, budgets: Budgets, reference: Result | None, shared: SharedState, counts: Counts
) -> Model:
    setup, vertices, protocol = setup_of(job, None), job.vertices(), job.protocol
    roles = job.plan.roles() if job.plan else []
    last_round = setup.last_round
    if (
        job.plan
        and reference
        and issubclass(protocol, RoundProtocol)
        and not protocol.halts_together
    ):
        last_round = reference.rounds

    def make_node(vertex: int) -> Node:
        with users_code(protocol, "setting up", "__init__"):
            made = protocol(vertices[vertex])
        if job.synchronizer is not None:
            return SynchronizedNode(made, setup.rules, job.synchronizer, roles[vertex], last_round)
        return (RoundNode if job.settings.has_rounds else EventNode)(made, setup.rules)

    local = LocalStates(make_node, shared, Fingerprinter(), job.checks_invariant)
    parts = job.topology, local, counts
    if job.settings.mode == "sync":
        return AllFaults(*parts, budgets, last_round)
    return AllOrders(*parts, budgets, fifo=job.settings.value_in_effect("links") == "fifo")


def _with_failure(
    found: Verification, job: Job, search: Search, error: ViolationError
) -> Verification:
    def story(laps: int) -> Any:
        return tell(search.model, search.graph, error.path + error.cycle * laps, job.names)

    violation, replay, laps = error.violation, story(0), _LAPS
    steps, settings = replay.words, job.settings
    cycle = story(1).words[len(steps) :]
    if violation.kind == CYCLE:
        # The replay goes round until a limit on time cuts it off.
        while (replay := story(laps)).ends_at <= _LAPS * TICKS_PER_UNIT:
            laps *= 2
        if not settings.has_rounds:
            settings = settings.updated(max_rounds=(replay.ends_at - 1) // TICKS_PER_UNIT)
    settings = settings.updated(schedule=replay.schedule, crash=replay.crash)
    if any(local.words is not None for local in search.model.local):
        settings = settings.updated(measure_state="every-round")
    message = violation.message
    spec = job.spec.under(settings)
    if violation.kind != DIFFERS and attempt(prepare(spec))[1].holds:
        message += (
            "\nA timed run that follows these steps passes, so the replay does not show this."
        )
    failure = Verdict(ERROR, violation.kind, message, spec, steps=(*steps,))
    return attrs.evolve(found, stopped="failure", failure=failure, steps=(*steps,), cycle=(*cycle,))
