import copy
from decimal import Decimal
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from helpers import as_digraph, networks, record
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import distflow
from distflow import flow_func


@pytest.mark.parametrize(
    ("kind", "value"), [(nx.DiGraph, 2), (nx.Graph, 3), (nx.MultiDiGraph, 3), (nx.MultiGraph, 4)]
)
def test_graphs_of_all_four_kinds_with_any_nodes(kind, value):
    source, sink, graph = (0, 0), frozenset("t"), kind()
    edges = [(source, 1, 1), (source, 1, 2), (1, sink, 9), (source, "1", 1), (sink, "1", 1)]
    graph.add_weighted_edges_from(edges, weight="speed")
    before = copy.deepcopy(graph)
    result = distflow.run(graph, source=source, sink=sink, capacity="speed")
    assert (result.value, result.ok) == (value, True)
    assert set(result.cut.sink_side) == {1, sink}
    assert result.paths()[0].vertices == (source, 1, sink)
    assert (
        len({arc[end] for arc in record(result.to_json())["flow"] for end in ("from", "to")}) == 4
    )
    assert nx.utils.graphs_equal(graph, before)


@pytest.mark.parametrize("number", [float, Decimal, Fraction, np.float64, np.float32])
def test_a_float_means_its_shortest_decimal(number):
    arcs = [(0, 1, number("0.1")), (0, 1, number("0.2")), (1, 2, number("0.3"))]
    result = distflow.run(arcs, source=0, sink=2)
    assert result.value == result.flow[2].capacity == Fraction(3, 10)
    assert result.cut.sink_side == (2,)


@pytest.mark.parametrize("make", [sparse.csr_array, sparse.coo_matrix, sparse.lil_array])
def test_sparse_matrices(make):
    matrix = make(np.array([[0, 200, 200], [0, 0, 100], [0, 0, 0]], np.uint8))
    assert distflow.run(matrix, source=np.int64(0), sink=2).value == 300


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (nx.path_graph(3), "2 of 2 edges have no capacity"),
        ([(0, 2, float("nan"))], "arc 1, 0 to 2: capacity 'nan' is not a number"),
        ([(0, 2, True)], "not a number"),
        ([([0], 2, 1)], "not hashable"),
        (np.eye(3), "not a network"),
        (sparse.csr_array((2, 3)), "must be square"),
    ],
)
def test_bad_objects(network, message):
    with pytest.raises(distflow.InputError, match=message):
        distflow.run(network, source=0, sink=2)


@given(networks(st.integers(0, 30)), st.sampled_from([int, float, np.float32, Decimal, Fraction]))
def test_cuts_are_exact_in_every_kind_of_number(network, number):
    whole = as_digraph(network)
    graph, sink = whole.copy(), network.names[-1]
    for *_, data in graph.edges(data=True):
        data["capacity"] = data["capacity"] if number is int else number(str(data["capacity"] / 10))
    value, sides = nx.minimum_cut(whole, "1", sink)
    found, found_sides = nx.minimum_cut(graph, "1", sink, flow_func=flow_func)
    assert Fraction(str(found)) == Fraction(value, 1 if number is int else 10)
    assert found_sides == sides
    _, flows = nx.maximum_flow(graph, "1", sink, flow_func=flow_func)
    assert all(0 <= flows[u][v] <= capacity for u, v, capacity in graph.edges(data="capacity"))


@pytest.mark.parametrize("option", ["directed", "undirected"])
def test_a_string_is_not_taken_for_a_truth_value(option):
    with pytest.raises(distflow.InputError, match="must be true or false"):
        distflow.run([(0, 1, 1)], source=0, sink=1, **{option: "no"})


def test_an_arc_that_is_nearly_full_does_not_round_to_full():
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([("s", "a", 10**20 - 1), ("a", "t", 1e20)], weight="capacity")
    assert nx.minimum_cut(graph, "s", "t", flow_func=flow_func)[1] == ({"s"}, {"a", "t"})


def test_a_residual_network_can_be_reused():
    graph = nx.les_miserables_graph()
    residual = nx.flow.build_residual_network(graph, "weight")
    for pair in [("Valjean", "Javert"), ("Myriel", "Cosette"), ("Javert", "Valjean")]:
        assert flow_func(graph, *pair, "weight", residual, value_only=True) is residual
        assert residual.graph["flow_value"] == nx.maximum_flow_value(graph, *pair, "weight")
        assert all(residual[v][u]["flow"] == -flow for u, v, flow in residual.edges(data="flow"))
        inner = set(graph) - set(pair)
        assert not any(sum(data["flow"] for data in residual[v].values()) for v in inner)


def test_connectivity_functions_and_cutoff():
    graph = nx.icosahedral_graph()
    assert nx.node_connectivity(graph, flow_func=flow_func) == 5
    assert nx.edge_connectivity(graph, flow_func=flow_func) == 5
    assert len(nx.minimum_node_cut(graph, flow_func=flow_func)) == 5
    assert len(list(nx.edge_disjoint_paths(graph, 0, 6, flow_func=flow_func))) == 5
    local = nx.connectivity.local_node_connectivity
    assert [local(graph, 0, 6, flow_func=flow_func, cutoff=k) for k in (0, 2, 9)] == [0, 2, 5]


def test_the_flow_has_no_cycle_to_lead_disjoint_paths_astray():
    graph = nx.karate_club_graph()
    for target in range(1, len(graph), 3):
        paths = list(nx.node_disjoint_paths(graph, 0, target, flow_func=flow_func))
        assert len(paths) == len(list(nx.node_disjoint_paths(graph, 0, target)))
        assert all(nx.is_simple_path(graph, path) for path in paths)
        flows = flow_func(graph, 0, target, "weight").edges(data="flow")
        assert nx.is_directed_acyclic_graph(nx.DiGraph((u, v) for u, v, flow in flows if flow > 0))


def test_networkxs_conventions():
    graph = nx.DiGraph([("s", "a"), ("a", "t", {"capacity": 3})])
    assert nx.maximum_flow_value(graph, "s", "t", flow_func=flow_func) == 3
    assert flow_func(graph, "s", "t", mode="async").graph["distflow"].overhead > 0
    with pytest.raises(nx.NetworkXUnbounded):
        flow_func(graph, "s", "a")
    for arguments in [(graph, "s", "x"), (graph, "s", "s"), (nx.MultiGraph(graph), "s", "t")]:
        with pytest.raises(nx.NetworkXError):
            flow_func(*arguments)


@pytest.mark.versions
@pytest.mark.parametrize("cutoff", [0, 1, 2, 9])
def test_a_minimum_cut_is_one_whatever_the_cutoff(cutoff):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([("s", "a", 5), ("a", "t", 3)], weight="capacity")
    found = nx.minimum_cut(graph, "s", "t", flow_func=flow_func, cutoff=cutoff)
    assert found == (3, ({"s", "a"}, {"t"}))
    for value_of in (nx.maximum_flow_value, nx.minimum_cut_value):
        assert value_of(graph, "s", "t", flow_func=flow_func, cutoff=cutoff) == min(cutoff, 3)


def test_the_residual_network_can_be_written_and_still_holds_the_result(tmp_path):
    residual = flow_func(nx.karate_club_graph(), 0, 33, "weight")
    nx.write_graphml(residual, tmp_path / "r.graphml")
    assert nx.read_graphml(tmp_path / "r.graphml").graph["flow_value"] == 22
    assert residual.graph["distflow"].value == residual.graph.get("distflow").value == 22
    assert "distflow" in residual.graph
