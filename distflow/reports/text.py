"""Numbers, names and tables, for the terminal and in Markdown."""

import re
import sys
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from distflow.support.amounts import Amount, with_commas
from distflow.support.files import as_written, printable

if TYPE_CHECKING:
    from distflow.graph.network import Network

NOT_MEASURED = "not measured"
_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]<>|&$~]")


def console(stderr: bool = False) -> Console:
    # Names come from files, so nothing printed is ever read as markup.
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = max(made.width, 120)
    return made


def number(value: Amount | str | None) -> str:
    if value is None:
        return NOT_MEASURED
    if not isinstance(value, int | float | Fraction) or isinstance(value, bool):
        return printable(str(value))
    return with_commas(value)


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def size_of(network: "Network") -> str:
    """Its vertices, but for those that shrinking has left without a link, and its edges."""
    vertices = counted(len({*network.tails, *network.heads}) or 1, "vertex", "vertices")
    return (
        f"{vertices}, {counted(len(network.tails), 'edge' if all(network.undirected) else 'arc')}"
    )


def table(rows: Sequence[Sequence[str | Text]], text_columns: int = 1) -> Table:
    """Make a table whose first row is its header, with text on the left and then numbers.

    A narrow terminal folds a cell and never cuts digits.
    """
    header, *body = ([*map(_for_stdout, row)] for row in rows)
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for place, name in enumerate(header):
        made.add_column(name, justify="left" if place < text_columns else "right", overflow="fold")
    for row in body:
        made.add_row(*row)
    return made


def _for_stdout(cell: str | Text) -> str | Text:
    """Return a cell as it will be written, so that its width is known. Styled text stays."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return as_written(printable(cell), encoding) if isinstance(cell, str) else cell


def print_table(
    rows: Sequence[Sequence[str]], text_columns: int, out: Console, title: str = ""
) -> None:
    """Print a table whose first row is its header, and then an empty line."""
    if title:
        out.print(printable(title), style="bold")
    out.print(table(rows, text_columns), "")


def print_facts(facts: Iterable[tuple[str, str]], out: Console) -> None:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for name, text in facts:
        grid.add_row(name, printable(text))
    out.print(grid)


def print_notes(notes: Iterable[str], out: Console) -> None:
    for note in dict.fromkeys(notes):
        out.print(f"Note: {printable(note)}", soft_wrap=True)


def markdown_table(rows: Sequence[Sequence[str]], text_columns: int) -> str:
    """The first row is the header."""
    lines = [[_MARKDOWN_SPECIAL.sub(r"\\\g<0>", printable(cell)) for cell in row] for row in rows]
    lines.insert(1, ["---" if place < text_columns else "---:" for place in range(len(rows[0]))])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
