"""Writing text: files whole or not at all, CSV with names kept as text, and narrow streams."""

import codecs
import csv
import re
import secrets
import shutil
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import IO

from distflow.support.errors import InputError

_RISKY_START = re.compile(r"'*+(?:[\s=+\-@#%]|\Z)")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
#: Backslashes before a control character, or before what would pass for one's code.
_AMBIGUOUS = re.compile(
    rf"(?<!\\)\\++(?={_CONTROL.pattern}|x[0189][0-9a-f]|x7f|ud[89a-f][0-9a-f]{{2}})"
)
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:[./][0-9]+)?")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Name `path` in an OSError that names no file, as that of a full disk does not."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno is not None:
            error.filename = str(path)
        raise


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder")
    if path.exists() and not path.is_file():
        # A pipe or a device must be written to, not replaced.
        with naming(path):
            yield path
        return
    target = path.resolve()
    # Not after the target's name, which may already be as long as a name can be.
    scratch = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        # Others must not read a private file's successor, even while it is written.
        scratch.touch(0o600 if target.exists() else 0o666)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        with naming(path):
            yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[IO[str]]:
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
    ):
        yield stream


@contextmanager
def streaming(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that is worth keeping even if the block raises an error, such as a trace.

    An earlier file of that name is replaced only at the end, and stays if a write has failed.
    """
    with ExitStack() as stack:
        target = stack.enter_context(replacing(path)) if path.exists() else path
        try:
            with naming(path), target.open("wb") as stream:
                yield stream
        except BaseException as error:
            if not isinstance(error, OSError):
                stack.close()
            raise


def make_folder(path: Path) -> Path:
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: is a file, not a folder")
    path.mkdir(parents=True, exist_ok=True)
    return path


def free_name(path: Path) -> Path:
    """Reserve `path`, or if it is taken the first free name with a number, by creating it empty.

    Call it just before writing. Of two commands that ask at once, each gets its own name.
    """
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    for name in chain([path], numbered):
        try:
            name.touch(exist_ok=False)
        except FileExistsError:
            continue
        except OSError:
            # Writing will meet the same obstacle, and report it.
            pass
        break
    return name


class UnwrittenWarning(UserWarning):
    """A file could not be written, but the verdict that it was to record stands."""


@contextmanager
def warning_if_unwritten() -> Iterator[None]:
    """Turn a failure to write into a warning, since an error would lose the verdict."""
    try:
        yield
    except (OSError, InputError) as error:
        warnings.warn(describe_file_error(error), UnwrittenWarning, stacklevel=3)


def describe_file_error(error: Exception) -> str:
    """Return a message that names the file and the cause."""
    if not isinstance(error, OSError):
        return str(error)
    return f"{error.filename or 'output'}: {error.strerror or error}"


def check_destination(path: Path, extensions: Sequence[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse before a long run what would fail, or destroy an input, after it."""
    if extensions and path.suffix.lower() not in extensions:
        raise InputError(f"{path}: the name must end with one of {', '.join(extensions)}")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: {'is a folder' if path.is_dir() else 'no such folder'}")
    # From Python 3.14, `exists` hides such errors as a name that is too long.
    with naming(path), suppress(FileNotFoundError):
        path.lstat()
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path}: this is an input, and would be overwritten")
    # A run may import any module beside the files that it names, and no output is Python.
    if path.exists() and path.resolve().suffix.lower() == ".py":
        raise InputError(f"{path}: this is Python code, and would be overwritten")


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spell_out(text: str, unsafe: re.Pattern[str]) -> str:
    return unsafe.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def write_csv(stream: IO[str], rows: Iterable[Sequence[object]]) -> None:
    csv.writer(stream, lineterminator="\r\n").writerows(map(_guarded, row) for row in rows)


def unguarded(cell: str) -> str:
    """The text that a cell stands for."""
    return cell[1:] if cell[:1] == "'" and _needs_guard(cell[1:]) else cell.strip()


def _guarded(cell: object) -> object:
    """An apostrophe keeps a name from being run as a formula, skipped as a comment or trimmed."""
    if not isinstance(cell, str):
        return cell
    text = _CONTROL.sub(_code_of, _AMBIGUOUS.sub(lambda match: 2 * match[0], cell))
    return f"'{text}" if _needs_guard(text) else text


def _code_of(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}"


def _needs_guard(text: str) -> bool:
    risky = _RISKY_START.match(text) or text[-1].isspace()
    return bool(risky) and not _PLAIN_NUMBER.fullmatch(text)


#: The name of the error handler, for `str.encode` and for streams.
SPELT_OUT = "distflow-spelt-out"
_SPELLINGS = {"α": "alpha", "β": "beta", "γ": "gamma", "→": "->", "∞": "inf", "−": "-"}
_SPELLINGS |= {"²": "^2", "³": "^3", "·": "*"}


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    escaped = character.encode("ascii", "backslashreplace").decode()
    return _SPELLINGS.get(character, escaped), error.start + 1


codecs.register_error(SPELT_OUT, _spell)


def as_written(text: str, encoding: str) -> str:
    """What such a stream will show, so that a table can be laid out for it."""
    return text.encode(encoding, SPELT_OUT).decode(encoding)
