"""The direct engine: the same nodes as the trio engine's, stepped in a plain loop."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import count
from math import inf
from operator import itemgetter
from typing import Any

import numpy as np

from distflow.engines.timing import Sent, Synchrony, Timing, with_overhead
from distflow.graph.topology import Topology
from distflow.kernel.nodes import RoundNode, measured_after, promise_broken
from distflow.kernel.observer import Monitor
from distflow.kernel.packets import PAYLOAD, Inbox, numbered, tick
from distflow.kernel.simulation import Setup, Simulation, System
from distflow.kernel.tally import Tally
from distflow.protocol.base import RoundProtocol, next_busy_round
from distflow.protocol.idle_rounds import (
    all_use_stepped_rounds,
    catch_up,
    is_resting,
    next_control_round,
)

_FEW_EVENTS = 8
_COLUMNS = 5
_MOST_NUMBERS = _COLUMNS * 20_000
#: Timing this much as Python takes about as long as importing Numba.
_MOST_WORK = 1_000_000


class SendLog:
    """Who sent what in the last few rounds of a run in lock-step, kept until it has been timed."""

    #: That of all runs so far, since many short ones repay importing Numba as a long one does.
    _work = 0

    def __init__(self, topology: Topology, synchrony: Synchrony | None) -> None:
        self._synchrony = synchrony
        self._timing: Timing | None = None
        #: For each send: its round, range of slots, kind's number and ordinal.
        self.numbers: list[int] = []
        self.kinds: defaultdict[str, int] = defaultdict(count().__next__)
        self._timed_rounds = 0
        self._most_rounds = _MOST_WORK // synchrony.work_a_round if synchrony else _MOST_WORK
        #: Each slot's load less that of the slot before.
        self._load_steps = np.zeros(2 * topology.links + 1, np.int64)

    def close_round(self, round_number: int) -> None:
        """This round was not the last, so it is synchronized."""
        is_long = round_number - self._timed_rounds >= self._most_rounds
        if is_long or len(self.numbers) > _MOST_NUMBERS:
            self._flush(round_number, more_to_come=True)

    def first_to_start(self, vertices: Collection[int], round_number: int) -> int:
        """Which of some vertices is the first to start the current round. The log ends here."""
        self._flush(round_number - 1)
        timing = self._timing
        return min(vertices, key=lambda vertex: (timing and timing.starts[vertex], vertex))

    def complete(self, tally: Tally) -> None:
        assert tally.rounds is not None
        self._flush(tally.rounds - 1)
        tally.loads = np.cumsum(self._load_steps[:-1])
        if self._timing is not None:
            self._timing.complete(tally)
            tally.drift = self._timing.drift

    def _flush(self, last_round: int, more_to_come: bool = False) -> None:
        table = np.array(self.numbers, np.int64).reshape(-1, _COLUMNS)
        _, low, high, _, _ = table.T
        self.numbers.clear()
        np.add.at(self._load_steps, low, 1)
        np.subtract.at(self._load_steps, high, 1)
        if self._synchrony is not None:
            SendLog._work += last_round * self._synchrony.work_a_round
            may_compile = more_to_come or SendLog._work > 2 * _MOST_WORK
            self._timing = self._timing or Timing(self._synchrony, may_compile)
            sent = Sent.of_log(table, list(self.kinds))
            self._timing.synchronize(last_round - self._timed_rounds, sent)
        self._timed_rounds = last_round


def run_on_queue(simulation: Simulation, monitor: Monitor) -> None:
    for window in simulation.windows(monitor):
        if len(window) > _FEW_EVENTS:
            # By time alone is much the quicker, and leaves the full sort only the ties.
            window.sort(key=itemgetter(0))
        window.sort()
        simulation.take(window)


class UnevenHaltError(Exception):
    """Vertices promised to halt together and did not. Only the event queue can tell the outcome."""


class RoundLoop(System):
    """A round protocol in lock-step, with no event queue.

    Its messages do not depend on any schedule, so their log gives its times under a synchronizer.
    A vertex is stepped only in a round in which it has a message or an alarm.
    """

    nodes: Sequence[RoundNode]

    def __init__(self, setup: Setup, synchrony: Synchrony | None = None) -> None:
        super().__init__(setup)
        self.nodes = [RoundNode(protocol, setup.rules) for protocol in setup.protocols]
        self._protocols = [node.protocol for node in self.nodes]
        topology, first = setup.topology, self._protocols[0]
        self._offsets: list[int] = topology.offsets.tolist()
        self._receivers: list[int] = topology.neighbours.tolist()
        self._far_ports: list[int] = topology.far_ports.tolist()
        self._synchrony, self._log = synchrony, SendLog(topology, synchrony)
        self._inboxes: defaultdict[int, Inbox] = defaultdict(list)
        self._must_halt_together = synchrony is not None and first.halts_together
        #: Not known before round 1, since `on_start` may replace `on_round`.
        self._has_steps = False
        self._only_reacts = type(first).on_round is RoundProtocol.on_round or setup.rules.has_run
        #: By round, those that have something to do in it even without a message.
        self._alarms = defaultdict[float, set[int]](set, {1: {*range(len(self.nodes))}})
        #: The errors of this round, by vertex.
        self._failures: dict[int, BaseException] = {}
        self._precheck = setup.watch and setup.watch.precheck()
        #: It sees every vertex in every round.
        self._observer = None if self._precheck else setup.watch
        #: The round that is running, or that ran last.
        self.round = 0

    def run(self, monitor: Monitor) -> None:
        """Run to the end, unless the monitor stops it after a round."""
        tally, everyone = self.tally, range(len(self.nodes))
        unmeasured, measure_at = set[int](), 1
        while True:
            self.round += 1
            due = self._alarms.pop(self.round, set())
            due.update(everyone if self._observer else self._inboxes)
            if len(unmeasured) < len(everyone):
                unmeasured.update(due)
            if self.round == measure_at:
                # Those that rest are stepped once more, since that measures their words.
                due, unmeasured = unmeasured, due
                measure_at = measured_after(self.round)
            before = tally.by_role[PAYLOAD]
            self._run_round(due)
            self.check_in_flight_limit(tally.by_role[PAYLOAD] - before)
            if self.is_over(self.round, in_flight=bool(self._inboxes)):
                break
            messages = with_overhead(tally.by_role[PAYLOAD], self.round, self._synchrony)
            if not monitor.keep_going(self.round, messages):
                tally.stopped = "interrupted"
                break
            self._log.close_round(self.round)
        for node in self.nodes:
            if self._has_steps and node.round < self.round:
                catch_up(node.protocol, self.round)
            node.round = node.protocol.round = self.round
        self.read_nodes(unmeasured)
        self._log.complete(tally)

    def _run_round(self, due: set[int]) -> None:
        nodes, now, failures = self.nodes, self.round, self._failures
        for vertex, inbox in self._inboxes.items():
            nodes[vertex].inbox = inbox
        self._inboxes = defaultdict(list)
        has_halted = self._step(sorted(due) if len(due) < len(nodes) else range(len(nodes)))
        if self._observer is not None:
            self._observer.window_closed()
        if failures:
            vertex = self._log.first_to_start(failures, now)
            raise self.error_at(vertex, failures[vertex]) from failures[vertex]
        if self._precheck and self.setup.watch:
            self.setup.watch.check_unless(self._precheck, now, self._protocols)
        if has_halted and self._must_halt_together and not all(p.halted for p in self._protocols):
            raise UnevenHaltError
        if now == 1:
            self._has_steps = all_use_stepped_rounds(self._protocols)

    def _step(self, due: Iterable[int]) -> bool:
        """Run the round of some vertices and set their alarms. Say whether any is halted."""
        nodes, now, observer, alarms = self.nodes, self.round, self._observer, self._alarms
        has_steps, only_reacts = self._has_steps, self._only_reacts
        event, awake, has_halted, before = tick(now), alarms[now + 1], False, now - 1
        for vertex in due:
            node = nodes[vertex]
            protocol: Any = node.protocol
            try:
                if has_steps and node.round < before:
                    catch_up(protocol, before)
                node.step(event)
                effects = node.effects
                if effects.records:
                    self.tally.record(effects.records)
                if effects.sends:
                    self._deliver(vertex, node)
                if observer is not None:
                    self.report_step(observer, now, vertex)
                if protocol.halted:
                    has_halted = True
                    busy = now + 1 if effects.to_self else inf
                elif has_steps and not effects.to_self and is_resting(protocol):
                    busy = next_control_round(protocol)
                elif only_reacts:
                    busy = next_busy_round(protocol)
                else:
                    awake.add(vertex)
                    continue
                if busy < inf:
                    alarms[busy].add(vertex)
            except BaseException as error:
                self._keep_failure(vertex, error)
        return has_halted

    def _keep_failure(self, vertex: int, error: BaseException) -> None:
        if isinstance(error, KeyboardInterrupt):
            self.place_interrupt(error, self.error_at(vertex, error))
            raise error
        self._failures[vertex] = error

    def _deliver(self, sender: int, node: RoundNode) -> None:
        first, tally, protocol = self._offsets[sender], self.tally, node.protocol
        inboxes, receivers, far_ports = self._inboxes, self._receivers, self._far_ports
        log, now, sends = self._log, self.round, node.effects.sends
        for ports, packet, bits in numbered(sends, now):
            if protocol.halted and self._must_halt_together:
                raise promise_broken()
            _, _, _, kind, ordinal, _ = packet
            low, slots = first + ports[0], len(ports)
            tally.sent[protocol.stage, kind, bits] += slots
            tally.by_role[PAYLOAD] += slots
            log.numbers += now, low, low + slots, log.kinds[kind], ordinal
            for port in ports:
                slot = first + port
                inboxes[receivers[slot]].append((far_ports[slot], packet))
        sends.clear()
