"""Short names for a sweep's curves and axes, in its tables and figures alike."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import attrs

from distflow.studies.view import Row, grouped, timing_name, varying
from distflow.support.files import printable

_X_TITLES = {
    "n": "vertices, n",
    "links": "links, m",
    "height": "height of the breadth-first tree, h",
    "network_diameter": "diameter",
    "greatest_degree": "greatest degree",
    "gamma_k": "γ's k",
    "loss": "probability of loss",
    "duplicate": "probability of duplication",
}


def short_name(protocol: str, among: Collection[str]) -> str:
    """A file's class goes by its own name, where that is enough to tell it."""
    short = protocol.rpartition(":")[2]
    return short if sum(other.rpartition(":")[2] == short for other in among) == 1 else protocol


def x_title(column: str) -> str:
    return _X_TITLES.get(column) or column.removeprefix("wanted_").removeprefix("param_")


def x_text(value: Any) -> str:
    if isinstance(value, bool | None):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value:,.10g}"


@attrs.frozen
class Curves:
    """The curves of a sweep, with a name for each."""

    #: The columns that tell one curve from another.
    columns: Sequence[str]
    names: dict[tuple[Any, ...], str]

    def key(self, row: Row) -> tuple[Any, ...]:
        return tuple(row[column] for column in self.columns)

    def name(self, row: Row) -> str:
        return self.names[self.key(row)]

    def split(self, rows: Sequence[Row]) -> Iterator[tuple[str, int, list[Row]]]:
        """Yield each curve of these rows: its name, its place among all curves, and its rows."""
        for key, runs in grouped(rows, *self.columns).items():
            yield printable(self.names[key]), [*self.names].index(key), runs


def name_curves(rows: Sequence[Row], columns: Sequence[str], greek: bool = False) -> Curves:
    """Name each curve by its synchronizer or mode, and by whatever else varies."""
    varies, protocols = varying(rows, columns), {row["protocol"] for row in rows}
    settings = [column for column in varies if column not in ("network", "wanted_n")]
    curves = Curves(columns, {})
    for row in rows:
        # A row without counts does not know its true size.
        if curves.key(row) not in curves.names or row.get("n"):
            parts = [
                row["network"] if "network" in varies and not row["family"] else "",
                short_name(row["protocol"], protocols) if "protocol" in varies else "",
                timing_name({column: row[column] for column in columns}, settings, greek),
                f"n = {row['n']:,}" if "wanted_n" in varies and row.get("n") else "",
            ]
            curves.names[curves.key(row)] = ", ".join(filter(None, parts)) or "all runs"
    return curves
