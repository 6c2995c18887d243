"""Asynchronous Bellman-Ford: shortest paths from the root, along the arcs.

A vertex passes on each improvement of its distance. An adversary can make those exponentially
many. No vertex knows when its distance is final, so all halt at once and go on answering.
"""

import math
from collections.abc import Iterable

from distflow.protocol.base import EventProtocol
from distflow.protocol.checks import Check, FinishedRun, Overview
from distflow.protocol.drawing import Drawing, root_role
from distflow.support.amounts import Amount


class BellmanFord(EventProtocol):
    initial_knowledge = ("weights", "direction")
    distance: Amount = math.inf
    parent: int | None = None
    _drawing = Drawing(text="distance", role=root_role, ports="parent")

    def on_start(self) -> None:
        self.halt()
        if self.vertex.is_root:
            self.on_distance(None, 0)

    def on_distance(self, port: int | None, distance: Amount) -> None:
        if distance < self.distance:
            self.distance, self.parent = distance, port
            for onward, weight in enumerate(self.vertex.weights_out):
                if weight is not None:
                    self.send(onward, "distance", distance + weight)

    def output(self) -> Amount:
        return self.distance

    @classmethod
    def objection_to(cls, network: Overview) -> str | None:
        if _true_distances(network) is None:
            return (
                "the root reaches a cycle of negative weight, so there are no shortest paths; "
                "an undirected edge of negative weight is such a cycle"
            )
        return None

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        pairs = zip(run.outputs, _true_distances(run) or (), strict=True)
        yield Check.equal("wrong distances", sum(found != true for found, true in pairs), 0)


def _true_distances(network: Overview) -> list[Amount] | None:
    """Found centrally. None if a negative cycle keeps them falling after n passes."""
    distances: list[Amount] = [math.inf] * network.n
    distances[network.root], improved = 0, {network.root}
    for _ in range(network.n):
        tails, improved = improved, set()
        for tail in tails:
            for head, weight in zip(
                network.neighbours(tail), network.weights_out(tail), strict=True
            ):
                if weight is not None and distances[tail] + weight < distances[head]:
                    distances[head] = distances[tail] + weight
                    improved.add(head)
    return None if improved else distances
