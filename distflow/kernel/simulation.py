"""The nodes of one run, how an error among them is named, and their way through the event queue.

An engine takes a simulation's `windows` and gives their events to its `take`.
"""

import heapq
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from operator import itemgetter
from typing import Any

import attrs

from distflow.graph.topology import Topology
from distflow.kernel.delay_models import NEVER, TICKS_PER_UNIT, format_time
from distflow.kernel.delays import Delays
from distflow.kernel.effects import TO_SELF, Rules, Timers
from distflow.kernel.factory import NodeFactory
from distflow.kernel.faults import Faults, waits
from distflow.kernel.invariants import InvariantWatch
from distflow.kernel.links import Links
from distflow.kernel.nodes import Node, RoundNode, ServingNode
from distflow.kernel.observer import Monitor, Observer
from distflow.kernel.packets import (
    ACK,
    NO_PORT,
    TIMER,
    Event,
    Packet,
    crash,
    is_to_self,
    tick,
    ticks,
)
from distflow.kernel.schedule import UnfitScheduleError
from distflow.kernel.tally import EndReason, Tally
from distflow.kernel.unreliable_links import UnreliableLinks
from distflow.protocol.base import Protocol, has_own_round, is_done
from distflow.protocol.coroutines import deadlock_details
from distflow.protocol.vertex import chance_of
from distflow.support.amounts import simplest
from distflow.support.errors import SAFETY_LIMIT, SimulationError, quoted, too_many_pending
from distflow.usercode.blame import Site, describe_fault, site_of

_MOST_IN_FLIGHT, _MOST_ON_A_LINK = 200_000, 1000
#: How often timers may set timers while nothing else happens: in all, but at least for each vertex.
_MOST_SPINS, _SPINS_A_VERTEX = 200_000, 1000


@attrs.frozen
class Setup:
    """All that an engine needs for one execution."""

    topology: Topology
    #: For error messages only.
    names: Sequence[str]
    factory: NodeFactory
    #: For a protocol without rounds, a limit on time.
    last_round: int | None = None
    observer: Observer | None = None
    faults: Faults | None = None
    #: Whether to stop timers that seem to set themselves without end, before `last_round` would.
    stops_spinning: bool = True
    #: If a run that reaches `last_round` is complete, why it is.
    horizon: EndReason | None = None
    #: What tests the invariants and the goal. It is the observer, or one of its members.
    watch: InvariantWatch | None = None
    #: Each vertex's protocol object, until it restarts.
    protocols: Sequence[Protocol] = attrs.field(kw_only=True)

    @protocols.default
    def _protocols(self) -> list[Protocol]:
        """Make each vertex's protocol object, which is the default for `protocols`."""
        return [*map(self.factory.protocol_for, self.factory.vertices)]

    @property
    def rules(self) -> Rules:
        """The handlers and the limits that hold for every vertex of the run."""
        return self.factory.rules

    @property
    def most_in_flight(self) -> int:
        """The number of messages in flight above which the run is stopped, undecided."""
        return self.rules.max_pending or _MOST_IN_FLIGHT + _MOST_ON_A_LINK * self.topology.links


def honest_have_halted(nodes: Iterable[Node]) -> bool:
    """Say whether every honest vertex has crashed, or has halted and sent nothing in this round."""
    return all(
        node.is_liar or node.has_crashed or (node.protocol.halted and node.last_sent < node.round)
        for node in nodes
    )


class System:
    """The nodes of one run and its tally, with what every way of stepping them shares."""

    nodes: Sequence[Node]

    def __init__(self, setup: Setup) -> None:
        self.setup, self.tally = setup, Tally(byzantine=setup.factory.byzantine)
        self._most_in_flight = setup.most_in_flight
        #: By vertex, how many of its history's entries the observer has heard of.
        self._reported = Counter[int]()

    def report_step(self, observer: Observer, time: int, vertex: int) -> None:
        """Tell an observer of the step that a vertex has just taken."""
        self._report_within_step(observer, time, vertex)
        observer.stepped(time, vertex, self.nodes[vertex].round, self.nodes[vertex].protocol)

    def _report_within_step(self, observer: Observer, time: int, vertex: int) -> None:
        """Tell an observer of a step's draws, choices, requests and indications."""
        node = self.nodes[vertex]
        if observer is not self.setup.watch:
            notes = chance_of(self.setup.factory.vertices[vertex]).notes
            while notes:
                observer.decided(time, vertex, *notes.pop(0))
        if history := node.effects.history:
            for _, entry in history[self._reported[vertex] :]:
                observer.history_grew(time, vertex, entry)
            self._reported[vertex] = len(history)

    def ends_at_goal(self) -> bool:
        """Say whether the run has reached its goal, and if so note that as its end."""
        if self.setup.watch and self.setup.watch.has_reached_goal:
            self.tally.ended_by = "goal"
        return self.tally.ended_by == "goal"

    def reach_limit(self) -> None:
        """End the run at its last round or time, either complete or cut off."""
        self.tally.ended_by = self.setup.horizon
        self.tally.stopped = None if self.setup.horizon else "max-rounds"

    def all_halted(self) -> bool:
        """Say whether every vertex is done or has crashed."""
        return next(self.not_halted(), None) is None

    def not_halted(self) -> Iterator[int]:
        """Yield the vertices that are not done and have not crashed."""
        nodes = enumerate(self.nodes)
        return (at for at, node in nodes if not (is_done(node.protocol) or node.has_crashed))

    def is_over(self, round_number: int, in_flight: bool) -> bool:
        """Note a round in lock-step as done, and say whether the run ends with it."""
        self.tally.rounds, self.tally.ticks = round_number, round_number * TICKS_PER_UNIT
        if self.ends_at_goal() or (not in_flight and self.all_halted()):
            return True
        if self.tally.byzantine and honest_have_halted(self.nodes):
            self.tally.ended_by = "honest vertices halted"
            return True
        if not in_flight and self.setup.rules.has_run and not self.tally.has_met_a_fault:
            alone = (has_own_round(self.nodes[vertex].protocol) for vertex in self.not_halted())
            if not any(alone):
                raise self.deadlock([*self.not_halted()])
        if round_number == self.setup.last_round:
            self.reach_limit()
        return round_number == self.setup.last_round

    def deadlock(self, waiting: list[int], hint: str | None = None) -> SimulationError:
        """Make the error for vertices that wait while nothing is in flight."""
        cause = f"deadlock: nothing is in flight, but it and {len(waiting) - 1} more still wait"
        if hint is None:
            names = self.setup.names
            hint = deadlock_details({names[at]: self.nodes[at].protocol for at in waiting})
        error = self.error_at(waiting[0], SimulationError(cause + hint, kind="deadlock"))
        error.vertices = tuple(waiting)
        return error

    def read_nodes(self, changed: Iterable[int]) -> None:
        """Put the history and the words into the tally, measuring the `changed` vertices again."""
        entries = [each for node in self.nodes for each in node.effects.history]
        self.tally.history = tuple(entry for _, entry in sorted(entries, key=itemgetter(0)))
        serving = (node for node in self.nodes if isinstance(node, ServingNode))
        self.tally.unanswered = sum(len(node.open_requests) for node in serving)
        for vertex in changed:
            self.nodes[vertex].measure()
        self.tally.words = [node.most_words for node in self.nodes]
        pairs = set(zip(self.tally.words, self.setup.topology.degrees.tolist(), strict=True))
        self.tally.measured["words_per_port"] = simplest(
            max(Fraction(words, degree or 1) for words, degree in pairs)
        )

    def still_active(self) -> str:
        """Describe a vertex that keeps the run from ending."""
        activity = [(not is_done(node.protocol), node.last_sent) for node in self.nodes]
        for crashed in self.tally.crashed:
            activity[crashed] = False, -2
        vertex = activity.index(max(activity))
        halted = is_done(self.nodes[vertex].protocol)
        return self.describe(vertex, "it still sends" if halted else "it has not halted")

    def check_in_flight_limit(self, in_flight: int) -> None:
        """Stop a run whose messages multiply, and would fill the memory before its last round."""
        if in_flight > self._most_in_flight:
            vertex = max(range(len(self.nodes)), key=lambda each: self.nodes[each].last_sent)
            raise self.error_at(vertex, too_many_pending(f"{in_flight:,} messages are in flight"))

    def error_at(self, vertex: int, error: BaseException) -> SimulationError:
        """Turn an error in a step into one that names the vertex, the time and the line."""
        kind = error.kind if isinstance(error, SimulationError) else type(error).__name__
        text, faults = self.describe(vertex, error), self.tally.faults
        if faults is not None and faults.reached_a_node:
            text += (
                f"\n  Faults so far: {faults.lost:,} lost, {faults.duplicated:,} duplicated, "
                f"{len(faults.crashed) + faults.restarts:,} crashed"
            )
        named = SimulationError(text, kind)
        named.vertices, named.round = (vertex,), self.nodes[vertex].round or None
        return named

    @staticmethod
    def place_interrupt(interrupt: KeyboardInterrupt, place: SimulationError) -> None:
        """Note on an interrupt the step that it struck, since a handler may be stuck there."""
        interrupt.add_note(place.description)
        vars(interrupt)["place"] = place

    def describe(self, vertex: int, cause: BaseException | str) -> str:
        """Put a cause into words, with the vertex, the round or time, and the user's line."""
        error = None if isinstance(cause, str) else cause
        kind = getattr(cause, "kind", None)
        has_no_site = kind == "synchronizer" or (kind == "deadlock" and self.setup.rules.has_run)
        site = None if has_no_site else self._site(vertex, error)
        where = f"vertex {quoted(self.setup.names[vertex])}, {self._when(vertex)}"
        return describe_fault(where, cause, site)

    def _site(self, vertex: int, error: BaseException | None) -> Site | None:
        """Return the file and line of the protocol to blame for an error at a vertex."""
        node = self.nodes[vertex]
        return site_of(type(node.protocol), error, node.effects.last_send)

    def _when(self, vertex: int) -> str:
        """Give a vertex's round in words, for an error's message."""
        return f"round {self.nodes[vertex].round}"


class Simulation(System, ABC):
    """A run whose events go through the event queue."""

    nodes: list[Any]
    #: Timers with at least this delay reach the run's limit soon enough, however they repeat.
    _harmless_delay = NEVER

    def __init__(self, setup: Setup, delays: Delays, fifo: bool = False) -> None:
        super().__init__(setup)
        self._links = self._make_links(delays, fifo)
        self._observer = setup.observer
        #: Each pending timer's event, by its vertex and number.
        self._timers: dict[tuple[int, int], Event] = {}
        #: By vertex, what it sent to itself in its last round.
        self._own_messages: dict[int, list[Packet]] = {}
        #: The messages sent before this window.
        self._messages = 0
        #: By vertex: those messages and its round, and how many timers its timers have set since.
        self._spins: dict[int, tuple[tuple[int, int], int]] = {}
        #: No event from this time on is taken.
        self._too_late = NEVER
        self._event = tick()
        #: The events that `take` has yet to step through. Once a timer is set or cancelled among
        #: them, they move to the heap.
        self._ahead: Iterator[Event] = iter(())
        self._heap: list[Event] = []
        #: Each error and its event. All are kept, so that task order cannot pick the one raised.
        self._failures: list[tuple[Event, BaseException]] = []

    def _make_links(self, delays: Delays, fifo: bool) -> Links:
        """Make plain links, or ones that can fail if the run has faults or an adversary."""
        setup = self.setup
        if setup.faults is None and delays.adversary is None:
            return Links(setup.topology, delays, self.tally, setup.observer, fifo)
        faults = setup.faults or Faults()
        return UnreliableLinks(setup.topology, delays, self.tally, setup.observer, fifo, faults)

    def take(self, events: list[Event]) -> None:
        """Give events that are in order to their nodes, as far as the first error."""
        self._ahead = iter(events)
        try:
            self._step_through(self._ahead)
            if self._heap:
                self._step_through(self._off_the_heap())
        except KeyboardInterrupt as interrupt:
            self.place_interrupt(interrupt, self._error_in(self._event, interrupt))
            raise
        except BaseException as error:
            self._heap.clear()
            self._retire_timer()
            self._failures.append((self._event, error))

    def _off_the_heap(self) -> Iterator[Event]:
        """Yield, in order, the events left in a window in which a timer was set or cancelled."""
        while self._heap:
            if self._is_still_due(event := heapq.heappop(self._heap)):
                yield event

    def _is_still_due(self, event: Event) -> bool:
        """Say whether an event is anything but a timer that was cancelled."""
        _, vertex, _, (role, _, number, _, _, _) = event
        return role != TIMER or (vertex, number) in self._timers

    def _in_parts(self, events: list[Event]) -> Iterable[list[Event]]:
        """Split a window's events where the run might end."""
        return (events,)

    @abstractmethod
    def _step_through(self, events: Iterable[Event]) -> None:
        """Step each event's node, with the event in `_event`, and carry out the effects."""

    def awaited(self, vertex: int) -> tuple[int, int, int]:
        """Return a role, a round, and how many such messages must come before a node can act."""
        return ACK, 0, 0

    def windows(self, monitor: Monitor) -> Iterator[list[Event]]:
        """Run to the end, yielding each window's events for an engine to `take` before the next."""
        tally = self.tally
        window: list[Event] | None = ticks(0, 0, len(self.nodes))
        while window is not None:
            events = self._links.admit(window)
            if self._links.new_restarts:
                while self._links.new_restarts:
                    self._restart(*self._links.new_restarts.pop(0))
                events = [*filter(self._is_still_due, events)]
            yield from self._in_parts(events)
            self._links.close_window()
            error = self._first_error() if self._failures else None
            while self._links.new_crashes:
                self._crash(*self._links.new_crashes.pop())
            while self._links.turned_away:
                self._step_crashed(self._links.turned_away.pop())
            if self._observer is not None:
                self._observer.window_closed()
            if error is not None:
                raise error
            self.check_in_flight_limit(self._links.in_flight)
            window = self._next_window()
            self._messages = sum(tally.by_role)
            if window is not None and not monitor.keep_going(tally.rounds or 0, self._messages):
                tally.stopped, window = "interrupted", None
        self._finish()
        self.read_nodes(range(len(self.nodes)))
        tally.loads = self._links.loads()

    def _first_error(self) -> Exception:
        """Return the earliest error of the last window, whichever task met it first."""
        event, error = min(self._failures, key=lambda each: each[0][:2])
        if isinstance(error, UnfitScheduleError):
            return error
        named = self._error_in(event, error)
        named.__cause__ = error
        return named

    def _error_in(self, event: Event, error: BaseException) -> SimulationError:
        """Turn an error into one that names its event's vertex and time, and tell the observer."""
        time, vertex, _, _ = event
        named = self.error_at(vertex, error)
        named.time = time
        if self._observer is not None:
            self._report_within_step(self._observer, time, vertex)
            self._observer.failed(event, self.nodes[vertex].protocol)
        return named

    @abstractmethod
    def _next_window(self) -> list[Event] | None:
        """Take stock after a window, and return the next one unless the run is over."""

    def _finish(self) -> None:
        """Complete the tally."""

    def _end_with(
        self, waiting: list[int], hint: str | None = None, acknowledges: bool = False
    ) -> None:
        """End the run. Mark it as blocked if a fault left these vertices waiting, or else raise."""
        tally = self.tally
        if not waiting or tally.ended_by or tally.stopped == "interrupted":
            return
        if tally.faults is not None and tally.has_met_a_fault:
            tally.faults.waits = waits({*waiting}, tally.faults, self.setup.topology, acknowledges)
            tally.stopped = tally.stopped or "blocked"
        elif not tally.stopped:
            raise self.deadlock(waiting, hint)

    def _crash(self, time: int, vertex: int) -> None:
        """Crash a vertex's node, and tell the observer."""
        self._step_crashed(crash(time, vertex))
        if self._observer is not None:
            self._observer.crashed(time, vertex, self.nodes[vertex].protocol)

    def _step_crashed(self, event: Event) -> None:
        """Give a node its crash, or a request after that. Either lets clients go on."""
        time, vertex, _, _ = event
        self.nodes[vertex].step(event)
        self._let_clients_go_on(time, self.nodes[vertex])

    def _let_clients_go_on(self, now: int, node: Node) -> None:
        """Queue the next request of each client whose last one has just ended at this node."""
        if clients := self.setup.factory.clients:
            self._schedule_requests(now, clients.requests_after(node.effects.ended_requests))
            node.effects.ended_requests = ()

    def _schedule_requests(self, now: int, requests: list[tuple[int, Packet]]) -> None:
        """Queue some requests, each after a delay of its own."""
        links = self._links
        for vertex, packet in requests:
            time = links.due(now, vertex, packet, links.local_delay(vertex, packet))
            links.schedule((time, vertex, NO_PORT, packet))

    def _restart(self, time: int, vertex: int) -> None:
        """Put a new node in the place of a vertex's. The tick that follows starts it."""
        if not self.nodes[vertex].has_crashed:
            # It was to crash within a step, and has had none.
            self._crash(time, vertex)
        for key in [key for key in self._timers if key[0] == vertex]:
            self._links.unschedule(self._timers.pop(key))
        self._own_messages.pop(vertex, None)
        try:
            self.nodes[vertex] = self.setup.factory.restarted(self.nodes[vertex])
        except Exception as error:
            raise self._error_in(tick(0, time, vertex), error) from error
        if self._observer is not None:
            self._observer.restarted(time, vertex, self.nodes[vertex].protocol)

    def _retire_timer(self) -> None:
        """If the current event is a timer, drop it from the pending ones and tell the observer."""
        now, vertex, _, packet = self._event
        role, _, ended, _, _, _ = packet
        if role == TIMER and (vertex, ended) in self._timers:
            del self._timers[vertex, ended]
            if observer := self._observer:
                tell = observer.delivered_to_self if is_to_self(packet) else observer.timer_went_off
                tell(now, vertex, packet)

    def _carry_out_timers(self, timers: Timers) -> None:
        """Queue the timers that a step has set, and take back those that it has cancelled.

        A timer, unlike a message, can fall in the window that is being stepped through.
        """
        self._retire_timer()
        (now, vertex, _, (role, _, _, _, _, _)), links = self._event, self._links
        window_ends = (now // links.width + 1) * links.width
        for number, delay in timers.changes:
            if delay is None:
                if event := self._timers.pop((vertex, number), None):
                    links.unschedule(event)
                    if event < (window_ends,):
                        self._heap += self._ahead
            elif number in timers.pending:
                packet = timers.pending[number]
                if observer := self._observer:
                    tell = observer.sent_to_self if delay == TO_SELF else observer.timer_set
                    tell(now, vertex, packet)
                if delay == TO_SELF:
                    delay = links.delay_to_self(now, vertex, packet)
                if role == TIMER and delay < self._harmless_delay and self.setup.stops_spinning:
                    self._count_spin(vertex, packet, delay)
                time = links.due(now, vertex, packet, delay)
                event = self._timers[vertex, number] = time, vertex, NO_PORT, packet
                if time < min(window_ends, self._too_late, links.crash_time(vertex)):
                    # Events that are in order are a heap already.
                    self._heap += self._ahead
                    heapq.heappush(self._heap, event)
                else:
                    links.schedule(event)
        timers.changes.clear()

    def _count_spin(self, vertex: int, timer: Packet, delay: int) -> None:
        """Count a timer that a timer has set, and stop a run in which only that goes on.

        The count is the vertex's own, so that it does not depend on the order of tasks.
        """
        progress = self._messages, self.nodes[vertex].round
        since, spins = self._spins.get(vertex, (progress, 0))
        spins = spins + 1 if since == progress else 1
        self._spins[vertex] = progress, spins
        if spins >= max(_MOST_SPINS // len(self.nodes), _SPINS_A_VERTEX):
            _, _, _, kind, _, _ = timer
            raise SimulationError(
                f"the timer {kind!r} seems to be set without end, with a delay of "
                f"{format_time(delay)}: timers have set timers "
                f"{spins:,} times here while no vertex sent a message. To let it go on, give "
                "--max-rounds, or max_rounds in a scenario",
                kind=SAFETY_LIMIT,
            )

    def _carry_out_round(self, time: int, vertex: int, node: RoundNode) -> None:
        """Count what a vertex recorded in a round, report its step, and send its messages."""
        effects = node.effects
        if effects.records:
            self.tally.record(effects.records)
        if observer := self._observer:
            for packet in self._own_messages.pop(vertex, ()):
                observer.delivered_to_self(time, vertex, packet)
            self.report_step(observer, time, vertex)
            for _, packet in effects.to_self:
                self._own_messages.setdefault(vertex, []).append(packet)
                observer.sent_to_self(time, vertex, packet)
        if effects.sends:
            self._links.send_round(time, vertex, effects.sends, node.protocol.stage, node.round)
            effects.sends.clear()
