"""Turns an error in a user's code into a `SimulationError` that quotes the line to blame."""

import dis
import linecache
import re
import traceback
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType
from typing import Any, TypeAlias

from distflow.protocol.base import definitions_in
from distflow.support.errors import DistflowError, SimulationError

#: A file and a line in it.
Site: TypeAlias = tuple[str, int]

_PACKAGE = str(Path(__file__).parent.parent)
#: For some common slips, what an error's text shows, and what to add to it.
_ADVICE = {
    r"Coins' object is not callable$": "; write self.random.random()",
    r"FrozenInstanceError$": "; if this is self.vertex.stable, change the dict in place",
}


@contextmanager
def users_code(protocol: type, doing: str, *methods: str) -> Iterator[None]:
    """Turn any exception, `sys.exit` too, into a `SimulationError` with the user's line.

    Use it round a call of a protocol outside a vertex's step. `doing` completes "while ..." in the
    message, and `methods` are to blame if the traceback shows no line of the user's.
    """
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        site = site_of(protocol, error, methods=methods)
        raise _as_fault(f"while {doing}", error, site) from error


@contextmanager
def users_code_within(protocol: type) -> Iterator[None]:
    """Turn an exception into a `SimulationError`, but only if it came from the user's code.

    Use it round distflow's own code, which may reach a user's property or special method.
    """
    try:
        yield
    except (KeyboardInterrupt, DistflowError):
        raise
    except BaseException as error:
        if not (isinstance(error, SystemExit) or site_in_traceback(protocol, error)):
            raise
        raise _as_fault("while reading a vertex", error, site_of(protocol, error)) from error


class RejectionError(SimulationError):
    """Stands for the message by which a user's `invariant` rejects a run."""


@contextmanager
def judging_code(judge: object, method: str, where: str, kind: str = "") -> Iterator[None]:
    """Turn an exception from a judge's `invariant` or `checks` into a `SimulationError`.

    A *judge* is a protocol's class, or an instance of a class of checks. An `assert` or a `raise`
    in its method rejects the run. Any other exception is a bug in the method, and the error then
    says that the run was not judged.
    """
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        if not isinstance(judge, type):
            judge, where = type(judge), f"{where}, in {type(judge).__name__}"
        site = site_of(judge, error, methods=[method])
        is_meant = _is_raised_at(site, error) and not isinstance(error, NotImplementedError)
        rejects = isinstance(error, AssertionError | RejectionError) or is_meant
        if rejects:
            what = "the invariant fails" if method == "invariant" else "the checks fail"
        else:
            what = f"the {method} method itself has an error, so the run was not judged"
        named = SimulationError(
            describe_fault(f"{where}: {what}", error, site), kind or type(error).__name__
        )
        named.broken_method = None if rejects else method
        cause = None if isinstance(error, RejectionError) else error
        raise named from cause


def _is_raised_at(site: Site | None, error: BaseException) -> bool:
    """Say whether an error came from a `raise` statement on this line."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or (last.tb_frame.f_code.co_filename, last.tb_lineno) != site:
        return False
    return dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


@contextmanager
def adversarys_code() -> Iterator[None]:
    """Turn any exception from a user's adversary into a `SimulationError` with its line."""
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        theirs = (site for site in sites_passed_by(error) if not site[0].startswith(_PACKAGE))
        raise _as_fault("the adversary", error, next(theirs, None)) from error


def _as_fault(where: str, error: BaseException, site: Site | None) -> SimulationError:
    """Build a `SimulationError` that describes an exception and quotes the user's line."""
    return SimulationError(describe_fault(where, error, site), type(error).__name__)


def site_of(
    protocol: type,
    error: BaseException | None = None,
    last_send: Site | None = None,
    methods: Collection[str] = (),
    mentioning: str | None = None,
) -> Site | None:
    """Return the line of a protocol to blame for an error.

    That is its innermost line in the traceback, or else `last_send`, or else a method's definition.
    One of `methods` is preferred, or one that uses the name `mentioning`.
    """
    codes = [*definitions_in(protocol)]
    codes.sort(key=lambda pair: pair[0] not in methods and mentioning not in pair[1].co_names)
    definitions = [_definition(code) for _, code in codes]
    # For a built-in protocol, its own file stands for the user's.
    files = {file for file, _ in definitions if not file.startswith(_PACKAGE)}
    files = files or {file for file, _ in definitions[:1]}
    candidates = [*reversed(sites_passed_by(error)), last_send, *definitions]
    return next((site for site in candidates if site and site[0] in files), None)


def sites_passed_by(error: BaseException | None) -> list[Site]:
    """List the lines in an error's traceback, from the outermost call inwards."""
    frames = traceback.walk_tb(None if error is None else error.__traceback__)
    return [(frame.f_code.co_filename, line or 0) for frame, line in frames]


def _definition(code: CodeType) -> Site:
    """Return the line of a function's `def`, which comes after any decorators."""
    file, line = code.co_filename, code.co_firstlineno
    while linecache.getline(file, line).lstrip().startswith("@"):
        line += 1
    return file, line


def site_in_traceback(owner: type, error: BaseException | None) -> Site | None:
    """Return the innermost line of a user's class in an error's traceback, if it has one."""
    site = site_of(owner, error)
    return site if site in sites_passed_by(error) and not site[0].startswith(_PACKAGE) else None


def _advice_on_arguments(error: TypeError) -> str:
    """Say which arguments a protocol's method must take, if distflow's call did not fit it."""
    call = re.search(r"(\w+)\(\) (takes .* positional|missing \d+ required)", str(error))
    frames = traceback.extract_tb(error.__traceback__)
    if call is None or not frames or "synchronizer" in f"{frames[-1].filename} {frames[-1].line}":
        return ""
    method, is_our_call = call[1], frames[-1].filename.startswith(_PACKAGE)
    if method == "__init__" and (is_our_call or str(error).endswith("'vertex'")):
        return "; write `def __init__(self, vertex)`, and call `super().__init__(vertex)` in it"
    if not (is_our_call and method.startswith("on_")):
        return ""
    if method in ("on_start", "on_round"):
        return f"; it is given no arguments, so write `def {method}(self)`"
    return f"; a handler is given the port and then each value: `def {method}(self, port, ...)`"


def describe_fault(where: str, cause: BaseException | str, site: Site | None) -> str:
    """Write an error's message: where it happened, its cause, and the user's line if known."""
    text = f"{where}: {cause}"
    if not isinstance(cause, SimulationError | str):
        text = f"{where}: {type(cause).__name__}: {cause}".removesuffix(": ")
    if isinstance(cause, TypeError):
        text += _advice_on_arguments(cause)
    text += "".join(advice for sign, advice in _ADVICE.items() if re.search(sign, text))
    if site is None:
        return text
    return f"{text}\n  {site[0]}, line {site[1]}: {linecache.getline(*site).strip()}"


def attribute_of(item: object, name: str, default: object = None) -> Any:
    """Do what `getattr` does, for a user's object whose `__getattr__` may raise any error."""
    with suppress(Exception):
        return getattr(item, name)
    return default
