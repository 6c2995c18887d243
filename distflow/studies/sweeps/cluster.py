"""Connecting to a Dask cluster, and making sure that it can run this distflow's cases.

What a Dask worker does with a case: it hands it to a process of its own, and waits.

Runs cases on a Dask cluster, and yields rows as they finish.

Each thread of each checked worker is given one case at a time. So few are submitted, none goes to a
worker that cannot run it, and it is known which are under way.
"""

import asyncio
import json
import logging
import queue
import threading
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from distflow._version import __version__
from distflow.studies.sweeps.plan import Case
from distflow.studies.sweeps.rows import error_row, run_case
from distflow.studies.sweeps.workers import (
    Outcome,
    Packer,
    Parcel,
    Rows,
    RunProcess,
    naming_on_interrupt,
    row_of,
)
from distflow.support.errors import DistflowError, InputError

_CONNECT_SECONDS = 10
#: For a scheduler file to appear, a worker to join, or a question to be answered.
PATIENCE_SECONDS = 30


def connect(scheduler: str) -> Any:
    """A client of the scheduler at this address, or in this scheduler file."""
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
    import distributed

    security = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, timeout=_CONNECT_SECONDS, connection_args=security) as peer:
        return await asyncio.wait_for(peer.versions(), PATIENCE_SECONDS)


def check_scheduler(client: Any, scheduler: str) -> None:
    """It unpickles every task, so it needs distflow as a worker does."""
    try:
        answer = ask(client, client.run_on_scheduler, _probe())
    except Exception as error:
        raise _not_understood(scheduler, error) from None
    _compare_distflow(f"the scheduler at {scheduler}", answer)


def checked_workers(client: Any, addresses: Collection[str]) -> set[str]:
    """Those of these workers that answer. One that cannot run the cases is an error."""
    question = {"msg": {"op": "versions"}, "workers": list(addresses), "on_error": "ignore"}
    versions = ask(client, client.scheduler.broadcast, **question)
    for address, found in versions.items():
        _compare_versions(f"the worker at {address}", found)
    if not versions:
        return set()
    answers = ask(client, client.run, _probe(), workers=list(versions), on_error="ignore")
    for address, answer in answers.items():
        _compare_distflow(f"the worker at {address}", answer)
    return set(answers)


def ask(client: Any, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call a method of the client, which by itself would wait for ever for an answer."""
    return client.sync(partial(method, *arguments, **options), callback_timeout=PATIENCE_SECONDS)


def _address_in(path: Path) -> str:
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
    return InputError(
        f"the scheduler at {address} does not answer as expected "
        f"({type(error).__name__}: {error}); install the same version of Dask there and here"
    )


def _compare_versions(who: str, found: Mapping[str, Any]) -> None:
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


def _compare_distflow(who: str, answer: Mapping[str, str]) -> None:
    if answer.get("version", __version__) != __version__:
        problem = f"has distflow {answer['version']}"
    elif "error" in answer:
        problem = f"cannot import distflow ({answer['error']})"
    else:
        return
    raise InputError(f"{who} {problem}; install distflow {__version__} there, as it is here")


def _probe() -> Callable[[], dict[str, str]]:
    # A nested function is sent by value, so it runs where distflow is missing.
    def installed() -> dict[str, str]:
        import importlib

        answer = {}
        try:
            answer["version"] = importlib.import_module("distflow").__version__
            importlib.import_module("distflow.studies.sweeps.cluster")
        except Exception as error:
            answer["error"] = f"{type(error).__name__}: {error}"
        return answer

    return installed


#: With the sweep that each has served. No other may use it, since it holds that sweep's modules.
_idle: list[tuple[str, RunProcess]] = []
_lock = threading.Lock()


def run_on_worker(sweep: str, parcel: Parcel, *parts: bytes) -> Outcome:
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def is_wanted() -> bool:
        # Dask cannot stop a task's thread. It only marks the task when its client has gone.
        return bool(task.state != "cancelled")

    process = _take(sweep)
    if process is None:
        # Another sweep's is ended and reused, so that a worker never has more than one a thread.
        process = _take(None) or RunProcess(run_case)
        process.stop()
    outcome = process.run(parcel, dict(zip(parcel.parts, parts, strict=True)), is_wanted)
    with _lock:
        _idle.append((sweep, process))
    return outcome


def stop_processes(sweep: str) -> None:
    while process := _take(sweep):
        process.stop()


def _take(sweep: str | None) -> RunProcess | None:
    with _lock:
        for place, (served, _) in enumerate(_idle):
            if sweep in (served, None):
                return _idle.pop(place)[1]
    return None


_ROLL_CALL_SECONDS = 0.5
#: A run is blamed once this many workers have gone while they had it.
_MOST_WORKERS_LOST = 2


def on_dask(cases: Sequence[Case], scheduler: str) -> Rows:
    with _without_dasks_tracebacks(), connect(scheduler) as client:
        check_scheduler(client, scheduler)
        dispatcher = _Dispatcher(client, scheduler, cases)
        try:
            with naming_on_interrupt(lambda: (case for case, _ in dispatcher.running.values())):
                yield from dispatcher.rows()
        except (OSError, CancelledError):
            raise DistflowError(
                f"the scheduler at {scheduler} is gone or does not answer; run again to go on"
            ) from None
        dispatcher.clean_up()


@contextmanager
def _without_dasks_tracebacks() -> Iterator[None]:
    """A client logs several when it loses its scheduler, which the sweep reports in one line."""

    def has_no_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(has_no_traceback)
    try:
        yield
    finally:
        logger.removeFilter(has_no_traceback)


class _Dispatcher:
    def __init__(self, client: Any, scheduler: str, cases: Sequence[Case]) -> None:
        self._client, self._scheduler = client, scheduler
        self._sweep = uuid.uuid4().hex
        self._waiting = deque(cases)
        #: Each future's case, and its worker's address.
        self.running: dict[Any, tuple[Case, str]] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads: dict[str, int] = {}
        self._last_had_workers = time.monotonic()
        self._workers_lost: Counter[int] = Counter()
        self._packer = Packer()
        self._parts: dict[str, Any] = {}

    def rows(self) -> Rows:
        next_roll_call = time.monotonic()
        while self._waiting or self.running:
            if time.monotonic() >= next_roll_call and self._finished.empty():
                yield from self._call_the_roll()
                next_roll_call = time.monotonic() + _ROLL_CALL_SECONDS
            self._fill_free_threads()
            with suppress(queue.Empty):
                yield from self._collect(self._finished.get(timeout=_ROLL_CALL_SECONDS))

    def clean_up(self) -> None:
        with suppress(Exception):
            options = {"workers": list(self._threads), "on_error": "ignore"}
            ask(self._client, self._client.run, stop_processes, self._sweep, **options)

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise ConnectionError

    def _call_the_roll(self) -> Rows:
        self._require_scheduler()
        present = ask(self._client, self._client.nthreads)
        usable = present.keys() & self._threads
        if joined := present.keys() - usable:
            usable |= checked_workers(self._client, joined)
        self._threads = {address: present[address] for address in usable}
        for future, (_, address) in list(self.running.items()):
            if address not in usable:
                yield from self._take_back(future)
        if usable:
            self._last_had_workers = time.monotonic()
        elif time.monotonic() - self._last_had_workers >= PATIENCE_SECONDS:
            raise (DistflowError if self._parts else InputError)(
                f"the scheduler at {self._scheduler} has had no workers for "
                f"{PATIENCE_SECONDS} s; start some, and run again to go on"
            )

    def _take_back(self, future: Any) -> Rows:
        case, address = self.running.pop(future)
        future.release()
        self._threads.pop(address, None)
        self._workers_lost[case.number] += 1
        if self._workers_lost[case.number] < _MOST_WORKERS_LOST:
            self._waiting.append(case)
        else:
            yield error_row(case, f"{_MOST_WORKERS_LOST} Dask workers died while they ran it")

    def _fill_free_threads(self) -> None:
        busy = Counter(address for _, address in self.running.values())
        for address in (Counter(self._threads) - busy).elements():
            if not self._waiting:
                return
            self._require_scheduler()
            case = self._waiting.popleft()
            parcel = self._packer.pack(case)
            arguments = self._sweep, parcel, *map(self._part, parcel.parts)
            future = self._client.submit(run_on_worker, *arguments, workers=[address], pure=False)
            self.running[future] = case, address
            future.add_done_callback(self._finished.put)

    def _part(self, name: str) -> Any:
        if name not in self._parts:
            # Unlike scattered data, a task is not lost with the workers that hold its result.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._parts[name] = self._client.submit(bytes, self._packer.parts[name], pure=False)
        return self._parts[name]

    def _collect(self, future: Any) -> Rows:
        if future not in self.running:
            return
        self._require_scheduler()
        try:
            # If its worker has died since, the result never comes.
            outcome = future.result(timeout=PATIENCE_SECONDS)
        except (OSError, CancelledError):
            self._require_scheduler()
            yield from self._take_back(future)
            return
        except Exception as error:
            outcome = f"{type(error).__name__}: {error}"
        case, _ = self.running.pop(future)
        future.release()
        yield row_of(case, outcome)
