"""Scenario files, and network files standing in for scenarios with default settings."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from distflow.errors import InputError, located
from distflow.experiments.examples import resolve
from distflow.experiments.expectations import expectation_checks, parse_expectations
from distflow.experiments.network_spec import build_network, locate_file, overridden
from distflow.experiments.tables import Schema, check_table, parse_toml
from distflow.network.model import Network
from distflow.network.readers.text import Text, read_text
from distflow.result import Result
from distflow.settings import Settings

SCENARIO_FORMAT = 1
_SCHEMA: Schema = {
    "format": (int,),
    "title": (str,),
    "network": (dict,),
    "run": (dict,),
    "expect": (dict,),
    "sweep": (dict,),
}
_SCENARIO_TABLE = re.compile(r"^[ \t]*\[[ \t]*(network|run|expect|sweep)[ \t]*\]", re.MULTILINE)


@attrs.frozen
class Scenario:
    network: Network
    settings: Settings
    title: str | None = None
    expected: Mapping[str, Any] = attrs.field(factory=dict)
    notes: tuple[str, ...] = ()
    #: What was read, and so must not be written over.
    files: tuple[Path, ...] = ()

    def judge(self, result: Result) -> Result:
        """Add this scenario's title and expectations to a result."""
        checks = tuple(expectation_checks(self.expected, result)) if result.complete else ()
        return attrs.evolve(
            result, title=self.title, checks=result.checks + checks, notes=result.notes + self.notes
        )


def load_scenario(
    name: str, network_options: Mapping[str, Any], run_options: Mapping[str, Any]
) -> Scenario:
    """Read a scenario or a network file. The options override what the file says."""
    Settings().updated(**run_options)
    with located(name):
        path = resolve(name)
        text = read_text(path)
        if not is_scenario(path, text):
            network = build_network({"file": name, **network_options}, Path(), text)
            return Scenario(
                network.with_origin(name=name), Settings().updated(**run_options), files=(path,)
            )
        tables = parse_scenario(text)
        if "network" not in tables:
            hint = "; use `distflow sweep` for this file" if "sweep" in tables else ""
            raise InputError(f"there is no [network] table{hint}")
        with located("[run]"):
            settings = Settings().updated(**tables.get("run", {}))
        with located("[expect]"):
            expected = parse_expectations(tables.get("expect", {}))
        with located("[network]"):
            table = overridden(tables["network"], network_options)
            if "family" in table:
                table.setdefault("seed", settings.updated(**run_options).seed)
            network = build_network(table, path.parent)
    notes = text.notes
    written = {"seed": settings.seed, **tables["network"]}
    if expected and any(str(written.get(key)) != str(value) for key, value in table.items()):
        expected, notes = {}, (*notes, "Flags change the network, so [expect] was not checked.")
    return Scenario(
        network.with_origin(name=name),
        settings.updated(**run_options),
        tables.get("title"),
        expected,
        notes,
        (path, locate_file(table.get("file", path.name), path.parent)),
    )


def family_scenario(network_options: Mapping[str, Any], run_options: Mapping[str, Any]) -> Scenario:
    """A generated network, whose seed is the run's unless it is given one of its own."""
    settings = Settings().updated(**run_options)
    return Scenario(build_network({"seed": settings.seed, **network_options}, Path()), settings)


def is_scenario(path: Path, text: Text) -> bool:
    named = path.name.lower().removesuffix(".gz").endswith(".toml")
    return named or bool(_SCENARIO_TABLE.search(text.content, 0, 1 << 16))


def parse_scenario(text: Text) -> dict[str, Any]:
    tables = parse_toml(text.content)
    version = tables.get("format", SCENARIO_FORMAT)
    if type(version) is int and version != SCENARIO_FORMAT:
        raise InputError(f"format is {version}, but this distflow reads {SCENARIO_FORMAT}")
    check_table(tables, _SCHEMA)
    return tables
