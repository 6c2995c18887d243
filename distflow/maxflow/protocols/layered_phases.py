"""Dinic's outline of max flow: find the layered network, add a blocking flow in it, and repeat.

A breadth-first search from the source along residual arcs gives each vertex its layer. The layered
network is the residual arcs that go one layer on, up to the sink's layer. A flow in it is blocking
when it fills an arc of every path from source to sink. Each phase thus moves the sink at least one
layer away, and once the search misses the sink the flow is maximum.
"""

from collections.abc import Iterable, Mapping

from distflow.maxflow.protocols.flow import FlowProtocol
from distflow.protocol.checks import Check, FinishedRun, Snapshot
from distflow.protocol.drawing import Drawing
from distflow.protocol.stepped import Step, SteppedProtocol, Steps
from distflow.protocol.vertex import Vertex


class LayeredPhases(FlowProtocol, SteppedProtocol):
    """A subclass says how to find the blocking flow."""

    _drawing = Drawing(text="layer", amounts=("return",))

    def __init__(self, vertex: Vertex) -> None:
        super().__init__(vertex)
        self.layer: int | None = None
        self.neighbour_layers: list[int | None] = [None] * vertex.degree
        #: For each port, whether its arc is layered and its head is not known to be blocked.
        self.leads_on = [False] * vertex.degree
        self.blocked = False

    def steps(self) -> Steps:
        self.stage = 1
        while sink_layer := (yield from self.layering()):
            self.record("phases", self.vertex.is_root)
            self.open_layered_arcs(sink_layer)
            yield from self.blocking_flow()

    def blocking_flow(self) -> Steps:
        raise NotImplementedError

    def layering(self) -> Steps:
        """Give back the sink's layer, or 0 if the search misses it."""
        self.layer = None
        self.neighbour_layers = [None] * self.vertex.degree
        search = yield Step(self.search_round, gather=self.layer_if_sink)
        return search.total

    def layer_if_sink(self) -> int:
        return (self.layer or 0) if self.vertex.is_sink else 0

    def search_round(self) -> None:
        if self.vertex.is_source and self.layer is None:
            self.join_layer(0)

    def on_bfs(self, port: int, layer: int) -> None:
        self.neighbour_layers[port] = layer
        both_ways = self.vertex.capacity_out[port] + self.vertex.capacity_in[port]
        if self.layer is None and self.residual[port] < both_ways:
            self.join_layer(layer + 1)

    def join_layer(self, layer: int) -> None:
        self.layer = layer
        self.send_all("bfs", layer)

    def open_layered_arcs(self, sink_layer: int) -> None:
        self.blocked = False
        self.leads_on = [False] * self.vertex.degree
        if self.layer is not None and self.layer < sink_layer:
            for port in self.ports_to_layer(self.layer + 1):
                self.leads_on[port] = self.residual[port] > 0

    def ports_to_layer(self, layer: int) -> list[int]:
        return [port for port in self.ports if self.neighbour_layers[port] == layer]

    def next_arc(self) -> int | None:
        """The lowest port over which flow may still go on."""
        return next((p for p in self.ports if self.leads_on[p] and self.residual[p]), None)

    def block(self) -> None:
        """No more flow can pass through this vertex in this phase."""
        assert self.layer is not None
        self.blocked = True
        for port in self.ports_to_layer(self.layer - 1):
            self.send(port, "blocked")

    def on_blocked(self, port: int) -> None:
        self.leads_on[port] = False

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        phases = run.stages[0].counters["phases"]
        yield Check.at_most("phases", phases, run.n - 1)
        yield Check.at_most("bfs", run.messages["bfs"], 2 * run.links * (phases + 1))
        yield Check.at_most("blocked", run.messages["blocked"], run.links * phases)

    @classmethod
    def longest_step(cls, n: int) -> int:
        """The most rounds in which a search or a blocking flow sends anything."""
        raise NotImplementedError

    @classmethod
    def message_bits(cls, n: int, total_capacity: int) -> Mapping[str, int]:
        layer = n.bit_length()
        # One of six signals, a count of rounds or of vertices, and a layer or a height.
        control = 3 + cls.longest_step(n).bit_length() + layer
        return {"bfs": layer, "blocked": 0, "control": control}

    @classmethod
    def round_limit(cls, n: int, links: int) -> int | None:
        return 2 * n * (cls.longest_step(n) + 10 * n) + 1000


class StackedPreflow(LayeredPhases):
    """Excess moves on through the layers, and what cannot is sent back the way it came.

    A subclass says when a vertex does which.
    """

    def __init__(self, vertex: Vertex) -> None:
        super().__init__(vertex)
        self.is_terminal = vertex.is_source or vertex.is_sink
        self.excess = 0
        #: The port and the amount of each push that came in this phase and was not returned.
        self.stack: list[tuple[int, int]] = []

    def begin_preflow(self) -> None:
        self.stack = []
        if self.vertex.is_source:
            self.excess = sum(self.residual[port] for port in self.ports if self.leads_on[port])

    def push_excess(self) -> None:
        while self.excess and (port := self.next_arc()) is not None:
            self.push(port)
        if self.excess and not self.blocked:
            self.block()

    def return_excess(self) -> None:
        while self.excess and self.blocked:
            self.return_newest()

    def push(self, port: int) -> None:
        amount = min(self.excess, self.residual[port])
        self.excess -= amount
        self.residual[port] -= amount
        self.send(port, "push", amount)

    def return_newest(self) -> None:
        port, received = self.stack.pop()
        amount = min(self.excess, received)
        if amount < received:
            self.stack.append((port, received - amount))
        self.excess -= amount
        self.residual[port] -= amount
        self.send(port, "return", amount)

    def on_push(self, port: int, amount: int) -> None:
        self.residual[port] += amount
        if not self.is_terminal:
            self.excess += amount
            self.stack.append((port, amount))
            self.record_max("deepest_stack", len(self.stack))

    def on_return(self, port: int, amount: int) -> None:
        self.residual[port] += amount
        if not self.is_terminal:
            self.excess += amount

    @classmethod
    def invariant(cls, now: Snapshot) -> str | None:
        """A blocked vertex has no way on."""
        for name, state in zip(now.names, now.states, strict=True):
            arcs = zip(state.leads_on, state.residual, strict=True)
            if state.blocked and any(leads_on and residual for leads_on, residual in arcs):
                return f"vertex {name!r} is blocked, but has a layered arc left"
        return None

    @staticmethod
    def transfer_checks(run: FinishedRun, turns: int) -> Iterable[Check]:
        """Each vertex had `turns` in which to push, and as many in which to return."""
        # A push fills its arc for the rest of the phase, or is its vertex's last of the turn.
        pushes = run.links * run.stages[0].counters["phases"] + run.n * turns
        yield Check.at_most("push", run.messages["push"], pushes)
        # A return uses up one push's entry, or is its vertex's last of the turn.
        yield Check.at_most("return", run.messages["return"], run.messages["push"] + run.n * turns)

    @classmethod
    def message_bits(cls, n: int, total_capacity: int) -> Mapping[str, int]:
        amount = total_capacity.bit_length()
        return {**super().message_bits(n, total_capacity), "push": amount, "return": amount}
