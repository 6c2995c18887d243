"""The rounds of a stepped protocol that an engine may leave out, or run more cheaply.

Without a message, `SteppedProtocol.on_round` does three things: it keeps count of cycles, it runs
the step's action, and in a few control rounds it passes a wave or begins a step. The count can be
caught up later. So a vertex whose actions rest needs only its control rounds, and any other needs
only its action in between. Whoever changes `on_round` must change this file too.
"""

# ruff: noqa: SLF001

from collections.abc import Callable, Container, Iterator, Sequence
from math import inf
from types import NoneType
from typing import Any

import attrs

from distflow.protocol.coroutines import methods_of
from distflow.protocol.stepped import SteppedProtocol


def keep_to_their_steps(protocols: Sequence[Any]) -> bool:
    """Whether these vertices, which have started, will run the rounds of `SteppedProtocol`."""
    rounds = (getattr(protocol.on_round, "__func__", None) for protocol in protocols)
    return all(each is SteppedProtocol.on_round for each in rounds) and not any(
        "on_round" in (*method.__code__.co_names, *method.__code__.co_consts)
        for method in methods_of(type(protocols[0]))
    )


def next_control_round(protocol: Any) -> float:
    """The next round in which `on_round` does more than count and act, unless a message comes."""
    now, step_due, wave_due = protocol.round, protocol._next_step, protocol._next_wave
    if step_due <= now:
        is_building = not step_due and protocol.tree.depth >= 0
        step_due = now + 1 if is_building and now < protocol.tree.depth + 3 else inf
    due: float = wave_due if now < wave_due < step_due else step_due
    return due


def is_resting(protocol: Any) -> bool:
    """Whether it has run no action in this round, and will run none in this step."""
    step = protocol._step
    if step is None or not step.actions:
        return protocol.action is None
    return step.limit is not None and protocol.action is None and _done(protocol) >= step.limit


def catch_up(protocol: Any, round_number: int) -> None:
    """Keep count as if the rounds up to this one had run."""
    protocol.round = round_number
    if protocol._step is not None and not protocol.halted:
        protocol.cycle = protocol._cycles_before + _done(protocol) + 1


def _done(protocol: Any) -> int:
    cycles: int = (protocol.round - protocol._step_began) // (len(protocol._step.actions) or 1)
    return cycles


@attrs.frozen
class Chorus:
    """A step whose actions all vertices run in time with each other.

    It stands in for `on_round` at a vertex that has no control message and no control round.
    """

    began: int
    #: The first round in which the actions rest.
    ends: float
    cycles_before: int
    #: For each round of a cycle and each vertex: its number, itself, its action, the action's name,
    #: and its sends and records.
    parts: list[list[tuple[int, Any, Callable[[], None], str, list[Any], list[Any]]]]

    @classmethod
    def of(cls, protocols: Sequence[Any], now: int) -> "Chorus | None":
        """If they have all just begun such a step."""
        if protocols[0]._step_began != now or any(p._step is None or p.halted for p in protocols):
            return None
        paces = [
            (p._step_began, len(p._step.actions), p._step.limit, p._cycles_before)
            for p in protocols
        ]
        _, period, limit, cycles_before = paces[0]
        if not period or paces.count(paces[0]) < len(paces) or type(limit) not in (int, NoneType):
            return None
        parts = [
            [
                (at, p, act, getattr(act, "__name__", "action"), p._outlet.sends, p._outlet.records)
                for at, p in enumerate(protocols)
                for act in [p._step.actions[phase]]
            ]
            for phase in range(period)
        ]
        return cls(now, inf if limit is None else now + limit * period, cycles_before, parts)

    def is_left(self) -> bool:
        """All vertices leave a step in the same round."""
        _, first, *_ = self.parts[0][0]
        return bool(first._step_began != self.began)

    def act(
        self, now: int, others: Container[int], nodes: Sequence[Any]
    ) -> Iterator[tuple[int, BaseException | None]]:
        """Run a round of all but `others`. Yield each that has effects or halts, or its error."""
        done, phase = divmod(now - self.began, len(self.parts))
        cycle = self.cycles_before + done + 1
        for node, (vertex, protocol, action, name, sends, records) in zip(
            nodes, self.parts[phase], strict=True
        ):
            if vertex in others:
                continue
            node.round = protocol.round = now
            try:
                if node.inbox:
                    node.read_inbox()
                if not protocol.halted:
                    protocol.cycle, protocol.action = cycle, name
                    action()
                    if sends:
                        protocol._last_active = done + 1
                        if counter := protocol._step.counter:
                            protocol.record_max(counter, protocol.cycle)
            except BaseException as error:
                yield vertex, error
            else:
                if sends or records or protocol.halted:
                    yield vertex, None
