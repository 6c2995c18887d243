"""The direct engine, compared with the trio engine."""

import tracemalloc

import attrs
import pytest
from helpers import TIMINGS, networks, public_network, record, run_with
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow
from distflow.engines import direct
from distflow.graph.families import generate
from distflow.kernel.observer import Monitor
from distflow.running.catalogue import BUILT_IN
from distflow.synchronizers.built_in import Gamma

LIMITS = st.none() | st.integers(1, 60)
#: For the protocols that refuse most networks.
SUITED = {
    "chang-roberts": st.permutations(range(6)).map(
        lambda uids: attrs.evolve(generate("directed-ring", 6), uids=dict(enumerate(uids)))
    ),
    "floodset": st.lists(st.integers(0, 3), min_size=2, max_size=5).map(
        lambda inputs: attrs.evolve(
            generate("complete", len(inputs)), inputs=dict(enumerate(inputs))
        )
    ),
}


def without_words(result):
    printed = record(result.to_json()) | {"engine": None, "words": None, "only_timed": None}
    printed["checks"] = [check for check in printed["checks"] if "words" not in check["name"]]
    printed["notes"] = [
        note.replace(" --engine direct", "").replace(", engine='direct'", "")
        for note in printed["notes"]
        if "Words were not measured" not in note
    ]
    return printed


def assert_direct_equals_trio(network, protocol, **options):
    live, direct = (run_with(network, protocol, engine=e, **options) for e in ("trio", "direct"))
    assert without_words(direct) == without_words(live)
    assert direct.words == (None if direct.only_timed else live.words)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", BUILT_IN)
@settings(max_examples=40)
@given(st.data(), TIMINGS, LIMITS)
def test_every_built_in_protocol(protocol, data, timing, max_rounds):
    network = data.draw(SUITED.get(protocol, networks(most=6)))
    assert_direct_equals_trio(network, protocol, max_rounds=max_rounds, **timing)


class Restless(distflow.RoundProtocol):
    """It sends several of a kind over one link, rests, wakes again, and reads the round last."""

    def on_start(self):
        self.heard = []
        if self.vertex.id % 2:
            self.on_round = self.speak

    def speak(self):
        for number in range(self.round % 3):
            self.send_all("number", number)
        self.halted = self.round > self.vertex.id

    def on_number(self, port, number):
        self.heard.append((self.round, port, number))
        self.halted = self.vertex.id % 2 == 0 or self.round != 5
        if number:
            self.send(port, "number", 0)

    def output(self):
        return self.round, self.heard


@given(networks(), TIMINGS, st.integers(1, 20))
def test_vertices_that_rest_and_bursts_on_one_link(network, timing, max_rounds):
    assert_direct_equals_trio(network, Restless, max_rounds=max_rounds, **timing)


@pytest.mark.parametrize("synchronizer", ["alpha", "beta", "gamma"])
def test_timing_in_small_compiled_batches_changes_nothing(monkeypatch, synchronizer):
    monkeypatch.setattr(direct, "_MOST_NUMBERS", 40)
    assert_direct_equals_trio(generate("path", 12), "goldberg", synchronizer=synchronizer)


class Divides(distflow.RoundProtocol):
    def on_round(self):
        return self.vertex.id and 1 / (4 - self.round)


class HaltsAlone(distflow.RoundProtocol):
    halts_together = True

    def on_round(self):
        self.halted = self.round > self.vertex.id


class HaltsAloud(distflow.RoundProtocol):
    halts_together = True

    def on_round(self):
        self.send_all("bye")
        self.halt()

    def on_bye(self, port):
        pass


class Doubts(Divides):
    @classmethod
    def invariant(cls, now):
        return "it is round 2" if now.round == 2 else None


class Waits(distflow.EventProtocol):
    pass


@pytest.mark.parametrize(
    ("protocol", "options", "message"),
    [
        (Divides, {}, "round 4: ZeroDivisionError"),
        (Divides, {"mode": "sync"}, "vertex 'a', round 4"),
        (HaltsAlone, {}, "deadlock"),
        (HaltsAloud, {}, "halt in silence"),
        (Doubts, {}, r"after round 2: the invariant fails.*\n.*: def invariant"),
        (Waits, {}, "deadlock"),
        ("goldberg", {"max_message_bits": 12}, "over the limit of 12"),
        ("echo", {"max_message_bits": 8}, "over the limit of 8"),
    ],
)
def test_a_fault_is_named_as_on_trio(protocol, options, message):
    for seed in range(4):
        faults = []
        for engine in ("trio", "direct"):
            with pytest.raises(distflow.SimulationError, match=message) as caught:
                distflow.run(
                    "example:textbook", protocol=protocol, engine=engine, seed=seed, **options
                )
            faults.append((caught.value.kind, caught.value.description))
        assert faults[0] == faults[1]
        assert "direct" in caught.value.replay


def test_a_watched_run_has_the_events_of_trio(tmp_path):
    events = []
    for engine in ("trio", "direct"):
        distflow.run("example:two-routes", engine=engine, trace=tmp_path / engine)
        events.append((tmp_path / engine).read_text().splitlines()[1:-1])
    assert events[0] == events[1]


def test_an_interrupted_run_equals_one_cut_at_that_round():
    class AfterAWhile(Monitor):
        def keep_going(self, rounds, messages):
            return rounds < 30

    network = generate("shuttle", 9)
    stopped = run_with(network, monitor=AfterAWhile(), engine="direct")
    cut = run_with(network, engine="direct", max_rounds=30)
    # Without the limit among its settings, it would have a note on how to raise that.
    settings = stopped.settings.updated(max_rounds=stopped.rounds)
    as_if_cut = attrs.evolve(stopped, stopped="max-rounds", settings=settings)
    assert as_if_cut.to_json() == cut.to_json()


@pytest.mark.slow
@pytest.mark.parametrize("base", [distflow.RoundProtocol, distflow.EventProtocol])
def test_memory_does_not_grow_with_the_length_of_a_run(monkeypatch, base):
    class Rally(base):
        def on_start(self):
            self.send_all("ball")

        def on_ball(self, port):
            self.send(port, "ball")

    def peak(rounds):
        tracemalloc.start()
        run_with(generate("path", 2), Rally, engine="direct", delay="constant", max_rounds=rounds)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    monkeypatch.setattr(direct, "_MOST_NUMBERS", 1000)
    run_with(generate("path", 2), Rally, engine="direct", max_rounds=500)
    # By 5,000 rounds every bounded cache is full. One pointer a round would pass the margin.
    assert peak(25_000) < peak(5_000) + 150_000


@pytest.mark.parametrize("engine", ["direct", "compiled"])
def test_the_check_of_sync_messages_counts_those_that_were_timed(monkeypatch, engine):
    monkeypatch.setattr(Gamma, "passes", Gamma.passes[:-1])
    result = run_with(generate("grid", 11), engine=engine, synchronizer="gamma")
    assert [check.name for check in result.checks if not check.holds] == ["sync"]


def test_all_three_engines_agree_on_a_public_network():
    network = distflow.load(public_network("boost_max_flow6.dat"))
    live, direct, compiled = (run_with(network, engine=e) for e in ("trio", "direct", "compiled"))
    assert without_words(direct) == without_words(live)
    assert (compiled.value, compiled.messages, compiled.time) == (112, live.messages, live.time)
