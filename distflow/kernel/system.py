"""The nodes of one run and their tally, and how a fault among them is named."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import attrs

from distflow.graph.topology import Topology
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.effects import Rules
from distflow.kernel.faults import Faults
from distflow.kernel.nodes import Node
from distflow.kernel.observer import Observer
from distflow.kernel.tally import Tally
from distflow.protocol.base import Protocol
from distflow.support.amounts import simplest
from distflow.support.errors import SimulationError, quoted
from distflow.usercode.blame import Site, describe_fault, site_of

_MOST_IN_FLIGHT, _MOST_ON_A_LINK = 200_000, 1000


def most_in_flight(topology: Topology) -> int:
    return _MOST_IN_FLIGHT + _MOST_ON_A_LINK * topology.links


@attrs.frozen
class Setup:
    topology: Topology
    #: For error messages only.
    names: Sequence[str]
    protocols: Sequence[Protocol]
    rules: Rules
    #: For a protocol without rounds, a limit on time.
    last_round: int | None = None
    observer: Observer | None = None
    faults: Faults | None = None


class System:
    nodes: Sequence[Node]

    def __init__(self, setup: Setup) -> None:
        self.setup, self.tally = setup, Tally()

    def all_halted(self) -> bool:
        return next(self.not_halted(), None) is None

    def not_halted(self) -> Iterator[int]:
        crashed, protocols = self.tally.crashed, enumerate(self.setup.protocols)
        return (at for at, protocol in protocols if not protocol.halted and at not in crashed)

    def is_over(self, round_number: int, in_flight: bool) -> bool:
        """Whether a run in lock-step ends with this round."""
        self.tally.rounds, self.tally.ticks = round_number, round_number * TICKS_PER_UNIT
        if not in_flight and self.all_halted():
            return True
        if round_number == self.setup.last_round:
            self.tally.stopped = "max-rounds"
        return bool(self.tally.stopped)

    def measure_words(self, changed: Iterable[int]) -> None:
        for vertex in changed:
            self.nodes[vertex].measure()
        self.tally.words = [node.most_words for node in self.nodes]
        pairs = set(zip(self.tally.words, self.setup.topology.degrees.tolist(), strict=True))
        self.tally.measured["words_per_port"] = simplest(
            max(Fraction(words, degree or 1) for words, degree in pairs)
        )

    def still_active(self) -> str:
        """Who keeps a run from ending."""
        activity = [(not node.protocol.halted, node.last_sent) for node in self.nodes]
        for crashed in self.tally.crashed:
            activity[crashed] = False, -2
        vertex = activity.index(max(activity))
        halted = self.nodes[vertex].protocol.halted
        return self.describe(vertex, "it still sends" if halted else "it has not halted")

    def refuse_a_storm(self, in_flight: int) -> None:
        """Messages that multiply would fill the memory long before any limit on rounds."""
        if in_flight > most_in_flight(self.setup.topology):
            vertex = max(range(len(self.nodes)), key=lambda each: self.nodes[each].last_sent)
            cause = f"{in_flight:,} messages are in flight; they seem to multiply without end"
            raise self.fault(vertex, SimulationError(cause, kind="endless"))

    def fault(self, vertex: int, error: BaseException) -> SimulationError:
        kind = error.kind if isinstance(error, SimulationError) else type(error).__name__
        text, faults = self.describe(vertex, error), self.tally.faults
        if faults is not None and faults.reached_a_node:
            text += (
                f"\n  Faults so far: {faults.lost:,} lost, {faults.duplicated:,} duplicated, "
                f"{len(faults.crashed):,} crashed"
            )
        fault = SimulationError(text, kind)
        fault.vertices, fault.round = (vertex,), self.nodes[vertex].round or None
        return fault

    def describe(self, vertex: int, cause: BaseException | str) -> str:
        error = None if isinstance(cause, str) else cause
        site = None if getattr(cause, "kind", None) == "synchronizer" else self._site(vertex, error)
        where = f"vertex {quoted(self.setup.names[vertex])}, {self._when(vertex)}"
        return describe_fault(where, cause, site)

    def _site(self, vertex: int, error: BaseException | None) -> Site | None:
        node = self.nodes[vertex]
        return site_of(type(node.protocol), error, node.effects.last_send)

    def _when(self, vertex: int) -> str:
        return f"round {self.nodes[vertex].round}"
