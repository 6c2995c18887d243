"""Finds and checks the protocol, synchronizer and checks that a user names.

Each is a built-in name, a class, or a class in a file. `--help` imports this module, so protocols
and readers are imported only when they are used.
"""

import hashlib
import inspect
import math
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import attrs

from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.packets import OWN_ACK
from distflow.running.catalogue import BUILT_IN
from distflow.support.amounts import format_amount, parse_amount
from distflow.support.errors import InputError, located, quoted, unknown
from distflow.support.options import of_kind
from distflow.usercode.blame import users_code
from distflow.usercode.loading import OwnCode, module_of, own_code, read_file
from distflow.usercode.slips import hooks_of, refuse_misspelt_hooks

if TYPE_CHECKING:
    from distflow.protocol.base import Protocol
    from distflow.synchronizers.base import Synchronizer


_TIMEOUT = "timeout"
_RESERVED_KINDS = ("sync", "total")


@attrs.frozen
class ProtocolChoice:
    """The protocol of a run: a built-in name, a class, or a class in a file.

    For a file it carries the text, so that a worker on another machine can run it.
    """

    name: str
    given: "type[Protocol] | None" = None
    path: str | None = None
    code: str | None = attrs.field(default=None, repr=False)
    #: The file's folder in full, which holds the modules that it may import.
    folder: str = attrs.field(default="", repr=False)

    def __str__(self) -> str:
        return self.name

    @property
    def is_built_in(self) -> bool:
        return self.given is None and self.path is None

    @property
    def name_in_file(self) -> str:
        """The class's name, from `file.py:Class`."""
        return self.name.rpartition(":")[2]

    @property
    def sha256(self) -> str | None:
        """The hash of the file's or the class's own text, without the code that it imports."""
        code = self.code if self.given is None else _source_of(self.given)
        return None if code is None else hashlib.sha256(code.encode()).hexdigest()

    def load(self) -> "type[Protocol]":
        """Return the protocol's class."""
        if self.path is None or self.code is None:
            return self.given or BUILT_IN[self.name].load()
        return _class_in(module_of(self.path, self.code, self.folder), self.name_in_file)


def names_a_file(name: object) -> bool:
    """Say whether a protocol's name is meant as `file.py:Class`, even if it is misspelt."""
    return isinstance(name, str) and (":" in name or name.lower().endswith(".py"))


def choose_protocol(wanted: object, folder: Path = Path()) -> ProtocolChoice:
    """Check a protocol's name or class, and return it as a choice.

    A file's path is relative to `folder`. Its code runs now, so that its errors are reported early.
    """
    if isinstance(wanted, ProtocolChoice):
        return wanted
    if isinstance(wanted, type):
        for name, known in BUILT_IN.items():
            if known.load() is wanted:
                return ProtocolChoice(name)
        return ProtocolChoice(wanted.__name__, _checked_protocol(wanted))
    if not isinstance(wanted, str):
        raise InputError(f"protocol must be a name or a class, not {quoted(wanted)}")
    if not names_a_file(wanted):
        if wanted not in BUILT_IN:
            raise unknown("protocol", wanted, BUILT_IN)
        return ProtocolChoice(wanted)
    file_name, _, class_name = wanted.rpartition(":")
    if not file_name or not class_name.isidentifier():
        raise InputError(
            f"name a protocol in a file as path/to/file.py:Class, not {quoted(wanted)}"
        )
    path = folder / file_name
    with located(str(path)):
        choice = ProtocolChoice(wanted, None, str(path), *read_file(path))
        choice.load()
    return choice


@lru_cache(maxsize=16)
def _class_in(module: ModuleType, class_name: str) -> "type[Protocol]":
    """Return the protocol of this name in a user's module, after checking it."""
    found = {name: value for name, value in vars(module).items() if isinstance(value, type)}
    if class_name not in found:
        raise unknown("class", class_name, found)
    return _checked_protocol(found[class_name])


def _checked_protocol(candidate: type) -> "type[Protocol]":
    """Return a user's protocol class, or raise InputError for a common mistake in it."""
    from distflow.protocol.base import EventProtocol, RoundProtocol, handlers_of, may_end_when_quiet
    from distflow.protocol.coroutines import has_run, objection_to_run
    from distflow.protocol.vertex import KNOWLEDGE

    name = candidate.__name__
    if not issubclass(candidate, RoundProtocol | EventProtocol):
        raise InputError(
            f"{name} must derive from distflow.RoundProtocol or distflow.EventProtocol"
        )
    if not isinstance(candidate.defaults, Mapping):
        raise InputError(f"{name}.defaults must be a dict, not {quoted(candidate.defaults)}")
    if isinstance(candidate.counters, str):
        raise InputError(f"{name}.counters must be a tuple of names, not one string")
    if not isinstance(candidate.initial_knowledge, tuple):
        raise InputError(f"{name}.initial_knowledge must be a tuple of names, such as ('n',)")
    for known in candidate.initial_knowledge:
        if known not in KNOWLEDGE:
            raise unknown(f"name in {name}.initial_knowledge", str(known), KNOWLEDGE)
    kinds = handlers_of(candidate)
    for kind in (*_RESERVED_KINDS, OWN_ACK) if "ack" in kinds else _RESERVED_KINDS:
        if kind in kinds:
            raise InputError(
                f"{name}: the report keeps the kind {kind!r} for itself; rename on_{kind}"
            )
    if has_run(candidate) and (objection := objection_to_run(candidate)):
        raise InputError(f"{name}: {objection}")
    is_together = issubclass(candidate, RoundProtocol) and candidate.halts_together
    if is_together and may_end_when_quiet(candidate):
        raise InputError(f"{name}: its vertices halt together, so it cannot set ends_when_quiet")
    for attribute, value in inspect.getmembers_static(candidate):
        handler = value if attribute.startswith("on_") else None
        if inspect.isgeneratorfunction(handler) or inspect.iscoroutinefunction(handler):
            raise InputError(f"{name}.{attribute} would never run; it may not yield or be async")
        is_constant = attribute.isupper() or attribute.startswith("__") or attribute == "defaults"
        if isinstance(value, list | dict | set) and not is_constant:
            raise InputError(
                f"{name}.{attribute} is one {type(value).__name__} that all vertices would share; "
                "set it in on_start, or name it in capitals if it is a constant"
            )
    refuse_misspelt_hooks(candidate, hooks_of(candidate))
    return candidate


def _source_of(protocol: type) -> str | None:
    """Return a class's source text, or None if Python cannot find it."""
    try:
        return inspect.getsource(protocol)
    except (OSError, TypeError):
        return None


def resolve_params(protocol: "type[Protocol]", given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a protocol's parameters: its defaults, with the `given` values in their place.

    Raise InputError if a value has the wrong type, or the protocol's `check_params` objects.
    """
    params = dict(protocol.defaults)
    for key, value in given.items():
        if key not in params:
            raise unknown("parameter", key, params)
        if value is not params[key]:
            params[key] = _in_type_of(params[key], value, key)
    with users_code(protocol, "checking the parameters", "check_params"):
        try:
            problem = protocol.check_params(params)
        except InputError as refusal:
            problem = str(refusal)
    if problem:
        raise InputError(str(problem))
    return params


def _in_type_of(default: object, value: object, key: str) -> object:
    """Convert a parameter's value, which may be text from a flag, to the type of its default."""
    text = str(value).strip()
    try:
        if isinstance(default, bool):
            return {"true": True, "false": False}[text.lower()]
        if isinstance(default, int):
            return int(text)
        if isinstance(default, float) and not math.isnan(float(text)):
            return float(text)
    except (KeyError, ValueError):
        pass
    if isinstance(default, int | float) or not isinstance(value, str | int | float | Decimal):
        wanted = "a number or a string" if default is None else f"like its default, {default!r}"
        raise InputError(f"the parameter {key} must be {wanted}, not {quoted(value)}")
    if isinstance(default, str):
        return str(value)
    return float(value) if isinstance(value, Decimal) else value


def choose_synchronizer(wanted: Any) -> str:
    """Check a synchronizer's name or class, and return it as `Settings` holds it."""
    from distflow.synchronizers import SYNCHRONIZERS

    if own := own_code(wanted):
        _check_synchronizer(own)
        return own
    name, _, period = (part.strip() for part in of_kind("synchronizer", wanted, str).partition(":"))
    if name == _TIMEOUT:
        span = parse_amount(period or "1", "the timeout")
        if not 0 < span < float("inf") or span * TICKS_PER_UNIT % 1:
            raise InputError(f"the timeout must be above 0, in whole millionths, not {period}")
        return f"{_TIMEOUT}:{format_amount(span)}"
    if wanted not in SYNCHRONIZERS:
        raise unknown("synchronizer", wanted, [*SYNCHRONIZERS, f"{_TIMEOUT}:T"])
    return str(wanted)


def load_synchronizer(choice: str) -> "type[Synchronizer]":
    """Return the class of a synchronizer that `choose_synchronizer` has accepted."""
    from distflow.synchronizers import SYNCHRONIZERS
    from distflow.synchronizers.built_in import timeout_of

    if isinstance(choice, OwnCode):
        own: type[Synchronizer] = choice.load()
        return own
    name, _, period = choice.partition(":")
    return timeout_of(parse_amount(period)) if name == _TIMEOUT else SYNCHRONIZERS[name]


def _check_synchronizer(own: OwnCode) -> None:
    """Raise InputError if a user's class cannot serve as a synchronizer."""
    from distflow.synchronizers.base import LAYOUTS, Synchronizer

    candidate = own.load()
    if not (isinstance(candidate, type) and issubclass(candidate, Synchronizer)):
        raise InputError(f"{own} must derive from distflow.Synchronizer")
    if candidate.layout not in LAYOUTS:
        raise InputError(f"{own}: layout must be one of {LAYOUTS}, not {quoted(candidate.layout)}")
    refuse_misspelt_hooks(candidate, hooks_of(candidate))


def choose_liar(wanted: object) -> OwnCode | None:
    """Check the option `liar`, which is the class that Byzantine vertices run."""
    if wanted == "none":
        return None
    own = own_code(wanted)
    if own is None or not isinstance(own.load(), type):
        raise InputError(f"a liar must be a class, or path/to/file.py:Class, not {quoted(wanted)}")
    _checked_protocol(own.load())
    return own


def choose_checks(wanted: object) -> OwnCode | None:
    """Load and check a user's class of checks. The name "none" gives None."""
    from distflow.protocol.base import Protocol, has_goal

    if wanted == "none":
        return None
    own = own_code(wanted)
    if own is None or not isinstance(candidate := own.load(), type):
        raise InputError(f"checks must be a class, or path/to/file.py:Class, not {quoted(wanted)}")
    hooks = {name: vars(Protocol)[name] for name in ("checks", "invariant")}
    refuse_misspelt_hooks(candidate, hooks)
    methods = [name for name in hooks if hasattr(candidate, name)]
    if not (methods or has_goal(candidate)):
        raise InputError(f"{own} checks nothing; give it checks(run), invariant(now) or goal(now)")
    for name in methods:
        if not callable(getattr(candidate, name)):
            raise InputError(f"{own}: {name} must be a method")
    try:
        inspect.signature(candidate).bind()
    except TypeError:
        raise InputError(f"{own} is made with no arguments, so it must need none") from None
    return own
