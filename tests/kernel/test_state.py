"""Measuring a vertex's state, and refusing state that vertices share."""

import itertools
import random
import threading
from collections import Counter

import numpy as np
import pytest
from helpers import run_with

import distflow
from distflow.graph.families import generate
from distflow.running.runner import prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.studies.fits import fit_all
from distflow.studies.rows import measured_row
from distflow.studies.sweeps.plan import plan_sweep

ENGINES = pytest.mark.parametrize("engine", ["trio", "direct"])


class Spike(distflow.RoundProtocol):
    def on_round(self):
        self.table = list(range(10_000)) if self.round == 5 else None
        self.halted = self.round == 15


class SpikeBetweenHandlers(distflow.RoundProtocol):
    def on_start(self):
        self.send_all("size", 10_000)
        self.send_all("size", 0)
        self.halt()

    def on_size(self, port, size):
        self.table = list(range(size))


class SpikeAtTheStart(distflow.RoundProtocol):
    def on_start(self):
        self.table = list(range(10_000))

    def on_round(self):
        self.table = None
        self.halt()


class SpikeWithoutRounds(distflow.EventProtocol):
    links = "fifo"
    on_size = SpikeBetweenHandlers.on_size

    def on_start(self):
        for size in (0, 10_000, 0):
            self.send_all("size", size)
        self.halt()


@ENGINES
@pytest.mark.parametrize(
    "protocol", [Spike, SpikeBetweenHandlers, SpikeAtTheStart, SpikeWithoutRounds]
)
def test_every_round_finds_the_peak_that_sampling_misses(protocol, engine):
    sampled, every = (
        run_with(generate("path", 2), protocol, engine=engine, mode="sync", measure_state=when)
        for when in ("sampled", "every-round")
    )
    assert max(sampled.words.values()) < 100 < 10_000 < min(every.words.values())
    assert (every.messages, every.time) == (sampled.messages, sampled.time)


def limited_to(words, protocol):
    return type("Limited", (protocol,), {"word_limit": classmethod(lambda cls, degree: words)})


@pytest.mark.parametrize("engine", ["trio", "direct", "auto"])
@pytest.mark.parametrize("protocol", [Spike, SpikeBetweenHandlers, SpikeWithoutRounds])
def test_a_users_own_limit_is_measured_at_every_step(protocol, engine):
    result = run_with(generate("path", 2), limited_to(100, protocol), engine=engine)
    assert (result.verdict.fails, result.verdict.kind) == (True, "words of a vertex")


def test_the_compiled_engine_refuses_a_users_own_limit_or_invariant():
    class Broken(distflow.Goldberg):
        @classmethod
        def invariant(cls, now):
            return "broken"

    network = generate("path", 2)
    with pytest.raises(distflow.InputError, match=r"cannot check Limited\.word_limit"):
        run_with(network, limited_to(1, distflow.Goldberg), engine="compiled")
    with pytest.raises(distflow.InputError, match=r"cannot check Broken\.invariant"):
        distflow.run(network, protocol=Broken, engine="compiled")
    waived = Settings().updated(protocol=Broken, engine="compiled", invariants=False)
    assert prepare(RunSpec(network, waived)).settings.engine == "compiled"


def test_a_sample_can_fail_a_limit_but_is_no_check_that_holds():
    class Hoarding(distflow.Goldberg):
        def on_start(self):
            self.hoard = [0] * 1000

    def word_checks(protocol, **options):
        checks = run_with(generate("path", 3), protocol, engine="direct", **options).checks
        return [check.holds for check in checks if check.name == "words of a vertex"]

    assert word_checks("goldberg") == []
    assert word_checks("goldberg", measure_state="every-round") == [True]
    assert word_checks(Hoarding) == [False]


def test_words_take_in_the_synchronizer_on_every_engine_or_are_not_measured():
    def words(engine, when):
        options = {"synchronizer": "gamma", "engine": engine, "measure_state": when}
        return run_with(generate("ring", 5), Spike, **options).words

    assert words("direct", "every-round") == words("trio", "every-round")
    assert words("direct", "sampled") is None


async def over_a_table(self):
    table = [*range(500)]
    yield table[0], await self.sleep(1)


async def in_a_generator(self):
    async for _ in over_a_table(self):
        pass


def looping_over(make):
    async def run(self):
        for _ in make(self):
            await self.sleep(1)
            return

    return run


def keep_a_tuple(self):
    self.kept = (7,) * 500
    return enumerate(self.kept)


@pytest.mark.versions
@pytest.mark.parametrize(
    "run",
    [
        in_a_generator,
        looping_over(lambda self: enumerate([7] * 500)),
        looping_over(lambda self: zip(range(9), reversed((7,) * 500), strict=False)),
        looping_over(lambda self: dict.fromkeys(range(250)).items()),
        looping_over(lambda self: itertools.chain(map(abs, {*range(500)}))),
        looping_over(lambda self: (x for _ in "a" for x in [7] * 500)),
        looping_over(lambda self: "eight by" * 500),
        looping_over(keep_a_tuple),
    ],
)
def test_what_a_loop_or_a_generator_holds_counts_once(run):
    protocol = type("Looping", (distflow.EventProtocol,), {"run": run})
    assert 500 < max(run_with(generate("path", 2), protocol).words.values()) < 540


@pytest.mark.versions
def test_a_comprehension_that_waits_counts_as_its_loop_does():
    class Loop(distflow.EventProtocol):
        async def run(self):
            delay, woken = 1, []
            for turn in (1, 2, 3):
                woken += [await self.sleep(delay * turn)]

    class Comprehension(distflow.EventProtocol):
        async def run(self):
            delay = 1
            [await self.sleep(delay * turn) for turn in (1, 2, 3)]

    def words(protocol):
        return run_with(generate("path", 2), protocol, measure_state="every-round").words["1"]

    assert words(Comprehension) == words(Loop)


def test_the_compiled_engine_cannot_measure_state_so_auto_takes_direct():
    options = {"network": "example:textbook", "measure_state": "every-round"}
    result = distflow.run(engine="auto", **options)
    assert (result.settings.engine, result.ok) == ("direct", True)
    with pytest.raises(distflow.InputError, match="cannot measure state"):
        distflow.run(engine="compiled", **options)


def test_words_per_port_show_a_table_of_all_vertices_that_the_fixed_limit_lets_through():
    class Table(distflow.Goldberg):
        def labelling(self):
            self.table = [0] * self.n
            return super().labelling()

    options = {"family": "ring", "n": [8, 16, 32], "mode": "sync", "engine": "direct"}
    plan = plan_sweep([], options | {"protocol": ["goldberg", Table], "invariants": False})
    rows = [measured_row(run) for run in plan.runs]
    assert {row["status"] for row in rows} == {"ok"}
    plain, table = (fit for fit in fit_all(rows) if fit.quantity == "words_per_port")
    assert abs(plain.last_slope) < 0.05 < 0.15 < table.last_slope


@ENGINES
@pytest.mark.parametrize(
    ("make", "change"),
    [
        (dict, lambda self: self.SHARED.update({self.vertex.id: self})),
        (dict, lambda self: self.SHARED.update({self.vertex.id: 1})),
        (lambda: ([],), lambda self: self.SHARED[0].append(1)),
        (Counter, lambda self: self.SHARED.update("a")),
        (int, lambda self: setattr(type(self), "SHARED", self.SHARED + 1)),
        (lambda: np.zeros(9), lambda self: self.SHARED.fill(1)),
        (itertools.count, lambda self: next(self.SHARED)),
        (lambda: random.Random(0), lambda self: self.SHARED.random()),
        (list, lambda self: self.SHARED.append(threading.Lock())),
    ],
)
def test_a_class_attribute_that_changes_is_a_fault_in_every_run(make, change, engine):
    class Base(distflow.RoundProtocol):
        SHARED = make()

    class Sharing(Base):
        def on_start(self):
            change(self)
            self.halt()

    for _ in range(2):
        with pytest.raises(
            distflow.SimulationError, match=r"class attribute \w+\.SHARED: it changes"
        ):
            run_with(generate("path", 3), Sharing, engine=engine, mode="sync")


def test_shared_state_that_is_gone_by_the_end_is_found_too():
    class Mailbox(distflow.RoundProtocol):
        BOX = []  # noqa: RUF012

        def on_round(self):
            self.BOX[:] = [1] * (self.round == 3)
            self.halted = self.round == 6

    with pytest.raises(distflow.SimulationError, match=r"(?s)Mailbox.BOX.*def on_round"):
        run_with(generate("path", 3), Mailbox, mode="sync")


def test_constants_pass_and_may_be_changed_between_runs():
    class Reader(distflow.RoundProtocol):
        TABLE = {1: [2, 3], "lock": threading.Lock()}  # noqa: RUF012
        seen = 0

        def on_start(self):
            self.seen += len(self.TABLE)
            self.halt()

    assert run_with(generate("path", 3), Reader).ok
    Reader.TABLE = {}
    assert run_with(generate("path", 3), Reader).ok
