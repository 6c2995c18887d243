"""Flags, made from the declared options. None means that a flag was not given."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

from distflow.running.settings import NETWORK_OPTIONS, OPPOSITES, RUN_OPTIONS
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
#: The flags of `sweep` that are neither run options nor network options.
OF_A_SWEEP = {
    "vary": Option(
        list,
        "KEY=A,B",
        "Try each value of a parameter, run option or network option. May be repeated.",
    ),
    "x": Option(
        str,
        "KEY",
        "Plot and fit against n, links, height, diameter, degree or a varied key. "
        "Default: n, or the varied number if there is only one and only one size.",
    ),
    "y": Option(list, "A,B", "What to plot and fit: counts, kinds of message, or own metrics."),
    "baseline": Option(str, "A", "The protocol to compare the others with. Default: the first."),
    "seeds": Option(int, "N", "How many seeds. Default: 1."),
    "pairs": Option(int, "N", "Sample N source and sink pairs."),
    "shuffles": Option(int, "N", "Sample N vertex orders."),
    "time_limit": Option(float, "SECONDS", "Kill a run that takes longer. Default: no limit."),
}


def _flag(option: Option, name: str) -> Any:
    kind: Any = list[str] if option.kind in (list, dict) else option.kind
    spelling = flag_for(name)
    if kind is bool:
        spelling += "/" + flag_for(OPPOSITES.get(name, f"no_{name}"))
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
    # Both of two opposite keys give the same switch.
    kept = (option for key, option in NETWORK_OPTIONS.items() if key not in without)
    return flags_of({each.flag or OPPOSITES.get(each.key, each.key): each for each in kept})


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


def keywords(flags: Mapping[str, Any], crossing: bool = False) -> dict[str, Any]:
    """Turn the flags that were given into keywords. With `crossing`, split a sweep's lists."""
    given = {key: value for key, value in flags.items() if value not in (None, [])}
    for key, option in RUN_OPTIONS.items():
        name = option.flag or key
        if key in given and crossing and option.crossed:
            given[key] = split_values(name, given[key], option.kind, option.separator)
        elif key in given and option.kind is dict:
            given[key] = key_values(name, given[key])
    return given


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

    return read_spec(name, keywords(flags))
