"""The three ways in which nodes are stepped: in lock-step, under a synchronizer, and by events."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from distflow.kernel.delay_models import NEVER, TICKS_PER_UNIT
from distflow.kernel.delays import Delays, lock_step
from distflow.kernel.links import Sending
from distflow.kernel.nodes import EventNode, RoundNode, SynchronizedNode
from distflow.kernel.packets import NO_PORT, Event, tick, ticks
from distflow.kernel.simulation import Setup, Simulation
from distflow.kernel.tally import RoundClock
from distflow.protocol.base import has_own_round
from distflow.synchronizers.base import Plan, Synchronizer
from distflow.usercode.blame import Site, site_in_traceback


class LockStep(Simulation):
    """Sync mode. Each window is a round: the messages of the round before, and a tick for all."""

    nodes: list[RoundNode]

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, lock_step(setup.topology))
        self.nodes = [RoundNode(protocol, setup.rules) for protocol in setup.protocols]

    def _step_through(self, events: Iterable[Event]) -> None:
        """Give each event to its node, and carry out the effects of each round that is run."""
        for self._event in events:
            time, vertex, port, _ = self._event
            node = self.nodes[vertex]
            node.step(self._event)
            if port == NO_PORT:
                self._carry_out_round(time, vertex, node)

    def _next_window(self) -> list[Event] | None:
        """Return the next round's messages and ticks, or None if the run is over."""
        finished, in_flight = (self.tally.rounds or 0) + 1, bool(self._links.in_flight)
        in_flight |= self._links.awaits_a_restart
        if self.is_over(finished, in_flight) or (not in_flight and self._is_blocked()):
            return None
        next_round = ticks(finished + 1, finished * TICKS_PER_UNIT, len(self.nodes))
        return (self._links.pop_window() or []) + next_round

    def _is_blocked(self) -> bool:
        """Whether a fault has left only vertices that do nothing without a message."""
        awake = (has_own_round(self.nodes[vertex].protocol) for vertex in self.not_halted())
        return self.tally.has_met_a_fault and not any(awake)

    def _finish(self) -> None:
        """End the run, as blocked if a fault has left some vertices waiting."""
        self._end_with(list(self.not_halted()))


class Synchronized(Simulation):
    """Async mode under a synchronizer. It ends when the event queue is empty."""

    nodes: list[SynchronizedNode]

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
        """Give each event to its node, send its acks and signals, and run any rounds now due."""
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
        """Return a role, a round, and how many such messages must come before a node can act."""
        return self.nodes[vertex].awaited() if self._may_hold_back else super().awaited(vertex)

    def _next_window(self) -> list[Event] | None:
        """Update the count of rounds, and return the next events, or None if none is left."""
        self._clock.settle([self.nodes[vertex].round for vertex in self.tally.crashed])
        self.tally.rounds = self._clock.rounds
        return self._links.pop_window()

    def _finish(self) -> None:
        """Put the times into the tally, and decide if the run is complete, cut off or stuck."""
        tally, clock = self.tally, self._clock
        tally.ticks = clock.last_start
        tally.longest_round, tally.drift = clock.longest_round, clock.drift
        alive = {at: node for at, node in enumerate(self.nodes) if not node.has_crashed}
        hint = "; a synchronizer's handler must return True when the next round may start"
        if self._synchronizer.passes:
            hint = ""
        waiting = [at for at, node in alive.items() if not node.finished]
        self.ends_at_goal()
        self._end_with(waiting, hint, self._synchronizer.acknowledges)
        unread = any(node.has_unread for node in alive.values())
        if not (tally.stopped or tally.ended_by) and (unread or not self.all_halted()):
            protocols = [node.protocol for node in alive.values()]
            if unread or not tally.has_met_a_fault or any(map(has_own_round, protocols)):
                self.reach_limit()
            self._end_with(list(self.not_halted()))

    def _site(self, vertex: int, error: BaseException | None) -> Site | None:
        """Return the line to blame for an error, preferring one in the user's synchronizer."""
        return site_in_traceback(self._synchronizer, error) or super()._site(vertex, error)


class EventDriven(Simulation):
    """Async mode for a protocol without rounds, whose vertices handle each event as it comes."""

    nodes: list[EventNode]
    _harmless_delay = TICKS_PER_UNIT // 100

    def __init__(self, setup: Setup, delays: Delays, fifo: bool) -> None:
        super().__init__(setup, delays, fifo)
        self.nodes = [*map(setup.factory.node_for, setup.protocols)]  # type: ignore[list-item]
        if setup.watch and setup.watch.goal:
            # Then no timer falls within the window in which it is set.
            self._links.width = 1
        if setup.factory.clients:
            self._schedule_requests(0, setup.factory.clients.first_requests())
        if setup.last_round is not None:
            self._too_late = min(setup.last_round * TICKS_PER_UNIT + 1, NEVER)

    def _step_through(self, events: Iterable[Event]) -> None:
        """Give each event to its node, and carry out the timers, records and sends of its step."""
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
            if effects.ended_requests:
                self._let_clients_go_on(time, node)
            if observer is not None:
                observer.handled(event, effects.sends)
            if effects.sends:
                steps.append((time, vertex, node.protocol.stage, effects.sends))
                node.last_sent, effects.sends = time, []
            if observer is not None:
                self.report_step(observer, time, vertex)
                self._links.send_without_rounds(steps)
                steps.clear()
        if steps:
            self._links.send_without_rounds(steps)

    def _in_parts(self, events: list[Event]) -> Iterator[list[Event]]:
        """Give the events one by one if there is a goal, since the run ends as soon as it holds."""
        watch = self.setup.watch
        is_start = not any(time for time, _, _, _ in events[:1])
        if watch is None or watch.goal is None or is_start:
            yield events
            return
        busy, crashes = {vertex for _, vertex, _, _ in events}, self._links.new_crashes
        for time, vertex in [each for each in crashes if each[1] not in busy]:
            crashes.remove((time, vertex))
            self._crash(time, vertex)
        for (time, vertex), own in groupby(sorted(events), key=lambda event: event[:2]):
            watch.window_closed()
            if watch.has_reached_goal:
                self._take_back_faults(time, vertex)
                continue
            crashes_now = (time, vertex) in crashes
            for event in own:
                # A vertex that crashes within these steps is seen only afterwards.
                if not crashes_now:
                    watch.window_closed()
                if not (self._failures or watch.has_reached_goal) and self._is_still_due(event):
                    yield [event]
            if crashes_now and not self._failures:
                crashes.remove((time, vertex))
                self._crash(time, vertex)

    def _take_back_faults(self, time: int, vertex: int) -> None:
        """Undo the count of a restart, or of a crash within a step, that the goal has prevented."""
        if (faults := self.tally.faults) is None:
            return
        if (time, vertex) in self._links.new_crashes:
            self._links.new_crashes.remove((time, vertex))
            del faults.crashed[vertex]
        if not self.nodes[vertex].has_started:
            faults.crashed[vertex] = time
            faults.restarts -= 1

    def _next_window(self) -> list[Event] | None:
        """Return the next events within the limit on time, or None if the run is over."""
        window = None if self.ends_at_goal() else self._links.pop_window()
        if window is None:
            return None
        some_time, _, _, _ = window[0]
        if some_time + self._links.width <= self._too_late:
            return window
        in_time = [event for event in window if event < (self._too_late,)]
        if len(in_time) < len(window):
            self.reach_limit()
        return in_time or None

    def _finish(self) -> None:
        """Put the last event's time into the tally, and deal with vertices that still wait."""
        self.tally.ticks = max(node.effects.now for node in self.nodes)
        self._end_with(list(self.not_halted()))

    def _when(self, vertex: int) -> str:
        """Give the time of a vertex's last event in words, for an error's message."""
        return f"time {self.nodes[vertex].effects.now / TICKS_PER_UNIT}"
