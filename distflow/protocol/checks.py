"""What a protocol's checks are given, and what they give back."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import attrs

from distflow.protocol.history import HistoryEntry, Operation, operations_in
from distflow.protocol.vertex import LocalInputs
from distflow.support.amounts import Amount, format_amount


@attrs.frozen
class Check:
    """A measured value, compared with a limit or an exact value."""

    name: str
    measured: Amount | str
    limit: Amount | str
    holds: bool
    relation: str
    #: Further lines on why it fails.
    explanation: tuple[str, ...] = attrs.field(default=(), kw_only=True, eq=False, repr=False)

    @classmethod
    def at_most(cls, name: str, measured: Amount, limit: Amount) -> "Check":
        return cls(name, measured, limit, bool(measured <= limit), "<=")

    @classmethod
    def equal(cls, name: str, measured: Amount | str, expected: Amount | str) -> "Check":
        return cls(name, measured, expected, bool(measured == expected), "==")

    @property
    def ratio(self) -> float | None:
        try:
            return float(self.measured / self.limit)  # type: ignore[operator]
        except (ArithmeticError, TypeError):
            return None


def failure_of(check: Check) -> str:
    """Say why a check does not hold."""
    wanted = "the limit is" if check.relation == "<=" else "it should be"
    measured, limit = (
        format_amount(each) if isinstance(each, Fraction) else each
        for each in (check.measured, check.limit)
    )
    failure = f"the check {check.name!r} fails: it is {measured}, and {wanted} {limit}"
    return "\n".join([failure, *check.explanation])


@attrs.frozen
class Stage:
    """One stage's messages by kind, and the counts that its vertices recorded."""

    messages: Mapping[str, int]
    counters: Mapping[str, int]

    @property
    def pulses(self) -> int | None:
        return self.counters.get("pulses")


@attrs.frozen
class Overview:
    """The whole network, as a check sees it and a vertex never does. Vertices are ids."""

    _local: LocalInputs = attrs.field(eq=False, repr=False)
    names: Sequence[str]
    crashed: frozenset[int] = attrs.field(default=frozenset(), kw_only=True)
    byzantine: frozenset[int] = attrs.field(default=frozenset(), kw_only=True)
    #: Every request and indication so far, in order.
    history: Sequence[HistoryEntry] = attrs.field(default=(), kw_only=True)

    @property
    def operations(self) -> tuple[Operation, ...]:
        """Each request in the history, with its answer if it has one."""
        return operations_in(self.history)

    @property
    def params(self) -> Mapping[str, Any]:
        return dict(self._local.params)

    @property
    def n(self) -> int:
        return self._local.topology.n

    @property
    def links(self) -> int:
        return self._local.topology.links

    @property
    def root(self) -> int:
        return self._local.topology.root

    @property
    def height(self) -> int:
        """The height of the breadth-first tree from the root."""
        return self._local.topology.tree.height

    def neighbours(self, vertex: int) -> list[int]:
        """The vertex behind each port."""
        return self._local.topology.neighbours_of(vertex)

    @property
    def uids(self) -> Sequence[int]:
        return self._local.uids

    @property
    def inputs(self) -> Sequence[Any]:
        return self._local.inputs

    def weights(self, vertex: int) -> tuple[Amount, ...]:
        return self._local.weights(vertex)

    def weights_out(self, vertex: int) -> tuple[Amount | None, ...]:
        return self._local.weights_out(vertex)

    def weights_in(self, vertex: int) -> tuple[Amount | None, ...]:
        return self._local.weights_in(vertex)

    def capacity_out(self, vertex: int) -> tuple[Amount, ...]:
        """For each port, the capacity of the arcs that leave by it, in the network's own units."""
        return self._local.capacity_out(vertex)

    def capacity_in(self, vertex: int) -> tuple[Amount, ...]:
        return self._local.capacity_in(vertex)

    def outgoing(self, vertex: int) -> tuple[int, ...]:
        return self._local.outgoing(vertex)

    def incoming(self, vertex: int) -> tuple[int, ...]:
        return self._local.incoming(vertex)


@attrs.frozen
class Snapshot(Overview):
    """Each vertex's `state()`, as attributes. `round` is None for a protocol without rounds."""

    round: int | None
    states: Sequence[Any]


@attrs.frozen
class FinishedRun(Overview):
    """A complete run."""

    #: It gives the rounds, messages and stages. A search needs to know whether checks call it.
    _counts: Callable[[], tuple[int | None, Mapping[str, int], Sequence[Stage]]]
    outputs: Sequence[Any]

    @property
    def rounds(self) -> int | None:
        """None in a mode that has no rounds."""
        return self._counts()[0]

    @property
    def messages(self) -> Mapping[str, int]:
        """The protocol's own messages, by kind."""
        return self._counts()[1]

    @property
    def stages(self) -> Sequence[Stage]:
        return self._counts()[2]
