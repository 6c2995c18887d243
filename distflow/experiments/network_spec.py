"""Where a network comes from: the `[network]` table, or the flags that stand for it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distflow.errors import InputError, located
from distflow.experiments.tables import Schema, check_table, vertex_name
from distflow.network.arcs import network_from_arcs
from distflow.network.families import generate
from distflow.network.model import Network
from distflow.network.readers.dimacs import read_dimacs
from distflow.network.readers.text import Text, read_text

_TERMINALS: Schema = {"source": (str, int), "sink": (str, int)}
_KEYS_BY_ORIGIN: dict[str, Schema] = {
    "arcs": {"arcs": (list,), "vertices": (list,), "directed": (bool,)},
    "file": {"file": (str,)},
    "family": {"family": (str,), "n": (int,), "seed": (int,), "degree": (int,)},
}
SCHEMA: Schema = {
    **{key: kinds for keys in _KEYS_BY_ORIGIN.values() for key, kinds in keys.items()},
    **_TERMINALS,
}


def build_network(table: Mapping[str, Any], folder: Path, text: Text | None = None) -> Network:
    """Build what `table` describes. `text` is its file's content, if that is already read."""
    check_table(table, SCHEMA)
    origins = [origin for origin in _KEYS_BY_ORIGIN if origin in table]
    if len(origins) != 1:
        raise InputError(f"give exactly one of {', '.join(_KEYS_BY_ORIGIN)}")
    for key in table:
        if key not in _TERMINALS and key not in _KEYS_BY_ORIGIN[origins[0]]:
            raise InputError(f"{key} does not apply to a network given by {origins[0]}")
    if "arcs" in table:
        network = network_from_arcs(
            table["arcs"], vertex_name, table.get("directed", True), table.get("vertices")
        )
    elif "family" in table:
        if "n" not in table:
            raise InputError("a family needs a size; give n")
        network = generate(table["family"], table["n"], table.get("seed", 0), table.get("degree"))
    elif text is not None:
        network = _read(text, table)
    else:
        path = locate_file(table["file"], folder)
        with located(str(path)):
            network = _read(read_text(path), table)
    return network.with_terminals(**{key: str(table[key]) for key in _TERMINALS if key in table})


def locate_file(name: str, folder: Path) -> Path:
    """A path in a scenario, which may have been written on Windows."""
    path = folder / name
    return folder / name.replace("\\", "/") if "\\" in name and not path.exists() else path


def _read(text: Text, table: Mapping[str, Any]) -> Network:
    network = read_dimacs(text)
    return network.with_origin(notes=text.notes + network.origin.notes)
