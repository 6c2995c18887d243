"""Python's operators, lists and coins on compiled values.

Each function gives Python's answer, or raises `InexactError`. These are compiled into every method
that uses them, so they reach what is long or rare, in `containers`, by its address. The coins are
a vertex's `Coins`, whose key and count of draws are two words of its row.

Every function here is compiled when the module is imported.
"""

import math

from distflow.engines.compiled import layout as at
from distflow.engines.compiled.layout import InexactError
from distflow.engines.compiled.native import (
    bit_length,
    bits_of,
    call,
    compile_module,
    float_of,
    increase,
    load,
    shift_down,
    store,
    wrapping_product,
    wrapping_sum,
)


def require(holds: bool) -> int:
    if not holds:
        raise InexactError("Python would raise an error, or needs an operation that is missing")
    return at.NONE


def known(a: int) -> int:
    if a == at.UNSET:
        raise InexactError("a name was read before it was set")
    return a


def spend(me: int, work: int) -> int:
    """`me` is a row or a header.

    Compiled code cannot be interrupted, so a loop that may be endless is left to Python.
    """
    machine = load(me, at.MACHINE)
    if increase(machine, at.WORK, work) > load(machine, at.WORK_LIMIT):
        raise InexactError("a loop ran too long to be interrupted")
    return at.NONE


def fitted(number: int) -> int:
    if not -at.INTS <= number < at.INTS:
        raise InexactError("a whole number grew beyond 50 bits")
    return number


def whole(a: int) -> int:
    if not -at.INTS <= a <= at.TRUE:
        raise InexactError("a value is not a whole number")
    return a if a < at.INTS else a - at.FALSE


def real(a: int) -> float:
    if -at.INTS <= a <= at.TRUE:
        return float(a if a < at.INTS else a - at.FALSE)
    if -at.FLOATS < a < at.FLOATS:
        raise InexactError("a value is not a number")
    return float(float_of(wrapping_sum(a, -at.FLOATS)))


def boxed(number: float) -> int:
    if number != number:
        raise InexactError("a float is not a number")
    return int(wrapping_sum(bits_of(number), at.FLOATS))


def _are_ints(a: int, b: int) -> bool:
    """The commonest case. An operator leaves the rest to a function, so that it is inlined."""
    return (a >= -at.INTS) & (a < at.INTS) & (b >= -at.INTS) & (b < at.INTS)


def are_whole(a: int, b: int) -> bool:
    return (a >= -at.INTS) & (a <= at.TRUE) & (b >= -at.INTS) & (b <= at.TRUE)


def is_container(a: int) -> bool:
    return (a >= at.CONTAINERS) & (a < at.FLOATS)


def header(a: int) -> int:
    if not is_container(a):
        raise InexactError("a value is not a container")
    return a - at.CONTAINERS


def address(a: int, operation: int) -> int:
    """Where to call for an operation on the container `a`."""
    return int(load(load(header(a), at.MACHINE), operation))


def truth(a: int) -> bool:
    if -at.INTS <= a <= at.NONE:
        return (a != 0) & (a != at.FALSE) & (a != at.NONE)
    if 0 < a < at.FLOATS:
        return a < at.CONTAINERS or load(a - at.CONTAINERS, at.LENGTH) > 0
    return real(a) != 0


def _compared(a: int, b: int, how: int) -> bool:
    if how == at.LESS:
        return bool(call(address(a, how), (a, b))) if is_container(a) else real(a) < real(b)
    if (at.NONE <= a < at.FLOATS) | (at.NONE <= b < at.FLOATS):
        are_containers = is_container(a) & is_container(b)
        return a == b or (are_containers and call(address(a, how), (a, b)) == 1)
    return real(a) == real(b)


def less(a: int, b: int) -> bool:
    return a < b if _are_ints(a, b) else _compared(a, b, at.LESS)


def greater(a: int, b: int) -> bool:
    return less(b, a)


def least(a: int, b: int) -> int:
    return b if less(b, a) else a


def greatest(a: int, b: int) -> int:
    return b if less(a, b) else a


def equal(a: int, b: int) -> bool:
    return a == b if _are_ints(a, b) else _compared(a, b, at.EQUAL)


def _combined(a: int, b: int, how: int) -> int:
    return int(call(address(a, at.COMBINE), (a, b, how)))


def _sum(a: int, b: int, sign: int, how: int) -> int:
    if are_whole(a, b):
        return fitted(whole(a) + sign * whole(b))
    return _combined(a, b, how) if is_container(a) else boxed(real(a) + sign * real(b))


def add(a: int, b: int, in_place: int) -> int:
    return fitted(a + b) if _are_ints(a, b) else _sum(a, b, 1, at.PLUS + in_place)


def subtract(a: int, b: int, in_place: int) -> int:
    return fitted(a - b) if _are_ints(a, b) else _sum(a, b, -1, at.DIFFERENCE + in_place)


def multiply(a: int, b: int) -> int:
    product = real(a) * real(b)
    # A product that fits is exact as a float, and one that does not stays too large.
    return (
        fitted(int(max(-2.0 * at.INTS, min(product, at.INTS))))
        if are_whole(a, b)
        else boxed(product)
    )


def negative(a: int) -> int:
    return fitted(-a) if _are_ints(a, a) else multiply(a, -1)


def divide(a: int, b: int) -> int:
    require(real(b) != 0)
    return boxed(real(a) / real(b))


def floor_divide(a: int, b: int) -> int:
    require(whole(b) != 0)
    return fitted(whole(a) // whole(b))


def modulo(a: int, b: int) -> int:
    require(whole(b) != 0)
    return whole(a) % whole(b)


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


def shift_left(a: int, b: int) -> int:
    require(0 <= whole(b) < 50)
    return multiply(whole(a), 1 << whole(b))


def shift_right(a: int, b: int) -> int:
    require(whole(b) >= 0)
    return whole(a) >> min(whole(b), 63)


def bit_and(a: int, b: int, in_place: int) -> int:
    if is_container(a):
        return _combined(a, b, at.INTERSECTION + in_place)
    return (whole(a) & whole(b)) + (at.FALSE if min(a, b) >= at.FALSE else 0)


def bit_or(a: int, b: int, in_place: int) -> int:
    if is_container(a):
        return _combined(a, b, at.UNION + in_place)
    return (whole(a) | whole(b)) + (at.FALSE if min(a, b) >= at.FALSE else 0)


def bit_xor(a: int, b: int) -> int:
    return (whole(a) ^ whole(b)) + (at.FALSE if min(a, b) >= at.FALSE else 0)


def absolute(a: int) -> int:
    return fitted(abs(whole(a))) if are_whole(a, a) else boxed(abs(real(a)))


def truncated(a: int) -> int:
    require(abs(real(a)) < at.INTS)
    return math.trunc(real(a))


def length(a: int) -> int:
    return int(load(header(a), at.LENGTH))


def type_of(a: int) -> int:
    return int(load(header(a), at.TYPE))


def place_of(a: int, index: int) -> int:
    size, index = length(a), whole(index)
    if not -size <= index < size:
        raise InexactError("an index is out of range")
    return int(load(header(a), at.ITEMS) + at.WORD * (index + size if index < 0 else index))


def item(a: int, index: int) -> int:
    if type_of(a) > at.TUPLE:
        return int(call(address(a, at.GET), (a, index, at.UNSET)))
    return int(load(place_of(a, index), 0))


def member(a: int, index: int) -> int:
    """A loop's next item, whose index is known to be in range."""
    require(type_of(a) != at.STALE)
    return int(load(load(header(a), at.ITEMS), index))


def set_item(value: int, a: int, index: int) -> int:
    if type_of(a) != at.LIST:
        return int(call(address(a, at.PUT), (a, index, value)))
    return int(store(place_of(a, index), 0, value))


def members(a: int, in_any_order: bool) -> int:
    """A list or tuple of what a loop over it meets."""
    return a if type_of(a) <= at.TUPLE else call(address(a, at.KEYS), (a, int(in_any_order)))


def checked(a: int, lowest_type: int, highest_type: int) -> int:
    require(lowest_type <= type_of(a) <= highest_type)
    return a


def allocate(me: int, words: int) -> int:
    machine = load(me, at.MACHINE)
    end: int = increase(machine, at.HEAP, at.WORD * words)
    if end > load(machine, at.HEAP_END):
        raise InexactError("the containers outgrew their memory")
    return end - at.WORD * words


def empty(me: int, room: int, type_: int) -> int:
    head = allocate(me, at.HEADER + room)
    store(head, at.MACHINE, load(me, at.MACHINE))
    store(head, at.LENGTH, 0)
    store(head, at.ROOM, room)
    store(head, at.ITEMS, head + at.WORD * at.HEADER)
    store(head, at.TYPE, type_)
    return at.CONTAINERS + head


def release(a: int) -> None:
    """Give back the memory of a list that nothing refers to and that has never grown.

    That spares a collection of the garbage, which is slow, but only if nothing follows the list.
    """
    machine = load(header(a), at.MACHINE)
    if load(machine, at.HEAP) == header(a) + at.WORD * (at.HEADER + load(header(a), at.ROOM)):
        store(machine, at.HEAP, header(a))


def with_item(a: int, value: int) -> int:
    """Add to a list or tuple that has room, and return it."""
    store(load(header(a), at.ITEMS), increase(header(a), at.LENGTH, 1) - 1, value)
    return a


def filled(me: int, value: int, count: int) -> int:
    a = empty(me, max(0, whole(count)), at.LIST)
    for index in range(store(header(a), at.LENGTH, load(header(a), at.ROOM))):
        store(header(a), at.HEADER + index, value)
    return a


def ports(me: int) -> int:
    """A new list of a vertex's ports."""
    degree = load(me, at.DEGREE)
    spend(me, degree)
    a = empty(me, degree, at.LIST)
    for port in range(store(header(a), at.LENGTH, degree)):
        store(header(a), at.HEADER + port, port)
    return a


def append(a: int, value: int) -> int:
    head, size = header(checked(a, at.LIST, at.LIST)), length(a)
    if size == load(head, at.ROOM):
        moved = allocate(head, store(head, at.ROOM, 2 * size + 4))
        for index in range(size):
            store(moved, index, load(load(head, at.ITEMS), index))
        store(head, at.ITEMS, moved)
    with_item(a, value)
    return at.NONE


def size(a: int, is_gathered: bool) -> int:
    """Its bits in a message."""
    if -at.INTS <= a < at.INTS:
        return int(bit_length(abs(a) | 1) + (a < 0))
    if is_gathered and is_container(a):
        return int(call(address(a, at.BITS), (a,)))
    return 1 if at.FALSE <= a <= at.NONE or abs(real(a)) == math.inf else 64


def assigning(me: int, column: int, flags: int, flag: int) -> int:
    """List an attribute for Python to take back, in the order of first assignment. Returns `me`."""
    if not load(me, flags) & flag:
        increase(me, flags, flag)
        store(increase(load(me, at.MACHINE), at.ASSIGNED, at.WORD), -1, me + at.WORD * column)
    return me


_GOLDEN_RATIO, _FIRST, _SECOND = (
    factor - (1 << 64) for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


def mix(word: int) -> int:
    word = wrapping_product(word ^ shift_down(word, 30), _FIRST)
    word = wrapping_product(word ^ shift_down(word, 27), _SECOND)
    return int(word ^ shift_down(word, 31))


def _draw(coins: int, bits: int) -> int:
    if not bits:
        return 0
    offset = wrapping_product(increase(coins, 1, 1), _GOLDEN_RATIO)
    return int(shift_down(mix(wrapping_sum(load(coins, 0), offset)), 64 - bits))


def random(coins: int) -> int:
    return boxed(_draw(coins, 53) / (1 << 53))


def getrandbits(coins: int, bits: int) -> int:
    require(0 <= whole(bits) <= 50)
    return _draw(coins, whole(bits))


def randrange(coins: int, start: int, stop: int) -> int:
    choices = drawn = whole(stop) - whole(start)
    require(choices > 0)
    while drawn >= choices:
        drawn = _draw(coins, bit_length(choices - 1))
    return whole(start) + drawn


def choice(coins: int, a: int) -> int:
    return item(a, randrange(coins, 0, length(a)))


compile_module(__name__)
