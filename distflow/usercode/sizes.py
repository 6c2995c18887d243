"""The bits in a message and the words in a vertex, measured from the live objects."""

import dataclasses
import gc
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import Enum, Flag
from fractions import Fraction
from functools import lru_cache
from types import FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any

import attrs

from distflow.protocol.base import Effects, Timer
from distflow.protocol.coroutines import Message, Routine
from distflow.protocol.vertex import Briefing
from distflow.support.errors import SimulationError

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
)
_LIST_ITERATOR: type = type(iter([]))
_SCALARS = frozenset({float, bool, type(None), range, MethodType})


def value_bits(values: Iterable[Any]) -> int:
    """The bits that some values need. Only immutable values can be sent."""
    bits = 0
    for value in values:
        if isinstance(value, int):
            bits += (value.bit_length() or 1) + (value < 0)
        elif value is None:
            bits += 1
        elif isinstance(value, float):
            bits += 1 if math.isinf(value) else 64
        elif isinstance(value, str | bytes):
            bits += 8 * len(value.encode() if isinstance(value, str) else value)
        elif isinstance(value, Fraction):
            bits += value_bits((value.numerator, value.denominator))
        elif isinstance(value, tuple | frozenset):
            bits += value_bits(value)
        elif isinstance(value, Flag):
            bits += len(type(value))
        elif isinstance(value, Enum):
            bits += (len(type(value)) - 1).bit_length() or 1
        elif (fields := _frozen_fields(type(value))) is not None:
            bits += value_bits(getattr(value, name) for name in fields)
        else:
            raise SimulationError(
                f"a message cannot hold a value of type {type(value).__name__}, which may be "
                "mutable and would be shared with the receiver; send numbers, strings, None, "
                "tuples, frozensets, enumerations, or frozen dataclasses or attrs classes"
            )
    return bits


@attrs.frozen
class _Frozen:
    """attrs gives every frozen class the same `__setattr__`."""


def _frozen_fields(kind: Any) -> list[str] | None:
    """A plain subclass of a record may hold more than its fields, so it does not count as one."""
    if getattr(vars(kind).get("__dataclass_params__"), "frozen", False):
        return [field.name for field in dataclasses.fields(kind)]
    if "__attrs_attrs__" in vars(kind) and kind.__setattr__ is _Frozen.__setattr__:
        return [field.name for field in attrs.fields(kind)]
    return None


def words_in(roots: Iterable[object], word_bits: int) -> int:
    """Count the words reachable from `roots`: one for each scalar, more for a long one.

    Containers and attribute names are free. A way out to the links is one word and is not followed,
    and nor is a bound method.
    """
    extra = 0
    seen: set[int] = set()
    pending: list[Any] = list(roots)
    # The list grows as it is walked. Each item in it is one word, and `extra` corrects that.
    for item in pending:
        kind: type = type(item)
        if kind is int:
            if item.bit_length() > word_bits:
                extra += (item.bit_length() - 1) // word_bits
        elif kind in _SCALARS:
            pass
        elif kind is tuple:
            # Python shares equal tuples as it likes, so each counts wherever it stands.
            extra -= 1
            pending += item
        elif (opener := _opener(kind)) is None:
            pass
        elif opener is len:
            extra += max(0, (8 * len(item) - 1) // word_bits)
        else:
            extra -= 1
            if id(item) not in seen:
                seen.add(id(item))
                inside = opener(item)
                if isinstance(inside, int):
                    extra += -(-8 * inside // word_bits)
                else:
                    pending += inside
    return len(pending) + extra


@lru_cache(maxsize=256)
def _opener(kind: type) -> Callable[[Any], Iterable[object] | int] | None:
    """What gives the parts of such an object, or else its bytes. None if it is one word."""
    if issubclass(kind, _ONE_WORD):
        return None
    if issubclass(kind, str | bytes | bytearray):
        return len
    if kind is list:
        return iter
    if kind is Routine:
        return _routines_parts
    if kind is Message:
        return lambda item: [item.port, None, *item.values]
    if kind is Briefing:
        return lambda item: item.asked.values() if item.asked else ()
    if hasattr(kind, "itemsize"):
        return _buffer
    if issubclass(kind, Mapping):
        return lambda item: [*item.keys(), *item.values()]
    if kind is GeneratorType:
        return _generators_parts
    if kind is FunctionType:
        return lambda item: [None, *(item.__closure__ or ()), *(item.__defaults__ or ())]
    return _referents


def _buffer(item: Any) -> Iterable[object] | int:
    if getattr(item, "dtype", None) == "O":
        return list(item.flat)
    return int(item.nbytes if hasattr(item, "nbytes") else item.itemsize * len(item))


def _generators_parts(item: Any) -> Iterable[object]:
    return [*item.gi_frame.f_locals.values(), item.gi_yieldfrom] if item.gi_frame else []


def _routines_parts(routine: Routine) -> Iterator[object]:
    """Its messages and variables, and a word for its place in each call. Its output is free."""
    yield from (routine.mailbox, routine.arrivals or (), *routine.last_locals.values())
    for call in routine.calls():
        variables = call.cr_frame.f_locals
        yield from (None, *(value for name, value in variables.items() if name.isidentifier()))
        # A list that is being built or looped over may have no name.
        for held in gc.get_referents(call):
            for part in gc.get_referents(held) if type(held) is _LIST_ITERATOR else [held]:
                if type(part) in (list, set, dict) and part is not variables:
                    yield part


def _referents(item: Any) -> Iterable[object]:
    # The collector knows what attributes, slots, sets, deques and iterators refer to.
    kind = type(item)
    parts = [part for part in gc.get_referents(item) if part is not kind]
    # Asking for a __dict__ builds one, and slows every later use of the object's attributes.
    if dict not in map(type, parts):
        return parts
    attributes = getattr(item, "__dict__", None)
    if attributes is not None and any(part is attributes for part in parts):
        return [*attributes.values(), *(part for part in parts if part is not attributes)]
    return parts
