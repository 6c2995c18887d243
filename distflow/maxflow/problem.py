"""Maximum flow as a problem: its answer, its bounds, and the forms of Goldberg without nodes."""

from collections.abc import Sequence

import attrs
import numpy as np

from distflow.engines.timing import Synchrony
from distflow.kernel.observer import Monitor
from distflow.kernel.tally import Tally
from distflow.maxflow.certificate import certify
from distflow.maxflow.guarantees import bounds_of
from distflow.maxflow.network import FlowAnswer, FlowNetwork
from distflow.maxflow.protocols.flow import FlowProtocol
from distflow.maxflow.protocols.goldberg import Goldberg
from distflow.protocol.base import Protocol
from distflow.protocol.checks import Check
from distflow.protocol.problem import Bounds, Certificate


class FlowProblem(FlowNetwork):
    solved_by = FlowProtocol
    needs = ("capacities", "terminals")

    @classmethod
    def bounds(cls, protocol: type[Protocol], timing: str) -> Bounds:
        return bounds_of(protocol, timing)

    @classmethod
    def own_engine(cls, protocol: type[Protocol], mode: str) -> str | None:
        if protocol is not Goldberg:
            return None
        return "pram" if mode == "pram" else "compiled"

    def run_without_nodes(
        self, mode: str, synchrony: Synchrony | None, max_rounds: int | None, monitor: Monitor
    ) -> tuple[Tally, FlowAnswer, tuple[Check, ...]]:
        from distflow.maxflow.driver import BucketState, CompiledRun, KernelState, run_sequential
        from distflow.maxflow.pram import PramRun

        if mode in ("sequential", "buckets"):
            state = BucketState(self) if mode == "buckets" else KernelState(self, logging=False)
            return *run_sequential(state, max_rounds, monitor), ()
        if mode == "pram":
            machine = PramRun(self, max_rounds, monitor)
            machine.run()
            answer = FlowAnswer(machine.residual, machine.sink_side)
            return machine.tally, answer, (machine.check(),)
        run = CompiledRun(self, synchrony, max_rounds, monitor)
        run.run()
        return run.tally, FlowAnswer(run.state.residuals(), run.sink_side), ()

    def answer_of(self, protocols: Sequence[Protocol]) -> FlowAnswer:
        vertices = [each for each in protocols if isinstance(each, FlowProtocol)]
        for vertex in vertices:
            if [type(amount) for amount in vertex.residual] != [int] * vertex.vertex.degree:
                raise TypeError(f"residual must hold one int for each port, not {vertex.residual}")
        sides = [vertex.sink_side for vertex in vertices]
        return FlowAnswer(
            np.array([amount for vertex in vertices for amount in vertex.residual], object),
            None if None in sides else np.array(sides, bool),
        )

    def certify(self, answer: FlowAnswer | None) -> Certificate:
        """Where there was nothing to run there is no answer, and the flow is 0."""
        if answer is None:
            return certify(self, self.capacities, self.reaching_sink(self.capacities))
        if answer.sink_side is not None:
            return certify(self, answer.residuals, answer.sink_side)
        return attrs.evolve(
            certify(self, answer.residuals, self.reaching_sink(answer.residuals)),
            notes=("The cut was read off the final flow, not found by messages.",),
        )
