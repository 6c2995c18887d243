"""CSV, TSV and edge lists: the delimiter, header and columns. What is ambiguous is refused."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import islice, product
from typing import cast

import attrs

from distflow.formats.count_line import CountLine, find_count_line, without_counts
from distflow.formats.edges import EdgeCollector
from distflow.formats.matrix import could_be_matrix, find_square
from distflow.formats.quantities import is_whole, looks_like_quantity, looks_numeric, means_missing
from distflow.formats.read_options import UNNAMED_WEIGHT, ReadOptions, ambiguous
from distflow.formats.rows import (
    NO_NAME,
    Row,
    capacity_columns,
    data_rows,
    delimiters_to_try,
    describes_columns,
    endpoint_columns,
    ends_by_elimination,
    find_capacity_header,
    find_header,
    has_row_names,
    is_numbered,
    looks_like_header,
    rows_of,
    stated_direction,
    table_width,
    width_of,
)
from distflow.formats.text import Text
from distflow.graph.network import Network
from distflow.support.errors import InputError, quoted, unknown
from distflow.support.files import unguarded

_WORDS_IN_A_SENTENCE = 6


def no_known_format(line: int | None, reason: str, options: ReadOptions) -> InputError:
    place = f"line {line}: " if line else ""
    flags = "--format" if options.delimiter else "--format or --delimiter"
    return InputError(f"{place}this is no known format, {reason}; {flags} may settle it")


def refuse_other_text(
    text: Text, delimiter: str, rows: list[Row], width: int, options: ReadOptions
) -> None:
    """Prose, code and other formats must not get advice that would make a table of them."""
    for row in rows:
        if not width_of(row.cells) <= width <= len(row.cells):
            reason = f"or a table that is cut off: this row does not have {width} columns"
            raise no_known_format(row.line, reason, options)
    if len(rows) < 3:
        try:
            list(islice(data_rows(text, delimiter), 3))
        except InputError:
            raise no_known_format(rows[0].line, "nor rows of columns", options) from None
    cells = [cell for row in rows for cell in row.cells]
    has_values = any(looks_like_quantity(c) or "/" in c or means_missing(c) for c in cells)
    has_sentences = any(len(cell.split()) >= _WORDS_IN_A_SENTENCE for cell in cells)
    is_prose = has_sentences and not has_values and len({*cells}) == len(cells) > 2
    if is_prose and options.header is None:
        raise no_known_format(rows[0].line, "but looks like prose", options)
    is_settled = options.header is False and options.names_the_numbers
    if width > 2 and not has_values and not is_settled and (delimiter == " " or len(rows) == 1):
        raise no_known_format(rows[0].line, "nor a table with numbers", options)


def refuse_unknown_columns(text: Text, rows: list[Row], width: int, options: ReadOptions) -> None:
    first, given = rows[0], (options.from_column, options.to_column, options.capacity)
    named = any(name and not name.isdigit() for name in given)
    wordy = width > 2 and not means_missing(first.cells[-1])
    wordy = wordy and not any(map(looks_like_quantity, first.cells[2:]))
    if options.header is None and (wordy or named):
        problem = f"no known columns among {', '.join(map(quoted, first.cells[:8]))}"
        advice = "name them with --from-column, --to-column and --capacity, or give --no-header"
    elif width > 3 and not options.names_the_numbers:
        problem = f"{width} columns and no header, so the capacity is ambiguous"
        advice = "give its column's number with --capacity"
        if is_numbered(first.cells):
            advice += ", or --header if this line is one"
    else:
        return
    if (square := find_square(text, options)) and square.holds_numbers:
        advice = f"give --format matrix if this is a matrix, or else {advice}"
    elif width > 3 and (_has_zero_diagonal(rows) or _has_labels_twice(rows)):
        problem = "this looks like a matrix, but is not square"
        advice = "it may be cut off, or its labels above and beside may differ"
        if len(rows) > width:
            first, advice = rows[width], "it has more rows than columns from here on"
    raise InputError(f"line {first.line}: {problem}; {advice}")


def _has_labels_twice(rows: list[Row]) -> bool:
    """Whether more names of the first row come again than an edge has ends."""
    above, below = (
        {cell.strip().casefold() for row in part for cell in row.cells if not looks_numeric(cell)}
        for part in (rows[:1], rows[1:])
    )
    is_worded = not any(map(looks_numeric, rows[0].cells))
    return is_worded and len((above & below) - {""}) > 2


def _has_zero_diagonal(rows: list[Row]) -> bool:
    """With labels or without."""
    return any(
        len(body) > 1
        and all(row.cells[at : at + 1] in ([], ["0"]) for at, row in enumerate(body, start))
        for start, body in ((0, rows), (1, rows[1:]))
    )


_SAMPLE_ROWS = 30


@attrs.frozen
class Layout:
    delimiter: str
    #: The columns' names, or without a header their numbers.
    columns: list[str]
    header: Row | None
    tail: int
    head: int
    capacity: int | None
    weight: int | None
    #: Rows up to this line are not data.
    last_skipped_line: int
    notes: list[str]
    counts: CountLine | None = None
    has_row_names: bool = False

    def __attrs_post_init__(self) -> None:
        if len({self.tail, self.head, self.capacity}) < 3:
            raise InputError("--from-column, --to-column and --capacity must be different columns")
        if self.weight in (self.tail, self.head):
            raise InputError("--weight names a column that holds an end of the edges")


def has_known_header(text: Text) -> bool:
    """Whether the very first line is a header, which no other format's first line is."""
    first = text.content[:4096].partition("\n")[0]
    return not first.startswith(("c ", "~", "<", "{", "[", "#")) and any(
        looks_like_header(first.split(delimiter)) for delimiter in ",;\t"
    )


def work_out_layout(text: Text, options: ReadOptions) -> Layout:
    delimiters, skipped = delimiters_to_try(text, options)
    samples = {delimiter: list(_sample(text, delimiter, skipped)) for delimiter in delimiters}
    for find in () if options.header is False else (find_header, find_capacity_header):
        for delimiter, rows in samples.items():
            if header := find(rows, options):
                return _with_header(text, delimiter, header, rows, options)
    # Counts are set aside last, since "4 2" may also be an edge among rows parted by tabs.
    for has_counts, (delimiter, rows) in product((False, True), samples.items()):
        rows = [row for row in rows if not row.is_comment]
        edges = without_counts(rows) if has_counts else rows
        if 2 * sum(width_of(row.cells) > 1 for row in edges) > len(edges):
            if options.header:
                header = next(row for row in rows if width_of(row.cells) > 1)
                return _with_header(text, delimiter, header, rows, options)
            return _without_header(text, delimiter, rows, options, skipped)
    line = None
    with suppress(InputError):
        line = next((row.line for row in data_rows(text, delimiters[0])), 0)
    if line == 0:
        raise InputError("there are no edges")
    raise no_known_format(line, "nor rows of two or more columns", options)


def _sample(text: Text, delimiter: str, skipped: int) -> Iterator[Row]:
    """The first rows, and the comments above them. Quotes may be wrong under a wrong delimiter."""
    rows, taken = (row for row in rows_of(text, delimiter) if row.line > skipped), 0
    with suppress(InputError):
        for row in islice(rows, 10_000):
            if not (row.is_comment and taken):
                yield row
            taken += not row.is_comment
            if taken == _SAMPLE_ROWS:
                return


def _with_header(
    text: Text, delimiter: str, header: Row, rows: list[Row], options: ReadOptions
) -> Layout:
    columns = [cell.strip() for cell in header.cells[: width_of(header.cells)]]
    above = [row for row in rows if row.line < header.line and not row.is_comment]
    for row in above:
        width = width_of(row.cells)
        is_like_an_edge = width == 2 or any(map(looks_numeric, row.cells[2:]))
        if is_like_an_edge and len(columns) <= width <= len(header.cells):
            raise InputError(
                f"line {header.line} looks like a header, but line {row.line} above it looks like "
                "an edge; remove one, or give --no-header"
            )
    notes = [f"The header is line {header.line}; what is above it was skipped."] if above else []
    below = [row for row in rows if row.line > header.line and not row.is_comment]
    # With row names, a column's number could be counted in the header or in a row.
    given = options.from_column, options.to_column, options.capacity, options.weight
    by_number = any(map(is_whole, filter(None, given)))
    data = below[1:] if below and describes_columns(below[0].cells, (0, 1)) else below
    if named := not by_number and has_row_names(text, delimiter, header, data):
        columns.insert(0, "")
        notes.append(
            "Each row has one cell more than the header; its first was taken as a row name."
        )
    weight = _column(columns, options.weight, [], "--weight") if options.weight else None
    tail, head, capacity = _named_columns(columns, options, weight, notes)
    last = header.line
    if below and describes_columns(cells := below[0].cells, (tail - named, head - named)):
        last = below[0].line
        said = ", ".join(quoted(cell.strip()) for cell in cells[:10] if cell.strip())
        notes.append(f"Line {last} gives the columns' types or units, and was skipped: {said}.")
    return Layout(
        delimiter, columns, header, tail, head, capacity, weight, last, notes, None, named
    )


def _named_columns(
    columns: list[str], options: ReadOptions, weight: int | None, notes: list[str]
) -> tuple[int, int, int | None]:
    (tails, heads), capacities = endpoint_columns(columns), capacity_columns(columns)
    has_named_end = options.from_column or options.to_column
    if is_numbered(columns) and columns[-1] == "2" and not has_named_end:
        capacities = [len(columns) - 1]
    capacity = None
    if options.unit_capacities:
        # It is not read, but neither is it an end.
        capacities = capacities[:1]
    if options.capacity or capacities:
        capacity = _column(columns, options.capacity, capacities, "--capacity")
    # If just one end has a known name, the other's column may be missing, so the user must say.
    is_open = not (tails or heads or has_named_end)
    if is_open and (ends := ends_by_elimination(columns, weight if capacity is None else capacity)):
        tail, head = ends
        notes.append(
            f"Edges were read from {quoted(columns[tail])} to {quoted(columns[head])}; "
            "--from-column and --to-column change that."
        )
        return tail, head, capacity
    tail = _column(columns, options.from_column, tails, "--from-column")
    return tail, _column(columns, options.to_column, heads, "--to-column"), capacity


def _without_header(
    text: Text, delimiter: str, rows: list[Row], options: ReadOptions, skipped: int
) -> Layout:
    tail_at, head_at = (
        int(given) - 1 if given and is_whole(given) and int(given) else usual
        for usual, given in enumerate((options.from_column, options.to_column))
    )
    is_edge = options.header is False or options.assumes("no-counts")
    counts = find_count_line(rows, data_rows(text, delimiter), (tail_at, head_at), is_edge)
    if counts and counts.could_be_edge:
        cause = f"line {counts.line}: this may be the numbers of vertices and edges, or an edge"
        options.assumes("counts", cause)
    skipped = counts.line if counts else skipped
    rows = [row for row in rows if row.line > skipped]
    first, width = rows[0], table_width(rows)
    columns = [str(number) for number in range(1, width + 1)]
    refuse_other_text(text, delimiter, rows, width, options)
    refuse_unknown_columns(text, rows, width, options)
    tail = _column(columns, options.from_column, [0], "--from-column")
    head = _column(columns, options.to_column, [1], "--to-column")
    rest = [at for at in range(width) if at not in (tail, head)]
    capacity = weight = None
    if options.weight:
        is_a_word = options.weight in UNNAMED_WEIGHT and not is_whole(options.weight)
        weight = _column(columns, None if is_a_word else options.weight, rest, "--weight")
    is_spare = rest and (weight is None or len(rest) == 1)
    if not options.unit_capacities and (options.capacity or is_spare):
        capacity = _column(columns, options.capacity, rest, "--capacity")
    places = {"from": tail, "to": head, "capacity": capacity, "weight": weight}
    roles = ", ".join(f"{at + 1} as {role}" for role, at in places.items() if at is not None)
    notes = [f"There is no header, so the columns were read: {roles}."]
    if counts:
        notes.append(f"Line {counts.line} was read as counts, which fit the rest.")
    elif options.header is None and is_numbered(first.cells) and (width > 2 or delimiter == ","):
        raise _header_or_edge(first.line, "the header that pandas writes over unnamed columns")
    return Layout(delimiter, columns, None, tail, head, capacity, weight, skipped, notes, counts)


def _header_or_edge(line: int, header: str = "a header") -> InputError:
    cause = f"line {line}: this row may be {header}, or an edge"
    return ambiguous(cause, "--header reads it as a header", "--no-header as an edge")


def _column(columns: list[str], given: str | None, guesses: list[int], flag: str) -> int:
    if given is not None:
        guesses = [at for at, name in enumerate(columns) if name == given] or [
            at for at, name in enumerate(columns) if name.casefold() == given.strip().casefold()
        ]
        if not guesses and given in map(str, range(1, len(columns) + 1)):
            return int(given) - 1
        if not guesses:
            raise unknown(f"column for {flag}", given, columns)
    if len(guesses) != 1:
        among = ", ".join(quoted(columns[at]) for at in (guesses or range(len(columns)))[:10])
        raise InputError(f"the columns are ambiguous; give {flag} a name or number among {among}")
    return guesses[0]


def read_table(text: Text, edges: EdgeCollector) -> Network:
    options, edges.listing.is_rows = edges.options, True
    layout = work_out_layout(text, options)
    directed = stated_direction(text, edges, layout.header)
    columns, edges.notes = layout.columns, layout.notes
    at = None if options.unit_capacities else layout.capacity
    edges.found, weight = (None if each is None else columns[each] for each in (at, layout.weight))
    edges.take_amounts_from(edges.found, weight)
    if layout.header and edges.found:
        edges.notice_remark(layout.header.line, edges.found)
    if {"Source", "Target", "Type"} <= {*columns}:
        # These are Gephi's columns, and it writes the directions in its user's language.
        edges.statements.assign("Type", "direction")
    amounts = [each for each in (at, layout.weight) if each is not None]
    amounts += [i for i, name in enumerate(columns) if edges.statements.role(name) == "reverse"]
    ends = layout.tail, layout.head
    # The amounts come last, so that they win over another column of the same name.
    others = [i for i in range(layout.has_row_names, len(columns)) if i not in ends] + amounts
    if amounts:
        data = data_rows(text, layout.delimiter, layout.last_skipped_line)
        cells = ((r.line, r.cells[i].strip()) for r in data for i in amounts if i < len(r.cells))
        edges.take_decimal_mark_from(cells, layout.delimiter)
    vertex_in = cache(partial(_vertex_in, layout, edges))
    commented_edges, rows = [], rows_of(text, layout.delimiter)
    for row in edges.each((row.line, row) for row in rows if row.line > layout.last_skipped_line):
        if not row.is_comment:
            _check_row(row.cells, layout)
            tail, head = vertex_in(row.cells[layout.tail]), vertex_in(row.cells[layout.head])
            edges.add(tail, head, {columns[i]: row.cells[i].strip() for i in others}, directed)
        elif len(row.cells) == len(columns) and (at is None or looks_numeric(row.cells[at])):
            commented_edges.append(row)
        else:
            edges.notice_remark(row.line, " ".join(row.cells))
            edges.listing.may_hold_versions |= bool(edges.builder.tails)
    if not edges.builder.tails:
        raise InputError("there is a header but no edges")
    _mind_comments(commented_edges, edges)
    if options.header is None and layout.counts is None:
        _mind_first_row(layout, edges)
    if _fits_a_matrix(text, layout, options):
        cause = f"{edges.listing.place(0)}: these rows may be a matrix, or a list of edges"
        raise ambiguous(cause, "--format matrix reads the first", "--format csv the second")
    network = edges.finish("csv")
    return layout.counts.applied_to(network) if layout.counts else network


def _fits_a_matrix(text: Text, layout: Layout, options: ReadOptions) -> bool:
    """Whether it may be one, and neither a flag nor a header says that it is a table."""
    has_capacity_header = layout.header and layout.capacity is not None and not options.capacity
    if options.format not in (None, "xlsx") or has_capacity_header or options.header:
        return False
    return could_be_matrix(text, options, layout.counts.line if layout.counts else 0)


def _check_row(cells: list[str], layout: Layout) -> None:
    width = len(layout.columns)
    if len(cells) < width:
        raise InputError(f"{len(cells)} of {width} columns; the file may be cut off")
    if width_of(cells) > width:
        raise InputError(f"more than {width} columns; quote a cell that holds the delimiter")
    if layout.header and [*map(str.strip, cells[:width])] == layout.columns:
        raise InputError("the header is repeated")
    if not (cells[layout.tail].strip() and cells[layout.head].strip()):
        raise InputError(f"an end of the edge is empty in {quoted(layout.delimiter.join(cells))}")


def _vertex_in(layout: Layout, edges: EdgeCollector, cell: str) -> int:
    # In what --flow-out wrote, every name is a vertex.
    if NO_NAME.fullmatch(end := cell.strip()) and "in_cut" not in layout.columns:
        edges.options.waive(end, f"{quoted(end)} may mark a missing end, but would be a vertex")
    return edges.builder.vertex(unguarded(cell))


def _mind_comments(rows: list[Row], edges: EdgeCollector) -> None:
    """A row that starts with # is a comment, unless a vertex's name starts so too."""
    hashed = next((name for name in edges.builder.indices if name.startswith("#")), None)
    if rows and hashed:
        raise InputError(
            f"line {rows[0].line}: this may be a comment, or an edge from a vertex named like "
            f"{quoted(hashed)}; put such names in double quotes"
        )
    if rows:
        edges.notes.append(f"Rows that are comments were skipped, from line {rows[0].line} on.")


def _mind_first_row(layout: Layout, edges: EdgeCollector) -> None:
    """Without a column of numbers, only the other rows can tell a header from an edge."""
    builder, header = edges.builder, layout.header
    if len(layout.columns) > 2:
        return
    if header is not None:
        if not header.is_comment and any(name in builder.indices for name in layout.columns):
            raise _header_or_edge(header.line)
        return
    # The first row's vertices are the first to be numbered.
    first, later = {builder.tails[0], builder.heads[0]}, {*builder.tails[1:], *builder.heads[1:]}
    are_words = not any(map(looks_numeric, islice(builder.indices, len(first))))
    if later and not later & first and are_words:
        raise _header_or_edge(cast(int, edges.listing.places[0]))
