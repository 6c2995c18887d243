"""A run's faults, whether drawn or written out in a schedule, and who is left waiting by them.

Like a delay, a fault that is drawn is a pure function of the seed and a message's identity.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import attrs

from distflow.graph.topology import Topology
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.delays import event_key, slot_named
from distflow.kernel.fault_models import (
    COPY,
    NEVER,
    TIMER_STEP,
    ScheduledStep,
    parse_crash,
    parse_outage,
    parse_step,
)
from distflow.kernel.packets import PAYLOAD, Packet, kind_and_subject
from distflow.kernel.tally import FaultTally
from distflow.support.errors import InputError, located, quoted, unknown
from distflow.support.hashing import hash_text, mix

_PLACE = re.compile(r"#0*[1-9][0-9]{0,17}")


class Schedule:
    """A message that it does not list takes a delay of 1, and such a timer waits for its end.

    It lasts at least until `last_crash`, so that no such timer ends the run before that.
    """

    def __init__(
        self, texts: Sequence[str], topology: Topology, names: Sequence[str], last_crash: int
    ) -> None:
        #: By slot or by vertex, and number.
        self._messages: dict[tuple[int, int], ScheduledStep] = {}
        self._timers: dict[tuple[int, int], ScheduledStep] = {}
        self._copies: dict[tuple[int, int], list[ScheduledStep]] = {}
        self._end = last_crash
        #: The steps about messages and timers that no run has had so far.
        self.unused: dict[ScheduledStep, None] = {}
        indices = {name: index for index, name in enumerate(names)}
        for step in map(parse_step, texts):
            with located(f"schedule step {quoted(str(step))}"):
                if strangers := {*step.vertices} - indices.keys():
                    raise unknown("vertex of this run", min(strangers), indices)
                self._add(step, [indices[name] for name in step.vertices], topology)

    def _add(self, step: ScheduledStep, vertices: list[int], topology: Topology) -> None:
        self._end, self.unused[step] = max(self._end, step.time), None
        if step.action == TIMER_STEP:
            steps, key = self._timers, (vertices[0], step.number)
        elif vertices[1] in topology.neighbours_of(vertices[0]):
            steps, key = self._messages, (int(topology.slots_between(*vertices)), step.number)
        else:
            raise InputError("no link joins these two")
        if step.action == COPY:
            self._copies.setdefault(key, []).append(step)
        elif steps.setdefault(key, step) is not step:
            raise InputError("an earlier step is about the same one")

    def crossings(self, now: int, slot: int, number: int) -> list[tuple[int, str | None]]:
        """The time and the action for each copy of a message, and last for the message itself."""
        own = self._messages.get((slot, number))
        steps = [*self._copies.get((slot, number), ()), *filter(None, [own])]
        for step in steps:
            self._use(step, now, 0 < step.time - now <= TICKS_PER_UNIT)
        found: list[tuple[int, str | None]] = [(step.time, step.action) for step in steps]
        return found if own else [*found, (now + TICKS_PER_UNIT, None)]

    def timer(self, now: int, vertex: int, number: int, delay: int) -> int:
        """When it goes off."""
        if step := self._timers.get((vertex, number)):
            self._use(step, now, step.time > now)
            return step.time
        return max(now, self._end) + delay

    def _use(self, step: ScheduledStep, now: int, fits: bool) -> None:
        self.unused.pop(step, None)
        if not fits:
            raise InputError(
                f"the schedule does not fit this run: the step {quoted(str(step))} is about "
                f"something that begins at time {now / TICKS_PER_UNIT}"
            )


@attrs.frozen
class LastMessages:
    """Which messages get out of the step in which a vertex crashes."""

    #: All that go over these ports do, and those with these places in the order of sending, from 1.
    ports: frozenset[int]
    places: frozenset[int]


@attrs.frozen(eq=False, kw_only=True)
class Faults:
    seed: int = 0
    loss: float = 0
    duplicate: float = 0
    resend: bool = False
    schedule: Schedule | None = None
    #: By vertex, the time from which it takes no event.
    crashes: Mapping[int, int] = attrs.field(factory=dict)
    #: These vertices go on until they have an event, and crash while they send in answer to it.
    last_messages: Mapping[int, LastMessages] = attrs.field(factory=dict)
    #: By slot, the first and the last time of each outage.
    outages: Mapping[int, Sequence[tuple[int, int]]] = attrs.field(factory=dict)

    def loses(self, ends: tuple[int, int], packet: Packet) -> bool:
        return _draw(self.seed, "loss", ends, packet) < self.loss

    def duplicates(self, ends: tuple[int, int], packet: Packet) -> bool:
        return _draw(self.seed, "duplicate", ends, packet) < self.duplicate

    def is_down(self, slot: int, now: int) -> bool:
        return any(start <= now <= end for start, end in self.outages.get(slot, ()))

    def is_down_for_good(self, slot: int, now: int) -> bool:
        return any(start <= now and end >= NEVER for start, end in self.outages.get(slot, ()))


def _draw(seed: int, what: str, ends: tuple[int, int], packet: Packet) -> float:
    (sender, receiver), (role, round_number, _, kind, ordinal, _) = ends, packet
    link = mix(mix(hash_text(f"{what} {seed}") + sender) + receiver)
    drawn: int = mix(link + event_key(role, kind, round_number, ordinal))
    return (drawn >> 11) / (1 << 53)


def with_crashes(
    faults: Faults, texts: Sequence[str], topology: Topology, names: Sequence[str], in_rounds: bool
) -> Faults:
    """`in_rounds` says that the run is in lock-step, where round r runs at time r - 1."""
    indices = {name: index for index, name in enumerate(names)}
    crashes: dict[int, int] = {}
    last_messages: dict[int, LastMessages] = {}
    for text in texts:
        crash = parse_crash(text)
        with located(f"crash {quoted(text)}"):
            if crash.vertex not in indices:
                raise unknown("vertex of this run", crash.vertex, indices)
            if (vertex := indices[crash.vertex]) in crashes:
                raise InputError("a vertex crashes only once")
            crashes[vertex] = _start_of_round(crash.time) if in_rounds else crash.time
            ports = {names[w]: port for port, w in enumerate(topology.neighbours_of(vertex))}
            if crash.reached is not None:
                last_messages[vertex] = _last_messages(crash.reached, ports)
            elif in_rounds:
                key = mix(hash_text(f"crash {faults.seed}") + vertex)
                by_chance = [name for name, port in ports.items() if mix(key + port) & 1]
                last_messages[vertex] = _last_messages(by_chance, ports)
    return attrs.evolve(faults, crashes=crashes, last_messages=last_messages)


def _last_messages(reached: Collection[str], ports: Mapping[str, int]) -> LastMessages:
    places = [item for item in reached if item not in ports]
    for item in places:
        if not _PLACE.fullmatch(item):
            raise unknown("neighbour", item, ports)
    return LastMessages(
        frozenset(ports[item] for item in reached if item in ports),
        frozenset(int(item[1:]) for item in places),
    )


def with_outages(
    faults: Faults, texts: Sequence[str], topology: Topology, names: Sequence[str], in_rounds: bool
) -> Faults:
    outages: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for text in texts:
        outage = parse_outage(text)
        with located(f"down {quoted(text)}"):
            start, end = outage.start, outage.end
            if in_rounds:
                start, end = _start_of_round(start), _start_of_round(end)
            slot = slot_named(outage.link, "->", topology, names, "A-B@FROM..TO or A>B@FROM..TO")
        outages[slot].append((start, end))
        after_the_sender = outage.link.strip()[len(names[topology.owners[slot]]) :]
        if after_the_sender.lstrip().startswith("-"):
            outages[int(topology.opposite[slot])].append((start, end))
    return attrs.evolve(faults, outages=dict(outages))


def _start_of_round(written: int) -> int:
    if written == NEVER:
        return NEVER
    if not written or written % TICKS_PER_UNIT:
        raise InputError("in sync mode a time is a round, so a whole number from 1")
    return written - TICKS_PER_UNIT


Wait = tuple[int, int | None, str]


def waits(
    waiting: Collection[int], faults: FaultTally, topology: Topology, acknowledges: bool
) -> list[Wait]:
    """The waiting vertices that a fault touched. The others wait, in the end, for these."""
    found = {
        (vertex, other): why
        for vertex, other, why in _touched(faults, topology, acknowledges)
        if vertex in waiting
    }
    if not found:
        return [(min(waiting), None, "it has not ended")] if waiting else []
    return [(*pair, why) for pair, why in sorted(found.items())]


def _touched(faults: FaultTally, topology: Topology, acks: bool) -> Iterator[tuple[int, int, str]]:
    for (sender, receiver), packet in faults.first_losses.items():
        role, *_ = packet
        if acks and role == PAYLOAD:
            yield sender, receiver, f"which never got its {_named(packet)}"
        else:
            yield receiver, sender, f"whose {_named(packet)} was lost"
    for vertex in faults.crashed:
        yield from ((other, vertex, "which crashed") for other in topology.neighbours_of(vertex))


def _named(packet: Packet) -> str:
    (kind, about), (_, round_number, *_) = kind_and_subject(packet), packet
    name = f"{about!r} signal" if kind == "sync" else "ack" if about else f"{kind!r} message"
    return f"{name} of round {round_number}" if round_number else name
