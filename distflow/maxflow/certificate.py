"""From the vertices' residuals to a flow, its paths, a cut, and the proof that both are best."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import Any, TypeAlias, TypeVar, overload

import attrs
import numpy as np

from distflow.graph.network import Network
from distflow.graph.topology import Array
from distflow.maxflow.network import FlowNetwork
from distflow.protocol.checks import Check
from distflow.protocol.problem import Certificate
from distflow.support.amounts import Amount, Exact, simplest, unscale, with_commas
from distflow.support.json_lines import plain

_MOST_CUT_ARCS = 6


@attrs.frozen
class ArcFlow:
    """One input arc. On an undirected edge a negative flow runs from head to tail."""

    tail: Hashable
    head: Hashable
    capacity: Amount
    flow: Exact


@attrs.frozen
class Cut:
    capacity: Amount
    sink_side: tuple[Hashable, ...]
    #: The full arcs that cross it, as places in `Result.flow`.
    arcs: tuple[int, ...]


@attrs.frozen(eq=False, repr=False)
class ArcFlows(Sequence[ArcFlow]):
    """The flow on each input arc. Records are made on demand, as there may be millions."""

    network: Network
    scaled: Array
    scale: int

    def __len__(self) -> int:
        return len(self.scaled)

    @overload
    def __getitem__(self, index: int) -> ArcFlow: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[ArcFlow]: ...
    def __getitem__(self, index: int | slice) -> ArcFlow | Sequence[ArcFlow]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        network = self.network
        return ArcFlow(
            network.node(network.tails[index]),
            network.node(network.heads[index]),
            network.capacities[index] or 0,
            unscale(int(self.scaled[index]), self.scale),
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"[{', '.join(map(repr, self[:10]))}{', ...' * (len(self) > 10)}]"


@attrs.frozen
class FlowPath:
    vertices: tuple[Hashable, ...]
    flow: Exact


@attrs.frozen
class FlowCertificate(Certificate):
    value_name = "maximum flow"
    #: The source and the sink.
    ends: tuple[Hashable, Hashable] = attrs.field(kw_only=True)

    def paths(self) -> list[FlowPath]:
        flows = ((arc.tail, arc.head, arc.flow) for arc in self.findings["flow"])
        return [FlowPath(*path) for path in split_into_paths(flows, *self.ends)]

    def record(self, name_of: Callable[[Hashable], str]) -> dict[str, Any]:
        cut = self.findings["cut"]
        return {
            "value": self.findings["value"],
            "cut": {"capacity": plain(cut.capacity), "sink_side": [*map(name_of, cut.sink_side)]},
            "cut_arcs": cut.arcs,
            "flow": [
                {
                    "from": name_of(arc.tail),
                    "to": name_of(arc.head),
                    "capacity": plain(arc.capacity),
                    "flow": arc.flow,
                }
                for arc in self.findings["flow"]
            ],
        }

    def lines(self, name_of: Callable[[Hashable], str]) -> Iterator[tuple[str, str]]:
        source, sink = map(name_of, self.ends)
        yield "Maximum flow", f"{with_commas(self.findings['value'])} from {source} to {sink}"
        crossing = self.findings["cut"].arcs
        shown = [
            f"{name_of(arc.tail)} {'<-' if arc.flow < 0 else '->'} {name_of(arc.head)} "
            f"({with_commas(arc.capacity)})"
            for arc in (self.findings["flow"][place] for place in crossing[:_MOST_CUT_ARCS])
        ]
        if hidden := len(crossing) - len(shown):
            shown.append(f"and {hidden:,} more")
        yield from zip_longest(
            ["Bottleneck"], shown or ["no arc leads to the sink's side"], fillvalue=""
        )


def certify(problem: FlowNetwork, residuals: Array, sink_side: Array) -> Certificate:
    """Check the answer against the input arcs, trusting nothing that the run says of itself."""
    network, topology = problem.network, problem.topology
    net = problem.capacities - residuals
    flows = _share_among_arcs(problem, net)
    tails, heads = topology.owners[problem.arc_slots], topology.neighbours[problem.arc_slots]
    gain = np.zeros(topology.n, flows.dtype)
    np.add.at(gain, heads, flows)
    np.subtract.at(gain, tails, flows)
    value = unscale(int(gain[problem.sink]), problem.scale)
    terminals = [problem.sink] if problem.source is None else [problem.sink, problem.source]
    gain[terminals] = 0

    enters, leaves = sink_side[heads] & ~sink_side[tails], sink_side[tails] & ~sink_side[heads]
    crossing = problem.arcs[enters | (leaves & problem.arc_undirected)].tolist()
    capacity: Amount = sum(network.capacities[arc] or 0 for arc in crossing)
    side = tuple(network.node(index) for index in topology.members[sink_side].tolist())

    def checks() -> Iterator[Check]:
        lowest = np.where(problem.arc_undirected, -problem.arc_capacities, 0)
        outside = np.count_nonzero((flows > problem.arc_capacities) | (flows < lowest))
        yield Check.equal("arcs beyond capacity", int(outside + (residuals < 0).sum()), 0)
        yield Check.equal("links whose ends disagree", _count(net + net[topology.opposite]) // 2, 0)
        yield Check.equal("vertices out of balance", _count(gain), 0)
        misplaced = int(not sink_side[problem.sink]) + _count(sink_side[terminals[1:]])
        yield Check.equal("terminals on the wrong side", misplaced, 0)
        yield Check.equal("cut capacity", capacity, value)

    on_input_arcs = np.zeros(len(network.tails), flows.dtype)
    on_input_arcs[problem.arcs] = flows
    findings = {
        "value": value,
        "flow": ArcFlows(network, on_input_arcs, problem.scale),
        "cut": Cut(capacity, side, tuple(crossing)),
    }
    ends = network.node(network.source or 0), network.node(network.sink or 0)
    return FlowCertificate(findings, tuple(checks()), ends=ends)


def _count(values: Array) -> int:
    return int(np.count_nonzero(values))


def _share_among_arcs(problem: FlowNetwork, net: Array) -> Array:
    """Split each link's net flow among the arcs that can carry it, filling them in input order."""
    slots, capacities = problem.arc_slots, problem.arc_capacities
    backward = problem.arc_undirected & (net[slots] < 0)
    used = np.where(backward, problem.topology.opposite[slots], slots)
    wanted = net[used]
    if len(used) and np.bincount(used).max() > 1:
        order = np.argsort(used, kind="stable")
        running = np.cumsum(capacities[order]) - capacities[order]
        wanted[order] -= running - running[np.searchsorted(used[order], used[order])]
    amounts = np.minimum(np.maximum(wanted, 0), capacities)
    return np.where(backward, -amounts, amounts)


Flows: TypeAlias = dict[tuple[Hashable, Hashable], Exact]
_End = TypeVar("_End", bound=Hashable)


def positive_flows(flows: Iterable[tuple[_End, _End, Exact]]) -> dict[tuple[_End, _End], Exact]:
    """The flow on each ordered pair that has any. A negative input runs from head to tail."""
    merged: dict[tuple[_End, _End], Exact] = {}
    for tail, head, amount in flows:
        if amount:
            pair = (tail, head) if amount > 0 else (head, tail)
            merged[pair] = merged.get(pair, 0) + max(amount, -amount)
    return merged


def without_cycles(flows: Iterable[tuple[Hashable, Hashable, Exact]]) -> Flows:
    left = positive_flows(flows)
    unexplored = _heads_by_tail(left)
    for start in list(unexplored):
        walk, places = [start], {start: 0}
        while walk:
            heads = unexplored[walk[-1]]
            if not heads:
                del places[walk.pop()]
            elif not left[walk[-1], heads[-1]] or not unexplored[heads[-1]]:
                # An empty arc, or one to a vertex with no way on, is on no cycle.
                heads.pop()
            elif heads[-1] not in places:
                places[heads[-1]] = len(walk)
                walk.append(heads[-1])
            else:
                first = places[heads[-1]]
                _take_least(left, [*walk[first:], heads[-1]])
                while len(walk) > first + 1:
                    del places[walk.pop()]
    return {pair: simplest(amount) for pair, amount in left.items() if amount}


def split_into_paths(
    flows: Iterable[tuple[Hashable, Hashable, Exact]], source: Hashable, sink: Hashable
) -> list[tuple[tuple[Hashable, ...], Exact]]:
    """`flows` must be conserved."""
    left = without_cycles(flows)
    onward, paths = _heads_by_tail(left), []
    while onward[source]:
        walk = [source]
        while walk[-1] != sink:
            walk.append(onward[walk[-1]][-1])
        paths.append((tuple(walk), simplest(_take_least(left, walk))))
        for tail, head in pairwise(walk):
            if not left[tail, head]:
                onward[tail].pop()
    return paths


def _heads_by_tail(flows: Flows) -> defaultdict[Hashable, list[Hashable]]:
    """The first in input order comes last, to be popped."""
    heads: defaultdict[Hashable, list[Hashable]] = defaultdict(list)
    for tail, head in reversed(flows):
        heads[tail].append(head)
    return heads


def _take_least(flows: Flows, walk: list[Hashable]) -> Exact:
    amount = min(flows[pair] for pair in pairwise(walk))
    for pair in pairwise(walk):
        flows[pair] -= amount
    return amount
