"""The search: breadth-first over states, then for cycles, and then over the counts of all runs.

A cycle is *fair* if nothing that is pending all the way round is passed over. Only a fair one is
an endless run.
"""

from abc import ABC, abstractmethod
from array import array
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property, reduce
from math import inf

import attrs
import numpy as np

from distflow.checker.models import NOTHING, Model, ProtocolError, State, Successor
from distflow.support.errors import SimulationError

#: A run as its steps: the number of each state that it leaves, and the move that it takes there.
Path = list[tuple[int, int]]


class StateGraph:
    def __init__(self, root: State) -> None:
        self.states, self.numbers = [root], {root: 0}
        #: By state: the state and the edge by which it was first reached.
        self.parents, self.first_edges = array("i", [-1]), array("q", [-1])
        #: State s has the edges from offsets[s] up to offsets[s + 1].
        self.offsets = array("q", [0])
        self.targets, self.moves, self.changes = array("i"), array("i"), array("i")
        self.ends: list[int] = []

    def edges_of(self, state: int) -> range:
        return range(self.offsets[state], self.offsets[state + 1])

    def edges_to(self, state: int) -> list[tuple[int, int]]:
        """A shortest way from the root, as states and edges."""
        return list(self._back_from(state))[::-1]

    def as_path(self, edges: list[tuple[int, int]]) -> Path:
        return [(state, self.moves[edge]) for state, edge in edges]

    def _back_from(self, state: int) -> Iterator[tuple[int, int]]:
        while state:
            yield self.parents[state], self.first_edges[state]
            state = self.parents[state]


_Edges = list[tuple[int, int]]


def components(graph: StateGraph) -> list[dict[int, list[int]]]:
    """Each strongly connected component that has a cycle: its states, with their edges within it.

    Those nearest to the root come first.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    n, targets, offsets = len(graph.states), np.array(graph.targets), np.array(graph.offsets)
    sources = np.repeat(np.arange(n, dtype=np.int32), np.diff(offsets))
    # Breadth-first numbers rise along every edge unless some edge may close a cycle.
    if (targets > sources).all():
        return []
    arcs = csr_array((np.ones(len(targets), bool), (sources, targets)), shape=(n, n))
    _, labels = connected_components(arcs, connection="strong")
    found: defaultdict[int, dict[int, list[int]]] = defaultdict(dict)
    for edge in np.flatnonzero(labels[sources] == labels[targets]).tolist():
        found[labels[sources[edge]]].setdefault(int(sources[edge]), []).append(edge)
    return list(found.values())


def fair_cycle(graph: StateGraph, model: Model, component: dict[int, list[int]]) -> _Edges | None:
    """A fair cycle from the component's first state, if the component has any."""
    entry = min(component)

    def meets(obligation: Hashable) -> Callable[[int, int], bool]:
        return lambda state, edge: (
            obligation in model.discharged(graph.states[state], graph.moves[edge])
            or obligation not in model.obligations(graph.states[graph.targets[edge]])
        )

    cycle: _Edges = []
    for obligation in dict.fromkeys(model.obligations(graph.states[entry])):
        if not any(meets(obligation)(*step) for step in cycle):
            here = graph.targets[cycle[-1][1]] if cycle else entry
            if (way := _way(graph, component, here, meets(obligation))) is None:
                return None
            cycle += way
    here = graph.targets[cycle[-1][1]] if cycle else entry
    if here != entry or not cycle:
        cycle += _way(graph, component, here, lambda _, edge: graph.targets[edge] == entry) or []
    return cycle


def _way(
    graph: StateGraph,
    component: dict[int, list[int]],
    start: int,
    is_last: Callable[[int, int], bool],
) -> _Edges | None:
    """A shortest way within the component that ends with such an edge."""
    came_by: dict[int, tuple[int, int] | None] = {start: None}
    pending = deque([start])
    while pending:
        state = pending.popleft()
        for edge in component[state]:
            if is_last(state, edge):
                way = [(state, edge)]
                while (earlier := came_by[way[-1][0]]) is not None:
                    way.append(earlier)
                return way[::-1]
            if graph.targets[edge] not in came_by:
                came_by[graph.targets[edge]] = state, edge
                pending.append(graph.targets[edge])
    return None


MAX_STATES, MAX_MEMORY, UNBOUNDED_COUNTS = "max-states", "max-memory", "unbounded-counts"
MAX_IN_FLIGHT, UNBOUNDED_IN_FLIGHT = "max-in-flight", "unbounded-in-flight"
FAILURE, CYCLE = "failure", "endless cycle"
_BATCH = 1000
#: A run that returns to the same local states so often, each time with more messages, runs away.
_MOST_RETURNS = 100
# What Python takes for a state with its entries in the tables, for an edge, and for a visit.
_STATE_BYTES, _ENTRY_BYTES, _EDGE_BYTES, _VISIT_BYTES = 190, 8, 14, 150


@attrs.frozen
class Violation:
    kind: str
    message: str
    #: What was raised, if this comes from a method that judges a run.
    error: SimulationError | None = None


class Judge(ABC):
    #: Whether `at_an_end` looks at the counts.
    reads_counts = False

    @abstractmethod
    def in_any_state(self, state: State) -> Violation | None: ...

    @abstractmethod
    def allows(self, local: int) -> bool:
        """False if `in_any_state` refuses every state in which a vertex has this local state."""

    @abstractmethod
    def doubt_about(self, local_states: list[int]) -> str | None:
        """None only if `in_any_state` would pass every state made of these, which it allows."""

    @abstractmethod
    def at_an_end(self, state: State, total: int) -> Violation | None: ...

    @abstractmethod
    def on_an_error(self, vertex: int, error: BaseException) -> Violation: ...


class ViolationError(Exception):
    """A violation, with a run that shows it."""

    def __init__(self, violation: Violation, path: Path, cycle: Path | None = None) -> None:
        self.violation, self.path, self.cycle = violation, path, cycle or []


@attrs.frozen
class Limits:
    states: int
    bytes: int
    #: On one link, one way. A move that would pass it is not taken.
    in_flight: int | None


class Search:
    def __init__(self, model: Model, judge: Judge, limits: Limits) -> None:
        self.model, self.graph = model, StateGraph(model.root())
        self.judge, self._limits = judge, limits
        self.violation: ViolationError | None = None
        #: Whether the limit on messages in flight has left out some move.
        self.is_bounded = False
        #: The number of a state with the most messages in flight.
        self.fullest = 0
        self.stopped: str | None = None
        self.least_messages: int | None = None
        self.most_messages: int | None = None
        self._entries = self._visits = 0

    @property
    def bytes(self) -> int:
        """Memory is reckoned, not measured, so that a search stops at the same point everywhere."""
        graph, model = self.graph, self.model
        held = _STATE_BYTES * len(graph.states) + _ENTRY_BYTES * self._entries
        held += _EDGE_BYTES * len(graph.targets) + _VISIT_BYTES * self._visits
        return held + model.local.bytes + model.counts.bytes

    def run(self, progress: Callable[[int], None]) -> None:
        """Search to the end, or go on to it from where `turns` was left."""
        for turn, _ in enumerate(self.turns):
            if turn % _BATCH == 0:
                progress(len(self.graph.states))

    @cached_property
    def turns(self) -> Iterator[None]:
        """The search, which yields after each state."""
        try:
            try:
                yield from self._find_states()
            except ViolationError as violation:
                if self.judge.reads_counts and self.graph.ends:
                    # So far each end was judged with the counts of only one way to it.
                    yield from self._follow_counts(True, most_steps=len(violation.path) - 1)
                raise
            if not self.stopped:
                yield from self._follow_counts(are_bounded=self._look_at_cycles())
        except ViolationError as violation:
            self.violation, self.stopped = violation, FAILURE
        if self.is_bounded and not (self.stopped or self.graph.ends):
            self.stopped = MAX_IN_FLIGHT

    def _find_states(self) -> Iterator[None]:
        graph, model, limits = self.graph, self.model, self._limits
        states, numbers, targets = graph.states, graph.numbers, graph.targets
        try:
            # The list grows as it is walked.
            for number, state in enumerate(states):
                successors = model.successors(state)
                if limits.in_flight is not None:
                    successors = self._within(limits.in_flight, successors)
                for move, after, change in successors:
                    target = numbers.setdefault(after, len(states))
                    targets.append(target)
                    graph.moves.append(move)
                    graph.changes.append(change)
                    if target == len(states):
                        if target == limits.states:
                            self.stopped = MAX_STATES
                            return
                        self._add(after, number)
                model.local.work += (len(targets) - graph.offsets[-1]) * (3 + len(state) // 16)
                graph.offsets.append(len(targets))
                if number % _BATCH == 0 and (self._runs_away() or not self._may_go_on(visits=0)):
                    return
                yield
        except ProtocolError as error:
            violation = self.judge.on_an_error(error.vertex, error.__cause__ or error)
            path = [*graph.as_path(graph.edges_to(number)), (number, error.move)]
            raise ViolationError(violation, path) from None

    def _within(self, most: int, successors: Iterable[Successor]) -> Iterator[Successor]:
        for successor in successors:
            _, load = self.model.busiest_link(successor[1])
            if load <= most:
                yield successor
            else:
                self.is_bounded = True

    def _runs_away(self) -> bool:
        """Whether some steps can add messages for ever, so that the states have no end."""
        states, model = self.graph.states, self.model
        fullest = states[self.fullest]
        if self._limits.in_flight is not None or len(fullest) < _MOST_RETURNS:
            return False
        vertices, messages = fullest[: model.n + 1], Counter(model.in_flight(fullest))
        earlier = (states[number] for number, _ in self.graph.edges_to(self.fullest))
        alike = (state for state in earlier if state[: model.n + 1] == vertices)
        if sum(Counter(model.in_flight(state)) < messages for state in alike) >= _MOST_RETURNS:
            self.stopped = UNBOUNDED_IN_FLIGHT
        return bool(self.stopped)

    def _add(self, state: State, parent: int) -> None:
        graph = self.graph
        graph.states.append(state)
        graph.parents.append(parent)
        graph.first_edges.append(len(graph.targets) - 1)
        self._entries += len(state)
        if len(state) > len(graph.states[self.fullest]):
            self.fullest = len(graph.states) - 1
        violation = self.judge.in_any_state(state)
        if violation is None and self.model.is_end(state):
            graph.ends.append(len(graph.states) - 1)
            changes = (graph.changes[edge] for _, edge in graph.edges_to(graph.ends[-1]))
            violation = self.judge.at_an_end(state, reduce(self.model.counts.add, changes, NOTHING))
        if violation is not None:
            raise ViolationError(violation, graph.as_path(graph.edges_to(len(graph.states) - 1)))

    def _look_at_cycles(self) -> bool:
        """Refuse a fair cycle, and say whether no other can raise the counts without limit."""
        graph, found = self.graph, components(self.graph)
        for component in found:
            if cycle := fair_cycle(graph, self.model, component):
                text = "the run can go round a cycle for ever, although every message is delivered"
                way = graph.as_path(graph.edges_to(min(component)))
                raise ViolationError(Violation(CYCLE, text), way, graph.as_path(cycle))
        edges = (edge for component in found for own in component.values() for edge in own)
        return all(graph.changes[edge] == NOTHING for edge in edges)

    def _follow_counts(self, are_bounded: bool, most_steps: float = inf) -> Iterator[None]:
        """Runs that end in one state may differ in their counts, so visit each pair of the two."""
        graph, counts, ends = self.graph, self.model.counts, set(self.graph.ends)
        size, targets, changes = len(graph.states), graph.targets, graph.changes
        # A visit is a state plus `size` times a sum of counts. Each knows the visit before it.
        visits, came_from = [0], {0: -1}
        fewest: dict[int, int] = {}
        totals: set[int] = set()
        steps, next_level = 0, 1
        for place, visit in enumerate(visits):
            if place == next_level:
                steps, next_level = steps + 1, len(visits)
            total, state = divmod(visit, size)
            if state in ends:
                totals.add(counts.messages(total))
                self._judge_again(visit, came_from)
            if steps >= most_steps:
                continue
            for edge in graph.edges_of(state):
                later = counts.add(total, changes[edge]) if changes[edge] else total
                if (onward := later * size + targets[edge]) in came_from:
                    continue
                if not are_bounded:
                    # There is no end of visits, so only those with fewer messages are made.
                    if counts.messages(later) >= fewest.get(targets[edge], 1 << 62):
                        continue
                    fewest[targets[edge]] = counts.messages(later)
                came_from[onward] = visit
                visits.append(onward)
            if place % _BATCH == 0 and not self._may_go_on(len(visits)):
                return
            self.model.local.work += 2 + len(graph.edges_of(state)) // 2
            yield
        self.least_messages = min(totals, default=None)
        self.most_messages = max(totals, default=None) if are_bounded else None
        if not are_bounded and self.judge.reads_counts:
            self.stopped = UNBOUNDED_COUNTS

    def _judge_again(self, visit: int, came_from: dict[int, int]) -> None:
        graph, size = self.graph, len(self.graph.states)
        total, state = divmod(visit, size)
        violation = self.judge.reads_counts and self.judge.at_an_end(graph.states[state], total)
        if not violation:
            return
        edges = []
        while visit:
            total, state = divmod(came_from[visit], size)
            edges += [
                (state, edge)
                for edge in graph.edges_of(state)
                if self.model.counts.add(total, graph.changes[edge]) * size + graph.targets[edge]
                == visit
            ][:1]
            visit = came_from[visit]
        raise ViolationError(violation, graph.as_path(edges[::-1]))

    def _may_go_on(self, visits: int) -> bool:
        self._visits = visits
        if self.bytes > self._limits.bytes:
            self.stopped = MAX_MEMORY
        return not self.stopped
