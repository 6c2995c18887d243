"""The worst-case growth of Goldberg's algorithm in each mode, and what the paper says of it.

n counts the vertices, m the links, and h is the height of the breadth-first tree from the sink.
"""

from math import log2

from distflow.maxflow.protocols.goldberg import Goldberg
from distflow.maxflow.protocols.goldberg_bounds import worst_case
from distflow.protocol.base import Protocol
from distflow.protocol.problem import Bounds, Order

CONSTANT = Order("1", 0, lambda n, m, h: 1)
N2 = Order("n²", 2, lambda n, m, h: n**2)
N2_LOG_N = Order("n² log n", 2, lambda n, m, h: n**2 * log2(n))
N2_H = Order("n²·h", 3, lambda n, m, h: n**2 * h)
N3 = Order("n³", 3, lambda n, m, h: n**3)
N2_M = Order("n²·m", 4, lambda n, m, h: n**2 * m)

_ANY_MODE = {"pulses": N2, "payload": N3, "push_and_label": N3, "words_per_port": CONSTANT}
_BY_TIMING = {
    "sync": {"time": N2, "messages": N3},
    "sequential": {"operations": N3},
    "buckets": {"operations": N3},
    "pram": {"steps": N2_LOG_N, "work": N2_M},
    "alpha": {"time": N2, "messages": N2_M, "sync_messages": N2_M},
    "beta": {"time": N2_H, "messages": N3, "sync_messages": N3},
    "gamma": {"time": N2_LOG_N, "messages": N3, "sync_messages": N3},
}


_STATEMENTS = {
    "sync": "In sync mode, time is {time} and messages are {messages}, which meets both of the "
    "paper's bounds.",
    "alpha": "Under α, time is {time}, which meets the paper's O(n² log n). Messages are "
    "{messages} for m links, not the paper's O(n³); γ gives that (--synchronizer gamma).",
    "beta": "Under β, messages are {messages}, as in the paper. Time is {time} for a tree of "
    "height h, not the paper's O(n² log n); γ gives that (--synchronizer gamma).",
    "gamma": "Under γ, for a fixed k, time is {time} and messages are {messages}, which meets "
    "both of the paper's bounds.",
    "sequential": "Operations are {operations}, which meets the paper's bound.",
    "buckets": "Operations are {operations}, which meets the paper's bound.",
    "pram": "Steps are {steps}, which meets the paper's bound.",
}


def bounds_of(protocol: type[Protocol], timing: str) -> Bounds:
    if not issubclass(protocol, Goldberg):
        return Bounds()
    orders = _ANY_MODE | _BY_TIMING.get(timing, {})
    if protocol is not Goldberg:
        return Bounds(compared_with=orders)
    statement = _STATEMENTS[timing].format_map(orders) if timing in _STATEMENTS else None
    return Bounds(orders, orders, statement, worst_case)
