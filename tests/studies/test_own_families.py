"""A function of n and a seed, as a family."""

import itertools
import json
from pathlib import Path

import networkx as nx
import pytest

import distflow
from distflow.pool.tasks import Pool
from distflow.studies import batch

OWN = """
import distflow, networkx
open("ran", "w").close()
def wheel(n, seed):
    return networkx.wheel_graph(n + seed)
def line(n, seed):
    yield from ((v, v + 1, 1) for v in range(n - 1))
def broken(n, seed):
    return 1 / 0
def empty(n, seed):
    pass
class Small(distflow.RoundProtocol):
    def on_round(self):
        assert self.vertex.degree < 5, "too many ports"
        self.halt()
"""


@pytest.fixture(autouse=True)
def own(cli, tmp_path):
    Path("own.py").write_text(f"{OWN}# {tmp_path}")


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())


def test_run_takes_one_with_the_options_of_a_graph(cli):
    flags = "--n 5 --network-seed 1 --source 0 --sink 1 --default-capacity 2 --json"
    record = json.loads(cli(f"run --family own.py:wheel {flags}").stdout)
    assert (record["network"]["vertices"], record["value"]) == (6, 6)
    assert len(distflow.generate("own.py:line", 4).tails) == 3


def test_functions_reach_a_worker_and_may_share_a_name():
    def of(build):
        return lambda n, seed: build(n)

    families = [of(nx.path_graph), of(nx.complete_graph), "path", "own.py:wheel"]
    rows = distflow.sweep(family=families, n=5, protocol="echo", workers=1)
    found = [(row["family"], row["links"]) for row in rows]
    assert found == [("<lambda>", 4), ("<lambda> 2", 10), ("path", 4), ("own.py:wheel", 8)]


@pytest.mark.usefixtures("in_process")
def test_a_sweep_resumes_only_with_the_same_function(cli):
    line = "sweep --family own.py:wheel --n 4,5 --protocol echo --out out --no-plots"
    assert cli(line).exit_code == cli(line).exit_code == 0
    Path("own.py").write_text(OWN.replace("n + seed", "n + 1"))
    assert "the family own.py:wheel has changed" in cli(line).stderr


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize(
    ("command", "table"),
    [
        ("run", "network"),
        ("sweep --out out --no-plots", "network"),
        ("sweep --out out --no-plots", "sweep"),
        ("sweep --out out --no-plots", "sweep.vary"),
    ],
)
def test_a_scenario_runs_one_only_if_code_is_allowed(cli, command, table):
    Path("in").mkdir()
    Path("own.py").rename("in/own.py")
    Path("in/s.toml").write_text(f'[{table}]\nfamily = "own.py:wheel"\nn = 4')
    line = f"{command} in/s.toml --protocol echo"
    assert "give --allow-code" in cli(line).stderr
    assert cli(f"{line.replace('out out', 'out plain')} --family path").exit_code == 0
    assert not Path("ran").exists()
    assert cli(f"{line} --allow-code").exit_code == 0


@pytest.mark.parametrize("where", ["--family own.py:wheel --n 9", "s.toml --allow-code"])
def test_a_failure_has_a_command_that_replays_it(cli, where):
    Path("s.toml").write_text('[network]\nfamily = "own.py:wheel"\nn = 9')
    replay = cli(f"run {where} --protocol own.py:Small").stderr.partition("Replay: distflow ")[2]
    assert "too many ports" in cli(replay).stderr


@pytest.mark.usefixtures("in_process")
def test_a_claim_may_be_about_one(cli):
    claim = 'text = "2m"\nfamily = "own.py:wheel"\nn = [4, 5]\ncount = "messages"\nequals = "2 * m"'
    Path("c.toml").write_text(f'[run]\nprotocol = "echo"\n[[claim]]\n{claim}')
    assert "give --allow-code" in cli("claims c.toml").stderr
    assert cli("claims c.toml --allow-code").exit_code == 0


def test_a_failure_shrinks_to_a_smaller_member():
    network = distflow.generate(lambda n, seed: nx.star_graph(n - 1), 12)
    found = distflow.explore(network, protocol="own.py:Small", runs=1)
    assert found.shrunk.network.origin.name == "<lambda> (n = 6, seed 0)"
    assert found.shrunk.replay.startswith("distflow.run(network, ")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("own.py:broken", "own.py:broken (n = 4, seed 0): ZeroDivisionError"),
        ("own.py:empty", "must return a network, not None"),
        ("own.py:whee", "did you mean 'wheel'"),
        ("own.py:wheel --degree 3", "applies to none"),
        ("own.py:wheel --pairs 2", "pairs cannot go with own.py:wheel"),
    ],
)
def test_a_bad_one_is_refused_before_anything_is_written(cli, flags, message):
    outcome = cli(f"sweep --n 4 --protocol echo --out out --family {flags}")
    assert (outcome.exit_code, Path("out").exists()) == (2, False)
    assert message in outcome.stderr


def test_one_that_does_not_repeat_itself_is_refused():
    sizes = itertools.count(3)
    with pytest.raises(distflow.InputError, match="two networks for one n and one seed"):
        distflow.sweep(family=lambda n, seed: nx.path_graph(next(sizes)), n=4, protocol="echo")
