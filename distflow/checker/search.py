"""The search: breadth-first over states, then for cycles, and then over the counts of all runs."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from math import inf

import attrs

from distflow.checker.counts import NOTHING
from distflow.checker.graph import Graph, Path, edges_on_cycles, fair_cycle, unfold
from distflow.checker.judge import Judge
from distflow.checker.models import Model, ProtocolError, State, Successor
from distflow.support.errors import SimulationError

MAX_STATES, MAX_MEMORY, UNBOUNDED_COUNTS = "max-states", "max-memory", "unbounded-counts"
MAX_IN_FLIGHT, UNBOUNDED_IN_FLIGHT = "max-in-flight", "unbounded-in-flight"
MAX_DEPTH, FAILURE, CYCLE = "max-depth", "failure", "endless cycle"
_BATCH = 1000
#: A run that returns to the same local states so often, each time with more messages, runs away.
_MOST_RETURNS = 100
#: Where counts have no limit, checks are tried on so many totals for each state, and so many more.
_TOTALS_A_STATE, _SPARE_TOTALS = 10, 2000
# What Python takes for a state with its entries in the tables, for an edge, and for a total.
_STATE_BYTES, _ENTRY_BYTES, _EDGE_BYTES, _TOTAL_BYTES = 190, 8, 14, 250


class ViolationError(Exception):
    """Something that does not hold, with a run that shows it."""

    def __init__(self, error: SimulationError, path: Path, cycle: Path | None = None) -> None:
        self.error, self.path, self.cycle = error, path, cycle or []


@attrs.frozen
class Limits:
    """The numbers of states and of bytes at which a search stops."""

    states: int
    bytes: int
    #: On one link, one way. A move that would pass it is not taken.
    in_flight: int | None = None


class Search:
    """One search of a model, which stops at the first violation."""

    def __init__(self, model: Model, judge: Judge, limits: Limits) -> None:
        self.model, self.graph = model, Graph(model.root)
        #: The graph of states with totals, which is built only if the checks read the counts.
        self.with_totals: Graph[tuple[int, int]] | None = None
        self.judge, self.limits = judge, limits
        self.violation: ViolationError | None = None
        #: Whether the limit on messages in flight, or that on depth, has left out some move.
        self.is_bounded = self.is_shallow = False
        #: The number of a state with the most messages in flight.
        self.fullest = 0
        self.stopped: str | None = None
        self._goals: set[int] = set()
        self._entries = 0

    @property
    def bytes(self) -> int:
        """An estimate of its memory. It is not measured, so that all machines stop alike."""
        graph, model = self.graph, self.model
        held = _STATE_BYTES * len(graph.states) + _ENTRY_BYTES * self._entries
        held += _TOTAL_BYTES * len(self.with_totals.states) if self.with_totals else 0
        return held + _EDGE_BYTES * len(graph.targets) + model.local.bytes + model.counts.bytes

    def run(self, progress: Callable[[int], None]) -> None:
        """Search to the end, or go on to it from where `turns` was left."""
        for turn, _ in enumerate(self.turns):
            if turn % _BATCH == 0:
                progress(len(self.graph.states))

    @cached_property
    def turns(self) -> Iterator[None]:
        """The search as a generator, which yields after each state so that it can be paused."""
        try:
            try:
                yield from self._find_states()
            except ViolationError as violation:
                if self.judge.reads_counts and self.graph.ends:
                    # So far each end was judged with the counts of only one way to it.
                    yield from self._judge_all_counts(most_steps=len(violation.path) - 1)
                raise
            if not self.stopped:
                self._refuse_a_fair_cycle()
                yield from self._judge_all_counts() if self.judge.reads_counts else ()
        except ViolationError as violation:
            self.violation, self.stopped = violation, FAILURE
        if self.is_bounded and not (self.stopped or self.graph.ends):
            self.stopped = MAX_IN_FLIGHT
        if self.is_shallow and not (self.stopped or self.graph.ends or self.judge.has_an_invariant):
            self.stopped = MAX_DEPTH

    def _find_states(self) -> Iterator[None]:
        """Find and judge every state breadth-first, with a pause after each."""
        graph, model, limits = self.graph, self.model, self.limits
        states, numbers, targets, moves = graph.states, graph.numbers, graph.targets, graph.moves
        try:
            # The list grows as it is walked.
            for number, state in enumerate(states):
                for move, after in self._successors(number, state):
                    target = numbers.setdefault(after, len(states))
                    targets.append(target)
                    moves.append(move)
                    if target == len(states):
                        if target == limits.states:
                            self.stopped = MAX_STATES
                            return
                        self._add(after, number, move)
                model.local.work += (len(targets) - graph.offsets[-1]) * (3 + len(state) // 16)
                graph.offsets.append(len(targets))
                if number % _BATCH == 0 and (self._runs_away() or self._is_out_of_memory()):
                    return
                yield
        except ProtocolError as error:
            path = [*graph.path_to(number), error.move]
            raise ViolationError(self.judge.on_an_error(error), path) from None

    def _successors(self, number: int, state: State) -> Iterable[Successor]:
        """Return a state's successors within the limits. A goal has none."""
        model = self.model
        if number in self._goals:
            return ()
        if model.scope.max_depth and model.is_too_deep(state):
            self.is_shallow |= bool(model.possible(state))
            return ()
        successors = model.successors(state)
        return successors if self.limits.in_flight is None else filter(self._fits, successors)

    def _fits(self, successor: Successor) -> bool:
        """Say whether a successor keeps the limit on messages in flight."""
        _, load = self.model.busiest_link(successor[1])
        fits = load <= (self.limits.in_flight or inf)
        self.is_bounded |= not fits
        return fits

    def _runs_away(self) -> bool:
        """Stop the search if messages seem to pile up without limit, and say whether it stopped."""
        states, model = self.graph.states, self.model
        fullest = states[self.fullest]
        if self.limits.in_flight or model.scope.max_depth or len(fullest) < _MOST_RETURNS:
            return False
        vertices, messages = fullest[: model.n + 1], Counter(model.in_flight(fullest))
        earlier = (states[number] for number in self.graph.ancestors_of(self.fullest))
        alike = (state for state in earlier if state[: model.n + 1] == vertices)
        if sum(Counter(model.in_flight(state)) < messages for state in alike) >= _MOST_RETURNS:
            self.stopped = UNBOUNDED_IN_FLIGHT
        return bool(self.stopped)

    def _add(self, state: State, parent: int, move: int) -> None:
        """Add a new state to the graph, and judge it."""
        graph, model, number = self.graph, self.model, len(self.graph.states)
        graph.add_state(state, parent, move)
        self._entries += len(state)
        if len(state) > len(graph.states[self.fullest]):
            self.fullest = number
        try:
            if is_goal := self.judge.is_goal(state):
                self._goals.add(number)
            if is_goal or model.is_end(state):
                graph.ends.append(number)
                self.judge.at_an_end(state, model.total_of(graph.path_to(number)))
        except SimulationError as error:
            raise ViolationError(error, graph.path_to(number)) from None

    def _refuse_a_fair_cycle(self) -> None:
        """Raise `ViolationError` if a run can go on for ever although it is scheduled fairly."""
        if found := fair_cycle(self.graph, self.model):
            text = "the run can go round a cycle for ever, although every message is delivered"
            raise ViolationError(SimulationError(text, CYCLE), *found)

    def _judge_all_counts(self, most_steps: float = inf) -> Iterator[None]:
        """Judge each end with the counts of every run to it that has at most so many steps."""
        graph, model, most = self.graph, self.model, inf
        changes = [move.change for move in model.moves]
        if most_steps == inf and any(changes[graph.moves[each]] for each in edges_on_cycles(graph)):
            most = _TOTALS_A_STATE * len(graph.states) + _SPARE_TOTALS
        product = self.with_totals = Graph((0, NOTHING))
        steps, next_level = 0, 1
        for number in unfold(
            graph, product, lambda total, move: model.counts.add(total, changes[move])
        ):
            if number == next_level:
                steps, next_level = steps + 1, len(product.states)
            if number > most:
                self.stopped = UNBOUNDED_COUNTS
            is_too_long = self.stopped or steps > most_steps
            if is_too_long or (number % _BATCH == 0 and self._is_out_of_memory()):
                return
            state, total = product.states[number]
            try:
                if product.ends and product.ends[-1] == number:
                    self.judge.at_an_end(graph.states[state], total)
            except SimulationError as error:
                raise ViolationError(error, product.path_to(number)) from None
            model.local.work += 2 + len(graph.edges_of(state))
            yield

    def _is_out_of_memory(self) -> bool:
        """Stop the search if it has passed its limit on memory, and say whether it has stopped."""
        if self.bytes > self.limits.bytes:
            self.stopped = MAX_MEMORY
        return bool(self.stopped)
