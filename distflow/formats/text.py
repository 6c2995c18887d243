"""From a path to text: gzip, encodings, line ends, and the errors of a file that is damaged."""

import codecs
import gzip
import hashlib
import io
import re
import sys
import zlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import IO

import attrs
import webencodings

from distflow.support import limits
from distflow.support.errors import InputError, quoted

STDIN = "-"

_BINARY = re.compile(r"[\x00-\x08]")
_SPAN = re.compile(r"([0-9]{0,18})\.\.([0-9]{0,18})")
_LINE = re.compile(r"^(?!\Z).*", re.MULTILINE)
_CHUNK = 1 << 20
_TOP_BYTES = 1 << 16


@attrs.frozen(slots=False)
class Text:
    """A file's bytes, after any gunzip. They are decoded only when its `content` is needed."""

    data: bytes = attrs.field(repr=False)
    #: It applies where there is no byte-order mark. None stands for UTF-8.
    encoding: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()

    @property
    def is_workbook(self) -> bool:
        return self.data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in self.data

    @cached_property
    def top(self) -> str:
        """The start of the file, for telling what kind it is. What cannot be decoded is skipped."""
        return self._decoded(self.data[:_TOP_BYTES], "ignore")

    @cached_property
    def content(self) -> str:
        """The whole text, with every line end turned into a newline."""
        if self.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(
                "this is a binary workbook or archive, or is cut off; save it as xlsx or as text"
            )
        if _BINARY.search(self.top):
            raise InputError("this is a binary file, or text that needs --encoding utf-16-le")
        content = self._decoded(self.data, "strict").removesuffix("\x1a")
        if _BINARY.search(content):
            raise InputError("this is a binary file, not text")
        if not content or content.isspace():
            raise InputError("the file is empty")
        return content

    def _decoded(self, data: bytes, errors: str) -> str:
        name = self.encoding or "utf-8"
        try:
            encoding = webencodings.Encoding(name, codecs.lookup(name))
            content: str = webencodings.decode(data, encoding, errors)[0].lstrip("\ufeff")
        except UnicodeDecodeError as error:
            line = len(error.object[: error.start + 1].splitlines())
            raise InputError(
                f"line {line}: the text is cut off, or is not valid {error.encoding}; name its "
                "encoding, as in --encoding cp1252, or save it as UTF-8"
            ) from None
        return re.sub(r"\r\r?\n|\r", "\n", content) if "\r" in content else content

    def lines(self) -> Iterator[tuple[int, str]]:
        """Numbered lines, one at a time. Only a newline ends one, as in an editor."""
        return enumerate((line[0] for line in _LINE.finditer(self.content)), 1)

    def part(self, span: str) -> "Text":
        """Only the lines FROM..TO. Blank lines stand for the earlier ones, to keep the numbers."""
        lines, match = self.content.removesuffix("\n").split("\n"), _SPAN.fullmatch(span.strip())
        if match is None:
            raise InputError(f"lines must be FROM..TO, such as 3..20, not {quoted(span)}")
        first, last = int(match[1] or 1), int(match[2] or len(lines))
        if not 1 <= first <= last <= len(lines):
            raise InputError(f"lines {span} is no range within the file's 1..{len(lines)}")
        kept = "\n".join(lines[first - 1 : last])
        if not kept.strip():
            raise InputError(f"lines {span} are empty")
        note = f"Only lines {first} to {last} of {len(lines)} were read."
        content = "\n" * (first - 1) + kept + "\n"
        return Text(content.encode(), notes=(*self.notes, note))


def checked_encoding(name: str) -> str:
    try:
        "a".encode(name).decode(name, "ignore")
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {quoted(name)}; give one such as cp1252") from None
    return name


def read_text(path: Path, encoding: str | None = None) -> Text:
    try:
        if str(path) == STDIN:
            data = _read_within_limit(sys.stdin.buffer)
        else:
            check_size(path.stat().st_size)
            with path.open("rb") as stream:
                data = _read_within_limit(stream)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    data = _gunzip(data) if data.startswith(b"\x1f\x8b") else data
    return Text(data, encoding and checked_encoding(str(encoding)))


def _gunzip(data: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            # A first pass that keeps nothing, so that a bomb is refused without the memory.
            check_size(stream.seek(limits.FILE_BYTES + 1))
            stream.seek(0)
            return stream.read()
    except (EOFError, OSError, zlib.error):
        raise InputError("the gzip data is cut off or damaged") from None


def _read_within_limit(stream: IO[bytes]) -> bytes:
    data = bytearray()
    while chunk := stream.read(_CHUNK):
        data += chunk
        check_size(len(data))
    return bytes(data)


def check_size(size: int, what: str = "the content") -> None:
    if size > limits.FILE_BYTES:
        raise InputError(f"{what} is larger than the limit of {limits.FILE_BYTES:,} bytes")


class CutOffError(InputError):
    """The file is sound as far as it goes, but ends too soon."""


def check_depth(depth: int, what: str) -> None:
    if depth > limits.NESTING:
        raise InputError(f"{what} are nested more than {limits.NESTING} deep")


def expected(form: str, fields: list[str]) -> InputError:
    return InputError(f"expected {form}, not {quoted(' '.join(fields))}")


def cut_off(text: Text, cause: str) -> CutOffError:
    last_line = text.content.count("\n", 0, len(text.content) - 1) + 1
    return CutOffError(f"line {last_line}: {cause}; the file may be cut off")
