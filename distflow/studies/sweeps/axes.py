"""The keys that a sweep varies: what each one means, its values, and its column in the table.

A scenario's tables and a caller's options are merged into one `Request`, in which the caller's
options win. Its run options and parameters then give the *variants*, which are the distinct
combinations of settings.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import islice, product
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import attrs

from distflow.running.layers import Tables, code_in_scenario, overridden, with_code_loaded
from distflow.running.result import METRICS
from distflow.running.runner import settled
from distflow.running.settings import NETWORK_OPTIONS, RUN_OPTIONS, Settings
from distflow.running.sources import SCHEMA
from distflow.studies.limits import SWEEP_RUNS, at_most
from distflow.studies.rows import SWEPT, describe, option_cell
from distflow.support.errors import InputError, located, quoted, unknown
from distflow.support.options import Option, WithCommas, in_words, of_kind, parsed, split
from distflow.usercode.loading import OwnCode, own_code

PARAM, RUN, NETWORK = "param", "run", "network"
#: How a varied option that is left unset is written. An empty cell means that it does not apply.
NONE = "none"
_OPTIONS: dict[str, Mapping[str, Option]] = {RUN: RUN_OPTIONS, NETWORK: NETWORK_OPTIONS}
_CANNOT_BE_VARIED = {
    "seed": "give seeds, or vary coin_seed or network_seed",
    "shuffle": "give shuffles, a count",
    "checks": "give one class, whose checks then apply to every run",
    "params": "vary one parameter by its name",
}
# One crash may contain commas, so a comma separates values only if an @ or "none" follows.
_BETWEEN_FAULTS = rf",\s*(?=[^,]*@|{NONE}\s*(?:,|$))"
#: A run fills these in with what it found, which need not be what was asked for.
_FOUND_BY_A_RUN = ("engine", "source", "sink")
_OF_RESULTS = """run network wanted_n pair version status problem instance links height value
    exact_value defaulted_capacities checks sweep checksum network_diameter greatest_degree"""
_OF_FITS = """x series quantity sizes theory bound exponent low high factor last_slope
    limiting_slope limiting_uncertainty"""
_TAKEN_COLUMNS = {
    *f"{_OF_RESULTS} {_OF_FITS}".split(),
    *(metric.name for metric in METRICS),
    *(option.column or key for key, option in RUN_OPTIONS.items()),
    *(name for key, option in NETWORK_OPTIONS.items() for name in (key, option.flag)),
}
_TAKEN_PATTERN = re.compile(r"(?:stage\d|wanted_|param_).*|.*_(?:messages|bound)")


SWEEP_KEYS = (
    *("family", "n", "files", *SWEPT, "vary", "derived", "seeds", "pairs", "shuffles"),
    *("baseline", "x", "y", "time_limit", "allow_code"),
)
_OF_A_NETWORK = {*SCHEMA, "network_seed"} - {"shuffle"}
_PROTOCOL = ("protocol", "run.protocol")


def listed(value: Any) -> list[Any]:
    """Return a value as a list. A string, a table or any other single value gives a list of one."""
    if not isinstance(value, Iterable) or isinstance(value, str | Mapping):
        return [value]
    if len(values := list(islice(value, SWEEP_RUNS + 1))) > SWEEP_RUNS:
        raise InputError(f"the limit is {SWEEP_RUNS:,} runs in a sweep, and one list is longer")
    return values


@attrs.frozen
class Axis:
    """One key that a sweep varies, with its values."""

    #: PARAM, RUN or NETWORK.
    scope: str
    key: str
    values: tuple[Any, ...] = attrs.field(default=(), eq=False)

    @property
    def name(self) -> str:
        """The name by which a user refers to the key."""
        return "network_seed" if (self.scope, self.key) == (NETWORK, "seed") else self.key

    @property
    def column(self) -> str:
        """The key's column in the table. It gets a prefix if the plain name has another use."""
        if self.scope == PARAM:
            is_taken = self.key in _TAKEN_COLUMNS or _TAKEN_PATTERN.fullmatch(self.key)
            return f"param_{self.key}" if is_taken else self.key
        if self.key in _FOUND_BY_A_RUN:
            return f"wanted_{self.key}"
        return (RUN_OPTIONS[self.key].column if self.scope == RUN else None) or self.name

    @property
    def is_always_crossed(self) -> bool:
        """Whether the key's own flag takes a list, which then means the same as varying it."""
        if self.scope == RUN:
            return bool(RUN_OPTIONS[self.key].crossed)
        return self.scope == NETWORK and self.key in ("family", "n")

    def is_named(self, name: str) -> bool:
        """Say whether `name` is one of the ways to write this key."""
        spellings = {self.name, f"{self.scope}.{self.key}"}
        spellings |= {self.column} if self.scope == RUN else set()
        return not spellings.isdisjoint({name, name.replace("-", "_")})

    def with_values(self, given: Any) -> "Axis":
        """Return this axis with the given values. "none" stands for an option's default."""
        values = self._split_values(given) if isinstance(given, WithCommas) else listed(given)
        if not values:
            raise InputError(f"{self.name} is an empty list")
        if self.scope != PARAM:
            option = _OPTIONS[self.scope][self.key]
            values = [option.default if _is_unset(option, each) else each for each in values]
        return attrs.evolve(self, values=tuple(values))

    def _split_values(self, text: str) -> list[Any]:
        """Split and parse the text of a `--vary` flag, according to this key's type."""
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
    """Say whether a varied value asks for an optional key to be left out."""
    is_optional = option.default in (None, ()) and option.key not in ("family", "n")
    return is_optional and (value is None or (isinstance(value, str) and value == NONE))


def _varied_keys(vary: Any) -> Iterator[tuple[str, Any]]:
    """Yield each key of a `vary` table with its values.

    TOML reads a key such as `param.every` as a nested table, which is flattened here.
    """
    for key, values in of_kind("vary", vary, dict).items():
        if key in (PARAM, RUN, NETWORK) and isinstance(values, Mapping):
            yield from ((f"{key}.{inner}", each) for inner, each in values.items())
        else:
            yield of_kind("a key of vary", key, str), values


def _axis_named(name: str, params: Collection[str]) -> Axis:
    """Return the axis that a key of `vary` names. `params` are the protocols' parameters."""
    known = [Axis(PARAM, key) for key in params]
    known += [Axis(scope, key) for scope, options in _OPTIONS.items() for key in options]
    found = [axis for axis in known if axis.is_named(name)]
    if not found:
        names = (axis.name for axis in known if axis.name not in _CANNOT_BE_VARIED)
        raise unknown("key to vary", name, names)
    axis = only_axis(f"the key {quoted(name)}", found)
    if axis.scope != PARAM and axis.name in _CANNOT_BE_VARIED:
        raise InputError(f"{axis.name} cannot be varied; {_CANNOT_BE_VARIED[axis.name]}")
    return axis


def only_axis(what: str, meanings: Sequence[Axis]) -> Axis:
    """Return the one axis that a name can mean, or raise InputError if there are several."""
    if len(meanings) > 1:
        names = in_words([f"{axis.scope}.{axis.key}" for axis in meanings])
        raise InputError(f"{what} is ambiguous; write {names}")
    return meanings[0]


def as_cell(value: Any) -> Any:
    """Convert a varied key's value to a type that JSON and CSV can hold."""
    if value is None:
        return NONE
    if isinstance(value, bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    is_number = isinstance(value, Real | Decimal) and math.isfinite(value)
    return float(value) if is_number else str(value)


@attrs.frozen
class Request:
    """What a sweep was asked to do, after the caller's options have replaced the scenario's."""

    #: The `[sweep]` table, with its protocols and any other code loaded.
    sweep: Mapping[str, Any]
    #: The settings of `[run]`, from which every variant starts.
    base: Settings
    network: Mapping[str, Any]
    #: Those keys of `network` that the caller gave.
    overrides: Mapping[str, Any]
    #: The varied keys that have no list of their own in `sweep`.
    axes: tuple[Axis, ...]
    #: Every key of `vary`, those with such a list too.
    varied: tuple[Axis, ...]


def merge(scenario: Tables, folder: Path, options: Mapping[str, Any]) -> Request:
    """Combine a scenario with the caller's options, which win. Its files are in `folder`."""
    given = {key: value for key, value in options.items() if value is not None}
    if "seed" in given:
        raise InputError("a sweep takes seeds, a count or a list, and not seed")
    written, allow_code = dict(scenario.sweep), bool(given.get("allow_code"))
    for key in (*written, *(key for key in given if key not in _OF_A_NETWORK)):
        if key not in SWEEP_KEYS:
            raise unknown("sweep key", key, SWEEP_KEYS)
    written_vary, given_vary = (_take_vary(layer) for layer in (written, given))
    overrides = Tables.of({}).under(given, SWEEP_KEYS).network
    laid = scenario._replace(sweep=written).under(_checked_options(given), SWEEP_KEYS)
    named = listed(laid.sweep.get("protocol", laid.run.get("protocol", "goldberg")))
    protocols = code_in_scenario("protocol", named, folder, allow_code)
    params = dict.fromkeys(key for protocol in protocols for key in protocol.load().defaults)
    callers = _axes(given_vary, params, given, overrides)
    with located("[sweep.vary]"):
        scenarios = _axes(written_vary, params, written, {})
    kept = [a for a in scenarios if a not in callers and not _is_set(a, given, overrides)]
    lists = {axis.key: [*axis.values] for axis in kept if axis.is_always_crossed}
    lists |= _checked_options({axis.key: axis.values for axis in callers if axis.is_always_crossed})
    network, run, sweep = laid.under(lists | {"protocol": protocols}, SWEEP_KEYS)

    def in_effect(table: Mapping[str, Any]) -> dict[str, Any]:
        unreplaced = {key: value for key, value in table.items() if key not in sweep}
        return with_code_loaded(unreplaced, folder, allow_code)

    with located("[run]"):
        base = Settings(engine="auto").updated(**in_effect(run))
    return Request(
        with_code_loaded(sweep, folder, allow_code),
        base,
        in_effect(network),
        overrides,
        tuple(axis for axis in (*kept, *callers) if not axis.is_always_crossed),
        (*kept, *callers),
    )


def _checked_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check a caller's options and load their code. Those that a sweep crosses become lists."""
    loaded = dict(options)
    for key in (key for key in options if key in SWEPT):
        check = SWEPT[key].checked
        loaded[key] = (
            [*map(check, listed(options[key]))] if SWEPT[key].crossed else check(options[key])
        )
    if "family" in options:
        families = [own_code(family) or family for family in listed(options["family"])]
        loaded["family"] = [*_with_distinct_names(families)]
    return loaded


def _take_vary(layer: dict[str, Any]) -> dict[str, Any]:
    """Remove the `vary` table from a set of options, and return it.

    Varied protocols become the option `protocol`, since they must be known before the other keys,
    which may name their parameters.
    """
    vary = dict(_varied_keys(layer.pop("vary", {})))
    for name in (name for name in _PROTOCOL if name in vary):
        if "protocol" in layer:
            raise InputError("protocol is both set and varied")
        layer["protocol"] = _axis_named(name, ()).with_values(vary.pop(name)).values
    return vary


def _axes(
    vary: Mapping[str, Any],
    params: Collection[str],
    layer: Mapping[str, Any],
    network: Mapping[str, Any],
) -> list[Axis]:
    """Return the axes of a `vary` table. Raise InputError for a key that is also set."""
    axes: list[Axis] = []
    for name, values in vary.items():
        axis = _axis_named(name, params)
        if axis in axes:
            raise InputError(f"{axis.name} is varied twice")
        if _is_set(axis, layer, network):
            raise InputError(f"{axis.name} is both set and varied")
        axes.append(axis.with_values(values))
    return axes


def _is_set(axis: Axis, layer: Mapping[str, Any], network: Mapping[str, Any]) -> bool:
    """Say whether an axis's key has a value among these options."""
    if axis.scope == PARAM:
        return isinstance(params := layer.get("params"), Mapping) and axis.key in params
    if axis.scope == NETWORK and not axis.is_always_crossed:
        return not overridden(network, {axis.key: None}).items() >= network.items()
    return axis.key in layer


def identity_of(settings: Settings) -> dict[str, Any]:
    """Return the cells that tell one variant from another.

    They are those of `describe`, except that an unset coin seed stays unset. Coins that follow each
    run's seed thus differ from coins that are fixed at the first seed.
    """
    return describe(settings) | {"coin_seed": settings.coin_seed}


def varied_cells(settings: Settings, axes: Sequence[Axis]) -> dict[str, Any]:
    """Return a variant's value for each varied key, by column, or None where it does not apply."""
    cells, described = {}, identity_of(settings)
    for axis in axes:
        if axis.scope == PARAM:
            applies, value = axis.key in settings.params, settings.params.get(axis.key)
        elif axis.scope == RUN:
            test = SWEPT[axis.key].applies
            applies, value = test is None or test(settings), described[axis.key]
        else:
            continue
        cells[axis.column] = as_cell(value) if applies else None
    return cells


def variants_of(request: Request) -> list[Settings]:
    """Return the settings for each distinct combination of run options and parameters."""
    sweep = request.sweep
    given = {key: sweep[key] for key in SWEPT if key in sweep}
    crossed = [
        Axis(RUN, key).with_values(given.pop(key)) for key in list(given) if SWEPT[key].crossed
    ]
    axes = [_checked_axis(axis) for axis in (*crossed, *request.axes) if axis.scope in (RUN, PARAM)]
    at_most(SWEEP_RUNS, "runs in a sweep", math.prod(len(axis.values) for axis in axes))
    base, protocols = request.base.updated(**given), listed(sweep["protocol"])
    known = {key for protocol in protocols for key in protocol.load().defaults}
    any_event_driven = any(not base.updated(protocol=each).has_rounds for each in protocols)
    distinct: dict[str, Settings] = {}
    for values in product(*(axis.values for axis in axes)):
        chosen = dict(zip(axes, values, strict=True))
        try:
            settings = _variant(base, chosen, known, any_event_driven)
        except InputError as error:
            place = [f"{a.name} = {option_cell(v)}" for a, v in chosen.items() if len(a.values) > 1]
            if not place:
                raise
            raise InputError(f"with {', '.join(place)}: {error}") from None
        # Sync mode has no synchronizer, so crossing the two would only repeat its runs.
        distinct.setdefault(repr(identity_of(settings)), settings)
    for axis in (axis for axis in request.varied if axis.scope == RUN):
        if all(varied_cells(each, [axis])[axis.column] is None for each in distinct.values()):
            raise InputError(f"{axis.name} is varied, but applies to none of this sweep's runs")
    return list(distinct.values())


def _variant(
    base: Settings, chosen: Mapping[Axis, Any], known: Collection[str], any_event_driven: bool
) -> Settings:
    """Return the settings for one value of each axis. `known` lists all protocols' parameters."""
    options, params = (
        {axis.key: value for axis, value in chosen.items() if axis.scope == scope}
        for scope in (RUN, PARAM)
    )
    settings = attrs.evolve(base, **options)
    # A parameter, or a kind of link, goes to those protocols that take it.
    takes, params = settings.protocol.load().defaults, {**base.params, **params}
    params = {key: value for key, value in params.items() if key in takes or key not in known}
    links = None if settings.has_rounds and any_event_driven else settings.links
    settings = settings.updated(params=params, links=links)
    return settings.updated(params=settled(settings).params)


def _checked_axis(axis: Axis) -> Axis:
    """Return an axis whose values have passed their option's check, and have distinct names."""
    if axis.scope == PARAM:
        return axis
    values = [SWEPT[axis.key].checked(value) for value in axis.values]
    return attrs.evolve(axis, values=tuple(_with_distinct_names(values)))


def _with_distinct_names(values: Sequence[Any]) -> Iterator[Any]:
    """Yield the values, adding a number to the name of any object that shares it with another.

    A table shows an object by its name, which is the same for any two lambdas.
    """
    meanings: dict[str, object] = {str(each): None for each in values if not _is_an_object(each)}
    for value in values:
        if _is_an_object(value):
            name, number = str(value), 1
            while meanings.setdefault(name, value.given) is not value.given:
                number += 1
                name = f"{value} {number}"
            renamed = OwnCode(name)
            renamed.given = value.given
            yield renamed
        else:
            yield value


def _is_an_object(value: object) -> bool:
    """Say whether a value is a user's class or function, given directly and not as a file."""
    return isinstance(value, OwnCode) and value.path is None
