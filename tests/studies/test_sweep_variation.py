"""Sweeps over any key, on a caller's graphs, and with faults, coins and the user's own code."""

import csv
import json
from pathlib import Path

import networkx as nx
import pytest
from scipy.sparse import csr_array

import distflow
from distflow.pool.processes import ProcessPool
from distflow.pool.tasks import Pool
from distflow.studies import batch
from distflow.studies.sweeps.plan import plan_sweep

PATH = {"family": "path", "n": 4, "protocol": "bfs", "plots": False}
LINE = "sweep --family path --n 4 --protocol bfs --out out --no-plots"
OWN = """
from distflow.synchronizers.built_in import Alpha
class Mine(Alpha):
    pass
def slow(message):
    return 1
"""


@pytest.fixture(autouse=True)
def in_process(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())


def column(name):
    with Path("out/results.csv").open(encoding="utf-8") as stream:
        return [row[name] for row in csv.DictReader(stream)]


class Chatter(distflow.RoundProtocol):
    defaults = {"time": 1, "loss": 0, "words": 1}  # noqa: RUF012

    def on_start(self):
        for _ in range(self.params["time"] * self.params["words"]):
            self.send_all("word")
        self.record("drawn", self.random.randrange(10**6))
        self.halt()

    def on_word(self, port):
        pass


def test_parameters_run_options_and_network_options_are_crossed():
    vary = {"time": [1, 2], "words": [1, 3], "run.loss": [0, 0.25], "degree": [2, 4]}
    rows = distflow.sweep(family=["random", "path"], n=8, protocol=Chatter, resend=True, vary=vary)
    assert [row["degree"] for row in rows] == [2] * 8 + [4] * 8 + [None] * 8
    assert {row["loss"] for row in rows} == {0, 0.25}
    for row in rows:
        assert row["payload"] == 2 * row["links"] * row["param_time"] * row["words"]
        assert bool(row["lost"]) == bool(row["loss"])


def test_flags_vary_faults_and_what_a_file_is_read_with(cli):
    outcome = cli(f"{LINE} --mode sync --vary crash=none,2@2:1,3,1@9+2@9 --vary max-rounds=50,none")
    assert outcome.exit_code != 2, outcome.stderr
    assert column("crash")[::2] == ["none", "2@2:1,3", "1@9 2@9"]
    assert column("max_rounds")[:2] == ["50", "none"]
    Path("net.csv").write_text("s,a,9\na,t,\n")
    rows = distflow.sweep(
        "net.csv", source="s", engine="direct", vary={"default_capacity": [1, 2.5], "sink": "t"}
    )
    assert [(row["default_capacity"], row["value"]) for row in rows] == [(1, 1), (2.5, 2.5)]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary los=0,1", "did you mean 'loss'"),
        ("--vary loss", "KEY=VALUE"),
        ("--vary loss=0,x", "takes numbers"),
        ("--vary loss=0,2", "from 0 to 1"),
        ("--vary loss=0,", "empty value"),
        ("--vary loss=0,0.1 --loss 0.2", "both set and varied"),
        ("--vary coin-seed=1 --vary coin_seed=2", "varied twice"),
        ("--vary seed=1,2", "give seeds"),
        ("--vary network_seed=1,-1", "network_seed must be"),
        ("--vary degree=2,3", "applies to none"),
        ("--vary gamma_k=2,3", "applies to none"),
        ("--vary crash=1@1,x@1", "crash 'x@1': unknown vertex"),
        ("--mode async,sync --resend", "with mode = sync: resending takes time"),
    ],
)
def test_a_bad_key_or_value_is_refused_once_before_anything_is_written(cli, flags, message):
    outcome = cli(f"{LINE} {flags}")
    assert (outcome.exit_code, Path("out").exists()) == (2, False)
    assert outcome.stderr.count(message) == 1


def test_an_ambiguous_key_is_refused():
    with pytest.raises(distflow.InputError, match=r"write param\.loss or run\.loss"):
        distflow.sweep(**PATH | {"protocol": Chatter}, vary={"loss": [0, 1]})


def test_what_is_varied_is_part_of_a_folders_identity(cli):
    line = f"{LINE.replace('path', 'random')} --seeds 2"
    assert cli(f"{line} --vary degree=2,3").exit_code == 0
    assert cli(f"{line} --vary degree=2,3").exit_code == 0
    assert len(Path("out/runs.jsonl").read_text().splitlines()) == 4
    for other in ("", "--vary degree=3,2", "--vary degree=2,3 --coin-seed 0"):
        assert "holds another sweep" in cli(f"{line} {other}").stderr


def test_a_folder_from_before_vary_resumes(cli):
    cli(LINE)
    manifest = json.loads(Path("out/manifest.json").read_text())
    del manifest["parameters"]["vary"], manifest["parameters"]["variants"][0]["coin_seed"]
    Path("out/manifest.json").write_text(json.dumps(manifest))
    assert cli(LINE).exit_code == 0


def test_a_flag_overrides_a_scenarios_vary_and_the_reverse():
    Path("s.toml").write_text("[sweep]\nduplicate = 0.5\n[sweep.vary]\nrun.loss = [0, 0.5]")

    def faults(**options):
        rows = distflow.sweep("s.toml", **PATH, resend=True, **options)
        return [(row["loss"], row["duplicate"]) for row in rows]

    assert faults() == [(0, 0.5), (0.5, 0.5)]
    assert faults(loss=0.25, vary={"duplicate": [0, 1]}) == [(0.25, 0), (0.25, 1)]


def test_each_seed_reaches_the_coins_unless_they_are_fixed():
    free = distflow.sweep(**PATH | {"protocol": Chatter}, seeds=3)
    assert [row["coin_seed"] for row in free] == [0, 1, 2]
    assert len({row["stage1_drawn"] for row in free}) == 3
    fixed = distflow.sweep(**PATH | {"protocol": Chatter}, seeds=3, coin_seed=1)
    assert {(r["coin_seed"], r["stage1_drawn"]) for r in fixed} == {(1, free[1]["stage1_drawn"])}


def test_a_blocked_run_says_who_waits_for_whom(cli):
    for _ in range(2):
        assert cli(f"{LINE} --crash 1@0").exit_code == 3
        assert column("status") == ["blocked"]
        assert "waits for '1'" in column("problem")[0]


def test_a_sweep_takes_graphs_as_run_does():
    grid, arcs = nx.grid_2d_graph(2, 2), [(0, 1, 2), (1, 2, 3)]
    (row,) = distflow.sweep(grid, source=(0, 0), sink=(1, 1), default_capacity=1.5, engine="direct")
    assert (row["network"], row["source"], row["value"]) == ("graph 1", "(0, 0)", 3)
    graphs = arcs, iter(arcs), csr_array([[0, 2, 0], [0, 0, 3], [0, 0, 0]]), distflow.load(arcs)
    rows = distflow.sweep(*graphs, source=0, vary={"sink": [1, 2]}, engine="direct")
    assert [row["value"] for row in rows] == [2] * 8
    assert len({row["network"] for row in rows}) == 4


def test_a_graph_resumes_only_if_it_is_the_same():
    def sweep(*arcs):
        return distflow.sweep(nx.DiGraph(arcs), protocol="bfs", out="out", plots=False)

    first, second = (0, 1, {"capacity": 1}), (1, 2, {"capacity": 1})
    assert sweep(first, second) == sweep(first, second)
    for arcs in [(second, first), (first, (1, 2, {"capacity": 2})), (first, (1, "c", second[2]))]:
        with pytest.raises(distflow.InputError, match="graph 1 has changed"):
            sweep(*arcs)


@pytest.mark.parametrize("flag", ["--synchronizer own.py:Mine", "--delay own.py:slow"])
def test_an_edited_synchronizer_or_adversary_is_not_resumed(cli, flag):
    Path("own.py").write_text(OWN)
    assert cli(f"{LINE} {flag}").exit_code == cli(f"{LINE} {flag}").exit_code == 0
    Path("own.py").write_text(OWN.replace("1", "0.5"))
    assert f"the {flag[2:]} has changed" in cli(f"{LINE} {flag}").stderr


def constant(delay):
    return lambda message: delay


def test_an_adversarys_closure_is_part_of_its_identity():
    distflow.sweep(**PATH, delay=constant(1), out="out")
    distflow.sweep(**PATH, delay=constant(1), out="out")
    with pytest.raises(distflow.InputError, match="the delay <lambda> has changed"):
        distflow.sweep(**PATH, delay=constant(0.5), out="out")


def test_own_synchronizers_and_adversaries_reach_a_worker_process(monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: ProcessPool(1))
    Path("own.py").write_text(OWN)
    synchronizers, delays = ["own.py:Mine", "timeout:2"], [constant(1), constant(0.5)]
    rows = distflow.sweep(**PATH, synchronizer=synchronizers, delay=delays, workers=1)
    assert rows.ok
    assert [row["delay"] for row in rows] == ["<lambda>", "<lambda> 2"] * 2
    assert rows[0]["time"] == 2 * rows[1]["time"]


@pytest.mark.parametrize("table", ["run", "sweep", "sweep.vary"])
@pytest.mark.parametrize(
    ("key", "name", "plain"), [("synchronizer", "Mine", "beta"), ("delay", "slow", "uniform")]
)
def test_a_scenario_alone_never_runs_code(cli, table, key, name, plain):
    Path("in").mkdir()
    Path("in/own.py").write_text(f"open('ran', 'w').close()\n{OWN}# {table} {key}")
    Path("in/s.toml").write_text(f'[{table}]\n{key} = "own.py:{name}"')
    assert "give --allow-code" in cli(f"{LINE} in/s.toml").stderr
    assert cli(f"{LINE} in/s.toml --{key} {plain} --out plain").exit_code == 0
    assert not Path("ran").exists()
    assert cli(f"{LINE} in/s.toml --allow-code").exit_code == 0
    assert column(key) == [f"own.py:{name}"]


def test_a_graph_keeps_the_hash_that_stored_folders_have():
    arcs = [("s", "a", 2), ("a", "t", 3)]
    plan = plan_sweep([arcs], {"source": "s", "inputs": {"a": 1}, "vary": {"sink": ["a", "t"]}})
    assert plan.hashes == {
        "graph 1": "2002d39428d50d0607c543651bc6b72254c30eec4ef1a001809da17abb2a5c26"
    }


def test_a_graphs_inputs_are_part_of_its_identity():
    options = {"protocol": "bfs", "out": "out", "plots": False}
    assert distflow.sweep([(0, 1, 1)], inputs={0: 5}, **options).ok
    graph = distflow.load([(0, 1, 1)], inputs={0: 5})
    assert distflow.sweep(graph, **options | {"out": "loaded"}).ok
    with pytest.raises(distflow.InputError, match="has changed"):
        distflow.sweep(distflow.load([(0, 1, 1)], inputs={0: 6}), **options | {"out": "loaded"})


def test_a_run_without_loss_has_lost_no_message():
    rows = distflow.sweep(family="path", n=6, protocol="echo", vary={"loss": [0]})
    assert [(row["lost"], row["duplicated"]) for row in rows] == [(0, 0)] * len(rows)
    assert len(rows)
