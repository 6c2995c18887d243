"""Reads a scenario or a network, with the caller's options, into the spec of one run.

It also finds the scenarios that are shipped with distflow.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from distflow.formats.text import Text, read_text
from distflow.graph.network import Recipe
from distflow.running.catalogue import problem_of
from distflow.running.expectations import parse_expectations
from distflow.running.layers import Tables, overridden, with_code_loaded
from distflow.running.settings import NETWORK_OPTIONS, RUN_OPTIONS, Settings, checked_options
from distflow.running.sources import (
    as_in_a_scenario,
    build_network,
    locate_file,
    network_of_object,
)
from distflow.running.spec import SCENARIO_FORMAT, RunSpec
from distflow.running.tables import Schema, check_table, parse_toml
from distflow.support.errors import InputError, located, unknown
from distflow.support.files import naming
from distflow.usercode.loading import is_in_a_file, own_code

_SCHEMA: Schema = {
    "format": (int,),
    "title": (str,),
    "network": (dict,),
    "run": (dict,),
    "expect": (dict,),
    "sweep": (dict,),
    "claim": (list,),
}
#: Options that replace all the code that `[run]` can name, for reading the network alone.
WITHOUT_CODE = {
    "protocol": "goldberg",
    "synchronizer": "alpha",
    "delay": "uniform",
    "checks": "none",
    "byzantine": (),
    "liar": "none",
}
NETWORK_KEYWORDS = ("vertices", *(option.flag or key for key, option in NETWORK_OPTIONS.items()))
_KEYWORDS = (*NETWORK_KEYWORDS, *RUN_OPTIONS, "allow_code")
_LINK_FAULTS = ("loss", "duplicate", "down")
_ANSWERS = ("value", "sink_side")
_SCENARIO_TABLE = re.compile(
    r"^[ \t]*\[\[?[ \t]*(network|run|expect|sweep|claim)[ \t]*\]", re.MULTILINE
)


def read_spec(given: Any, options: Mapping[str, Any]) -> RunSpec:
    """Build the spec of a run from its input and from options, which override a scenario's.

    `given` is the path of a scenario or of a network file, a Python object, or None for a family.
    """
    for key in options:
        if key not in _KEYWORDS:
            raise unknown("option", key, _KEYWORDS)
    of_network = {k: v for k, v in options.items() if k in NETWORK_KEYWORDS and v is not None}
    table = Tables.of({}).under(of_network).network
    # Checked before the file is opened, so that a bad flag is not blamed on it.
    flagged = checked_options({key: options[key] for key in options if key in RUN_OPTIONS})
    settings = Settings(**flagged)
    if own := own_code(table.get("family")):
        table["family"] = own
    if isinstance(given, str | os.PathLike):
        allow_code = bool(options.get("allow_code"))
        spec = _from_file(os.fspath(given), as_in_a_scenario(table), flagged, allow_code)
    elif given is not None:
        spec = RunSpec(network_of_object(given, table), settings)
    elif "family" in table:
        spec = RunSpec(build_network({"seed": settings.seed, **as_in_a_scenario(table)}), settings)
    else:
        raise InputError("give a FILE, or --family and --n; `distflow examples` lists some")
    return attrs.evolve(spec, given=frozenset(flagged))


def _from_file(
    name: str, table: Mapping[str, Any], flagged: Mapping[str, Any], allow_code: bool
) -> RunSpec:
    """Read a scenario or a network file. `table` has the network options, `flagged` the others."""
    with located(name):
        path = resolve(name)
        text = read_text(path, table.get("encoding"))
        if is_scenario(path, text):
            return _from_tables(name, path, text, table, flagged, allow_code)
        network = build_network({"file": name, **table}, Path(), text)
    network = network.with_origin(name=name, recipe=Recipe(name, table))
    return RunSpec(network, Settings(**flagged), files=(path,))


def _from_tables(
    name: str,
    path: Path,
    text: Text,
    network_options: Mapping[str, Any],
    flagged: Mapping[str, Any],
    allow_code: bool,
) -> RunSpec:
    """Read a scenario, apply the caller's options, and keep the expectations that still apply."""
    tables = parse_scenario(text)
    if "network" not in tables:
        command = "claims" if "claim" in tables else "sweep" if "sweep" in tables else None
        hint = f"; use `distflow {command}` for this file" if command else ""
        raise InputError(f"there is no [network] table{hint}")
    own = Tables.of(tables)
    # The scenario's parameters belong to the scenario's protocol.
    if "protocol" in flagged and own.run.pop("protocol", "goldberg") != flagged["protocol"].name:
        own.run.pop("params", None)
    with located("[run]"):
        replaced = {k for k in flagged if k == "byzantine" or is_in_a_file(own.run.get(k))}
        kept = {key: value for key, value in own.run.items() if key not in replaced}
        written = Settings().updated(**with_code_loaded(kept, path.parent, allow_code))
    laid = own.under(flagged).run
    settings = attrs.evolve(written, **{key: laid[key] for key in flagged})
    settings, fault_notes = _in_the_flagged_mode(settings, flagged)
    with located("[expect]"):
        expected = parse_expectations(tables.get("expect", {}))
    table = overridden(tables["network"], network_options)
    if "family" in table:
        network_options = {**network_options, "seed": table.setdefault("seed", settings.seed)}
    with located("[network]"):
        table = with_code_loaded(table, path.parent, allow_code)
        network = build_network(table, path.parent)
    expected, notes = _still_expected(
        expected, tables, table, settings, _changes_to_counts(flagged, written)
    )
    return RunSpec(
        network.with_origin(name=name, recipe=Recipe(name, network_options, table)),
        settings,
        title=tables.get("title"),
        expected=expected,
        written_for=written,
        notes=(*fault_notes, *notes),
        files=(path, locate_file(table.get("file", path.name), path.parent)),
    )


def _in_the_flagged_mode(
    settings: Settings, flagged: Mapping[str, Any]
) -> tuple[Settings, list[str]]:
    """Drop a scenario's link layer if the caller chose a mode without one, with a note on that."""
    if flagged.get("mode", "async") == "async" or flagged.keys() & {*_LINK_FAULTS, "resend"}:
        return settings, []
    plain = settings.without_hidden_faults()
    note = f"{settings.mode} mode runs without the scenario's link layer and the faults it hides."
    return plain, [] if plain is settings else [note.capitalize()]


def _changes_to_counts(flagged: Mapping[str, Any], written: Settings) -> str | None:
    """Name the caller's options that can change a protocol's own counts, or return None."""
    if "params" in flagged:
        return "the protocol"
    keys = ["coin_seed", "crash", "ids", "requests", "byzantine", "until"]
    keys += [] if flagged.get("resend", written.resend) else _LINK_FAULTS
    differing = [
        key for key in keys if key in flagged and flagged[key] != written.value_in_effect(key)
    ]
    return ", ".join(differing) or None


def _still_expected(
    expected: dict[str, Any],
    tables: Mapping[str, Any],
    network_table: Mapping[str, Any],
    settings: Settings,
    changed: str | None,
) -> tuple[dict[str, Any], list[str]]:
    """Return the expectations that the caller's options leave valid, and a note on the others."""
    written = tables.get("run", {})
    own = {"seed": written.get("seed", 0), **tables["network"]}
    changes = {key for key, value in network_table.items() if str(own.get(key)) != str(value)}
    if expected and changes - {"encoding"}:
        return {}, ["Flags change the network, so [expect] was not checked."]
    if settings.protocol.name != written.get("protocol", "goldberg"):
        changed = "the protocol"
    kept = _ANSWERS if problem_of(settings.protocol.load()).needs else ()
    if changed and (dropped := ", ".join(key for key in expected if key not in kept)):
        note = f"Flags change {changed}, so [expect] was not checked for {dropped}."
        return {key: value for key, value in expected.items() if key in kept}, [note]
    return expected, []


def is_scenario(path: Path, text: Text) -> bool:
    """Tell a scenario from a network file, by its extension or by its first lines."""
    named = path.name.lower().removesuffix(".gz").endswith(".toml")
    return named or has_scenario_tables(text)


def has_scenario_tables(text: Text) -> bool:
    """Say whether a file's first lines hold a scenario's table, such as `[network]`."""
    return bool(_SCENARIO_TABLE.search(text.top))


def parse_scenario(text: Text) -> dict[str, Any]:
    """Parse a scenario's TOML, and check its format and the types of its top-level keys."""
    tables = parse_toml(text.content)
    version = tables.get("format", SCENARIO_FORMAT)
    if type(version) is int and version != SCENARIO_FORMAT:
        raise InputError(f"format is {version}, but this distflow reads {SCENARIO_FORMAT}")
    check_table(tables, _SCHEMA)
    return tables


PREFIX = "example:"


def examples_folder() -> Path:
    """Return the folder of shipped scenarios, in an installed wheel or in a clone."""
    package = Path(__file__).resolve().parent.parent
    in_wheel = package / "_scenarios"
    return in_wheel if in_wheel.is_dir() else package.parent / "scenarios"


def examples() -> dict[str, Path]:
    """Return the path of each shipped scenario, by its name."""
    return {path.stem: path for path in sorted(examples_folder().glob("*.toml"))}


def resolve(name: str) -> Path:
    """Return the path that a name stands for, which for `example:NAME` is a shipped scenario."""
    if not name.startswith(PREFIX):
        return Path(name)
    stem = name.removeprefix(PREFIX).removesuffix(".toml")
    if stem not in examples():
        raise unknown("example", stem, examples())
    return examples()[stem]


def copy_examples(destination: Path) -> int:
    """Copy every shipped file, and return how many. Nothing is ever overwritten."""
    folder = examples_folder()
    files = [path for path in sorted(folder.rglob("*.*")) if "__pycache__" not in path.parts]
    targets = [destination / path.relative_to(folder) for path in files]
    for target in targets:
        if target.exists():
            raise InputError(f"{target}: already exists, so nothing was copied")
    for path, target in zip(files, targets, strict=True):
        target.parent.mkdir(parents=True, exist_ok=True)
        with naming(target):
            target.write_bytes(path.read_bytes())
    return len(files)
