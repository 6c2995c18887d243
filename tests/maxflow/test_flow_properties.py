import math

import networkx as nx
import numpy as np
import pytest
from helpers import (
    AMOUNTS,
    INTEGERS,
    as_digraph,
    assert_valid_flow,
    networks,
    networkx_answer,
    numbered,
    run_with,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow
from distflow.kernel.delay_models import DELAY_MODELS
from distflow.maxflow.certificate import certify
from distflow.maxflow.problem import FlowProblem
from distflow.running.agreement import differences_between
from distflow.synchronizers import SYNCHRONIZERS


@pytest.mark.slow
@settings(max_examples=200)
@given(networks(AMOUNTS))
def test_value_and_cut_agree_with_networkx(network):
    result = run_with(network, mode="sync")
    assert result.ok
    assert (result.value, set(result.cut.sink_side)) == networkx_answer(network)
    assert_valid_flow(network, result)


@given(networks(INTEGERS | st.just(math.inf)))
def test_infinite_arcs_give_the_right_value_or_are_unbounded(network):
    graph = as_digraph(network)
    infinite = nx.subgraph_view(graph, filter_edge=lambda u, v: graph[u][v]["capacity"] == math.inf)
    if nx.has_path(infinite, "1", network.names[-1]):
        with pytest.raises(distflow.InputError, match="unbounded"):
            run_with(network, mode="sync")
    else:
        result = run_with(network, mode="sync")
        assert result.ok
        assert result.value == nx.maximum_flow_value(graph, "1", network.names[-1])


@pytest.mark.slow
@pytest.mark.parametrize("synchronizer", SYNCHRONIZERS)
@pytest.mark.parametrize("delay", DELAY_MODELS)
@settings(max_examples=10)
@given(network=networks(), seed=st.integers(0, 2**70))
def test_async_mode_has_the_payload_of_sync_mode(network, seed, delay, synchronizer):
    result = run_with(network, synchronizer=synchronizer, delay=delay, seed=seed)
    assert result.ok
    assert not list(differences_between(run_with(network, mode="sync"), result))


def test_parallel_arcs_fill_in_input_order():
    arcs = [(1, 2, 2), (1, 2, 0), (1, 1, 5), (1, 2, 4), (2, 1, 9), (1, 2, 3), (2, 3, 5)]
    assert [arc.flow for arc in run_with(numbered(3, arcs)).flow] == [2, 0, 0, 3, 0, 0, 5]


def test_an_undirected_edge_keeps_its_orientation_and_has_a_sign():
    result = run_with(numbered(3, [(2, 1, 2), (1, 2, 4), (3, 2, 5)], directed=False))
    assert [arc.flow for arc in result.flow] == [-2, 3, -5]


def test_a_source_outside_the_sinks_component_is_not_simulated():
    result = run_with(numbered(5, [(1, 2, 3), (3, 5, 1), (5, 4, 1)]))
    assert (result.value, result.stages, result.messages["total"]) == (0, (), 0)
    assert result.cut.sink_side == ("3", "5")
    assert "nothing was simulated" in result.notes[0]


def test_only_the_sinks_component_counts():
    result = run_with(numbered(5, [(1, 5, 3), (2, 3, 1), (4, 5, 0)]))
    assert (result.network.vertices, result.network.links) == (2, 1)


@pytest.mark.parametrize(
    ("residuals", "sink_side", "failing"),
    [
        ([1, 2, 0, 2], [0, 0, 1], set()),
        ([0, 3, 0, 2], [0, 0, 1], {"vertices out of balance"}),
        ([0, 3, -1, 3], [0, 0, 1], {"arcs beyond capacity", "vertices out of balance"}),
        ([1, 1, 0, 2], [0, 0, 1], {"links whose ends disagree"}),
        ([2, 1, 1, 1], [0, 0, 1], {"cut capacity"}),
        ([3, 0, 2, 0], [1, 1, 1], {"terminals on the wrong side"}),
    ],
)
def test_the_certificate_catches_each_kind_of_wrong_answer(residuals, sink_side, failing):
    problem = FlowProblem.of(numbered(3, [(1, 2, 3), (2, 3, 2)]))
    checks = certify(problem, np.array(residuals), np.array(sink_side, bool)).checks
    assert {check.name for check in checks if not check.holds} == failing
