"""A problem turns a network into each vertex's local input, and certifies the answer.

All that is particular to one kind of answer comes from here, so that nothing above needs to know
it: the result's fields, their JSON and their lines in the summary, and any modes and bounds.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import repeat
from types import MappingProxyType
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from distflow.graph.network import Network
from distflow.graph.topology import Array, component_of
from distflow.protocol.base import Protocol
from distflow.protocol.checks import Check
from distflow.protocol.vertex import Component, OwnInputs, Vertex
from distflow.support.json_lines import dumps, jsonable


@attrs.frozen
class Certificate:
    """A problem's findings on a complete run, such as a flow's value, and its checks of them."""

    #: What `findings["value"]` is called. No schedule may change that finding.
    value_name: ClassVar[str] = "value"
    #: Each becomes an attribute of the result.
    findings: Mapping[str, Any] = attrs.field(factory=dict)
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()

    def record(self, name_of: Callable[[Hashable], str]) -> dict[str, Any]:
        """Return the findings as they appear in the result's JSON."""
        return {key: jsonable(finding) for key, finding in self.findings.items()}

    def lines(self, name_of: Callable[[Hashable], str]) -> Iterable[tuple[str, str]]:
        """Return the findings as they appear in the summary, each with a title."""
        return [(key.capitalize(), dumps(each)) for key, each in self.record(name_of).items()]


@attrs.frozen
class Order:
    """An order of growth in the vertices n, the links m and the breadth-first tree's height h."""

    text: str
    #: Its exponent in n where m and h are as large as they can be, without any logarithm.
    exponent: int
    of: Callable[[int, int, int], float]

    def __str__(self) -> str:
        return f"O({self.text})"

    @property
    def as_divisor(self) -> str:
        """The order's text as it stands after a slash, in brackets if it needs them."""
        return f"({self.text})" if len(self.text) > 2 else self.text


@attrs.frozen
class Bounds:
    """What theory says of one protocol in one mode or under one synchronizer, without faults."""

    #: By metric, the orders that are proved.
    orders: Mapping[str, Order] = attrs.field(factory=dict)
    #: By metric, the orders that a run's counts are shown beside. A variant has its parent's.
    compared_with: Mapping[str, Order] = attrs.field(factory=dict)
    #: The proved orders, in a sentence.
    statement: str | None = None
    #: The most rounds and payload messages, given n, m and h.
    worst_case: Callable[[int, int, int], tuple[int, int]] | None = None


@attrs.frozen(eq=False)
class Problem(Component):
    """The plain problem: vertices are told their links, and a protocol checks itself."""

    #: The protocols that derive from this class solve it.
    solved_by: ClassVar[type[Protocol]] = Protocol
    #: What a network must have for it.
    needs: ClassVar[tuple[str, ...]] = ()

    #: The factor that made its amounts whole, if it has any.
    scale: int | None = attrs.field(default=None, kw_only=True)

    @classmethod
    def of(cls, network: Network, weighted: bool = False) -> Self:
        """Build the problem on one connected component of a network.

        That is the source's, or else the sink's, or else the first vertex's. An arc of capacity 0
        makes no link, unless the run is about weights.
        """
        root = next(index for index in (network.source, network.sink, 0) if index is not None)
        tails, heads = np.asarray(network.tails, np.int64), np.asarray(network.heads, np.int64)
        counts = np.array([capacity != 0 for capacity in network.capacities], bool)
        counts |= weighted or network.weights is not None
        arcs = np.flatnonzero(counts & (tails != heads))
        topology, inside, slots = component_of(root, tails[arcs], heads[arcs])
        return cls(network, topology, arcs[inside], slots)

    @classmethod
    def own_engine(cls, protocol: type[Protocol], mode: str) -> str | None:
        """Name the engine for which `run_without_nodes` runs this protocol, or return None."""
        return None

    def run_without_nodes(
        self, mode: str, synchrony: Any, max_rounds: int | None, monitor: Any
    ) -> tuple[Any, Any, tuple[Check, ...]]:
        """Run the problem's own form of its protocol, such as an array kernel.

        Return the tally, the answer for `certify`, and any checks that belong to the mode.
        """
        raise NotImplementedError

    @classmethod
    def bounds(cls, protocol: type[Protocol], timing: str) -> Bounds:
        """Return what theory says of a protocol. `timing` names a synchronizer or a mode."""
        return Bounds()

    @property
    def has_nothing_to_run(self) -> bool:
        """Whether the answer is known without a run, as when no links lead to the sink."""
        return False

    @property
    def largest_amount(self) -> int:
        """An upper limit on every number in a vertex's input, and on every sum of them."""
        return 0

    def infinite_slots(self) -> Array:
        """Mark the slots whose capacity is a large number that stands for infinity."""
        return np.zeros(2 * self.topology.links, bool)

    def vertices(
        self, params: Mapping[str, Any], sources: Mapping[str, Callable[[int], Any]]
    ) -> list[Vertex]:
        """Build each vertex's local view of the network.

        `sources` has a function for each input that a vertex may ask for, such as its uid.
        """
        topology, network, shared = self.topology, self.network, MappingProxyType(dict(params))
        columns = topology.members.tolist(), topology.degrees.tolist(), self._local_inputs()
        root, source, sink = topology.root, network.source, network.sink
        return [
            Vertex(
                vertex,
                degree,
                vertex == root,
                index == source,
                index == sink,
                params=shared,
                own_inputs=OwnInputs(sources, vertex),
                **own,
            )
            for vertex, (index, degree, own) in enumerate(zip(*columns, strict=True))
        ]

    def answer_of(self, protocols: Sequence[Protocol]) -> Any:
        """Read what `certify` needs from the vertices of a complete run."""
        return None

    def certify(self, answer: Any) -> Certificate:
        """Check an answer without trusting the protocol, and give its findings."""
        return Certificate()

    def _local_inputs(self) -> Iterable[Mapping[str, Any]]:
        """Give each vertex's further fields that this problem adds, such as its capacities."""
        return repeat({}, self.topology.n)
