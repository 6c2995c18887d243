"""What else might read a table or a matrix that was refused: fewer lines, or another delimiter."""

import shlex
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

import attrs

from distflow.formats.edges import Reader, read_with
from distflow.formats.matrix import is_matrix
from distflow.formats.quantities import looks_like_quantity
from distflow.formats.read_options import AmbiguityError, ReadOptions
from distflow.formats.rows import DELIMITERS, Row, data_rows, delimiters_to_try, width_of
from distflow.formats.text import Text
from distflow.graph.network import Network
from distflow.support.errors import InputError


class _Block(NamedTuple):
    """Rows with numbers that are alike and follow one another, with any header above them."""

    rows: list[Row]
    delimiter: str
    is_everything: bool


def read_with_advice(read: Reader, text: Text, options: ReadOptions) -> Network:
    """As `read_with`, but an error that names no way out says what else might read the file."""
    try:
        return read_with(read, text, options)
    except InputError as error:
        if not isinstance(error, AmbiguityError) and (advice := _advice(text, options, read)):
            raise InputError(f"{error}. {advice}") from None
        raise


def _advice(text: Text, options: ReadOptions, read: Reader) -> str | None:
    blocks: list[_Block] = []
    for delimiter in delimiters_to_try(text, options)[0]:
        with suppress(InputError):
            blocks += _blocks(text, delimiter) if delimiter in text.content else ()
    if not blocks:
        return None
    # Two columns are as often a list of settings, such as "nodes 3", as of edges.
    block = max(blocks, key=lambda each: (len(each.rows[0].cells) > 2, len(each.rows)))
    rows, size = block.rows, width_of(block.rows[0].cells)
    # A matrix has as many rows as columns. Any more are totals or the like.
    if len(rows) > size > 3 and is_matrix(text.part(_span(rows[:size])), options):
        rows = rows[:size]
    elif block.is_everything:
        name = next((k for k, each in DELIMITERS.items() if each == block.delimiter), None)
        if name and not options.delimiter:
            with suppress(InputError):
                read_with(read, text, attrs.evolve(options, delimiter=name))
                return f"It can be read with --delimiter {shlex.quote(name)}"
        return None
    return f"If the network is only a part of the file, give --lines {_span(rows)}"


def _blocks(text: Text, delimiter: str) -> Iterator[_Block]:
    runs = [(shape, list(run)) for shape, run in groupby(data_rows(text, delimiter), _shape)]
    counts = Counter(shape for shape, _ in runs)
    for at, (shape, run) in enumerate(runs):
        # Where like rows go on after a break, the break is an error and not the table's end.
        if counts[shape] > 1 or len(run) < 2 or len(shape) < 3 or not _has_number(run[-1]):
            continue
        above = runs[at - 1][1][-1] if at and _has_number(run[0]) else None
        if above and len(above.cells) == len(run[0].cells) and not _has_number(above):
            run.insert(0, above)
        covers = run[0] == runs[0][1][0] and at == len(runs) - 1
        yield _Block(run, delimiter, covers)


def _shape(row: Row) -> tuple[int, ...]:
    """How many cells a row has, and the places of its first two. Later ones may be empty."""
    return len(row.cells), *[at for at, cell in enumerate(row.cells) if cell.strip()][:2]


def _has_number(row: Row) -> bool:
    return any(map(looks_like_quantity, row.cells))


def _span(rows: list[Row]) -> str:
    return f"{rows[0].line}..{rows[-1].line}"
