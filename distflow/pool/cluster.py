"""A pool that runs its tasks on a Dask cluster.

It first checks that the scheduler and each worker have the same versions as this machine. A Dask
worker hands each task to a child process, so that a task which crashes cannot end the worker.
"""

import asyncio
import json
import logging
import threading
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

from distflow._version import __version__
from distflow.pool.processes import WorkerProcess
from distflow.pool.tasks import WAKE_SECONDS, Lost, Outcomes, SerializedTask, WorkerPool
from distflow.support.errors import DistflowError, InputError

_CONNECT_SECONDS = 10
#: How long to wait for a scheduler file to appear, a worker to join, or a reply to come.
PATIENCE_SECONDS = 30


class ClusterPool(WorkerPool):
    """Runs one task in each thread of the cluster's workers, which may join or leave at will."""

    def __init__(self, scheduler: str) -> None:
        """Connect to the scheduler, which is given by its address or by a scheduler file."""
        super().__init__()
        self._scheduler, self._id = scheduler, uuid.uuid4().hex
        #: How many threads each checked worker has, by its address.
        self._threads: dict[str, int] = {}
        self._sent_parts: dict[int, Any] = {}
        self._has_started = False
        with ExitStack() as stack:
            # A client that loses its scheduler logs several tracebacks. Our own error is enough.
            logger = logging.getLogger("distributed.client")
            logger.addFilter(_has_no_traceback)
            stack.callback(logger.removeFilter, _has_no_traceback)
            self._client = stack.enter_context(_connect(scheduler))
            _check_scheduler(self._client, scheduler)
            self._opened = stack.pop_all()
        self._next_refresh = self._last_had_workers = time.monotonic()

    def map(self, *arguments: Any, **options: Any) -> Outcomes:
        """Run tasks as `WorkerPool.map` does. Raise DistflowError if the scheduler is lost."""
        try:
            yield from super().map(*arguments, **options)
        except (OSError, CancelledError):
            self._threads = {}
            raise DistflowError(
                f"the scheduler at {self._scheduler} is gone or does not answer; run again to go on"
            ) from None

    def close(self) -> None:
        """Stop this pool's idle processes on the workers, and disconnect."""
        with self._opened, suppress(Exception):
            # After Ctrl-C, do not wait for the workers. Their tasks end when the client has gone.
            if self._threads and not self._running:
                options = {"workers": list(self._threads), "on_error": "ignore"}
                _call_in_time(self._client, self._client.run, _stop_processes, self._id, **options)

    def _free_workers(self, is_retry: bool) -> list[str]:
        if time.monotonic() >= self._next_refresh and self._finished.empty():
            self._refresh_workers()
            self._next_refresh = time.monotonic() + WAKE_SECONDS
        busy = Counter(address for _, address in self._running.values())
        return list((Counter(self._threads) - busy).elements())

    def _refresh_workers(self) -> None:
        """Find out which workers there are now, check any new one, and give up on lost tasks.

        Raise an error if the cluster has had no workers for `PATIENCE_SECONDS`.
        """
        self._require_scheduler()
        present = _call_in_time(self._client, self._client.nthreads)
        usable = present.keys() & self._threads
        if joined := present.keys() - usable:
            usable |= _checked_workers(self._client, joined)
        self._threads = {address: present[address] for address in usable}
        for future, (_, address) in self._running.items():
            if address not in usable:
                self._finished.put(future)
        if usable:
            self._last_had_workers = time.monotonic()
        elif time.monotonic() - self._last_had_workers >= PATIENCE_SECONDS:
            raise (DistflowError if self._has_started else InputError)(
                f"the scheduler at {self._scheduler} has had no workers for "
                f"{PATIENCE_SECONDS} s; start some, and run again to go on"
            )

    def _submit(self, worker: str, task: SerializedTask) -> Any:
        self._require_scheduler()
        submit, self._has_started = partial(self._client.submit, pure=False), True
        for number in {*task.parts} - self._sent_parts.keys():
            # Unlike scattered data, a task is not lost with the workers that hold its result.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._sent_parts[number] = submit(bytes, self._parts[number])
        parts = [self._sent_parts[number] for number in task.parts]
        return submit(_run_on_worker, self._id, task, *parts, workers=[worker])

    def _outcome(self, future: Any, worker: str) -> Any:
        self._require_scheduler()
        try:
            # The future of a dead worker is either not done, or never delivers its result.
            if future.done():
                return future.result(timeout=PATIENCE_SECONDS)
        except (OSError, CancelledError):
            self._require_scheduler()
        except Exception as error:
            return Lost(f"{type(error).__name__}: {error}")
        finally:
            future.release()
        self._threads.pop(worker, None)
        return Lost("2 Dask workers died while they ran it", died=True)

    def _require_scheduler(self) -> None:
        """Raise ConnectionError if the client has lost its scheduler."""
        if self._client.status != "running":
            raise ConnectionError


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


#: A Dask worker's idle processes, each with the pool that it has served and whose modules it holds.
_idle: dict[WorkerProcess, str] = {}
_lock = threading.Lock()


def _run_on_worker(pool: str, task: SerializedTask, *parts: bytes) -> bytes | Lost:
    """Run a task in a child process of the Dask worker that calls this function."""
    import distributed

    worker = distributed.get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    with _lock:
        own = (each for each, served in _idle.items() if served == pool)
        # Restart another pool's idle process, so that there is at most one process for each thread.
        process = next(chain(own, _idle), None) or WorkerProcess()
        if _idle.pop(process, None) != pool:
            process.stop()
    numbered = dict(zip(task.parts, parts, strict=True))
    # Dask cannot stop a task's thread. It only marks the task when its client has gone.
    outcome = process.run(task, numbered, lambda: state.state != "cancelled")
    with _lock:
        _idle[process] = pool
    # Ask for no second try: it would share the machine with other tasks, as the first did.
    return Lost(outcome.reason) if isinstance(outcome, Lost) else outcome


def _stop_processes(pool: str) -> None:
    """End the idle child processes that this Dask worker has kept for a pool."""
    with _lock:
        for process, served in _idle.items():
            if served == pool:
                process.stop()


def _connect(scheduler: str) -> Any:
    """Return a Dask client of the scheduler at this address, or in this scheduler file."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; install the extra: pip install ".[dask]"'
        ) from None
    is_file = scheduler.endswith(".json") or Path(scheduler).is_file()
    address = _address_in(Path(scheduler)) if is_file else scheduler
    try:
        # A client cannot even connect to a much older scheduler, nor close after trying. The
        # question has a thread of its own, since a notebook already runs an event loop in this one.
        with ThreadPoolExecutor(1) as thread:
            found = thread.submit(asyncio.run, _versions_at(address)).result()
        _compare_versions(f"the scheduler at {address}", found)
        with warnings.catch_warnings():
            # Workers are checked one by one, for what matters in Dask's table of versions.
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    except Exception as error:
        raise _not_understood(address, error) from None


async def _versions_at(address: str) -> Any:
    """Ask a scheduler for the versions of its packages, without making a client."""
    import distributed

    security = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, timeout=_CONNECT_SECONDS, connection_args=security) as peer:
        return await asyncio.wait_for(peer.versions(), PATIENCE_SECONDS)


def _check_scheduler(client: Any, scheduler: str) -> None:
    """Raise InputError unless the scheduler has this distflow, which it needs to unpickle tasks."""
    try:
        answer = _call_in_time(client, client.run_on_scheduler, _distflow_test())
    except Exception as error:
        raise _not_understood(scheduler, error) from None
    _refuse_peer(f"the scheduler at {scheduler}", answer)


def _checked_workers(client: Any, addresses: Collection[str]) -> set[str]:
    """Return those of these workers that answer. Raise InputError if one has other versions."""
    question = {"msg": {"op": "versions"}, "workers": list(addresses), "on_error": "ignore"}
    versions = _call_in_time(client, client.scheduler.broadcast, **question)
    for address, found in versions.items():
        _compare_versions(f"the worker at {address}", found)
    options = {"workers": list(versions), "on_error": "ignore"}
    answers = _call_in_time(client, client.run, _distflow_test(), **options) if versions else {}
    for address, answer in answers.items():
        _refuse_peer(f"the worker at {address}", answer)
    return set(answers)


def _call_in_time(client: Any, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call a method of the client with a timeout, without which it could wait for ever."""
    return client.sync(partial(method, *arguments, **options), callback_timeout=PATIENCE_SECONDS)


def _address_in(path: Path) -> str:
    """Read the address in a scheduler file, and wait for one that is not written yet."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return str(json.loads(path.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            if time.monotonic() >= deadline:
                raise InputError(
                    f"{path}: no Dask scheduler has written its address there"
                ) from None
            time.sleep(0.2)


def _not_understood(address: str, error: Exception) -> InputError:
    """Build the error for a scheduler whose answer could not be read."""
    return InputError(
        f"the scheduler at {address} does not answer as expected "
        f"({type(error).__name__}: {error}); install the same version of Dask there and here"
    )


def _compare_versions(who: str, found: Mapping[str, Any]) -> None:
    """Raise InputError if a peer's versions of Python or Dask differ from this machine's."""
    from distributed.versions import get_versions

    for package in ("python", "distributed", "dask"):
        theirs, ours = (str(each["packages"].get(package)) for each in (found, get_versions()))
        if package == "python":
            theirs, ours = (".".join(each.split(".")[:2]) for each in (theirs, ours))
        if theirs != ours:
            raise InputError(
                f"{who} has {package} {theirs}, but this machine has {ours}; "
                "install the same version everywhere"
            )


def _refuse_peer(who: str, problem: str | None) -> None:
    """Raise InputError if a scheduler or a worker has found a problem with its distflow."""
    if problem:
        raise InputError(f"{who} {problem}; install distflow {__version__} there, as it is here")


def _distflow_test() -> Callable[[], str | None]:
    """Return a function that says what is wrong with distflow on the machine that runs it."""

    # A nested function is sent by value, with our version, so it runs where distflow is missing.
    def problem() -> str | None:
        try:
            if (theirs := import_module("distflow").__version__) != __version__:
                return f"has distflow {theirs}"
            import_module("distflow.pool.cluster")
        except Exception as error:
            return f"cannot import distflow ({type(error).__name__}: {error})"
        return None

    return problem
