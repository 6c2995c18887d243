"""Exit statuses, and the one place where an error becomes a message."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from distflow.support.errors import DistflowError, InputError, is_undecided
from distflow.support.files import UnwrittenWarning, describe_file_error, printable

if TYPE_CHECKING:
    from distflow.running.verdict import Verdict

DONE, FAILED, BAD_INPUT, UNDECIDED, INTERRUPTED = 0, 1, 2, 3, 130
_BY_GRAVITY = (DONE, UNDECIDED, FAILED, BAD_INPUT, INTERRUPTED)


def gravest(statuses: Iterable[int]) -> int:
    return max(statuses, key=_BY_GRAVITY.index, default=DONE)


def status_of(verdict: "Verdict") -> int:
    if verdict.status == "interrupted":
        return INTERRUPTED
    return DONE if verdict.holds else FAILED if verdict.fails else UNDECIDED


def say(*lines: str) -> None:
    """Print lines on standard output, with any control characters in them spelt out."""
    print(*map(printable, lines), sep="\n")


def tell(message: str) -> None:
    """Print a message of one or more lines in the same way, on standard error."""
    print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr)


def complain(error: DistflowError) -> int:
    if is_undecided(error):
        tell(f"UNDECIDED: {error}")
        return UNDECIDED
    tell(f"error: {error}")
    return BAD_INPUT if isinstance(error, InputError) else FAILED


@contextmanager
def resumable(folder: Path | None) -> Iterator[None]:
    """At Ctrl-C, add a note that the finished runs are kept in `folder`, if there is one."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if folder is not None:
            interrupt.add_note(f"Finished runs are kept in {folder}; the same command goes on.")
        raise


@contextmanager
def as_a_command() -> Iterator[None]:
    """Show progress on standard error, and turn each error into a message and a status."""
    from distflow.reports.progress import is_a_command

    token = is_a_command.set(True)
    tell_once, unwritten = cache(tell), []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if isinstance(message, UnwrittenWarning):
            unwritten.append(message)
        tell_once(f"{'error' if message in unwritten else 'warning'}: {message}")

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            warnings.simplefilter("always", UnwrittenWarning)
            yield
    except typer.Exit as end:
        # A missing file must not pass for success, but the status of a failure stands.
        raise typer.Exit(
            BAD_INPUT if unwritten and end.exit_code in (DONE, UNDECIDED) else end.exit_code
        ) from None
    except DistflowError as error:
        raise typer.Exit(complain(error)) from None
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit(FAILED) from None
    except OSError as error:
        tell(f"error: {describe_file_error(error)}")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt as interrupt:
        tell("\n".join(["Interrupted.", *getattr(interrupt, "__notes__", ())]))
        raise typer.Exit(INTERRUPTED) from None
    finally:
        is_a_command.reset(token)
