"""What must hold in every state of a search, and at every end."""

from collections.abc import Callable
from typing import Any

from distflow.engines.exhaustive.models import AllFaults, Model, State
from distflow.engines.exhaustive.search import Judge, Violation
from distflow.kernel.nodes import SynchronizedNode
from distflow.kernel.tally import FaultTally
from distflow.protocol.checks import Check, failure_of
from distflow.running.engines import answers_of
from distflow.running.job import Job
from distflow.running.measurement import conclude, word_checks
from distflow.running.result import Result
from distflow.running.verdict import Verdict
from distflow.running.watch import UnorderedWatch
from distflow.studies.compare import agreement
from distflow.support.errors import SimulationError, quoted
from distflow.support.json_lines import dumps, jsonable
from distflow.usercode.blame import describe_fault, site_of


def heeds_counts(job: Job) -> bool:
    return job.has_method("checks") or job.settings.has_rounds


def _violation_of(check: Check) -> Violation:
    return Violation(check.name, failure_of(check))


class RunJudge(Judge):
    def __init__(
        self,
        job: Job,
        model: Model,
        reference: Result | None,
        demand: Callable[[Result], Verdict] | None,
    ) -> None:
        """`job` is in sync mode, so that the checks on times, which mean nothing here, drop out."""
        self._job, self._model, self._reference = job, model, reference
        self._watch = UnorderedWatch(job, model.local.shared) if job.checks_invariant else None
        self._watched = set[State]()
        self._demand, self.heeds_counts = demand, heeds_counts(job) or bool(demand)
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
        self._model.local.bytes += 150
        views: list[Any] = [self._model.local[local].view for local in vertices]
        try:
            self._watch.check(views, round_number, self._crashed(state), "in the last state")
        except SimulationError as error:
            return Violation(error.kind, error.description)
        return None

    def at_an_end(self, state: State, total: int) -> Violation | None:
        if (state, total) in self._judged:
            return None
        self._judged.add((state, total))
        self._model.local.bytes += 150
        try:
            return self._unfinished(state) or self._wrong(state, self._result(state, total))
        except SimulationError as error:
            return Violation(error.kind, error.description)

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
        for vertex in range(model.n):
            if not model.local[state[vertex]].is_done:
                kind = "blocked" if self._has_met_a_fault(state) else "deadlock"
                return Violation(kind, f"{kind}: vertex {quoted(names[vertex])} still waits")
        alive = (v for v in range(model.n) if v not in self._crashed(state))
        nodes = [model.local.node_in(state[vertex]) for vertex in alive]
        unread = any(isinstance(node, SynchronizedNode) and node.has_unread for node in nodes)
        unread |= isinstance(model, AllFaults) and bool(model.in_flight(state))
        if unread or not all(node.protocol.halted for node in nodes):
            return Violation("endless", "the run reached its limit on rounds")
        return None

    def _result(self, state: State, total: int) -> Result:
        model = self._model
        tally = model.counts.tally(total)
        tally.rounds = max(model.local[local].round for local in state[: model.n]) or None
        if isinstance(model, AllFaults):
            _, tally.rounds = model.round_of(state)
        tally.faults = FaultTally(crashed=dict.fromkeys(self._crashed(state), 0))
        protocols = [model.local.node_in(local).protocol for local in state[: model.n]]
        return conclude(self._job, answers_of(self._job, protocols, tally))

    def _wrong(self, state: State, result: Result) -> Violation | None:
        flow = None if result.flow is None else [arc.flow for arc in result.flow]
        answer = {"value": result.value, "flow": flow, "outputs": result.outputs}
        answer = {key: part for key, part in answer.items() if part is not None}
        if (text := dumps(jsonable(answer))) not in self.answers:
            self.answers[text] = jsonable(answer)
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
