"""A node with a synchronizer between its protocol and the links."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from distflow.kernel.effects import Rules
from distflow.kernel.nodes import RoundNode, promise_broken
from distflow.kernel.packets import ACK, PAYLOAD, SIGNAL, TIMER, Inbox, Packet
from distflow.protocol.base import Protocol
from distflow.protocol.vertex import Vertex
from distflow.support.errors import SimulationError
from distflow.synchronizers.base import Role, Synchronizer, Wires
from distflow.usercode.sizes import value_bits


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
