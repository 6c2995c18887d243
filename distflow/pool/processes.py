"""A pool of worker processes on this machine.

Each process runs one task at a time, so that it can be killed without harming another task. Killing
is the only sure way to stop a task, since a user's code can catch any exception.
"""

import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from distflow._version import __version__
from distflow.pool.tasks import WAKE_SECONDS, Lost, SerializedTask, TaskRunner, WorkerPool
from distflow.support.errors import DistflowError

_POLL_SECONDS = 0.1
_STARTING = threading.Lock()


def cores() -> int:
    """Return the number of cores that this process may use, within any container's limit."""
    import loky

    return int(loky.cpu_count())


class ProcessPool(WorkerPool):
    """Runs tasks in local processes, each of which is attended by a thread of this process."""

    def __init__(self, workers: int, hash_seeds: Sequence[int] = ()) -> None:
        """Make a pool of `workers` processes, which start when they get their first task.

        They share the caller's hash seed, unless `hash_seeds` gives each of them its own.
        """
        super().__init__()
        self._workers = [*map(WorkerProcess, hash_seeds)] or [
            WorkerProcess() for _ in range(workers)
        ]
        self._threads, self._is_open = ThreadPoolExecutor(workers), True

    def close(self) -> None:
        self._is_open = False
        self._threads.shutdown()
        for worker in self._workers:
            worker.stop()

    def _free_workers(self, is_retry: bool) -> list["WorkerProcess"]:
        workers, busy = self._workers, {worker for _, worker in self._running.values()}
        if is_retry:
            # The other tasks may have taken the memory, so a second try runs alone.
            for other in workers[1:]:
                other.stop()
            workers = workers[:1]
        return [worker for worker in workers if worker not in busy]

    def _submit(self, worker: "WorkerProcess", task: SerializedTask) -> Any:
        return self._threads.submit(worker.run, task, self._parts, lambda: self._is_open)


class _StoppedError(Exception):
    """A worker's task was given up. The message says why."""


class WorkerProcess:
    """One worker process. It starts when it is first needed, and again after it has died."""

    def __init__(self, hash_seed: int | None = None) -> None:
        self._hash_seed = hash_seed
        self._process: Any = None
        self._parts_held: tuple[int, ...] = ()

    def run(
        self, task: SerializedTask, parts: Mapping[int, bytes], is_wanted: Callable[[], bool]
    ) -> bytes | Lost:
        """Send the process a task, and return its pickled result, or else why there is none.

        `parts` holds the pool's shared parts, of which the process gets those that it lacks. The
        task is killed if it exceeds its time limit, or once `is_wanted` returns false.
        """
        try:
            if self._process is None:
                self._start(str(self._hash_seed or task.hash_seed))
            new_parts = {part: parts[part] for part in task.parts if part not in self._parts_held}
            self._parts_held = task.parts
            self._pipe.send((task, new_parts))
            # The first answer says that the process is up, so its start is not timed.
            if (version := self._receive(None, is_wanted).decode()) != __version__:
                raise _StoppedError(f"a worker has distflow {version}, not {__version__}")
            return self._receive(task.time_limit, is_wanted)
        except _StoppedError as reason:
            self.stop()
            return Lost(str(reason))
        except (EOFError, OSError) as error:
            return Lost(f"its worker process {_cause_of_death(self.stop(), error)}", died=True)

    def stop(self) -> int | None:
        """Kill the process, and return its exit code."""
        process, self._process, self._parts_held = self._process, None, ()
        if process is None:
            return None
        if process.is_alive():
            with suppress(ProcessLookupError):
                os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        process.join()
        self._pipe.close()
        code: int | None = process.exitcode
        return code

    def _start(self, hash_seed: str) -> None:
        # Unlike multiprocessing, loky does not run a user's script again in each process.
        from loky.backend import get_context

        context, own = get_context("loky"), multiprocessing.current_process()
        self._pipe, far_end = context.Pipe()
        environment = {"PYTHONHASHSEED": hash_seed}
        process = context.Process(target=_serve, args=(far_end,), daemon=True, env=environment)
        with _STARTING, far_end:
            # A Dask worker is a daemon, which may not have children. Ours exits with its parent.
            was_daemon, own.daemon = own.daemon, False
            try:
                process.start()
            finally:
                own.daemon = was_daemon
        self._process = process

    def _receive(self, seconds: float | None, is_wanted: Callable[[], bool]) -> bytes:
        """Wait up to `seconds` for the process's next message. Raise EOFError if it has died."""
        deadline = time.monotonic() + (seconds or math.inf)
        while not self._pipe.poll(_POLL_SECONDS):
            if time.monotonic() > deadline:
                raise _StoppedError(f"it exceeded the time limit of {seconds:g} s")
            if not is_wanted():
                raise _StoppedError("its pool was closed")
            if not self._process.is_alive():
                raise EOFError
        answer: bytes = self._pipe.recv_bytes()
        return answer


def _cause_of_death(code: int | None, error: Exception) -> str:
    """Explain a process's exit code, which is None if the process never started."""
    if code is None:
        return f"could not start: {error}"
    if code < 0:
        return f"died of signal {-code}, perhaps for lack of memory"
    return f"died with exit status {code}"


def _serve(pipe: Connection) -> None:
    """Run a worker's loop, which takes tasks from the pipe and sends back their results."""
    # The parent handles Ctrl-C, and then kills its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_the_parent, daemon=True).start()
    sys.meta_path.insert(0, runner := TaskRunner())
    with suppress(EOFError, OSError):
        while True:
            task, new_parts = pipe.recv()
            pipe.send_bytes(__version__.encode())
            try:
                answer = cloudpickle.dumps(runner.run(task, new_parts))
            except BaseException as error:
                ours = error if isinstance(error, DistflowError) else None
                answer = cloudpickle.dumps(Lost(f"{type(error).__name__}: {error}", ours))
            # This process ends by being killed, which would lose what a task has printed.
            with suppress(Exception):
                sys.stdout.flush()
            pipe.send_bytes(answer)


def _exit_with_the_parent() -> None:
    """End this worker when its parent has gone, since a killed parent cannot stop it."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    if sys.platform == "win32":
        # There a parent's id outlasts it, but loky hands over a handle to wait on.
        parent.join()
    else:
        while os.getppid() == parent.pid:
            time.sleep(WAKE_SECONDS)
    os._exit(1)
