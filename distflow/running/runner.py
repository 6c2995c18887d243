"""The one runner behind every command and the Python API, in or outside a caller's event loop."""

import gc
import signal
import sys
import threading
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

import trio

from distflow.kernel.observer import Monitor, Observer
from distflow.maxflow.protocols.goldberg import Goldberg
from distflow.running import engines
from distflow.running.counted_setup import with_setup
from distflow.running.job import Job
from distflow.running.measurement import conclude, without_running
from distflow.running.result import Result
from distflow.running.verdict import Verdict
from distflow.support.errors import DistflowError, SimulationError
from distflow.usercode.blame import users_code_within
from distflow.usercode.loading import OwnCode
from distflow.usercode.shared_state import SharedStateWatch

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def execute(job: Job, monitor: Monitor | None = None, observer: Observer | None = None) -> Result:
    if job.has_nothing_to_run:
        return conclude(job, without_running(job))
    monitor = monitor or Monitor()
    with interruptible(), _naming_faults(job), _collecting_seldom():
        with watching_the_classes(job, monitor) as watch:
            if job.settings.engine == "trio":
                measurement = in_own_trio_run(
                    partial(engines.on_trio, job, observer=observer), watch
                )
            elif job.settings.engine == "direct":
                measurement = engines.directly(job, watch, observer)
            elif job.protocol is Goldberg:
                measurement = engines.on_arrays(job, watch)
            else:
                job, measurement = engines.compiled(job, watch)
        return conclude(job, with_setup(job, measurement, monitor))


def attempt(job: Job, observer: Observer | None = None) -> tuple[Result | None, Verdict]:
    """A protocol's error is a verdict too, and then there is no result."""
    try:
        result = execute(job, observer=observer)
    except SimulationError as error:
        return None, Verdict.of_error(error, job.spec)
    return result, result.verdict


async def execute_async(job: Job) -> Result:
    if job.has_nothing_to_run or job.settings.engine != "trio" or not is_inside_trio():
        return await in_a_worker_thread(partial(execute, job))
    with _naming_faults(job):
        with watching_the_classes(job, Monitor()) as monitor:
            measurement = await engines.on_trio(job, monitor)
        if job.settings.count_setup:
            measurement = await in_a_worker_thread(partial(with_setup, job, measurement))
        return conclude(job, measurement)


@contextmanager
def _naming_faults(job: Job) -> Iterator[None]:
    try:
        with users_code_within(job.protocol):
            yield
    except SimulationError as error:
        error.replay = job.spec.command()
        raise


@contextmanager
def watching_the_classes(job: Job, monitor: Monitor) -> Iterator[Monitor]:
    choices: list[tuple[type, bool]] = [(job.protocol, job.settings.protocol.is_built_in)]
    if job.synchronizer is not None:
        choices.append((job.synchronizer, not isinstance(job.settings.synchronizer, OwnCode)))
    watches = []
    for owner in (owner for owner, is_built_in in choices if not is_built_in):
        monitor = SharedStateWatch(owner, monitor, job.settings.measures_every_step)
        watches.append(monitor)
    yield monitor
    for watch in watches:
        watch.refuse_a_change()


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Messages in flight look like growth to Python's collector, which then walks every vertex."""
    young, *older = gc.get_threshold()
    if not 0 < young < _OBJECTS_BETWEEN_COLLECTIONS:
        yield
        return
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *older)
    try:
        yield
    finally:
        gc.set_threshold(young, *older)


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
    """`asyncio.run` turns Ctrl-C into a cancellation, which a call that blocks would never see."""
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
    """It stops when the caller is cancelled, under trio or asyncio."""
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
    """Stops a run in another thread once its caller has left the `with` block."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._abandoned = monitor, False

    def __enter__(self) -> Monitor:
        return self

    def __exit__(self, *exception: object) -> None:
        self._abandoned = True

    def keep_going(self, rounds: int, messages: int) -> bool:
        return not self._abandoned and self._monitor.keep_going(rounds, messages)


def _in_another_thread(work: _Work[_Outcome], monitor: Monitor) -> _Outcome:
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
