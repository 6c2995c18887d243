"""Chooses a job's engine, and runs the job on it."""

import math
import sys
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import attrs

from distflow.engines.compiled.layout import InexactError
from distflow.engines.direct import RoundLoop, UnevenHaltError, run_on_queue
from distflow.engines.tasks import run_as_tasks
from distflow.kernel.delays import Delays, lock_step
from distflow.kernel.invariants import InvariantWatch
from distflow.kernel.modes import EventDriven, LockStep, Synchronized
from distflow.kernel.observer import Monitor, Observer, Observers
from distflow.kernel.simulation import Setup, Simulation, System
from distflow.kernel.tally import Tally
from distflow.protocol.base import Protocol, RoundProtocol, may_end_when_quiet
from distflow.protocol.coroutines import has_run
from distflow.running.callers import in_own_trio_run
from distflow.running.catalogue import BUILT_IN, problem_of
from distflow.running.choices import ProtocolChoice
from distflow.running.job import Job
from distflow.running.measurement import Measurement
from distflow.running.settings import Settings
from distflow.support.errors import InputError, SimulationError, quoted
from distflow.support.options import in_words
from distflow.synchronizers import SYNCHRONIZERS
from distflow.usercode.blame import users_code
from distflow.usercode.loading import OwnCode


def run_on_engine(job: Job, monitor: Monitor, observer: Observer | None) -> Measurement:
    """Execute a job on its engine, and return what was measured. `monitor` may stop it early."""
    if job.settings.engine == "trio":
        return in_own_trio_run(partial(_run_as_tasks, job, observer=observer), monitor)
    if job.settings.engine == "direct":
        return _run_direct(job, monitor, observer)
    return _run_without_nodes(job, monitor)


async def _run_as_tasks(job: Job, monitor: Monitor, observer: Observer | None) -> Measurement:
    """Execute a job with a trio task for each vertex."""
    run = _RunOfEvents(job, monitor, observer)
    await run_as_tasks(run.simulation, monitor)
    return run.measurement()


def _run_direct(job: Job, monitor: Monitor, observer: Observer | None) -> Measurement:
    """Execute a job in a plain loop: by rounds where that is enough, or else event by event."""
    if job.settings.has_rounds and observer is None and not _needs_every_message(job.settings):
        with suppress(UnevenHaltError):
            judges = job.judges()
            loop = RoundLoop(setup_of(job, None, judges), job.synchrony)
            loop.run(monitor)
            return attrs.evolve(_measurement(job, loop, judges), only_timed=job.plan is not None)
    run = _RunOfEvents(job, monitor, observer)
    run_on_queue(run.simulation, monitor)
    return run.measurement()


def _run_without_nodes(job: Job, monitor: Monitor) -> Measurement:
    """Execute a job in compiled form, or on the direct engine if that would not be exact."""
    settings = job.settings
    if _own_engine(settings):
        arguments = settings.mode, job.synchrony, settings.max_rounds, monitor
        tally, answer, checks = job.problem.run_without_nodes(*arguments)
        return Measurement(tally, answer, checks=checks, only_timed=job.plan is not None)
    try:
        return run_compiled_methods(job, monitor)
    except (InexactError, RecursionError) as error:
        cause = error if isinstance(error, InexactError) else "lists are nested too deeply"
        note = f"The run was repeated on the direct engine, because {cause}."
    return attrs.evolve(_run_direct(job, monitor, None), engine="direct", notes=(note,))


def run_compiled_methods(job: Job, monitor: Monitor) -> Measurement:
    """Compile a protocol's methods and run them, or raise `InputError` or `InexactError`."""
    from distflow.engines.compiled.program import Program
    from distflow.engines.compiled.runs import EventRun, RoundRun

    setup = setup_of(job, None)
    # After the vertices' `__init__`, which may have set a global.
    program = Program(job.protocol)
    run: EventRun | RoundRun
    if job.settings.has_rounds:
        run = RoundRun(program, setup)
        run.run(job.synchrony, monitor)
    else:
        run = EventRun(program, setup)
        run.run(*links_of(job), monitor)
    notes = ["The compiled engine does not measure words."]
    if job.checks_invariant:
        notes.append("The compiled engine does not check the protocol's invariant.")
    tally = run.tally
    stopped = tally.stopped and Measurement(tally, still_active=run.still_active())
    del run
    measurement = stopped or answers_of(job, setup.protocols, tally)
    return attrs.evolve(measurement, notes=tuple(notes), only_timed=job.plan is not None)


def obstacle_to_compiling(settings: Settings, watched: bool = False) -> str | None:
    """Say what this run needs that an engine without nodes cannot do, if anything.

    `watched` says that an observer wants every event. The other engines can do everything.
    """
    if watched:
        return "show single messages or pulses"
    if not (settings.passes_messages or _own_engine(settings)):
        others = (attrs.evolve(settings, protocol=ProtocolChoice(name)) for name in BUILT_IN)
        able = [each.protocol.name for each in others if _own_engine(each)]
        return f"run {settings.protocol}, only {in_words(able)}"
    if has_run(protocol := settings.protocol.load()):
        return "run `async def run`"
    if may_end_when_quiet(protocol):
        return "end a run by ends_when_quiet"
    if settings.value_in_effect("invariants"):
        return "check invariants"
    if settings.measures_every_step:
        return "measure state"
    if settings.requests or settings.until or settings.goal_owner:
        return "serve requests, or end a run by until or a goal"
    if settings.max_message_bits is not None or settings.congest is not None:
        return "enforce a limit on bits"
    return _needs_every_message(settings)


def choose_engine(settings: Settings, watched: bool = False, links: int = 0) -> str:
    """Return the name of the engine for these settings, or raise if the one asked for cannot."""
    if settings.engine == "auto" and settings.passes_messages:
        return "trio" if watched else fastest_engine(settings, links)
    name = settings.engine if settings.passes_messages else _own_engine(settings) or "compiled"
    if name not in ("trio", "direct") and (obstacle := obstacle_to_compiling(settings, watched)):
        what = f"the {name} engine" if settings.passes_messages else f"{settings.mode} mode"
        raise InputError(f"{what} cannot {obstacle}; use trio or direct, in sync or async mode")
    return name


def fastest_engine(settings: Settings, links: int) -> str:
    """Return the name of the engine that will be quickest on a network with so many links."""
    protocol = settings.protocol
    repays = _own_engine(settings) or (
        protocol.is_built_in and links >= BUILT_IN[protocol.name].compiled_from
    )
    return "compiled" if repays and not obstacle_to_compiling(settings) else "direct"


def _own_engine(settings: Settings) -> str | None:
    """Name the engine that runs the problem's own form of this protocol, if there is one."""
    protocol = settings.protocol.load()
    return problem_of(protocol).own_engine(protocol, settings.mode)


def _needs_every_message(settings: Settings) -> str | None:
    """Say why a run must deliver every message, and cannot be run in lock-step and then timed."""
    if settings.has_faults or settings.byzantine:
        return "simulate faults"
    if settings.schedule:
        return "follow a written schedule"
    if isinstance(settings.value_in_effect("delay"), OwnCode):
        return "ask an adversary"
    synchronizer = settings.value_in_effect("synchronizer")
    if synchronizer and (isinstance(synchronizer, OwnCode) or synchronizer not in SYNCHRONIZERS):
        return f"run the synchronizer {synchronizer}"
    if synchronizer and settings.measures_every_step:
        return "measure a synchronizer's words"
    return None


class _RunOfEvents:
    """The simulation of a job that delivers every message, for an engine to take to its end.

    Where no vertex knows the last round, a pre-run in lock-step tells it to the synchronizers.
    """

    def __init__(self, job: Job, monitor: Monitor, observer: Observer | None) -> None:
        protocol, settings, self._job = job.protocol, job.settings, job
        self._foreseen: Tally | None = None
        self._error: SimulationError | None = None
        halts_apart = issubclass(protocol, RoundProtocol) and not protocol.halts_together
        needs_pre_run = job.plan and (halts_apart or settings.byzantine or settings.goal_owner)
        last_round = self._pre_run(monitor) if needs_pre_run else None
        self._judges = job.judges()
        setup = setup_of(job, observer, self._judges)
        if last_round is not None:
            setup = _ending_in(last_round, setup)
        if self._foreseen and self._foreseen.ended_by == "honest vertices halted":
            setup = attrs.evolve(setup, horizon=self._foreseen.ended_by)
        self.simulation = _simulation(job, setup)

    def _pre_run(self, monitor: Monitor) -> int:
        """Make the pre-run, and return the real run's last round."""
        run = _in_lock_step(self._job)
        try:
            if isinstance(run, RoundLoop):
                run.run(monitor)
            else:
                run_on_queue(run, monitor)
        except SimulationError as error:
            # It is kept back, so that the real run can meet it where it is observed.
            self._error = error
        self._foreseen, last_round = run.tally, max(node.round for node in run.nodes)
        if self._error is None and _outlives_timed_faults(self._job):
            return _first_round_that_ends(self._job, last_round, monitor)
        return last_round

    def measurement(self) -> Measurement:
        """Read the run once it is over."""
        if self._foreseen and self.simulation.tally.stopped not in ("interrupted", "blocked"):
            self._refuse_a_difference(self._foreseen, self.simulation.tally)
        return _measurement(self._job, self.simulation, self._judges)

    def _refuse_a_difference(self, foreseen: Tally, tally: Tally) -> None:
        """Raise if the real run, without a fault, did not end as the pre-run did."""
        if foreseen.stopped == "interrupted":
            tally.stopped = "interrupted"
        elif tally.has_met_a_fault:
            if tally.stopped and foreseen.stopped == "blocked":
                tally.stopped = "blocked"
        elif self._error is not None:
            raise self._error
        elif (
            foreseen.stopped != tally.stopped
            or foreseen.by_stage_and_kind() != tally.by_stage_and_kind()
        ):
            raise SimulationError(
                "the run differs from its pre-run in lock-step. A protocol must be "
                "deterministic: it may use neither global state nor an unseeded random generator",
                kind="nondeterministic",
            )


def _ending_in(last_round: int, setup: Setup) -> Setup:
    """Limit a setup to another last round, at which the run is cut off and not complete."""
    horizon = setup.horizon if last_round == setup.last_round else None
    return attrs.evolve(setup, last_round=last_round, horizon=horizon)


def _outlives_timed_faults(job: Job) -> bool:
    """Say whether crashes or outages may change a run's last round, and not just block it."""
    faults, synchronizer = job.faults, job.synchronizer
    if faults is None or synchronizer is None or synchronizer.acknowledges:
        return False
    return bool(faults.crashes or (not faults.resend and (faults.outages or faults.schedule)))


def _first_round_that_ends(job: Job, guess: int, monitor: Monitor) -> int:
    """Find the least limit on rounds under which a run is not cut off, by trying runs.

    It can bisect, since a run that is over after one round is also over after any later one.
    """

    def ends(last_round: int) -> bool:
        simulation = _simulation(job, _ending_in(last_round, setup_of(job, None, job.judges())))
        with suppress(SimulationError):
            run_on_queue(simulation, monitor)
        return simulation.tally.stopped != "max-rounds"

    limit = setup_of(job, None).last_round or sys.maxsize
    while not ends(guess):
        if guess >= limit:
            return limit
        guess = min(2 * guess, limit)
    return bisect_left(range(guess), True, lo=1, key=ends)


def _in_lock_step(job: Job) -> RoundLoop | LockStep:
    """Make the pre-run. It looks for the goal, but leaves invariants to the real run."""
    judges = job.judges() if job.settings.goal_owner else ()
    setup, faults = setup_of(job, None, judges, tests_invariants=False), job.faults
    if faults is None or faults.resend or not (faults.loss or faults.duplicate):
        return (LockStep if job.byzantine else RoundLoop)(attrs.evolve(setup, faults=None))
    # Losses and duplicates strike the same payload in both modes. Crashes and outages do not.
    return LockStep(attrs.evolve(setup, faults=attrs.evolve(faults, crashes={}, outages={})))


def _simulation(job: Job, setup: Setup) -> Simulation:
    """Make the simulation that suits a job: by events, in lock-step or under a synchronizer."""
    if not job.settings.has_rounds:
        return EventDriven(setup, *links_of(job))
    if (synchrony := job.synchrony) is None:
        return LockStep(setup)
    with users_code(synchrony.synchronizer, "setting up", "__init__"):
        return Synchronized(setup, synchrony.delays, synchrony.synchronizer, synchrony.plan)


def links_of(job: Job) -> tuple[Delays, bool]:
    """Return the delays of a protocol without rounds, and whether its links are FIFO."""
    settings = job.settings
    is_timed = settings.mode == "async" or settings.schedule
    delays = job.delays if is_timed else lock_step(job.topology)
    return delays, settings.in_effect()["links"] == "fifo"


def _measurement(job: Job, system: System, judges: Sequence[Any]) -> Measurement:
    """Read a run that is over: its answers, or if it was stopped who was still active."""
    if system.tally.stopped:
        return Measurement(system.tally, still_active=system.still_active())
    protocols = [node.protocol for node in system.nodes]
    return attrs.evolve(answers_of(job, protocols, system.tally), judges=judges)


def answers_of(job: Job, protocols: Sequence[Protocol], tally: Tally) -> Measurement:
    """Read the outputs, and what the problem certifies, off the vertices of a complete run."""
    outputs: list[Any] = []
    try:
        with users_code(job.protocol, "reading the vertices' answers", "output"):
            for at, each in enumerate(protocols):
                if not callable(each.output):
                    raise TypeError("output must stay a method; keep its value under another name")
                outputs.append(None if at in tally.crashed else each.output())
            return Measurement(tally, job.problem.answer_of(protocols), outputs)
    except SimulationError as error:
        if (at := len(outputs)) < len(protocols):
            error.vertices = (at,)
            error.description = f"vertex {quoted(job.names[at])}, {error.description}"
        raise


def setup_of(
    job: Job, observer: Observer | None, judges: Sequence[Any] = (), tests_invariants: bool = True
) -> Setup:
    """Make the vertices of one execution, with a watch for the invariants and goal of `judges`."""
    settings, factory = job.settings, job.factory(is_watched=observer is not None)
    watch = invariant_watch(job, judges, tests_invariants)
    last_round = last_round_of(job)
    with users_code(job.protocol, "setting up", "__init__"):
        return Setup(
            job.topology,
            job.names,
            factory,
            last_round,
            Observers([observer, watch]) if observer and watch else observer or watch,
            job.faults,
            stops_spinning=settings.max_rounds is None,
            horizon="until" if last_round and last_round == settings.until else None,
            watch=watch,
        )


def last_round_of(job: Job) -> int | None:
    """Return the round, or without rounds the time, at which a run ends at the latest."""
    settings, topology = job.settings, job.topology
    with users_code(job.protocol, "setting up", "round_limit"):
        limit = settings.max_rounds or job.protocol.round_limit(topology.n, topology.links)
        # No round would ever equal a fraction, or a limit below 1.
        limit = None if limit is None or limit == math.inf else max(1, math.ceil(limit))
    if settings.until and limit and (settings.max_rounds or settings.promises_to_end):
        return min(settings.until, limit)
    return settings.until or limit


def invariant_watch(
    job: Job, judges: Sequence[Any], tests_invariants: bool = True
) -> InvariantWatch | None:
    """Make what tests the invariants and the goal of these judges, if they have any."""
    goal = judges[0] if judges and job.settings.goal_owner else None
    tested = judges if tests_invariants and job.checks_invariant else ()
    if goal is None and not tested:
        return None
    return InvariantWatch(job.protocol, tested, goal, job.local_inputs, job.names, job.byzantine)
