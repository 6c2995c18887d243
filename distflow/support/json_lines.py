"""Any value as JSON, with every digit of every amount."""

import math
from collections.abc import Collection, Mapping, Set
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import simplejson

from distflow.support import limits
from distflow.support.amounts import format_amount

# Python refuses to write or read an int of more than 4,300 decimal digits.
_MOST_DECIMAL_BITS = 14_000


def dumps(record: Any) -> str:
    return simplejson.dumps(record, default=_amount, allow_nan=False)


def plain(value: Any) -> Any:
    """Write infinity and NaN as text, since JSON has no number for them."""
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def jsonable(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Convert any value to a readable form that JSON can hold, and that is the same in every run.

    Different values may share a form, so compare them by `usercode.values.text_of_value`.
    """
    if type(value) is str or (type(value) is int and value.bit_length() <= _MOST_DECIMAL_BITS):
        return value
    if isinstance(value, int) and value.bit_length() > _MOST_DECIMAL_BITS:
        return hex(value)
    if value is None or isinstance(value, int | float | str | Fraction):
        return plain(value)
    if id(value) in within or len(within) > limits.NESTING:
        return "..."
    if type(value) is list and _holds_plain_integers(value):
        return value.copy()
    inner = partial(jsonable, within=(*within, id(value)))
    if isinstance(value, np.ndarray | np.generic):
        return inner(value.tolist())
    if isinstance(value, Mapping):
        pairs = [[inner(key), inner(item)] for key, item in value.items()]
        named = {key if isinstance(key, str) else dumps(key): item for key, item in pairs}
        # 1 and "1" would be one key.
        return named if len(named) == len(pairs) else pairs
    if isinstance(value, Set):
        return sorted(map(inner, value), key=dumps)
    if isinstance(value, Collection):
        return [*map(inner, value)]
    if isinstance(value, Enum | Decimal | complex):
        return str(value)
    if callable(value):
        return f"<{getattr(value, '__name__', type(value).__name__)}>"
    names = getattr(value, "__match_args__", ()) or getattr(value, "__dict__", ())
    fields: Any = {name: inner(getattr(value, name, None)) for name in names if name[0] != "_"}
    if not (fields or type(value).__module__.startswith("distflow.")):
        fields = _own_text(value) or inner(_attributes_of(value))
    return fields or f"<{type(value).__name__}>"


def _own_text(value: object) -> str | None:
    """Return what `str` gives for an object, unless that shows its address, which varies."""
    # A trace may meet an object that is not yet complete.
    with suppress(Exception):
        if " at 0x" not in (text := str(value)):
            return text
    return None


def _attributes_of(value: object) -> dict[str, object]:
    """Return an object's attributes and slots by name, whatever its class would pickle."""
    state: Any = object.__getstate__(value) or {}
    return dict((state[0] or {}) | state[1] if isinstance(state, tuple) else state)


def _holds_plain_integers(items: list[Any]) -> bool:
    """Say whether a list needs no converting. A trace asks at each step, so this has no loop."""
    return {*map(type, items)} <= {int, bool, type(None)} and (
        max(map(int.bit_length, filter(None, items)), default=0) <= _MOST_DECIMAL_BITS
    )


def _amount(value: object) -> object:
    if not isinstance(value, Fraction):
        raise TypeError(f"{type(value).__name__} has no JSON form")
    text = format_amount(value)
    return text if "/" in text else simplejson.RawJSON(text)
