"""The faults that a run may ask for, as they are written."""

import re
import shlex
from decimal import Decimal
from numbers import Real
from typing import Any

import attrs

from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.support.amounts import format_amount, parse_amount, unscale
from distflow.support.errors import InputError, located, quoted
from distflow.support.options import of_kind

NEVER = 1 << 200
DELIVER, LOSE, COPY, TIMER_STEP = "deliver", "lose", "copy", "timer"
_CRASH = re.compile(r"(?P<vertex>.+)@(?P<time>[^:@]+)(?::(?P<reached>.*))?", re.DOTALL)
_OUTAGE = re.compile(r"(?P<link>.+)@(?P<start>[^@]+?)\.\.(?P<end>[^@]*)", re.DOTALL)


@attrs.frozen
class Crash:
    vertex: str
    #: In ticks, like all times here. A round r is written as the time r.
    time: int
    #: Which of its last messages get out, if that is said: neighbours' names, or places like #2.
    reached: tuple[str, ...] | None

    def __str__(self) -> str:
        text = f"{self.vertex}@{format_amount(unscale(self.time, TICKS_PER_UNIT))}"
        return text if self.reached is None else f"{text}:{','.join(self.reached)}"


@attrs.frozen
class Outage:
    link: str
    start: int
    end: int


@attrs.frozen
class ScheduledStep:
    """What becomes of the Nth message from one vertex to another, or of a vertex's Nth timer."""

    time: int
    action: str
    vertices: tuple[str, ...]
    number: int

    def __str__(self) -> str:
        time = format_amount(unscale(self.time, TICKS_PER_UNIT))
        return shlex.join([time, self.action, *self.vertices, str(self.number)])


def parse_crash(text: str) -> Crash:
    if not (match := _CRASH.fullmatch(text)):
        raise InputError(f"a crash is written V@TIME, not {quoted(text)}")
    with located(f"crash {quoted(text)}"):
        names = match["reached"]
        reached = None if names is None else (*filter(None, map(str.strip, names.split(","))),)
        return Crash(match["vertex"].strip(), _ticks(match["time"]), reached)


def parse_outage(text: str) -> Outage:
    if not (match := _OUTAGE.fullmatch(text)):
        raise InputError(f"a link that is down is written A-B@FROM..TO, not {quoted(text)}")
    with located(f"down {quoted(text)}"):
        start, end = _ticks(match["start"]), _ticks(match["end"].strip() or "inf")
        if end < start:
            raise InputError("it ends before it begins")
    return Outage(match["link"], start, end)


def parse_step(text: str) -> ScheduledStep:
    with located(f"schedule step {quoted(text)}"):
        try:
            time, action, *names, number = shlex.split(text)
            is_sound = len(names) == (1 if action == TIMER_STEP else 2) and int(number) > 0
        except ValueError:
            is_sound = False
        if not is_sound or action not in (DELIVER, LOSE, COPY, TIMER_STEP):
            raise InputError(
                "the forms are 'TIME deliver|lose|copy FROM TO N' and 'TIME timer V N'"
            )
        return ScheduledStep(_ticks(time), action, tuple(names), int(number))


def checked_schedule(value: Any) -> tuple[str, ...]:
    return _checked("schedule", value, parse_step)


def checked_crashes(value: Any) -> tuple[str, ...]:
    return _checked("crash", value, parse_crash)


def checked_outages(value: Any) -> tuple[str, ...]:
    return _checked("down", value, parse_outage)


def checked_probability(key: str, value: Any) -> float:
    is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    if not is_number or value != value or not 0 <= value <= 1:
        raise InputError(f"{key} must be a probability from 0 to 1, not {quoted(value)}")
    return float(value)


def _checked(key: str, value: Any, parse: Any) -> tuple[str, ...]:
    texts = [value] if isinstance(value, str) else of_kind(key, value, list)
    for text in texts:
        parse(of_kind(f"each {key}", text, str))
    return tuple(texts)


def _ticks(text: str) -> int:
    time = parse_amount(text, "the time")
    if isinstance(time, float):
        return NEVER
    if time * TICKS_PER_UNIT % 1:
        raise InputError(f"a time has at most six decimal places, not {text}")
    return int(time * TICKS_PER_UNIT)
