"""Turning bytes into text: a byte-order mark, or else the encoding that the user names."""

from pathlib import Path

import pytest
from helpers import record

import distflow

TABLE = "from;to;capacity\nŁódź;Płock;5\n"
XML = '<?xml version="1.0" encoding="{}"?>\n<graphml><graph><node id="Łódź"/></graph></graphml>'


def test_another_encoding_is_never_guessed(read):
    with pytest.raises(distflow.InputError, match=r"line 2: .* --encoding cp1252"):
        read(TABLE.encode("cp1250"))
    assert read(TABLE.encode("cp1250"), encoding="cp1250").names == ("Łódź", "Płock")


@pytest.mark.parametrize("saved_as", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_wins_over_the_flag(read, saved_as):
    assert read(TABLE.encode(saved_as), encoding="cp1252").names == ("Łódź", "Płock")


@pytest.mark.parametrize("name", ["klingon", "hex", "idna", ""])
def test_an_unknown_encoding_is_refused(read, name):
    with pytest.raises(distflow.InputError, match="unknown encoding"):
        read(TABLE, encoding=name)


@pytest.mark.parametrize("encoding", ["ISO-8859-2", "UTF-16", "UTF-8"])
def test_xml_declares_its_own_encoding(read, encoding):
    assert read(XML.format(encoding).encode(encoding)).names == ("Łódź",)


@pytest.mark.parametrize("declared", ["UTF-8", "klingon", "Shift_JIS"])
def test_xml_with_an_unusable_declaration_needs_the_flag(read, declared):
    data = XML.format(declared).encode("cp1250")
    with pytest.raises(distflow.InputError, match="--encoding"):
        read(data)
    assert read(data, encoding="cp1250").names == ("Łódź",)


def test_a_scenario_takes_the_flag_and_keeps_its_expectations(cli):
    scenario = '[network]\narcs = [["é", "t", 3]]\nsource = "é"\nsink = "t"\n[expect]\nvalue = 4\n'
    Path("s.toml").write_text(scenario, "cp1252")
    assert "--encoding cp1252" in cli("run s.toml").stderr
    outcome = cli("run s.toml --encoding cp1252 --json")
    assert (outcome.exit_code, record(outcome.stdout)["value"]) == (1, 3)


def test_a_scenario_and_a_sweep_name_their_files_encoding(cli):
    Path("x.csv").write_text(TABLE, "cp1250")
    ends = {"source": "Łódź", "sink": "Płock"}
    keys = 'file = "x.csv"\nencoding = "cp1250"'
    Path("s.toml").write_text(f"[network]\n{keys}\n", "utf-8")
    assert distflow.run("s.toml", **ends).value == 5
    (row,) = distflow.sweep("x.csv", encoding="cp1250", engine="trio", workers=1, **ends)
    assert row["value"] == 5
