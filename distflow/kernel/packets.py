"""Events, and what crosses a link. They are plain tuples: immutable, ordered and quick."""

import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

#: A packet's roles. The first three are messages. A tick starts a vertex, or runs a round.
PAYLOAD, ACK, SIGNAL, TICK, TIMER = range(5)
#: What only links that fail carry: a link's second copy, and the link layer's own two.
DUPLICATE, RESENT, RECEIPT = range(5, 8)
#: The last event of a vertex that crashes.
CRASH = 8
#: A client's request. Its round is the client's number, and its order is its place for that client.
REQUEST = 9
OWN_ACK = "own_ack"
# None of the last three can be the name of a handler.
_KINDS = {
    ACK: "ack",
    SIGNAL: "sync",
    DUPLICATE: "duplicate copy",
    RESENT: "resent copy",
    RECEIPT: "link receipt",
}

#: Role, round, place in the order of sending, kind, ordinal, values. On one link no two packets
#: agree in the first four, so sorting never reaches the values and never depends on task order.
Packet: TypeAlias = tuple[int, int, int, str, int, tuple[Any, ...]]
#: Time, the vertex that it happens to, its port, and the packet. Events sort into the run's order.
Event: TypeAlias = tuple[int, int, int, Packet]
#: Ports and packets, waiting for their round.
Inbox: TypeAlias = list[tuple[int, Packet]]
#: What a protocol asks to send: ports, kind, values, and the values' bits.
Send: TypeAlias = tuple[Sequence[int], str, tuple[Any, ...], int]

#: Every message has a header, which holds its kind and its round's parity.
HEADER_BITS = 8

# This port puts a tick or a timer after all messages that arrive at the same time.
NO_PORT = sys.maxsize


def reported_as(kind: str) -> str:
    """Return a kind's name in reports and traces, where "ack" is always a synchronizer's."""
    return OWN_ACK if kind == "ack" else kind


def kind_and_subject(packet: Packet) -> tuple[str, str | None]:
    """Return the kind that a message counts as, and for all but payload what it is about."""
    role, _, _, kind, _, _ = packet
    return (reported_as(kind), None) if role == PAYLOAD else (_KINDS[role], kind)


def is_to_self(packet: Packet) -> bool:
    """Say whether a packet among a node's timers is a message that it sent to itself."""
    role, _, _, _, ordinal, _ = packet
    return role == TIMER and ordinal > 0


def tick(round_number: int = 0, time: int = 0, vertex: int = 0) -> Event:
    """Make the event that runs a round. Round 0 stands for the start of a vertex."""
    return time, vertex, NO_PORT, (TICK, round_number, 0, "", 0, ())


def ticks(round_number: int, time: int, n: int) -> list[Event]:
    """Make the events that run one round at each of the n vertices."""
    _, _, port, packet = tick(round_number)
    return [(time, vertex, port, packet) for vertex in range(n)]


def crash(time: int = 0, vertex: int = 0) -> Event:
    """Make the event that crashes a vertex."""
    return time, vertex, NO_PORT, (CRASH, 0, 0, "", 0, ())


def numbered(sends: list[Send], round_number: int) -> list[tuple[Sequence[int], Packet, int]]:
    """Turn one round's sends into packets, each with its ports and bits.

    A packet's ordinal counts the messages of its kind on its link in that round.
    """
    if len(sends) == 1:
        ports, kind, values, bits = sends[0]
        return [(ports, (PAYLOAD, round_number, 0, kind, 0, values), bits)] if ports else []
    used = [port for ports, _, _, _ in sends for port in ports]
    if len(set(used)) == len(used):
        return [
            (ports, (PAYLOAD, round_number, order, kind, 0, values), bits)
            for order, (ports, kind, values, bits) in enumerate(sends)
            if ports
        ]
    ordinals: dict[tuple[int, str], int] = {}
    packets: list[tuple[Sequence[int], Packet, int]] = []
    for order, (ports, kind, values, bits) in enumerate(sends):
        for port in ports:
            ordinal = ordinals[port, kind] = ordinals.get((port, kind), -1) + 1
            packets.append(((port,), (PAYLOAD, round_number, order, kind, ordinal, values), bits))
    return packets
