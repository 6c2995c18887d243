"""Our rendering of Malhotra, Kumar and Maheshwari's algorithm, which never has to return flow.

A vertex's *potential* is the lesser of its layered residual capacities in and out. The source
counts only out, and the sink only in. All agree on the vertex of least potential. It pushes that
amount forwards to the sink and pulls it from the source, one layer a round, and no vertex on the
way has too little room. It is then removed. The phase ends when the source or the sink is.
"""

from collections.abc import Iterable, Mapping
from math import inf

from distflow.maxflow.protocols import goldberg_bounds
from distflow.maxflow.protocols.layered_phases import LayeredPhases
from distflow.protocol.checks import Check, FinishedRun, Snapshot
from distflow.protocol.drawing import Drawing
from distflow.protocol.stepped import Step, Steps


class MalhotraKumarMaheshwari(LayeredPhases):
    counters = ("phases", "removals")
    to_push = to_pull = 0
    _drawing = Drawing(amounts=("pull", "to_push", "to_pull"))
    per_port = ("leads_back",)

    def open_layered_arcs(self, sink_layer: int) -> None:
        super().open_layered_arcs(sink_layer)
        self.blocked = self.layer is None or self.layer > sink_layer
        #: For each port, whether it leads one layer back, to a vertex that has not been removed.
        self.leads_back = [layer == (self.layer or 0) - 1 for layer in self.neighbour_layers]

    def blocking_flow(self) -> Steps:
        is_last = False
        while not is_last:
            # The bids are gathered once the flow of the last removal has come to rest.
            least = yield Step(self.move_flow, gather=self.bid, combine=min)
            potential, chosen, is_last = least.total
            if chosen == self.vertex.id:
                self.take(potential, potential)
                self.remove()
        yield Step(self.move_flow)

    def bid(self) -> tuple[float, int, bool]:
        is_source, is_sink = self.vertex.is_source, self.vertex.is_sink
        inward = inf if is_source else sum(map(self.room_in, self.ports))
        outward = inf if is_sink else sum(map(self.room_out, self.ports))
        return inf if self.blocked else min(inward, outward), self.vertex.id, is_source or is_sink

    def room_out(self, port: int) -> int:
        return self.residual[port] if self.leads_on[port] else 0

    def room_in(self, port: int) -> int:
        both_ways = self.vertex.capacity_out[port] + self.vertex.capacity_in[port]
        return both_ways - self.residual[port] if self.leads_back[port] else 0

    def take(self, to_push: int, to_pull: int) -> None:
        self.to_push += 0 if self.vertex.is_sink else to_push
        self.to_pull += 0 if self.vertex.is_source else to_pull

    def move_flow(self) -> None:
        """Fill arcs one at a time, so that only the last in each direction has room left."""
        for port in self.ports:
            if amount := min(self.to_push, self.room_out(port)):
                self.to_push -= amount
                self.residual[port] -= amount
                self.send(port, "push", amount)
            if amount := min(self.to_pull, self.room_in(port)):
                self.to_pull -= amount
                self.residual[port] += amount
                self.send(port, "pull", amount)

    def remove(self) -> None:
        assert self.layer is not None
        self.record("removals")
        self.block()
        for port in self.ports_to_layer(self.layer + 1):
            self.send(port, "removed")

    def on_push(self, port: int, amount: int) -> None:
        self.residual[port] += amount
        self.take(amount, 0)

    def on_pull(self, port: int, amount: int) -> None:
        self.residual[port] -= amount
        self.take(0, amount)

    def on_removed(self, port: int) -> None:
        self.leads_back[port] = False

    @classmethod
    def invariant(cls, now: Snapshot) -> str | None:
        """Every vertex passes on at once all that it is given."""
        for name, state in zip(now.names, now.states, strict=True):
            if state.to_push or state.to_pull:
                return f"vertex {name!r} has too little room for the least potential"
        return None

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        yield from super().checks(run)
        counters, sent = run.stages[0].counters, run.messages
        phases, removals = counters["phases"], counters["removals"]
        yield Check.at_most("removals", removals, (run.n - 1) * phases)
        yield Check.at_most("removed", sent["removed"], run.links * phases)
        # Each fills its arc for the rest of the phase, or is its vertex's last for one removal.
        moves = run.links * phases + run.n * removals
        yield Check.at_most("push and pull", sent["push"] + sent["pull"], moves)

    @classmethod
    def longest_step(cls, n: int) -> int:
        return n

    @classmethod
    def round_limit(cls, n: int, links: int) -> int | None:
        # At most n phases of n + 1 steps, each of which ends within 6n rounds.
        return 6 * n * n * (n + 1) + 1000

    @classmethod
    def message_bits(cls, n: int, total_capacity: int) -> Mapping[str, int]:
        sizes, amount = super().message_bits(n, total_capacity), total_capacity.bit_length()
        # A bid has a potential and a flag besides an id.
        control = sizes["control"] + amount + 1
        return {**sizes, "push": amount, "pull": amount, "removed": 0, "control": control}

    @classmethod
    def word_limit(cls, degree: int) -> int | None:
        return goldberg_bounds.word_limit(degree)
