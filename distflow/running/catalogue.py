"""What `distflow protocols` says of each built-in protocol."""

from collections.abc import Iterator

import attrs

from distflow.maxflow.protocols.flow import FlowProtocol
from distflow.protocol.base import RoundProtocol
from distflow.running.choices import BUILT_IN

#: What each needs beyond its `initial_knowledge`, and what it does.
_ABOUT: dict[str, tuple[tuple[str, ...], str]] = {
    "goldberg": ((), "Maximum flow by Goldberg's two-stage push-relabel algorithm"),
    "goldberg-global": ((), "The same, with the labelling repeated now and then"),
    "goldberg-tarjan": ((), "Maximum flow by push-relabel in one stage"),
    "edmonds-karp": ((), "Maximum flow by shortest augmenting paths"),
    "shiloach-vishkin": ((), "Maximum flow by blocking flows, found in pulses"),
    "dinic": ((), "Maximum flow by blocking flows, found by one token"),
    "goldberg-tarjan-async": ((), "Maximum flow by push-relabel with no synchronizer"),
    "bfs": ((), "Distances from the root, in links"),
    "echo": ((), "The root learns n from a wave and its echo"),
    "chang-roberts": (("a directed ring",), "Elects the vertex with the greatest uid"),
    "luby": (("coins",), "A maximal independent set in O(log n) rounds"),
    "bellman-ford": (("no negative cycle",), "Shortest paths from the root"),
    "ghs": (("FIFO links",), "Gallager, Humblet and Spira's minimum spanning tree"),
    "floodset": (("a complete graph",), "Agreement in f + 1 rounds despite f crashes"),
}


@attrs.frozen
class Entry:
    name: str
    kind: str
    needs: tuple[str, ...]
    summary: str


def catalogue() -> Iterator[Entry]:
    for name, protocol in BUILT_IN.items():
        needs, summary = _ABOUT[name]
        for_flow = ("capacities", "terminals") if issubclass(protocol, FlowProtocol) else ()
        kind = "rounds" if issubclass(protocol, RoundProtocol) else "events"
        yield Entry(name, kind, (*for_flow, *protocol.initial_knowledge, *needs), summary)
