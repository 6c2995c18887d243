"""One run of a claim, or one search, and what comes back from the worker that makes it."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from distflow.checker.driver import verify
from distflow.checker.search import UNBOUNDED_COUNTS
from distflow.protocol.checks import failure_of
from distflow.running.job import Job
from distflow.running.result import Result
from distflow.running.runner import attempt, prepare
from distflow.running.settings import RUN_OPTIONS, checked_options
from distflow.running.verdict import (
    ERROR,
    FAILED_CHECK,
    UNPROVED,
    Verdict,
)
from distflow.studies.batch import Task
from distflow.studies.claims.exact import ExactQuestion, Figures
from distflow.studies.claims.tables import Claim
from distflow.studies.formulas import NoValueError, Number, shown
from distflow.studies.journal import Record, as_stored
from distflow.studies.rows import error_row, exact_counts, row_of
from distflow.studies.sweeps.derived import variables_of
from distflow.support.errors import DistflowError, InputError

#: The kind of failure of a run that passes a claim's exact limit.
LIMIT = "the claimed limit"
_WITH_OVERHEAD = frozenset(
    {"messages", "total", "overhead", "ack", "sync", "ack_messages", "sync_messages"}
)
_UNMEASURED_IN_A_SEARCH = ("time", "bits", "largest_message_bits")
_FAULTS_IN_LOCK_STEP = ("crashes", "recoveries", "liars")
Values = Mapping[str, Any]


@attrs.frozen
class Outcome:
    """What one run or search gave, in a form that a worker can send back."""

    row: Mapping[str, Any]
    #: Without its spec, which would bring the network and the user's code back from a worker.
    verdict: Verdict
    #: What a formula may use. Of a search, they are those of the run with the highest count.
    values: Values | None = None
    #: The options in which the run that a search found differs from the one asked for.
    options: Mapping[str, Any] = attrs.field(factory=dict)
    states: int = 0
    #: Of a search: what it ranged over, in phrases, and whether its ends had checks to pass.
    covered: Sequence[str] = ()
    has_checks: bool = False
    #: By name, each check of a complete run, with how it fails if it does.
    checks: Mapping[str, str | None] = attrs.field(factory=dict)
    #: Of a search: for each of the claim's limits, the value that comes nearest, and the limit.
    nearest: Sequence[Sequence[Number]] = ()

    def as_record(self) -> Record:
        """Return it in the form that a journal keeps: its row, with the rest in one more cell."""
        rest = attrs.asdict(self)
        return as_stored({**rest.pop("row"), "outcome": rest})

    @classmethod
    def of_record(cls, record: Record) -> "Outcome":
        """Rebuild an outcome from the record that a journal keeps of it."""
        row = {cell: value for cell, value in record.items() if cell not in ("outcome", "key")}
        rest = record["outcome"]
        verdict = Verdict(**rest["verdict"] | {"steps": tuple(rest["verdict"]["steps"])})
        return cls(row, **rest | {"verdict": verdict, "options": checked_options(rest["options"])})


@attrs.frozen
class ClaimTask(Task):
    """One run or search for a claim. Its record is that of an `Outcome`, with the task's key."""

    needs_diameter: bool
    #: The claim for which every schedule is searched, if any.
    searched: Claim | None

    def perform(self) -> Record:
        """Make the run or the search, and return its outcome as a record."""
        return _outcome_of(self).as_record() | {"key": self.key}

    def lost(self, reason: str) -> Record:
        """Return an undecided record for a task whose process died or ran out of time."""
        outcome = Outcome(error_row(self.run, reason), Verdict(UNPROVED, reason=reason))
        return outcome.as_record() | {"key": self.key}


def _outcome_of(task: ClaimTask) -> Outcome:
    """Make a task's run or search, and turn any error into an outcome too."""
    run = task.run
    try:
        job = prepare(run.spec())
        if task.searched:
            return _searched(task, task.searched, job)
        result, verdict = attempt(job)
    except (DistflowError, NoValueError) as error:
        status = UNPROVED if isinstance(error, InputError | NoValueError) else ERROR
        return Outcome(error_row(run, str(error)), Verdict(status, reason=str(error)))
    verdict = attrs.evolve((result.as_evidence if result else verdict).if_it_must_end(), spec=None)
    if result is None:
        return Outcome(error_row(run, verdict.reason), verdict)
    values = _values_of(task, job, result) if result.complete else None
    checks: dict[str, str | None] = dict.fromkeys(check.name for check in result.checks)
    checks |= {check.name: failure_of(check) for check in result.checks if not check.holds}
    return Outcome(row_of(run, job, result), verdict, values, checks=checks)


def _searched(task: ClaimTask, claim: Claim, job: Job) -> Outcome:
    """Search every run for a claim, and work out the figures that its row needs."""
    settings, variables = job.settings, variables_of(job, task.needs_diameter)
    sizes = {"links": variables["m"], "height": variables["h"], "stages": sys.maxsize}
    question = ExactQuestion(claim, job.protocol, variables | sizes)
    #: For each distinct count and limits that some run ends with, the values of one such run.
    ends: dict[tuple[Number, ...], Values] = {}
    doubts: list[str] = []

    def at_an_end(result: Result) -> Verdict:
        assert claim.count is not None
        values = _values_of(task, job, result) | dict.fromkeys(_UNMEASURED_IN_A_SEARCH)
        try:
            ends[claim.count.of(values), *(each.of(values) for each, _ in claim.limits)] = values
            return within_limits(claim, values)
        except NoValueError as error:
            doubts[:] = [f"{error} in a search of all orders"]
            return Verdict()

    limits = claim.search or {}
    counts_overhead = bool(claim.count) and not _WITH_OVERHEAD.isdisjoint(claim.names)
    # Such a count depends on the mode, so the search must keep that unless only lock-step will do.
    needs_lock_step = settings.goal_owner or any(map(limits.get, _FAULTS_IN_LOCK_STEP))
    keeps_mode = claim.count if settings.mode == "sync" else counts_overhead and not needs_lock_step
    spec = attrs.evolve(job.spec, given=frozenset(["mode"] if keeps_mode else []))
    is_of_each_run = bool(claim.count) and not claim.is_statistical
    demand = at_an_end if is_of_each_run else None
    found = verify(spec, demand=demand, event=question.event(), **limits)
    if found.stopped == UNBOUNDED_COUNTS and is_of_each_run and claim.limits and claim.linear_in:
        # The totals of a loop of retries cannot be listed, but their extremes can be found.
        found, is_of_each_run = verify(spec, **limits), False
    figures: Figures | tuple[None, list[Any]] = None, []
    if found.verdict.holds and found.needs_lock_step and not counts_overhead:
        raise NoValueError(f"a search {found.timing} covers only runs{found.bound}")
    if found.verdict.holds and claim.formulas:
        lacks_overhead = counts_overhead and found.in_lock_step and settings.mode != "sync"
        if found.needs_lock_step or (lacks_overhead and not limits.get("crashes")):
            raise NoValueError(
                "coins, choices, goals and liars are searched only in lock-step, which has no "
                'overhead; give mode = "sync", or count the payload'
            )
        if found.depth:
            raise NoValueError(f"the search gives no counts, as it covers runs{found.bound}")
        if doubts or (is_of_each_run and not ends):
            raise NoValueError(doubts[0] if doubts else "no run ends within the search's limits")
        figures = _nearest_ends(claim, ends) if is_of_each_run else question.figures(found)
    (values, nearest), verdict, options = figures, found.verdict, {}
    if verdict.spec:
        asked, kept = task.run.base.settings, (*verdict.settings.own_code(), "protocol", "params")
        chosen = {key: getattr(verdict.settings, key) for key in RUN_OPTIONS if key not in kept}
        options = {key: value for key, value in chosen.items() if value != getattr(asked, key)}
    row = {**task.run.parameters(), "status": verdict.status, "problem": verdict.reason or None}
    row |= {"engine": "search", "n": job.topology.n, "messages": found.most_messages}
    covered = [f"every schedule {found.timing}"]
    covered += ["every coin"] * found.has_draws + ["every choice"] * found.has_choices
    verdict = attrs.evolve(verdict, spec=None)
    has_checks = job.has_method("checks") or settings.has_rounds
    return Outcome(row, verdict, values, options, found.states, covered, has_checks, {}, nearest)


def _nearest_ends(claim: Claim, ends: Mapping[tuple[Number, ...], Values]) -> Figures:
    """Return the values at the end with the highest count, and what is nearest each limit."""
    nearest = []
    for place, (_, is_upper) in enumerate(claim.limits, 1):
        pairs = ((end[0], end[place]) for end in ends)
        nearest.append((max if is_upper else min)(pairs, key=lambda pair: pair[0] - pair[1]))
    return ends[max(ends)], nearest


def _values_of(task: ClaimTask, job: Job, result: Result) -> dict[str, Any]:
    """Return what a claim's formulas may use of a run: its counts, sizes and parameters."""
    variables = variables_of(job, task.needs_diameter)
    # A run that recorded nothing has no stage to list its counters in.
    idle = {} if result.stages else dict.fromkeys(job.protocol.counters, 0)
    return {**idle, **exact_counts(result), **variables, "stages": len(result.stages)}


def within_limits(claim: Claim, values: Values) -> Verdict:
    """Check one run's count against the claim's limits."""
    assert claim.count is not None
    count = claim.count.of(values)
    for formula, is_upper in claim.limits:
        limit = formula.of(values)
        if count > limit if is_upper else count < limit:
            reason = f"{claim.count} is {shown(count)}, but the claim says "
            reason += "" if formula is claim.equals else "at most " if is_upper else "at least "
            reason += f"{formula} = {shown(limit)}" if formula.names else shown(limit)
            return Verdict(FAILED_CHECK, LIMIT, reason)
    return Verdict()
