"""The engines: each says why it cannot run a job, or runs it."""

import math
import sys
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress

import attrs
import trio

from distflow.engines.compiled.layout import InexactError
from distflow.engines.direct import RoundLoop, UnevenHaltError, run_on_queue
from distflow.engines.tasks import run_as_tasks
from distflow.kernel.delays import Delays, lock_step
from distflow.kernel.effects import Rules
from distflow.kernel.modes import EventDriven, LockStep, Synchronized
from distflow.kernel.observer import InvariantWatch, Monitor, Observer, Observers
from distflow.kernel.simulation import Setup, Simulation, System
from distflow.kernel.tally import Tally
from distflow.maxflow.certificate import FlowAnswer
from distflow.protocol.base import Protocol, RoundProtocol, is_initialized
from distflow.running.job import Job
from distflow.running.measurement import Measurement
from distflow.support.errors import SimulationError
from distflow.usercode.blame import users_code

_LEAST_WORD_BITS = 64


async def on_trio(job: Job, monitor: Monitor, observer: Observer | None = None) -> Measurement:
    rehearsal = _Rehearsal(job)
    for _ in rehearsal.rounds(monitor):
        await trio.sleep(0)
    simulation = _simulation(job, observer, rehearsal.last_round)
    await run_as_tasks(simulation, monitor)
    rehearsal.refuse_a_difference(simulation.tally)
    return _measurement(job, simulation)


def directly(job: Job, monitor: Monitor, observer: Observer | None = None) -> Measurement:
    """An observer wants every event, so only the event queue will do for it."""
    if job.settings.has_rounds and observer is None and not job.needs_every_message:
        with suppress(UnevenHaltError):
            loop = RoundLoop(setup_of(job, _with_invariants(job, None)), job.synchrony)
            for _ in loop.rounds(monitor):
                pass
            return _measurement(job, loop)
    rehearsal = _Rehearsal(job)
    for _ in rehearsal.rounds(monitor):
        pass
    simulation = _simulation(job, observer, rehearsal.last_round)
    run_on_queue(simulation, monitor)
    rehearsal.refuse_a_difference(simulation.tally)
    return _measurement(job, simulation)


class _Rehearsal:
    """A run in lock-step that tells the synchronizers the last round, where no vertex knows it."""

    def __init__(self, job: Job) -> None:
        protocol = job.protocol
        needed = job.plan and issubclass(protocol, RoundProtocol) and not protocol.halts_together
        self._fault: SimulationError | None = None
        self._job, self._run = job, _rehearsal_of(job) if needed else None
        self.last_round: int | None = None

    def rounds(self, monitor: Monitor) -> Iterator[None]:
        try:
            if isinstance(self._run, RoundLoop):
                yield from self._run.rounds(monitor)
            elif self._run is not None:
                run_on_queue(self._run, monitor)
        except SimulationError as error:
            # It is kept back, so that the real run can meet it where it is observed.
            self._fault = error
        if self._run is not None:
            self.last_round = max(node.round for node in self._run.nodes)
            if self._fault is None and _outlives_timed_faults(self._job):
                self.last_round = _first_round_that_ends(self._job, self.last_round, monitor)

    def refuse_a_difference(self, tally: Tally) -> None:
        if self._run is None or tally.stopped in ("interrupted", "blocked"):
            return
        rehearsed = self._run.tally
        if rehearsed.stopped == "interrupted":
            tally.stopped = "interrupted"
        elif tally.has_met_a_fault:
            if tally.stopped and rehearsed.stopped == "blocked":
                tally.stopped = "blocked"
        elif self._fault is not None:
            raise self._fault
        elif (rehearsed.stopped, rehearsed.by_stage_and_kind()) != (
            tally.stopped,
            tally.by_stage_and_kind(),
        ):
            raise SimulationError(
                "the run differs from its rehearsal in lock-step. A protocol must be "
                "deterministic: it may use neither global state nor an unseeded random generator",
                kind="nondeterministic",
            )


def _outlives_timed_faults(job: Job) -> bool:
    """Whether faults that lock-step cannot foresee may change the rounds, not just block them."""
    faults, synchronizer = job.faults, job.synchronizer
    if faults is None or synchronizer is None or synchronizer.acknowledges:
        return False
    return bool(faults.crashes or (not faults.resend and (faults.outages or faults.schedule)))


def _first_round_that_ends(job: Job, guess: int, monitor: Monitor) -> int:
    """Found by trial, since a run that is over after one round is over after any later one."""

    def ends(last_round: int) -> bool:
        simulation = _simulation(job, None, last_round)
        with suppress(SimulationError):
            run_on_queue(simulation, monitor)
        return simulation.tally.stopped != "max-rounds"

    limit = setup_of(job, None).last_round or sys.maxsize
    while not ends(guess):
        if guess >= limit:
            return limit
        guess = min(2 * guess, limit)
    return bisect_left(range(guess), True, lo=1, key=ends)


def _rehearsal_of(job: Job) -> RoundLoop | LockStep:
    setup, faults = setup_of(job, None), job.faults
    if faults is None or faults.resend or not (faults.loss or faults.duplicate):
        return RoundLoop(attrs.evolve(setup, faults=None))
    # These two strike the same payload in both modes, where crashes and outages go by the clock.
    return LockStep(attrs.evolve(setup, faults=attrs.evolve(faults, crashes={}, outages={})))


def _simulation(job: Job, observer: Observer | None, last_round: int | None) -> Simulation:
    setup, settings = setup_of(job, _with_invariants(job, observer)), job.settings
    if not settings.has_rounds:
        return EventDriven(setup, *links_of(job))
    if (synchrony := job.synchrony) is None:
        return LockStep(setup)
    setup = attrs.evolve(setup, last_round=last_round or setup.last_round)
    with users_code(synchrony.synchronizer, "setting up", "__init__"):
        return Synchronized(setup, synchrony.delays, synchrony.synchronizer, synchrony.plan)


def links_of(job: Job) -> tuple[Delays, bool]:
    """The delays of a protocol without rounds, and whether its links are FIFO."""
    settings = job.settings
    is_timed = settings.mode == "async" or settings.schedule
    delays = job.delays if is_timed else lock_step(job.topology)
    return delays, settings.in_effect()["links"] == "fifo"


def _measurement(job: Job, system: System) -> Measurement:
    if system.tally.stopped:
        return Measurement(system.tally, still_active=system.still_active())
    return answers_of(job, system.setup.protocols, system.tally)


def answers_of(job: Job, protocols: Sequence[Protocol], tally: Tally) -> Measurement:
    with users_code(job.protocol, "reading the vertices' answers", "output"):
        if not all(callable(each.output) for each in protocols):
            raise TypeError("output must stay a method; keep its value under another name")
        outputs = [
            None if at in tally.crashed else each.output() for at, each in enumerate(protocols)
        ]
        return Measurement(tally, job.problem.answer_of(protocols), outputs)


def setup_of(job: Job, observer: Observer | None) -> Setup:
    topology, protocol, largest = job.topology, job.protocol, job.problem.largest_amount
    with users_code(job.protocol, "setting up", "message_bits", "__init__"):
        rules = Rules.of(
            protocol,
            fixed_bits=protocol.message_bits(topology.n, largest),
            word_bits=max(_LEAST_WORD_BITS, largest.bit_length()),
            max_message_bits=job.settings.max_message_bits,
            measures_every_step=job.settings.measures_every_step,
            measures_synchronizer=job.settings.engine == "trio",
        )
        protocols = [protocol(vertex) for vertex in job.vertices()]
        if not all(map(is_initialized, protocols)):
            raise TypeError("__init__ must call super().__init__(vertex)")
    with users_code(protocol, "setting up", "round_limit"):
        last_round = job.settings.max_rounds or protocol.round_limit(topology.n, topology.links)
        if last_round is not None and last_round != math.inf:
            # No round would ever equal a fraction, or a limit below 1.
            last_round = max(1, math.ceil(last_round))
    return Setup(topology, job.names, protocols, rules, last_round, observer, job.faults)


def invariant_watch(job: Job) -> InvariantWatch | None:
    if not job.checks_invariant:
        return None
    return InvariantWatch(job.protocol, job.local_inputs, job.names)


def _with_invariants(job: Job, observer: Observer | None) -> Observer | None:
    watch = invariant_watch(job)
    return Observers([observer, watch]) if observer and watch else observer or watch


def compiled(job: Job, monitor: Monitor) -> tuple[Job, Measurement]:
    """The job that is returned names the engine that ran."""
    try:
        return job, _compiled(job, monitor)
    except (InexactError, RecursionError) as error:
        cause = error if isinstance(error, InexactError) else "lists are nested too deeply"
        note = f"The run was repeated on the direct engine, because {cause}."
    job = attrs.evolve(job, spec=job.spec.updated(engine="direct"))
    return job, attrs.evolve(directly(job, monitor), notes=(note,))


def _compiled(job: Job, monitor: Monitor) -> Measurement:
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
    if run.tally.stopped:
        return Measurement(run.tally, still_active=run.still_active(), notes=tuple(notes))
    tally = run.tally
    del run
    return attrs.evolve(answers_of(job, setup.protocols, tally), notes=tuple(notes))


def on_arrays(job: Job, monitor: Monitor) -> Measurement:
    problem, settings = job.flow, job.settings
    assert problem is not None
    if settings.mode == "pram":
        from distflow.maxflow.pram import PramRun

        machine = PramRun(problem, settings.max_rounds, monitor)
        machine.run()
        return Measurement(machine.tally, FlowAnswer(machine.residual, machine.sink_side))
    if settings.mode == "sequential":
        from distflow.maxflow.driver import run_sequential

        return Measurement(*run_sequential(problem, settings.max_rounds, monitor))
    from distflow.maxflow.driver import CompiledRun

    run = CompiledRun(problem, job.synchrony, settings.max_rounds, monitor)
    run.run()
    return Measurement(run.tally, FlowAnswer(run.state.residuals(), run.sink_side))
