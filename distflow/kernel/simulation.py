"""The nodes of one run, how an error among them is named, and their way through the event queue.

An engine takes a simulation's `windows` and gives their events to its `take`.
"""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import attrs

from distflow.graph.topology import Topology
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.delays import Delays
from distflow.kernel.effects import TO_SELF, Rules, Timers
from distflow.kernel.fault_models import NEVER
from distflow.kernel.faults import Faults, waits
from distflow.kernel.links import Links
from distflow.kernel.nodes import Node, RoundNode
from distflow.kernel.observer import Monitor, Observer
from distflow.kernel.packets import ACK, NO_PORT, TIMER, Event, Packet, crash, tick, ticks
from distflow.kernel.tally import Tally
from distflow.kernel.unreliable_links import UnreliableLinks
from distflow.protocol.base import Protocol, has_own_round, is_done
from distflow.protocol.coroutines import deadlock_details
from distflow.support.amounts import format_amount, simplest, unscale
from distflow.support.errors import SAFETY_LIMIT, SimulationError, quoted, too_many_pending
from distflow.usercode.blame import Site, describe_fault, site_of

_MOST_IN_FLIGHT, _MOST_ON_A_LINK = 200_000, 1000
#: How often timers may set timers while nothing else happens: in all, but at least for each vertex.
_MOST_SPINS, _SPINS_A_VERTEX = 200_000, 1000


@attrs.frozen
class Setup:
    topology: Topology
    #: For error messages only.
    names: Sequence[str]
    protocols: Sequence[Protocol]
    rules: Rules
    #: For a protocol without rounds, a limit on time.
    last_round: int | None = None
    observer: Observer | None = None
    faults: Faults | None = None
    #: Whether to stop timers that seem to set themselves without end, before `last_round` would.
    stops_spinning: bool = True

    @property
    def most_in_flight(self) -> int:
        """The number of messages in flight above which the run is stopped, undecided."""
        return self.rules.max_pending or _MOST_IN_FLIGHT + _MOST_ON_A_LINK * self.topology.links


class System:
    nodes: Sequence[Node]

    def __init__(self, setup: Setup) -> None:
        self.setup, self.tally = setup, Tally()
        self._most_in_flight = setup.most_in_flight

    def all_halted(self) -> bool:
        return next(self.not_halted(), None) is None

    def not_halted(self) -> Iterator[int]:
        nodes = enumerate(self.nodes)
        return (at for at, node in nodes if not (is_done(node.protocol) or node.has_crashed))

    def is_over(self, round_number: int, in_flight: bool) -> bool:
        """Whether a run in lock-step ends with this round."""
        self.tally.rounds, self.tally.ticks = round_number, round_number * TICKS_PER_UNIT
        if not in_flight and self.all_halted():
            return True
        if not in_flight and self.setup.rules.has_run and not self.tally.has_met_a_fault:
            alone = (has_own_round(self.nodes[vertex].protocol) for vertex in self.not_halted())
            if not any(alone):
                raise self.deadlock([*self.not_halted()])
        if round_number == self.setup.last_round:
            self.tally.stopped = "max-rounds"
        return bool(self.tally.stopped)

    def deadlock(self, waiting: list[int], hint: str | None = None) -> SimulationError:
        cause = f"deadlock: nothing is in flight, but it and {len(waiting) - 1} more still wait"
        if hint is None:
            names = self.setup.names
            hint = deadlock_details({names[at]: self.nodes[at].protocol for at in waiting})
        error = self.error_at(waiting[0], SimulationError(cause + hint, kind="deadlock"))
        error.vertices = tuple(waiting)
        return error

    def measure_words(self, changed: Iterable[int]) -> None:
        for vertex in changed:
            self.nodes[vertex].measure()
        self.tally.words = [node.most_words for node in self.nodes]
        pairs = set(zip(self.tally.words, self.setup.topology.degrees.tolist(), strict=True))
        self.tally.measured["words_per_port"] = simplest(
            max(Fraction(words, degree or 1) for words, degree in pairs)
        )

    def still_active(self) -> str:
        """Who keeps a run from ending."""
        activity = [(not is_done(node.protocol), node.last_sent) for node in self.nodes]
        for crashed in self.tally.crashed:
            activity[crashed] = False, -2
        vertex = activity.index(max(activity))
        halted = is_done(self.nodes[vertex].protocol)
        return self.describe(vertex, "it still sends" if halted else "it has not halted")

    def check_in_flight_limit(self, in_flight: int) -> None:
        """Messages that multiply would fill the memory long before any limit on rounds."""
        if in_flight > self._most_in_flight:
            vertex = max(range(len(self.nodes)), key=lambda each: self.nodes[each].last_sent)
            raise self.error_at(vertex, too_many_pending(f"{in_flight:,} messages are in flight"))

    def error_at(self, vertex: int, error: BaseException) -> SimulationError:
        kind = error.kind if isinstance(error, SimulationError) else type(error).__name__
        text, faults = self.describe(vertex, error), self.tally.faults
        if faults is not None and faults.reached_a_node:
            text += (
                f"\n  Faults so far: {faults.lost:,} lost, {faults.duplicated:,} duplicated, "
                f"{len(faults.crashed):,} crashed"
            )
        named = SimulationError(text, kind)
        named.vertices, named.round = (vertex,), self.nodes[vertex].round or None
        return named

    @staticmethod
    def place_interrupt(interrupt: KeyboardInterrupt, place: SimulationError) -> None:
        """A handler may be stuck there. The note is for people, and `place` for a trace."""
        interrupt.add_note(place.description)
        vars(interrupt)["place"] = place

    def describe(self, vertex: int, cause: BaseException | str) -> str:
        error = None if isinstance(cause, str) else cause
        kind = getattr(cause, "kind", None)
        has_no_site = kind == "synchronizer" or (kind == "deadlock" and self.setup.rules.has_run)
        site = None if has_no_site else self._site(vertex, error)
        where = f"vertex {quoted(self.setup.names[vertex])}, {self._when(vertex)}"
        return describe_fault(where, cause, site)

    def _site(self, vertex: int, error: BaseException | None) -> Site | None:
        node = self.nodes[vertex]
        return site_of(type(node.protocol), error, node.effects.last_send)

    def _when(self, vertex: int) -> str:
        return f"round {self.nodes[vertex].round}"


class Simulation(System, ABC):
    #: Timers with at least this delay reach the run's limit soon enough, however they repeat.
    _harmless_delay = NEVER

    def __init__(self, setup: Setup, delays: Delays, fifo: bool = False) -> None:
        super().__init__(setup)
        self._links = self._make_links(delays, fifo)
        self._observer = setup.observer
        #: Each pending timer's event, by its vertex and number.
        self._timers: dict[tuple[int, int], Event] = {}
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
        #: Each error and its event. Kept, not raised, so task order cannot pick the one told.
        self._failures: list[tuple[Event, BaseException]] = []

    def _make_links(self, delays: Delays, fifo: bool) -> Links:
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
        while self._heap:
            event = heapq.heappop(self._heap)
            _, vertex, _, (role, _, number, _, _, _) = event
            if role != TIMER or (vertex, number) in self._timers:
                yield event

    @abstractmethod
    def _step_through(self, events: Iterable[Event]) -> None:
        """Step each event's node, with the event in `_event`, and carry out the effects."""

    def awaited(self, vertex: int) -> tuple[int, int, int]:
        """A role, a round, and how many such messages must come before the node can act."""
        return ACK, 0, 0

    def windows(self, monitor: Monitor) -> Iterator[list[Event]]:
        """Each window's events, which are to be taken before the next is asked for."""
        tally = self.tally
        window: list[Event] | None = ticks(0, 0, len(self.nodes))
        while window is not None:
            yield self._links.admit(window)
            self._links.close_window()
            error = self._first_error() if self._failures else None
            while self._links.new_crashes:
                self._crash(*self._links.new_crashes.pop())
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
        self.measure_words(range(len(self.nodes)))
        tally.loads = self._links.loads()

    def _first_error(self) -> SimulationError:
        event, error = min(self._failures, key=lambda each: each[0][:2])
        named = self._error_in(event, error)
        named.__cause__ = error
        return named

    def _error_in(self, event: Event, error: BaseException) -> SimulationError:
        time, vertex, _, _ = event
        named = self.error_at(vertex, error)
        named.time = time
        if self._observer is not None:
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
        """The run is over. Any vertex that still waits is blocked by a fault, or deadlocked."""
        tally = self.tally
        if not waiting or tally.stopped == "interrupted":
            return
        if tally.faults is not None and tally.has_met_a_fault:
            tally.faults.waits = waits({*waiting}, tally.faults, self.setup.topology, acknowledges)
            tally.stopped = tally.stopped or "blocked"
        elif not tally.stopped:
            raise self.deadlock(waiting, hint)

    def _crash(self, time: int, vertex: int) -> None:
        node = self.nodes[vertex]
        node.step(crash(time, vertex))
        if self._observer is not None:
            self._observer.crashed(time, vertex, node.protocol)

    def _retire_timer(self) -> None:
        """If the event was a timer, it has now gone off, even if its handler failed."""
        now, vertex, _, packet = self._event
        role, _, ended, _, _, _ = packet
        if role == TIMER and (vertex, ended) in self._timers:
            del self._timers[vertex, ended]
            if self._observer is not None:
                self._observer.timer_went_off(now, vertex, packet)

    def _carry_out_timers(self, timers: Timers) -> None:
        """A timer, unlike a message, can fall in the window that is being stepped through."""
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
                if delay == TO_SELF:
                    delay = links.delay_to_self(now, vertex, timers.pending[number])
                if role == TIMER and delay < self._harmless_delay and self.setup.stops_spinning:
                    self._count_spin(vertex, timers.pending[number], delay)
                time = links.time_of_timer(now, vertex, number, delay)
                event = self._timers[vertex, number] = time, vertex, NO_PORT, timers.pending[number]
                if time < min(window_ends, self._too_late, links.crash_time(vertex)):
                    # Events that are in order are a heap already.
                    self._heap += self._ahead
                    heapq.heappush(self._heap, event)
                else:
                    links.schedule(event)
        timers.changes.clear()

    def _count_spin(self, vertex: int, timer: Packet, delay: int) -> None:
        """The count is the vertex's own, so that it does not depend on the order of tasks."""
        progress = self._messages, self.nodes[vertex].round
        since, spins = self._spins.get(vertex, (progress, 0))
        spins = spins + 1 if since == progress else 1
        self._spins[vertex] = progress, spins
        if spins >= max(_MOST_SPINS // len(self.nodes), _SPINS_A_VERTEX):
            _, _, _, kind, _, _ = timer
            raise SimulationError(
                f"the timer {kind!r} seems to be set without end, with a delay of "
                f"{format_amount(unscale(delay, TICKS_PER_UNIT))}: timers have set timers "
                f"{spins:,} times here while no vertex sent a message. To let it go on, give "
                "--max-rounds, or max_rounds in a scenario",
                kind=SAFETY_LIMIT,
            )

    def _carry_out_round(self, time: int, vertex: int, node: RoundNode) -> None:
        effects = node.effects
        if effects.records:
            self.tally.record(effects.records)
        if self._observer is not None:
            self._observer.stepped(time, vertex, node.round, node.protocol)
        if effects.sends:
            self._links.send_round(time, vertex, effects.sends, node.protocol.stage, node.round)
            effects.sends.clear()
