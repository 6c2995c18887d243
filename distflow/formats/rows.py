"""What tables and matrices share: rows of cells, and their headers."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from distflow.formats.edges import EdgeCollector
from distflow.formats.quantities import is_whole, looks_like_quantity, looks_numeric
from distflow.formats.read_options import ReadOptions
from distflow.formats.statements import WORD
from distflow.formats.text import Text
from distflow.support.errors import InputError, quoted

#: In the order in which they are tried. A comma may be a decimal one, so it comes late.
DELIMITERS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[ \t]*\n')
#: What spreadsheets, databases and Python write for a name that is missing. NA is often a name.
NO_NAME = re.compile(r"#(?:(?:REF|VALUE|DIV/0|NUM)!|NAME\?)|#?N/A|NULL|null|NaN|nan|<NA>|None")
_COMMENT = re.compile(rf"\s*+(?!{NO_NAME.pattern})(?:#|% )")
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
    name = options.delimiter or (hint[1] if hint else "")
    given = DELIMITERS.get(name, "\t" if name == "\\t" else name)
    if len(given) > 1 or given in ('"', "\r", "\n"):
        raise InputError(f"the delimiter must be one character, tab or space, not {quoted(name)}")
    return [given] if given else [*DELIMITERS.values()], 1 if hint else 0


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
        if is_comment := bool(_COMMENT.match(line)):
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
        if any(map(str.strip, cells)):
            yield Row(number, cells, is_comment)


def data_rows(text: Text, delimiter: str, after: int = 0) -> Iterator[Row]:
    """The rows below a line, less the comments."""
    return (row for row in rows_of(text, delimiter) if row.line > after and not row.is_comment)


_STATEMENT = re.compile(
    r"[#%]\s*+(?:(directed|undirected)(?:\s++(?:multi)?(?:graph|network)\b|\W*+$))"
    r"|%\s*+(asym|sym|bip)(?:\s++\w++)?\s*+$",
    re.IGNORECASE,
)


def stated_direction(text: Text, edges: EdgeCollector, header: Row | None = None) -> bool | None:
    """Whether the comments or the title above the first row say that the edges are directed."""
    stated = None
    for number, line in text.lines():
        line = line.strip()
        if number >= header.line if header else line and line[0] not in "#%":
            break
        edges.notice_remark(number, line)
        word = (match[1] or match[2]).lower() if (match := _STATEMENT.match(line)) else None
        if word == "bip":
            cause = "each side of this bipartite graph is numbered from 1, so the two would merge"
            edges.options.waive("bip", f"line {number}: {cause}")
        elif word:
            directed = word in ("directed", "asym")
            if stated not in (None, directed):
                raise InputError(f"line {number}: the comments say both directed and undirected")
            stated = directed
    return stated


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


_CAPACITY = re.compile(r"capacity\s*(?:[(\[].*)?", re.IGNORECASE | re.DOTALL)
_TYPE = re.compile(
    r"<?(?:str(?:ing)?|text|(?:var)?char(?:acter)?|chr|factor|fct|object|category|u?int(?:eger)?"
    r"|long|float|double|dbl|real|num(?:ber|eric)?|decimal|bool(?:ean)?|logical|lgl|date)"
    r"\d*(?:\([\d, ]*\))?>?",
    re.IGNORECASE,
)
_TYPE_CODE = re.compile(r"<?[iuf]\d+", re.IGNORECASE)
_FIRST_OF_PAIR = re.compile(r"(?<![A-Za-z])a(?![a-z])|(?<![A-Z])A(?![A-Za-z])|1")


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
    """The row that names the capacity, and other columns of which only two can be the ends."""
    plain = [row for row in rows if not row.is_comment]
    for row, below in pairwise(plain):
        if any(map(looks_numeric, row.cells)):
            break
        names = [cell.strip() for cell in row.cells if cell.strip()]
        is_known = capacity_columns(names) or options.capacity in names or options.weight in names
        if is_known and len(below.cells) >= 3 and (len(names) == 3 or _only_pair(names)):
            return row
    return None


def capacity_columns(columns: list[str]) -> list[int]:
    return [at for at, name in enumerate(columns) if _CAPACITY.fullmatch(name)]


def ends_by_elimination(columns: list[str], capacity: int | None) -> list[int] | None:
    """Tail and head: two columns that are left, in order unless their names say not, or a pair."""
    left = [at for at, name in enumerate(columns) if name and at != capacity]
    if len(left) != 2:
        pair = _only_pair(columns)
        return None if pair is None or capacity in pair else pair
    if columns[left[0]].replace("2", "1") == columns[left[1]]:
        return left[::-1]
    (first_tail, first_head), (second_tail, second_head) = (
        map(bool, endpoint_columns(WORD.findall(columns[at][:80]))) for at in left
    )
    return left[::-1] if first_head + second_tail > first_tail + second_head else left


def _only_pair(columns: list[str]) -> list[int] | None:
    """The places of two names that differ only in A and B or in 1 and 2, if no others do."""
    places = {name: at for at, name in enumerate(columns)}
    pairs = [
        [at, places[second]]
        for name, at in places.items()
        if (second := _FIRST_OF_PAIR.sub(lambda mark: chr(ord(mark[0]) + 1), name)) != name
        and second in places
    ]
    return pairs[0] if len(pairs) == 1 else None


def is_numbered(cells: list[str]) -> bool:
    """Whether this is the header that pandas writes over columns that have no names."""
    names = [cell.strip() for cell in cells[: width_of(cells)]]
    names = names[1:] if names[:1] == [""] else names
    return len(names) > 1 and names == [str(at) for at in range(len(names))]


def describes_columns(cells: list[str], ends: tuple[int, int]) -> bool:
    """Whether this is a second header, of types or units. It has no number and names no vertex."""
    under_ends = {cells[at].strip(" -[]") for at in ends if at < len(cells)} - {""}
    # NumPy's codes, such as u1 and u2, are also the names of vertices, but not of both ends.
    is_code = len(under_ends) == 1 and _TYPE_CODE.fullmatch(min(under_ends))
    return (
        width_of(cells) > 1
        and bool(is_code or all(map(_TYPE.fullmatch, under_ends)))
        and not any(map(looks_like_quantity, cells))
    )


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
