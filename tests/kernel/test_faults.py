"""Faults, the link layer that hides them, and an adversary's delays."""

import json
from collections import Counter
from fractions import Fraction
from pathlib import Path

import pytest
from helpers import networks, record, run_with
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow
from distflow.graph.families import generate
from distflow.kernel.packets import PAYLOAD
from distflow.kernel.unreliable_links import LinkEnd
from distflow.running.agreement import differences_between

BAD_LINKS = {"loss": 0.3, "duplicate": 0.2}
PAIR = generate("path", 2)


@pytest.mark.slow
@pytest.mark.parametrize("synchronizer", ["alpha", "beta", "gamma"])
@settings(max_examples=15)
@given(networks(most=5), st.integers(0, 2**32))
def test_under_the_link_layer_goldberg_sees_no_fault(synchronizer, network, seed):
    common = {"synchronizer": synchronizer, "seed": seed, "engine": "direct"}
    clean, faulty = (run_with(network, **common, **o) for o in ({}, BAD_LINKS | {"resend": True}))
    assert faulty.ok
    assert not list(differences_between(clean, faulty))
    assert (faulty.messages, faulty.bits) == (clean.messages, clean.bits)
    assert not clean.rounds or faulty.faults.resent > 0 < faulty.faults.duplicated


class Counting(distflow.EventProtocol):
    def on_start(self):
        self.heard = []
        self.halt()
        for number in range(1000):
            self.send_all("number", number)

    def on_number(self, port, number):
        self.heard.append(number)

    def output(self):
        return self.heard


def test_links_lose_and_duplicate_at_their_rates_whatever_the_schedule():
    result = run_with(PAIR, Counting, **BAD_LINKS)
    copies = Counter(n for heard in result.outputs.values() for n in Counter(heard).values())
    assert (2000 - copies.total(), copies[2]) == (result.faults.lost, result.faults.duplicated)
    assert (result.faults.lost, copies[2]) == pytest.approx((600, 280), rel=0.12)
    for other in ({"delay": "pareto"}, {"mode": "sync"}):
        outputs = run_with(PAIR, Counting, **BAD_LINKS, **other).outputs
        assert sorted(outputs["1"]) == sorted(result.outputs["1"])
    assert run_with(PAIR, Counting, seed=1, **BAD_LINKS).faults != result.faults


@pytest.mark.parametrize("links", ["fifo", "reordering"])
def test_the_link_layer_delivers_once_and_a_halted_vertex_still_answers(links):
    result = run_with(PAIR, Counting, links=links, resend=True, **BAD_LINKS)
    heard = result.outputs["2"]
    assert (sorted(heard), heard == sorted(heard)) == ([*range(1000)], links == "fifo")
    assert result.messages["total"] == 2000 < result.faults.receipts


def test_without_a_fault_nothing_is_resent_and_no_time_is_lost():
    clean, layered = (
        distflow.run("example:textbook", delay="constant", resend=r) for r in (False, True)
    )
    assert (layered.faults.resent, layered.faults.receipts) == (0, clean.messages["total"])
    assert (layered.time, layered.checks) == (clean.time, clean.checks)


def test_the_link_layer_keeps_only_what_is_outstanding():
    end, packet = LinkEnd(in_order=False), (PAYLOAD, 0, 0, "x", 0, ())
    for number in range(0, 1000, 2):
        copies = (number + 1, number + 1, number, number, 0)
        assert [len(end.receive(each, packet)) for each in copies] == [1, 0, 1, 0, 0]
        assert not end._early


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        BAD_LINKS | {"resend": True, "synchronizer": "gamma"},
        {"loss": 0.01},
        {"crash": ["a@20"], "resend": True},
        {"down": ["s-a@3..9", "t>d@0..4"], "resend": True},
        {"protocol": "goldberg-tarjan-async", "resend": True, **BAD_LINKS},
        {"protocol": "bfs", "mode": "sync", "crash": ["s@1"], **BAD_LINKS},
        {"protocol": "bfs", "synchronizer": "timeout:1", **BAD_LINKS},
    ],
    ids=str,
)
def test_both_engines_give_one_trace_and_it_adds_up(tmp_path, options):
    lines = []
    for engine in ("trio", "direct"):
        result = distflow.run("example:textbook", engine=engine, trace=tmp_path / "t", **options)
        lines.append((tmp_path / "t").read_text().splitlines()[1:-1])
    assert lines[0] == lines[1]
    events, faults = [*map(json.loads, lines[0])], result.faults
    sent = Counter(event["kind"] for event in events if event["type"] == "send")
    copies = [sent.pop(kind, 0) for kind in ("duplicate copy", "resent copy", "link receipt")]
    assert copies == [faults.duplicated, faults.resent, faults.receipts]
    assert sent + Counter(total=sent.total()) == Counter(result.messages)
    assert sum(event["type"] == "lose" for event in events) == faults.lost + faults.to_crashed
    assert tuple(e["vertex"] for e in events if e["type"] == "crash") == faults.crashed
    assert "<html" in distflow.replay(trace=tmp_path / "t").html


class Roll(distflow.RoundProtocol):
    """Three roll calls."""

    def on_start(self):
        self.heard = []

    def on_round(self):
        if self.round == 4:
            self.halt()
        else:
            self.send_all("here", self.vertex.id)

    def on_here(self, port, who):
        self.heard.append((self.round - 1, who))

    def output(self):
        return self.heard

    @classmethod
    def checks(cls, run):
        yield distflow.Check.equal("crashed", str(sorted(run.crashed)), "[0]")

    @classmethod
    def invariant(cls, now):
        return None if now.round < 4 or len(now.states[1].heard) < 12 else "nobody was missed"


def rounds_heard(result, listener, speaker):
    return [number for number, who in result.outputs[listener] if who == speaker]


def test_in_the_round_of_a_crash_only_some_messages_get_out():
    result = run_with(generate("complete", 5), Roll, mode="sync", crash=["1@2:3,5"])
    assert [rounds_heard(result, v, 0) for v in "2345"] == [[1], [1, 2], [1], [1, 2]]
    assert (result.ok, result.outputs["1"], result.faults.crashed) == (True, None, ("1",))
    assert (result.faults.unsent, result.faults.to_crashed, result.payload) == (2, 8, 54)
    by_seed = {
        run_with(generate("complete", 5), Roll, mode="sync", crash="1@2", seed=seed).faults.unsent
        for seed in range(12)
    }
    assert len(by_seed) > 2


def test_an_invariant_is_still_checked_after_a_crash():
    with pytest.raises(distflow.SimulationError, match=r"after round 4: .*nobody was missed"):
        run_with(generate("complete", 6), Roll, mode="sync", crash=["1@2"])


@pytest.mark.parametrize(("link", "back"), [("1-2", [1, 3]), ("1>2", [1, 2, 3])])
def test_a_link_is_down_one_way_or_both(link, back):
    result = run_with(PAIR, Roll, mode="sync", down=[f"{link}@2..2"])
    assert (rounds_heard(result, "2", 0), rounds_heard(result, "1", 1)) == ([1, 3], back)
    assert result.faults.lost == result.faults.lost_while_down == 4 - len(back)


def test_a_crashed_vertex_takes_no_event_and_its_timers_stop():
    class Beat(distflow.EventProtocol):
        def on_start(self):
            self.heard = []
            self.on_beat(None)
            self.halt()

        def on_beat(self, port):
            if port is not None:
                self.heard.append(self.now)
            elif self.now < 2:
                self.send_all("beat")
                self.set_timer(0.25, "beat")

        def output(self):
            return self.heard

    for time, heard in [(0, []), (0.5, [1, 1.25])]:
        result = run_with(PAIR, Beat, delay="constant", crash=[f"1@{time}"])
        assert result.outputs == {"1": None, "2": heard}
    late = run_with(PAIR, Beat, crash=["1@9"])
    assert (late.faults.crashed, "before the crash of '1'" in late.notes[-1]) == ((), True)


class Shout(distflow.EventProtocol):
    """The root shouts twice when it starts, and twice for each of two timers."""

    def on_start(self):
        self.heard = []
        self.halt()
        if self.vertex.is_root:
            self.on_shout(None, "a", "b")
            self.set_timer(0.02, "shout", "c", "d")
            self.set_timer(0.04, "shout", "e", "f")

    def on_shout(self, port, *words):
        for word in words:
            self.send_all("word", word)

    def on_word(self, port, word):
        self.heard.append(word)

    def output(self):
        return "".join(sorted(self.heard))


@pytest.mark.parametrize("engine", ["trio", "direct"])
@pytest.mark.parametrize(
    ("crash", "options", "heard", "unsent"),
    [
        ("1@0:", {}, ("", ""), 4),
        ("1@0:3", {"mode": "sync"}, ("", "ab"), 2),
        ("1@0:#2,#3", {}, ("b", "a"), 2),
        ("1@0.01:2,#4", {}, ("abcd", "abd"), 1),
        ("1@0.02:#1", {"resend": True}, ("abc", "ab"), 3),
        ("1@0.5:#3", {"schedule": ["0.5 timer 1 2", "0.6 deliver 1 2 3"]}, ("abf", "ab"), 3),
    ],
)
def test_an_event_protocol_crashes_between_two_sends(engine, crash, options, heard, unsent):
    result = run_with(generate("complete", 3), Shout, engine=engine, crash=crash, **options)
    assert result.outputs == {"1": None, "2": heard[0], "3": heard[1]}
    assert (result.faults.crashed, result.faults.unsent) == (("1",), unsent)
    assert result.payload == len("".join(heard))


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_a_round_under_a_timeout_crashes_between_sends_as_in_sync_mode(engine):
    class Calls(distflow.RoundProtocol):
        def on_round(self):
            self.send_all("call") if self.round < 4 else self.halt()

        def on_call(self, port):
            self.calls = self.output() + 1

        def output(self):
            return getattr(self, "calls", 0)

    for options in [
        {"synchronizer": "timeout:1", "delay": "constant:0.5", "crash": "1@1:#2"},
        {"mode": "sync", "crash": "1@2:#2"},
    ]:
        result = run_with(generate("complete", 3), Calls, engine=engine, **options)
        assert (result.outputs, result.faults.unsent) == ({"1": None, "2": 4, "3": 5}, 1)


@pytest.mark.parametrize(
    ("flags", "wait"),
    [
        ("--crash a@20", "Vertex 's' waits for 'a', which crashed."),
        ("--crash a@20 --resend", "Vertex 's' waits for 'a', which crashed."),
        ("--down d>t@0..", "Vertex 't' waits for 'd', whose"),
        ("--down s-a@0.. --resend", "Vertex 's' waits for 'a', whose 'safe' signal of round 1"),
        ("--protocol echo --down s>a@0..0", "Vertex 'a' waits for 's', whose 'wave' message was"),
        ("--protocol bfs --mode sync --loss 1", "Vertex 'a' waits for 's', whose 'distance'"),
    ],
)
def test_a_blocked_run_says_who_waits_for_whom(cli, flags, wait):
    outcome = cli(f"run example:textbook {flags}")
    assert (outcome.exit_code, "a fault blocks the run" in outcome.stdout) == (3, True)
    assert wait in outcome.stdout
    printed = record(cli(f"run example:textbook --json {flags}").stdout)
    assert (printed["complete"], printed["stopped"], printed["value"]) == (False, "blocked", None)
    assert printed["faults"]["waiting"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--loss 1 --resend", "no message arrives"),
        ("--loss 1.5", "from 0 to 1"),
        ("--duplicate nan", "from 0 to 1"),
        ("--loss 0.1 --resend --mode sync", "use async mode"),
        ("--crash a", "V@TIME"),
        ("--crash x@1", "unknown vertex of this run 'x'"),
        ("--crash a@-1", "negative"),
        ("--crash a@1 --crash a@2", "only once"),
        ("--crash a@1:#0", "unknown neighbour '#0'"),
        ("--crash a@1:t --mode sync", "unknown neighbour 't'"),
        ("--crash a@1.5 --mode sync", "whole number from 1"),
        ("--down s-t@1..2", "'s-t' is not a link"),
        ("--down s-a@2..1", "ends before"),
        ("--down s-a", "FROM..TO"),
        ("--loss 0.1 --engine compiled", "cannot simulate faults"),
        ("--delay missing.py:slow", "missing.py: no such file"),
    ],
)
def test_bad_faults(cli, flags, message):
    outcome = cli(f"run example:textbook {flags}")
    assert (outcome.exit_code, message in outcome.stderr) == (2, True)


def test_compare_and_explore_take_the_faultless_run_as_their_reference():
    options = BAD_LINKS | {"resend": True, "engine": "auto"}
    assert distflow.compare("example:two-routes", seeds=1, **options).ok
    assert distflow.explore("example:two-routes", runs=3, **options).ok
    assert distflow.explore("example:two-routes", runs=3, loss=0.3).failure.kind == "blocked"


def test_an_adversary_sees_the_same_messages_on_both_engines_and_picks_each_delay():
    seen = {"trio": [], "direct": []}
    for engine, messages in seen.items():

        def adversary(message, messages=messages):
            messages.append(message)
            return Fraction(1, 1 + len(messages) % 2)

        result = distflow.run("example:two-routes", delay=adversary, engine=engine)
        assert (result.ok, len(messages)) == (True, result.messages["total"])
    assert seen["trio"] == seen["direct"]
    push = next(message for message in seen["trio"] if message.kind == "push")
    assert (push.sender, push.receiver, push.values) == ("s", "t", (1,))
    slowest = distflow.run("example:textbook", delay=lambda message: 1)
    assert slowest.time == distflow.run("example:textbook", delay="constant").time


@pytest.mark.parametrize(
    ("body", "message", "status"),
    [
        *((f"return {bad}", "above 0 and at most 1", 2) for bad in (0, 1.5, None, "'1'", True)),
        ("raise SystemExit", "bad.py, line 2", 1),
    ],
)
def test_a_bad_adversary(cli, body, message, status):
    Path("bad.py").write_text(f"def pick(message):\n    {body}\n")
    outcome = cli("run example:two-routes --delay bad.py:pick")
    assert (outcome.exit_code, message in outcome.stderr) == (status, True)


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_under_a_timeout_a_protocol_gets_the_rounds_that_it_needs_to_recover(engine):
    class Retries(distflow.RoundProtocol):
        def on_round(self):
            self.vertex.is_root and self.send(0, "question")

        def on_question(self, port):
            self.send(port, "answer")
            self.halt()

        def on_answer(self, port):
            self.halt()

    options = {"protocol": Retries, "engine": engine}
    timed = distflow.run([(1, 2)], synchronizer="timeout:1", down=["1>2@0..4.5"], **options)
    in_sync = distflow.run([(1, 2)], mode="sync", down=["1>2@1..5"], **options)
    assert timed.ok
    assert (timed.rounds, timed.payload) == (in_sync.rounds, in_sync.payload) == (9, 9)


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_a_blocked_runs_drift_is_how_far_its_vertices_ended_apart(engine):
    # The far end of the path gets one round further for each link.
    result = run_with(generate("path", 5), down=["1>2@0..inf"], engine=engine)
    assert (result.stopped, result.rounds, result.synchronization.drift) == ("blocked", 4, 3)


def test_a_trace_tells_apart_the_acks_of_two_copies(tmp_path):
    path = tmp_path / "t.jsonl"
    options = {"protocol": "bfs", "delay": "constant", "duplicate": 1, "engine": "direct"}
    distflow.run([(1, 2)], trace=path, **options)
    records = [json.loads(line) for line in path.read_text().splitlines()]
    acks = [each for each in records if each.get("kind") == "ack"]
    sent = {each["id"]: each["arrives"] for each in acks if each["type"] == "send"}
    assert len(sent) >= 2
    assert sent == {each["id"]: each["time"] for each in acks if each["type"] == "deliver"}
