"""What release 979ea36 printed and stored holds in every later version."""

import json
import shutil
from pathlib import Path

import exports
import pytest
from comparing import correct_bounds, differences, exact, json_lines, table, text_of
from record import DATA, SWEEP, TRACED

import distflow

RESULTS = json.loads(text_of(DATA / "results.json.gz"))
WORDS = "words of a vertex"


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def assert_keeps(old, new, free=()):
    assert differences(old, new, free) == {}


def corrected(options):
    """This release counted, in an event-driven vertex's words, the messages that it had just sent
    and a word for the synchronizer that it lacks. The next release's data has the right words."""
    return ["words"] if options.get("protocol") == "echo" else []


@pytest.mark.parametrize("scenario", sorted({name for name, _, _ in RESULTS}))
def test_every_scenario_and_protocol_gives_the_released_json(scenario):
    for options, printed in (entry[1:] for entry in RESULTS if entry[0] == scenario):
        result = distflow.run(scenario, **options)
        assert result.ok
        assert_keeps(exact(printed), exact(result.to_json()), corrected(options))
        if result.settings.engine == "trio":
            direct = distflow.run(scenario, engine="direct", **options)
            old, new = exact(printed) | {"engine": "direct"}, exact(direct.to_json())
            if old["synchronizer"]:
                # The direct engine runs no synchronizer, and so measures the protocol alone.
                assert all(new["words"][name] < held for name, held in old.pop("words").items())
                old["checks"] = [each for each in old["checks"] if each["name"] != WORDS]
            assert_keeps(old, new, corrected(options))


def test_a_program_that_uses_each_exported_name_sees_the_same(tmp_path):
    seen = json.loads(json.dumps(exports.observe(tmp_path)))
    assert seen == json.loads(Path("exports.json").read_text())


def test_a_half_finished_sweep_goes_on_to_the_same_table():
    kept, progress = Path("sweep/runs.jsonl").read_text(), []
    distflow.sweep(out="sweep", progress=lambda *counts: progress.append(counts), **SWEEP)
    assert progress[0] == (12, 24)
    assert Path("sweep/runs.jsonl").read_text().startswith(kept)
    old, new = table("sweep-results.csv"), table("sweep/results.csv")
    stored = {str(json.loads(line)["run"]) for line in kept.splitlines()}
    for row in old:
        if row["engine"] == "trio" and row["run"] not in stored:
            # The engine "auto" now chooses the direct one, which measures no synchronizer.
            row["engine"] = "direct"
            if row["synchronizer"]:
                del row["most_words"]
        if row["run"] not in stored:
            correct_bounds(row)
    assert_keeps(old, new, free=["version"])


@pytest.mark.parametrize("name", TRACED)
def test_a_released_trace_opens_and_a_new_one_has_the_same_events(name):
    stored = Path(f"trace-{name}.jsonl.gz")
    assert '"cutOff":false' in distflow.replay(trace=stored).html
    distflow.run("scenarios/two-routes.toml", trace="new.jsonl.gz", **TRACED[name])
    old, new = json_lines(stored), json_lines("new.jsonl.gz")
    assert_keeps(old, new, free=["version", *corrected(TRACED[name])])
