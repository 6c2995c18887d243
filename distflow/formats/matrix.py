"""A square matrix of capacities, from row to column, and how to tell one from a table."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import dropwhile, islice

import attrs

from distflow.formats.edges import EdgeCollector, as_capacity
from distflow.formats.quantities import is_whole, looks_like_quantity, looks_numeric, means_missing
from distflow.formats.read_options import UNNAMED_WEIGHT, ReadOptions
from distflow.formats.rows import (
    Row,
    capacity_columns,
    data_rows,
    delimiters_to_try,
    endpoint_columns,
    is_numbered,
    looks_like_header,
    stated_direction,
    width_of,
)
from distflow.formats.text import Text
from distflow.graph.network import Network
from distflow.support.errors import InputError, quoted
from distflow.support.options import flag_for

#: A zero, with any decimals or unit, or a dash.
_NO_ARC = re.compile(r"-?0++(?:[.,]0*+)?(?:[eE][+-]?\d++)?(?: ?\w++/\w++| ?.?bps)?|[-\u2013\u2014]")


@attrs.frozen
class Square:
    delimiter: str
    #: The cells alone, without any label.
    rows: list[Row]
    column_labels: list[str] | None
    row_labels: list[str] | None
    #: The cell above the row labels, if there is one.
    corner: str | None = None
    has_count: bool = False

    @property
    def holds_numbers(self) -> bool:
        """One slip is allowed where no edge list is as wide, so that it is reported as a slip."""
        return _count_words(self.rows[:3]) <= (len(self.rows) > 3)

    @property
    def has_no_loops(self) -> bool:
        places = {label: at for at, label in enumerate(self.column_labels or ())}
        diagonal = [places[k] for k in self.row_labels or () if places] or range(len(self.rows))
        return all(is_no_loop(row.cells[at]) for row, at in zip(self.rows, diagonal, strict=True))


def is_no_loop(cell: str) -> bool:
    return (
        means_missing(cell) or cell.strip() in ("x", "X") or bool(_NO_ARC.fullmatch(cell.strip()))
    )


def is_matrix(text: Text, options: ReadOptions) -> bool:
    """Whether a text that could be a table is surely a matrix instead."""
    if options.capacity or options.from_column or options.to_column:
        return False
    square = find_square(text, options)
    if square is None or not square.holds_numbers:
        return False
    above, size = square.column_labels, len(square.rows)
    if above and square.row_labels:
        if not any(map(looks_numeric, above)):
            return True
        if square.corner == "":
            # pandas writes three edges with an index, and no names, in just this way.
            return square.has_no_loops or size > 3 or not is_numbered(above)
        return square.has_no_loops and size > 2
    if above and (looks_like_header(above) or capacity_columns(above)):
        return False
    if above and not any(map(looks_numeric, above)):
        return square.has_no_loops and size > 2 and not options.header
    if square.has_count and size > 3:
        return True
    # Up to three columns are an edge list.
    is_wide = size + bool(square.row_labels) > 3
    return square.has_no_loops and (is_wide or square.has_count) and not options.header


def could_be_matrix(text: Text, options: ReadOptions, after: int) -> bool:
    """Whether a table's rows after a line are also a likely matrix."""
    square = find_square(text, options, after)
    if square is None or not square.holds_numbers:
        return False
    if square.has_no_loops or (square.column_labels and square.corner == ""):
        return True
    # Few edge lists so short have a loop or a capacity of 0.
    return not square.column_labels and any(
        row.cells[0].strip() == row.cells[1].strip()
        or (len(row.cells) > 2 and is_no_loop(row.cells[-1]))
        for row in square.rows
    )


def find_square(text: Text, options: ReadOptions, after: int = 0) -> Square | None:
    delimiters, skipped = delimiters_to_try(text, options)
    for delimiter in delimiters:
        with suppress(InputError):
            rows = data_rows(text, delimiter, max(after, skipped))
            if square := _square(rows, delimiter, options.header):
                return square
    return None


def _square(rows: Iterator[Row], delimiter: str, header: bool | None) -> Square | None:
    # A title, or the number of vertices, may come first.
    top = list(islice(rows, 4))
    taken = list(dropwhile(lambda row: width_of(row.cells) < 2 and not _is_row(row), top))
    if not taken:
        return None
    count = top[-len(taken) - 1].cells[0].strip() if len(taken) < len(top) else ""
    longest = len(taken[0].cells) + 1
    taken += islice(rows, max(0, longest + 1 - len(taken)))
    if len(taken) > longest:
        return None
    square = _labelled(taken, delimiter) if header is not False else None
    square = square or _bare(taken, delimiter)
    if square is None or len(square.rows) < 2:
        return None
    if is_whole(count):
        return attrs.evolve(square, has_count=True) if int(count) == len(square.rows) else None
    return square


def _is_row(row: Row) -> bool:
    """A first row whose only entry is its diagonal's 0 is neither a title nor a count."""
    return len(row.cells) > 1 and is_no_loop(row.cells[0])


def _labelled(rows: list[Row], delimiter: str) -> Square | None:
    first, body, size = rows[0], rows[1:], len(rows) - 1
    top = [cell.strip() for cell in first.cells[: width_of(first.cells)]]
    corner = top.pop(0) if len(top) == size + 1 else None
    if len(top) != size or len(set(top) - {""}) != size:
        return None
    side = [row.cells[0].strip() for row in body]
    is_label = corner is None or not looks_numeric(corner)
    if is_label and sorted(side) == sorted(top) and (cells := _cells(body, 1)):
        return Square(delimiter, cells, top, side, corner)
    is_label = is_numbered(top) or not any(map(looks_numeric, top))
    if is_label and corner is None and (cells := _cells(body, 0)):
        return Square(delimiter, cells, top, None)
    return None


def _bare(rows: list[Row], delimiter: str) -> Square | None:
    side = [row.cells[0].strip() for row in rows]
    are_labels = not any(looks_numeric(cell) or means_missing(cell) for cell in side)
    if are_labels and len(set(side)) == len(side) and (cells := _cells(rows, 1)):
        return Square(delimiter, cells, None, side)
    if _count_words(rows[:1]) > 1:
        return None
    return Square(delimiter, cells, None, None) if (cells := _cells(rows, 0)) else None


def _cells(rows: list[Row], start: int) -> list[Row] | None:
    end = start + len(rows)
    if all(width_of(row.cells) <= end <= len(row.cells) for row in rows):
        return [Row(row.line, row.cells[start:end]) for row in rows]
    return None


def _count_words(rows: list[Row]) -> int:
    cells = (cell for row in rows for cell in row.cells)
    return sum(not (looks_like_quantity(cell) or is_no_loop(cell) or "/" in cell) for cell in cells)


def _rows_are_heads(square: Square, options: ReadOptions) -> bool:
    """A corner such as "to/from" says so. A lone "to" may name the rows or the columns."""
    corner = square.corner or ""
    if endpoint_columns(re.split(r"[\\/]", corner)) == ([1], [0]):
        return not options.assumes("from-rows")
    tails, heads = endpoint_columns(corner.split())
    is_doubtful = heads and not (tails and tails < heads) and options.directed is not False
    cause = f"line {square.rows[0].line}: under {quoted(corner)}, a row may be its arcs' head"
    return options.assumes("from-columns", cause if is_doubtful else None)


def read_matrix(text: Text, edges: EdgeCollector) -> Network:
    options, edges.listing.is_rows = edges.options, True
    for key in ("capacity", "from_column", "to_column"):
        if getattr(options, key) is not None:
            raise InputError(f"a matrix's cells are its capacities, so drop {flag_for(key)}")
    if options.weight not in (None, *UNNAMED_WEIGHT):
        raise InputError("a matrix's cells have no name; --weight weight reads them as weights")
    square = find_square(text, options)
    if square is None:
        raise InputError(
            "expected a square matrix: n rows of n cells, with the same labels above and beside "
            "them if there are any"
        )
    size, directed = len(square.rows), stated_direction(text, edges)
    builder, labels = edges.builder, square.column_labels or square.row_labels
    for name in labels or map(str, range(size)):
        builder.declare(name)
    cells = ((row.line, cell.strip()) for row in square.rows for cell in row.cells)
    edges.take_decimal_mark_from(cells, square.delimiter)
    numbering = "" if labels else ", with vertices from 0"
    is_turned = _rows_are_heads(square, options)
    way = "column to row" if is_turned else "row to column"
    edges.notes.append(f"A {size} by {size} matrix was read from {way}{numbering}.")
    tails = map(builder.declared, square.row_labels) if square.row_labels else range(size)
    given = {
        (head, tail) if is_turned else (tail, head): (row.line, cell)
        for tail, row in zip(tails, square.rows, strict=True)
        for head, cell in enumerate(map(str.strip, row.cells))
        if not (is_no_loop(cell) if head == tail else _NO_ARC.fullmatch(cell))
    }
    # A matrix has one way to say that there is no arc. Beside zeros, a blank is a gap.
    has_zeros = sum(tail != head for tail, head in given) < size * (size - 1)
    if not has_zeros and options.default_capacity is None and not all(c for _, c in given.values()):
        given = {ends: entry for ends, entry in given.items() if entry[1]}
        edges.notes.append("No cell off the diagonal is 0, so a blank one was read as no arc.")
    # An undirected edge may be on either side of the diagonal or on both, but counts once.
    undirected, is_signed = edges.is_undirected(directed), options.weight or options.unit_capacities
    edges.presume("one-link")
    for (tail, head), (edges.place, cell) in given.items():
        _, mirror = given.get((head, tail), (0, ""))
        if not (undirected and means_missing(cell) and not means_missing(mirror)):
            amount = edges.weight_in(cell) if is_signed else edges.capacity_in(cell)
            weight = amount if options.weight else None
            edges.append(tail, head, as_capacity(amount), weight, directed)
    return edges.finish("matrix")
