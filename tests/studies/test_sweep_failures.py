"""Runs that exit, crash or never end, on this machine and on a Dask cluster."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest
from helpers import SCENARIOS

import distflow
from distflow.pool import cluster as cluster_check
from distflow.pool.processes import ProcessPool
from distflow.pool.tasks import Pool
from distflow.studies import batch
from distflow.studies.sweeps.plan import plan_sweep

UNRULY = """
import os, sys, time, distflow
class P(distflow.RoundProtocol):
    def on_round(self):
        self.halt()
    @classmethod
    def round_limit(cls, n, links):
        if n == 3:
            sys.exit(0)
        if n == 4:
            raise KeyboardInterrupt
        if n == 5:
            os._exit(0)
        while n == 6:
            try:
                with open({looping!r}, "w") as stream:
                    stream.write(f"{{os.getpid()}}.")
                time.sleep(1000)
            except BaseException:
                pass
        return 10
"""
LINE = "sweep --family path --mode sync --protocol p.py:P --out out --no-plots --workers 1"
LOCAL_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(autouse=True)
def unruly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.py").write_text(UNRULY.format(looping=str(tmp_path / "looping")))
    monkeypatch.setattr(cluster_check, "_CONNECT_SECONDS", 200)
    monkeypatch.setattr(cluster_check, "PATIENCE_SECONDS", 200)


def wait_for(condition):
    while not condition():
        time.sleep(0.02)


def looping_process():
    wait_for(lambda: Path("looping").exists() and Path("looping").read_text().endswith("."))
    return int(Path("looping").read_text()[:-1])


def journal():
    return [json.loads(line) for line in Path("out/runs.jsonl").read_text().splitlines()]


class Cluster:
    def __init__(self, folder):
        self.folder, self.file, self.processes = folder, folder / "scheduler.json", []

    def start(self, *arguments, **environment):
        command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", self.file]
        process = subprocess.Popen(
            [*command, *LOCAL_ONLY],
            cwd=self.folder,
            env=os.environ | environment,
            stderr=subprocess.DEVNULL,
        )
        self.processes.append(process)
        return process

    def sweep(self, **options):
        return distflow.sweep(family="path", n=3, mode="sync", scheduler=self.file, **options)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and one worker, which has a nanny as in the manual."""
    distributed = pytest.importorskip("distributed")
    made = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        made.start("scheduler", "--port", "0")
        made.start("worker", "--nthreads", "1")
        wait_for(lambda: made.file.exists() and made.file.read_text().endswith("}"))
        options = {"scheduler_file": str(made.file), "set_as_default": False, "timeout": 200}
        with distributed.Client(**options) as made.client:
            made.client.wait_for_workers(1)
            yield made
    finally:
        for process in made.processes:
            if process.poll() is None:
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
            process.kill()
            process.wait()


@pytest.fixture(params=["here", "dask"])
def place(request):
    """The flag that runs a sweep there. No worker of the cluster may be lost."""
    if request.param == "here":
        yield ""
        return
    cluster = request.getfixturevalue("cluster")
    workers = cluster.client.nthreads()
    yield f"--scheduler '{cluster.file}'"
    assert cluster.client.nthreads() == workers


@pytest.mark.slow
@pytest.mark.versions
def test_a_run_that_exits_costs_one_error_row(cli, place):
    assert cli(f"{LINE} --n 2,3,4,5 --time-limit 1000 {place}").exit_code == 1
    problems = {row["wanted_n"]: row["problem"] for row in journal()}
    assert len(Path("out/results.csv").read_text().splitlines()) == 1 + len(journal()) == 5
    assert problems[2] is None
    assert problems[3]
    assert "KeyboardInterrupt" in problems[4]
    assert problems[5] == "its worker process died with exit status 0"


@pytest.mark.slow
def test_a_run_that_swallows_exceptions_is_stopped_by_the_time_limit(cli, place):
    assert cli(f"{LINE} --n 6 --time-limit 0.5 {place}").exit_code == 1
    assert [row["problem"] for row in journal()] == ["it exceeded the time limit of 0.5 s"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_names_and_ends_the_run_in_progress_which_then_goes_last(cli, place, monkeypatch):
    def interrupt():
        looping_process()
        os.kill(os.getpid(), signal.SIGINT)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    outcome = cli(f"{LINE} --n 2,6 {place}")
    signal.signal(signal.SIGINT, earlier)
    assert outcome.exit_code == 130
    assert (
        "In progress: run 2 (path, n = 6, protocol = p.py:P, mode = sync, seed 0)" in outcome.stderr
    )
    wait_for(lambda: not psutil.pid_exists(looping_process()))
    assert order_of_runs(cli, monkeypatch, f"{LINE} --n 2,6") == [(2, None), (6, None)]


def order_of_runs(cli, monkeypatch, line, most=0):
    order = []

    class Interrupted(Pool):
        def map(self, function, tasks, shared, limits):
            order.extend((task.run.size, limits(task)) for task in tasks)
            yield from super().map(function, tasks[:most], shared)
            raise KeyboardInterrupt

    monkeypatch.setattr(batch, "open_pool", lambda *_: Interrupted())
    assert cli(line).exit_code == 130
    return order


def test_errors_go_last_on_resuming_and_a_time_limit_can_be_added(cli, monkeypatch):
    assert order_of_runs(cli, monkeypatch, f"{LINE} --n 2,3", most=1) == [(3, None), (2, None)]
    assert order_of_runs(cli, monkeypatch, f"{LINE} --n 2,3 --time-limit 9") == [(2, 9), (3, 9)]


def test_the_time_limit_is_a_key_of_a_scenario():
    Path("s.toml").write_text('[sweep]\nfamily = "path"\nn = 3\ntime_limit = 1.5')
    assert plan_sweep(["s.toml"], {}).time_limit == 1.5


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), "5", True, [1]])
def test_a_bad_time_limit_is_refused(seconds):
    with pytest.raises(distflow.InputError, match="time_limit must be a number of seconds"):
        distflow.sweep(family="path", n=3, time_limit=seconds)


def test_a_run_does_not_carry_its_network_or_its_code(monkeypatch):
    Path("net.csv").write_text("".join(f"{v},{v + 1},1\n" for v in range(2000)))
    Path("long.py").write_text(Path("p.py").read_text() + "#" * 5000)
    tasks = []

    class Unstarted(ProcessPool):
        def map(self, function, runs, shared, limits):
            tasks.extend(self.serialized(function, run, shared(run), None) for run in runs)
            raise InterruptedError

    monkeypatch.setattr(batch, "open_pool", lambda *_: Unstarted(1))
    with pytest.raises(InterruptedError):
        distflow.sweep("net.csv", seeds=3, protocol="long.py:P")
    assert [(task.parts, len(task.call) < 2000) for task in tasks] == [((0, 1), True)] * 3


def test_a_cluster_has_the_hash_seed_of_a_command_and_makes_claims_too(cluster, monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    Path("seed.py").write_text(
        "import os, distflow\nclass P(distflow.RoundProtocol):\n    async def run(self):\n"
        "        assert os.environ['PYTHONHASHSEED'] == '0'"
    )
    Path("c.toml").write_text('[[claim]]\nfamily = "path"\nn = 3')
    before = cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert distflow.claims("c.toml", protocol="seed.py:P", scheduler=cluster.file).ok
    assert cluster.client.run(lambda dask_worker: dask_worker.state.executed_count) != before


def test_a_cluster_holds_few_cases_and_one_copy_of_a_network(cluster):
    held = []

    def count_tasks(done, total):
        held.append(cluster.client.run_on_scheduler(lambda dask_scheduler: [*dask_scheduler.tasks]))

    options = {"seeds": 12, "protocol": "bfs", "progress": count_tasks}
    assert distflow.sweep(SCENARIOS / "networks/matching.max", scheduler=cluster.file, **options).ok
    assert len({key for keys in held[1:] for key in keys if key.startswith("bytes")}) == 1
    for done, _ in enumerate(held):
        assert len({key for keys in held[: done + 1] for key in keys} - {*held[0]}) <= done + 1


def test_a_worker_without_distflow_is_named(cluster, tmp_path):
    Path("distflow.py").write_text("raise ModuleNotFoundError(\"No module named 'distflow'\")")
    worker = cluster.start("worker", "--nthreads", "1", "--no-nanny", PYTHONPATH=str(tmp_path))
    try:
        cluster.client.wait_for_workers(2)
        with pytest.raises(
            distflow.InputError, match=r"worker at tcp://127\S+ cannot import distf"
        ):
            cluster.sweep()
    finally:
        worker.kill()
        wait_for(lambda: len(cluster.client.nthreads()) == 1)


@pytest.mark.parametrize(("who", "run"), [("worker", "run"), ("scheduler", "run_on_scheduler")])
def test_another_version_of_distflow_is_named(cluster, who, run):
    def pretend(version):
        __import__("distflow").__version__ = version

    getattr(cluster.client, run)(pretend, "0.0.1")
    try:
        with pytest.raises(distflow.InputError, match=rf"the {who} at .* has distflow 0\.0\.1"):
            cluster.sweep()
    finally:
        getattr(cluster.client, run)(pretend, distflow.__version__)


def test_an_older_scheduler_is_named(cluster):
    def pretend(dask_scheduler):
        real = dask_scheduler.handlers["versions"]

        def once():
            dask_scheduler.handlers["versions"] = real
            return {"packages": real()["packages"] | {"distributed": "2024.1.0"}}

        dask_scheduler.handlers["versions"] = once

    cluster.client.run_on_scheduler(pretend)
    with pytest.raises(distflow.InputError, match=r"scheduler at .* has distributed 2024\.1\.0"):
        cluster.sweep()


def test_a_cluster_without_workers_is_not_waited_for_for_ever(cluster, monkeypatch):
    from distflow.pool import cluster as dispatch

    # The worker is hidden and the clock runs fast, so that the shared cluster serves.
    ticks = iter(range(0, 10**6, 100))
    monkeypatch.setattr(dispatch, "time", type("Clock", (), {"monotonic": lambda: next(ticks)}))
    monkeypatch.setattr(type(cluster.client), "nthreads", lambda c: c.scheduler.ncores(workers=[]))
    with pytest.raises(distflow.InputError, match="has had no workers for 200 s"):
        cluster.sweep()


def test_a_missing_scheduler_file_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster_check, "PATIENCE_SECONDS", 0)
    with pytest.raises(distflow.InputError, match=r"none\.json: no Dask scheduler has written"):
        distflow.sweep(family="path", n=3, scheduler="none.json")
