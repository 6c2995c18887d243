"""All that some objects hold, as text. Equal texts mean equal states: nothing is hashed."""

import gc
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FrameType,
    FunctionType,
    GeneratorType,
    MappingProxyType,
    MethodType,
    ModuleType,
)
from typing import Any

from distflow.protocol.base import Effects, Protocol, Timer, number_of
from distflow.protocol.vertex import Vertex
from distflow.support.errors import InputError
from distflow.synchronizers.base import Synchronizer

_BY_REPR = frozenset({bool, type(None), float, complex, str, bytes, range, Fraction, Decimal})
_BY_IDENTITY = (type, ModuleType, CodeType, Enum)
#: One vertex always has the same, or the node accounts for what they hold.
_FIXED = (Effects, Vertex)
_OBJECT_STATE: Any = object.__getstate__


class Fingerprinter:
    def __init__(self) -> None:
        # Held, so that no other object can come to have the same id.
        self._constants: dict[int, object] = {}

    def of(self, root: object, timers: Mapping[int, int] = MappingProxyType({})) -> str:
        """`timers` gives each pending timer's place, which stands for its number."""
        self._parts: list[str] = []
        self._seen: dict[int, tuple[int, object]] = {}
        self._timers = timers
        try:
            self._walk(root)
        except RecursionError:
            raise InputError("a vertex's state is nested too deeply to be compared") from None
        return " ".join(self._parts)

    def _walk(self, item: Any) -> None:
        kind, parts = type(item), self._parts
        if kind is int:
            parts.append(hex(item))
        elif kind in _BY_REPR:
            parts.append(repr(item))
        elif kind is tuple:
            parts.append("(")
            for each in item:
                self._walk(each)
            parts.append(")")
        elif isinstance(item, _FIXED):
            parts.append("own")
        elif isinstance(item, _BY_IDENTITY):
            self._constants[id(item)] = item
            parts.append(f"@{id(item):x}")
        elif id(item) in self._seen:
            # Two names for one list differ from two equal lists.
            place, _ = self._seen[id(item)]
            parts.append(f"#{place}")
        else:
            self._seen[id(item)] = len(self._seen), item
            held = [self._timers.get(number_of(item))] if kind is Timer else _contents(item)
            self._walk((kind, *held))


def _contents(item: Any) -> Any:
    kind = type(item)
    # A protocol may depend on the order of a set or a dict, so that is kept.
    if kind in (list, set, frozenset):
        return item
    if kind in (dict, MappingProxyType):
        return item.items()
    if isinstance(item, Protocol | Synchronizer):
        state = _OBJECT_STATE(item)
        tables = state if isinstance(state, tuple) else [state]
        return sorted((pair for table in tables for pair in (table or {}).items()), key=_name)
    if kind is MethodType:
        return item.__func__.__code__, item.__func__.__closure__, item.__self__
    if kind is BuiltinMethodType:
        return item.__name__, item.__self__
    if kind is FunctionType:
        return item.__code__, item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item)
    if kind is CellType:
        with suppress(ValueError):
            return (item.cell_contents,)
        return ()
    return _generators_contents(item) if kind is GeneratorType else _reduced(item)


def _name(pair: tuple[str, object]) -> str:
    name, _ = pair
    return name


def _generators_contents(generator: Any) -> list[object]:
    if (frame := generator.gi_frame) is None:
        return []
    variables = frame.f_locals
    # Only the collector sees the stack, which holds the iterator of a `for` loop.
    held = [part for part in gc.get_referents(generator) if part is not variables]
    return [frame.f_lasti, *variables, *(part for part in held if type(part) is not FrameType)]


def _reduced(item: Any) -> list[object]:
    try:
        recipe = item.__reduce_ex__(4)
    except Exception:
        raise InputError(
            f"a vertex holds a {type(item).__name__}, whose state cannot be compared"
        ) from None
    if isinstance(recipe, str):
        return [recipe]
    # The last two, if it has them, are iterators over its items.
    return [*recipe[:3], *(tuple(items or ()) for items in recipe[3:5])]
