"""Weights from every format, and inputs from those that have attributes of vertices."""

import json
import math
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import distflow
from distflow.formats.vertex_values import as_pairs, with_vertex_values

pytestmark = pytest.mark.usefixtures("cli")
WEIGHTS = (Fraction(-3, 2), 0, 4)
ROWS = "1 2 -1.5\n2 3 0\n3 4 4\n"


def with_prefix(prefix):
    return "".join(f"{prefix} {row}\n" for row in ROWS.splitlines())


def attributed_graph():
    graph = nx.DiGraph()
    for name, vote, word in zip("abcd", [1, 0, -2, 7], ["x", "007", "true", "y"], strict=True):
        graph.add_node(name, vote=vote, word=word, share=vote / 4)
    for ends, cost in zip(["ab", "bc", "cd"], WEIGHTS, strict=True):
        graph.add_edge(*ends, cost=float(cost), capacity=9)
    return graph


def write_json(graph, name):
    Path(name).write_text(json.dumps(nx.node_link_data(graph, edges="edges")))


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml, nx.write_gexf, write_json, None])
def test_attributes_as_networkx_writes_them(write):
    source = attributed_graph()
    if write:
        write(source, "graph")
        source = "graph"
    network = distflow.load(source, weight="cost", input="vote")
    assert (network.weights, network.capacities) == (WEIGHTS, (9, 9, 9))
    assert network.inputs == {0: 1, 1: 0, 2: -2, 3: 7}
    assert [*distflow.load(source, input="word").inputs.values()] == ["x", "007", "true", "y"]
    assert distflow.load(source, input="share").inputs[0] == 0.25
    with pytest.raises(distflow.InputError, match="vertex attribute 'vot'; did you mean 'vote'"):
        distflow.load(source, input="vot")
    with pytest.raises(distflow.InputError, match="weight attribute 'cots'; did you mean 'cost'"):
        distflow.load(source, weight="cots")


@pytest.mark.parametrize(
    ("name", "content", "weight"),
    [
        ("a.max", "p max 4 3\nn 1 s\nn 4 t\n" + with_prefix("a"), "weight"),
        ("a.max", "p max 4 3\nn 1 s\nn 4 t\n" + with_prefix("a"), "capacity"),
        ("a.gr", "p sp 4 3\n" + with_prefix("a"), "length"),
        ("a.col", "p edge 4 3\n" + with_prefix("e"), "weight"),
        ("a.min", "p min 4 3\na 1 2 0 9 -1.5\na 2 3 0 9 0\na 3 4 0 9 4\n", "cost"),
        ("a.txt", ROWS, "weight"),
        ("a.txt", ROWS.replace("\n", " 9\n"), "3"),
        ("a.csv", "from;to;capacity;cost\n1;2;9;-1,5\n2;3;9;0\n3;4;9;4\n", "cost"),
        ("a.csv", "one,other,km\na,b,-1.5\nb,c,0\nc,d,4\n", "km"),
        ("a.net", "*Vertices 4\n*Arcs\n" + ROWS, "weight"),
        ("a.graph", "4 3 1\n2 -1.5\n1 -1.5 3 0\n2 0 4 4\n3 4\n", "weight"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n4 4 3\n" + ROWS, "weight"),
        ("a.dot", "digraph { edge [w=0]; a -> b [w=-1.5]; b -> c; c -> d [w=4] }", "w"),
        ("a.edgelist", "a b {'w': -1.5}\nb c {'w': 0}\nc d {'w': np.int64(4)}\n", "w"),
        ("a.tntp", "<END OF METADATA>\n1 2 9 -1.5 ;\n2 3 9 0 ;\n3 4 9 4 ;\n", "length"),
        ("a.toml", "[network]\narcs = [[1, 2, -1.5], [2, 3, 0], [3, 4, {weight = 4}]]", "weight"),
    ],
)
def test_zero_and_negative_weights_in_each_format(name, content, weight):
    Path(name).write_text(content)
    # Three rows of three numbers with a 0 among them may also be a matrix.
    form = "csv" if content == ROWS else None
    assert distflow.load(name, weight=weight, format=form).weights == WEIGHTS


def test_a_zero_in_a_matrix_is_still_no_edge():
    Path("m.csv").write_text(",a,b,c\na,0,-2,0\nb,0,0,3\nc,0,0,0\n")
    assert distflow.load("m.csv", weight="weight").weights == (-2, 3)


def test_inputs_in_dot_follow_its_defaults():
    Path("a.dot").write_text("graph { a; node [v=1]; a -- b; { c; node [v=x]; d } e, f [v=2.5] }")
    assert distflow.load("a.dot", input="v").inputs == {1: 1, 2: 1, 3: "x", 4: 2.5, 5: 2.5}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weight cost --default-capacity 1", "line 3: the edge has no weight (attribute 'cost')"),
        ("--capacity cost", "line 2: capacity -1 is negative; if it is a weight"),
        ("--weight to", "holds an end"),
        ("--input vote", "read as csv, which has none"),
        ("--inputs z=1", "inputs: unknown vertex 'z'"),
        ("--inputs a", "VERTEX=VALUE"),
        ("--inputs a=[1", "not a string or a list"),
        ("--inputs a=1 --inputs a=2", "given twice"),
        ("--uids a=1 --uids b=1", "'a' and 'b' both have 1"),
        ("--uids a=x", "the uid of 'a' must be a whole number"),
        ("--uids a=1", "'b' has no uid"),
    ],
)
def test_bad_input_is_named(cli, flags, message):
    Path("a.csv").write_text("from,to,cost\na,b,-1\nb,c,\n")
    outcome = cli(f"run a.csv --protocol bfs {flags}")
    assert outcome.exit_code == 2
    assert message in outcome.stderr


def test_inputs_are_immutable():
    network = distflow.load([("a", "b")], inputs={"a": [1, [2]], "b": np.int64(3)})
    assert network.inputs == {0: (1, (2,)), 1: 3}
    with pytest.raises(distflow.InputError, match="vertex 'a': an input cannot be a dict"):
        distflow.load([("a", "b")], inputs={"a": (1, {})})


@pytest.mark.parametrize(
    "value",
    [None, True, -3, 0.1, "7", "it's", b"x", Fraction(1, 3), (1, (-math.inf, "a")), frozenset([2])],
)
def test_an_input_survives_as_a_flag(value):
    network = with_vertex_values(distflow.load([("a", "b")]), as_pairs({"a": value}), None)
    assert repr(network.inputs[0]) == repr(value)


class ReadsCosts(distflow.Goldberg):
    def on_start(self):
        self.costs = self.vertex.weights_out
        super().on_start()


class DeclaresCosts(ReadsCosts):
    initial_knowledge = (*distflow.Goldberg.initial_knowledge, "weights")


@pytest.mark.parametrize("protocol", [ReadsCosts, DeclaresCosts])
def test_a_flow_protocol_cannot_read_the_weights_of_unlike_parallel_arcs(protocol):
    def run(cost, protocol):
        arcs = [("s", "t", {"capacity": 1, "w": 1}), ("s", "t", {"capacity": 5, "w": cost})]
        return distflow.run(arcs, source="s", sink="t", weight="w", protocol=protocol)

    with pytest.raises(distflow.DistflowError, match="parallel to one of another weight"):
        run(100, protocol)
    assert run(1, protocol).value == run(100, "goldberg").value == 6
    assert run(100, "bellman-ford").outputs["t"] == 1


class TellsUid(distflow.RoundProtocol):
    initial_knowledge = ("uid",)

    def on_round(self):
        self.halt()

    def output(self):
        return self.vertex.uid


def test_sparse_uids_are_far_apart_and_follow_the_coins_but_not_a_shuffle():
    def uids(ids="sparse", **options):
        options |= {"family": "ring", "n": 12, "protocol": TellsUid, "mode": "sync"}
        return distflow.run(None, ids=ids, **options).outputs

    sparse, dense = uids(), uids("random")
    assert {uid.bit_length() for uid in sparse.values()} == {31}
    assert min(np.diff(sorted(sparse.values()))) > 1000
    assert sorted(sparse, key=sparse.get) == sorted(dense, key=dense.get)
    assert uids(shuffle=1) == sparse != uids(coin_seed=1)
