"""A run that a search found, as a scenario that replays it."""

import math
import os
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
import tomli_w

from distflow.formats.vertex_values import as_pairs
from distflow.graph.network import Network
from distflow.reports.text import printable
from distflow.running.scenario import SCENARIO_FORMAT, WITHOUT_CODE
from distflow.running.settings import Settings
from distflow.studies.explore import DIFFERS, Failure
from distflow.studies.shrinking import Sketch
from distflow.support.amounts import Amount, format_amount
from distflow.support.files import writing

# tomli-w gives every item a line, which hides an arc's shape.
_INNER_LIST = re.compile(r"\[\n( {8}.*?),\n {4}\]", re.DOTALL)


def write_failure(failure: Failure, path: Path) -> str:
    """Write the scenario, and return the command that replays it."""
    title, settings = f"A failure: {failure.kind}", failure.settings
    flags = write_scenario(path, failure.network, settings, title, failure.message)
    if failure.kind == DIFFERS:
        flags[:0] = ["--synchronizer", str(settings.synchronizer), "--seeds", "1"]
    command = "compare" if failure.kind == DIFFERS else "run"
    return shlex.join(["distflow", command, str(path), *flags])


def write_scenario(
    path: Path,
    network: Network,
    settings: Settings,
    title: str,
    comment: str,
    expected: Mapping[str, Any] | None = None,
) -> list[str]:
    """Return the flags that running it needs."""
    run = attrs.asdict(settings, recurse=False) | {
        "protocol": settings.protocol.name,
        "engine": "trio",
    }
    flags = []
    for key in WITHOUT_CODE:
        choice = getattr(settings, key)
        if file := getattr(choice, "path", None):
            run[key] = f"{_relative(file, path)}:{str(choice).rpartition(':')[2]}"
            flags = ["--allow-code"]
    tables = {
        "network": _without_none(_network_table(Sketch.of(network))),
        "run": _without_none(run),
        "expect": expected,
    }
    document = _without_none({"format": SCENARIO_FORMAT, "title": title, **tables})
    with writing(path) as stream:
        stream.writelines(f"# {printable(line)}\n" for line in comment.split("\n"))
        stream.write(_INNER_LIST.sub(_on_one_line, tomli_w.dumps(document)))
    return flags


def _relative(file: str, scenario: Path) -> str:
    file = os.path.abspath(file)
    # On Windows there is no relative path to another drive.
    with suppress(ValueError):
        file = os.path.relpath(file, scenario.absolute().parent)
    return Path(file).as_posix()


def _network_table(sketch: Sketch) -> dict[str, Any]:
    has_weights = any(weight is not None for *_, weight in sketch.arcs)
    is_plain = all(map(_fits_toml, sketch.inputs.values()))
    return {
        "vertices": sketch.vertices,
        "order": sorted(sketch.places, key=sketch.places.__getitem__) or None,
        "arcs": [[tail, head, *_attributes(*amounts)] for tail, head, *amounts in sketch.arcs],
        "weight": "weight" if has_weights else None,
        "directed": sketch.directed,
        "source": sketch.source,
        "sink": sketch.sink,
        "inputs": sketch.inputs if is_plain else as_pairs(sketch.inputs),
        "uids": sketch.uids,
    }


def _attributes(capacity: Amount | None, weight: Amount | None) -> list[object]:
    if weight is None:
        return [] if capacity is None else [_amount(capacity)]
    if capacity is None:
        return [_amount(weight)]
    return [{"capacity": _amount(capacity), "weight": _amount(weight)}]


def _fits_toml(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_fits_toml, value))
    return isinstance(value, int | float | str)


def _on_one_line(match: re.Match[str]) -> str:
    items = (line.strip() for line in match[1].split(",\n"))
    return f"[{', '.join(items)}]"


def _amount(capacity: Amount) -> object:
    return (
        capacity if isinstance(capacity, int) or capacity == math.inf else format_amount(capacity)
    )


def _without_none(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value not in (None, {}, ())}
