"""Breadth-first search from the root: the simplest algorithm that needs rounds."""

from collections.abc import Iterable
from math import inf

from distflow.protocol.base import RoundProtocol
from distflow.protocol.checks import Check, FinishedRun
from distflow.protocol.drawing import Drawing, root_role


class BreadthFirstSearch(RoundProtocol):
    distance: int | None = None
    _drawing = Drawing(text="distance", role=root_role)

    def on_start(self) -> None:
        if self.vertex.is_root:
            self.settle(0)

    def on_distance(self, port: int, distance: int) -> None:
        if self.distance is None:
            self.settle(distance + 1)

    def settle(self, distance: int) -> None:
        self.distance = distance
        self.send_all("distance", distance)
        self.halt()

    def output(self) -> int | None:
        return self.distance

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        # A vertex that crashed has no distance.
        found = [inf if distance is None else distance for distance in run.outputs]
        wrong = sum(
            found[v] != (0 if v == run.root else 1 + min(found[w] for w in run.neighbours(v)))
            for v in range(run.n)
        )
        yield Check.equal("wrong distances", wrong, 0)
        yield Check.equal("distance", run.messages["distance"], 2 * run.links)
