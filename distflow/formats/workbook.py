"""An xlsx workbook's sheet, turned into tab-separated text and read as a table or a matrix."""

import io
import re
import warnings
import zipfile
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias
from xml.parsers import expat

import attrs
import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL

from distflow.formats.advice import read_with_advice
from distflow.formats.matrix import is_matrix, read_matrix
from distflow.formats.read_options import ReadOptions
from distflow.formats.table import read_table
from distflow.formats.text import Text, check_size
from distflow.formats.xml_graphs import guarded_parser
from distflow.graph.network import Network
from distflow.support import limits
from distflow.support.errors import InputError, located, quoted, unknown

_CHUNK = 1 << 16
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false)""")
_BREAK = re.compile(r"[\t\r\n]")
_LIKE_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")
_UNPACKED = "unpacked, it"
#: A cell's row, counted from 1, and its column.
_Place: TypeAlias = tuple[int, int]


class Sheet(NamedTuple):
    name: str
    #: The text of each cell that holds a value or a formula.
    cells: dict[_Place, str]
    #: The address of each formula that no spreadsheet has worked out.
    uncalculated: dict[_Place, str]
    others: list[str]

    def as_text(self, formula_value: str) -> str:
        """Tab-separated text with a line for each row, less any empty columns at the left."""
        cells = self.cells | dict.fromkeys(self.uncalculated, formula_value)
        rows, columns = map(set, zip(*cells, strict=True))
        span = range(min(columns), max(columns) + 1)
        lines = {row: "\t".join(cells.get((row, at), "") for at in span) for row in rows}
        return "\n".join(lines.get(row, "") for row in range(1, max(rows) + 1))


def read_sheet(data: bytes, wanted: str | None) -> Sheet:
    """The sheet with this name or number, or else the first visible one that holds anything."""
    try:
        # openpyxl warns of styles and extensions, which do not matter here.
        with warnings.catch_warnings(action="ignore"):
            return _Workbook(data).sheet(wanted)
    except InputError:
        raise
    except Exception as error:
        # openpyxl has no error of its own for a damaged file, and lets any kind through.
        raise InputError(f"the workbook is cut off or damaged: {quoted(error)}") from None


def _check_part(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> None:
    if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("the workbook is packed in a way that xlsx does not allow")
    parser = guarded_parser()
    with archive.open(part) as stream:
        # A picture is no XML, and openpyxl reports a broken part if it needs it.
        with suppress(expat.ExpatError):
            while chunk := stream.read(_CHUNK):
                parser.Parse(chunk)
        # At its end, a part that is larger than it claims fails its checksum.
        while stream.read(_CHUNK):
            pass


class _Workbook:
    """A workbook whose parts are checked against the limits before openpyxl sees them."""

    def __init__(self, data: bytes) -> None:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(part.file_size for part in archive.infolist())
            check_size(size, _UNPACKED)
            for part in archive.infolist():
                _check_part(archive, part)
            # Not from openpyxl, which takes a workbook that is silent on this to ask for it.
            asks_to_recalculate = _RECALCULATE.search(archive.read("xl/workbook.xml"))
        self._data = data
        #: XlsxWriter stores 0 for every formula, and asks whoever opens the file to recalculate.
        self._placeholders = (None, 0) if asks_to_recalculate else (None,)
        #: A cell's address alone can make a few bytes span billions of cells.
        self._cells_left = limits.SPARE_CELLS + size

    def sheet(self, wanted: str | None) -> Sheet:
        book = self._open(values=True)
        names = [sheet.title for sheet in book.worksheets]
        visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        for name in visible if wanted is None else [_chosen(wanted, names)]:
            with located(f"sheet {quoted(name)}"):
                cells, uncalculated = self._cells(book[name])
            if cells:
                return Sheet(name, cells, uncalculated, [n for n in names if n != name])
        if wanted is None:
            raise InputError("no visible sheet has data")
        raise InputError(f"the sheet {quoted(wanted)} is empty")

    def _open(self, values: bool) -> Any:
        stream = io.BytesIO(self._data)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)
        for sheet in book.worksheets:
            # The declared dimensions may be absurd, or too small, which would drop cells.
            sheet.reset_dimensions()
        return book

    def _cells(self, sheet: Any) -> tuple[dict[_Place, str], dict[_Place, str]]:
        cells, suspects, characters = dict[_Place, str](), set[_Place](), 0
        for number, row in enumerate(sheet.iter_rows(), 1):
            self._spend(len(row) or 1)
            for at, cell in enumerate(row):
                if cell.value is not None and (text := _as_text(cell)).strip():
                    cells[number, at] = text
                    characters += len(text)
                is_number = cell is not EMPTY_CELL and cell.data_type == "n"
                if is_number and cell.value in self._placeholders:
                    suspects.add((number, at))
            # Many cells may share one long string.
            check_size(characters, _UNPACKED)
        uncalculated = self._formulas_among(sheet.title, suspects) if suspects else {}
        cells |= uncalculated
        self._spend(len({row for row, _ in cells}) * max((at + 1 for _, at in cells), default=0))
        return cells, uncalculated

    def _formulas_among(self, name: str, places: set[_Place]) -> dict[_Place, str]:
        return {
            (number, at): cell.coordinate
            for number, row in enumerate(self._open(values=False)[name].iter_rows(), 1)
            for at, cell in enumerate(row)
            if cell.data_type == "f" and (number, at) in places
        }

    def _spend(self, cells: int) -> None:
        self._cells_left -= cells
        if self._cells_left < 0:
            raise InputError(
                f"it spans more cells than the limit of {limits.SPARE_CELLS:,} and one for each "
                "unpacked byte; delete the cells that lie far from the rest"
            )


def _chosen(wanted: str, names: list[str]) -> str:
    if wanted in names:
        return wanted
    if wanted in map(str, range(1, len(names) + 1)):
        return names[int(wanted) - 1]
    raise unknown("sheet", wanted, names)


def _as_text(cell: Any) -> str:
    if isinstance(cell.value, float):
        # The shortest decimal is what was typed. A last 0 tells 1.234 from a grouped 1234.
        digits = repr(cell.value).removesuffix(".0")
        return digits + "0" if _LIKE_THOUSANDS.fullmatch(digits) else digits
    text = _BREAK.sub(" ", str(cell.value))
    # In quotes, an error such as #REF! does not start a comment.
    return '"' + text.replace('"', '""') + '"' if '"' in text or cell.data_type == "e" else text


def read_workbook(text: Text, options: ReadOptions) -> Network:
    if options.delimiter is not None:
        raise InputError("a workbook has no delimiter")
    sheet = read_sheet(text.data, options.sheet)
    others = ", ".join(map(quoted, sheet.others[:10]))
    hint = f"--sheet picks another: {others}" if others and options.sheet is None else None
    try:
        network = _read_calculated(sheet, attrs.evolve(options, delimiter="tab"))
    except InputError as error:
        ending = f" ({hint})" if hint else ""
        raise InputError(f"sheet {quoted(sheet.name)}: {error}{ending}") from None
    notes = [f"The sheet {quoted(sheet.name)} was read; {hint}."] if hint else []
    return network.with_origin(format="xlsx", notes=(*notes, *network.origin.notes))


def _read_calculated(sheet: Sheet, options: ReadOptions) -> Network:
    """A formula with no value is an error if the network depends on it, as two trials show."""

    def outcome(formula_value: str) -> object:
        try:
            found = _read_cells(sheet.as_text(formula_value), options)
        except InputError as error:
            return str(error)
        arcs = found.tails, found.heads, found.capacities, found.weights, found.undirected
        return len(found.names), found.names[: 2 * len(found.tails)], found.source, found.sink, arcs

    if sheet.uncalculated and outcome("0") != outcome("1"):
        first, *rest = sheet.uncalculated.values()
        more = f" ({len(rest):,} more like it)" if rest else ""
        raise InputError(
            f"the formula in {first} has no saved value{more}; open the workbook in a "
            "spreadsheet, recalculate it and save it"
        )
    return _read_cells(sheet.as_text("0"), options)


def _read_cells(content: str, options: ReadOptions) -> Network:
    cells = Text(content.encode())
    cells = cells if options.lines is None else cells.part(options.lines)
    chosen = (options.format or "xlsx").lower()
    as_matrix = chosen == "matrix" or (chosen == "xlsx" and is_matrix(cells, options))
    return read_with_advice(read_matrix if as_matrix else read_table, cells, options)
