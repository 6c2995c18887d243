"""What a user may tell a reader. Each field gives a flag, a `[network]` key and a keyword."""

import shlex
from decimal import Decimal
from functools import partial
from typing import Any

import attrs

from distflow.formats.text import checked_encoding
from distflow.support.amounts import Amount, parse_amount
from distflow.support.errors import InputError, unknown
from distflow.support.options import Option, declared_in, in_words, of_kind, option_field

#: For each ambiguity, the two words that --assume takes, with what each does.
_READINGS = (
    {"same-names": "makes them one vertex", "distinct-names": "keeps them apart"},
    {"one-link": "counts it once", "parallel": "adds the two"},
    {"totals": "leaves it out", "no-totals": "keeps it"},
    {"ratio": "divides", "flow/capacity": "takes the second number"},
    {"counts": "reads it as counts", "no-counts": "reads it as an edge"},
    {"by-name": "goes by the names", "by-place": "goes by the places"},
    {"from-rows": "reads arcs from row to column", "from-columns": "from column to row"},
)
_PAIR_OF = {word: pair for pair in _READINGS for word in pair}


class AmbiguityError(InputError):
    """The file can be read in more than one way. The message says how to choose each."""


def ambiguous(cause: str, *readings: str) -> AmbiguityError:
    return AmbiguityError(f"{cause}; {', '.join(readings[:-1])}, and {readings[-1]}")


def _listed(given: Any) -> tuple[str, ...]:
    words = [given] if isinstance(given, str) else given
    return tuple(of_kind("each of ignore and assume", word, str) for word in words)


def _readings(given: Any) -> tuple[str, ...]:
    words = _listed(given)
    for word in words:
        if word not in _PAIR_OF:
            raise unknown("reading to assume", word, _PAIR_OF)
        if _PAIR_OF[word].keys() <= {*words}:
            raise InputError(f"{' and '.join(_PAIR_OF[word])} contradict each other")
    return words


@attrs.frozen
class NetworkOption(Option):
    #: The types that a scenario may give it besides its kind.
    also: tuple[type, ...] = ()
    #: The `[network]` keys, of "arcs", "file" and "family", beside which it may stand.
    origins: tuple[str, ...] = ("file",)
    #: Whether it applies to a graph, a matrix or a list in Python.
    for_objects: bool = False
    table_only: bool = False


#: An option that takes a name, for which a scenario may write a number.
_naming = partial(option_field, also=(int,), check=str)
#: An option for edges in any form: in a file, in a scenario or in Python.
_of_edges = partial(option_field, origins=("arcs", "file"), for_objects=True)
_repeated = partial(option_field, default=(), also=(str,))
_EVERY_ORIGIN = ("arcs", "file", "family")
_FORMAT_HELP = (
    "The format, if it should not be detected: dimacs, graphml, gml, gexf, dot, pajek, metis, "
    "matrix-market, sndlib, node-link-json, networkx-edge-list, tntp, csv, matrix or xlsx."
)
_ASSUME_HELP = f"How to read what is ambiguous: {in_words([*_PAIR_OF])}. May be repeated."


def _of_table(metavar: str | None, text: str, *also: type) -> Any:
    check, text = str if also else None, f"In a table: {text}."
    return option_field(metavar, text, also=also, check=check, table_only=True)


@attrs.frozen(kw_only=True)
class ReadOptions:
    format: str | None = option_field("NAME", _FORMAT_HELP)
    capacity: str | None = _naming(
        "ATTR", "The attribute or column of capacities.", for_objects=True
    )
    default_capacity: Amount | None = _of_edges(  # noqa: RUF009
        "X",
        "The capacity of edges that have none: 0, a number or inf.",
        also=(int, Decimal),
        check=partial(parse_amount, what="the default capacity"),
    )
    unit_capacities: bool | None = _of_edges(
        None, "Give every edge the capacity 1, and ignore any other."
    )
    weight: str | None = _naming(
        "ATTR",
        "The attribute or column of weights. Default: the capacity.",
        origins=_EVERY_ORIGIN,
        for_objects=True,
    )
    input: str | None = option_field(
        "ATTR", "The attribute that holds a vertex's input.", for_objects=True
    )
    directed: bool | None = _of_edges(None, "Whether an edge carries flow both ways.")
    from_column: str | None = _of_table("NAME", "the tails' column, by name or number", int)
    to_column: str | None = _of_table("NAME", "the heads' column, by name or number", int)
    header: bool | None = _of_table(None, "whether the first row names the columns")
    delimiter: str | None = _of_table("C", "a character, tab or space")
    decimal: str | None = _of_table("MARK", "point or comma")
    sheet: str | None = _naming("NAME", "A workbook's sheet, by name or number.")
    lines: str | None = option_field(
        "FROM..TO", "Read only these lines of the file, counted from 1."
    )
    encoding: str | None = option_field(
        "NAME",
        "The encoding of a file with no byte-order mark, such as cp1252. Default: UTF-8.",
        check=checked_encoding,
        origins=_EVERY_ORIGIN,
    )
    assume: tuple[str, ...] = _repeated(
        "READING", _ASSUME_HELP, check=_readings, origins=("arcs", "file")
    )
    ignore: tuple[str, ...] = _repeated(
        "NAME", "Disregard this column or statement. May be repeated.", check=_listed
    )

    @property
    def names_the_numbers(self) -> bool:
        """Whether the user has said what an edge's numbers are for."""
        return bool(self.capacity or self.weight or self.unit_capacities)

    @property
    def value_name(self) -> str:
        """What to call the one unnamed number on an edge, so that a flag may pick it too."""
        # It is the third column to anyone who sees the file as a table.
        asked = self.capacity or self.weight
        return asked if asked in UNNAMED_WEIGHT else "capacity"

    def assumes(self, reading: str, cause: str | None = None) -> bool:
        """Whether this reading is chosen, and not its rival. With a `cause`, one must be."""
        chosen = next((word for word in self.assume if word in _PAIR_OF[reading]), None)
        if chosen is None and cause is not None:
            raise self.unsettled(reading, cause)
        return chosen == reading

    @staticmethod
    def unsettled(reading: str, cause: str) -> AmbiguityError:
        flags = (f"--assume {word} {effect}" for word, effect in _PAIR_OF[reading].items())
        return ambiguous(cause, *flags)

    def ignores(self, name: str) -> bool:
        return name.strip().casefold() in (each.strip().casefold() for each in self.ignore)

    def waive(self, name: str, cause: str) -> None:
        """Refuse the file for this cause, unless the user has said to ignore `name`."""
        if not self.ignores(name):
            raise AmbiguityError(f"{cause}; {ignore_flag(name)} disregards that")


def ignore_flag(name: str) -> str:
    return f"--ignore {shlex.quote(name[:60])}"


#: What --weight may call an edge's number in a format that gives it no name.
UNNAMED_WEIGHT = ("weight", "value", "3", "capacity")
READ_OPTIONS = declared_in(ReadOptions, NetworkOption)
TABLE_ONLY = tuple(key for key, option in READ_OPTIONS.items() if option.table_only)
