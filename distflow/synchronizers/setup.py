"""The protocols that set up β and γ by messages.

β needs a breadth-first tree, which is grown one layer at a time.

The tree's leader adds a layer with two waves, each of which goes down the tree and echoes back.
In "count", the newest layer probes its neighbours, and the leader learns how many are free.
In "admit", it invites them. By then each has had all its probes, so it can take the lowest port
as its parent, whatever the delays were.

One wave ends before the next begins, so links may reorder.

γ needs its clusters, their trees and the preferred links.

1. The root grows β's tree, which serves as the *backbone*. A "survey" of it tells each vertex
   the lowest id behind each of its children.
2. One token walks the backbone to the lowest free vertex, which grows a cluster as the root grew
   the backbone, but stops at the first layer that is too small. This repeats until none is free.
3. "finish" then spreads over the backbone, and all clusters elect their preferred links at once.
   Each elects those to later clusters, one cluster a wave.
4. When "finished" has come back from everyone, "over" spreads, and all halt.

This is not Awerbuch's own set-up, which is quicker and picks other leaders.
"""

import heapq
from bisect import bisect_left
from collections.abc import Callable, Iterable
from math import inf
from typing import Any, ClassVar, TypeAlias

import attrs

from distflow.protocol.base import EventProtocol
from distflow.protocol.vertex import Vertex
from distflow.synchronizers.base import Plan, Role

#: What came back over each port.
Echoes: TypeAlias = dict[int, Any]


@attrs.define
class Place:
    """A vertex's place in a tree. A vertex with no leader is free."""

    #: For each port, the leader that has probed over it, if any has.
    leader_behind: list[int | None]
    leader: int | None = None
    parent: int | None = None
    children: list[int] = attrs.Factory(list)
    in_newest_layer: bool = True
    #: The children that lead to the newest layer. Waves spare the others.
    growing: list[int] = attrs.Factory(list)
    #: Of the whole tree. Only its leader keeps count.
    size: int = 1


class BetaSetup(EventProtocol):
    def __init__(self, vertex: Vertex) -> None:
        super().__init__(vertex)
        self.place = Place([None] * vertex.degree)
        self._echoes: Echoes = {}
        self._echoes_due = 0
        self._then: Callable[[Echoes], None] | None = None

    def on_start(self) -> None:
        if self.vertex.is_root:
            self.lead()

    # Waves

    def ask(
        self, ports: Iterable[int], kind: str, *values: Any, then: Callable[[Echoes], None]
    ) -> None:
        """Send over each port, and go on with `then` once each has sent an echo."""
        for port in ports:
            self.send_for_echo(port, kind, *values)
        self._then = then
        self._go_on_if_answered()

    def send_for_echo(self, port: int, kind: str, *values: Any) -> None:
        self._echoes_due += 1
        self.send(port, kind, *values)

    def on_echo(self, port: int, value: Any) -> None:
        self._echoes[port] = value
        self._echoes_due -= 1
        self._go_on_if_answered()

    def _go_on_if_answered(self) -> None:
        if not self._echoes_due and self._then:
            echoes, self._echoes = self._echoes, {}
            self._then(echoes)

    # Counting the next layer

    def lead(self) -> None:
        self.place.leader = self.vertex.id
        self.on_count()

    def on_count(self, port: int | None = None) -> None:
        place = self.place
        if place.in_newest_layer:
            others = [each for each in self.ports if place.leader_behind[each] != place.leader]
            self.ask(others, "probe", place.leader, then=self._counted)
        else:
            self.ask(place.growing, "count", then=self._counted)

    def on_probe(self, port: int, leader: int) -> None:
        # A free vertex counts itself for only the first of a leader's probes.
        counts = self.place.leader is None and leader not in self.place.leader_behind
        self.place.leader_behind[port] = leader
        self.send(port, "echo", int(counts))

    def _counted(self, echoes: Echoes) -> None:
        layer = sum(echoes.values())
        if self.place.parent is not None:
            self.send(self.place.parent, "echo", layer)
        elif layer >= self.least_layer():
            self.place.size += layer
            self.on_admit()
        else:
            self.tree_is_grown()

    def least_layer(self) -> int:
        """The fewest vertices that the leader takes as a layer."""
        return 1

    # Admitting it

    def on_admit(self, port: int | None = None) -> None:
        place = self.place
        if place.in_newest_layer:
            silent = [each for each in self.ports if place.leader_behind[each] is None]
            self.ask(silent, "invite", place.leader, then=self._admitted)
        else:
            self.ask(place.growing, "admit", then=self._admitted)

    def on_invite(self, port: int, leader: int) -> None:
        joins = self.place.leader is None and port == self.place.leader_behind.index(leader)
        if joins:
            self.place.leader, self.place.parent = leader, port
        self.send(port, "echo", joins)

    def _admitted(self, echoes: Echoes) -> None:
        place = self.place
        place.growing = sorted(port for port, grew in echoes.items() if grew)
        if place.in_newest_layer:
            place.children, place.in_newest_layer = place.growing, False
        if place.parent is not None:
            self.send(place.parent, "echo", bool(place.growing))
        else:
            self.on_count()

    # The end

    def tree_is_grown(self) -> None:
        self.on_over()

    def on_over(self, port: int | None = None) -> None:
        for onward in self.onward_from(port):
            self.send(onward, "over")
        self.halt()

    def onward_from(self, port: int | None) -> list[int]:
        """Where a message to all vertices goes next, if it came over `port`."""
        return self.place.children

    def output(self) -> Role:
        parent = () if self.place.parent is None else (self.place.parent,)
        return Role(parent, tuple(self.place.children), peers=())

    # The bounds, for height h. Growing takes 2h + 1 waves, in which a link carries two probes, or
    # a probe and an invitation, and their echoes: 4m + (4h + 2)n messages in time 2(h + 1)².
    # "over" adds n messages and time h.

    @classmethod
    def word_limit(cls, degree: int) -> int:
        return 24 + 5 * degree

    @classmethod
    def message_limit(cls, plan: Plan) -> int:
        topology = plan.topology
        return 4 * topology.links + (4 * topology.tree.height + 3) * topology.n

    @classmethod
    def time_limit(cls, plan: Plan) -> int:
        height = plan.topology.tree.height
        return 2 * (height + 1) ** 2 + height


class GammaSetup(BetaSetup):
    defaults: ClassVar[dict[str, Any]] = {"k": 2}

    def __init__(self, vertex: Vertex) -> None:
        super().__init__(vertex)
        self.has_backbone = False
        #: A heap of the backbone's ports, each after the lowest id behind it that may be free.
        #: While the token is away, the port by which it will come is on top.
        self.lowest_behind: list[tuple[float, int]] = []
        self.peers: list[int] = []
        #: The leader of the last cluster to which this one has elected a link.
        self._elected = -1
        #: In the elections, each port as one word: the leader behind it * degree + the port.
        self._links: list[int] = []
        self._unfinished = 0
        self._finish_came_from: int | None = None

    def least_layer(self) -> int:
        return (self.params["k"] - 1) * self.place.size if self.has_backbone else 1

    def tree_is_grown(self) -> None:
        if self.has_backbone:
            self._use_token()
        else:
            self.on_survey()

    def onward_from(self, port: int | None) -> list[int]:
        return [each for _, each in self.lowest_behind if each != port]

    # The backbone

    def on_survey(self, port: int | None = None) -> None:
        self.ask(self.place.children, "survey", then=self._surveyed)

    def _surveyed(self, echoes: Echoes) -> None:
        parent = self.place.parent
        self.has_backbone = True
        self.lowest_behind = sorted((lowest, port) for port, lowest in echoes.items())
        # The vertex is free again, now for the clusters.
        self.place = Place([None] * self.vertex.degree)
        if parent is None:
            self._use_token()
        else:
            # The token can only come from the parent at first, and it brings the true value.
            heapq.heappush(self.lowest_behind, (-inf, parent))
            self.send(parent, "echo", self._lowest_below_the_top())

    # The clusters

    def on_token(self, port: int, lowest: float) -> None:
        heapq.heapreplace(self.lowest_behind, (lowest, port))
        self._use_token()

    def _use_token(self) -> None:
        lowest, port = self.lowest_behind[0] if self.lowest_behind else (inf, 0)
        if self._own_id_if_free() < lowest:
            self.lead()
        elif lowest == inf:
            self.on_finish()
        else:
            self.send(port, "token", self._lowest_below_the_top())

    def _lowest_below_the_top(self) -> float:
        """The lowest id that may be free, here or behind any port but the one on top."""
        return min([self._own_id_if_free(), *(lowest for lowest, _ in self.lowest_behind[1:3])])

    def _own_id_if_free(self) -> float:
        return self.vertex.id if self.place.leader is None else inf

    # The preferred links

    def on_elect(self, port: int | None, leader: int, winner: int | None) -> None:
        """The link to `leader`'s cluster is `winner`'s. Now find the one to the next cluster."""
        self._elected = leader
        if winner is None:
            self._sort_links()
        elif winner == self.vertex.id:
            ((_, peer),) = self._first_link_from(leader)
            self.peers.append(peer)
            self.send_for_echo(self.peers[-1], "prefer")
        self.ask(self.place.children, "elect", leader, winner, then=self._nominated)

    def _sort_links(self) -> None:
        """The clusters are complete, so the leaders behind the ports can now be sorted."""
        degree, behind = self.vertex.degree, self.place.leader_behind
        self._links = sorted(
            -1 if leader is None else leader * degree + port for port, leader in enumerate(behind)
        )
        behind.clear()

    def _first_link_from(self, leader: int) -> list[tuple[int, int]]:
        """The least leader from this one on that is behind a port, and that port, if any is."""
        place = bisect_left(self._links, leader * self.vertex.degree)
        return [divmod(link, self.vertex.degree) for link in self._links[place : place + 1]]

    def on_prefer(self, port: int) -> None:
        self.peers.append(port)
        self.send(port, "echo", None)

    def _nominated(self, echoes: Echoes) -> None:
        """A nomination is a later cluster's leader, and a vertex with a link to that cluster."""
        own = [(leader, self.vertex.id) for leader, _ in self._first_link_from(self._elected + 1)]
        least = min([*own, *filter(None, echoes.values())], default=None)
        if self.place.parent is not None:
            self.send(self.place.parent, "echo", least)
        elif least is None:
            self.on_finished()
        else:
            self.on_elect(None, *least)

    # The end

    def on_finish(self, port: int | None = None) -> None:
        """The elections run inside this wave, so it keeps its own count of what is due."""
        onward = self.onward_from(port)
        self._finish_came_from, self._unfinished = port, len(onward) + 1
        for each in onward:
            self.send(each, "finish")
        if self.place.leader == self.vertex.id:
            # Later clusters have higher leaders, so the search starts above this one's own.
            self.on_elect(None, self.vertex.id, None)
        else:
            self.on_finished()

    def on_finished(self, port: int | None = None) -> None:
        self._unfinished -= 1
        if self._unfinished:
            return
        if self._finish_came_from is None:
            self.on_over()
        else:
            self.send(self._finish_came_from, "finished")

    def output(self) -> Role:
        return attrs.evolve(super().output(), peers=tuple(sorted(self.peers)))

    # The bounds, for clusters of height H and p preferred links, add these to the backbone's:
    #
    #               messages         time
    #   survey      2n               2h                       one wave
    #   token       2hn              2hn                      at most n trips
    #   clusters    4m + 8n          2(H + 1)n                each layer at least doubles a cluster
    #   elections   2n + 2(p + 1)n   4h + 2(H + 1)(p + 1)     a wave for each later neighbour, + 1
    #   over        n                2h

    @classmethod
    def word_limit(cls, degree: int) -> int:
        return 32 + 8 * degree

    @classmethod
    def message_limit(cls, plan: Plan) -> int:
        topology = plan.topology
        a_vertex = 6 * topology.tree.height + 2 * plan.preferred_links + 17
        return 8 * topology.links + a_vertex * topology.n

    @classmethod
    def time_limit(cls, plan: Plan) -> int:
        n, height = plan.topology.n, plan.topology.tree.height
        on_backbone = 2 * (height + 1) ** 2 + 2 * height * (n + 4)
        return on_backbone + 2 * (plan.height + 1) * (n + plan.preferred_links + 1)
