"""Protocols written as `async def run`."""

import asyncio
import inspect
import json
from itertools import combinations

import both_styles
import pytest
import trio

import distflow
from distflow import Check, EventProtocol, InputError, RoundProtocol, SimulationError

pytestmark = pytest.mark.versions
PAIR, STAR = [(0, 1)], [(0, 1), (0, 2), (0, 3)]
ENGINES = ("trio", "direct")


def ring(n):
    return [(v, (v + 1) % n) for v in range(n)]


def complete(n):
    return [*combinations(range(n), 2)]


def search(network, protocol, **options):
    return distflow.explore(network, protocol=protocol, exhaustive=True, **options)


def counts(result):
    sent = {kind: count for kind, count in result.messages.items() if count}
    return sent, result.time, result.rounds, result.bits, result.busiest_link, result.outputs


def run_on_both(network, protocol, **options):
    one, other = (distflow.run(network, protocol=protocol, engine=e, **options) for e in ENGINES)
    assert counts(one) == counts(other)
    assert one.ok
    return other


def styles(name):
    return getattr(both_styles, name), getattr(both_styles, f"{name}ByHandlers")


@pytest.mark.parametrize("timing", [{"mode": "sync"}, {"seed": 1}, {"seed": 2, "delay": "bimodal"}])
@pytest.mark.parametrize(
    ("name", "network", "options"),
    [
        ("Echo", [*ring(9), (0, 4), (2, 7)], {}),
        ("ColeVishkin", ring(20), {"ids": "random"}),
        ("RicartAgrawala", complete(4), {"params": {"entries": 3}}),
    ],
)
def test_both_styles_give_the_same_counts(name, network, options, timing):
    awaiting, handling = (run_on_both(network, each, **options, **timing) for each in styles(name))
    assert counts(awaiting) == counts(handling)
    short, long = (len(inspect.getsourcelines(each)[0]) for each in styles(name))
    assert short < long
    if name == "ColeVishkin":
        assert {*awaiting.outputs.values()} <= {0, 1, 2}
        assert all(awaiting.outputs[u] != awaiting.outputs[v] for u, v in network)


@pytest.mark.parametrize(
    ("name", "network", "options"),
    [
        ("Echo", complete(3), {}),
        ("ColeVishkin", ring(4), {"mode": "sync", "duplicates": 1}),
        ("RicartAgrawala", PAIR, {"params": {"entries": 2}}),
    ],
)
def test_a_search_finds_the_same_ends_in_both_styles(name, network, options):
    found = [search(network, each, **options) for each in styles(name)]
    assert all(each.ok for each in found)
    one, other = ((sorted(map(str, f.answers)), f.least_messages, f.most_messages) for f in found)
    assert one == other


def test_a_search_finds_the_missing_tie_break():
    class NoTieBreak(both_styles.RicartAgrawala):
        def goes_before(self, stamp):
            return self.stamp[0] < stamp[0]

    assert "two are inside" in search(PAIR, NoTieBreak).failure.message


class Centre(EventProtocol):
    """Each leaf sends once. Only one order makes the root's `centre` return False."""

    async def run(self):
        if not self.vertex.is_root:
            return self.send(0, "x")
        return await self.centre()

    async def is_from(self, port):
        return (await self.receive()).port == port

    @classmethod
    def checks(cls, run):
        yield Check.equal("answer", run.outputs[run.root], True)


class InALocal(Centre):
    async def centre(self):
        first = await self.is_from(2)
        second = await self.is_from(1)
        await self.receive()
        return not (first and second)


class InThePosition(Centre):
    async def centre(self):
        if await self.is_from(2):
            if await self.is_from(1):
                await self.receive()
                return False
        else:
            await self.receive()
        await self.receive()
        return True


class OnTheStack(Centre):
    async def centre(self):
        return (await self.is_from(2), await self.is_from(1), await self.is_from(0)) != (True,) * 3


class InAComprehension(Centre):
    async def centre(self):
        return [(await self.receive()).port for _ in "abc"] != [2, 1, 0]


class InTheMailbox(Centre):
    async def centre(self):
        await self.receive(port=0)
        return not await self.is_from(2)


class InTheSubRoutine(Centre):
    async def good(self):
        await self.receive()
        return True

    async def bad(self):
        await self.receive()
        return False

    async def centre(self):
        return await (
            self.bad() if (await self.is_from(2)) & (await self.is_from(1)) else self.good()
        )


@pytest.mark.parametrize(
    "protocol",
    [InALocal, InThePosition, OnTheStack, InAComprehension, InTheMailbox, InTheSubRoutine],
)
def test_a_search_tells_states_apart_wherever_they_differ(protocol):
    found = search(STAR, protocol)
    assert found.failure.kind == "answer"
    schedule = found.failure.settings.schedule
    assert not distflow.run(STAR, protocol=protocol, schedule=schedule).ok


@pytest.mark.parametrize("turns", [(None,) * 3, [None] * 3, "aaa", range(3)], ids=str)
def test_a_search_tells_the_turns_of_a_loop_apart(turns):
    class Naps(EventProtocol):
        async def run(self):
            for _ in turns:
                _ = None
                await self.sleep(1)
            raise ValueError("after the last turn")

    assert search(PAIR, Naps).failure.kind == "ValueError"


def test_other_messages_wait_their_turn_and_count_as_words():
    class Picky(EventProtocol):
        defaults = {"extra": 0}  # noqa: RUF012
        links = "fifo"

        async def run(self):
            for _ in range(self.params["extra"]):
                self.send(0, "extra", 1)
            self.send(0, "a", 1)
            self.send(0, "a", 2)
            self.send(0, "b")
            return [await self.receive("b"), await self.receive(("a", "c"), port=0)]

    few, many = (
        run_on_both(PAIR, Picky, params={"extra": extra}, measure_state="every-round")
        for extra in (20, 30)
    )
    assert few.outputs[0] == [(0, "b", ()), (0, "a", (1,))]
    assert many.words["0"] - few.words["0"] == 10 * 3
    assert few.payload_by_kind == {"a": 4, "b": 2, "extra": 40}


@pytest.mark.parametrize("is_named", [True, False])
def test_local_variables_count_as_words(is_named):
    class Hoards(EventProtocol):
        defaults = {"size": 0}  # noqa: RUF012

        async def run(self):
            if is_named:
                hoard = [0] * self.params["size"]
                await self.sleep(1)
                del hoard
            else:
                len(([0] * self.params["size"], await self.sleep(1)))

    few, many = (run_on_both(PAIR, Hoards, params={"size": size}) for size in (10, 110))
    assert many.words["0"] - few.words["0"] == 100


def test_traces_and_invariants_see_local_variables(tmp_path):
    class Watched(both_styles.Echo):
        @classmethod
        def invariant(cls, now):
            return "all counted" if now.states[now.root].size == 3 else None

    with pytest.raises(SimulationError, match="all counted"):
        distflow.run(complete(3), protocol=Watched, trace=tmp_path / "t.jsonl")
    assert '"others": [0, 1]' in json.dumps([*map(json.loads, (tmp_path / "t.jsonl").open())])


@pytest.mark.parametrize("base", [EventProtocol, RoundProtocol])
def test_a_timeout_gives_none_and_a_message_cancels_it(base):
    class Impatient(base):
        async def run(self):
            await self.sleep(3)
            self.send(0, "late")
            nothing = await self.receive("never", timeout=2)
            self.send(0, "prompt")
            return nothing, (await self.receive("prompt", timeout=50)).kind

    result = run_on_both(PAIR, Impatient, mode="sync")
    assert result.outputs[0] == (None, "prompt")
    assert result.time == (7 if base is RoundProtocol else 6)


def test_a_round_brings_its_own_messages_in_port_order_and_handlers_take_theirs():
    class Rounds(RoundProtocol):
        handled = 0

        def on_noise(self, port):
            self.handled += 1

        async def run(self):
            self.send_all("early")
            await self.sleep(1)
            self.send_all("noise")
            self.send_all(f"from_{self.vertex.id}")
            brought = [message[:2] for message in await self.next_round()]
            return brought, self.handled, (await self.receive()).kind, await self.next_round()

    result = run_on_both(STAR, Rounds, seed=3)
    assert result.outputs[0] == ([(0, "from_1"), (1, "from_2"), (2, "from_3")], 3, "early", [])
    assert result.messages["from_0"] == 3


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("base", [EventProtocol, RoundProtocol])
def test_a_deadlock_names_each_line_and_what_is_awaited(base, engine):
    class Stuck(base):
        async def run(self):
            if self.vertex.is_root:
                self.send_all("pnig")
                await self.receive("pong", port=1)
            await self.answer()

        async def answer(self):
            await self.receive("ping")

    with pytest.raises(SimulationError) as caught:
        distflow.run(STAR, protocol=Stuck, engine=engine)
    for text in str(caught.value), search(STAR, Stuck).failure.message:
        assert "Waiting for 'pong': '0' (from port 1)\n" in text
        assert "Waiting for 'ping': '1' (with 'pnig' unread), '2'" in text
        assert ': await self.receive("ping")' in text
        assert "ends_when_quiet" in text


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("foreign", "delay"), [(trio.sleep, 1), (trio.sleep, 0), (asyncio.sleep, 0), (asyncio.sleep, 1)]
)
def test_awaiting_an_event_loop_is_an_error(foreign, delay, engine):
    class Foreign(EventProtocol):
        async def run(self):
            await foreign(delay)

    with pytest.raises(SimulationError, match=r"can await only .*\n.*await foreign\(delay\)"):
        distflow.run(PAIR, protocol=Foreign, engine=engine)


@pytest.mark.parametrize(
    ("base", "line", "complaint"),
    [
        ("Event", "self.sleep(1)", "sleep does nothing without `await`"),
        ("Event", "port, _, _ = self.receive()", "receive does nothing without `await`"),
        ("Round", "self.phase()", "phase does nothing without `await`"),
        ("Event", "await self.next_round()", "next_round needs a RoundProtocol"),
        ("Round", "await self.sleep(0.5)", "whole rounds, not 0.5"),
        ("Event", "await self.sleep(0)", "above 0"),
        ("Event", "await self.receive(0)", "receive takes a kind first"),
        ("Event", "await self.receive(port=1)", "no port 1"),
        ("Event", "await self.receive('x')", "go to on_x"),
        ("Event", "self.send(0, 'total')", "a kind is a name other than"),
    ],
)
def test_a_mistake_is_named_with_its_line(cli, base, line, complaint, tmp_path):
    (tmp_path / "p.py").write_text(
        f"import distflow\nclass P(distflow.{base}Protocol):\n"
        f"    async def run(self):\n        {line}\n"
        "    async def phase(self): pass\n    def on_x(self, port): pass\n"
    )
    outcome = cli("run --family path --n 2 --protocol p.py:P")
    assert outcome.exit_code
    assert complaint in outcome.output
    assert f"line 4: {line}" in outcome.output


def test_run_goes_neither_with_on_round_nor_with_the_compiled_engine():
    class Both(both_styles.ColeVishkin):
        def on_round(self):
            pass

    with pytest.raises(InputError, match="both `async def run` and on_round"):
        distflow.run(ring(3), protocol=Both)
    with pytest.raises(InputError, match="compiled engine cannot run `async def run`"):
        distflow.run(PAIR, protocol=both_styles.Echo, engine="compiled")


def test_a_protocol_may_have_these_names_for_its_own_ends():
    class Helpers:
        def receive(self):
            return "own"

    class Plain(EventProtocol, Helpers):
        def on_start(self):
            self.sleep = self.run()
            self.halt()

        def run(self):
            return self.receive(), hasattr(self, "next_round")

        def output(self):
            return self.sleep

    class DrivesItself(Plain):
        def on_start(self):
            with pytest.raises(StopIteration):
                self.run().send(None)

        async def run(self):
            self.sleep = "twice" if self.halted else "once"
            self.halt()

    assert run_on_both(PAIR, Plain).outputs[0] == ("own", False)
    assert run_on_both(PAIR, DrivesItself).outputs[0] == "once"
