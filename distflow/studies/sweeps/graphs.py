"""A Python caller's graphs as the networks of a sweep."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import attrs

from distflow.formats.objects import network_from_objects
from distflow.formats.vertex_values import VERTEX_TABLES, with_vertex_values
from distflow.graph.network import Network, Origin
from distflow.running.settings import NETWORK_OPTIONS
from distflow.running.sources import read_options
from distflow.studies.sweeps.identity import digest_of


def named(graphs: Sequence[Any], taken: Collection[str]) -> dict[str, Any]:
    """Each goes by its own name if that tells it from the rest, and otherwise by its place."""
    own = [_own_name(graph) for graph in graphs]
    found: dict[str, Any] = {}
    for place, (name, graph) in enumerate(zip(own, graphs, strict=True), 1):
        if not name or own.count(name) > 1:
            name = f"{name or 'graph'} {place}"
        while name in taken or name in found:
            name += "'"
        # It is read once for each value of a varied option.
        found[name] = list(graph) if isinstance(graph, Iterator) else graph
    return found


def _own_name(graph: Any) -> str:
    name = graph.origin.name if isinstance(graph, Network) else getattr(graph, "name", "")
    return name if isinstance(name, str) and name != Origin().name else ""


def takes(graph: Any, key: str) -> bool:
    if key in ("source", "sink", *VERTEX_TABLES):
        return True
    is_for_objects = key == "vertices" or getattr(NETWORK_OPTIONS.get(key), "for_objects", False)
    return is_for_objects and not isinstance(graph, Network)


def read(graph: Any, options: Mapping[str, Any]) -> Network:
    if not isinstance(graph, Network):
        graph = network_from_objects(graph, read_options(options), options.get("vertices"))
    terminals = options.get("source"), options.get("sink")
    if options.keys() & {"source", "sink", *VERTEX_TABLES}:
        graph = graph.with_origin(arguments=None).with_terminals(*terminals)
    graph = with_vertex_values(graph, *map(options.get, VERTEX_TABLES))
    # A table names its vertices, and the caller's own objects may not survive a journey.
    network: Network = attrs.evolve(graph, nodes=None)
    return network


def sha256(networks: Sequence[Network]) -> str:
    """Of all that a run sees: the vertices and arcs in order, and whatever they carry."""
    bare = (attrs.evolve(each, names=tuple(each.names), origin=Origin()) for each in networks)
    return digest_of(tuple(attrs.astuple(each, recurse=False) for each in bare))
