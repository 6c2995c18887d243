"""Kernels are plain Python that Numba compiles where it can.

Uncompiled, they run on lists of Python integers, which is slow but exact at any size. A kernel may
call the other functions of its own file and no others, since Numba's cache watches that file alone.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from inspect import isfunction
from types import FrameType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

from distflow.graph.topology import Array

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Backend:
    """Runs kernels either compiled on arrays, or as Python on lists."""

    def __init__(self, may_compile: bool = True) -> None:
        self.compiled = may_compile and _numba() is not None and not _numba().config.DISABLE_JIT
        #: Roughly the operations of a tenth of a second, after which a kernel must return.
        self.budget = 20_000_000 if self.compiled else 200_000

    def kernel(self, function: _Function) -> _Function:
        return cast(_Function, _Compiled(function)) if self.compiled else function

    def hold(self, values: Array) -> Any:
        return values if self.compiled else values.tolist()


@cache
def _numba() -> Any:
    try:
        import numba.extending
    except ImportError:
        return None
    return numba


def kernel_options() -> dict[str, bool]:
    """Kernels allocate nothing, so they need not count references to their arrays.

    The option for that is private to Numba, and without it they are only slower.
    """
    known = getattr(getattr(_numba().core, "cpu", None), "CPUTargetOptions", None)
    return {"nogil": True} | ({"_nrt": False} if hasattr(known, "_nrt") else {})


def compile_now(
    function: Callable[..., Any], signature: Any, is_cached: bool, **options: object
) -> Any:
    """Compile a function for one signature, through Numba's cache on disk if `is_cached`."""
    dispatcher = _numba().njit(**kernel_options() | options)(function)
    if is_cached:
        # Numba raises this where it finds no folder that it may write to.
        with suppress(RuntimeError):
            dispatcher.enable_caching()
    dispatcher.compile(signature)
    return dispatcher


def functions_of(module: ModuleType) -> list[FunctionType]:
    """List the functions that a module defines, in their order."""
    members = vars(module).values()
    return [each for each in members if isfunction(each) and each.__module__ == module.__name__]


@cache
def _let_kernels_call(module: ModuleType) -> None:
    for function in functions_of(module):
        _numba().extending.register_jitable(forceinline=True, **kernel_options())(function)


@cache
class _Compiled:
    """A kernel that is compiled on its first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is None:
            _let_kernels_call(sys.modules[self._function.__module__])
            signature = tuple(map(_numba().typeof, arguments))
            with interrupts_between_passes():
                self._dispatcher = compile_now(self._function, signature, is_cached=True)
        return self._dispatcher(*arguments)


@contextmanager
def interrupts_between_passes() -> Iterator[None]:
    """LLVM calls back into Python, and an interrupt that is raised there is printed and lost."""
    event = sys.modules.get("numba.core.event")
    handler: Any = signal.getsignal(signal.SIGINT)
    main = threading.main_thread()
    if event is None or not callable(handler) or threading.current_thread() is not main:
        yield
        return
    held: list[tuple[int, FrameType | None]] = []

    class Release(event.Listener):  # type: ignore[misc, name-defined]
        def on_start(self, _: object) -> None:
            while held and threading.current_thread() is main:
                handler(*held.pop())

        on_end = on_start

    signal.signal(signal.SIGINT, lambda number, frame: held.append((number, frame)))
    try:
        with event.install_listener("numba:run_pass", Release()):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        Release().on_start(None)
