import os
import signal
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from helpers import public_network, record

import distflow
from distflow.running.runner import advice_on, prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.studies import compare
from distflow.synchronizers import SYNCHRONIZERS

COMMAND = [sys.executable, "-m", "distflow"]


@pytest.mark.versions
def test_the_summary_shows_flow_bottleneck_and_costs(cli):
    outcome = cli("run example:two-routes")
    assert outcome.exit_code == 0
    for text in ("3 from s to t", "a -> t (2)", "s -> t (1)", "payload", "overhead", "checks hold"):
        assert text in outcome.stdout


@pytest.mark.slow
def test_a_public_network_in_async_mode(cli):
    outcome = cli("run", public_network("boost_max_flow6.dat"))
    assert outcome.exit_code == 0
    assert "112 from 1 to 100" in outcome.stdout
    assert "async mode" in outcome.stdout


def test_json_has_exact_amounts_and_nulls(cli):
    printed = record(cli("run example:exact-decimals --json --mode sync").stdout)
    assert printed["value"] == printed["cut"]["capacity"] == "19/30"
    assert printed["flow"][2] == {"from": "a", "to": "c", "capacity": "inf", "flow": Decimal("0.1")}
    assert (printed["synchronizer"], printed["time"]) == (None, printed["rounds"])
    assert (printed["messages"]["ack"], printed["messages"]["sync"]) == (0, 0)


@pytest.mark.slow
def test_json_is_the_same_bytes_under_any_hash_seed():
    outputs = {
        subprocess.check_output(
            [*COMMAND, "run", "example:textbook", "example:matching", "--json"],
            env={**os.environ, "PYTHONHASHSEED": seed},
        )
        for seed in ("0", "1", "random")
    }
    assert len(outputs) == 1


def test_max_rounds_exits_3_with_partial_counts(cli):
    outcome = cli("run example:textbook --max-rounds 30")
    assert outcome.exit_code == 3
    assert "INCOMPLETE" in outcome.stdout
    assert "Maximum flow" not in outcome.stdout
    printed = record(cli("run example:textbook --max-rounds 30 --json").stdout)
    assert (printed["complete"], printed["value"], printed["rounds"]) == (False, None, 30)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
@pytest.mark.parametrize("engine", ["trio", "compiled"])
def test_ctrl_c_exits_130_with_partial_counts(engine):
    with subprocess.Popen(
        [*COMMAND, "run", "--family", "shuttle", "--n", "501", "--engine", engine, "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        assert any("messages" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        printed = record(process.communicate()[0])
    assert process.returncode == 130
    assert (printed["complete"], printed["stopped"]) == (False, "interrupted")
    assert printed["messages"]["total"] > 0


def test_a_bad_file_among_several_does_not_lose_the_others(cli):
    outcome = cli("run example:two-routes missing.max example:textbook --json")
    assert outcome.exit_code == 2
    assert [record(line)["value"] for line in outcome.stdout.splitlines()] == [3, 12]
    assert "missing.max: no such file" in outcome.stderr


def test_names_reach_the_terminal_as_text(cli):
    arcs = r'[["[bold]s", "\u001b[31mt", 1]]'
    Path("x.toml").write_text(
        f'[network]\narcs = {arcs}\nsource = "[bold]s"\nsink = "\\u001b[31mt"'
    )
    assert r"[bold]s -> \x1b[31mt" in cli("run x.toml").stdout


def test_compare_shows_the_cost_of_asynchrony(cli):
    outcome = cli("compare example:textbook --seeds 2")
    assert outcome.exit_code == 0
    assert f"identical in all {1 + 2 * len(SYNCHRONIZERS)} runs" in outcome.stdout
    assert "messages / sync's" in outcome.stdout


def test_compare_exits_1_on_a_difference(cli, monkeypatch):
    prepare = compare.prepare

    def other_source_when_async(spec, *rest):
        source = "a" if spec.settings.mode == "async" else None
        return prepare(RunSpec(spec.network.with_terminals(source), spec.settings), *rest)

    monkeypatch.setattr(compare, "prepare", other_source_when_async)
    outcome = cli("compare example:return-trip")
    assert outcome.exit_code == 1
    assert "alpha, seed 0: flow differs from sync mode" in outcome.stdout


def test_version(cli):
    assert cli("--version").stdout == f"distflow {distflow.__version__}\n"


@pytest.mark.versions
def test_help_imports_nothing_heavy():
    code = "import sys, distflow.cli.main; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"trio", "numpy", "numba", "networkx", "matplotlib", "rich.console"}


def test_a_long_run_suggests_the_compiled_engine_where_that_would_work(cli, monkeypatch):
    monkeypatch.setattr("distflow.reports.progress._LONG_SECONDS", -1)
    assert cli("run example:textbook").stderr.count("--engine compiled") == 1
    advice = cli("run example:textbook --protocol bfs").stderr
    assert ("--engine compiled" in advice, "--engine direct" in advice) == (False, True)
    assert cli("run example:textbook --protocol bfs --engine direct").stderr == ""
    advice = cli("run example:textbook --engine direct --invariants").stderr
    assert ("--engine" in advice, "--no-invariants" in advice) == (False, True)


@pytest.mark.parametrize(
    ("flags", "said", "unsaid"),
    [
        ("", ["O(n²·m) for m links, not the paper's O(n³); γ gives", "/(n²·m) ="], ["cluster"]),
        ("--synchronizer beta", ["O(n²·h)", "not the paper's O(n² log n)"], ["cluster"]),
        ("--synchronizer gamma", ["meets both", "time/(n² log n)", "clusters of height"], []),
        ("--mode sync", ["meets both", "time/n² =", "messages/n³ ="], ["Under"]),
        ("--protocol bfs", ["2m sync messages a round"], ["/n", "/(n", "paper"]),
        ("--protocol echo", [], ["/n", "/(n", "paper", "a round"]),
    ],
)
def test_the_first_screen_has_the_verdict_and_what_is_guaranteed(cli, flags, said, unsaid):
    lines = cli(f"run example:textbook --verbose {flags}").stdout.splitlines()
    screen = " ".join(" ".join(lines[:24]).split())
    assert "checks hold" in lines[0]
    assert [text for text in said if text not in screen] == []
    assert [text for text in unsaid if text in " ".join(lines)] == []


@pytest.mark.versions
def test_a_repeated_flag_is_not_dropped_in_silence(cli):
    outcome = cli("run example:two-routes --seed 1 --seed=2 --json")
    assert record(outcome.stdout)["seed"] == 2
    assert outcome.stderr == "warning: --seed is given more than once, and only the last counts\n"


@pytest.mark.slow
@pytest.mark.parametrize("module", ["typer", "numpy"])
@pytest.mark.parametrize("raised", ["interrupt", "ImportError()"])
def test_ctrl_c_during_imports_is_quiet(tmp_path, module, raised):
    code = f"try: raise KeyboardInterrupt\nexcept BaseException as interrupt: raise {raised}"
    (tmp_path / f"{module}.py").write_text(code)
    outcome = subprocess.run(
        [*COMMAND, "run", "example:textbook"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (outcome.returncode, outcome.stderr) == (130, "Interrupted.\n")


@pytest.mark.slow
def test_a_table_stays_readable_on_a_pipe_that_lacks_its_symbols():
    printed = subprocess.check_output(
        [*COMMAND, "run", "example:two-routes", "--steps", "--verbose"],
        env={**os.environ, "PYTHONIOENCODING": "cp1252"},
    ).decode("cp1252")
    assert all(text in printed for text in ("Under alpha", "s->a 3", "inf (1)"))
    assert "\\u" not in printed
    assert len({len(line) for line in printed.splitlines()[-9:]}) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="no file has such a name there")
def test_a_files_name_reaches_the_terminal_as_text(cli):
    cli("run example:two-routes --trace t")
    for line in ("replay t --html \x1b[2J.html", "examples --copy-to \x1b[2J"):
        assert r"\x1b[2J" in cli(line).stdout


def test_a_long_run_is_told_of_a_faster_engine_only_if_there_is_one():
    def advice(engine):
        settings = Settings().updated(protocol="bfs", engine=engine)
        return advice_on(prepare(RunSpec(distflow.generate("path", 3), settings)), watched=False)

    assert "--engine direct gives the same counts" in advice("trio")
    assert advice("direct") is advice("compiled") is None
