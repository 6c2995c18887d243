"""Shortest augmenting paths, each found by a distributed breadth-first search."""

from collections.abc import Iterable, Mapping

from distflow.maxflow.protocols import goldberg_bounds
from distflow.maxflow.protocols.flow import FlowProtocol
from distflow.protocol.checks import Check, FinishedRun
from distflow.protocol.drawing import Drawing
from distflow.protocol.stepped import Step, SteppedProtocol, Steps


class EdmondsKarp(FlowProtocol, SteppedProtocol):
    """A search spreads from the source with its path's bottleneck. The sink sends that back."""

    counters = ("augmentations",)
    reached = False
    parent: int | None = None
    _drawing = Drawing(text="reached", ports="parent", amounts=("search", "augment"))

    def steps(self) -> Steps:
        self.stage = 1
        while True:
            self.reached, self.parent = False, None
            outcome = yield Step(self.begin_search, gather=self.sink_was_reached)
            if not outcome.total:
                return

    def sink_was_reached(self) -> bool:
        return self.vertex.is_sink and self.reached

    def begin_search(self) -> None:
        if self.vertex.is_source and not self.reached:
            self.spread(max(self.residual))

    def spread(self, bottleneck: int) -> None:
        self.reached = True
        for port, residual in enumerate(self.residual):
            if residual and port != self.parent:
                self.send(port, "search", min(bottleneck, residual))

    def on_search(self, port: int, bottleneck: int) -> None:
        if self.reached:
            return
        self.parent = port
        if self.vertex.is_sink:
            self.reached = True
            self.record("augmentations")
            self.pull(bottleneck)
        else:
            self.spread(bottleneck)

    def on_augment(self, port: int, amount: int) -> None:
        self.residual[port] -= amount
        self.pull(amount)

    def pull(self, amount: int) -> None:
        if self.parent is not None:
            self.residual[self.parent] += amount
            self.send(self.parent, "augment", amount)

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        found = run.stages[0].counters["augmentations"]
        yield Check.at_most("augmentations", found, run.n * run.links)
        yield Check.at_most("search", run.messages["search"], 2 * run.links * (found + 1))

    @classmethod
    def message_bits(cls, n: int, total_capacity: int) -> Mapping[str, int]:
        sizes = goldberg_bounds.message_bits(n, total_capacity)
        return {"search": sizes["push"], "augment": sizes["push"], "control": sizes["control"]}

    @classmethod
    def word_limit(cls, degree: int) -> int | None:
        return goldberg_bounds.word_limit(degree)

    @classmethod
    def round_limit(cls, n: int, links: int) -> int | None:
        return (n * links + 2) * 6 * n
