"""The textbook protocols, compared with their published counts and with networkx."""

import math
from fractions import Fraction
from itertools import combinations, permutations

import attrs
import networkx as nx
import pytest
from helpers import SCENARIOS, record, run_with
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow
from distflow.graph.families import generate
from distflow.kernel.delay_models import DELAY_MODELS
from distflow.running.catalogue import BUILT_IN

DELAYS = st.fixed_dictionaries({"delay": st.sampled_from(DELAY_MODELS), "seed": st.integers(0, 99)})


def run(network, protocol, **options):
    return distflow.run(network, protocol=protocol, engine="direct", **options)


@st.composite
def weighted_graphs(draw, kind, least):
    n = draw(st.integers(1, 12))
    vertex = st.integers(0, n - 1)
    pairs = [(draw(st.integers(0, v - 1)), v) for v in range(1, n)]
    graph = nx.empty_graph(n, kind)
    for tail, head in pairs + draw(st.lists(st.tuples(vertex, vertex), max_size=3 * n)):
        if tail != head:
            graph.add_edge(tail, head, weight=Fraction(draw(st.integers(least, 9)), 2))
    return graph


@pytest.mark.parametrize("n", [3, 17])
@pytest.mark.parametrize("shuffle", [None, 1])
def test_chang_roberts_at_its_best_and_worst(cli, n, shuffle):
    line = f"run --family directed-ring --n {n} --protocol chang-roberts --json"
    line += f" --shuffle {shuffle}" * bool(shuffle)
    for ids, elect in [("ascending", 2 * n - 1), ("descending", n * (n + 1) // 2)]:
        messages = record(cli(f"{line} --ids {ids}").stdout)["messages"]
        assert (messages["elect"], messages["announce"]) == (elect, n)


@pytest.mark.slow
def test_chang_roberts_sends_n_times_the_harmonic_number_over_all_orders():
    ring = generate("directed-ring", 6)
    counts = [
        run(ring, "chang-roberts", uids=dict(enumerate(order, 1)), mode="sync").messages["elect"]
        for order in permutations(range(6))
    ]
    assert Fraction(sum(counts), len(counts)) == 6 * sum(Fraction(1, k) for k in range(1, 7))


@pytest.mark.parametrize("n", [16, 256])
def test_luby_finds_a_maximal_independent_set_in_logarithmic_rounds(n):
    graph, sets = nx.connected_watts_strogatz_graph(n, 6, 0.5, seed=1), set()
    for seed in range(5):
        result = run(graph, "luby", mode="sync", seed=seed)
        chosen = frozenset(vertex for vertex, is_in in result.outputs.items() if is_in)
        assert result.ok
        assert nx.is_dominating_set(graph, chosen)
        assert not graph.subgraph(chosen).edges
        assert result.rounds <= 2 * math.log2(n) + 1
        sets.add(chosen)
    assert len(sets) > 1


@pytest.mark.slow
@settings(max_examples=60)
@given(weighted_graphs(nx.MultiDiGraph, -2), DELAYS)
def test_bellman_ford_gives_the_distances_of_networkx(graph, delays):
    if nx.negative_edge_cycle(graph):
        with pytest.raises(distflow.InputError, match="cycle of negative weight"):
            run(graph, "bellman-ford", weight="weight")
        return
    result = run(graph, "bellman-ford", weight="weight", **delays)
    assert result.ok
    assert result.outputs == nx.single_source_bellman_ford_path_length(graph, 0)


def test_bellman_ford_leaves_what_no_arc_reaches_at_infinity():
    result = run([("a", "b", 0), ("c", "b", 1)], "bellman-ford")
    assert (result.ok, result.outputs) == (True, {"a": 0, "b": 0, "c": math.inf})


@pytest.mark.parametrize("k", [2, 5, 8])
def test_an_adversary_makes_bellman_ford_send_exponentially_many_messages(k):
    arcs = []
    for step in range(1, k + 1):
        before, detour, after = f"v{step - 1}", f"d{step}", f"v{step}"
        arcs += [(before, after, 2 ** (k - step)), (before, detour, 0), (detour, after, 0)]
    adversary = f"{SCENARIOS / 'adversaries/detours.py'}:shortest_last"
    for network in [arcs, *["example:bellman-ford"] * (k == 8)]:
        result = run(network, "bellman-ford", delay=adversary)
        assert (result.ok, result.payload) == (True, 3 * (2**k - 1))


@pytest.mark.slow
@settings(max_examples=100)
@given(weighted_graphs(nx.MultiGraph, -3), DELAYS)
def test_ghs_finds_the_lightest_tree_within_its_bound(graph, delays):
    result = run(graph, "ghs", weight="weight", ids="random", **delays)
    n, m = len(graph), result.network.links
    found = next(check.measured for check in result.checks if check.name == "weight of the tree")
    assert result.ok
    assert found == nx.minimum_spanning_tree(graph).size("weight")
    assert result.payload - result.messages["done"] <= 5 * n * math.log2(n) + 2 * m
    assert result.messages["done"] == max(0, n - 2)


@pytest.mark.slow
def test_floodset_agrees_after_f_plus_one_rounds_under_any_two_crashes():
    network = distflow.load("example:floodset")

    def subsets(names):
        return [",".join(some) for size in range(4) for some in combinations(names, size)]

    for first in subsets("234"):
        for second in (f"2@{at}:{reached}" for at in (1, 2, 3) for reached in subsets("134")):
            crash = [f"1@1:{first}", second]
            assert run(network, "floodset", mode="sync", params={"f": 2}, crash=crash).ok


def test_floodset_can_disagree_after_f_rounds():
    result = distflow.run("example:floodset", params={"f": 1})
    assert (result.outputs["3"], result.outputs["4"]) == (0, 1)
    assert [check.name for check in result.checks if not check.holds] == ["different decisions"]


@pytest.mark.parametrize(
    ("protocol", "family", "options"),
    [
        ("chang-roberts", "directed-ring", {}),
        ("luby", "star", {"mode": "sync"}),
        ("bellman-ford", "grid", {}),
        ("ghs", "hypercube", {}),
    ],
)
def test_a_crash_at_any_time_fails_checks_or_blocks_but_raises_nothing(protocol, family, options):
    network = generate(family, 6)
    results = [run(network, protocol, crash=[f"2@{at}"], **options) for at in range(1, 20)]
    assert any(result.complete and result.faults.crashed for result in results)


@pytest.mark.parametrize(
    ("protocol", "network", "message"),
    [
        ("chang-roberts", generate("ring", 4), "needs a directed ring.*'1' has 2 outgoing"),
        ("floodset", generate("complete", 3), "needs inputs, but the vertex '1' has none"),
        ("floodset", attrs.evolve(generate("path", 3), inputs={0: 0, 1: 0, 2: 0}), "complete"),
        ("floodset", attrs.evolve(generate("path", 2), inputs={0: 0, 1: "x"}), "comparable"),
        ("ghs", distflow.load(nx.path_graph(2)), "needs weights, but the edge from '0' to '1'"),
    ],
)
def test_a_network_that_does_not_suit_is_refused(protocol, network, message):
    with pytest.raises(distflow.InputError, match=message):
        run_with(network, protocol)


def test_the_list_of_protocols_is_whole(cli):
    assert [line.split()[0] for line in cli("protocols").stdout.splitlines()[1:]] == [*BUILT_IN]
    entries = {
        each["name"]: each for each in map(record, cli("protocols --json").stdout.splitlines())
    }
    assert (entries["ghs"]["kind"], entries["ghs"]["needs"][0]) == ("events", "weights")
