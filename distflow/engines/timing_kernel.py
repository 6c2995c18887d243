"""When each vertex starts each round, by max and plus, with no event queue.

A vertex is safe when its slowest message and that message's ack have both arrived. Each of a
synchronizer's signals is then one pass of `time[to] = max(time[to], time[from] + delay)` over its
links, in an order in which every sender's time is final. α, β and γ differ only in their passes.
"""

from typing import Any, NamedTuple

# Numba's cache notices changes to this file alone, so these repeat the delays' constants.
_KEY_SHIFT, _LAST_QUANTILE = 52, 4095
#: Places in `Clocks.timed`.
ACKS, SIGNALS = range(2)


class Clocks(NamedTuple):
    table: Any
    owners: Any
    keys_out: Any
    keys_back: Any
    #: The passes, end to end. In a simultaneous one, all send before any receives.
    senders: Any
    receivers: Any
    signal_keys: Any
    pass_ends: Any
    simultaneous: Any
    time: Any
    before: Any
    #: How many messages have been given a delay.
    timed: Any


class Batch(NamedTuple):
    """Some rounds. Their payload is in groups, each made of ranges of slots with the same keys."""

    low: Any
    high: Any
    group_begins: Any
    group_ends: Any
    payload_keys: Any
    ack_keys: Any
    #: Where each round's groups end.
    round_ends: Any
    #: A row of rounds for each pass.
    signal_keys: Any
    #: To be filled with when the first and the last vertex start the round after each.
    first_starts: Any
    last_starts: Any


def synchronize(clocks: Clocks, batch: Batch) -> None:
    """Move `clocks.time` on by the batch's rounds."""
    time, rounds = clocks.time, len(batch.round_ends)
    for place in range(rounds):
        _copy(time, clocks.before)
        for group in range(batch.round_ends[place - 1] if place else 0, batch.round_ends[place]):
            _await_acks(clocks, batch, group)
        for number in range(len(clocks.pass_ends)):
            _signal(clocks, number, batch.signal_keys[number * rounds + place])
        first = last = time[0]
        for vertex in range(len(time)):
            first, last = min(first, time[vertex]), max(last, time[vertex])
        batch.first_starts[place], batch.last_starts[place] = first, last


def _await_acks(clocks: Clocks, batch: Batch, group: int) -> None:
    payload_key, ack_key, acks = batch.payload_keys[group], batch.ack_keys[group], 0
    for entry in range(batch.group_begins[group], batch.group_ends[group]):
        slowest = 0
        for slot in range(batch.low[entry], batch.high[entry]):
            there = _delay(clocks, clocks.keys_out[slot], payload_key)
            slowest = max(slowest, there + _delay(clocks, clocks.keys_back[slot], ack_key))
            acks += 1
        sender = clocks.owners[batch.low[entry]]
        clocks.time[sender] = max(clocks.time[sender], clocks.before[sender] + slowest)
    clocks.timed[ACKS] += acks


def _signal(clocks: Clocks, number: int, event: int) -> None:
    time = sending = clocks.time
    if clocks.simultaneous[number]:
        sending = clocks.before
        _copy(time, sending)
    # Counting from 0 spares Numba a test for negative indices.
    links = slice(clocks.pass_ends[number - 1] if number else 0, clocks.pass_ends[number])
    senders, receivers, keys = (
        clocks.senders[links],
        clocks.receivers[links],
        clocks.signal_keys[links],
    )
    for link in range(len(senders)):
        arrival = sending[senders[link]] + _delay(clocks, keys[link], event)
        time[receivers[link]] = max(time[receivers[link]], arrival)
    clocks.timed[SIGNALS] += len(senders)


def _delay(clocks: Clocks, link: int, event: int) -> Any:
    return clocks.table[link * event >> _KEY_SHIFT & _LAST_QUANTILE]


def _copy(source: Any, target: Any) -> None:
    for place in range(len(source)):
        target[place] = source[place]
