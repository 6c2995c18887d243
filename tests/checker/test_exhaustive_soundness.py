"""The search of all orders misses no run, and merges no states that differ."""

import copy
import sys
import threading
from collections import deque
from operator import methodcaller

import pytest
from random_protocols import parts_of

import distflow
from distflow.protocol.base import Effects, connect
from distflow.running.runner import prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.usercode.walk import Fingerprinter

pytestmark = pytest.mark.versions

PAIR, TRIANGLE = [(1, 2)], [(1, 2), (2, 3), (1, 3)]


def star(leaves):
    return [(0, leaf) for leaf in range(1, leaves + 1)]


def search(network, protocol, **options):
    return distflow.explore(network, protocol=protocol, exhaustive=True, **options)


class Gossip(distflow.EventProtocol):
    """Its messages, their number and its answer all depend on the order."""

    def on_start(self):
        self.heard = ()
        self.halt()
        if self.vertex.is_root:
            self.send_all("news", 2)
            self.send(0, "news", 0)

    def on_news(self, port, hops):
        if hops and not self.heard:
            self.send_all("news", hops - 1) if hops == 2 else self.send(port, "news", 0)
        self.heard += (hops,)

    def output(self):
        return self.heard[:2]


def naive(protocol, network, fifo, losses=0, duplicates=0, crashes=0):
    """Every run, one by one, on copies of the protocol objects. Nothing is merged or pruned."""
    job = prepare(RunSpec(distflow.load(network), Settings().updated(protocol=protocol)))
    neighbours, ends = [job.topology.neighbours_of(v) for v in range(job.topology.n)], []

    class Post(Effects):
        def send(self, ports, kind, values):
            self.sends += [(port, kind, values) for port in ports]

    def stepped(vertices, vertex, act):
        own = copy.copy(vertices[vertex])
        connect(own, post := Post())
        act(own)
        sent = [(vertex, neighbours[vertex][port], kind, v) for port, kind, v in post.sends]
        return [*vertices[:vertex], own, *vertices[vertex + 1 :]], sent

    def go(vertices, flying, total, left):
        flying = [message for message in flying if vertices[message[1]]]
        if not flying:
            ends.append((tuple(each and each.output() for each in vertices), total))
        for place, (sender, receiver, kind, values) in enumerate(flying):
            if fifo and any(other[:2] == (sender, receiver) for other in flying[:place]):
                continue
            arguments = neighbours[receiver].index(sender), *values
            after, sent = stepped(vertices, receiver, methodcaller(f"on_{kind}", *arguments))
            rest = flying[:place] + flying[place + 1 :]
            go(after, rest + sent, total + len(sent), left)
            for part in parts_of(sent, fifo) if left[2] else ():
                dead = [*vertices[:receiver], None, *vertices[receiver + 1 :]]
                go(dead, rest + part, total + len(part), (*left[:2], left[2] - 1))
            if left[0]:
                go(vertices, rest, total, (left[0] - 1, *left[1:]))
            if left[1]:
                go(after, flying + sent, total + len(sent), (left[0], left[1] - 1, left[2]))
        for vertex in range(len(vertices)) if flying and left[2] else ():
            alive = [*vertices[:vertex], None, *vertices[vertex + 1 :]]
            go(alive, flying, total, (*left[:2], left[2] - 1))

    for dead in [None, *range(len(neighbours))][: None if crashes else 1]:
        vertices, flying, last = [*map(protocol, job.vertices())], [], []
        for vertex in range(len(vertices)):
            vertices, sent = stepped(vertices, vertex, protocol.on_start)
            (last if vertex == dead else flying).extend(sent)
        vertices = [None if at == dead else each for at, each in enumerate(vertices)]
        left = losses, duplicates, crashes - (dead is not None)
        for part in parts_of(last, fifo):
            go(vertices, flying + part, len(flying + part), left)
    return ends


@pytest.mark.parametrize("links", ["fifo", "reordering"])
@pytest.mark.parametrize(
    ("network", "budgets"),
    [
        (TRIANGLE, {}),
        (star(2), {"losses": 1}),
        (PAIR, {"duplicates": 1, "losses": 1}),
        (star(2), {"crashes": 1}),
    ],
    ids=str,
)
def test_the_outcomes_are_those_of_a_naive_enumeration(network, budgets, links):
    ends = naive(Gossip, network, links == "fifo", **budgets)
    found = search(network, Gossip, links=links, **budgets)
    answers = {
        tuple(None if o is None else tuple(o) for o in answer["outputs"].values())
        for answer in found.answers
    }
    assert (found.ok, answers) == (True, {answer for answer, _ in ends})
    totals = [total for _, total in ends]
    assert (found.least_messages, found.most_messages) == (min(totals), max(totals))
    assert len(answers) > 1 or links == "fifo"


@pytest.mark.parametrize(
    ("start", "message"),
    [(lambda self: self.now, "no clock"), (lambda self: threading.Lock(), "cannot be compared")],
)
def test_what_cannot_be_searched_soundly_is_refused(start, message):
    class Odd(distflow.EventProtocol):
        def on_start(self):
            self.held = start(self)

    with pytest.raises(distflow.InputError, match=message):
        search(PAIR, Odd)


def test_states_that_could_act_differently_never_merge():
    def counting(steps):
        def count():
            for _ in "aaa":
                yield

        generator = count()
        for _ in range(steps):
            next(generator)
        return generator

    def closure(value):
        return lambda: value

    def states():
        shared = []
        return [
            *(1, 1.0, True, "1", (1,), [1], {1}, deque([1]), deque([1], 5), 0.0, -0.0, -1, -2),
            *({1: 0, 2: 0}, {2: 0, 1: 0}, [[], []], [shared, shared], ((), 1), ((1,),)),
            *map(counting, range(4)),
            *map(closure, range(2)),
            *(iter([1, 2]), iter([2])),
        ]

    # What is listed as unreadable is never merged, whatever its text.
    walk = Fingerprinter()
    one, other = (
        [text for text in map(walk.of, states()) if not walk.unreadable] for _ in range(2)
    )
    assert len(one) == len(states()) or sys.version_info >= (3, 15)
    assert (len(set(one)), one) == (len(one), other)


def test_timers_that_have_gone_off_are_still_told_apart():
    class Keeps(distflow.EventProtocol):
        def on_start(self):
            self.halt()
            self.timers, self.chosen = [self.set_timer(1, "ring") for _ in "ab"], None
            for timer in self.timers:
                self.cancel_timer(timer)
            self.vertex.is_root or self.send(0, "choose")

        def on_choose(self, port):
            self.chosen = self.timers[port]

        on_ring = on_choose

        def output(self):
            return self.chosen is self.timers[0]

    assert search(star(2), Keeps).outcomes == 2


def test_a_timer_cannot_be_sent():
    class Tells(distflow.EventProtocol):
        def on_start(self):
            self.send(0, "ring", self.set_timer(1, "ring", None))

        def on_ring(self, port, timer):
            self.halt()

    assert "cannot hold a value of type Timer" in search(PAIR, Tells).failure.message


ARRIVALS = []


def note_globally(port):
    ARRIVALS.append(port)


def noting_in_a_closure():
    last = None

    def note(port):
        nonlocal last
        last = port

    return note


@pytest.mark.parametrize(
    ("note", "name"), [(note_globally, "ARRIVALS"), (noting_in_a_closure(), "last")]
)
def test_state_outside_the_vertices_is_refused(note, name):
    class Leaks(distflow.EventProtocol):
        def on_start(self):
            self.halt()
            self.vertex.is_root or self.send(0, "hello")

        def on_hello(self, port):
            note(port)

    with pytest.raises(distflow.InputError, match=f"'{name}' changes during a run"):
        search(star(2), Leaks)
