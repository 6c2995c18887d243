"""The links of one connected component: all that the simulator knows of a network.

Ports are numbered twice. A vertex sees its own as 0, 1, ...; the arrays here lay all vertices'
ports end to end, so vertex v owns the *slots* from offsets[v] up to offsets[v + 1].
"""

from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np
import numpy.typing as npt

Array: TypeAlias = npt.NDArray[Any]

#: In place of a parent.
ROOT, UNREACHED = -1, -2


@attrs.frozen(eq=False)
class Forest:
    """Breadth-first trees. They are arrays, so that a million vertices stay small."""

    #: The vertices that were reached: tree by tree, layer by layer, and then by index.
    order: Array = attrs.field(converter=np.array)
    #: These two are by vertex.
    parents: Array = attrs.field(converter=np.array)
    depths: Array = attrs.field(converter=np.array)

    @property
    def height(self) -> int:
        return int(self.depths.max())

    @property
    def reached(self) -> Array:
        reached: Array = self.parents != UNREACHED
        return reached

    @property
    def tree_numbers(self) -> Array:
        """Which tree each vertex is in, or -1."""
        numbers = np.full(len(self.parents), -1)
        numbers[self.order] = np.cumsum(self.parents[self.order] == ROOT) - 1
        return numbers


@attrs.frozen(eq=False, slots=False)
class Topology:
    #: Each vertex's index in the network, ascending.
    members: Array
    root: int
    offsets: Array
    owners: Array
    neighbours: Array
    #: The slot at the other end of each slot's link.
    opposite: Array

    @property
    def n(self) -> int:
        return len(self.members)

    @property
    def links(self) -> int:
        return len(self.neighbours) // 2

    @cached_property
    def degrees(self) -> Array:
        return np.diff(self.offsets)

    @property
    def far_ports(self) -> Array:
        """The number by which the neighbour knows each slot's link."""
        ports: Array = self.opposite - self.offsets[self.neighbours]
        return ports

    @cached_property
    def tree(self) -> Forest:
        """The tree that an echo from the root builds."""
        return self.grow_tree(self.root)

    def slots_of(self, vertex: int) -> slice:
        return slice(self.offsets[vertex], self.offsets[vertex + 1])

    @cached_property
    def diameter(self) -> int:
        """It may take a breadth-first search from every vertex, so it is found only on demand."""
        import networkx as nx

        graph = nx.Graph(zip(self.owners.tolist(), self.neighbours.tolist(), strict=True))
        return int(nx.diameter(graph, usebounds=True)) if self.links else 0

    def neighbours_of(self, vertex: int) -> list[int]:
        neighbours: list[int] = self.neighbours[self.slots_of(vertex)].tolist()
        return neighbours

    def slots_between(self, senders: npt.ArrayLike, receivers: npt.ArrayLike) -> Array:
        """The slot of each sender's link to its receiver. The links must exist."""
        wanted = np.asarray(senders, np.int64) * self.n + np.asarray(receivers, np.int64)
        return np.searchsorted(self.owners * self.n + self.neighbours, wanted)

    def position(self, network_index: int) -> int | None:
        """A network vertex's index here, or None if it takes no part."""
        place = int(np.searchsorted(self.members, network_index))
        return place if place < self.n and self.members[place] == network_index else None

    def grow_tree(self, root: int, usable: Array | None = None) -> Forest:
        """Search from `root`, over the slots marked in `usable` if it is given.

        Layers are scanned in index order, so a parent is the lowest port in the layer before.
        """
        parents, depths, offsets = [UNREACHED] * self.n, [0] * self.n, self.offsets.tolist()
        parents[root], order, layer = ROOT, [root], [root]
        while layer and len(order) < self.n:
            before, layer, depth = layer, [], depths[layer[0]] + 1
            for vertex in before:
                slots = slice(offsets[vertex], offsets[vertex + 1])
                neighbours = self.neighbours[slots]
                for neighbour in (
                    neighbours if usable is None else neighbours[usable[slots]]
                ).tolist():
                    if parents[neighbour] == UNREACHED:
                        parents[neighbour], depths[neighbour] = vertex, depth
                        layer.append(neighbour)
            layer.sort()
            order += layer
        return Forest(order, parents, depths)

    def upward_slots(self, forest: Forest) -> Array:
        """From each vertex but a root to its parent, with parents before their children."""
        children = forest.order[forest.parents[forest.order] != ROOT]
        return self.slots_between(children, forest.parents[children])


def component_of(root: int, tails: Array, heads: Array) -> tuple[Topology, Array, Array]:
    """The component of `root` under the given arcs, none of which is a loop.

    Also returns the arcs that lie in it, and the slot from tail to head of each.
    """
    topology, slots = _link_up(root, tails, heads)
    inside = np.arange(len(tails))
    if len(topology.tree.order) < topology.n:
        inside = np.flatnonzero(topology.tree.reached[topology.owners[slots]])
        topology, slots = _link_up(root, tails[inside], heads[inside])
    return topology, inside, slots


def _link_up(root: int, tails: Array, heads: Array) -> tuple[Topology, Array]:
    count = len(tails)
    members, ranks = _rank(np.concatenate([tails, heads, [root]]))
    n = len(members)
    tails, heads = ranks[:count], ranks[count:-1]
    pairs, slots = _rank(np.concatenate([tails * n + heads, heads * n + tails]))
    owners, neighbours = np.divmod(pairs, n)
    forward, backward = slots[:count].copy(), slots[count:]
    opposite = np.empty_like(pairs)
    opposite[forward] = backward
    opposite[backward] = forward
    offsets = np.searchsorted(owners, np.arange(n + 1))
    return Topology(members, int(ranks[-1]), offsets, owners, neighbours, opposite), forward


def _rank(values: Array) -> tuple[Array, Array]:
    """The distinct values in order, and each value's place among them."""
    if not len(values) or values.max() > 4 * len(values):
        return np.unique(values, return_inverse=True)
    # Dense values need no sort.
    present = np.zeros(values.max() + 1, bool)
    present[values] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[values]
