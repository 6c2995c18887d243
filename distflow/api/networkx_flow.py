"""distflow as networkx's `flow_func`, under networkx's conventions."""

import math
import traceback
from collections.abc import Callable, Hashable, Iterable
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational
from typing import Any

import networkx as nx
import numpy as np
from networkx.algorithms.flow.utils import build_residual_network, detect_unboundedness

from distflow.api.functions import run
from distflow.maxflow.certificate import without_cycles
from distflow.running.result import Result
from distflow.support.amounts import Exact, format_amount, parse_amount
from distflow.support.errors import InputError

_THROTTLE = "cutoff"


def flow_func(
    G: Any,
    s: Hashable,
    t: Hashable,
    capacity: str = "capacity",
    residual: Any = None,
    value_only: bool = False,
    cutoff: Any = None,
    **options: Any,
) -> Any:
    """Return networkx's residual network with a maximum flow, or one of value `cutoff`.

    With no `options` it runs in sequential mode. The run's `Result` is left in
    `graph["distflow"]`. The whole flow is always found, so `value_only` saves nothing.
    """
    for terminal in (s, t):
        if terminal not in G:
            raise nx.NetworkXError(f"node {terminal!s} not in graph")
    if s == t:
        raise nx.NetworkXError("source and sink are the same node")
    network = build_residual_network(G, capacity) if residual is None else residual
    detect_unboundedness(network, s, t)
    edges = list(network.edges(data=True))
    arcs = [(tail, head, data["capacity"]) for tail, head, data in edges]
    vertices, source = list(network), s
    if cutoff is not None and cutoff != math.inf and not _a_cut_is_wanted():
        source = (_THROTTLE, _Unique())
        vertices.append(source)
        arcs.append((source, s, max(cutoff, 0)))
    options = options or {"mode": "sequential"}
    try:
        result = run(arcs, vertices=vertices, source=source, sink=t, **options)
    except InputError as error:
        raise nx.NetworkXError(str(error)) from None
    if not result.ok or result.flow is None or result.value is None:
        raise nx.NetworkXAlgorithmError(f"the run was cut off or failed a check: {result}")

    convert = _converter(amount for _, _, amount in arcs)
    for _, _, data in edges:
        data["flow"] = 0
    # networkx's disjoint paths walk along the flow, and go astray on a cycle.
    flows = without_cycles((arc.tail, arc.head, arc.flow) for arc in result.flow[: len(edges)])
    for (tail, head), amount in flows.items():
        flow = _as_callers_number(amount, network[tail][head]["capacity"], convert)
        network[tail][head]["flow"] = flow
        # NumPy's unsigned integers wrap when negated.
        network[head][tail]["flow"] = -(int(flow) if isinstance(flow, Integral) else flow)
    network.graph.update(flow_value=convert(result.value), algorithm="distflow")
    network.graph = _WithResult(network.graph, result)
    return network


def _a_cut_is_wanted() -> bool:
    """`minimum_cut` reads its partition off the flow, which gives a cut only if that is maximum.

    It passes the same arguments as callers that want the value capped, so only the stack can tell.
    """
    callers = {
        frame.f_code.co_name
        for frame, _ in traceback.walk_stack(None)
        if frame.f_globals.get("__name__", "").startswith("networkx")
    }
    # From networkx 3.7, `minimum_cut_value` calls `minimum_cut`, and drops the partition.
    return "minimum_cut" in callers and "minimum_cut_value" not in callers


class _WithResult(dict[str, Any]):
    """A graph's attributes, and a result that writers such as GraphML's do not come across."""

    def __init__(self, attributes: dict[str, Any], result: Result) -> None:
        super().__init__(attributes)
        self._unlisted = {"distflow": result}

    def __missing__(self, key: str) -> Any:
        return self._unlisted[key]

    def __contains__(self, key: object) -> bool:
        return key in self._unlisted or super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


class _Unique:
    def __repr__(self) -> str:
        return "source"


def _converter(capacities: Iterable[Any]) -> Callable[[Exact], Any]:
    """Answers take the type that arithmetic on the capacities would give."""
    kinds = {type(amount) for amount in capacities}
    inexact = [kind for kind in kinds if not issubclass(kind, Rational)]
    if not inexact:
        return lambda amount: amount
    if inexact == [Decimal] and Fraction not in kinds:
        return lambda amount: Decimal(format_amount(amount))
    return float


def _as_callers_number(flow: Exact, capacity: Any, convert: Callable[[Exact], Any]) -> Any:
    """minimum_cut tests flow == capacity, which must hold for full arcs and for no others."""
    if flow == parse_amount(capacity):
        return capacity
    converted = convert(flow)
    if converted < capacity:
        return converted
    rounded = capacity if isinstance(capacity, np.floating) else np.float64(capacity)
    return float(np.nextafter(rounded, 0 * rounded))
