"""Flags that several commands share. None means that the flag was not given."""

from collections.abc import Mapping
from typing import Annotated, Any

from typer import Option

Mode = Annotated[str | None, Option(metavar="NAME", help="async (default) or sync.")]
Synchronizer = Annotated[str | None, Option(metavar="NAME", help="alpha (default).")]
Delay = Annotated[
    str | None,
    Option(
        metavar="MODEL",
        help="constant, uniform, exponential, pareto, per-link or slow, with optional "
        "parameters. Default: uniform:0.1,1.",
    ),
]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of the delays. Default: 0.")]
Engine = Annotated[str | None, Option(metavar="NAME", help="trio (default) or auto.")]
MaxRounds = Annotated[
    int | None, Option(metavar="N", help="Stop after N rounds, with partial counts.")
]
Source = Annotated[str | None, Option(metavar="V", help="The source's id or unique label.")]
Sink = Annotated[str | None, Option(metavar="V", help="The sink's id or unique label.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]

_RUN_KEYS = ("mode", "synchronizer", "delay", "seed", "engine", "max_rounds")
_NETWORK_KEYS = ("source", "sink")


def run_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    return {key: flags[key] for key in _RUN_KEYS if flags.get(key) is not None}


def network_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    return {key: flags[key] for key in _NETWORK_KEYS if flags.get(key) is not None}


def listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]
