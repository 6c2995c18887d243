"""Each shortcut of the direct engine gives what the long way gives."""

from math import inf

import pytest
from helpers import TIMINGS, networks, run_with
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow
from distflow.graph.families import generate
from distflow.kernel.invariants import InvariantWatch
from distflow.kernel.nodes import RoundNode
from distflow.usercode import sizes


def counts(result):
    names = "messages", "rounds", "time", "bits", "stages", "outputs", "busiest_link", "stopped"
    return [getattr(result, name) for name in names]


class Chatter(distflow.EventProtocol):
    """It sends bursts over one link, sets timers, and remembers the order of everything."""

    def on_start(self):
        self.halt()
        self.heard = []
        self.send_all("first", 2)
        self.send_all("first", 1)

    def on_first(self, port, left):
        self.heard.append((self.now, port, left))
        if left:
            self.send(port, "first", left - 1)
            self.send_all("second", (left, None))
            self.set_timer(left / 30, "second", None)

    def on_second(self, port, value):
        self.heard.append((self.now, port, value))

    def output(self):
        return self.heard


@pytest.mark.parametrize("links", ["fifo", "reordering"])
@pytest.mark.parametrize("delay", ["uniform", "constant", "per-link", "pareto"])
def test_bursts_and_timers_come_in_the_same_order_as_on_trio(delay, links):
    network, options = generate("grid", 11), {"delay": delay, "links": links}
    live, direct = (run_with(network, Chatter, engine=e, **options) for e in ("trio", "direct"))
    assert counts(direct) == counts(live)


@pytest.mark.parametrize("kept", [slice(0, None, 2), slice(None, None, -1), slice(1, 3), slice(0)])
@pytest.mark.parametrize("base", [distflow.EventProtocol, distflow.RoundProtocol])
def test_send_all_follows_narrowed_ports(base, kept):
    class Narrow(base):
        def on_start(self):
            self.ports, self.heard = self.ports[kept], []
            self.send_all("word", self.vertex.id)
            self.halt()

        def on_word(self, port, sender):
            self.heard.append((port, sender))

        def output(self):
            return self.heard

    network = generate("complete", 7)
    live, direct = (run_with(network, Narrow, engine=e) for e in ("trio", "direct"))
    assert counts(direct) == counts(live)


def test_times_beyond_64_bits_stay_exact():
    class Late(Chatter):
        def on_start(self):
            self.set_timer(10**13, "wake")

        def on_wake(self, port):
            super().on_start()

    result = run_with(generate("path", 3), Late, engine="direct", max_rounds=10**14)
    assert result.ok
    assert 10**13 < result.time < 10**13 + 4


class Moody(distflow.SteppedProtocol):
    """Its steps act, rest, gather and differ between vertices, and it notes what it sees."""

    halts_together = is_tired = False

    def steps(self):
        self.seen, self.left = [], self.vertex.id % 3
        yield distflow.Step(self.speak, self.note, counter="turns")
        self.left = self.vertex.id % 4
        yield distflow.Step(self.note, self.speak, limit=2, counter="turns", gather=self.look)
        yield distflow.Broadcast(self.cycle)
        yield distflow.Step(self.note, limit=self.vertex.id % 2 + 3)
        self.left = self.vertex.id % 4
        yield distflow.Step(self.doze, self.speak)

    def speak(self):
        if self.left:
            self.left -= 1
            self.send_all("word")
            self.send(distflow.SELF, "word")

    def note(self):
        self.seen.append((self.round, self.cycle, self.action))
        self.record("notes")
        self.action = None

    def doze(self):
        self.note()
        self.halted = self.cycle > self.vertex.id + 1
        self.is_tired = self.cycle > 1

    def look(self):
        return self.cycle

    def on_word(self, port):
        self.seen.append((self.round, self.cycle, self.action, int(port)))
        self.halted |= self.is_tired

    def output(self):
        return self.round, self.cycle, self.action, self.seen


@settings(max_examples=20)
@given(networks(most=8), st.integers(1, 200), st.sampled_from(["sampled", "every-round"]))
def test_rounds_that_are_left_out_would_have_changed_nothing(network, limit, measure):
    options = {"mode": "sync", "max_rounds": limit, "measure_state": measure}
    live, direct = (run_with(network, Moody, engine=e, **options) for e in ("trio", "direct"))
    assert (counts(direct), direct.words) == (counts(live), live.words)


def test_a_step_s_actions_rest_during_the_broadcast_after_it():
    class Ticks(distflow.SteppedProtocol):
        ticks = 0

        def steps(self):
            yield distflow.Step(self.tick)
            yield distflow.Broadcast(1)

        def tick(self):
            self.ticks += 1

        def output(self):
            return self.ticks

    assert set(
        distflow.run(generate("path", 5), protocol=Ticks, engine="direct").outputs.values()
    ) == {8}


def test_an_on_round_that_a_helper_has_wrapped_runs_in_every_round():
    def count_rounds(protocol):
        protocol.calls, plain = [], protocol.on_round
        protocol.on_round = lambda: protocol.calls.append(plain())

    class Counted(distflow.SteppedProtocol):
        def on_start(self):
            count_rounds(self)

        def steps(self):
            yield distflow.Convergecast(1, max)

        def output(self):
            return len(self.calls)

    result = distflow.run(generate("path", 5), protocol=Counted, engine="direct")
    assert set(result.outputs.values()) == {result.rounds}


def test_a_vertex_that_waits_for_a_wave_is_not_stepped(monkeypatch):
    class Waits(distflow.SteppedProtocol):
        def steps(self):
            yield distflow.Convergecast(1, max)

    steps, step = [], RoundNode.step
    monkeypatch.setattr(RoundNode, "step", lambda *given: steps.append(step(*given)))
    result = run_with(generate("path", 100), Waits, engine="direct")
    assert len(steps) < 100 * result.rounds / 20


def test_an_error_in_an_idle_round_is_named_as_on_trio():
    class Fails(distflow.SteppedProtocol):
        def steps(self):
            yield distflow.Step(lambda: self.vertex.id and 1 / (self.cycle - 4))

    errors = []
    for engine in ("trio", "direct"):
        with pytest.raises(distflow.SimulationError, match="ZeroDivisionError") as caught:
            distflow.run(generate("path", 9), protocol=Fails, engine=engine)
        errors.append(caught.value.description)
    assert errors[0] == errors[1]


PLANTED = {
    "a high label": lambda self: setattr(self, "label", self.label + 2),
    "no label": lambda self: setattr(self, "label", inf),
    "a low label": lambda self: setattr(self, "label", -3),
    "new arcs": lambda self: setattr(self, "residual", [each + 1 for each in self.residual]),
}


@settings(max_examples=30)
@given(networks(most=7), st.sampled_from([*PLANTED]), st.integers(0, 6), st.integers(1, 2), TIMINGS)
def test_the_precheck_lets_no_fault_through(network, fault, vertex, stage, timing):
    class Screened(distflow.Goldberg):
        def label_round(self):
            super().label_round()
            if (self.vertex.id, self.stage, self.cycle) == (vertex, stage, 2):
                PLANTED[fault](self)

    class Copied(Screened):
        @classmethod
        def invariant(cls, now):
            return super().invariant(now)

    def outcome(protocol):
        try:
            return counts(run_with(network, protocol, engine="direct", max_rounds=300, **timing))
        except distflow.SimulationError as error:
            return error.kind, error.description.partition("\n")[0]

    assert outcome(Screened) == outcome(Copied)


def test_the_precheck_copies_states_only_to_report_a_fault(monkeypatch):
    class Sound(distflow.Goldberg):
        pass

    class Hasty(distflow.Goldberg):
        def relabel(self, label):
            super().relabel(label + 1)

    checks, check = [], InvariantWatch.test
    monkeypatch.setattr(InvariantWatch, "test", lambda *a, **k: checks.append(1) or check(*a, **k))
    assert run_with(generate("grid", 27), Sound, engine="direct").ok
    assert not checks
    with pytest.raises(distflow.SimulationError, match="the invariant fails"):
        run_with(generate("grid", 27), Hasty, engine="direct")
    assert len(checks) == 1


SCALARS = st.none() | st.booleans() | st.floats() | st.integers(-(2**66), 2**66) | st.text("ab")
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.integers(), inner),
    max_leaves=12,
)


@settings(max_examples=60)
@given(VALUES)
def test_words_counted_in_bulk_equal_those_counted_one_by_one(value):
    found = []
    for many in (1, inf):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sizes, "_MANY", many)
            found.append(sizes.words_in([value, value], 64))
    assert found[0] == found[1]
