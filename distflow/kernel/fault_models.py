"""The faults that a run may ask for, as they are written."""

import re
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any

import attrs

from distflow.kernel.delay_models import NEVER, format_time, parse_time
from distflow.support.errors import InputError, located, quoted
from distflow.support.options import of_kind

_CRASH = re.compile(
    r"(?P<vertex>.+)@(?P<time>[^:@]+?)(?:\.\.(?P<back>[^:@]+))?(?::(?P<reached>.*))?", re.DOTALL
)
_OUTAGE = re.compile(r"(?P<link>.+)@(?P<start>[^@]+?)\.\.(?P<end>[^@]*)", re.DOTALL)


@attrs.frozen
class WrittenCrash:
    """One value of the option `crash`."""

    vertex: str
    #: In ticks, like all times here. A round r is written as the time r.
    time: int
    #: Which of its last messages get out, if that is said: neighbours' names, or places like #2.
    reached: tuple[str, ...] | None
    #: When the vertex restarts.
    back_at: int = NEVER

    def __str__(self) -> str:
        back = "" if self.back_at == NEVER else f"..{format_time(self.back_at)}"
        reached = "" if self.reached is None else f":{','.join(self.reached)}"
        return f"{self.vertex}@{format_time(self.time)}{back}{reached}"


def parse_crash(text: str) -> WrittenCrash:
    """Read a crash that is written V@TIME, with any restart and list of last messages."""
    if not (match := _CRASH.fullmatch(text)):
        raise InputError(f"a crash is written V@TIME, or V@TIME..BACK, not {quoted(text)}")
    with located(f"crash {quoted(text)}"):
        names = match["reached"]
        reached = None if names is None else (*filter(None, map(str.strip, names.split(","))),)
        time, back_at = parse_time(match["time"]), parse_time(match["back"] or "inf")
        if back_at <= time and match["back"]:
            raise InputError("the vertex must come back later than it crashes")
        return WrittenCrash(match["vertex"].strip(), time, reached, back_at)


def parse_outage(text: str) -> tuple[str, int, int]:
    """Read an outage, A-B@FROM..TO, as its link and the first and last time that it is down."""
    if not (match := _OUTAGE.fullmatch(text)):
        raise InputError(f"a link that is down is written A-B@FROM..TO, not {quoted(text)}")
    with located(f"down {quoted(text)}"):
        start, end = parse_time(match["start"]), parse_time(match["end"].strip() or "inf")
        if end < start:
            raise InputError("it ends before it begins")
    return match["link"], start, end


def checked_probability(key: str, value: Any) -> float:
    """Return the value of the option `key` as a probability, or raise if it is not one."""
    is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    if not is_number or value != value or not 0 <= value <= 1:
        raise InputError(f"{key} must be a probability from 0 to 1, not {quoted(value)}")
    return float(value)


def checked_texts(key: str, parse: Callable[[str], object], value: Any) -> tuple[str, ...]:
    """Check that an option is a text or a list of texts that `parse` accepts, and return those."""
    texts = [value] if isinstance(value, str) else of_kind(key, value, list)
    for text in texts:
        parse(of_kind(f"each {key}", text, str))
    return tuple(texts)
