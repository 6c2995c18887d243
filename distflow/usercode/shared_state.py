"""The data that a user's code can reach outside its own vertex, and whether any of it changes.

Code reaches data through variables: the members of a class or a module, and a function's globals,
closure, defaults and attributes. Their values may be more code. Of a library, only the attributes
that the user's code names are followed, such as `random.choice`, which holds that module's state.
"""

import builtins
import dis
import gc
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from enum import Enum
from functools import lru_cache
from itertools import chain, pairwise
from operator import is_
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from distflow.protocol.base import Protocol
from distflow.support.errors import InputError, SimulationError
from distflow.usercode.blame import describe_fault, site_of
from distflow.usercode.sources import Sources, codes_in, global_names, imports_in
from distflow.usercode.walk import (
    BOOKKEEPING,
    Fingerprinter,
    cache_entries,
    is_immutable,
    is_numeric,
)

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
_ABSENT = type("Absent", (), {})
#: A `Flag` also remembers the combinations of its members that have been used.
_UNWATCHED = BOOKKEEPING | {"_value2member_map_", "_inverted_"}
_CachedFunction: Any = type(lru_cache(print))
#: The methods that judge a run, and that no vertex runs.
_JUDGES = ("checks", "invariant")
#: A variable whose fingerprint is longer than this is too slow to compare after every step.
_MOST_SMALL_TEXT = 3000

#: What earlier runs changed. Another run may write the same again, and so change nothing.
_left_behind: WeakKeyDictionary[type, dict[str, str]] = WeakKeyDictionary()


class _Variable(NamedTuple):
    label: str
    space: Mapping[str, Any]
    name: str
    value: object
    text: str
    #: A quick test that the value holds the same as it did. None if it cannot change.
    is_as_before: Callable[[], bool] | None
    #: The objects in it that can change.
    mutable_parts: list[object]


class _StopsAtCode(Fingerprinter):
    by_identity = (*Fingerprinter.by_identity, FunctionType, _CachedFunction)


class SharedState:
    """`classes` have an instance in each vertex. `others` are further code or data, by name."""

    def __init__(self, classes: Iterable[type], others: Mapping[str, object]) -> None:
        self._classes, self._sources = [*classes], Sources()
        self._walk = _StopsAtCode(self._sources)
        self._variables: dict[tuple[int, str], _Variable] = {}
        #: Classes, modules and functions can gain members, so each is kept with those that it has.
        self._owners: dict[int, tuple[str, Mapping[str, Any], set[str]]] = {}
        #: What it uses that is different in every run, and what it uses that cannot be seen into.
        self.unrepeatable: set[str] = set()
        self.unreadable: set[str] = set()
        #: The names in the code that a vertex may run.
        self._names: set[str] = set()
        for each in self._classes:
            self._sources.adopt_homes_of(each)
            self._watch_attributes(each)
        self._of_classes = [*self._variables.values()], [*self._owners.values()]
        self._walk.of((*self._classes,))
        self._opened: set[int] = set()
        self._open_all(without=_JUDGES)
        self._of_vertices = [*self._variables.values()], [*self._owners.values()]
        for name in others:
            self._watch(name, others, name)
        self._open_all(without=())
        self._left = _left_behind.setdefault(self._classes[0], {}) if self._classes else {}
        #: By label, the variables that the vertices reach and that were seen to change.
        self._written: set[str] = set()
        self._is_unwritten = self._test_for_writes()

    def _open_all(self, without: tuple[str, ...]) -> None:
        """Open all the code that has been met, and that it leads to, but for some methods."""
        while found := [
            code
            for address, code in self._walk.constants.items()
            if address not in self._opened
            if not (isinstance(code, FunctionType) and code.__name__ in without)
        ]:
            self._opened.update(map(id, found))
            for code in found:
                self._open(code)

    def _test_for_writes(self) -> Callable[[], bool]:
        """Build a test, quick enough for every step, that no small variable has been written."""
        variables, owners = self._of_vertices
        watched = [each for each in variables if each.label not in self._written]
        small = [each for each in watched if len(each.text) <= _MOST_SMALL_TEXT]
        parts = {id(part): part for each in small for part in each.mutable_parts}
        held, dicts = [*parts.values()], [each for each in parts.values() if isinstance(each, dict)]
        lookups = [(each.space.get, each.name) for each in watched]
        spaces = [space for _, space, _ in owners]

        def contents() -> list[object]:
            found = [get(name) for get, name in lookups]
            # The collector may leave out a dict's keys.
            return [*found, *gc.get_referents(*held), *chain(*dicts)]

        before, members = contents(), sum(map(len, spaces))
        return lambda: (
            len(now := contents()) == len(before)
            and all(map(is_, now, before))
            and sum(map(len, spaces)) == members
        )

    def check_small_variables(self) -> None:
        """Note a write that may be undone before the run ends. To a class attribute, it raises."""
        if not self._is_unwritten():
            self.check_class_attributes()
            self._written.update(self._changes(self._of_vertices))
            self._is_unwritten = self._test_for_writes()

    def breach(self) -> str | None:
        """After a run, name the shared data that the vertices wrote to, and say what to do."""
        written = {*self._written, *self._changes(self._of_vertices), *self._altered_caches()}
        if not written:
            return None
        generators = {each.label for each in self._variables.values() if _draws(each.value)}
        if drawn := written & generators:
            return f"its vertices share the generator behind {min(drawn)}; use self.random"
        return (
            f"its vertices share {', '.join(sorted(written))}, and write to it. Keep a vertex's "
            "state on self, and a function's results in functools.cache"
        )

    def _altered_caches(self) -> list[str]:
        """Name the cached functions that hold a result which a caller has changed."""
        walk, altered = Fingerprinter(self._sources), []
        for function in self._walk.constants.values():
            if isinstance(function, _CachedFunction) and not self._is_library(function.__wrapped__):
                for key, result in cache_entries(function):
                    if not (is_immutable(result) or _is_as_computed(function, key, result, walk)):
                        altered.append(f"the cache of {function.__name__}")
                        break
        return altered

    def may_depend_on_hashes(self, states: Fingerprinter, sent: Iterable[object]) -> bool:
        """`states` has seen the vertices. A set that none of them keeps may hold what is `sent`."""
        makes_sets = bool(self._names & {"set", "frozenset"})
        may_hold_text = (makes_sets or "keys" in self._names) and not all(map(is_numeric, sent))
        makes_unseen_sets = may_hold_text or (makes_sets and not states.has_met_a_set)
        has_text = self._walk.has_met_a_set_of_text or states.has_met_a_set_of_text
        return has_text or makes_unseen_sets or "hash" in self._names

    def causes_of_change(self) -> list[str]:
        """Why a run that has ended may give another result when it is repeated."""
        others = {*self._changes(), *self._altered_caches()} - {*self._changes(self._of_classes)}
        return [
            *(f"uses {name}" for name in sorted(self.unrepeatable)),
            *(f"changes the state of {name}, outside the vertices" for name in sorted(others)),
        ]

    def check_class_attributes(self) -> None:
        if not (changed := self._changes(self._of_classes)):
            return
        name = changed[0].rpartition(".")[2]
        owner = next((each for each in self._classes if hasattr(each, name)), self._classes[0])
        cause = (
            "it changes during a run, and all vertices share it. A protocol must be deterministic "
            "and keep its state in its own vertex, so set the attribute on self in on_start"
        )
        site = site_of(owner, mentioning=name)
        raise SimulationError(
            describe_fault(f"the class attribute {changed[0]}", cause, site), kind="shared state"
        )

    def check_all(self) -> None:
        """A search follows only the vertices, so it must know that nothing else changes."""
        if changed := self._changes() + self._altered_caches():
            self.check_class_attributes()
            raise InputError(
                f"the variable {changed[0]!r} changes during a run. It lies outside the vertices, "
                "where a search of all orders cannot follow it; keep state on self, and flip coins "
                "with self.random"
            )
        if hidden := sorted(self.unrepeatable | self.unreadable):
            raise InputError(
                f"the protocol uses {hidden[0]}, whose state a search of all orders cannot follow"
            )

    def _changes(self, among: Any = None) -> list[str]:
        variables, owners = among or (self._variables.values(), self._owners.values())
        changed = {}
        for label, space, name, before, text, is_as_before, _ in variables:
            value = space.get(name, _ABSENT)
            if value is not before or (is_as_before and not is_as_before()) or label in self._left:
                now = self._walk.of(value)
                if now != text or now == self._left.get(label):
                    changed[label] = now
        for owner, space, known in owners:
            for name in () if known.issuperset(space) else sorted(space.keys() - known):
                if _is_data(name, space[name]) or among is not self._of_classes:
                    changed[f"{owner}.{name}"] = self._walk.of(space[name])
        self._left |= changed
        return [*changed]

    def _watch_attributes(self, protocol: type) -> None:
        for owner in protocol.__mro__[:-1]:
            self._expect_no_new_members(owner)
            for name, value in list(vars(owner).items()):
                if inspect.isclass(value) and value.__qualname__ == f"{owner.__qualname__}.{name}":
                    self._watch_attributes(value)
                elif _is_data(name, value) and name not in _UNWATCHED:
                    self._watch(f"{owner.__name__}.{name}", vars(owner), name, owner)

    def _expect_no_new_members(self, owner: Any) -> None:
        name = owner.name if isinstance(owner, Enum) else owner.__name__
        self._owners.setdefault(id(owner), (name, vars(owner), {*vars(owner), *_UNWATCHED}))

    def _watch(self, label: str, space: Mapping[str, Any], name: str, owner: object = None) -> None:
        """A class gives a new view of its members each time, so it is given as their `owner`."""
        key, value = (id(space if owner is None else owner), name), space.get(name, _ABSENT)
        if key in self._variables or value is sys.stdout or value is sys.stderr:
            return
        text = self._walk.of(value)
        is_constant = is_immutable(value) or isinstance(value, self._walk.by_identity)
        test = None if is_constant else self._walk.quick_test()
        parts = [*self._walk.mutable_parts().values()]
        parts += [vars(part) for part in parts if type(part).__dictoffset__]
        self._variables[key] = _Variable(label, space, name, value, text, test, parts)
        if self._walk.unreadable and not name.startswith("__"):
            self.unreadable.add(label)
        if callable(value) and self._is_unrepeatable(value):
            self.unrepeatable.add(label)

    def _is_unrepeatable(self, function: object) -> bool:
        home, name = getattr(function, "__module__", None), getattr(function, "__qualname__", None)
        is_listed = name in _UNREPEATABLE or (home in _UNREPEATABLE_MODULES and name != "sleep")
        return is_listed and self._sources.is_library(home or "builtins")

    def _is_library(self, code: object) -> bool:
        if isinstance(code, FunctionType):
            home = code.__globals__.get("__name__") or "__main__"
            is_generated = code.__code__.co_filename.startswith("<attrs generated")
            is_generated |= code.__code__.co_qualname.startswith(_OF_A_DATACLASS)
            return is_generated or self._sources.is_library(home)
        if isinstance(code, ModuleType):
            return self._sources.is_library(code.__name__)
        return not self._sources.is_own_class(code if isinstance(code, type) else type(code))

    def _open(self, code: Any) -> None:
        if isinstance(code, CodeType):
            return
        if isinstance(code, _CachedFunction):
            self._walk.of(code.__wrapped__)
            return
        if self._is_library(code):
            if isinstance(code, FunctionType):
                # A library's decorator keeps the user's function in a closure or a dispatch table.
                self._walk.of(getattr(code, "registry", code.__closure__))
            return
        self._expect_no_new_members(code)
        owner, members, _ = self._owners[id(code)]
        for name in sorted(members.keys() - _UNWATCHED):
            self._watch(f"{owner}.{name}", members, name, code)
            if isinstance(code, type) and hasattr(type(members[name]), "cache_info"):
                # It keeps a part of each instance's state, which the instance does not show.
                self.unreadable.add(f"the cache of {owner}.{name}")
        if isinstance(code, type):
            self._walk.of((type(code), *code.__bases__))
        elif isinstance(code, FunctionType):
            self._open_function(code)

    def _open_function(self, function: FunctionType) -> None:
        code, space = function.__code__, function.__globals__
        named, attributes, unseeded = _names_in(code)
        names = {*named, *attributes}
        if function.__name__ not in _JUDGES:
            self._names |= names
            constants = (each for part in codes_in(code) for each in part.co_consts)
            self._walk.of(tuple(each for each in constants if type(each) is frozenset))
        self.unreadable |= _REFLECTIVE & names
        self.unrepeatable |= {f"{name}() without a seed" for name in unseeded}
        reached = {}
        for name in named:
            home = space if name in space or name not in _UNREPEATABLE else vars(builtins)
            self._watch(name, home, name)
            reached[name] = home.get(name)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            self._watch(name, {name: cell}, name, cell)
            with suppress(ValueError):
                reached[name] = cell.cell_contents
        defaults = zip(
            reversed(code.co_varnames[: code.co_argcount]),
            reversed(function.__defaults__ or ()),
            strict=False,
        )
        given = dict(defaults) | (function.__kwdefaults__ or {})
        for name in given:
            self._watch(f"{function.__name__}({name}=...)", given, name)
        for module, members in imports_in(code, space.get("__package__") or ""):
            if not self._sources.is_library(module):
                with suppress(Exception):
                    # Now, since a module that is loaded within a step could change unseen.
                    __import__(module, fromlist=members)
            reached[module] = sys.modules.get(module)
            self._walk.of(reached[module])
        self._watch_named_attributes(reached | given, attributes)

    def _watch_named_attributes(self, reached: Mapping[str, object], names: set[str]) -> None:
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
                    self._watch(f"{label}.{name}", vars(owner), name, owner)
                    pending.append((f"{label}.{name}", vars(owner).get(name)))


def _draws(value: object) -> bool:
    """Say whether a value is a generator of random numbers, or a method of one."""
    owner = type(getattr(value, "__self__", value))
    return "random" in owner.__module__.split(".")


def _is_as_computed(function: Any, key: Any, result: object, walk: Fingerprinter) -> bool:
    """Say whether a cached result still equals what the function gives for the same arguments."""
    # A key is one argument, or all of them, with a plain object before the names and values of
    # any that were passed by keyword.
    parts = [*key] if isinstance(key, tuple) else [key]
    mark = next((at for at, part in enumerate(parts) if type(part) is object), len(parts))
    if any(isinstance(part, Protocol) for part in parts):
        # Only one vertex gets this result, and that vertex has moved on.
        return True
    try:
        keywords = dict(zip(parts[mark + 1 :: 2], parts[mark + 2 :: 2], strict=True))
        return walk.of(function.__wrapped__(*parts[:mark], **keywords)) == walk.of(result)
    except Exception:
        return False


def _is_data(name: str, value: object) -> bool:
    return not name.startswith("__") and not hasattr(type(value), "__get__")


@lru_cache(maxsize=1024)
def _names_in(code: CodeType) -> tuple[list[str], set[str], set[str]]:
    """Its globals, the attributes that it names, and the generators that it leaves unseeded."""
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
