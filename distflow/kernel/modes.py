"""The three ways in which nodes are stepped: in lock-step, under a synchronizer, and by events."""

from collections.abc import Iterable, Sequence

from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.delays import Delays, lock_step
from distflow.kernel.fault_models import NEVER
from distflow.kernel.links import Sending
from distflow.kernel.nodes import EventNode, RoundNode, SynchronizedNode
from distflow.kernel.packets import NO_PORT, Event, tick, ticks
from distflow.kernel.simulation import Setup, Simulation
from distflow.kernel.tally import RoundClock
from distflow.protocol.base import has_own_round
from distflow.synchronizers.base import Plan, Synchronizer
from distflow.usercode.blame import Site, site_in


class LockStep(Simulation):
    """Sync mode. Each window is a round: the messages of the round before, and a tick for all."""

    nodes: Sequence[RoundNode]

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, lock_step(setup.topology))
        self.nodes = [RoundNode(protocol, setup.rules) for protocol in setup.protocols]

    def _step_through(self, events: Iterable[Event]) -> None:
        for self._event in events:
            time, vertex, port, _ = self._event
            node = self.nodes[vertex]
            node.step(self._event)
            if port == NO_PORT:
                self._carry_out_round(time, vertex, node)

    def _next_window(self) -> list[Event] | None:
        finished, in_flight = (self.tally.rounds or 0) + 1, bool(self._links.in_flight)
        if self.is_over(finished, in_flight) or (not in_flight and self._is_blocked()):
            return None
        next_round = ticks(finished + 1, finished * TICKS_PER_UNIT, len(self.nodes))
        return (self._links.pop_window() or []) + next_round

    def _is_blocked(self) -> bool:
        """Whether a fault has left only vertices that do nothing without a message."""
        awake = (has_own_round(self.nodes[vertex].protocol) for vertex in self.not_halted())
        return self.tally.has_met_a_fault and not any(awake)

    def _finish(self) -> None:
        self._end_with(list(self.not_halted()))


class Synchronized(Simulation):
    """Async mode under a synchronizer. It ends when the event queue is empty."""

    nodes: Sequence[SynchronizedNode]

    def __init__(
        self, setup: Setup, delays: Delays, synchronizer: type[Synchronizer], plan: Plan
    ) -> None:
        super().__init__(setup, delays)
        self._clock, self._synchronizer = RoundClock(setup.topology.n), synchronizer
        # A second copy of an old signal could have an effect that no node foresees.
        self._may_hold_back = setup.faults is None or setup.faults.resend
        self.nodes = [
            SynchronizedNode(protocol, setup.rules, synchronizer, role, setup.last_round)
            for protocol, role in zip(setup.protocols, plan.roles(), strict=True)
        ]

    def _step_through(self, events: Iterable[Event]) -> None:
        nodes = self.nodes
        for event in events:
            time, vertex, _, _ = self._event = event
            node = nodes[vertex]
            round_is_due = node.step(event)
            effects = node.effects
            if effects.timers is not None:
                self._carry_out_timers(effects.timers)
            while round_is_due or effects.overhead:
                for ports, reply in effects.overhead:
                    self._links.send(time, vertex, ports, reply)
                effects.overhead.clear()
                if round_is_due:
                    self._clock.started(node.round + 1, time)
                    round_is_due = node.step(tick(node.round + 1, time, vertex))
                    self._carry_out_round(time, vertex, node)
                    if effects.timers is not None:
                        self._carry_out_timers(effects.timers)

    def awaited(self, vertex: int) -> tuple[int, int, int]:
        return self.nodes[vertex].awaited() if self._may_hold_back else super().awaited(vertex)

    def _next_window(self) -> list[Event] | None:
        self._clock.settle([self.nodes[vertex].round for vertex in self.tally.crashed])
        self.tally.rounds = self._clock.rounds
        return self._links.pop_window()

    def _finish(self) -> None:
        tally, clock = self.tally, self._clock
        tally.ticks = clock.last_start
        tally.longest_round, tally.drift = clock.longest_round, clock.drift
        alive = {at: node for at, node in enumerate(self.nodes) if not node.has_crashed}
        hint = "; a synchronizer's handler must return True when the next round may start"
        if self._synchronizer.passes:
            hint = ""
        waiting = [at for at, node in alive.items() if not node.finished]
        self._end_with(waiting, hint, self._synchronizer.acknowledges)
        unread = any(node.has_unread for node in alive.values())
        if not tally.stopped and (unread or not self.all_halted()):
            protocols = [node.protocol for node in alive.values()]
            if unread or not tally.has_met_a_fault or any(map(has_own_round, protocols)):
                tally.stopped = "max-rounds"
            self._end_with(list(self.not_halted()))

    def _site(self, vertex: int, error: BaseException | None) -> Site | None:
        return site_in(self._synchronizer, error) or super()._site(vertex, error)


class EventDriven(Simulation):
    """No rounds and no synchronizer."""

    nodes: Sequence[EventNode]
    _harmless_delay = TICKS_PER_UNIT // 100

    def __init__(self, setup: Setup, delays: Delays, fifo: bool) -> None:
        super().__init__(setup, delays, fifo)
        self.nodes = [EventNode(protocol, setup.rules) for protocol in setup.protocols]
        if setup.last_round is not None:
            self._too_late = min(setup.last_round * TICKS_PER_UNIT + 1, NEVER)

    def _step_through(self, events: Iterable[Event]) -> None:
        nodes, observer = self.nodes, self._observer
        # Nothing sent now arrives among these events, so it can all enter the links afterwards.
        steps: list[Sending] = []
        for event in events:
            time, vertex, _, _ = self._event = event
            node = nodes[vertex]
            node.step(event)
            effects = node.effects
            if effects.timers is not None:
                self._carry_out_timers(effects.timers)
            if effects.records:
                self.tally.record(effects.records)
            if observer is not None:
                observer.handled(event, effects.sends)
            if effects.sends:
                steps.append((time, vertex, node.protocol.stage, effects.sends))
                node.last_sent, effects.sends = time, []
            if observer is not None:
                observer.stepped(time, vertex, 0, node.protocol)
                self._links.send_without_rounds(steps)
                steps.clear()
        if steps:
            self._links.send_without_rounds(steps)

    def _next_window(self) -> list[Event] | None:
        window = self._links.pop_window()
        if window is None:
            return None
        some_time, _, _, _ = window[0]
        if some_time + self._links.width <= self._too_late:
            return window
        in_time = [event for event in window if event < (self._too_late,)]
        if len(in_time) < len(window):
            self.tally.stopped = "max-rounds"
        return in_time or None

    def _finish(self) -> None:
        self.tally.ticks = max(node.effects.now for node in self.nodes)
        self._end_with(list(self.not_halted()))

    def _when(self, vertex: int) -> str:
        return f"time {self.nodes[vertex].effects.now / TICKS_PER_UNIT}"
