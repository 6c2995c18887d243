"""A written schedule, which a timed run follows in place of its delays, faults and seed."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

import attrs

from distflow.graph.topology import Topology
from distflow.kernel.actions import (
    Action,
    Decision,
    Deliver,
    Duplicate,
    OnALink,
    Request,
    Timeout,
    parse_step,
)
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.packets import REQUEST, Packet
from distflow.support.errors import InputError, located, quoted, unknown

#: A time in ticks, and what happens then.
Step: TypeAlias = tuple[int, Action]


class UnfitScheduleError(InputError):
    """A step's time does not fit the run. That is no fault of the vertex whose step shows it."""


class Schedule:
    """The steps of a schedule, by the message, timer or request that each is about.

    A message that it does not list takes a delay of 1. Such a timer or request waits for the
    schedule's end, which is no earlier than `last_crash`.
    """

    def __init__(
        self, texts: Sequence[str], topology: Topology, names: Sequence[str], last_crash: int
    ) -> None:
        #: By slot, vertex or client, and number.
        self._messages: dict[tuple[int, int], Step] = {}
        self._timers: dict[tuple[int, int], Step] = {}
        self._requests: dict[tuple[int, int], Step] = {}
        self._copies = defaultdict[tuple[int, int], list[Step]](list)
        #: By vertex and by "draw" or "choose", the outcomes in order.
        self.outcomes: dict[int, dict[str, list[float]]] = {}
        #: The steps about messages, timers and requests that no run has had so far.
        self.unused: dict[Step, str] = {}
        self._end = last_crash
        indices = {name: index for index, name in enumerate(names)}
        for text in texts:
            time, action = parse_step(text)
            with located(f"schedule step {quoted(text)}"):
                named = [each for each in attrs.astuple(action)[1:] if isinstance(each, str)]
                if strangers := {*named} - indices.keys():
                    raise unknown("vertex of this run", min(strangers), indices)
                self._add((time, action), [indices[name] for name in named], topology)

    def _add(self, step: Step, vertices: list[int], topology: Topology) -> None:
        """File one step under the message, timer, request or vertex that it is about."""
        time, action = step
        if isinstance(action, Decision):
            by_action = self.outcomes.setdefault(vertices[0], {})
            by_action.setdefault(action.word, []).append(action.outcome)
            return
        assert isinstance(action, OnALink | Timeout | Request)
        self._end, self.unused[step] = max(self._end, time), action.as_step(time)
        if isinstance(action, Request):
            steps, owner = self._requests, action.client
        elif isinstance(action, Timeout | Deliver) and len({*vertices}) == 1:
            steps, owner = self._timers, vertices[0]
        elif vertices[1] in topology.neighbours_of(vertices[0]):
            steps, owner = self._messages, int(topology.slots_between(*vertices))
        else:
            raise InputError("no link joins these two")
        if isinstance(action, Duplicate):
            self._copies[owner, action.number].append(step)
        elif steps.setdefault((owner, action.number), step) is not step:
            raise InputError("an earlier step is about the same one")

    def crossings(self, now: int, slot: int, number: int) -> list[tuple[int, Action | None]]:
        """Return the time and action for each copy of a message, and then for the message."""
        own = self._messages.get((slot, number))
        steps = [*self._copies.get((slot, number), ()), *filter(None, [own])]
        for step in steps:
            self._use(step, now, 0 < step[0] - now <= TICKS_PER_UNIT)
        return [*steps] if own else [*steps, (now + TICKS_PER_UNIT, None)]

    def due(self, now: int, vertex: int, packet: Packet, delay: int) -> int:
        """Return the time at which a timer, a message to oneself or a request is due."""
        role, client, number, _, _, _ = packet
        steps, owner = (self._requests, client) if role == REQUEST else (self._timers, vertex)
        if step := steps.get((owner, number)):
            self._use(step, now, step[0] > now)
            return step[0]
        return max(now, self._end) + delay

    def _use(self, step: Step, now: int, fits: bool) -> None:
        """Note that the run has had a step, and raise if its time does not fit."""
        self.unused.pop(step, None)
        if not fits:
            time, action = step
            raise UnfitScheduleError(
                f"the schedule does not fit this run: the step {quoted(action.as_step(time))} is "
                f"about something that begins at time {now / TICKS_PER_UNIT}"
            )
