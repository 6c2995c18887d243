"""What a reader leaves out or converts is reported, and the options that read a part."""

import shlex
from fractions import Fraction
from pathlib import Path

import pytest
from helpers import arcs_of, record

import distflow

TWO_TABLES = "nodes 3\nname s\n\nfrom,to,capacity\ns,a,4\na,t,3\ns,t,2\nTotal,,9\n"


@pytest.mark.parametrize(
    ("content", "unused"),
    [
        ("from,to,capacity,km,Type\ns,t,4,1,Directed\n", "'km'."),
        ("from,to,capacity,km,Type\ns,t,4,1,road\n", "'km', 'Type'."),
        ("digraph { s -> t [capacity=4, color=red, key=1] }", "'color'."),
        ("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 weight 4 ] ]", "'weight'."),
        ("from,to,capacity,directed\ns,t,4,true\n", None),
    ],
)
def test_unused_columns_and_attributes_are_named(read, content, unused):
    network = read(content)
    notes = [note.partition("not used: ")[2] for note in network.origin.notes if "not used" in note]
    assert notes == ([unused] if unused else [])


@pytest.mark.parametrize(
    ("cells", "capacities", "note"),
    [
        (["4 m3/s", "0", "inf", "1,5m3/s"], [4, 0, float("inf"), 1.5], "in m3/s."),
        (["2Gbps", "500 Mbit/s"], [2, Fraction(1, 2)], "in Gbps, to which"),
        (["1 500 veh/h", "2e3 veh/h"], [1500, 2000], "in veh/h."),
    ],
)
def test_amounts_may_share_a_unit(read, cells, capacities, note):
    network = read("from;to;capacity\n" + "".join(f"s;t;{cell}\n" for cell in cells))
    assert list(network.capacities) == capacities
    assert f"Each capacity is {note}" in " ".join(network.origin.notes)


@pytest.mark.parametrize("pair", [("4Gbps", "3"), ("4", "1O"), ("4km", "3m"), ("4Mbps", "3MB/s")])
def test_units_that_cannot_be_converted_are_refused(read, pair):
    with pytest.raises(distflow.InputError, match=f"line 3: capacity '{pair[1]}' .* same unit"):
        read("from,to,capacity\ns,a,{}\na,t,{}\n".format(*pair))


def test_weights_have_a_unit_of_their_own(read):
    network = read("from,to,capacity,d\ns,a,4Gbps,-2 km\na,t,3Gbps,1km\n", weight="d")
    assert (network.capacities, network.weights) == ((4, 3), (-2, 1))
    assert "Each weight is in km." in network.origin.notes


@pytest.mark.parametrize(
    "content",
    [
        "from,to,capacity\n1,2,wide\n2,3,-1\n",
        "1 2 7 7\n2 3 8 8\n",
        ",1,2,3\n1,0,-5,0\n2,0,0,7\n3,0,0,0\n",
        "p max 3 2\na 1 2 0\na 2 3 9\n",
        "3 2 1\n2 5\n1 5 3 7\n2 7\n",
        "digraph { 1 -> 2 [capacity=x]; 2 -> 3 }",
    ],
)
def test_unit_capacities_ignore_any_other(read, content):
    network = read(content, unit_capacities=True)
    assert arcs_of(network) == [("1", "2", 1), ("2", "3", 1)]
    assert not any("as their capacities" in note for note in network.origin.notes)


def test_unit_capacities_apply_to_python_objects():
    assert distflow.run([(1, 2, 5), (1, 2)], source=1, sink=2, unit_capacities=True).value == 2


def test_a_part_keeps_its_line_numbers_and_is_detected_alone(read):
    assert arcs_of(read(TWO_TABLES, lines="4..6")) == [("s", "a", 4), ("a", "t", 3)]
    assert "Only lines 4 to 6 of 8 were read." in read(TWO_TABLES, lines="4..6").origin.notes
    assert read("Input:\ndigraph { s -> t }\n", lines="2..").origin.format == "dot"
    refusals = {"4..": "line 8: an end", "4..9": "1..8", "0..3": "1..8", "3..3": "empty"}
    for lines, message in {**refusals, "4-7": "FROM..TO"}.items():
        with pytest.raises(distflow.InputError, match=message):
            read(TWO_TABLES, lines=lines)


def test_lines_are_advised_for_a_block_but_not_round_a_broken_row(read):
    with pytest.raises(distflow.InputError, match=r"--lines 4\.\.7$"):
        read(TWO_TABLES)
    for broken in ("a,b,x", "a,,3", "a,b"):
        with pytest.raises(distflow.InputError, match="line 4") as refusal:
            read(f"from,to,capacity\ns,a,4\ns,b,1\n{broken}\na,t,1\nb,t,2\n")
        assert "--lines" not in str(refusal.value)


def test_both_options_are_scenario_keys_and_are_replayed(cli):
    Path("net.txt").write_text(TWO_TABLES)
    keys = 'file = "net.txt"\nsource = "s"\nsink = "t"\nlines = "4..7"\nunit_capacities = true'
    Path("s.toml").write_text(f"[network]\n{keys}\n")
    assert record(cli("run s.toml --json").stdout)["value"] == 2
    assert record(cli("run s.toml --json --no-unit-capacities").stdout)["value"] == 5
    flags = "--source s --sink t --lines 4..7 --unit-capacities"
    replay = cli(f"run net.txt {flags} --max-message-bits 8").stderr.partition("Replay: ")[2]
    assert {*flags.split()} <= {*shlex.split(replay)}


@pytest.mark.parametrize(
    "rows", ["from,to\nu1,u2\nu2,u3\n", "from,to,kind\nu1,u2,kin\nu2,u3,kin\n"]
)
def test_vertices_that_are_named_like_types_are_not_skipped(read, rows):
    assert read(rows).names == ("u1", "u2", "u3")


def test_two_pairs_of_columns_leave_the_ends_open(read):
    with pytest.raises(distflow.InputError, match="--from-column"):
        read("n1,n2,capacity,x1,x2\ns,t,4,0,0\n")


def test_a_header_that_names_only_one_end_is_refused(read):
    with pytest.raises(distflow.InputError, match="--to-column"):
        read("from,capacity,length\ns,4,1\nt,3,2\n")
