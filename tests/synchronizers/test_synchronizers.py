import pytest
from helpers import networks, run_with
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from distflow.graph.families import FAMILIES, generate
from distflow.maxflow.problem import FlowProblem
from distflow.synchronizers.base import partition
from distflow.synchronizers.built_in import Gamma

families = st.builds(generate, st.sampled_from(FAMILIES), st.integers(2, 120), st.integers(0, 99))


@pytest.mark.slow
@settings(max_examples=150)
@given(families | networks(most=20), st.integers(2, 5))
def test_the_partition_keeps_its_two_guarantees(network, k):
    topology = FlowProblem.of(network).topology
    clusters, plan = partition(topology, k), Gamma.plan(topology, k)
    cluster_of = clusters.tree_numbers
    assert sorted(clusters.order) == list(range(topology.n))
    assert all(cluster_of[v] == cluster_of[up] for v, up in enumerate(clusters.parents) if up >= 0)
    assert k**plan.height <= topology.n
    assert plan.preferred_links < (k - 1) * topology.n

    least = {}
    for vertex in range(topology.n):
        for neighbour in topology.neighbours_of(vertex):
            if cluster_of[vertex] < cluster_of[neighbour]:
                least.setdefault((cluster_of[vertex], cluster_of[neighbour]), (vertex, neighbour))
    preferred = set(
        zip(topology.owners[plan.across], topology.neighbours[plan.across], strict=True)
    )
    assert preferred == {*least.values(), *(link[::-1] for link in least.values())}


def test_a_cluster_takes_a_layer_only_if_that_multiplies_its_size_by_k():
    topology = FlowProblem.of(generate("path", 5)).topology
    assert partition(topology, 2).parents.tolist() == [-1, 0, -1, 2, -1]
    assert partition(topology, 3).parents.tolist() == [-1] * 5


@pytest.mark.slow
@given(networks(most=10), st.sampled_from(["alpha", "beta", "gamma"]), st.integers(2, 4))
def test_sync_messages_a_round_equal_the_formulas(network, synchronizer, k):
    result = run_with(network, synchronizer=synchronizer, gamma_k=k)
    assume(result.stages)
    n, links, found = result.network.vertices, result.network.links, result.synchronization
    a_round = {
        "alpha": 2 * links,
        "beta": 2 * (n - 1),
        "gamma": 4 * (n - found.clusters) + 2 * found.preferred_links,
    }
    assert result.messages["sync"] == a_round[synchronizer] * (result.rounds - 1)
    assert result.ok


@pytest.mark.slow
def test_on_a_path_only_betas_time_a_round_grows():
    def pace(synchronizer, n):
        result = run_with(generate("path", n), synchronizer=synchronizer)
        assert result.ok
        return result.time / result.rounds

    assert pace("beta", 24) > 3.5 * pace("beta", 6)
    assert pace("alpha", 24) <= 3
    assert pace("gamma", 24) <= 7


def test_on_a_ring_of_cliques_gamma_beats_alpha_in_messages_and_beta_in_time():
    alpha, beta, gamma = (
        run_with(generate("clique-ring", 144), synchronizer=name, engine="compiled")
        for name in ("alpha", "beta", "gamma")
    )
    assert gamma.messages["total"] < alpha.messages["total"]
    assert gamma.time < beta.time


def test_under_beta_no_vertex_is_more_than_a_round_ahead():
    assert run_with(generate("path", 9), synchronizer="beta").synchronization.drift == 1


@pytest.mark.parametrize("flag", ["--gamma-k 1", "--synchronizer delta"])
def test_bad_choices(cli, flag):
    assert cli(f"run example:textbook {flag}").exit_code == 2
