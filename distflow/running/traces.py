"""Traces: the events of a run, and the files that hold them as JSON Lines.

A trace is a header, the events in order of time, and an end. In memory, a time is a number of ticks
and a vertex is an index. In a file they are units of time and names. A file is written as the run
goes on, so a process that is killed leaves the events up to that point.
"""

import gzip
import json
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from sys import intern
from typing import Any, TypeAlias

import attrs

from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.support import limits
from distflow.support.amounts import Amount, unscale
from distflow.support.errors import InputError, located
from distflow.support.files import streaming
from distflow.support.json_lines import dumps

#: Format 1 has fewer types of event, and writes a message to oneself as a timer.
TRACE_FORMAT = 2
Record: TypeAlias = dict[str, Any]

_CALL: dict[str, type] = {"kind": str, "values": list}
#: The types of event that are not about a message, with the keys that each must have.
VERTEX_EVENTS: dict[str, dict[str, type]] = {
    "state": {"changes": dict},
    **dict.fromkeys(("timer", "set-timer", "send-self", "deliver-self"), _CALL),
    **dict.fromkeys(("request", "indication"), _CALL),
    **{action: {"outcome": str} for action in ("draw", "choose")},
    "unsent": _CALL | {"to": str},
    "crash": {},
    "restart": {},
}
#: The kinds of message that a synchronizer or the link layer adds.
OVERHEAD = frozenset({"ack", "sync", "link receipt"})
_NOT_A_TRACE = "this is not a distflow trace, or it is cut off within its first line"
_DAMAGE = ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError


@attrs.define(eq=False)
class Transmission:
    """One message's way over one link. Its send and its delivery or loss share this object."""

    id: int
    sender: int
    receiver: int
    kind: str
    about: str | None
    round: int | None
    arrives: int
    ordinal: int
    values: Sequence[Any]
    #: The keys that only some sends have, such as `cause`.
    extras: Record | None = None


@attrs.define(eq=False)
class TraceEvent:
    """Something that happens at a vertex. It has either a `message` or `details`."""

    type: str
    time: int
    vertex: int
    message: Transmission | None = None
    details: Record | None = None


class Sink:
    """Something that takes a trace as it is made or read, such as a file or a page's data."""

    #: If a run has more events than this, its acks, signals and receipts may be left out.
    most_events: int | None = None

    def begin(self, header: Record) -> None:
        """Take the trace's header, which describes the network and the settings."""

    def add(self, events: Sequence[TraceEvent], omitted: int = 0) -> None:
        """Take the next events. `omitted` counts the events of overhead that were among them."""

    def end(self, ending: Record) -> None:
        """Take the trace's last record, which has the result or the error."""


def in_units(ticks: int) -> Amount:
    """Convert a number of ticks to units of time, exactly."""
    return unscale(ticks, TICKS_PER_UNIT)


def ticks_of(time: Amount | str) -> int:
    """Convert a time in a trace file to a number of ticks."""
    return round(float(time) * TICKS_PER_UNIT)


class _Writer(Sink):
    """Writes a trace as JSON Lines, with names for vertices and units of time for ticks."""

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write = write
        self._names: list[str] = []

    def begin(self, header: Record) -> None:
        """Write the trace's header, and keep its names of the vertices."""
        self._names = [vertex["id"] for vertex in header["vertices"]]
        self._write_line(header)

    def add(self, events: Sequence[TraceEvent], omitted: int = 0) -> None:
        """Write each event as one line."""
        for event in events:
            self._write_line({"type": event.type, "time": in_units(event.time)} | self._keys(event))

    def end(self, ending: Record) -> None:
        """Write the trace's last record."""
        self._write_line(ending)

    def _keys(self, event: TraceEvent) -> Record:
        """Return the keys of an event's line in the file, besides its type and its time."""
        names, message = self._names, event.message
        if message is None:
            return {"vertex": names[event.vertex], **(event.details or {})}
        keys = {"id": message.id, "from": names[message.sender], "to": names[message.receiver]}
        keys |= {"kind": message.kind, "about": message.about, "round": message.round}
        if event.type == "send":
            keys |= {"arrives": in_units(message.arrives), "values": message.values}
            keys |= {"ordinal": message.ordinal, **(message.extras or {})}
        return keys

    def _write_line(self, record: Record) -> None:
        self._write(dumps(record).encode() + b"\n")


@contextmanager
def trace_writer(path: Path) -> Iterator[Sink]:
    """Open a trace file for writing, gzipped if its name ends in `.gz`."""
    with streaming(path) as file, ExitStack() as stack:
        write = file.write
        if path.suffix.lower() == ".gz":
            # With no name or time in it, the same run gives the same bytes.
            write = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0)).write
        yield _Writer(write)


class _Reader:
    """Gives a file's records to a sink. A damaged record raises one of Python's own errors."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._indices: dict[str, int] = {}
        self._in_flight: dict[int, Transmission] = {}
        self._sends, self._has_ended = 0, False

    def read(self, record: Record) -> None:
        """Give one record of a trace file to the sink, as its header, an event or its end."""
        if self._has_ended:
            raise ValueError("a record after the end")
        if not self._indices:
            _check_header(record)
            self._indices = {vertex["id"]: at for at, vertex in enumerate(record["vertices"])}
            self._sink.begin(record)
        elif record["type"] == "end":
            self._has_ended = True
            self._sink.end(record)
        else:
            self._sink.add([self._event(record.pop("type"), ticks_of(record.pop("time")), record)])

    def _event(self, type_: str, time: int, record: Record) -> TraceEvent:
        """Rebuild an event from its record, and match an arrival with its send."""
        if type_ in ("deliver", "lose"):
            message = self._in_flight.pop(record["id"])
            return TraceEvent(type_, time, message.receiver, message)
        if type_ == "send":
            message = self._transmission(record)
            return TraceEvent(type_, time, message.sender, message)
        for key, expected in VERTEX_EVENTS[type_].items():
            if not isinstance(record[key], expected):
                raise TypeError(f"its {key} is not a {expected.__name__}")
        return TraceEvent(type_, time, self._indices[record.pop("vertex")], details=record)

    def _transmission(self, send: Record) -> Transmission:
        """Rebuild a message from the record of its send, and keep it until it arrives."""
        if send.pop("id") != self._sends:
            raise ValueError("an earlier send is missing")
        message = self._in_flight[self._sends] = Transmission(
            id=self._sends,
            sender=self._indices[send.pop("from")],
            receiver=self._indices[send.pop("to")],
            kind=intern(send.pop("kind")),
            about=send.pop("about"),
            round=send.pop("round"),
            arrives=ticks_of(send.pop("arrives")),
            ordinal=send.pop("ordinal", 0),
            values=tuple(send.pop("values")),
            extras=dict(send) or None,
        )
        self._sends += 1
        return message


def read_trace(path: Path, sink: Sink) -> None:
    """Give a trace file's records to `sink`. If the file was cut off, `sink.end` is not called."""
    with located(str(path)):
        number, reader = 0, _Reader(sink)
        for number, line in enumerate(_lines(path), 1):
            try:
                # Decimals stay text, with every digit.
                reader.read(json.loads(line, parse_float=str))
            except InputError:
                raise
            except _DAMAGE as error:
                if number > 1 and not line.endswith(b"\n"):
                    return
                cause = f"line {number}: damaged ({type(error).__name__}: {error})"
                raise InputError(_NOT_A_TRACE if number == 1 else cause) from None
        if not number:
            raise InputError(_NOT_A_TRACE)


def _check_header(record: Record) -> None:
    """Raise `InputError` unless a record is a trace's header in a format that can be read."""
    if record["type"] != "header" or not record["vertices"]:
        raise InputError(_NOT_A_TRACE)
    if record["format"] not in (1, TRACE_FORMAT):
        raise InputError(
            f"its format is {record['format']}, but this distflow reads up to {TRACE_FORMAT}"
        )


def _lines(path: Path) -> Iterator[bytes]:
    """Yield a trace file's lines, gzipped or not, as far as they can be read."""
    try:
        with path.open("rb") as file, suppress(EOFError):
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while line := stream.readline(limits.FILE_BYTES):
                yield line
    except (gzip.BadGzipFile, zlib.error):
        raise InputError("the gzip data is damaged") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
