"""One run of a claim, or one search, and what comes back from the worker that makes it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any

import attrs

from distflow.pool.processes import cores
from distflow.pool.tasks import Lost
from distflow.protocol.checks import failure_of
from distflow.running.job import Job
from distflow.running.result import Result
from distflow.running.runner import attempt, prepare
from distflow.running.settings import RUN_OPTIONS
from distflow.running.verdict import (
    ERROR,
    FAILED_CHECK,
    UNPROVED,
    Verdict,
    gravest,
)
from distflow.studies.claims.formulas import NoValueError, Number
from distflow.studies.claims.tables import Claim, numbers_in
from distflow.studies.exhaustive.driver import verify
from distflow.studies.exhaustive.judge import reads_counts
from distflow.studies.sweeps import driver
from distflow.studies.sweeps.plan import plan_of_specs
from distflow.studies.sweeps.rows import SweepRun, counts_of, error_row, row_of
from distflow.support.amounts import with_commas
from distflow.support.errors import DistflowError, InputError

#: The kind of failure of a run that passes a claim's exact limit.
LIMIT = "the claimed limit"
_UNMEASURED_IN_A_SEARCH = ("time", "bits", "largest_message_bits")
Values = Mapping[str, Any]


@attrs.frozen
class Task:
    run: SweepRun
    needs_diameter: bool
    #: The claim for which every schedule is searched, if any.
    searched: Claim | None = None

    @property
    def key(self) -> object:
        source, settings = self.run.base.source, self.run.base.settings
        network = repr(source) if isinstance(source, Mapping) else id(source)
        own = *settings.own_code().values(), self.run.own_family
        code = [(each.path, id(each.given)) for each in own if each]
        sample = self.run.terminals, self.run.shuffle
        return network, repr((settings, code, sample)), self.needs_diameter, id(self.searched)


@attrs.frozen
class Outcome:
    row: Mapping[str, Any]
    #: Without its spec, which would bring the network and the user's code back from a worker.
    verdict: Verdict
    #: What a formula may use. Of a search, they are those of the run with the highest count.
    values: Values | None = None
    #: The settings of the run that a search found.
    options: Mapping[str, Any] = attrs.field(factory=dict)
    states: int = 0
    #: Of a search: its links or synchronizer, and whether its ends had checks to pass.
    timing: str = ""
    has_checks: bool = False
    #: By name, each check of a complete run, with how it fails if it does.
    checks: Mapping[str, str | None] = attrs.field(factory=dict)


def tasks_of(claim: Claim, run: SweepRun) -> list[Task]:
    needs_diameter = "diameter" in claim.names
    runs = [run, claim.rivals_run(run)] if claim.rival else [run]
    searched = None if claim.search is None else claim
    return [Task(each, needs_diameter, searched) for each in runs]


def make(
    tasks: Sequence[Task],
    outcomes: dict[object, Outcome],
    workers: int | None,
    time_limit: float | None,
    progress: Callable[[int, int], None],
) -> None:
    if not tasks:
        return
    plan, earlier = plan_of_specs([task.run.base for task in tasks]), len(outcomes)
    longest_first = sorted(tasks, key=lambda task: -task.run.size)
    # A worker needs a claim's question, but none of its other runs.
    items = [
        attrs.evolve(task, searched=task.searched and attrs.evolve(task.searched, batches=()))
        for task in longest_first
    ]

    made: dict[object, Outcome] = {}
    progress(earlier, earlier + len(tasks))
    with closing(driver.open_pool(min(workers or cores(), len(tasks)), None, time_limit)) as pool:
        for index, outcome in pool.map(_outcome_of, items, lambda task: plan.shared_by(task.run)):
            task = longest_first[index]
            if isinstance(outcome, Lost):
                lost = Verdict(UNPROVED, reason=outcome.reason)
                outcome = Outcome(error_row(task.run, outcome.reason), lost)
            made[task.key] = outcome
            progress(earlier + len(made), earlier + len(tasks))
    outcomes |= {task.key: made[task.key] for task in tasks}


def _outcome_of(task: Task) -> Outcome:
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


def _searched(task: Task, claim: Claim, job: Job) -> Outcome:
    worst: list[tuple[Number, Values]] = []
    doubts: list[Verdict] = []

    def at_an_end(result: Result) -> Verdict:
        assert claim.count is not None
        values = _values_of(task, job, result) | dict.fromkeys(_UNMEASURED_IN_A_SEARCH)
        try:
            worst[:] = [max([*worst, (claim.count.of(values), values)], key=lambda pair: pair[0])]
            return within_limits(claim, values)
        except NoValueError as error:
            doubts[:] = [Verdict(UNPROVED, reason=f"{error} in a search of all orders")]
            return Verdict()

    found = verify(job.spec, demand=at_an_end if claim.count else None, **claim.search or {})
    verdict, options = gravest([found.verdict, *doubts]), {}
    if verdict.spec:
        own = verdict.settings.own_code()
        options = {key: getattr(verdict.settings, key) for key in RUN_OPTIONS if key not in own}
    row = {**task.run.parameters(), "status": verdict.status, "problem": verdict.reason or None}
    row |= {"engine": "search", "n": job.topology.n, "messages": found.most_messages}
    values = worst[0][1] if worst and verdict.holds else None
    verdict, has_checks = attrs.evolve(verdict, spec=None), reads_counts(job)
    return Outcome(row, verdict, values, options, found.states, found.timing, has_checks)


def _values_of(task: Task, job: Job, result: Result) -> dict[str, Any]:
    topology = job.topology
    # A counter goes by its bare name only where no stage needs to be named.
    counters = result.stages[0].counters if len(result.stages) == 1 else {}
    values = {**counters, **result.messages, **counts_of(result), **dict(numbers_in(job.settings))}
    return values | {
        "value": result.value,
        "time": result.time,
        "m": topology.links,
        "h": topology.tree.height,
        "degree": int(topology.degrees.max()),
        "diameter": topology.diameter if task.needs_diameter else None,
        "stages": len(result.stages),
    }


def within_limits(claim: Claim, values: Values) -> Verdict:
    assert claim.count is not None
    count = claim.count.of(values)
    for formula, is_upper in [(claim.at_most, True), (claim.equals, False)]:
        if formula and (count > (limit := formula.of(values)) or (count < limit and not is_upper)):
            reason = f"{claim.count} is {_shown(count)}, but {formula} is {_shown(limit)}"
            return Verdict(FAILED_CHECK, LIMIT, reason)
    return Verdict()


def _shown(number: Number) -> str:
    return f"{number:,.6g}" if isinstance(number, float) else with_commas(number)
