"""Links that may fail, or whose delays an adversary picks.

What nodes send in a window waits until it closes, and then goes out in order of time and sender.
So an adversary sees the same sequence under every engine. A run without faults or an adversary
uses none of this.

A link layer can make delivery exactly once. Each message gets a number, and is sent again until a
receipt for that number comes. The other end answers every copy, and passes on only the first.
Neither end keeps more than is outstanding.
"""

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import count
from typing import TypeAlias

import attrs
import numpy as np

from distflow.graph.topology import Array, Topology
from distflow.kernel.actions import Duplicate, Lose
from distflow.kernel.delay_models import NEVER, TICKS_PER_UNIT
from distflow.kernel.delays import Delays
from distflow.kernel.faults import Faults
from distflow.kernel.links import Links, Sending
from distflow.kernel.observer import Observer
from distflow.kernel.packets import (
    DUPLICATE,
    NO_PORT,
    PAYLOAD,
    RECEIPT,
    REQUEST,
    RESENT,
    TICK,
    Event,
    Packet,
    Send,
    numbered,
    tick,
)
from distflow.kernel.schedule import Schedule
from distflow.kernel.tally import FaultTally, Tally
from distflow.support.hashing import mix

#: Just longer than the slowest message and its receipt, so nothing is resent without a fault.
PATIENCE = 2 * TICKS_PER_UNIT + 1


class LinkEnd:
    """One end of a link under the link layer, which makes delivery exactly once."""

    __slots__ = ("_early", "_expected", "_in_order", "numbers")

    def __init__(self, in_order: bool) -> None:
        self._in_order = in_order
        #: For the messages that this end sends.
        self.numbers = count()
        #: The least number that has not come, and those above it that have, if still held back.
        self._expected = 0
        self._early: dict[int, Packet | None] = {}

    def has(self, number: int) -> bool:
        """Say whether the message with this number has already arrived at this end."""
        return number < self._expected or number in self._early

    def receive(self, number: int, packet: Packet) -> list[Packet]:
        """Take a numbered message, and return those that may now be passed on to the vertex."""
        if self.has(number):
            return []
        passed = [] if self._in_order else [packet]
        self._early[number] = packet if self._in_order else None
        while self._expected in self._early:
            if held := self._early.pop(self._expected):
                passed.append(held)
            self._expected += 1
        return passed


#: The role of the queue's own entries. Each holds a `_Copy`, which arrives over a port. Without a
#: port, the entry is the link layer's reminder to send that copy again.
_INTERNAL = -1
_Outgoing: TypeAlias = tuple[int, int, Packet]


@attrs.frozen
class _Copy:
    """One crossing of a link."""

    slot: int
    #: What an observer sees, and the message that it stands for.
    shown: Packet
    message: Packet
    #: Under the link layer, the message's number. A receipt holds the number that it answers.
    number: int | None
    is_receipt: bool = False
    is_lost: bool = False
    #: How often the link layer has sent the message before.
    attempt: int = 0


class UnreliableLinks(Links):
    """Links that lose, duplicate and resend messages, between vertices that crash and restart."""

    def __init__(
        self,
        topology: Topology,
        delays: Delays,
        tally: Tally,
        observer: Observer | None,
        fifo: bool,
        faults: Faults,
    ) -> None:
        super().__init__(topology, delays, tally, observer, fifo)
        self._faults, self._adversary = faults, delays.adversary
        self._counts = tally.faults = FaultTally()
        self._owners, self._opposite = topology.owners.tolist(), topology.opposite.tolist()
        self._link_ends = defaultdict[int, LinkEnd](lambda: LinkEnd(fifo))
        #: By slot and number, the timer of each message that has no receipt yet.
        self._reminders: dict[tuple[int, int], Event] = {}
        self._outgoing: list[_Outgoing] = []
        self._serials = count()
        #: By slot, the messages so far that a written schedule has been asked about.
        self._scheduled = Counter[int]()
        #: By vertex, the crashes that it has yet to come back from.
        self._plans = {vertex: deque(plans) for vertex, plans in faults.crashes.items()}
        #: By vertex. That of a crash between sends is known only once its last step has come.
        self._crash_times: dict[int, int] = {}
        #: A heap of the time and the vertex of each coming crash that falls between two steps.
        self._to_crash: list[tuple[int, int]] = []
        #: For each vertex that has begun its last step, the places of that step's messages.
        self._places: dict[int, Iterator[int]] = {}
        plans = [plan for own in faults.crashes.values() for plan in own]
        self._has_partial_crashes = any(plan.last_messages for plan in plans)
        has_restarts = any(plan.back_at < NEVER for plan in plans)
        if self._has_partial_crashes or has_restarts or (plans and faults.has_clients):
            # In a wider window, a timer could yet come before the event that seems to be the last.
            self.width = 1
        for vertex in faults.crashes:
            self._expect_next_crash(vertex)

    def crash_time(self, vertex: int) -> int:
        return self._crash_times.get(vertex, NEVER)

    @property
    def awaits_a_restart(self) -> bool:
        return any(plans and plans[0].back_at < NEVER for plans in self._plans.values())

    def due(self, now: int, vertex: int, packet: Packet, delay: int) -> int:
        """Return when a timer, a message to oneself or a request is due, heeding any schedule."""
        schedule = self._faults.schedule
        return now + delay if schedule is None else schedule.due(now, vertex, packet, delay)

    def local_delay(self, vertex: int, packet: Packet) -> int:
        """Give a request the longest delay if an adversary, who does not see it, picks the rest."""
        is_unseen = packet[0] == REQUEST and self._adversary is not None
        return TICKS_PER_UNIT if is_unseen else super().local_delay(vertex, packet)

    def _expect_next_crash(self, vertex: int) -> None:
        """Prepare for a vertex's next planned crash and restart, if it has one."""
        self._crash_times[vertex] = NEVER
        if not self._plans[vertex]:
            return
        plan = self._plans[vertex][0]
        self._crash_times[vertex] = plan.back_at if plan.last_messages else plan.time
        times = [plan.back_at]
        if not plan.last_messages:
            heapq.heappush(self._to_crash, (plan.time, vertex))
            # A client or a restart may wait for it, so it must happen even if nothing else does.
            times += [plan.time] if self._faults.has_clients or plan.back_at < NEVER else []
        for time in times:
            if 0 < time < NEVER and not self._faults.in_rounds:
                self.schedule(tick(0, time, vertex))

    def _restart_if_due(self, time: int, vertex: int) -> None:
        """Bring a vertex back if the time for its restart has come."""
        plans = self._plans.get(vertex)
        if plans and plans[0].back_at <= time:
            plans.popleft()
            self._places.pop(vertex, None)
            self._counts.crashed.pop(vertex, None)
            self._counts.restarts += 1
            self.new_restarts.append((time, vertex))
            self._expect_next_crash(vertex)

    def send_round(
        self, now: int, sender: int, sends: list[Send], stage: int, round_number: int
    ) -> None:
        """Count the payload of one vertex's round, and hold it until the window closes."""
        for ports, packet, bits in numbered(sends, round_number):
            _, _, _, kind, _, _ = packet
            self._tally.sent[stage, kind, bits] += self._hold(now, sender, ports, packet)

    def send(self, now: int, sender: int, ports: Sequence[int], packet: Packet) -> None:
        """Count a packet for each of these ports, and hold it until the window closes."""
        self._hold(now, sender, ports, packet)

    def send_without_rounds(self, steps: Sequence[Sending]) -> None:
        """Count and number the payload of some steps, and hold it until the window closes."""
        for now, sender, stage, sends in steps:
            for ports, kind, values, bits in sends:
                row, _ = self._by_kind.get(kind) or self._begin_kind(kind)
                for port in ports:
                    slot = self._offsets[sender] + port
                    packet = PAYLOAD, 0, self._loads[slot], kind, self._ordinals[row + slot], values
                    self._tally.sent[stage, kind, bits] += self._hold(now, sender, (port,), packet)
                    self._ordinals[row + slot] += 1

    def _hold(self, now: int, sender: int, ports: Sequence[int], packet: Packet) -> int:
        """Keep the messages that get out until the window closes, and say how many they are."""
        if sender in self._places:
            last, wanted, ports = self._plans[sender][0].last_messages, ports, []
            assert last is not None
            for port, place in zip(wanted, self._places[sender], strict=False):
                if port in last.ports or place in last.places:
                    ports.append(port)
                elif self._observer is not None:
                    receiver, _, _ = self._ends[self._offsets[sender] + port]
                    self._observer.unsent(now, sender, receiver, packet)
            self._counts.unsent += len(wanted) - len(ports)
        self._count(packet, len(ports))
        self._surplus -= len(ports)
        for port in ports:
            self._loads[self._offsets[sender] + port] += 1
            self._outgoing.append((now, self._offsets[sender] + port, packet))
        return len(ports)

    def loads(self) -> Array:
        """Return the number of messages that were sent from each slot."""
        return np.array(self._loads, np.int64)

    def close_window(self) -> None:
        """Transmit the messages that the window's steps have sent, in order of time and sender."""
        outgoing, self._outgoing = self._outgoing, []
        # The sort is stable, so a vertex's sends stay in its own order.
        for now, slot, packet in sorted(
            outgoing, key=lambda each: (each[0], self._owners[each[1]])
        ):
            if self._faults.schedule is not None:
                self._follow(self._faults.schedule, now, slot, packet)
                continue
            number = next(self._link_ends[slot].numbers) if self._faults.resend else None
            self._send_copy(now, _Copy(slot, packet, packet, number))

    def admit(self, window: list[Event]) -> list[Event]:
        """Apply a window's crashes, restarts and losses, and return the events that are left."""
        admitted: list[Event] = []
        for time, vertex, port, packet in sorted(window):
            role, _, _, _, _, values = packet
            self._crash_until(time)
            if role == TICK:
                self._restart_if_due(time, vertex)
            is_alive = time < self.crash_time(vertex)
            if role != _INTERNAL:
                if is_alive:
                    admitted.append((time, vertex, port, packet))
                elif role == REQUEST:
                    self.turned_away.append((time, vertex, port, packet))
            elif port != NO_PORT:
                passed = self._arrive(time, vertex, values[0], is_alive)
                admitted += [(time, vertex, port, message) for message in passed]
            elif is_alive:
                self._resend(time, values[0])
        if self._has_partial_crashes:
            self._find_last_steps(admitted)
        return admitted

    def _crash_until(self, time: int) -> None:
        """Carry out the crashes between steps that are planned for this time or earlier."""
        while self._to_crash and self._to_crash[0] < (time + 1,):
            self._crash(*heapq.heappop(self._to_crash))

    def _find_last_steps(self, events: list[Event]) -> None:
        """Find the vertices that crash between sends, and so take no event after these."""
        for time, vertex, _, _ in events:
            plans = self._plans.get(vertex)
            is_due = plans and plans[0].last_messages and time >= plans[0].time
            if is_due and vertex not in self._places:
                self._places[vertex], self._crash_times[vertex] = count(1), time + 1
                self._crash(time, vertex)

    def _crash(self, time: int, vertex: int) -> None:
        """Count a vertex as crashed, and leave the crash for the simulation to give to its node."""
        self._counts.crashed[vertex] = time
        self.new_crashes.append((time, vertex))

    def _transmit(self, now: int, copy: _Copy, may_fail: bool = True) -> None:
        """Send one copy over its link, after drawing whether it is lost or duplicated."""
        slot, faults, counts = copy.slot, self._faults, self._counts
        receiver, _, link = self._ends[slot]
        sender = self._owners[slot]
        is_down = may_fail and faults.is_down(slot, now)
        if is_down or (may_fail and faults.loses((sender, receiver), copy.shown)):
            copy = attrs.evolve(copy, is_lost=True)
            counts.lost += 1
            counts.lost_while_down += is_down
            if not faults.resend or faults.is_down_for_good(slot, now):
                counts.first_losses.setdefault((sender, receiver), copy.message)
        if self._adversary is None:
            arrival = now + self._delay(link, copy.shown)
        else:
            arrival = now + self._adversary(now, slot, copy.shown)
        self._enqueue(now, arrival, copy)
        if may_fail and not copy.is_lost and faults.duplicates((sender, receiver), copy.shown):
            counts.duplicated += 1
            twin = attrs.evolve(copy, shown=self._derived(DUPLICATE, copy.shown, 0))
            self._transmit(now, twin, may_fail=False)

    def _follow(self, schedule: Schedule, now: int, slot: int, packet: Packet) -> None:
        """Send a message and its copies as a written schedule says."""
        self._scheduled[slot] += 1
        receiver, _, _ = self._ends[slot]
        crossings = schedule.crossings(now, slot, self._scheduled[slot])
        for place, (arrival, action) in enumerate(crossings):
            is_copy, is_lost = isinstance(action, Duplicate), isinstance(action, Lose)
            shown = self._derived(DUPLICATE, packet, place) if is_copy else packet
            self._counts.duplicated += is_copy
            if is_lost:
                self._counts.lost += 1
                self._counts.first_losses.setdefault((self._owners[slot], receiver), packet)
            self._enqueue(now, arrival, _Copy(slot, shown, packet, None, is_lost=is_lost))

    def _enqueue(self, now: int, arrival: int, copy: _Copy) -> None:
        """Queue a copy's arrival, and tell the observer that it was sent."""
        receiver, far_port, _ = self._ends[copy.slot]
        if self._latest is not None:
            arrival = self._latest[copy.slot] = max(arrival, self._latest[copy.slot])
        self.queue[arrival // self.width].append(self._entry(arrival, receiver, far_port, copy))
        self._surplus += 1
        if self._observer is not None:
            self._observer.sent(now, self._owners[copy.slot], receiver, arrival, copy.shown)
            if copy.shown is not copy.message:
                self._observer.stands_for(copy.message, copy.is_receipt)

    def _arrive(self, time: int, vertex: int, copy: _Copy, is_alive: bool) -> list[Packet]:
        """End a copy's crossing, send any receipt, and return what the vertex gets."""
        gets_through = is_alive and not copy.is_lost
        if self._observer is not None:
            tell = self._observer.delivered if gets_through else self._observer.lost
            tell(time, self._owners[copy.slot], vertex, copy.shown)
        if not gets_through:
            self._counts.to_crashed += not copy.is_lost
            return []
        if copy.number is None:
            return [copy.message]
        back = self._opposite[copy.slot]
        if copy.is_receipt:
            if reminder := self._reminders.pop((back, copy.number), None):
                self.unschedule(reminder)
            return []
        self._counts.receipts += 1
        receipt = self._derived(RECEIPT, copy.shown, 0)
        self._transmit(time, _Copy(back, receipt, copy.message, copy.number, is_receipt=True))
        return self._link_ends[back].receive(copy.number, copy.message)

    def _send_copy(self, now: int, copy: _Copy) -> None:
        """Transmit a message, and under the link layer set the timer to send it again."""
        self._transmit(now, copy)
        if copy.number is not None:
            reminder = self._entry(now + PATIENCE, self._owners[copy.slot], NO_PORT, copy)
            self._reminders[copy.slot, copy.number] = reminder
            self.schedule(reminder)

    def _resend(self, now: int, copy: _Copy) -> None:
        """Send a message again if it has no receipt yet, unless it can never get one."""
        slot, number, is_cut_off = copy.slot, copy.number, self._faults.is_down_for_good
        if number is None or self._reminders.pop((slot, number), None) is None:
            return
        (receiver, _, _), back = self._ends[slot], self._opposite[slot]
        lacks_only_a_receipt = self._link_ends[back].has(number) and is_cut_off(back, now)
        # The vertex cannot know this, and would resend for ever. Only the simulator stops.
        if now >= self.crash_time(receiver) or is_cut_off(slot, now) or lacks_only_a_receipt:
            self._counts.given_up += 1
            self._counts.first_losses.setdefault((self._owners[slot], receiver), copy.message)
            return
        self._counts.resent += 1
        shown = self._derived(RESENT, copy.message, copy.attempt + 1)
        self._send_copy(now, attrs.evolve(copy, shown=shown, attempt=copy.attempt + 1))

    def _entry(self, time: int, vertex: int, port: int, copy: _Copy) -> Event:
        """Wrap a copy as an event for the queue, which no node sees."""
        return time, vertex, port, (_INTERNAL, 0, next(self._serials), "", 0, (copy,))

    def _derived(self, role: int, origin: Packet, attempt: int) -> Packet:
        """Make a copy or a receipt of a packet, with its own identity and so its own faults."""
        origins_role, round_number, _, kind, ordinal, values = origin
        identity = mix(mix(ordinal) + 8 * attempt + origins_role)
        values = () if role == RECEIPT else values
        return role, round_number, next(self._serials), kind, identity, values
