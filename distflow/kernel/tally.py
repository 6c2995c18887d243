"""What an engine counts. Every engine fills the same record."""

from collections import Counter, defaultdict
from collections.abc import Collection
from typing import Literal, TypeAlias

import attrs

from distflow.graph.topology import Array
from distflow.kernel.packets import Packet
from distflow.protocol.base import Record
from distflow.protocol.history import HistoryEntry
from distflow.support.amounts import Exact

StopReason: TypeAlias = Literal["max-rounds", "interrupted", "blocked"]
EndReason: TypeAlias = Literal["goal", "until", "honest vertices halted"]
#: The bits of messages that are only counted, not built.
UNSIZED = 0


@attrs.define
class FaultTally:
    """What faults did to one run."""

    #: Crossings of a link, the link layer's own among them.
    lost: int = 0
    lost_while_down: int = 0
    duplicated: int = 0
    to_crashed: int = 0
    #: What a crash kept from being sent.
    unsent: int = 0
    #: The link layer's cost, and the messages that it would have resent for ever.
    resent: int = 0
    receipts: int = 0
    given_up: int = 0
    restarts: int = 0
    #: By vertex, the time of its crash, unless it has come back since.
    crashed: dict[int, int] = attrs.Factory(dict)
    #: By sender and receiver, the first message that never arrived.
    first_losses: dict[tuple[int, int], Packet] = attrs.Factory(dict)
    #: In a run that did not end: a vertex, the one that it waits for, and why.
    waits: list[tuple[int, int | None, str]] = attrs.Factory(list)

    @property
    def reached_a_node(self) -> bool:
        """Whether any fault was not hidden by the link layer."""
        hidden = bool(self.receipts)
        crashes = self.crashed or self.restarts
        return bool(crashes or self.first_losses or (self.duplicated and not hidden))


@attrs.define
class Tally:
    """The counts of one run. None stands for a count that this engine does not measure."""

    #: Messages by role: payload, acks, signals.
    by_role: list[int] = attrs.Factory(lambda: [0, 0, 0])
    #: Payload by stage, kind, and the bits of its values.
    sent: defaultdict[tuple[int, str, int], int] = attrs.Factory(lambda: defaultdict(int))
    #: Signals that hold values, by the bits of those.
    signal_sizes: Counter[int] = attrs.Factory(Counter)
    #: The protocol's own counters by stage and name.
    counters: defaultdict[tuple[int, str], int] = attrs.Factory(lambda: defaultdict(int))
    #: Messages sent from each slot.
    loads: Array | None = None
    rounds: int | None = None
    ticks: int | None = None
    #: The most ticks by which the last vertex started a round later than the round before.
    longest_round: int | None = None
    drift: int | None = None
    words: list[int] | None = None
    #: Any other declared metric, by name.
    measured: dict[str, Exact] = attrs.Factory(dict)
    faults: FaultTally | None = None
    stopped: StopReason | None = None
    #: Why a complete run ended while its vertices could have gone on, if it did.
    ended_by: EndReason | None = None
    history: tuple[HistoryEntry, ...] = ()
    #: The requests that live vertices still held at the end.
    unanswered: int = 0
    byzantine: frozenset[int] = frozenset()
    #: Whether any check has looked at the counts.
    was_read: bool = False

    @property
    def crashed(self) -> Collection[int]:
        """The vertices that have crashed and have not come back."""
        return self.faults.crashed if self.faults else ()

    @property
    def has_met_a_fault(self) -> bool:
        """Whether any vertex could have noticed a fault, as the link layer did not hide it."""
        return self.faults is not None and self.faults.reached_a_node

    def record(self, records: list[Record]) -> None:
        """Add what a protocol has recorded to the counters, and empty its list."""
        counters = self.counters
        for stage, name, amount, keep_greatest in records:
            if not keep_greatest:
                counters[stage, name] += amount
            elif amount > counters[stage, name]:
                counters[stage, name] = amount
        records.clear()

    def by_stage_and_kind(self) -> Counter[tuple[int, str]]:
        """Count the protocol's own messages by the stage that sent them and by their kind."""
        totals: Counter[tuple[int, str]] = Counter()
        for (stage, kind, _), count in self.sent.items():
            totals[stage, kind] += count
        return +totals

    def by_kind(self) -> Counter[str]:
        """Count the protocol's own messages by their kind."""
        totals: Counter[str] = Counter()
        for (_, kind, _), count in self.sent.items():
            totals[kind] += count
        return totals

    @property
    def value_bits(self) -> int:
        """The bits of all messages' values, without headers."""
        return sum(bits * count for bits, count in self._sizes())

    @property
    def largest_value_bits(self) -> int:
        """The most bits that any one message's values took, without its header."""
        return max((bits for bits, count in self._sizes() if count), default=0)

    def _sizes(self) -> list[tuple[int, int]]:
        """List the sizes in bits of messages' values, each with how many messages had it."""
        payload = [(bits, count) for (_, _, bits), count in self.sent.items()]
        return [*payload, *self.signal_sizes.items()]


class RoundClock:
    """Follows when vertices start rounds. It keeps only rounds that some have yet to start."""

    def __init__(self, n: int) -> None:
        self._n = n
        #: For each open round: how many have started it, and the first and last time.
        self._open: dict[int, list[int]] = {}
        self._settled = self._settled_at = 0
        self.longest_round = self._drift = 0

    def started(self, round_number: int, now: int) -> None:
        """Note that one more vertex has started a round."""
        entry = self._open.get(round_number)
        if entry is None:
            self._open[round_number] = [1, now, now]
            return
        entry[0] += 1
        if now > entry[2]:
            entry[2] = now
        elif now < entry[1]:
            entry[1] = now

    def settle(self, crashed_in: Collection[int] = ()) -> None:
        """Close the rounds that all have started. Call it between windows.

        `crashed_in` has the last round of each vertex that has crashed.
        """
        while entry := self._open.get(self._settled + 1):
            if entry[0] < self._n - (
                sum(r <= self._settled for r in crashed_in) if crashed_in else 0
            ):
                return
            last = entry[2]
            # The spread is widest just before the last vertex leaves a round.
            spread = sum(first < last for _, first, _ in self._open.values())
            self._drift = max(self._drift, spread)
            self.longest_round = max(self.longest_round, last - self._settled_at)
            self._settled, self._settled_at = self._settled + 1, last
            del self._open[self._settled]

    @property
    def drift(self) -> int:
        """The greatest spread of rounds so far, which in a stopped run may be that at its end."""
        return max(self._drift, len(self._open))

    @property
    def rounds(self) -> int:
        """The highest round that any vertex has started."""
        return self._settled + len(self._open)

    @property
    def last_start(self) -> int:
        """The latest time, in ticks, at which any vertex started a round."""
        return max([self._settled_at, *(last for _, _, last in self._open.values())])
