"""Wrong protocols that a search must not pass, and runs that cannot be repeated."""

import functools
import itertools
import json
import os
import random
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from random_protocols import Naive, random_protocol

import distflow
from distflow import Check
from distflow.running.watch import UnrepeatableWarning
from distflow.synchronizers.built_in import Alpha
from distflow.usercode.shared_state import SharedState

PAIR, STAR = [(0, 1)], [(0, 1), (0, 2)]


def search(network, protocol, **options):
    return distflow.explore(network, protocol=protocol, exhaustive=True, **options)


def replayed(found):
    settings = found.failure.settings
    options = {key: getattr(settings, key) for key in ("schedule", "crash", "max_rounds")}
    return distflow.run(found.failure.network, protocol=settings.protocol.load(), **options)


@pytest.mark.slow
def test_the_search_agrees_with_a_naive_one_on_random_protocols():
    seen = set()
    faults = itertools.cycle([{}, {"crashes": 1}, {"losses": 1}, {"crashes": 1}, {"duplicates": 1}])
    for seed, budgets in zip(range(40), faults, strict=False):
        edges, links = STAR if seed % 4 == 0 else PAIR, "fifo" if seed % 3 else "reordering"
        protocol = random_protocol(seed, fuel=0)
        found = search(
            edges, protocol, links=links, max_states=400, unbounded_delays=True, **budgets
        )
        seen.add(kind := found.verdict.kind)
        assert "does not show" not in found.verdict.reason, seed
        if kind in ("max-states", "ValueError", "deadlock", "blocked"):
            # These searches ended early, and a failure's replay has just confirmed it.
            continue
        naive = Naive(protocol, edges, links == "fifo", **budgets)
        assert naive.failures == {kind} - {""}, seed
        if naive.failures:
            continue
        answers = {tuple(answer["outputs"].values()) for answer in found.answers}
        assert (found.ok, answers) == (True, naive.answers), seed
        assert (found.least_messages, found.most_messages) == naive.messages(), seed
    assert seen >= {"", "endless cycle"}


class Shout(distflow.EventProtocol):
    def on_start(self):
        self.heard = 0
        self.halt()
        if self.vertex.is_root:
            self.begin()

    def begin(self):
        self.on_go(None)

    def on_go(self, port):
        self.heard = 1
        self.send_all("news")

    def on_news(self, port):
        self.heard += 1

    def output(self):
        return self.heard

    @classmethod
    def checks(cls, run):
        yield Check.at_most("answers among survivors", len({*run.outputs} - {None}), 1)


class LateShout(Shout):
    def begin(self):
        self.set_timer(1, "go")


@pytest.mark.parametrize(
    ("protocol", "when"), [(Shout, "as it starts"), (LateShout, "in that step")]
)
@pytest.mark.versions
def test_a_crash_between_two_sends_breaks_best_effort_broadcast(protocol, when):
    assert search(STAR, protocol).ok
    found = search(STAR, protocol, crashes=1)
    assert f"0 crashes {when}, having sent only news to 2" in found.steps
    assert replayed(found).verdict.kind == "answers among survivors"


def test_a_crash_may_part_two_sends_on_one_link_but_a_fifo_link_skips_none():
    class Twice(Shout):
        def on_go(self, port):
            self.send(0, "word", 1)
            self.send(0, "word", 2)

        def on_word(self, port, word):
            self.heard += word

        @classmethod
        def checks(cls, run):
            return ()

    for links, sums in [("fifo", {0, 1, 3}), ("reordering", {0, 1, 2, 3})]:
        found = search(PAIR, Twice, crashes=1, links=links)
        assert {answer["outputs"]["1"] for answer in found.answers} == {None, *sums}


@pytest.mark.versions
def test_a_watchdog_that_is_always_reset_does_not_end_the_run():
    class PingPong(distflow.EventProtocol):
        def on_start(self):
            self.dog = self.set_timer(5, "quit")
            if self.vertex.is_root:
                self.send(0, "ball")

        def on_ball(self, port):
            if not self.halted:
                self.reset()
                self.send(port, "ball")

        def reset(self):
            self.cancel_timer(self.dog)
            self.dog = self.set_timer(5, "quit")

        def on_quit(self, port):
            self.halt()

    class WithADeadline(PingPong):
        def on_start(self):
            self.set_timer(5, "quit")
            super().on_start()

    found = search(PAIR, PingPong)
    assert (found.failure.kind, replayed(found).stopped) == ("endless cycle", "max-rounds")
    assert search(PAIR, WithADeadline).ok


def racing(first_of):
    """The hub's answer is what `first_of` makes of the first port that it hears from."""

    class Race(distflow.EventProtocol):
        defaults = {"heard": []}  # noqa: RUF012

        def on_start(self):
            self.first = None
            self.halt()
            if self.vertex.degree == 1:
                self.send(0, "hi")

        def on_hi(self, port):
            if self.first is None:
                self.first = first_of(self, port)

        def output(self):
            return self.first

    return Race


class Helper:
    first = None


class Hiding:
    def __getstate__(self):
        return None


HIDING, TICKETS, TABLE, LOCK = Hiding(), itertools.count(), {"a": [[0], []]}, threading.Lock()


def in_a_helper_class(self, port):
    Helper.first = port


def in_a_default(self, port, heard=[]):  # noqa: B006
    heard.append(port)


def in_an_attribute(self, port):
    in_an_attribute.first = port


def in_a_library(self, port):
    import random

    return random.randrange(10**6)


@functools.cache
def cached_list():
    return []


@pytest.mark.parametrize(
    ("first_of", "name"),
    [
        (in_a_helper_class, "Helper.first"),
        (in_a_default, "in_a_default.heard="),
        (in_an_attribute, "in_an_attribute.first"),
        (in_a_library, "random.randrange"),
        (lambda self, port: next(TICKETS), "TICKETS"),
        (lambda self, port: setattr(HIDING, "first", port), "HIDING"),
        (lambda self, port: TABLE["a"][1].append(TABLE["a"][0].pop()), "TABLE"),
        (lambda self, port: cached_list().append(port), "cached_list"),
        (lambda self, port: self.params["heard"].append(port), "Race.defaults"),
        (lambda self, port: LOCK.locked(), "LOCK"),
        (lambda self, port: eval("port"), "eval"),
        (lambda self, port: time.time() > 0, "time.time"),
        (lambda self, port: random.Random().random() < 2, "Random.. without a seed"),
    ],
)
@pytest.mark.versions
def test_state_outside_the_vertices_is_refused_every_time(first_of, name):
    protocol = racing(first_of)
    for _ in range(2):
        with pytest.raises(distflow.DistflowError, match=name):
            search(STAR, protocol)


@functools.lru_cache(maxsize=8)
def doubled(number):
    return 2 * number


@pytest.mark.versions
def test_constants_caches_and_seeded_generators_are_searched():
    def first_of(self, port):
        print(TABLE, file=sys.stderr)
        self.tickets = itertools.count()
        return doubled(port) + random.Random(0).randrange(1)

    found = search(STAR, racing(first_of))
    assert (found.ok, found.outcomes) == (True, 2)


def test_a_timed_run_exposes_state_that_the_search_did_not_see(monkeypatch):
    monkeypatch.setattr(SharedState, "check_all", lambda self: None)
    tickets = itertools.count()
    with pytest.warns(UnrepeatableWarning):
        found = search(PAIR, racing(lambda self, port: next(tickets)))
    assert (found.verdict.outcome, found.verdict.kind) == ("fails", "missed by the search")


@pytest.mark.versions
def test_a_loop_within_a_generator_keeps_its_position():
    def script():
        for step in ["wait", "wait", "wait", "decide"]:  # noqa: UP028
            yield step

    class Patient(distflow.EventProtocol):
        def on_start(self):
            self.halt()
            self.heard, self.answer, self._script = 0, None, script()
            next(self._script)
            if self.vertex.degree == 1:
                self.send(0, "hello")

        def on_hello(self, port):
            self.heard += 1
            if (self.heard, port) == (1, 1):
                next(self._script)
            if self.heard == 2:
                self.set_timer(1, "ring")

        def on_ring(self, port):
            next(self._script)
            assert next(self._script) == "wait"

    assert search(STAR, Patient).failure.kind == "AssertionError"


@pytest.mark.versions
def test_equal_sets_from_which_pop_takes_different_members_are_different_states():
    class Pops(distflow.EventProtocol):
        def on_start(self):
            self.halt()
            self.pool, self.heard = {3}, 0
            if self.vertex.degree == 1:
                self.send(0, "hello")

        def on_hello(self, port):
            self.heard += 1
            if self.heard == 1 and port == 1:
                self.pool.pop()
            elif self.heard == 1:
                self.pool.remove(3)
            else:
                self.pool.update([1, 5])
                assert self.pool.pop() == 1

    assert search(STAR, Pops).failure.kind == "AssertionError"


ASK = """import distflow
class Ask(distflow.EventProtocol):
    def on_start(self):
        self.tries = 0
        self.on_again(None) if self.vertex.is_root else self.halt()
    def on_again(self, port):
        self.tries += self.params["step"]
        self.send(0, "ask")
        self.timer = self.set_timer(3, "again")
    def on_ask(self, port):
        self.send(port, "reply")
    def on_reply(self, port):
        self.cancel_timer(self.timer)
        self.halt()
    defaults = {"step": 0}
"""


@pytest.mark.versions
def test_a_search_that_runs_away_names_the_cause_and_can_be_bounded(cli):
    Path("ask.py").write_text(ASK)
    line = "explore --family path --n 2 --protocol ask.py:Ask --exhaustive --unbounded-delays"
    outcome = cli(line)
    assert (outcome.exit_code, "messages can pile up" in outcome.stdout) == (3, True)
    assert "--max-in-flight" in outcome.stdout
    assert "changed tries" in cli(f"{line} --param step=1 --max-states 300").stdout
    bounded = cli(f"{line} --max-in-flight 2")
    assert bounded.exit_code == 0
    assert "No failure in any run in which no link has more than 2 in flight" in bounded.stdout
    assert json.loads(cli(f"{line} --max-in-flight 2 --json").stdout)["bounded_to"] == 2


def test_a_bound_that_leaves_no_run_proves_nothing_and_one_that_leaves_all_is_not_named():
    class Burst(Shout):
        def on_go(self, port):
            self.heard = 2
            for _ in range(2):
                self.send(0, "news")

    assert search(PAIR, Burst, max_in_flight=1).verdict.outcome == "undecided"
    found = search(PAIR, Burst, max_in_flight=2)
    assert (found.ok, found.bounded_to) == (True, None)


UNREPEATABLE = """import random, distflow
class Draw(distflow.EventProtocol):
    def on_start(self):
        self.heard = random.randrange(10**6)
        self.halt()
    def output(self):
        return self.heard
class Colours(distflow.EventProtocol):
    def on_start(self):
        self.heard = [*{"red", "green", "blue", "cyan", "pink", "grey", "teal", "plum"}]
        self.halt()
    output = Draw.output
"""


@pytest.mark.parametrize("command", ["run", "sweep --out out --no-plots --workers 1"])
def test_a_command_warns_once_of_the_random_module(cli, command):
    Path("mine.py").write_text(UNREPEATABLE)
    outcome = cli(f"{command} --family path --n 2 --protocol mine.py:Draw")
    assert (outcome.exit_code, outcome.stderr.count("random.randrange")) == (3, 1)


@pytest.mark.slow
def test_the_order_of_a_set_of_strings_is_the_same_in_every_command_but_is_not_verified(cli):
    Path("mine.py").write_text(UNREPEATABLE)
    flags = "--family path --n 2 --protocol mine.py:Colours"
    command = [sys.executable, "-m", "distflow", "run", *flags.split(), "--json"]
    unset = {key: value for key, value in os.environ.items() if key != "PYTHONHASHSEED"}
    assert subprocess.check_output(command, env=unset) == subprocess.check_output(
        command, env=unset
    )
    outcome = cli(f"explore {flags} --exhaustive")
    assert (outcome.exit_code, "order of a set" in outcome.stdout) == (3, True)


def test_python_source_is_read_in_the_encoding_that_it_declares(cli):
    code = UNREPEATABLE.replace("random.randrange(10**6)", "'Řež'")
    Path("mine.py").write_bytes(f"# coding: cp1250\n{code}".encode("cp1250"))
    assert distflow.run(PAIR, protocol="mine.py:Draw").outputs[0] == "Řež"
    Path("mine.py").write_bytes(code.encode("cp1250"))
    with pytest.raises(distflow.InputError, match=r"mine\.py: cannot be read as Python source"):
        distflow.run(PAIR, protocol="mine.py:Draw")


def test_a_crash_in_lock_step_may_part_two_sends_on_one_link():
    class Commit(distflow.RoundProtocol):
        def on_start(self):
            self.heard = []
            self.halt()
            if self.vertex.is_root:
                self.send_all("word", 7)
                self.send_all("word", 8)

        def on_word(self, port, word):
            self.heard.append(word)

        def output(self):
            return self.heard

        @classmethod
        def checks(cls, run):
            yield Check.equal("with the second word alone", [*run.outputs].count([8]), 0)

    found = search(STAR, Commit, crashes=1)
    assert found.steps == ("0 crashes in round 1, having sent only word(8) of round 1 to 1",)
    assert found.failure.settings.crash == ("0@1:#3",)
    rerun = distflow.run(STAR, protocol=Commit, mode="sync", crash="0@1:#3")
    assert rerun.verdict.fails


def test_of_two_timers_that_one_step_sets_the_shorter_goes_off_first():
    class Alarms(distflow.EventProtocol):
        def on_start(self):
            self.rung = []
            self.halt()
            for delay in (10, 1):
                self.set_timer(delay, "ring", delay)

        def on_ring(self, port, delay):
            self.rung.append(delay)

        def output(self):
            return self.rung

    for reduce in (True, False):
        assert search(PAIR, Alarms, reduce=reduce).answers == (
            {"outputs": {"0": [1, 10], "1": [1, 10]}},
        )


class Drain(distflow.EventProtocol):
    """One order in 24 sends `late`, which is wrong only until `output` has emptied the box."""

    ends_when_quiet = True

    def on_start(self):
        self.box, self.order = [7], ()
        for number in range(4) if self.vertex.id == 2 else ():
            self.send(0, "number", number)

    def on_number(self, port, number):
        self.order += (number,)
        if self.order == (2, 0, 3, 1):
            self.send(0, "late")
        elif len(self.order) == 4:
            self.send(1, "tail", 2)

    def on_tail(self, port, left):
        if left:
            self.send(port, "tail", left - 1)

    def on_late(self, port):
        assert not self.box

    def output(self):
        return self.box.pop()


@pytest.mark.parametrize("reduce", [True, False])
def test_an_output_that_changes_its_vertex_changes_no_other_run(reduce):
    assert search([(0, 1), (1, 2)], Drain, reduce=reduce).verdict.kind == "AssertionError"


class Lock:
    def __init__(self, owner):
        self.owner, self.holders = owner, set()


class Lease(distflow.EventProtocol):
    """The root hands the lock on before it lets go."""

    def on_start(self):
        self.lock = Lock(self)

    async def run(self):
        if self.vertex.is_root:
            self.lock.holders.add(0)
            self.send(0, "prepare")
            await self.sleep(0.000002)
            self.lock.holders.clear()
        else:
            await self.receive("prepare")
            self.lock.holders.add(1)

    @classmethod
    def invariant(cls, now):
        holders = sum(len(state.lock.holders) for state in now.states)
        return "two hold the lock" if holders > 1 else None


class LeaseWithItsOwnState(Lease):
    def state(self):
        return {"lock": SimpleNamespace(holders=self.lock.holders)}


class LeaseThatCannotBeCopied(Lease):
    def on_start(self):
        super().on_start()
        self.lock.tickets = (number for number in range(3))


@pytest.mark.parametrize("protocol", [Lease, LeaseWithItsOwnState, LeaseThatCannotBeCopied])
def test_an_invariant_sees_a_state_as_it_was_though_it_could_not_be_copied(protocol):
    found = search(PAIR, protocol)
    assert (found.verdict.kind, found.steps) == ("invariant", ("1 gets prepare from 0",))


def test_an_invariant_that_changes_what_it_reads_is_refused():
    class Careless(LeaseWithItsOwnState):
        @classmethod
        def invariant(cls, now):
            now.states[0].lock.holders.clear()

    with pytest.raises(distflow.InputError, match="the invariant changes the vertices' states"):
        search(PAIR, Careless)


def test_a_cached_method_and_a_set_in_the_order_of_addresses_are_refused():
    class Stale(Shout):
        @functools.cache  # noqa: B019
        def output(self):
            return self.heard

    class Scattered(Shout):
        def begin(self):
            self.locks = {Lock(None), Lock(None)}

    for protocol, cause in [
        (Stale, "the cache of Stale.output"),
        (Scattered, "by their addresses"),
    ]:
        with pytest.raises(distflow.InputError, match=cause):
            search(PAIR, protocol)


class Vote(distflow.EventProtocol):
    """The hash seed breaks a tie, in a set that it does not keep."""

    async def run(self):
        self.heard = {0, 1}
        self.send_all("vote", own := "commit" if self.vertex.is_root else "abort")
        votes = [own, *(await self.receive()).values]
        return max(set(votes), key=votes.count)


def test_a_passing_set_of_strings_is_tried_under_other_hash_seeds(monkeypatch):
    monkeypatch.setattr("distflow.checker.confirmation.dependence_on_hashes", lambda _: "x")
    assert search(PAIR, Vote).stopped == "hash-seed"


def test_inputs_that_one_order_reads_count_against_the_limit_on_words():
    class Curious(distflow.EventProtocol):
        ends_when_quiet = True

        def on_start(self):
            self.seen = 0
            for kind in ("first", "second") if self.vertex.is_root else ():
                self.send(0, kind)

        def on_first(self, port):
            self.seen += 1

        def on_second(self, port):
            self.seen += 1
            if self.seen == 1:
                assert self.vertex.uid or self.vertex.outgoing or self.vertex.incoming

    most = max(distflow.run(PAIR, protocol=Curious, links="fifo").words.values())
    Curious.word_limit = classmethod(lambda cls, degree: most)
    assert search(PAIR, Curious, links="fifo").ok
    found = search(PAIR, Curious)
    assert (found.verdict.kind, found.steps) == ("words of a vertex", ("1 gets second from 0",))


class Bulky(distflow.RoundProtocol):
    def on_start(self):
        self.send_all("load", tuple(range(100)))
        self.halt()

    def on_load(self, port, values):
        pass


def test_waiting_messages_count_against_the_limit_on_words():
    class Limited(Bulky):
        word_limit = classmethod(lambda cls, degree: 40)

    assert search(PAIR, Limited).verdict.kind == "words of a vertex"


def test_a_synchronizer_is_held_to_the_signals_that_it_declares():
    class Boastful(Alpha):
        cost_of_a_round = classmethod(lambda cls, plan: (plan.links, 3))

    found = search(PAIR, Bulky, synchronizer=Boastful)
    assert (found.verdict.kind, bool(found.steps)) == ("sync", True)


def test_a_handler_that_loops_only_in_an_impossible_order_does_not_hold_up_the_search(monkeypatch):
    class Scan(distflow.EventProtocol):
        """`pick` follows the answer to an offer, so some slot is always filled."""

        ends_when_quiet = True

        def on_start(self):
            self.filled, self.has_asked, self.choice = [False, False], False, 0
            for slot in (0, 1) if self.vertex.is_root else ():
                self.send(0, "offer", slot)

        def on_offer(self, port, slot):
            self.filled[slot] = True
            self.send(port, "answer", slot)

        def on_answer(self, port, slot):
            if not self.has_asked:
                self.has_asked = True
                self.send(port, "pick")

        def on_pick(self, port):
            while not self.filled[self.choice]:
                self.choice = 1 - self.choice

        def output(self):
            return self.choice

    monkeypatch.setattr("distflow.checker.local_states._MOST_LINES", 1000)
    found = search(PAIR, Scan)
    assert (found.ok, found.reduced, found.outcomes) == (True, True, 2)


def test_a_shortest_run_may_differ_from_a_passing_one_only_in_its_counts():
    class Picky(distflow.EventProtocol):
        ends_when_quiet, counters = True, ("overtaken",)

        def on_start(self):
            self.seen = 0
            for number in range(3) if self.vertex.is_root else ():
                self.send(0, "number", number)

        def on_number(self, port, number):
            if number and not self.seen:
                self.record("overtaken")
                if number == 2:
                    self.has_a_tail = True
                    self.send(port, "tail", 5)
            self.seen += 1

        def on_tail(self, port, left):
            if left:
                self.send(port, "tail", left - 1)

        @classmethod
        def checks(cls, run):
            yield Check.equal("overtaken", sum(s.counters["overtaken"] for s in run.stages), 0)

    assert len(search(PAIR, Picky, reduce=False).steps) == 3


@pytest.mark.parametrize("protocol", [Lease, LeaseWithItsOwnState])
def test_a_timed_runs_invariant_sees_each_state_as_it_was(protocol):
    class Seen(protocol):
        @classmethod
        def invariant(cls, now):
            return None if now.states[0].lock.holders else "the root has let go"

        async def run(self):
            self.lock.holders.add(0)
            await self.sleep(0.002)
            self.lock.holders.clear()

    with pytest.raises(distflow.SimulationError, match=r"time 0\.002: the invariant fails"):
        distflow.run(PAIR, protocol=Seen, invariants=True)


COIN_SWAP = """
import distflow

class CoinSwap(distflow.RoundProtocol):
    async def run(self):
        self.send(0, "bit", self.random.randrange(2))
        await self.next_round()
"""


@pytest.mark.parametrize(
    ("synchronizer", "outcome"),
    [("timeout:0.5", "fails"), ("timeout:3", "undecided"), ("beta", "holds")],
)
def test_a_coin_does_not_take_a_scenarios_own_synchronizer_out_of_a_search(
    tmp_path, synchronizer, outcome
):
    (tmp_path / "swap.py").write_text(COIN_SWAP)
    (scenario := tmp_path / "swap.toml").write_text(
        f'[network]\nfamily = "path"\nn = 2\n[run]\nprotocol = "swap.py:CoinSwap"\n'
        f'synchronizer = "{synchronizer}"\n[[claim]]\ntext = "Right"\nexhaustive = true\n'
    )
    (claim,) = distflow.claims(scenario, allow_code=True)
    found = distflow.explore(scenario, allow_code=True, exhaustive=True)
    assert (claim.verdict, found.verdict.fails) == (outcome, outcome == "fails")
    assert ("one coin seed" in found.verdict.covered) == (outcome == "undecided")
