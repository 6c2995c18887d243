"""Runs that leave the model never hold, and correct protocols that only resemble them do."""

import enum
import functools
import logging
import random
import re
import warnings
from collections import Counter

import pytest
from helpers import run_with

import distflow
from distflow.graph.families import generate

RING = generate("ring", 4)
ENGINES = pytest.mark.parametrize("engine", ["trio", "direct"])
pytestmark = pytest.mark.filterwarnings("ignore:another run may give")


def doing(action, **members):
    """A round protocol that calls `action(self)` in each of ten rounds."""

    def on_round(self):
        action(self)
        self.halted = self.round == 10

    return type("Mine", (distflow.RoundProtocol,), {"on_round": on_round, **members})


@ENGINES
def test_a_class_attribute_that_is_reset_between_two_samples_is_an_error(engine):
    def elect(self):
        if self.round in (5, 6):
            type(self).best = (6 - self.round) * max(self.best, self.vertex.uid)

    with pytest.raises(distflow.SimulationError, match=r"class attribute Mine\.best"):
        run_with(RING, doing(elect, best=0), engine=engine, mode="sync")


class Board:
    best = 0


TABLES, VOTES, BOARD, LEADER = {}, Counter(), Board(), None


def in_a_table(self):
    TABLES[self.vertex.id] = [0] * 1000


def briefly_in_a_counter(self):
    VOTES.update("a") if self.round == 5 else VOTES.clear()


def briefly_in_an_object(self):
    if self.round in (5, 6):
        vars(BOARD).update(best=1) if self.round == 5 else vars(BOARD).clear()


def briefly_in_a_global(self):
    global LEADER
    LEADER = max(LEADER or 0, self.vertex.id) if self.round == 5 else None


@functools.cache
def noticeboard():
    return []


@functools.lru_cache(maxsize=4)
def squares(n, *, start):
    return [x * x for x in range(start, n)]


@pytest.mark.parametrize(
    ("action", "named"),
    [
        (in_a_table, "TABLES"),
        (briefly_in_a_counter, "VOTES"),
        (briefly_in_an_object, "BOARD"),
        (briefly_in_a_global, "LEADER"),
        (lambda self: noticeboard().append(1), "the cache of noticeboard"),
        (lambda self: random.random(), "random.random; use self.random"),
    ],
)
def test_a_run_that_writes_to_shared_data_is_undecided_every_time(action, named):
    protocol = doing(action)
    for engine in ("trio", "direct"):
        verdict = run_with(RING, protocol, engine=engine, mode="sync").verdict
        assert (verdict.outcome, named in verdict.reason) == ("undecided", True)


class Colour(enum.Flag):
    RED, GREEN, BLUE = 1, 2, 4


LOG, WORD, NEXT = logging.getLogger(__name__), re.compile(r"\w+"), {1: [2], 2: [1]}


@pytest.mark.parametrize(
    "action",
    [
        lambda self: (LOG.warning("round %d", self.round), logging.getLogger("x").debug("y")),
        lambda self: print(WORD.findall("a b"), re.match(f"a{self.round}", "b")),
        lambda self: squares(self.round, start=1),
        lambda self: ~(Colour.RED | Colour.BLUE),
        lambda self: NEXT[1][0] + random.Random(self.vertex.id).random() + self.random.random(),
    ],
)
def test_logs_patterns_caches_and_constants_are_no_shared_data(action):
    with warnings.catch_warnings(action="error"):
        assert run_with(RING, doing(action), mode="sync").as_evidence.holds


class Dotted(dict):
    """The usual recipe, in which a missing attribute raises KeyError."""

    __slots__ = ()
    __getattr__ = dict.__getitem__


class CallableDotted(Dotted):
    def __call__(self):
        return self.answer


@pytest.mark.parametrize("kind", [Dotted, CallableDotted])
def test_a_constant_may_raise_any_error_for_an_attribute_that_it_lacks(kind):
    class Reader(distflow.EventProtocol):
        CONFIG = kind(answer=42)

        def on_start(self):
            self.halt()

        def output(self):
            return self.CONFIG.answer

    result = distflow.run([(0, 1)], protocol=Reader)
    assert (result.ok, result.outputs) == (True, {0: 42, 1: 42})
    assert distflow.explore([(0, 1)], protocol=Reader, exhaustive=True).ok


def test_an_invariant_and_an_adversary_may_keep_state_since_no_vertex_reads_it():
    rounds, kinds = [], []

    def invariant(cls, now):
        rounds.append(now.round)

    def adversary(message):
        kinds.append(message.kind)
        return 1

    protocol = doing(lambda self: None, invariant=classmethod(invariant))
    assert run_with(RING, protocol, delay=adversary).ok
    assert rounds
    assert kinds


class InTheKind(distflow.RoundProtocol):
    async def run(self):
        self.send_all(f"colour_{self.vertex.uid}")
        await self.next_round()


@pytest.mark.parametrize(("n", "header"), [(128, 8), (129, 9), (257, 10)])
def test_a_header_has_room_for_128_kinds(n, header):
    options = {"mode": "sync", "engine": "direct"}
    free = run_with(ring := generate("ring", n), InTheKind, **options)
    assert (free.ok, free.bits.largest, free.bits.total) == (True, header, 2 * n * header)
    for limit in ("congest", "max_message_bits"):
        assert run_with(ring, InTheKind, **options, **{limit: 8}).verdict.fails == (header > 8)


class Greeting(distflow.EventProtocol):
    def on_start(self):
        self.send_all("hello")

    def on_hello(self, port):
        self.halt()

    def on_frame(self, port, kind):
        getattr(self, "on_" + kind)(port)


class Framed(Greeting):
    def send(self, port, kind):
        super().send(port, "frame", kind)


class FramedTwice(Framed):
    def send(self, port, kind):
        raise AssertionError

    def send_all(self, kind):
        super().send_all("frame", kind)


class WithAHelper(Greeting):
    def on_start(self):
        self.send("hello", None)

    def send(self, kind, reason):
        self.send_all(kind)


@pytest.mark.parametrize(
    ("protocol", "kind"), [(Framed, "frame"), (FramedTwice, "frame"), (WithAHelper, "hello")]
)
def test_send_all_calls_a_send_that_is_layered_on_distflows(protocol, kind):
    assert +Counter(run_with(RING, protocol).payload_by_kind) == {kind: 8}


class Shadowing(distflow.RoundProtocol):
    async def wait(self, level):
        await self.next_round()

    async def run(self):
        self.same = same = self.mixed = 1  # noqa: F841
        for count in range(3):
            stage = halted = ports = level = mixed = count + 10  # noqa: F841
            await self.wait(level=0)


def reading(name):
    def invariant(cls, now):
        return f"it is {getattr(now.states[0], name)}"

    return type("Reading", (Shadowing,), {"invariant": classmethod(invariant)})


@pytest.mark.parametrize(
    ("name", "value"), [("stage", 10), ("halted", 10), ("ports", 10), ("level", 10), ("same", 1)]
)
def test_an_invariant_reads_runs_own_variable(name, value):
    with pytest.raises(distflow.SimulationError, match=f"it is {value}\n"):
        run_with(RING, reading(name), mode="sync")


def test_a_name_with_two_values_is_an_error_only_if_an_invariant_reads_it():
    with pytest.raises(distflow.SimulationError, match=r"both self\.mixed and a") as caught:
        run_with(RING, reading("mixed"), mode="sync")
    assert caught.value.broken_method == "invariant"
