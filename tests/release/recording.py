"""Observe distflow as a user's scripts and programs do, and record what a release gave them.

Each release has a folder `data_RELEASE`, with the user's files, what the release stored, and
`record.json.gz`. Its module `cases_RELEASE` has the Python calls and the sweeps. To record a new
release, give that module `COMMANDS` and `WRITERS` too, and run `python recording.py RELEASE DOCS`
with the release installed. DOCS is its manual's folder. Drop from the record any attribute that
only shares its name with a documented one. A recording is never made again.
"""

import contextlib
import enum
import functools
import gzip
import importlib
import io
import json
import os
import re
import shlex
import sys
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from unittest import mock

import typer.main
from comparing import exact

import distflow
from distflow.__main__ import main

HERE = Path(__file__).parent
#: These settings hold objects of the implementation, which a program knows only by their text.
AS_TEXT = ("protocol", "synchronizer", "delay", "crash", "down", "schedule")
#: Building the parser takes longer than most commands do.
_parser_built_once = functools.cache(typer.main.get_command)


def folder_of(release):
    return HERE / f"data_{release}"


def cases_of(release):
    return importlib.import_module(f"cases_{release}")


@mock.patch.object(typer.main, "get_command", _parser_built_once)
def call(line):
    """Run a command in this process, and return its exit status and its output."""
    printed = io.StringIO()
    with mock.patch.object(sys, "argv", ["distflow", *shlex.split(line)]):
        try:
            with contextlib.redirect_stdout(printed):
                main()
        except SystemExit as end:
            return end.code or 0, printed.getvalue()
    return 0, printed.getvalue()


def observe(line):
    """Run a command, and return what a script would read: the status and any data printed."""
    status, printed = call(line)
    if "--json" in line:
        return {"status": status, "json": [*map(exact, printed.splitlines())]}
    if line.startswith("generate"):
        return {"status": status, "lines": re.findall(r"^[^c].*", printed, re.MULTILINE)}
    return {"status": status}


def described(value, like=None, documented=(), name=None):
    """Turn what a call returned into JSON.

    Of an object it reads the attributes that the recording `like` has or, when there is no
    recording yet, those whose names are `documented`.
    """
    if isinstance(value, enum.Enum):
        value = value.value
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, str):
        return str(value)
    if isinstance(value, float):
        return f"{value + 0:z.6f}"
    if isinstance(value, Fraction | Decimal):
        return repr(value)
    if isinstance(value, Mapping):
        like = like if isinstance(like, dict) else {}
        return {str(k): described(v, like.get(str(k)), documented) for k, v in value.items()}
    if isinstance(value, Set):
        return sorted(map(repr, value))
    if isinstance(value, Iterable) and not hasattr(value, "ok"):
        return _each(value, like, documented, name)
    if name in AS_TEXT:
        return str(value)
    if callable(value):
        return "callable"
    return "a network" if isinstance(value, distflow.Network) else _object(value, like, documented)


def _each(values, like, documented, name=None):
    likes = dict(enumerate(like)) if isinstance(like, list) else {}
    return [described(each, likes.get(at), documented, name) for at, each in enumerate(values)]


def _object(value, like, documented):
    if not isinstance(like, dict):
        inherited = dir(type(value).__mro__[-2]) if isinstance(value, list | Exception) else ()
        like = dict.fromkeys(sorted({*dir(value)} & {*documented} - {*inherited}))
    seen = {}
    for name in like:
        # A verdict that holds has no network and no settings, and asserts so.
        with contextlib.suppress(AttributeError, AssertionError):
            seen[name] = described(getattr(value, name), like[name], documented, name)
    if isinstance(value, list):
        seen["rows"] = _each(value, like.get("rows"), documented)
    return seen


@contextlib.contextmanager
def own_module():
    """Import the user's file `own.py` from the current folder."""
    sys.path.insert(0, os.getcwd())
    try:
        yield importlib.import_module("own")
    finally:
        sys.path.pop(0)
        sys.modules.pop("own", None)


def sweep(release, folder, own, **more):
    networks, options = cases_of(release).SWEEPS[folder](own)
    return distflow.sweep(*networks, out=folder, workers=1, plots=False, **options, **more)


def names_in(manual):
    """Return every name that the manual sets as code."""
    text = "".join(page.read_text("utf-8") for page in Path(manual).glob("*.md"))
    return {*re.findall(r"\b[a-z]\w*", " ".join(re.findall(r"```.*?```|`.*?`", text, re.DOTALL)))}


def _flags():
    """Return each command's flags as `--help` lists them, each with a value if it takes one."""
    listed = call("--help")[1].partition("Commands:")[2]
    found = {}
    for command in re.findall(r"^  (\w+)", listed, re.MULTILINE):
        options = call(f"{command} --help")[1].partition("Options:")[2]
        rows = re.findall(r"^  (-\S.*?)(?:  |$)", options, re.MULTILINE)
        found[command] = [
            flag + ("=1" if value else "")
            for row in rows
            for flag, value in re.findall(r"(?<!\S)(--?[a-z][\w-]*)( [^/-]\S*)?", row)
        ]
    return found


def _store_half_a_sweep(release, name, own):
    sweep(release, name, own)
    folder = Path(name)
    (folder / "results.csv").replace(f"{name}.csv")
    for path in folder.iterdir():
        if path.name not in ("manifest.json", "runs.jsonl"):
            path.unlink()
    lines = (folder / "runs.jsonl").read_text().splitlines(keepends=True)
    (folder / "runs.jsonl").write_text("".join(lines[: len(lines) // 2]))


def record(release, manual):
    cases, documented = cases_of(release), names_in(manual)
    os.chdir(folder_of(release))
    found = {"python": sys.version_info[:2], "flags": _flags(), "files": {}}
    found["commands"] = {line: observe(line) for line in cases.COMMANDS}
    for path in Path().glob("failure*.toml"):
        path.unlink()
    for name, line in cases.WRITERS.items():
        found["files"][name] = {"line": line, "written": observe(f"{line} {name}")}
        if name.endswith(".toml"):
            found["files"][name]["opened"] = observe(f"run {name} --allow-code --json")
    with own_module() as own:
        found["calls"] = {
            name: described(use(own), None, documented) for name, use in cases.CALLS.items()
        }
        for name in cases.SWEEPS:
            _store_half_a_sweep(release, name, own)
    Path("record.json.gz").write_bytes(gzip.compress(json.dumps(found).encode(), mtime=0))


if __name__ == "__main__":
    record(*sys.argv[1:])
