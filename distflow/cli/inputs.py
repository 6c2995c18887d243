"""From a command's arguments to scenarios, and from a job to its result."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from distflow.cli import options, status
from distflow.support.errors import InputError

if TYPE_CHECKING:
    from distflow.kernel.observer import Observer
    from distflow.running.job import Job
    from distflow.running.result import Result
    from distflow.running.scenario import Scenario

OneFile = Annotated[
    str | None,
    Argument(
        metavar="FILE", help="A scenario, a network file, example:NAME, or - for standard input."
    ),
]


def load(name: str | None, flags: Mapping[str, Any]) -> "Scenario":
    from distflow.running.scenario import family_scenario, load_scenario

    if name is not None:
        scenario = load_scenario(
            name,
            options.network_options(flags),
            options.run_options(flags),
            bool(flags.get("allow_code")),
        )
        for warning in scenario.network.origin.warnings:
            status.tell(f"warning: {name}: {warning}")
        return scenario
    if not flags.get("family"):
        raise InputError("give a FILE, or --family and --n; `distflow examples` lists some")
    return family_scenario(options.network_options(flags), options.run_options(flags))


def expand_folders(names: list[str]) -> list[str]:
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


def watched(job: "Job", observer: "Observer | None" = None) -> "Result":
    from distflow.reports.progress import ProgressDisplay
    from distflow.running.runner import execute

    with ProgressDisplay(_advice(job, observer is not None)) as display:
        return execute(job, display, observer)


def _advice(job: "Job", is_watched: bool) -> str | None:
    """What would make a long run shorter."""
    if job.settings.engine in ("compiled", "pram"):
        return None
    advice = []
    if job.settings.engine != job.fastest_engine and not is_watched:
        advice.append(f"--engine {job.fastest_engine} gives the same counts far sooner.")
    if job.checks_invariant:
        advice.append(
            "Checking the invariant copies a vertex's state at every step, which can take most "
            "of the time; --no-invariants leaves that out."
        )
    return " ".join(["This is a long run.", *advice]) if advice else None
