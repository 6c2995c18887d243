"""How a sweep's table is divided into curves, and which columns are plotted and fitted.

A view has no effect on the runs, so it may change when a sweep is resumed.
"""

import math
import re
import statistics
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import attrs

from distflow.running.result import METRICS, OVERHEAD_KINDS
from distflow.running.settings import RUN_OPTIONS
from distflow.support.errors import InputError, unknown

Row: TypeAlias = Mapping[str, Any]
Item = TypeVar("Item")

_CROSSED = {option.column or key: option for key, option in RUN_OPTIONS.items() if option.crossed}
#: The columns that tell one curve from another.
SERIES = tuple(_CROSSED)
_GREEK = {"alpha": "α", "beta": "β", "gamma": "γ"}


def grouped_by(items: Iterable[Item], key: Callable[[Item], Any]) -> dict[Any, list[Item]]:
    """Group items by their key, in order of first appearance."""
    groups: dict[Any, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def grouped(rows: Iterable[Row], *columns: str) -> dict[tuple[Any, ...], list[Row]]:
    """Group rows by their values in these columns, in order of first appearance."""
    return grouped_by(rows, lambda row: tuple(row[column] for column in columns))


def varying(rows: Sequence[Row], columns: Iterable[str]) -> dict[str, set[Any]]:
    """Return those of the columns that have several values in these rows, with their values."""
    values = {column: {row.get(column) for row in rows} - {None} for column in columns}
    return {column: each for column, each in values.items() if len(each) > 1}


def timing_name(row: Row, varies: Collection[str], greek: bool = False) -> str:
    """Name a row's curve by its synchronizer or mode, and its values in the varying columns.

    The protocol is left out, since callers show it separately.
    """
    timing: str = row.get("synchronizer") or row.get("mode") or ""
    others = [
        (_CROSSED[column].legend if column in _CROSSED else "{key} = {value}").format(
            key=column, value=row[column]
        )
        for column in varies
        if column not in ("protocol", "mode", "synchronizer") and row[column] is not None
    ]
    return ", ".join(filter(None, [_GREEK.get(timing, timing) if greek else timing, *others]))


#: The measures of a network's size, any of which can be x.
SIZES = ("n", "links", "height", "network_diameter", "greatest_degree")
_TITLES = {metric.name: metric.title for metric in METRICS} | {"value": "flow value"}
#: The columns that can be y for every protocol.
COMMON = (*_TITLES, "n", "links", "height")
#: These columns hold numbers, but their order and distance mean nothing.
SEEDS = ("coin_seed", "network_seed")
Points = dict[Any, list[float]]


@attrs.frozen
class Column:
    """The name of a count's column, such as `stage1_push_messages`, split from its stage."""

    name: str
    stage: int | None = None

    @classmethod
    def read(cls, text: str) -> "Column":
        """Split a column's name into its stage, if it begins with one, and the rest."""
        staged = re.fullmatch(r"stage([1-9]\d{0,8})_(.*)", text, re.DOTALL | re.ASCII)
        return cls(staged[2], int(staged[1])) if staged else cls(text)

    def __str__(self) -> str:
        return f"stage{self.stage}_{self.name}" if self.stage else self.name

    @property
    def kind(self) -> str | None:
        """The kind of message that this column counts over the whole run, or else None."""
        kind = self.name.removesuffix("_messages")
        is_a_kind = kind in OVERHEAD_KINDS or self.name not in _TITLES
        return kind if is_a_kind and kind != self.name and not self.stage else None


@attrs.frozen
class Quantity:
    """Something to plot or fit: the name that a user gives it, its column, and its title."""

    name: str
    column: str
    title: str


@attrs.frozen
class View:
    """The choice of x and y, and of the columns that separate a sweep's curves."""

    #: The columns of the varied keys that are not in `SERIES`.
    varied: tuple[str, ...] = ()
    x: str = "n"
    #: Empty for the usual metrics.
    y: tuple[str, ...] = ()
    #: Varied network options that do not separate curves, since they are what changes x.
    along: tuple[str, ...] = ()

    @property
    def settings(self) -> tuple[str, ...]:
        """The columns that tell one setting from another."""
        return (*SERIES, *self.varied)

    @property
    def is_by_size(self) -> bool:
        """Whether x is a measure of the network's size, and not a varied option."""
        return self.x in SIZES

    @property
    def is_usual(self) -> bool:
        """Whether it shows the default, which is the growth of the usual metrics with n."""
        return self.x == "n" and not self.y

    def curve_columns(self, rows: Sequence[Row]) -> tuple[str, ...]:
        """Return the columns whose values are constant along a curve, and so identify it."""
        if self.is_by_size:
            return tuple(column for column in self.settings if column not in self.along)
        # Only γ has a k, and that must not break a curve over synchronizers in two.
        varies = varying(rows, self.settings)
        is_partial = {c: any(row[c] is None for row in rows) for c in self.settings}
        breaks = self.x in ("protocol", "mode", "synchronizer")
        kept = (c for c in self.settings if c in varies or not (breaks and is_partial[c]))
        return ("network", "wanted_n", *(column for column in kept if column != self.x))

    def points(self, rows: Sequence[Row], column: str) -> Points:
        """Return one curve's values in a column, grouped by x, from the runs that passed.

        The default view has a logarithmic scale, so it leaves out a point whose values are all 0.
        """
        usable = [row for row in rows if row["status"] == "ok" and row.get(column) is not None]
        points: Points = {}
        for x, runs in self._runs_by_x(usable):
            if not self.is_usual or any(row[column] for row in runs):
                points.setdefault(x, []).extend(row[column] for row in runs)
        numbers = {x: as_number(x) for x in points}
        if self.x in SEEDS or None in numbers.values():
            return points
        return dict(sorted((numbers[x], values) for x, values in points.items()))

    def _runs_by_x(self, rows: Sequence[Row]) -> Iterator[tuple[Any, list[Row]]]:
        """Yield each value of x, with the rows that belong to that point."""
        if self.x == "n" or not self.is_by_size:
            yield from ((x, runs) for (x,), runs in grouped(rows, self.x).items())
            return
        # A random family's seeds differ a little in these, but are still one size.
        for runs in grouped(rows, "network", "wanted_n", *self.along).values():
            yield round(statistics.fmean(row[self.x] for row in runs), 1), runs

    def quantities(self, rows: Sequence[Row], usual: Sequence[str]) -> list[Quantity]:
        """Return the quantities that y names, or the `usual` ones if y is empty."""
        columns = dict.fromkeys(column for row in rows for column in row)
        if not self.y:
            return [Quantity(name, name, _TITLES[name]) for name in usual]
        return [quantity for name in self.y for quantity in _quantities_named(name, list(columns))]


#: Growth with n, of the usual metrics.
USUAL = View()


def _quantities_named(name: str, columns: Sequence[str]) -> list[Quantity]:
    """Return the quantities that one name in y stands for.

    A counter gives one for each stage. They are not added up, since a sum of maxima would mislead.
    """
    if name in COMMON:
        return [Quantity(name, name, _TITLES.get(name, name))]
    kind = name.removesuffix("_messages")
    if f"{kind}_messages" in columns and not Column.read(name).stage:
        return [Quantity(name, f"{kind}_messages", f"{kind} messages")]
    staged = [c for c in map(Column.read, columns) if c.stage and name in (c.name, str(c))]
    if len(staged) == 1 and name == staged[0].name:
        return [Quantity(name, str(staged[0]), name)]
    return [Quantity(str(c), str(c), f"{c.name} in stage {c.stage}") for c in staged]


def refuse_unmeasured(view: View, rows: Sequence[Row]) -> None:
    """Raise InputError if y names something that no run measured.

    This cannot be checked in advance, since what a protocol records is known only after it has run.
    """
    passed = [row for row in rows if row["status"] == "ok"]
    measured = [c for c in (passed[0] if passed else ()) if any(r[c] is not None for r in passed)]
    for name in view.y if passed else ():
        if not any(quantity.column in measured for quantity in _quantities_named(name, measured)):
            if name in ("most_words", "words_per_port", "drift"):
                raise InputError(f"these runs did not measure {name}; give --engine trio")
            known = [
                c.name for c in map(Column.read, measured) if c.stage or c.kind or c.name in COMMON
            ]
            raise unknown("metric of these runs", name, known)


def as_number(cell: Any) -> Any:
    """Return a cell as a finite number, or None. A parameter's cell may hold a number as text."""
    if isinstance(cell, str):
        try:
            cell = float(cell)
        except ValueError:
            return None
    return cell if type(cell) in (int, float) and math.isfinite(cell) else None
