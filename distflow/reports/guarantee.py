"""What a run's mode and synchronizer promise, and how its counts stand to that."""

from distflow.running.result import Result
from distflow.running.settings import Settings
from distflow.studies.bounds import bounds_of, timing_of
from distflow.support.amounts import Exact

_FOR_A_ROUND = {
    "alpha": "α takes at most 3 units of time and 2m sync messages a round for m links",
    "beta": "β takes at most 2h + 2 units of time and 2(n − 1) sync messages a round for a tree of "
    "height h",
    "gamma": "γ takes O(log n) time and O(n) sync messages a round for a fixed k",
}


def guarantee(settings: Settings) -> str | None:
    timing = timing_of(settings)
    if _voids_bounds(settings):
        return None
    if timing.startswith("timeout:"):
        return "A timeout sends no messages. It is right only if no delay is longer than it."
    if statement := bounds_of(settings.protocol.load(), timing).statement:
        return statement
    if timing in _FOR_A_ROUND:
        return f"{_FOR_A_ROUND[timing]}, and one ack for each payload message."
    return None


def ratio_to_bound(result: Result, metric: str, count: Exact) -> str:
    """Such as "; time/n² = 0.4", where the protocol has an order to be compared with."""
    network, settings = result.network, result.settings
    order = bounds_of(settings.protocol.load(), timing_of(settings)).compared_with.get(metric)
    if order is None or not network.links or _voids_bounds(settings):
        return ""
    ratio = count / order.of(network.vertices, network.links, network.height)
    return f"; {metric}/{order.as_divisor} = {float(ratio):.3g}"


def _voids_bounds(settings: Settings) -> bool:
    """The link layer hides a loss, but not the time that it takes."""
    return bool(settings.exposes_faults or settings.loss or settings.down)
