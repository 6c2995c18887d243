"""Wrote `data_665ac0d/` with that release on the path. That data must never be recorded again."""

import gzip
import json
import os
import re
import sys
from pathlib import Path
from shutil import rmtree

import program
from commands import COMMANDS, DATA, WRITERS, call, observe

import distflow


def store(name, text):
    Path(name).write_bytes(gzip.compress(text.encode(), mtime=0))


def flags():
    """For each command, its flags as `--help` lists them, each with a value if it takes one."""
    listed = call("--help")[1].partition("Commands:")[2]
    found = {}
    for command in re.findall(r"^  (\w+)", listed, re.MULTILINE):
        rows = re.findall(r"^  (-\S.*?)(?:  |$)", call(f"{command} --help")[1], re.MULTILINE)
        found[command] = [
            flag + ("=1" if value else "")
            for row in rows
            for flag, value in re.findall(r"(?<!\S)(--?[a-z][\w-]*)( [^/-]\S*)?", row)
        ]
    return found


def half_finished_sweep(name, own):
    answer = program.described(program.sweep(name, own))
    folder = Path(f"sweep-{name}")
    (folder / "results.csv").replace(f"sweep-{name}.csv")
    for path in folder.iterdir():
        if path.name not in ("manifest.json", "runs.jsonl"):
            path.unlink()
    lines = (folder / "runs.jsonl").read_text().splitlines(keepends=True)
    (folder / "runs.jsonl").write_text("".join(lines[: len(lines) // 2]))
    return answer


def record_claims():
    found = distflow.claims(out="claims")
    for name in ("claims.jsonl", "runs.csv"):
        store(f"{name}.gz", Path("claims", name).read_text("utf-8"))
    found.runs.clear()
    store("claims-object.json.gz", json.dumps(program.described(found)))
    rmtree("claims")


def main():
    os.chdir(DATA)
    record = {"python": sys.version_info[:2], "flags": flags()}
    record["commands"] = {line: observe(line) for line in COMMANDS}
    record["writers"] = {name: observe(f"{line} {name}") for name, line in WRITERS.items()}
    record["replays"] = {
        name: observe(f"run {name} --allow-code --json") for name in WRITERS if ".toml" in name
    }
    with program.own_module() as own:
        record["calls"] = {name: program.described(use(own)) for name, use in program.CALLS.items()}
        record["sweeps"] = {name: half_finished_sweep(name, own) for name in program.SWEEPS}
    store("record.json.gz", json.dumps(record))
    rmtree("copies")
    for name in ("flow.csv", "page.html"):
        Path(name).unlink()


if __name__ == "__main__":
    main()
    record_claims()
