"""A liar: a Byzantine vertex, which runs as a pair of twins or as another class.

Twins are two honest copies of the protocol, and each neighbour talks with one of them or with
neither (Bano and others, "Twins: BFT Systems Made Robust", 2021). To the engines and the search a
liar is one more protocol, which holds its copies and passes their messages on.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from distflow.kernel.effects import NodeEffects
from distflow.protocol import coroutines
from distflow.protocol.base import (
    Effects,
    EventProtocol,
    Protocol,
    RoundProtocol,
    connect,
    handlers_of,
    next_busy_round,
    state_of,
)
from distflow.protocol.history import HistoryEntry
from distflow.protocol.vertex import Vertex
from distflow.support.amounts import Exact
from distflow.support.errors import InputError, is_undecided
from distflow.usercode.blame import describe_fault, site_of
from distflow.usercode.sizes import value_bits

#: The counter of the errors that liars raise. They fail no run, but should not go unseen.
LIARS_ERRORS = "errors_of_liars"
_COPIES = ("twin 1", "twin 2")


class Liar(Protocol):
    """Runs one copy of a class, or two twins. Their indications, records and output are dropped."""

    ends_when_quiet = True
    _node_effects: NodeEffects

    def __init__(self, vertex: Vertex, copies: Sequence[Protocol]) -> None:
        super().__init__(vertex)
        self.copies = dict(zip(_COPIES, copies, strict=False))
        #: For each port, the copy that the neighbour talks with, if any.
        self.talks_with: list[str | None] = [_COPIES[0]] * vertex.degree
        self._effects = {name: _CopyEffects(self, name) for name in self.copies}

    def on_start(self) -> None:
        """Let the adversary share out the neighbours, and start each copy."""
        for port in self.ports if len(self.copies) > 1 else ():
            options = {f"{name or 'no twin'} for port {port}": name for name in (*_COPIES, None)}
            self.talks_with[port] = options[self.choose(options)]
        for name, copy in self.copies.items():
            connect(copy, self._effects[name])
            self._run(copy, type(copy).on_start)
            if coroutines.has_run(type(copy)):
                self._run(copy, coroutines.start)

    def handle(self, port: int | None, *values: Any, kind: str) -> None:
        """Give a message to the copy that talks with its sender, or to the one that it is from."""
        name: str | None
        if port is not None and port in self.ports:
            name = self.talks_with[port]
        else:
            name, _, kind = kind.partition(": ")
        if name is not None:
            handlers = self._effects[name].handlers
            if kind in handlers or isinstance(handlers, coroutines.AllKinds):
                self._run(self.copies[name], handlers[kind], port, *values)

    def state(self) -> dict[str, Any]:
        """Return the first copy's state, with that of any twin and who talks with which."""
        first, *second = map(state_of, self.copies.values())
        return first | ({"twin": second[0], "talks_with": [*self.talks_with]} if second else {})

    def _run(self, copy: Protocol, code: Callable[..., None], *arguments: Any) -> None:
        """Call some code of one copy, and count any error in place of raising it."""
        if isinstance(copy, RoundProtocol) and isinstance(self, RoundProtocol):
            copy.round = self.round
        try:
            code(copy, *arguments)
        except Exception as error:
            if isinstance(error, InputError) or is_undecided(error):
                raise
            self.record(LIARS_ERRORS)
            if len(self.copies) == 1:
                # A liar of the user's own that is broken would test nothing, in silence.
                site = site_of(type(copy), error)
                warnings.warn(describe_fault("the liar", error, site), stacklevel=1)
        for effects in self._effects.values():
            effects.records.clear()


class EventLiar(Liar, EventProtocol):
    """A liar in a protocol without rounds."""


class RoundLiar(Liar, RoundProtocol):
    """A liar in a protocol with rounds."""

    def on_round(self) -> None:
        """Run the round of each copy that has not halted."""
        for copy in self.copies.values():
            if not copy.halted:
                self._run(copy, lambda copy: copy.on_round())

    def _idle_until(self) -> float:
        """Return the first round in which any copy acts without a message."""
        copies = (copy for copy in self.copies.values() if isinstance(copy, RoundProtocol))
        return min(map(next_busy_round, copies), default=math.inf)


class LiarHandlers(dict[str, Callable[..., None]]):
    """The handlers of a liar's node, which take every kind."""

    def __missing__(self, kind: str) -> Callable[..., None]:
        """Return a handler that passes a message of this kind on to one of the liar's copies."""
        return partial(Liar.handle, kind=kind)


class _CopyEffects(Effects):
    """Passes what one copy does on to its liar's node. Its timers get its name in their kind."""

    __slots__ = ("_liar", "_name", "handlers")

    def __init__(self, liar: Liar, name: str) -> None:
        super().__init__()
        self._liar, self._name = liar, name
        self.handlers = handlers_of(type(liar.copies[name]))

    @property
    def _outer(self) -> NodeEffects:
        """The effects of the liar's own node, to which this copy's are passed on."""
        return self._liar._node_effects  # noqa: SLF001

    def send(self, ports: Sequence[int], kind: str, values: tuple[Any, ...]) -> None:
        """Send a message over those of the ports whose neighbours talk with this copy."""
        for port in ports:
            if self._liar.talks_with[port] == self._name:
                self._outer.send((port,), kind, values)

    def send_to_self(self, kind: str, values: tuple[Any, ...], in_round: int | None) -> None:
        value_bits(values)
        if in_round is not None:
            # The node looks for such messages only after a send, so here is one over no port.
            self._outer.sends.append(((), kind, values, 0))
        self._outer.keep_for_self(f"{self._name}: {kind}", values, in_round)

    def indicate(self, entry: HistoryEntry, in_round: int | None) -> None:
        """Drop the indication, since a liar has no part in the run's history."""

    def set_timer(self, delay: object, kind: str, values: tuple[Any, ...]) -> object:
        return self._outer.start_timer(delay, f"{self._name}: {kind}", values)

    def cancel_timer(self, timer: object) -> None:
        self._outer.cancel_timer(timer)

    def time_at(self, protocol: Protocol) -> Exact:
        """Return the current time at the liar's node."""
        return self._outer.time_at(protocol)
