"""An option or a metric is declared once, and reaches all its places from there."""

import csv
import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import attrs
import pytest

import distflow
from distflow.formats.read_options import READ_OPTIONS
from distflow.formats.reading import READERS
from distflow.pool.tasks import Pool
from distflow.reports.comparison import print_comparison
from distflow.reports.text import console
from distflow.running.result import METRICS
from distflow.running.scenario import read_spec
from distflow.running.settings import NETWORK_OPTIONS, RUN_OPTIONS, Settings
from distflow.running.sources import SCHEMA
from distflow.running.spec import RunSpec
from distflow.studies import batch
from distflow.studies.view import SERIES
from distflow.support.options import flag_for
from distflow.synchronizers import SYNCHRONIZERS

#: For each run option a value that is not its default, and what else puts it into effect.
SAMPLES = {
    "protocol": {"protocol": "bfs"},
    "params": {"protocol": "goldberg-global", "params": {"every": 7}},
    "ids": {"ids": "descending"},
    "knows": {"knows": ["uid"]},
    "requests": {"protocol": "idle.py:Server", "requests": [[["s", "echo", 7]]]},
    "byzantine": {"protocol": "idle.py:Server", "byzantine": ["s"]},
    "twin_input": {"twin_input": 4},
    "liar": {"protocol": "idle.py:Server", "liar": "idle.py:Server"},
    "until": {"until": 9999},
    "mode": {"mode": "sync"},
    "synchronizer": {"synchronizer": "beta"},
    "gamma_k": {"synchronizer": "gamma", "gamma_k": 3},
    "count_setup": {"synchronizer": "gamma", "count_setup": True},
    "delay": {"delay": "uniform:0.5,1"},
    "links": {"protocol": "echo", "links": "fifo"},
    "engine": {"engine": "compiled"},
    "max_rounds": {"max_rounds": 9999},
    "max_message_bits": {"max_message_bits": 999},
    "congest": {"congest": 999},
    "checks": {"checks": "idle.py:Idle"},
    "invariants": {"invariants": False},
    "max_pending": {"max_pending": 5000},
    "measure_state": {"measure_state": "every-round"},
    "loss": {"loss": 0.25, "resend": True},
    "duplicate": {"duplicate": 0.5, "resend": True},
    "crash": {"crash": ["a@1000"]},
    "down": {"down": ["s>a@1..2.5"], "resend": True},
    "resend": {"resend": True},
    "schedule": {"schedule": ["0.5 deliver s a 1"]},
    "seed": {"seed": 5},
    "coin_seed": {"coin_seed": 6},
}


@pytest.fixture(autouse=True)
def in_process(monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())


@pytest.fixture(autouse=True)
def checks_file(cli):
    Path("idle.py").write_text(
        "import distflow\n"
        "class Idle:\n    def checks(self, run):\n        return []\n"
        "class Server(distflow.EventProtocol):\n    ends_when_quiet = True\n"
        "    def on_echo(self, port, value):\n        self.send(port, 'done', value)\n"
    )


@pytest.mark.parametrize("key", RUN_OPTIONS)
def test_a_run_option_is_a_keyword_a_flag_a_scenario_key_and_a_json_key(key, cli):
    option, given = RUN_OPTIONS[key], SAMPLES[key]
    network = distflow.load("example:two-routes")
    result = distflow.run("example:two-routes", **given)
    record = json.loads(result.to_json())
    if key == "checks":
        # In the JSON that key lists the run's checks.
        assert (option.in_json, len(record[key])) == (False, len(result.checks))
    else:
        assert record.get(key, "absent") == (given[key] if option.in_json else "absent")

    command = RunSpec(network, result.settings).command()
    assert flag_for(option.flag or key) + " " in command.replace("--no-", "--") + " "
    assert json.loads(cli(command.removeprefix("distflow "), "--json").stdout) == record

    lines = [f"{k} = {json.dumps(v, separators=(',', '='))}" for k, v in given.items()]
    Path("s.toml").write_text("\n".join(['network = {family = "path", n = 3}', "[run]", *lines]))
    assert read_spec("s.toml", {"allow_code": True}).settings == Settings().updated(**given)


@pytest.mark.parametrize("key", sorted(RUN_OPTIONS.keys() - {"seed"}))
def test_a_run_option_is_a_sweeps_flag_key_and_column(key, cli):
    option, given = RUN_OPTIONS[key], {"engine": "trio"} | SAMPLES[key]
    (row,) = distflow.sweep(family="path", n=3, **given)
    cell = given[key][0] if isinstance(given[key], list) else given[key]
    cell = json.dumps(cell) if key == "requests" else cell
    assert row[option.column or key] == ("every=7" if key == "params" else cell)
    assert (key in SERIES) == bool(option.crossed)
    assert flag_for(option.flag or key) in cli("sweep --help").stdout.split()


@pytest.mark.parametrize("key", NETWORK_OPTIONS)
def test_a_network_option_is_a_flag_and_a_key(key, cli):
    assert flag_for(NETWORK_OPTIONS[key].flag or key) in cli("info --help").stdout.split()
    assert key in SCHEMA


@pytest.mark.parametrize("key", READ_OPTIONS)
def test_a_reading_option_is_a_keyword(key):
    assert distflow.load("example:two-routes", **{key: None}).names


def test_the_help_names_every_synchronizer_and_format():
    assert RUN_OPTIONS["synchronizer"].choices == (
        *SYNCHRONIZERS,
        "timeout:T",
        "path/to/file.py:Class",
    )
    assert all(name in READ_OPTIONS["format"].help for name in READERS)


def test_each_metric_is_a_column_and_is_fitted_paired_and_compared_as_declared(capsys):
    modes = ["async", "sequential", "pram"]
    rows = distflow.sweep(family="ring", n=6, mode=modes[1:])
    paired = distflow.sweep(
        family="ring",
        n=6,
        engine="trio",
        protocol=["goldberg", "goldberg-global"],
        count_setup=True,
        synchronizer="beta",
    )
    rows += distflow.sweep(family="ring", n=6, resend=True)
    comparison = distflow.compare("example:textbook", modes=modes, seeds=1, count_setup=True)
    print_comparison(distflow.compare("example:bad-links", seeds=1), console())
    print_comparison(comparison, console())
    lines = capsys.readouterr().out.splitlines()
    record = json.loads(comparison.results[-1].to_json())
    for metric in METRICS:
        assert any(row[metric.name] is not None for row in rows + paired), metric.name
        assert any(fit.quantity == metric.name for fit in rows.fits + paired.fits) == metric.fitted
        assert any(ratio.quantity == metric.name for ratio in paired.ratios) == metric.paired
        assert any(line.startswith(f"{metric.title}  ") for line in lines) == metric.compared
        if metric.in_json:
            assert record[metric.name] == metric.of(comparison.results[-1])


def test_a_metric_without_a_reader_comes_from_what_was_measured():
    metric, result = attrs.evolve(METRICS[0], name="x", read=None), distflow.run("example:textbook")
    assert metric.of(result) is None
    assert metric.of(attrs.evolve(result, measured={"x": 3})) == 3


NEW_OPTIONS = """\
    noise: float = option_field("P", "Noise.", default=0.0, crossed="Noises")
    loud: bool = option_field(None, "Loud.", default=False)
    nap: tuple[str, ...] = option_field("V@T", "Nap.", default=())

"""
NEW_METRIC = """\
    Metric("twice", "twice n", lambda r: 2 * r.network.vertices, fitted=True, compared=True),
"""


@pytest.mark.slow
def test_one_line_adds_an_option_or_a_metric_and_an_older_sweep_still_resumes(cli, tmp_path):
    sweep = "sweep --family path --n 3,5,9 --protocol bfs --engine trio --no-plots --workers 1"
    assert cli(f"{sweep} --out old").exit_code == 0
    journal = Path("old/runs.jsonl")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:2]))

    copy = tmp_path / "distflow"
    shutil.copytree(Path(distflow.__file__).parent, copy, ignore=shutil.ignore_patterns("*.nb?"))
    for name, before, added in [
        ("settings", "    def updated(", NEW_OPTIONS),
        ("result", '    _laid_out("pulses"', NEW_METRIC),
    ]:
        file = copy / "running" / f"{name}.py"
        file.write_text(file.read_text("utf-8").replace(before, added + before), "utf-8")

    def later_version(line, status=0):
        command = [sys.executable, "-m", "distflow", *shlex.split(line)]
        # The copy has no cache of compiled kernels, and its networks are tiny.
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_DISABLE_JIT": "1"}
        done = subprocess.run(command, capture_output=True, encoding="utf-8", env=environment)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    def column(folder, name):
        with Path(folder, "results.csv").open() as stream:
            return [row[name] for row in csv.DictReader(stream)]

    run = "run --family path --n 3 --protocol bfs"
    record = json.loads(later_version(f"{run} --json --noise 0.5 --loud --nap 1@2 --nap 2@3"))
    seen = [record[key] for key in ("noise", "loud", "nap", "twice")]
    assert seen == [0.5, True, ["1@2", "2@3"], 6]
    assert "Twice n" in later_version(run)
    assert "another sweep" in later_version(f"{sweep} --out old --noise 0.5", status=2)
    later_version(f"{sweep} --out old")
    assert column("old", "noise") == ["0.0"] * 3
    summary = later_version(f"{sweep} --out new --noise 0,0.5 --nap 1@2")
    assert column("new", "noise") == ["0.0", "0.5"] * 3
    assert column("new", "nap") == ["1@2"] * 6
    assert "noise = 0.5" in summary
    assert "twice n" in summary
