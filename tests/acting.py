"""Small protocols that between them meet every action, for the tests of traces and of the page."""

import enum

import networkx as nx
import pytest

import distflow
from distflow import CLIENT, SELF

PAIR, TRIANGLE = [("a", "b")], [("a", "b"), ("a", "c"), ("b", "c")]


def page_of_a_failure(network, **options):
    with pytest.warns(RuntimeWarning, match="a run that failed"):
        return distflow.replay(network, **options).html


class InASubroutine(distflow.EventProtocol):
    async def run(self):
        for port in self.ports:
            self.send(port, "value", port)
        rounds = 3
        await self.average(0, rounds)

    async def average(self, port, _rounds):
        got = [(await self.receive("value", port)).values[0]]
        count = len(got) - 1
        return sum(value / count for value in got)


def page_of_a_subroutine():
    return page_of_a_failure(nx.cycle_graph(4), protocol=InASubroutine)


class Role(enum.Enum):
    FOLLOWER, LEADER = 1, 2


class AfterATimer(distflow.EventProtocol):
    look = distflow.Drawing(text="role", words={"lease": ["short", "long"]})
    role = Role.FOLLOWER

    def on_start(self):
        if self.vertex.is_root:
            self.send(0, "lease", True)

    def on_lease(self, port, is_long):
        self.send(SELF, "note")

    def on_note(self, port):
        self.set_timer(2, "expire")
        self.set_timer(1, "ignore")

    def on_ignore(self, port):
        pass

    def on_expire(self, port):
        self.role, key = Role.LEADER, "owner"
        return {}[key]


class Store(distflow.EventProtocol):
    """Answers a request once its neighbour has a copy of the value."""

    ends_when_quiet = True
    value = 0

    def on_write(self, port, value):
        self.value = self.written = value
        self.send(0, "copy", value)

    def on_read(self, port):
        self.send(0, "copy", self.value)

    def on_copy(self, port, value):
        self.value = value
        self.send(CLIENT, "stored", value)
        self.send(port, "copied")

    def on_copied(self, port):
        self.send(CLIENT, "done", self.value)


#: The third request meets a crash.
SERVING = {
    "protocol": Store,
    "delay": "constant",
    "requests": [[["a", "write", 7], ["b", "read"], ["a", "read"]]],
    "crash": ["a@7.5..9"],
}


class Gamble(distflow.RoundProtocol):
    def on_start(self):
        self.side = self.choose(["heads", "tails"])
        self.send(SELF, "toss", self.random.randrange(2))

    def on_toss(self, port, coin):
        self.halt()


class Gossip(distflow.EventProtocol):
    ends_when_quiet = True
    look = distflow.Drawing(text="told")

    def on_start(self):
        self.told = self.vertex.input
        self.send_all("tell", self.told)
        self.send(SELF, "tell", self.told)

    def on_tell(self, port, value):
        pass


def page_of_twins():
    graph = nx.Graph(TRIANGLE)
    nx.set_node_attributes(graph, 4, "bit")
    options = {"input": "bit", "byzantine": ["a"], "twin_input": 5}
    return distflow.replay(graph, protocol=Gossip, **options).html
