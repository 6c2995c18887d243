"""Builds a network from a `[network]` table or a Python object, and writes one back as a table."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import attrs

from distflow.formats.objects import network_from_arcs, network_from_objects
from distflow.formats.read_options import READ_OPTIONS, UNNAMED_WEIGHT, NetworkOption, ReadOptions
from distflow.formats.reading import read_network
from distflow.formats.text import Text, read_text
from distflow.formats.vertex_values import (
    VERTEX_TABLES,
    as_pairs,
    with_drawn_inputs,
    with_vertex_values,
)
from distflow.graph.families import generate
from distflow.graph.network import Network, NetworkBuilder, Origin, Recipe
from distflow.graph.survey import shuffled
from distflow.running.settings import NETWORK_OPTIONS, ORIGINS
from distflow.running.tables import Schema, check_table, vertex_name
from distflow.support.amounts import Amount, format_amount
from distflow.support.errors import InputError, located, quoted, unknown, whole_number
from distflow.support.options import of_kind
from distflow.usercode.loading import OwnCode

_OF_ARCS = NetworkOption(list, None, "", origins=("arcs",))
#: Every key of `[network]`. The first four have no flag.
_KEYS = {"arcs": _OF_ARCS, "vertices": attrs.evolve(_OF_ARCS, for_objects=True), "order": _OF_ARCS}
_KEYS |= {"file": NetworkOption(str, None, ""), **NETWORK_OPTIONS}
SCHEMA: Schema = {key: (option.kind, *option.also) for key, option in _KEYS.items()}


def applies_to(origin: str, key: str, family: object = None) -> bool:
    """Say whether a `[network]` key can be used with the origin "arcs", "file" or "family"."""
    applies = origin in _KEYS[key].origins
    if isinstance(family, OwnCode) and origin == "family":
        return key != "degree" and (applies or applies_to_object(None, key))
    return applies


def build_network(
    table: Mapping[str, Any], folder: Path = Path(), text: Text | None = None
) -> Network:
    """Build the network that a `[network]` table describes.

    A file is relative to `folder`, and `text` is its content if that has been read already.
    """
    check_table(table, SCHEMA)
    origins = [origin for origin in ORIGINS if origin in table]
    if len(origins) != 1:
        raise InputError(f"give exactly one of {', '.join(ORIGINS)}")
    for key in table:
        if not applies_to(origins[0], key, table.get("family")):
            raise InputError(f"{key} does not apply to a network given by {origins[0]}")
    options = read_options(table)
    if "arcs" in table:
        network = network_from_arcs(table["arcs"], vertex_name, options, table.get("vertices"))
        network = _in_own_order(network, table["order"]) if "order" in table else network
    elif "family" in table:
        if "n" not in table:
            raise InputError("a family needs a size; give n")
        network = _own_member(table) if isinstance(table["family"], OwnCode) else _member(table)
        if "draw_inputs" in table:
            draw = as_in_a_scenario(table)["draw_inputs"]
            network = with_drawn_inputs(network, draw, table.get("seed", 0))
        recipe = Recipe(None, {"family": table["family"], "n": table["n"], "seed": 0, **table})
        network = network.with_origin(recipe=recipe)
    elif text is not None:
        network = read_network(text, table["file"], options)
    else:
        path = locate_file(table["file"], folder)
        with located(str(path)):
            network = read_network(read_text(path), path.name, options)
    network = network.with_terminals(table.get("source"), table.get("sink"))
    network = with_vertex_values(network, table.get("inputs"), table.get("uids"))
    return shuffled(network, table["shuffle"]) if "shuffle" in table else network


def _in_own_order(network: Network, order: list[object]) -> Network:
    """Record the order that a shuffled network's vertices had before they were shuffled."""
    places = {vertex_name(name): place for place, name in enumerate(order)}
    if len(places) != len(order) or places.keys() != {*network.names}:
        raise InputError("order must list every vertex once")
    return attrs.evolve(network, places=[places[name] for name in network.names])


def _member(table: Mapping[str, Any]) -> Network:
    """Generate a member of a built-in family. Its capacities also serve as its weights."""
    network = generate(table["family"], table["n"], table.get("seed", 0), table.get("degree"))
    if str(table.get("weight", "capacity")) not in UNNAMED_WEIGHT:
        raise unknown("weight attribute", str(table["weight"]), ["capacity"])
    return network.with_origin(weight_attribute="capacity" if "weight" in table else None)


def _own_member(table: Mapping[str, Any]) -> Network:
    """Call a user's family function, and read the graph, arcs or file that it returns."""
    family, n = table["family"], whole_number("n", table["n"], 2)
    seed = whole_number("the network's seed", table.get("seed", 0), 0)
    options = {k: table[k] for k in table if k in READ_OPTIONS or not applies_to("family", k)}
    with located(name := f"{family} (n = {n}, seed {seed})"):
        try:
            made = family.load()(n, seed)
            # A generator runs the user's code only now.
            made = list(made) if isinstance(made, Iterator) else made
        except (Exception, SystemExit) as error:
            raise InputError(f"{type(error).__name__}: {error}") from error
        if isinstance(made, str | os.PathLike):
            network = build_network({"file": os.fspath(made), **options})
        elif isinstance(made, Network | Iterable):
            network = network_of_object(made, options)
        else:
            raise InputError(f"a family must return a network, not {quoted(made)}")
    # Its vertices go by their names, which a flag, a table and another process all understand.
    return attrs.evolve(network, nodes=None).with_origin(name=name)


def as_in_a_scenario(options: Mapping[str, Any]) -> dict[str, Any]:
    """Convert Python keywords to the types that a scenario's `[network]` table allows.

    In Python a vertex may be any object, and an amount any kind of number.
    """
    free = ("source", "sink", "default_capacity")
    if isinstance(values := options.get("draw_inputs"), list | tuple | range):
        # As one word, it is also a flag's value in a replay command.
        options = {**options, "draw_inputs": NETWORK_OPTIONS["draw_inputs"].checked(values)}
    return {
        key: str(value) if key in free and type(value) not in (*SCHEMA[key], bool) else value
        for key, value in options.items()
    }


def applies_to_object(given: object, key: str) -> bool:
    """Say whether a `[network]` key can be given with this graph, matrix, list or `Network`."""
    if key in ("source", "sink", *VERTEX_TABLES):
        return True
    return key in _KEYS and _KEYS[key].for_objects and not isinstance(given, Network)


def network_of_object(given: Any, options: Mapping[str, Any]) -> Network:
    """Build a network from a graph, a matrix, a list of arcs or a `Network`, with options."""
    for key in sorted(options):
        if not applies_to_object(given, key):
            raise InputError(f"{key} does not apply to a {type(given).__name__}")
    if not isinstance(given, Network):
        given = network_from_objects(given, read_options(options), options.get("vertices"))
    network = with_vertex_values(given, *map(options.get, VERTEX_TABLES))
    network = network.with_terminals(options.get("source"), options.get("sink"))
    return network.with_origin(recipe=None) if options else network


def read_options(table: Mapping[str, Any]) -> ReadOptions:
    """Return the options in a `[network]` table that tell a reader how to read its input."""
    given = {
        key: option.checked(table[key]) for key, option in READ_OPTIONS.items() if key in table
    }
    if "undirected" in table:
        undirected = of_kind("undirected", table["undirected"], bool)
        if given.setdefault("directed", not undirected) == undirected:
            raise InputError("directed and undirected contradict each other")
    return ReadOptions(**given)


def locate_file(name: str, folder: Path) -> Path:
    """Resolve a path in a scenario, which has backslashes if it was written on Windows."""
    path = folder / name
    return folder / name.replace("\\", "/") if "\\" in name and not path.exists() else path


#: Tail, head, capacity and weight. The weight is None where the capacity serves as one.
Arc: TypeAlias = tuple[str, str, Amount | None, Amount | None]


@attrs.frozen
class EdgeList:
    """A network as named vertices and arcs, which is easy to edit and to write in a scenario."""

    vertices: tuple[str, ...]
    arcs: tuple[Arc, ...]
    directed: bool
    source: str | None
    sink: str | None
    #: These three map a vertex's name to a value. They may include vertices that were removed.
    inputs: dict[str, Any] = attrs.field(factory=dict, eq=False)
    uids: dict[str, int] = attrs.field(factory=dict, eq=False)
    places: dict[str, int] = attrs.field(factory=dict, eq=False)

    @classmethod
    def of(cls, network: Network) -> "EdgeList":
        """List a network's arcs, except those of closed zones. Mixed directions become directed."""
        names, closed = network.names, network.closed_zones
        directed, arcs = not all(network.undirected), []
        weights: Sequence[Amount | None] = network.weights or [None] * len(network.tails)
        columns = network.tails, network.heads, network.capacities, weights, network.undirected
        for tail, head, capacity, weight, undirected in zip(*columns, strict=True):
            if tail not in closed and head not in closed:
                arcs.append((names[tail], names[head], capacity, weight))
                if directed and undirected:
                    arcs.append((names[head], names[tail], capacity, weight))
        used = sorted({0, *network.tails, *network.heads, network.source or 0, network.sink or 0})
        source, sink = (None if at is None else names[at] for at in (network.source, network.sink))
        tables = network.inputs, network.uids, dict(enumerate(network.places or ()))
        by_name = ({names[at]: table[at] for at in used if at in table} for table in tables)
        return cls(tuple(names[at] for at in used), tuple(arcs), directed, source, sink, *by_name)

    def network(self) -> Network:
        """Build the `Network` that has these vertices and arcs."""
        builder = NetworkBuilder()
        for name in self.vertices:
            builder.declare(name)
        for tail, head, capacity, weight in self.arcs:
            builder.add(builder.declared(tail), builder.declared(head), capacity, not self.directed)
            builder.weights += [] if weight is None else [weight]
        inputs, uids, places = (
            {at: table[name] for at, name in enumerate(self.vertices) if name in table}
            for table in (self.inputs, self.uids, self.places)
        )
        network = builder.build(Origin("the shrunk network")).with_terminals(self.source, self.sink)
        return attrs.evolve(network, inputs=inputs, uids=uids, places=[*places.values()] or None)

    def table(self) -> dict[str, Any]:
        """Return the `[network]` table that describes this network."""
        has_weights = any(weight is not None for *_, weight in self.arcs)
        is_plain = all(map(_fits_toml, self.inputs.values()))
        return {
            "vertices": self.vertices,
            "order": sorted(self.places, key=self.places.__getitem__) or None,
            "arcs": [[tail, head, *_attributes(*amounts)] for tail, head, *amounts in self.arcs],
            "weight": "weight" if has_weights else None,
            "directed": self.directed,
            "source": self.source,
            "sink": self.sink,
            "inputs": self.inputs if is_plain else as_pairs(self.inputs),
            "uids": self.uids,
        }

    def with_arcs(self, arcs: list[Arc]) -> "EdgeList":
        """Return the network with these arcs, and without the vertices that they leave unused."""
        used = {self.source or self.sink or self.vertices[0], self.sink}
        used.update(end for arc in arcs for end in arc[:2])
        return attrs.evolve(
            self, vertices=tuple(v for v in self.vertices if v in used), arcs=tuple(arcs)
        )


def _attributes(capacity: Amount | None, weight: Amount | None) -> list[object]:
    """Return what follows an arc's two ends in a scenario: nothing, one amount, or a table."""
    if weight is None:
        return [] if capacity is None else [_amount(capacity)]
    if capacity is None:
        return [_amount(weight)]
    return [{"capacity": _amount(capacity), "weight": _amount(weight)}]


def _fits_toml(value: object) -> bool:
    """Say whether TOML can hold a value as it is: a number, a string or a tuple of those."""
    if isinstance(value, tuple):
        return all(map(_fits_toml, value))
    return isinstance(value, int | float | str)


def _amount(capacity: Amount) -> object:
    """Return an amount as TOML can hold it exactly, which for a fraction is as text."""
    return (
        capacity if isinstance(capacity, int) or capacity == math.inf else format_amount(capacity)
    )
