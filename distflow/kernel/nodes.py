"""A node is one vertex: its protocol and, if it needs one, its synchronizer.

A node takes an event and leaves effects: sends, records and timers in `effects`, and acks and
signals in `overhead`. It has no clock, does no I/O and knows no other node, so every engine
steps the same nodes.
"""

from collections.abc import Sequence
from functools import lru_cache

from distflow.kernel.effects import Effects, Rules
from distflow.kernel.packets import PAYLOAD, TICK, Inbox, Packet
from distflow.protocol.base import Protocol, RoundProtocol, connect
from distflow.protocol.stepped import CONTROL
from distflow.support.errors import SimulationError
from distflow.usercode.sizes import words_in

# Walking a vertex's state costs as much as several steps. A prime falls on every part of a cycle.
_MEASURE_EVERY = 127


@lru_cache(maxsize=256)
def measured_after(step: int) -> int:
    """The next round, or event, at which words are measured: 1, 2, 4, ... and every 127th."""
    return min(1 << step.bit_length(), (step // _MEASURE_EVERY + 1) * _MEASURE_EVERY)


def has_own_round(protocol: RoundProtocol) -> bool:
    """Whether it may act in a round without messages. It may have assigned itself `on_round`."""
    return getattr(protocol.on_round, "__func__", None) is not RoundProtocol.on_round


def promise_broken() -> SimulationError:
    return SimulationError("it promised to halt in silence, but sent a message")


class Node:
    __slots__ = ("_measure_at", "_rules", "effects", "last_sent", "most_words", "protocol", "round")

    def __init__(self, protocol: Protocol, rules: Rules) -> None:
        self.protocol, self._rules = protocol, rules
        self.effects = Effects(rules, len(protocol.ports))
        connect(protocol, self.effects)
        #: It stays 0 in a protocol without rounds.
        self.round = 0
        #: The round, or else the time, of its last message other than `control`.
        self.last_sent = -1
        self.most_words = 0
        self._measure_at = 1

    def measure(self, waiting: Sequence[tuple[int, Packet]] = (), *more: object) -> None:
        state = [self.protocol, *more]
        if self.effects.timers is not None:
            waiting = [*waiting, *self.effects.timers.pending.items()]
        for _, (_, _, _, _, _, values) in waiting:
            state += values
        # Besides its values, each has a kind, and a port or a time.
        words = words_in(state, self._rules.word_bits) + 2 * len(waiting)
        self.most_words = max(self.most_words, words)

    def _end_timer(self, number: int) -> None:
        assert self.effects.timers is not None
        del self.effects.timers.pending[number]


class EventNode(Node):
    """A protocol without rounds: each message is handled as it comes."""

    __slots__ = ("_events",)

    def __init__(self, protocol: Protocol, rules: Rules) -> None:
        super().__init__(protocol, rules)
        self._events = 0

    def take(self, port: int, packet: Packet) -> None:
        role, _, number, kind, _, values = packet
        if role == PAYLOAD:
            if len(values) == 1:
                # The commonest case, and a call without * is much the quicker.
                self._rules.handlers[kind](self.protocol, port, values[0])
            else:
                self._rules.handlers[kind](self.protocol, port, *values)
        elif role == TICK:
            self.protocol.on_start()
        else:
            self._end_timer(number)
            self._rules.handlers[kind](self.protocol, None, *values)
        self._events += 1
        if self._events >= self._measure_at:
            if not self._rules.measures_every_step:
                self._measure_at = measured_after(self._events)
            self.measure()


class RoundNode(Node):
    """A protocol with rounds, which runs one whenever it is told to."""

    __slots__ = ()
    protocol: RoundProtocol

    def run_round(self, round_number: int, inbox: Inbox) -> None:
        """Rounds in which the protocol would do nothing may be left out."""
        protocol = self.protocol
        self.round = protocol.round = round_number
        if round_number >= self._measure_at:
            inbox = self._begin_measured_round(inbox)
        if inbox:
            inbox.sort()
            handlers = self._rules.handlers
            for port, (_, _, _, kind, _, values) in inbox:
                handlers[kind](protocol, port, *values)
        if not protocol.halted:
            protocol.on_round()
        if self.effects.sends:
            # Control messages come last.
            _, kind, _, _ = self.effects.sends[0]
            if kind != CONTROL:
                self.last_sent = round_number

    def _begin_measured_round(self, inbox: Inbox) -> Inbox:
        """Measure, start the protocol in round 1, and return the messages still to be handled."""
        every_step = self._rules.measures_every_step
        if every_step or measured_after(self.round - 1) == self.round:
            self.measure(inbox)
        if self.round == 1:
            self.protocol.on_start()
        if not every_step:
            self._measure_at = measured_after(self.round)
            return inbox
        if self.round == 1:
            self.measure()
        # What on_round leaves is measured as the next round begins.
        inbox.sort()
        for handled, (port, (_, _, _, kind, _, values)) in enumerate(inbox, 1):
            self._rules.handlers[kind](self.protocol, port, *values)
            self.measure(inbox[handled:])
        return []
