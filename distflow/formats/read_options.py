"""What a user may tell a reader. Each field gives a flag, a `[network]` key and a keyword."""

from decimal import Decimal
from typing import Annotated

import attrs

from distflow.formats.text import checked_encoding
from distflow.support.amounts import Amount, to_amount
from distflow.support.options import Option, declared_in


@attrs.frozen
class NetworkOption(Option):
    #: The types that a scenario may give it besides its kind.
    also: tuple[type, ...] = ()
    #: The `[network]` keys, of "arcs", "file" and "family", beside which it may stand.
    origins: tuple[str, ...] = ("file",)
    #: Whether it applies to a graph, a matrix or a list in Python.
    for_objects: bool = False
    table_only: bool = False
    #: For a boolean, a second key that says the reverse.
    opposite: str | None = None


def _of_table(kind: type, metavar: str | None, text: str, *also: type) -> NetworkOption:
    check = str if also else None
    return NetworkOption(
        kind, metavar, f"In a table: {text}.", also=also, check=check, table_only=True
    )


@attrs.frozen(kw_only=True)
class ReadOptions:
    format: Annotated[
        str | None,
        NetworkOption(
            str,
            "NAME",
            "The format, if it should not be detected: "
            "dimacs, graphml, gml, gexf, dot, pajek, metis, matrix-market, sndlib, "
            "node-link-json, networkx-edge-list, tntp, csv, matrix or xlsx.",
        ),
    ] = None
    capacity: Annotated[
        str | None,
        NetworkOption(
            str,
            "ATTR",
            "The attribute or column that holds capacities.",
            also=(int,),
            check=str,
            for_objects=True,
        ),
    ] = None
    default_capacity: Annotated[
        Amount | None,
        NetworkOption(
            str,
            "X",
            "The capacity of edges that have none: 0, a number or inf.",
            also=(int, Decimal),
            check=lambda value: to_amount(value, "the default capacity"),
            origins=("arcs", "file"),
            for_objects=True,
        ),
    ] = None
    unit_capacities: Annotated[
        bool | None,
        NetworkOption(
            bool,
            None,
            "Give every edge the capacity 1, and ignore any other.",
            origins=("arcs", "file"),
            for_objects=True,
        ),
    ] = None
    weight: Annotated[
        str | None,
        NetworkOption(
            str,
            "ATTR",
            "The attribute or column that holds weights. Default: the capacity.",
            also=(int,),
            check=str,
            origins=("arcs", "file", "family"),
            for_objects=True,
        ),
    ] = None
    input: Annotated[
        str | None,
        NetworkOption(str, "ATTR", "The attribute that holds a vertex's input.", for_objects=True),
    ] = None
    directed: Annotated[
        bool | None,
        NetworkOption(
            bool,
            None,
            "Whether an edge carries flow both ways.",
            opposite="undirected",
            origins=("arcs", "file"),
            for_objects=True,
        ),
    ] = None
    from_column: Annotated[
        str | None, _of_table(str, "NAME", "the tails' column, by name or number", int)
    ] = None
    to_column: Annotated[
        str | None, _of_table(str, "NAME", "the heads' column, by name or number", int)
    ] = None
    header: Annotated[
        bool | None, _of_table(bool, None, "whether the first row names the columns")
    ] = None
    delimiter: Annotated[str | None, _of_table(str, "C", "a character, tab or space")] = None
    decimal: Annotated[str | None, _of_table(str, "MARK", "point or comma")] = None
    sheet: Annotated[
        str | None,
        NetworkOption(
            str, "NAME", "In a workbook: the sheet, by name or number.", also=(int,), check=str
        ),
    ] = None
    lines: Annotated[
        str | None,
        NetworkOption(str, "FROM..TO", "Read only these lines of the file, counted from 1."),
    ] = None
    encoding: Annotated[
        str | None,
        NetworkOption(
            str,
            "NAME",
            "The encoding of a file with no byte-order mark, such as cp1252. Default: UTF-8.",
            check=checked_encoding,
            origins=("arcs", "file", "family"),
        ),
    ] = None


#: What --weight may call an edge's number in a format that gives it no name.
UNNAMED_WEIGHT = ("weight", "value", "3", "capacity")
READ_OPTIONS = declared_in(ReadOptions, NetworkOption)
TABLE_ONLY = tuple(key for key, option in READ_OPTIONS.items() if option.table_only)
