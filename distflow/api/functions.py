"""The functions that `distflow` exports. The command line calls these too."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeAlias, Unpack, overload

import attrs

from distflow.api.keywords import (
    Code,
    LimitKeywords,
    PathLike,
    RunKeywords,
    SearchKeywords,
    SweepKeywords,
    WalkKeywords,
)
from distflow.checker.driver import verify
from distflow.checker.verification import Verification
from distflow.graph import families
from distflow.graph.network import Network
from distflow.kernel.observer import Observer, Observers
from distflow.reports.claims import add_replays, announcer, write_claims
from distflow.reports.progress import counting_runs, showing_progress
from distflow.reports.replay.data import PageData, check_size
from distflow.reports.replay.page import Replay, build_page
from distflow.reports.sweep import write_sweep_files
from distflow.reports.worst import write_worst
from distflow.running.callers import in_a_worker_thread
from distflow.running.catalogue import BUILT_IN
from distflow.running.choices import choose_protocol
from distflow.running.job import Job
from distflow.running.recorder import run_recorded
from distflow.running.result import Result
from distflow.running.runner import advice_on, execute, prepare
from distflow.running.scenario import NETWORK_KEYWORDS, WITHOUT_CODE, read_spec
from distflow.running.search_options import SEARCH_LIMITS, SEARCH_OPTIONS, WALK_OPTIONS
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.traces import read_trace
from distflow.studies import compare as comparing
from distflow.studies import explore as sampling
from distflow.studies.batch import Batch
from distflow.studies.bounds import timing_of
from distflow.studies.claims.settling import open_folder, settle_claims
from distflow.studies.claims.tables import PAPER, claim_tables, read_claims
from distflow.studies.claims.verdicts import Claims
from distflow.studies.equivalence import Equivalence, compare_all_orders
from distflow.studies.sweeps.driver import Sweep, run_sweep
from distflow.studies.sweeps.plan import plan_sweep
from distflow.studies.worst.search import WorstCase, search
from distflow.support.errors import InputError, SimulationError, unknown
from distflow.support.files import check_destination, warning_if_unwritten
from distflow.support.options import of_kind
from distflow.usercode.loading import own_code

#: Graphs and sparse matrices are iterable too.
NetworkLike: TypeAlias = Network | RunSpec | PathLike | Iterable[Any]
OnProgress: TypeAlias = Callable[[int, int], None]
_PACKAGE = Path(__file__).parent.parent


def load(network: NetworkLike | None = None, **options: Unpack[RunKeywords]) -> Network:
    """Read a network once, to run it many times."""
    return read_spec(network, {**options, **WITHOUT_CODE}).network


def generate(
    family: str | Callable[[int, int], Any], n: int, *, seed: int = 0, degree: int | None = None
) -> Network:
    """Build the member of a family whose size is nearest to `n`."""
    if own := own_code(family):
        return read_spec(None, {"family": own, "n": n, "seed": seed, "degree": degree}).network
    return families.generate(str(family), n, seed, degree)


def run(
    network: NetworkLike | None = None,
    *,
    trace: PathLike | None = None,
    **options: Unpack[RunKeywords],
) -> Result:
    """Run a file, a `Network`, a networkx graph, a sparse matrix, arcs, or a `family`."""
    job = prepare(_spec(network, options), watched=trace is not None)
    if trace is not None:
        check_destination(Path(trace), (), job.spec.files)
    try:
        return run_job(job, trace=None if trace is None else Path(trace))
    except SimulationError as error:
        raise _without_the_engine(error) from error.__cause__


async def run_async(network: NetworkLike | None = None, **options: Unpack[RunKeywords]) -> Result:
    """As `run`, for a caller that is already inside trio or asyncio. It can be cancelled."""
    try:
        return await in_a_worker_thread(partial(execute, prepare(_spec(network, options))))
    except SimulationError as error:
        raise _without_the_engine(error) from error.__cause__


def run_job(
    job: Job,
    trace: Path | None = None,
    page: PageData | None = None,
    observer: Observer | None = None,
) -> Result:
    """Run it with its progress shown, and recorded for a trace, a page or both."""
    if page is not None:
        check_size(job.topology.n)

    def observed(recorder: Observer | None) -> Result:
        observers = [each for each in (recorder, observer) if each is not None]
        with showing_progress(advice_on(job, bool(observers))) as progress:
            both = Observers(observers) if len(observers) > 1 else None
            return execute(job, progress, both or recorder or observer)

    return run_recorded(job, trace, page, observed)


def replay(
    network: NetworkLike | None = None,
    *,
    trace: PathLike | None = None,
    **options: Unpack[RunKeywords],
) -> Replay:
    """A page that replays a new run of `network`, or else the run in the file `trace`."""
    data = PageData()
    if trace is None:
        try:
            run_job(prepare(_spec(network, options), watched=True), page=data)
        except SimulationError as error:
            warnings.warn(
                f"the page shows a run that failed: {error}", RuntimeWarning, stacklevel=2
            )
    elif network is None and not options:
        read_trace(Path(trace), data)
    else:
        raise InputError("give either a network and its options, or a trace")
    return build_page(data)


@overload
def compare(
    network: NetworkLike | None = None,
    *,
    exhaustive: Literal[False] = False,
    seeds: int = ...,
    modes: Sequence[str] = ...,
    synchronizers: Sequence[Code] | None = None,
    **options: Unpack[RunKeywords],
) -> comparing.Comparison: ...
@overload
def compare(
    network: NetworkLike | None = None,
    *,
    exhaustive: Literal[True],
    synchronizers: Sequence[Code] | None = None,
    out: PathLike | None = None,
    **options: Unpack[LimitKeywords],
) -> Equivalence: ...
def compare(
    network: NetworkLike | None = None,
    *,
    exhaustive: bool = False,
    seeds: int = comparing.SEEDS,
    modes: Sequence[str] = ("async",),
    synchronizers: Sequence[Code] | None = None,
    out: PathLike | None = None,
    **options: Any,
) -> comparing.Comparison | Equivalence:
    """Run sync mode once and each synchronizer with several seeds, and look for differences.

    With `exhaustive`, try every schedule in place of some seeds. With `out`, a schedule that fails
    is then written there as a scenario.
    """

    def count_states(name: str, states: int) -> None:
        progress.subject = f"{name}: "
        progress.states(states)

    def run_one(job: Job) -> Result:
        progress.subject = f"{timing_of(job.settings)}, seed {job.settings.seed}: "
        progress.advice = advice_on(job, watched=False)
        return execute(job, progress)

    options["out"] = out
    limits = _take_for_a_search(options, [*SEARCH_LIMITS, "out"], exhaustive)
    spec, named = _spec(network, options), options.get("synchronizer", synchronizers)
    modes, named = _several(options.get("mode", modes)), None if named is None else _several(named)
    if exhaustive:
        if seeds != comparing.SEEDS or [*modes] != ["async"]:
            raise InputError(
                "exhaustive tries every schedule of async mode, so give no seeds or modes"
            )
        if out is not None:
            check_destination(Path(limits.pop("out")), [".toml"], spec.files)
        with showing_progress() as progress:
            found = compare_all_orders(spec, named, count_states, **limits)
        return found if out is None else found.saved_to(Path(out))
    try:
        with showing_progress() as progress:
            return comparing.compare(spec, modes, named, seeds, run_one)
    except SimulationError as error:
        raise _without_the_engine(error) from error.__cause__


@overload
def explore(
    network: NetworkLike | None = None,
    *,
    exhaustive: Literal[False] = False,
    runs: int | None = None,
    shrink: bool = True,
    out: PathLike | None = None,
    **options: Unpack[WalkKeywords],
) -> sampling.Exploration: ...
@overload
def explore(
    network: NetworkLike | None = None,
    *,
    exhaustive: Literal[True],
    out: PathLike | None = None,
    **options: Unpack[SearchKeywords],
) -> Verification: ...
def explore(
    network: NetworkLike | None = None,
    *,
    exhaustive: bool = False,
    runs: int | None = None,
    shrink: bool = True,
    out: PathLike | None = None,
    **options: Any,
) -> sampling.Exploration | Verification:
    """Sample `runs` adversarial schedules, 100 by default, and shrink any failure.

    With `exhaustive`, try every order of events instead, with up to so many faults. Orders that
    cannot matter are skipped unless `reduce` is False. With `out`, a failure is written there as a
    scenario.
    """
    limits = _take_for_a_search(options, WALK_OPTIONS, exhaustive=True)
    limits |= _take_for_a_search(options, SEARCH_OPTIONS, exhaustive)
    if exhaustive and runs is not None:
        raise InputError("runs is for sampling, so it does not go with exhaustive")
    spec = _spec(network, options)
    if out is not None:
        check_destination(Path(out), [".toml"], spec.files)
    found: sampling.Exploration | Verification
    with showing_progress() as progress:
        if exhaustive:
            found = verify(spec, progress.states, **limits)
        else:
            runs = 100 if runs is None else runs
            found = sampling.explore(spec, runs, progress.runs, shrink, **limits)
    return found.saved_to(Path(out)) if out is not None and found.failure else found


def sweep(
    *networks: NetworkLike,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: PathLike | None = None,
    plots: bool = True,
    progress: OnProgress | None = None,
    **options: Unpack[SweepKeywords],
) -> Sweep:
    """Run a scenario's `[sweep]`, files, graphs as `run` takes them, or families.

    With `out`, each run is kept there as it ends, and the same call goes on where it stopped.
    """
    if not isinstance(out, str | os.PathLike | None):
        raise InputError("out must be a path to a folder")
    folder, report = None if out is None else Path(out), partial(write_sweep_files, plots=plots)
    with counting_runs(progress) as count:
        batch = Batch(count, workers, scheduler)
        return run_sweep(plan_sweep(networks, options), batch, folder, report)


def claims(
    *scenarios: PathLike,
    out: PathLike | None = None,
    large: bool = False,
    only: str | Sequence[str] = (),
    failures: PathLike | None = None,
    workers: int | None = None,
    scheduler: PathLike | None = None,
    progress: OnProgress | None = None,
    **options: Unpack[SweepKeywords],
) -> Claims:
    """Test the claims in these scenarios, by default the paper's. `options` override them.

    `only` names the claims to test, and `large` adds a size to each. The table and the
    figures are written to the folder `out`, and each failing case there or to `failures`. Each run
    is kept in `out` as it ends, and the same call goes on where it stopped.
    """
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    names, only = [os.fspath(file) for file in scenarios] or [PAPER], _several(only)
    if not scenarios:
        protocol = choose_protocol(given.get("protocol", "goldberg"))
        if not issubclass(protocol.load(), BUILT_IN["goldberg"].load()):
            raise InputError(f"the claims are about Goldberg's algorithm, which {protocol} is not")
        given["allow_code"] = True
    known = [name for file in names for name in claim_tables(file)]
    if stray := [name for name in only if name not in known]:
        raise unknown("claim", stray[0], known)
    stated = [claim for file in names for claim in read_claims(file, given, only)]
    large = of_kind("large", large, bool)
    with nullcontext() if out is None else open_folder(Path(out)) as journal:
        with counting_runs(progress) as count:
            batch = Batch(count, workers, scheduler)
            found = settle_claims(stated, batch, journal, large, announcer(stated))
        for_failures = failures if out is None else out
        add_replays(found, stated, given | {"large": large}, for_failures)
        if out is not None:
            with warning_if_unwritten():
                write_claims(found, Path(out))
    return found


def worst(
    network: NetworkLike | None = None,
    *,
    maximize: str,
    runs: int | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    progress: OnProgress | None = None,
    **options: Unpack[RunKeywords],
) -> WorstCase:
    """Search networks of `n` vertices, or the schedules on one network, for the highest count.

    `maximize` is any count, such as "messages". With `out`, the run is written as a scenario.
    Ctrl-C does not raise once there is a best run so far, but returns that one as `interrupted`.
    """
    if own := sorted(options.keys() & {"engine", "schedule", "max_rounds", "count_setup"}):
        raise InputError(f"{own[0]} does not apply to a search for the worst case")
    files: Sequence[Path] = ()
    if "family" in options or (network is not None and options.get("n") is None):
        spec = _spec(network, options)
        searching, files = partial(search, spec.network, spec.settings, spec.given), spec.files
    elif network is None and (n := options.pop("n", None)) is not None:
        options.pop("allow_code", None)
        if stray := [key for key in options if key in NETWORK_KEYWORDS]:
            raise InputError(f"{stray[0]} describes a given network, but n searches networks")
        searching = partial(search, n, Settings().updated(**options), options)
    else:
        raise InputError("give either n, to search networks, or a network, to search its schedules")
    if out is not None:
        check_destination(Path(out), [".toml"], files)
    with counting_runs(progress) as report:
        found = searching(maximize, runs, workers, report)
    return found if out is None else write_worst(found, Path(out))


def _spec(network: NetworkLike | None, options: Mapping[str, Any]) -> RunSpec:
    if network is None and options.get("family") is None:
        raise InputError("give a network, or family and n")
    if not isinstance(network, RunSpec):
        return read_spec(network, options)
    return attrs.evolve(network.updated(**options), given=network.given | {*options})


def _take_for_a_search(
    options: dict[str, Any], keys: Iterable[str], exhaustive: bool
) -> dict[str, Any]:
    """Remove these keys from `options`, and return those that were given."""
    given = {key: value for key in keys if (value := options.pop(key, None)) is not None}
    if given and not exhaustive:
        raise InputError(f"{next(iter(given))} goes only with exhaustive")
    return given


def _several(names: Any) -> Sequence[Any]:
    return [names] if isinstance(names, str | type) else names


def _without_the_engine(error: SimulationError) -> SimulationError:
    """A protocol's error shows the caller's line and the protocol's, and none between them."""
    if cause := error.__cause__:
        entry = cause.__traceback__
        while entry and Path(entry.tb_frame.f_code.co_filename).is_relative_to(_PACKAGE):
            entry = entry.tb_next
        # If every frame is ours, the error may be too, and they are all needed.
        cause.__traceback__ = entry or cause.__traceback__
    return error.with_traceback(None)
