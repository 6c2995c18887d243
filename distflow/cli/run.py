"""`distflow run` and `distflow compare`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from distflow.cli import options, status
from distflow.errors import DistflowError, InputError

if TYPE_CHECKING:
    from distflow.experiments.job import Job
    from distflow.experiments.scenario import Scenario
    from distflow.result import Result


def run(
    files: Annotated[
        list[str] | None,
        Argument(
            metavar="FILE...",
            help="Scenarios, network files, folders of scenarios, or example:NAME.",
        ),
    ] = None,
    mode: options.Mode = None,
    synchronizer: options.Synchronizer = None,
    gamma_k: options.GammaK = None,
    delay: options.Delay = None,
    seed: options.Seed = None,
    engine: options.Engine = None,
    max_rounds: options.MaxRounds = None,
    family: options.Family = None,
    n: options.Size = None,
    degree: options.Degree = None,
    network_seed: options.NetworkSeed = None,
    source: options.Source = None,
    sink: options.Sink = None,
    json: options.Json = False,
) -> None:
    """Find a maximum flow, and count its time and messages."""
    flags = dict(locals())
    from distflow.experiments.job import prepare
    from distflow.reports.summary import print_summary
    from distflow.reports.text import console

    statuses: list[int] = []
    for name in _expand_folders(files) if files else [None]:
        try:
            scenario = load(name, flags)
            result = scenario.judge(_watched(prepare(scenario.network, scenario.settings)))
        except DistflowError as error:
            statuses.append(status.complain(error))
            continue
        if json:
            print(result.to_json(), flush=True)
        else:
            print(end="\n" if statuses else "")
            print_summary(result, console())
        statuses.append(status.status_of(result))
        if statuses[-1] == status.INTERRUPTED:
            break
    if len(statuses) > 1:
        status.tell(f"{statuses.count(status.DONE)} of {len(statuses)} inputs passed.")
    raise Exit(status.gravest(statuses))


def compare(
    file: Annotated[
        str | None, Argument(metavar="FILE", help="A scenario or a network file.")
    ] = None,
    seeds: Annotated[int, Option(metavar="N", help="How many delay seeds to try.")] = 3,
    modes: Annotated[
        str,
        Option("--mode", metavar="A,B", help="Of async, sequential and pram, to set beside sync."),
    ] = "async",
    synchronizers: Annotated[
        str, Option("--synchronizer", metavar="A,B", help="The synchronizers to compare.")
    ] = "alpha,beta,gamma",
    gamma_k: options.GammaK = None,
    delay: options.Delay = None,
    seed: options.Seed = None,
    engine: options.Engine = None,
    max_rounds: options.MaxRounds = None,
    family: options.Family = None,
    n: options.Size = None,
    degree: options.Degree = None,
    network_seed: options.NetworkSeed = None,
    source: options.Source = None,
    sink: options.Sink = None,
    json: options.Json = False,
) -> None:
    """Set sync and async mode side by side.

    Exits with 1 if the flow or the payload differs between any two runs.
    """
    flags = dict(locals())
    from distflow.experiments.compare import compare as compare_modes
    from distflow.reports.comparison import print_comparison
    from distflow.reports.text import console

    scenario = load(file, flags)
    comparison = compare_modes(
        scenario.network,
        scenario.settings,
        options.listed(modes),
        options.listed(synchronizers),
        seeds,
        lambda job: scenario.judge(_watched(job)),
    )
    if json:
        for result in comparison.results:
            print(result.to_json())
        for difference in comparison.differences:
            status.tell(difference)
    else:
        print_comparison(comparison, console())
    statuses = [status.status_of(result) for result in comparison.results]
    raise Exit(
        status.gravest([*statuses, status.FAILED if comparison.differences else status.DONE])
    )


def load(name: str | None, flags: Mapping[str, Any]) -> "Scenario":
    from distflow.experiments.scenario import family_scenario, load_scenario

    if name is None:
        if not flags.get("family"):
            raise InputError("give a FILE, or --family and --n; `distflow examples` lists some")
        return family_scenario(options.network_options(flags), options.run_options(flags))
    return load_scenario(name, options.network_options(flags), options.run_options(flags))


def _watched(job: "Job") -> "Result":
    from distflow.experiments.runner import execute
    from distflow.reports.progress import ProgressDisplay

    advice = "This is a long run. --engine compiled gives the same counts far sooner."
    with ProgressDisplay(advice if job.could_be_compiled else None) as display:
        return execute(job, display)


def _expand_folders(names: list[str]) -> list[str]:
    expanded = []
    for name in names:
        if not Path(name).is_dir():
            expanded.append(name)
            continue
        found = [str(path) for path in Path(name).iterdir() if path.suffix.lower() == ".toml"]
        if not found:
            raise InputError(f"{name}: the folder holds no .toml scenarios")
        expanded += sorted(found)
    return expanded
