"""Where to draw each vertex, in the unit square, with the source to the left of the sink."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from distflow.graph.topology import Array

_MOST_FOR_STRESS, _PIVOTS = 400, 50
_MOST_WITHOUT_A_RING, _DENSE = 8, 0.4
_ASPECT = 1.9


def lay_out(n: int, links: Iterable[tuple[int, int]], left: int | None, right: int | None) -> Array:
    """Place n vertices by their links alone, with the vertex `left` to the left of `right`."""
    import networkx as nx

    if n == 1:
        return np.full((1, 2), 0.5)
    graph = nx.empty_graph(n)
    graph.add_edges_from(links)
    if n > _MOST_WITHOUT_A_RING and nx.density(graph) > _DENSE:
        # A spring layout would tangle so dense a network. On a ring, no link passes through a
        # third vertex.
        angles = 2 * np.pi * (np.arange(n) - (left or 0)) / n
        return _to_unit(np.column_stack([-np.cos(angles), -np.sin(angles)]))
    points = _with_hubs_outside(graph, {left, right})
    # The longest extent lies across the page, unless that would stack the terminals.
    across = np.linalg.svd(points, full_matrices=False)[2][0]
    if left is not None and right is not None and left != right:
        between = points[right] - points[left]
        far_apart = np.linalg.norm(between) > 0.4 * np.ptp(points @ across)
        across = (
            between / np.linalg.norm(between)
            if far_apart
            else across * (np.sign(across @ between) or 1)
        )
    points = points @ np.array([across, [-across[1], across[0]]]).T
    if np.ptp(points[:, 1]) < 0.05 * np.ptp(points[:, 0]):
        return np.column_stack([_to_unit(points)[:, 0], np.full(n, 0.5)])
    return _spread(_to_unit(points)) if n <= _MOST_FOR_STRESS else _to_unit(points)


def lay_out_as_given(
    given: Sequence[Sequence[float] | None], neighbours: Sequence[Sequence[int]]
) -> Array | None:
    """Place the vertices at a file's coordinates, north up, or return None if most have none.

    A vertex without coordinates goes in the middle of its neighbours.
    """
    known = {vertex: point for vertex, point in enumerate(given) if point is not None}
    if 2 * len({tuple(point) for point in known.values()}) <= max(2, len(given)):
        return None
    # Scaled first, so that neither huge nor tiny coordinates are lost.
    placed = np.array(list(known.values()), float)
    placed = _to_unit(placed / np.abs(placed).max() * (1, -1))
    placed[:, np.ptp(placed, axis=0) == 0] = 0.5
    points = np.full((len(given), 2), 0.5)
    points[list(known)] = placed
    for _ in range(10):
        for vertex, others in enumerate(neighbours):
            if vertex not in known and others:
                points[vertex] = points[list(others)].mean(axis=0)
    is_a_line = not np.ptp(points, axis=0).all()
    return points if is_a_line or len(given) > _MOST_FOR_STRESS else _spread(points)


def _with_hubs_outside(graph: Any, terminals: set[int | None]) -> Array:
    """Place the vertices around the origin, and any terminal with very many links beyond them.

    Such a terminal is a short cut between all its neighbours, and would fold a grid over.
    """
    import networkx as nx

    most = max((degree for v, degree in graph.degree if v not in terminals), default=len(graph))
    hubs = [v for v in graph if v in terminals and graph.degree[v] > 1.5 * most]
    rest = nx.restricted_view(graph, hubs, []).copy()
    if not nx.is_connected(rest):
        hubs, rest = [], graph
    points = np.zeros((len(graph), 2))
    points[list(rest)] = _by_distances(nx.convert_node_labels_to_integers(rest))
    for hub in hubs:
        points[hub] = 1.25 * points[list(graph[hub])].mean(axis=0)
    return points


def _by_distances(graph: Any) -> Array:
    """Place the vertices around the origin, about as far apart as they are in hops."""
    import networkx as nx

    # Springs are the better start for a few vertices, but leave many in a tangle.
    is_small = len(graph) <= _PIVOTS
    places = nx.spring_layout(graph, seed=1) if is_small else dict(enumerate(_by_pivots(graph)))
    if len(graph) <= _MOST_FOR_STRESS:
        places = nx.kamada_kawai_layout(graph, pos=places)
    points: Array = np.array([places[vertex] for vertex in graph])
    points -= points.mean(axis=0)
    return points


def _by_pivots(graph: Any) -> Array:
    """Place the vertices by Brandes and Pich's pivot scaling, in time linear in the links."""
    import networkx as nx

    nearest, columns = np.full(len(graph), np.inf), []
    for _ in range(_PIVOTS):
        hops = nx.single_source_shortest_path_length(graph, int(nearest.argmax()))
        columns.append([hops.get(vertex, len(hops)) for vertex in graph])
        nearest = np.minimum(nearest, columns[-1])
    squares = np.array(columns, float).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    directions, weights, _ = np.linalg.svd(squares, full_matrices=False)
    points = directions[:, :2] * np.sqrt(weights[:2])
    # Vertices with the same distance to every pivot would hide each other.
    _, spots, crowds = np.unique(points.round(9), axis=0, return_inverse=True, return_counts=True)
    room = 0.01 * np.ptp(points) * np.sqrt(crowds[spots.ravel()] - 1)
    spread: Array = points + room[:, None] * np.random.default_rng(1).uniform(-1, 1, points.shape)
    return spread


def _to_unit(points: Array) -> Array:
    unit: Array = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9)
    return unit


def _spread(unit: Array) -> Array:
    """Push apart vertices that would overlap on a wide page."""
    size = np.array([_ASPECT, 1])
    points, room = unit * size, min(0.3, 0.8 * np.sqrt(_ASPECT / len(unit)))
    # Vertices with the same neighbours can land on one spot, and need a direction to part in.
    points += 1e-4 * np.sin(np.arange(points.size).reshape(points.shape))
    for _ in range(80):
        across, down = (axis[:, None] - axis for axis in points.T)
        push = np.maximum(room / np.sqrt(across**2 + down**2 + 1e-18) - 1, 0)
        moves = np.column_stack([(across * push).sum(axis=1), (down * push).sum(axis=1)])
        points = np.clip(points + 0.3 * moves, 0, size)
    return _to_unit(points)
