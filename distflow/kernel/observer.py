"""Watching a run from outside: its progress and its events.

An observer gets live protocol objects, and must only read them.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from distflow.kernel.packets import Event, Packet, Send
from distflow.protocol.base import Protocol
from distflow.protocol.history import HistoryEntry


class Monitor:
    """Is asked between units of work whether a run may go on. This one never objects."""

    def keep_going(self, rounds: int, messages: int) -> bool:
        """Say whether the run may go on, given its rounds and messages so far."""
        return True


class Observer:
    """Hears of a run's events. Within a window, only one vertex's sends and steps are in order."""

    def sent(self, time: int, sender: int, receiver: int, arrival: int, packet: Packet) -> None:
        """A message has entered its link, and is due at the time `arrival`."""

    def stands_for(self, original: Packet, is_receipt: bool) -> None:
        """The packet that `sent` last reported is a copy of `original`, or a receipt for it."""

    def handled(self, event: Event, sends: list[Send]) -> None:
        """A vertex without rounds has taken an event, and wants to send these messages."""

    def delivered(self, time: int, sender: int, receiver: int, packet: Packet) -> None:
        """A message has reached its receiver."""

    def stepped(self, time: int, vertex: int, round_number: int, protocol: Protocol) -> None:
        """A vertex has run a round, or in a protocol without rounds has taken a message."""

    def sent_to_self(self, time: int, vertex: int, packet: Packet) -> None:
        """A vertex has sent itself a message, which crosses no link and is not counted."""

    def delivered_to_self(self, time: int, vertex: int, packet: Packet) -> None:
        """A vertex has received a message that it sent to itself."""

    def unsent(self, time: int, sender: int, receiver: int, packet: Packet) -> None:
        """A crash within a step has kept a message from getting out."""

    def decided(self, time: int, vertex: int, action: str, outcome: str) -> None:
        """The step that `stepped` reports next had a "draw" or a "choose", with this outcome."""

    def history_grew(self, time: int, vertex: int, entry: HistoryEntry) -> None:
        """The step that `stepped` reports next took a request or gave an indication."""

    def restarted(self, time: int, vertex: int, protocol: Protocol) -> None:
        """A vertex has come back as this new object, which is about to start."""

    def timer_set(self, time: int, vertex: int, packet: Packet) -> None:
        """A vertex has set a timer."""

    def timer_went_off(self, time: int, vertex: int, packet: Packet) -> None:
        """A vertex's timer has gone off."""

    def lost(self, time: int, sender: int, receiver: int, packet: Packet) -> None:
        """A message is lost. The time is that at which it would have arrived."""

    def crashed(self, time: int, vertex: int, protocol: Protocol) -> None:
        """A vertex has crashed, and `protocol` holds its last state."""

    def failed(self, event: Event, protocol: Protocol) -> None:
        """The run ends with an error, or an interrupt, in the step that this event set off."""

    def window_closed(self) -> None:
        """A window of time is over, so every later call has a later time."""


class Observers(Observer):
    """Passes every call on to several observers."""

    def __init__(self, members: Sequence[Observer]) -> None:
        for name in vars(Observer):
            if not name.startswith("_"):
                setattr(self, name, partial(_call_each, [getattr(each, name) for each in members]))


def _call_each(methods: list[Callable[..., None]], *arguments: Any) -> None:
    for method in methods:
        method(*arguments)
