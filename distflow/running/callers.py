"""Lets a run start from inside a caller's event loop, and still be interrupted or cancelled."""

import signal
import sys
import threading
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import TypeVar

import trio

from distflow.kernel.observer import Monitor
from distflow.support.errors import DistflowError

_Outcome = TypeVar("_Outcome")
_Work = Callable[[Monitor], _Outcome]


def is_inside_trio() -> bool:
    try:
        trio.lowlevel.current_trio_token()
    except RuntimeError:
        return False
    return True


@contextmanager
def interruptible() -> Iterator[None]:
    """Make Ctrl-C raise KeyboardInterrupt within the block, even under `asyncio.run`.

    That function turns Ctrl-C into a cancellation, which a blocking call would never see.
    """
    handler = signal.getsignal(signal.SIGINT)
    owner = getattr(getattr(handler, "func", None), "__module__", None)
    if owner != "asyncio.runners" or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def in_own_trio_run(work: _Work[Awaitable[_Outcome]], monitor: Monitor) -> _Outcome:
    """Run `work` to its end in a new trio run, whatever event loop the caller is in."""
    if is_inside_trio():
        # One thread cannot hold two trio runs, and a notebook may already be inside one.
        return _in_another_thread(lambda watch: trio.run(work, watch), monitor)
    if threading.current_thread() is not threading.main_thread():
        return trio.run(work, monitor)
    # A notebook's asyncio loop may own the wake-up descriptor, which trio takes with a warning.
    descriptor = signal.set_wakeup_fd(-1)
    try:
        return trio.run(work, monitor)
    finally:
        signal.set_wakeup_fd(descriptor)


async def in_a_worker_thread(work: _Work[_Outcome]) -> _Outcome:
    """Run `work` in a thread, and stop it if the caller is cancelled under trio or asyncio."""
    with _UntilAbandoned(Monitor()) as monitor:
        if is_inside_trio():
            return await trio.to_thread.run_sync(work, monitor, abandon_on_cancel=True)
        asyncio = sys.modules.get("asyncio")
        try:
            loop = asyncio and asyncio.get_running_loop()
        except RuntimeError:
            loop = None
        if not loop:
            raise DistflowError("run_async must be awaited inside trio or asyncio; or call run")
        outcome: _Outcome = await loop.run_in_executor(None, work, monitor)
        return outcome


class _UntilAbandoned(Monitor):
    """A monitor that stops a run in another thread once the caller has left the `with` block."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._abandoned = monitor, False

    def __enter__(self) -> Monitor:
        return self

    def __exit__(self, *exception: object) -> None:
        """Note that the caller has left, so that the run stops when it next asks."""
        self._abandoned = True

    def keep_going(self, rounds: int, messages: int) -> bool:
        """Say that the run may go on, unless its caller has left or the other monitor objects."""
        return not self._abandoned and self._monitor.keep_going(rounds, messages)


def _in_another_thread(work: _Work[_Outcome], monitor: Monitor) -> _Outcome:
    """Run `work` in a new thread and wait for it. Ctrl-C ends both the wait and the work."""
    outcome: Future[_Outcome] = Future()

    def run(watch: Monitor) -> None:
        try:
            outcome.set_result(work(watch))
        except BaseException as error:
            outcome.set_exception(error)

    with _UntilAbandoned(monitor) as watch:
        # A daemon, since a protocol that never returns must not keep the process alive.
        thread = threading.Thread(target=run, args=(watch,), daemon=True)
        thread.start()
        # On Windows only a wait that times out lets Ctrl-C through.
        while thread.is_alive():
            thread.join(0.2)
    return outcome.result()
