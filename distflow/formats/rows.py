"""What tables and matrices share: rows of cells, numbers, headers and lines of counts."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import attrs

from distflow.formats.edges import is_whole, looks_numeric, means_missing
from distflow.formats.read_options import ReadOptions
from distflow.formats.text import Text
from distflow.graph.network import Network, NumberedNames
from distflow.support import limits
from distflow.support.amounts import Amount, parse_amount, to_weight
from distflow.support.errors import InputError, quoted

#: In the order in which they are tried. A comma may be a decimal one, so it comes late.
DELIMITERS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[ \t]*\n')
_TAILS = {"from", "source", "src", "origin", "orig", "tail", "u", "start", "init"}
_HEADS = {"to", "target", "dst", "dest", "destination", "head", "v", "end", "term", "sink"}
_DECORATION = re.compile(r"(?:node|vertex)?(?:id)?$")


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False


def delimiters_to_try(text: Text, options: ReadOptions) -> tuple[list[str], int]:
    """The delimiters that the text may have, and how many lines Excel's hint of it takes."""
    hint = _EXCEL_HINT.match(text.content)
    given = _delimiter(options.delimiter) if options.delimiter else hint and hint[1]
    return [given] if given else [*DELIMITERS.values()], 1 if hint else 0


def _delimiter(name: str) -> str:
    delimiter = DELIMITERS.get(name, "\t" if name == "\\t" else name)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"the delimiter must be one character, tab or space, not {quoted(name)}")
    return delimiter


def rows_of(text: Text, delimiter: str) -> Iterator[Row]:
    """Rows that hold anything, with their cells as written. A quoted cell may span lines."""
    lines = text.lines()

    def record(first: str) -> Iterator[str]:
        yield first + "\n"
        yield from (line + "\n" for _, line in lines)

    for number, line in lines:
        if delimiter == " ":
            line = line.replace("\t", " ").strip()
            line = line if '"' in line else line.partition(" # ")[0]
        if is_comment := line.lstrip().startswith(("#", "% ")):
            cells = line.lstrip("#% \t").split(None if delimiter == " " else delimiter)
        elif '"' not in line:
            cells = line.split(None if delimiter == " " else delimiter)
        else:
            reader = csv.reader(
                record(line), delimiter=delimiter, skipinitialspace=True, strict=True
            )
            try:
                cells = next(reader)
            except csv.Error as error:
                raise InputError(
                    f"line {number}: a quote is unclosed or misplaced ({error})"
                ) from None
        if any(cell.strip() for cell in cells):
            yield Row(number, cells, is_comment)


def width_of(cells: list[str]) -> int:
    """Spreadsheets pad rows with empty cells, which do not count."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def table_width(rows: list[Row]) -> int:
    """The columns of a table with no header, going by the rows that are as long as the first."""
    return max(2, *(width_of(row.cells) for row in rows if len(row.cells) == len(rows[0].cells)))


def endpoint_columns(cells: list[str]) -> tuple[list[int], list[int]]:
    """The places whose names mean an edge's tail, and those that mean its head."""
    words = [_DECORATION.sub("", re.sub(r"[\W_]", "", cell[:40].lower())) for cell in cells]
    tails, heads = (
        [at for at, word in enumerate(words) if word in known] for known in (_TAILS, _HEADS)
    )
    return tails, heads


def looks_like_header(cells: list[str]) -> bool:
    # "source, sink, 4" is an edge.
    return all(endpoint_columns(cells)) and not any(map(looks_numeric, cells))


_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}
_EITHER = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"-?[1-9][0-9]{0,2}([.,' \u00a0\u202f\u2019])[0-9]{3}(?:\1[0-9]{3})*(?![0-9])"
)


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str, given: str | None) -> str:
    """The decimal mark of a column, from its numbered cells. Only a sure cell is evidence."""
    if given is not None:
        if given not in _MARKS:
            raise InputError(f"decimal must be point or comma, not {quoted(given)}")
        return _MARKS[given]
    sure: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        cell = cell.replace("\N{MINUS SIGN}", "-")
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0 or re.search(r"[^0-9.,eE+\-\s'\u2019]", cell):
            continue
        mark = cell[last]
        if _EITHER.fullmatch(cell):
            unsure.setdefault(mark, (line, cell))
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
    if doubt := unsure.get(",") or (unsure.get(".") if delimiter == ";" else None):
        raise InputError(
            f"line {doubt[0]}: {quoted(doubt[1])} is ambiguous, as its mark may be decimal or part "
            "thousands; give --decimal comma or --decimal point"
        )
    return "."


def parse_cell(cell: str, mark: str) -> Amount:
    return parse_amount(_plain(cell, mark, "capacity"))


def parse_weight_cell(cell: str, mark: str) -> Amount | None:
    return None if means_missing(cell) else to_weight(_plain(cell, mark, "weight"))


def _plain(cell: str, mark: str, what: str) -> str:
    plain = cell
    if (grouped := _GROUPED.match(cell)) and grouped[1] != mark:
        plain = grouped[0].replace(grouped[1], "") + cell[grouped.end() :]
    if ".,".replace(mark, "") in plain:
        raise InputError(f"{what} {quoted(cell)} is not a number with the decimal mark {mark!r}")
    return plain.replace(mark, ".")


_CAPACITY = re.compile(r"capacity\s*(?:[(\[].*)?", re.IGNORECASE | re.DOTALL)
_TYPE = re.compile(
    r"<?(?:str(?:ing)?|text|(?:var)?char(?:acter)?|chr|factor|fct|object|category|u?int(?:eger)?"
    r"|long|float|double|dbl|real|num(?:ber|eric)?|decimal|bool(?:ean)?|logical|lgl|date|[iuf]\d)"
    r"\d*(?:\([\d, ]*\))?>?",
    re.IGNORECASE,
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


def find_header(rows: list[Row], options: ReadOptions) -> Row | None:
    """The row that names both ends."""
    given = (options.from_column, options.to_column)
    names = {name.casefold() for name in given if name and not name.isdigit()}
    plain = [row for row in rows if not row.is_comment]
    # Edge lists often keep their header as the last comment.
    commented = [row for row in rows if row.is_comment][-1:] if plain else []
    for row in [*plain, *commented]:
        if row.is_comment and width_of(row.cells) != width_of(plain[0].cells):
            continue
        if (
            names <= {cell.strip().casefold() for cell in row.cells}
            if names
            else looks_like_header(row.cells)
        ):
            return row
    return None


def find_capacity_header(rows: list[Row], options: ReadOptions) -> Row | None:
    """The row that names the capacity and just two other columns, which must then be the ends."""
    plain = [row for row in rows if not row.is_comment]
    for row, below in pairwise(plain):
        if any(map(looks_numeric, row.cells)):
            break
        names = [cell.strip() for cell in row.cells if cell.strip()]
        is_known = capacity_columns(names) or options.capacity in names or options.weight in names
        if len(names) == 3 and is_known and len(below.cells) >= 3:
            return row
    return None


def capacity_columns(columns: list[str]) -> list[int]:
    return [at for at, name in enumerate(columns) if _CAPACITY.fullmatch(name)]


def ends_by_elimination(columns: list[str], capacity: int | None) -> list[int] | None:
    """Tail and head, if two named columns are left: in order, unless their names say not."""
    left = [at for at, name in enumerate(columns) if name and at != capacity]
    if len(left) != 2:
        return None
    if columns[left[0]].replace("2", "1") == columns[left[1]]:
        return left[::-1]
    (first_tail, first_head), (second_tail, second_head) = (
        map(bool, endpoint_columns(_WORD.findall(columns[at][:80]))) for at in left
    )
    return left[::-1] if first_head + second_tail > first_tail + second_head else left


def is_numbered(cells: list[str]) -> bool:
    """Whether this is the header that pandas writes over columns that have no names."""
    names = [cell.strip() for cell in cells[: width_of(cells)]]
    names = names[1:] if names[:1] == [""] else names
    return len(names) > 1 and names == [str(at) for at in range(len(names))]


def is_type_row(cells: list[str]) -> bool:
    named = [cell.strip() for cell in cells if cell.strip()]
    return len(named) > 1 and all(map(_TYPE.fullmatch, named))


def has_row_names(text: Text, delimiter: str, header: Row, below: list[Row]) -> bool:
    """Whether each row starts with a number of its own that the header does not count, as in R."""
    width = width_of(header.cells) + 1
    if not below or any(width_of(row.cells) != width for row in below):
        return False
    names = [row.cells[0].strip() for row in below]
    if not all(map(is_whole, names)) or len(set(names)) < len(names):
        return False
    # An unquoted decimal comma, or a last column with no name, also makes a row one too long.
    _, line = next(islice(text.lines(), below[0].line - 1, None))
    if line.lstrip().startswith('"'):
        return True
    is_counted = names == [str(number) for number in range(1, len(names) + 1)]
    has_word = any(not looks_numeric(row.cells[width - 2]) for row in below)
    return is_counted and (has_word or (delimiter != "," and len(names) > 2))


@attrs.frozen
class CountLine:
    line: int
    #: None where the only count is that of the edges.
    vertices: int | None
    #: The lowest id, 0 or 1, or None where the vertices have names.
    first_id: int | None
    terminals: tuple[int, ...]
    could_be_edge: bool

    @property
    def remark(self) -> str:
        said = f"Line {self.line} was read as counts, which fit the rest, and not as an edge"
        return said + ("; --no-header makes it an edge." if self.could_be_edge else ".")

    def applied_to(self, network: Network) -> Network:
        """The network with all its n vertices in order, and any terminals that the line names."""
        first = self.first_id
        if self.vertices is None or first is None:
            return network
        index = [int(name) - first for name in network.names]
        source, sink = [end - first for end in self.terminals] or (None, None)
        return attrs.evolve(
            network,
            names=NumberedNames(self.vertices, first),
            tails=array("q", (index[tail] for tail in network.tails)),
            heads=array("q", (index[head] for head in network.heads)),
            source=source,
            sink=sink,
        )


def without_counts(rows: list[Row]) -> list[Row]:
    """The rows after one or two at the top that are a single cell of whole numbers."""
    skipped = 0
    while skipped < min(2, len(rows) - 1):
        if width_of(rows[skipped].cells) > 1 or not _numbers(rows[skipped]):
            break
        skipped += 1
    return rows[skipped:]


def find_count_line(
    sample: list[Row], rows: Iterable[Row], ends: tuple[int, int], prefer_edge: bool
) -> CountLine | None:
    """The counts at the top of `sample`, if all the `rows` below them bear them out."""
    top = sample[:2] if [len(_numbers(row)) for row in sample[:2]] == [1, 1] else sample[:1]
    numbers, below = [number for row in top for number in _numbers(row)], sample[len(top) :]
    if len(numbers) not in (1, 2, 4) or not below:
        return None
    line, width = top[-1].line, table_width(sample)
    could_be_edge = all(1 < width_of(row.cells) <= width <= len(row.cells) for row in sample)
    if (could_be_edge and prefer_edge) or any(width_of(row.cells) < 2 for row in below):
        return None
    names, edges = set[str](), 0
    for row in rows:
        if row.line > line and not row.is_comment:
            edges += 1
            names.update(row.cells[at].strip() for at in ends if at < len(row.cells))
            # A large list whose first edge is no count is not read to its end for nothing.
            if could_be_edge and edges > numbers[1]:
                return None
    vertices, terminals = numbers[0], tuple(numbers[2:])
    if len(numbers) == 2 and not could_be_edge and numbers[0] == edges != numbers[1]:
        vertices = numbers[1]
    elif len(numbers) > 1 and numbers[1] != edges:
        if could_be_edge:
            return None
        raise InputError(
            f"line {line}: as counts, this declares {numbers[1]} edges, but {edges} follow; the "
            "file may be cut off, or in no known format"
        )
    names.update(map(str, terminals))
    first = 0 if "0" in names else 1
    if all(is_whole(name) and str(int(name)) == name for name in names):
        if max(map(int, names), default=0) < first + vertices <= first + limits.DECLARED_VERTICES:
            return CountLine(line, vertices, first, terminals, could_be_edge)
    elif len(names) <= vertices and not could_be_edge and not terminals:
        return CountLine(line, vertices, None, (), False)
    if could_be_edge:
        return None
    if numbers == [edges]:
        return CountLine(line, None, None, (), False)
    if vertices > limits.DECLARED_VERTICES:
        raise InputError(
            f"line {line}: {vertices:,} vertices are declared; "
            f"the limit is {limits.DECLARED_VERTICES:,}"
        )
    raise InputError(
        f"line {line}: as counts, this declares {vertices} vertices, but the ids that follow do "
        "not fit that; the file may be in no known format"
    )


def _numbers(row: Row) -> list[int]:
    """The row's whole numbers, if that is all it holds. Spaces may part them in any table."""
    words = [word for cell in row.cells[: width_of(row.cells)] for word in cell.split() or [""]]
    return [*map(int, words)] if all(map(is_whole, words)) else []
