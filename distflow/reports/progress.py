"""Progress on a terminal or under a notebook's cell, and a Ctrl-C that keeps the counts whole."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from types import FrameType
from typing import TYPE_CHECKING, Any, Self

from distflow.kernel.observer import Monitor
from distflow.reports.text import console

if TYPE_CHECKING:
    from rich.status import Status

_QUIET_SECONDS = 1.0
_LONG_SECONDS = 3.0
_STUCK_SECONDS = 10.0
_TERMINAL_INTERVAL = 0.1
_LOG_INTERVAL = 10.0


class ProgressDisplay(Monitor):
    """A context manager for one run. Short runs show nothing."""

    def __init__(self, advice: str | None = None) -> None:
        self._advice = advice
        self._console = console(stderr=True)
        self._status: Status | None = None
        self._began = time.monotonic()
        self._due = self._began + _QUIET_SECONDS
        self._last_heard: float | None = None
        self._interrupted = False

    def __enter__(self) -> Self:
        self._in_main_thread = threading.current_thread() is threading.main_thread()
        if self._in_main_thread:
            self._earlier_handler = signal.signal(signal.SIGINT, self._on_interrupt)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._in_main_thread:
            signal.signal(signal.SIGINT, self._earlier_handler)
        self.close()

    def close(self) -> None:
        if self._status is not None:
            self._status.stop()

    def keep_going(self, rounds: int, messages: int) -> bool:
        now = self._last_heard = time.monotonic()
        if self._advice and now - self._began > _LONG_SECONDS:
            self._console.print(self._advice)
            self._advice = None
        if now >= self._due:
            self.show_when_due(f"round {rounds:,}, {messages:,} messages")
        return not self._interrupted

    def show_when_due(self, counts: str) -> None:
        if (now := time.monotonic()) >= self._due:
            self._show(f"{counts}, {now - self._began:.0f} s")
            self._due = now + (_TERMINAL_INTERVAL if self._console.is_terminal else _LOG_INTERVAL)

    def _show(self, line: str) -> None:
        if not self._console.is_terminal:
            self._console.print(line)
        elif self._status is None:
            self._status = self._console.status(line)
            self._status.start()
        else:
            self._status.update(line)

    def _on_interrupt(self, number: int, frame: FrameType | None) -> None:
        # An engine that has not started, or is stuck in a protocol's loop, would never ask.
        listens = (
            self._last_heard is not None and time.monotonic() < self._last_heard + _STUCK_SECONDS
        )
        at_once, self._interrupted = self._interrupted or not listens, True
        if at_once:
            raise KeyboardInterrupt


@contextmanager
def counting_runs() -> Iterator[Callable[[int, int], None]]:
    """A bar for many runs on a terminal, and elsewhere a line now and then."""
    stderr = console(stderr=True)
    if not stderr.is_terminal:
        due = time.monotonic() + _LOG_INTERVAL

        def log(done: int, total: int) -> None:
            nonlocal due
            if time.monotonic() >= due:
                stderr.print(f"{done} of {total} runs")
                due = time.monotonic() + _LOG_INTERVAL

        yield log
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = "runs", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=stderr, transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def counting_states() -> Iterator[Callable[[int], None]]:
    """A search has no known total, so this shows only how far it has come."""
    display = ProgressDisplay()
    try:
        yield lambda states: display.show_when_due(f"{states:,} states")
    finally:
        display.close()


_INTERVAL = 0.25


def _notebooks_display() -> Any:
    ipython = sys.modules.get("IPython")
    in_a_kernel = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return sys.modules["IPython.display"].display if in_a_kernel else None


class ProgressLine(Monitor):
    """A context manager for one call. It needs no widgets, and clears its line at the end."""

    def __init__(self) -> None:
        self.subject = ""
        self._display = _notebooks_display()
        self._handle: Any = None
        self._began = time.monotonic()
        self._due = self._began + _QUIET_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": "", "text/html": ""}, raw=True)

    def keep_going(self, rounds: int, messages: int) -> bool:
        if self._is_due():
            self._show(f"{self.subject}round {rounds:,}, {messages:,} messages")
        return True

    def states(self, count: int) -> None:
        if self._is_due():
            self._show(f"{count:,} states")

    def runs(self, done: int, total: int) -> None:
        # The longest runs start first, so the next report may be minutes away.
        if self._is_due() or (self._display and self._handle is None):
            bar = f'<progress value="{done}" max="{total}"></progress> '
            self._show(f"{done:,} of {total:,} runs", bar)

    def _is_due(self) -> bool:
        return self._display is not None and time.monotonic() >= self._due

    def _show(self, counts: str, bar: str = "") -> None:
        now = time.monotonic()
        self._due, text = now + _INTERVAL, f"{counts}, {now - self._began:.0f} s"
        bundle = {"text/plain": text, "text/html": bar + escape(text)}
        if self._handle is None:
            self._handle = self._display(bundle, raw=True, display_id=True)
        else:
            self._handle.update(bundle, raw=True)


@contextmanager
def runs_shown(
    own: Callable[[int, int], None] | None = None,
) -> Iterator[Callable[[int, int], None]]:
    """A caller's own function takes the place of the bar."""
    with ProgressLine() as line:
        yield line.runs if own is None else own
