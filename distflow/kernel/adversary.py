"""A user's function that sees each message and picks its delay."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from distflow.graph.topology import Topology
from distflow.kernel.delay_models import TICKS_PER_UNIT, in_ticks
from distflow.kernel.delays import Delays
from distflow.kernel.packets import Packet, kind_and_subject
from distflow.support.amounts import Exact, unscale
from distflow.support.errors import InputError, quoted
from distflow.usercode.blame import adversarys_code


@attrs.frozen
class Message:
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
    adversary: Callable[[Message], Any], topology: Topology, names: Sequence[str]
) -> Delays:
    senders, receivers = topology.owners.tolist(), topology.neighbours.tolist()

    def delay(now: int, slot: int, packet: Packet) -> int:
        _, round_number, _, _, _, values = packet
        (kind, about), time = kind_and_subject(packet), unscale(now, TICKS_PER_UNIT)
        ends = names[senders[slot]], names[receivers[slot]]
        message = Message(*ends, kind, about, values, round_number or None, time)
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
