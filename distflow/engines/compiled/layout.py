"""How values and the state of a run lie in memory. Everything is a signed word of 64 bits.

A whole number stands for itself. A float is its bits plus `FLOATS`, which leaves the words nearest
to 0 free, since they would be NaNs. Every whole number in range is thus exact as a float too.
"""

import struct
from typing import Any

INTS, FLOATS = 1 << 50, 1 << 51
FALSE, TRUE, NONE, UNSET = range(INTS, INTS + 4)
#: A string is `TEXTS` plus its number, and a container is `CONTAINERS` plus its header's address.
TEXTS, CONTAINERS = INTS + (1 << 48), INTS + (1 << 49)
WORD = 8

#: A vertex's row. The protocol's other attributes follow these.
MACHINE, FIRST_SLOT, DEGREE, SENT_IN, SENDS, LAST_SENT, LAST_SITE, LAST_EVENT = range(8)
HALTED, STAGE = 8, 9

#: A container's header, which begins with `MACHINE` too. A dictionary's or a set's has two more.
LENGTH, ROOM, ITEMS, TYPE, HEADER = range(1, 6)
USED, VIEW, TABLE_HEADER = range(5, 8)
TYPES = (list, tuple, dict, set, frozenset)
LIST, TUPLE, DICT, SET, FROZENSET, STALE = range(6)
#: Operations on containers. `IN_PLACE` is added to one of the first four, as for `+=`.
PLUS, UNION, INTERSECTION, DIFFERENCE, IN_PLACE = range(5)
INSERT, DISCARD, UPDATE, CLEAR, TO_SET, TO_FROZENSET = range(8, 14)

#: A slot, which is followed by the next ordinal of each kind. `FAR_END` is a vertex and its port.
FAR_END, LINK_KEY, LATEST, ORDINALS = range(4)
#: Rounds need no latest arrival, and count the slot's messages in its place.
LOAD = LATEST
#: The low half of a word.
PORT = (1 << 32) - 1
#: A message, which is followed by its values. `PLACE` is its time in the window, and its port.
PLACE, ADDRESS, VALUES = range(3)
#: A window of the queue is a chain of chunks, each a link to the next and then some messages.
HEAD, TAIL, FILL, FULL, WINDOW = range(5)
#: A row of the log: a round, a range of slots, a kind and an ordinal.
LOG_ROW = 5

#: The machine: the registers of a run, and the addresses of its arrays. Cells lie just below it.
(
    N, ROWS, ROW_BYTES, SLOTS, SLOT_BYTES, KINDS, MESSAGE_BYTES, HANDLE,
    NOW, STEP, TOO_LATE, CUT_OFF, HAS_ROUNDS, IS_FIFO, HALT_TOGETHER, NEXT_STEP,
    WIDTH, DELAYS, KIND_TAGS, PER_LINK,
    RING, RING_MASK, ORDER, WINDOWS, CHUNK_BYTES, FREE_CHUNK, POOL, POOL_END,
    COUNTS, TOUCHED, SORTED, LINE, AWAKE, AWAKE_COUNT, HALTS, IN_FLIGHT, MOST_IN_FLIGHT, PAYLOAD,
    SIZES, LONGEST, ROOMS, RECORDS, LOG, LOG_END,
    HEAP, HEAP_FULL, HEAP_END, ASSIGNED, JOURNAL, DEPTH, CONTAINER_SENT_IN,
    EQUAL, LESS, COMBINE, GET, PUT, KEYS, HASH, BITS,
    WORK, MOST_WORK, MOST_A_HANDLER, WORK_LIMIT, DRAFT,
) = range(64)  # fmt: skip

STAGES, NAMES, MOST_BITS = 64, 256, 1 << 16
#: A recorded count: whether it was added to, its sum, whether it was raised, and its greatest.
RECORD = 4
#: What the protocol's entry point takes besides the kinds of message, which count from 0.
START, ROUND = -1, -2
#: Why a loop has returned.
PAUSED, OVER, NEW_STEP = range(3)


class InexactError(Exception):
    """Compiled code cannot do what Python would, so the run must take the direct engine."""


_SINGLETONS = {FALSE: False, TRUE: True, NONE: None}
SCALARS = (int, float, bool, type(None), str)


def is_constant(value: object) -> bool:
    """Whether it is a value of the subset that can never change, so that vertices may share it."""
    if type(value) is tuple or type(value) is frozenset:
        return all(map(is_constant, value))
    return type(value) in SCALARS


def signed(word: int) -> int:
    return (word + (1 << 63)) % (1 << 64) - (1 << 63)


class Codec:
    """Python's scalars as compiled values, and back."""

    def __init__(self) -> None:
        self.texts: list[str] = []
        self._numbers: dict[str, int] = {}

    def encode(self, value: Any) -> int:
        if type(value) is int:
            if not -INTS <= value < INTS:
                raise InexactError("a whole number has more than 50 bits")
            return value
        if value is None:
            return NONE
        if type(value) is bool:
            return FALSE + value
        if value != value or value == "":
            raise InexactError("a value is NaN or the empty string")
        if type(value) is float:
            return signed(struct.unpack("q", struct.pack("d", value))[0] + FLOATS)
        if value not in self._numbers:
            self._numbers[value] = len(self.texts)
            self.texts.append(value)
        return TEXTS + self._numbers[value]

    def decode(self, word: int) -> Any:
        if -INTS <= word < INTS:
            return word
        if word in _SINGLETONS:
            return _SINGLETONS[word]
        if TEXTS <= word < CONTAINERS:
            return self.texts[word - TEXTS]
        return struct.unpack("d", struct.pack("q", signed(word - FLOATS)))[0]
