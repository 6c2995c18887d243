"""Our rendering of Karzanov's algorithm, which finds each blocking flow in waves.

The source fills its layered arcs. A wave then goes forwards, one layer a round: each vertex pushes
its excess to heads that are not blocked, and is blocked if any is left. It comes back the same way:
each blocked vertex returns its excess, the newest first. Only a vertex that has just been blocked
can leave excess behind for another wave, so a phase has at most n waves, the silent one included.
"""

from collections.abc import Iterable

from distflow.maxflow.protocols.layered_phases import StackedPreflow
from distflow.protocol.checks import Check, FinishedRun, Snapshot
from distflow.protocol.stepped import Step, Steps


class Karzanov(StackedPreflow):
    counters = ("waves", "phases", "longest_phase", "deepest_stack")
    depth = 0

    def open_layered_arcs(self, sink_layer: int) -> None:
        super().open_layered_arcs(sink_layer)
        self.depth = sink_layer

    def blocking_flow(self) -> Steps:
        self.begin_preflow()
        wave = [self.wait] * (2 * self.depth + 1)
        if self.layer is not None and self.layer <= self.depth:
            wave[-self.layer] = self.return_excess
            wave[self.layer] = self.push_excess
        phase = yield Step(*wave, counter="waves")
        self.record_max("longest_phase", phase.cycles)

    def wait(self) -> None:
        """The wave is in another layer."""

    @classmethod
    def invariant(cls, now: Snapshot) -> str | None:
        """A vertex has no excess after its turn: to return if it is blocked, or else to push."""
        for name, state in zip(now.names, now.states, strict=True):
            turn = "return_excess" if state.blocked else "push_excess"
            if state.excess and state.action == turn:
                return f"the wave has left vertex {name!r} an excess of {state.excess}"
        return super().invariant(now)

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        yield from super().checks(run)
        counters = run.stages[0].counters
        yield Check.at_most("waves in a phase", counters["longest_phase"], run.n)
        yield from cls.transfer_checks(run, counters["waves"])

    @classmethod
    def longest_step(cls, n: int) -> int:
        return 2 * n * n
