"""A stepped protocol in two halves: `steps()` stays in Python, and its rounds are compiled.

All vertices begin a step in the same round. There the engine hands their state back to Python,
lets each generator run on, and takes the new step's fields as plain values. What a step may call
is found beforehand in the source of `steps()`, and is known by a label.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import attrs

from distflow.engines.compiled.layout import InexactError
from distflow.protocol.stepped import CONTROL, DONE, WAVE, Broadcast, Convergecast, SteppedProtocol

#: By role and label, whether a vertex and a callable of its step are what the label stands for.
Recognizers: TypeAlias = dict[str, dict[str, Callable[[Any, Any], bool]]]
#: What compiled code calls a vertex's `FlatStep`. The vertex itself has no such attribute.
FLAT_STEP = "_flat_step"
#: What `FlatSteps` stands in for, which a protocol therefore must not override.
REPLACED = ("on_round", "_pass_down", "_gather", "_pass_wave", "_begin_next_step")


@attrs.define
class FlatStep:
    actions: Any = None
    limit: Any = None
    counter: Any = None
    #: A label, or True if the vertex gathers the value that is `given`.
    gather: Any = None
    given: Any = None
    combine: Any = None
    has_total: bool = False
    total: Any = None
    #: The latest message for the children. `signal` is None once it has been sent.
    signal: Any = None
    first: Any = 0
    second: Any = None


class FlatSteps(SteppedProtocol):
    """The methods of `SteppedProtocol` that touch a `Step`, written within the subset.

    They are only ever compiled, and in place of those of the same names.
    """

    _flat_step: FlatStep

    def has_sent_in_this_round(self) -> bool:
        raise NotImplementedError

    def call(self, role: str, label: Any, *values: Any) -> Any:
        raise NotImplementedError

    def on_round(self) -> None:
        step = self._flat_step
        now = self.round
        if now == self._next_step and now != self._step_began:
            raise AssertionError("it begins a step by itself")
        if step.actions is not None:
            period = len(step.actions) or 1
            done, phase = divmod(now - self._step_began, period)
            self.cycle = self._cycles_before + done + 1
            self.action = None
            if step.actions and (step.limit is None or done < step.limit):
                self.action = step.actions[phase]
                FlatSteps.call(self, "action", self.action)
            if FlatSteps.has_sent_in_this_round(self):
                self._last_active = done + 1
                if step.counter:
                    self.record_max(step.counter, self.cycle)
            if now == self._next_wave:
                FlatSteps.climb(self, period)
        elif not self._next_step:
            self._build_tree()
        if step.signal is not None:
            for child in self.tree.children:
                self.send(child, CONTROL, step.signal, step.first, step.second)
            step.signal = None

    def climb(self, period: int) -> None:
        step = self._flat_step
        tree = self.tree
        total = None
        if step.gather is not None:
            is_given = step.gather is True
            self._gather(step.given if is_given else FlatSteps.call(self, "gather", step.gather))
            total, step.has_total = step.total, False
        self._next_wave += 2 * tree.height or 1
        if tree.parent is not None:
            self.send(tree.parent, CONTROL, WAVE, self._last_active, total)
        elif self._last_active < (self.round - tree.height - self._step_began + 1) // period:
            self._pass_down(DONE, self._last_active, total)

    def _pass_down(self, signal: int, first: int, second: Any) -> None:
        step = self._flat_step
        step.signal, step.first, step.second = signal, first, second
        self._next_step = self.round + (self.tree.height or 1) - self.tree.depth

    def _gather(self, value: Any) -> None:
        step = self._flat_step
        if step.gather is not None:
            if step.has_total:
                value = FlatSteps.call(self, "combine", step.combine, step.total, value)
            step.total, step.has_total = value, True


def begin_step(vertex: Any, flat: FlatStep, recognizers: Recognizers) -> None:
    """Run a vertex's generator on to its next step, if that is due."""
    if vertex.halted or vertex._next_step != vertex.round:
        return
    vertex._verdict = flat.first, flat.second
    try:
        vertex._begin_next_step()
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        raise InexactError("steps() sent a message or raised an error") from error
    if (step := vertex._step) is None:
        return
    if vertex.halted:
        raise InexactError("steps() halted a vertex and went on")
    if vertex._to_children:
        (flat.signal, flat.first, flat.second), vertex._to_children = vertex._to_children, None

    def label_of(role: str, function: Any) -> str:
        for label, recognizes in recognizers[role].items():
            if recognizes(vertex, function) and (role != "action" or label == function.__name__):
                return label
        raise InexactError(f"a step's {role} is not one that the source of steps() names")

    flat.actions = tuple([label_of("action", action) for action in step.actions])
    flat.limit, flat.counter, flat.gather = step.limit, step.counter or None, None
    if step.gather is not None and not isinstance(step, Broadcast):
        flat.combine = label_of("combine", step.combine)
        if type(step) is Convergecast:
            flat.gather, flat.given = True, step.gather()
        else:
            flat.gather = label_of("gather", step.gather)
