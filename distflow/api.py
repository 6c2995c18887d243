"""The functions that `distflow` exports."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypedDict, Unpack

from distflow.experiments import compare as comparing
from distflow.experiments.job import prepare
from distflow.experiments.runner import execute, execute_async
from distflow.experiments.scenario import Scenario, load_scenario
from distflow.network import families
from distflow.network.arcs import network_from_arcs
from distflow.network.model import Network
from distflow.result import Result
from distflow.settings import RunOptions, Settings
from distflow.synchronizers import SYNCHRONIZERS

NetworkLike: TypeAlias = Network | str | os.PathLike[str] | Iterable[Sequence[Any]]


class NetworkOptions(TypedDict, total=False):
    source: Any
    sink: Any
    directed: bool
    n: int
    degree: int


class Options(NetworkOptions, RunOptions, total=False):
    pass


def load(network: NetworkLike, **options: Unpack[NetworkOptions]) -> Network:
    """Read a network once, to run it many times."""
    return _scenario(network, options).network


def run(network: NetworkLike, **options: Unpack[Options]) -> Result:
    """Run a scenario file, a network file, a `Network` or a list of (tail, head, capacity)."""
    scenario = _scenario(network, options)
    return scenario.judge(execute(prepare(scenario.network, scenario.settings)))


async def run_async(network: NetworkLike, **options: Unpack[Options]) -> Result:
    """As `run`, for a caller that is already inside trio. It can be cancelled."""
    scenario = _scenario(network, options)
    return scenario.judge(await execute_async(prepare(scenario.network, scenario.settings)))


def compare(
    network: NetworkLike,
    *,
    seeds: int = 3,
    modes: Sequence[str] = ("async",),
    synchronizers: Sequence[str] = tuple(SYNCHRONIZERS),
    **options: Unpack[Options],
) -> comparing.Comparison:
    """Run sync mode once and each synchronizer with several seeds, and look for differences."""
    scenario = _scenario(network, options)
    return comparing.compare(
        scenario.network,
        scenario.settings,
        [options["mode"]] if "mode" in options else modes,
        [options["synchronizer"]] if "synchronizer" in options else synchronizers,
        seeds,
        lambda job: scenario.judge(execute(job)),
    )


def generate(family: str, n: int, *, seed: int = 0, degree: int | None = None) -> Network:
    """Build the member of a family whose size is nearest to `n`."""
    return families.generate(family, n, seed, degree)


def _scenario(network: NetworkLike, options: Mapping[str, Any]) -> Scenario:
    reading = {
        key: value for key, value in options.items() if key in NetworkOptions.__annotations__
    }
    running = {key: value for key, value in options.items() if key not in reading}
    if isinstance(network, str | os.PathLike):
        return load_scenario(os.fspath(network), reading, running)
    settings = Settings().updated(**running)
    if not isinstance(network, Network):
        network = network_from_arcs(network, str, reading.get("directed", True))
    terminals = {role: str(reading[role]) for role in ("source", "sink") if role in reading}
    return Scenario(network.with_terminals(**terminals), settings)
