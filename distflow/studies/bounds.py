"""Upper bounds on a run's counts, from the proofs about its algorithm or from its own checks."""

from distflow.protocol.base import Protocol
from distflow.protocol.checks import Check
from distflow.protocol.problem import Bounds
from distflow.running.catalogue import problem_of
from distflow.running.job import Job
from distflow.running.result import Result
from distflow.running.settings import Settings
from distflow.support.amounts import Amount, Exact


def bounds_of(protocol: type[Protocol], timing: str) -> Bounds:
    """Return what is known of a protocol's costs under this synchronizer or mode."""
    return problem_of(protocol).bounds(protocol, timing)


def timing_of(settings: Settings) -> str:
    """Return the name of the run's synchronizer, or of its mode if it has none."""
    return str(settings.value_in_effect("synchronizer") or settings.mode)


def proved_limits(job: Job) -> dict[str, Exact]:
    """Return the proved limits on time, payload and messages for this run's network.

    The result is empty where nothing is proved, as for a user's protocol or a run with faults.
    """
    settings, topology, plan = job.settings, job.topology, job.plan
    worst_case = bounds_of(job.protocol, timing_of(settings)).worst_case
    if worst_case is None or job.has_nothing_to_run or not settings.passes_messages:
        return {}
    if settings.has_faults or (plan and not plan.time_per_round):
        return {}
    rounds, payload = worst_case(topology.n, topology.links, topology.tree.height)
    if plan is None:
        return {"time": rounds, "payload": payload, "messages": payload}
    # A synchronizer costs nothing in the last round, since no round follows it.
    synchronized = rounds - 1
    return {
        "time": plan.time_per_round * synchronized,
        "payload": payload,
        "messages": 2 * payload + plan.signals_per_round * synchronized,
    }


def bound_on(count: str, job: Job, result: Result) -> Amount | None:
    """Return an upper bound on a count, or None if there is none.

    That is the proved limit if there is one. Otherwise it is the limit of the check that is named
    after the count, or the sum of such limits over the kinds of message and the stages.
    """
    if count in (proved := proved_limits(job)):
        return proved[count]
    if count == "time" and job.plan is not None:
        # The check named "time" bounds only the time for as many rounds as this run took.
        return None
    limits = {each.name: each.limit for each in result.checks if not isinstance(each.limit, str)}
    # A protocol's check counts its own messages only.
    if count in limits and not (count == "messages" and result.overhead):
        return limits[count]
    names: list[str] = []
    for part in _kinds_in(count, result):
        by_stage = [f"{part} in stage {number}" for number in range(1, len(result.stages) + 1)]
        names += by_stage if by_stage and part not in limits else [part]
    return sum(limits[name] for name in names) if names and limits.keys() >= {*names} else None


def checks_on(count: str, result: Result) -> tuple[Check, ...]:
    """Return the checks whose names begin with a count, or with a kind of message in it."""
    words = {count, *_kinds_in(count, result)} | ({"rounds"} if count == "time" else set())
    return tuple(check for check in result.checks if check.name.partition(" ")[0] in words)


def _kinds_in(count: str, result: Result) -> list[str]:
    """Return the kinds of message that were sent for "messages", and otherwise the count itself."""
    if count != "messages":
        return [count]
    return [kind for kind, sent in result.messages.items() if sent and kind != "total"]
