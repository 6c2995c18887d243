"""Finds the variables that a user's code can reach outside its own vertex.

Code reaches data through variables: the members of a class or a module, and a function's globals,
closure, defaults and attributes. Their values may be more code. Of a library, only the attributes
that the user's code names are followed, such as `random.choice`, which holds that module's state.
"""

import builtins
import dis
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from enum import Enum, IntEnum
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from distflow.usercode.blame import attribute_of
from distflow.usercode.sources import codes_in, global_names, imports_in, without_folders
from distflow.usercode.walk import BOOKKEEPING, Fingerprinter

#: These modules and functions read the clock or the machine, so no walk can see their state.
_UNREPEATABLE_MODULES = {"time", "secrets", "uuid"}
_UNREPEATABLE = {"datetime.now", "datetime.utcnow", "date.today", "urandom", "getpid", "id"}
_UNREPEATABLE |= {"SystemRandom"}
#: So do these, when they are called without a seed.
_GENERATORS = {"Random", "RandomState", "default_rng"}
#: These reach variables that the code does not name.
_REFLECTIVE = {"eval", "exec", "globals", "__import__", "import_module"}
_ON_ATTRIBUTES = ("_ATTR", "_METHOD", "IMPORT_FROM")
#: What writes a dataclass's methods, whose use of `hash` and `id` is not the user's.
_OF_A_DATACLASS = ("__create_fn__.", "_recursive_repr.", "recursive_repr.")
#: A `Flag` also remembers the combinations of its members that have been used.
_UNWATCHED = BOOKKEEPING | {"_value2member_map_", "_inverted_"}
#: The methods that judge a run, and that no vertex runs.
_JUDGES = ("checks", "invariant")
CachedFunction: Any = type(lru_cache(print))
#: The value of a variable that is not set.
ABSENT = type("Absent", (), {})


class Scope(IntEnum):
    """How a variable is reached."""

    CLASS_ATTRIBUTE = 0
    BY_VERTICES = 1
    #: Only by an adversary or a check, or it is one of the run's inputs.
    OTHERWISE = 2


class Variable(NamedTuple):
    """A name in a class, module or function, with what it held when it was found."""

    label: str
    scope: Scope
    space: Mapping[str, Any]
    name: str
    value: object
    fingerprint: str
    mutable_parts: list[Any]


class Namespace(NamedTuple):
    """A class, module or function, with the names of the members that it had when it was found."""

    label: str
    scope: Scope
    members: Mapping[str, Any]
    known: set[str]


class Reach(Fingerprinter):
    """Lists every variable that some code can reach. Its fingerprints stop at functions.

    `classes` have an instance in each vertex. `others` are further code or data, by name.
    """

    by_identity = (*Fingerprinter.by_identity, FunctionType, CachedFunction)
    #: A frozen object can still be changed by force, so it is watched as any other is.
    is_by_value = staticmethod(lambda kind: False)

    def __init__(self, classes: Sequence[type], others: Mapping[str, object]) -> None:
        super().__init__()
        self.variables: dict[tuple[int, str], Variable] = {}
        self.namespaces: dict[int, Namespace] = {}
        #: The names of what it uses that differs in every run, and of what cannot be seen into.
        self.unrepeatable: set[str] = set()
        self.opaque: set[str] = set()
        #: The names in the code that a vertex may run.
        self.names: set[str] = set()
        self._opened: set[int] = set()
        self._scope = Scope.CLASS_ATTRIBUTE
        for each in classes:
            self.sources.adopt_homes_of(each)
            self._add_class_attributes(each)
        self._scope = Scope.BY_VERTICES
        self.of((*classes,))
        self._open_all(without=_JUDGES)
        self._scope = Scope.OTHERWISE
        for name in others:
            self._add(name, others, name)
        self._open_all(without=())

    def is_library(self, code: object) -> bool:
        """Say whether a function, module, class or enumeration is a library's, not the user's."""
        if isinstance(code, FunctionType):
            home = code.__globals__.get("__name__") or "__main__"
            is_generated = code.__code__.co_filename.startswith("<attrs generated")
            is_generated |= code.__code__.co_qualname.startswith(_OF_A_DATACLASS)
            return is_generated or self.sources.is_library(home)
        if isinstance(code, ModuleType):
            return self.sources.is_library(code.__name__)
        return not self.sources.is_own_class(code if isinstance(code, type) else type(code))

    def _add_class_attributes(self, protocol: type) -> None:
        """Add the data attributes of a class, of its bases, and of the classes defined in them."""
        for owner in protocol.__mro__[:-1]:
            self._add_namespace(owner)
            for name, value in list(vars(owner).items()):
                if isinstance(value, type) and value.__qualname__ == f"{owner.__qualname__}.{name}":
                    self._add_class_attributes(value)
                elif is_data(name, value) and name not in _UNWATCHED:
                    self._add(f"{owner.__name__}.{name}", vars(owner), name, owner)

    def _add_namespace(self, owner: Any) -> Namespace:
        """Note the members that a class, module or function has now, so that new ones will show."""
        label = owner.name if isinstance(owner, Enum) else without_folders(owner.__name__)
        namespace = Namespace(label, self._scope, vars(owner), {*vars(owner), *_UNWATCHED})
        return self.namespaces.setdefault(id(owner), namespace)

    def _add(self, label: str, space: Mapping[str, Any], name: str, owner: object = None) -> None:
        """Add the variable `space[name]`, unless it is known. `space` belongs to `owner`."""
        # A class gives a new view of its members each time, so the view does not identify them.
        key, value = (id(space if owner is None else owner), name), space.get(name, ABSENT)
        if key in self.variables or value is sys.stdout or value is sys.stderr:
            return
        text, parts = self.of(value), [*self.mutable_parts().values()]
        self.variables[key] = Variable(label, self._scope, space, name, value, text, parts)
        if self.unreadable and not name.startswith("__"):
            self.opaque.add(label)
        if callable(value) and self._is_unrepeatable(value):
            self.unrepeatable.add(label)

    def _is_unrepeatable(self, function: object) -> bool:
        """Say whether a function reads the clock or the machine."""
        home, name = attribute_of(function, "__module__"), attribute_of(function, "__qualname__")
        is_listed = name in _UNREPEATABLE or (home in _UNREPEATABLE_MODULES and name != "sleep")
        return is_listed and self.sources.is_library(home or "builtins")

    def _open_all(self, without: tuple[str, ...]) -> None:
        """Add the variables of all code that was met or that it leads to, except `without`."""
        while found := [
            code
            for address, code in self.constants.items()
            if address not in self._opened
            if not (isinstance(code, FunctionType) and code.__name__ in without)
        ]:
            self._opened.update(map(id, found))
            for code in found:
                self._open(code)

    def _open(self, code: Any) -> None:
        """Add the variables of one function, class, module or member of an enumeration."""
        if isinstance(code, CachedFunction):
            self.of(code.__wrapped__)
        elif not self.is_library(code):
            label, _, members, _ = self._add_namespace(code)
            for name in sorted(members.keys() - _UNWATCHED):
                self._add(f"{label}.{name}", members, name, code)
                if isinstance(code, type) and isinstance(members[name], CachedFunction):
                    # It keeps a part of each instance's state, which the instance does not show.
                    self.opaque.add(f"the cache of {label}.{name}")
            if isinstance(code, type):
                self.of((type(code), *code.__bases__))
            elif isinstance(code, FunctionType):
                self._open_function(code)
        elif isinstance(code, FunctionType):
            # A library's decorator keeps the user's function in a closure or a dispatch table.
            self.of(getattr(code, "registry", code.__closure__))

    def _open_function(self, function: FunctionType) -> None:
        """Add a function's globals, closure and defaults, and the modules that it imports."""
        code, space = function.__code__, function.__globals__
        named, attributes, unseeded = _names_in(code)
        names = {*named, *attributes}
        if function.__name__ not in _JUDGES:
            self.names |= names
            constants = (each for part in codes_in(code) for each in part.co_consts)
            self.of(tuple(each for each in constants if type(each) is frozenset))
        self.opaque |= _REFLECTIVE & names
        self.unrepeatable |= {f"{name}() without a seed" for name in unseeded}
        reached = {}
        for name in named:
            home = space if name in space or name not in _UNREPEATABLE else vars(builtins)
            self._add(name, home, name)
            reached[name] = home.get(name)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            self._add(name, {name: cell}, name, cell)
            with suppress(ValueError):
                reached[name] = cell.cell_contents
        parameters, defaults = code.co_varnames[: code.co_argcount], function.__defaults__ or ()
        given = dict(zip(parameters[::-1], defaults[::-1], strict=False))
        given |= function.__kwdefaults__ or {}
        for name in given:
            self._add(f"{function.__name__}({name}=...)", given, name)
        for module, members in imports_in(code, space.get("__package__") or ""):
            if not self.sources.is_library(module):
                with suppress(Exception):
                    # Now, since a module that is loaded within a step could change unseen.
                    __import__(module, fromlist=members)
            reached[module] = sys.modules.get(module)
            self.of(reached[module])
        self._add_named_attributes(reached | given, attributes)

    def _add_named_attributes(self, reached: Mapping[str, object], names: set[str]) -> None:
        """Add the attributes with these names of each module or class that a function reaches."""
        # The list grows as it is walked.
        pending, seen = [*reached.items()], set()
        for label, owner in pending:
            if not isinstance(owner, ModuleType | type) or id(owner) in seen:
                continue
            seen.add(id(owner))
            if isinstance(owner, ModuleType) and "__getattr__" in vars(owner):
                # It loads some attributes on their first use, which must not look like a change.
                for name in names.intersection(dir(owner)):
                    getattr(owner, name, None)
            for name in sorted(names - _UNWATCHED):
                if name in vars(owner) or isinstance(owner, ModuleType):
                    self._add(f"{label}.{name}", vars(owner), name, owner)
                    pending.append((f"{label}.{name}", vars(owner).get(name)))


def is_data(name: str, value: object) -> bool:
    """Say whether a member of a class is data, and not a method, a property or Python's own."""
    return not name.startswith("__") and not hasattr(type(value), "__get__")


@lru_cache(maxsize=1024)
def _names_in(code: CodeType) -> tuple[list[str], set[str], set[str]]:
    """Return the globals and attributes that code names, and the generators it leaves unseeded."""
    names, unseeded = set(), set()
    for part in codes_in(code):
        steps = [s for s in dis.get_instructions(part) if s.opname not in ("PRECALL", "PUSH_NULL")]
        names |= {step.argval for step in steps if step.opname.endswith(_ON_ATTRIBUTES)}
        if any(step.opname == "BUILD_SET" for step in steps):
            names.add("set")
        calls = (
            step for step, after in pairwise(steps) if (after.opname, after.arg) == ("CALL", 0)
        )
        unseeded |= {step.argval for step in calls if step.opname.startswith("LOAD")} & _GENERATORS
    return global_names(code), names, unseeded
