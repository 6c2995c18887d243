"""Shrinks a network on which a protocol fails, while keeping its shape.

A protocol for rings fails on a path too, but that says nothing of the failure that was found. So a
family's member is replaced only by a smaller member, and any other network only by one that keeps
its properties, such as being a ring, a tree or bipartite.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import networkx as nx

from distflow.graph.network import Network
from distflow.running.sources import Arc, EdgeList, build_network
from distflow.support.amounts import Amount
from distflow.support.errors import InputError

_ATTEMPTS = 600
_SHAPES: tuple[Callable[[Any], bool], ...] = (
    lambda graph: len(graph) >= 2,
    # A ring, and a ring or a path.
    lambda graph: {degree for _, degree in graph.degree} == {2},
    lambda graph: max(degree for _, degree in graph.degree) <= 2,
    lambda graph: nx.density(graph) == 1,
    nx.is_connected,
    nx.is_regular,
    nx.is_forest,
    nx.is_bipartite,
)


def shrink(network: Network, still_fails: Callable[[Network], bool]) -> None:
    """Offer ever simpler networks to `still_fails`, going on from each one that it accepts.

    The caller keeps the last that failed. It ends when no simpler one fails, or the attempts run
    out.
    """
    edges, recipe = EdgeList.of(network), network.origin.recipe
    shapes = _shapes_of(edges)
    if recipe and "family" in (table := recipe.table or recipe.options):
        for member in _smaller_members(table, len(network.names)):
            if shapes <= _shapes_of(EdgeList.of(member)) and still_fails(member):
                return
        return
    tried: set[EdgeList] = set()
    candidates = _simpler(edges)
    while len(tried) < _ATTEMPTS and (candidate := next(candidates, None)):
        if candidate not in tried and shapes <= _shapes_of(candidate):
            tried.add(candidate)
            if still_fails(candidate.network()):
                candidates = _simpler(candidate)


def _shapes_of(edges: EdgeList) -> set[object]:
    """Return the properties that a network has, among those that shrinking must preserve."""
    arcs = nx.DiGraph(arc[:2] for arc in edges.arcs if arc[0] != arc[1])
    arcs.add_nodes_from(edges.vertices)
    links = arcs.to_undirected()
    shapes: set[object] = {shape for shape in _SHAPES if shape(links)}
    if edges.directed and nx.is_strongly_connected(arcs):
        shapes.add(nx.is_strongly_connected)
    return shapes


def _smaller_members(table: Mapping[str, Any], size: int) -> Iterator[Network]:
    """Yield a family's members below `size`, from the smallest up, each about a tenth larger."""
    wanted, last = 2, 0
    while wanted < size:
        # A terminal or an input may name a vertex that a smaller member lacks.
        with suppress(InputError):
            member = build_network({**table, "n": wanted})
            if last < len(member.names) < size:
                last = len(member.names)
                yield member
        wanted += 1 + wanted // 10


def _simpler(edges: EdgeList) -> Iterator[EdgeList]:
    """Yield networks one step simpler: with fewer arcs, a contracted arc, or a smaller amount."""
    arcs = list(edges.arcs)
    size = len(arcs) // 2
    while size:
        for start in range(0, len(arcs), size):
            yield edges.with_arcs(arcs[:start] + arcs[start + size :])
        size //= 2
    for tail, head, *_ in arcs:
        for gone, kept in [(tail, head), (head, tail)]:
            if gone not in (edges.source, edges.sink):
                moved = [
                    (kept if u == gone else u, kept if v == gone else v, c, w)
                    for u, v, c, w in arcs
                ]
                yield edges.with_arcs([arc for arc in moved if arc[0] != arc[1]])
    for place, (tail, head, capacity, weight) in enumerate(arcs):
        simpler: list[Arc] = [(tail, head, smaller, weight) for smaller in _below(capacity)]
        simpler += [(tail, head, capacity, smaller) for smaller in _below(weight)]
        for arc in simpler:
            yield edges.with_arcs([*arcs[:place], arc, *arcs[place + 1 :]])


def _below(amount: Amount | None) -> list[Amount]:
    """Return a few smaller whole amounts to try in place of a capacity or a weight."""
    if amount is None or not 1 < amount < float("inf"):
        return []
    return sorted({1, amount // 2, -(-amount // 1) - 1} - {0})
