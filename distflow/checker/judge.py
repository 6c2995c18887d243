"""What must hold in every state of a search, and at every end.

The judge raises a `SimulationError` for whatever does not hold, as a timed run would.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

import attrs

from distflow.checker.models import Model, ProtocolError, State
from distflow.kernel.nodes import ServingNode, SynchronizedNode
from distflow.kernel.tally import EndReason, FaultTally, Tally
from distflow.protocol.base import is_done
from distflow.protocol.checks import failure_of
from distflow.protocol.coroutines import deadlock_details, describe_waits
from distflow.protocol.history import HistoryEntry
from distflow.running.agreement import agreement
from distflow.running.engines import answers_of, invariant_watch
from distflow.running.job import Job
from distflow.running.measurement import conclude, synchronizer_checks
from distflow.running.result import Result
from distflow.running.verdict import BLOCKED, ENDLESS, Verdict
from distflow.support.errors import SAFETY_LIMIT, InputError, SimulationError, quoted
from distflow.support.json_lines import jsonable
from distflow.usercode.blame import describe_fault, site_of
from distflow.usercode.values import text_of_value
from distflow.usercode.walk import Fingerprinter

INVARIANT_NEEDS_ALL = (
    "the invariant reads states that a reduced search skips; --no-invariants leaves it out"
)


@attrs.frozen
class Standard:
    """What the runs of a search are held to, besides their own checks."""

    #: The run in sync mode, which each run without a fault must agree with.
    reference: Result | None = None
    #: It is asked of the result at every end, with each total of the counts that can lead there.
    demand: Callable[[Result], Verdict] | None = None
    #: A check that may fail, since its probability is asked for.
    spared_check: str | None = None


def answer_of(result: Result) -> Any:
    """Return what tells one outcome of a run from another: value, flow, outputs and history."""
    flow = None if result.flow is None else [arc.flow for arc in result.flow]
    history = [(result.name_of(vertex), *rest) for vertex, *rest in result.history] or None
    answer = {"value": result.value, "flow": flow, "outputs": result.outputs, "history": history}
    return {key: part for key, part in answer.items() if part is not None}


class Judge:
    """Judges the states of one model."""

    def __init__(self, job: Job, in_sync: Job, model: Model, standard: Standard) -> None:
        """Prepare to judge a job's states against its invariants, its checks and a standard.

        Ends are checked as runs of `in_sync`, so that the checks on times drop out.
        """
        self._job, self._in_sync, self._model, self._standard = job, in_sync, model, standard
        judges = job.judges()
        self._watch = invariant_watch(job, judges)
        self.has_an_invariant = job.checks_invariant
        #: The object of a class of checks, and what it held at first.
        self._checks, self._walk = judges[0] if len(judges) > 1 else None, Fingerprinter()
        self._checks_at_first = self._walk.of(self._checks)
        #: By what an invariant can see, whether that is the goal.
        self._watched: dict[Hashable, bool] = {}
        #: Whether an end has to be judged with every total of the counts.
        self.reads_counts = bool(standard.reference or standard.demand)
        #: By end and total, whether the spared check holds there, or None if there is none.
        self.passes: dict[tuple[State, int], bool | None] = {}
        #: The distinct answers, by their text.
        self.answers: dict[str, Any] = {}

    def is_goal(self, state: State) -> bool:
        """Test the invariants in a state, and say whether it is the goal."""
        if self._watch is None or not self._model.is_settled(state):
            return False
        situation = self._model.situation(state)
        key = state[: self._model.n], situation.history, situation.round
        if key not in self._watched:
            self._watched[key] = self._test(state)
        return self._watched[key]

    def _test(self, state: State) -> bool:
        """Call the invariants and the goal on a state, and say whether it is the goal."""
        model, (applies, round_number) = self._model, self._model.round_of(state)
        model.local.work += 10 + 3 * model.n
        model.local.bytes += 200
        if self._watch is None or not applies:
            return False
        vertices = model.vertices(state)
        try:
            return self._watch.test(
                [each.view for each in vertices],
                round_number,
                "in the last state",
                crashed=frozenset(each.vertex for each in vertices if each.has_crashed),
                byzantine=frozenset(each.vertex for each in vertices if each.is_liar),
                history=self._history(state),
            )
        finally:
            # Even a failure is not to be trusted if it rests on another run's states.
            if self._checks is not None:
                self._refuse_state_in_checks()

    def _history(self, state: State) -> tuple[HistoryEntry, ...]:
        """Return the requests and indications that have happened up to a state, in order."""
        model = self._model
        return tuple(entry for _, entry in model.histories[model.situation(state).history])

    def _refuse_state_in_checks(self) -> None:
        """Raise `InputError` if an invariant has changed its own object or any shared data.

        States arrive out of order in a search, so an invariant must keep no state of its own.
        """
        if self._model.local.shared.compare_quickly():
            self._model.local.shared.check_all()
        if self._walk.of(self._checks) != self._checks_at_first or self._walk.unreadable:
            raise InputError(
                f"the invariant of {type(self._checks).__name__} keeps state, but a search of all "
                "orders does not meet states in the order of a run. Let it read only `now`, or "
                "sample the schedules instead"
            )

    def doubt_about(self, local_states: list[int], settled: State) -> str | None:
        """Say why a reduced search cannot vouch for the invariant, or return None if it can.

        It can if no order changes what a vertex shows after a round, and each round's state passes.
        """
        if self._watch is None:
            return None
        walk, local = Fingerprinter(), self._model.local
        # Local states that differ only in the synchronizer share a view.
        views = {id(local[number].view): number for number in local_states}
        rounds = defaultdict[int, dict[int, tuple[str, int]]](dict)
        for number in views.values():
            vertex, round_number = local[number].vertex, local[number].round
            text = walk.of(local[number].view)
            first, _ = rounds[round_number].setdefault(vertex, (text, number))
            if first != text or walk.unreadable or len(self._model.histories) > 1:
                return INVARIANT_NEEDS_ALL
        for shown in rounds.values():
            vertices = [number for _, (_, number) in sorted(shown.items())]
            try:
                if len(vertices) == self._model.n:
                    self.is_goal((*vertices, *settled[len(vertices) :]))
            except SimulationError:
                return INVARIANT_NEEDS_ALL
        return None

    def at_an_end(self, state: State, total: int) -> None:
        """Judge a complete run by its last state and the total of its counts."""
        if (state, total) in self.passes:
            return
        model = self._model
        model.local.work += 200 + 30 * model.n
        model.local.bytes += 150
        try:
            ended_by = "goal" if self.is_goal(state) else self._cut_short_by(state)
            self._refuse_unfinished(state, ended_by)
            self._judge_result(state, total, self._result(state, total, ended_by))
        finally:
            if self._job.settings.own_code():
                for local in state[: model.n]:
                    model.local.forget_if_changed(local)

    def on_an_error(self, error: ProtocolError) -> SimulationError:
        """Describe an error that a vertex raised in a step."""
        cause, where = error.__cause__ or error, f"vertex {quoted(self._job.names[error.vertex])}"
        kind = cause.kind if isinstance(cause, SimulationError) else type(cause).__name__
        return SimulationError(
            describe_fault(where, cause, site_of(self._job.protocol, cause)), kind
        )

    def _cut_short_by(self, state: State) -> EndReason | None:
        """Say why an end's vertices could go on, if so. Here "until" stands for any last round."""
        model = self._model
        if self._job.synchronizer is None or not all(v.is_done for v in model.vertices(state)):
            return model.cut_short_by(state)
        nodes = [model.local.node_in(local) for local in state[: model.n]]
        alive = [
            node for node in nodes if isinstance(node, SynchronizedNode) and not node.has_crashed
        ]
        could_go_on = any(each.has_unread or not is_done(each.protocol) for each in alive)
        return "until" if could_go_on else None

    def _refuse_unfinished(self, state: State, ended_by: EndReason | None) -> None:
        """Raise if a run ends at a limit on rounds, or with a vertex still waiting."""
        model, names, settings = self._model, self._job.names, self._job.settings
        if ended_by == "until" and model.scope.last_round != settings.until:
            kind = ENDLESS if settings.promises_to_end else SAFETY_LIMIT
            raise SimulationError("the run reached its limit on rounds", kind)
        waiting = [each.vertex for each in model.vertices(state) if not each.is_done]
        if ended_by or not waiting:
            return
        protocols = {names[at]: model.local.node_in(state[at]).protocol for at in waiting}
        text = f"vertex {quoted(names[waiting[0]])} still waits"
        if model.has_met_a_fault(state):
            raise SimulationError(f"blocked: {text}{describe_waits(protocols)}", BLOCKED)
        details = "" if self._job.synchronizer else deadlock_details(protocols)
        raise SimulationError(f"deadlock: {text}{details}", "deadlock")

    def _result(self, state: State, total: int, ended_by: EndReason | None) -> Result:
        """Build the checked result of a run that ends in this state with these counts."""
        model, job = self._model, self._job
        nodes = [model.local.node_in(local) for local in state[: model.n]]
        tally = self._tally(state, total)
        tally.ended_by = ended_by
        tally.unanswered = sum(len(n.open_requests) for n in nodes if isinstance(n, ServingNode))
        measurement = answers_of(self._in_sync, [node.protocol for node in nodes], tally)
        if job.plan and job.synchronizer and not model.has_met_a_fault(state):
            checks = synchronizer_checks(job.plan, job.synchronizer.acknowledges, tally)
            measurement = attrs.evolve(measurement, checks=(*checks,))
        result = conclude(self._in_sync, measurement)
        self.reads_counts |= tally.was_read
        return result

    def _tally(self, state: State, total: int) -> Tally:
        """Build the tally that an engine would have at this end."""
        tally, vertices = self._model.counts.tally(total), self._model.vertices(state)
        tally.rounds = tally.rounds or max(each.round for each in vertices) or None
        tally.faults = FaultTally(crashed={each.vertex: 0 for each in vertices if each.has_crashed})
        tally.byzantine = frozenset(each.vertex for each in vertices if each.is_liar)
        tally.history = self._history(state)
        return tally

    def _judge_result(self, state: State, total: int, result: Result) -> None:
        """Note a result's answer, and raise if it fails a check or the standard."""
        reference, demand, spared = attrs.astuple(self._standard, recurse=False)
        if (text := text_of_value(answer := answer_of(result))) not in self.answers:
            self.answers[text] = jsonable(answer)
            self._model.local.bytes += 10 * len(text)
        for check in result.checks:
            if not check.holds and check.name != spared:
                raise SimulationError(failure_of(check), check.name)
        verdicts = [demand(result)] if demand else []
        if reference and not self._model.has_met_a_fault(state):
            verdicts.append(agreement(reference, result))
        for verdict in verdicts:
            if verdict.fails:
                raise SimulationError(verdict.reason, verdict.kind)
        holds = [check.holds for check in result.checks if check.name == spared]
        self.passes[state, total] = all(holds) if holds else None
