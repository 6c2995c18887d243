"""Flags that several commands share. None means that the flag was not given."""

from collections.abc import Mapping
from typing import Annotated, Any

from typer import Option

Mode = Annotated[
    str | None, Option(metavar="NAME", help="async (default), sync, sequential or pram.")
]
Synchronizer = Annotated[str | None, Option(metavar="NAME", help="alpha (default), beta or gamma.")]
GammaK = Annotated[
    int | None, Option(metavar="K", help="Growth factor of gamma's clusters. Default: 2.")
]
Family = Annotated[
    str | None, Option(metavar="NAME", help="Generate the network; see `distflow generate --help`.")
]
Size = Annotated[
    int | None, Option("--n", metavar="N", help="The wanted number of vertices of a family.")
]
Degree = Annotated[
    int | None, Option(metavar="D", help="Mean degree of the family random. Default: 4.")
]
NetworkSeed = Annotated[
    int | None, Option(metavar="N", help="Seed of a family's network. Default: the run's seed.")
]
Delay = Annotated[
    str | None,
    Option(
        metavar="MODEL",
        help="constant, uniform, exponential, pareto, per-link or slow, with optional "
        "parameters. Default: uniform:0.1,1.",
    ),
]
Seed = Annotated[int | None, Option(metavar="N", help="Seed of the delays. Default: 0.")]
Engine = Annotated[str | None, Option(metavar="NAME", help="trio (default), compiled or auto.")]
MaxRounds = Annotated[
    int | None, Option(metavar="N", help="Stop after N rounds, with partial counts.")
]
Source = Annotated[str | None, Option(metavar="V", help="The source's id or unique label.")]
Sink = Annotated[str | None, Option(metavar="V", help="The sink's id or unique label.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]

_RUN_KEYS = ("mode", "synchronizer", "gamma_k", "delay", "seed", "engine", "max_rounds")
_NETWORK_KEYS = ("source", "sink", "family", "n", "degree")


def run_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    return {key: flags[key] for key in _RUN_KEYS if flags.get(key) is not None}


def network_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: flags.get(key) for key in _NETWORK_KEYS} | {"seed": flags.get("network_seed")}
    return {key: value for key, value in given.items() if value is not None}


def listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]
