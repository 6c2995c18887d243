"""The networks of a sweep, which are members of families, files or Python graphs."""

import hashlib
import math
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import attrs

from distflow.formats.text import Text, read_text
from distflow.graph.families import true_size
from distflow.graph.network import Network, Origin, Recipe
from distflow.running.layers import overridden
from distflow.running.scenario import PREFIX, is_scenario, resolve
from distflow.running.settings import NETWORK_OPTIONS, ORIGINS
from distflow.running.sources import (
    SCHEMA,
    applies_to,
    applies_to_object,
    as_in_a_scenario,
    build_network,
    locate_file,
    network_of_object,
)
from distflow.running.tables import check_table
from distflow.studies.limits import SWEEP_RUNS, at_most
from distflow.studies.sweeps.axes import NETWORK, Axis, Request, as_cell, listed
from distflow.studies.sweeps.migrations import hash_of_graphs
from distflow.support.errors import InputError, located, quoted, whole_number
from distflow.usercode.loading import OwnCode

Table = Mapping[str, Any]


@attrs.frozen
class SweepNetwork:
    """One network of a sweep, with one value of each varied network option."""

    name: str
    #: The network, or a family's `[network]` table, which has a seed only if the user gave one.
    source: Network | Table
    #: By column, the value of each varied network option, or None if it does not apply.
    varied: Table
    #: The hash of the file or graph that it was read from. A family's member has none.
    sha256: str | None = None


@attrs.frozen
class _Source:
    """A family at one size, a file or a graph, from which networks are built."""

    name: str
    takes: Callable[[str], bool]
    build: Callable[[Table], Network | Table]
    sha256: str | None = None


def networks_of(
    request: Request, path: Path, graphs: Sequence[Any], texts: Mapping[str, Text]
) -> tuple[list[SweepNetwork], dict[str, Any]]:
    """Return a sweep's networks, and the entries that describe them in its manifest.

    `path` is the scenario's path, and `texts` holds the files that have been read already.
    """
    sweep, table = request.sweep, request.network
    axes = [axis for axis in request.axes if axis.scope == NETWORK]
    with located("[network]"):
        check_table(as_in_a_scenario(table), SCHEMA)
    _check_values(axes)
    if sweep.get("pairs") and {*request.overrides, *(a.key for a in axes)} & {"source", "sink"}:
        raise InputError("pairs chooses both terminals, so it cannot go with source or sink")
    files = [*map(_path, listed(sweep.get("files", ())))]
    families, sizes = _families_and_sizes(sweep, table, has_files=bool(files or graphs))
    if not (files or families or graphs) and "file" in table:
        files = [table["file"]]
    sources = [_member(family, n) for family, n in product(families, sizes)]
    sources += [_file(name, path.parent, texts) for name in dict.fromkeys(files)]
    sources += _graphs(graphs, taken=[*families, *files])
    sources = sources or [_inline(table, path, request.overrides)]
    fixed = {key: value for key, value in table.items() if key not in (*ORIGINS, "n")}
    for key in (*fixed, *(axis.key for axis in axes)):
        if key == "shuffle":
            raise InputError("a sweep takes shuffles, a count, and not shuffle")
        if not any(source.takes(key) for source in sources):
            raise InputError(f"the network option {key} applies to none of this sweep's networks")
    at_most(SWEEP_RUNS, "runs in a sweep", len(sources) * math.prod(len(a.values) for a in axes))
    networks = [each for source in sources for each in _networks_from(source, fixed, axes)]
    options = {key: str(value) for key, value in fixed.items()}
    return networks, {"family": families, "n": sizes, "network": options}


def _networks_from(source: _Source, fixed: Table, axes: Sequence[Axis]) -> list[SweepNetwork]:
    """Build a source's network once for each combination of the varied options that it takes."""
    own, made = [axis for axis in axes if source.takes(axis.key)], {}
    for values in product(*(axis.values for axis in own)):
        chosen = dict(zip(own, values, strict=True))
        cells = {a.column: _cell(a, chosen[a]) if a in chosen else None for a in axes}
        if repr(cells) not in made:
            table = overridden(fixed, {axis.key: value for axis, value in chosen.items()})
            options = {k: v for k, v in table.items() if v is not None and source.takes(k)}
            with located(source.name):
                made[repr(cells)] = source.build(options), cells
    read = [built for built, _ in made.values() if isinstance(built, Network)]
    sha256 = (source.sha256 or hash_of_graphs(read)) if read else None
    return [SweepNetwork(source.name, built, cells, sha256) for built, cells in made.values()]


def _cell(axis: Axis, value: Any) -> Any:
    """Return a varied network option's value as a cell of the table."""
    option = NETWORK_OPTIONS[axis.key]
    return as_cell(option.check(value) if option.check and value is not None else value)


def _check_values(axes: Sequence[Axis]) -> None:
    """Raise InputError if a varied network option has a value of the wrong type."""
    for axis in axes:
        for value in (value for value in axis.values if value is not None):
            check_table(written := as_in_a_scenario({axis.key: value}), SCHEMA)
            if not (option := NETWORK_OPTIONS[axis.key]).also:
                attrs.evolve(option, key=axis.name).checked(written[axis.key])


def _families_and_sizes(sweep: Table, table: Table, has_files: bool) -> tuple[list[str], list[int]]:
    """Return the distinct families and sizes, from `[sweep]` or else from `[network]`."""
    families = listed(sweep.get("family", () if has_files else table.get("family", ())))
    sizes = [whole_number("n", n, 2) for n in listed(sweep.get("n", table.get("n", ())))]
    if families and not sizes:
        raise InputError("a family needs sizes; give n")
    if "n" in sweep and not families:
        raise InputError("n applies only to families")
    names = (each if isinstance(each, OwnCode) else str(each) for each in families)
    return [*dict.fromkeys(names)], [*dict.fromkeys(sizes if families else ())]


def _member(family: str, n: int) -> _Source:
    """Return the source for a family at one size. Its network is built later, by a worker."""

    def takes(key: str) -> bool:
        return applies_to("family", key, family) and (key != "degree" or family == "random")

    def build(options: Table) -> Table:
        if not isinstance(family, OwnCode):
            true_size(family, n, options.get("degree"))
        return {"family": family, "n": n, **as_in_a_scenario(options)}

    return _Source(str(family), takes, build)


def _path(name: Any) -> str:
    """Return a file's name as text, or raise `InputError` if it is not a path."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"files must be paths, not {quoted(name)}")
    return os.fsdecode(name)


def _file(name: str, folder: Path, texts: Mapping[str, Text]) -> _Source:
    """Return the source for a network file, which is read here."""
    with located(name):
        path = resolve(name) if name.startswith(PREFIX) else locate_file(name, folder)
        text = texts.get(name) or read_text(path)
        if is_scenario(path, text):
            raise InputError("a sweep takes one scenario alone, or else network files")

    def build(options: Table) -> Network:
        network = build_network({"file": name, **as_in_a_scenario(options)}, folder, text)
        return network.with_origin(recipe=Recipe(str(path), options))

    return _Source(name, partial(applies_to, "file"), build, text.sha256)


def _inline(table: Table, path: Path, overrides: Table) -> _Source:
    """Return the source for the arcs that a scenario lists itself."""
    if "arcs" not in table:
        raise InputError("there is nothing to sweep; give a family and n, or network files")

    def build(options: Table) -> Network:
        origins = {key: table[key] for key in (*ORIGINS, "n") if key in table}
        with located("[network]"):
            network = build_network(origins | as_in_a_scenario(options), path.parent)
        changes = {k: v for k, v in options.items() if k in overrides or v != table.get(k)}
        return network.with_origin(recipe=Recipe(str(path), changes))

    digest = hashlib.sha256(repr(table["arcs"]).encode()).hexdigest()
    return _Source(path.stem, partial(applies_to, "arcs"), build, digest)


def _graphs(graphs: Sequence[Any], taken: Collection[str]) -> Iterator[_Source]:
    """Yield a source for each Python graph, under its own name if unique and otherwise a number."""

    def build(graph: Any, options: Table) -> Network:
        # The table needs only names, and the caller's vertex objects may not be picklable.
        return attrs.evolve(network_of_object(graph, options), nodes=None)

    own, taken = [*map(_own_name, graphs)], {*taken}
    for place, (name, graph) in enumerate(zip(own, graphs, strict=True), 1):
        if not name or own.count(name) > 1:
            name = f"{name or 'graph'} {place}"
        while name in taken:
            name += "'"
        taken.add(name)
        # It is read once for each value of a varied option.
        kept = list(graph) if isinstance(graph, Iterator) else graph
        yield _Source(name, partial(applies_to_object, kept), partial(build, kept))


def _own_name(graph: Any) -> str:
    """Return the name that a graph carries, or "" if it has none."""
    name = graph.origin.name if isinstance(graph, Network) else getattr(graph, "name", "")
    return name if isinstance(name, str) and name != Origin().name else ""
