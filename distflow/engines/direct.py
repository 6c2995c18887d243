"""The direct engine: the same nodes as the trio engine's, stepped in a plain loop."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from math import inf
from operator import itemgetter

import numpy as np

from distflow.engines.timing import Sent, Synchrony, Timing
from distflow.graph.topology import Topology
from distflow.kernel.nodes import RoundNode, measured_after, promise_broken
from distflow.kernel.observer import Monitor
from distflow.kernel.packets import PAYLOAD, Inbox, numbered, tick
from distflow.kernel.simulation import Setup, Simulation, System
from distflow.kernel.tally import Tally
from distflow.protocol.base import RoundProtocol, next_busy_round

_COLUMNS = 5
_MOST_NUMBERS = _COLUMNS * 20_000
#: Timing this much as Python takes about as long as importing Numba.
_MOST_WORK = 1_000_000


class SendLog:
    """Who sent what in the last few rounds of a run in lock-step, kept until it has been timed."""

    def __init__(self, topology: Topology, synchrony: Synchrony | None) -> None:
        self._synchrony = synchrony
        self._timing: Timing | None = None
        self._numbers: list[int] = []
        self._kinds: dict[str, int] = {}
        self._timed_rounds = 0
        self._most_rounds = _MOST_WORK // synchrony.work_a_round if synchrony else _MOST_WORK
        #: Each slot's load less that of the slot before.
        self._load_steps = np.zeros(2 * topology.links + 1, np.int64)

    def add(self, round_number: int, slot: int, slots: int, kind: str, ordinal: int) -> None:
        number = self._kinds.setdefault(kind, len(self._kinds))
        self._numbers += round_number, slot, slot + slots, number, ordinal

    def close_round(self, round_number: int) -> None:
        """This round was not the last, so it is synchronized."""
        is_long = round_number - self._timed_rounds >= self._most_rounds
        if is_long or len(self._numbers) > _MOST_NUMBERS:
            self._flush(round_number, more_to_come=True)

    def with_overhead(self, tally: Tally, rounds: int) -> int:
        """The messages so far, for a display of progress."""
        payload, synchrony = tally.by_role[PAYLOAD], self._synchrony
        return 2 * payload + synchrony.plan.signals_per_round * rounds if synchrony else payload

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
        table = np.array(self._numbers, np.int64).reshape(-1, _COLUMNS)
        rounds, low, high, kind_numbers, ordinals = table.T.copy()
        self._numbers.clear()
        np.add.at(self._load_steps, low, 1)
        np.subtract.at(self._load_steps, high, 1)
        if self._synchrony is not None:
            self._timing = self._timing or Timing(self._synchrony, may_compile=more_to_come)
            entries = np.arange(len(low))
            sent = Sent(
                low=low,
                high=high,
                begins=entries,
                ends=entries + 1,
                rounds=rounds,
                kind_numbers=kind_numbers,
                ordinals=ordinals,
                kinds=list(self._kinds),
            )
            self._timing.synchronize(last_round - self._timed_rounds, sent)
        self._timed_rounds = last_round


def run_on_queue(simulation: Simulation, monitor: Monitor) -> None:
    for window in simulation.windows(monitor):
        # By time alone is much the quicker, and leaves the full sort only the ties.
        window.sort(key=itemgetter(0))
        window.sort()
        simulation.take(window)


class UnevenHaltError(Exception):
    """Vertices promised to halt together and did not. Only the event queue can tell the outcome."""


class RoundLoop(System):
    """A round protocol in lock-step, with no event queue.

    Its messages do not depend on any schedule, so their log gives its times under a synchronizer.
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
        self._log = SendLog(topology, synchrony)
        self._inboxes: defaultdict[int, Inbox] = defaultdict(list)
        self._must_halt_together = synchrony is not None and first.halts_together
        self._only_reacts = type(first).on_round is RoundProtocol.on_round or setup.rules.has_run
        #: The round that is running, or that ran last.
        self.round = 0

    def rounds(self, monitor: Monitor) -> Iterator[None]:
        """Run to the end, with a pause after each round."""
        tally, everyone = self.tally, range(len(self.nodes))
        awake: Sequence[int] = everyone
        unmeasured, measure_at = set[int](), 1
        while True:
            self.round += 1
            due = awake
            if self.round == measure_at:
                # Those that rest are stepped once more, since that measures their words.
                active = {*awake, *self._inboxes}
                due, unmeasured = sorted(unmeasured | active), active
                measure_at = measured_after(self.round)
            else:
                if len(awake) < len(everyone):
                    due = sorted({*awake, *self._inboxes})
                if len(unmeasured) < len(everyone):
                    unmeasured.update(due)
            before = tally.by_role[PAYLOAD]
            self._run_round(due)
            self.check_in_flight_limit(tally.by_role[PAYLOAD] - before)
            if self.is_over(self.round, in_flight=bool(self._inboxes)):
                break
            if not monitor.keep_going(self.round, self._log.with_overhead(tally, self.round)):
                tally.stopped = "interrupted"
                break
            awake = self._awake_among(due) if self.setup.observer is None else everyone
            self._log.close_round(self.round)
            yield
        for node in self.nodes:
            node.round = node.protocol.round = self.round
        self.measure_words(unmeasured)
        self._log.complete(tally)

    def _run_round(self, due: Iterable[int]) -> None:
        nodes, round_number, observer = self.nodes, self.round, self.setup.observer
        for vertex, inbox in self._inboxes.items():
            nodes[vertex].inbox = inbox
        self._inboxes, event = defaultdict(list), tick(round_number)
        failures: dict[int, BaseException] = {}
        for vertex in due:
            node = nodes[vertex]
            try:
                node.step(event)
                effects = node.effects
                if effects.records:
                    self.tally.record(effects.records)
                if effects.sends:
                    self._deliver(vertex, node)
                if observer is not None:
                    observer.stepped(round_number, vertex, round_number, node.protocol)
            except KeyboardInterrupt as interrupt:
                self.place_interrupt(interrupt, self.error_at(vertex, interrupt))
                raise
            except BaseException as error:
                failures[vertex] = error
        if observer is not None:
            observer.window_closed()
        if failures:
            vertex = self._log.first_to_start(failures, round_number)
            raise self.error_at(vertex, failures[vertex]) from failures[vertex]
        if self._must_halt_together:
            halted = [protocol.halted for protocol in self._protocols]
            if any(halted) and not all(halted):
                raise UnevenHaltError

    def _deliver(self, sender: int, node: RoundNode) -> None:
        first, tally, stage = self._offsets[sender], self.tally, node.protocol.stage
        inboxes, receivers, far_ports = self._inboxes, self._receivers, self._far_ports
        for ports, packet, bits in numbered(node.effects.sends, self.round):
            if self._must_halt_together and node.protocol.halted:
                raise promise_broken()
            _, round_number, _, kind, ordinal, _ = packet
            tally.sent[stage, kind, bits] += len(ports)
            tally.by_role[PAYLOAD] += len(ports)
            self._log.add(round_number, first + ports[0], len(ports), kind, ordinal)
            for port in ports:
                inboxes[receivers[first + port]].append((far_ports[first + port], packet))
        node.effects.sends.clear()

    def _awake_among(self, stepped: Iterable[int]) -> Sequence[int]:
        """Those that have something to do in a round without messages."""
        protocols = self._protocols
        if self._only_reacts:
            return [vertex for vertex in stepped if next_busy_round(protocols[vertex]) < inf]
        return [v for v in stepped if not protocols[v].halted or self.nodes[v].effects.to_self]
