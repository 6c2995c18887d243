"""Our rendering of Dinic's algorithm, which finds each blocking flow with one depth-first token.

The token advances from the source with its path's bottleneck. From the sink it goes back along that
path and augments it. From a dead end it retreats, and the dead end is never tried again.
"""

from collections.abc import Iterable, Mapping

from distflow.maxflow.protocols import goldberg_bounds
from distflow.maxflow.protocols.layered_phases import LayeredPhases
from distflow.protocol.checks import Check, FinishedRun, Snapshot
from distflow.protocol.drawing import Drawing
from distflow.protocol.stepped import Step, Steps


class Dinic(LayeredPhases):
    counters = ("phases", "augmentations")
    has_token = False
    #: The port toward the source and the least residual on the way, while on the token's path.
    parent: int | None = None
    bottleneck = 0
    _drawing = Drawing(ports="parent", amounts=("advance", "augment", "bottleneck"))

    def blocking_flow(self) -> Steps:
        if self.vertex.is_source:
            self.has_token, self.bottleneck = True, max(self.residual)
        yield Step(self.move_token)

    def move_token(self) -> None:
        if not self.has_token:
            return
        self.has_token = False
        if self.vertex.is_sink:
            self.record("augmentations")
            self.augment(self.bottleneck)
        elif (port := self.next_arc()) is not None:
            self.send(port, "advance", min(self.bottleneck, self.residual[port]))
        elif self.parent is not None:
            self.block()
            self.send(self.parent, "retreat")
            self.parent = None

    def augment(self, amount: int) -> None:
        if self.parent is None:
            self.has_token = True
        else:
            self.residual[self.parent] += amount
            self.send(self.parent, "augment", amount)
            self.parent = None

    def on_advance(self, port: int, bottleneck: int) -> None:
        self.has_token, self.parent, self.bottleneck = True, port, bottleneck

    def on_retreat(self, port: int) -> None:
        self.has_token = True

    def on_augment(self, port: int, amount: int) -> None:
        self.residual[port] -= amount
        self.augment(amount)

    @classmethod
    def invariant(cls, now: Snapshot) -> str | None:
        """The token's path has one vertex in each of the first layers, and none is blocked."""
        path = [state for state in now.states if state.parent is not None]
        if sorted(state.layer for state in path) != list(range(1, len(path) + 1)):
            return "the token's path skips a layer or forks"
        return "the token is in a dead end again" if any(s.blocked for s in path) else None

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        yield from super().checks(run)
        counters, sent = run.stages[0].counters, run.messages
        phases, augmentations = counters["phases"], counters["augmentations"]
        # Each augmentation fills a layered arc, and each retreat blocks a vertex.
        yield Check.at_most("augmentations", augmentations, run.links * phases)
        yield Check.at_most("retreat", sent["retreat"], (run.n - 2) * phases)
        yield Check.at_most("augment", sent["augment"], (run.n - 1) * augmentations)
        yield Check.equal("advance", sent["advance"], sent["augment"] + sent["retreat"])

    @classmethod
    def longest_step(cls, n: int) -> int:
        # Fewer than n²/2 augmentations, each under 2n moves, which leaves room for n retreats.
        return n**3

    @classmethod
    def message_bits(cls, n: int, total_capacity: int) -> Mapping[str, int]:
        amount = total_capacity.bit_length()
        own = {"advance": amount, "augment": amount, "retreat": 0}
        return {**super().message_bits(n, total_capacity), **own}

    @classmethod
    def word_limit(cls, degree: int) -> int | None:
        return goldberg_bounds.word_limit(degree)
