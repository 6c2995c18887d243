"""The simulator's side of one protocol object: it calls the handlers and empties the outbox."""

from collections.abc import Mapping
from typing import Any

import attrs

from distflow.errors import SimulationError
from distflow.protocols.base import Protocol, RoundProtocol
from distflow.simulation.links import Links
from distflow.simulation.observer import Observer
from distflow.simulation.packets import PAYLOAD, Inbox
from distflow.simulation.sizes import value_bits, words_in
from distflow.simulation.tally import Tally

# Walking a vertex's state costs as much as several rounds. A prime falls on every part of a cycle.
_MEASURE_EVERY = 127


@attrs.frozen
class Rules:
    """What holds for every vertex of a run."""

    handlers: Mapping[str, Any]
    fixed_bits: Mapping[str, int]
    word_bits: int


class Host:
    def __init__(
        self,
        protocol: Protocol,
        links: Links,
        rules: Rules,
        tally: Tally,
        observer: Observer | None,
    ) -> None:
        self.protocol, self.links = protocol, links
        #: Held only so that its words are measured with the protocol's.
        self.synchronizer: object = ()
        self.most_words = 0
        self._rules, self._tally, self._observer = rules, tally, observer

    def run_round(self, round_number: int, inbox: Inbox, next_inbox: Inbox) -> int:
        """Run one round, and return how many messages it sent."""
        protocol: RoundProtocol = self.protocol  # type: ignore[assignment]
        protocol.round = round_number
        if round_number & (round_number - 1) == 0 or round_number % _MEASURE_EVERY == 0:
            self.measure(inbox + next_inbox)
            if round_number == 1:
                protocol.on_start()
        if inbox:
            inbox.sort()
            handlers = self._rules.handlers
            for port, packet in inbox:
                handlers[packet[3]](protocol, port, *packet[5])
        if not protocol.halted:
            protocol.on_round()
        if protocol._records:
            self._take_records()
        if self._observer is not None:
            self._observer.stepped(self.links.now, self.links.vertex, round_number, protocol)
        return self._empty_outbox(round_number, {}) if protocol._outbox else 0

    def measure(self, waiting: Inbox) -> None:
        state = [self.protocol, self.synchronizer, *(packet[5] for _, packet in waiting)]
        # Besides its values, a waiting message has a port and a kind.
        words = words_in(state, self._rules.word_bits) + 2 * len(waiting)
        self.most_words = max(self.most_words, words)

    def _take_records(self) -> None:
        counters = self._tally.counters
        for stage, name, amount, keep_greatest in self.protocol._records:
            if not keep_greatest:
                counters[stage, name] += amount
            elif amount > counters[stage, name]:
                counters[stage, name] = amount
        self.protocol._records.clear()

    def _empty_outbox(self, round_number: int, ordinals: dict[tuple[int, str], int]) -> int:
        outbox, stage, send = self.protocol._outbox, self.protocol.stage, self.links.send
        if len(outbox) == 1:
            ports, kind, values = outbox.pop()
            send(
                ports, (PAYLOAD, round_number, 0, kind, 0, values), stage, self._bits(kind, values)
            )
            return len(ports)
        sent = 0
        for ports, kind, values in outbox:
            bits = self._bits(kind, values)
            for port in ports:
                ordinal = ordinals[port, kind] = ordinals.get((port, kind), -1) + 1
                send((port,), (PAYLOAD, round_number, sent, kind, ordinal, values), stage, bits)
                sent += 1
        outbox.clear()
        return sent

    def _bits(self, kind: str, values: tuple[Any, ...]) -> int:
        if kind not in self._rules.handlers:
            raise SimulationError(f"nobody handles {kind!r} messages; define on_{kind}(self, port)")
        needed = value_bits(values)
        bits = self._rules.fixed_bits.get(kind, needed)
        if needed > bits:
            raise SimulationError(f"a {kind!r} message needs {needed} bits, but declares {bits}")
        return bits
