"""The keys of `--vary`: what each names, the values it takes, and its column in the table."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import attrs

from distflow.running.metrics import METRICS
from distflow.running.settings import NETWORK_OPTIONS, RUN_OPTIONS
from distflow.studies.sweeps.lists import listed
from distflow.support.errors import InputError, quoted, unknown
from distflow.support.options import Option, in_words, of_kind
from distflow.support.value_lists import WithCommas, parsed, split

PARAM, RUN, NETWORK = "param", "run", "network"
#: The value, and the cell, of a varied option that is left unset. An empty cell does not apply.
NONE = "none"
_OPTIONS: dict[str, Mapping[str, Option]] = {RUN: RUN_OPTIONS, NETWORK: NETWORK_OPTIONS}
_SAID_OTHERWISE = {
    "seed": "give seeds, or vary coin_seed or network_seed",
    "shuffle": "give shuffles, a count",
    "params": "vary one parameter by its name",
}
# A crash has commas of its own, so a new value is known by its @.
_BETWEEN_FAULTS = rf",\s*(?=[^,]*@|{NONE}\s*(?:,|$))"
#: A run fills these in with what it found, which need not be what was asked for.
_FOUND_BY_A_RUN = ("engine", "source", "sink")
_OF_RESULTS = """run network wanted_n pair version status problem instance links height value
    exact_value defaulted_capacities checks sweep checksum"""
_OF_FITS = "x series quantity sizes theory bound exponent low high factor last_slope"
_TAKEN = {
    *f"{_OF_RESULTS} {_OF_FITS}".split(),
    *(metric.name for metric in METRICS),
    *(option.column or key for key, option in RUN_OPTIONS.items()),
    *(name for key, option in NETWORK_OPTIONS.items() for name in (key, option.flag)),
}
_TAKEN_PATTERN = re.compile(r"(?:stage\d|wanted_|param_).*|.*_(?:messages|bound)")


@attrs.frozen
class Axis:
    #: PARAM, RUN or NETWORK.
    scope: str
    key: str
    values: tuple[Any, ...] = attrs.field(default=(), eq=False)

    @property
    def name(self) -> str:
        """What a user calls it."""
        return "network_seed" if (self.scope, self.key) == (NETWORK, "seed") else self.key

    @property
    def column(self) -> str:
        if self.scope == PARAM:
            is_taken = self.key in _TAKEN or _TAKEN_PATTERN.fullmatch(self.key)
            return f"param_{self.key}" if is_taken else self.key
        if self.key in _FOUND_BY_A_RUN:
            return f"wanted_{self.key}"
        return (RUN_OPTIONS[self.key].column if self.scope == RUN else None) or self.name

    @property
    def is_always_crossed(self) -> bool:
        """Whether its own flag takes a list, so that varying it says nothing new."""
        if self.scope == RUN:
            return bool(RUN_OPTIONS[self.key].crossed)
        return self.scope == NETWORK and self.key in ("family", "n")

    def taking(self, given: Any) -> "Axis":
        values = self._read(given) if isinstance(given, WithCommas) else listed(given)
        if not values:
            raise InputError(f"{self.name} is an empty list")
        if self.scope != PARAM:
            option = _OPTIONS[self.scope][self.key]
            values = [option.default if _is_unset(option, each) else each for each in values]
        return attrs.evolve(self, values=tuple(values))

    def _read(self, text: str) -> list[Any]:
        option = _OPTIONS.get(self.scope, {}).get(self.key)
        kind = option.kind if option else str
        parts = split(text, _BETWEEN_FAULTS if kind is list else getattr(option, "separator", ","))
        if "" in parts:
            raise InputError(f"--vary {self.name} has an empty value in {quoted(text)}")
        if kind is list:
            return [part if part == NONE else split(part, r"\+") for part in parts]
        return [
            part
            if option and _is_unset(option, part)
            else parsed(f"--vary {self.name}", part, kind)
            for part in parts
        ]


def _is_unset(option: Option, value: Any) -> bool:
    is_optional = option.default in (None, ()) and option.key not in ("family", "n")
    return is_optional and (value is None or (isinstance(value, str) and value == NONE))


def entries(vary: Any) -> Iterator[tuple[str, Any]]:
    """Each key with its values. TOML reads `param.every` as a table within the table."""
    for key, values in of_kind("vary", vary, dict).items():
        if key in (PARAM, RUN, NETWORK) and isinstance(values, Mapping):
            yield from ((f"{key}.{inner}", each) for inner, each in values.items())
        else:
            yield of_kind("a key of vary", key, str), values


def axis_named(name: str, params: Collection[str]) -> Axis:
    """`params` are those of the sweep's protocols."""
    known = [Axis(PARAM, key) for key in params]
    known += [Axis(scope, key) for scope, options in _OPTIONS.items() for key in options]
    found = [axis for axis in known if answers_to(axis, name)]
    if not found:
        names = (axis.name for axis in known if axis.name not in _SAID_OTHERWISE)
        raise unknown("key to vary", name, names)
    if len(found) > 1:
        meanings = in_words([f"{axis.scope}.{axis.key}" for axis in found])
        raise InputError(f"the key {quoted(name)} is ambiguous; write {meanings}")
    (axis,) = found
    if axis.scope != PARAM and axis.name in _SAID_OTHERWISE:
        raise InputError(f"{axis.name} cannot be varied; {_SAID_OTHERWISE[axis.name]}")
    return axis


def answers_to(axis: Axis, name: str) -> bool:
    spellings = {axis.name, f"{axis.scope}.{axis.key}"}
    spellings |= {axis.column} if axis.scope == RUN else set()
    return not spellings.isdisjoint({name, name.replace("-", "_")})


def as_cell(value: Any) -> Any:
    """A value of a varied key, as JSON and CSV can hold it."""
    if value is None:
        return NONE
    if isinstance(value, bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    is_number = isinstance(value, Real | Decimal) and math.isfinite(value)
    return float(value) if is_number else str(value)
