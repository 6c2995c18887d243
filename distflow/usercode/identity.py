"""A hash of a protocol, synchronizer or adversary, equal in every process for equal code.

Code in a file is its text, and the text of the user's modules that it imports. An object is
what it reaches in memory as well, since a notebook has no text and a constant may be set after its
module was imported. A pickle would not do, since it varies with the hash seed and line numbers.
"""

import hashlib
import sys
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import Any

import attrs

from distflow.usercode.loading import OwnCode
from distflow.usercode.sources import Source, Sources, global_names
from distflow.usercode.walk import BOOKKEEPING, UnreadableError, parts_of

_PLAIN = (type(None), type(...), bool, float, complex, str, bytes)


@attrs.frozen
class UserCode:
    sha256: str
    #: The user's modules, with the text that was hashed.
    sources: Mapping[str, Source]
    #: Why the hash may miss a change. It is empty if the hash covers everything.
    warnings: tuple[str, ...]


def identify(choice: OwnCode) -> UserCode:
    sources, loaded, own = Sources(), choice.load(), getattr(choice, "sha256", None)
    sources.adopt_homes_of(loaded)
    if choice.code is not None:
        own = _hash(choice.code.encode())
        sources.add_imports_in_text(choice.code, "")
    else:
        try:
            own = _Digest(sources, ChainMap()).digest(loaded)
        except RecursionError:
            sources.warnings.add("it uses data that is nested too deeply")
    texts = [f"{name} {_hash(each.content)}" for name, each in sorted(sources.found.items())]
    # A file that stands alone is known by its plain SHA-256.
    whole = own if own and not texts else _hash("\n".join([own or "", *texts]).encode())
    return UserCode(whole, sources.found, tuple(sorted(sources.warnings)))


def combined(parts: Sequence[UserCode]) -> UserCode | None:
    """All the code of one run, or None if it is all built in."""
    if len(parts) < 2:
        return parts[0] if parts else None
    return UserCode(
        _hash(" ".join(part.sha256 for part in parts).encode()),
        {name: source for part in parts for name, source in part.sources.items()},
        tuple(warning for part in parts for warning in part.warnings),
    )


def digest_of(data: object) -> str:
    return _Digest(Sources(), ChainMap()).digest(data)


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class _Digest:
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
        if isinstance(value, set | frozenset):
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
                self._sources.warnings.add("it uses the module __main__")
            elif self._reaches_own(value.__name__):
                yield _members(value)
        elif isinstance(value, Enum):
            yield type(value), value.name, value.value
        else:
            try:
                yield from parts_of(value, self._sources)
            except UnreadableError:
                yield type(value)
                name = type(value).__name__
                self._sources.warnings.add(f"it uses a {name}, whose contents cannot be read")

    def _place_in_a_set(self, member: object) -> str:
        return _Digest(self._sources, self._seen.new_child()).digest(member)

    def _reaches_own(self, module: str) -> bool:
        self._sources.add_module(module)
        return not self._sources.is_library(module)

    def _of_class(self, value: type) -> Iterator[object]:
        yield value.__qualname__
        self._sources.add_module(value.__module__)
        if self._sources.is_own_class(value):
            yield type(value), value.__bases__, _members(value)
        else:
            yield value.__module__.partition(".")[0]

    def _of_function(self, value: FunctionType) -> Iterator[object]:
        code, space = value.__code__, value.__globals__
        # attrs gives each class the same `__replace__`, and renames it after the latest.
        yield code.co_name if value is attrs.evolve else value.__qualname__
        if code.co_filename.startswith("<attrs generated"):
            # It follows from the class's fields, and holds a number that varies with the hash seed.
            return
        home = space.get("__name__") or "__main__"
        if self._reaches_own(home) or space is not getattr(sys.modules.get(home), "__dict__", None):
            self._sources.add_imports(code, space.get("__package__") or "")
            names = global_names(code)
            if "globals" in names:
                self._sources.warnings.add("it uses globals")
            yield code, value.__defaults__, value.__kwdefaults__, value.__closure__, vars(value)
            yield from ((name, space[name]) for name in names if name in space)
        else:
            # A library's decorator keeps the user's function in a closure or a dispatch table.
            yield home.partition(".")[0], getattr(value, "registry", value.__closure__)


def _members(owner: object) -> tuple[tuple[str, object], ...]:
    members = vars(owner)
    return tuple((name, members[name]) for name in sorted(members.keys() - BOOKKEEPING))
