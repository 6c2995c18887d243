"""Testing a run's invariants and its goal, on copies of the vertices' states."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.observer import Observer
from distflow.protocol.base import Precheck, Protocol, RoundProtocol, view_of
from distflow.protocol.checks import Snapshot
from distflow.protocol.history import HistoryEntry
from distflow.protocol.vertex import LocalInputs
from distflow.support.errors import SimulationError, quoted
from distflow.usercode.blame import RejectionError, judging_code


class _Step(NamedTuple):
    """A vertex's state after one step or crash, until it has been tested."""

    time: int
    #: A crash sorts before the steps at its time.
    is_alive: bool
    vertex: int
    round: int
    state: SimpleNamespace
    entries: Sequence[HistoryEntry] = ()


class InvariantWatch(Observer):
    """Tests invariants, and then any goal, as a run goes on.

    With rounds, it sees all vertices after the same round, however far they drift apart. Without,
    it sees them after each step and crash, from when all have started.
    """

    def __init__(
        self,
        protocol: type[Protocol],
        judges: Sequence[Any],
        goal: Any,
        local: LocalInputs,
        names: Sequence[str],
        byzantine: frozenset[int],
    ) -> None:
        """Watch the invariants of `judges`, which are classes or objects, and `goal`'s goal."""
        self.judges, self.goal = [each for each in judges if hasattr(each, "invariant")], goal
        self._protocol, self._local, self._names = protocol, local, names
        self._byzantine, self._n = byzantine, local.topology.n
        self.has_reached_goal = False
        self._steps: list[_Step] = []
        self._by_round = defaultdict[int, dict[int, _Step]](dict)
        #: The last step of each vertex that has crashed.
        self._crashed: dict[int, _Step] = {}
        #: Those of them that have come back, and have yet to take their first step.
        self._restarting: set[int] = set()
        self._history: tuple[HistoryEntry, ...] = ()
        self._new_entries: list[HistoryEntry] = []

    def precheck(self) -> Precheck | None:
        """Return a quick test that spares a run in lock-step most copies of its states, if any."""
        if self.judges != [self._protocol] or self.goal:
            return None
        return self._protocol._invariant_precheck(self._local.topology)  # noqa: SLF001

    def check_unless(self, passes: Precheck, round_number: int, live: Sequence[Protocol]) -> None:
        """Test the invariant after a round, unless the live vertices pass the precheck."""
        # Whatever the precheck cannot read, the invariant itself will report.
        with suppress(Exception):
            if passes(live):
                return
        for vertex, protocol in enumerate(live):
            self.stepped(round_number, vertex, round_number, protocol)
        self.window_closed()

    def history_grew(self, time: int, vertex: int, entry: HistoryEntry) -> None:
        """Keep a history's entry until the step that made it is reported."""
        self._new_entries.append(entry)

    def stepped(self, time: int, vertex: int, round_number: int, protocol: Protocol) -> None:
        """Copy a vertex's state after a step, to be tested when the window closes."""
        entries, self._new_entries = self._new_entries, []
        self._steps.append(_Step(time, True, vertex, round_number, view_of(protocol), entries))

    def crashed(self, time: int, vertex: int, protocol: Protocol) -> None:
        """Copy the state in which a vertex crashed, which stands for it in later tests."""
        step = _Step(time, False, vertex, 0, view_of(protocol))
        if issubclass(self._protocol, RoundProtocol):
            self._note_crash(step)
        else:
            self._steps.append(step)

    def restarted(self, time: int, vertex: int, protocol: Protocol) -> None:
        """Test the steps so far, and note that a crashed vertex is about to step again."""
        self.window_closed()
        self._restarting.add(vertex)

    def _note_crash(self, step: _Step) -> None:
        """Mark a vertex as crashed, with its last state."""
        self._crashed[step.vertex] = step
        self._restarting.discard(step.vertex)

    def window_closed(self) -> None:
        """Take the window's steps in order of time, and test each state that they complete."""
        steps, self._steps = sorted(self._steps, key=lambda step: step[:3]), []
        for step in steps:
            if not step.is_alive:
                self._note_crash(step)
            elif step.vertex in self._restarting:
                self._restarting.remove(step.vertex)
                del self._crashed[step.vertex]
            latest = self._by_round[step.round]
            latest[step.vertex] = step
            if not step.round:
                self._history += (*step.entries,)
            gone = self._crashed and self._crashed.keys() - latest.keys() - self._waited_for(step)
            if len(latest) + len(gone) == self._n and not self.has_reached_goal:
                self._test_after(step, self._crashed | latest if gone else latest)

    def _waited_for(self, step: _Step) -> set[int]:
        """Return the crashed vertices that take part in a step's round after all."""
        return self._restarting if step.round else set()

    def _test_after(self, last: _Step, latest: dict[int, _Step]) -> None:
        """Test the state that a step or a round has left, and give any error its place and time."""
        steps = [latest[vertex] for vertex in range(self._n)]
        where = f"vertex {self._names[last.vertex]!r}, time {last.time / TICKS_PER_UNIT}"
        if last.round:
            where = f"after round {last.round}"
            self._history += tuple(entry for step in steps for entry in step.entries)
            del self._by_round[last.round]
        try:
            self.has_reached_goal = self.test(
                [step.state for step in steps],
                last.round or None,
                where,
                crashed=frozenset(self._crashed),
                byzantine=self._byzantine,
                history=self._history,
            )
        except SimulationError as error:
            # A round's check is of all vertices at once, so it blames none.
            error.vertices = () if last.round else (last.vertex,)
            first_line, _, _ = error.description.partition("\n")
            places = sorted((first_line.find(repr(v)), at) for at, v in enumerate(self._names))
            error.named = tuple(at for place, at in places if place >= 0)
            error.time, error.round = last.time, last.round or None
            raise

    def test(self, states: list[Any], round_number: int | None, where: str, **facts: Any) -> bool:
        """Say whether the vertices' states are the goal. Raise if they break an invariant.

        `facts` are the other fields of a `Snapshot`, and `where` begins any error's message.
        """
        now = Snapshot(self._local, self._names, round_number, states, **facts)
        for judge in self.judges:
            with judging_code(judge, "invariant", where, kind="invariant"):
                problem = judge.invariant(now)
                if not isinstance(problem, str | None):
                    raise TypeError(f"it must return None or a message, not {problem!r}")
                if problem is not None:
                    raise RejectionError(problem)
        if self.goal is None:
            return False
        with judging_code(self.goal, "goal", where, kind="goal"):
            is_reached = self.goal.goal(now)
            # A list or a generator would be true whatever it held.
            if not isinstance(is_reached, bool | np.bool_ | None):
                raise TypeError(f"it must return True or False, not {quoted(is_reached)}")
        return bool(is_reached)
