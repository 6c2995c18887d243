"""What must hold in every state of a search and at every end, and the timed runs that check it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing
from typing import Any

import attrs

from distflow.checker.models import AllFaults, Budgets, Model, State
from distflow.checker.search import Judge, Search, Violation
from distflow.kernel.delay_models import ADVERSARIAL_DELAYS
from distflow.kernel.nodes import SynchronizedNode
from distflow.kernel.tally import FaultTally, Tally
from distflow.pool.processes import ProcessPool
from distflow.pool.tasks import Shared
from distflow.protocol.base import is_done
from distflow.protocol.checks import Check, failure_of
from distflow.protocol.coroutines import deadlock_details, describe_waits
from distflow.running.agreement import agreement
from distflow.running.engines import answers_of
from distflow.running.job import Job
from distflow.running.measurement import conclude, word_checks
from distflow.running.result import Result
from distflow.running.runner import attempt, prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import AT_LIMIT, ENDLESS, ERROR, Verdict
from distflow.running.watch import UnorderedWatch
from distflow.support.errors import SAFETY_LIMIT, DistflowError, SimulationError, quoted
from distflow.support.json_lines import dumps, jsonable
from distflow.usercode.blame import describe_fault, site_of
from distflow.usercode.identity import combined, identify
from distflow.usercode.walk import Fingerprinter

MISSED = "missed by the search"
INVARIANT_NEEDS_ALL = (
    "the invariant reads states that a reduced search skips; --no-invariants leaves it out"
)
#: A set of two strings has the same order under all of these one time in sixteen.
_OTHER_HASH_SEEDS = (1, 2, 3, 4)
_FAULT_RATE = 0.1


def reads_counts(job: Job) -> bool:
    return job.has_method("checks") or job.settings.has_rounds


def _answer_of(result: Result) -> Any:
    flow = None if result.flow is None else [arc.flow for arc in result.flow]
    answer = {"value": result.value, "flow": flow, "outputs": result.outputs}
    return jsonable({key: part for key, part in answer.items() if part is not None})


def _violation_of(check: Check) -> Violation:
    return Violation(check.name, failure_of(check))


class RunJudge(Judge):
    def __init__(
        self,
        job: Job,
        model: Model,
        reference: Result | None,
        demand: Callable[[Result], Verdict] | None,
        overhead_checks: Callable[[Tally], Iterable[Check]] | None,
    ) -> None:
        """`job` is in sync mode, so that the checks on times, which mean nothing here, drop out."""
        self._job, self._model, self._reference = job, model, reference
        self._watch = UnorderedWatch(job, model.local.shared) if job.checks_invariant else None
        self._watched, self._overhead_checks = set[State](), overhead_checks
        self._demand, self.reads_counts = demand, reads_counts(job) or bool(demand)
        self._judged: set[tuple[State, int]] = set()
        #: The local states that break the limit on words, among so many.
        self._too_large: dict[int, Violation] = {}
        self._weighed = 0
        #: The distinct answers, by their text.
        self.answers: dict[str, Any] = {}

    def in_any_state(self, state: State) -> Violation | None:
        if self._too_large or self._weighed < len(self._model.local):
            self._weigh_new_states()
            for local in state[: self._model.n]:
                if local in self._too_large:
                    return self._too_large[local]
        return self._invariant_in(state)

    def allows(self, local: int) -> bool:
        if self._weighed < len(self._model.local):
            self._weigh_new_states()
        return local not in self._too_large

    def doubt_about(self, local_states: list[int]) -> str | None:
        """A round's invariant has one case to check, if no order changes what a vertex shows."""
        if self._watch is None:
            return None
        walk, local = Fingerprinter(reads_tables=True), self._model.local
        # Local states that differ only in the synchronizer share a view.
        views = {id(local[number].view): number for number in local_states}
        rounds = defaultdict[int, dict[int, tuple[str, int]]](dict)
        for number in views.values():
            vertex, round_number = local[number].vertex, local[number].round
            text = walk.of(local[number].view)
            first, _ = rounds[round_number].setdefault(vertex, (text, number))
            if first != text or walk.unreadable:
                return INVARIANT_NEEDS_ALL
        for shown in rounds.values():
            state = tuple(number for _, (_, number) in sorted(shown.items()))
            if len(state) == self._model.n and self._invariant_in(state):
                return INVARIANT_NEEDS_ALL
        return None

    def _weigh_new_states(self) -> None:
        for number in range(self._weighed, len(self._model.local)):
            local = self._model.local[number]
            if local.words is not None and local.earlier is not None:
                degree = int(self._job.topology.degrees[local.vertex])
                (check,) = word_checks(self._job.protocol, [local.words], [degree])
                if not check.holds:
                    self._too_large[number] = _violation_of(check)
        self._weighed = len(self._model.local)

    def _invariant_in(self, state: State) -> Violation | None:
        if self._watch is None or (vertices := state[: self._model.n]) in self._watched:
            return None
        applies, round_number = self._model.round_of(state)
        if not applies:
            return None
        self._watched.add(vertices)
        self._model.local.work += 10 + 3 * self._model.n
        self._model.local.bytes += 150
        views: list[Any] = [self._model.local[local].view for local in vertices]
        try:
            self._watch.check(views, round_number, self._crashed(state), "in the last state")
        except SimulationError as error:
            return Violation(error.kind, error.description, error)
        return None

    def at_an_end(self, state: State, total: int) -> Violation | None:
        if (state, total) in self._judged:
            return None
        self._judged.add((state, total))
        self._model.local.work += 200 + 30 * self._model.n
        self._model.local.bytes += 150
        try:
            return self._unfinished(state) or self._wrong(state, self._result(state, total))
        except SimulationError as error:
            return Violation(error.kind, error.description, error)
        finally:
            if self._job.settings.own_code():
                for local in state[: self._model.n]:
                    self._model.local.forget_if_changed(local)

    def on_an_error(self, vertex: int, error: BaseException) -> Violation:
        where, site = (
            f"vertex {quoted(self._job.names[vertex])}",
            site_of(self._job.protocol, error),
        )
        kind = error.kind if isinstance(error, SimulationError) else type(error).__name__
        return Violation(kind, describe_fault(where, error, site))

    def _crashed(self, state: State) -> frozenset[int]:
        return frozenset(v for v in range(self._model.n) if self._model.local[state[v]].has_crashed)

    def _has_met_a_fault(self, state: State) -> bool:
        return bool(state[self._model.n])

    def _unfinished(self, state: State) -> Violation | None:
        model, names = self._model, self._job.names
        if waiting := [v for v in range(model.n) if not model.local[state[v]].is_done]:
            protocols = {names[v]: model.local.node_in(state[v]).protocol for v in waiting}
            text = f"vertex {quoted(names[waiting[0]])} still waits"
            if self._has_met_a_fault(state):
                return Violation("blocked", f"blocked: {text}{describe_waits(protocols)}")
            details = "" if self._job.settings.has_rounds else deadlock_details(protocols)
            return Violation("deadlock", f"deadlock: {text}{details}")
        alive = (v for v in range(model.n) if v not in self._crashed(state))
        nodes = [model.local.node_in(state[vertex]) for vertex in alive]
        unread = any(isinstance(node, SynchronizedNode) and node.has_unread for node in nodes)
        unread |= isinstance(model, AllFaults) and bool(model.in_flight(state))
        if unread or not all(is_done(node.protocol) for node in nodes):
            kind = ENDLESS if self._job.settings.promises_to_end else SAFETY_LIMIT
            return Violation(kind, "the run reached its limit on rounds")
        return None

    def _result(self, state: State, total: int) -> Result:
        model = self._model
        tally = model.counts.tally(total)
        tally.rounds = max(model.local[local].round for local in state[: model.n]) or None
        if isinstance(model, AllFaults):
            _, tally.rounds = model.round_of(state)
        tally.faults = FaultTally(crashed=dict.fromkeys(self._crashed(state), 0))
        protocols = [model.local.node_in(local).protocol for local in state[: model.n]]
        measurement = answers_of(self._job, protocols, tally)
        if self._overhead_checks and not self._has_met_a_fault(state):
            measurement = attrs.evolve(measurement, checks=(*self._overhead_checks(tally),))
        return conclude(self._job, measurement)

    def _wrong(self, state: State, result: Result) -> Violation | None:
        if (text := dumps(answer := _answer_of(result))) not in self.answers:
            self.answers[text] = answer
            self._model.local.bytes += 10 * len(text)
        for check in result.checks:
            if not check.holds:
                return _violation_of(check)
        if self._demand and (verdict := self._demand(result)).fails:
            return Violation(verdict.kind, verdict.reason)
        if self._reference is None or self._has_met_a_fault(state):
            return None
        verdict = agreement(self._reference, result)
        return Violation(verdict.kind, verdict.reason) if verdict.fails else None


def timed_runs(job: Job, settings: Settings, budgets: Budgets) -> Iterator[RunSpec]:
    """Some ordinary runs, with and without faults, that the search should have covered."""
    in_lock_step = job.settings.mode == "sync"
    # Under a synchronizer, the direct engine would time a run without delivering its messages.
    engine = "direct" if job.synchronizer is None else "trio"
    if job.protocol.word_limit(1) is not None:
        # The search weighs a vertex between its steps, and without the messages that wait for it.
        settings = settings.updated(measure_state="every-round")
    for seed, delay in enumerate(ADVERSARIAL_DELAYS):
        options: dict[str, Any] = {"seed": seed, "delay": delay, "engine": engine}
        if seed % 2:
            options["loss"] = _FAULT_RATE if budgets.losses else 0
            options["duplicate"] = _FAULT_RATE if budgets.duplicates else 0
        if seed > 2 and budgets.crashes:
            time = seed // 2 if in_lock_step else seed / 8
            options["crash"] = [f"{job.names[seed % len(job.names)]}@{time}"]
        yield job.spec.under(settings.updated(**options))


def missed_by(search: Search, answers: Collection[str], spec: RunSpec) -> Verdict | None:
    """A timed run that ends outside what a complete search found shows a hole in that search."""
    result, verdict = attempt(prepare(spec))
    settings, budgets = spec.settings, search.model.budgets[0]
    if settings.loss or settings.duplicate:
        faults = result.faults if result else None
        if not faults or faults.lost > budgets.losses or faults.duplicated > budgets.duplicates:
            return None
    if verdict.status == AT_LIMIT:
        # The limits on time are no part of a search.
        return None
    if result and result.complete and verdict.fails:
        return attrs.evolve(verdict, reason=f"a timed run fails: {verdict.reason}")
    if result is None or not result.complete:
        what = f"fails: {verdict.reason}"
    elif search.is_bounded:
        return None
    elif (answer := dumps(_answer_of(result))) not in answers:
        what = f"gives an answer that it did not find: {quoted(answer)}"
    else:
        total, least, most = (
            result.messages["total"] or 0,
            search.least_messages,
            search.most_messages,
        )
        if (least or 0) <= total and (most is None or total <= most):
            return None
        what = f"takes {total:,} messages, which is outside the range that it found"
    cause = "The protocol may keep state where the search cannot see it."
    return Verdict(ERROR, MISSED, f"the search is complete, but a timed run {what}\n{cause}", spec)


def dependence_on_hashes(specs: list[RunSpec]) -> str | None:
    """A set of strings is ordered by the hash seed, which only a new process can change."""
    own: Collection[Any] = specs[0].settings.own_code().values()
    shared = [Shared("the protocol", (*own,), combined([*map(identify, own)]))]
    try:
        with closing(ProcessPool(len(_OTHER_HASH_SEEDS), hash_seeds=_OTHER_HASH_SEEDS)) as pool:
            others = [*pool.results(_outcomes, [specs] * len(_OTHER_HASH_SEEDS), lambda _: shared)]
    except DistflowError as error:
        return f"the protocol uses sets, and could not be tried under another hash seed: {error}"
    if others.count(_outcomes(specs)) == len(others):
        return None
    return (
        "the same run gives another result under another hash seed, so the protocol depends on the "
        "order of a set or on a hash; sort a set before you loop over it"
    )


def _outcomes(specs: list[RunSpec]) -> list[object]:
    attempts = (attempt(prepare(spec)) for spec in specs)
    return [
        (dumps(_answer_of(result)), result.messages, result.time) if result else verdict.kind
        for result, verdict in attempts
    ]
