"""Python's operations on lists, tuples, dictionaries and sets. They are called by address.

A dictionary or a set is a *table*: its entries in order of insertion, each a key and a value, and
after them an index by hash. A removed entry's value is `UNSET`. Of keys that Python holds equal,
such as 1, 1.0 and True, only the whole number is allowed, so equal keys are alike in every way.

The order of a set in Python depends on its history. So compiled code never sees an order, and keeps
a journal of what it does to sets, from which Python builds the very sets that it would have had.

Every function here is compiled when the module is imported.
"""

import math

from distflow.engines.compiled import layout as at
from distflow.engines.compiled.layout import InexactError
from distflow.engines.compiled.native import (
    call,
    compile_module,
    increase,
    load,
    store,
    wrapping_sum,
)
from distflow.engines.compiled.values import (
    address,
    append,
    checked,
    empty,
    equal,
    filled,
    header,
    is_container,
    item,
    length,
    less,
    members,
    mix,
    place_of,
    real,
    release,
    require,
    size,
    spend,
    type_of,
    whole,
    with_item,
)

_ENTRY, _DEEPEST = 2 * at.WORD, 50


def _descend(a: int, levels: int) -> None:
    spend(header(a), length(a))
    if increase(load(header(a), at.MACHINE), at.DEPTH, levels) > _DEEPEST:
        raise InexactError("containers are nested too deeply")


def _extended(a: int, b: int) -> int:
    spend(header(a), length(b))
    for index in range(length(b)):
        append(a, item(b, index))
    return a


def _copy(a: int) -> int:
    return _extended(empty(header(a), length(a), at.LIST), members(a, False))


def _bound(index: int, default: int, count: int, lowest: int) -> int:
    if index == at.NONE:
        return default
    return max(lowest, min(lowest + count, whole(index) + (count if whole(index) < 0 else 0)))


def sliced(a: int, start: int, stop: int, step: int) -> int:
    count, stride = length(checked(a, at.LIST, at.TUPLE)), 1 if step == at.NONE else whole(step)
    require(stride != 0)
    first, end, lowest = (0, count, 0) if stride > 0 else (count - 1, -1, -1)
    places = range(_bound(start, first, count, lowest), _bound(stop, end, count, lowest), stride)
    result = empty(header(a), len(places), type_of(a))
    spend(header(a), len(places))
    for index in places:
        with_item(result, item(a, index))
    return result


def _find(a: int, value: int) -> int:
    """The value's first index, or else the length."""
    index, count = 0, length(checked(a, at.LIST, at.TUPLE))
    while index < count and not equal(item(a, index), value):
        index += 1
    spend(header(a), index)
    return index


def index_of(a: int, value: int) -> int:
    index = _find(a, value)
    require(index < length(a))
    return index


def occurrences(a: int, value: int) -> int:
    spend(header(checked(a, at.LIST, at.TUPLE)), length(a))
    count = 0
    for index in range(length(a)):
        count += equal(item(a, index), value)
    return count


def _merge(keys: int, items: int, low: int, middle: int, end: int, spare: int) -> None:
    """Merge two sorted runs of keys in place, and move each item with its key.

    The runs meet at `middle`, where the keys must be out of order.
    """
    while not less(load(keys, middle), load(keys, low)):
        low += 1
    for place in range(low, middle):
        store(spare, 2 * place, load(keys, place))
        store(spare, 2 * place + 1, load(items, place))
    left, right = low, middle
    while left < middle:
        key, value, place = load(spare, 2 * left), load(spare, 2 * left + 1), left + right - middle
        if right < end and less(load(keys, right), key):
            key, value, right = load(keys, right), load(items, right), right + 1
        else:
            left += 1
        store(keys, place, key)
        store(items, place, value)


def in_order(items: int, keys: int) -> int:
    """Sort a new list in place, by a stable merge sort, and return it.

    `keys` is that list or another new one, which is used up.
    """
    me, count, width = header(items), length(items), 1
    words, spare = load(header(keys), at.ITEMS), empty(me, 2 * count, at.LIST)
    while width < count:
        spend(me, count // 4)
        for middle in range(width, count, 2 * width):
            if less(load(words, middle), load(words, middle - 1)):
                end, room = min(middle + width, count), load(header(spare), at.ITEMS)
                _merge(words, load(me, at.ITEMS), middle - width, middle, end, room)
        width *= 2
    release(spare)
    if keys != items:
        release(keys)
    return items


def _hash(key: int) -> int:
    if is_container(key):
        return int(call(address(key, at.HASH), (key,)))
    is_float = not -at.FLOATS < key < at.FLOATS
    if at.FALSE <= key <= at.TRUE or (is_float and math.isfinite(real(key)) and not real(key) % 1):
        raise InexactError("a key is a boolean, or a float that equals a whole number")
    return mix(key)


def hash_of(a: int) -> int:
    _descend(checked(a, at.TUPLE, at.TUPLE), 1)
    result = length(a)
    for index in range(length(a)):
        result = wrapping_sum(mix(result), _hash(item(a, index)))
    _descend(a, -1)
    return result


def _probe(head: int, key: int) -> int:
    """The address of the index's word that points to the key's latest entry, or else holds 0."""
    last = load(head, at.ROOM) - 1
    index, place = load(head, at.ITEMS) + at.WORD * (last + 1), _hash(key) & last
    while load(index, place) and not equal(load(load(index, place), 0), key):
        place = (place + 1) & last
    return int(index + at.WORD * place)


def _enter(head: int, key: int) -> int:
    entry: int = load(head, at.ITEMS) + _ENTRY * (increase(head, at.USED, 1) - 1)
    store(_probe(head, key), 0, entry)
    store(entry, 0, key)
    return entry


def _entry(a: int, key: int) -> int:
    """The address of the key's entry, or 0. First the table gets an index, and room for more."""
    head = header(a)
    old, used, room = load(head, at.ITEMS), load(head, at.USED), 8
    if 2 * used >= load(head, at.ROOM):
        while room < 3 * length(a):
            room *= 2
        store(head, at.ITEMS, load(header(filled(head, 0, 2 * room)), at.ITEMS))
        store(head, at.ROOM, room)
        store(head, at.USED, 0)
        for each in range(old, old + _ENTRY * used, _ENTRY):
            if load(each, 1) != at.UNSET:
                store(_enter(head, load(each, 0)), 1, load(each, 1))
    entry: int = load(_probe(head, key), 0)
    return entry if entry and load(entry, 1) != at.UNSET else 0


def _resize(a: int, change: int) -> None:
    """A loop that is in progress over the keys then finds them endless, and cannot read them."""
    increase(header(a), at.LENGTH, change)
    view = load(header(a), at.VIEW)
    if view:
        store(header(view), at.TYPE, at.STALE)
        store(header(view), at.LENGTH, at.INTS - 1)
        store(header(a), at.VIEW, 0)


def _put(a: int, key: int, value: int) -> None:
    entry = _entry(a, key)
    if not entry:
        entry = _enter(header(a), key)
        _resize(a, 1)
    store(entry, 1, value)


def _drop(a: int, key: int) -> None:
    entry = _entry(a, key)
    if entry:
        store(entry, 1, at.UNSET)
        _resize(a, -1)


def _keys(a: int) -> int:
    keys, first = empty(header(a), length(a), at.LIST), load(header(a), at.ITEMS)
    spend(header(a), load(header(a), at.USED))
    for entry in range(first, first + _ENTRY * load(header(a), at.USED), _ENTRY):
        if load(entry, 1) != at.UNSET:
            with_item(keys, load(entry, 0))
    return keys


def keys_of(a: int, in_any_order: int) -> int:
    if type_of(a) == at.DICT:
        return int(load(header(a), at.VIEW) or store(header(a), at.VIEW, _keys(a)))
    if length(a) > 1 and not in_any_order:
        raise InexactError("the order of a set could matter, as it cannot in sorted(...)")
    keys = _keys(a)
    return in_order(keys, keys)


def get(a: int, key: int, default: int) -> int:
    entry = _entry(checked(a, at.DICT, at.DICT), key)
    require(entry != 0 or default != at.UNSET)
    return load(entry, 1) if entry else default


def put(a: int, key: int, value: int) -> int:
    _put(checked(a, at.DICT, at.DICT), key, value)
    return value


def set_default(a: int, key: int, default: int) -> int:
    return put(a, key, get(a, key, default))


def contains(value: int, a: int) -> int:
    return _entry(a, value) != 0 if type_of(a) > at.TUPLE else _find(a, value) < length(a)


def _note(how: int, result: int, a: int, b: int) -> int:
    if type_of(result) >= at.SET:
        for word in (how, result, a, b):
            append(load(load(header(result), at.MACHINE), at.JOURNAL), word)
    return at.NONE


def _fill(a: int, b: int) -> int:
    keys = _keys(b) if type_of(b) > at.TUPLE else b
    require(type_of(b) <= at.TUPLE or (type_of(a) == at.DICT) == (type_of(b) == at.DICT))
    spend(header(a), length(keys))
    for index in range(length(keys)):
        key, value = item(keys, index), at.NONE
        if type_of(b) == at.DICT:
            value = get(b, key, at.UNSET)
        elif type_of(a) == at.DICT:
            require(length(checked(key, at.LIST, at.TUPLE)) == 2)
            key, value = item(key, 0), item(key, 1)
        _put(a, key, value)
    return a


def table_of(a: int, type_: int) -> int:
    table = empty(header(a), at.TABLE_HEADER - at.HEADER, type_)
    for field in (at.ROOM, at.USED, at.VIEW):
        store(header(table), field, 0)
    return _fill(table, a)


def converted(a: int, type_: int) -> int:
    result = _copy(a) if type_ <= at.TUPLE else table_of(a, type_)
    store(header(result), at.TYPE, type_)
    if type_ >= at.SET:
        how = at.TO_SET if type_ == at.SET else at.TO_FROZENSET
        _note(how, result, a if type_of(a) != at.LIST else _copy(a), at.NONE)
    return result


def copy(a: int) -> int:
    require(type_of(a) != at.TUPLE)
    return converted(a, type_of(a))


def combined(a: int, b: int, how: int) -> int:
    """`a + b`, `a | b`, `a & b` or `a - b`, or the same in place."""
    mine, theirs, operation = type_of(a), type_of(b), how % at.IN_PLACE
    in_place = how >= at.IN_PLACE and mine != at.TUPLE and mine != at.FROZENSET
    if operation == at.PLUS:
        require(mine <= at.TUPLE and (in_place or mine == theirs))
        result = _extended(a if in_place else _copy(a), members(b, False))
        store(header(result), at.TYPE, mine)
        return result
    require(min(mine, theirs) >= at.SET or (mine == theirs == at.DICT and operation == at.UNION))
    result = a if in_place else table_of(a, mine)
    if operation == at.UNION:
        _fill(result, b)
    else:
        keys = _keys(b if operation == at.DIFFERENCE else a)
        for index in range(length(keys)):
            if operation == at.DIFFERENCE or not _entry(b, item(keys, index)):
                _drop(result, item(keys, index))
    _note(how, result, a, b)
    return result


def extend(a: int, b: int) -> int:
    _extended(checked(a, at.LIST, at.LIST), members(b, False))
    return at.NONE


def update(a: int, b: int) -> int:
    _fill(checked(a, at.DICT, at.SET), b)
    return _note(at.UPDATE, a, a, b if type_of(b) != at.LIST else _copy(b))


def insert(a: int, key: int) -> int:
    _put(checked(a, at.SET, at.SET), key, at.NONE)
    return _note(at.INSERT, a, a, key)


def discard(a: int, key: int) -> int:
    _drop(checked(a, at.SET, at.SET), key)
    return _note(at.DISCARD, a, a, key)


def pop(a: int, index: int, default: int) -> int:
    if type_of(a) == at.DICT:
        found = get(a, index, default)
        _drop(a, index)
        return found
    require(type_of(a) == at.LIST and default == at.UNSET)
    place, last = place_of(a, index), place_of(a, -1)
    value: int = load(place, 0)
    spend(header(a), (last - place) // at.WORD)
    for each in range(place, last, at.WORD):
        store(each, 0, load(each, 1))
    increase(header(a), at.LENGTH, -1)
    return value


def remove(a: int, value: int) -> int:
    if type_of(a) == at.SET:
        require(_entry(a, value) != 0)
        return discard(a, value)
    pop(a, _find(a, value), at.UNSET)
    return at.NONE


def clear(a: int) -> int:
    if type_of(a) != at.LIST:
        # The search refuses keys that could be mistaken for the next ones.
        _entry(checked(a, at.DICT, at.SET), 0)
        _resize(a, 0)
        store(header(a), at.ROOM, store(header(a), at.USED, 0))
    store(header(a), at.LENGTH, 0)
    return _note(at.CLEAR, a, a, at.NONE)


def _first_difference(a: int, b: int) -> int:
    index = 0
    while index < min(length(a), length(b)) and equal(item(a, index), item(b, index)):
        index += 1
    return index


def are_equal(a: int, b: int) -> int:
    if min(type_of(a), at.SET) != min(type_of(b), at.SET) or length(a) != length(b):
        return False
    _descend(a, 1)
    if type_of(a) <= at.TUPLE:
        same = _first_difference(a, b) == length(a)
    else:
        keys, same = _keys(a), True
        for index in range(length(keys)):
            mine, theirs = _entry(a, item(keys, index)), _entry(b, item(keys, index))
            same = same and theirs != 0 and equal(load(mine, 1), load(theirs, 1))
    _descend(a, -1)
    return same


def is_less(a: int, b: int) -> int:
    _descend(checked(a, at.LIST, at.TUPLE), 1)
    index, result = _first_difference(a, checked(b, type_of(a), type_of(a))), length(a) < length(b)
    if index < min(length(a), length(b)):
        result = less(item(a, index), item(b, index))
    _descend(a, -1)
    return result


def bits_of_gathered(a: int) -> int:
    """It also notes the round, after which the heap must not move until the message has arrived."""
    require(type_of(a) == at.TUPLE or type_of(a) == at.FROZENSET)
    machine, items, bits = load(header(a), at.MACHINE), a if type_of(a) == at.TUPLE else _keys(a), 0
    store(machine, at.CONTAINER_SENT_IN, load(machine, at.STEP))
    _descend(a, 1)
    for index in range(length(items)):
        bits += size(item(items, index), True)
    _descend(a, -1)
    return bits


compile_module(__name__)
