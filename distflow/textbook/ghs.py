"""Gallager, Humblet and Spira's minimum spanning tree, with every vertex awake from the start.

A fragment is a subtree with a level, named after its core edge. It finds its lightest outgoing
edge (`initiate`, `test`, `accept`, `reject`, `report`) and joins the fragment behind it
(`change_root`, `connect`). Two of one level merge into the next, and a lower one is absorbed.
A message that comes too early is put aside. The uids break ties between weights. The paper ends
when the core finds no edge; `done` then lets the other vertices halt.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from distflow.protocol.base import EventProtocol
from distflow.protocol.checks import Check, FinishedRun
from distflow.protocol.drawing import Drawing
from distflow.support.amounts import Amount

#: An edge's weight, and then the uids of its ends.
Edge: TypeAlias = tuple[Amount, float, float]
NO_EDGE: Edge = (math.inf, math.inf, math.inf)
BASIC, BRANCH, REJECTED = range(3)


class GallagerHumbletSpira(EventProtocol):
    initial_knowledge = ("weights", "uid", "neighbour_uids")
    links = "fifo"
    per_port = ("edges", "status")
    _drawing = Drawing(
        text="level",
        ports=lambda v: [p for p, s in enumerate(v.status) if s == BRANCH],
        output_is_ports=True,
    )

    def on_start(self) -> None:
        uid = self.vertex.uid
        ends = zip(self.vertex.weights, self.vertex.neighbour_uids, strict=True)
        self.edges: list[Edge] = [(w, min(uid, other), max(uid, other)) for w, other in ends]
        self.status = [BASIC] * self.vertex.degree
        self.level, self.fragment, self.finding = 0, NO_EDGE, False
        self.parent = self.best_port = self.reports_due = 0
        self.best = NO_EDGE
        self.tested: int | None = None
        self.put_aside: list[tuple[Any, ...]] = []
        if (lightest := self.lightest_basic_port()) is None:
            self.halt()
        else:
            self.status[lightest] = BRANCH
            self.send(lightest, "connect", 0)

    def on_connect(self, port: int, level: int) -> None:
        if level < self.level:
            self.status[port] = BRANCH
            self.send(port, "initiate", self.level, self.fragment, self.finding)
            self.reports_due += self.finding
        elif self.status[port] == BASIC:
            self.put_aside.append(("connect", port, level))
        else:
            self.send(port, "initiate", self.level + 1, self.edges[port], True)

    def on_initiate(self, port: int, level: int, fragment: Edge, finding: bool) -> None:
        self.level, self.fragment, self.finding = level, fragment, finding
        self.parent, self.best = port, NO_EDGE
        for child in self.children():
            self.send(child, "initiate", level, fragment, finding)
            self.reports_due += finding
        if finding:
            self.test()
        self.take_up_again()

    def test(self) -> None:
        self.tested = self.lightest_basic_port()
        if self.tested is None:
            self.report_if_ready()
        else:
            self.send(self.tested, "test", self.level, self.fragment)

    def on_test(self, port: int, level: int, fragment: Edge) -> None:
        if level > self.level:
            self.put_aside.append(("test", port, level, fragment))
        elif fragment != self.fragment:
            self.send(port, "accept")
        elif port == self.tested:
            # Two tests have crossed, and each serves as the other's rejection.
            self.on_reject(port)
        else:
            self.reject(port)
            self.send(port, "reject")

    def on_accept(self, port: int) -> None:
        self.tested = None
        self.consider(port, self.edges[port])

    def on_reject(self, port: int) -> None:
        self.reject(port)
        self.test()

    def on_report(self, port: int, best: Edge) -> None:
        if port != self.parent:
            self.reports_due -= 1
            self.consider(port, best)
        elif self.finding:
            self.put_aside.append(("report", port, best))
        elif best > self.best:
            self.on_change_root(port)
        elif best == NO_EDGE == self.best:
            self.on_done(port)

    def consider(self, port: int, edge: Edge) -> None:
        if edge < self.best:
            self.best_port, self.best = port, edge
        self.report_if_ready()

    def report_if_ready(self) -> None:
        if not self.reports_due and self.tested is None:
            self.finding = False
            self.send(self.parent, "report", self.best)
            self.take_up_again()

    def on_change_root(self, port: int) -> None:
        if self.status[self.best_port] == BRANCH:
            self.send(self.best_port, "change_root")
        else:
            self.status[self.best_port] = BRANCH
            self.send(self.best_port, "connect", self.level)
            self.take_up_again()

    def on_done(self, port: int) -> None:
        for child in self.children():
            self.send(child, "done")
        self.halt()

    def take_up_again(self) -> None:
        messages, self.put_aside = self.put_aside, []
        for kind, *values in messages:
            getattr(self, f"on_{kind}")(*values)

    def reject(self, port: int) -> None:
        if self.status[port] == BASIC:
            self.status[port] = REJECTED

    def lightest_basic_port(self) -> int | None:
        basic = (port for port in self.ports if self.status[port] == BASIC)
        return min(basic, key=self.edges.__getitem__, default=None)

    def children(self) -> list[int]:
        return [port for port in self.output() if port != self.parent]

    def output(self) -> tuple[int, ...]:
        """The ports of the tree's edges."""
        return tuple(port for port in self.ports if self.status[port] == BRANCH)

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        weight_of = {
            (v, w): weight
            for v in range(run.n)
            for w, weight in zip(run.neighbours(v), run.weights(v), strict=True)
        }
        chosen = {(v, run.neighbours(v)[p]) for v in range(run.n) for p in run.outputs[v] or ()}
        tree = [(v, w) for v, w in chosen if v < w and (w, v) in chosen]
        lightest = _forest(sorted(weight_of, key=weight_of.__getitem__), run.n)
        yield Check.equal("ends of tree edges", len(chosen), 2 * (run.n - 1))
        yield Check.equal("edges that span", len([*_forest(tree, run.n)]), run.n - 1)
        found, least = (sum(weight_of[edge] for edge in edges) for edges in (tree, lightest))
        yield Check.equal("weight of the tree", found, least)
        sent = sum(run.messages.values()) - run.messages["done"]
        limit = math.floor(5 * run.n * math.log2(run.n)) + 2 * run.links
        yield Check.at_most("messages before done", sent, limit)


def _forest(edges: Iterable[tuple[int, int]], n: int) -> Iterator[tuple[int, int]]:
    """Those of the edges that close no cycle with earlier ones, as in Kruskal's algorithm."""
    parents = list(range(n))

    def root_of(vertex: int) -> int:
        while parents[vertex] != vertex:
            parents[vertex] = parents[parents[vertex]]
            vertex = parents[vertex]
        return vertex

    for one, other in edges:
        if root_of(one) != root_of(other):
            parents[root_of(one)] = root_of(other)
            yield one, other
