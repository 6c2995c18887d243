"""The simulator on its own: it moves and counts messages, and catches what breaks the model."""

import gc
from collections import Counter, deque

import numpy as np
import pytest
from helpers import AlphaWithoutAcks, counted_network, run_with

import distflow
from distflow.engines.tasks import run_as_tasks
from distflow.graph.families import generate
from distflow.graph.topology import component_of
from distflow.kernel.delay_models import TICKS_PER_UNIT, parse_delay
from distflow.kernel.delays import delays_for
from distflow.kernel.effects import Rules
from distflow.kernel.factory import NodeFactory
from distflow.kernel.modes import LockStep, Synchronized
from distflow.kernel.observer import Monitor, Observer
from distflow.kernel.simulation import Setup
from distflow.maxflow.protocols.goldberg import Goldberg
from distflow.protocol.base import RoundProtocol
from distflow.protocol.vertex import Vertex
from distflow.synchronizers import SYNCHRONIZERS
from distflow.synchronizers.built_in import Alpha


class Flood(RoundProtocol):
    heard_in = None

    def on_start(self):
        self.halt()
        if self.vertex.is_root:
            self.on_token(None)

    def on_token(self, port):
        if self.heard_in is None:
            self.heard_in = self.round
            self.send_all("token")


class Log(Observer):
    def __init__(self):
        self.sends, self.starts = [], []

    def sent(self, time, sender, receiver, arrival, packet):
        self.sends.append((time, sender, receiver, arrival, packet))

    def stepped(self, time, vertex, round_number, protocol):
        self.starts.append((time, vertex, round_number))


@pytest.mark.parametrize("asynchronous", [False, True])
async def test_a_flood_runs_on_a_bare_topology(asynchronous):
    ring = np.arange(6)
    topology = component_of(0, ring, (ring + 1) % 6)[0]
    names, vertices = list("abcdef"), [Vertex(v, 2, is_root=v == 0) for v in range(6)]
    factory = NodeFactory(Flood, vertices, Rules.of(Flood))
    if asynchronous:
        delays = delays_for(parse_delay("pareto"), 0, topology, names)
        setup = Setup(topology, names, factory, last_round=5)
        simulation = Synchronized(setup, delays, Alpha, Alpha.plan(topology, 2))
    else:
        simulation = LockStep(Setup(topology, names, factory))
    await run_as_tasks(simulation, Monitor())
    tally = simulation.tally
    assert [flood.heard_in for flood in simulation.setup.protocols] == [1, 2, 3, 4, 3, 2]
    assert (tally.by_kind(), tally.rounds, tally.stopped) == ({"token": 12}, 5, None)


@pytest.mark.parametrize("synchronizer", SYNCHRONIZERS)
def test_the_tally_agrees_with_a_log_of_every_send(synchronizer):
    log = Log()
    result = run_with(generate("grid", 18), observer=log, synchronizer=synchronizer)
    identities = {(u, v, p[0], p[1], p[3], p[4]) for _, u, v, _, p in log.sends}
    assert len(identities) == len(log.sends) == result.messages["total"]
    assert all(0 < arrival - time <= TICKS_PER_UNIT for time, _, _, arrival, _ in log.sends)
    loads = Counter(frozenset((u, v)) for _, u, v, _, _ in log.sends)
    assert max(loads.values()) == result.busiest_link.messages
    assert max(log.starts)[0] == result.time * TICKS_PER_UNIT

    current, drift, starts = {}, 0, sorted(log.starts)
    for (time, vertex, round_number), following in zip(starts, [*starts[1:], (None,)], strict=True):
        current[vertex] = round_number
        if following[0] != time:
            drift = max(drift, max(current.values()) - min(current.values()))
    assert result.synchronization.drift == drift > 0


def test_links_reorder_messages():
    log = Log()
    run_with(counted_network("late-push"), observer=log)
    arrivals = [arrival for _, u, v, arrival, _ in sorted(log.sends) if (u, v) == (0, 2)]
    assert arrivals != sorted(arrivals)


def test_holding_back_idle_deliveries_changes_nothing(monkeypatch):
    network = generate("grid", 18)
    held = run_with(network).to_json()
    monkeypatch.setattr(Alpha, "awaited", lambda self: 0)
    assert run_with(network).to_json() == held


def test_a_synchronizer_that_ignores_acks_is_caught(monkeypatch):
    monkeypatch.setitem(SYNCHRONIZERS, "alpha", AlphaWithoutAcks)
    with pytest.raises(distflow.SimulationError, match=r"vertex '\d+', round \d+: .* consumed"):
        run_with(counted_network("late-push"))


def test_a_synchronizer_that_never_speaks_is_a_deadlock(monkeypatch):
    monkeypatch.setattr(Alpha, "on_safe", lambda self: False)
    with pytest.raises(distflow.SimulationError, match="round 1: deadlock"):
        run_with(counted_network("late-push"))


@pytest.mark.parametrize(
    ("empty", "grow"),
    [
        (list, lambda hoard: [*hoard, 1, 2, 3]),
        (dict, lambda hoard: hoard | {len(hoard): (1, 2)}),
        (deque, lambda hoard: hoard + deque([1, 2, 3])),
        (frozenset, lambda hoard: hoard | {(len(hoard), 1, 2)}),
        (lambda: 1, lambda hoard: hoard << 256),
        (str, lambda hoard: hoard + "x" * 32),
        (lambda: np.zeros(0), lambda hoard: np.zeros(len(hoard) + 4)),
        (lambda: None, lambda hoard, a=1, b=2: lambda: (hoard, a, b)),
    ],
)
def test_a_vertex_that_hoards_state_is_caught(empty, grow):
    class Hoarder(Goldberg):
        def on_start(self):
            self.hoard = empty()

        def on_round(self):
            self.hoard = grow(self.hoard)
            super().on_round()

    result = run_with(counted_network("shuttle-9"), Hoarder, mode="sync")
    assert [check.name for check in result.checks if not check.holds] == ["words of a vertex"]


@pytest.mark.slow
def test_live_objects_do_not_grow_with_the_length_of_a_run():
    class Census(Monitor):
        def __init__(self):
            self.sizes = {}

        def keep_going(self, rounds, messages):
            if rounds in (100, 500) and rounds not in self.sizes:
                gc.collect()
                self.sizes[rounds] = len(gc.get_objects())
            return True

    census = Census()
    run_with(generate("shuttle", 25), monitor=census, max_rounds=501)
    assert census.sizes[500] - census.sizes[100] < 1000


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_limit_on_rounds_is_exact(mode):
    network = counted_network("late-push")
    whole = run_with(network, mode=mode)
    assert run_with(network, mode=mode, max_rounds=whole.rounds).to_json() == whole.to_json()
    cut = run_with(network, mode=mode, max_rounds=whole.rounds - 1)
    assert (cut.stopped, cut.rounds) == ("max-rounds", whole.rounds - 1)
    assert (cut.ok, cut.value, cut.flow, cut.checks) == (False, None, None, ())
