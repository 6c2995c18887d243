"""A class attribute that changes during a run is state that all vertices share.

Variables outside the vertices. A search cannot see them, so it must not let them change.
"""

import dis
import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterable, Iterator, Sized
from functools import partial
from types import CellType, CodeType, FunctionType, SimpleNamespace
from weakref import WeakKeyDictionary

from distflow.kernel.nodes import measured_after
from distflow.kernel.observer import Monitor
from distflow.protocol.base import Protocol
from distflow.support.errors import InputError, SimulationError
from distflow.usercode.blame import describe_fault, site_of

#: What a faulty run left behind. Another run may write the same again, and so change nothing.
_left_behind: WeakKeyDictionary[type, tuple[str, object]] = WeakKeyDictionary()


class SharedStateWatch(Monitor):
    """It looks at the class now and then, as the engine reports to the monitor that it wraps."""

    def __init__(self, protocol: type, monitor: Monitor, every_step: bool) -> None:
        self._protocol, self._monitor, self._every_step = protocol, monitor, every_step
        self._before = dict(_fingerprints(protocol))
        self._calls, self._look_at = 0, 1

    def keep_going(self, rounds: int, messages: int) -> bool:
        self._calls += 1
        if self._every_step or self._calls == self._look_at:
            self._look_at = measured_after(self._calls)
            self.refuse_a_change()
        return self._monitor.keep_going(rounds, messages)

    def refuse_a_change(self) -> None:
        before, now = self._before, dict(_fingerprints(self._protocol))
        changed = [name for name in now | before if now.get(name) != before.get(name)]
        name, left = _left_behind.get(self._protocol, ("", None))
        if name and now.get(name) == left:
            changed.append(name)
        if not changed:
            return
        _left_behind[self._protocol] = changed[0], now.get(changed[0], ())
        cause = (
            "it changes during a run, and all vertices share it. A protocol must be deterministic "
            "and keep its state in its own vertex, so set the attribute on self in on_start"
        )
        site = site_of(self._protocol, mentioning=changed[0].rpartition(".")[2])
        raise SimulationError(
            describe_fault(f"the class attribute {changed[0]}", cause, site), kind="shared state"
        )


def _fingerprints(protocol: type) -> Iterator[tuple[str, object]]:
    for owner in protocol.__mro__:
        for name, value in list(vars(owner).items()):
            if inspect.isclass(value) and value.__qualname__ == f"{owner.__qualname__}.{name}":
                yield from _fingerprints(value)
            elif not name.startswith("__") and not hasattr(type(value), "__get__"):
                yield f"{owner.__name__}.{name}", fingerprint_of(value)


class _Pickler(pickle.Pickler):
    def persistent_id(self, item: object) -> int | None:
        """Code and vertices stand for themselves."""
        is_opaque = inspect.isroutine(item) or inspect.isclass(item) or inspect.ismodule(item)
        return id(item) if is_opaque or isinstance(item, Protocol) else None


def fingerprint_of(value: object) -> object:
    digest = hashlib.blake2b()
    try:
        # Pickling reaches what no walk does, such as the state of a counter or of random.Random.
        _Pickler(SimpleNamespace(write=digest.update)).dump(value)
    except Exception:
        return id(value), digest.digest(), len(value) if isinstance(value, Sized) else None
    return digest.digest()


class OutsideState:
    """The globals and closures that some classes name, also through their module's functions."""

    def __init__(self, classes: Iterable[type]) -> None:
        owners = [owner for each in classes for owner in each.__mro__[:-1]]
        self._modules = {o.__module__ for o in owners if not o.__module__.startswith("distflow.")}
        self._visited: set[object] = set()
        self._variables: list[tuple[str, Callable[[], object], object]] = []
        for owner in owners:
            self._visit(owner)

    def refuse_a_change(self) -> None:
        for name, read, before in self._variables:
            if fingerprint_of(read()) != before:
                raise InputError(
                    f"the variable {name!r} changes during a run. It lies outside the vertices, "
                    "where a search of all orders cannot follow it; keep it on self"
                )

    def _visit(self, code: type | FunctionType) -> None:
        if code in self._visited or code.__module__ not in self._modules:
            return
        self._visited.add(code)
        if isinstance(code, type):
            for member in vars(code).values():
                inner = member.fget if isinstance(member, property) else member
                if inspect.isfunction(inner := getattr(inner, "__func__", inner)):
                    self._visit(inner)
            return
        for name in sorted({*_names_in(code.__code__)}):
            self._watch(name, partial(code.__globals__.get, name))
        for name, cell in zip(code.__code__.co_freevars, code.__closure__ or (), strict=True):
            self._watch(name, partial(_contents, cell))

    def _watch(self, name: str, read: Callable[[], object]) -> None:
        value = read()
        if isinstance(value, type | FunctionType):
            self._visit(value)
        elif not inspect.ismodule(value):
            self._variables.append((name, read, fingerprint_of(value)))


def _names_in(code: CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname.endswith("_GLOBAL"):
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _contents(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return None
