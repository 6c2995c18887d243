"""The graph of a search's states, its cycles, and its product with the counts.

A cycle is *fair* if nothing that is pending all the way round is passed over. Only a fair one is an
endless run, and only if the adversary can keep to it whatever the coins show.
"""

from array import array
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from distflow.checker.models import Model, State
from distflow.graph.topology import Array

_State = TypeVar("_State", bound=Hashable)
_Total = TypeVar("_Total", bound=Hashable)
#: A run, as the numbers of its moves.
Path: TypeAlias = list[int]
#: Some states, each with its edges that stay among them.
_Component: TypeAlias = dict[int, list[int]]


class Graph(Generic[_State]):
    """States, numbered breadth-first from the root, and the edges between them."""

    def __init__(self, root: _State) -> None:
        self.states, self.numbers = [root], {root: 0}
        #: By state: the state and the move by which it was first reached.
        self.parents, self.first_moves = array("i", [-1]), array("i", [-1])
        #: State s has the edges from offsets[s] up to offsets[s + 1].
        self.offsets = array("q", [0])
        self.targets, self.moves = array("i"), array("i")
        self.ends: list[int] = []

    def add_state(self, state: _State, parent: int, move: int) -> None:
        """Add a state that has just got the next number."""
        self.states.append(state)
        self.parents.append(parent)
        self.first_moves.append(move)

    def edges_of(self, state: int) -> range:
        """Return a state's edges. One that the search has not reached yet has none."""
        is_expanded = state + 1 < len(self.offsets)
        return range(self.offsets[state], self.offsets[state + 1]) if is_expanded else range(0)

    def ancestors_of(self, state: int) -> list[int]:
        """List the states of a shortest way from the root, which is left out, to this one."""
        states = []
        while state:
            states.append(state)
            state = self.parents[state]
        return states[::-1]

    def path_to(self, state: int) -> Path:
        """Return a shortest run from the root to a state."""
        return [self.first_moves[each] for each in self.ancestors_of(state)]

    def sources(self) -> Array:
        """Return the state that each edge leaves."""
        return np.repeat(np.arange(len(self.offsets) - 1, dtype=np.int32), np.diff(self.offsets))


def unfold(
    graph: Graph[Any], product: Graph[tuple[int, _Total]], add: Callable[[_Total, int], _Total]
) -> Iterator[int]:
    """Build the graph whose states are those of another, each with a total of the counts so far.

    `product` has only its root at first, and `add` applies a move to a total. It yields the number
    of each state before it adds that state's edges.
    """
    ends = {*graph.ends}
    # The list grows as it is walked.
    for number, (state, total) in enumerate(product.states):
        if state in ends:
            product.ends.append(number)
        yield number
        for edge in graph.edges_of(state):
            move = graph.moves[edge]
            after = graph.targets[edge], add(total, move)
            product.targets.append(product.numbers.setdefault(after, len(product.states)))
            product.moves.append(move)
            if product.targets[-1] == len(product.states):
                product.add_state(after, number, move)
        product.offsets.append(len(product.targets))


def strong_components(size: int, sources: Array, targets: Array) -> Array:
    """Label each state with its strongly connected component. No edge leads to a higher label."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    arcs = csr_array((np.ones(len(targets), bool), (sources, targets)), shape=(size, size))
    labels: Array = connected_components(arcs, connection="strong")[1]
    assert (labels[sources] >= labels[targets]).all()
    return labels


def edges_on_cycles(graph: Graph[Any], is_drawn: Array | None = None) -> Array:
    """Return the edges that lie on a cycle.

    Given which moves are draws, return only those of the end components: the sets of states that an
    adversary can keep a run in, and go round, whatever is drawn.
    """
    sources, targets = graph.sources(), np.array(graph.targets)
    # Breadth-first numbers rise along every edge unless some edge may close a cycle.
    edges = np.arange(0 if (targets > sources).all() else len(targets))
    while len(edges):
        labels = strong_components(len(graph.states), sources[edges], targets[edges])
        stays = labels[sources] == labels[targets]
        if is_drawn is not None:
            stays &= ~np.isin(sources, sources[~stays & is_drawn[graph.moves]])
        if stays[edges].all():
            break
        edges = edges[stays[edges]]
    return edges


def fair_cycle(graph: Graph[State], model: Model) -> tuple[Path, Path] | None:
    """Find a way to a cycle that a fair adversary can keep a run in, and that cycle."""
    is_drawn = np.array([move.option.probability is not None for move in model.moves])
    sources, edges = graph.sources(), edges_on_cycles(graph, is_drawn)
    if not len(edges):
        return None
    labels = strong_components(len(graph.states), sources[edges], np.array(graph.targets)[edges])
    components = defaultdict[int, _Component](dict)
    for edge, source in zip(edges.tolist(), sources[edges].tolist(), strict=True):
        components[labels[source]].setdefault(source, []).append(edge)
    for component in components.values():
        if cycle := _fair_cycle_in(graph, model, component):
            return graph.path_to(min(component)), [graph.moves[edge] for edge in cycle]
    return None


def _fair_cycle_in(graph: Graph[State], model: Model, component: _Component) -> list[int] | None:
    """Find the edges of a fair cycle from the component's first state, if it has any."""
    entry = min(component)

    def meets(obligation: Hashable) -> Callable[[int], bool]:
        return lambda edge: (
            obligation in model.discharged(graph.moves[edge])
            or obligation not in model.obligations(graph.states[graph.targets[edge]])
        )

    cycle: list[int] = []
    for obligation in dict.fromkeys(model.obligations(graph.states[entry])):
        if not any(map(meets(obligation), cycle)):
            here = graph.targets[cycle[-1]] if cycle else entry
            if (way := _way(graph, component, here, meets(obligation))) is None:
                return None
            cycle += way
    here = graph.targets[cycle[-1]] if cycle else entry
    if here != entry or not cycle:
        cycle += _way(graph, component, here, lambda edge: graph.targets[edge] == entry) or []
    return cycle


def _way(
    graph: Graph[State], component: _Component, start: int, is_last: Callable[[int], bool]
) -> list[int] | None:
    """Find a shortest path of edges in a component, from `start` to an edge that `is_last`."""
    came_by: dict[int, tuple[int, int] | None] = {start: None}
    pending = deque([start])
    while pending:
        state = pending.popleft()
        for edge in component[state]:
            if is_last(edge):
                way = [edge]
                while (earlier := came_by[state]) is not None:
                    state, edge = earlier
                    way.append(edge)
                return way[::-1]
            if graph.targets[edge] not in came_by:
                came_by[graph.targets[edge]] = state, edge
                pending.append(graph.targets[edge])
    return None
