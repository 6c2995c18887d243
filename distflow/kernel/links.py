"""Where a message enters a link: it is counted, given its delay, and put on the event queue.

The queue holds every message in flight and every timer. Time is cut into windows as wide as the
least delay. Nothing sent in a window can arrive within it, so all vertices can take their share of
a window at once, in any order, with the same result.
"""

import heapq
from array import array
from collections import Counter
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from distflow.graph.topology import Array, Topology
from distflow.kernel.delay_models import NEVER, QUANTILES
from distflow.kernel.delays import KEY_SHIFT, Delays, event_key, event_keys
from distflow.kernel.observer import Observer
from distflow.kernel.packets import NO_PORT, PAYLOAD, SIGNAL, Event, Packet, Send, numbered
from distflow.kernel.tally import Tally
from distflow.usercode.sizes import value_bits

_LAST_QUANTILE = QUANTILES - 1
_MOST_KEYS = 4096
#: A step that sends, in a protocol without rounds: its time, vertex, stage and sends.
Sending: TypeAlias = tuple[int, int, int, list[Send]]


class EventQueue(dict[int, list[Event]]):
    """The pending events, by window. To add a message, append it to `queue[time // width]`."""

    __slots__ = ("_order", "_removable")

    def __init__(self) -> None:
        self._order: list[int] = []
        #: Events that may be taken back, by window and id, so that none has to be searched for.
        self._removable: dict[int, dict[int, Event]] = {}

    def __missing__(self, number: int) -> list[Event]:
        """Open the window with this number, and return its empty list of events."""
        heapq.heappush(self._order, number)
        return self.setdefault(number, [])

    def add_removable(self, number: int, event: Event) -> None:
        """Add an event, such as a timer, to a window in such a way that `remove` can find it."""
        if number not in self:
            self.__missing__(number)
        self._removable.setdefault(number, {})[id(event)] = event

    def remove(self, number: int, event: Event) -> bool:
        """Take back an event that `add_removable` added, and say whether it was still queued."""
        return self._removable.get(number, {}).pop(id(event), None) is not None

    def pop_earliest(self) -> list[Event] | None:
        """Remove and return the events of the earliest window that has any."""
        while self._order:
            number = heapq.heappop(self._order)
            window = self.pop(number)
            if number in self._removable:
                window += self._removable.pop(number).values()
            # A cancelled timer may have left its window empty.
            if window:
                return window
        return None


class _Keys(dict[int, int]):
    """A cache of the event keys of one kind of payload without rounds, by ordinal."""

    def __init__(self, kind: str, per_link: bool) -> None:
        self._kind, self._per_link = kind, per_link

    def __missing__(self, ordinal: int) -> int:
        """Work out and cache the key that picks the delay of the message with this ordinal."""
        if len(self) > _MOST_KEYS:
            self.clear()
        key = self[ordinal] = 1 if self._per_link else event_keys(PAYLOAD, self._kind, 0, ordinal)
        return key


class Links:
    """All links of a run, by slot. They belong to the simulator; no node sees them."""

    def __init__(
        self,
        topology: Topology,
        delays: Delays,
        tally: Tally,
        observer: Observer | None,
        fifo: bool = False,
    ) -> None:
        self.width = min(delays.table)
        self.queue = EventQueue()
        columns = topology.neighbours, topology.far_ports, delays.link_keys
        self._ends: list[tuple[int, int, int]] = list(
            zip(*(column.tolist() for column in columns), strict=True)
        )
        self._offsets: list[int] = topology.offsets.tolist()
        self._loads = [0] * len(self._ends)
        #: On FIFO links, each one's latest arrival so far, which no message may come before.
        self._latest = [0] * len(self._ends) if fifo else None
        self._latest_to_self = Counter[int]()
        #: Without rounds: the next ordinal for each kind and slot, a row for each kind.
        self._ordinals: list[int] = []
        #: Where each kind's row begins, and its keys.
        self._by_kind: dict[str, tuple[int, _Keys]] = {}
        # An array, since a tuple's numbers would lie scattered beyond the processor's cache.
        self._table, self._per_link = array("i", delays.table), delays.per_link
        self._tally, self._observer = tally, observer
        #: The events on the queue, less the messages that have been counted.
        self._surplus = 0
        #: The time and the vertex of each crash that its node has yet to take.
        self.new_crashes: list[tuple[int, int]] = []
        #: The same for the restarts in the latest window, and its requests to crashed vertices.
        self.new_restarts: list[tuple[int, int]] = []
        self.turned_away: list[Event] = []

    @property
    def in_flight(self) -> int:
        """The number of messages, timers and requests that are still on their way."""
        return sum(self._tally.by_role) + self._surplus

    def crash_time(self, vertex: int) -> int:
        """Return the time from which a vertex takes no event."""
        return NEVER

    @property
    def awaits_a_restart(self) -> bool:
        """Whether some vertex has a planned restart still to come."""
        return False

    def due(self, now: int, vertex: int, packet: Packet, delay: int) -> int:
        """Return the time at which a timer, a message to oneself or a request is due."""
        return now + delay

    def local_delay(self, vertex: int, packet: Packet) -> int:
        """Draw a delay for something that crosses no link, as for the vertex's first link."""
        first, end = self._offsets[vertex : vertex + 2]
        return self._delay(self._ends[first][2] if first < end else 1, packet)

    def delay_to_self(self, now: int, vertex: int, packet: Packet) -> int:
        """Draw the delay of a message to oneself. Such messages keep their order if links do."""
        arrival = now + self.local_delay(vertex, packet)
        if self._latest is not None:
            arrival = self._latest_to_self[vertex] = max(arrival, self._latest_to_self[vertex])
        return arrival - now

    def close_window(self) -> None:
        """Send anything that was held back until all nodes had taken a window's events."""

    def schedule(self, event: Event) -> None:
        """Queue a timer, which is not counted as a message and may be taken back."""
        time, _, _, _ = event
        self.queue.add_removable(time // self.width, event)
        self._surplus += 1

    def unschedule(self, event: Event) -> None:
        """Take a timer off the queue, unless its window has begun."""
        time, _, _, _ = event
        if self.queue.remove(time // self.width, event):
            self._surplus -= 1

    def pop_window(self) -> list[Event] | None:
        """Remove and return the events of the earliest window of time, or None if none is left."""
        window = self.queue.pop_earliest()
        self._surplus -= len(window or ())
        return window

    def admit(self, window: list[Event]) -> list[Event]:
        """Return the events of a window that reach their nodes, and report the deliveries."""
        if self._observer is not None:
            for time, receiver, port, packet in window:
                if port != NO_PORT:
                    sender, _, _ = self._ends[self._offsets[receiver] + port]
                    self._observer.delivered(time, sender, receiver, packet)
        return window

    def send(self, now: int, sender: int, ports: Sequence[int], packet: Packet) -> None:
        """Count a packet, and queue its arrival over each of these ports."""
        role, round_number, _, kind, ordinal, values = packet
        if values and role == SIGNAL:
            self._count(packet, len(ports))
        else:
            self._tally.by_role[role] += len(ports)
        event = 1 if self._per_link else event_key(role, kind, round_number, ordinal)
        first, queue, loads, width = self._offsets[sender], self.queue, self._loads, self.width
        ends, table, observer = self._ends, self._table, self._observer
        for port in ports:
            slot = first + port
            receiver, far_port, link = ends[slot]
            loads[slot] += 1
            arrival = now + table[link * event >> KEY_SHIFT & _LAST_QUANTILE]
            queue[arrival // width].append((arrival, receiver, far_port, packet))
            if observer is not None:
                observer.sent(now, sender, receiver, arrival, packet)

    def send_round(
        self, now: int, sender: int, sends: list[Send], stage: int, round_number: int
    ) -> None:
        """Count and send the payload of one vertex's round."""
        for ports, packet, bits in numbered(sends, round_number):
            _, _, _, kind, _, _ = packet
            self._tally.sent[stage, kind, bits] += len(ports)
            self.send(now, sender, ports, packet)

    def send_without_rounds(self, steps: Sequence[Sending]) -> None:
        """Count and send the payload of some steps. A link's ordinals run on through the run."""
        ends, table, queue, width = self._ends, self._table, self.queue, self.width
        latest, observer, counts = self._latest, self._observer, self._tally.sent
        sent, ordinals = self._tally.by_role[PAYLOAD], self._ordinals
        for now, sender, stage, sends in steps:
            first = self._offsets[sender]
            for ports, kind, values, bits in sends:
                row, keys = self._by_kind.get(kind) or self._begin_kind(kind)
                counts[stage, kind, bits] += (copies := len(ports))
                sent += copies
                ordinal = -1
                for port in ports:
                    slot = first + port
                    if (following := ordinals[row + slot]) != ordinal:
                        ordinal = following
                        key, packet = keys[ordinal], (PAYLOAD, 0, sent, kind, ordinal, values)
                    ordinals[row + slot] = ordinal + 1
                    receiver, far_port, link = ends[slot]
                    arrival = now + table[link * key >> KEY_SHIFT & _LAST_QUANTILE]
                    if latest is not None:
                        arrival = latest[slot] = max(arrival, latest[slot])
                    queue[arrival // width].append((arrival, receiver, far_port, packet))
                    if observer is not None:
                        observer.sent(now, sender, receiver, arrival, packet)
        self._tally.by_role[PAYLOAD] = sent

    def loads(self) -> Array:
        """Return the number of messages that were sent from each slot."""
        by_kind = np.array(self._ordinals, np.int64).reshape(len(self._by_kind), len(self._ends))
        loads: Array = np.array(self._loads, np.int64) + by_kind.sum(axis=0)
        return loads

    def _count(self, packet: Packet, copies: int) -> None:
        """Add some copies of a packet to the tally."""
        role, _, _, _, _, values = packet
        self._tally.by_role[role] += copies
        if values and role == SIGNAL:
            self._tally.signal_sizes[value_bits(values)] += copies

    def _delay(self, link: int, packet: Packet) -> int:
        """Return a packet's delay on a link. The loops that send work out the same in place."""
        role, round_number, _, kind, ordinal, _ = packet
        event = 1 if self._per_link else event_key(role, kind, round_number, ordinal)
        return self._table[link * event >> KEY_SHIFT & _LAST_QUANTILE]

    def _begin_kind(self, kind: str) -> tuple[int, _Keys]:
        """Set up the links' ordinals and the cache of keys for a kind that is first being sent."""
        self._by_kind[kind] = len(self._ordinals), _Keys(kind, self._per_link)
        self._ordinals.extend([0] * len(self._ends))
        return self._by_kind[kind]
