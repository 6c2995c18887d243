"""xlsx workbooks."""

import contextlib
import io
import subprocess
import sys
import zipfile
from fractions import Fraction
from pathlib import Path

import openpyxl
import pytest
from helpers import arcs_of, record
from hypothesis import given
from hypothesis import strategies as st

import distflow
from distflow.support import limits

SHEET, BOOK = "xl/worksheets/sheet1.xml", "xl/workbook.xml"
TABLE = [["from", "to", "capacity"], [1, 'the "A"', 0.1], ['the "A"', 4.0, 1.234], [1, 4, 7]]
ARCS = [("1", 'the "A"', Fraction("0.1")), ('the "A"', "4", Fraction("1.234")), ("1", "4", 7)]


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


PLAIN = workbook(edges=TABLE)


def edited(change, part=SHEET, book=PLAIN):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, change(data) if name == part else data, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def replaced(old, new):
    assert old in zipfile.ZipFile(io.BytesIO(PLAIN)).read(SHEET)
    return edited(lambda data: data.replace(old, new))


def test_numbers_are_exact(read):
    assert (arcs_of(read(PLAIN)), read(PLAIN).origin.format) == (ARCS, "xlsx")
    assert read(replaced(b">7<", b">9007199254740993<")).capacities[2] == 2**53 + 1
    assert arcs_of(read(replaced(b">0.1<", b">0.10000000000000001<"))) == ARCS


def test_the_first_sheet_with_data_is_read_unless_another_is_picked(cli):
    grid = [[], [None, "Pipes"], [None, None, 1, 4], [None, 1, 0, 5], [None, 4, 0, 0]]
    Path("x").write_bytes(workbook(empty=[], hidden=[[1, 4, 9]], edges=TABLE, grid=grid))
    line = "run x --json --mode sync --source 1 --sink 4"
    assert str(record(cli(line).stdout)["value"]) == "7.1"
    assert "--sheet picks another" in cli("info x").stdout
    for flags in ("--sheet grid", "--sheet 4 --format matrix"):
        assert record(cli(f"{line} {flags}").stdout)["value"] == 5
    assert "did you mean 'grid'" in cli(f"{line} --sheet Grid").stderr
    assert "applies to workbooks" in cli("info - --sheet 1", stdin="a,b,1").stderr


@pytest.mark.parametrize("declared", [b"A1:A1", b"A1:XFD1048576"])
def test_declared_dimensions_are_ignored(read, declared):
    assert arcs_of(read(replaced(b"A1:C4", declared))) == ARCS


def test_a_formula_gives_its_saved_value(read):
    assert arcs_of(read(replaced(b"<v>7</v>", b"<f>3+4</f><v>7</v>"))) == ARCS
    with pytest.raises(distflow.InputError, match="C4 has no saved value"):
        read(replaced(b"<v>7</v>", b"<f>3+4</f><v/>"), default_capacity=1)


def test_a_text_cell_does_not_change_a_number_cell(read):
    with pytest.raises(distflow.InputError, match="another decimal mark"):
        read(workbook(edges=[[1, 2, 1.234], [2, 3, "1,5"]]))


def test_limits_and_damage(read, monkeypatch):
    monkeypatch.setattr(limits, "SPARE_CELLS", 1000)
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    faults = {
        "unpacked, it is larger": edited(lambda data: data + b" " * 100_000),
        "spans more cells": replaced(b'<row r="4"', b'<row r="999999999999"'),
        "far from the rest": replaced(b'r="C4"', b'r="XFD4"'),
        "declares entities": edited(lambda data: b'<!DOCTYPE a [<!ENTITY a "b">]>' + data),
        "nested more than": replaced(b"<sheetData>", b"<a>" * 200),
        "cut off or damaged": edited(lambda data: data[:-150]),
        "cut off": PLAIN[:-30],
        "line 2: capacity '#REF!' is not": workbook(edges=[TABLE[0], [1, 2, "#REF!"]]),
        "no visible sheet has data": workbook(edges=[]),
    }
    for message, content in faults.items():
        with pytest.raises(distflow.InputError, match=message):
            read(content)


@given(
    part=st.sampled_from([SHEET, SHEET, "xl/workbook.xml", "xl/styles.xml", None]),
    place=st.integers(0, 9999),
    length=st.integers(0, 3),
    snippet=st.sampled_from([b"", b"0", b"99", b"-", b"<", b'"', b"Z", b"e", b"\xff"]),
)
def test_mutated_workbooks_end_in_a_network_or_a_message(read, part, place, length, snippet):
    def mutated(data):
        at = place % len(data)
        return data[:at] + snippet + data[at + length :]

    with contextlib.suppress(distflow.InputError):
        assert read(edited(mutated, part) if part else mutated(PLAIN)).names


def test_openpyxl_is_imported_only_for_a_workbook():
    code = "import sys, distflow.formats.reading; sys.exit('openpyxl' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_placeholder_for_a_formula_is_refused_only_where_it_counts(read):
    """XlsxWriter stores 0 and asks to be recalculated. openpyxl asks too."""
    placeholder = replaced(b"<v>7</v>", b"<f>3+4</f><v>0</v>")
    with pytest.raises(distflow.InputError, match="C4 has no saved value"):
        read(placeholder)
    assert arcs_of(read(placeholder, lines="1..3")) == ARCS[:2]
    assert read(placeholder, unit_capacities=True).capacities == (1, 1, 1)
    beside = [[*TABLE[0], "double"], *([*row, "=2*C2"] for row in TABLE[1:])]
    assert arcs_of(read(workbook(edges=beside))) == ARCS


def test_a_formula_that_was_worked_out_to_zero_is_zero(read):
    content = replaced(b"<v>7</v>", b"<f>3-3</f><v>0</v>")
    saved = edited(lambda data: data.replace(b'fullCalcOnLoad="1"', b""), BOOK, content)
    assert read(saved).capacities[2] == 0
