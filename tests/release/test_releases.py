"""What each release printed and stored holds in every later version."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from comparing import json_lines, table, text_of, trace_in_format_1, unexplained_differences
from recording import call, cases_of, described, folder_of, observe, own_module, sweep

import distflow

pytestmark = pytest.mark.versions

RELEASES = ("979ea36", "665ac0d", "049547d")
RECORDS = {each: json.loads(text_of(folder_of(each) / "record.json.gz")) for each in RELEASES}


def for_each(names_of):
    """Make a test for each release, and each name that the function finds in its record."""
    cases = [(each, name) for each in RELEASES for name in dict.fromkeys(names_of(each))]
    return pytest.mark.parametrize(("release", "name"), cases)


def group_of(line):
    """The commands with the same first two words make one test."""
    return " ".join(line.split()[:2])


@pytest.fixture(autouse=True)
def in_a_copy(release, tmp_path, monkeypatch):
    shutil.copytree(folder_of(release), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def own():
    with own_module() as module:
        yield module


def assert_keeps(release, recordings):
    """Each recording is a name, the released data and today's."""
    changes = [
        f"{place}: was {old!r}, is {new!r}"
        for name, *data in recordings
        for place, (old, new) in unexplained_differences(f"{release} {name}", *data).items()
    ]
    assert not changes, "\n".join(["If a change is meant, list it in corrections.py.", *changes])


@pytest.mark.slow
@for_each(lambda release: map(group_of, RECORDS[release]["commands"]))
def test_a_command_gives_the_released_status_and_data(release, name):
    commands = RECORDS[release]["commands"]
    lines = [line for line in commands if group_of(line) == name]
    assert_keeps(release, [(line, commands[line], observe(line)) for line in lines])


@for_each(lambda release: RECORDS[release]["flags"])
def test_a_command_takes_its_released_flags(release, name):
    """The whole line is parsed before `--help` ends the command."""
    assert call(f"{name} --help {' '.join(RECORDS[release]['flags'][name])}")[0] == 0
    assert call(f"{name} --help --no-such-flag")[0] == 2


@pytest.mark.slow
@for_each(lambda release: RECORDS[release]["calls"])
def test_a_program_sees_the_released_attributes(release, name, own):
    old = RECORDS[release]["calls"][name]
    assert_keeps(release, [(name, old, described(cases_of(release).CALLS[name](own), old))])


@pytest.mark.slow
@for_each(lambda release: RECORDS[release]["files"])
def test_a_stored_file_opens_and_its_command_writes_it_again(release, name):
    old = RECORDS[release]["files"][name]
    new = old | {"written": observe(f"{old['line']} again-{name}")}
    if name.endswith(".toml"):
        new["opened"] = observe(f"run {name} --allow-code --json")
        assert call(f"run again-{name} --allow-code")[0] == old["opened"]["status"]
    else:
        assert call(f"replay {name} --html page.html")[0] in (0, old["written"]["status"])
        assert '"cutOff":false' in Path("page.html").read_text("utf-8")
        old = old | {"trace": json_lines(name)}
        new |= {"trace": trace_in_format_1(f"again-{name}")}
    assert_keeps(release, [(name, old, new)])


@pytest.mark.slow
@for_each(lambda release: cases_of(release).SWEEPS)
def test_a_half_finished_sweep_goes_on_to_the_same_table(release, name, own):
    if name == "sweep-class" and [*sys.version_info[:2]] != RECORDS[release]["python"]:
        pytest.skip("a class is known by its bytecode, which is another in each version of Python")
    journal, progress = Path(name, "runs.jsonl"), []
    kept = journal.read_text()
    rows = sweep(release, name, own, progress=lambda *counts: progress.append(counts))
    assert progress[0] == (len(rows) // 2, len(rows))
    assert journal.read_text().startswith(kept)
    assert_keeps(release, [(name, table(f"{name}.csv"), table(f"{name}/results.csv"))])


@pytest.mark.parametrize("release", ["665ac0d"])
def test_the_smallest_runs_behind_the_claims_give_the_released_counts(release):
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
