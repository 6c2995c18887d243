"""What release 665ac0d printed and stored holds in every later version."""

import json
import shutil
import sys
from pathlib import Path

import program
import pytest
from commands import DATA, WRITERS, call, observe
from comparing import ABSENT, differences, json_lines, table, text_of

import distflow

pytestmark = pytest.mark.versions

RECORD = json.loads(text_of(DATA / "record.json.gz"))
#: Every difference that is meant, each with its reason, as
#: {command, call or sweep: {place: (the released value, the right one)}}.
CORRECTED = {
    # The simulator's own helpers, on a class that was never exported.
    "pram": {"/pram/among": ("callable", ABSENT), "/pram/check": ("callable", ABSENT)},
    # It is now one of the options. Left out, it is the scenario's, which for the paper is the same.
    "interface": {"/claims/protocol": (["KEYWORD_ONLY", "'goldberg'"], ABSENT)},
}


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def own():
    with program.own_module() as module:
        yield module


def assert_keeps(name, old, new, free=()):
    assert differences(old, new, free) == CORRECTED.get(name, {})


@pytest.mark.parametrize("command", sorted({line.split()[0] for line in RECORD["commands"]}))
def test_each_command_gives_the_released_status_and_data(command):
    lines = [line for line in RECORD["commands"] if line.split()[0] == command]
    found = {line: differences(RECORD["commands"][line], observe(line)) for line in lines}
    assert {line: each for line, each in found.items() if each != CORRECTED.get(line, {})} == {}


@pytest.mark.parametrize("command", RECORD["flags"])
def test_each_command_takes_its_released_flags(command):
    """The whole line is parsed before `--help` ends the command."""
    assert call(f"{command} --help {' '.join(RECORD['flags'][command])}")[0] == 0
    assert call(f"{command} --help --no-such-flag")[0] == 2


@pytest.mark.parametrize("name", RECORD["calls"])
def test_a_program_sees_the_released_attributes(name, own):
    old = RECORD["calls"][name]
    assert_keeps(name, old, program.described(program.CALLS[name](own), old))


@pytest.mark.parametrize("name", RECORD["writers"])
def test_a_stored_file_opens_and_is_written_again_the_same(name):
    again = observe(f"{WRITERS[name]} again-{name}")
    if name in RECORD["replays"]:
        old, new = RECORD["replays"][name], observe(f"run {name} --allow-code --json")
    else:
        assert call(f"replay {name} --html page.html")[0] in (0, again["status"])
        assert '"cutOff":false' in Path("page.html").read_text("utf-8")
        old, new = json_lines(name), json_lines(f"again-{name}")
    again = json.loads(json.dumps(again).replace("again-", ""))
    if name == "shrunk.toml":
        # The release shrank a family's member to any network. It now stays in its family.
        again["scenario"]["network"] = RECORD["writers"][name]["scenario"]["network"]
    assert_keeps(name, [RECORD["writers"][name], old], [again, new], free=["version"])


@pytest.mark.parametrize("name", RECORD["sweeps"])
def test_a_half_finished_sweep_goes_on_to_the_same_table(name, own):
    if name == "class" and [*sys.version_info[:2]] != RECORD["python"]:
        pytest.skip("a class is known by its bytecode, which is another in each version of Python")
    journal, progress = Path(f"sweep-{name}/runs.jsonl"), []
    kept, old = journal.read_text(), [RECORD["sweeps"][name], table(f"sweep-{name}.csv")]
    sweep = program.sweep(name, own, progress=lambda *counts: progress.append(counts))
    assert progress[0] == (len(sweep) // 2, len(sweep))
    assert journal.read_text().startswith(kept)
    new = [program.described(sweep, old[0]), table(f"sweep-{name}/results.csv")]
    assert_keeps(name, old, new, free=["version"])


def test_the_smallest_runs_behind_the_claims_give_the_released_counts():
    """`check_claims.py` compares the whole of `claims`, which takes too long for a test."""
    smallest = {}
    for row in table("runs.csv.gz"):
        if row["engine"] == "compiled" and row["protocol"] == "goldberg":
            smallest.setdefault((row["family"], row["mode"], row["synchronizer"]), row)
    assert smallest
    for row in smallest.values():
        network = distflow.generate(row["family"], int(row["wanted_n"]))
        options = {key: row[key] for key in ("mode", "synchronizer", "delay") if row[key]}
        result = distflow.run(network, engine="compiled", **options)
        counts = {key: getattr(result, key) for key in ("pulses", "payload")}
        assert counts == {key: int(row[key]) if row[key] else None for key in counts}
