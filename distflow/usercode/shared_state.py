"""Tells whether a run has changed any data that a user's code can reach outside its own vertex."""

import dis
import gc
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from math import inf
from operator import is_, methodcaller
from types import CellType, FunctionType
from typing import Any
from weakref import WeakKeyDictionary

from distflow.protocol.base import Protocol
from distflow.support.errors import InputError, SimulationError
from distflow.usercode.blame import attribute_of, describe_fault, site_of
from distflow.usercode.reach import ABSENT, CachedFunction, Reach, Scope, Variable, is_data
from distflow.usercode.sources import codes_in
from distflow.usercode.walk import Fingerprinter, is_numeric, mutable_cache_entries

#: A variable whose fingerprint is longer than this is too slow to compare after every step.
_LONGEST_QUICK_FINGERPRINT = 3000
#: Python's collector shows all that these hold.
_TRANSPARENT = {list, dict, set, CellType}

#: What earlier runs changed. Another run may write the same again, and so change nothing.
_left_behind: WeakKeyDictionary[type, dict[str, str]] = WeakKeyDictionary()


class SharedState:
    """Compares the variables that some code can reach with what they held when this was made.

    `classes` have an instance in each vertex. `others` are further code or data, by name.
    """

    def __init__(self, classes: Sequence[type], others: Mapping[str, object]) -> None:
        self._classes, self._reach = classes, Reach(classes, others)
        self._left = _left_behind.setdefault(classes[0], {}) if classes else {}
        #: By label, every variable that has been seen to change, even if it has changed back.
        self._changed: dict[str, Scope] = {}
        #: Each variable, with a test that spares a large table from being fingerprinted again.
        self._variables = [
            (each, _TRANSPARENT.issuperset(map(type, each.mutable_parts)) and _is_intact([each]))
            for each in self._reach.variables.values()
        ]
        self._renew_quick_test()

    def compare_quickly(self) -> bool:
        """Look for a change to a small variable, cheaply enough for every step of a run.

        Say whether any variable has been seen to change so far.
        """
        if not self._quick_test() or self._members != sum(map(len, self._spaces)):
            self._compare_variables()
            self._renew_quick_test()
        return bool(self._changed)

    def compare(self) -> None:
        """Look for a change to any variable, or to a result that a cached function holds."""
        self._compare_variables()
        walk = Fingerprinter()
        for function in self._reach.constants.values():
            if isinstance(function, CachedFunction):
                entries = mutable_cache_entries(function)
                if not all(_is_as_computed(function, *entry, walk) for entry in entries):
                    self._changed[f"the cache of {function.__name__}"] = Scope.BY_VERTICES

    def refuse_changed_class_attributes(self) -> None:
        """Raise `SimulationError` if an attribute of a vertex's class has been seen to change."""
        for label in self._changed_in(Scope.CLASS_ATTRIBUTE):
            name = label.rpartition(".")[2]
            owner = next((each for each in self._classes if hasattr(each, name)), self._classes[0])
            cause = (
                "it changes during a run, and all vertices share it. A protocol must be "
                "deterministic and keep its state in its own vertex, so set the attribute on self "
                "in on_start"
            )
            site = site_of(owner, mentioning=name)
            fault = describe_fault(f"the class attribute {label}", cause, site)
            raise SimulationError(fault, kind="shared state")

    def breach(self) -> str | None:
        """Name any other shared data that the vertices were seen to write, and say what to do."""
        written = self._changed_in(Scope.BY_VERTICES)
        for each, _ in self._variables:
            owner = type(attribute_of(each.value, "__self__", each.value))
            if each.label in written and "random" in owner.__module__.split("."):
                return f"its vertices share the generator behind {each.label}; use self.random"
        advice = "Keep a vertex's state on self, and a function's results in functools.cache"
        names = ", ".join(written)
        return f"its vertices share {names}, and write to it. {advice}" if written else None

    def causes_of_variation(self) -> list[str]:
        """List what the code did that may give another result when the run is repeated."""
        changed = self._changed_in(Scope.BY_VERTICES, Scope.OTHERWISE)
        return [
            *(f"uses {name}" for name in sorted(self._reach.unrepeatable)),
            *(f"changes the state of {name}, outside the vertices" for name in changed),
        ]

    def check_all(self) -> None:
        """Raise an error if any variable has changed, or if one could change unseen.

        A search follows only the vertices, so it must know that nothing else changes.
        """
        self.compare()
        self.refuse_changed_class_attributes()
        if self._changed:
            raise InputError(
                f"the variable {min(self._changed)!r} changes during a run. It lies outside the "
                "vertices, where a search of all orders cannot follow it; keep state on self, and "
                "flip coins with self.random"
            )
        if hidden := self._reach.unrepeatable | self._reach.opaque:
            raise InputError(
                f"the protocol uses {min(hidden)}, whose state a search of all orders cannot follow"
            )

    def may_depend_on_hashes(self, states: Fingerprinter, sent: Iterable[object]) -> bool:
        """Say whether the code may depend on the hash seed, as the order of a set of strings does.

        `states` has fingerprinted the vertices. A set that no vertex keeps may hold what is `sent`.
        """
        names = self._reach.names
        makes_sets = bool(names & {"set", "frozenset"})
        may_hold_text = (makes_sets or "keys" in names) and not all(map(is_numeric, sent))
        makes_unseen_sets = may_hold_text or (makes_sets and not states.has_met_a_set)
        has_text = self._reach.has_met_a_set_of_text or states.has_met_a_set_of_text
        return has_text or makes_unseen_sets or "hash" in names

    def may_read(self, attribute: str) -> bool:
        """Say whether the code, or a library's class among its bases, may read an attribute."""
        bases = (base for each in self._classes for base in each.__mro__[:-1])
        if any(
            self._reach.is_library(base) and base.__module__ != Protocol.__module__
            for base in bases
        ):
            return True
        functions = (each for each in self._reach.constants.values() if type(each) is FunctionType)
        own = (each for each in functions if not self._reach.is_library(each))
        codes = [part for function in own for part in codes_in(function.__code__)]
        texts = [ascii(code.co_consts) for code in codes]
        variables = self._reach.variables.values()
        texts += (each.fingerprint for each in variables if each.name != "_not_state")
        # A string can name it too: alone, at the end of a path, or as a field of a format.
        named = re.compile(rf"['.\[]{attribute}['\]}}!:]|%\({attribute}\)")
        return any(map(named.search, texts)) or any(
            instruction.argval == attribute and instruction.opname != "LOAD_GLOBAL"
            for code in codes
            if attribute in code.co_names
            for instruction in dis.get_instructions(code)
        )

    def _changed_in(self, *scopes: Scope) -> list[str]:
        """List the variables in these scopes that have been seen to change."""
        return sorted(label for label, scope in self._changed.items() if scope in scopes)

    def _renew_quick_test(self) -> None:
        """Make `compare_quickly` start from now, and skip the variables that have changed."""
        watched = [each for each, _ in self._variables if each.label not in self._changed]
        self._quick_test = _is_intact(watched, _LONGEST_QUICK_FINGERPRINT)
        self._spaces = [each.members for each in self._reach.namespaces.values()]
        self._members = sum(map(len, self._spaces))

    def _compare_variables(self) -> None:
        """Note each variable that differs from the start, or that holds what a past run left."""
        for (label, scope, space, name, _, before, _), is_intact in self._variables:
            if not (is_intact and is_intact()) or label in self._left:
                now = self._reach.of(space.get(name, ABSENT))
                if now != before or now == self._left.get(label):
                    self._changed[label], self._left[label] = scope, now
        for owner, scope, members, known in self._reach.namespaces.values():
            for name in members.keys() - known:
                least = Scope.CLASS_ATTRIBUTE if is_data(name, members[name]) else Scope.BY_VERTICES
                self._changed[label := f"{owner}.{name}"] = max(scope, least)
                self._left[label] = self._reach.of(members[name])


def _is_intact(variables: list[Variable], longest: float = inf) -> Callable[[], bool]:
    """Build a test that some variables, and all their parts, still refer to the same objects.

    It skips the parts of a variable whose fingerprint is longer than `longest`, and misses a change
    to the private state of an object written in C, other than an array.
    """
    lookups = [(each.space.get, each.name) for each in variables]
    small = [each for each in variables if len(each.fingerprint) <= longest]
    parts = [part for each in small for part in each.mutable_parts]
    parts += [vars(part) for part in parts if type(part).__dictoffset__]
    sized = [part for part in parts if type(part) in (list, dict, set)]
    dicts = [part for part in parts if isinstance(part, dict)]
    arrays = [part for part in parts if hasattr(type(part), "tobytes")]

    def references() -> list[object]:
        # The collector may leave out a dict's keys.
        return [*[get(name) for get, name in lookups], *gc.get_referents(*parts), *chain(*dicts)]

    def contents() -> list[object]:
        return [*map(len, sized), *map(methodcaller("tobytes"), arrays)]

    first_references, first_contents = references(), contents()
    return lambda: (
        len(now := references()) == len(first_references)
        and all(map(is_, now, first_references))
        and contents() == first_contents
    )


def _is_as_computed(function: Any, key: Any, result: object, walk: Fingerprinter) -> bool:
    """Say whether a cached result still equals what the function gives for the same arguments."""
    # A key is one argument, or all of them, with a plain object before the names and values of
    # any that were passed by keyword.
    parts = [*key] if isinstance(key, tuple) else [key]
    mark = next((at for at, part in enumerate(parts) if type(part) is object), len(parts))
    is_of_one_vertex = any(isinstance(part, Protocol) for part in parts)
    if is_of_one_vertex or walk.sources.is_library(function.__module__):
        return True
    try:
        keywords = dict(zip(parts[mark + 1 :: 2], parts[mark + 2 :: 2], strict=True))
        return walk.of(function.__wrapped__(*parts[:mark], **keywords)) == walk.of(result)
    except Exception:
        return False
