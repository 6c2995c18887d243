"""Goldberg's 1985 algorithm at one vertex. It follows Figure 1 of the paper."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from inspect import getattr_static
from itertools import chain, compress
from math import inf
from typing import Any, ClassVar

from distflow.maxflow.protocols import goldberg_bounds
from distflow.maxflow.protocols.flow import FlowProtocol
from distflow.protocol.base import Precheck
from distflow.protocol.checks import Check, FinishedRun, Snapshot
from distflow.protocol.drawing import Drawing
from distflow.protocol.stepped import Step, SteppedProtocol, Steps
from distflow.protocol.vertex import Vertex


class Goldberg(FlowProtocol, SteppedProtocol):
    """Stage 1 pumps flow toward the sink until the cut is full. Stage 2 returns the excess."""

    counters: ClassVar[tuple[str, ...]] = (
        "pulses",
        "labelling_depth",
        "relabels",
        "saturating_pushes",
        "other_pushes",
        "last_arrival_pulse",
    )
    _drawing = Drawing(text="label")

    def __init__(self, vertex: Vertex) -> None:
        super().__init__(vertex)
        # Enough to fill every arc out of the source is as good as infinite, and stays exact.
        self.excess = sum(vertex.capacity_out) if vertex.is_source else 0
        self.label: float = inf
        self.neighbour_labels = [inf] * vertex.degree
        self.is_stage_root = False

    def steps(self) -> Steps:
        self.stage, self.is_stage_root = 1, self.vertex.is_sink
        yield from self.run_stage()
        self.sink_side = self.label < inf
        self.stage, self.is_stage_root = 2, self.vertex.is_source
        yield from self.run_stage()

    def run_stage(self) -> Steps:
        yield from self.labelling()
        yield Step(self.push_round, self.label_round, counter="pulses")

    def labelling(self) -> Steps:
        """INITIALIZE: a breadth-first search from the stage's root along residual arcs."""
        self.label = inf
        self.neighbour_labels = [inf] * self.vertex.degree
        yield Step(self.search_round)

    def search_round(self) -> None:
        # With a label in stage 2, the sink would send the whole flow back.
        if self.label < inf or (self.stage == 2 and self.vertex.is_sink):
            return
        self.label = 0 if self.is_stage_root else self.lowest_neighbour() + 1
        if self.label < inf:
            self.send_all("bfs", self.label)
            self.record_max("labelling_depth", int(self.label))

    def push_round(self) -> None:
        """PUMP, phase 1: send excess downhill, port by port."""
        if not self.excess or self.is_stage_root or self.label == inf:
            return
        for port in self.ports:
            if self.residual[port] and self.neighbour_labels[port] < self.label:
                self.push(port)
                if not self.excess:
                    break

    def push(self, port: int) -> None:
        amount = min(self.excess, self.residual[port])
        self.excess -= amount
        self.residual[port] -= amount
        self.send(port, "push", amount)
        self.record("other_pushes" if self.residual[port] else "saturating_pushes")

    def label_round(self) -> None:
        """PUMP, phases 2 and 3. The pulse's pushes have arrived, as they must have."""
        if self.is_stage_root or self.label == inf:
            return
        label = self.lowest_neighbour() + 1
        if label != self.label:
            self.relabel(label if label < self.n else inf)

    def relabel(self, label: float) -> None:
        self.label = label
        self.send_all("label", label)
        self.record("relabels")

    def lowest_neighbour(self) -> float:
        return min(compress(self.neighbour_labels, self.residual), default=inf)

    def on_bfs(self, port: int, label: float) -> None:
        self.neighbour_labels[port] = label

    def on_label(self, port: int, label: float) -> None:
        self.neighbour_labels[port] = label

    def on_push(self, port: int, amount: int) -> None:
        self.excess += amount
        self.residual[port] += amount
        if self.is_stage_root:
            self.record_max("last_arrival_pulse", self.cycle)

    @classmethod
    def invariant(cls, now: Snapshot) -> str | None:
        """After each pulse, no residual arc drops by more than one label."""
        if now.states[now.root].action != "label_round":
            return None
        left_out = now.root if now.states[now.root].stage == 2 else None
        steep = cls.steep_arcs(now, lambda ends, label: label < now.n - 1 and left_out not in ends)
        return next(steep, None)

    @staticmethod
    def steep_arcs(
        now: Snapshot, counts: Callable[[tuple[int, int], float], bool]
    ) -> Iterator[str]:
        for vertex, state in enumerate(now.states):
            for neighbour in compress(now.neighbours(vertex), state.residual):
                lower = now.states[neighbour].label
                if state.label > lower + 1 and counts((vertex, neighbour), lower):
                    yield (
                        f"vertex {now.names[vertex]!r} has label {state.label}, but a residual arc "
                        f"to {now.names[neighbour]!r} with label {lower}"
                    )

    @classmethod
    def _invariant_precheck(cls, topology: Any) -> Precheck | None:
        read = ("invariant", "steep_arcs", "state", "_not_state", "label", "residual", "action")
        if any(
            getattr_static(cls, at, None) is not getattr_static(Goldberg, at, None) for at in read
        ):
            return None
        return partial(_has_no_steep_arc, topology, topology.degrees.tolist())

    @classmethod
    def round_limit(cls, n: int, links: int) -> int | None:
        # Room for a variant that labels again after every pulse.
        return 50 * n**3 + 1000

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        yield from goldberg_bounds.stage_checks(run)
        # A variant with other steps has another timetable.
        if (cls.steps, cls.run_stage) == (Goldberg.steps, Goldberg.run_stage):
            yield from goldberg_bounds.timetable_checks(run)

    @classmethod
    def message_bits(cls, n: int, total_capacity: int) -> Mapping[str, int]:
        return goldberg_bounds.message_bits(n, total_capacity)

    @classmethod
    def word_limit(cls, degree: int) -> int | None:
        return goldberg_bounds.word_limit(degree)


def _has_no_steep_arc(topology: Any, degrees: list[int], vertices: Sequence[Any]) -> bool:
    """`Goldberg.invariant` for all arcs at once. It leaves anything unusual to that method."""
    import numpy as np

    root = vertices[topology.root]
    if root.action != "label_round":
        return True
    given, residuals = [each.label for each in vertices], [each.residual for each in vertices]
    if not {*map(type, given)} <= {int, float} or [*map(len, residuals)] != degrees:
        return False
    labels = np.array(given, float)
    # Far below 0, floats would blur the labels that matter.
    if labels.min() < 0:
        return False
    tails, heads = topology.owners, topology.neighbours
    lower = labels[heads]
    steep = (labels[tails] > lower + 1) & (lower < len(given) - 1)
    if root.stage == 2:
        steep &= (tails != topology.root) & (heads != topology.root)
    return not any(compress(chain.from_iterable(residuals), steep.tobytes()))
