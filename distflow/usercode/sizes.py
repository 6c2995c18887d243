"""Measures the bits in a message and the words in a vertex, from the live objects."""

import gc
import math
from collections.abc import AsyncIterable, Callable, Collection, Iterable, Iterator, Mapping
from enum import Enum, Flag
from fractions import Fraction
from itertools import chain, islice
from types import FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any, TypeAlias

from distflow.protocol.base import Effects, Timer
from distflow.protocol.chance import Coins, StandInForANumber
from distflow.protocol.coroutines import Routine, is_own_wait
from distflow.protocol.mailbox import Message
from distflow.protocol.vertex import Vertex
from distflow.support.errors import SimulationError
from distflow.usercode.walk import CALLS, frame_of, frozen_fields

_ONE_WORD = (
    float,
    bool,
    type(None),
    range,
    type,
    ModuleType,
    MethodType,
    Enum,
    Effects,
    Timer,
    StandInForANumber,
)
#: These iterators refer first to what they loop over, and then to a tuple that they only reuse.
_REUSE_A_TUPLE: tuple[type, ...] = enumerate, type(iter({}.items()))
#: Python 3.11 runs these as calls. They count as a part of their function, as in later versions.
_COMPREHENSIONS = "<listcomp>", "<setcomp>", "<dictcomp>"
_COLLECTIONS = tuple, frozenset
_PLAIN = frozenset({int, float, bool, type(None)})
#: From this length on, it pays to ask whether all of a container's parts are alike.
_MANY = 40
_MOST_KINDS = 1024


def value_bits(values: Iterable[Any]) -> int:
    """Count the bits that some values need in a message. Raise an error for a mutable one."""
    bits = 0
    for value in values:
        if isinstance(value, int):
            bits += (value.bit_length() or 1) + (value < 0)
        elif value is None:
            bits += 1
        elif isinstance(value, float):
            bits += 1 if math.isinf(value) else 64
        elif isinstance(value, _COLLECTIONS):
            bits += value_bits(value)
        elif isinstance(value, str | bytes):
            bits += 8 * len(value.encode() if isinstance(value, str) else value)
        elif isinstance(value, Fraction):
            bits += value_bits((value.numerator, value.denominator))
        elif isinstance(value, Flag):
            bits += len(type(value))
        elif isinstance(value, Enum):
            bits += (len(type(value)) - 1).bit_length() or 1
        elif (fields := frozen_fields(type(value))) is not None:
            bits += value_bits(getattr(value, name) for name in fields)
        else:
            raise SimulationError(
                f"a message cannot hold a value of type {type(value).__name__}, which may be "
                "mutable and would be shared with the receiver; send numbers, strings, None, "
                "tuples, frozensets, enumerations, or frozen dataclasses or attrs classes"
            )
    return bits


def words_in(roots: Iterable[object], word_bits: int) -> int:
    """Count the words reachable from `roots`: one for each scalar, more for a long one.

    Containers and attribute names are free. A way out to the links is one word and is not followed,
    and nor is a bound method.
    """
    extra, openers = 0, _OPENERS
    seen: set[int] = set()
    pending: list[Any] = list(roots)
    unnamed: list[object] = []
    # The list grows as it is walked. Each item in it is one word, and `extra` corrects that.
    for item in chain(pending, _not_yet_counted(unnamed, pending, seen)):
        kind = type(item)
        if kind is int:
            if item.bit_length() > word_bits:
                extra += (item.bit_length() - 1) // word_bits
            continue
        try:
            opener = openers[kind]
        except KeyError:
            if len(openers) > _MOST_KINDS:
                openers.clear()
            opener = openers[kind] = _opener(kind)
        if opener is None:
            continue
        if opener is iter and not item:
            extra -= 1
            continue
        if opener is len:
            extra += (8 * len(item) - 1) // word_bits if len(item) else 0
            continue
        extra -= 1
        # Python shares equal tuples as it likes, so each counts wherever it stands.
        if kind is not tuple:
            if (address := id(item)) in seen:
                continue
            seen.add(address)
        if kind is Vertex:
            # Its id, degree and three flags, and its capacities, by which a word's width is set.
            extra += 5 + len(item.capacity_out) + len(item.capacity_in)
            seen.update((id(item.capacity_out), id(item.capacity_in)))
            if item.params:
                pending.append(item.params)
            if asked := item._own_inputs.asked:  # noqa: SLF001
                pending += asked.values()
            continue
        if kind is Routine:
            extra += item.mailbox.plain_words
        elif opener is _variables_of:
            unnamed += _held_by_statements(item)
        parts = item if opener is iter else opener(item)
        if type(parts) is int:
            extra += -(-8 * parts // word_bits)
        elif len(parts) >= _MANY and (words := _words_if_small(parts, word_bits)):
            extra += words
        else:
            pending += parts
    return len(pending) + extra


def _not_yet_counted(unnamed: list[object], pending: list[Any], seen: set[int]) -> Iterator[Any]:
    """Carry on a walk of `pending` with each of the `unnamed` objects that it has not met.

    A loop may run over a tuple or a string that is a variable too, and that must count only once.
    """
    while unnamed:
        met, start = {*map(id, pending), *seen}, len(pending)
        pending += {id(item): item for item in unnamed if id(item) not in met}.values()
        unnamed.clear()
        yield from islice(pending, start, None)


def _words_if_small(parts: Collection[Any], word_bits: int) -> int | None:
    """Count many parts quickly if each takes one word, or all are tuples of such parts."""
    while (kinds := set(map(type, parts))) == {tuple}:
        parts = [*chain.from_iterable(parts)]
    if not _PLAIN.issuperset(kinds):
        return None
    integers = parts if len(kinds) == 1 else filter(int.__instancecheck__, parts)
    if int in kinds and sum(map(abs, integers)).bit_length() > word_bits:
        return None
    return len(parts)


_Opener: TypeAlias = Callable[[Any], Any] | None
_OPENERS: dict[type, _Opener] = {}


def _opener(kind: type) -> _Opener:
    """Return the function that gives an object's parts or its bytes, or None for one word."""
    if issubclass(kind, _ONE_WORD):
        return None
    if issubclass(kind, str | bytes | bytearray):
        return len
    if kind in (list, tuple, set, frozenset):
        return iter
    if issubclass(kind, Coins):
        # Its key and its number of draws, whoever steers it.
        return lambda item: (None, None)
    if kind is Routine:
        return _parts_of_routine
    if kind is Message:
        return lambda item: [item.port, None, item.values]
    if hasattr(kind, "itemsize"):
        return _buffer
    if issubclass(kind, Mapping):
        return lambda item: [*item.keys(), *item.values()]
    if kind in CALLS:
        return _variables_of
    if kind is FunctionType:
        return lambda item: [None, *(item.__closure__ or ()), *(item.__defaults__ or ())]
    return _referents


def _buffer(item: Any) -> Iterable[object] | int:
    """Return the bytes of an array, or its items if they are objects."""
    if getattr(item, "dtype", None) == "O":
        return list(item.flat)
    return int(item.nbytes if hasattr(item, "nbytes") else item.itemsize * len(item))


def _parts_of_routine(routine: Routine) -> list[object]:
    """List what a `run` method holds, but for its output and its mailbox's plain words."""
    held = (
        [*routine.mailbox.other_messages.values()],
        routine.arrivals or (),
        routine.coroutine or (),
    )
    return [*held, *routine.last_locals.values()]


def _users_frame(call: object) -> Any:
    """Return the frame of a suspended call, unless it has ended or is distflow's own wait."""
    frame = frame_of(call)
    return None if frame is None or is_own_wait(frame) else frame


def _variables_of(call: Any) -> list[object]:
    """List the variables of a generator or coroutine, and a word for its place in the code."""
    if not (frame := _users_frame(call)):
        return []
    if type(call) is GeneratorType:
        return [*frame.f_locals.values(), call.gi_yieldfrom]
    variables = {name: value for name, value in frame.f_locals.items() if name.isidentifier()}
    if _is_comprehension(call):
        return [value for name, value in variables.items() if name not in frame.f_code.co_freevars]
    return [None, *variables.values()]


def _is_comprehension(part: Any) -> bool:
    return type(part) in CALLS and part.__name__ in _COMPREHENSIONS


def _variables_and_code(call: Any) -> set[int]:
    """Return the addresses of a call's variables, and of what is code, such as ("yes", "no")."""
    frame = frame_of(call)
    variables = frame.f_locals
    named = (value for name, value in variables.items() if name.isidentifier())
    code = call.__name__, call.__qualname__, *frame.f_code.co_consts
    return {id(variables), *map(id, named), *map(id, code)}


def _held_by_statements(call: Any) -> Iterator[object]:
    """Yield what a suspended call is looping over, building or awaiting, which may have no name."""
    if not _users_frame(call) or _is_comprehension(call):
        return
    free, stack = _variables_and_code(call), gc.get_referents(call)
    for part in stack:
        kind = type(part)
        if id(part) in free:
            continue
        if _is_comprehension(part):
            free |= _variables_and_code(part)
            stack += gc.get_referents(part)
            yield part
        elif kind is zip:
            stack += gc.get_referents(part)[0]
        elif kind in _REUSE_A_TUPLE:
            stack += gc.get_referents(part)[:1]
        elif kind not in CALLS and hasattr(kind, "__next__") and not kind.__dictoffset__:
            stack += gc.get_referents(part)
        elif _users_frame(part) if kind in CALLS else isinstance(part, Iterable | AsyncIterable):
            yield part


def _referents(item: Any) -> Iterable[object]:
    """List what any other object refers to, without its class or its attributes' names."""
    # The collector knows what attributes, slots, deques and iterators refer to.
    kind = type(item)
    parts = [part for part in gc.get_referents(item) if part is not kind]
    # Asking for a __dict__ builds one, and slows every later use of the object's attributes.
    if kind.__dictoffset__ and dict in map(type, parts):
        attributes = getattr(item, "__dict__", {})
        if len(others := [part for part in parts if part is not attributes]) < len(parts):
            return [*attributes.values(), *others]
    return parts
