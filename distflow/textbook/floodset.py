"""FloodSet: agreement on a complete graph in which up to f vertices crash.

For f + 1 rounds each vertex sends all the inputs that it has seen. One of those rounds has no
crash, and after it all hold the same set. Each decides on the least, in the round in which the
last messages arrive.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, ClassVar

from distflow.protocol.base import RoundProtocol
from distflow.protocol.checks import Check, FinishedRun, Overview
from distflow.protocol.drawing import Drawing


class FloodSet(RoundProtocol):
    initial_knowledge = ("input",)
    defaults: ClassVar[dict[str, Any]] = {"f": 1}
    halts_together = True
    decision: Any = None
    _drawing = Drawing(text=lambda v: min(v.seen), role=lambda v: "decided" if v.halted else None)

    def on_start(self) -> None:
        self.seen = frozenset([self.vertex.input])

    def on_values(self, port: int, values: frozenset[Any]) -> None:
        self.seen |= values

    def on_round(self) -> None:
        if self.round <= self.params["f"] + 1:
            self.send_all("values", self.seen)
        else:
            self.decision = min(self.seen)
            self.halt()

    def output(self) -> Any:
        return self.decision

    @classmethod
    def check_params(cls, params: dict[str, Any]) -> str | None:
        return "f is a number of crashes, so it cannot be negative" if params["f"] < 0 else None

    @classmethod
    def objection_to(cls, network: Overview) -> str | None:
        pairs = network.n * (network.n - 1) // 2
        if network.links < pairs:
            return f"it needs a complete graph, with {pairs:,} links and not {network.links:,}"
        try:
            ordered = sorted(network.inputs)
            if all(low <= high for low, high in pairwise(ordered)):
                return None
        except TypeError:
            pass
        return "it decides on the least input, so the inputs must be comparable"

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        decisions = {run.outputs[v] for v in {*range(run.n)} - run.crashed - run.byzantine}
        yield Check.at_most("different decisions", len(decisions), 1)
        yield Check.equal("decisions that were no input", len(decisions - {*run.inputs}), 0)
