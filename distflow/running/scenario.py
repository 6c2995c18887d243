"""Scenario files, shipped or not, and network files that stand in for them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from distflow.formats.text import Text, read_text
from distflow.graph.network import Network
from distflow.maxflow.protocols.flow import FlowProtocol
from distflow.running.choices import ProtocolChoice, choose_protocol, names_a_file
from distflow.running.expectations import expectation_checks, parse_expectations
from distflow.running.result import OVERHEAD_KINDS, Result
from distflow.running.settings import Settings, checked_options
from distflow.running.sources import build_network, locate_file, overridden
from distflow.running.spec import network_arguments
from distflow.running.tables import Schema, check_table, parse_toml
from distflow.support.errors import InputError, located, quoted, unknown
from distflow.support.options import in_words
from distflow.usercode.loading import is_in_a_file, own_code

SCENARIO_FORMAT = 1
_SCHEMA: Schema = {
    "format": (int,),
    "title": (str,),
    "network": (dict,),
    "run": (dict,),
    "expect": (dict,),
    "sweep": (dict,),
}
#: The options that may name code. With these values as flags, a scenario's own is not loaded.
WITHOUT_CODE = {"protocol": "goldberg", "synchronizer": "alpha", "delay": "uniform"}
_LINK_FAULTS = ("loss", "duplicate", "down")
_ANSWERS = ("value", "sink_side")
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
    #: The mode and synchronizer for which any expected overhead was written.
    written_for: Settings | None = None

    def judge(self, result: Result) -> Result:
        """Add this scenario's title and expectations to a result."""
        expected, notes = dict(self.expected), self.notes
        if self.written_for and _has_other_overhead(result.settings, self.written_for):
            counts = expected.get("messages", {})
            expected["messages"] = {
                k: v for k, v in counts.items() if k not in (*OVERHEAD_KINDS, "total")
            }
            if expected["messages"] != counts:
                own = "the scenario's own mode and synchronizer"
                notes += (f"Expected overhead and totals are checked only under {own}.",)
        checks, unmeasured = expectation_checks(expected, result) if result.complete else ((), ())
        if unmeasured:
            notes += (f"This run does not count {in_words(unmeasured)}, which [expect] names.",)
        return attrs.evolve(
            result, title=self.title, checks=result.checks + checks, notes=result.notes + notes
        )


def _has_other_overhead(settings: Settings, written: Settings) -> bool:
    # Which of these are in effect depends on the protocol, so both are judged for the same one.
    ran, meant = settings.in_effect(), attrs.evolve(written, protocol=settings.protocol).in_effect()
    return any(ran[key] != meant[key] for key in ("mode", "synchronizer", "gamma_k"))


def load_scenario(
    name: str,
    network_options: Mapping[str, Any],
    run_options: Mapping[str, Any],
    allow_code: bool = False,
) -> Scenario:
    """Read a scenario or a network file. The options override what the file says."""
    # Checked before the file is opened, so that a bad flag is not blamed on it.
    flagged = checked_options(run_options)
    with located(name):
        path = resolve(name)
        text = read_text(path)
        if is_scenario(path, text):
            return _from_tables(name, path, text, network_options, flagged, allow_code)
        network = build_network({"file": name, **network_options}, Path(), text)
    network = network.with_origin(name=name, arguments=network_arguments(name, network_options))
    return Scenario(network, Settings(**flagged), files=(path,))


def _from_tables(
    name: str,
    path: Path,
    text: Text,
    network_options: Mapping[str, Any],
    flagged: Mapping[str, Any],
    allow_code: bool,
) -> Scenario:
    tables = parse_scenario(text)
    if "network" not in tables:
        hint = "; use `distflow sweep` for this file" if "sweep" in tables else ""
        raise InputError(f"there is no [network] table{hint}")
    with located("[run]"):
        written = _written_settings(tables.get("run", {}), flagged, path.parent, allow_code)
    params = {**written.params, **flagged.get("params", {})}
    settings = attrs.evolve(written, **{**flagged, "params": params})
    settings, fault_notes = _in_the_flagged_mode(settings, flagged)
    with located("[expect]"):
        expected = parse_expectations(tables.get("expect", {}))
    table = overridden(tables["network"], network_options)
    if "family" in table:
        network_options = {**network_options, "seed": table.setdefault("seed", settings.seed)}
    with located("[network]"):
        network = build_network(table, path.parent)
    expected, notes = _still_expected(expected, tables, table, settings, _changed(flagged, written))
    return Scenario(
        network.with_origin(name=name, arguments=network_arguments(name, network_options)),
        settings,
        tables.get("title"),
        expected,
        (*text.notes, *fault_notes, *notes),
        (path, locate_file(table.get("file", path.name), path.parent)),
        Settings(mode=written.mode, synchronizer=written.synchronizer, gamma_k=written.gamma_k),
    )


def _written_settings(
    table: Mapping[str, Any], flagged: Mapping[str, Any], folder: Path, allow_code: bool
) -> Settings:
    """A `[run]` table, less any code that a flag replaces, which must not run."""
    table = dict(table)
    # The table's parameters belong to the table's protocol.
    if "protocol" in flagged and table.pop("protocol", "goldberg") != flagged["protocol"].name:
        table.pop("params", None)
    for key in WITHOUT_CODE.keys() & table.keys():
        if key in flagged and is_in_a_file(table[key]):
            del table[key]
        else:
            table[key] = code_in_scenario(key, table[key], folder, allow_code)
    return Settings().updated(**table)


def _in_the_flagged_mode(
    settings: Settings, flagged: Mapping[str, Any]
) -> tuple[Settings, list[str]]:
    """A scenario's link layer gives way to a mode that has none, as its synchronizer does."""
    if flagged.get("mode", "async") == "async" or flagged.keys() & {*_LINK_FAULTS, "resend"}:
        return settings, []
    plain = settings.without_hidden_faults()
    note = f"{settings.mode} mode runs without the scenario's link layer and the faults it hides."
    return plain, [note.capitalize()] * (plain is not settings)


def _changed(flagged: Mapping[str, Any], written: Settings) -> str | None:
    """What the flags change that a protocol's own counts depend on."""
    if "params" in flagged:
        return "the protocol"
    keys = ["coin_seed", "crash", "ids"]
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
    """The expectations that the flags leave standing, and a note about any others."""
    written = tables.get("run", {})
    own = {"seed": written.get("seed", 0), **tables["network"]}
    if expected and any(str(own.get(key)) != str(value) for key, value in network_table.items()):
        return {}, ["Flags change the network, so [expect] was not checked."]
    if settings.protocol.name != written.get("protocol", "goldberg"):
        changed = "the protocol"
    kept = _ANSWERS if issubclass(settings.protocol.load(), FlowProtocol) else ()
    if changed and (dropped := ", ".join(key for key in expected if key not in kept)):
        note = f"Flags change {changed}, so [expect] was not checked for {dropped}."
        return {key: value for key, value in expected.items() if key in kept}, [note]
    return expected, []


def code_in_scenario(key: str, value: object, folder: Path, allow_code: bool) -> object:
    """A run option's value as a scenario wrote it, with any Python file that it names loaded."""
    if key == "protocol":
        return protocol_in_scenario(value, folder, allow_code)
    if key not in WITHOUT_CODE or not is_in_a_file(value):
        return value
    if not allow_code:
        raise InputError(f"the {key} {quoted(value)} is Python code; to run it, give --allow-code")
    return own_code(value, folder)


def protocol_in_scenario(name: object, folder: Path, allow_code: bool) -> ProtocolChoice:
    if names_a_file(name) and not allow_code:
        raise InputError(
            f"the protocol {quoted(name)} is Python code; to run it, give --allow-code"
        )
    return choose_protocol(name, folder)


def family_scenario(network_options: Mapping[str, Any], run_options: Mapping[str, Any]) -> Scenario:
    """A generated network, whose seed is the run's unless it is given one of its own."""
    settings = Settings().updated(**run_options)
    table = {"seed": settings.seed, **network_options}
    network = build_network(table, Path()).with_origin(arguments=network_arguments(None, table))
    return Scenario(network, settings)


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


PREFIX = "example:"


def examples_folder() -> Path:
    package = Path(__file__).resolve().parent.parent
    in_wheel = package / "_scenarios"
    return in_wheel if in_wheel.is_dir() else package.parent / "scenarios"


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(examples_folder().glob("*.toml"))}


def resolve(name: str) -> Path:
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
        target.write_bytes(path.read_bytes())
    return len(files)
