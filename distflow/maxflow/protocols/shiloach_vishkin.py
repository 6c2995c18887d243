"""Our rendering of Shiloach and Vishkin's algorithm, which finds each blocking flow in pulses.

Excess moves forward through the layers, and a vertex that cannot pass it on sends it back the way
it came. To know that way a vertex keeps a stack of all that it received, which its degree does not
bound. That is the memory which Goldberg's algorithm saves.
"""

from collections.abc import Iterable

from distflow.maxflow.protocols.layered_phases import StackedPreflow
from distflow.protocol.checks import Check, FinishedRun, Snapshot
from distflow.protocol.stepped import Step, Steps


class ShiloachVishkin(StackedPreflow):
    counters = ("pulses", "phases", "longest_phase", "deepest_stack")

    def blocking_flow(self) -> Steps:
        self.begin_preflow()
        phase = yield Step(self.pulse, counter="pulses")
        self.record_max("longest_phase", phase.cycles)

    def pulse(self) -> None:
        """One round. What is sent in it takes effect in the next."""
        self.push_excess()
        self.return_excess()

    @classmethod
    def invariant(cls, now: Snapshot) -> str | None:
        """Every pulse leaves no excess behind."""
        for name, state in zip(now.names, now.states, strict=True):
            if state.excess:
                return f"vertex {name!r} keeps an excess of {state.excess}"
        return super().invariant(now)

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        yield from super().checks(run)
        counters = run.stages[0].counters
        yield Check.at_most("pulses in a phase", counters["longest_phase"], cls.longest_step(run.n))
        yield from cls.transfer_checks(run, counters["pulses"])

    @classmethod
    def longest_step(cls, n: int) -> int:
        return 2 * n
