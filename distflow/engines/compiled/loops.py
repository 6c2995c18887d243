"""The compiled simulator: its queue, the effects that a vertex can have, and its two loops.

The queue is a ring of windows, and a heap of the numbers of those in use. Vertices cannot affect
each other within a window. So a window is sorted by receiver, by counting, and only each receiver's
few messages by time. A round's messages are one window.

A message is counted, given the delay that the direct engine would give it, and put on the queue.
The loops call the protocol by address, and so are cached.

Every function here is compiled when the module is imported.
"""

from distflow.engines.compiled import layout as at
from distflow.engines.compiled.layout import InexactError
from distflow.engines.compiled.native import (
    call,
    compile_module,
    increase,
    load,
    prefetch,
    shift_down,
    store,
    wrapping_product,
    wrapping_sum,
)
from distflow.engines.compiled.values import mix, require, whole


def _extend(machine: int, window: int, number: int) -> None:
    chunk, size = load(machine, at.FREE_CHUNK), load(machine, at.CHUNK_BYTES)
    if chunk:
        store(machine, at.FREE_CHUNK, load(chunk, 0))
    else:
        chunk = increase(machine, at.POOL, size) - size
        if chunk + size > load(machine, at.POOL_END):
            raise InexactError("the messages in flight outgrew their memory")
    store(chunk, 0, 0)
    if load(window, at.HEAD):
        store(load(window, at.TAIL), 0, chunk)
    else:
        store(window, at.HEAD, chunk)
        order, place = load(machine, at.ORDER), increase(machine, at.WINDOWS, 1)
        while place > 1 and load(order, place >> 1) > number:
            store(order, place, load(order, place >> 1))
            place >>= 1
        store(order, place, number)
    store(window, at.TAIL, chunk)
    store(window, at.FILL, chunk + at.WORD)
    store(window, at.FULL, chunk + size)


def _window(machine: int, number: int) -> int:
    place = number & load(machine, at.RING_MASK)
    return int(load(machine, at.RING) + place * at.WINDOW * at.WORD)


def _reserve(machine: int, number: int) -> int:
    """The address of a new message in this window."""
    window, size = _window(machine, number), load(machine, at.MESSAGE_BYTES)
    if load(window, at.FILL) == load(window, at.FULL):
        _extend(machine, window, number)
    return int(increase(window, at.FILL, size) - size)


def _pop_earliest(machine: int) -> int:
    order, left = load(machine, at.ORDER), increase(machine, at.WINDOWS, -1)
    earliest, last, place = load(order, 1), load(order, left + 1), 1
    while 2 * place <= left:
        child = 2 * place
        child += child < left and load(order, child + 1) < load(order, child)
        if load(order, child) >= last:
            break
        store(order, place, load(order, child))
        place = child
    store(order, place, last)
    return int(earliest)


def _count_receivers(machine: int, window: int) -> int:
    counts, touched = load(machine, at.COUNTS), load(machine, at.TOUCHED)
    chunk, size, receivers = load(window, at.HEAD), load(machine, at.MESSAGE_BYTES), 0
    while chunk:
        end = chunk + load(machine, at.CHUNK_BYTES) if load(chunk, 0) else load(window, at.FILL)
        message = chunk + at.WORD
        while message < end:
            vertex = load(message, at.ADDRESS) >> 16
            store(touched, receivers, vertex)
            receivers += increase(counts, vertex, 1) == 1
            message += size
        chunk = load(chunk, 0)
    if 16 * receivers > load(machine, at.N):
        # In the order of their memory, the processor sees the vertices coming.
        receivers = 0
        for vertex in range(load(machine, at.N)):
            store(touched, receivers, vertex)
            receivers += load(counts, vertex) > 0
    return receivers


def _move(message: int, target: int, words: int) -> None:
    # Every message has room for a value, and most have no more.
    for word in range(at.VALUES + 1):
        store(target, word, load(message, word))
    for word in range(at.VALUES + 1, words):
        store(target, word, load(message, word))


def _group(machine: int, number: int) -> int:
    """Move a window's messages to `SORTED`, by receiver, and return how many receivers there are.

    They are listed in `TOUCHED`, and `COUNTS` has the address at which each one's messages end.
    """
    window, size = _window(machine, number), load(machine, at.MESSAGE_BYTES)
    counts, touched = load(machine, at.COUNTS), load(machine, at.TOUCHED)
    receivers, target = _count_receivers(machine, window), load(machine, at.SORTED)
    for place in range(receivers):
        count = load(counts, load(touched, place))
        store(counts, load(touched, place), target)
        target += count * size
    increase(machine, at.IN_FLIGHT, (load(machine, at.SORTED) - target) // size)
    chunk = load(window, at.HEAD)
    while chunk:
        following, message = load(chunk, 0), chunk + at.WORD
        end = chunk + load(machine, at.CHUNK_BYTES) if following else load(window, at.FILL)
        while message < end:
            target = increase(counts, load(message, at.ADDRESS) >> 16, size) - size
            _move(message, target, size // at.WORD)
            message += size
        store(chunk, 0, load(machine, at.FREE_CHUNK))
        store(machine, at.FREE_CHUNK, chunk)
        chunk = following
    for field in range(at.WINDOW):
        store(window, field, 0)
    return receivers


def _in_order(machine: int, first: int, end: int) -> int:
    """List messages' addresses in `LINE` by time, port and order of sending, and count them."""
    line, count, gap = load(machine, at.LINE), 0, 1
    while first < end:
        store(line, count, first)
        first, count = first + load(machine, at.MESSAGE_BYTES), count + 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    # Shell's sort, which is insertion for the usual few and does not choke on a hub.
    while gap:
        for start in range(gap, count):
            message, place = load(line, start), start
            while place >= gap:
                other = load(line, place - gap)
                ahead = load(message, at.PLACE) - load(other, at.PLACE)
                if ahead > 0 or (ahead == 0 and message > other):
                    break
                store(line, place, other)
                place -= gap
            store(line, place, message)
        gap //= 3
    return count


_KEY_SHIFT, _MOST_SENDS_AT_ONCE, _LARGEST_SUM = 52, 100_000, 1 << 62
#: In place of a port.
ALL_PORTS = at.UNSET


def _log(machine: int, slot: int, joins: bool, kind: int, ordinal: int) -> None:
    row = load(machine, at.LOG)
    if joins and load(row, -1) == ordinal:
        store(row, -3, slot + 1)
        return
    if store(machine, at.LOG, row + at.WORD * at.LOG_ROW) > load(machine, at.LOG_END):
        raise InexactError("a round sent more than its log holds")
    store(row, 0, load(machine, at.STEP))
    store(row, 1, slot)
    store(row, 2, slot + 1)
    store(row, 3, kind)
    store(row, 4, ordinal)


def _arrival(machine: int, link: int, kind: int) -> int:
    ordinal, key = increase(link, at.ORDINALS + kind, 1) - 1, 1
    if not load(machine, at.PER_LINK):
        key = mix(wrapping_sum(load(load(machine, at.KIND_TAGS), kind), ordinal)) | 1
    quantile = shift_down(wrapping_product(load(link, at.LINK_KEY), key), _KEY_SHIFT)
    arrival: int = load(machine, at.NOW) + load(load(machine, at.DELAYS), quantile)
    if load(machine, at.IS_FIFO):
        arrival = store(link, at.LATEST, max(arrival, load(link, at.LATEST)))
    return arrival


def _count(me: int, kind: int, bits: int, copies: int) -> None:
    machine = load(me, at.MACHINE)
    if load(me, at.SENT_IN) != load(machine, at.STEP):
        store(me, at.SENT_IN, load(machine, at.STEP))
        store(me, at.SENDS, 0)
    require(increase(me, at.SENDS, 1) <= _MOST_SENDS_AT_ONCE + load(me, at.DEGREE))
    require(bits <= load(load(machine, at.ROOMS), kind))
    if bits > load(machine, at.LONGEST):
        require(store(machine, at.LONGEST, bits) < at.MOST_BITS)
    row = bits * at.STAGES + load(me, at.STAGE)
    increase(load(machine, at.SIZES), row * load(machine, at.KINDS) + kind, copies)
    increase(machine, at.PAYLOAD, copies)
    require(increase(machine, at.IN_FLIGHT, copies) <= load(machine, at.MOST_IN_FLIGHT))


def post(me: int, port: int, kind: int, bits: int) -> int:
    """Send the values that are in the machine's draft."""
    machine, low, copies = load(me, at.MACHINE), load(me, at.FIRST_SLOT), load(me, at.DEGREE)
    if port != ALL_PORTS:
        if not 0 <= port < copies:
            raise InexactError("there is no such port")
        low, copies = low + port, 1
    _count(me, kind, bits, copies)
    values = load(machine, at.MESSAGE_BYTES) // at.WORD - at.VALUES
    for slot in range(low, low + copies):
        link = load(machine, at.SLOTS) + slot * load(machine, at.SLOT_BYTES)
        place = load(link, at.FAR_END) & at.PORT
        if load(machine, at.HAS_ROUNDS):
            window = load(machine, at.STEP)
            increase(link, at.LOAD, 1)
            if load(machine, at.LOG):
                # The round is in the high half, so that ordinals start again in each.
                stamp = max(load(link, at.ORDINALS + kind), window << 24)
                store(link, at.ORDINALS + kind, stamp + 1)
                _log(machine, slot, slot > low, kind, stamp - (window << 24))
        else:
            arrival, width = _arrival(machine, link, kind), load(machine, at.WIDTH)
            window = abs(arrival) // abs(width)
            place += arrival - window * width << 32
        message = _reserve(machine, window)
        store(message, at.PLACE, place)
        store(message, at.ADDRESS, load(link, at.FAR_END) >> 32 << 16 | kind)
        store(message, at.VALUES, load(machine, at.DRAFT))
        for index in range(1, values):
            store(message, at.VALUES + index, load(machine, at.DRAFT + index))
    return at.NONE


def record(me: int, name: int, amount: int, keeps_greatest: int) -> int:
    require(at.TEXTS <= name < at.TEXTS + at.NAMES)
    records = load(load(me, at.MACHINE), at.RECORDS)
    place = (load(me, at.STAGE) * at.NAMES + name - at.TEXTS) * at.RECORD + 2 * keeps_greatest
    store(records, place, 1)
    if keeps_greatest:
        store(records, place + 1, max(load(records, place + 1), whole(amount)))
    else:
        require(abs(increase(records, place + 1, whole(amount))) < _LARGEST_SUM)
    return at.NONE


def halt(me: int) -> int:
    increase(load(me, at.MACHINE), at.HALTS, at.TRUE - load(me, at.HALTED))
    store(me, at.HALTED, at.TRUE)
    return at.NONE


def set_stage(me: int, stage: int) -> int:
    """A step's messages count under the stage in which it ends, but these are counted at once."""
    has_sent = load(me, at.SENT_IN) == load(load(me, at.MACHINE), at.STEP)
    if not 0 <= stage < at.STAGES or (has_sent and stage != load(me, at.STAGE)):
        raise InexactError("a stage is out of range, or changed after a send")
    return int(store(me, at.STAGE, stage))


_KIND = (1 << 16) - 1
#: From about this size, the vertices' state no longer fits in the processor's cache.
_LARGE, _CACHE_LINE, _AHEAD = 10_000, 64, 6


def _row(machine: int, vertex: int) -> int:
    return int(load(machine, at.ROWS) + vertex * load(machine, at.ROW_BYTES))


def _handle(machine: int, me: int, kind: int, port: int, message: int) -> None:
    limit = load(machine, at.WORK) + load(machine, at.MOST_A_HANDLER)
    store(machine, at.WORK_LIMIT, min(limit, load(machine, at.MOST_WORK)))
    call(load(machine, at.HANDLE), (me, kind, port, message))


def _look_ahead(machine: int, place: int) -> None:
    """Ask for a coming receiver's row, and for the slots of one whose row has arrived."""
    touched, size = load(machine, at.TOUCHED), load(machine, at.SLOT_BYTES)
    later, sooner = load(touched, place + 2 * _AHEAD), _row(machine, load(touched, place + _AHEAD))
    for offset in range(0, load(machine, at.ROW_BYTES) + _CACHE_LINE - at.WORD, _CACHE_LINE):
        prefetch(_row(machine, later) + offset)
    slots = load(machine, at.SLOTS) + load(sooner, at.FIRST_SLOT) * size
    for line in range(4):
        prefetch(slots + line * _CACHE_LINE)


def _deliver_window(machine: int) -> None:
    number, first = _pop_earliest(machine), load(machine, at.SORTED)
    counts = load(machine, at.COUNTS)
    opens, has_rounds = number * load(machine, at.WIDTH), load(machine, at.HAS_ROUNDS)
    receivers = _group(machine, number)
    foreseen = receivers - 2 * _AHEAD if load(machine, at.N) > _LARGE else 0
    for place in range(receivers):
        if place < foreseen:
            _look_ahead(machine, place)
        vertex = load(load(machine, at.TOUCHED), place)
        me, end, count = _row(machine, vertex), load(counts, vertex), 1
        store(counts, vertex, 0)
        if end - first > load(machine, at.MESSAGE_BYTES):
            count = _in_order(machine, first, end)
        for turn in range(count):
            message = load(load(machine, at.LINE), turn) if count > 1 else first
            if not has_rounds:
                now = opens + (load(message, at.PLACE) >> 32)
                if now >= load(machine, at.TOO_LATE):
                    store(machine, at.CUT_OFF, 1)
                    break
                store(machine, at.NOW, now)
                store(me, at.LAST_EVENT, now)
                increase(machine, at.STEP, 1)
            kind, port = load(message, at.ADDRESS) & _KIND, load(message, at.PLACE) & at.PORT
            _handle(machine, me, kind, port, message)
        increase(machine, at.WORK, 4 * count)
        first = end


def _is_due_to_pause(machine: int, work: int) -> bool:
    return bool(
        load(machine, at.WORK) > work or load(machine, at.HEAP) > load(machine, at.HEAP_FULL)
    )


def start(machine: int) -> None:
    for vertex in range(load(machine, at.N)):
        _handle(machine, _row(machine, vertex), at.START, 0, 0)


def run_events(machine: int, work: int) -> int:
    while load(machine, at.WINDOWS):
        if _is_due_to_pause(machine, work):
            return at.PAUSED
        _deliver_window(machine)
    return at.OVER


def run_rounds(machine: int, work: int, last: int, has_begun: bool) -> int:
    """`has_begun` says that the current round's handlers have run, and `on_round` has not."""
    awake = load(machine, at.AWAKE)
    while True:
        if not has_begun:
            now = store(machine, at.NOW, increase(machine, at.STEP, 1))
            if load(machine, at.WINDOWS):
                _deliver_window(machine)
            column = load(machine, at.NEXT_STEP)
            if column and load(_row(machine, 0), column) == now:
                return at.NEW_STEP
        has_begun, kept = False, 0
        for place in range(load(machine, at.AWAKE_COUNT)):
            me = load(awake, place)
            if load(me, at.HALTED) == at.FALSE:
                _handle(machine, me, at.ROUND, 0, 0)
                store(awake, kept, me)
                kept += 1
        increase(machine, at.WORK, 1 + store(machine, at.AWAKE_COUNT, kept))
        if load(machine, at.HALTS) == load(machine, at.N) and not load(machine, at.IN_FLIGHT):
            return at.OVER
        require(not (load(machine, at.HALT_TOGETHER) and load(machine, at.HALTS)))
        if load(machine, at.STEP) == last or _is_due_to_pause(machine, work):
            return at.PAUSED


compile_module(__name__, for_python=("start", "run_events", "run_rounds"))
