import json
import math
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import strategies as st

from distflow.formats.objects import network_from_arcs
from distflow.formats.read_options import ReadOptions
from distflow.kernel.delay_models import DELAY_MODELS
from distflow.running.runner import execute, prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.synchronizers.built_in import Alpha

ROOT = Path(__file__).parent.parent
SCENARIOS = ROOT / "scenarios"
COUNTS = json.loads((ROOT / "tests/data/counts.json").read_text())
CASES = json.loads((ROOT / "tests/data/cases.json").read_text())


class AlphaWithoutAcks(Alpha):
    """Broken on purpose: it says that it is safe while its messages are still on their way."""

    def on_sent(self, round_number, messages):
        return super().on_sent(round_number, 0)

    def on_ack(self):
        return False


def public_network(name):
    path = ROOT.parent / "shared" / "networks" / Path(name).name
    if not path.exists():
        pytest.skip("the folder of public network files is absent")
    return path


def numbered(n, arcs, directed=True):
    """Vertices 1 to n, with the source first and the sink last."""
    network = network_from_arcs(arcs, str, ReadOptions(directed=directed), range(1, n + 1))
    return network.with_terminals("1", str(n))


def counted_network(name):
    entry = next(entry for entry in COUNTS if entry["name"] == name)
    return numbered(entry["network"]["vertices"], entry["arcs"])


def run_with(network, protocol="goldberg", observer=None, monitor=None, **options):
    settings = Settings().updated(protocol=protocol, **options)
    return execute(prepare(RunSpec(network, settings)), monitor, observer)


def record(text):
    return json.loads(text, parse_float=Decimal)


INTEGERS = st.integers(0, 12)
AMOUNTS = INTEGERS | st.fractions(0, 5, max_denominator=10) | st.integers(2**62, 2**70)
TIMINGS = st.just({"mode": "sync"}) | st.fixed_dictionaries(
    {
        "synchronizer": st.sampled_from(["alpha", "beta", "gamma"]),
        "gamma_k": st.integers(2, 3),
        "delay": st.sampled_from(DELAY_MODELS),
        "seed": st.integers(0, 2**64),
    }
)


@st.composite
def networks(draw, capacities=INTEGERS, most=8):
    """With loops, parallel arcs, empty arcs and, now and then, several components."""
    n = draw(st.integers(2, most))
    vertex = st.integers(1, n)
    arcs = draw(st.lists(st.tuples(vertex, vertex, capacities), min_size=n, max_size=4 * n))
    if draw(st.integers(0, 4)):
        arcs += [(v, v + 1, draw(capacities)) for v in range(1, n)]
    return numbered(n, arcs, directed=draw(st.integers(0, 3)) > 0)


def as_digraph(network):
    graph = nx.DiGraph()
    graph.add_nodes_from(network.names)
    columns = network.tails, network.heads, network.capacities, network.undirected
    for tail, head, capacity, undirected in zip(*columns, strict=True):
        ends = network.names[tail], network.names[head]
        for pair in [ends, ends[::-1]] if undirected else [ends]:
            if tail != head:
                earlier = graph.get_edge_data(*pair, {"capacity": 0})["capacity"]
                graph.add_edge(*pair, capacity=earlier + capacity)
    return graph


def networkx_answer(network):
    """The value and the smallest sink side."""
    terminals = network.names[network.source], network.names[network.sink]
    value, (_, sink_side) = nx.minimum_cut(
        as_digraph(network), *terminals, flow_func=nx.flow.edmonds_karp
    )
    return value, sink_side


def assert_valid_flow(network, result):
    """Check the reported flow without the product's own certificate."""
    gain = dict.fromkeys(network.names, Fraction(0))
    for arc, undirected in zip(result.flow, network.undirected, strict=True):
        assert (-arc.capacity if undirected else 0) <= arc.flow <= arc.capacity
        assert arc.flow != math.inf
        gain[arc.head] += arc.flow
        gain[arc.tail] -= arc.flow
    assert gain.pop(network.names[network.sink]) == result.value
    assert gain.pop(network.names[network.source]) == -result.value
    assert not any(gain.values())


def arcs_of(network):
    columns = network.tails, network.heads, network.capacities
    return [(network.names[u], network.names[v], c) for u, v, c in zip(*columns, strict=True)]
