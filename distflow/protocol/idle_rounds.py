"""The rounds of a stepped protocol that an engine may leave out.

Without a message, `SteppedProtocol.on_round` does three things: it keeps count of cycles, it runs
the step's action, and in a few control rounds it passes a wave or begins a step. The count can be
caught up later, so a vertex whose actions rest needs only its control rounds. Whoever changes
`on_round` must change this file too.
"""

# ruff: noqa: SLF001

from collections.abc import Sequence
from math import inf
from typing import Any

from distflow.protocol.coroutines import methods_of
from distflow.protocol.stepped import SteppedProtocol


def all_use_stepped_rounds(protocols: Sequence[Any]) -> bool:
    """Say whether all these started vertices use `SteppedProtocol.on_round` unchanged."""
    rounds = (getattr(protocol.on_round, "__func__", None) for protocol in protocols)
    return all(each is SteppedProtocol.on_round for each in rounds) and not any(
        "on_round" in (*method.__code__.co_names, *method.__code__.co_consts)
        for method in methods_of(type(protocols[0]))
    )


def next_control_round(protocol: Any) -> float:
    """Return the next round in which a vertex must pass a wave, build the tree or begin a step.

    A message may bring that round forward.
    """
    now, step_due, wave_due = protocol.round, protocol._next_step, protocol._next_wave
    if step_due <= now:
        is_building = not step_due and protocol.tree.depth >= 0
        step_due = now + 1 if is_building and now < protocol.tree.depth + 3 else inf
    due: float = wave_due if now < wave_due < step_due else step_due
    return due


def is_resting(protocol: Any) -> bool:
    """Say whether a vertex ran no action in this round, and will run none in this step."""
    step = protocol._step
    if step is None or not step.actions:
        return protocol.action is None
    return (
        step.limit is not None and protocol.action is None and _cycles_done(protocol) >= step.limit
    )


def catch_up(protocol: Any, round_number: int) -> None:
    """Set a vertex's round and cycle as if it had run all the rounds that were skipped."""
    protocol.round = round_number
    if protocol._step is not None and not protocol.halted:
        protocol.cycle = protocol._cycles_before + _cycles_done(protocol) + 1


def _cycles_done(protocol: Any) -> int:
    """Return the number of whole cycles since the current step began."""
    cycles: int = (protocol.round - protocol._step_began) // (len(protocol._step.actions) or 1)
    return cycles
