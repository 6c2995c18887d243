"""Section 5.4 of the paper: the algorithm on a PRAM with concurrent reads and exclusive writes.

Each vertex and each port has a processor. Every change to the shared memory is a step of the
machine. Infinity is the label n.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from distflow.graph.topology import Array
from distflow.kernel.observer import Monitor
from distflow.kernel.tally import UNSIZED, Tally
from distflow.maxflow.network import FlowNetwork
from distflow.protocol.checks import Check
from distflow.support.errors import SimulationError

#: An array of the shared memory, one address for each processor, and what each writes there.
Write: TypeAlias = tuple[Array, Array, Any]


class Machine:
    def __init__(self, processors: int, *inputs: Array) -> None:
        """`inputs` are the arrays that are only read."""
        self.processors = processors
        self.steps = self.work = 0
        self._memory = {id(array): array for array in inputs}

    @property
    def words_per_processor(self) -> int:
        """Its inputs and every array that a step wrote to, shared out evenly."""
        return -(-sum(map(len, self._memory.values())) // self.processors)

    def step(self, *writes: Write) -> None:
        """One step, in which each processor at work makes one of each write.

        Arguments are evaluated before the call, so all reads see the memory of the step before.
        """
        busy = max(len(addresses) for _, addresses, _ in writes)
        if busy > self.processors:
            raise SimulationError(f"a step needs {busy} of {self.processors} processors")
        targets: dict[int, list[Array]] = {}
        for memory, addresses, _ in writes:
            targets.setdefault(id(memory), []).append(addresses)
        for parts in targets.values():
            writers = np.bincount(parts[0] if len(parts) == 1 else np.concatenate(parts))
            if writers.max(initial=0) > 1:
                raise SimulationError(
                    f"concurrent write in step {self.steps + 1}: "
                    f"{writers.max()} processors write to cell {writers.argmax()}"
                )
        for memory, addresses, values in writes:
            memory[addresses] = values
            self._memory[id(memory)] = memory
        self.steps += 1
        self.work += busy


class Trees:
    """A binary tree of processors over each segment of an array, rooted at its first cell.

    A processor can tell its part in each level from its place and its segment's length, so the
    levels kept here stand for no memory of the machine's.
    """

    def __init__(self, machine: Machine, offsets: Array) -> None:
        self._machine, self.roots = machine, offsets[:-1]
        lengths = np.diff(offsets)
        places = np.arange(offsets[-1]) - np.repeat(self.roots, lengths)
        room = np.repeat(lengths, lengths) - places
        self._levels = []
        for level in range(int(lengths.max() - 1).bit_length()):
            stride = 1 << level
            left = np.flatnonzero((places % (2 * stride) == 0) & (room > stride))
            self._levels.append((left, left + stride))

    def reduce(self, values: Array, combine: Callable[[Array, Array], Array]) -> None:
        """Leave each segment's total in its first cell."""
        for left, right in self._levels:
            self._machine.step((values, left, combine(values[left], values[right])))

    def share_out(self, wanted: Array, offered: Array) -> None:
        """Hand each root's `offered` down, less the prefix sum of `wanted` before each cell."""
        self.reduce(wanted, np.add)
        for left, right in reversed(self._levels):
            on_the_left = wanted[left] - wanted[right]
            self._machine.step(
                (wanted, left, on_the_left),
                (offered, right, np.maximum(offered[left] - on_the_left, 0)),
            )


class PramRun:
    def __init__(self, problem: FlowNetwork, max_rounds: int | None, monitor: Monitor) -> None:
        assert problem.source is not None
        self._source, self._topology = problem.source, problem.topology
        self._max_rounds, self._monitor = max_rounds, monitor
        self._n, slots = problem.topology.n, len(problem.capacities)
        self._vertices, self._ports = np.arange(self._n), np.arange(slots)
        links = problem.topology
        inputs = links.offsets, links.owners, links.neighbours, links.opposite
        self._machine = machine = Machine(self._n + slots, *inputs)
        self._at_vertices = Trees(machine, problem.topology.offsets)
        self._over_all = Trees(machine, np.array([0, machine.processors]))
        self.residual = problem.capacities.copy()
        self._amount, self._scratch = np.zeros_like(self.residual), np.zeros_like(self.residual)
        self._excess = np.zeros(self._n, self.residual.dtype)
        self._label, self._lowest = np.zeros(self._n, np.int64), np.zeros(slots, np.int64)
        #: Whether each processor did anything: the ports', then the vertices'.
        self._acted = np.zeros(machine.processors, bool)
        self.tally = Tally()
        self.sink_side: Array | None = None
        self._rounds = self._most_steps = 0

    def run(self) -> None:
        self._fill_source()
        for stage in (1, 2):
            self._labelling(stage)
            self._pulses(stage)
            if self.tally.stopped:
                break
            self.sink_side = self._label < self._n if stage == 1 else self.sink_side
        self.tally.measured |= {
            "steps": self._machine.steps,
            "processors": self._machine.processors,
            "work": self._machine.work,
            "words_per_processor": self._machine.words_per_processor,
            "most_steps_a_pulse": self._most_steps,
        }

    def check(self) -> Check:
        # Four sweeps of the trees at the vertices, and one of the tree over all processors.
        levels = (self._n - 1).bit_length()
        return Check.at_most("steps of one pulse", self._most_steps, 6 * levels + 7)

    def _fill_source(self) -> None:
        self._machine.step((self._scratch, self._ports, self.residual))
        self._at_vertices.reduce(self._scratch, np.add)
        source = np.array([self._source])
        self._machine.step((self._excess, source, self._scratch[self._at_vertices.roots[source]]))

    def _labelling(self, stage: int) -> None:
        sink, label = self._topology.root, self._label
        root, excluded = (sink, -1) if stage == 1 else (self._source, sink)
        self._machine.step((label, self._vertices, np.where(self._vertices == root, 0, self._n)))
        while self._may_go_on():
            self._machine.step((self._acted, self._ports, False))
            self._relabel((label == self._n) & (self._vertices != excluded))
            if not self._anyone_acted():
                break
        self.tally.sent[stage, "bfs", UNSIZED] = int(self._topology.degrees[label < self._n].sum())
        self.tally.counters[stage, "labelling_depth"] = int(label[label < self._n].max())

    def _pulses(self, stage: int) -> None:
        tally, busy = self.tally, True
        while busy:
            if self._max_rounds is not None and self._rounds + 2 > self._max_rounds:
                tally.stopped = "max-rounds"
            if not self._may_go_on():
                return
            steps_before = self._machine.steps
            tally.counters[stage, "pulses"] += 1
            self._push()
            self._count_pushes(stage)
            self._receive()
            changed = self._relabel((self._label > 0) & (self._label < self._n))
            tally.counters[stage, "relabels"] += int(changed.sum())
            tally.sent[stage, "label", UNSIZED] += int(self._topology.degrees[changed].sum())
            busy = self._anyone_acted()
            self._most_steps = max(self._most_steps, self._machine.steps - steps_before)
            self._rounds += 2

    def _may_go_on(self) -> bool:
        if not self._monitor.keep_going(self._rounds, sum(self.tally.sent.values())):
            self.tally.stopped = "interrupted"
        return not self.tally.stopped

    def _push(self) -> None:
        step, ports, topology = self._machine.step, self._ports, self._topology
        wanted, offered = self._scratch, self._amount
        own = self._label[topology.owners]
        downhill = (self._label[topology.neighbours] < own) & (own < self._n)
        step((wanted, ports, np.where(downhill, self.residual, 0)))
        step((offered, self._at_vertices.roots, self._excess))
        self._at_vertices.share_out(wanted, offered)
        amount = np.minimum(wanted, offered)
        step(
            (self._amount, ports, amount),
            (self.residual, ports, self.residual - amount),
            (self._acted, ports, amount > 0),
        )

    def _receive(self) -> None:
        step, ports, gain = self._machine.step, self._ports, self._scratch
        arriving = self._amount[self._topology.opposite]
        step(
            (self.residual, ports, self.residual + arriving), (gain, ports, arriving - self._amount)
        )
        self._at_vertices.reduce(gain, np.add)
        step((self._excess, self._vertices, self._excess + gain[self._at_vertices.roots]))

    def _relabel(self, may_change: Array) -> Array:
        step, lowest, label = self._machine.step, self._lowest, self._label
        behind = np.where(self.residual > 0, label[self._topology.neighbours], self._n)
        step((lowest, self._ports, behind))
        self._at_vertices.reduce(lowest, np.minimum)
        new = np.where(may_change, np.minimum(lowest[self._at_vertices.roots] + 1, self._n), label)
        changed: Array = new != label
        step((label, self._vertices, new), (self._acted, len(lowest) + self._vertices, changed))
        return changed

    def _anyone_acted(self) -> bool:
        self._over_all.reduce(self._acted, np.logical_or)
        return bool(self._acted[0])

    def _count_pushes(self, stage: int) -> None:
        """Watch the memory from outside. The machine does not count its own pushes."""
        pushed, counters = self._amount > 0, self.tally.counters
        pushes, saturating = int(pushed.sum()), int((pushed & (self.residual == 0)).sum())
        self.tally.sent[stage, "push", UNSIZED] += pushes
        counters[stage, "saturating_pushes"] += saturating
        counters[stage, "other_pushes"] += pushes - saturating
        if (self._label[self._topology.neighbours[pushed]] == 0).any():
            counters[stage, "last_arrival_pulse"] = counters[stage, "pulses"]
