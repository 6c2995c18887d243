"""Compares what a user's code outputs by value, in a way that is the same in every process."""

from collections import OrderedDict
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from distflow.protocol.base import Effects
from distflow.protocol.vertex import Vertex
from distflow.support.errors import InputError
from distflow.usercode.walk import Walk


def text_of_value(value: object) -> str:
    """Return a text that two values share just when they are equal.

    Numbers and containers are equal as they are to Python. Any other object is known by its class
    and all that it holds, so it needs no `__eq__`. JSON would not do: it writes a list, a tuple and
    a set alike, and two equal dictionaries differently.
    """
    try:
        return _ValueText().visit(value)
    except RecursionError:
        raise InputError("an output is nested too deeply to be compared") from None


class _ValueText(Walk):
    """A walk that gives equal values the same text."""

    def visit(self, item: Any, within: tuple[int, ...] = ()) -> str:
        """Return a value's text, which equal values share.

        `within` has the addresses of the objects that hold `item`, which end a cycle.
        """
        item = item.item() if isinstance(item, np.generic) else item
        # Infinity and NaN have no ratio.
        with suppress(OverflowError, ValueError):
            if hasattr(type(item), "as_integer_ratio"):
                return "{:x}/{:x}".format(*item.as_integer_ratio())
        if isinstance(item, str):
            return str.__repr__(item)
        if type(item) in self.scalars:
            return repr(item)
        if isinstance(item, type | ModuleType):
            return getattr(item, "__qualname__", item.__name__)
        if id(item) in within:
            return f"up {within[::-1].index(id(item))}"
        kind, parts = self._opened(item)
        texts = [self.visit(part, (*within, id(item))) for part in parts]
        return f"{kind.__name__}({', '.join(sorted(texts) if kind in (set, dict) else texts)})"

    def _opened(self, item: Any) -> tuple[type, Iterable[object]]:
        """Return the type as which an object is compared, and its parts."""
        if isinstance(item, Set):
            return set, item
        if isinstance(item, Mapping) and not isinstance(item, OrderedDict):
            return dict, item.items()
        if isinstance(item, tuple | list):
            return tuple if isinstance(item, tuple) else list, item
        if isinstance(item, FunctionType):
            return FunctionType, [item.__code__.co_firstlineno, item.__qualname__, item.__closure__]
        return type(item), () if isinstance(item, Effects | Vertex) else self.parts_of(item)
