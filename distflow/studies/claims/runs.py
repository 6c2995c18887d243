"""One run of a claim, or one search, and what comes back from the worker that makes it."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import attrs

from distflow.checker.driver import verify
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
    gravest,
)
from distflow.studies.batch import Task
from distflow.studies.claims.tables import Claim
from distflow.studies.formulas import NoValueError, Number, shown
from distflow.studies.journal import Record, as_stored
from distflow.studies.rows import error_row, exact_counts, row_of
from distflow.studies.sweeps.derived import variables_of
from distflow.support.errors import DistflowError, InputError

#: The kind of failure of a run that passes a claim's exact limit.
LIMIT = "the claimed limit"
_UNMEASURED_IN_A_SEARCH = ("time", "bits", "largest_message_bits")
Values = Mapping[str, Any]


@attrs.frozen
class Outcome:
    row: Mapping[str, Any]
    #: Without its spec, which would bring the network and the user's code back from a worker.
    verdict: Verdict
    #: What a formula may use. Of a search, they are those of the run with the highest count.
    values: Values | None = None
    #: The options in which the run that a search found differs from the one asked for.
    options: Mapping[str, Any] = attrs.field(factory=dict)
    states: int = 0
    #: Of a search: its links or synchronizer, and whether its ends had checks to pass.
    timing: str = ""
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
        """Undo `as_record`."""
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
        return _outcome_of(self).as_record() | {"key": self.key}

    def lost(self, reason: str) -> Record:
        outcome = Outcome(error_row(self.run, reason), Verdict(UNPROVED, reason=reason))
        return outcome.as_record() | {"key": self.key}


def _outcome_of(task: ClaimTask) -> Outcome:
    run = task.run
    try:
        job = prepare(run.spec())
        if task.searched:
            return _searched(task, task.searched, job)
        result, verdict = attempt(job)
    except DistflowError as error:
        status = UNPROVED if isinstance(error, InputError) else ERROR
        return Outcome(error_row(run, str(error)), Verdict(status, reason=str(error)))
    verdict = attrs.evolve((result.as_evidence if result else verdict).if_it_must_end(), spec=None)
    if result is None:
        return Outcome(error_row(run, verdict.reason), verdict)
    values = _values_of(task, job, result) if result.complete else None
    checks: dict[str, str | None] = dict.fromkeys(check.name for check in result.checks)
    checks |= {check.name: failure_of(check) for check in result.checks if not check.holds}
    return Outcome(row_of(run, job, result), verdict, values, checks=checks)


def _searched(task: ClaimTask, claim: Claim, job: Job) -> Outcome:
    highest: list[tuple[Number, Values]] = []
    #: For each limit, every pair of a count and that limit at some end.
    ends: list[set[tuple[Number, Number]]] = [set() for _ in claim.limits]
    doubts: list[Verdict] = []

    def at_an_end(result: Result) -> Verdict:
        assert claim.count is not None
        values = _values_of(task, job, result) | dict.fromkeys(_UNMEASURED_IN_A_SEARCH)
        try:
            count = claim.count.of(values)
            highest[:] = [max([*highest, (count, values)], key=itemgetter(0))]
            for pairs, (formula, _) in zip(ends, claim.limits, strict=True):
                pairs.add((count, formula.of(values)))
            return within_limits(claim, values)
        except NoValueError as error:
            doubts[:] = [Verdict(UNPROVED, reason=f"{error} in a search of all orders")]
            return Verdict()

    found = verify(job.spec, demand=at_an_end if claim.count else None, **claim.search or {})
    verdict, options = gravest([found.verdict, *doubts]), {}
    if verdict.spec:
        given, kept = task.run.base.settings, (*verdict.settings.own_code(), "protocol", "params")
        chosen = {key: getattr(verdict.settings, key) for key in RUN_OPTIONS if key not in kept}
        options = {key: value for key, value in chosen.items() if value != getattr(given, key)}
    row = {**task.run.parameters(), "status": verdict.status, "problem": verdict.reason or None}
    row |= {"engine": "search", "n": job.topology.n, "messages": found.most_messages}
    values = highest[0][1] if highest and verdict.holds else None
    nearest = [
        (max if is_upper else min)(pairs, key=lambda pair: pair[0] - pair[1])
        for pairs, (_, is_upper) in zip(ends, claim.limits, strict=True)
        if pairs
    ]
    verdict, has_checks = (
        attrs.evolve(verdict, spec=None),
        job.has_method("checks") or job.settings.has_rounds,
    )
    return Outcome(
        row, verdict, values, options, found.states, found.timing, has_checks, {}, nearest
    )


def _values_of(task: ClaimTask, job: Job, result: Result) -> dict[str, Any]:
    variables = variables_of(job, task.needs_diameter)
    return {**exact_counts(result), **variables, "stages": len(result.stages)}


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
