"""The built-in protocols and problems. `--help` lists them, so each is imported only when used."""

import math
import pkgutil
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from distflow.protocol.base import Protocol
    from distflow.protocol.problem import Problem


class BuiltIn(NamedTuple):
    """A built-in protocol's entry in the catalogue, which can be listed without importing it."""

    home: str
    summary: str
    #: What it needs of a network, besides what its problem and its `initial_knowledge` say.
    needs: tuple[str, ...] = ()
    #: From about this many links the direct engine takes longer than compiling does.
    compiled_from: float = math.inf

    def load(self) -> "type[Protocol]":
        """Import the protocol, and return its class."""
        protocol: type[Protocol] = pkgutil.resolve_name(f"distflow.{self.home}")
        return protocol


def _flow(home: str, summary: str, compiled_from: float = math.inf) -> BuiltIn:
    """Make the catalogue's entry for a max-flow protocol."""
    return BuiltIn(f"maxflow.protocols.{home}", summary, (), compiled_from)


BUILT_IN = {
    "goldberg": _flow(
        "goldberg:Goldberg", "Maximum flow by Goldberg's two-stage push-relabel algorithm"
    ),
    "goldberg-global": _flow(
        "goldberg_global:GoldbergGlobal",
        "The same, with the labelling repeated now and then",
        4_000,
    ),
    "goldberg-tarjan": _flow(
        "goldberg_tarjan:GoldbergTarjan", "Maximum flow by push-relabel in one stage", 4_000
    ),
    "edmonds-karp": _flow("edmonds_karp:EdmondsKarp", "Maximum flow by shortest augmenting paths"),
    "shiloach-vishkin": _flow(
        "shiloach_vishkin:ShiloachVishkin", "Maximum flow by blocking flows, found in pulses"
    ),
    "dinic": _flow("dinic:Dinic", "Maximum flow by blocking flows, found by one token"),
    "karzanov": _flow("karzanov:Karzanov", "Maximum flow by blocking flows, found in waves"),
    "mkm": _flow(
        "mkm:MalhotraKumarMaheshwari", "Maximum flow by blocking flows, found by least potentials"
    ),
    "goldberg-tarjan-async": _flow(
        "goldberg_tarjan_async:GoldbergTarjanAsync",
        "Maximum flow by push-relabel with no synchronizer",
        4_000,
    ),
    "bfs": BuiltIn(
        "textbook.bfs:BreadthFirstSearch", "Distances from the root, in links", (), 200_000
    ),
    "echo": BuiltIn(
        "textbook.echo:Echo", "The root learns n from a wave and its echo", (), 200_000
    ),
    "chang-roberts": BuiltIn(
        "textbook.chang_roberts:ChangRoberts",
        "Elects the vertex with the greatest uid",
        ("a directed ring",),
        200_000,
    ),
    "luby": BuiltIn(
        "textbook.luby:Luby", "A maximal independent set in O(log n) rounds", ("coins",), 200_000
    ),
    "bellman-ford": BuiltIn(
        "textbook.bellman_ford:BellmanFord", "Shortest paths from the root", ("no negative cycle",)
    ),
    "ghs": BuiltIn(
        "textbook.ghs:GallagerHumbletSpira",
        "Gallager, Humblet and Spira's minimum spanning tree",
        ("FIFO links",),
    ),
    "floodset": BuiltIn(
        "textbook.floodset:FloodSet",
        "Agreement in f + 1 rounds despite f crashes",
        ("a complete graph",),
    ),
}
#: Each problem, with the modes that it adds. A protocol's problem is the first that it solves.
PROBLEMS: dict[str, tuple[str, ...]] = {
    "distflow.maxflow.problem:FlowProblem": ("sequential", "buckets", "pram"),
    "distflow.protocol.problem:Problem": (),
}


def problem_of(protocol: "type[Protocol]") -> "type[Problem]":
    """Return the problem that a protocol solves, which sets up a run and checks its answer."""
    problems: Iterator[type[Problem]] = map(pkgutil.resolve_name, PROBLEMS)
    return next(problem for problem in problems if issubclass(protocol, problem.solved_by))


def catalogue() -> Iterator[dict[str, Any]]:
    """Yield the row that `distflow protocols` prints for each built-in protocol."""
    from distflow.protocol.base import RoundProtocol

    for name, entry in BUILT_IN.items():
        protocol = entry.load()
        yield {
            "name": name,
            "kind": "rounds" if issubclass(protocol, RoundProtocol) else "events",
            "needs": (*problem_of(protocol).needs, *protocol.initial_knowledge, *entry.needs),
            "summary": entry.summary,
        }
