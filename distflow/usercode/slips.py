"""Finds a method or setting that distflow would ignore, because its name is a slip for a hook's.

A *hook* is a member of a base class that a user's class may override, such as `invariant`.
"""

import inspect
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from types import CodeType, FunctionType
from typing import Any

from distflow.support.errors import InputError
from distflow.usercode.blame import attribute_of
from distflow.usercode.sources import codes_in

#: How alike two names must be, from 0 to 1. "check" and "checks" score 0.91.
_LEAST_LIKENESS = 0.8
#: A shorter string is no sign that `getattr` is given a name that begins with it.
_SHORTEST_PREFIX = 4


def hooks_of(candidate: type) -> dict[str, object]:
    """Return the public members that a class inherits from distflow's classes, by name."""
    bases = [each for each in reversed(candidate.__mro__) if _is_distflows(each)]
    members = {name: value for base in bases for name, value in vars(base).items()}
    return {name: value for name, value in members.items() if not name.startswith("_")}


def refuse_misspelt_hooks(candidate: type, hooks: Mapping[str, object]) -> None:
    """Raise `InputError` for a member that nothing uses, and that resembles a hook that is unset.

    It must resemble the hook in its name, and in its type or its number of arguments.
    """
    owners = [each for each in candidate.__mro__[:-1] if not _is_distflows(each)]
    own = {name: value for owner in reversed(owners) for name, value in vars(owner).items()}
    for name, value in own.items():
        if name in hooks or name.startswith("_") or name.isupper():
            continue
        shape = _shape_of(value)
        alike = [hook for hook in hooks if hook not in own and _shape_of(hooks[hook]) == shape]
        near = get_close_matches(name.lower(), alike, 1, _LEAST_LIKENESS)
        if name.startswith("on_") and "send" in hooks:
            # With a port it handles a kind of message. Without one, no message can reach it.
            if shape != 0 or name == "on_round":
                continue
            near = near or [hook for hook in ("on_start", "on_round") if hook in hooks]
        if near and not _is_used(name, owners):
            raise InputError(
                f"nothing uses {candidate.__name__}.{name}; did you mean {' or '.join(near)}? "
                "If not, give it another name"
            )


def _is_distflows(owner: type) -> bool:
    """Say whether a class is defined in distflow itself."""
    return owner.__module__.startswith("distflow.")


def _function_in(member: Any) -> FunctionType | None:
    """Return the plain function behind a method, property or decorated member, if any."""
    function = attribute_of(member, "fget") or attribute_of(member, "func", member)
    function = inspect.unwrap(function) if attribute_of(function, "__wrapped__") else function
    return function if isinstance(function, FunctionType) else None


def _shape_of(member: object) -> object:
    """Return how many arguments a method takes, or the type of any other member.

    Numbers and None get no shape that a hook could share, as they are mostly a vertex's variables.
    """
    function = None if isinstance(member, property) else _function_in(member)
    if function is None:
        return object() if type(member) in (int, type(None)) else type(member)
    takes_any = bool(function.__code__.co_flags & inspect.CO_VARARGS)
    return function.__code__.co_argcount + takes_any - (not isinstance(member, staticmethod))


def _is_used(name: str, owners: list[type]) -> bool:
    """Say whether the code of some classes, or of their modules, may refer to a member."""
    codes = [part for code in _codes_around(owners) for part in codes_in(code)]
    names = {each for code in codes for each in code.co_names}
    texts = {each for code in codes for each in code.co_consts if isinstance(each, str)}
    prefixes = [text for text in texts if len(text) >= _SHORTEST_PREFIX and "getattr" in names]
    is_a_kind = name.startswith("on_") and name.removeprefix("on_") in texts
    return name in names or is_a_kind or name.startswith((*prefixes,))


def _codes_around(owners: list[type]) -> Iterator[CodeType]:
    """Yield the code of some classes, and of every function and class in their modules."""
    members = [member for owner in owners for member in vars(owner).values()]
    modules = {id(f.__globals__): f.__globals__ for f in filter(None, map(_function_in, members))}
    for module in modules.values():
        for value in module.values():
            if isinstance(value, FunctionType):
                members.append(value)
            elif isinstance(value, type) and not _is_distflows(value):
                members += vars(value).values()
    return (function.__code__ for function in filter(None, map(_function_in, members)))
