"""From a spec to a job, and from a job to a result or a verdict. Every command goes this way."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

import attrs

from distflow.kernel.observer import Monitor, Observer
from distflow.protocol.base import is_written_by_a_user, sets_own_word_limit
from distflow.running.auto import may_compile, run_direct_until_large
from distflow.running.callers import interruptible
from distflow.running.catalogue import problem_of
from distflow.running.choices import resolve_params
from distflow.running.counted_setup import with_setup
from distflow.running.engines import choose_engine, fastest_engine, run_on_engine
from distflow.running.job import Job, checks_invariant, refuse_unsuited
from distflow.running.measurement import conclude, without_running
from distflow.running.result import Result
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import Verdict
from distflow.running.watch import SharedDataWatch
from distflow.support.errors import InputError, SimulationError, located
from distflow.usercode.blame import users_code_within

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def prepare(spec: RunSpec, watched: bool = False) -> Job:
    """Check a spec, choose its engine, and make it a job.

    `watched` says that an observer wants every event.
    """
    network, protocol = spec.network, spec.settings.protocol.load()
    settings = settled(spec.settings, watched)
    if network.uids and settings.ids == "index":
        settings = settings.updated(ids="given")
    with located(network.origin.name):
        problem = problem_of(protocol).of(network, "weights" in protocol.initial_knowledge)
        # What `auto` stands for depends on the size, which is known only now.
        engine = choose_engine(spec.settings, watched, problem.topology.links)
        settings = attrs.evolve(settings, engine=engine)
        has_word_limit = sets_own_word_limit(protocol, problem.topology.degrees)
        if engine == "compiled":
            _refuse_to_skip_own_checks(settings, has_word_limit)
        elif has_word_limit:
            settings = settings.updated(measure_state="every-round")
        job = Job(spec.under(settings), protocol, problem, may_compile(spec.settings, settings))
        if not job.has_nothing_to_run:
            refuse_unsuited(settings.protocol, job.local_inputs)
    # A vertex or link that does not exist is bad input, to be found before any output is opened.
    if settings.mode == "async" and not job.has_nothing_to_run:
        _ = job.delays
    _ = job.faults, job.clients, job.byzantine
    return job


def _refuse_to_skip_own_checks(settings: Settings, has_word_limit: bool) -> None:
    """Raise InputError if a compiled run would leave out a check that the user has written."""
    is_own = is_written_by_a_user(settings.protocol.load(), "invariant")
    refusal = f"the compiled engine cannot check {settings.protocol}"
    if has_word_limit:
        raise InputError(f"{refusal}.word_limit; use trio or direct")
    if is_own and checks_invariant(settings):
        raise InputError(f"{refusal}.invariant; use trio or direct, or give --no-invariants")


def settled(settings: Settings, watched: bool = False) -> Settings:
    """Check that settings go together, choose their engine, and fill in every parameter."""
    with located(f"protocol {settings.protocol}"):
        params = resolve_params(settings.protocol.load(), settings.params)
    if conflict := settings.conflict:
        raise InputError(conflict)
    return attrs.evolve(settings, engine=choose_engine(settings, watched), params=params)


def advice_on(job: Job, watched: bool) -> str | None:
    """Say what would make a long run shorter, if anything."""
    if job.settings.engine not in ("trio", "direct"):
        return None
    advice, fastest = [], fastest_engine(job.settings, job.topology.links)
    if job.settings.engine != fastest and not watched:
        advice.append(f"--engine {fastest} gives the same counts far sooner.")
    if job.checks_invariant:
        advice.append(
            "Checking the invariant can take much of the time; --no-invariants leaves that out."
        )
    return " ".join(["This is a long run.", *advice]) if advice else None


def execute(job: Job, monitor: Monitor | None = None, observer: Observer | None = None) -> Result:
    """Run a job on its engine, and return the checked result."""
    if job.has_nothing_to_run:
        return conclude(job, without_running(job))
    monitor = monitor or Monitor()
    run = run_direct_until_large if job.may_compile else run_on_engine
    try:
        with interruptible(), users_code_within(job.protocol), collecting_seldom():
            with SharedDataWatch(job, monitor) as watch:
                measurement = run(job, watch, observer)
            return conclude(job, with_setup(job, measurement, monitor), watch)
    except SimulationError as error:
        error.replay = job.spec.command()
        raise


def attempt(job: Job, observer: Observer | None = None) -> tuple[Result | None, Verdict]:
    """Run a job, and return its result and verdict. After an error there is only a verdict."""
    try:
        result = execute(job, observer=observer)
    except SimulationError as error:
        return None, Verdict.of_error(error, job.spec)
    return result, result.verdict


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Make Python's garbage collector run seldom within this context.

    Messages in flight look like growth to it, and it then walks every vertex.
    """
    young, *older = gc.get_threshold()
    if not 0 < young < _OBJECTS_BETWEEN_COLLECTIONS:
        yield
        return
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *older)
    try:
        yield
    finally:
        gc.set_threshold(young, *older)
