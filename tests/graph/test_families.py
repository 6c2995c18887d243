import hashlib
from pathlib import Path

import networkx as nx
import pytest
from helpers import COUNTS, as_digraph, networkx_answer, record, run_with

from distflow.graph.families import FAMILIES, generate, true_size


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("n", [2, 3, 10, 40])
def test_every_family_is_connected_and_solved(family, n):
    network = generate(family, n, seed=n)
    result = run_with(network, mode="sync", engine="direct")
    assert result.ok
    assert result.network.vertices == len(network.names) == true_size(family, n)
    assert result.value == networkx_answer(network)[0] > 0


@pytest.mark.parametrize("family", FAMILIES)
def test_sizes_are_near_the_wanted_one(family):
    assert true_size(family, 4000) == pytest.approx(4000, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_dimacs_file_gives_the_counts_of_the_family(cli, family):
    Path("made.max").write_text(cli(f"generate {family} --n 14 --seed 5").stdout)
    from_file = record(cli("run made.max --json --seed 5 --engine direct").stdout)
    direct = record(cli(f"run --family {family} --n 14 --seed 5 --json --engine direct").stdout)
    for key in ("flow", "stages", "time", "messages"):
        assert from_file[key] == direct[key]


def test_shuttle_is_the_reference_network():
    network = generate("shuttle", 9)
    arcs = [[arc.tail, arc.head, arc.capacity] for arc in run_with(network).flow]
    assert arcs == next(entry["arcs"] for entry in COUNTS if entry["name"] == "shuttle-9")


@pytest.mark.slow
def test_known_flows_and_pulses():
    shuttle, ak = (run_with(generate(*pair), mode="sync") for pair in [("shuttle", 21), ("ak", 46)])
    assert (shuttle.value, shuttle.stages[0].pulses) == (10**2, 2 * 10**2 + 2)
    assert ak.value == 2 * 10 + 3


@pytest.mark.parametrize(
    ("timing", "time", "messages", "height"),
    [
        ("sync", 17_561, 893_338, None),
        ("alpha", 44_180, 149_993_076, None),
        ("beta", 2_669_352, 10_636_916, None),
        ("gamma", 352_594, 18_293_076, 5),
    ],
)
def test_kite_separates_the_synchronizers(timing, time, messages, height):
    options = {"mode": timing} if timing == "sync" else {"synchronizer": timing}
    result = run_with(generate("kite", 253), engine="compiled", delay="constant:1", **options)
    assert (result.ok, result.value) == (True, 63**2)
    assert (result.time, result.messages["total"]) == (time, messages)
    assert height is None or result.synchronization.height == height


@pytest.mark.parametrize("k", [1, 2, 9])
def test_trickle_has_its_size_and_flow(k):
    result = run_with(generate("trickle", 3 * k + 4), mode="sync", engine="direct")
    assert (result.network.vertices, result.value) == (3 * k + 4, 2 * k + 2)


@pytest.mark.parametrize("k", [2, 4, 12])
def test_boomerang_is_hard_for_stage_2(k):
    result = run_with(generate("boomerang", 4 * k + 3), mode="sequential")
    assert (result.value, result.stages[1].pulses) == (1, 2 * k * k + 2 * k + 1)


@pytest.mark.parametrize("family", ["ring", "tree"])
def test_terminals_are_as_far_apart_as_can_be(family):
    network = generate(family, 31)
    graph, names = as_digraph(network), network.names
    distance = nx.shortest_path_length(graph, names[network.source], names[network.sink])
    assert distance == nx.diameter(graph)


@pytest.mark.parametrize(
    ("family", "shape"),
    [
        ("directed-ring", nx.cycle_graph(16, nx.DiGraph)),
        ("star", nx.star_graph(15).to_directed()),
        ("hypercube", nx.hypercube_graph(4).to_directed()),
    ],
)
def test_the_textbook_shapes(family, shape):
    assert nx.is_isomorphic(as_digraph(generate(family, 16)), shape)


def test_random_has_the_given_mean_degree():
    assert len(generate("random", 50, degree=7).tails) == 50 * 7


def test_a_seed_means_the_same_network_for_good(cli):
    def digest(families):
        text = "".join(cli(f"generate {family} --n 30 --seed 1").stdout for family in families)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    later = {"kite": "a6fc990aab5a86d0", "trickle": "e289201aa0ecf894"}
    later |= {
        "directed-ring": "c74869ccd5fbaed1",
        "fan": "db9e3b4868e563ba",
        "boomerang": "55c3c698d137e36b",
        "star": "6245fcba32a88000",
        "hypercube": "c4da88b358c85b76",
    }
    assert digest(family for family in FAMILIES if family not in later) == "1eb1033371171aef"
    assert {family: digest([family]) for family in later} == later
    assert generate("grid", 30, seed=1).capacities != generate("grid", 30, seed=2).capacities


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("generate shutle --n 9", "did you mean 'shuttle'"),
        ("generate path --n 1", "n must be a whole number of at least 2"),
        ("generate complete --n 1000000", "more than 50,000,000 arcs"),
        ("generate grid --n 9 --degree 3", "applies to the family random"),
        ("run --family grid", "needs a size"),
        ("run example:textbook --family grid --n 9", "exactly one of"),
        ("run", "give a FILE"),
    ],
)
def test_bad_requests(cli, line, message):
    outcome = cli(line)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
