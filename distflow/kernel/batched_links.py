"""Links that do the work for a wide window's messages at once, in NumPy.

They give the same events as `Links`, to which they leave any window with few sends. A message
waits as one number, which sorts by its arrival and then by the slot at its far end, beside its
packet. It becomes an event only when its window comes.
"""

from array import array
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from distflow.graph.topology import Array, Topology
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.delays import KEY_SHIFT, Delays
from distflow.kernel.links import Links, Sending
from distflow.kernel.packets import PAYLOAD, Event, Packet
from distflow.kernel.tally import Tally
from distflow.support.hashing import mix

#: With fewer steps that send, NumPy's calls cost more than they save.
_FEWEST_STEPS = 300
#: The same holds if one window's messages are spread over more windows than this.
_MOST_WINDOWS = 20


def suits_batches(delays: Delays) -> bool:
    return max(delays.table) <= _MOST_WINDOWS * min(delays.table)


class BatchedLinks(Links):
    """Only for a run that nobody observes, since its packets do not hold their ordinals."""

    def __init__(self, topology: Topology, delays: Delays, tally: Tally, fifo: bool) -> None:
        super().__init__(topology, delays, tally, None, fifo)
        self._topology, self._link_keys = topology, delays.link_keys
        self._slot_bits = len(self._ends).bit_length()
        #: From this time on, a message's number might not fit in 64 bits.
        self._too_late = (1 << 63 - self._slot_bits) - TICKS_PER_UNIT - 2 * self.width
        self.queue.events_of = self._events_of

    def send_without_rounds(self, steps: Sequence[Sending]) -> None:
        if len(steps) < _FEWEST_STEPS or steps[-1][0] >= self._too_late:
            # Most windows of some runs come this way, and `super` is slow.
            Links.send_without_rounds(self, steps)
            return
        offsets, by_kind, counts = self._offsets, self._by_kind, self._tally.sent
        sent = self._tally.by_role[PAYLOAD]
        rows: list[int] = []
        packets: list[Packet] = []
        for now, sender, stage, sends in steps:
            for ports, kind, values, bits in sends:
                first, _ = by_kind.get(kind) or self._begin_kind(kind)
                copies = len(ports)
                counts[stage, kind, bits] += copies
                sent += copies
                if copies:
                    rows += now, first + offsets[sender] + ports[0], copies
                    packets.append((PAYLOAD, 0, sent, kind, 0, values))
        self._tally.by_role[PAYLOAD] = sent
        if not packets:
            return
        times, firsts, lengths = np.fromiter(rows, np.int64, len(rows)).reshape(-1, 3).T
        # A send's ports are consecutive.
        send_of = np.arange(len(packets)).repeat(lengths)
        cells = (firsts + lengths - lengths.cumsum())[send_of] + np.arange(len(send_of))
        numbers = self._numbers(times[send_of], cells)
        order = numbers.argsort()
        self._keep(numbers[order], np.fromiter(packets, object, len(packets))[send_of[order]])

    def _numbers(self, times: Array, cells: Array) -> Array:
        """A cell is a kind and a slot, as a place among the ordinals."""
        slots = cells % len(self._ends)
        keys = self._link_keys[slots]
        ordinals = self._take_ordinals(cells)
        if not self._per_link:
            tags = np.array([each.hashed_kind for _, each in self._by_kind.values()], np.uint64)
            keys *= mix(tags[cells // len(self._ends)] + ordinals.view(np.uint64)) | 1
        arrivals = times + np.asarray(self._table)[(keys >> KEY_SHIFT).view(np.int64)]
        if (latest := self._latest) is not None:
            in_order = arrivals.tolist()
            for at, slot in enumerate(slots.tolist()):
                if in_order[at] < latest[slot]:
                    in_order[at] = latest[slot]
                latest[slot] = in_order[at]
            arrivals = np.array(in_order)
        numbers: Array = arrivals << self._slot_bits | self._topology.opposite[slots]
        return numbers

    def _take_ordinals(self, cells: Array) -> Array:
        if isinstance(self._ordinals, list):
            # NumPy can share an array, but Python is quicker with a list.
            self._ordinals = array("q", self._ordinals)
        following, places = np.asarray(self._ordinals), np.arange(len(cells))
        ordinals: Array = following[cells]
        # A cell that comes twice keeps only one of its places.
        following[cells] = places
        if (following[cells] != places).any():
            order = (cells * len(cells) + places).argsort()
            in_order = cells[order]
            ordinals[order] += places - in_order.searchsorted(in_order)
            following[cells] = 0
            np.maximum.at(following, cells, ordinals + 1)
        else:
            following[cells] = ordinals + 1
        return ordinals

    def _keep(self, numbers: Array, packets: Array) -> None:
        span = self.width << self._slot_bits
        windows = range(int(numbers[0]) // span, int(numbers[-1]) // span + 2)
        cuts = numbers.searchsorted([window * span for window in windows]).tolist()
        for window, (low, high) in zip(windows, pairwise(cuts), strict=False):
            if low < high:
                self.queue.add_batch(window, (numbers[low:high], packets[low:high]))

    def _events_of(self, batches: list[tuple[Array, Array]]) -> Iterator[Event]:
        numbers, packets = map(np.concatenate, zip(*batches, strict=True))
        order = numbers.argsort()
        numbers = numbers[order]
        times, slots = numbers >> self._slot_bits, numbers & (1 << self._slot_bits) - 1
        receivers = self._topology.owners[slots]
        columns = times, receivers, slots - self._topology.offsets[receivers], packets[order]
        return zip(*(column.tolist() for column in columns), strict=True)
