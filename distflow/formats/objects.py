"""Networks from lists of arcs, networkx graphs and SciPy matrices. None is ever changed.

Unlike a file, these are taken literally: every arc counts, and no attribute has a hidden meaning.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any

import attrs

from distflow.formats.edges import EdgeCollector
from distflow.formats.read_options import AmbiguityError, ReadOptions
from distflow.graph.network import Network, as_seen
from distflow.support.errors import InputError, located, quoted


def split_arcs(
    arcs: Iterable[object], options: ReadOptions
) -> Iterator[tuple[Any, Any, dict[str, Any]]]:
    """Each arc's two ends and its attributes, which it gives as a dict, one number or nothing."""
    name = options.value_name if options.weight else "capacity"
    for number, arc in enumerate(arcs, 1):
        if not isinstance(arc, tuple | list) or len(arc) not in (2, 3):
            raise InputError(f"arc {number}: expected [tail, head, capacity], not {quoted(arc)}")
        extra = arc[2] if len(arc) == 3 else {}
        yield arc[0], arc[1], extra if isinstance(extra, dict) else {name: extra}


def network_from_arcs(
    arcs: Iterable[object],
    name_of: Callable[[object], str],
    options: ReadOptions,
    vertices: Iterable[object] | None = None,
) -> Network:
    """Read (tail, head, capacity) triples, or pairs where there are no capacities."""
    edges = EdgeCollector(options, is_file=False)
    for vertex in vertices or ():
        edges.builder.declare(name_of(vertex))
    index_of = edges.builder.vertex if vertices is None else edges.builder.declared
    for number, (*ends, attributes) in enumerate(split_arcs(arcs, options), 1):
        with located(f"arc {number}"):
            tail, head = (index_of(name_of(end)) for end in ends)
            edges.add(tail, head, attributes, directed=True)
    network = edges.listing.with_names_settled(edges.finish("arcs"), options, as_seen)
    try:
        return edges.listing.with_names_settled(network, options)
    except AmbiguityError as doubt:
        # A stored scenario must still open, and it may well have the vertices a and A.
        return network.noting(f"Two vertices were kept apart at {doubt}.")


def network_from_objects(
    source: Any, options: ReadOptions, vertices: Iterable[Hashable] | None
) -> Network:
    """Read a graph, a sparse matrix or a list of arcs. Vertices may be any hashable objects."""
    # Told by their methods, so that neither library is imported for the other's sake.
    if hasattr(source, "is_multigraph"):
        edges = source.edges(data=True)
        return _build("networkx", source, edges, source.is_directed(), options, source.nodes)
    if hasattr(source, "tocoo"):
        if source.ndim != 2 or source.shape[0] != source.shape[1]:
            raise InputError(f"a matrix of capacities must be square, not {source.shape}")
        entries = source.tocoo(copy=True)
        triples = zip(entries.row.tolist(), entries.col.tolist(), entries.data, strict=True)
        return _build("matrix", range(source.shape[0]), split_arcs(triples, options), True, options)
    if hasattr(source, "shape") or isinstance(source, dict) or not isinstance(source, Iterable):
        raise InputError(
            f"a {type(source).__name__} is not a network; give a path, a networkx graph, "
            "a SciPy sparse matrix or a list of (tail, head, capacity)"
        )
    return _build("arcs", vertices, split_arcs(source, options), True, options)


def _build(
    kind: str,
    vertices: Iterable[Hashable] | None,
    arcs: Iterable[tuple[Any, Any, dict[str, Any]]],
    directed: bool,
    options: ReadOptions,
    of_vertices: Mapping[Hashable, Mapping[Any, Any]] | None = None,
) -> Network:
    edges, indices = EdgeCollector(options, is_file=False), dict[Hashable, int]()
    builder = edges.builder

    def index_of(node: Hashable, may_be_new: bool) -> int:
        if not isinstance(node, Hashable):
            raise InputError(f"the vertex {quoted(node)} is not hashable")
        if node not in indices:
            if not may_be_new:
                raise InputError(f"unknown vertex {quoted(node)}")
            name = str(node)
            # 1 and "1" are two nodes, and need two names.
            if name in builder.indices:
                name = f"{name} ({type(node).__name__} {len(indices) + 1})"
            while name in builder.indices:
                name += "'"
            indices[node] = builder.vertex(name)
        return indices[node]

    for node in () if vertices is None else vertices:
        index_of(node, may_be_new=True)
    for node, given in of_vertices.items() if of_vertices else ():
        with located(f"vertex {quoted(node)}"):
            edges.describe_vertex(indices[node], given)
    for number, (tail, head, attributes) in enumerate(arcs, 1):
        try:
            ends = index_of(tail, vertices is None), index_of(head, vertices is None)
            edges.add(*ends, {str(name): value for name, value in attributes.items()}, directed)
        except InputError as error:
            raise InputError(f"arc {number}, {quoted(tail)} to {quoted(head)}: {error}") from None
    return attrs.evolve(edges.finish(kind), nodes=tuple(indices))
