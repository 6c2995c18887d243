"""What an engine hands back, and how that becomes a checked result."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from distflow.graph.topology import Array
from distflow.kernel.delay_models import NEVER, TICKS_PER_UNIT
from distflow.kernel.packets import HEADER_BITS, reported_as
from distflow.kernel.tally import Tally
from distflow.protocol.base import Protocol, RoundProtocol, definer_of, handlers_of, has_goal
from distflow.protocol.checks import Check, FinishedRun, Stage
from distflow.protocol.history import collecting_refutations, refutation_in_words
from distflow.protocol.stepped import (
    BUSY_ROUNDS,
    CONTROL,
    OPEN_STEPS,
    TREE_MESSAGES,
    SteppedProtocol,
)
from distflow.running.expectations import with_expectations
from distflow.running.job import Job
from distflow.running.result import (
    Bits,
    BusiestLink,
    FaultCounts,
    NetworkFacts,
    Result,
    SetupCost,
    Synchronization,
    Wait,
)
from distflow.running.watch import SharedDataWatch
from distflow.support.amounts import Exact, unscale
from distflow.support.errors import quoted
from distflow.support.json_lines import jsonable
from distflow.synchronizers.base import Plan
from distflow.usercode.blame import judging_code, users_code

GOAL_REACHED = "goal reached"
_ENDINGS = {
    "goal": "The run ended at its goal, and is counted that far.",
    "until": "The run ended at --until, and is counted that far.",
    "honest vertices halted": "The run ended when all but the liars had halted.",
}
_FAMILIAR_ORDER = {"bfs": -3, "push": -2, "label": -1, CONTROL: 1}
#: One bit of a header tells payload from overhead, and the others name the kind.
_KINDS_IN_A_HEADER = 2 ** (HEADER_BITS - 1)


@attrs.frozen(eq=False)
class Measurement:
    """What an engine found in one run, before it has been checked."""

    tally: Tally
    #: What the problem certifies.
    answer: Any = None
    outputs: Sequence[Any] = ()
    #: For a run that was stopped, a vertex that would have gone on.
    still_active: str | None = None
    #: The synchronizer's set-up, if it was counted to its end.
    setup: SetupCost | None = None
    #: What the engine and the set-up have to say of their own parts.
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()
    only_timed: bool = False
    #: The engine that made the run, if the job's own gave it up.
    engine: str | None = None
    #: The job's judges, if they have watched the run and so may remember it.
    judges: Sequence[Any] = ()


def without_running(job: Job) -> Measurement:
    """Return the empty measurement of a job that has nothing to simulate."""
    tally = Tally(rounds=0, ticks=0) if job.settings.passes_messages else Tally()
    return Measurement(tally)


def conclude(job: Job, measurement: Measurement, watch: SharedDataWatch | None = None) -> Result:
    """Turn what an engine measured into a result, with all its checks made."""
    if measurement.engine:
        job = attrs.evolve(job, spec=job.spec.updated(engine=measurement.engine))
    result = _counted(job, measurement)
    if result.complete:
        result = _checked(job, measurement, result)
    elif result.stopped == "max-rounds" and not job.settings.protocol.is_built_in:
        active, replay, notes = measurement.still_active, job.spec.command(), [*result.remarks]
        if job.settings.promises_to_end:
            notes += _inherited(job, "round_limit", "The limit on rounds")
        result = attrs.evolve(result, still_active=active, replay=replay, remarks=(*notes,))
    if watch is not None:
        result = attrs.evolve(result, unrepeatable=watch.unrepeatable, breach=watch.breach)
    return with_expectations(job.spec, result)


def _checked(job: Job, measurement: Measurement, result: Result) -> Result:
    """Add a complete run's answer, certificate and checks to the result that has its counts."""
    if any(output is not None for output in measurement.outputs):
        with users_code(job.protocol, "reading the vertices' answers", "output"):
            _refuse_unprintable(measurement.outputs)
        vertices = map(job.network.node, job.topology.members.tolist())
        result = attrs.evolve(result, outputs=dict(zip(vertices, measurement.outputs, strict=True)))
    certificate = job.problem.certify(measurement.answer)
    checks, notes = [*certificate.checks], [*result.remarks, *certificate.notes]
    for method, found in _count_checks(job, measurement, result.stages):
        checks += found
        if method and (failed := [check.name for check in found if not check.holds]):
            notes += _inherited(job, method, f"The check {failed[0]!r}")
    return attrs.evolve(result, checks=(*checks,), remarks=(*notes,), certificate=certificate)


def _inherited(job: Job, method: str, limit: str) -> list[str]:
    """Give a note on which base class a limit comes from, unless the protocol sets it itself."""
    if method in vars(job.protocol) or job.settings.protocol.is_built_in:
        return []
    return [f"{limit} is set by {definer_of(job.protocol, method)}, which a subclass may override."]


def _refuse_unprintable(values: Iterable[object]) -> None:
    """Convert values as a report would, so that an error in a user's object is raised here."""
    for value in values:
        if type(value) not in (int, bool):
            jsonable(value)


def _count_checks(
    job: Job, measurement: Measurement, stages: Sequence[Stage]
) -> Iterator[tuple[str | None, list[Check]]]:
    """Make all checks on a complete run, in groups, each with the protocol's method behind it."""
    tally = measurement.tally
    if job.has_nothing_to_run:
        return
    # Listing a million names for checks that never read them would slow the largest runs.
    names = job.names if measurement.outputs or job.settings.checks else ()

    def read_counts() -> tuple[int | None, dict[str, int], Sequence[Stage]]:
        tally.was_read = True
        return tally.rounds, payload, stages

    payload = _payload(job, tally)
    run = FinishedRun(
        job.local_inputs,
        names,
        read_counts,
        measurement.outputs or [None] * len(names),
        crashed=frozenset(tally.crashed),
        byzantine=tally.byzantine,
        history=tally.history,
    )
    if job.settings.goal_owner:
        yield None, [Check.equal(GOAL_REACHED, tally.ended_by == "goal", True)]
    if job.clients and not tally.ended_by:
        yield None, [Check.equal("unanswered requests", tally.unanswered, 0)]
    for judge in reversed(measurement.judges or job.judges()):
        if hasattr(judge, "checks"):
            yield "checks" if judge is job.protocol else None, _checks_by(judge, run)
    with users_code(job.protocol, "checking the words", "word_limit"):
        words = [*measured_word_checks(job, job.protocol, tally)]
    if job.plan is not None and job.synchronizer is not None:
        yield None, [*synchronizer_checks(job.plan, job.synchronizer.acknowledges, tally)]
    yield "word_limit", words
    yield None, [*measurement.checks]
    has_bit_limit = job.settings.congest or job.settings.max_message_bits
    if has_bit_limit and (kinds := len(+tally.by_kind())) > _KINDS_IN_A_HEADER:
        # The limits were enforced for a header that cannot tell so many kinds apart.
        name = f"kinds of message in a header of {HEADER_BITS} bits"
        yield None, [Check.at_most(name, kinds, _KINDS_IN_A_HEADER)]


def _payload(job: Job, tally: Tally) -> dict[str, int]:
    """Count each kind of message that a protocol handles or has sent, in a report's order."""
    sent = tally.by_kind()
    # `run` may take kinds that no handler names.
    kinds = [*handlers_of(job.protocol), *sorted(+sent)]
    kinds.sort(key=lambda kind: _FAMILIAR_ORDER.get(kind, 0))
    return {kind: sent[kind] for kind in kinds if job.settings.passes_messages or kind != CONTROL}


def _checks_by(judge: Any, run: FinishedRun) -> list[Check]:
    """Call one judge's `checks`, and explain any history that it found not linearizable."""
    checks, where = [], "while checking the result"
    with judging_code(judge, "checks", where), collecting_refutations() as refuted:
        for check in judge.checks(run):
            if not isinstance(check, Check):
                raise TypeError("checks() must yield distflow.Check objects")
            if refuted and not check.holds:
                lines = refutation_in_words(refuted.pop(0), run.names)
                check = attrs.evolve(check, explanation=(*lines,))
            checks.append(check)
        if not all(isinstance(check.name, str) for check in checks):
            raise TypeError("a check's name must be a string")
        _refuse_unprintable([check.measured, check.limit] for check in checks)
    return checks


def _counted(job: Job, measurement: Measurement) -> Result:
    """Build a result that has a run's counts, but no answer or checks."""
    tally, plan, bits = measurement.tally, job.plan, None
    payload, total = _payload(job, tally), sum(tally.by_role)
    messages: dict[str, int | None] = {reported_as(kind): payload[kind] for kind in payload}
    if job.settings.passes_messages:
        messages |= {"ack": tally.by_role[1], "sync": tally.by_role[2], "total": total}
        kinds = len(+tally.by_kind())
        header = HEADER_BITS + (max(0, kinds - 1) // _KINDS_IN_A_HEADER).bit_length()
        largest = header + tally.largest_value_bits if total else 0
        bits = Bits(largest, header * total + tally.value_bits)
    else:
        messages |= dict.fromkeys([CONTROL, "ack", "sync", "total"])
    with users_code(job.protocol, "counting by stage"):
        stages = _stages(job, tally, [*payload])
    measured, words = tally.measured | _without_detection(job, tally), tally.words
    notes = [*_notes(job, tally), *_notes_on_faults(job, tally)]
    if measurement.only_timed and words is not None:
        # No synchronizer ran, so the words lack its share. They can still break a limit.
        words = None
        measured.pop("words_per_port", None)
        notes += ["Words were not measured; --engine trio or --measure-state every-round does so."]
    return Result(
        spec=job.spec,
        settings=job.settings,
        title=job.spec.title,
        network=_network_facts(job),
        told=tuple(job.protocol.initial_knowledge),
        stopped=tally.stopped,
        ended_by=tally.ended_by,
        history=tuple(
            entry._replace(vertex=job.network.node(int(job.topology.members[entry.vertex])))
            for entry in tally.history
        ),
        stages=stages,
        rounds=tally.rounds,
        time=None if tally.ticks is None else unscale(tally.ticks, TICKS_PER_UNIT),
        messages=messages,
        bits=bits,
        measured=measured,
        busiest_link=_busiest_link(job, tally.loads),
        words=None if words is None else dict(zip(job.names, words, strict=True)),
        synchronization=None
        if plan is None
        else Synchronization(plan.clusters, plan.height, plan.preferred_links, tally.drift),
        faults=_fault_counts(job, tally),
        setup=measurement.setup,
        only_timed=measurement.only_timed,
        remarks=(*notes, *measurement.notes),
    )


def _without_detection(job: Job, tally: Tally) -> dict[str, Exact]:
    """Return a stepped protocol's rounds and messages, less those that detect a step's end."""
    is_stepped = issubclass(job.protocol, SteppedProtocol) and job.settings.passes_messages
    recorded, sent = Counter(tally.counters), tally.by_kind()
    if not is_stepped or tally.stopped or tally.has_met_a_fault or recorded[0, OPEN_STEPS]:
        return {}
    return {
        "rounds_without_detection": recorded[0, BUSY_ROUNDS],
        "messages_without_detection": sent.total() - sent[CONTROL] + recorded[0, TREE_MESSAGES],
    }


def _stages(job: Job, tally: Tally, kinds: list[str]) -> tuple[Stage, ...]:
    """Group a run's messages and counters by stage."""
    payload, of_steps = tally.by_stage_and_kind(), (BUSY_ROUNDS, OPEN_STEPS, TREE_MESSAGES)
    recorded = {key: count for key, count in tally.counters.items() if key[1] not in of_steps}
    for name in [*job.protocol.counters, *(name for _, name in recorded)]:
        if not isinstance(name, str):
            raise TypeError(f"what is recorded must be named by a string, not {quoted(name)}")
    numbers = sorted({stage for stage, _ in [*payload, *recorded]} - {0})
    # What was recorded outside any stage is shown as one more, which may be the only one.
    if any(stage == 0 for stage, _ in recorded):
        numbers.append(0)
    names = [*job.protocol.counters]
    names += sorted({name for _, name in recorded} - set(names))
    stages = []
    for number in numbers:
        messages = {kind: payload[number, kind] for kind in kinds}
        counters = {name: recorded.get((number, name), 0) for name in names}
        if CONTROL in messages:
            counters[CONTROL] = messages.pop(CONTROL)
        stages.append(Stage(messages, counters))
    return tuple(stages)


def _busiest_link(job: Job, loads: Array | None) -> BusiestLink | None:
    """Find the link that carried the most messages, in both directions together."""
    if loads is None or not loads.any():
        return None
    topology = job.topology
    both_ways = loads + loads[topology.opposite]
    slot = int(np.argmax(both_ways))
    one, other = topology.members[[topology.owners[slot], topology.neighbours[slot]]].tolist()
    return BusiestLink((job.network.names[one], job.network.names[other]), int(both_ways[slot]))


def _network_facts(job: Job) -> NetworkFacts:
    """Collect the sizes, terminals and names of a job's network, for its result."""
    network, topology = job.network, job.topology
    return NetworkFacts(
        name=network.origin.name,
        vertices=topology.n,
        links=topology.links,
        height=topology.tree.height,
        source=None if network.source is None else network.node(network.source),
        sink=None if network.sink is None else network.node(network.sink),
        defaulted_capacities=network.origin.defaulted_capacities,
        names=dict(zip(network.nodes, network.names, strict=True)) if network.nodes else {},
        labels={network.node(index): label for index, label in network.labels.items()},
    )


def _notes(job: Job, tally: Tally) -> Iterator[str]:
    """List what a reader should know of how the run was set up, and of how it ended."""
    if tally.ended_by:
        yield _ENDINGS[tally.ended_by]
    yield from job.network.origin.notes
    if job.has_nothing_to_run:
        yield "No chain of links joins the source to the sink, so nothing was simulated."
    elif left_out := len(job.network.names) - job.topology.n:
        share = f"{left_out:,} of the {len(job.network.names):,} vertices"
        yield f"No chain of links joins the root to {share}, so the run leaves them out."
    if job.settings.adds("invariant") and not job.checks_invariant:
        yield f"Invariants are off, so that of {job.settings.checks} was not checked."
    if job.layout != "links" and not job.settings.count_setup:
        trees = f"{job.settings.synchronizer}'s trees"
        yield f"Setting up {trees} is not counted; --count-setup counts it."
    if job.settings.checks and not job.settings.goal_owner and has_goal(job.protocol):
        yield f"With the checks {job.settings.checks}, the protocol's goal does not count."
    if issubclass(job.protocol, RoundProtocol) and not job.protocol.halts_together:
        yield "The cost of detecting termination is not counted."


def synchronizer_checks(plan: Plan, acknowledges: bool, tally: Tally) -> Iterator[Check]:
    """Check a synchronizer's acks, signals and time against what its plan promises."""
    assert tally.rounds is not None
    # A synchronizer promises nothing once a fault has reached it.
    if tally.has_met_a_fault:
        return
    payload, acks, signals = tally.by_role
    # The last round is not synchronized.
    synchronized = tally.rounds - 1
    if acknowledges:
        yield Check.equal("ack", acks, payload)
    if not plan.time_per_round:
        return
    yield Check.equal("sync", signals, plan.signals_per_round * synchronized)
    if tally.ticks is None or (tally.faults is not None and tally.faults.lost):
        return
    for name, ticks, rounds in [
        ("time", tally.ticks, synchronized),
        ("time of one round", tally.longest_round, 1),
    ]:
        assert ticks is not None
        yield Check.at_most(name, unscale(ticks, TICKS_PER_UNIT), plan.time_per_round * rounds)


def measured_word_checks(job: Job, protocol: type[Protocol], tally: Tally) -> Iterator[Check]:
    """Check a run's words against the protocol's limit.

    A sample can miss the peak, so it gives a check only if that check fails.
    """
    if tally.words:
        for check in word_checks(protocol, tally.words, job.topology.degrees.tolist()):
            if job.settings.measures_every_step or not check.holds:
                yield check


def word_checks(
    protocol: type[Protocol], words: Sequence[int], degrees: Sequence[int]
) -> Iterator[Check]:
    """Check the words of the vertex that comes nearest to its limit, if there is a limit."""
    limited = [
        (held, limit)
        for held, degree in zip(words, degrees, strict=True)
        if (limit := protocol.word_limit(degree)) is not None
    ]
    if limited:
        worst = max(limited, key=lambda pair: Fraction(pair[0], pair[1] or 1))
        yield Check.at_most("words of a vertex", *worst)


def _fault_counts(job: Job, tally: Tally) -> FaultCounts | None:
    """Return a run's counts of faults for its result, if it asked for or met any."""
    counts = tally.faults
    if counts is None or not (job.settings.has_faults or counts.reached_a_node):
        return None
    names = job.names
    numbers = attrs.asdict(counts, recurse=False, filter=lambda _, value: type(value) is int)
    return FaultCounts(
        crashed=tuple(names[vertex] for vertex in counts.crashed),
        waiting=tuple(
            Wait(names[vertex], None if other is None else names[other], why)
            for vertex, other, why in counts.waits
        ),
        **numbers,
    )


def _notes_on_faults(job: Job, tally: Tally) -> Iterator[str]:
    """List the faults and the steps of a schedule that were asked for but did not happen."""
    if job.faults and job.faults.schedule and (unused := job.faults.schedule.unused):
        yield (
            f"The run had no message or timer for {len(unused):,} of the schedule's steps, "
            f"such as {quoted(next(iter(unused.values())))}."
        )
    if tally.faults is None or job.faults is None:
        return
    final = (v for v, plans in job.faults.crashes.items() if plans[-1].back_at == NEVER)
    if spared := [job.names[v] for v in final if v not in tally.crashed]:
        yield f"The run ended before the crash of {', '.join(map(quoted, spared))}."
    if tally.faults.given_up:
        yield (
            "Resending to a crashed vertex, or over a link that stays down, would go on for ever. "
            f"The simulator gave it up for {tally.faults.given_up:,} of the messages."
        )
