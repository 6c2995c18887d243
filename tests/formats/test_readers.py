import gzip
import json
import tracemalloc
from fractions import Fraction
from pathlib import Path

import pytest
from helpers import public_network, record
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import ARCS, SAMPLES

import distflow
from distflow.support import limits

RUN = "run --json --mode sync --source 1 --sink 4"
GRAPHML, GML, JSON, TNTP = (SAMPLES[name] for name in ("graphml", "gml", "node-link-json", "tntp"))


@pytest.fixture
def load(tmp_path):
    def loaded(content, **options):
        (tmp_path / "input").write_text(content, "utf-8")
        return distflow.load(tmp_path / "input", **options)

    return loaded


@pytest.mark.slow
def test_every_public_file_gives_its_value(cli):
    for entry in json.loads(public_network("expected.json").read_text()):
        path = public_network(entry["file"])
        outcome = cli("run --json --engine compiled", path, *entry["flags"])
        assert (outcome.exit_code, record(outcome.stdout)["value"]) == (0, int(entry["value"]))
        assert record(cli("info --json", path).stdout)["file_format"] == entry["format"]


@pytest.mark.slow
def test_a_missing_capacity_is_never_guessed(cli):
    line = ["run --json --mode sync --source 14 --sink 39", public_network("zoo_Geant2012.graphml")]
    assert "61 of 61 edges have no capacity. Numeric attributes: " in cli(*line).stderr
    line += ["--capacity", "LinkSpeedRaw"]
    assert "22 of 61 edges have no capacity" in cli(*line).stderr
    for default, gigabits in [("0", 10), ("1e9", 12), ("inf", 20)]:
        printed = record(cli(*line, "--default-capacity", default).stdout)
        assert (printed["value"], printed["input"]["defaulted_capacities"]) == (
            gigabits * 10**9,
            22,
        )


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_is_told_by_content_and_keeps_input_order(cli, name):
    Path("misnamed.dat").write_text(SAMPLES[name])
    printed = record(cli(f"{RUN} misnamed.dat").stdout)
    assert printed["value"] == 3.5
    assert [(int(a["from"]), int(a["to"]), str(a["capacity"])) for a in printed["flow"]] == ARCS
    zipped = gzip.compress(SAMPLES[name].replace("\n", "\r\n").rstrip().encode("utf-8-sig"))
    assert record(cli(f"{RUN} -", stdin=zipped).stdout)["flow"] == printed["flow"]
    assert record(cli(f"{RUN} misnamed.dat --undirected --format {name}").stdout)["value"] == 4


@pytest.mark.parametrize("name", sorted(SAMPLES.keys() - {"csv"}))
def test_a_file_cut_at_any_line_or_robbed_of_its_top_is_never_an_edge_list(load, name):
    lines = SAMPLES[name].splitlines(keepends=True)
    for part in [lines[:end] for end in range(1, len(lines))] + [lines[4:]]:
        with pytest.raises(distflow.InputError):
            load("".join(part), default_capacity=1)


def test_reader_flags_are_scenario_keys(cli):
    Path("data").mkdir()
    Path("data/roads.csv").write_text("a;b;cars\n1;2;1.500\n4;2;\n")
    keys = 'capacity = "cars"\ndefault_capacity = 2e3\nundirected = true\ndecimal = "comma"\n'
    keys += 'from_column = "a"\nto_column = "b"\nformat = "csv"\n'
    Path("data/x.toml").write_text(f'[network]\nfile = "roads.csv"\n{keys}')
    assert record(cli(f"{RUN} data/x.toml").stdout)["value"] == 1500
    assert record(cli(f"{RUN} data/x.toml --directed").stdout)["value"] == 0


def test_graphml_defaults_mixed_directions_and_edges_before_nodes(load):
    network = load(
        """<graphml><key id="c" for="edge" attr.name="Capacity"><default>1.0E10</default></key>
        <key id="l" for="node" attr.name="label"/><graph edgedefault="undirected">
        <edge source="b" target="a"/>
        <edge source="a" target="b" directed="true"><data key="c">0.1</data></edge>
        <node id="a"><data key="l">R&amp;D</data></node><node id="b"/></graph></graphml>""",
        source="R&D",
    )
    assert (network.names, network.source) == (("a", "b"), 0)
    assert (network.capacities, list(network.undirected)) == ((10**10, Fraction(1, 10)), [1, 0])


def test_gml_is_undirected_unless_it_says_otherwise(load):
    assert all(load(GML.replace("directed 1", "# no word")).undirected)
    assert not any(load(GML.replace("directed 1", ""), directed=True).undirected)


def test_a_repeated_label_gets_the_ids_that_bear_it(load):
    with pytest.raises(distflow.InputError, match="'A & 0' is the label of '1', '2'"):
        load(GML, source="A & 0")


def test_d3_links_refer_to_places(load):
    network = load(
        '{"nodes": [{"name": "x"}, {"name": "y"}], "links": [{"source": 1, "target": 0}]}', sink="y"
    )
    assert (list(network.tails), network.sink, network.capacities) == ([1], 1, (None,))


def test_flow_never_passes_through_a_tntp_zone(load):
    rows = "1 2 5 1;\n2 30 5 1;\n1 70 1.49999e+006 inf;\n70 30 2 1 ;\n"
    network = load(f"<NUMBER OF NODES> 9\n<FIRST THRU NODE> 3\n<END OF METADATA>\n{rows}")
    result = distflow.run(network, source=1, sink=30)
    assert (result.value, result.ok, network.capacities[2]) == (2, True, 1_499_990)
    assert "<NUMBER OF NODES> is 9, but the rows have 4." in result.notes
    assert distflow.run(network, source=1, sink=2).value == 5


def test_a_zone_stays_closed_in_a_flow_file(cli):
    Path("roads.tntp").write_text(TNTP.replace("THRU NODE> 1", "THRU NODE> 3"))
    assert record(cli(f"{RUN} roads.tntp --flow-out flow.csv").stdout)["value"] == 2
    assert record(cli(f"{RUN} flow.csv").stdout)["value"] == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GRAPHML.replace("?>", '?><!DOCTYPE g [<!ENTITY a "b">]>'), "declares entities"),
        (GRAPHML.replace('target="4"', 'target="44"'), "line 12: unknown vertex '44'"),
        (GRAPHML.replace('id="2"', 'id="1"'), "line 6: the vertex '1' is declared twice"),
        (GRAPHML.replace(">0.5<", ">NaN<"), "line 13: capacity 'NaN' is not a number"),
        (GRAPHML.replace("</graph>", "<hyperedge/></graph>"), "hyperedge"),
        (GRAPHML.replace("</graph>", "</graph><graph/>"), "second graph"),
        (GRAPHML.replace("<node", "<x>" * 200 + "<node", 1), "nested more than 100"),
        ('<?xml version="1.0"?><gexf/>', "not GraphML"),
        (GML.replace("capacity 1 ", "capacity 1 capacity 2 "), "line 9: capacity must have one"),
        (GML.replace("capacity 1 ", "capacity 1e401 "), "exponent beyond 400"),
        (GML.replace("0.5 ]", "0.5") + "]", "may be missing"),
        ("graph [ " + "a [ " * 200, "nested more than 100"),
        (JSON.replace("2.5", "-2.5"), r"links\[0\]: capacity -2.5 is negative"),
        (JSON.replace("2.5", "9" * 5000), "more than 400 digits"),
        (JSON.replace("2.5", '2, "capacity": 3'), "'capacity' twice"),
        (JSON.replace("true", '"false"'), "directed must be true or false"),
        (JSON.replace('"links"', '"edges": [], "links"'), "one of 'edges' and 'links'"),
        ('{"nodes":' + "[" * 100_000, "nested more than 100"),
        (TNTP[:-5], "line 11: the row does not end with ';'"),
        (TNTP.replace("\t0.5\t", "\t"), "line 10: 3 fields"),
        ("%%MatrixMarket matrix\n2 2 1\n1 2 5\n", "Matrix Market"),
    ],
    ids=lambda value: value[-20:],
)
def test_faults_are_named(load, content, message):
    with pytest.raises(distflow.InputError, match=message):
        load(content)


def test_an_empty_tntp_cell_does_not_take_its_neighbours_value(load):
    assert load(TNTP.replace("\t0.5\tinf", "\t\t7")).capacities[4] is None


def test_a_misspelt_attribute_is_not_covered_up_by_a_default(load):
    with pytest.raises(distflow.InputError, match="did you mean 'capacity'"):
        load(GML, capacity="capasity", default_capacity=1)
    notes = load(GML, capacity="speed", default_capacity=1).origin.notes
    assert "No edge has the attribute 'speed'." in notes


def test_the_size_limit_holds_after_gunzip(cli, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    for content in (b"c\n" * 6000, gzip.compress(b"c\n" * 6000)):
        Path("big").write_bytes(content)
        assert "larger than the limit" in cli("info big").stderr
        assert "larger than the limit" in cli("info -", stdin=content).stderr


def test_declared_vertices_are_not_allocated(cli):
    Path("wide.max").write_text("p max 99999999 1\nn 7 s\nn 99999999 t\na 7 99999999 5\n")
    cli("info example:textbook")
    tracemalloc.start()
    outcomes = cli("run wide.max --json --flow-out flow.sol"), cli("info wide.max --json")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert record(outcomes[0].stdout)["value"] == 5
    assert record(outcomes[1].stdout)["isolated_vertices"] == 99999997
    assert peak < 30e6


@pytest.mark.versions
def test_info_needs_no_terminals_or_capacities(cli):
    Path("x.csv").write_text("u,v,km\na,b,1\nb,a,2\na,b,3\nc,c,1\nd,e,4\n")
    found = record(cli("info x.csv --json").stdout)
    assert {
        key: found[key] for key in ("vertices", "links", "components", "missing_capacities")
    } == {
        "vertices": 5,
        "links": 2,
        "components": 3,
        "missing_capacities": 5,
    }
    assert (found["merged_parallel_arcs"], found["dropped_loops"], found["source"]) == (1, 1, None)
    assert record(cli("info x.csv --json --undirected").stdout)["merged_parallel_arcs"] == 2
    assert "km (numeric)" in cli("info x.csv").stdout


SCENARIO = '[network]\narcs = [[1, 2, 2.5], [2, 4, "1/3"]]\n[run]\nseed = 1\n[expect]\nrounds = 9\n'
SNIPPETS = st.sampled_from(
    [bytes([byte]) for byte in b"\x00\n\r\t \"'#,;.-019e[]{}<>/=&\\\xff\xc3"]
    + [b"", b"inf", b"null"]
)


@pytest.mark.slow
@pytest.mark.parametrize("content", [*SAMPLES.values(), SCENARIO], ids=[*SAMPLES, "scenario"])
@settings(max_examples=100)
@given(edits=st.lists(st.tuples(st.integers(0, 999), st.integers(0, 6), SNIPPETS), max_size=3))
def test_mutated_files_end_in_a_result_or_a_message(tmp_path, content, edits):
    data = content.encode()
    for place, length, snippet in edits:
        place %= len(data)
        data = data[:place] + snippet + data[place + length :]
    (tmp_path / "mutant").write_bytes(data)
    try:
        result = distflow.run(tmp_path / "mutant", source=1, sink=4, mode="sequential")
    except distflow.InputError as error:
        message = str(error)
    else:
        message = "mutant: "
        assert result.has_sound_flow
    assert "mutant: " in message
