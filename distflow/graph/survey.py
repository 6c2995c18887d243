"""What a network is like as a whole: its components, a description, and seeded variations."""

from array import array
from collections import Counter
from typing import Any

import attrs
import numpy as np

from distflow.graph.families import Dice
from distflow.graph.network import Network
from distflow.graph.topology import Array
from distflow.support.errors import InputError


def components(network: Network) -> tuple[Array, Array]:
    """The vertices that have arcs, and the number of each one's component."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    carries = np.array([capacity != 0 for capacity in network.capacities], bool)
    carries |= network.weights is not None
    ends = np.array([network.tails, network.heads], np.int64)[:, carries]
    members, places = np.unique(ends.ravel(), return_inverse=True)
    if not len(members):
        return members, members
    links = coo_array((np.ones(ends.shape[1]), tuple(places.reshape(2, -1))), (len(members),) * 2)
    return members, connected_components(links, directed=False)[1]


def largest_component(network: Network) -> list[int]:
    members, numbers = components(network)
    largest: list[int] = members[numbers == np.bincount(numbers, minlength=1).argmax()].tolist()
    return largest


def sample_pairs(size: int, count: int) -> list[tuple[int, int]]:
    """Distinct ordered pairs below `size`. A longer sample begins with a shorter one."""
    if count > size * (size - 1):
        raise InputError(f"{count} pairs are wanted, but there are only {size * (size - 1)}")
    dice = Dice("pairs")
    pairs: dict[tuple[int, int], None] = {}
    while len(pairs) < count:
        source, sink = dice.between(0, size - 1), dice.between(0, size - 1)
        if source != sink:
            pairs[source, sink] = None
    return list(pairs)


def shuffled(network: Network, number: int) -> Network:
    """The same network with its vertices in the `number`th random order."""
    order = Dice(f"shuffle {number}").shuffled(len(network.names))
    places = array("q", (network.places[old] for old in order) if network.places else order)
    return attrs.evolve(network.renumbered(order), places=places)


def describe(network: Network) -> dict[str, Any]:
    origin, total = network.origin, len(network.names)
    columns = network.tails, network.heads, network.capacities, network.undirected
    live = [arc for arc in zip(*columns, strict=True) if arc[0] != arc[1] and arc[2] != 0]
    distinct = {(min(u, v), max(u, v), True) if both else (u, v, False) for u, v, _, both in live}
    links = {(min(u, v), max(u, v)) for u, v, _ in distinct}
    degrees = list(Counter(end for link in links for end in link).values())
    members, numbers = components(network)
    sizes = np.bincount(numbers).tolist()
    known = [capacity for capacity in network.capacities if capacity is not None]
    undirected = sum(network.undirected)
    mixed = "undirected" if undirected == len(network.undirected) else "mixed"
    return {
        "name": origin.name,
        "file_format": origin.format,
        "direction": mixed if undirected else "directed",
        "vertices": total,
        "arcs": len(network.tails),
        "links": len(links),
        "merged_parallel_arcs": len(live) - len(distinct),
        "dropped_loops": sum(u == v for u, v in zip(network.tails, network.heads, strict=True)),
        "zero_capacities": known.count(0),
        "attributes": origin.attributes,
        "numeric_attributes": origin.numeric_attributes,
        "capacity_attribute": origin.capacity_attribute,
        "least_capacity": min(known, default=None),
        "greatest_capacity": max(known, default=None),
        "missing_capacities": len(network.capacities) - len(known),
        "defaulted_capacities": origin.defaulted_capacities,
        "components": len(sizes) + total - len(members),
        "largest_component": max(sizes, default=1),
        "isolated_vertices": total - len(degrees),
        "least_degree": min(degrees) if len(degrees) == total else 0,
        "mean_degree": round(2 * len(links) / total, 2),
        "greatest_degree": max(degrees, default=0),
        "zones": len(network.zones),
        "first_vertices": [
            [name, network.labels.get(at)] for at, name in enumerate(network.names[:6])
        ],
        "source": None if network.source is None else network.names[network.source],
        "sink": None if network.sink is None else network.names[network.sink],
        "source_label": None if network.source is None else network.labels.get(network.source),
        "sink_label": None if network.sink is None else network.labels.get(network.sink),
        "notes": origin.notes,
    }
