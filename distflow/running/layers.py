"""Applies options to a scenario, whether they are flags, Python keywords or the keys of a claim.

An option replaces what the scenario says under the same name. The scenario's code is loaded only
afterwards, so a file that an option has replaced never runs.
"""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from distflow.running.choices import choose_protocol, names_a_file
from distflow.running.settings import OPPOSITES, RUN_OPTIONS
from distflow.support.errors import InputError, quoted
from distflow.support.options import of_kind
from distflow.usercode.loading import OwnCode, is_in_a_file, own_code

_MAY_NAME_CODE = ("protocol", "synchronizer", "delay", "checks", "liar", "family")


class Tables(NamedTuple):
    """The three tables of options in a scenario."""

    network: dict[str, Any]
    run: dict[str, Any]
    sweep: dict[str, Any]

    @classmethod
    def of(cls, scenario: Mapping[str, Any]) -> Self:
        """Copy the tables of a parsed scenario. One that it lacks is empty."""
        return cls(*(dict(scenario.get(name, {})) for name in cls._fields))

    def under(self, options: Mapping[str, Any], sweep_keys: Collection[str] = ()) -> "Tables":
        """Return new tables, with each option in the table that takes it.

        A run option goes to `[sweep]` only if it is a list of values to cross. `params` replaces
        just the parameters that it names.
        """
        network, run, sweep = map(dict, self)
        of_network = {}
        for key, value in options.items():
            if key not in (*RUN_OPTIONS, *sweep_keys):
                of_network["seed" if key == "network_seed" else key] = value
                continue
            replaced = sweep.pop(key, run.pop(key, {}))
            if key == "params":
                value = {**of_kind(key, replaced, dict), **of_kind(key, value, dict)}
            is_one = key in RUN_OPTIONS and not (RUN_OPTIONS[key].crossed and type(value) is list)
            (run if is_one else sweep)[key] = value
        return Tables(overridden(network, of_network), run, sweep)


def overridden(table: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return a `[network]` table with these options in place of its own.

    Either of `directed` and `undirected` replaces both.
    """
    dropped = OPPOSITES if options.keys() & OPPOSITES else ()
    return {key: value for key, value in table.items() if key not in dropped} | dict(options)


def with_code_loaded(table: Mapping[str, Any], folder: Path, allow_code: bool) -> dict[str, Any]:
    """Return a scenario's table with every Python file that it names loaded from `folder`."""
    return {key: code_in_scenario(key, value, folder, allow_code) for key, value in table.items()}


def code_in_scenario(key: str, value: object, folder: Path, allow_code: bool) -> Any:
    """Load any Python file that an option's value, or list of values, names in a scenario.

    Raise InputError if there is one and `allow_code` is false. Code that is loaded already, as a
    caller's own is, stays as it is.
    """
    if key == "byzantine" and isinstance(value, Mapping):
        return {v: code_in_scenario("liar", each, folder, allow_code) for v, each in value.items()}
    if key not in _MAY_NAME_CODE or isinstance(value, OwnCode):
        return value
    if isinstance(value, list):
        return [code_in_scenario(key, each, folder, allow_code) for each in value]
    is_code = names_a_file(value) if key == "protocol" else is_in_a_file(value)
    if is_code and not allow_code:
        raise InputError(f"the {key} {quoted(value)} is Python code; to run it, give --allow-code")
    if key == "protocol":
        return choose_protocol(value, folder)
    return own_code(value, folder) if is_code else value
