"""Python's operators, lists and coins on compiled values.

Each function gives Python's answer, or raises `InexactError`. As in Python, a list is a reference,
and two names may share one. The coins are those of `protocol.coins`, whose key and count of draws
are two words of a vertex's row.
"""

import math

from distflow.engines.compiled import layout as at
from distflow.engines.compiled.layout import InexactError
from distflow.engines.compiled.native import (
    bit_length,
    bits_of,
    float_of,
    increase,
    load,
    native,
    shift_down,
    store,
    wrapping_product,
    wrapping_sum,
)


@native
def require(holds: bool) -> int:
    if not holds:
        raise InexactError("Python would raise an error, or needs an operation that is missing")
    return at.NONE


@native
def known(a: int) -> int:
    if a == at.UNSET:
        raise InexactError("a name was read before it was set")
    return a


@native
def spend(me: int, work: int) -> int:
    """Compiled code cannot be interrupted, so a loop that may be endless is left to Python."""
    machine = load(me, at.MACHINE)
    if increase(machine, at.WORK, work) > load(machine, at.WORK_LIMIT):
        raise InexactError("a loop ran too long to be interrupted")
    return at.NONE


@native
def fitted(number: int) -> int:
    if not -at.INTS <= number < at.INTS:
        raise InexactError("a whole number grew beyond 50 bits")
    return number


@native
def whole(a: int) -> int:
    if not -at.INTS <= a <= at.TRUE:
        raise InexactError("a value is not a whole number")
    return a if a < at.INTS else a - at.FALSE


@native
def real(a: int) -> float:
    if -at.INTS <= a <= at.TRUE:
        return float(a if a < at.INTS else a - at.FALSE)
    if -at.FLOATS < a < at.FLOATS:
        raise InexactError("a value is not a number")
    return float(float_of(wrapping_sum(a, -at.FLOATS)))


@native
def boxed(number: float) -> int:
    if number != number:
        raise InexactError("a float is not a number")
    return int(wrapping_sum(bits_of(number), at.FLOATS))


@native
def are_whole(a: int, b: int) -> bool:
    return (a >= -at.INTS) & (a <= at.TRUE) & (b >= -at.INTS) & (b <= at.TRUE)


@native
def truth(a: int) -> bool:
    if -at.INTS <= a <= at.NONE:
        return (a != 0) & (a != at.FALSE) & (a != at.NONE)
    if 0 < a < at.FLOATS:
        return a < at.LISTS or load(a - at.LISTS, at.LENGTH) > 0
    return real(a) != 0


@native
def less(a: int, b: int) -> bool:
    return (
        a < b
        if (a >= -at.INTS) & (a < at.INTS) & (b >= -at.INTS) & (b < at.INTS)
        else real(a) < real(b)
    )


@native
def greater(a: int, b: int) -> bool:
    return less(b, a)


@native
def least(a: int, b: int) -> int:
    return b if less(b, a) else a


@native
def greatest(a: int, b: int) -> int:
    return b if less(a, b) else a


@native
def equal(a: int, b: int) -> bool:
    if (a >= -at.INTS) & (a < at.INTS) & (b >= -at.INTS) & (b < at.INTS):
        return a == b
    if (at.NONE <= a < at.FLOATS) | (at.NONE <= b < at.FLOATS):
        require(not (at.LISTS <= a < at.FLOATS and at.LISTS <= b < at.FLOATS))
        return a == b
    return real(a) == real(b)


@native
def add(a: int, b: int) -> int:
    return fitted(whole(a) + whole(b)) if are_whole(a, b) else boxed(real(a) + real(b))


@native
def subtract(a: int, b: int) -> int:
    return fitted(whole(a) - whole(b)) if are_whole(a, b) else boxed(real(a) - real(b))


@native
def multiply(a: int, b: int) -> int:
    product = real(a) * real(b)
    # A product that fits is exact as a float, and one that does not stays too large.
    return (
        fitted(int(max(-2.0 * at.INTS, min(product, at.INTS))))
        if are_whole(a, b)
        else boxed(product)
    )


@native
def divide(a: int, b: int) -> int:
    require(real(b) != 0)
    return boxed(real(a) / real(b))


@native
def floor_divide(a: int, b: int) -> int:
    require(whole(b) != 0)
    return fitted(whole(a) // whole(b))


@native
def modulo(a: int, b: int) -> int:
    require(whole(b) != 0)
    return whole(a) % whole(b)


@native
def power(a: int, b: int) -> int:
    require(0 <= whole(b) <= 64)
    result, base, left = 1, whole(a), whole(b)
    while left:
        if left & 1:
            result = multiply(result, base)
        left >>= 1
        if left:
            base = multiply(base, base)
    return result


@native
def shift_left(a: int, b: int) -> int:
    require(0 <= whole(b) < 50)
    return multiply(whole(a), 1 << whole(b))


@native
def shift_right(a: int, b: int) -> int:
    require(whole(b) >= 0)
    return whole(a) >> min(whole(b), 63)


@native
def bit_and(a: int, b: int) -> int:
    return (whole(a) & whole(b)) + (at.FALSE if min(a, b) >= at.FALSE else 0)


@native
def bit_or(a: int, b: int) -> int:
    return (whole(a) | whole(b)) + (at.FALSE if min(a, b) >= at.FALSE else 0)


@native
def bit_xor(a: int, b: int) -> int:
    return (whole(a) ^ whole(b)) + (at.FALSE if min(a, b) >= at.FALSE else 0)


@native
def absolute(a: int) -> int:
    return fitted(abs(whole(a))) if are_whole(a, a) else boxed(abs(real(a)))


@native
def truncated(a: int) -> int:
    require(abs(real(a)) < at.INTS)
    return math.trunc(real(a))


@native
def header(a: int) -> int:
    if not at.LISTS <= a < at.FLOATS:
        raise InexactError("a value is not a list")
    return a - at.LISTS


@native
def length(a: int) -> int:
    return int(load(header(a), at.LENGTH))


@native
def _place(a: int, index: int) -> int:
    size, index = length(a), whole(index)
    if not -size <= index < size:
        raise InexactError("an index is out of range")
    return int(load(a - at.LISTS, at.ITEMS) + at.WORD * (index + size if index < 0 else index))


@native
def item(a: int, index: int) -> int:
    return int(load(_place(a, index), 0))


@native
def set_item(value: int, a: int, index: int) -> int:
    require(load(header(a), at.FROZEN) == 0)
    store(_place(a, index), 0, value)
    return at.NONE


@native
def _allocate(me: int, words: int) -> int:
    machine = load(me, at.MACHINE)
    end: int = increase(machine, at.HEAP, at.WORD * words)
    if end > load(machine, at.HEAP_END):
        raise InexactError("the lists outgrew their memory")
    return end - at.WORD * words


@native
def filled(me: int, value: int, count: int) -> int:
    size = max(0, whole(count))
    new = _allocate(me, at.HEADER + size)
    store(new, at.LENGTH, size)
    store(new, at.ROOM, size)
    store(new, at.ITEMS, new + at.WORD * at.HEADER)
    store(new, at.FROZEN, 0)
    for index in range(size):
        store(new, at.HEADER + index, value)
    return at.LISTS + new


@native
def empty(me: int, room: int) -> int:
    new = filled(me, 0, room)
    store(header(new), at.LENGTH, 0)
    return new


@native
def append(me: int, a: int, value: int) -> int:
    """It returns the list."""
    head, size = header(a), length(a)
    require(load(head, at.FROZEN) == 0)
    if size == load(head, at.ROOM):
        moved = _allocate(me, store(head, at.ROOM, 2 * size + 4))
        for index in range(size):
            store(moved, index, load(load(head, at.ITEMS), index))
        store(head, at.ITEMS, moved)
    store(load(head, at.ITEMS), size, value)
    store(head, at.LENGTH, size + 1)
    return a


@native
def pop(me: int, a: int, index: int) -> int:
    require(load(header(a), at.FROZEN) == 0)
    place, last = _place(a, index), _place(a, -1)
    value: int = load(place, 0)
    spend(me, (last - place) // at.WORD)
    for address in range(place, last, at.WORD):
        store(address, 0, load(address, 1))
    increase(header(a), at.LENGTH, -1)
    return value


@native
def find(me: int, value: int, a: int) -> int:
    """The value's first index, or else the length."""
    index = 0
    while index < length(a) and not equal(item(a, index), value):
        index += 1
    spend(me, index)
    return index


@native
def contains(me: int, value: int, a: int) -> bool:
    return find(me, value, a) < length(a)


@native
def index_of(me: int, a: int, value: int) -> int:
    index = find(me, value, a)
    require(index < length(a))
    return index


@native
def occurrences(me: int, a: int, value: int) -> int:
    spend(me, length(a))
    count = 0
    for index in range(length(a)):
        count += equal(item(a, index), value)
    return count


@native
def remove(me: int, a: int, value: int) -> int:
    pop(me, a, find(me, value, a))
    return at.NONE


@native
def insert_sorted(me: int, items: int, keys: int, value: int, key: int) -> int:
    """Put a value after all whose keys are no greater."""
    index = length(items)
    append(me, items, value)
    append(me, keys, key)
    while index and less(key, item(keys, index - 1)):
        set_item(item(items, index - 1), items, index)
        set_item(item(keys, index - 1), keys, index)
        index -= 1
    set_item(value, items, index)
    set_item(key, keys, index)
    return spend(me, length(items) - index)


_GOLDEN_RATIO, _FIRST, _SECOND = (
    factor - (1 << 64) for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


@native
def mix(word: int) -> int:
    word = wrapping_product(word ^ shift_down(word, 30), _FIRST)
    word = wrapping_product(word ^ shift_down(word, 27), _SECOND)
    return int(word ^ shift_down(word, 31))


@native
def _draw(coins: int, bits: int) -> int:
    if not bits:
        return 0
    offset = wrapping_product(increase(coins, 1, 1), _GOLDEN_RATIO)
    return int(shift_down(mix(wrapping_sum(load(coins, 0), offset)), 64 - bits))


@native
def random(coins: int) -> int:
    return boxed(_draw(coins, 53) / (1 << 53))


@native
def getrandbits(coins: int, bits: int) -> int:
    require(0 <= whole(bits) <= 50)
    return _draw(coins, whole(bits))


@native
def randrange(coins: int, start: int, stop: int) -> int:
    choices = drawn = whole(stop) - whole(start)
    require(choices > 0)
    while drawn >= choices:
        drawn = _draw(coins, bit_length(choices - 1))
    return whole(start) + drawn


@native
def choice(coins: int, a: int) -> int:
    return item(a, randrange(coins, 0, length(a)))
