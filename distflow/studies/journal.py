"""A journal keeps each finished run of a batch, so that the batch can go on after it is stopped.

It is a file of JSON Lines. A line is one run's record, with the id of its batch and a checksum.
"""

import json
import os
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from numbers import Rational
from pathlib import Path
from typing import Any, TypeAlias

import filelock

from distflow.support.errors import InputError
from distflow.support.files import naming

#: A run's row in the table, and anything else that must be kept of it.
Record: TypeAlias = dict[str, Any]
_FRACTION = "/"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other commands from using this folder, or raise InputError if one is using it."""
    try:
        held = filelock.FileLock(folder / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"{folder}: another command is using this folder") from None
    with held:
        yield


class Journal:
    """The stored records of one batch. New ones are appended to its file as they come."""

    def __init__(
        self,
        path: Path,
        batch_id: str,
        key_of: Callable[[Record], Hashable],
        check_unmarked: Callable[[Record], None] | None = None,
    ) -> None:
        """Read the journal at `path`. One that has a wrong line is refused, and left as it is.

        `key_of` says which run a record is of. A line without an id or a checksum, as format 1
        wrote them, is accepted only if `check_unmarked` is given and does not raise InputError.
        """
        self.path, self._id, self._check_unmarked = path, batch_id, check_unmarked
        self._interrupted = path.with_name(".interrupted")
        #: The latest record of each run.
        self.records: dict[Hashable, Record] = {}
        data = path.read_bytes() if path.exists() else b""
        *lines, torn = data.split(b"\n")
        for number, line in enumerate(lines, 1):
            try:
                record = self._checked(parse_json(line))
                self.records[key_of(record)] = record
            except InputError as error:
                problem = f"line {number}: {error}; delete the line to repeat its run"
                raise InputError(f"{path}: {problem}") from None
        if torn:
            os.truncate(path, len(data) - len(torn))

    def append(self, record: Record) -> None:
        """Write a record through to the disk."""
        line = _as_json({**record, "sweep": self._id, "checksum": _checksum(record)})
        with naming(self.path), self.path.open("ab") as stream:
            stream.write(line + b"\n")
            stream.flush()
            os.fsync(stream.fileno())

    def interrupted_runs(self) -> set[str]:
        """Return the keys, as text, of the runs that were in progress at some earlier Ctrl-C."""
        try:
            return {*self._interrupted.read_text("ascii", "replace").split()}
        except OSError:
            return set()

    def note_interrupted(self, keys: Iterable[Hashable]) -> None:
        """Remember which runs were in progress. They only set an order, so they may be lost."""
        with suppress(OSError), self._interrupted.open("a") as stream:
            print(*keys, file=stream)

    def _checked(self, record: Any) -> Record:
        """Return a line's record without its id and checksum, if those are right."""
        if not isinstance(record, dict):
            raise InputError("damaged: it is not a JSON object")
        batch_id, checksum = record.pop("sweep", None), record.pop("checksum", None)
        if batch_id is None and self._check_unmarked:
            self._check_unmarked(record)
        elif batch_id != self._id:
            raise InputError("it lacks this sweep's id, so its run was made for another")
        elif checksum != _checksum(record):
            raise InputError("damaged: its cells do not match its checksum")
        return record


def parse_json(data: bytes) -> Any:
    """Return the value that `data` holds, with exact fractions, or None if it is not JSON."""
    try:
        return json.loads(data, object_hook=_fraction_or_table)
    except (ValueError, TypeError, ZeroDivisionError, RecursionError):
        return None


def as_stored(record: Record) -> Record:
    """Return a record as a journal would give it back, so that resuming changes nothing."""
    return dict(parse_json(_as_json(record)))


def _as_json(record: Record, sort_keys: bool = False) -> bytes:
    """Encode a record as one line of JSON, in which fractions stay exact."""
    return json.dumps(record, sort_keys=sort_keys, default=_number_as_json).encode()


def _number_as_json(number: Any) -> object:
    """Convert a number that JSON lacks: a fraction to a marked pair, and any other to a float."""
    if isinstance(number, Rational):
        return {_FRACTION: [int(number.numerator), int(number.denominator)]}
    return float(number)


def _fraction_or_table(table: dict[str, Any]) -> object:
    """Turn the JSON object that stands for a fraction back into one, and keep any other."""
    return Fraction(*table[_FRACTION]) if table.keys() == {_FRACTION} else table


def _checksum(record: Record) -> int:
    """Compute a record's CRC. It leaves out the version, since any version may finish a batch."""
    return zlib.crc32(_as_json({k: v for k, v in record.items() if k != "version"}, sort_keys=True))
