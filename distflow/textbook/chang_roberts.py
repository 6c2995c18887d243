"""Chang and Roberts's election on a directed ring.

Every uid travels until it meets a greater one. Only the greatest comes home, and its vertex then
announces it.
"""

from collections.abc import Iterable

from distflow.protocol.base import EventProtocol
from distflow.protocol.checks import Check, FinishedRun, Overview
from distflow.protocol.drawing import Drawing


class ChangRoberts(EventProtocol):
    initial_knowledge = ("uid", "direction")
    leader: int | None = None
    _drawing = Drawing(text="leader", role=lambda v: "leader" if v.leader == v.vertex.uid else None)

    def on_start(self) -> None:
        self.successor = self.vertex.outgoing[0]
        self.send(self.successor, "elect", self.vertex.uid)

    def on_elect(self, port: int, uid: int) -> None:
        if uid > self.vertex.uid:
            self.send(self.successor, "elect", uid)
        elif uid == self.vertex.uid:
            self.on_announce(port, uid)

    def on_announce(self, port: int, uid: int) -> None:
        if self.leader is None:
            self.leader = uid
            self.send(self.successor, "announce", uid)
            self.halt()

    def output(self) -> int | None:
        return self.leader

    @classmethod
    def objection_to(cls, network: Overview) -> str | None:
        for vertex, name in enumerate(network.names):
            arcs_out, arcs_in = len(network.outgoing(vertex)), len(network.incoming(vertex))
            if arcs_out != 1 or arcs_in != 1:
                return (
                    f"it needs a directed ring, such as the family directed-ring, but {name!r} "
                    f"has {arcs_out} outgoing and {arcs_in} incoming ports"
                )
        return None

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        n, greatest = run.n, max(run.uids)
        yield Check.equal("vertices that know the leader", run.outputs.count(greatest), n)
        yield Check.at_most("elect", run.messages["elect"], n * (n + 1) // 2)
        yield Check.equal("announce", run.messages["announce"], n)
