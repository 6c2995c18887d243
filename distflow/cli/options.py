"""Flags, made from the declared options. None means that a flag was not given."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

from distflow.running.settings import NETWORK_OPTIONS, RUN_OPTIONS, RunOption
from distflow.support.errors import InputError, quoted
from distflow.support.options import Option, flag_for, parsed, split

if TYPE_CHECKING:
    from distflow.running.spec import RunSpec

#: The annotations from which Typer makes flags, by the name under which a command gets each.
Flags: TypeAlias = dict[str, Any]
Command: TypeAlias = Callable[..., None]

OneFile = Annotated[
    str | None,
    typer.Argument(
        metavar="FILE", help="A scenario, a network file, example:NAME, or - for standard input."
    ),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="How many processes to use. Default: all cores.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Run on this Dask cluster: an address or a scheduler file."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, one object on each line.")]


def _flag(option: Option, name: str, negation: str | None = None) -> Any:
    kind: Any = list[str] if option.kind in (list, dict) else option.kind
    spelling = flag_for(name)
    if kind is bool:
        spelling += "/" + flag_for(negation or f"no_{name}")
    flag = typer.Option(spelling, metavar=option.metavar, help=option.help_text, show_default=False)
    return Annotated[kind | None, flag]


def several(what: str, name: str) -> Any:
    """The annotation of a flag whose values a sweep crosses."""
    flag = typer.Option(flag_for(name), metavar="A,B", help=f"{what} to try, separated by commas.")
    return Annotated[list[str] | None, flag]


def run_flags(*without: str, crossing: bool = False, only: Collection[str] = RUN_OPTIONS) -> Flags:
    flags = {
        key: several(option.crossed, option.flag or key)
        if crossing and option.crossed
        else _flag(option, option.flag or key)
        for key, option in RUN_OPTIONS.items()
        if key in only and key not in without
    }
    allow = typer.Option("--allow-code", help="Let a scenario run the Python file that it names.")
    return flags | {"allow_code": Annotated[bool | None, allow]}


def flags_of(declared: Mapping[str, Option]) -> Flags:
    return {key: _flag(option, key) for key, option in declared.items()}


def network_flags(*without: str) -> Flags:
    return {
        option.flag or key: _flag(option, option.flag or key, option.opposite and option.key)
        for key, option in NETWORK_OPTIONS.items()
        # Two opposite keys share one switch.
        if key not in without and option.opposite in (None, key)
    }


def with_flags(*groups: Flags) -> Callable[[Command], Command]:
    """Offer the groups' flags on a command, which receives them in its `**flags`."""

    def decorate(command: Command) -> Command:
        signature, keyword = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
        *own, _ = signature.parameters.values()
        shared = {name: annotation for group in groups for name, annotation in group.items()}
        added = [
            inspect.Parameter(name, keyword, default=None, annotation=shared[name])
            for name in shared
        ]
        command.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
        command.__annotations__ |= shared
        return command

    return decorate


def run_options(flags: Mapping[str, Any], crossing: bool = False) -> dict[str, Any]:
    return {
        key: _value(option, flags[key], crossing)
        for key, option in RUN_OPTIONS.items()
        if flags.get(key) not in (None, [])
    }


def _value(option: RunOption, given: Any, crossing: bool) -> Any:
    name = option.flag or option.key
    if crossing and option.crossed:
        return split_values(name, given, option.kind, option.separator)
    return key_values(name, given) if option.kind is dict else given


def key_values(name: str, given: list[str]) -> dict[str, str]:
    """The pairs of a repeated flag of KEY=VALUE."""
    table: dict[str, str] = {}
    for pair in given:
        key, is_pair, value = pair.partition("=")
        if not is_pair:
            raise InputError(f"{flag_for(name)} takes KEY=VALUE, not {quoted(pair)}")
        if table.setdefault(key, value) != value:
            both = f"{quoted(table[key])} and {quoted(value)}"
            raise InputError(f"{flag_for(name)} gives {quoted(key)} two values, {both}")
    return table


def split_values(name: str, texts: list[str], kind: type = str, separator: str = ",") -> list[Any]:
    """The values of a flag that may be repeated, and may hold several with commas."""
    return [parsed(flag_for(name), part, kind) for part in split(",".join(texts), separator)]


def read(name: str | None, flags: Mapping[str, Any]) -> "RunSpec":
    from distflow.running.scenario import read_spec

    others = {key: value for key, value in flags.items() if key not in RUN_OPTIONS}
    return read_spec(name, others | run_options(flags))
