"""Options: the declaration that gives each its flag, key and keyword, and lists of values."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from types import NoneType
from typing import Any, TypeVar, get_args, get_origin

import attrs

from distflow.support.errors import InputError, quoted, unknown, whole_number


@attrs.frozen
class Option:
    #: `str`, `int`, `float` or `bool`; `list` for a repeated flag, and `dict` for one of KEY=VALUE.
    kind: type
    metavar: str | None
    #: It may mention {choices} and {default}.
    help: str
    #: The key and the default of an option that is a field are that field's.
    key: str = attrs.field(default="", kw_only=True)
    default: Any = attrs.field(default=None, kw_only=True)
    #: The flag's name, with underscores, where that is not the key.
    flag: str | None = attrs.field(default=None, kw_only=True)
    choices: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    least: int = attrs.field(default=0, kw_only=True)
    #: Takes the place of the check of kind, choices and least value. It returns the value to keep.
    check: Callable[[Any], Any] | None = attrs.field(default=None, kw_only=True)

    @property
    def help_text(self) -> str:
        marked = None if "{default}" in self.help else self.default
        choices = [f"{name} (default)" if name == str(marked) else name for name in self.choices]
        return self.help.format(choices=in_words(choices), default=self.default)

    def checked(self, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        if self.check is not None:
            return self.check(value)
        if self.kind is int:
            return whole_number(self.key, value, self.least)
        if self.kind is float:
            return _number(self.key, value, self.least)
        if self.kind is list:
            items = of_kind(self.key, value, list)
            return tuple(of_kind(f"each {self.key}", item, str) for item in items)
        of_kind(self.key, value, self.kind)
        if self.choices and value not in self.choices:
            raise unknown(self.key, value, self.choices)
        return value


Declared = TypeVar("Declared", bound=Option)
_KINDS: dict[type, tuple[Any, str]] = {
    str: (str, "a string"),
    int: (int, "a whole number"),
    Decimal: (Decimal, "a decimal"),
    bool: (bool, "true or false"),
    list: (list | tuple, "a list"),
    dict: (Mapping, "a table"),
}
#: A field of any other type is given as text, which its option's `check` converts.
_KIND_OF_A_FIELD: dict[Any, type] = {bool: bool, int: int, float: float, tuple: list, Mapping: dict}


def option_field(metavar: str | None, text: str, *, default: Any = None, **details: Any) -> Any:
    """Declare a field of an attrs class as an option. `details` are further fields of `Option`."""
    return attrs.field(default=default, metadata={"metavar": metavar, "help": text, **details})


def declared_in(record: type[Any], declare: type[Declared]) -> dict[str, Declared]:
    """Return, by key, the options that `option_field` has declared in an attrs class."""
    defaults = attrs.asdict(record(), recurse=False)
    return {
        key: declare(_kind_of(field.type), key=key, default=defaults[key], **field.metadata)
        for key, field in attrs.fields_dict(record).items()
    }


def _kind_of(annotation: Any) -> type:
    """Return the kind of an option whose field has this type. It may allow None as well."""
    arguments = get_args(annotation)
    held = arguments[0] if arguments[1:] == (NoneType,) else annotation
    return _KIND_OF_A_FIELD.get(get_origin(held) or held, str)


def of_kind(key: str, value: Any, *kinds: type) -> Any:
    """Return `value` if it is of one of these kinds. A boolean is no whole number."""
    accepted, wanted = zip(*(_KINDS[kind] for kind in kinds), strict=True)
    if not isinstance(value, accepted) or (isinstance(value, bool) and bool not in kinds):
        raise InputError(f"{key} must be {' or '.join(wanted)}, not {quoted(value)}")
    return value


def _number(key: str, value: Any, least: int) -> float:
    is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    # As a Decimal, an integer that is too large becomes infinite, and raises nothing.
    number = float(Decimal(value) if isinstance(value, int) else value) if is_number else math.nan
    if not least <= number < math.inf:
        raise InputError(f"{key} must be a number of at least {least}, not {quoted(value)}")
    return number


def flag_for(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_words(value: Mapping[str, Any] | Iterable[str]) -> list[str]:
    """A list or a table, as the values of a repeated flag."""
    if isinstance(value, Mapping):
        return [f"{key}={item}" for key, item in value.items()]
    return [*map(str, value)]


def in_words(names: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


_PARSERS: dict[type, tuple[Callable[[str], Any], str]] = {
    int: (int, "whole numbers"),
    float: (float, "numbers"),
    bool: ({"true": True, "false": False}.__getitem__, "true and false"),
}


class WithCommas(str):
    """Values that cannot be split and parsed until it is known which option they are for."""


def parsed(what: str, text: str, kind: type) -> Any:
    parse, wanted = _PARSERS.get(kind, (str, "names"))
    try:
        return parse(text)
    except (ValueError, KeyError):
        raise InputError(f"{what} takes {wanted} with commas, not {quoted(text)}") from None


def split(text: str, separator: str = ",") -> list[str]:
    return [part.strip() for part in re.split(separator, text)]
