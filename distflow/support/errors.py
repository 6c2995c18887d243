"""The errors that a user can cause or meet."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

_MOST_CANDIDATES = 20_000
_LONGEST_QUOTE = 60
#: The kind of a `SimulationError` that stops a run at one of distflow's own limits. A correct
#: protocol can reach such a limit too, so the run is undecided.
SAFETY_LIMIT = "safety limit"


class DistflowError(Exception):
    """The base of every error that distflow raises on purpose."""


class InputError(DistflowError, ValueError):
    """A file, flag or argument is wrong. The message names the place and the cause."""


class UnboundedFlowError(InputError):
    """Arcs of infinite capacity join the source to the sink."""


class SimulationError(DistflowError):
    """A protocol or a synchronizer broke the model's rules."""

    def __init__(self, message: str, kind: str = "rule") -> None:
        super().__init__(message)
        #: What sort of fault it is, which must stay the same while a network is shrunk.
        self.kind = kind
        #: The message without the command that replays the run, and that command.
        self.description = message
        self.replay: str | None = None
        #: Where and when it happened, as far as that is known: vertices by index, time in ticks.
        self.vertices: tuple[int, ...] = ()
        #: The vertices that an invariant's author quotes in its message.
        self.named: tuple[int, ...] = ()
        self.time: int | None = None
        self.round: int | None = None
        #: "checks" or "invariant" if that method is broken, so that the run could not be judged.
        self.broken_method: str | None = None

    def __str__(self) -> str:
        return self.description + (f"\n  Replay: {self.replay}" if self.replay else "")


def too_many_pending(what: str) -> SimulationError:
    """Build the error that stops a run before its messages or timers fill the memory."""
    advice = "To let it go on, raise --max-pending, or max_pending in a scenario"
    return SimulationError(f"{what}, and may multiply without end. {advice}", kind=SAFETY_LIMIT)


def is_undecided(error: BaseException) -> bool:
    """Say whether an error only stopped a run at one of distflow's own limits."""
    return isinstance(error, SimulationError) and error.kind == SAFETY_LIMIT


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def quoted(value: object) -> str:
    """Show a piece of input in a message, escaped and of bounded length."""
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """An error for a name that is not among `known`, with the nearest ones."""
    candidates = list(dict.fromkeys(islice(known, _MOST_CANDIDATES)))
    close = [each for each in candidates if each.casefold() == name.strip().casefold()]
    close = close or difflib.get_close_matches(name[:_LONGEST_QUOTE], candidates)
    message = f"unknown {what} {quoted(name)}"
    if close:
        return InputError(f"{message}; did you mean {' or '.join(map(quoted, close))}?")
    if not candidates:
        return InputError(f"{message}; there are none")
    more = ", ..." if len(candidates) > 14 else ""
    return InputError(f"{message}; choose from {', '.join(map(quoted, candidates[:14]))}{more}")


def whole_number(what: str, value: object, least: int) -> int:
    """Return `value` if it is an integer of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {quoted(value)}")
    return int(value.__index__())
