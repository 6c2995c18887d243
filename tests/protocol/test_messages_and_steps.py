"""What a message may be and cost, and a stepped protocol's counts without its detection."""

import dataclasses
import enum
import heapq
import json
import operator
from math import inf

import attrs
import pytest

import distflow
from distflow import Broadcast, Check, Convergecast, InputError, SimulationError, Step
from distflow.pool.tasks import Pool
from distflow.studies import batch
from distflow.usercode.sizes import value_bits

PAIR, PATH = [(0, 1)], [(0, 1), (1, 2), (2, 3)]
FLOW = {"source": 0, "sink": 3, "default_capacity": 1}
Colour = enum.Enum("Colour", "RED GREEN BLUE WHITE BLACK")
Rights = enum.Flag("Rights", "READ WRITE RUN")
Level = enum.IntEnum("Level", {"HIGH": 255})


@dataclasses.dataclass(frozen=True)
class Ballot:
    number: object
    colour: Colour = Colour.RED


@attrs.frozen
class Promise:
    ballot: Ballot


@pytest.mark.versions
def test_enumerations_and_frozen_records_have_their_stated_sizes():
    values = Colour.RED, Rights.READ | Rights.RUN, Level.HIGH, Ballot(9), Promise(Ballot(1))
    assert [value_bits([value]) for value in values] == [3, 3, 8, 4 + 3, 1 + 3]
    for value in [
        dataclasses.make_dataclass("Open", [])(),
        attrs.make_class("Open", [])(),
        type("Wider", (Ballot,), {})(1),
        Promise(Ballot([])),
        Ballot,
    ]:
        with pytest.raises(SimulationError, match="may be mutable"):
            value_bits([value])


class Votes(distflow.EventProtocol):
    def on_start(self):
        self.send(0, "vote", Colour.BLUE, Promise(Ballot(self.vertex.id)))

    def on_vote(self, port, colour, promise):
        self.got = promise
        self.halt()

    def output(self):
        return self.got


def test_records_are_sent_traced_and_searched_but_not_compiled(tmp_path):
    result = distflow.run(PAIR, protocol=Votes, trace=tmp_path / "t.jsonl")
    assert (result.outputs[0], result.bits.largest) == (Promise(Ballot(1)), 8 + 3 + 4)
    assert "Colour.BLUE" in (tmp_path / "t.jsonl").read_text()
    assert distflow.explore(PAIR, protocol=Votes, exhaustive=True).ok
    with pytest.raises(InputError, match="outside its subset"):
        distflow.run(PAIR, protocol=Votes, engine="compiled")


class Acknowledges(distflow.RoundProtocol):
    def on_start(self):
        self.send_all("hello")
        self.halt()

    def on_hello(self, port):
        self.record("answers")
        self.send(port, "ack")

    def on_ack(self, port):
        pass

    @classmethod
    def checks(cls, run):
        yield Check.equal("own acks", run.messages["ack"], 2 * run.links)


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_a_protocols_acks_are_kept_apart_from_a_synchronizers(engine, tmp_path):
    trace = tmp_path / "t.jsonl" if engine == "trio" else None
    result = distflow.run(PATH, protocol=Acknowledges, engine=engine, trace=trace)
    assert result.ok
    assert result.messages == {"own_ack": 6, "hello": 6, "ack": 12, "sync": 12, "total": 36}
    assert (result.payload, result.overhead, result.stages[0].messages["ack"]) == (12, 24, 6)
    if trace:
        records = map(json.loads, trace.read_text().splitlines())
        kinds = [record["kind"] for record in records if record["type"] == "send"]
        assert (kinds.count("own_ack"), kinds.count("ack")) == (6, 12)


class Labels(distflow.Goldberg):
    def run_stage(self):
        yield from super().run_stage()
        yield Convergecast(frozenset({self.vertex.id + 2**40}), operator.or_)


def test_a_gathered_value_costs_its_real_size():
    options = {"protocol": Labels, **FLOW}
    # The signal, a count of cycles, and four numbers.
    assert distflow.run(PATH, **options).bits.largest == 8 + 3 + 1 + 4 * 41
    with pytest.raises(SimulationError, match="over the limit of 100"):
        distflow.run(PATH, max_message_bits=100, **options)


def test_a_variant_is_told_which_method_sets_the_limit_that_it_breaks():
    class Wide(distflow.Goldberg):
        def push(self, port):
            self.send(port, "label", 1000)

    class Large(distflow.Goldberg):
        def on_start(self):
            self.table = [inf] * 1000

    with pytest.raises(SimulationError, match=r"declares 3 in Goldberg\.message_bits"):
        distflow.run(PATH, protocol=Wide, **FLOW)
    notes = distflow.run(PATH, protocol=Large, **FLOW).notes
    assert any("'words of a vertex' is set by Goldberg.word_limit" in note for note in notes)


def without_detection(result):
    record = json.loads(result.to_json())
    return record["rounds_without_detection"], record["messages_without_detection"]


class Relay(distflow.SteppedProtocol):
    def steps(self):
        self.has_token = self.vertex.is_root
        yield Step(self.pass_on)
        yield Convergecast(1, operator.add)
        yield Broadcast(7)

    def pass_on(self):
        if self.has_token:
            self.has_token = False
            for child in self.tree.children:
                self.send(child, "token")

    def on_token(self, port):
        self.has_token = True


def test_counts_without_detection_keep_the_steps_and_one_trip_for_each_gathered_value():
    class Quits(Relay):
        def pass_on(self):
            self.halt()

    for engine in ("trio", "direct"):
        result = distflow.run(PATH, protocol=Relay, engine=engine)
        assert without_detection(result) == (4 + 6 + 3, 3 + 6 + 3)
        assert result.stages == ()
    assert without_detection(distflow.run(PATH, protocol=Relay, max_rounds=30)) == (None, None)
    assert without_detection(distflow.run(PATH, protocol=Quits, mode="sync")) == (None, None)
    assert without_detection(distflow.run(PATH, protocol="bfs")) == (None, None)


def test_goldbergs_kernel_gives_the_same_counts_without_detection():
    network = distflow.generate("grid", 27)
    one, other = (distflow.run(network, engine=engine) for engine in ("direct", "auto"))
    assert one.settings.engine != other.settings.engine
    assert without_detection(one) == without_detection(other)
    assert without_detection(one)[1] == one.payload - one.messages["control"]


class AllPairs(distflow.SteppedProtocol):
    """Lenzen and Peleg's pipelined breadth-first searches: one pair over each link in a round."""

    def steps(self):
        self.distances, self.queue = {}, []
        self.on_distance(None, self.vertex.uid, 0)
        yield Step(self.forward)

    def on_distance(self, port, source, distance):
        if distance < self.distances.get(source, inf):
            self.distances[source] = distance
            heapq.heappush(self.queue, (distance, source))

    def forward(self):
        if self.queue:
            distance, source = heapq.heappop(self.queue)
            self.send_all("distance", source, distance + 1)


def test_pipelined_searches_take_linearly_many_rounds_without_detection(monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    counts = ["rounds_without_detection", "messages_without_detection"]
    sweep = distflow.sweep(
        family="path", n=[16, 24, 36, 54], seeds=1, mode="sync", protocol=AllPairs, y=counts
    )
    assert [fit.exponent for fit in sweep.fits] == pytest.approx([1, 2], abs=0.05)
