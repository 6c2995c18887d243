"""All that exists only so that the folders of earlier releases still open.

Format 1 of a sweep's folder hashed only a protocol's own text, and gave a journal's lines no id or
checksum. Folders of any format may predate some of today's options.
"""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs

from distflow.graph.network import Network
from distflow.running.result import METRICS
from distflow.running.settings import Settings
from distflow.running.verdict import AT_LIMIT, BLOCKED, ERROR, FAILED_CHECK, OK, UNPROVED
from distflow.studies.journal import Record, parse_json
from distflow.studies.rows import SWEPT, SweepRun, fingerprint
from distflow.studies.sweeps.axes import identity_of
from distflow.studies.view import Column
from distflow.support.errors import InputError, quoted
from distflow.usercode.identity import digest_of

# The fields that a `Network` and its `Origin` had when folders first stored a graph's hash.
_HASHED_FIELDS = """names tails heads capacities undirected source sink labels zones origin nodes
    weights inputs uids places coordinates"""
_HASHED_ORIGIN = {
    "name": "network",
    **dict.fromkeys(["format", "capacity_attribute", "weight_attribute", "input_attribute"]),
    "attributes": (),
    "numeric_attributes": (),
    "defaulted_capacities": 0,
    "first_missing": None,
    "notes": (),
    "warnings": (),
    "terminal_note": None,
    "arguments": None,
}

# The cells that format 1 wrote, and what each could hold.
_OF_EVERY_ROW = """run network family wanted_n network_seed degree pair shuffle protocol params mode
    synchronizer gamma_k delay link_order engine max_rounds max_message_bits invariants seed version
    status problem"""
_OF_A_RUN_THAT_ENDED = """instance source sink n links height defaulted_capacities value exact_value
    rounds time messages payload overhead pulses bits largest_message_bits
    busiest_link_messages most_words clusters cluster_height preferred_links drift operations steps
    processors work most_steps_a_pulse"""
_TEXTS = {"version", "engine", "status", "problem", "instance", "source", "sink", "exact_value"}
_WHOLE = {"run", "n", "links", "height", "defaulted_capacities", "checks"}
_NEVER_EMPTY = {"run", "version", "engine", "status", "instance", "n", "links", "height"}
_COUNTS = _WHOLE | {metric.name for metric in METRICS}


class Origin:
    """Takes the place of a network's origin in a hash, which covers this class's name too."""

    def __getstate__(self) -> object:
        """Return the fixed fields that stored hashes were made from, whatever the network."""
        return dict(_HASHED_ORIGIN)


def hash_of_graphs(networks: Iterable[Network]) -> str:
    """Hash networks as stored folders did, whatever fields a `Network` has gained since."""

    def as_hashed(network: Network) -> tuple[object, ...]:
        fields = attrs.asdict(network, recurse=False)
        fields |= {"names": tuple(network.names), "origin": Origin()}
        return tuple(fields[name] for name in _HASHED_FIELDS.split())

    return digest_of(tuple(map(as_hashed, networks)))


def with_later_options(stored: Mapping[str, Any], variants: Sequence[Settings]) -> dict[str, Any]:
    """Return a manifest's parameters, with the default of each option that was added after them."""
    completed = stored.get("variants")
    # Variants that do not line up with these are another sweep's, which the caller will say.
    with suppress(TypeError, ValueError):
        completed = [
            identity_of(attrs.evolve(now, **{k: SWEPT[k].default for k in SWEPT if k not in then}))
            | then
            for now, then in zip(variants, stored.get("variants", ()), strict=True)
        ]
    return {"vary": [], **stored, "variants": completed}


def from_format_1(
    stored: dict[str, Any], wanted: dict[str, Any], variants: Sequence[Settings]
) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """Return a manifest in today's format, and by protocol what its stored hash left out.

    A protocol whose own text is unchanged takes its hash from `wanted`, which is today's manifest.
    """
    if stored["format"] != 1:
        return stored, {}
    inputs, gaps = dict(stored["inputs"]), {}
    for protocol in (each.protocol for each in variants if not each.protocol.is_built_in):
        if inputs[name := protocol.name] is None:
            raise InputError(
                f"the version that began this sweep kept no hash of {name}, so its runs may be of "
                "other code; choose a new folder"
            )
        if inputs[name] == protocol.sha256 != wanted["inputs"][name]:
            inputs[name] = wanted["inputs"][name]
            gaps[name] = ["the version that began this sweep hashed only its own text"]
    return wanted | {"first_format": 1, "version": stored.get("version"), "inputs": inputs}, gaps


def holds_released_claims(folder: Path) -> bool:
    """Say whether `claims` wrote into this folder at a time when it kept no journal there."""
    table = folder / "claims.jsonl"
    first = parse_json(table.read_bytes().partition(b"\n")[0]) if table.is_file() else None
    return isinstance(first, dict) and first.keys() >= {"format", "protocol", "claim", "verdict"}


def check_format_1_row(row: Record, run_of: Callable[[Record], SweepRun]) -> None:
    """Raise InputError if a row without a checksum is damaged, or was made on another network."""
    of_its_end = "" if row.get("status") == ERROR else _OF_A_RUN_THAT_ENDED
    if missing := [c for c in f"{_OF_EVERY_ROW} {of_its_end}".split() if c not in row]:
        raise InputError(f"damaged: it has no {missing[0]}")
    run = run_of(row)
    for column in row.keys() - (run.parameters().keys() - _TEXTS):
        if not _can_be(column, row[column]):
            raise InputError(f"damaged: its {column} cannot be {quoted(row[column])}")
    if row["status"] != ERROR and row["instance"] != fingerprint(run.spec().network):
        raise InputError(f"not run {run.number} of this sweep: it ran on another network")


def _can_be(column: str, cell: Any) -> bool:
    """Say whether format 1 could have written this cell in this column of results."""
    if cell is None:
        return column not in _NEVER_EMPTY
    if column == "status":
        return cell in (OK, UNPROVED, FAILED_CHECK, AT_LIMIT, BLOCKED, ERROR)
    if column in _TEXTS:
        return isinstance(cell, str)
    is_number = type(cell) in ((int,) if column in _WHOLE else (int, float))
    if column in _COUNTS or column.endswith(("_messages", "_bound")):
        return is_number and 0 <= cell <= sys.float_info.max
    return is_number or not (column == "value" or Column.read(column).stage)
