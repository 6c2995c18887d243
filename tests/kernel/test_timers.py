from fractions import Fraction
from typing import ClassVar

import pytest
from helpers import run_with

import distflow
from distflow.graph.families import generate
from distflow.kernel import simulation

pytestmark = pytest.mark.parametrize("engine", ["trio", "direct"])
PAIR = generate("path", 2)


class Logger(distflow.EventProtocol):
    def on_start(self):
        self.log = []
        self.begin()
        self.halt()

    def on_note(self, port, text):
        self.log.append((self.now, port, text))

    def output(self):
        return self.log


def test_timers_go_off_in_order_among_messages_and_are_not_counted(engine):
    class Mixed(Logger):
        def begin(self):
            self.send(0, "note", "message")
            for delay in (2.5, 1, Fraction(1, 4), 0.25):
                self.set_timer(delay, "note", str(delay))

    result = run_with(PAIR, Mixed, engine=engine, delay="constant")
    assert result.outputs["1"] == [
        (0.25, None, "1/4"),
        (0.25, None, "0.25"),
        (1, 0, "message"),
        (1, None, "1"),
        (2.5, None, "2.5"),
    ]
    assert (result.time, result.messages["total"]) == (2.5, 2)


@pytest.mark.parametrize("delay", [0.02, 5000])
def test_a_cancelled_timer_takes_no_time(engine, delay):
    class Cancels(Logger):
        def begin(self):
            self.cancel_timer(self.set_timer(0.005, "note", "at once"))
            self.cancel_timer(None)
            self.first = self.set_timer(0.01, "stop", self.set_timer(delay, "note", "later"))

        def on_stop(self, port, timer):
            for number in (timer, timer, self.first):
                self.cancel_timer(number)

    result = run_with(PAIR, Cancels, engine=engine)
    assert (result.ok, result.time, result.outputs["1"]) == (True, Fraction(1, 100), [])


def test_a_timer_that_never_stops_meets_the_limit(engine):
    class Ticks(Logger):
        def begin(self):
            self.set_timer(0.3, "tick")

        def on_tick(self, port):
            self.begin()

    result = run_with(PAIR, Ticks, engine=engine, mode="sync", max_rounds=4)
    assert (result.stopped, result.time) == ("max-rounds", Fraction(39, 10))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(((delay, "note"), "above 0") for delay in (0, -1, float("nan"), float("inf"), "1", None)),
        ((1, "nothing"), "nobody handles 'nothing' timers"),
        ((1, "note", []), "type list"),
    ],
)
def test_a_bad_timer_is_a_fault(engine, arguments, message):
    class Bad(Logger):
        def begin(self):
            self.set_timer(*arguments)

    with pytest.raises(distflow.SimulationError, match=message):
        run_with(PAIR, Bad, engine=engine)


def test_a_protocols_own_names_come_first(engine):
    class Older(distflow.EventProtocol):
        def on_start(self):
            self.now, self.random = "then", 4
            self.send_all("timer")
            self.send_all("resend")

        def on_timer(self, port):
            self.random += 1

        def on_resend(self, port):
            self.halt()

        def output(self):
            return self.state()

    result = run_with(PAIR, Older, engine=engine)
    assert result.outputs["1"] == {"stage": 0, "halted": True, "now": "then", "random": 5}
    assert result.payload_by_kind == {"resend": 2, "timer": 2}


def test_a_timer_whose_handler_fails_is_in_the_trace(engine, tmp_path):
    class Fails(distflow.EventProtocol):
        def on_start(self):
            self.set_timer(2, "ring")

        def on_ring(self, port):
            raise RuntimeError

    with pytest.raises(distflow.SimulationError):
        distflow.run([(1, 2)], protocol=Fails, engine=engine, trace=tmp_path / "t.jsonl")
    assert '"ring"' in (tmp_path / "t.jsonl").read_text("utf-8")


@pytest.mark.parametrize("options", [{}, {"resend": True}])
def test_a_hub_sets_and_cancels_timers_within_one_window(engine, options):
    class Watchdogs(Logger):
        def begin(self):
            if self.vertex.degree > 1:
                self.timers = [self.set_timer(1.5, "note", port) for port in self.ports]
            else:
                self.send(0, "alive")

        def on_alive(self, port):
            if port % 3:
                self.cancel_timer(self.timers[port])
                self.set_timer(0.25, "note", port)

    star = [(0, leaf) for leaf in range(1, 7)]
    result = distflow.run(star, protocol=Watchdogs, engine=engine, delay="constant", **options)
    assert result.outputs[0] == [
        *((1.25, None, port) for port in (1, 2, 4, 5)),
        *((1.5, None, port) for port in (0, 3)),
    ]


class Spin(Logger):
    defaults: ClassVar = {"sends": False}

    def begin(self):
        self.ticks = 0
        self.set_timer(1e-7, "tick")

    def on_tick(self, port):
        self.ticks += 1
        if self.params["sends"] and self.ticks % 10 == 0:
            self.send(0, "note", "still here")
        if self.ticks < 1100:
            self.set_timer(1e-7, "tick")


def test_a_tiny_timer_that_sets_itself_in_silence_is_stopped_and_named(engine, monkeypatch):
    monkeypatch.setattr(simulation, "_MOST_SPINS", 0)
    with pytest.raises(distflow.SimulationError, match=r"'1', time 0\.001: the timer 'tick' seems"):
        run_with(PAIR, Spin, engine=engine)
    assert run_with(PAIR, Spin, engine=engine, max_rounds=1).ok
    assert run_with(PAIR, Spin, engine=engine, delay="constant:0.0001", params={"sends": True}).ok


def test_a_synchronizers_timer_that_never_starts_a_round_is_stopped(engine, monkeypatch):
    class Dithers(distflow.Synchronizer):
        def on_safe(self):
            self.set_timer(5)

        on_timer = on_safe

    monkeypatch.setattr(simulation, "_MOST_SPINS", 0)
    with pytest.raises(distflow.SimulationError, match="the timer 'synchronizer' seems"):
        run_with(PAIR, "bfs", synchronizer=Dithers, engine=engine)
