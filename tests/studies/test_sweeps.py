import csv
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import filelock
import pandas as pd
import psutil
import pytest
from helpers import SCENARIOS

import distflow
from distflow.pool import cluster as cluster_check
from distflow.pool.tasks import Pool
from distflow.studies import batch

SMALL = "sweep --family path --n 4,8 --out out --no-plots"
LONGER = "sweep --family shuttle --n 7,9 --seeds 12 --protocol held.py:Held --no-plots"
# The smaller networks run last, and wait for the test, so the sweep cannot end before its signal.
HELD = """
import os, time, distflow
class Held(distflow.Goldberg):
    @classmethod
    def round_limit(cls, n, links):
        while n == 7 and os.path.exists("hold"):
            time.sleep(0.05)
        return super().round_limit(n, links)
"""


@pytest.fixture
def in_process(monkeypatch):
    """Skip the start-up of worker processes where they are not what is tested."""
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())


def table(folder="out"):
    with Path(folder, "results.csv").open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def wait_for(condition):
    while not condition():
        time.sleep(0.02)


def journal_lines(folder):
    journal = Path(folder, "runs.jsonl")
    return journal.read_bytes().count(b"\n") if journal.exists() else 0


@pytest.mark.slow
@pytest.mark.versions
def test_a_sweep_writes_its_table_manifest_fits_and_plots(cli):
    outcome = cli(
        "sweep --family shuttle --n 5,9,13 --synchronizer alpha,gamma --seeds 2 --out out"
    )
    assert outcome.exit_code == 0
    assert "O(n² log n)" in outcome.stdout
    rows = table()
    assert len(rows) == json.loads(Path("out/manifest.json").read_text())["runs"] == 12
    alone = distflow.run(distflow.generate("shuttle", 13), synchronizer="gamma", seed=1)
    assert float(rows[-1]["time"]) == float(alone.time)
    assert int(rows[-1]["messages"]) == alone.messages["total"] <= int(rows[-1]["messages_bound"])
    for name in ("growth", "bounds", "kinds"):
        for extension, start in [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]:
            assert Path(f"out/shuttle-{name}.{extension}").read_bytes().startswith(start)


@pytest.mark.usefixtures("in_process")
def test_settings_that_a_mode_ignores_are_not_crossed(cli):
    flags = "--mode sync,async --synchronizer beta,gamma --gamma-k 2,3 --delay uniform:0.5,1,pareto"
    assert cli(f"{SMALL} {flags}").exit_code == 0
    assert len(table()) == 2 * (1 + 3 * 2)
    assert {row["delay"] for row in table()} == {"", "uniform:0.5,1", "pareto:0.1,1.5"}


@pytest.mark.usefixtures("in_process")
@pytest.mark.versions
def test_records_load_into_a_dataframe_with_pairs_and_shuffles():
    frame = pd.DataFrame(distflow.sweep(family="grid", n=27, pairs=4, shuffles=3, mode="sync"))
    assert len(frame) == 12
    assert len(frame.groupby(["source", "sink"])) == 4
    assert (frame.groupby("pair")["value"].nunique() == 1).all()
    assert (frame.groupby("pair")["payload"].nunique() > 1).any()
    assert frame["time"].dtype == float


@pytest.mark.usefixtures("in_process")
def test_a_run_at_its_limit_is_listed_and_stays_out_of_the_fits(cli):
    outcome = cli("sweep --family path --n 3,4,6,30 --max-rounds 150 --out out --no-plots")
    assert outcome.exit_code == 3
    assert [row["status"] for row in table()] == ["ok", "ok", "ok", "at-limit"]
    assert "path, n = 3, 4, 6\n" in outcome.stdout
    assert "n = 30, alpha, seed 0): at-limit" in outcome.stdout


@pytest.mark.usefixtures("in_process")
def test_a_run_that_fails_is_listed_with_no_counts(cli):
    outcome = cli(f"{SMALL} --sink 6")
    assert outcome.exit_code == 1
    assert [(row["status"], row["time"] == "") for row in table()] == [
        ("error", True),
        ("ok", False),
    ]
    assert "unknown sink '6'" in outcome.stdout


@pytest.mark.usefixtures("in_process")
def test_a_folder_is_never_mixed_or_overwritten(cli):
    shutil.copy(SCENARIOS / "networks/matching.max", "net.max")
    line = "sweep net.max --out out --no-plots"
    assert cli(line).exit_code == 0
    before = {path: path.read_bytes() for path in Path("out").glob("[!.]*")}
    assert "another sweep, with other seeds" in cli(f"{line} --seeds 2").stderr
    with filelock.FileLock("out/.lock"):
        assert "another command is using" in cli(line).stderr
    Path("net.max").write_text(Path("net.max").read_text().replace("a 1 2 1", "a 1 2 2"))
    assert "net.max has changed" in cli(line).stderr
    assert before == {path: path.read_bytes() for path in Path("out").glob("[!.]*")}
    assert "holds other files" in cli("sweep net.max --out .").stderr


@pytest.mark.usefixtures("in_process")
def test_a_torn_last_line_is_run_again(cli):
    cli(SMALL)
    whole, journal = table(), Path("out/runs.jsonl")
    journal.write_bytes(journal.read_bytes()[:-40])
    assert cli(SMALL).exit_code == 0
    assert (table(), journal_lines("out")) == (whole, 2)
    journal.write_text(journal.read_text().replace(distflow.__version__, "0.0.1", 1))
    assert "several versions: 0.0.1, " in cli(SMALL).stdout


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_after_a_signal_the_same_command_gives_the_same_table(cli, in_process, name, status):
    command = [sys.executable, "-m", "distflow", *LONGER.split(), "--out", "out"]
    Path("held.py").write_text(HELD)
    Path("hold").touch()
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: journal_lines("out") >= 2)
        children = psutil.Process(process.pid).children()
        process.send_signal(getattr(signal, name))
    assert process.returncode == status
    assert journal_lines("out") < 24
    assert not Path("out/results.csv").exists()

    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(gone, children)))
    Path("hold").unlink()
    assert cli(f"{LONGER} --out out").exit_code == cli(f"{LONGER} --out clean").exit_code == 0
    assert (table(), journal_lines("out")) == (table("clean"), 24)


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_a_sweep_says_what_its_readers_assumed(cli):
    Path("net.csv").write_text("s,a,2\na,t,\n")
    outcome = cli("sweep net.csv --source s --sink t --default-capacity 1 --out out")
    assert "net.csv: Edges were read as directed" in outcome.stdout
    assert table()[0]["defaulted_capacities"] == "1"
    assert Path("out/networks-kinds.png").exists()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table_though_a_worker_is_killed(
    tmp_path, in_process, monkeypatch
):
    processes = []

    def start(*arguments):
        folder = tmp_path / f"process-{len(processes)}"
        folder.mkdir()
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += ["--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    def kill_a_worker_midway(done, total):
        if done == total // 2:
            processes[1].kill()

    network, found = SCENARIOS / "networks/matching.max", tmp_path / "scheduler.json"
    options = {"family": "shuttle", "n": [7, 9], "seeds": 4, "engine": "trio"}
    # Workers run in other folders, so only the file's text can reach them.
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster_check, "_CONNECT_SECONDS", 300)
    monkeypatch.setattr(cluster_check, "PATIENCE_SECONDS", 300)
    Path("own.py").write_text("import distflow\nclass Own(distflow.Goldberg): pass")
    options |= {"protocol": ["goldberg", "own.py:Own"], "invariants": False}
    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(found))
        wait_for(lambda: found.exists() and found.read_text().endswith("}"))
        address = json.loads(found.read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with pytest.importorskip("distributed").Client(address, set_as_default=False) as client:
            client.wait_for_workers(2)
        rows = distflow.sweep(network, scheduler=address, progress=kill_a_worker_midway, **options)
        assert processes[1].wait() != 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert rows.ok
    assert rows == distflow.sweep(network, **options)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--family path", "needs sizes"),
        ("--family path --n 4,x", "--n takes whole numbers"),
        ("--family pth --n 4", "did you mean 'path'"),
        ("--family path --n 4 --pairs 13", "only 12"),
        ("--family path --n 4 --degree 3", "applies to none"),
        ("--family path --n 4 --delay pareto,unifrom", "did you mean 'uniform'"),
        ("example:textbook --pairs 2 --source a", "cannot go with source"),
        ("missing.max", "missing.max: no such file"),
        ("example:textbook example:matching", "one scenario alone"),
        ("", "nothing to sweep"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(cli, flags, message):
    outcome = cli(f"sweep --out out {flags}")
    assert (outcome.exit_code, Path("out").exists()) == (2, False)
    assert message in outcome.stderr


@pytest.mark.usefixtures("in_process")
def test_a_sweeps_verdict_is_that_of_its_gravest_run():
    def outcome(**options):
        return distflow.sweep(family="path", n=[4, 8], protocol="bfs", **options).verdict.outcome

    assert [outcome(), outcome(max_rounds=1), outcome(max_rounds=1, sink="6")] == [
        "holds",
        "undecided",
        "fails",
    ]


def test_a_sweep_reads_standard_input(cli, in_process):
    outcome = cli("sweep - --source s --sink t --out out --no-plots", stdin="s,a,2\na,t,3\n")
    assert outcome.exit_code == 0
    assert table()[0]["exact_value"] == "2"


@pytest.mark.parametrize("invariants", [None, False, True])
def test_a_sweep_says_whose_invariants_it_checks(invariants):
    class Variant(distflow.Goldberg):
        pass

    options = {"family": "path", "n": 4, "engine": "direct", "workers": 1, "invariants": invariants}
    notes = distflow.sweep(protocol=["goldberg", Variant], **options).notes
    named = [note.partition(" of ")[2].partition(", which")[0] for note in notes if "Inv" in note]
    assert named == {None: ["Variant"], False: [], True: ["goldberg, Variant"]}[invariants]
