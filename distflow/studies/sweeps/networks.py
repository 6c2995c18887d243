"""The networks of a sweep: members of families, files and graphs, under each varied option.

A Python caller's graphs as the networks of a sweep.
"""

import hashlib
import math
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import attrs

from distflow.formats.objects import network_from_objects
from distflow.formats.text import Text, read_text
from distflow.formats.vertex_values import VERTEX_TABLES, with_vertex_values
from distflow.graph.families import true_size
from distflow.graph.network import Network, Origin, Recipe
from distflow.running.scenario import PREFIX, is_scenario, resolve
from distflow.running.settings import NETWORK_OPTIONS, ORIGINS
from distflow.running.sources import SCHEMA, build_network, locate_file, overridden, read_options
from distflow.running.tables import check_table
from distflow.studies.limits import SWEEP_RUNS, at_most
from distflow.studies.sweeps.axes import NETWORK, Axis, Request, as_cell, listed
from distflow.support.errors import InputError, located, quoted, whole_number
from distflow.usercode.identity import digest_of

Table = Mapping[str, Any]


@attrs.frozen
class Subject:
    name: str
    #: A network that was read, or the `[network]` table of one to generate.
    origin: Network | Table
    #: By column, the value of each varied network option, or None if it does not apply.
    varied: Table


@attrs.frozen
class Subjects:
    all: tuple[Subject, ...]
    families: tuple[str, ...]
    sizes: tuple[int, ...]
    #: By name, the hash of what each network that is not generated was read from.
    hashes: Mapping[str, str]
    #: The `[network]` keys that are not varied.
    options: Table


@attrs.frozen
class _Source:
    name: str
    takes: Callable[[str], bool]
    build: Callable[[Table], Network | Table]
    sha256: str | None = None


def subjects_of(
    request: Request, path: Path, objects: Sequence[Any], texts: Mapping[str, Text]
) -> Subjects:
    """`path` is the scenario's, `objects` are a caller's graphs, and `texts` are files read."""
    sweep, network = request.sweep, request.network
    axes = [axis for axis in request.axes if axis.scope == NETWORK]
    with located("[network]"):
        check_table(_written(network), SCHEMA)
    _check_values(axes)
    if sweep.get("pairs") and {*request.overrides, *(a.key for a in axes)} & {"source", "sink"}:
        raise InputError("pairs chooses both terminals, so it cannot go with source or sink")
    files = [os.fspath(name) for name in _paths(sweep.get("files", ()))]
    families, sizes = _families_and_sizes(sweep, network, has_files=bool(files or objects))
    if not (files or families or objects) and "file" in network:
        files = [network["file"]]
    sources = [_member(family, n) for family, n in product(families, sizes)]
    sources += [_file(name, path.parent, texts) for name in dict.fromkeys(files)]
    for name, graph in _graph_named(objects, taken=[*families, *files]).items():
        sources.append(_Source(name, partial(_graph_takes, graph), partial(_graph_read, graph)))
    sources = sources or [_inline(network, path, request.overrides)]
    shared = {key: value for key, value in network.items() if key not in (*ORIGINS, "n")}
    _refuse_unused([*shared, *(axis.key for axis in axes)], sources)
    count = len(sources) * math.prod(len(axis.values) for axis in axes)
    at_most(SWEEP_RUNS, "runs in a sweep", count)
    subjects: list[Subject] = []
    hashes = {}
    for source in sources:
        subjects += (made := list(_varied(source, shared, axes)))
        if read := [each.origin for each in made if isinstance(each.origin, Network)]:
            hashes[source.name] = source.sha256 or _graph_sha256(read)
    return Subjects(tuple(subjects), families, sizes, hashes, shared)


def _varied(source: _Source, shared: Table, axes: Sequence[Axis]) -> Iterator[Subject]:
    own, seen = [axis for axis in axes if source.takes(axis.key)], set()
    for values in product(*(axis.values for axis in own)):
        chosen = dict(zip(own, values, strict=True))
        cells = {a.column: _network_cell(a, chosen[a]) if a in chosen else None for a in axes}
        if repr(cells) not in seen:
            seen.add(repr(cells))
            table = overridden(shared, {axis.key: value for axis, value in chosen.items()})
            heeded = {k: v for k, v in table.items() if v is not None and source.takes(k)}
            with located(source.name):
                yield Subject(source.name, source.build(heeded), cells)


def _network_cell(axis: Axis, value: Any) -> Any:
    option = NETWORK_OPTIONS[axis.key]
    return as_cell(option.check(value) if option.check and value is not None else value)


def _check_values(axes: Sequence[Axis]) -> None:
    for axis in axes:
        for value in (value for value in axis.values if value is not None):
            check_table(written := _written({axis.key: value}), SCHEMA)
            if not (option := NETWORK_OPTIONS[axis.key]).also:
                attrs.evolve(option, key=axis.name).checked(written[axis.key])


def _written(table: Table) -> dict[str, Any]:
    """As a scenario would say it. In Python a vertex is any object, and an amount any number."""
    free = ("source", "sink", "default_capacity")
    return {
        key: str(value) if key in free and type(value) not in (*SCHEMA[key], bool) else value
        for key, value in table.items()
    }


def _applies(origin: str, key: str) -> bool:
    return origin in (NETWORK_OPTIONS[key].origins if key in NETWORK_OPTIONS else ("arcs",))


def _member(family: str, n: int) -> _Source:
    def takes(key: str) -> bool:
        return _applies("family", key) and (key != "degree" or family == "random")

    def build(options: Table) -> Table:
        true_size(family, n, options.get("degree"))
        return {"family": family, "n": n, **_written(options)}

    return _Source(family, takes, build)


def _file(name: str, folder: Path, texts: Mapping[str, Text]) -> _Source:
    with located(name):
        path = resolve(name) if name.startswith(PREFIX) else locate_file(name, folder)
        text = texts.get(name) or read_text(path)
        if is_scenario(path, text):
            raise InputError("a sweep takes one scenario alone, or else network files")

    def build(options: Table) -> Network:
        network = build_network({"file": name, **_written(options)}, folder, text)
        return network.with_origin(recipe=Recipe(str(path), options))

    return _Source(name, partial(_applies, "file"), build, text.sha256)


def _inline(table: Table, path: Path, overrides: Table) -> _Source:
    if "arcs" not in table:
        raise InputError("there is nothing to sweep; give a family and n, or network files")

    def build(options: Table) -> Network:
        origins = {key: table[key] for key in (*ORIGINS, "n") if key in table}
        with located("[network]"):
            network = build_network(origins | _written(options), path.parent)
        changes = {k: v for k, v in options.items() if k in overrides or v != table.get(k)}
        return network.with_origin(recipe=Recipe(str(path), changes))

    digest = hashlib.sha256(repr(table["arcs"]).encode()).hexdigest()
    return _Source(path.stem, partial(_applies, "arcs"), build, digest)


def _families_and_sizes(
    sweep: Table, network: Table, has_files: bool
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    families = listed(sweep.get("family", () if has_files else network.get("family", ())))
    sizes = [whole_number("n", n, 2) for n in listed(sweep.get("n", network.get("n", ())))]
    if families and not sizes:
        raise InputError("a family needs sizes; give n")
    if "n" in sweep and not families:
        raise InputError("n applies only to families")
    return tuple(dict.fromkeys(map(str, families))), tuple(dict.fromkeys(sizes if families else ()))


def _refuse_unused(keys: Sequence[str], sources: Sequence[_Source]) -> None:
    for key in keys:
        if key == "shuffle":
            raise InputError("a sweep takes shuffles, a count, and not shuffle")
        if not any(source.takes(key) for source in sources):
            raise InputError(f"the network option {key} applies to none of this sweep's networks")


def _paths(value: Any) -> list[str | os.PathLike[str]]:
    for name in (names := listed(value)):
        if not isinstance(name, str | os.PathLike):
            raise InputError(f"files must be paths, not {quoted(name)}")
    return names


def _graph_named(graphs: Sequence[Any], taken: Collection[str]) -> dict[str, Any]:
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


def _graph_takes(graph: Any, key: str) -> bool:
    if key in ("source", "sink", *VERTEX_TABLES):
        return True
    is_for_objects = key == "vertices" or getattr(NETWORK_OPTIONS.get(key), "for_objects", False)
    return is_for_objects and not isinstance(graph, Network)


def _graph_read(graph: Any, options: Mapping[str, Any]) -> Network:
    if not isinstance(graph, Network):
        graph = network_from_objects(graph, read_options(options), options.get("vertices"))
    terminals = options.get("source"), options.get("sink")
    if options.keys() & {"source", "sink", *VERTEX_TABLES}:
        graph = graph.with_origin(recipe=None).with_terminals(*terminals)
    graph = with_vertex_values(graph, *map(options.get, VERTEX_TABLES))
    # A table names its vertices, and the caller's own objects may not survive a journey.
    network: Network = attrs.evolve(graph, nodes=None)
    return network


def _graph_sha256(networks: Sequence[Network]) -> str:
    """Of all that a run sees: the vertices and arcs in order, and whatever they carry."""
    bare = (attrs.evolve(each, names=tuple(each.names), origin=Origin()) for each in networks)
    return digest_of(tuple(attrs.astuple(each, recurse=False) for each in bare))
