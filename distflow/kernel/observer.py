"""Watching a run from outside: its progress, its events, and a protocol's invariant.

An observer gets live protocol objects, and must only read them.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.packets import Event, Packet, Send
from distflow.protocol.base import Precheck, Protocol, RoundProtocol, view_of
from distflow.protocol.checks import Snapshot
from distflow.protocol.vertex import LocalInputs
from distflow.support.errors import SimulationError
from distflow.usercode.blame import class_of_judge, describe_fault, judging_code, site_of


class Monitor:
    """Engines call `keep_going` between units of work. This one never objects."""

    def keep_going(self, rounds: int, messages: int) -> bool:
        return True


class Observer:
    """Calls come in any order within a window, but for one vertex's sends and steps."""

    def sent(self, time: int, sender: int, receiver: int, arrival: int, packet: Packet) -> None:
        pass

    def stands_for(self, original: Packet, is_receipt: bool) -> None:
        """What was just sent is a copy of a message, or a receipt for it."""

    def handled(self, event: Event, sends: list[Send]) -> None:
        """In a protocol without rounds, this comes before each `stepped`."""

    def delivered(self, time: int, sender: int, receiver: int, packet: Packet) -> None:
        pass

    def stepped(self, time: int, vertex: int, round_number: int, protocol: Protocol) -> None:
        """A vertex has run a round, or in a protocol without rounds has taken a message."""

    def timer_went_off(self, time: int, vertex: int, packet: Packet) -> None:
        pass

    def lost(self, time: int, sender: int, receiver: int, packet: Packet) -> None:
        """In place of `delivered`, when the message would have arrived."""

    def crashed(self, time: int, vertex: int, protocol: Protocol) -> None:
        pass

    def failed(self, event: Event, protocol: Protocol) -> None:
        """The run ends with an error, or an interrupt, in the step that this event set off."""

    def window_closed(self) -> None:
        """Every later call has a later time."""


class Observers(Observer):
    def __init__(self, members: Sequence[Observer]) -> None:
        for name in vars(Observer):
            if not name.startswith("_"):
                setattr(self, name, partial(_call_each, [getattr(each, name) for each in members]))


def _call_each(methods: list[Callable[..., None]], *arguments: Any) -> None:
    for method in methods:
        method(*arguments)


#: In place of a round, for a crash among the events of a protocol without rounds.
_CRASH = -1


class InvariantWatch(Observer):
    """With rounds, it sees all vertices after the same round, however far they drift apart.

    Without, it sees them after each message, timer and crash, from when all have started.
    """

    def __init__(
        self,
        protocol: type[Protocol],
        judges: Sequence[Any],
        local: LocalInputs,
        names: Sequence[str],
    ) -> None:
        self._judges = [judge for judge in judges if hasattr(judge, "invariant")]
        self._protocol, self._local, self._names = protocol, local, names
        self._topology = local.topology
        self._by_round: defaultdict[int, dict[int, SimpleNamespace]] = defaultdict(dict)
        self._steps: list[tuple[int, int, int, SimpleNamespace]] = []
        #: The state in which each crashed vertex stays.
        self._crashed: dict[int, SimpleNamespace] = {}

    def precheck(self) -> Precheck | None:
        """What can spare a run in lock-step most copies of its states."""
        if len(self._judges) > 1:
            return None
        return self._protocol._invariant_precheck(self._topology)  # noqa: SLF001

    def check_unless(
        self, precheck: Precheck, round_number: int, vertices: Sequence[Protocol]
    ) -> None:
        # Whatever the precheck cannot read, the invariant itself will report.
        with suppress(Exception):
            if precheck(vertices):
                return
        for vertex, protocol in enumerate(vertices):
            self.stepped(round_number, vertex, round_number, protocol)
        self.window_closed()

    def stepped(self, time: int, vertex: int, round_number: int, protocol: Protocol) -> None:
        self._steps.append((time, vertex, round_number, view_of(protocol)))

    def crashed(self, time: int, vertex: int, protocol: Protocol) -> None:
        if issubclass(self._protocol, RoundProtocol):
            self._crashed[vertex] = view_of(protocol)
        else:
            self.stepped(time, vertex, _CRASH, protocol)

    def window_closed(self) -> None:
        self._steps.sort(key=lambda step: (step[0], step[2] != _CRASH, step[1]))
        for time, vertex, round_number, state in self._steps:
            if round_number == _CRASH:
                self._crashed[vertex], round_number = state, 0
            states = self._by_round[round_number]
            states[vertex] = state
            gone = [vertex for vertex in self._crashed if vertex not in states]
            if len(states) + len(gone) < self._topology.n:
                continue
            states = self._crashed | states if gone else states
            try:
                if issubclass(self._protocol, RoundProtocol):
                    self._check(states, round_number, f"after round {round_number}")
                    del self._by_round[round_number]
                else:
                    where = f"vertex {self._names[vertex]!r}, time {time / TICKS_PER_UNIT}"
                    self._check(states, None, where)
            except SimulationError as error:
                # A round's check is of all vertices at once, so it blames none.
                error.vertices = () if round_number else (vertex,)
                first_line, _, _ = error.description.partition("\n")
                places = sorted((first_line.find(repr(v)), at) for at, v in enumerate(self._names))
                error.named = tuple(at for place, at in places if place >= 0)
                error.time, error.round = time, round_number or None
                raise
        self._steps.clear()

    def _check(
        self, states: dict[int, SimpleNamespace], round_number: int | None, where: str
    ) -> None:
        ordered = [states[vertex] for vertex in range(len(states))]
        self.check(ordered, round_number, frozenset(self._crashed), where)

    def check(
        self,
        ordered: list[SimpleNamespace],
        round_number: int | None,
        crashed: frozenset[int],
        where: str,
    ) -> None:
        now = Snapshot(
            self._topology, self._names, round_number, ordered, crashed=crashed, local=self._local
        )
        for judge in self._judges:
            owner, place = class_of_judge(judge, where)
            with judging_code(owner, "invariant", place, kind="invariant"):
                problem = judge.invariant(now)
                if not isinstance(problem, str | None):
                    raise TypeError(f"it must return None or a message, not {problem!r}")
            if problem is not None:
                site = site_of(owner, methods=["invariant"])
                raise SimulationError(
                    describe_fault(f"{place}: the invariant fails", problem, site), kind="invariant"
                )
