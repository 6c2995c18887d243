"""The actions: everything that the environment can do to a run.

A timed run samples them, a search enumerates them, and a replay reads them from a schedule. Traces
and the replay page use their names. Each class says when its action is possible and what it does,
which budget it spends in a search, its word in a schedule, and how it reads to a person.

A step of a schedule is a time, an action's word, and then its fields in order. Vertices go by their
names. Crashes, restarts and liars are written in the options `crash` and `byzantine` instead.
"""

import shlex
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple

import attrs

from distflow.kernel.delay_models import format_time, parse_time
from distflow.protocol.chance import CHOOSE, DRAW
from distflow.support.errors import InputError, located, quoted


class Budgets(NamedTuple):
    """How many faults of each kind a run of a search may have."""

    losses: int = 0
    duplicates: int = 0
    crashes: int = 0
    recoveries: int = 0
    liars: int = 0


@attrs.frozen
class Action:
    """Something that the environment does to a run."""

    word: ClassVar[str]
    reads: ClassVar[str]
    budget: ClassVar[str | None] = None
    #: Its subject in words, such as a message's kind and values. A schedule leaves this out.
    what: str = attrs.field(default="", eq=False, kw_only=True)

    def __str__(self) -> str:
        return self.reads.format(**attrs.asdict(self))

    def as_step(self, time: int) -> str:
        """Write this action as one line of a schedule, given its time in ticks."""
        _, *fields = attrs.astuple(self)
        return shlex.join([format_time(time), self.word, *map(str, fields)])


@attrs.frozen
class OnALink(Action):
    """Something that happens to a message in flight: the Nth from one vertex to another."""

    sender: str
    receiver: str
    number: int = 0


class Deliver(OnALink):
    """A message reaches its receiver, which takes a step unless it has crashed.

    A message to oneself is delivered too. It is numbered among its vertex's timers.
    """

    word = "deliver"

    def __str__(self) -> str:
        sender = "itself" if self.sender == self.receiver else self.sender
        return f"{self.receiver} gets {self.what} from {sender}"


class Lose(OnALink):
    """A message on a link is dropped."""

    word, budget = "lose", "losses"
    reads = "{what} from {sender} to {receiver} is lost"


class Duplicate(OnALink):
    """A copy of a message on a link is delivered, and the message stays in flight."""

    word, budget = "copy", "duplicates"
    reads = "{receiver} gets an extra copy of {what} from {sender}"


@attrs.frozen
class Timeout(Action):
    """The Nth timer that a vertex has set goes off."""

    word, reads = "timer", "{vertex}'s timer {what} goes off"
    vertex: str
    number: int = 0


@attrs.frozen
class Request(Action):
    """A client makes its Nth request, once its last was answered or met a crash."""

    word, reads = "request", "client {client} asks {what}"
    client: int
    number: int


@attrs.frozen
class Decision(Action):
    """The outcome of something that a vertex's code leaves open, in the midst of a step."""

    vertex: str
    #: The place of an outcome or an option, from 0; or a real number below 1.
    outcome: float = 0


class Draw(Decision):
    """Chance decides the vertex's next draw from `self.random`."""

    word, reads = DRAW, "{vertex} draws {what}"


class Choose(Decision):
    """The adversary decides the vertex's next `self.choose`."""

    word, reads = CHOOSE, "{vertex} chooses {what}"


@attrs.frozen
class Crash(Action):
    """A vertex stops for good. Its timers are gone, and what arrives for it is lost."""

    word, budget = "crash", "crashes"
    reads = "{vertex} crashes{what}"
    vertex: str
    #: If it crashes within a step: the places of that step's messages that get out, from 0, or
    #: the names of the neighbours whose messages do.
    got_out: tuple[int | str, ...] | None = None


class CrashForAWhile(Crash):
    """A crash that a `Recover` follows."""

    budget = "recoveries"


@attrs.frozen
class Recover(Action):
    """A vertex that has crashed starts again as a new object, which has only its stable storage."""

    word, reads = "restart", "{vertex} restarts"
    vertex: str


@attrs.frozen
class Lie(Action):
    """A vertex that has yet to start becomes a liar."""

    word, budget = "lie", "liars"
    reads = "{vertex} is a liar"
    vertex: str


_IN_A_SCHEDULE = {
    kind.word: kind for kind in (Deliver, Lose, Duplicate, Timeout, Request, Draw, Choose)
}
_FORMS = (
    "the forms are 'TIME deliver|lose|copy FROM TO N', 'TIME timer V N', "
    "'TIME request CLIENT N' and 'TIME draw|choose V OUTCOME'"
)


def parse_step(text: str) -> tuple[int, Action]:
    """Read a step of a schedule, and return its time in ticks and its action."""
    with located(f"schedule step {quoted(text)}"):
        action = None
        with suppress(ValueError, KeyError):
            time, word, *given = shlex.split(text)
            _, *fields = attrs.fields(_IN_A_SCHEDULE[word])
            pairs = zip(fields, given, strict=True)
            action = _IN_A_SCHEDULE[word](*(_parse_field(each.type, part) for each, part in pairs))
        if action is None:
            raise InputError(_FORMS)
        return parse_time(time), action


def _parse_field(kind: type, text: str) -> Any:
    """Read one field of a step, or raise `ValueError` if a number is out of range."""
    if kind is str:
        return text
    number = int(text) if kind is int or text.isdigit() else float(text)
    if not (number > 0 if kind is int else number >= 0):
        raise ValueError
    return number
