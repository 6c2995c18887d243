"""What every pool does, and how a task travels to another process.

A task is a function and one item. What many tasks have in common, such as a large network, is
serialized once and travels apart from them. The user's modules travel too, so a worker runs the
code that was hashed, whatever its own disk holds.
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

#: No wait is longer, since on Windows Ctrl-C does not end one.
WAKE_SECONDS = 0.5


@attrs.frozen(eq=False)
class Shared:
    """Objects that many tasks refer to. They are sent once, but each task gets a fresh copy."""

    #: What an error calls them, and what it advises if they cannot be sent.
    name: str
    objects: tuple[object, ...]
    code: UserCode | None = None
    advice: str = ""


@attrs.frozen
class Lost:
    """Stands for the result of a task that gave none."""

    reason: str
    #: What the function raised, if that was one of distflow's errors.
    error: DistflowError | None = None
    #: Whether its worker died, which need not have been this task's doing.
    died: bool = False


Function: TypeAlias = Callable[[Any], Any]
Sharing: TypeAlias = Callable[[Any], Iterable[Shared]]
#: Gives the seconds that an item may take, or None.
Limits: TypeAlias = Callable[[Any], float | None]
#: The index of each item, with its result or a `Lost`.
Outcomes: TypeAlias = Iterator[tuple[int, Any]]


class Pool:
    """The plainest pool, which calls the function in this process. Close a pool after use."""

    def map(
        self,
        function: Function,
        items: Sequence[Any],
        shared: Sharing,
        limits: Limits | None = None,
    ) -> Outcomes:
        """Start the items in order, and yield each outcome as it comes.

        The caller may append to `items` between two outcomes. Two maps cannot overlap.
        """
        return enumerate(map(function, items))

    def results(self, function: Function, items: Sequence[Any], shared: Sharing) -> Iterator[Any]:
        """As `map`, but in the order of the items, and a lost result is an error."""
        outcomes, early = self.map(function, items, shared), dict[int, Any]()
        for index in range(len(items)):
            while index not in early:
                early.update([next(outcomes)])
            if isinstance(result := early.pop(index), Lost):
                raise result.error or DistflowError(f"a task gave no result: {result.reason}")
            yield result

    def in_progress(self) -> list[int]:
        """The indices of the items that workers have now."""
        return []

    def close(self) -> None:
        pass


@attrs.frozen
class SerializedTask:
    call: bytes
    #: The numbers of its shared parts.
    parts: tuple[int, ...]
    #: In seconds.
    time_limit: float | None
    #: The caller's, since a worker's own may be another: Dask's nanny sets it to 6640.
    hash_seed: str = attrs.Factory(lambda: os.environ.get("PYTHONHASHSEED") or "0")


class WorkerPool(Pool):
    """Gives each free worker one task at a time, so that it knows which are in progress."""

    def __init__(self) -> None:
        #: Each shared part's bytes, by number.
        self._parts: dict[int, bytes] = {}
        #: By the addresses of its objects. Holding them keeps those addresses theirs.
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
        """A task whose worker dies gets a second try, after all the others."""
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
                yield index, _received(outcome) if isinstance(outcome, bytes) else outcome

    def in_progress(self) -> list[int]:
        return [index for index, _ in self._running.values()]

    def serialized(
        self, function: Function, item: Any, shared: Iterable[Shared], time_limit: float | None
    ) -> SerializedTask:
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
        raise NotImplementedError

    def _submit(self, worker: Any, task: SerializedTask) -> Any:
        """Return a future."""
        raise NotImplementedError

    def _outcome(self, future: Any, worker: Any) -> bytes | Lost:
        raise NotImplementedError


def _received(answer: bytes) -> Any:
    if isinstance(outcome := pickle.loads(answer), Lost):
        return outcome
    result, caught = outcome
    for warning in caught:
        warnings.warn(warning, stacklevel=1)
    return result


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    #: By address, the part that holds each shared object, and its place there.
    places: Mapping[int, tuple[int, int]]

    def persistent_id(self, value: object) -> tuple[int, int] | None:
        return self.places.get(id(value))


class _Unpickler(pickle.Unpickler):
    objects: dict[int, Sequence[object]]

    def persistent_load(self, place: tuple[int, int]) -> object:
        return self.objects[place[0]][place[1]]


def _serialized_part(part: Shared) -> bytes:
    sources = part.code.sources if part.code else {}
    if part.code and not part.code.warnings:
        # By value, a class is the one that `run` would use. One that cannot be sent so,
        # as when it uses `functools.singledispatch`, goes by its name in the modules that are sent.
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
    """A worker's end. On `sys.meta_path`, it imports the user's modules from what was sent."""

    def __init__(self) -> None:
        self._sources: dict[str, Source] = {}
        self._parts: Mapping[int, bytes] = {}

    def run(self, task: SerializedTask, new_parts: Mapping[int, bytes]) -> Any:
        """`new_parts` are those that the task before this one did not have.

        The task's warnings go back with its result, since a worker may have no terminal.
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
