"""Progress on a terminal or under a notebook's cell, and a Ctrl-C that keeps the counts whole."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from html import escape
from types import FrameType
from typing import Any

from distflow.kernel.observer import Monitor
from distflow.reports.text import console
from distflow.support.errors import InputError

_QUIET_SECONDS, _LONG_SECONDS, _STUCK_SECONDS = 1.0, 3.0, 10.0
_INTERVAL, _LOG_INTERVAL = 0.25, 10.0
#: The command line sets it. Otherwise the API prints nothing outside a notebook.
is_a_command = ContextVar("is_a_command", default=False)


class Progress(Monitor, ExitStack):
    """A context manager for one call. Short calls show nothing, and so does this class."""

    def __init__(self, advice: str | None = None) -> None:
        ExitStack.__init__(self)
        self.subject, self.advice = "", advice
        self._began = time.monotonic()
        self._due, self._interval = self._began + _QUIET_SECONDS, _INTERVAL

    def keep_going(self, rounds: int, messages: int) -> bool:
        if self._is_due():
            self._show(f"{self.subject}round {rounds:,}, {messages:,} messages")
        return True

    def states(self, count: int) -> None:
        if self._is_due():
            self._show(f"{self.subject}{count:,} states")

    def runs(self, done: int, total: int) -> None:
        pass

    def _is_due(self) -> bool:
        if (now := time.monotonic()) < self._due:
            return False
        self._due = now + self._interval
        return True

    def _timed(self, counts: str) -> str:
        return f"{counts}, {time.monotonic() - self._began:.0f} s"

    def _show(self, counts: str) -> None:
        pass


class _InANotebook(Progress):
    """It needs no widgets, and clears its line at the end."""

    _handle: Any = None

    def runs(self, done: int, total: int) -> None:
        # The longest runs start first, so the next report may be minutes away.
        if self._is_due() or self._handle is None:
            bar = f'<progress value="{done}" max="{total}"></progress> '
            self._show(f"{done:,} of {total:,} runs", bar)

    def _show(self, counts: str, bar: str = "") -> None:
        text = self._timed(counts)
        bundle = {"text/plain": text, "text/html": bar + escape(text)}
        if self._handle is None:
            self._handle = sys.modules["IPython.display"].display(bundle, raw=True, display_id=True)
            self.callback(self._handle.update, {"text/plain": "", "text/html": ""}, raw=True)
        else:
            self._handle.update(bundle, raw=True)


class _OnStandardError(Progress):
    """A spinner or a bar on a terminal, and elsewhere a line now and then."""

    def __init__(self, advice: str | None) -> None:
        super().__init__(advice)
        self._console = console(stderr=True)
        self._interval = _INTERVAL if self._console.is_terminal else _LOG_INTERVAL
        self._live: Any = None
        self._last_heard: float | None = None
        self._interrupted = self._has_advised = False

    def keep_going(self, rounds: int, messages: int) -> bool:
        if self._last_heard is None and threading.current_thread() is threading.main_thread():
            earlier = signal.signal(signal.SIGINT, self._on_interrupt)
            self.callback(signal.signal, signal.SIGINT, earlier)
        self._last_heard = time.monotonic()
        if self.advice and not self._has_advised and self._last_heard - self._began > _LONG_SECONDS:
            self._console.print(self.advice)
            self._has_advised = True
        return super().keep_going(rounds, messages) and not self._interrupted

    def runs(self, done: int, total: int) -> None:
        if not self._console.is_terminal:
            if time.monotonic() >= self._began + _LOG_INTERVAL and self._is_due():
                self._console.print(f"{done} of {total} runs")
            return
        if self._live is None:
            from rich import progress

            parts = (
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeElapsedColumn(),
            )
            bar = progress.Progress("runs", *parts, console=self._console, transient=True)
            self._live = self.enter_context(bar)
            bar.add_task("")
        self._live.update(self._live.task_ids[0], completed=done, total=total)

    def _show(self, counts: str) -> None:
        line = self._timed(counts)
        if not self._console.is_terminal:
            self._console.print(line)
        elif self._live is None:
            self._live = self.enter_context(self._console.status(line))
        else:
            self._live.update(line)

    def _on_interrupt(self, number: int, frame: FrameType | None) -> None:
        # An engine that is stuck in a protocol's loop would never ask whether to keep going.
        is_stuck = time.monotonic() >= (self._last_heard or self._began) + _STUCK_SECONDS
        at_once, self._interrupted = self._interrupted or is_stuck, True
        if at_once:
            raise KeyboardInterrupt


def showing_progress(advice: str | None = None) -> Progress:
    if is_a_command.get():
        return _OnStandardError(advice)
    ipython = sys.modules.get("IPython")
    in_a_kernel = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return _InANotebook() if in_a_kernel else Progress()


@contextmanager
def counting_runs(
    own: Callable[[int, int], None] | None = None,
) -> Iterator[Callable[[int, int], None]]:
    """A caller's own function takes the place of the bar."""
    if own is not None and not callable(own):
        raise InputError("progress must be a function of the runs done and the total")
    with showing_progress() as progress:
        yield own or progress.runs
