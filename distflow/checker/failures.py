"""From a violation to a verdict, with its steps in words and a scenario that replays it."""

import attrs

from distflow.checker.counterexample import Counterexample, counterexample
from distflow.checker.graph import Path
from distflow.checker.models import Model
from distflow.checker.search import ViolationError
from distflow.checker.searches import Searches
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.running.runner import attempt, prepare
from distflow.running.spec import RunSpec
from distflow.running.verdict import BLOCKED, DIFFERS, Verdict

#: A cycle's replay goes round at least this often, and for at least this much time.
_LAPS = 3
_LONGEST_TIMELY_REPLAY = 5000


def spec_for(searches: Searches, replay: Counterexample) -> RunSpec:
    """Return the timed run that follows a path."""
    job = searches.job
    settings = job.settings.updated(**replay.options)
    if job.protocol.word_limit(1) is not None:
        settings = settings.updated(measure_state="every-round")
    return job.spec.under(settings)


def verdict_on(
    searches: Searches, model: Model, violation: ViolationError, ignores_timers: bool
) -> tuple[Verdict, tuple[str, ...]]:
    """Return the verdict on a violation, and for an endless run the steps of its cycle."""
    path = violation.path
    replay = counterexample(model, path, ignores_timers)
    steps, spec, cycle = replay.words, spec_for(searches, replay), tuple[str, ...]()
    if violation.cycle:
        cycle = counterexample(model, path + violation.cycle, True).words[len(steps) :]
        spec = _going_round(searches, model, path, violation.cycle, ignores_timers)
    # First, so that the error of a broken invariant or check is the timed run's, with its replay.
    result, replayed = attempt(prepare(spec))
    failure = Verdict.of_error(violation.error)
    message, demand = failure.reason, searches.standard.demand
    if demand and result and replayed.holds:
        replayed = demand(result)
    if failure.kind == replayed.kind == BLOCKED:
        # The timed run knows which of the waiting vertices the fault touched.
        message = replayed.reason
    elif failure.kind != DIFFERS and replayed.holds:
        message += (
            "\nA timed run that follows these steps passes, so the replay does not show this."
        )
    steps += tuple(f"again and again: {step}" for step in cycle)
    return attrs.evolve(failure, reason=message, spec=spec, steps=steps), cycle


def _going_round(
    searches: Searches, model: Model, path: Path, cycle: Path, ignores_timers: bool
) -> RunSpec:
    """Return a timed run that goes round a cycle until a limit on its time cuts it off."""
    laps = _LAPS
    while True:
        ignores_timers |= laps * len(cycle) > _LONGEST_TIMELY_REPLAY
        replay = counterexample(model, path + cycle * laps, ignores_timers)
        if replay.ends_at > _LAPS * TICKS_PER_UNIT:
            break
        laps *= 2
    spec = spec_for(searches, replay)
    if searches.job.synchronizer:
        return spec
    return spec.updated(max_rounds=(replay.ends_at - 1) // TICKS_PER_UNIT)
