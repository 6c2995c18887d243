"""A message's delay, as a pure function of the seed and the message's identity.

The identity splits into a link (seed, sender, receiver) and an event (tag, round, ordinal). Each
half is hashed to an odd 64-bit key, and the top bits of the keys' product index the table of
quantiles. That is multiply-shift hashing, and costs one multiplication for each message.

An adversary, which is a user's function that sees each message, may pick the delays instead.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import attrs
import numpy as np

from distflow.graph.topology import Array, Topology
from distflow.kernel.delay_models import (
    QUANTILE_BITS,
    SLOW,
    STARVE,
    TICKS_PER_UNIT,
    DelayModel,
    in_ticks,
)
from distflow.kernel.packets import Packet, kind_and_subject
from distflow.support.amounts import Exact, unscale
from distflow.support.errors import InputError, located, quoted
from distflow.support.hashing import MASK, Key, hash_text, mix
from distflow.usercode.blame import adversarys_code

KEY_SHIFT = 64 - QUANTILE_BITS


@attrs.frozen(eq=False)
class Delays:
    """How one run's messages get their delays: a table of quantiles, and each link's key."""

    table: Sequence[int]
    #: One key for each slot.
    link_keys: Array
    #: If set, every event has the key 1, so the link's key alone decides.
    per_link: bool
    #: If set, it picks every delay in ticks from the time, the slot and the packet.
    adversary: Callable[[int, int, Packet], int] | None = None


def lock_step(topology: Topology) -> Delays:
    """Return the delays of sync mode, where every message takes exactly one unit of time."""
    return Delays((TICKS_PER_UNIT,), np.zeros(2 * topology.links, np.uint64), per_link=True)


def as_scheduled(topology: Topology) -> Delays:
    """Return the delays of a run that follows a written schedule, where any may be one tick."""
    return attrs.evolve(lock_step(topology), table=(1,))


def delays_for(model: DelayModel, seed: int, topology: Topology, names: Sequence[str]) -> Delays:
    """Return the delays that a model and a seed give on one network."""
    senders, receivers = topology.owners, topology.neighbours
    if model.name == SLOW:
        keys = _slow_slots(model, topology, names).astype(np.uint64) * np.uint64(MASK)
        return Delays(model.table(), keys, per_link=True)
    if model.per_link and model.name != STARVE:
        senders, receivers = np.minimum(senders, receivers), np.maximum(senders, receivers)
    keys = mix(senders.astype(np.uint64) + hash_text(f"seed {seed}"))
    keys = mix(keys + receivers.astype(np.uint64)) | 1
    if model.name == STARVE:
        keys = _starving(int(model.arguments[0]), keys)
    return Delays(model.table(), keys, model.per_link)


def event_keys(role: int, kind: str, rounds: Key, ordinal: int = 0) -> Key:
    """Hash a message's role, kind and ordinal with its round, or with an array of rounds."""
    return tagged_keys(tag_of(role, kind), rounds, ordinal)


def tagged_keys(tags: Key | int, rounds: Key, ordinals: Key | int) -> Key:
    """Hash tags, rounds and ordinals to the odd keys that pick messages' delays."""
    keys: Key = mix(mix(rounds + tags) + ordinals) | 1
    return keys


def tag_of(role: int, kind: str) -> int:
    """Hash a message's role and kind to a number, for `tagged_keys`."""
    return hash_text(f"{role} {kind}")


event_key = lru_cache(maxsize=1024)(event_keys)


def _starving(count: int, keys: Array) -> Array:
    """Change the links' keys so that `count` random ones pick from the table's slow half."""
    halved: Array = keys >> np.uint64(1)
    halved[np.argsort(mix(keys), kind="stable")[:count]] |= np.uint64(1 << 63)
    return halved


def _slow_slots(model: DelayModel, topology: Topology, names: Sequence[str]) -> Array:
    """Mark the slots of the links that the delay model `slow` names, in both directions."""
    slow = np.zeros(2 * topology.links, bool)
    if not model.arguments:
        slow[topology.slots_of(topology.root)] = True
    for link in model.arguments:
        with located("delay model slow"):
            slow[slot_named(link, "-", topology, names, "slow:a-b,c-d")] = True
    both_ways: Array = slow | slow[topology.opposite]
    return both_ways


def slot_named(link: str, marks: str, topology: Topology, names: Sequence[str], form: str) -> int:
    """Find the slot of a link that is written as two names with one of `marks` between them."""
    indices = {name: index for index, name in enumerate(names)}
    # A name may itself hold such a mark, so every split is tried.
    splits = [
        (link[:at].strip(), link[at + 1 :].strip()) for at, c in enumerate(link) if c in marks
    ]
    ends = [(indices[a], indices[b]) for a, b in splits if a in indices and b in indices]
    ends = [(a, b) for a, b in ends if b in topology.neighbours_of(a)]
    if len(ends) != 1:
        problem = "could be more than one link" if ends else "is not a link of this run"
        raise InputError(f"{quoted(link)} {problem}; the form is {form}")
    return int(topology.slots_between(*ends[0]))


@attrs.frozen
class SeenMessage:
    """What an adversary sees. Vertices go by their names."""

    sender: str
    receiver: str
    kind: str
    #: For an ack the kind that it answers, and for a `sync` the signal's name.
    about: str | None
    values: tuple[Any, ...]
    round: int | None
    time: Exact


def chosen_by(
    adversary: Callable[[SeenMessage], Any], topology: Topology, names: Sequence[str]
) -> Delays:
    """Return delays that a user's adversary function picks, message by message."""
    senders, receivers = topology.owners.tolist(), topology.neighbours.tolist()

    def delay(now: int, slot: int, packet: Packet) -> int:
        _, round_number, _, _, _, values = packet
        (kind, about), time = kind_and_subject(packet), unscale(now, TICKS_PER_UNIT)
        ends = names[senders[slot]], names[receivers[slot]]
        message = SeenMessage(*ends, kind, about, values, round_number or None, time)
        with adversarys_code():
            chosen = adversary(message)
        ticks = in_ticks(chosen)
        if ticks is None or chosen > 1:
            raise InputError(
                f"the adversary must return a delay above 0 and at most 1, not {quoted(chosen)}, "
                f"for {kind!r} from {quoted(ends[0])} to {quoted(ends[1])} at time {float(time)}"
            )
        return ticks

    # Any delay is possible, so the least is one tick.
    return Delays((1,), np.zeros(len(senders), np.uint64), per_link=True, adversary=delay)
