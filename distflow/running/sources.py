"""Where a network comes from: the `[network]` table, or the flags that stand for it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from distflow.formats.objects import network_from_arcs
from distflow.formats.read_options import READ_OPTIONS, UNNAMED_WEIGHT, ReadOptions
from distflow.formats.reading import read_network
from distflow.formats.text import Text, read_text
from distflow.formats.vertex_values import VERTEX_TABLES, with_vertex_values
from distflow.graph.families import generate
from distflow.graph.network import Network
from distflow.graph.survey import shuffled
from distflow.running.settings import NETWORK_OPTIONS, ORIGINS
from distflow.running.spec import network_arguments
from distflow.running.tables import Schema, check_table, vertex_name
from distflow.support.errors import InputError, located, unknown
from distflow.support.options import of_kind

SCHEMA: Schema = {
    "arcs": (list,),
    "vertices": (list,),
    "order": (list,),
    "file": (str,),
    **{key: (option.kind, *option.also) for key, option in NETWORK_OPTIONS.items()},
}
_ORIGINS_OF = {
    "arcs": ("arcs",),
    "vertices": ("arcs",),
    "order": ("arcs",),
    "file": ("file",),
    **{key: option.origins for key, option in NETWORK_OPTIONS.items()},
}


def overridden(table: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """`table` with `options` on top. Either of two opposite keys replaces both."""
    replaced = [NETWORK_OPTIONS[key] for key in options if key in NETWORK_OPTIONS]
    dropped = {key for each in replaced if each.opposite for key in (each.key, each.opposite)}
    return {key: value for key, value in table.items() if key not in dropped} | dict(options)


def build_network(table: Mapping[str, Any], folder: Path, text: Text | None = None) -> Network:
    """Build what `table` describes. `text` is its file's content, if that is already read."""
    check_table(table, SCHEMA)
    origins = [origin for origin in ORIGINS if origin in table]
    if len(origins) != 1:
        raise InputError(f"give exactly one of {', '.join(ORIGINS)}")
    for key in table:
        if origins[0] not in _ORIGINS_OF[key]:
            raise InputError(f"{key} does not apply to a network given by {origins[0]}")
    options = read_options(table)
    if "arcs" in table:
        network = network_from_arcs(table["arcs"], vertex_name, options, table.get("vertices"))
        network = _in_own_order(network, table["order"]) if "order" in table else network
    elif "family" in table:
        if "n" not in table:
            raise InputError("a family needs a size; give n")
        network = generate(table["family"], table["n"], table.get("seed", 0), table.get("degree"))
        network = _with_local_options(network, table)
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
    """Mark the network as a shuffle of one whose vertices came in this order."""
    places = {vertex_name(name): place for place, name in enumerate(order)}
    if len(places) != len(order) or places.keys() != {*network.names}:
        raise InputError("order must list every vertex once")
    return attrs.evolve(network, places=[places[name] for name in network.names])


def _with_local_options(family: Network, table: Mapping[str, Any]) -> Network:
    """A family's weights are its capacities. Its replay command must carry the vertices' values."""
    given = {key: table[key] for key in ("weight", *VERTEX_TABLES) if key in table}
    if str(given.get("weight", "capacity")) not in UNNAMED_WEIGHT:
        raise unknown("weight attribute", str(given["weight"]), ["capacity"])
    return family.with_origin(
        weight_attribute="capacity" if "weight" in given else None,
        arguments=(*(family.origin.arguments or ()), *network_arguments(None, given)),
    )


def read_options(table: Mapping[str, Any]) -> ReadOptions:
    given = {
        key: option.checked(table[key]) for key, option in READ_OPTIONS.items() if key in table
    }
    for key, option in READ_OPTIONS.items():
        if option.opposite and option.opposite in table:
            reverse = of_kind(option.opposite, table[option.opposite], bool)
            if given.setdefault(key, not reverse) == reverse:
                raise InputError(f"{key} and {option.opposite} contradict each other")
    return ReadOptions(**given)


def locate_file(name: str, folder: Path) -> Path:
    """A path in a scenario, which may have been written on Windows."""
    path = folder / name
    return folder / name.replace("\\", "/") if "\\" in name and not path.exists() else path
