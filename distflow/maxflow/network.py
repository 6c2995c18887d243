"""A network made ready for a max-flow run: the sink's component, in scaled integers."""

import math
from array import array
from collections.abc import Iterator, Sequence
from typing import Any, Self

import attrs
import numpy as np

from distflow.graph.network import Network
from distflow.graph.topology import Array, Topology, component_of
from distflow.protocol.problem import Problem
from distflow.support import limits
from distflow.support.amounts import Amount
from distflow.support.errors import InputError, UnboundedFlowError, quoted

# Excesses and residuals never pass the total capacity, so below this no sum wraps.
_SAFE_TOTAL = 2**62


@attrs.frozen(eq=False)
class FlowAnswer:
    #: By slot.
    residuals: Array
    #: By vertex; None if the protocol does not find the cut itself.
    sink_side: Array | None


@attrs.frozen(eq=False)
class FlowNetwork(Problem):
    #: None when no chain of links joins the source to the sink.
    source: int | None
    scale: int = attrs.field(kw_only=True)
    #: Capacity out of each slot: int64, or Python integers where those could wrap.
    capacities: Array
    #: For each arc that takes part, its capacity and kind.
    arc_capacities: Array
    arc_undirected: Array

    @classmethod
    def of(cls, network: Network, weighted: bool = False) -> Self:
        source, sink = _terminals(network)
        amounts = _as_array(network)
        tails, heads = np.asarray(network.tails, np.int64), np.asarray(network.heads, np.int64)
        carries = (amounts > 0) & (tails != heads)
        if closed := list(network.closed_zones):
            carries &= ~np.isin(tails, closed) & ~np.isin(heads, closed)
        arcs = np.flatnonzero(carries)
        topology, inside, slots = component_of(sink, tails[arcs], heads[arcs])
        arcs = arcs[inside]
        undirected = np.frombuffer(network.undirected, bool)[arcs]
        scaled, scale = _scale(amounts[arcs])
        by_slot = np.zeros(2 * topology.links, scaled.dtype)
        np.add.at(by_slot, slots, scaled)
        np.add.at(by_slot, topology.opposite[slots[undirected]], scaled[undirected])
        position = topology.position(source)
        problem = cls(
            network, topology, arcs, slots, position, by_slot, scaled, undirected, scale=scale
        )
        # No array of machine integers holds an infinite capacity.
        if position is not None and amounts.dtype == object:
            _refuse_unbounded(network, topology, position, problem.infinite_slots())
        return problem

    @property
    def sink(self) -> int:
        return self.topology.root

    @property
    def has_nothing_to_run(self) -> bool:
        return self.source is None

    @property
    def largest_amount(self) -> int:
        return int(self.capacities.sum())

    def infinite_slots(self) -> Array:
        arcs = np.array([self.network.capacities[arc] == math.inf for arc in self.arcs], bool)
        marked = np.zeros(len(self.capacities), bool)
        marked[self.arc_slots[arcs]] = True
        marked[self.topology.opposite[self.arc_slots[arcs & self.arc_undirected]]] = True
        return marked

    def _local_inputs(self) -> Iterator[dict[str, Any]]:
        outward = self.capacities.tolist()
        inward = self.capacities[self.topology.opposite].tolist()
        for slots in map(self.topology.slots_of, range(self.topology.n)):
            yield {"capacity_out": tuple(outward[slots]), "capacity_in": tuple(inward[slots])}

    def reaching_sink(self, residuals: Array) -> Array:
        """Mark the vertices with a path to the sink over positive `residuals`."""
        return self.topology.grow_tree(self.sink, (residuals > 0)[self.topology.opposite]).reached


def _terminals(network: Network) -> tuple[int, int]:
    if network.source is None or network.sink is None:
        roles = [role for role in ("source", "sink") if getattr(network, role) is None]
        flags = " and ".join(f"--{role}" for role in roles)
        raise InputError(f"the network names no {' or '.join(roles)}; give {flags}")
    if network.source == network.sink:
        name = quoted(network.names[network.sink])
        raise InputError(f"source and sink must differ, but both are {name}")
    return network.source, network.sink


def _as_array(network: Network) -> Array:
    try:
        return np.asarray(array("q", network.capacities), np.int64)  # type: ignore[type-var]
    except (TypeError, OverflowError):
        if message := network.missing_capacity_message():
            raise InputError(message) from None
        return np.array(network.capacities, object)


def _scale(amounts: Array) -> tuple[Array, int]:
    """The amounts as integers, and the factor that made them so. Infinity exceeds their sum."""
    if amounts.dtype != object and amounts.sum(dtype=float) < _SAFE_TOTAL / 4:
        return amounts, 1
    values = amounts.tolist()
    scale = _common_denominator(values)
    infinite = np.array([isinstance(value, float) for value in values], bool)
    scaled = np.array(
        [0 if isinstance(v, float) else v.numerator * (scale // v.denominator) for v in values],
        object,
    )
    scaled[infinite] = scaled.sum() + scale
    fits = 2 * scaled.sum() < _SAFE_TOTAL
    return scaled.astype(np.int64) if fits else scaled, scale


def _common_denominator(values: Sequence[Amount]) -> int:
    scale, too_large = 1, 10**limits.COMMON_DENOMINATOR_DIGITS
    for denominator in {value.denominator for value in values if not isinstance(value, float)}:
        scale = math.lcm(scale, denominator)
        if scale >= too_large:
            raise InputError(
                "the capacities' common denominator has more than "
                f"{limits.COMMON_DENOMINATOR_DIGITS} digits; round them to decimals"
            )
    return scale


def _refuse_unbounded(network: Network, topology: Topology, source: int, infinite: Array) -> None:
    toward_sink = topology.grow_tree(topology.root, infinite[topology.opposite])
    if not toward_sink.reached[source]:
        return
    path = [source]
    while path[-1] != topology.root:
        path.append(toward_sink.parents[path[-1]])
    names = [quoted(network.names[topology.members[vertex]]) for vertex in path]
    if len(names) > 12:
        names[6:-5] = ["..."]
    raise UnboundedFlowError(
        f"the flow is unbounded: every arc of {' -> '.join(names)} has infinite capacity"
    )
