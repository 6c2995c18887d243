"""A node is one vertex: its protocol and, if it needs one, its synchronizer.

Its one way in is `step(event)`. An event is a message, a timer, a request, a tick or a crash. The
first tick starts the vertex, and each later one runs a round. A step leaves its sends, signals,
records and timers in `effects`, for its caller to carry out and clear. A node has no clock, does no
I/O and knows no other node, so every engine and the search step the same nodes.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache

from distflow.kernel.effects import NodeEffects, Rules, SynchronizedEffects
from distflow.kernel.liars import Liar, LiarHandlers
from distflow.kernel.packets import (
    ACK,
    CRASH,
    PAYLOAD,
    REQUEST,
    SIGNAL,
    TICK,
    TIMER,
    Event,
    Inbox,
    Packet,
)
from distflow.protocol import coroutines
from distflow.protocol.base import Protocol, RoundProtocol, connect
from distflow.protocol.history import HistoryEntry
from distflow.protocol.stepped import CONTROL
from distflow.protocol.vertex import CLIENT, SELF, index_of
from distflow.support.errors import SimulationError
from distflow.synchronizers.base import Role, Synchronizer
from distflow.usercode.sizes import words_in

# Walking a vertex's state costs as much as several steps. A prime falls on every part of a cycle.
_MEASURE_EVERY = 127


@lru_cache(maxsize=256)
def measured_after(step: int) -> int:
    """Return the next round, or event, at which words are sampled: 1, 2, 4, ... and every 127th."""
    return min(1 << step.bit_length(), (step // _MEASURE_EVERY + 1) * _MEASURE_EVERY)


def promise_broken() -> SimulationError:
    """Make the error for a vertex that sends as it halts, in spite of `halts_together`."""
    return SimulationError("it promised to halt in silence, but sent a message")


class Node(ABC):
    """One vertex as an engine steps it."""

    __slots__ = (
        "_handlers",
        "_measure_at",
        "_rules",
        "effects",
        "has_crashed",
        "has_started",
        "is_liar",
        "is_measured",
        "last_sent",
        "most_words",
        "protocol",
        "round",
    )

    def __init__(
        self, protocol: Protocol, rules: Rules, effects: NodeEffects | None = None
    ) -> None:
        self.protocol, self._rules = protocol, rules
        self.effects = effects or NodeEffects(rules, len(protocol.ports))
        connect(protocol, self.effects)
        self.has_started = self.has_crashed = False
        self.is_liar = isinstance(protocol, Liar)
        #: A search turns this off for the steps whose words it does not need.
        self.is_measured = True
        self._handlers = LiarHandlers() if self.is_liar else rules.handlers
        #: It stays 0 in a protocol without rounds.
        self.round = 0
        #: The round, or else the time, of its last message other than `control`.
        self.last_sent = -1
        self.most_words = 0
        self._measure_at = 1

    @abstractmethod
    def step(self, event: Event) -> bool:
        """Take an event, and say whether the tick of the next round is due at once.

        Only a synchronizer makes one due. Only a request may follow a crash.
        """

    def measure(self, waiting: Sequence[tuple[int, Packet]] = (), *more: object) -> None:
        """Count the words that it holds, with `waiting` messages, and keep the most so far."""
        if self.is_liar or not self.is_measured:
            return
        state = [self.protocol, *more]
        if self.effects.timers is not None:
            waiting = [*waiting, *self.effects.timers.pending.items()]
        for _, (_, _, _, _, _, values) in waiting:
            state += values
        # Besides its values, each has a kind, and a port or a time.
        words = words_in(state, self._rules.word_bits) + 2 * len(waiting)
        if words > self.most_words:
            self.most_words = words

    def _start(self) -> None:
        """Call the protocol's `on_start`, and begin its `run` if it has one."""
        self.has_started = True
        self.protocol.on_start()
        if self._rules.has_run and not self.is_liar:
            coroutines.start(self.protocol)

    def _end_timer(self, number: int) -> None:
        """Remove a timer that has gone off from the pending ones."""
        assert self.effects.timers is not None
        del self.effects.timers.pending[number]


class EventNode(Node):
    """A protocol without rounds: each message is handled as it comes."""

    __slots__ = ("_unmeasured_events",)

    def __init__(self, protocol: Protocol, rules: Rules) -> None:
        super().__init__(protocol, rules)
        #: How many events it takes before the next one that is measured.
        self._unmeasured_events = 0

    def step(self, event: Event) -> bool:
        """Take an event: start the vertex, crash it, or call a message's or a timer's handler."""
        time, _, port, (role, _, number, kind, ordinal, values) = event
        if role == CRASH:
            self.has_crashed = True
            return False
        self.effects.now = time
        if role == PAYLOAD:
            if len(values) == 1:
                # The commonest case, and a call without * is much the quicker.
                self._handlers[kind](self.protocol, port, values[0])
            else:
                self._handlers[kind](self.protocol, port, *values)
        elif role == TICK:
            self._start()
        else:
            self._end_timer(number)
            self._handlers[kind](self.protocol, SELF if ordinal else None, *values)
        if self._unmeasured_events:
            self._unmeasured_events -= 1
            return False
        if not self._rules.measures_every_step:
            events, self._measure_at = self._measure_at, measured_after(self._measure_at)
            self._unmeasured_events = self._measure_at - events - 1
        self.measure()
        return False


class ServingNode(EventNode):
    """A node in a run that has clients. It serves one request at a time, and the others wait."""

    __slots__ = ("waiting",)

    def __init__(self, protocol: Protocol, rules: Rules) -> None:
        super().__init__(protocol, rules)
        self.waiting: list[Packet] = []

    @property
    def open_requests(self) -> tuple[Packet, ...]:
        """The request that it is serving, and those that wait for their turn."""
        return (*filter(None, [self.effects.serving]), *self.waiting)

    def step(self, event: Event) -> bool:
        """Take an event, and then serve any waiting requests for as long as each is answered."""
        (time, vertex, _, packet), effects = event, self.effects
        if packet[0] == REQUEST:
            self.waiting.append(packet)
        else:
            super().step(event)
        if self.has_crashed or self.is_liar:
            effects.ended_requests += self.open_requests
            effects.serving, self.waiting = None, []
        while self.waiting and effects.serving is None:
            _, _, _, kind, _, values = effects.serving = self.waiting.pop(0)
            entry = HistoryEntry(index_of(self.protocol.vertex), kind, values, is_request=True)
            effects.history.append((time, entry))
            super().step((time, vertex, CLIENT, (PAYLOAD, 0, 0, kind, 0, values)))
        return False


class RoundNode(Node):
    """A protocol with rounds. It keeps each message until a tick runs the next round.

    The ticks of rounds in which the protocol would do nothing may be left out.
    """

    __slots__ = ("inbox",)
    protocol: RoundProtocol

    def __init__(
        self, protocol: Protocol, rules: Rules, effects: NodeEffects | None = None
    ) -> None:
        super().__init__(protocol, rules, effects)
        #: What the next round reads. To fill it is the same as to step through those messages.
        self.inbox: Inbox = []

    def step(self, event: Event) -> bool:
        """Take an event: keep a message in the inbox, crash, or on a tick run one round."""
        # Unpacking the event would take a tenth of an idle vertex's round.
        packet = event[3]
        if packet[0] != TICK:
            if packet[0] == CRASH:
                self.has_crashed = True
            else:
                self.inbox.append(event[2:])
            return False
        protocol = self.protocol
        self.round = protocol.round = round_number = packet[1] or 1
        if round_number >= self._measure_at:
            self._begin_measured_round()
        if self.inbox:
            self._read_inbox()
        if not protocol.halted:
            protocol.on_round()
        if self.effects.sends:
            self._check_sends()
        return False

    def _read_inbox(self) -> None:
        """Give the last round's messages to their handlers, in port order."""
        protocol, handlers = self.protocol, self._handlers
        inbox, self.inbox = self.inbox, []
        inbox.sort()
        for port, (_, _, _, kind, _, values) in inbox:
            # A call without * is much the quicker.
            if len(values) == 1:
                handlers[kind](protocol, port, values[0])
            elif len(values) == 2:
                handlers[kind](protocol, port, values[0], values[1])
            else:
                handlers[kind](protocol, port, *values)

    def _check_sends(self) -> None:
        """Note that the protocol has sent in this round, and check that against the run's rules."""
        effects = self.effects
        # Control messages come last.
        _, kind, _, _ = effects.sends[0]
        if kind != CONTROL:
            self.last_sent = self.round
        if self._rules.congest is not None and not self.is_liar:
            self._rules.check_congestion(effects.sends)
        if effects.to_self:
            if self.protocol.halted and self.protocol.halts_together:
                raise promise_broken()
            # The next round then calls `_begin_measured_round`, which takes these messages.
            self._measure_at = 0

    def _begin_measured_round(self) -> None:
        """Do what only some rounds begin with: measure words, start, or take messages to oneself.

        If every step is measured, this also handles the inbox, and measures after each message.
        """
        every_step = self._rules.measures_every_step
        self.inbox += self.effects.to_self
        self.effects.to_self = ()
        if every_step or measured_after(self.round - 1) == self.round:
            self.measure(self.inbox)
        if is_first := not self.has_started:
            self._start()
        if not every_step:
            self._measure_at = measured_after(self.round)
            return
        if is_first:
            self.measure()
        # What on_round leaves is measured as the next round begins.
        inbox, self.inbox = sorted(self.inbox), []
        for handled, (port, (_, _, _, kind, _, values)) in enumerate(inbox, 1):
            self._handlers[kind](self.protocol, port, *values)
            self.measure(inbox[handled:])


class SynchronizedNode(RoundNode):
    """A node under a synchronizer. It acknowledges payload, and keeps it until its round."""

    __slots__ = ("_kept", "_last_round", "_next_inbox", "finished", "synchronizer")
    effects: SynchronizedEffects

    def __init__(
        self,
        protocol: Protocol,
        rules: Rules,
        synchronizer: type[Synchronizer],
        role: Role,
        last_round: int | None,
    ) -> None:
        is_built_in = synchronizer.__module__.startswith("distflow.")
        super().__init__(protocol, rules, SynchronizedEffects(rules, protocol.vertex, is_built_in))
        self.finished = False
        self._last_round = last_round
        #: What neighbours that are a round ahead have sent.
        self._next_inbox: Inbox = []
        #: The inbox of the next round to start, which counts among its words.
        self._kept = self.inbox
        self.synchronizer = synchronizer(role, self.effects)

    @property
    def has_unread(self) -> bool:
        """Whether it holds messages that no round has read yet."""
        return bool(self.inbox or self._next_inbox)

    @property
    def waiting(self) -> tuple[Inbox, Inbox]:
        """The messages that it keeps for its next two rounds, in the order of reading."""
        return sorted(self.inbox), sorted(self._next_inbox)

    def step(self, event: Event) -> bool:
        """Pass an event to the synchronizer or run a round, and say whether the next is due."""
        _, _, port, packet = event
        role, round_number, order, kind, ordinal, values = packet
        if role == SIGNAL:
            if values:
                return (
                    self.synchronizer.on_signal(port, kind, round_number, *values)
                    and not self.finished
                )
            return self.synchronizer.on_signal(port, kind, round_number) and not self.finished
        if role == TICK and round_number:
            return self._run_round(event)
        if role == ACK:
            return not self.finished and self.synchronizer.on_ack()
        if role == PAYLOAD:
            if round_number == self.round:
                self.inbox.append((port, packet))
            elif round_number == self.round + 1:
                self._next_inbox.append((port, packet))
            else:
                raise self._out_of_step(kind, round_number)
            if self.synchronizer.acknowledges:
                ack = ACK, round_number, order, kind, ordinal, ()
                self.effects.overhead.append(((port,), ack))
            return self.synchronizer.on_payload(port, round_number) and not self.finished
        if role == TIMER:
            self._end_timer(order)
            return not self.finished and self.synchronizer.on_timer()
        if role == CRASH:
            return RoundNode.step(self, event)
        self.synchronizer.on_start()
        return True

    def _run_round(self, tick: Event) -> bool:
        """Run a round, tell the synchronizer what was sent, and say whether the next is due."""
        self.effects.forget_signals_before(self.round - 2)
        self._kept = self._next_inbox
        RoundNode.step(self, tick)
        # The round has left the inbox empty.
        self.inbox, self._next_inbox = self._next_inbox, self.inbox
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
        """Return a role, a round, and how many such messages must come before it can act."""
        synchronizer = self.synchronizer
        role = ACK if synchronizer.unacknowledged else SIGNAL
        return role, self.round, 0 if self.finished else synchronizer.awaited()

    def measure(self, waiting: Sequence[tuple[int, Packet]] = (), *more: object) -> None:
        """Count the words that it holds, with its synchronizer and the messages that came early."""
        early = () if self.finished else self._kept
        super().measure([*waiting, *early], self.synchronizer)

    def _out_of_step(self, kind: str, round_number: int) -> SimulationError:
        """Make the error for a message that arrives too early or too late for its round."""
        when = "after that round was consumed" if round_number < self.round else "too early"
        return SimulationError(
            f"a {kind!r} message of round {round_number} arrived {when}; "
            "the synchronizer is broken",
            kind="synchronizer",
        )
