"""A protocol written from top to bottom, as `async def run`.

No event loop runs the coroutine. A message whose kind has no handler, a timer or a round resumes
it within an ordinary step of its node, and it runs until it must wait again. So every engine that
steps nodes runs it, and to all of them it is one more part of the vertex's state.
"""

import ast
import inspect
import linecache
import math
import textwrap
import traceback
from collections import defaultdict
from collections.abc import Callable, Coroutine, Generator, Iterator, Mapping
from contextlib import suppress
from functools import cache, lru_cache
from types import CoroutineType, FrameType, FunctionType, coroutine
from typing import Any

from distflow.protocol.mailbox import Mailbox, Message
from distflow.protocol.vertex import CLIENT, SELF
from distflow.support.errors import SimulationError, quoted

#: The kind of the timer that ends a wait. No message can have it.
WAKE_UP = "wake-up"
#: The methods that name a kind, and its place among their arguments.
_PLACE_OF_KIND = {"send": 1, "send_all": 0, "receive": 0}
_EVENT_LOOPS = ("trio", "asyncio", "anyio")
_FOREIGN_AWAIT = (
    "a vertex can await only self.receive, self.sleep, self.next_round and its own async methods, "
    "since its time is simulated"
)
_MOST_NAMED = 5


class Routine:
    """One vertex's `run`, what it waits for, and the messages that wait for it."""

    __slots__ = ("alarm", "arrivals", "coroutine", "last_locals", "mailbox", "result", "wanted")

    def __init__(self, run: Coroutine[Any, Any, Any]) -> None:
        #: None once it has returned.
        self.coroutine: Any = run
        self.mailbox = Mailbox()
        #: In `receive`: the kinds and the port, where None stands for any.
        self.wanted: tuple[tuple[str, ...] | None, int | None] | None = None
        #: What ends the wait if no message does: a round, or else a timer.
        self.alarm: Any = None
        #: In `next_round`: what that round has brought.
        self.arrivals: list[Message] | None = None
        self.result: Any = None
        self.last_locals: dict[str, Any] = {}

    def calls(self) -> Iterator[Any]:
        """Yield the suspended calls of `run` and of its sub-routines, from the outside in."""
        call = self.coroutine
        while type(call) is CoroutineType and call.cr_frame:
            if not is_own_wait(call.cr_frame):
                yield call
            call = call.cr_await

    def variables_of_run(self) -> dict[str, Any]:
        """Return the local variables that `run` itself has set, without its sub-routines'."""
        frame = self.coroutine and self.coroutine.cr_frame
        return _variables_of(frame) if frame else self.last_locals

    def variables(self, protocol: Any) -> dict[str, Any]:
        """Return the local variables of `run`, and then of the sub-routines that it is in.

        A variable of `run` is None until it is set, and hides a sub-routine's of the same name.
        """
        code = inspect.unwrap(type(protocol).run).__code__
        own = dict.fromkeys(code.co_varnames + code.co_cellvars) | self.last_locals
        found = own.copy()
        for call in self.calls():
            variables = _variables_of(call.cr_frame)
            found |= variables
            if call.cr_code is code:
                own |= variables
        free = id(protocol), id(protocol.vertex)
        return {name: value for name, value in (found | own).items() if id(value) not in free}

    def wants(self, message: Message) -> bool:
        """Say whether `run` is waiting in a `receive` that this message matches."""
        if self.wanted is None:
            return False
        kinds, port = self.wanted
        return (kinds is None or message.kind in kinds) and port in (None, message.port)

    def resume(self, protocol: Any, value: object) -> None:
        """Give `value` to the waiting `run`, and let it go on until it waits again or returns."""
        self.wanted = self.alarm = self.arrivals = None
        # A frame that is held keeps its variables when its function returns.
        frame = self.coroutine.cr_frame
        try:
            if self.coroutine.send(value) is not WAKE_UP:
                # Thrown in, so that it has the user's line and undoes what a library has begun.
                self.coroutine.throw(SimulationError(_FOREIGN_AWAIT))
                raise SimulationError(_FOREIGN_AWAIT)
        except StopIteration as end:
            self.coroutine, self.result, self.last_locals = None, end.value, _variables_of(frame)
            self.mailbox = Mailbox()
            protocol.halt()
        except Exception as error:
            self.last_locals = _variables_of(frame)
            homes = (
                f.f_globals.get("__name__", "") for f, _ in traceback.walk_tb(error.__traceback__)
            )
            if any(home.partition(".")[0] in _EVENT_LOOPS for home in homes):
                raise SimulationError(_FOREIGN_AWAIT).with_traceback(error.__traceback__) from None
            raise


def is_own_wait(frame: FrameType) -> bool:
    """Say whether a frame is that of `receive`, `sleep` or `next_round`, and so not the user's."""
    return frame.f_globals is globals()


def _variables_of(frame: FrameType) -> dict[str, Any]:
    """Return a frame's named variables, without those that Python adds."""
    code, values = frame.f_code, frame.f_locals
    # In the code's order, since that of `f_locals` depends on when it was read before.
    names = code.co_varnames + code.co_cellvars + code.co_freevars
    return {name: values[name] for name in names if name in values and name.isidentifier()}


@coroutine
def _suspension() -> Generator[str, Any, Any]:
    """Hand control back to `Routine.resume`, and return the value that it next sends."""
    return (yield WAKE_UP)


async def receive(
    self: Any, kind: Any = None, port: int | None = None, timeout: float | None = None
) -> Any:
    """Wait for the oldest message of this kind, or kinds, from this port.

    Return None if `timeout` passes first.
    """
    kinds = _checked_kinds(self, kind)
    if not (
        port is None or port is SELF or port is CLIENT or (type(port) is int and port in self.ports)
    ):
        raise SimulationError(f"there is no port {port!r} to receive from")
    if message := self._routine.mailbox.take(kinds, port):
        return message
    self._routine.wanted = kinds, port
    if timeout is not None:
        _set_alarm(self, timeout)
    return await _suspension()


async def sleep(self: Any, delay: float) -> None:
    """Wait for so much time, or in a round protocol for so many rounds."""
    _set_alarm(self, delay)
    await _suspension()


async def next_round(self: Any) -> Any:
    """Wait for the next round, and give its messages in port order."""
    if not self._has_rounds:
        raise SimulationError("next_round needs a RoundProtocol; an EventProtocol has no rounds")
    self._routine.alarm, self._routine.arrivals = self.round + 1, []
    return await _suspension()


def _checked_kinds(protocol: Any, given: Any) -> tuple[str, ...] | None:
    """Return the kinds given to `receive` as a tuple. Refuse one that it could never get."""
    if given is None:
        return None
    kinds = given if isinstance(given, tuple) else (given,)
    for kind in kinds:
        if not is_kind(kind):
            raise SimulationError(f"receive takes a kind first, and {quoted(kind)} cannot be one")
        if callable(getattr(type(protocol), f"on_{kind}", None)):
            raise SimulationError(f"{kind!r} messages go to on_{kind}, so receive never gets one")
    return kinds


def _set_alarm(protocol: Any, delay: Any) -> None:
    """Arrange for the current wait to end after a delay, in time or in rounds."""
    if not protocol._has_rounds:
        protocol._routine.alarm = protocol._node_effects.set_timer(delay, WAKE_UP, ())
    elif type(delay) is int and delay > 0:
        protocol._routine.alarm = protocol.round + delay
    else:
        raise SimulationError(f"a round protocol waits 1 or more whole rounds, not {quoted(delay)}")


def on_round(self: Any) -> None:
    """Resume `run` if it waits for this round. This is the `on_round` of a class with `run`."""
    if self._routine.alarm == self.round:
        self._routine.resume(self, self._routine.arrivals)


def _idle_until(self: Any) -> float:
    """Return the next round in which `run` acts, unless a message comes first."""
    return (self._routine.alarm or math.inf) if self.round else 1


@cache
def handler_for(kind: str) -> Callable[..., None]:
    """Return a handler that gives messages of this kind to `run`, or to its mailbox."""

    def handle(protocol: Any, port: int | None, *values: Any) -> None:
        routine, message = protocol._routine, Message(port, kind, values)
        if kind == WAKE_UP:
            routine.resume(protocol, None)
        elif routine.wants(message):
            if routine.alarm is not None and not protocol._has_rounds:
                protocol._node_effects.cancel_timer(routine.alarm)
            routine.resume(protocol, message)
        elif routine.arrivals is not None and routine.alarm == protocol.round:
            routine.arrivals.append(message)
        elif routine.coroutine is not None:
            routine.mailbox.add(message)

    return handle


class AllKinds(dict[str, Callable[..., None]]):
    """Handlers by kind, where `run` takes any kind that is not listed."""

    def __missing__(self, kind: str) -> Callable[..., None]:
        return handler_for(kind)


def is_kind(kind: object) -> bool:
    """Say whether a value may name a kind of message."""
    return (
        type(kind) is str
        and kind.isidentifier()
        and kind not in ("start", "round", "sync", "total")
    )


def start(protocol: Any) -> None:
    """Call a vertex's `run`, and let it go as far as its first wait."""
    protocol._routine = Routine(protocol.run())
    protocol._routine.resume(protocol, None)


def routine_of(protocol: object) -> Routine | None:
    """Return a vertex's `Routine`, or None if it has no `run` or has not started."""
    routine = getattr(protocol, "_routine", None)
    return routine if type(routine) is Routine else None


def methods_of(protocol: type) -> Iterator[FunctionType]:
    """Yield the plain methods of a class and its bases, but not of distflow's base classes."""
    for owner in protocol.__mro__:
        if not owner.__module__.startswith("distflow.protocol."):
            yield from (each for each in vars(owner).values() if type(each) is FunctionType)


def has_run(protocol: type) -> bool:
    """Say whether a class has an `async def run` that distflow should drive.

    If its plain methods use `run`, then the class drives that coroutine itself.
    """
    return inspect.iscoroutinefunction(getattr(protocol, "run", None)) and not any(
        "run" in method.__code__.co_names and not inspect.iscoroutinefunction(method)
        for method in methods_of(protocol)
    )


def equip(protocol: Any, plain_round: object) -> None:
    """Give a class with `run` the methods `receive`, `sleep` and `next_round`.

    Other classes do not get them, and so may use those names as they like.
    """
    for method in (receive, sleep, next_round):
        if not hasattr(protocol, method.__name__):
            setattr(protocol, method.__name__, method)
    if protocol._has_rounds and protocol.on_round is plain_round:
        protocol.on_round, protocol._idle_until = on_round, _idle_until


@lru_cache(maxsize=64)
def _calls_in(protocol: type) -> list[tuple[FunctionType, str, ast.Call, bool]]:
    """List the calls of `self.NAME(...)` in a class's source.

    Each comes as the calling method, the name, the syntax, and whether it is awaited.
    """
    found = []
    for method in methods_of(protocol):
        with suppress(OSError, SyntaxError):
            nodes = [*ast.walk(ast.parse(textwrap.dedent(inspect.getsource(method))))]
            users = (node for node in nodes if isinstance(node, ast.Await | ast.Lambda))
            awaited = {part for node in users for part in ast.walk(node)}
            for node in nodes:
                match node:
                    case ast.Call(
                        ast.Attribute(ast.Name("self") | ast.Call(ast.Name("super")), name)
                    ):
                        found.append((method, name, node, node in awaited))
    return found


def kinds_named_in(protocol: type) -> list[str]:
    """List the kinds that a class's source sends or receives by a literal name.

    A result shows these even if none is sent, and any other kind only once one has been.
    """
    kinds = set()
    for _, name, call, _ in _calls_in(protocol):
        if call.args and ast.unparse(call.args[0]).endswith("CLIENT"):
            continue
        if (place := _PLACE_OF_KIND.get(name)) is not None and place < len(call.args):
            with suppress(ValueError, TypeError):
                kinds.add(ast.literal_eval(call.args[place]))
    return sorted(filter(is_kind, kinds))


def objection_to_run(protocol: Any) -> str | None:
    """Say what is wrong with a class's use of `run`, such as a missing `await`, if anything."""
    if protocol._has_rounds and protocol.on_round is not on_round:
        return "it has both `async def run` and on_round or steps; keep one of them"
    for method, name, call, is_awaited in _calls_in(protocol):
        may_pass_it_on = not (inspect.iscoroutinefunction(method) or method.__name__[:3] == "on_")
        if inspect.iscoroutinefunction(getattr(protocol, name, None)) and not (
            is_awaited or may_pass_it_on
        ):
            code = inspect.unwrap(method).__code__
            line = _quoted_line(code.co_filename, code.co_firstlineno + call.lineno - 1)
            return f"{name} does nothing without `await`, which needs an async method\n  {line}"
    return None


def _quoted_line(file: str, line: int) -> str:
    """Quote a line of a file, with its place."""
    return f"{file}, line {line}: {linecache.getline(file, line).strip()}"


def deadlock_details(protocols: Mapping[str, object]) -> str:
    """Return the end of a deadlock's message: who waits for what, and advice."""
    if waits := describe_waits(protocols):
        return f"{waits}\n  A server, which never returns, needs ends_when_quiet = True"
    return (
        "; a vertex that is done must call self.halt(), and a server needs ends_when_quiet = True"
    )


def describe_waits(protocols: Mapping[str, object]) -> str:
    """Describe the vertices that wait in `receive`, grouped by the line at which they wait."""
    groups = defaultdict[tuple[str, str], list[str]](list)
    for name, protocol in protocols.items():
        if (routine := routine_of(protocol)) and routine.wanted:
            *_, call = routine.calls()
            kinds, port = routine.wanted
            what = " or ".join(map(repr, kinds)) if kinds else "any message"
            who = quoted(name) if port is None else f"{quoted(name)} (from port {port!r})"
            if unread := sorted({message.kind for message in routine.mailbox}):
                who += f" (with {', '.join(map(repr, unread))} unread)"
            groups[what, _quoted_line(call.cr_code.co_filename, call.cr_frame.f_lineno)].append(who)
    lines = []
    for (what, line), names in groups.items():
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        lines.append(f"\n  Waiting for {what}: {', '.join(names[:_MOST_NAMED])}{more}\n    {line}")
    return "".join(lines)
