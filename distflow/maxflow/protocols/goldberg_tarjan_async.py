"""Our rendering of Goldberg and Tarjan's asynchronous algorithm. It needs no synchronizer.

1. A vertex with excess pushes over a residual arc whose far end it believes to be one lower.
2. Until the answer comes, it does not use that link again, and does not relabel.
3. The receiver accepts if the sender's label is its own plus one. Otherwise it rejects, with its
   label, and the sender takes the flow back.
4. With excess, no such arc and no answer due, a vertex takes 1 + the least label that it knows
   among its residual neighbours, and tells all neighbours.
5. A vertex keeps the greatest label that it has heard from each neighbour, in any message.

The start. An echo from the source counts the vertices, and the source fills its arcs with the
echo's first messages. Only when the echo is back does it announce label n, which wakes its
neighbours. Were a fill still on its way, its receiver could climb past n + 1 and then gain a
residual arc to the source, and its label would have to fall.

The end, as Dijkstra and Scholten detect it. Every push and label is answered by a SIGNAL. A vertex
holds back the one for the message that woke it until it is owed nothing itself. So when the source
is owed nothing, no message is in flight, and it sends STOP down the echo's tree.
"""

from collections.abc import Iterable, Mapping

from distflow.maxflow.protocols.flow import FlowProtocol
from distflow.maxflow.protocols.goldberg import Goldberg
from distflow.protocol.base import EventProtocol
from distflow.protocol.checks import Check, FinishedRun, Snapshot
from distflow.protocol.drawing import Drawing
from distflow.protocol.vertex import Vertex

WAVE, ECHO, SIGNAL, STOP = range(4)
_CONTROL_WORDS = "wave", "echo: {1} vertices", "signal", "stop"
FIXED_WORDS = 30
WORDS_PER_PORT = 6


class GoldbergTarjanAsync(FlowProtocol, EventProtocol):
    stage = 1
    counters = ("relabels", "highest_label")
    _drawing = Drawing(text="label", amounts=("fill", "offered"), words={"control": _CONTROL_WORDS})

    def __init__(self, vertex: Vertex) -> None:
        super().__init__(vertex)
        self.excess = 0
        self.label = 0
        self.neighbour_labels = [0] * vertex.degree
        #: For each port, the amount of the push that awaits its answer, or 0.
        self.offered = [0] * vertex.degree
        self.answers_due = 0
        self.parent: int | None = None
        self.is_child = [False] * vertex.degree
        self.ports_heard = 0
        self.subtree_size = 1
        self.woken_by: int | None = None
        self.signals_due = 0

    # The five rules.

    def discharge(self) -> None:
        if not self.excess or self.vertex.is_source or self.vertex.is_sink:
            return
        self.push_downhill()
        if self.excess and not self.answers_due:
            self.relabel()
            self.push_downhill()

    def push_downhill(self) -> None:
        for port in self.ports:
            is_free = self.residual[port] > 0 and not self.offered[port]
            if self.excess and is_free and self.neighbour_labels[port] == self.label - 1:
                self.push(port)

    def push(self, port: int) -> None:
        amount = min(self.excess, self.residual[port])
        self.excess -= amount
        self.residual[port] -= amount
        self.offered[port] = amount
        self.answers_due += 1
        self.signals_due += 1
        self.send(port, "push", amount, self.label)

    def relabel(self) -> None:
        lowest = min([self.neighbour_labels[port] for port in self.ports if self.residual[port]])
        self.announce(lowest + 1)
        self.record("relabels")

    def announce(self, label: int) -> None:
        self.label = label
        self.signals_due += self.vertex.degree
        self.send_all("label", label)
        self.record_max("highest_label", label)

    def hear(self, port: int, label: int) -> None:
        """Rule 5. Links reorder, so the latest label to arrive may be an old one."""
        self.neighbour_labels[port] = max(self.neighbour_labels[port], label)

    def take(self, port: int, amount: int) -> None:
        self.excess += amount
        self.residual[port] += amount

    def on_push(self, port: int, amount: int, label: int) -> None:
        self.hear(port, label)
        if label == self.label + 1:
            self.take(port, amount)
            self.send(port, "accept")
        else:
            self.send(port, "reject", self.label)
        self.wake(port)

    def on_accept(self, port: int) -> None:
        self.close_offer(port)

    def on_reject(self, port: int, label: int) -> None:
        self.hear(port, label)
        self.take(port, self.offered[port])
        self.close_offer(port)

    def close_offer(self, port: int) -> None:
        self.offered[port] = 0
        self.answers_due -= 1
        self.discharge()
        self.rest_if_owed_nothing()

    def on_label(self, port: int, label: int) -> None:
        self.hear(port, label)
        self.wake(port)

    # The start.

    def on_start(self) -> None:
        if not self.vertex.is_source:
            return
        for port in self.ports:
            if self.residual[port]:
                self.send(port, "fill", self.residual[port])
                self.residual[port] = 0
            else:
                self.send(port, "control", WAVE, 0)

    def on_fill(self, port: int, amount: int) -> None:
        self.take(port, amount)
        self.count(port, 0)

    def on_control(self, port: int, signal: int, size: int) -> None:
        if signal == SIGNAL:
            self.signals_due -= 1
            self.rest_if_owed_nothing()
        elif signal == STOP:
            self.stop()
        else:
            self.is_child[port] = signal == ECHO
            self.count(port, size)

    def count(self, port: int, size: int) -> None:
        """The echo, in which one message comes over each link."""
        if not self.ports_heard and not self.vertex.is_source:
            self.parent = port
            for other in self.ports:
                if other != port:
                    self.send(other, "control", WAVE, 0)
        self.ports_heard += 1
        self.subtree_size += size
        if self.ports_heard < self.vertex.degree:
            return
        if self.parent is None:
            self.announce(self.subtree_size)
        else:
            self.send(self.parent, "control", ECHO, self.subtree_size)

    # The end.

    def wake(self, port: int) -> None:
        if self.woken_by is None and not self.vertex.is_source:
            self.woken_by = port
        else:
            self.send(port, "control", SIGNAL, 0)
        self.discharge()
        self.rest_if_owed_nothing()

    def rest_if_owed_nothing(self) -> None:
        if self.signals_due or self.answers_due:
            return
        if self.vertex.is_source:
            self.stop()
        elif self.woken_by is not None:
            self.send(self.woken_by, "control", SIGNAL, 0)
            self.woken_by = None

    def stop(self) -> None:
        for port in self.ports:
            if self.is_child[port]:
                self.send(port, "control", STOP, 0)
        self.halt()

    @classmethod
    def invariant(cls, now: Snapshot) -> str | None:
        """No residual arc drops by more than one label, and nobody halts while work is left."""
        if any(state.halted for state in now.states):
            for name, state in zip(now.names, now.states, strict=True):
                if state.answers_due or state.signals_due:
                    return f"a vertex has halted while {name!r} awaits a message"
        return next(Goldberg.steep_arcs(now, lambda ends, label: True), None)

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        n, links, sent = run.n, run.links, run.messages
        highest = 2 * n - 1
        yield Check.at_most("highest label", run.stages[0].counters["highest_label"], highest)
        yield Check.at_most("label", sent["label"], 2 * links * highest)
        # After a rejection, the next push over that arc has a higher label.
        yield Check.at_most("reject", sent["reject"], 2 * links * highest)
        # At most 6nm pushes saturate. Each adds under 2n to the sum of the labels that hold
        # excess, relabelling adds under 2n² in all, and any other accepted push takes 1 away.
        yield Check.at_most("accept", sent["accept"], 15 * n * n * links)
        yield Check.equal("accept and reject", sent["accept"] + sent["reject"], sent["push"])
        echo, signals, stops = 2 * links - sent["fill"], sent["push"] + sent["label"], n - 1
        yield Check.equal("control", sent["control"], echo + signals + stops)

    @classmethod
    def message_bits(cls, n: int, total_capacity: int) -> Mapping[str, int]:
        amount, label = total_capacity.bit_length(), (2 * n - 1).bit_length()
        return {
            "fill": amount,
            "push": amount + label,
            "accept": 0,
            "reject": label,
            "label": label,
            "control": 2 + n.bit_length(),
        }

    @classmethod
    def word_limit(cls, degree: int) -> int | None:
        return FIXED_WORDS + WORDS_PER_PORT * degree

    @classmethod
    def round_limit(cls, n: int, links: int) -> int | None:
        return 100 * n * n + 1000
