"""Vertices that never halt, and messages that a vertex sends to itself."""

import pytest

import distflow
from distflow import SELF, Check, EventProtocol, InputError, RoundProtocol, SimulationError

PAIR, TRIANGLE = [(0, 1)], [(0, 1), (1, 2), (0, 2)]
WAYS = [
    {"engine": engine, **timing}
    for engine in ("trio", "direct")
    for timing in ({"mode": "sync"}, {"seed": 1})
]


def search(network, protocol, **options):
    return distflow.explore(network, protocol=protocol, exhaustive=True, **options)


class Asks:
    """The root asks everyone, itself too. Every vertex answers for ever."""

    ends_when_quiet = True
    answers = 0

    def on_start(self):
        if self.vertex.is_root:
            for port in (SELF, *self.ports):
                self.send(port, "ask")

    def on_ask(self, port):
        self.send(port, "answer")

    def on_answer(self, port):
        self.answers += 1

    @classmethod
    def checks(cls, run):
        yield Check.equal("answers", run.outputs[run.root], run.n)

    def output(self):
        return self.answers


@pytest.mark.parametrize("base", [EventProtocol, RoundProtocol])
def test_servers_end_when_quiet_and_a_message_to_oneself_is_not_counted(base):
    protocol = type("Servers", (Asks, base), {})
    for way in WAYS:
        result = distflow.run(TRIANGLE, protocol=protocol, **way)
        assert result.ok
        assert result.payload_by_kind == {"answer": 2, "ask": 2}
        assert result.rounds == (3 if base is RoundProtocol else None)
    assert search(PAIR, protocol).ok
    with pytest.raises(InputError, match="compiled engine cannot end a run by ends_when_quiet"):
        distflow.run(TRIANGLE, protocol=protocol, engine="compiled")


def test_without_it_the_deadlock_mentions_ends_when_quiet():
    protocol = type("Servers", (Asks, EventProtocol), {"ends_when_quiet": False})
    with pytest.raises(SimulationError, match=r"deadlock.*ends_when_quiet = True"):
        distflow.run(TRIANGLE, protocol=protocol)


@pytest.mark.parametrize("base", [EventProtocol, RoundProtocol])
def test_a_client_among_servers_must_still_return(base):
    class Service(base):
        defaults = {"wanted": 2}  # noqa: RUF012

        async def run(self):
            while not self.vertex.is_root:
                self.ends_when_quiet = True
                self.send((await self.receive()).port, "answer")
            await self.sleep(5)
            self.send_all("ask")
            for _ in range(self.params["wanted"]):
                await self.receive()

    for way in WAYS:
        assert distflow.run(TRIANGLE, protocol=Service, **way).payload == 4
        with pytest.raises(SimulationError, match="it and 0 more still wait"):
            distflow.run(TRIANGLE, protocol=Service, params={"wanted": 3}, **way)


def test_vertices_that_halt_together_cannot_end_when_quiet():
    protocol = type("Servers", (Asks, RoundProtocol), {"halts_together": True})
    with pytest.raises(InputError, match="cannot set ends_when_quiet"):
        distflow.run(PAIR, protocol=protocol)


@pytest.mark.parametrize("way", WAYS)
def test_a_message_to_oneself_comes_last_in_the_next_round_even_after_halting(way):
    class Counts(RoundProtocol):
        def on_start(self):
            self.got = []
            self.send(SELF, "tick", 2)
            self.send_all("tick", 0)

        def on_round(self):
            self.halt()

        def on_tick(self, port, left):
            self.got.append((self.round, port))
            if left:
                self.send(SELF, "tick", left - 1)

        def output(self):
            return self.got

    result = distflow.run(PAIR, protocol=Counts, **way)
    assert result.outputs[0] == [(2, 0), (2, SELF), (3, SELF), (4, SELF)]
    assert (result.rounds, result.payload) == (4, 2)


class Orders(EventProtocol):
    async def run(self):
        if not self.vertex.is_root:
            return self.send(0, "n")
        self.send(SELF, "a")
        self.send(SELF, "b")
        self.set_timer(0.5, "t")
        return "".join([(await self.receive()).kind for _ in range(4)])


@pytest.mark.parametrize(("links", "orders"), [("reordering", 24), ("fifo", 12)])
def test_a_message_to_oneself_is_ordered_like_any_other(links, orders):
    found = {answer["outputs"]["0"] for answer in search(PAIR, Orders, links=links).answers}
    assert len(found) == orders
    by_engine = [
        [
            distflow.run(PAIR, protocol=Orders, links=links, seed=s, engine=e).outputs[0]
            for s in range(12)
        ]
        for e in ("trio", "direct")
    ]
    assert by_engine[0] == by_engine[1]
    assert {*by_engine[0]} <= found
    assert any(order.index("b") < order.index("a") for order in by_engine[0]) == (links != "fifo")


def test_a_counterexample_with_a_message_to_oneself_replays():
    class Hopes(Orders):
        @classmethod
        def checks(cls, run):
            yield Check.equal("order", run.outputs[0] == "tbna", False)

    found = search(PAIR, Hopes)
    assert "0 gets b from itself" in found.steps
    schedule = found.failure.settings.schedule
    assert distflow.run(PAIR, protocol=Hopes, schedule=schedule).outputs[0] == "tbna"


class Reminds(EventProtocol):
    def on_start(self):
        self.send(SELF, "x")

    def on_x(self, port):
        self.halt()


def test_the_compiled_engine_refuses_a_message_to_oneself():
    with pytest.raises(InputError, match="SELF"):
        distflow.run(PAIR, protocol=Reminds, engine="compiled")
