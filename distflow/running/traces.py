"""Trace files, which hold every event of a run as JSON Lines.

A trace file is streamed, not replaced at the end, so a crash leaves what came before.
"""

import gzip
import json
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from distflow.support import limits
from distflow.support.errors import InputError, located
from distflow.support.files import naming
from distflow.support.json_lines import dumps

TRACE_FORMAT = 1
Record: TypeAlias = dict[str, Any]
Sink: TypeAlias = Callable[[Record], None]
_NOT_A_TRACE = "this is not a distflow trace, or it is cut off within its first line"


@contextmanager
def trace_writer(path: Path) -> Iterator[Sink]:
    with naming(path), ExitStack() as stack:
        file = stack.enter_context(path.open("wb"))
        write = file.write
        if path.suffix.lower() == ".gz":
            # With no name or time in it, the same run gives the same bytes.
            write = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0)).write

        def sink(record: Record) -> None:
            write(dumps(record).encode() + b"\n")

        yield sink


def read_trace(path: Path, sink: Sink) -> None:
    """Give `sink` every whole line. A trace that was cut off is one with no "end" record."""
    with located(str(path)):
        number = 0
        for number, line in enumerate(_lines(path), 1):
            try:
                # Decimals stay text, with every digit.
                record = json.loads(line, parse_float=str)
                if number == 1:
                    _check_header(record)
                sink(record)
            except InputError:
                raise
            except (
                ValueError,
                KeyError,
                TypeError,
                IndexError,
                AttributeError,
                OverflowError,
                RecursionError,
            ) as error:
                if number > 1 and not line.endswith(b"\n"):
                    return
                cause = f"line {number}: damaged ({type(error).__name__}: {error})"
                raise InputError(_NOT_A_TRACE if number == 1 else cause) from None
        if not number:
            raise InputError(_NOT_A_TRACE)


def _check_header(record: Record) -> None:
    if record["type"] != "header":
        raise InputError(_NOT_A_TRACE)
    if record["format"] != TRACE_FORMAT:
        raise InputError(
            f"its format is {record['format']}, but this distflow reads {TRACE_FORMAT}"
        )


def _lines(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file, suppress(EOFError):
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while line := stream.readline(limits.FILE_BYTES):
                yield line
    except (gzip.BadGzipFile, zlib.error):
        raise InputError("the gzip data is damaged") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
