"""Awerbuch's synchronizers α, β and γ, and one that only waits. They use only the interface."""

from functools import cache
from typing import ClassVar

from distflow.protocol.base import Effects
from distflow.support.amounts import Exact
from distflow.synchronizers.base import Plan, Role, Synchronizer


class Alpha(Synchronizer):
    """Start the next round when this vertex and all its neighbours are safe."""

    passes = (("safe", "across"),)

    def __init__(self, role: Role, effects: Effects) -> None:
        super().__init__(role, effects)
        # By the round's parity, since a neighbour may be one round ahead.
        self.not_yet_safe = [len(role.peers) + 1] * 2

    @classmethod
    def cost_of_a_round(cls, plan: Plan) -> tuple[int, int]:
        return 2 * plan.links, 3

    def awaited(self) -> int:
        return self.unacknowledged or self.not_yet_safe[self.round & 1]

    def on_safe(self) -> bool:
        self.signal(self.role.peers, "safe", self.round)
        return self.on_signal(-1, "safe", self.round)

    def on_signal(self, port: int, name: str, round_number: int) -> bool:
        parity = round_number & 1
        waiting = self.not_yet_safe[parity] - 1
        self.not_yet_safe[parity] = waiting or len(self.role.peers) + 1
        return not waiting


class Beta(Synchronizer):
    """Safety is gathered at the root of one tree, which then says go."""

    layout = "tree"
    passes: ClassVar[tuple[tuple[str, str], ...]] = (("safe", "up"), ("go", "down"))

    def __init__(self, role: Role, effects: Effects) -> None:
        super().__init__(role, effects)
        self.not_yet_safe = len(role.children) + 1

    @classmethod
    def cost_of_a_round(cls, plan: Plan) -> tuple[int, int]:
        return 2 * (plan.n - 1), 2 * plan.height + 2

    def on_safe(self) -> bool:
        self.not_yet_safe -= 1
        if self.not_yet_safe:
            return False
        self.not_yet_safe = len(self.role.children) + 1
        self.signal(self.role.parent, "safe", self.round)
        return not self.role.parent and self.on_tree_safe()

    def on_signal(self, port: int, name: str, round_number: int) -> bool:
        return self.go() if name == "go" else self.on_safe()

    def on_tree_safe(self) -> bool:
        return self.go()

    def go(self) -> bool:
        self.signal(self.role.children, "go", self.round)
        return True


class Gamma(Beta):
    """β within each cluster, and α between clusters.

    In a round, "safe" goes up each cluster's tree. "cluster-safe" comes down, and crosses the
    preferred links as "neighbour-safe". After it "neighbours-safe" goes up, and "go" comes down.
    """

    layout = "clusters"
    passes = (
        ("safe", "up"),
        ("cluster-safe", "down"),
        ("neighbour-safe", "across"),
        ("neighbours-safe", "up"),
        ("go", "down"),
    )

    def __init__(self, role: Role, effects: Effects) -> None:
        super().__init__(role, effects)
        # By the round's parity, since an adjacent cluster may be one round ahead.
        self.not_yet_heard = [self._all_to_hear()] * 2

    @classmethod
    def cost_of_a_round(cls, plan: Plan) -> tuple[int, int]:
        return 4 * (plan.n - plan.clusters) + 2 * plan.preferred_links, 4 * plan.height + 3

    def on_signal(self, port: int, name: str, round_number: int) -> bool:
        if name in ("safe", "go"):
            return super().on_signal(port, name, round_number)
        return self.on_tree_safe() if name == "cluster-safe" else self._hear(round_number)

    def on_tree_safe(self) -> bool:
        self.signal(self.role.children, "cluster-safe", self.round)
        self.signal(self.role.peers, "neighbour-safe", self.round)
        return self._hear(self.round)

    def _hear(self, round_number: int) -> bool:
        parity = round_number & 1
        self.not_yet_heard[parity] -= 1
        if self.not_yet_heard[parity]:
            return False
        self.not_yet_heard[parity] = self._all_to_hear()
        self.signal(self.role.parent, "neighbours-safe", self.round)
        return not self.role.parent and self.go()

    def _all_to_hear(self) -> int:
        """This vertex's own cluster, each preferred link, and each child."""
        return 1 + len(self.role.peers) + len(self.role.children)


class Timeout(Synchronizer):
    """It sends no messages, but starts a round in each period and trusts that all have arrived.

    It is right if the period is at least the longest delay, since all vertices start at time 0.
    """

    acknowledges = False
    period: ClassVar[Exact]

    def on_safe(self) -> bool:
        self.set_timer(self.period)
        return False

    def on_timer(self) -> bool:
        return True

    @classmethod
    def cost_of_a_round(cls, plan: Plan) -> tuple[int, Exact]:
        return 0, cls.period


@cache
def timeout_of(period: Exact) -> type[Timeout]:
    return type("Timeout", (Timeout,), {"period": period, "__module__": __name__})
