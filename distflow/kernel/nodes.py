"""A node is one vertex: its protocol and, if it needs one, its synchronizer.

A node takes an event and leaves effects: sends, records and timers in `effects`, and acks and
signals in `overhead`. It has no clock, does no I/O and knows no other node, so every engine
steps the same nodes.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from distflow.kernel.effects import Effects, Rules
from distflow.kernel.packets import ACK, PAYLOAD, SIGNAL, TICK, TIMER, Inbox, Packet
from distflow.protocol.base import Protocol, RoundProtocol, connect
from distflow.protocol.stepped import CONTROL
from distflow.protocol.vertex import Vertex
from distflow.support.errors import SimulationError
from distflow.synchronizers.base import Role, Synchronizer, Wires
from distflow.usercode.sizes import value_bits, words_in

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


class SynchronizedNode(RoundNode, Wires):
    """Payload is acknowledged, and kept until the synchronizer allows its round."""

    __slots__ = (
        "_inbox",
        "_last_round",
        "_next_inbox",
        "_signalled",
        "finished",
        "overhead",
        "synchronizer",
    )

    def __init__(
        self,
        protocol: Protocol,
        rules: Rules,
        synchronizer: type[Synchronizer],
        role: Role,
        last_round: int | None,
    ) -> None:
        super().__init__(protocol, rules)
        self.overhead: list[tuple[Sequence[int], Packet]] = []
        self.finished = False
        self._last_round = last_round
        #: What neighbours sent in this vertex's round, and in the next one.
        self._inbox: Inbox = []
        self._next_inbox: Inbox = []
        #: How many signals have gone out by round, port and name. Ours send only one of each.
        is_ours = synchronizer.__module__.startswith("distflow.")
        self._signalled: Counter[tuple[int, int, str]] | None = None if is_ours else Counter()
        self.synchronizer = synchronizer(role, self)

    @property
    def vertex(self) -> Vertex:
        return self.protocol.vertex

    @property
    def has_unread(self) -> bool:
        return bool(self._inbox or self._next_inbox)

    @property
    def waiting(self) -> tuple[Inbox, Inbox]:
        """The messages that it keeps for its next two rounds, in the order of reading."""
        return sorted(self._inbox), sorted(self._next_inbox)

    def take(self, port: int, packet: Packet) -> bool:
        """Take an event, and say whether the next round is due."""
        role, round_number, order, kind, ordinal, values = packet
        if role == SIGNAL:
            if values:
                return (
                    self.synchronizer.on_signal(port, kind, round_number, *values)
                    and not self.finished
                )
            return self.synchronizer.on_signal(port, kind, round_number) and not self.finished
        if role == ACK:
            return not self.finished and self.synchronizer.on_ack()
        if role == PAYLOAD:
            if round_number == self.round:
                self._inbox.append((port, packet))
            elif round_number == self.round + 1:
                self._next_inbox.append((port, packet))
            else:
                raise self._out_of_step(kind, round_number)
            if self.synchronizer.acknowledges:
                self.overhead.append(((port,), (ACK, round_number, order, kind, ordinal, ())))
            return self.synchronizer.on_payload(port, round_number) and not self.finished
        if role == TIMER:
            self._end_timer(order)
            return not self.finished and self.synchronizer.on_timer()
        self.synchronizer.on_start()
        return True

    def run_next_round(self) -> bool:
        """Run the round that is due, and say whether the one after it is due at once."""
        inbox, self._inbox, self._next_inbox = self._inbox, self._next_inbox, []
        if self._signalled:
            for key in [key for key in self._signalled if key < (self.round - 2,)]:
                del self._signalled[key]
        self.run_round(self.round + 1, inbox)
        protocol, sends = self.protocol, self.effects.sends
        if protocol.halted and protocol.halts_together:
            if any(ports for ports, _, _, _ in sends):
                raise promise_broken()
        elif self.round != self._last_round:
            sent = 0
            for ports, _, _, _ in sends:
                sent += len(ports)
                for port in ports:
                    self.synchronizer.on_send(port)
            return self.synchronizer.on_sent(self.round, sent)
        self.finished = True
        return False

    def awaited(self) -> tuple[int, int, int]:
        """A role, a round, and how many such messages must come before it can act."""
        synchronizer = self.synchronizer
        role = ACK if synchronizer.unacknowledged else SIGNAL
        return role, self.round, 0 if self.finished else synchronizer.awaited()

    def measure(self, waiting: Sequence[tuple[int, Packet]] = (), *more: object) -> None:
        if self._rules.measures_synchronizer:
            early = () if self.finished else self._inbox
            super().measure([*waiting, *early], self.synchronizer)
        else:
            super().measure(waiting)

    def signal(self, ports: Sequence[int], name: str, round_number: int, values: Any) -> None:
        if self._signalled is None:
            if ports:
                self.overhead.append((ports, (SIGNAL, round_number, 0, name, 0, ())))
            return
        if (
            not isinstance(ports, Iterable)
            or type(name) is not str
            or type(round_number) is not int
        ):
            raise SimulationError("signal takes some ports, a name and a round, in that order")
        self._rules.refuse_a_long_signal(name, value_bits(values))
        for port in ports:
            if type(port) is not int or port not in self.protocol.ports:
                raise SimulationError(f"there is no port {port!r} to signal over")
            ordinal = self._signalled[round_number, port, name]
            self._signalled[round_number, port, name] += 1
            self.overhead.append(((port,), (SIGNAL, round_number, 0, name, ordinal, values)))

    def set_timer(self, delay: object) -> None:
        self.effects.start_timer(delay, "synchronizer", ())

    def _out_of_step(self, kind: str, round_number: int) -> SimulationError:
        when = "after that round was consumed" if round_number < self.round else "too early"
        return SimulationError(
            f"a {kind!r} message of round {round_number} arrived {when}; "
            "the synchronizer is broken",
            kind="synchronizer",
        )
