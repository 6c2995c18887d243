"""The interface of a synchronizer, and the trees and clusters that it can ask for."""

from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from distflow.graph.topology import ROOT, UNREACHED, Array, Forest, Topology
from distflow.protocol.base import Effects
from distflow.protocol.vertex import Vertex
from distflow.support.amounts import Exact

LAYOUTS = ("links", "tree", "clusters")


@attrs.frozen
class Role:
    """What the set-up tells one vertex, all of it about its own ports."""

    #: The port to the parent, or none at a root.
    parent: tuple[int, ...]
    children: tuple[int, ...]
    #: The ports of preferred links, which lead to other clusters.
    peers: tuple[int, ...]


@attrs.frozen(eq=False)
class Plan:
    """Clusters, each with a tree, and the preferred links between them, as slots."""

    topology: Topology
    #: From each vertex but the roots to its parent. Parents come before their children.
    upward: Array
    #: Both directions of each preferred link.
    across: Array
    height: int
    #: What the synchronizer promises for a round, if it does.
    signals_per_round: int = 0
    time_per_round: Exact = 0

    @property
    def n(self) -> int:
        return self.topology.n

    @property
    def links(self) -> int:
        return self.topology.links

    @property
    def clusters(self) -> int:
        return self.topology.n - len(self.upward)

    @property
    def preferred_links(self) -> int:
        return len(self.across) // 2

    @property
    def downward(self) -> Array:
        downward: Array = self.topology.opposite[self.upward]
        return downward

    def roles(self) -> list[Role]:
        columns = [self._ports(slots) for slots in (self.upward, self.downward, self.across)]
        return [Role(*map(tuple, row)) for row in zip(*columns, strict=True)]

    def _ports(self, slots: Array) -> list[list[int]]:
        owners = self.topology.owners[slots]
        numbers = slots - self.topology.offsets[owners]
        ports: list[list[int]] = [[] for _ in range(self.topology.n)]
        for owner, port in zip(owners.tolist(), numbers.tolist(), strict=True):
            ports[owner].append(port)
        return ports


class Synchronizer:
    """One vertex's synchronizer. Each handler returns whether the next round may start."""

    #: What `role` holds: every link as a peer, the root's breadth-first tree, or γ's clusters.
    layout: ClassVar[str] = "links"
    #: Whether each payload message is answered by an ack.
    acknowledges: ClassVar[bool] = True
    #: For the timing recurrence, which knows only the built-in ones: a round's signals in order,
    #: each going "up" or "down" the trees or "across" between them.
    passes: ClassVar[tuple[tuple[str, str], ...]] = ()

    def __init__(self, role: Role, effects: Effects) -> None:
        self.role = role
        self.__effects = effects
        #: The round that the vertex ran last.
        self.round = 0
        self.unacknowledged = 0

    @property
    def vertex(self) -> Vertex:
        return self.__effects.vertex

    @property
    def ports(self) -> range:
        return range(self.vertex.degree)

    def signal(self, ports: Sequence[int], name: str, round_number: int, *values: Any) -> None:
        """Send a message about a round to the synchronizers behind some ports."""
        self.__effects.signal(ports, name, round_number, values)

    def set_timer(self, delay: float | Exact) -> None:
        """Have `on_timer` called after `delay`."""
        self.__effects.set_synchronizer_timer(delay)

    def on_start(self) -> None:
        """Called once, before round 1."""

    def on_send(self, port: int) -> None:
        """The round that has just run sent a message over this port."""

    def on_payload(self, port: int, round_number: int) -> bool:
        """A message of the protocol has arrived."""
        return False

    def on_sent(self, round_number: int, messages: int) -> bool:
        """The vertex has run a round, and sent so many messages."""
        self.round, self.unacknowledged = round_number, messages * self.acknowledges
        return not self.unacknowledged and self.on_safe()

    def on_ack(self) -> bool:
        self.unacknowledged -= 1
        return not self.unacknowledged and self.on_safe()

    def on_safe(self) -> bool:
        """All that this vertex sent in its round is acknowledged, or needs no ack."""
        raise NotImplementedError("a synchronizer must define on_safe")

    def on_signal(self, port: int, name: str, round_number: int, *values: Any, **_: Any) -> bool:
        """A neighbour's synchronizer has sent a signal, perhaps about the next round.

        An override names the values that it expects. This open signature lets type checkers agree.
        """
        raise NotImplementedError("a synchronizer that sends signals must define on_signal")

    def on_timer(self) -> bool:
        raise NotImplementedError("a synchronizer that sets timers must define on_timer")

    def awaited(self) -> int:
        """How many more acks, or if none is due then signals about this round, it needs to act.

        Too low a number only costs speed, and 0 asks to see every message as it comes.
        """
        return 0

    @classmethod
    def cost_of_a_round(cls, plan: Plan) -> tuple[int, Exact] | None:
        """Its exact number of signals and its most time, which every run then checks."""
        return None

    @classmethod
    def plan(cls, topology: Topology, k: int) -> Plan:
        """What the set-up must build for this layout."""
        if cls.layout == "links":
            plan = Plan(topology, np.arange(0), np.arange(2 * topology.links), height=0)
        else:
            trees = topology.tree if cls.layout == "tree" else partition(topology, k)
            across = preferred_slots(topology, trees)
            plan = Plan(topology, topology.upward_slots(trees), across, trees.height)
        signals, time = cls.cost_of_a_round(plan) or (0, 0)
        return attrs.evolve(plan, signals_per_round=signals, time_per_round=time)


def partition(topology: Topology, k: int) -> Forest:
    """Grow each cluster while a layer multiplies its size by at least k.

    So a height is at most log_k n. The layer that a cluster refuses has fewer than (k-1) times its
    vertices and touches every later cluster next to it, so there are under (k-1)n adjacent pairs.
    """
    parents, depths, order = [UNREACHED] * topology.n, [0] * topology.n, []
    for root in range(topology.n):
        if parents[root] != UNREACHED:
            continue
        layer, size, depth = {root: ROOT}, 0, 0
        while len(layer) >= (k - 1) * size:
            taken = sorted(layer)
            for vertex in taken:
                parents[vertex], depths[vertex] = layer[vertex], depth
            order += taken
            layer, size, depth = {}, size + len(taken), depth + 1
            for vertex in taken:
                for neighbour in topology.neighbours_of(vertex):
                    if parents[neighbour] == UNREACHED:
                        layer.setdefault(neighbour, vertex)
    return Forest(order, parents, depths)


def preferred_slots(topology: Topology, clusters: Forest) -> Array:
    """Both directions of the least link between each two adjacent clusters."""
    numbers = clusters.tree_numbers
    here, there = numbers[topology.owners], numbers[topology.neighbours]
    # Slots are in order of (owner, neighbour), so each pair's first is its least.
    onward = np.flatnonzero(here < there)
    _, firsts = np.unique(here[onward] * topology.n + there[onward], return_index=True)
    return np.sort(np.concatenate([onward[firsts], topology.opposite[onward[firsts]]]))
