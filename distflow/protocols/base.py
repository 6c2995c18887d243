"""The interface between an algorithm and the simulator.

A protocol object is one vertex. A message of kind "token" arrives as a call to its method
`on_token(port, *values)`, and `send` fills an outbox that the simulator empties afterwards.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

import attrs

from distflow.errors import SimulationError
from distflow.protocols.checks import Check, FinishedRun

Outgoing: TypeAlias = tuple[Sequence[int], str, tuple[Any, ...]]
#: A stage, a figure's name, an amount, and whether to keep the greatest amount, not the sum.
Record: TypeAlias = tuple[int, str, int, bool]

_NOT_HANDLERS = ("on_start", "on_round")


@attrs.frozen
class Vertex:
    """All that a vertex is told. Capacities are scaled integers, one for each port."""

    id: int
    degree: int
    is_root: bool = False
    is_source: bool = False
    is_sink: bool = False
    capacity_out: tuple[int, ...] = ()
    capacity_in: tuple[int, ...] = ()


class Protocol:
    """What every protocol can do, with or without rounds."""

    #: Messages and recorded figures are tallied under the sender's stage. 0 is none.
    stage = 0
    #: Figures that a stage reports even when they are zero.
    counters: ClassVar[tuple[str, ...]] = ()

    def __init__(self, vertex: Vertex) -> None:
        self.vertex = vertex
        self.ports = range(vertex.degree)
        self.halted = False
        self._outbox: list[Outgoing] = []
        self._records: list[Record] = []

    def on_start(self) -> None:
        """Called once, before anything else."""

    def send(self, port: int, kind: str, *values: Any) -> None:
        if type(port) is not int or port not in self.ports:
            raise SimulationError(f"there is no port {port!r}; this vertex has {self.ports}")
        self._outbox.append(((port,), kind, values))

    def send_all(self, kind: str, *values: Any) -> None:
        self._outbox.append((self.ports, kind, values))

    def halt(self) -> None:
        """Declare this vertex done. Messages that still come reach their handlers."""
        self.halted = True

    def record(self, name: str, amount: int = 1) -> None:
        """Add to a figure of the report. No vertex can read it back."""
        self._records.append((self.stage, name, amount, False))

    def record_max(self, name: str, amount: int) -> None:
        """Raise a figure of the report to at least `amount`."""
        self._records.append((self.stage, name, amount, True))

    def output(self) -> Any:
        """This vertex's part of the answer."""
        return None

    @classmethod
    def checks(cls, run: FinishedRun) -> Iterable[Check]:
        """Hold a finished run's answer and counts against what the protocol promises."""
        return ()

    @classmethod
    def message_bits(cls, n: int, total_capacity: int) -> Mapping[str, int]:
        """Fixed sizes for the values of some kinds. Other kinds are measured one by one."""
        return {}

    @classmethod
    def word_limit(cls, degree: int) -> int | None:
        """The most words that a vertex and its synchronizer may hold."""
        return None


class RoundProtocol(Protocol):
    """A synchronous algorithm. It runs in lock-step, or under any synchronizer.

    In each round a vertex's handlers get what was sent to it in the round before, in port
    order, and then `on_round` runs unless the vertex has halted.
    """

    #: A promise that all vertices halt in one round, and send nothing in it.
    halts_together: ClassVar[bool] = False
    #: The current round, from 1.
    round = 0

    def on_round(self) -> None:
        pass


def handlers_of(protocol: type[Protocol]) -> dict[str, Any]:
    """Each kind of message that a protocol takes, with its handler."""
    return {
        name.removeprefix("on_"): getattr(protocol, name)
        for name in dir(protocol)
        if name.startswith("on_") and name not in _NOT_HANDLERS
        if callable(getattr(protocol, name))
    }
