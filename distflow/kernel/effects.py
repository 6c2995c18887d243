"""What a node gives back from a step, and the rules that each send must keep."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import CodeType
from typing import Any, Self

import attrs

from distflow.kernel.delay_models import TICKS_PER_UNIT, in_ticks
from distflow.kernel.packets import HEADER_BITS, PAYLOAD, SIGNAL, TIMER, Packet, Send
from distflow.protocol.base import Effects, Protocol, Timer, definer_of, handlers_of, number_of
from distflow.protocol.coroutines import WAKE_UP, AllKinds, is_kind
from distflow.protocol.history import DONE, HistoryEntry
from distflow.protocol.stepped import CONTROL, SteppedProtocol, holds_a_gathered_value
from distflow.protocol.vertex import SELF, Vertex
from distflow.support.amounts import Exact, unscale
from distflow.support.errors import InputError, SimulationError, quoted, too_many_pending
from distflow.usercode.blame import Site
from distflow.usercode.sizes import value_bits

#: By default, the most timers that one vertex may have pending, and the most sends in one step.
_MOST_PENDING = 100_000
#: Without rounds, a message to oneself waits among the timers with this delay, and the links then
#: draw a real one for it.
TO_SELF = 0


class Timers:
    """A node's timers. They are not messages, and nothing counts them."""

    __slots__ = ("_most", "changes", "pending", "started")

    def __init__(self, most: int) -> None:
        self._most = most
        #: By number.
        self.pending: dict[int, Packet] = {}
        #: What the current step has done: each timer's number, and its delay or None to cancel.
        self.changes: list[tuple[int, int | None]] = []
        self.started = 0

    def start(self, ticks: int, kind: str, values: tuple[Any, ...]) -> Timer:
        """Add a pending timer, and return the handle that cancels it."""
        if len(self.pending) == self._most:
            raise too_many_pending(f"over {self._most:,} timers are pending")
        number = self.started = self.started + 1
        # Only a message to oneself gets an ordinal, which tells it from a true timer.
        self.pending[number] = TIMER, 0, number, kind, number if ticks == TO_SELF else 0, values
        self.changes.append((number, ticks))
        return Timer(number)

    def cancel(self, number: int) -> None:
        """Cancel the timer with this number, if it is still pending."""
        if self.pending.pop(number, None):
            self.changes.append((number, None))


NO_CLOCK = -1
_NO_ROOM = -1, False


@attrs.frozen
class Rules:
    """What holds for every vertex of a run."""

    handlers: Mapping[str, Callable[..., None]]
    fixed_bits: Mapping[str, int] = attrs.field(factory=dict)
    #: The name of the method that declared `fixed_bits`, for errors.
    fixed_by: str = "message_bits"
    has_steps: bool = False
    word_bits: int = 64
    max_message_bits: int | None = None
    #: The most bits of payload, with headers, over one link in one direction in one round.
    congest: int | None = None
    #: Whether words are measured after every call of a protocol's code, or only now and then.
    measures_every_step: bool = False
    #: The caller's limit on messages in flight, and on a vertex's timers and sends in one step.
    max_pending: int | None = None
    #: For each kind that may be sent: the most bits for its values, and whether that is fixed.
    sizes: Mapping[str, tuple[int, bool]] = attrs.field(init=False)

    @classmethod
    def of(cls, protocol: type[Protocol], **rules: Any) -> Self:
        """Collect a protocol's handlers, and check that its fixed sizes name only those."""
        rules["has_steps"] = issubclass(protocol, SteppedProtocol)
        made = cls(handlers_of(protocol), fixed_by=definer_of(protocol, "message_bits"), **rules)
        if unhandled := [kind for kind in made.fixed_bits if not made.takes(kind)]:
            raise SimulationError(f"message_bits names {min(unhandled)!r}, which has no handler")
        return made

    @sizes.default
    def _sizes(self) -> dict[str, tuple[int, bool]]:
        """Give each kind the most bits that its values may take, and whether that size is fixed."""
        limit = (self.max_message_bits or sys.maxsize) - HEADER_BITS
        rooms = {kind: self.fixed_bits.get(kind, limit) for kind in self.handlers}
        return {
            kind: (room, kind in self.fixed_bits) for kind, room in rooms.items() if room <= limit
        }

    @property
    def has_run(self) -> bool:
        """Whether the protocol is written as a `run` coroutine, which may receive any kind."""
        return isinstance(self.handlers, AllKinds)

    def takes(self, kind: str) -> bool:
        """Say whether the protocol can receive messages of this kind."""
        return kind in self.handlers or (self.has_run and is_kind(kind))

    def size_without_room(self, kind: str, values: tuple[Any, ...], needed: int) -> int:
        """Return the bits of a message that does not fit `sizes`, or raise if it is bad."""
        if kind in ("start", "round"):
            raise SimulationError(f"on_{kind} is not a handler, so choose another kind")
        if self.has_run and not self.takes(kind):
            raise SimulationError(f"a kind is a name other than sync and total, not {quoted(kind)}")
        if not self.takes(kind):
            raise SimulationError(f"nobody handles {kind!r} messages; define on_{kind}(self, port)")
        bits = self.fixed_bits.get(kind, needed)
        if needed > bits and not (self.has_steps and holds_a_gathered_value(kind, values)):
            raise SimulationError(
                f"a {kind!r} message needs {needed} bits, but declares {bits} in {self.fixed_by}"
            )
        bits = max(bits, needed)
        self._check_size(f"{kind!r} message", bits)
        return bits

    def check_signal_size(self, name: str, bits: int) -> None:
        """Raise if a synchronizer's signal passes the run's limit on bits."""
        self._check_size(f"{name!r} signal", bits)

    def check_congestion(self, sends: list[Send]) -> None:
        """Raise if a vertex's sends of one round pass the CONGEST model's limit on any link."""
        assert self.congest is not None
        loads = Counter[int]()
        for ports, _, _, bits in sends:
            for port in ports:
                loads[port] += HEADER_BITS + bits
        if over := [port for port, bits in loads.items() if bits > self.congest]:
            port = min(over)
            raise SimulationError(
                f"it sends {loads[port]:,} bits over port {port} in this round, counting "
                f"headers; the CONGEST limit is {self.congest:,}",
                kind="congestion",
            )

    def _check_size(self, what: str, bits: int) -> None:
        """Raise if a message passes the run's limit on bits."""
        if self.max_message_bits is not None and HEADER_BITS + bits > self.max_message_bits:
            raise SimulationError(
                f"a {what} has {HEADER_BITS + bits} bits with its header, "
                f"over the limit of {self.max_message_bits}"
            )


class NodeEffects(Effects):
    """A node's sends, records and timers. Whoever steps the node carries them out."""

    __slots__ = (
        *("_code", "_most_sends", "_offset", "_rules"),
        *("ended_requests", "history", "now", "serving", "timers"),
    )
    sends: list[Send]

    def __init__(self, rules: Rules, degree: int) -> None:
        super().__init__()
        self._rules, self._most_sends = rules, rules.max_pending or _MOST_PENDING + degree
        self._code: CodeType | None = None
        self._offset = 0
        #: In ticks, and only for a protocol without rounds. It is the time of the last event.
        self.now = 0
        self.timers: Timers | None = None
        #: The vertex's part of the run's history, with the round, or else the time, of each entry.
        self.history: list[tuple[int, HistoryEntry]] = []
        #: The request that it has yet to answer, and those whose clients may now go on.
        self.serving: Packet | None = None
        self.ended_requests: tuple[Packet, ...] = ()

    def go_on_from(self, earlier: "NodeEffects") -> None:
        """Take over the history and the timers' numbering from before the vertex restarted."""
        self.history = earlier.history
        if earlier.timers is not None:
            self._own_timers().started = earlier.timers.started

    def indicate(self, entry: HistoryEntry, in_round: int | None) -> None:
        """Check an indication, and add it to the history. `done` ends the open request."""
        if not isinstance(entry.kind, str):
            raise SimulationError(f"an indication's kind is a name, not {quoted(entry.kind)}")
        value_bits(entry.values)
        if entry.kind == DONE:
            if self.serving is None:
                raise SimulationError("`done` answers a request, but this vertex has none open")
            if len(entry.values) > 1:
                raise SimulationError("`done` takes at most one value, which may be a tuple")
            self.ended_requests, self.serving = (*self.ended_requests, self.serving), None
        self.history.append((in_round or self.now, entry))

    def time_at(self, protocol: Protocol) -> Exact:
        """Return the time for the protocol's `self.now`. Raise in a search, which has no clock."""
        if self.now == NO_CLOCK:
            raise InputError("a search of all orders has no clock, so the protocol cannot read now")
        return unscale(self.now, TICKS_PER_UNIT)

    def set_timer(self, delay: object, kind: str, values: tuple[Any, ...]) -> Timer:
        """Check a timer's kind and values, set it, and return the handle that cancels it."""
        if kind is not WAKE_UP and not self._rules.takes(kind):
            raise SimulationError(f"nobody handles {kind!r} timers; define on_{kind}(self, port)")
        # Like a message, a timer holds only values that cannot change.
        value_bits(value for value in values if not isinstance(value, Timer))
        return self.start_timer(delay, kind, values)

    def start_timer(self, delay: object, kind: str, values: tuple[Any, ...]) -> Timer:
        """Set a timer without checking its kind and values."""
        ticks = in_ticks(delay)
        if ticks is None:
            raise SimulationError(f"a timer's delay must be a number above 0, not {quoted(delay)}")
        return self._own_timers().start(ticks, kind, values)

    def _own_timers(self) -> Timers:
        """Return the node's timers, which are made when they are first needed."""
        self.timers = self.timers or Timers(self._rules.max_pending or _MOST_PENDING)
        return self.timers

    def send_to_self(self, kind: str, values: tuple[Any, ...], in_round: int | None) -> None:
        """Check a message to oneself, and keep it until it is due."""
        # A send over no port keeps a message's rules, and counts as activity but not as a message.
        self.send((), kind, values)
        if in_round is None:
            self.sends.pop()
        self.keep_for_self(kind, values, in_round)

    def keep_for_self(self, kind: str, values: tuple[Any, ...], in_round: int | None) -> None:
        """Keep a message to oneself, without checking it, until it is due."""
        if in_round is None:
            self._own_timers().start(TO_SELF, kind, values)
        else:
            self.to_self = self.to_self or []
            self.to_self.append((SELF, (PAYLOAD, in_round, len(self.to_self), kind, 0, values)))

    def cancel_timer(self, timer: object) -> None:
        number = number_of(timer)
        if self.timers is not None:
            self.timers.cancel(number)

    def send(self, ports: Sequence[int], kind: str, values: tuple[Any, ...]) -> None:
        """Check a message's kind and size, and add it to the step's sends.

        It is checked at once, so that an error points at the line that sends it.
        """
        if kind != CONTROL:
            caller = sys._getframe(2)
            # Not the line, which takes long to work out and is seldom wanted.
            self._code, self._offset = caller.f_code, caller.f_lasti
        needed = 0
        for value in values:
            if type(value) is not int or value < 0:
                needed = value_bits(values)
                break
            needed += value.bit_length() or 1
        room, fixed = self._rules.sizes.get(kind, _NO_ROOM)
        if needed > room:
            room, fixed = self._rules.size_without_room(kind, values, needed), True
        if len(self.sends) > self._most_sends:
            raise too_many_pending(f"over {self._most_sends:,} messages are sent at once")
        self.sends.append((ports, kind, values, room if fixed else needed))

    @property
    def last_send(self) -> Site | None:
        """Where the protocol last sent a message of its own."""
        if self._code is None:
            return None
        line = next(line for _, end, line in self._code.co_lines() if self._offset < end)
        return self._code.co_filename, line or 0


class SynchronizedEffects(NodeEffects):
    """The effects of a protocol and of its synchronizer."""

    __slots__ = ("_signalled", "overhead", "vertex")

    def __init__(self, rules: Rules, vertex: Vertex, is_built_in: bool) -> None:
        super().__init__(rules, vertex.degree)
        self.vertex = vertex
        #: Acks and signals, with the ports of each. They enter the links after the payload.
        self.overhead: list[tuple[Sequence[int], Packet]] = []
        #: How many signals have gone out by round, port and name. Ours send only one of each.
        self._signalled: Counter[tuple[int, int, str]] | None = None if is_built_in else Counter()

    def signal(self, ports: Sequence[int], name: str, round_number: int, values: Any) -> None:
        """Check a synchronizer's signal, and queue it for each of these ports."""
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
        self._rules.check_signal_size(name, value_bits(values))
        for port in ports:
            if type(port) is not int or not 0 <= port < self.vertex.degree:
                raise SimulationError(f"there is no port {port!r} to signal over")
            ordinal = self._signalled[round_number, port, name]
            self._signalled[round_number, port, name] += 1
            self.overhead.append(((port,), (SIGNAL, round_number, 0, name, ordinal, values)))

    def forget_signals_before(self, round_number: int) -> None:
        """Drop the counts that number the signals of earlier rounds, to save memory."""
        if self._signalled:
            for key in [key for key in self._signalled if key < (round_number,)]:
                del self._signalled[key]

    def set_synchronizer_timer(self, delay: object) -> None:
        self.start_timer(delay, "synchronizer", ())
