"""Naming the runs that a Ctrl-C cuts short.

Cases as bytes for another process, with their large shared parts apart.

The user's code travels too, so a worker runs what was hashed whatever its own disk holds.

A process that runs one case at a time, so that a run that loops or crashes harms no other.

Only killing its process stops a run for sure: a protocol can swallow any exception.

Runs cases on this machine's cores, and yields rows as they finish.
"""

import importlib.abc
import importlib.util
import json
import linecache
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing.connection import Connection
from types import ModuleType
from typing import Any, TypeAlias

import attrs
import cloudpickle  # type: ignore[import-untyped]

from distflow.graph.network import Network
from distflow.running.choices import ProtocolChoice
from distflow.studies.sweeps.axes import own_options
from distflow.studies.sweeps.plan import Case
from distflow.studies.sweeps.rows import error_row, run_case
from distflow.support.errors import InputError
from distflow.usercode.identity import UserCode
from distflow.usercode.sources import Source

_MOST_NAMED = 20


class SweepInterrupt(KeyboardInterrupt):
    """Its notes name the runs that were under way."""

    def __init__(self, cases: Iterable[Case]) -> None:
        super().__init__()
        self.cases = sorted(cases, key=lambda case: case.number)
        for case in self.cases[:_MOST_NAMED]:
            self.add_note(f"Under way: {case}")
        if len(self.cases) > _MOST_NAMED:
            self.add_note(f"Under way: {len(self.cases) - _MOST_NAMED} more")


@contextmanager
def naming_on_interrupt(under_way: Callable[[], Iterable[Case]]) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise SweepInterrupt(under_way()) from None


@attrs.frozen
class Parcel:
    #: The case without its code, and without a network that was read.
    case: bytes
    time_limit: float | None
    #: The names of its shared parts: the code, and then any network.
    parts: tuple[str, ...]


class Packer:
    def __init__(self) -> None:
        self.parts: dict[str, bytes] = {}
        self._names: dict[Hashable, str] = {}

    def pack(self, case: Case) -> Parcel:
        protocol, own, origin = case.settings.protocol, own_options(case.settings), case.origin
        choices: dict[str, Any] = {"protocol": protocol, **own}
        names = [self._name(tuple(choices.items()), lambda: _packed_code(choices, case.code))]
        blanks: dict[str, Any] = dict.fromkeys(own, "")
        settings = attrs.evolve(case.settings, protocol=ProtocolChoice(protocol.name), **blanks)
        bare = attrs.evolve(case, settings=settings, code=None)
        if isinstance(origin, Network):
            names.append(self._name(origin, lambda: pickle.dumps(origin)))
            bare = attrs.evolve(bare, origin={})
        return Parcel(cloudpickle.dumps(bare), case.time_limit, tuple(names))

    def _name(self, part: Hashable, packed: Callable[[], bytes]) -> str:
        if part not in self._names:
            data = packed()
            self._names[part] = name = uuid.uuid4().hex
            self.parts[name] = data
        return self._names[part]


def _packed_code(choices: Mapping[str, Any], code: UserCode | None) -> bytes:
    """`choices` are the options whose values are code."""
    sources = code.sources if code else {}
    if code and not code.doubts:
        # By value, a class is the one that `run` would use. Not every object can be sent so.
        with suppress(Exception), ExitStack() as stack:
            for name in (
                sources.keys() & sys.modules
            ) - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            return pickle.dumps((sources, cloudpickle.dumps(choices)))
    try:
        return pickle.dumps((sources, cloudpickle.dumps(choices)))
    except Exception as error:
        named = " with ".join(f"{key} {choice}" for key, choice in choices.items())
        raise InputError(f"{named} cannot be sent to a worker: {error}") from None


class Unpacker(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Makes cases of parcels. On `sys.meta_path`, it imports the user's modules from them."""

    def __init__(self) -> None:
        self._sources: dict[str, Source] = {}
        self._parts: Mapping[str, bytes] = {}

    def unpack(self, parcel: Parcel, new_parts: Mapping[str, bytes]) -> Case:
        """`new_parts` are those that the parcel before this one did not have."""
        at_hand = {**self._parts, **new_parts}
        self._parts = {name: at_hand[name] for name in parcel.parts}
        code, *network = self._parts.values()
        sources, choices = pickle.loads(code)
        self._sources |= sources
        case: Case = pickle.loads(parcel.case)
        return attrs.evolve(
            case,
            settings=attrs.evolve(case.settings, **pickle.loads(choices)),
            origin=pickle.loads(network[0]) if network else case.origin,
        )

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
            text = importlib.util.decode_source(source.content)
            linecache.cache[source.path] = (len(text), None, text.splitlines(True), source.path)
            exec(compile(text, source.path, "exec"), vars(module))


#: A run's row, or why it has none.
Outcome: TypeAlias = dict[str, Any] | str
DIED = "its worker process died"
_POLL_SECONDS = 0.1
_STARTING = threading.Lock()


class _StoppedError(Exception):
    pass


class RunProcess:
    """It starts when it is first needed, and again after a run has ended it."""

    def __init__(self, run_case: Callable[[Case], dict[str, Any]]) -> None:
        self._run_case = run_case
        self._process: Any = None
        self._parts_held: tuple[str, ...] = ()
        self._stopping = threading.Lock()
        #: Whether the last run ended its process by itself.
        self.died = False

    def run(
        self, parcel: Parcel, parts: Mapping[str, bytes], is_wanted: Callable[[], bool]
    ) -> Outcome:
        self.died = False
        try:
            if self._process is None:
                self._start()
            new_parts = {name: parts[name] for name in parcel.parts if name not in self._parts_held}
            self._parts_held = parcel.parts
            self._pipe.send((parcel, new_parts))
            # The first answer says that the process is up, so its start is not timed.
            self._receive(None, is_wanted)
            outcome: Outcome = json.loads(self._receive(parcel.time_limit, is_wanted))
        except _StoppedError as reason:
            self.stop()
            return str(reason)
        except (EOFError, OSError) as error:
            self.died = True
            return _cause_of_death(self.stop(), error)
        return outcome

    def stop(self) -> int | None:
        """Kill the process, and return its exit code."""
        with self._stopping:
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

    def _start(self) -> None:
        # Unlike multiprocessing, loky does not run a user's script again in each process.
        from loky.backend import get_context

        context, own = get_context("loky"), multiprocessing.current_process()
        self._pipe, far_end = context.Pipe()
        arguments = far_end, cloudpickle.dumps(self._run_case), os.getpid()
        process = context.Process(target=_serve, args=arguments, daemon=True)
        with _STARTING, far_end:
            # A Dask worker is a daemon, barred from having children. This one follows its parent.
            was_daemon, own.daemon = own.daemon, False
            try:
                process.start()
            finally:
                own.daemon = was_daemon
        self._process = process

    def _receive(self, seconds: float | None, is_wanted: Callable[[], bool]) -> bytes:
        process, deadline = self._process, time.monotonic() + (seconds or math.inf)
        while not self._pipe.poll(_POLL_SECONDS):
            if time.monotonic() > deadline:
                raise _StoppedError(f"it passed the time limit of {seconds:g} s")
            if not is_wanted():
                raise _StoppedError("the sweep was stopped")
            if process is None or not process.is_alive():
                raise EOFError
        answer: bytes = self._pipe.recv_bytes()
        return answer


def _cause_of_death(code: int | None, error: Exception) -> str:
    if code is None:
        return f"its worker process could not start: {error}"
    if code < 0:
        return f"{DIED} of signal {-code}, perhaps for lack of memory"
    return f"{DIED} with exit status {code}"


def _serve(pipe: Connection, pickled_function: bytes, parent: int) -> None:
    follow_parent(parent)
    run_case, unpacker = pickle.loads(pickled_function), Unpacker()
    sys.meta_path.insert(0, unpacker)
    with suppress(EOFError, OSError):
        while True:
            parcel, new_parts = pipe.recv()
            pipe.send_bytes(b"")
            try:
                answer = json.dumps(run_case(unpacker.unpack(parcel, new_parts)), default=float)
            except BaseException as error:
                answer = json.dumps(f"{type(error).__name__}: {error}")
            # This process ends by being killed, which would lose what a protocol has printed.
            with suppress(Exception):
                sys.stdout.flush()
            pipe.send_bytes(answer.encode())


def follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # On Windows a launcher stands between the two, and a parent's id never changes.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


Rows: TypeAlias = Generator[dict[str, Any], None, None]
#: On Windows, Ctrl-C does not end a wait.
_WAKE_SECONDS = 0.5


def on_this_machine(cases: Sequence[Case], workers: int | None) -> Rows:
    import loky

    workers = min(workers or loky.cpu_count(), len(cases))
    died: list[Case] = []
    if cases:
        yield from _on_processes(deque(cases), workers, died)
    # The other runs may have taken the memory, so each gets a second try alone.
    if died:
        yield from _on_processes(deque(died), 1, None)


def row_of(case: Case, outcome: Outcome) -> dict[str, Any]:
    return error_row(case, outcome) if isinstance(outcome, str) else outcome


def _on_processes(waiting: deque[Case], workers: int, died: list[Case] | None) -> Rows:
    """A case whose process dies goes into `died` if that is a list, and else gets an error row."""
    processes = [RunProcess(run_case) for _ in range(workers)]
    idle, packer, ended = list(processes), Packer(), threading.Event()
    running: dict[Future[Outcome], tuple[Case, RunProcess]] = {}
    threads = ThreadPoolExecutor(workers)
    try:
        with naming_on_interrupt(lambda: (case for case, _ in running.values())):
            while waiting or running:
                while waiting and idle:
                    case, process = waiting.popleft(), idle.pop()
                    arguments = packer.pack(case), packer.parts, lambda: not ended.is_set()
                    running[threads.submit(process.run, *arguments)] = case, process
                for future in wait(running, _WAKE_SECONDS, FIRST_COMPLETED).done:
                    case, process = running.pop(future)
                    idle.append(process)
                    if process.died and died is not None:
                        died.append(case)
                    else:
                        yield row_of(case, future.result())
    finally:
        ended.set()
        threads.shutdown()
        for process in processes:
            process.stop()
