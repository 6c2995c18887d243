"""A failure is shrunk within the kind of network that was given."""

from pathlib import Path

import networkx as nx
import pytest

import distflow

COUNTING = """
import distflow

class Count(distflow.EventProtocol):
    '''A token goes round a ring. Anywhere else it meets a port that is not there, or no end.'''

    MOST_HOPS = 99

    def on_start(self):
        if self.vertex.is_root and self.vertex.degree:
            self.send(0, "token", 1)

    def on_token(self, port, hops):
        if not self.vertex.is_root and self.vertex.degree == 2 and hops < self.MOST_HOPS:
            self.send(1 - port, "token", hops + 1)
        self.halt()

class Short(Count):
    MOST_HOPS = 4
"""
RINGS = {"family": distflow.generate("ring", 9), "graph": nx.cycle_graph(9)}


@pytest.fixture(autouse=True)
def counting(cli):
    Path("count.py").write_text(COUNTING)


@pytest.mark.parametrize("given", RINGS)
def test_a_ring_shrinks_to_the_least_ring_on_which_only_the_wrong_protocol_fails(given):
    found = distflow.explore(RINGS[given], protocol="count.py:Short")
    small = found.shrunk.network
    assert nx.is_isomorphic(nx.Graph(zip(small.tails, small.heads, strict=True)), nx.cycle_graph(5))
    assert distflow.run(small, protocol="count.py:Count").ok
    assert len(found.failure.network.names) == 9


def test_a_scenarios_family_stays_that_family_and_both_failures_replay(cli):
    Path("s.toml").write_text('[network]\nfamily = "ring"\nn = 9')
    printed = cli("explore s.toml --protocol count.py:Short").stdout
    for name, n in [("failure.toml", 5), ("failure-original.toml", 9)]:
        assert f"distflow run {name} --allow-code" in printed
        assert [*distflow.load(name).capacities] == [*distflow.generate("ring", n).capacities]
        assert "deadlock" in cli(f"run {name} --allow-code").stderr


def test_no_shrink_keeps_the_network(cli):
    outcome = cli("explore --family ring --n 9 --protocol count.py:Short --no-shrink")
    assert (outcome.exit_code, "Shrunk" in outcome.stdout) == (1, False)
    assert [path.name for path in Path().glob("*.toml")] == ["failure.toml"]
    assert len(distflow.load("failure.toml").names) == 9
