"""A hash of a protocol, synchronizer or adversary, equal in every process for equal code.

Code in a file is its text, and the text of the user's modules that it imports. An object is
what it reaches in memory as well, since a notebook has no text and a constant may be set after its
module was imported. A pickle would not do, since it varies with the hash seed and line numbers.
"""

import hashlib
import sys
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import Any

import attrs

from distflow.usercode.folders import package_for
from distflow.usercode.loading import OwnCode
from distflow.usercode.sources import Source, Sources, global_names, without_folders
from distflow.usercode.walk import BOOKKEEPING, Walk


@attrs.frozen
class UserCode:
    """The hash of some of a user's code, and the modules that it covers."""

    sha256: str
    #: The user's modules, with the text that was hashed.
    sources: Mapping[str, Source]
    #: Why the hash may miss a change. It is empty if the hash covers everything.
    warnings: tuple[str, ...]


def identify(choice: OwnCode) -> UserCode:
    """Hash a user's class or function, with every module of the user's that it imports."""
    sources, loaded, own = Sources(), choice.load(), getattr(choice, "sha256", None)
    sources.adopt_homes_of(loaded)
    if choice.code is not None:
        own = _hash(choice.code.encode())
        sources.add_imports_in_text(choice.code, package_for(choice.folder))
    else:
        try:
            own = _Digest(sources).visit(loaded)
        except RecursionError:
            sources.warnings.add("it uses data that is nested too deeply")
    # Without the names of their folders, so that a project may be moved.
    named = sorted((without_folders(name), each.content) for name, each in sources.found.items())
    texts = [f"{name} {_hash(content)}" for name, content in named if name]
    # A file that stands alone is known by its plain SHA-256.
    whole = own if own and not texts else _hash("\n".join([own or "", *texts]).encode())
    return UserCode(whole, sources.found, tuple(sorted(sources.warnings)))


def combined(parts: Sequence[UserCode]) -> UserCode | None:
    """Merge the hashes of all the user's code in one run. Return None if there is none."""
    if len(parts) < 2:
        return parts[0] if parts else None
    return UserCode(
        _hash(" ".join(part.sha256 for part in parts).encode()),
        {name: source for part in parts for name, source in part.sources.items()},
        tuple(warning for part in parts for warning in part.warnings),
    )


def digest_of(data: object) -> str:
    """Return a hash of any data that is the same in every process and release."""
    return _Digest().visit(data)


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


class _Digest(Walk):
    """Gives each object a hash that is the same in every process, and follows the user's code.

    Sweep folders store these hashes, so they must stay the same in every later version.
    """

    scalars = frozenset({type(None), type(...), bool, float, complex, str, bytes})
    is_by_value = staticmethod(lambda kind: kind in (frozenset, CodeType))

    def join(self, item: Any, texts: list[str]) -> str:
        """Hash the name of an object's type together with the hashes of its parts."""
        return _hash(ascii([type(item).__name__, *texts]).encode())

    def parts_of_unreadable(self, item: Any) -> Iterator[object]:
        """Hash an unreadable object by its type alone, and warn that a change may be missed."""
        yield type(item)
        self.sources.warnings.add(f"it uses a {type(item).__name__}, whose contents cannot be read")

    def parts_of(self, item: Any) -> Iterator[object]:
        """Yield what an object's hash is made from, leaving out what varies between processes."""
        if isinstance(item, set | frozenset):
            yield type(item), getattr(item, "__dict__", None)
            yield from sorted(item, key=self._place_in_a_set)
        elif isinstance(item, CodeType):
            yield item.co_code, item.co_consts, item.co_names, item.co_exceptiontable
            yield item.co_varnames, item.co_freevars, item.co_cellvars, item.co_flags
            yield item.co_argcount, item.co_posonlyargcount, item.co_kwonlyargcount
        elif isinstance(item, FunctionType):
            yield from self._of_function(item)
        elif isinstance(item, type):
            yield from self._of_class(item)
        elif isinstance(item, ModuleType):
            yield item.__name__
            if item.__name__ == "__main__":
                self.sources.warnings.add("it uses the module __main__")
            elif self._reaches_own(item.__name__):
                yield _members(item)
        elif isinstance(item, Enum):
            yield type(item), item.name, item.value
        else:
            yield from super().parts_of(item)

    def _place_in_a_set(self, member: object) -> str:
        """Return a member's hash, to sort a set by, and forget the objects that it met."""
        known = len(self.seen)
        text = self.visit(member)
        while len(self.seen) > known:
            self.seen.popitem()
        return text

    def _reaches_own(self, module: str) -> bool:
        """Add a module to the sources, and say whether it is the user's own."""
        self.sources.add_module(module)
        return not self.sources.is_library(module)

    def _of_class(self, value: type) -> Iterator[object]:
        """Yield a class's name, with its bases and members if it is the user's own."""
        yield value.__qualname__
        self.sources.add_module(value.__module__)
        if self.sources.is_own_class(value):
            yield type(value), value.__bases__, _members(value)
        else:
            yield value.__module__.partition(".")[0]

    def _of_function(self, value: FunctionType) -> Iterator[object]:
        """Yield a function's name, with its code and all that it reads if it is the user's own."""
        code, space = value.__code__, value.__globals__
        # attrs gives each class the same `__replace__`, and renames it after the latest.
        yield code.co_name if value is attrs.evolve else value.__qualname__
        if code.co_filename.startswith("<attrs generated"):
            # It follows from the class's fields, and holds a number that varies with the hash seed.
            return
        home = space.get("__name__") or "__main__"
        if self._reaches_own(home) or space is not getattr(sys.modules.get(home), "__dict__", None):
            self.sources.add_imports(code, space.get("__package__") or "")
            names = global_names(code)
            if "globals" in names:
                self.sources.warnings.add("it uses globals")
            yield code, value.__defaults__, value.__kwdefaults__, value.__closure__, vars(value)
            yield from ((name, space[name]) for name in names if name in space)
        else:
            # A library's decorator keeps the user's function in a closure or a dispatch table.
            yield home.partition(".")[0], getattr(value, "registry", value.__closure__)


def _members(owner: object) -> tuple[tuple[str, object], ...]:
    """Return the members of a class or module in order of name, without Python's own."""
    members = vars(owner)
    return tuple((name, members[name]) for name in sorted(members.keys() - BOOKKEEPING))
