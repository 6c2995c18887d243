"""The functions that `distflow` exports."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import attrs

from distflow.formats.objects import network_from_objects
from distflow.formats.vertex_values import VERTEX_TABLES, with_vertex_values
from distflow.graph import families
from distflow.graph.network import Network
from distflow.maxflow.protocols.goldberg import Goldberg
from distflow.reports.claims import write_claims
from distflow.reports.progress import ProgressLine, runs_shown
from distflow.reports.replay.data import PageData
from distflow.reports.replay.page import Replay, build_page
from distflow.reports.sweep import write_sweep_files
from distflow.reports.worst import write_worst
from distflow.running.job import Job, prepare
from distflow.running.result import Result
from distflow.running.runner import execute, execute_async
from distflow.running.scenario import WITHOUT_CODE, Scenario, load_scenario
from distflow.running.settings import NETWORK_OPTIONS, RUN_OPTIONS, Settings
from distflow.running.sources import read_options
from distflow.running.traces import read_trace, run_recorded
from distflow.studies import compare as comparing
from distflow.studies import explore as sampling
from distflow.studies.claims.driver import Claims, settle_claims
from distflow.studies.exhaustive.driver import search_options, verify
from distflow.studies.sweeps.driver import Sweep, run_sweep
from distflow.studies.sweeps.plan import design_sweep
from distflow.studies.worst.search import Request, WorstCase, difference_from, search
from distflow.support.errors import (
    DistflowError,
    InputError,
    SimulationError,
    unknown,
    whole_number,
)
from distflow.support.files import check_destination
from distflow.support.options import of_kind

_PACKAGE = Path(__file__).parent.parent


def without_the_engine(error: SimulationError) -> SimulationError:
    if cause := error.__cause__:
        entry = cause.__traceback__
        while entry and Path(entry.tb_frame.f_code.co_filename).is_relative_to(_PACKAGE):
            entry = entry.tb_next
        # If every frame is ours, the fault may be too, and they are all needed.
        cause.__traceback__ = entry or cause.__traceback__
    return error.with_traceback(None)


PathLike: TypeAlias = str | os.PathLike[str]
#: Graphs and sparse matrices are iterable too.
NetworkLike: TypeAlias = Network | PathLike | Iterable[Any]
#: A family is `generate`'s to name, and `seed` is the run's.
_NETWORK_KEYWORDS = ("vertices", *(key for key in NETWORK_OPTIONS if key not in ("family", "seed")))
_KEYWORDS = (*_NETWORK_KEYWORDS, *RUN_OPTIONS, "allow_code")
_FOR_OBJECTS = ("vertices", *(key for key, option in NETWORK_OPTIONS.items() if option.for_objects))


def load(network: NetworkLike, **options: Any) -> Network:
    """Read a network once, to run it many times."""
    return _scenario(network, options | WITHOUT_CODE).network


def run(network: NetworkLike, *, trace: PathLike | None = None, **options: Any) -> Result:
    """Run a file, a `Network`, a networkx graph, a sparse matrix or a list of arcs."""
    scenario = _scenario(network, options)
    try:
        return _recorded(scenario, None if trace is None else Path(trace), None)
    except SimulationError as error:
        raise without_the_engine(error) from error.__cause__


def replay(
    network: NetworkLike | None = None, *, trace: PathLike | None = None, **options: Any
) -> Replay:
    """A page that replays a new run of `network`, or else the run in the file `trace`."""
    data = PageData()
    if network is not None and trace is None:
        try:
            _recorded(_scenario(network, options), None, data)
        except SimulationError as error:
            warnings.warn(
                f"the page shows a run that failed: {error}", RuntimeWarning, stacklevel=2
            )
    elif network is None and trace is not None and not options:
        read_trace(Path(trace), data)
    else:
        raise InputError("give either a network and its options, or a trace")
    return build_page(data)


def _recorded(scenario: Scenario, trace: Path | None, page: PageData | None) -> Result:
    job = prepare(scenario.network, scenario.settings, watched=bool(trace or page))
    if trace is not None:
        check_destination(trace, (), scenario.files)
    with ProgressLine() as line:
        return run_recorded(
            job, scenario.title, trace, page, lambda seen: scenario.judge(execute(job, line, seen))
        )


async def run_async(network: NetworkLike, **options: Any) -> Result:
    """As `run`, for a caller that is already inside trio or asyncio. It can be cancelled."""
    scenario = _scenario(network, options)
    try:
        return scenario.judge(await execute_async(prepare(scenario.network, scenario.settings)))
    except SimulationError as error:
        raise without_the_engine(error) from error.__cause__


def compare(
    network: NetworkLike,
    *,
    seeds: int = 3,
    modes: Sequence[str] = ("async",),
    synchronizers: Sequence[Any] | None = None,
    **options: Any,
) -> comparing.Comparison:
    """Run sync mode once and each synchronizer with several seeds, and look for differences."""
    scenario = _scenario(network, options)
    named = options.get("synchronizer", synchronizers)
    with ProgressLine() as line:

        def judged(job: Job) -> Result:
            line.subject = f"{comparing.variant_name(job.settings)}, seed {job.settings.seed}: "
            return scenario.judge(execute(job, line))

        try:
            return comparing.compare(
                scenario.network,
                scenario.settings,
                _several(options.get("mode", modes)),
                None if named is None else _several(named),
                seeds,
                judged,
            )
        except SimulationError as error:
            raise without_the_engine(error) from error.__cause__


def explore(
    network: NetworkLike,
    *,
    runs: int | None = None,
    exhaustive: bool = False,
    losses: int | None = None,
    duplicates: int | None = None,
    crashes: int | None = None,
    max_states: int | None = None,
    max_memory: int | None = None,
    **options: Any,
) -> Any:
    """Sample `runs` adversarial schedules, 100 by default, and shrink any failure.

    With `exhaustive`, try every order of events instead, with up to so many faults.
    """
    budgets = {"losses": losses, "duplicates": duplicates, "crashes": crashes}
    limits = search_options(
        exhaustive, runs, budgets | {"max_states": max_states, "max_memory": max_memory}
    )
    scenario = _scenario(network, options)
    if exhaustive:
        with ProgressLine() as line:
            return verify(
                scenario.network, scenario.settings, options.keys(), line.states, **limits
            )
    runs = 100 if runs is None else runs
    with runs_shown() as report:
        return sampling.explore(scenario.network, scenario.settings, runs, options.keys(), report)


def generate(family: str, n: int, *, seed: int = 0, degree: int | None = None) -> Network:
    """Build the member of a family whose size is nearest to `n`."""
    return families.generate(family, n, seed, degree)


def _several(names: Any) -> Sequence[Any]:
    return [names] if isinstance(names, str | type) else names


def _scenario(network: NetworkLike, options: Mapping[str, Any]) -> Scenario:
    for key in options.keys() - {*_KEYWORDS}:
        raise unknown("option", key, _KEYWORDS)
    reading = {key: value for key, value in options.items() if key in _NETWORK_KEYWORDS}
    running = {key: value for key, value in options.items() if key not in reading}
    reading = {key: value for key, value in reading.items() if value is not None}
    allow_code = running.pop("allow_code", False)
    if isinstance(network, str | os.PathLike):
        for key in reading.keys() & {"source", "sink", "default_capacity"}:
            reading[key] = str(reading[key])
        return load_scenario(os.fspath(network), reading, running, allow_code)
    terminals = reading.pop("source", None), reading.pop("sink", None)
    inputs, uids = (reading.pop(key, None) for key in VERTEX_TABLES)
    allowed = () if isinstance(network, Network) else _FOR_OBJECTS
    for key in sorted(reading.keys() - {*allowed}):
        raise InputError(f"{key} does not apply to a {type(network).__name__}")
    if not isinstance(network, Network):
        network = network_from_objects(network, read_options(reading), reading.get("vertices"))
    if terminals != (None, None) or inputs or uids:
        network = network.with_origin(arguments=None)
    network = with_vertex_values(network, inputs, uids)
    return Scenario(network.with_terminals(*terminals), Settings().updated(**running))


def sweep(
    *networks: NetworkLike,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    plots: bool = True,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Sweep:
    """Run a scenario's `[sweep]`, files, graphs as `run` takes them, or families.

    With `out`, each run is kept there as it ends, and the same call goes on where it stopped.
    """
    if not isinstance(out, str | os.PathLike | None):
        raise InputError("out must be a path to a folder")
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of the runs done and the total")
    if not isinstance(scheduler, str | os.PathLike | None):
        raise InputError("scheduler must be an address, or a path to a scheduler file")
    cluster = None if scheduler is None else os.fspath(scheduler)
    folder, report = None if out is None else Path(out), partial(write_sweep_files, plots=plots)
    design = design_sweep(networks, options)
    with runs_shown(progress) as count:
        return run_sweep(design, folder, workers, cluster, count, report)


def claims(
    *,
    out: str | os.PathLike[str] | None = None,
    large: bool = False,
    protocol: str | type[Goldberg] = "goldberg",
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Claims:
    """Test every claim of the paper, on Goldberg's algorithm or on a variant of it.

    `large` doubles the sizes. With `out`, the table and the figures are written to that folder.
    """
    doublings = int(of_kind("large", large, bool))
    if workers is not None:
        whole_number("workers", workers, 1)
    folder = None if out is None else Path(out)
    if folder is not None:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file, not a folder")
        folder.mkdir(parents=True, exist_ok=True)
        check_destination(folder / "claims.md", ())
    with runs_shown(progress) as report:
        found = settle_claims(protocol, doublings, workers, report)
    if folder is not None:
        write_claims(found, folder)
    return found


#: The search sets these itself.
_NOT_OPTIONS = ("engine", "schedule", "max_rounds", "count_setup")


def worst(
    network: NetworkLike | None = None,
    *,
    maximize: str,
    n: int | None = None,
    runs: int | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> WorstCase:
    """Search networks of `n` vertices, or the schedules on `network`, for the highest count.

    `maximize` is "pulses", "messages" or "time". With `out`, the run is written as a scenario.
    Ctrl-C does not raise once there is a best run so far, but returns that one as `interrupted`.
    """
    for key in sorted(options.keys() & _NOT_OPTIONS):
        raise InputError(f"{key} does not apply to a search for the worst case")
    files: Sequence[Path] = ()
    where: Network | int
    if network is not None and n is None:
        scenario = _scenario(network, options)
        where, settings, files = scenario.network, scenario.settings, scenario.files
    elif network is None and n is not None:
        where, settings = n, Settings().updated(**options)
    else:
        raise InputError("give either n, to search networks, or a network, to search its schedules")
    request = Request(where, settings, maximize, runs, options, workers)
    with runs_shown(progress) as report:
        return search_and_write(request, report, None if out is None else Path(out), files)


def search_and_write(
    request: Request, progress: Callable[[int, int], None], out: Path | None, inputs: Sequence[Path]
) -> WorstCase:
    if out is not None:
        check_destination(out, [".toml"], inputs)
    found = search(request, progress)
    if out is None:
        return found
    found = attrs.evolve(found, replay=write_worst(found, out))
    choices = [getattr(found.settings, key) for key in WITHOUT_CODE]
    # A class or a function that was given as an object has no file for a scenario to name.
    if found.count is not None and not any(getattr(each, "given", None) for each in choices):
        written = load_scenario(str(out), {}, {"engine": "auto"}, allow_code=True)
        result = written.judge(execute(prepare(written.network, written.settings)))
        if not result.ok or difference_from(found.count, result, request.goal):
            raise DistflowError(f"{out}: the scenario does not give the count that was found")
    return found
