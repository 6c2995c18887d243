"""Whether a row read from a journal is whole, and is the row of the case that it names.

`runs.jsonl`: one line for each finished run, marked with its sweep and a checksum.

`manifest.json`, which says which sweep a folder holds.

Format 1 hashed only a protocol's own text, and its journal's lines do not name their sweep.

A sweep's folder: a manifest that says which sweep it holds, and a journal of finished runs.
"""

import hashlib
import json
import os
import sys
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from distflow._version import __version__
from distflow.running.result import METRICS
from distflow.running.verdict import ERROR
from distflow.studies.sweeps.plan import Case, Design
from distflow.studies.sweeps.rows import STATUSES, fingerprint, parameters_of
from distflow.support.errors import InputError, quoted
from distflow.support.files import naming, write_csv, writing

# The cells that every version has written. A row may lack any that was added later.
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
#: A row names the engine that `auto` chose, and the version that ran it.
_MAY_DIFFER = ("engine", "version")


def case_of(row: Mapping[str, Any], cases: Sequence[Case]) -> Case:
    """The case that `row` is a whole row of. Otherwise an InputError says what is wrong."""
    required = (
        _OF_EVERY_ROW if row.get("status") == ERROR else f"{_OF_EVERY_ROW} {_OF_A_RUN_THAT_ENDED}"
    )
    for column in required.split():
        if column not in row:
            raise InputError(f"damaged: it has no {column}")
    if not _fits("run", row["run"]) or not 1 <= row["run"] <= len(cases):
        raise InputError(
            f"damaged: its run is {quoted(row['run'])}, but the runs are 1 to {len(cases)}"
        )
    case: Case = cases[row["run"] - 1]
    wanted = {key: cell for key, cell in parameters_of(case).items() if key not in _MAY_DIFFER}
    for column, cell in row.items():
        if column not in wanted:
            if not _fits(column, cell):
                raise InputError(f"damaged: its {column} cannot be {quoted(cell)}")
        elif (type(cell), cell) != (type(wanted[column]), wanted[column]):
            raise InputError(
                f"not run {case.number} of this sweep: "
                f"its {column} is {quoted(cell)}, not {quoted(wanted[column])}"
            )
    return case


def _fits(column: str, cell: Any) -> bool:
    if cell is None:
        return column not in _NEVER_EMPTY
    if column == "status":
        return cell in STATUSES
    if column in _TEXTS:
        return isinstance(cell, str)
    is_number = type(cell) in ((int,) if column in _WHOLE else (int, float))
    if column in _COUNTS or column.endswith(("_messages", "_bound")):
        return is_number and 0 <= cell <= sys.float_info.max
    if column == "value" or column.startswith("stage"):
        return is_number
    # A later version's column.
    return not isinstance(cell, list | dict)


class Journal:
    def __init__(self, path: Path, sweep_id: str, has_unmarked_lines: bool) -> None:
        self._path = path
        self._sweep_id = sweep_id
        self._has_unmarked_lines = has_unmarked_lines
        self._instances: dict[str, str] = {}

    def read(self, cases: Sequence[Case]) -> dict[int, dict[str, Any]]:
        """Each run's latest row. A journal with a wrong line is left as it is."""
        data = self._path.read_bytes() if self._path.exists() else b""
        *lines, torn = data.split(b"\n")
        rows = {}
        for number, line in enumerate(lines, 1):
            try:
                row = self._row_in(line, cases)
            except InputError as error:
                raise InputError(
                    f"{self._path}: line {number}: {error}; delete the line to repeat its run"
                ) from None
            rows[row["run"]] = row
        if torn:
            os.truncate(self._path, len(data) - len(torn))
        return rows

    def append(self, row: Mapping[str, Any]) -> None:
        line = json.dumps({**row, "sweep": self._sweep_id, "checksum": _checksum(row)})
        with naming(self._path), self._path.open("ab") as journal:
            journal.write(line.encode() + b"\n")
            journal.flush()
            os.fsync(journal.fileno())

    def _row_in(self, line: bytes, cases: Sequence[Case]) -> dict[str, Any]:
        try:
            row = json.loads(line)
        except (ValueError, RecursionError):
            row = None
        if not isinstance(row, dict):
            raise InputError("damaged: it is not a JSON object")
        sweep_id, checksum = row.pop("sweep", None), row.pop("checksum", None)
        case = case_of(row, cases)
        if sweep_id is None and self._has_unmarked_lines:
            if row["status"] != ERROR and row["instance"] != self._instance_of(case):
                raise InputError(f"not run {case.number} of this sweep: it ran on another network")
        elif sweep_id != self._sweep_id:
            raise InputError(f"not run {case.number} of this sweep: it lacks this sweep's id")
        elif checksum != _checksum(row):
            raise InputError("damaged: its cells do not match its checksum")
        return row

    def _instance_of(self, case: Case) -> str:
        key = repr((case.name, case.origin, case.pair, case.shuffle))
        if key not in self._instances:
            self._instances[key] = fingerprint(case.network())
        return self._instances[key]


def _checksum(row: Mapping[str, Any]) -> int:
    """Of the parameters and results. Any version may have made them."""
    cells = {column: cell for column, cell in row.items() if column != "version"}
    return zlib.crc32(json.dumps(cells, sort_keys=True).encode())


SWEEP_FORMAT = 2
_PARTS: dict[int, dict[str, type]] = {
    1: {"parameters": dict, "inputs": dict},
    2: {"parameters": dict, "inputs": dict, "id": str, "first_format": int, "unverified": list},
}


def manifest_of(design: Design) -> dict[str, Any]:
    identity = {"parameters": design.parameters(), "inputs": design.hashes()}
    return {
        "format": SWEEP_FORMAT,
        "first_format": SWEEP_FORMAT,
        "version": __version__,
        "id": hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16],
        "runs": design.runs,
        **identity,
        "unverified": [],
    }


def resumed_manifest(path: Path, design: Design, has_runs: bool) -> dict[str, Any]:
    """The stored manifest in the current format, if it is this sweep's."""
    stored, wanted = _read(path), manifest_of(design)
    _refuse_another_sweep(path.parent, stored, wanted, design)
    is_old = stored["format"] == 1
    hashes = wanted["inputs"] | (_hashes_in_format_1(design) if is_old else {})
    for name, digest in hashes.items():
        if stored["inputs"][name] is None:
            raise InputError(
                f"{path.parent}: the version that began this sweep kept no hash of {name}, so "
                "its runs may be of other code; choose a new folder"
            )
        if stored["inputs"][name] != digest:
            raise InputError(
                f"{path.parent}: {name} has changed since this sweep began; choose a new folder"
            )
    if is_old:
        stored = wanted | {"first_format": 1, "version": stored.get("version")}
    doubts = [*map(str, stored["unverified"]), *(_doubts(design, is_old) if has_runs else ())]
    return stored | {"unverified": list(dict.fromkeys(doubts))}


def _read(path: Path) -> dict[str, Any]:
    try:
        found: dict[str, Any] = json.loads(path.read_bytes())
        parts = _PARTS.get(found["format"])
        is_whole = all(isinstance(found[part], kind) for part, kind in (parts or {}).items())
    except (ValueError, KeyError, TypeError, RecursionError):
        is_whole = False
    if not is_whole:
        raise InputError(f"{path}: this is not a sweep's manifest")
    if parts is None:
        raise InputError(
            f"{path.parent}: its format is {found['format']}, "
            f"but this distflow reads 1 to {SWEEP_FORMAT}"
        )
    return found


def _refuse_another_sweep(
    folder: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any], design: Design
) -> None:
    parameters = design.completed(stored["parameters"])
    other = [key for key, value in wanted["parameters"].items() if parameters.get(key) != value]
    # Runs are known by their number, so the order of the files matters too.
    other += ["files"] * (list(stored["inputs"]) != list(wanted["inputs"]))
    if other:
        other = ["settings" if key == "variants" else key for key in other]
        raise InputError(
            f"{folder}: holds another sweep, with other {', '.join(other)}; choose a new folder"
        )


def _hashes_in_format_1(design: Design) -> dict[str, str | None]:
    protocols = (settings.protocol for settings in design.variants)
    return {each.name: each.sha256 for each in protocols if not each.is_built_in}


def _doubts(design: Design, is_old: bool) -> Iterator[str]:
    old_hashes = _hashes_in_format_1(design) if is_old else {}
    for name, code in design.code.items():
        causes = list(code.warnings)
        if is_old and old_hashes.get(name) != code.sha256:
            causes.append("the version that began this sweep hashed only its own text")
        if causes:
            yield (
                f"Stored runs of {name} were kept, but distflow cannot tell whether the code that "
                f"it uses has changed: {'; '.join(causes)}. If it has, choose a new folder."
            )


_MANIFEST, _JOURNAL, _LOCK, _INTERRUPTED = "manifest.json", "runs.jsonl", ".lock", ".interrupted"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def write_table(self, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
        """Write rows that all have the same keys."""
        if rows:
            with writing(self.path / name) as stream:
                write_csv(stream, [list(rows[0]), *(list(row.values()) for row in rows)])


class SweepFolder(Folder):
    def __init__(self, path: Path, manifest: Mapping[str, Any], cases: Sequence[Case]) -> None:
        super().__init__(path)
        self.journal = Journal(path / _JOURNAL, manifest["id"], manifest["first_format"] == 1)
        self.stored_rows = self.journal.read(cases)
        #: A sentence for each protocol whose stored runs may be of other code.
        self.unverified: tuple[str, ...] = tuple(manifest["unverified"])

    def interrupted_runs(self) -> set[int]:
        """Those that were under way at a Ctrl-C. They only set an order, so they may be lost."""
        try:
            return set(map(int, (self.path / _INTERRUPTED).read_bytes().split()))
        except (OSError, ValueError):
            return set()

    def note_interrupted(self, runs: Iterable[int]) -> None:
        with suppress(OSError), (self.path / _INTERRUPTED).open("a") as stream:
            print(*runs, file=stream)


@contextmanager
def claim_folder(path: Path, design: Design, cases: Sequence[Case]) -> Iterator[SweepFolder]:
    """Open the folder for this sweep alone, unless it holds anything else."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: is a file, not a folder")
    path.mkdir(parents=True, exist_ok=True)
    if not (path / _MANIFEST).exists() and any(each.name[0] != "." for each in path.iterdir()):
        raise InputError(f"{path}: the folder holds other files and no sweep; choose a new one")
    lock = filelock.FileLock(path / _LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{path}: another sweep is running in this folder") from None
    try:
        if (path / _MANIFEST).exists():
            manifest = resumed_manifest(path / _MANIFEST, design, (path / _JOURNAL).exists())
        else:
            manifest = manifest_of(design)
        # The journal is read first, so that a folder that is refused keeps its format.
        folder = SweepFolder(path, manifest, cases)
        with writing(path / _MANIFEST) as stream:
            stream.write(json.dumps(manifest, indent=2) + "\n")
        yield folder
    finally:
        lock.release()
