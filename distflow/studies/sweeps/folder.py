"""A sweep's folder, from which it resumes.

`manifest.json` says which sweep the folder holds. `runs.jsonl`, the journal, has a line for each
finished run, marked with the sweep's id and a checksum. Format 1 hashed only a protocol's own text,
and did not mark its lines.
"""

import hashlib
import json
import os
import sys
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import attrs
import filelock

from distflow._version import __version__
from distflow.running.result import METRICS
from distflow.running.verdict import AT_LIMIT, BLOCKED, ERROR, FAILED_CHECK, OK
from distflow.studies.sweeps.axes import SWEPT, identity_of
from distflow.studies.sweeps.plan import SweepPlan
from distflow.studies.sweeps.rows import SweepRun, fingerprint
from distflow.studies.view import Column
from distflow.support.errors import InputError, quoted
from distflow.support.files import make_folder, naming, writing

SWEEP_FORMAT = 2
_MANIFEST, _JOURNAL, _LOCK, _INTERRUPTED = "manifest.json", "runs.jsonl", ".lock", ".interrupted"
#: By format, what a manifest must hold.
_PARTS: dict[int, dict[str, type]] = {
    1: {"parameters": dict, "inputs": dict},
    2: {"parameters": dict, "inputs": dict, "id": str, "first_format": int, "unverified": list},
}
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


@contextmanager
def locked_folder(path: Path, plan: SweepPlan) -> Iterator["Folder"]:
    """Open the folder for this sweep alone, unless it holds anything else."""
    make_folder(path)
    if not (path / _MANIFEST).exists() and any(each.name[0] != "." for each in path.iterdir()):
        raise InputError(f"{path}: the folder holds other files and no sweep; choose a new one")
    try:
        held = filelock.FileLock(path / _LOCK).acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{path}: another sweep is running in this folder") from None
    with held:
        yield Folder(path, plan)


class Folder:
    def __init__(self, path: Path, plan: SweepPlan) -> None:
        self._path, self._runs = path, plan.runs
        self._manifest = _resumed(path, plan) if (path / _MANIFEST).exists() else _manifest(plan)
        #: A sentence for each protocol whose stored runs may be of other code.
        self.unverified: tuple[str, ...] = tuple(self._manifest["unverified"])
        self._instances: dict[str, str] = {}
        #: Each run's latest row. They are read first, so that a refused folder keeps its format.
        self.stored_rows = self._read_journal()
        with writing(path / _MANIFEST) as stream:
            stream.write(json.dumps(self._manifest, indent=2) + "\n")

    def append(self, row: Mapping[str, Any]) -> None:
        line = json.dumps({**row, "sweep": self._manifest["id"], "checksum": _checksum(row)})
        with naming(path := self._path / _JOURNAL), path.open("ab") as journal:
            journal.write(line.encode() + b"\n")
            journal.flush()
            os.fsync(journal.fileno())

    def interrupted_runs(self) -> set[int]:
        """Those that were in progress at a Ctrl-C. They only set an order, so they may be lost."""
        try:
            return set(map(int, (self._path / _INTERRUPTED).read_bytes().split()))
        except (OSError, ValueError):
            return set()

    def note_interrupted(self, runs: Iterable[int]) -> None:
        with suppress(OSError), (self._path / _INTERRUPTED).open("a") as stream:
            print(*runs, file=stream)

    def _read_journal(self) -> dict[int, dict[str, Any]]:
        """A journal with a wrong line is left as it is."""
        path, rows = self._path / _JOURNAL, {}
        data = path.read_bytes() if path.exists() else b""
        *lines, torn = data.split(b"\n")
        for number, line in enumerate(lines, 1):
            try:
                row = self._row_in(line)
            except InputError as error:
                problem = f"line {number}: {error}; delete the line to repeat its run"
                raise InputError(f"{path}: {problem}") from None
            rows[row["run"]] = row
        if torn:
            os.truncate(path, len(data) - len(torn))
        return rows

    def _row_in(self, line: bytes) -> dict[str, Any]:
        if not isinstance(row := _json_in(line), dict):
            raise InputError("damaged: it is not a JSON object")
        sweep_id, checksum = row.pop("sweep", None), row.pop("checksum", None)
        # A run that is stopped for its messages in flight has no counts, like one with an error.
        is_bare = row.get("status") == AT_LIMIT and "instance" not in row
        of_its_end = "" if is_bare or row.get("status") == ERROR else _OF_A_RUN_THAT_ENDED
        if missing := [c for c in f"{_OF_EVERY_ROW} {of_its_end}".split() if c not in row]:
            raise InputError(f"damaged: it has no {missing[0]}")
        if not _can_be("run", number := row["run"]) or not 1 <= number <= len(self._runs):
            runs = f"the runs are 1 to {len(self._runs)}"
            raise InputError(f"damaged: its run is {quoted(number)}, but {runs}")
        run, foreign = self._runs[number - 1], f"not run {number} of this sweep"
        wanted = run.parameters()
        # A row names the engine that `auto` chose, and the version that ran it.
        del wanted["engine"], wanted["version"]
        for column, cell in row.items():
            if column not in wanted:
                if not _can_be(column, cell):
                    raise InputError(f"damaged: its {column} cannot be {quoted(cell)}")
            elif (type(cell), cell) != (type(right := wanted[column]), right):
                raise InputError(f"{foreign}: its {column} is {quoted(cell)}, not {quoted(right)}")
        if sweep_id is None and self._manifest["first_format"] == 1:
            if row["status"] != ERROR and row["instance"] != self._instance_of(run):
                raise InputError(f"{foreign}: it ran on another network")
        elif sweep_id != self._manifest["id"]:
            raise InputError(f"{foreign}: it lacks this sweep's id")
        elif checksum != _checksum(row):
            raise InputError("damaged: its cells do not match its checksum")
        return row

    def _instance_of(self, run: SweepRun) -> str:
        if (key := repr((run.name, run.base.source, run.pair, run.shuffle))) not in self._instances:
            self._instances[key] = fingerprint(run.spec().network)
        return self._instances[key]


def _json_in(data: bytes) -> Any:
    try:
        return json.loads(data)
    except (ValueError, RecursionError):
        return None


def _can_be(column: str, cell: Any) -> bool:
    if cell is None:
        return column not in _NEVER_EMPTY
    if column == "status":
        return cell in (OK, FAILED_CHECK, AT_LIMIT, BLOCKED, ERROR)
    if column in _TEXTS:
        return isinstance(cell, str)
    is_number = type(cell) in ((int,) if column in _WHOLE else (int, float))
    if column in _COUNTS or column.endswith(("_messages", "_bound")):
        return is_number and 0 <= cell <= sys.float_info.max
    if column == "value" or Column.read(column).stage:
        return is_number
    # A later version's column.
    return not isinstance(cell, list | dict)


def _checksum(row: Mapping[str, Any]) -> int:
    """Of the parameters and results. Any version may have made them."""
    cells = {column: cell for column, cell in row.items() if column != "version"}
    return zlib.crc32(json.dumps(cells, sort_keys=True).encode())


def _manifest(plan: SweepPlan) -> dict[str, Any]:
    inputs = {**plan.hashes, **{name: code.sha256 for name, code in plan.code.items()}}
    identity = {"parameters": plan.parameters, "inputs": inputs}
    return {
        "format": SWEEP_FORMAT,
        "first_format": SWEEP_FORMAT,
        "version": __version__,
        "id": hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16],
        "runs": len(plan.runs),
        **identity,
        "unverified": [],
    }


def _resumed(folder: Path, plan: SweepPlan) -> dict[str, Any]:
    """The stored manifest in the current format, if it is this sweep's."""

    def refusal(reason: str) -> InputError:
        return InputError(f"{folder}: {reason}; choose a new folder")

    stored, wanted = _read_manifest(folder / _MANIFEST), _manifest(plan)
    parameters = _with_later_options(stored["parameters"], plan)
    other = [key for key, value in plan.parameters.items() if parameters.get(key) != value]
    # Runs are known by their number, so the order of the files matters too.
    if list(stored["inputs"]) != list(wanted["inputs"]):
        other.append("files")
    if other:
        names = ("settings" if key == "variants" else key for key in other)
        raise refusal(f"holds another sweep, with other {', '.join(names)}")
    is_old, protocols = stored["format"] == 1, (each.protocol for each in plan.variants)
    old_hashes = {each.name: each.sha256 for each in protocols if is_old and not each.is_built_in}
    for name, digest in (wanted["inputs"] | old_hashes).items():
        if stored["inputs"][name] is None:
            kept = f"the version that began this sweep kept no hash of {name}"
            raise refusal(f"{kept}, so its runs may be of other code")
        if stored["inputs"][name] != digest:
            raise refusal(f"{name} has changed since this sweep began")
    if is_old:
        stored = wanted | {"first_format": 1, "version": stored.get("version")}
    unverified = [*map(str, stored["unverified"])]
    for name, code in plan.code.items():
        causes = list(code.warnings)
        if is_old and old_hashes.get(name) != code.sha256:
            causes.append("the version that began this sweep hashed only its own text")
        if causes and (folder / _JOURNAL).exists():
            unverified.append(
                f"Stored runs of {name} were kept, but distflow cannot tell whether the code that "
                f"it uses has changed: {'; '.join(causes)}. If it has, choose a new folder."
            )
    return stored | {"unverified": list(dict.fromkeys(unverified))}


def _read_manifest(path: Path) -> dict[str, Any]:
    found: dict[str, Any] = _json_in(path.read_bytes())
    with suppress(KeyError, TypeError):
        if found["format"] not in _PARTS:
            reads = f"this distflow reads 1 to {SWEEP_FORMAT}"
            raise InputError(f"{path.parent}: its format is {found['format']}, but {reads}")
        if all(isinstance(found[part], kind) for part, kind in _PARTS[found["format"]].items()):
            return found
    raise InputError(f"{path}: this is not a sweep's manifest")


def _with_later_options(stored: Mapping[str, Any], plan: SweepPlan) -> dict[str, Any]:
    """Stored parameters, with the default of each option that was added after them."""
    variants = stored.get("variants")
    if isinstance(variants, list) and len(variants) == len(plan.variants):
        variants = list(variants)
        for place, (settings, variant) in enumerate(zip(plan.variants, variants, strict=True)):
            if isinstance(variant, dict):
                defaults = {key: SWEPT[key].default for key in SWEPT.keys() - variant.keys()}
                variants[place] = identity_of(attrs.evolve(settings, **defaults)) | variant
    return {"vary": [], **stored, "variants": variants}
