"""The interface of a pool, and how a task is sent to another process.

A task is a function and one item to call it on. What many tasks have in common, such as a large
network, is serialized once and sent apart from them. The text of the user's modules is sent too, so
a worker runs the code that was hashed, whatever its own disk holds.
"""

import importlib.abc
import importlib.util
import io
import os
import pickle
import queue
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeAlias

import attrs
import cloudpickle  # type: ignore[import-untyped]

from distflow.support.errors import DistflowError, InputError
from distflow.usercode.folders import run_in
from distflow.usercode.identity import UserCode
from distflow.usercode.loading import forget_modules
from distflow.usercode.sources import Source

#: The longest single wait. On Windows, Ctrl-C takes effect only between waits.
WAKE_SECONDS = 0.5


@attrs.frozen(eq=False)
class Shared:
    """Objects that many tasks refer to. They are sent once, but each task gets a fresh copy."""

    #: The name by which an error calls them if they cannot be sent. It then adds `advice`.
    name: str
    objects: tuple[object, ...]
    code: UserCode | None = None
    advice: str = ""


@attrs.frozen
class Lost:
    """The outcome of a task that gave no result, because it raised an error or was killed."""

    reason: str
    #: What the function raised, if that was one of distflow's errors.
    error: DistflowError | None = None
    #: Whether its worker died. Another task may have caused that, by using up the memory.
    died: bool = False


Function: TypeAlias = Callable[[Any], Any]
Sharing: TypeAlias = Callable[[Any], Iterable[Shared]]
#: Gives the seconds that an item may take, or None.
Limits: TypeAlias = Callable[[Any], float | None]
#: The index of each item, with its result or a `Lost`.
Outcomes: TypeAlias = Iterator[tuple[int, Any]]


class Pool:
    """A pool that runs tasks in this process, and the base of the others. Close it after use."""

    def map(
        self,
        function: Function,
        items: Sequence[Any],
        shared: Sharing,
        limits: Limits | None = None,
    ) -> Outcomes:
        """Call `function` on each item, and yield the item's index and outcome as each call ends.

        `shared` gives the objects that an item has in common with others, and `limits` its time
        limit. The caller may append to `items` between two outcomes. A pool runs one map at a time.
        """
        return enumerate(map(function, items))

    def results(self, function: Function, items: Sequence[Any], shared: Sharing) -> Iterator[Any]:
        """Yield each item's result in the order of the items. Raise an error for a lost one."""
        outcomes, early = self.map(function, items, shared), dict[int, Any]()
        for index in range(len(items)):
            while index not in early:
                early.update([next(outcomes)])
            if isinstance(result := early.pop(index), Lost):
                raise result.error or DistflowError(f"a task gave no result: {result.reason}")
            yield result

    def in_progress(self) -> list[int]:
        """Return the indices of the items that are running now."""
        return []

    def close(self) -> None:
        """Stop the workers, and with them any task that is still running."""


@attrs.frozen
class SerializedTask:
    """A task in the form in which it is sent to a worker."""

    call: bytes
    #: The numbers of its shared parts.
    parts: tuple[int, ...]
    #: In seconds.
    time_limit: float | None
    #: The caller's hash seed. A worker's may differ, since Dask's nanny sets it to 6640.
    hash_seed: str = attrs.Factory(lambda: os.environ.get("PYTHONHASHSEED") or "0")


class WorkerPool(Pool):
    """A pool of other processes. It gives each one task at a time, so it knows what is running."""

    def __init__(self) -> None:
        #: Each shared part's bytes, by number.
        self._parts: dict[int, bytes] = {}
        #: Each part's number, by the ids of its objects. Holding the part keeps the ids unique.
        self._numbers: dict[tuple[int, ...], tuple[int, Shared]] = {}
        #: The index of each future's item, and its worker.
        self._running: dict[Any, tuple[int, Any]] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def map(
        self,
        function: Function,
        items: Sequence[Any],
        shared: Sharing,
        limits: Limits | None = None,
    ) -> Outcomes:
        """Run the tasks on the workers. If a worker dies, try its task once more, at the end."""
        started, again, is_retry = 0, deque[int](), False
        while started < len(items) or again or self._running:
            if not self._running:
                is_retry = started == len(items)
            waiting = len(again) if is_retry else len(items) - started
            for worker in self._free_workers(is_retry)[:waiting]:
                item = items[index := again.popleft() if is_retry else started]
                started += not is_retry
                task = self.serialized(function, item, shared(item), limits and limits(item))
                future = self._submit(worker, task)
                self._running[future] = index, worker
                future.add_done_callback(self._finished.put)
            try:
                future = self._finished.get(timeout=WAKE_SECONDS)
            except queue.Empty:
                continue
            if future not in self._running:
                continue
            outcome = self._outcome(future, self._running[future][1])
            index, _ = self._running.pop(future)
            if isinstance(outcome, Lost) and outcome.died and not is_retry:
                again.append(index)
            else:
                yield index, _unpickled_result(outcome) if isinstance(outcome, bytes) else outcome

    def in_progress(self) -> list[int]:
        return [index for index, _ in self._running.values()]

    def serialized(
        self, function: Function, item: Any, shared: Iterable[Shared], time_limit: float | None
    ) -> SerializedTask:
        """Pickle a task, with references in place of its shared objects, which are pickled once."""
        numbers, places = [], dict[int, tuple[int, int]]()
        for part in shared:
            if (addresses := tuple(map(id, part.objects))) not in self._numbers:
                self._parts[number := len(self._parts)] = _serialized_part(part)
                self._numbers[addresses] = number, part
            numbers.append(number := self._numbers[addresses][0])
            places |= {address: (number, place) for place, address in enumerate(addresses)}
        pickler = _Pickler(stream := io.BytesIO())
        pickler.places = places
        pickler.dump((function, item))
        return SerializedTask(stream.getvalue(), tuple(numbers), time_limit)

    def _free_workers(self, is_retry: bool) -> list[Any]:
        """Return a worker for each task that could start now."""
        raise NotImplementedError

    def _submit(self, worker: Any, task: SerializedTask) -> Any:
        """Start a task on a worker, and return its future."""
        raise NotImplementedError

    def _outcome(self, future: Any, worker: Any) -> Any:
        """Return the pickled result of a future that has finished, or else a `Lost`."""
        return future.result()


def _unpickled_result(answer: bytes) -> Any:
    """Unpickle a worker's answer, and repeat in this process the warnings that it caught."""
    if isinstance(outcome := pickle.loads(answer), Lost):
        return outcome
    result, caught = outcome
    for warning in caught:
        warnings.warn(warning, stacklevel=1)
    return result


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes a reference in place of each shared object."""

    #: For the id of each shared object, the number of its part and its index in that part.
    places: Mapping[int, tuple[int, int]]

    def persistent_id(self, value: object) -> tuple[int, int] | None:
        return self.places.get(id(value))


class _Unpickler(pickle.Unpickler):
    """Resolves the references that `_Pickler` wrote."""

    objects: dict[int, Sequence[object]]

    def persistent_load(self, place: tuple[int, int]) -> object:
        return self.objects[place[0]][place[1]]


def _serialized_part(part: Shared) -> bytes:
    """Pickle shared objects, together with the text of the user's modules that they need."""
    sources = part.code.sources if part.code else {}
    if part.code and not part.code.warnings:
        # Pickling by value keeps any change that was made to a class after its import. A class
        # that cannot be pickled so, as with `functools.singledispatch`, is sent by name instead.
        with suppress(Exception), ExitStack() as stack:
            registered = cloudpickle.list_registry_pickle_by_value()
            for name in (sources.keys() & sys.modules) - registered:
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            return pickle.dumps((sources, cloudpickle.dumps(part.objects)))
    try:
        return pickle.dumps((sources, cloudpickle.dumps(part.objects)))
    except Exception as error:
        raise InputError(f"{part.name} cannot be sent to a worker: {error}{part.advice}") from None


class TaskRunner(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Runs tasks inside a worker.

    It is also a finder on `sys.meta_path`, and imports the user's modules from the text that was
    sent.
    """

    def __init__(self) -> None:
        self._sources: dict[str, Source] = {}
        self._parts: Mapping[int, bytes] = {}

    def run(self, task: SerializedTask, new_parts: Mapping[int, bytes]) -> Any:
        """Run a task, and return its result and its warnings, since a worker may have no terminal.

        `new_parts` holds the shared parts that the previous task did not have.
        """
        # A user's module may keep state, which must not pass from one run to the next.
        forget_modules(self._sources)
        at_hand, unpickler = {**self._parts, **new_parts}, _Unpickler(io.BytesIO(task.call))
        unpickler.objects = {}
        self._parts = {number: at_hand[number] for number in task.parts}
        for number, part in self._parts.items():
            sources, pickled = pickle.loads(part)
            self._sources |= sources
            unpickler.objects[number] = pickle.loads(pickled)
        function, item = unpickler.load()
        with warnings.catch_warnings(record=True) as caught:
            return function(item), [each.message for each in caught]

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        source = self._sources.get(name)
        if source is None or not source.is_python:
            return None
        spec = ModuleSpec(name, self, origin=source.path)
        spec.has_location = source.path is not None
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources[module.__name__]
        if source.path is not None:
            run_in(module, source.path, importlib.util.decode_source(source.content))
