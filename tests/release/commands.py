"""The command lines that were recorded from release 665ac0d, and how to run one."""

import contextlib
import functools
import io
import shlex
import sys
import tomllib
from pathlib import Path
from unittest import mock

import typer.main
from comparing import exact, without_paths

from distflow.__main__ import main

DATA = Path(__file__).parent / "data_665ac0d"
#: The keywords that turn off the reduction of the exhaustive search, since its counts are
#: released. The commands get them as `--no-reduce`.
UNREDUCED = {"reduce": False}

TINY, SMALL = "scenarios/two-routes.toml", "scenarios/late-push.toml"
ENDS = "--source s --sink t"
FLOWS = "goldberg goldberg-global goldberg-tarjan edmonds-karp shiloach-vishkin dinic"
WAYS = ("--mode sync", "--synchronizer alpha", "--synchronizer beta", "--synchronizer gamma")

#: Each is recorded on the trio engine and on the direct engine.
RUNS = [
    *(f"scenarios/{path.name}" for path in sorted(DATA.glob("scenarios/*.toml"))),
    *(f"{TINY} --protocol {name} {way}" for name in [*FLOWS.split(), "bfs"] for way in WAYS),
    *(f"{SMALL} --protocol {name} {WAYS[0]}" for name in FLOWS.split()),
    *(f"{SMALL} --protocol {name}" for name in ("goldberg-tarjan-async", "echo", "luby")),
    f"{SMALL} --protocol goldberg-tarjan-async --mode sync",
    f"{SMALL} --protocol goldberg-global --param every=2 --mode sync --paths",
    f"{SMALL} --protocol own.py:Flood --param start=5 --synchronizer gamma --gamma-k 3",
    *(f"{SMALL} --protocol bfs --count-setup {way}" for way in WAYS[2:]),
    *(f"{TINY} --delay {name} --seed 3" for name in ("pareto", "starve", "own.py:slow_pushes")),
    *(f"{TINY} --synchronizer {name}" for name in ("own.py:Counting", "own.py:Clock")),
    f"{TINY} --synchronizer timeout:0.3",
    f"{TINY} --measure-state every-round --invariants --max-message-bits 64",
    f"{TINY} --max-message-bits 9",
    f"{TINY} --max-rounds 5",
    f"{TINY} --loss 0.2",
    f"{TINY} --crash a@3",
    f"{TINY} --down s-a@3..9 --resend",
    f"{TINY} --protocol echo --links fifo --loss 0.3 --duplicate 0.3 --resend",
    f"{TINY} --protocol echo --schedule '0.5 deliver s a 1'",
    f"{SMALL} --protocol own.py:Backoff --coin-seed 4",
    f"{SMALL} --protocol own.py:Backoff --loss 0.3 --duplicate 0.3 --crash 1@0.5 --seed 2",
    "scenarios/luby.toml --mode async --coin-seed 1",
    "scenarios/chang-roberts.toml --ids ascending",
    "scenarios/floodset.toml --param f=1",
    "scenarios/bellman-ford.toml --delay scenarios/adversaries/detours.py:shortest_last",
    "--family random --n 7 --degree 3 --network-seed 2 --shuffle 1 --protocol echo",
]
TABLE = "table.csv --delimiter ';' --decimal , --header --from-column u --to-column v"
EXHAUSTIVE = f"explore {TINY} --exhaustive --json"
WORST = "worst --json --workers 1 --maximize"
COMMANDS = [
    *(f"run {line} --engine {engine} --json" for line in RUNS for engine in ("trio", "direct")),
    *(f"run {SMALL} --mode {mode} --json" for mode in ("sequential", "pram")),
    *(f"run {SMALL} --engine compiled {way} --json" for way in WAYS),
    f"run {SMALL} --engine auto --json",
    f"run example:two-routes {TINY} missing.toml --json",
    f"run {TABLE} {ENDS} --capacity width --default-capacity 2 --undirected --json",
    f"run {TABLE} --weight cost --protocol own.py:Inputs --json"
    " --inputs s=3 --inputs a=1 --inputs t=2 --uids s=30 --uids a=10 --uids t=20",
    f"run arcs.txt --format csv --no-header {ENDS} --no-invariants --json",
    f"run book.xlsx --sheet Arcs {ENDS} --json",
    "run votes.gml --input vote --weight cost --protocol own.py:Inputs --json",
    f"run {TINY} --protocol own.py:Broken --json",
    f"run {TINY} --steps --markdown --flow-out flow.csv --html page.html",
    f"info {TABLE} --capacity width --json",
    "info scenarios/matching.toml --json",
    "generate random --n 6 --seed 2 --degree 3",
    "protocols --json",
    "examples --copy-to copies",
    f"compare {TINY} --seeds 2 --json",
    f"compare {TINY} --seeds 1 --mode async,pram --synchronizer beta,own.py:Counting --json",
    f"compare {TINY} --seeds 1 --engine direct --synchronizer timeout:1 --json",
    f"compare {TINY} --seeds 2 --protocol own.py:Backoff --json",
    f"explore {TINY} --runs 5",
    f"explore {TINY} --runs 2 --max-rounds 3",
    f"{EXHAUSTIVE} --protocol echo",
    f"{EXHAUSTIVE} --protocol echo --links fifo --duplicates 1",
    f"{EXHAUSTIVE} --protocol echo --losses 1",
    f"{EXHAUSTIVE} --protocol bfs --synchronizer beta",
    f"{EXHAUSTIVE} --protocol bfs --synchronizer timeout:1",
    f"{EXHAUSTIVE} --max-states 50 --max-memory 100",
    "explore scenarios/floodset.toml --exhaustive --json --crashes 1 --param f=1",
    f"{WORST} pulses --n 4 --runs 32 --seed 1",
    f"{WORST} messages --family path --n 5",
    f"{WORST} time --family path --n 5",
    f"{WORST} time {TINY} --protocol echo --runs 32",
    f"{WORST} messages {TINY} --protocol own.py:Hasty --runs 32",
    "claims --protocol dinic",
]
#: Each wrote the stored file of that name, which later versions must still open.
WRITERS = {
    "shrunk.toml": "explore --family complete --n 4 --protocol own.py:Hasty --runs 20 --out",
    "shortest.toml": f"{EXHAUSTIVE} --protocol own.py:Hasty --out",
    "crashes.toml": "explore scenarios/floodset.toml --exhaustive --crashes 1 --param f=0 --out",
    "slowest.toml": f"{WORST} time {TINY} --protocol own.py:Backoff --runs 32 --out",
    "faults.jsonl.gz": "run scenarios/bad-links.toml --trace",
    "timers.jsonl.gz": f"run {SMALL} --protocol own.py:Backoff --crash 1@0.5 --trace",
    "counting.jsonl.gz": f"run {TINY} --synchronizer own.py:Counting --trace",
    "error.jsonl.gz": f"run {TINY} --synchronizer timeout:0.3 --trace",
}


#: Building the parser takes longer than most of these commands do.
_parser_built_once = functools.cache(typer.main.get_command)


@mock.patch.object(typer.main, "get_command", _parser_built_once)
def call(line):
    """The exit status and the output of a command, run in this process."""
    arguments = shlex.split(line)
    if "--exhaustive" in arguments and "--help" not in arguments:
        arguments += [f"--no-{key}" for key in UNREDUCED]
    printed = io.StringIO()
    with mock.patch.object(sys, "argv", ["distflow", *arguments]):
        try:
            with contextlib.redirect_stdout(printed):
                main()
        except SystemExit as end:
            return end.code or 0, printed.getvalue()
    return 0, printed.getvalue()


def observe(line):
    """What a script would read: the status, any data that is printed, and a scenario written."""
    before = {*Path().glob("*.toml")}
    status, printed = call(line)
    seen = {"status": status}
    if "--json" in line:
        seen["json"] = [*map(exact, printed.splitlines())]
        for failure in filter(None, (each.get("failure") for each in seen["json"])):
            failure["message"] = without_paths(failure["message"])
    elif line.startswith("generate"):
        seen["lines"] = [row for row in printed.splitlines() if not row.startswith("c")]
    for path in {*Path().glob("*.toml")} - before:
        seen["scenario"] = tomllib.loads(path.read_text("utf-8"), parse_float=str)
        seen["scenario"].pop("title", None)
        if path.name not in line:
            path.unlink()
    return seen
