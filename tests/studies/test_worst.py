"""The search for the worst case."""

import json
import tomllib
from pathlib import Path
from random import Random

import networkx as nx
import pytest

import distflow
from distflow.pool.tasks import Pool
from distflow.studies import batch
from distflow.studies.worst.space import NetworkSpace

OWN = """
import distflow

class Records(distflow.EventProtocol):
    '''The hub answers each leaf whose id is the lowest so far.'''

    record = 0

    def on_start(self):
        if not self.vertex.is_root:
            self.set_timer(0.5, "wake")
        self.halt()

    def on_wake(self, port):
        self.send(0, "id", self.vertex.id)

    def on_id(self, port, other):
        if other < self.record or not self.record:
            self.record = other
            self.send(port, "record")

    def on_record(self, port):
        pass

    @classmethod
    def checks(cls, run):
        yield distflow.Check.at_most("messages", sum(run.messages.values()), cls.limit(run.links))

    @staticmethod
    def limit(links):
        return 2 * links

class TooSure(Records):
    @staticmethod
    def limit(links):
        return 2 * links - 1

class Raises(Records):
    def on_id(self, port, other):
        assert other > self.record, "out of order"
        self.record = other
"""


@pytest.fixture
def star(cli):
    Path("own.py").write_text(OWN)
    Path("star.csv").write_text("from,to,capacity\n" + "".join(f"hub,{v},1\n" for v in "abcd"))
    return "worst star.csv --maximize messages --runs 250 --workers 1 --protocol own.py:"


@pytest.mark.parametrize(
    ("goal", "options"),
    [
        ("pulses", {}),
        ("messages", {"synchronizer": "gamma"}),
        ("time", {"mode": "sync"}),
        ("time", {"delay": "uniform"}),
        ("pulses", {"protocol": "goldberg-tarjan"}),
        ("time", {"protocol": "goldberg-tarjan-async"}),
        ("messages", {"protocol": "goldberg-tarjan-async", "links": "fifo"}),
        ("time", {"protocol": "echo", "loss": 0.2, "resend": True}),
    ],
)
def test_the_scenario_gives_the_count(tmp_path, goal, options):
    out = tmp_path / "worst.toml"
    found = distflow.worst(n=4, maximize=goal, runs=20, workers=1, out=out, **options)
    again = distflow.run(out)
    counts = {"pulses": again.pulses, "messages": again.messages["total"], "time": again.time}
    assert (found.ok, found.runs, again.ok, again.network.vertices) == (True, 20, True, 4)
    assert found.count == counts[goal] <= (found.bound or found.count)


def test_drift_is_maximized_on_an_engine_that_measures_it(tmp_path):
    out = tmp_path / "worst.toml"
    found = distflow.worst(family="path", n=5, maximize="drift", runs=8, workers=1, out=out)
    assert found.ok
    assert found.count == distflow.run(out).synchronization.drift > 0


def test_it_climbs_and_says_what_that_shows(cli):
    outcome = cli("worst --n 7 --maximize pulses --runs 400 --workers 1")
    pulses = sum(tomllib.loads(Path("worst.toml").read_text())["expect"]["pulses"])
    assert pulses > distflow.worst(n=7, maximize="pulses", runs=64, workers=1).count
    assert f"Most pulses found: {pulses} " in outcome.stdout
    assert f"Bound: {2 * 2 * 7**2}," in outcome.stdout
    assert "only a lower bound" in outcome.stdout


def test_the_number_of_workers_changes_nothing(cli):
    line = "worst --n 5 --maximize time --protocol echo --runs 150 --seed 3 --workers"
    assert cli(line, 1).exit_code == cli(line, 2).exit_code == 0
    assert Path("worst.toml").read_text() == Path("worst-2.toml").read_text()


def test_on_a_given_network_it_finds_the_worst_order_with_timers_too(cli, star):
    record = json.loads(cli(star + "Records --json").stdout)
    assert (record["count"], record["bound"], record["exact"]) == (8, 8, False)
    assert cli(record["replay"].removeprefix("distflow ")).exit_code == 0


@pytest.mark.parametrize(("name", "message"), [("TooSure", "messages"), ("Raises", "out of order")])
def test_a_failure_is_a_finding_that_replays(cli, star, name, message):
    outcome, again = cli(star + name), cli("run worst.toml --allow-code")
    assert outcome.exit_code == again.exit_code == 1
    assert message in outcome.stdout
    assert message in again.output


def test_under_a_synchronizer_there_is_no_schedule_to_search(cli):
    assert "Nothing was searched" in cli("worst example:two-routes --maximize time").stdout
    found = distflow.worst("example:two-routes", maximize="time")
    slowest = distflow.run("example:two-routes", delay="constant:1")
    assert (found.exact, found.runs, found.count) == (True, 1, slowest.time)


def test_a_sweep_gives_the_same_bounds_and_neither_charges_for_the_last_round(monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    (row,) = distflow.sweep(family="path", n=5, delay="constant:1")
    path = distflow.generate("path", 5)
    found = [distflow.worst(path, maximize=count).bound for count in ("time", "messages")]
    # At most 303 rounds, of which α synchronizes 302 at 3 units of time and 8 signals each.
    assert found == [row["time_bound"], row["messages_bound"]] == [906, 4438]
    assert row["sync_messages"] == 8 * (row["rounds"] - 1)


def test_it_says_when_no_bound_is_known(cli):
    line = "worst --family path --n 3 --maximize time --protocol echo --runs 5 --workers 1"
    assert "none is known" in cli(line).stdout


def test_ctrl_c_keeps_the_best_so_far(tmp_path):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    out = tmp_path / "worst.toml"
    found = distflow.worst(n=5, maximize="pulses", out=out, workers=1, progress=interrupt)
    assert (found.interrupted, found.ok, found.runs < found.budget) == (True, False, True)
    again = distflow.run(out)
    assert (again.pulses, "cut short" in again.title) == (found.count, True)


@pytest.mark.parametrize("n", [2, 3, 9])
@pytest.mark.parametrize("for_flow", [True, False])
def test_every_network_is_connected_and_has_n_vertices(n, for_flow):
    networks, random = NetworkSpace(n, for_flow), Random(0)
    arcs = networks.random(random)
    for _ in range(200):
        arcs = networks.near(arcs, random)
        graph = nx.Graph([*arcs])
        assert (len(graph), nx.is_connected(graph), nx.number_of_selfloops(graph)) == (n, True, 0)


@pytest.mark.parametrize("count", ["answers", "stage1_answers", "record", "record_messages"])
def test_the_protocols_own_count_or_kind_of_message_can_be_maximized(cli, count):
    counting = OWN.replace("    record = 0\n", '    counters = ("answers",)\n    lowest = 0\n')
    counting = counting.replace("self.record", "self.lowest")
    Path("own.py").write_text(counting.replace("= other\n", '= other; self.record("answers")\n'))
    flags = "--family star --n 4 --protocol own.py:Records --runs 100 --workers 1 --json"
    found = json.loads(cli(f"worst {flags} --maximize {count}").stdout)
    assert (found["count"], found["exact"]) == (3, False)
    replayed = json.loads(cli(found["replay"].removeprefix("distflow ") + " --json").stdout)
    assert replayed["messages"]["record"] == 3


@pytest.mark.parametrize(
    ("count", "is_exact"),
    [("rounds", True), ("bits", True), ("most_words", False), ("time_of_setup", False)],
)
def test_only_a_count_that_no_schedule_changes_is_exact_under_a_synchronizer(count, is_exact):
    options = {"protocol": "bfs", "synchronizer": "beta", "runs": 4, "workers": 1}
    found = distflow.worst(distflow.generate("path", 3), maximize=count, **options)
    assert (found.ok, found.exact, found.count > 0) == (True, is_exact, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--maximize time", "give either n"),
        ("example:textbook --n 4 --maximize time", "give either"),
        ("--n 1 --maximize time", "at least 2"),
        ("--n 4 --maximize puls", "did you mean 'pulses'"),
        ("--n 4 --maximize time --runs 0", "at least 1"),
        ("--n 4 --maximize time --source 1", "source describes a given network"),
        ("--n 4 --maximize time --out a.txt", "must end with"),
        ("--n 4 --maximize pulses --protocol echo", "does not count pulses"),
        ("--n 4 --maximize relabels --invariants", "stage1_relabels"),
        ("--n 4 --maximize time --mode sequential", "does not count time"),
    ],
)
def test_bad_input(cli, flags, message):
    outcome = cli(f"worst {flags} --workers 1")
    assert (outcome.exit_code, message in outcome.stderr) == (2, True)


def test_a_count_is_not_called_exact_while_choices_are_left():
    class Burst(distflow.RoundProtocol):
        def on_start(self):
            self.halt()
            for _ in range(self.choose(range(6))):
                self.send(0, "word")

        def on_word(self, port):
            pass

    assert not distflow.worst([(0, 1)], protocol=Burst, maximize="payload").exact
    assert distflow.worst([(0, 1)], protocol="bfs", maximize="payload").exact
