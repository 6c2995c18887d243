"""The one walk over a user's objects, which turns all that an object reaches into a text.

`Walk` knows how to open any object, and what to do when it meets one twice. A subclass is a
visitor: it says where the walk stops, and how the texts of an object's parts are joined.

- `Fingerprinter` tells whether two states in one process are equal, for a search.
- `reach.Reach` finds the variables that a user's code can read outside its own vertex.
- `identity` makes a digest that is equal in every process, for a sweep's folder.

`sizes` counts words with a quicker loop of its own, since it may run after every step.
"""

import copyreg
import ctypes
import dataclasses
import gc
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from numbers import Number
from types import (
    AsyncGeneratorType,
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
from typing import Any, ClassVar

import attrs

from distflow.protocol.base import Effects, Protocol, Timer, number_of
from distflow.protocol.chance import Chance
from distflow.protocol.vertex import Vertex, uses_stable
from distflow.synchronizers.base import Synchronizer
from distflow.usercode.blame import attribute_of
from distflow.usercode.sources import Sources

#: What Python notes in a class or module for its own use, some of it only when first asked.
BOOKKEEPING = {
    *("__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__annotations_cache__", "__annotate__", "__annotate_func__", "_abc_impl"),
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__"),
    *("__warningregistry__", "__attrs_props__"),
}
SCALARS = frozenset[type](
    {int, bool, type(None), float, complex, str, bytes, range, Fraction, Decimal}
)
#: The types of a call that can be suspended, each with the attribute that gives its frame.
CALLS = {GeneratorType: "gi_frame", CoroutineType: "cr_frame", AsyncGeneratorType: "ag_frame"}
_PICKLE_PROTOCOL = 4
_OBJECT_STATE: Any = object.__getstate__
#: From this version a loop over a sequence keeps its position where the collector cannot see it.
_HIDES_POSITIONS = sys.version_info >= (3, 15)


@attrs.frozen
class _Frozen:
    """A sample frozen class, since attrs gives all of them the same `__setattr__`."""


def frozen_fields(kind: Any) -> list[str] | None:
    """List the fields of a frozen dataclass or attrs class, or return None for any other.

    A plain subclass of one may hold more than its fields, so it gives None too.
    """
    if getattr(vars(kind).get("__dataclass_params__"), "frozen", False):
        return [field.name for field in dataclasses.fields(kind)]
    if "__attrs_attrs__" in vars(kind) and kind.__setattr__ is _Frozen.__setattr__:
        return [field.name for field in attrs.fields(kind)]
    return None


@lru_cache(maxsize=1024)
def _is_a_value(kind: type) -> bool:
    """Say whether a type's objects cannot change, and stand only for what they hold."""
    if issubclass(kind, tuple | frozenset):
        return not kind.__dictoffset__
    # A vertex is frozen, but its stable storage can change.
    is_frozen = frozen_fields(kind) is not None and kind is not Vertex
    return is_frozen and kind.__eq__ is not object.__eq__


class Walk:
    """Visits an object and all its parts, depth first, and gives a text for them."""

    #: The types whose text is their `repr`.
    scalars: ClassVar[frozenset[type]] = SCALARS
    #: Says of a type whether its objects are visited wherever they stand. It is a matter of chance
    #: whether two equal values, such as one that was sent and one that came back, are one object.
    is_by_value: Callable[[Any], bool] = staticmethod(_is_a_value)

    def __init__(self, sources: Sources | None = None) -> None:
        self.sources = sources or Sources()
        self._is_library = cache(self.sources.is_library)
        #: By address, each object that was met and its text for the next meeting. Holding the
        #: object keeps any other from taking its address.
        self.seen: dict[int, tuple[str, object]] = {}

    def visit(self, item: Any) -> str:
        """Return an object's text. Two names for one list give another text than two lists do."""
        kind = type(item)
        if kind is int:
            return hex(item)
        if kind in self.scalars:
            return ascii(item)
        if id(item) in self.seen:
            return self.seen[id(item)][0]
        if kind is not tuple and not self.is_by_value(kind):
            if text := self.stand_in(item):
                return text
            self.seen[id(item)] = f"seen {len(self.seen)}", item
        # Most parts are scalars, and a call for each would double the time.
        visit, scalars = self.visit, self.scalars
        texts = [
            hex(x) if type(x) is int else ascii(x) if type(x) in scalars else visit(x)
            for x in self.parts_of(item)
        ]
        return self.join(item, texts)

    def stand_in(self, item: Any) -> str | None:
        """Return a text for an object that is not to be opened, or else None."""
        return None

    def join(self, item: Any, texts: list[str]) -> str:
        """Combine the texts of an object's parts into the object's own."""
        raise NotImplementedError

    def parts_of_unreadable(self, item: Any) -> Iterable[object]:
        """Return what stands for the parts of an object that cannot be pickled, such as a lock.

        By default nothing does, so the object is known by its type alone.
        """
        return ()

    def parts_of(self, item: Any) -> Iterable[object]:
        """Return what an object holds. For most types, that is what `pickle` would save."""
        kind = type(item)
        if kind in (tuple, list, set, frozenset):
            return list(item)
        if kind in (dict, MappingProxyType):
            return list(item.items())
        if kind is CellType:
            with suppress(ValueError):
                return [item.cell_contents]
            return []
        if isinstance(item, property):
            return [(item.fget, item.fset, item.fdel)]
        if isinstance(item, cached_property):
            return [item.func]
        if isinstance(item, staticmethod | classmethod):
            return [item.__func__]
        if "__wrapped__" in attribute_of(item, "__dict__", ()) and self.is_of_a_library(item):
            # Such as a cached or compiled function, whose cache is no part of the code.
            return [kind, item.__wrapped__]
        try:
            reducer = copyreg.dispatch_table.get(kind)
            recipe = reducer(item) if reducer else item.__reduce_ex__(_PICKLE_PROTOCOL)
        except Exception:
            return self.parts_of_unreadable(item)
        if isinstance(recipe, str):
            return [kind, recipe]
        return [kind, *(tuple(part) if isinstance(part, Iterator) else part for part in recipe)]

    def is_of_a_library(self, item: object) -> bool:
        """Say whether an object's class comes from a library, and not from the user's own code."""
        return self._is_library(type(item).__module__)


class Fingerprinter(Walk):
    """Gives texts that are equal only for objects that hold the same, apart from `unreadable`.

    Two sets with the same members in the same order may still have different hash tables, and so
    come to differ in order, or in what `pop` takes. So the tables count too.
    """

    #: These are not opened. Each stands for itself, and is listed in `constants`.
    by_identity: tuple[type, ...] = (type, ModuleType, CodeType, Enum)

    def __init__(self, sources: Sources | None = None) -> None:
        super().__init__(sources)
        #: By address. They are held, so that no other object can come to have that address.
        self.constants: dict[int, object] = {}
        #: Whether it has met any set, and one whose order may follow the hash seed or addresses.
        self.has_met_a_set = self.has_met_a_set_of_text = self.has_met_a_set_by_address = False

    def of(self, root: object, timers: Mapping[int, int] = MappingProxyType({})) -> str:
        """Return an object's fingerprint.

        `timers` maps each pending timer's number to its place among them. The place is used, so
        that states which differ only in how their timers are numbered have one fingerprint.
        """
        #: The objects that the last fingerprint does not show in full.
        self.unreadable: list[object] = []
        #: Whether it met a set or a dict whose members could have been in another order.
        self.has_met_an_order = False
        self._tables: list[bytes] = []
        self.seen, self._timers = {}, timers
        try:
            text = self.visit(root)
        except RecursionError:
            self.unreadable.append(root)
            return ""
        return f"{text} {self._tables}" if self._tables else text

    def mutable_parts(self) -> dict[int, Any]:
        """Return, by address, the objects in the last fingerprint that can change."""
        return {at: item for at, (_, item) in self.seen.items() if not is_immutable(item)}

    def stand_in(self, item: Any) -> str | None:
        """Return a short text for an object that is not opened, such as a class, or else None."""
        if isinstance(item, self.by_identity):
            self.constants[id(item)] = item
            return f"@{id(item):x}"
        # A node accounts for its effects and its chance. Of its inputs, only `stable` can change.
        is_own = isinstance(item, (Effects, Chance))
        return "own" if is_own or (type(item) is Vertex and not uses_stable(item)) else None

    def join(self, item: Any, texts: list[str]) -> str:
        """Combine an object's type and the texts of its parts into its fingerprint."""
        kind = type(item)
        self.constants[id(kind)] = kind
        return f"({'' if kind is tuple else id(kind)} {' '.join(texts)} )"

    def parts_of_unreadable(self, item: Any) -> Iterable[object]:
        """List an object as unreadable, and let its `repr` stand for its parts."""
        self.unreadable.append(item)
        # It may show a change, though it cannot show that there is none.
        return [repr(item)]

    def parts_of(self, item: Any) -> Iterable[object]:
        """Return what an object's fingerprint is made from, and note any set or dict's order."""
        kind = type(item)
        if kind is tuple or kind is list:
            parts: Iterable[object] = item
            return parts
        if kind is dict:
            self.has_met_an_order |= len(item) > 1
            return [*item, *item.values()]
        if kind is Vertex:
            return [item.stable]
        if self.is_by_value(kind) and not isinstance(item, frozenset):
            return item if isinstance(item, tuple) else _attributes(item)
        if kind is Timer:
            return [self._timers.get(number_of(item))]
        if isinstance(item, (Protocol, Synchronizer)):
            return _attributes(item)
        if kind is MethodType:
            function = item.__func__
            # Its class is shared by all, and so is the function, unless a vertex made it.
            is_shared = getattr(type(item.__self__), function.__name__, None) is function
            return function.__name__ if is_shared else function, item.__self__
        if kind is FunctionType:
            defaults = item.__defaults__, item.__kwdefaults__
            return item.__code__, item.__closure__, *defaults, vars(item)
        if kind is GeneratorType or kind is CoroutineType:
            return self._parts_of_call(item)
        if isinstance(item, (set, frozenset)):
            self._tables.append(_table_of(item))
            self.has_met_a_set = self.has_met_an_order = True
            self.has_met_a_set_by_address |= len(item) > 1 and not self._tables[-1]
            self.has_met_a_set_of_text |= len(item) > 1 and not is_numeric(item)
        self.has_met_an_order |= isinstance(item, dict) and len(item) > 1
        parts = [*super().parts_of(item), *mutable_cache_entries(item)]
        # A user's class may leave some of its attributes out of what it pickles.
        return parts if self.is_of_a_library(item) else [*parts, *_attributes(item)]

    def _parts_of_call(self, call: Any) -> list[object]:
        """Return a suspended call's code, its place there, its variables and its stack."""
        if (frame := frame_of(call)) is None:
            return []
        variables, code = frame.f_locals, frame.f_code
        # Only the collector sees the stack, with each loop's iterator and the awaited sub-routine.
        held = [part for part in gc.get_referents(call) if part is not variables]
        held = [part for part in held if type(part) is not FrameType]
        if _HIDES_POSITIONS:
            plain = {*variables} - {*code.co_cellvars, *code.co_freevars}
            named = [call.__name__, call.__qualname__, *(variables[name] for name in plain)]
            if _count_sequences(held) > _count_sequences(named):
                self.unreadable.append(call)
        # The order of `f_locals` depends on when it was read before.
        return [code, frame.f_lasti, *sorted(variables), *held]


def frame_of(call: object) -> Any:
    """Return the frame of a generator or coroutine, or None if it has ended."""
    return getattr(call, CALLS[type(call)])


def is_immutable(value: Any) -> bool:
    """Say whether a value is a scalar or a class, or a tuple or frozenset of such values."""
    if isinstance(value, tuple | frozenset) and not type(value).__dictoffset__:
        return all(map(is_immutable, value))
    return type(value) in SCALARS or isinstance(value, type)


def mutable_cache_entries(function: Any) -> list[tuple[object, object]]:
    """List the keys and results of a `functools.cache` whose result a caller could change."""
    if not hasattr(type(function), "cache_info"):
        return []
    _, *held = gc.get_referents(function)
    *links, cache = held[: [*map(id, held)].index(id(function.__wrapped__))]
    # A bounded cache shows each entry as its key, its result and the type of its link.
    links = [each for each in links if getattr(each, "__name__", "") != "_lru_list_elem"]
    # A copy, since another run may be filling the cache from its own thread.
    entries = [*zip(links[::2], links[1::2], strict=True)] or cache.copy().items()
    return [(key, result) for key, result in entries if not is_immutable(result)]


def is_numeric(value: object) -> bool:
    """Say whether a value is made only of numbers, whose hashes are the same in every process."""
    if isinstance(value, tuple | set | frozenset):
        return all(map(is_numeric, value))
    return isinstance(value, Number)


def _count_sequences(items: list[object]) -> int:
    """Count the items that can be looped over and are not iterators."""
    return sum(isinstance(item, Iterable) and not isinstance(item, Iterator) for item in items)


def _attributes(item: object) -> list[object]:
    """List the names of an object's attributes and slots in order, and then their values."""
    state = _OBJECT_STATE(item) or {}
    if isinstance(state, tuple):
        state = (state[0] or {}) | state[1]
    names = sorted(state)
    return [" ".join(names), *map(state.get, names)]


def _table_of(members: Iterable[object]) -> bytes:
    """Read which slots of a set are used or were emptied, and where `pop` will go on.

    Python hides both, so this reads CPython's own structure.
    """
    if any(type(each).__hash__ is object.__hash__ for each in members if each is not None):
        # Their places follow from their addresses, and so differ in every run.
        return b""
    word = ctypes.c_ssize_t
    _, _, mask, address, _, finger = (word * 6).from_address(id(members) + object.__basicsize__)
    table = (word * (2 * mask + 2)).from_address(address)
    slots = zip(table[::2], table[1::2], strict=True)
    return b"%d " % finger + bytes(bool(key) + (hashed == -1) for key, hashed in slots)
