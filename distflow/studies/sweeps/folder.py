"""A sweep's folder, from which it resumes.

`manifest.json` says which sweep the folder holds, and `runs.jsonl` is its journal.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from distflow._version import __version__
from distflow.studies.batch import CodeOfRuns
from distflow.studies.journal import Journal, Record, locked, parse_json
from distflow.studies.rows import SweepRun
from distflow.studies.sweeps.migrations import check_format_1_row, from_format_1, with_later_options
from distflow.studies.sweeps.plan import SweepPlan
from distflow.support.errors import InputError, located, quoted
from distflow.support.files import make_folder, writing
from distflow.usercode.identity import UserCode

SWEEP_FORMAT = 2
_MANIFEST, _JOURNAL = "manifest.json", "runs.jsonl"
#: By format, what a manifest must hold.
_PARTS: dict[int, dict[str, type]] = {
    1: {"parameters": dict, "inputs": dict},
    2: {"parameters": dict, "inputs": dict, "id": str, "first_format": int, "unverified": list},
}


@contextmanager
def open_folder(
    path: Path, plan: SweepPlan, code_of_runs: CodeOfRuns
) -> Iterator[tuple[Journal, Sequence[str]]]:
    """Lock a folder for this sweep, or raise InputError if it holds anything else.

    Yield its journal, and a sentence for each piece of code whose stored runs may be out of date.
    """
    make_folder(path)
    if not (path / _MANIFEST).exists() and any(each.name[0] != "." for each in path.iterdir()):
        raise InputError(f"{path}: the folder holds other files and no sweep; choose a new one")
    code = {name: each for run in plan.runs for name, each in code_of_runs.named(run).items()}
    # Stored manifests list the families last.
    code = dict(sorted(code.items(), key=lambda named: named[0].startswith("the family ")))
    with locked(path):
        manifest = _new_manifest(plan, code)
        if (path / _MANIFEST).exists():
            manifest = _resumed_manifest(path, manifest, plan, code)
        run_of = partial(_run_of, plan.runs)
        check = (
            partial(check_format_1_row, run_of=run_of) if manifest["first_format"] == 1 else None
        )
        # The journal is read first, so that a folder which is refused keeps its format.
        journal = Journal(path / _JOURNAL, manifest["id"], lambda row: run_of(row).number, check)
        with writing(path / _MANIFEST) as stream:
            stream.write(json.dumps(manifest, indent=2) + "\n")
        yield journal, manifest["unverified"]


def _run_of(runs: Sequence[SweepRun], row: Record) -> SweepRun:
    """Return the run that a stored row belongs to. Raise InputError if their parameters differ."""
    if type(number := row["run"]) is not int or not 1 <= number <= len(runs):
        raise InputError(f"damaged: its run is {quoted(number)}, but the runs are 1 to {len(runs)}")
    for column, right in runs[number - 1].parameters().items():
        cell = row.get(column, right)
        # A row names the engine that `auto` chose, and the version that ran it.
        if column not in ("engine", "version") and (type(cell), cell) != (type(right), right):
            wrong = f"its {column} is {quoted(cell)}, not {quoted(right)}"
            raise InputError(f"not run {number} of this sweep: {wrong}")
    return runs[number - 1]


def _new_manifest(plan: SweepPlan, code: Mapping[str, UserCode]) -> dict[str, Any]:
    """Build the manifest of a sweep that begins now. Its id is a hash of all that decides it."""
    inputs = {**plan.hashes, **{name: each.sha256 for name, each in code.items()}}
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


def _resumed_manifest(
    folder: Path, wanted: dict[str, Any], plan: SweepPlan, code: Mapping[str, UserCode]
) -> dict[str, Any]:
    """Return a folder's manifest in today's format. Raise InputError if it is another sweep's."""
    stored = _read_manifest(folder / _MANIFEST)
    parameters = with_later_options(stored["parameters"], plan.variants)
    other = [key for key, value in plan.parameters.items() if parameters.get(key) != value]
    # Runs are known by their number, so the order of the files matters too.
    if list(stored["inputs"]) != list(wanted["inputs"]):
        other.append("files")
    if other:
        names = ", ".join("settings" if key == "variants" else key for key in other)
        raise InputError(f"{folder}: holds another sweep, with other {names}; choose a new folder")
    with located(str(folder)):
        stored, gaps = from_format_1(stored, wanted, plan.variants)
    for name, digest in wanted["inputs"].items():
        if stored["inputs"][name] != digest:
            changed = f"{name} has changed since this sweep began"
            raise InputError(f"{folder}: {changed}; choose a new folder")
    unverified = [*map(str, stored["unverified"])]
    for name, each in code.items():
        if (causes := [*each.warnings, *gaps.get(name, ())]) and (folder / _JOURNAL).exists():
            unverified.append(
                f"Stored runs of {name} were kept, but distflow cannot tell whether the code that "
                f"it uses has changed: {'; '.join(causes)}. If it has, choose a new folder."
            )
    return stored | {"unverified": list(dict.fromkeys(unverified))}


def _read_manifest(path: Path) -> dict[str, Any]:
    """Read a manifest of any known format. Raise InputError if it lacks a part."""
    found: dict[str, Any] = parse_json(path.read_bytes())
    with suppress(KeyError, TypeError):
        if found["format"] not in _PARTS:
            reads = f"this distflow reads 1 to {SWEEP_FORMAT}"
            raise InputError(f"{path.parent}: its format is {found['format']}, but {reads}")
        if all(isinstance(found[part], kind) for part, kind in _PARTS[found["format"]].items()):
            return found
    raise InputError(f"{path}: this is not a sweep's manifest")
