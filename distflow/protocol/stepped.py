"""Steps that all vertices begin and leave together, found by `control` messages alone.

The tree. The root sends EXPLORE in round 1. A vertex at depth d first hears one in round d+1,
takes the lowest such port as its parent, and answers JOIN there and EXPLORE elsewhere. Two rounds
on it knows its children; once they have sent SIZE, so does it. The root thus learns n and the
height h in round 2h+3, and READY reaches the deepest vertex in round 3h+3: the first step begins.

The waves. A step repeats a cycle of actions, one a round. From the last round of its first cycle,
and every 2h rounds after, the deepest vertices start a WAVE that climbs one layer a round with
the last cycle in which anyone sent a message. Silence lasts, so if a whole cycle was silent when
the wave set out, the step is over. The root then sends DONE, which reaches the deepest vertices
just as their next wave is due, and in that round all begin the next step, or halt.
"""

from collections.abc import Callable, Generator
from typing import Any, TypeAlias

import attrs

from distflow.protocol.base import RoundProtocol, add_record
from distflow.protocol.drawing import Drawing
from distflow.protocol.vertex import Vertex
from distflow.support.errors import SimulationError

CONTROL = "control"
EXPLORE, JOIN, SIZE, READY, WAVE, DONE = range(6)
_CONTROL_WORDS = (
    *("explore", "join", "size: {1} vertices, height {2}", "ready: {1} vertices, height {2}"),
    *("wave: last active in cycle {1}, total {2}", "done: last active in cycle {1}, total {2}"),
)
#: What the root records of each step for the report: the rounds in which its actions ran, and the
#: rounds and messages of the one trip over the tree that a gathered value needs.
BUSY_ROUNDS, TREE_MESSAGES = "(busy rounds)", "(tree messages)"
#: A step that the vertices leave by halting is never counted, so then the sums are not reported.
OPEN_STEPS = "(open steps)"


def holds_a_gathered_value(kind: str, values: tuple[Any, ...]) -> bool:
    """Say whether a message is a WAVE or a DONE that carries a value of the user's."""
    return (
        kind == CONTROL and len(values) == 3 and values[0] in (WAVE, DONE) and values[2] is not None
    )


@attrs.frozen(init=False)
class Step:
    """Repeat `actions`, one a round, until a whole cycle passes in which no vertex sends.

    After `limit` cycles the actions rest. If `gather` is given, every vertex learns the
    `combine` of all vertices' values. `counter` names the figure that counts the cycles.
    """

    actions: tuple[Callable[[], None], ...]
    limit: int | None
    counter: str | None
    gather: Callable[[], Any] | None
    combine: Callable[[Any, Any], Any]

    def __init__(
        self,
        *actions: Callable[[], None],
        limit: int | None = None,
        counter: str | None = None,
        gather: Callable[[], Any] | None = None,
        combine: Callable[[Any, Any], Any] = max,
    ) -> None:
        self.__attrs_init__(actions, limit, counter, gather, combine)


class Convergecast(Step):
    """Combine all vertices' values up the tree, and tell everyone the total."""

    def __init__(self, value: Any, combine: Callable[[Any, Any], Any]) -> None:
        super().__init__(gather=lambda: value, combine=combine)


class Broadcast(Step):
    """Send the root's value down the tree. What the others pass is ignored."""

    def __init__(self, value: Any) -> None:
        super().__init__(gather=lambda: value)


@attrs.frozen
class Outcome:
    """What every vertex knows when a step ends."""

    #: The cycles that ran, with the silent one if it came within the limit.
    cycles: int
    fell_silent: bool
    total: Any


Steps: TypeAlias = Generator[Step, Outcome, Any]


@attrs.define
class TreePosition:
    """A vertex's place in the breadth-first tree. `parent` and `children` are ports."""

    parent: int | None = None
    children: list[int] = attrs.Factory(list)
    depth: int = -1
    #: Of this vertex's subtree while the tree is built; of the whole tree once steps run.
    size: int = 1
    height: int = 0


class SteppedProtocol(RoundProtocol):
    """A protocol written as a generator of steps, with termination detection built in."""

    halts_together = True
    _not_state = (*RoundProtocol._not_state, "tree")
    _drawing = Drawing(words={CONTROL: _CONTROL_WORDS})

    def __init__(self, vertex: Vertex) -> None:
        super().__init__(vertex)
        self.tree = TreePosition(depth=0 if vertex.is_root else -1)
        #: The current cycle from 1, which runs on through a stage's steps with one `counter`.
        self.cycle = 0
        #: The name of the action that ran in this round, if one did.
        self.action: str | None = None
        self._script = self.steps()
        self._step: Step | None = None
        self._sizes_heard = 0
        self._step_began = self._next_step = self._next_wave = 0
        self._cycles_before = self._last_active = 0
        self._counted: dict[str, int] = {}
        self._gathered: list[Any] = []
        self._verdict: tuple[int, Any] = (0, None)
        self._to_children: tuple[Any, ...] | None = None

    def steps(self) -> Steps:
        """Yield each step in turn. Every vertex must yield the same sequence."""
        raise NotImplementedError

    @property
    def n(self) -> int:
        """The number of vertices, which every vertex has learnt when the first step begins."""
        return self.tree.size

    def on_control(self, port: int, signal: int, first: Any = None, second: Any = None) -> None:
        """Handle a message that builds the tree, or that detects the end of a step."""
        tree = self.tree
        if signal == WAVE:
            self._last_active = max(self._last_active, first)
            self._gather(second)
        elif signal == DONE:
            self._pass_down(DONE, first, second)
        elif signal == EXPLORE and tree.depth < 0:
            tree.parent, tree.depth = port, self.round - 1
        elif signal == JOIN:
            tree.children.append(port)
        elif signal == SIZE:
            tree.size += first
            tree.height = max(tree.height, second + 1)
            self._sizes_heard += 1
        elif signal == READY:
            tree.size, tree.height = first, second
            self._pass_down(READY, first, second)

    def on_round(self) -> None:
        """Run the step's action for this round, and then send any control messages that are due."""
        now = self.round
        if now == self._next_step:
            self._begin_next_step()
        step = self._step
        if step is not None:
            actions, elapsed = step.actions, now - self._step_began
            period = len(actions) or 1
            done = elapsed // period
            self.cycle = self._cycles_before + done + 1
            if actions and (step.limit is None or done < step.limit):
                action = actions[elapsed % period]
                self.action = getattr(action, "__name__", "action")
                action()
            else:
                self.action = None
            # Control messages are only sent below, so these are the algorithm's own.
            if self._node_effects.sends:
                self._last_active = done + 1
                if step.counter:
                    self.record_max(step.counter, self.cycle)
            if now == self._next_wave:
                self._pass_wave(step)
        elif not self._next_step:
            self._build_tree()
        if self._to_children:
            for child in self.tree.children:
                self.send(child, CONTROL, *self._to_children)
            self._to_children = None

    def _build_tree(self) -> None:
        """Send the EXPLORE, JOIN, SIZE or READY messages that are due in this round."""
        tree = self.tree
        if tree.depth < 0:
            return
        if self.round == tree.depth + 1:
            for port in self.ports:
                self.send(port, CONTROL, JOIN if port == tree.parent else EXPLORE)
        elif self.round >= tree.depth + 3 and self._sizes_heard == len(tree.children):
            self._sizes_heard = -1
            if tree.parent is None:
                self._pass_down(READY, tree.size, tree.height)
            else:
                self.send(tree.parent, CONTROL, SIZE, tree.size, tree.height)

    def _pass_down(self, signal: int, first: int, second: Any) -> None:
        """Queue the root's READY or DONE for the children, and note when the next step begins."""
        self._to_children = (signal, first, second)
        self._verdict = (first, second)
        # A lone vertex has nobody to wait for, but has already used this round.
        self._next_step = self.round + (self.tree.height or 1) - self.tree.depth

    def _gather(self, value: Any) -> None:
        """Combine a value into the total for the next wave, if the step gathers one."""
        if self._step is not None and self._step.gather is not None:
            self._gathered = [
                self._step.combine(self._gathered[0], value) if self._gathered else value
            ]

    def _pass_wave(self, step: Step) -> None:
        """Send the wave on to the parent. The root ends the step if a whole cycle was silent."""
        if step.gather is not None:
            self._gather(step.gather())
        total = self._gathered.pop() if self._gathered else None
        self._next_wave += 2 * self.tree.height or 1
        if self.tree.parent is not None:
            self.send(self.tree.parent, CONTROL, WAVE, self._last_active, total)
            return
        rounds_covered = self.round - self.tree.height - self._step_began + 1
        if self._last_active < rounds_covered // (len(step.actions) or 1):
            self._pass_down(DONE, self._last_active, total)

    def _begin_next_step(self) -> None:
        """Resume `steps()` with the last step's outcome, and begin the next step or halt."""
        stage = self.stage
        try:
            step = self._script.send(self._close(self._step)) if self._step else next(self._script)
        except StopIteration:
            self._step = self.action = None
            self.halt()
            return
        if not isinstance(step, Step):
            raise SimulationError(f"steps() must yield Step objects, not {step!r}")
        _report(self, OPEN_STEPS, 1)
        if self.stage != stage:
            self._counted.clear()
        self._step, self._step_began, self._last_active = step, self.round, 0
        self._cycles_before = self._counted.get(step.counter or "", 0)
        first_cycle_ends = self.round + (len(step.actions) or 1) - 1
        self._next_wave = first_cycle_ends + self.tree.height - self.tree.depth
        if isinstance(step, Broadcast) and step.gather is not None:
            self._next_wave = 0
            if self.vertex.is_root:
                self._pass_down(DONE, 0, step.gather())

    def _close(self, step: Step) -> Outcome:
        """Record the counts of a step that has ended, and return its outcome."""
        last_active, total = self._verdict
        if self._last_active > last_active:
            raise SimulationError(
                f"a step sent a message in its cycle {self._last_active}, after cycle "
                f"{last_active + 1} was silent everywhere; within a step, silence must last"
            )
        fell_silent = step.limit is None or last_active < step.limit
        cycles = last_active + fell_silent
        if step.counter:
            self._counted[step.counter] = self._cycles_before + cycles
            self.record_max(step.counter, self._cycles_before + cycles)
        ways = 0 if step.gather is None else 1 if isinstance(step, Broadcast) else 2
        _report(self, BUSY_ROUNDS, cycles * len(step.actions) + ways * self.tree.height)
        _report(self, TREE_MESSAGES, ways * (self.tree.size - 1))
        _report(self, OPEN_STEPS, -1)
        return Outcome(cycles, fell_silent, total)


def _report(protocol: SteppedProtocol, name: str, amount: int) -> None:
    """Add to a count of the whole network's. Only the root does so, to count it once."""
    if protocol.vertex.is_root:
        add_record(protocol, (0, name, amount, False))
