"""What an object holds, and all that it reaches as one text.

`parts_of` is the one place that opens a user's data. A sweep's digest, the guard on shared state
and the search's comparison of states all walk with it.
"""

import copyreg
import ctypes
import gc
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from functools import cached_property
from itertools import chain
from numbers import Number
from operator import is_
from types import (
    CellType,
    CodeType,
    CoroutineType,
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
from distflow.synchronizers.base import Synchronizer
from distflow.usercode.sources import Sources

#: What Python notes in a class or module for its own use, some of it only when first asked.
BOOKKEEPING = {
    *("__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__annotations_cache__", "__annotate__", "__annotate_func__", "_abc_impl"),
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__"),
    *("__warningregistry__", "__attrs_props__"),
}
BY_REPR = frozenset({bool, type(None), float, complex, str, bytes, range, Fraction, Decimal})
#: One vertex always has the same, or its node accounts for what they hold.
_FIXED = (Effects, Vertex)
_OBJECT_STATE: Any = object.__getstate__
_PICKLE_PROTOCOL = 4
#: From this version a loop over a sequence keeps its position where the collector cannot see it.
_HIDES_POSITIONS = sys.version_info >= (3, 15)


class UnreadableError(Exception):
    """An object does not show what it holds."""


def parts_of(value: Any, sources: Sources) -> Iterable[object]:
    kind = type(value)
    if kind in (tuple, list, set, frozenset):
        return list(value)
    if kind in (dict, MappingProxyType):
        return list(value.items())
    if kind is CellType:
        with suppress(ValueError):
            return [value.cell_contents]
        return []
    if isinstance(value, property):
        return [(value.fget, value.fset, value.fdel)]
    if isinstance(value, cached_property):
        return [value.func]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if "__wrapped__" in getattr(value, "__dict__", ()) and sources.is_library(kind.__module__):
        # Such as a cached or compiled function, whose cache is no part of the code.
        return [kind, value.__wrapped__]
    try:
        reducer = copyreg.dispatch_table.get(kind)
        recipe = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
    except Exception:
        raise UnreadableError from None
    if isinstance(recipe, str):
        return [kind, recipe]
    return [kind, *(tuple(part) if isinstance(part, Iterator) else part for part in recipe)]


class Fingerprinter:
    """Objects with equal texts hold the same, but for what `unreadable` lists. Nothing is hashed.

    Two sets with the same members in the same order may still have different hash tables, and so
    come to differ in order, or in what `pop` takes. The tables count only if `reads_tables`.
    """

    #: These are not opened. Each stands for itself, and is listed in `constants`.
    by_identity: tuple[type, ...] = (type, ModuleType, CodeType, Enum)

    def __init__(self, sources: Sources | None = None, reads_tables: bool = False) -> None:
        self._sources, self._reads_tables = sources or Sources(), reads_tables
        #: By address. They are held, so that no other object can come to have that address.
        self.constants: dict[int, object] = {}
        #: Whether two objects had the same text, though their sets' tables differ.
        self.has_merged_tables = False
        #: Whether it has met any set, and one whose order may follow the hash seed or addresses.
        self.has_met_a_set = self.has_met_a_set_of_text = self.has_met_a_set_by_address = False
        self._tables_by_text: dict[str, list[bytes]] = {}

    def of(self, root: object, timers: Mapping[int, int] = MappingProxyType({})) -> str:
        """`timers` gives each pending timer's place, which stands for its number."""
        #: What the last text does not show in full.
        self.unreadable: list[object] = []
        self._texts: list[str] = []
        self._tables: list[bytes] = []
        self._seen: dict[int, tuple[int, object]] = {}
        self._timers = timers
        try:
            self._walk(root)
        except RecursionError:
            self.unreadable.append(root)
        text = " ".join(self._texts)
        if self._tables and self._reads_tables:
            return f"{text} {self._tables}"
        if self._tables and self._tables_by_text.setdefault(text, self._tables) != self._tables:
            self.has_merged_tables = True
        return text

    def mutable_parts(self) -> dict[int, Any]:
        """What the last text showed that may change, by address."""
        return {at: item for at, (_, item) in self._seen.items() if not is_immutable(item)}

    def quick_test(self) -> Callable[[], bool]:
        """It is true only if what the last text showed is unchanged, and is quick for tables."""
        met = [*self.mutable_parts().values()]
        if not {*map(type, met)} <= {list, dict, set, CellType}:
            return lambda: False
        sized = [item for item in met if type(item) is not CellType]
        dicts = [item for item in met if type(item) is dict]

        def contents() -> list[object]:
            # The collector may leave out a dict's keys.
            return [*gc.get_referents(*met), *chain(*dicts)]

        before, sizes = contents(), [*map(len, sized)]
        return lambda: (
            sizes == [*map(len, sized)]
            and len(now := contents()) == len(before)
            and all(map(is_, now, before))
        )

    def _walk(self, item: Any) -> None:
        kind, texts = type(item), self._texts
        if kind is int:
            texts.append(hex(item))
        elif kind in BY_REPR:
            texts.append(repr(item))
        elif kind is tuple:
            texts.append("(")
            for each in item:
                # Most of a state is these two, and a call for each would double the time.
                if type(each) is int:
                    texts.append(hex(each))
                elif type(each) is str:
                    texts.append(repr(each))
                else:
                    self._walk(each)
            texts.append(")")
        elif isinstance(item, _FIXED):
            texts.append("own")
        elif isinstance(item, self.by_identity):
            self.constants[id(item)] = item
            texts.append(f"@{id(item):x}")
        elif id(item) in self._seen:
            # Two names for one list differ from two equal lists.
            place, _ = self._seen[id(item)]
            texts.append(f"#{place}")
        else:
            self._seen[id(item)] = len(self._seen), item
            self._walk((kind, *self._state_of(item)))

    def _state_of(self, item: Any) -> Iterable[object]:
        kind = type(item)
        if kind is list or kind is dict:
            return parts_of(item, self._sources)
        if kind is Timer:
            return [self._timers.get(number_of(item))]
        if isinstance(item, Protocol | Synchronizer):
            return sorted(_attributes(item), key=lambda pair: pair[0])
        if kind is MethodType:
            function = item.__func__
            # Its class is shared by all, and so is the function, unless a vertex made it.
            is_shared = getattr(type(item.__self__), function.__name__, None) is function
            return function.__name__ if is_shared else function, item.__self__
        if kind is FunctionType:
            defaults = item.__defaults__, item.__kwdefaults__
            return item.__code__, item.__closure__, *defaults, vars(item)
        if kind is GeneratorType:
            return self._frame_of(item, item.gi_frame)
        if kind is CoroutineType:
            return self._frame_of(item, item.cr_frame)
        if isinstance(item, set | frozenset):
            self._tables.append(_table_of(item))
            self.has_met_a_set = True
            self.has_met_a_set_by_address |= len(item) > 1 and not self._tables[-1]
            self.has_met_a_set_of_text |= len(item) > 1 and not is_numeric(item)
        try:
            parts = [*parts_of(item, self._sources), *_mutable_results(item)]
        except UnreadableError:
            self.unreadable.append(item)
            # It may show a change, though it cannot show that there is none.
            return [repr(item)]
        # A user's class may leave some of its attributes out of what it pickles.
        return parts if self._sources.is_library(kind.__module__) else [*parts, *_attributes(item)]

    def _frame_of(self, generator: Any, frame: FrameType | None) -> list[object]:
        """A coroutine's stack also holds the sub-routine that it awaits."""
        if frame is None:
            return []
        variables, code = frame.f_locals, frame.f_code
        # Only the collector sees the stack, which holds the iterator of a `for` loop.
        held = [part for part in gc.get_referents(generator) if part is not variables]
        held = [part for part in held if type(part) is not FrameType]
        if _HIDES_POSITIONS:
            plain = {*variables} - {*code.co_cellvars, *code.co_freevars}
            named = [generator.__name__, generator.__qualname__, *(variables[n] for n in plain)]
            if _sequences_among(held) > _sequences_among(named):
                self.unreadable.append(generator)
        return [code, frame.f_lasti, *variables, *held]


def is_numeric(value: object) -> bool:
    if isinstance(value, tuple | set | frozenset):
        return all(map(is_numeric, value))
    return isinstance(value, Number)


def _sequences_among(items: list[object]) -> int:
    return sum(isinstance(item, Iterable) and not isinstance(item, Iterator) for item in items)


def _attributes(item: object) -> list[tuple[str, object]]:
    state = _OBJECT_STATE(item)
    tables = state if isinstance(state, tuple) else [state]
    return [pair for table in tables for pair in (table or {}).items()]


def _mutable_results(function: Any) -> list[object]:
    """What a cached function hands to all its callers, where one of them could change it."""
    if not hasattr(type(function), "cache_info"):
        return []
    return [result for _, result in cache_entries(function) if not is_immutable(result)]


def cache_entries(function: Any) -> list[tuple[object, object]]:
    """List the keys and results that a function with `functools.cache` or `lru_cache` holds."""
    _, *held = gc.get_referents(function)
    *links, cache = held[: [*map(id, held)].index(id(function.__wrapped__))]
    # A bounded cache shows each entry as its key, its result and the type of its link.
    links = [each for each in links if getattr(each, "__name__", "") != "_lru_list_elem"]
    return [*zip(links[::2], links[1::2], strict=True)] or [*cache.items()]


def is_immutable(value: Any) -> bool:
    if isinstance(value, tuple | frozenset) and not hasattr(value, "__dict__"):
        return all(map(is_immutable, value))
    return type(value) is int or type(value) in BY_REPR or isinstance(value, type)


def _table_of(members: Iterable[object]) -> bytes:
    """Which slots of a set are used or were emptied, and where `pop` goes on. Python hides both."""
    if any(type(each).__hash__ is object.__hash__ for each in members if each is not None):
        # Their places follow from their addresses, and so differ in every run.
        return b""
    word = ctypes.c_ssize_t
    _, _, mask, address, _, finger = (word * 6).from_address(id(members) + object.__basicsize__)
    table = (word * (2 * mask + 2)).from_address(address)
    slots = zip(table[::2], table[1::2], strict=True)
    return b"%d " % finger + bytes(bool(key) + (hashed == -1) for key, hashed in slots)
