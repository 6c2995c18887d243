"""A hash of a protocol, synchronizer or adversary, equal in every process for equal code.

Code in a file is its text, and the text of the user's modules that it imports. An object is
what it reaches in memory as well, since a notebook has no text and a constant may be set after its
module was imported. A pickle would not do, since it varies with the hash seed and line numbers.
"""

import copyreg
import hashlib
import sys
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from enum import Enum
from functools import cached_property
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import attrs

from distflow.running.choices import ProtocolChoice
from distflow.usercode.loading import OwnCode
from distflow.usercode.sources import Source, Sources, global_names

_PLAIN = (type(None), type(...), bool, float, complex, str, bytes)
#: What Python notes in a class or module for its own use, some of it only when first asked.
_BOOKKEEPING = {
    *("__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__annotations_cache__", "__annotate__", "__annotate_func__", "_abc_impl"),
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__"),
    *("__warningregistry__", "__attrs_props__"),
}
_PICKLE_PROTOCOL = 4
#: The flag of a class that was made at run time, and not written in C.
_HEAP_TYPE = 1 << 9


@attrs.frozen
class UserCode:
    sha256: str
    #: The user's modules, with the text that was hashed.
    sources: Mapping[str, Source]
    #: Why the hash may miss a change. It is empty if the hash covers everything.
    doubts: tuple[str, ...]


def identify(choice: ProtocolChoice | OwnCode) -> UserCode:
    sources, loaded = Sources(), choice.load()
    own = choice.sha256 if isinstance(choice, ProtocolChoice) else None
    for definition in (loaded, *(loaded if isinstance(loaded, type) else type(loaded)).__mro__):
        home = getattr(definition, "__module__", None) or "builtins"
        if home.partition(".")[0] not in sys.stdlib_module_names:
            sources.adopt(home)
    if choice.code is not None:
        own = _hash(choice.code.encode())
        sources.add_imports_in_text(choice.code, "")
    else:
        try:
            own = _Walk(sources, ChainMap()).digest(loaded)
        except RecursionError:
            sources.doubts.add("it uses data that is nested too deeply")
    texts = [f"{name} {_hash(each.content)}" for name, each in sorted(sources.found.items())]
    # A file that stands alone is known by its plain SHA-256.
    whole = own if own and not texts else _hash("\n".join([own or "", *texts]).encode())
    return UserCode(whole, sources.found, tuple(sorted(sources.doubts)))


def combined(parts: Sequence[UserCode]) -> UserCode | None:
    """All the code of one run, or None if it is all built in."""
    if len(parts) < 2:
        return parts[0] if parts else None
    return UserCode(
        _hash(" ".join(part.sha256 for part in parts).encode()),
        {name: source for part in parts for name, source in part.sources.items()},
        tuple(doubt for part in parts for doubt in part.doubts),
    )


def digest_of(data: object) -> str:
    return _Walk(Sources(), ChainMap()).digest(data)


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class _Walk:
    def __init__(self, sources: Sources, seen: ChainMap[int, tuple[str, object]]) -> None:
        self._sources = sources
        #: By address. It holds each object, so that no other can take that address.
        self._seen = seen

    def digest(self, value: object) -> str:
        if type(value) is int:
            return hex(value)
        if type(value) in _PLAIN:
            return ascii(value)
        if id(value) in self._seen:
            return self._seen[id(value)][0]
        # Whether equal constants are one object is the compiler's choice, and must not count.
        if type(value) not in (tuple, frozenset, CodeType):
            self._seen[id(value)] = f"seen {sum(map(len, self._seen.maps))}", value
        parts = [type(value).__name__, *map(self.digest, self._parts(value))]
        return _hash(ascii(parts).encode())

    def _parts(self, value: Any) -> Iterator[object]:
        if type(value) in (tuple, list):
            yield from value
        elif type(value) in (dict, MappingProxyType):
            yield from list(value.items())
        elif isinstance(value, set | frozenset):
            yield type(value), getattr(value, "__dict__", None)
            yield from sorted(value, key=self._place_in_a_set)
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_consts, value.co_names, value.co_exceptiontable
            yield value.co_varnames, value.co_freevars, value.co_cellvars, value.co_flags
            yield value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount
        elif isinstance(value, FunctionType):
            yield from self._of_function(value)
        elif isinstance(value, type):
            yield from self._of_class(value)
        elif isinstance(value, ModuleType):
            yield value.__name__
            if value.__name__ == "__main__":
                self._sources.doubts.add("it uses the module __main__")
            elif self._reaches_own(value.__name__):
                yield _members(value)
        elif isinstance(value, CellType):
            with suppress(ValueError):
                yield value.cell_contents
        elif isinstance(value, property):
            yield value.fget, value.fset, value.fdel
        elif isinstance(value, cached_property):
            yield value.func
        elif isinstance(value, staticmethod | classmethod):
            yield value.__func__
        elif isinstance(value, Enum):
            yield type(value), value.name, value.value
        else:
            yield from self._of_instance(value)

    def _place_in_a_set(self, member: object) -> str:
        return _Walk(self._sources, self._seen.new_child()).digest(member)

    def _reaches_own(self, module: str) -> bool:
        self._sources.add_module(module)
        return not self._sources.is_library(module)

    def _of_class(self, value: type) -> Iterator[object]:
        yield value.__qualname__
        # A class made by `exec` or `type()` may name a library as its home, which does not hold it.
        home = sys.modules.get(value.__module__)
        is_made = value.__flags__ & _HEAP_TYPE and not hasattr(
            home, value.__qualname__.split(".")[0]
        )
        if self._reaches_own(value.__module__) or is_made:
            yield type(value), value.__bases__, _members(value)
        else:
            yield value.__module__.partition(".")[0]

    def _of_function(self, value: FunctionType) -> Iterator[object]:
        code, space = value.__code__, value.__globals__
        yield value.__qualname__
        if code.co_filename.startswith("<attrs generated"):
            # It follows from the class's fields, and holds a number that varies with the hash seed.
            return
        home = space.get("__name__") or "__main__"
        if self._reaches_own(home) or space is not getattr(sys.modules.get(home), "__dict__", None):
            self._sources.add_imports(code, space.get("__package__") or "")
            names = global_names(code)
            if "globals" in names:
                self._sources.doubts.add("it uses globals")
            yield code, value.__defaults__, value.__kwdefaults__, value.__closure__, vars(value)
            yield from ((name, space[name]) for name in names if name in space)
        else:
            # A library's decorator keeps the user's function in a closure or a dispatch table.
            yield home.partition(".")[0], getattr(value, "registry", value.__closure__)

    def _of_instance(self, value: Any) -> Iterator[object]:
        kind = type(value)
        yield kind
        if "__wrapped__" in getattr(value, "__dict__", ()) and self._sources.is_library(
            kind.__module__
        ):
            # Such as a cached or compiled function, whose cache is no part of the code.
            yield value.__wrapped__
            return
        try:
            reducer = copyreg.dispatch_table.get(kind)
            recipe = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
        except Exception:
            self._sources.doubts.add(f"it uses a {kind.__name__}, whose contents cannot be read")
            return
        for part in [recipe] if isinstance(recipe, str) else recipe:
            yield tuple(part) if isinstance(part, Iterator) else part


def _members(owner: object) -> tuple[tuple[str, object], ...]:
    members = vars(owner)
    return tuple((name, members[name]) for name in sorted(members.keys() - _BOOKKEEPING))
