"""The times of a run in lock-step under a synchronizer, from a log of who sent what."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from distflow.engines import timing_kernel
from distflow.engines.jit import Backend
from distflow.graph.topology import Array
from distflow.kernel.delays import Delays, tag_of, tagged_keys
from distflow.kernel.packets import ACK, PAYLOAD, SIGNAL
from distflow.kernel.tally import Tally
from distflow.synchronizers.base import Plan, Synchronizer


@attrs.frozen(eq=False)
class Synchrony:
    """All that decides when a round protocol's vertices start their rounds."""

    synchronizer: type[Synchronizer]
    plan: Plan
    delays: Delays

    @property
    def work_a_round(self) -> int:
        return self.plan.signals_per_round + self.plan.topology.n + 100


def with_overhead(payload: int, rounds: int, synchrony: Synchrony | None) -> int:
    """Count the messages so far with any synchronizer's, for a display of progress."""
    return 2 * payload + synchrony.plan.signals_per_round * rounds if synchrony else payload


@attrs.frozen(eq=False, kw_only=True)
class Sent:
    """Payload as ranges of slots. A group of ranges has one round, kind and ordinal."""

    low: Array
    high: Array
    #: By group, in order of rounds: its ranges, its round, its place in `kinds`, and its ordinal.
    begins: Array
    ends: Array
    rounds: Array
    kind_numbers: Array
    ordinals: Array
    kinds: Sequence[str]

    @classmethod
    def of_log(cls, log: Array, kinds: Sequence[str]) -> Self:
        """Group a log whose rows hold a round, a range of slots, a kind's number and an ordinal."""
        rounds, low, high, kind_numbers, ordinals = log.T
        # Neighbouring rows mostly have the same keys, which then need hashing only once.
        is_new = np.ones(len(log), bool)
        is_new[1:] = (np.diff(rounds) | np.diff(kind_numbers) | np.diff(ordinals)) != 0
        bounds = np.append(np.flatnonzero(is_new), len(log))
        return cls(
            low=low.copy(),
            high=high.copy(),
            begins=bounds[:-1],
            ends=bounds[1:],
            rounds=rounds[is_new],
            kind_numbers=kind_numbers[is_new],
            ordinals=ordinals[is_new],
            kinds=kinds,
        )


class Timing:
    def __init__(self, synchrony: Synchrony, may_compile: bool = True) -> None:
        synchronizer, plan, delays = synchrony.synchronizer, synchrony.plan, synchrony.delays
        self._topology = topology = plan.topology
        directions = {"up": plan.upward[::-1], "down": plan.downward, "across": plan.across}
        passes = [directions[direction] for _, direction in synchronizer.passes]
        #: The slots over which signals go in every round, with repeats.
        self._signal_slots = slots = np.concatenate(passes)
        self._signals = [name for name, _ in synchronizer.passes]
        self._per_link, self._backend = delays.per_link, Backend(may_compile)
        arrays = {
            "table": np.array(delays.table, np.int32),
            "owners": topology.owners,
            "keys_out": delays.link_keys,
            "keys_back": delays.link_keys[topology.opposite],
            # Unsigned, which spares Numba a test for negative indices.
            "senders": topology.owners[slots].astype(np.uint32),
            "receivers": topology.neighbours[slots].astype(np.uint32),
            "signal_keys": delays.link_keys[slots],
            "pass_ends": np.cumsum([len(each) for each in passes]),
            "simultaneous": np.array([way == "across" for _, way in synchronizer.passes]),
            "time": np.zeros(topology.n, np.int64),
            "before": np.zeros(topology.n, np.int64),
            "timed": np.zeros(2, np.int64),
        }
        hold = self._backend.hold
        self._clocks = timing_kernel.Clocks(**{name: hold(each) for name, each in arrays.items()})
        #: How many rounds make one short piece of work.
        self.batch = max(1, self._backend.budget // synchrony.work_a_round)
        #: The rounds that have been synchronized, so that the one after has its start times.
        self.rounds = 0
        self.drift = self._longest_round = 0
        #: When the last vertex started each recent round.
        self._last_starts = np.zeros(1, np.int64)

    @property
    def starts(self) -> Sequence[int]:
        """When each vertex starts the round after those synchronized."""
        starts: Sequence[int] = self._clocks.time
        return starts

    def synchronize(self, rounds: int, sent: Sent) -> None:
        """Time the next `rounds` rounds."""
        numbers = np.arange(self.rounds + 1, self.rounds + rounds + 1)
        signal_tags = np.repeat(_tags(SIGNAL, self._signals), rounds)
        payload_keys, ack_keys = (
            self._keys(_tags(role, sent.kinds)[sent.kind_numbers], sent.rounds, sent.ordinals)
            for role in (PAYLOAD, ACK)
        )
        arrays = [
            *(sent.low, sent.high, sent.begins, sent.ends, payload_keys, ack_keys),
            np.searchsorted(sent.rounds, numbers, "right"),
            self._keys(signal_tags, np.tile(numbers, len(self._signals)), np.zeros(1)),
            *np.zeros((2, rounds), np.int64),
        ]
        batch = timing_kernel.Batch(*map(self._backend.hold, arrays))
        self._backend.kernel(timing_kernel.synchronize)(self._clocks, batch)
        self.rounds += rounds
        if rounds:
            self._follow(np.asarray(batch.first_starts), np.asarray(batch.last_starts))

    def complete(self, tally: Tally) -> None:
        """Put the times and the overhead into the tally of the run in lock-step."""
        assert tally.loads is not None
        acks = tally.loads[self._topology.opposite]
        signals = np.bincount(self._signal_slots, minlength=len(acks)) * self.rounds
        tally.loads = tally.loads + acks + signals
        # A run that is cut short still acknowledges its last round, for which nobody waits.
        is_cut_short, timed = tally.stopped or tally.ended_by, self._clocks.timed
        tally.by_role[ACK] = int(acks.sum() if is_cut_short else timed[timing_kernel.ACKS])
        tally.by_role[SIGNAL] = int(timed[timing_kernel.SIGNALS])
        tally.ticks, tally.longest_round = int(self._last_starts[-1]), self._longest_round

    def _keys(self, tags: Array, rounds: Array, ordinals: Array) -> Array:
        if self._per_link:
            return np.ones(len(tags), np.uint64)
        return tagged_keys(tags, rounds.astype(np.uint64), ordinals.astype(np.uint64))

    def _follow(self, firsts: Array, lasts: Array) -> None:
        earlier = len(self._last_starts)
        lasts = np.concatenate([self._last_starts, lasts])
        self._longest_round = max(self._longest_round, int(np.diff(lasts).max()))
        # As the first vertex starts a round, the last has yet to start those from here on.
        behind = np.searchsorted(lasts, firsts, "right")
        self.drift = max(self.drift, int((np.arange(earlier, len(lasts)) + 1 - behind).max()))
        self._last_starts = lasts[min(behind[-1], len(lasts) - 1) :]


def _tags(role: int, kinds: Sequence[str]) -> Array:
    return np.array([tag_of(role, kind) for kind in kinds], np.uint64)
