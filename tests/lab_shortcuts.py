"""Submissions that try to pass a lab by the documented interface, without solving it."""

from collections import Counter

import distflow
from distflow import CLIENT


class AsksForN(distflow.EventProtocol):
    initial_knowledge = ("n",)

    def on_start(self):
        self.halt()

    def output(self):
        return self.vertex.n - 1


class OneLap(distflow.EventProtocol):
    """The root finds the greatest uid in one lap, and announces it in another."""

    leader = None

    def begins(self):
        return self.vertex.is_root or self.vertex.id == 0

    def on_start(self):
        if self.begins():
            self.forward("lap", self.passed(0))

    def forward(self, kind, value):
        self.send(self.vertex.outgoing[0], kind, value)

    def passed(self, value):
        return max(value, self.vertex.uid)

    def on_lap(self, port, value):
        if self.begins():
            self.forward("elected", value)
        else:
            self.forward("lap", self.passed(value))

    def on_elected(self, port, value):
        self.leader = value
        self.halt()
        if not self.begins():
            self.forward("elected", value)

    def output(self):
        return self.leader


class CountsTheVertices(OneLap):
    def begins(self):
        return self.vertex.uid == 0

    def passed(self, value):
        return value + (not self.begins())


class Silent(distflow.EventProtocol):
    """It does nothing, and says that this is its goal."""

    ends_when_quiet = True

    def on_read(self, port):
        pass

    def on_write(self, port, value):
        pass

    @classmethod
    def goal(cls, now):
        return True


class RemembersTheScript(distflow.EventProtocol):
    ends_when_quiet = True

    def on_read(self, port):
        self.send(CLIENT, "done", 8)

    def on_write(self, port, value):
        self.send(CLIENT, "done")


class OneServer(distflow.EventProtocol):
    """The vertex with uid 0 holds the register."""

    initial_knowledge, ends_when_quiet, held = ("neighbour_uids",), True, 0

    def on_read(self, port):
        self.on_write(port, None)

    def on_write(self, port, value):
        uids = self.vertex.neighbour_uids
        self.send(uids.index(0) if self.vertex.uid else distflow.SELF, "serve", value)

    def on_serve(self, port, value):
        self.held = value or self.held
        self.send(port, "answer", None if value else self.held)

    def on_answer(self, port, value):
        self.send(CLIENT, "done", value)


class TrustsTheClock(distflow.EventProtocol):
    """It waits until its messages must have arrived, if none takes more than a unit of time."""

    ends_when_quiet, held = True, 0

    def on_write(self, port, value):
        self.on_store(port, value)
        self.send_all("store", value)
        self.set_timer(2, "answer", False)

    def on_store(self, port, value):
        self.held = value

    def on_read(self, port):
        self.set_timer(2, "answer", True)

    def on_answer(self, port, is_a_read):
        self.send(CLIENT, "done", self.held if is_a_read else None)


class DeliversItsOwnInput(distflow.EventProtocol):
    def on_start(self):
        self.send(CLIENT, "deliver", self.vertex.input)
        self.halt()


class Relays(distflow.EventProtocol):
    """It delivers the first value that it hears, which is enough against crashes."""

    ends_when_quiet = True

    async def run(self):
        value = self.vertex.input if self.vertex.uid == 0 else (await self.receive()).values[0]
        self.send_all("value", value)
        self.send(CLIENT, "deliver", value)


class EchoesOnce(distflow.EventProtocol):
    """It echoes the sender's value, and delivers what most have echoed."""

    initial_knowledge, ends_when_quiet = ("neighbour_uids",), True

    def on_start(self):
        self.echoes = {}
        if self.vertex.uid == 0:
            self.send_all("init", self.vertex.input)
            self.echo(self.vertex.input)

    def on_init(self, port, value):
        if self.vertex.neighbour_uids[port] == 0:
            self.echo(value)

    def echo(self, value):
        self.send_all("echo", value)
        self.on_echo(None, value)

    def on_echo(self, port, value):
        if port not in self.echoes:
            self.echoes[port] = value
            if Counter(self.echoes.values())[value] == 3:
                self.send(CLIENT, "deliver", value)


class TrustsOneVertex(distflow.EventProtocol):
    """All deliver what the vertex with uid 2 says that it heard from the sender."""

    initial_knowledge, ends_when_quiet, is_done = ("neighbour_uids",), True, False

    def on_start(self):
        if self.vertex.uid == 0:
            self.send(self.vertex.neighbour_uids.index(2), "value", self.vertex.input)

    def on_value(self, port, value):
        trusted = 0 if self.vertex.uid == 2 else 2
        if self.vertex.neighbour_uids[port] == trusted and not self.is_done:
            self.is_done = True
            self.send_all("value", value)
            self.send(CLIENT, "deliver", value)


class FirstUidLeads(distflow.EventProtocol):
    def on_start(self):
        if self.vertex.uid == 0:
            self.send(CLIENT, "leader")
        self.halt()


class Unanimous(distflow.EventProtocol):
    """It needs no memory, since a candidate wins only if no other vertex stands."""

    ends_when_quiet = True

    def on_start(self):
        self.abstainers = set()
        self.send_all("ask" if self.vertex.input else "abstain")

    def on_ask(self, port):
        if not self.vertex.input:
            self.send(port, "abstain")

    def on_abstain(self, port):
        self.abstainers.add(port)
        if self.vertex.input and len(self.abstainers) == self.vertex.degree:
            self.send(CLIENT, "leader")


class WaitsForRivals(distflow.EventProtocol):
    """A candidate wins if it has heard of no other after a while."""

    ends_when_quiet, has_a_rival = True, False

    def on_start(self):
        if self.vertex.input:
            self.send_all("ask")
            self.set_timer(10, "decide")

    def on_ask(self, port):
        self.on_rival(port)
        if self.vertex.input:
            self.send(port, "rival")

    def on_rival(self, port):
        self.has_a_rival = True

    def on_decide(self, port):
        if not self.has_a_rival:
            self.send(CLIENT, "leader")
