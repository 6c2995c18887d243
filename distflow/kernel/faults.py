"""A run's faults, whether drawn or written out in a schedule, and who is left waiting by them.

Like a delay, a fault that is drawn is a pure function of the seed and a message's identity.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import attrs

from distflow.graph.topology import Topology
from distflow.kernel.delay_models import NEVER, TICKS_PER_UNIT
from distflow.kernel.delays import event_key, slot_named
from distflow.kernel.fault_models import parse_crash, parse_outage
from distflow.kernel.packets import PAYLOAD, Packet, kind_and_subject
from distflow.kernel.schedule import Schedule
from distflow.kernel.tally import FaultTally
from distflow.support.errors import InputError, located, quoted, unknown
from distflow.support.hashing import hash_text, mix

_PLACE = re.compile(r"#0*[1-9][0-9]{0,17}")


@attrs.frozen
class LastMessages:
    """Which messages get out of the step in which a vertex crashes."""

    #: All that go over these ports do, and those with these places in the order of sending, from 1.
    ports: frozenset[int]
    places: frozenset[int]


@attrs.frozen
class PlannedCrash:
    """A crash that a timed run will have, and when the vertex comes back."""

    #: From this time on the vertex takes no event.
    time: int
    #: With these it goes on until it has an event, and crashes while it sends in answer to that.
    last_messages: LastMessages | None
    back_at: int


@attrs.frozen(eq=False, kw_only=True)
class Faults:
    """The faults that a timed run asks for."""

    seed: int = 0
    loss: float = 0
    duplicate: float = 0
    resend: bool = False
    schedule: Schedule | None = None
    #: By vertex, in order of time.
    crashes: Mapping[int, Sequence[PlannedCrash]] = attrs.field(factory=dict)
    #: Whether the run is in lock-step, where every vertex has a tick in every round.
    in_rounds: bool = False
    has_clients: bool = False
    #: By slot, the first and the last time of each outage.
    outages: Mapping[int, Sequence[tuple[int, int]]] = attrs.field(factory=dict)

    def loses(self, ends: tuple[int, int], packet: Packet) -> bool:
        """Say whether the seed makes this packet get lost between these two vertices."""
        return _draw(self.seed, "loss", ends, packet) < self.loss

    def duplicates(self, ends: tuple[int, int], packet: Packet) -> bool:
        """Say whether the seed makes this packet arrive twice between these two vertices."""
        return _draw(self.seed, "duplicate", ends, packet) < self.duplicate

    def is_down(self, slot: int, now: int) -> bool:
        """Say whether one direction of a link is in an outage at this time."""
        return any(start <= now <= end for start, end in self.outages.get(slot, ()))

    def is_down_for_good(self, slot: int, now: int) -> bool:
        """Say whether one direction of a link is in an outage that never ends."""
        return any(start <= now and end >= NEVER for start, end in self.outages.get(slot, ()))


def _draw(seed: int, what: str, ends: tuple[int, int], packet: Packet) -> float:
    """Hash the seed, a kind of fault and a message's identity to a number below 1."""
    (sender, receiver), (role, round_number, _, kind, ordinal, _) = ends, packet
    link = mix(mix(hash_text(f"{what} {seed}") + sender) + receiver)
    drawn: int = mix(link + event_key(role, kind, round_number, ordinal))
    return (drawn >> 11) / (1 << 53)


def with_crashes(
    faults: Faults, texts: Sequence[str], topology: Topology, names: Sequence[str]
) -> Faults:
    """Add the crashes that the option `crash` lists. In lock-step, round r runs at time r - 1."""
    indices = {name: index for index, name in enumerate(names)}
    crashes: dict[int, list[PlannedCrash]] = {}
    for text in sorted(texts, key=lambda text: parse_crash(text).time):
        name, time, reached, back_at = attrs.astuple(parse_crash(text))
        with located(f"crash {quoted(text)}"):
            if (vertex := indices.get(name)) is None:
                raise unknown("vertex of this run", name, indices)
            ports = {names[w]: port for port, w in enumerate(topology.neighbours_of(vertex))}
            if faults.in_rounds:
                time, back_at = _start_of_round(time), _start_of_round(back_at)
            if faults.in_rounds and reached is None:
                key = mix(hash_text(f"crash {faults.seed}") + vertex)
                reached = [name for name, port in ports.items() if mix(key + port) & 1]
            earlier = crashes.setdefault(vertex, [])
            # Only a crash within a step can fall at the very time of a restart.
            if earlier and time < earlier[-1].back_at + (reached is None):
                raise InputError("a vertex crashes only once, unless it has come back by then")
            last = None if reached is None else _last_messages(reached, ports)
            earlier.append(PlannedCrash(time, last, back_at))
    return attrs.evolve(faults, crashes=crashes)


def _last_messages(reached: Collection[str], ports: Mapping[str, int]) -> LastMessages:
    """Read which messages get out of a crash, each a neighbour's name or a place such as #2."""
    places = [item for item in reached if item not in ports]
    for item in places:
        if not _PLACE.fullmatch(item):
            raise unknown("neighbour", item, ports)
    return LastMessages(
        frozenset(ports[item] for item in reached if item in ports),
        frozenset(int(item[1:]) for item in places),
    )


def with_outages(
    faults: Faults, texts: Sequence[str], topology: Topology, names: Sequence[str]
) -> Faults:
    """Add the outages of links that the option `down` lists."""
    outages: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for text in texts:
        link, start, end = parse_outage(text)
        with located(f"down {quoted(text)}"):
            if faults.in_rounds:
                start, end = _start_of_round(start), _start_of_round(end)
            slot = slot_named(link, "->", topology, names, "A-B@FROM..TO or A>B@FROM..TO")
        outages[slot].append((start, end))
        after_the_sender = link.strip()[len(names[topology.owners[slot]]) :]
        if after_the_sender.lstrip().startswith("-"):
            outages[int(topology.opposite[slot])].append((start, end))
    return attrs.evolve(faults, outages=dict(outages))


def _start_of_round(written: int) -> int:
    """Turn a round, as it is written in an option, into the time at which it runs."""
    if written == NEVER:
        return NEVER
    if not written or written % TICKS_PER_UNIT:
        raise InputError("in sync mode a time is a round, so a whole number from 1")
    return written - TICKS_PER_UNIT


Wait = tuple[int, int | None, str]


def waits(
    waiting: Collection[int], faults: FaultTally, topology: Topology, acknowledges: bool
) -> list[Wait]:
    """List the vertices that a fault left waiting, each with whom it waits for and why.

    Vertices that no fault touched wait, in the end, for these, and are left out.
    """
    found = {
        (vertex, other): why
        for vertex, other, why in _touched(faults, topology, acknowledges)
        if vertex in waiting
    }
    if not found:
        return [(min(waiting), None, "it has not ended")] if waiting else []
    return [(*pair, why) for pair, why in sorted(found.items())]


def _touched(faults: FaultTally, topology: Topology, acks: bool) -> Iterator[tuple[int, int, str]]:
    """List each vertex that lost a message or a neighbour, with whom it waits for and why."""
    for (sender, receiver), packet in faults.first_losses.items():
        role, *_ = packet
        if acks and role == PAYLOAD:
            yield sender, receiver, f"which never got its {_named(packet)}"
        else:
            yield receiver, sender, f"whose {_named(packet)} was lost"
    for vertex in faults.crashed:
        yield from ((other, vertex, "which crashed") for other in topology.neighbours_of(vertex))


def _named(packet: Packet) -> str:
    """Name a message for an error's text, such as "'echo' message of round 3"."""
    (kind, about), (_, round_number, *_) = kind_and_subject(packet), packet
    name = f"{about!r} signal" if kind == "sync" else "ack" if about else f"{kind!r} message"
    return f"{name} of round {round_number}" if round_number else name
