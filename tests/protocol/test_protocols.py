"""The built-in protocols, and the parts that any protocol can reuse."""

import operator
from pathlib import Path

import networkx as nx
import pytest
from helpers import (
    AMOUNTS,
    as_digraph,
    assert_valid_flow,
    networks,
    networkx_answer,
    record,
    run_with,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow
from distflow.running.agreement import differences_between

FLOW_PROTOCOLS = ["goldberg", "goldberg-global", "goldberg-tarjan", "edmonds-karp"]
SYNCHRONIZERS = st.sampled_from(["alpha", "beta", "gamma"])


def links_of(network):
    graph = nx.Graph([(u, v) for u, v, c in as_digraph(network).edges(data="capacity") if c])
    graph.add_node("1")
    return graph


@pytest.mark.slow
@pytest.mark.parametrize("protocol", FLOW_PROTOCOLS)
@settings(max_examples=80)
@given(networks() | networks(AMOUNTS), st.integers(0, 3))
def test_flow_protocols_agree_with_networkx_and_keep_their_invariants(protocol, network, every):
    params = {"every": every} if protocol == "goldberg-global" else {}
    result = run_with(network, protocol, mode="sync", invariants=True, params=params)
    assert result.ok
    assert (result.value, set(result.cut.sink_side)) == networkx_answer(network)
    assert_valid_flow(network, result)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", [*FLOW_PROTOCOLS[1:], "bfs"])
@settings(max_examples=20)
@given(networks(), SYNCHRONIZERS)
def test_round_based_protocols_are_the_same_under_any_synchronizer(protocol, network, synchronizer):
    result = run_with(network, protocol, synchronizer=synchronizer)
    assert result.ok
    assert not list(differences_between(run_with(network, protocol, mode="sync"), result))


@given(networks(most=12), st.sampled_from(["fifo", "reordering"]))
def test_bfs_and_echo_agree_with_networkx(network, links):
    distances = nx.shortest_path_length(links_of(network), "1")
    assert run_with(network, "bfs").outputs == distances
    echo = run_with(network, "echo", links=links)
    assert (echo.ok, echo.outputs["1"], echo.rounds, echo.overhead) == (
        True,
        len(distances),
        None,
        0,
    )


def test_protocols_that_are_not_about_flow_need_no_capacities_or_terminals(cli):
    Path("plain.txt").write_text("a b\nb c\nc a\n")
    printed = record(cli("run plain.txt --protocol bfs --json").stdout)
    assert (printed["outputs"], printed["value"]) == ({"a": 0, "b": 1, "c": 1}, None)
    assert cli("compare plain.txt --protocol echo").exit_code == 0


def test_global_relabelling_saves_three_quarters_on_a_grid():
    network = distflow.generate("grid", 400)
    plain = run_with(network, mode="sync", engine="compiled")
    repeated = run_with(network, "goldberg-global", mode="sync", engine="direct")
    assert (repeated.ok, repeated.value) == (True, plain.value)
    assert 4 * repeated.payload <= plain.payload


class Census(distflow.SteppedProtocol):
    def steps(self):
        ends = yield distflow.Convergecast(self.vertex.degree, operator.add)
        root = yield distflow.Broadcast(("root", self.vertex.id))
        self.answer = self.n, ends.total // 2, root.total

    def output(self):
        return self.answer


@pytest.mark.slow
@given(networks(most=12), SYNCHRONIZERS)
def test_convergecast_and_broadcast_reach_everyone_at_their_stated_cost(network, synchronizer):
    result = run_with(network, Census, synchronizer=synchronizer)
    n, links = result.network.vertices, result.network.links
    assert set(result.outputs.values()) == {(n, links, ("root", 0))}
    assert result.messages["control"] == 2 * links + (2 + 2 + 1) * (n - 1)


class Burst(distflow.RoundProtocol):
    def on_start(self):
        self.heard = []
        self.halt()
        for number in range(8):
            self.send_all("number", number)

    def on_number(self, port, number):
        self.heard.append((port, number))

    def output(self):
        return self.heard


class EventBurst(distflow.EventProtocol):
    on_start, on_number, output = Burst.on_start, Burst.on_number, Burst.output


def test_an_inbox_is_in_port_order_and_then_in_the_order_sent():
    result = run_with(distflow.generate("complete", 4), Burst)
    assert all(heard == sorted(heard) and len(heard) == 24 for heard in result.outputs.values())
    # 1, 1, 2, 2 and four times 3 bits, with eight headers, over twelve directed links.
    assert result.bits.total == 12 * (18 + 8 * 8) + 8 * result.overhead


@pytest.mark.parametrize(("links", "in_order"), [("fifo", True), ("reordering", False)])
def test_event_driven_links_reorder_by_choice(links, in_order):
    heard = run_with(distflow.generate("path", 2), EventBurst, links=links).outputs["2"]
    assert (heard == sorted(heard)) == in_order


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--protocol goldburg", "did you mean 'goldberg'"),
        ("--protocol bfs --mode sequential", "sequential mode cannot run bfs"),
        ("--protocol bfs --mode pram", "pram mode cannot run bfs"),
        ("--invariants --engine compiled", "cannot check invariants"),
        ("--protocol goldberg-global --param evry=3", "did you mean 'every'"),
        ("--protocol goldberg-global --param every=1.5", "like its default, 0"),
        ("--protocol goldberg-global --param every=-1", "must not be negative"),
        ("--param every", "KEY=VALUE"),
        ("--param every=1 --param every=2", "'every' two values, '1' and '2'"),
        ("--links fifo", "applies to event-driven"),
    ],
)
def test_bad_choices(cli, flags, message):
    outcome = cli(f"run example:textbook {flags}")
    assert outcome.exit_code == 2
    assert message in outcome.stderr


def test_auto_takes_direct_for_what_is_not_compiled():
    engines = [
        distflow.run("example:textbook", protocol=name, engine="auto").settings.engine
        for name in FLOW_PROTOCOLS
    ]
    assert engines == ["compiled", "direct", "direct", "direct"]


def test_the_limit_on_bits_is_exact(cli):
    largest = distflow.run("example:textbook").bits.largest
    assert cli(f"run example:textbook --max-message-bits {largest}").exit_code == 0
    outcome = cli(f"run example:textbook --max-message-bits {largest - 1}")
    assert outcome.exit_code == 1
    assert f"has {largest} bits" in outcome.stderr


@pytest.mark.parametrize("method", ["checks", "invariant"])
@pytest.mark.parametrize(
    ("body", "is_broken"),
    [
        ("return run.misspelt", True),
        ("return [3]", True),
        ("return Fraction('three')", True),
        ("assert run.n == 0", False),
        ("raise ValueError('two leaders')", False),
    ],
)
def test_an_error_in_a_method_that_judges_is_that_methods(method, body, is_broken, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import distflow\nfrom fractions import Fraction\nclass Mine(distflow.EventProtocol):\n"
        f" def on_start(self): self.halt()\n @classmethod\n def {method}(cls, run): {body}"
    )
    with pytest.raises(distflow.SimulationError, match=r"mine\.py, line 6") as caught:
        distflow.run([(1, 2)], protocol=f"{tmp_path}/mine.py:Mine", engine="direct")
    assert caught.value.broken_method == (method if is_broken else None)
    assert (f"the {method} method itself has an error" in str(caught.value)) == is_broken


class ThreeARound(distflow.RoundProtocol):
    """Three messages of 8 + 2 bits each way over a link, in each of two rounds."""

    def on_round(self):
        self.send_all("x", 2)
        self.send_all("x", 3)
        self.send(0, "x", 3)
        if self.round == 2:
            self.halt()

    def on_x(self, port, number):
        pass


@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.parametrize("engine", ["trio", "direct", "auto"])
def test_congest_limits_a_links_bits_in_one_direction_in_one_round(engine, mode):
    options = {"protocol": ThreeARound, "engine": engine, "mode": mode, "max_message_bits": 10}
    assert distflow.run([(1, 2), (2, 3)], congest=30, **options).ok
    with pytest.raises(distflow.SimulationError, match="round 1: it sends 30 bits over port 0"):
        distflow.run([(1, 2), (2, 3)], congest=29, **options)


@pytest.mark.parametrize("model", [{"mode": "sync", "crashes": 1}, {"synchronizer": "beta"}])
def test_the_search_of_all_orders_enforces_congest(model):
    options = {"protocol": ThreeARound, "exhaustive": True, **model}
    assert distflow.explore([(1, 2)], congest=30, **options).ok
    assert distflow.explore([(1, 2)], congest=29, **options).failure.kind == "congestion"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--engine compiled", "cannot enforce a limit on bits"),
        ("--mode pram", "cannot enforce a limit on bits"),
        ("--protocol echo", "has no rounds"),
    ],
)
def test_congest_is_refused_where_it_cannot_be_enforced(cli, flags, message):
    outcome = cli(f"run example:textbook --congest 64 {flags}")
    assert (outcome.exit_code, message in outcome.stderr) == (2, True)
