"""Numbers as people write them: with a decimal comma, grouped in thousands, or with a unit."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from numbers import Real

from distflow.support import limits
from distflow.support.amounts import Amount, simplest
from distflow.support.errors import InputError, quoted

_NUMBER = re.compile(r"\s*+[+-]?(?:[0-9.,]++(?:e[+-]?[0-9]++)?|inf|infinity)\s*+", re.IGNORECASE)
#: What R, igraph, pandas and databases write for a value that is not there.
_MISSING_WORDS = {"", "nan", "na", "<na>", "null"}
_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}
_EITHER = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"-?[1-9][0-9]{0,2}([.,' \u00a0\u202f\u2019])[0-9]{3}(?:\1[0-9]{3})*(?![0-9])"
)
_WITH_UNIT = re.compile(
    r"([-+\u2212]?[.,]?[0-9][0-9.,/'\u2019\s]*+(?:[eE][+-]?[0-9]++)?+)\s*+"
    r"([^\W\d_]++(?:[23]?/[^\W\d_]++)?)"
)
#: Only these are converted. Elsewhere m may be milli or mega, and K may be 1024.
_BITS_PER_SECOND = {
    prefix + rate: 1000**power
    for prefix, power in {"": 0, "k": 1, "K": 1, "M": 2, "G": 3, "T": 4}.items()
    for rate in ("bps", "b/s", "bit/s")
}


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def means_missing(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _MISSING_WORDS)


def is_whole(field: str) -> bool:
    return field.isascii() and field.isdigit() and len(field) <= 18


def parse_count(field: str, what: str) -> int:
    if not is_whole(field):
        raise InputError(f"{what} must be a whole number of up to 18 digits, not {quoted(field)}")
    return int(field)


def parse_vertex_count(field: str) -> int:
    count = parse_count(field, "the number of vertices")
    if not 0 < count <= limits.DECLARED_VERTICES:
        raise InputError(
            f"{count:,} vertices are declared; the limit is 1 to {limits.DECLARED_VERTICES:,}"
        )
    return count


def parse_vertex(field: str, vertices: int) -> int:
    """The index of the vertex with this number."""
    number = parse_count(field, "a vertex id")
    if not 1 <= number <= vertices:
        raise InputError(f"vertex {number} is outside the declared 1 to {vertices}")
    return number - 1


def looks_numeric(value: object) -> bool:
    if isinstance(value, str):
        return bool(_NUMBER.fullmatch(value)) and value.strip(" +-.,") != ""
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def looks_like_quantity(value: object) -> bool:
    """As `looks_numeric`, but it may be grouped or have a unit, as a vertex's name might."""
    return looks_numeric(value) or (
        isinstance(value, str) and looks_numeric(_GROUPED.sub("1", _split_unit(value)[0], 1))
    )


def _split_unit(text: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(text := text.strip())
    return (match[1].rstrip(), match[2]) if match else (text, "")


class Quantities:
    """Reads the capacities, or the weights, of one network, all in the unit of the first."""

    def __init__(self, what: str, parse: Callable[[object], Amount]) -> None:
        self._what, self._parse = what, parse
        #: The decimal mark of a table. Other formats have only the point, and no groups.
        self.mark: str | None = None
        self._first: object = None
        self._unit = ""
        self._has_converted = False

    def read(self, value: object) -> Amount:
        number, unit = value, ""
        if isinstance(value, str) and not value.isdigit():
            number, unit = _split_unit(value)
            number = self._plain(number, self.mark) if self.mark else number
        amount = self._parse(number)
        # Zero and infinity are the same in any unit, so they need none.
        if not unit and amount in (0, math.inf):
            return amount
        if self._first is None:
            self._first, self._unit = value, unit
        return amount if unit == self._unit else self._converted(value, amount, unit)

    def notes(self) -> list[str]:
        converted = ", to which other units were converted" if self._has_converted else ""
        return [f"Each {self._what} is in {self._unit}{converted}."] if self._unit else []

    def _plain(self, number: str, mark: str) -> str:
        plain = number
        if (grouped := _GROUPED.match(number)) and grouped[1] != mark:
            plain = grouped[0].replace(grouped[1], "") + number[grouped.end() :]
        if ".,".replace(mark, "") in plain:
            raise InputError(
                f"{self._what} {quoted(number)} is not a number with the decimal mark {mark!r}"
            )
        return plain.replace(mark, ".")

    def _converted(self, value: object, amount: Amount, unit: str) -> Amount:
        if unit not in _BITS_PER_SECOND or self._unit not in _BITS_PER_SECOND:
            raise InputError(
                f"{self._what} {quoted(value)} is not a number in the same unit as the first, "
                f"{quoted(self._first)}; give them all one unit, or none"
            )
        self._has_converted = True
        return simplest(Fraction(amount) * _BITS_PER_SECOND[unit] / _BITS_PER_SECOND[self._unit])


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str, given: str | None) -> str:
    """The decimal mark of a column, from its numbered cells. Only a sure cell is evidence."""
    if given is not None:
        if given not in _MARKS:
            raise InputError(f"decimal must be point or comma, not {quoted(given)}")
        return _MARKS[given]
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    has_bare, idle_zero = False, None
    for line, cell in cells:
        if cell.isdigit():
            has_bare |= cell != "0"
            continue
        cell = _split_unit(cell)[0].replace("\N{MINUS SIGN}", "-")
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0 or re.search(r"[^0-9.,eE+\-\s'\u2019]", cell):
            continue
        mark = cell[last]
        if _EITHER.fullmatch(cell):
            unsure.setdefault(mark, (line, cell))
            idle_zero = idle_zero or ((line, cell) if cell.endswith("0") else None)
        else:
            # A mark that comes twice parts thousands, so the other one is decimal.
            sure.setdefault(mark if cell.count(mark) == 1 else ".,".replace(mark, ""), (line, cell))
    if len(sure) == 1:
        return next(iter(sure))
    if sure:
        (line, one), (other_line, other) = sure.values()
        raise InputError(
            f"line {other_line}: {quoted(other)} has another decimal mark than {quoted(one)} "
            f"on line {line}; make them agree"
        )
    # Semicolons are how spreadsheets save where the decimal mark is a comma.
    # And whoever writes 950 does not write 1.2 as 1.200.
    point = unsure.get(".") if delimiter == ";" else idle_zero if has_bare else None
    if doubt := unsure.get(",") or point:
        raise InputError(
            f"line {doubt[0]}: {quoted(doubt[1])} is ambiguous, as its mark may be decimal or part "
            "thousands; give --decimal comma or --decimal point"
        )
    return "."
