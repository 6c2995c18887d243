"""Links that may fail, or whose delays an adversary picks.

What nodes send in a window waits until it closes, and then goes out in order of time and sender.
So an adversary sees the same sequence under every engine. Nothing here is on the path of a run
that asks for neither.

A link layer can make delivery exactly once. Each message gets a number, and is sent again until a
receipt for that number comes. The other end answers every copy, and passes on only the first.
Neither end keeps more than is outstanding.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from typing import TypeAlias

import attrs
import numpy as np

from distflow.graph.topology import Array, Topology
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.delays import Delays
from distflow.kernel.fault_models import COPY, LOSE, NEVER
from distflow.kernel.faults import Faults, Schedule
from distflow.kernel.links import Links, Sending
from distflow.kernel.observer import Observer
from distflow.kernel.packets import (
    DUPLICATE,
    NO_PORT,
    PAYLOAD,
    RECEIPT,
    RESENT,
    Event,
    Packet,
    Send,
    numbered,
)
from distflow.kernel.tally import FaultTally, Tally
from distflow.support.hashing import mix

#: Just longer than the slowest message and its receipt, so nothing is resent without a fault.
PATIENCE = 2 * TICKS_PER_UNIT + 1


class LinkEnd:
    __slots__ = ("_early", "_expected", "_in_order", "_sent", "outstanding")

    def __init__(self, in_order: bool) -> None:
        self._in_order = in_order
        self._sent = 0
        #: By number, what has no receipt yet.
        self.outstanding: dict[int, Packet] = {}
        #: The least number that has not come, and those above it that have, if still held back.
        self._expected = 0
        self._early: dict[int, Packet | None] = {}

    def send(self, packet: Packet) -> int:
        number, self._sent = self._sent, self._sent + 1
        self.outstanding[number] = packet
        return number

    def has(self, number: int) -> bool:
        return number < self._expected or number in self._early

    def receive(self, number: int, packet: Packet) -> list[Packet]:
        """What may now be passed on."""
        if self.has(number):
            return []
        passed = [] if self._in_order else [packet]
        self._early[number] = packet if self._in_order else None
        while self._expected in self._early:
            if held := self._early.pop(self._expected):
                passed.append(held)
            self._expected += 1
        return passed


#: The role of the queue's own entries, which hold a `_Copy` or a `_Reminder`.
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
    is_receipt: bool
    is_lost: bool = False


@attrs.frozen
class _Reminder:
    slot: int
    number: int
    attempt: int


class UnreliableLinks(Links):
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
        self._reminders: dict[tuple[int, int], Event] = {}
        self._outgoing: list[_Outgoing] = []
        self._serials = count()
        #: By slot, the messages so far that a written schedule has been asked about.
        self._scheduled = Counter[int]()
        #: By vertex. That of a crash between sends is known only once its last step has come.
        self._crash_times = {
            vertex: time
            for vertex, time in faults.crashes.items()
            if vertex not in faults.last_messages
        }
        self._to_crash = sorted(((t, v) for v, t in self._crash_times.items()), reverse=True)
        #: For each vertex that has begun its last step, the places of that step's messages.
        self._places: dict[int, Iterator[int]] = {}
        if faults.last_messages:
            # In a wider window, a timer could yet come before the event that seems to be the last.
            self.width = 1

    def crash_time(self, vertex: int) -> int:
        return self._crash_times.get(vertex, NEVER)

    def time_of_timer(self, now: int, vertex: int, number: int, delay: int) -> int:
        schedule = self._faults.schedule
        return now + delay if schedule is None else schedule.timer(now, vertex, number, delay)

    def send_round(
        self, now: int, sender: int, sends: list[Send], stage: int, round_number: int
    ) -> None:
        for ports, packet, bits in numbered(sends, round_number):
            _, _, _, kind, _, _ = packet
            self._tally.sent[stage, kind, bits] += self._hold(now, sender, ports, packet)

    def send(self, now: int, sender: int, ports: Sequence[int], packet: Packet) -> None:
        self._hold(now, sender, ports, packet)

    def send_without_rounds(self, steps: Sequence[Sending]) -> None:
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
            last, wanted = self._faults.last_messages[sender], len(ports)
            numbered_ports = zip(ports, self._places[sender], strict=False)
            ports = [p for p, place in numbered_ports if p in last.ports or place in last.places]
            self._counts.unsent += wanted - len(ports)
        self._count(packet, len(ports))
        self._surplus -= len(ports)
        for port in ports:
            self._loads[self._offsets[sender] + port] += 1
            self._outgoing.append((now, self._offsets[sender] + port, packet))
        return len(ports)

    def loads(self) -> Array:
        return np.array(self._loads, np.int64)

    def close_window(self) -> None:
        outgoing, self._outgoing = self._outgoing, []
        # The sort is stable, so a vertex's sends stay in its own order.
        for now, slot, packet in sorted(
            outgoing, key=lambda each: (each[0], self._owners[each[1]])
        ):
            if self._faults.schedule is not None:
                self._follow(self._faults.schedule, now, slot, packet)
                continue
            number = self._link_ends[slot].send(packet) if self._faults.resend else None
            self._transmit(now, _Copy(slot, packet, packet, number, is_receipt=False))
            if number is not None:
                self._remind(now, _Reminder(slot, number, attempt=1))

    def admit(self, window: list[Event]) -> list[Event]:
        admitted: list[Event] = []
        for time, vertex, port, packet in sorted(window):
            role, _, _, _, _, values = packet
            self._crash_until(time)
            is_alive = time < self.crash_time(vertex)
            if role != _INTERNAL:
                if is_alive:
                    admitted.append((time, vertex, port, packet))
            elif isinstance(values[0], _Copy):
                passed = self._arrive(time, vertex, values[0], is_alive)
                admitted += [(time, vertex, port, message) for message in passed]
            elif is_alive:
                self._resend(time, values[0])
        if self._faults.last_messages:
            self._find_last_steps(admitted)
        return admitted

    def _crash_until(self, time: int) -> None:
        while self._to_crash and self._to_crash[-1] < (time + 1,):
            self._crash(*self._to_crash.pop())

    def _find_last_steps(self, events: list[Event]) -> None:
        """A vertex that crashes between sends takes these events, and none that comes later."""
        faults = self._faults
        for time, vertex, _, _ in events:
            is_due = vertex in faults.last_messages and time >= faults.crashes[vertex]
            if is_due and vertex not in self._places:
                self._places[vertex], self._crash_times[vertex] = count(1), time + 1
                self._crash(time, vertex)

    def _crash(self, time: int, vertex: int) -> None:
        self._counts.crashed[vertex] = time
        self.new_crashes.append((time, vertex))

    def _transmit(self, now: int, copy: _Copy, may_fail: bool = True) -> None:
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
        self._scheduled[slot] += 1
        receiver, _, _ = self._ends[slot]
        crossings = schedule.crossings(now, slot, self._scheduled[slot])
        for place, (arrival, action) in enumerate(crossings):
            shown = self._derived(DUPLICATE, packet, place) if action == COPY else packet
            self._counts.duplicated += action == COPY
            if action == LOSE:
                self._counts.lost += 1
                self._counts.first_losses.setdefault((self._owners[slot], receiver), packet)
            self._enqueue(now, arrival, _Copy(slot, shown, packet, None, False, action == LOSE))

    def _enqueue(self, now: int, arrival: int, copy: _Copy) -> None:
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
            if self._link_ends[back].outstanding.pop(copy.number, None):
                self._forget_reminder(back, copy.number)
            return []
        self._counts.receipts += 1
        receipt = self._derived(RECEIPT, copy.shown, 0)
        self._transmit(time, _Copy(back, receipt, copy.message, copy.number, is_receipt=True))
        return self._link_ends[back].receive(copy.number, copy.message)

    def _resend(self, now: int, reminder: _Reminder) -> None:
        slot, number = reminder.slot, reminder.number
        self._reminders.pop((slot, number), None)
        message = self._link_ends[slot].outstanding.get(number)
        if message is None:
            return
        receiver, _, _ = self._ends[slot]
        cut_off = [
            self._faults.is_down_for_good(each, now) for each in (slot, self._opposite[slot])
        ]
        # The vertex cannot know this, and would resend for ever. Only the simulator stops.
        if (
            now >= self.crash_time(receiver)
            or cut_off[0]
            or (cut_off[1] and self._has_come(slot, number))
        ):
            self._counts.given_up += 1
            self._counts.first_losses.setdefault((self._owners[slot], receiver), message)
            return
        self._counts.resent += 1
        shown = self._derived(RESENT, message, reminder.attempt)
        self._transmit(now, _Copy(slot, shown, message, number, is_receipt=False))
        self._remind(now, attrs.evolve(reminder, attempt=reminder.attempt + 1))

    def _has_come(self, slot: int, number: int) -> bool:
        return self._link_ends[self._opposite[slot]].has(number)

    def _remind(self, now: int, reminder: _Reminder) -> None:
        event = self._entry(now + PATIENCE, self._owners[reminder.slot], NO_PORT, reminder)
        self._reminders[reminder.slot, reminder.number] = event
        self.schedule(event)

    def _forget_reminder(self, slot: int, number: int) -> None:
        if event := self._reminders.pop((slot, number), None):
            self.unschedule(event)

    def _entry(self, time: int, vertex: int, port: int, item: _Copy | _Reminder) -> Event:
        return time, vertex, port, (_INTERNAL, 0, next(self._serials), "", 0, (item,))

    def _derived(self, role: int, origin: Packet, attempt: int) -> Packet:
        """A packet with an identity that follows from another's, and so faults of its own."""
        origins_role, round_number, _, kind, ordinal, values = origin
        identity = mix(mix(ordinal) + 8 * attempt + origins_role)
        values = () if role == RECEIPT else values
        return role, round_number, next(self._serials), kind, identity, values
