"""Matrix Market, DOT, Pajek, GEXF, METIS, SNDlib, and DIMACS's other problems."""

import contextlib
import gzip
import tracemalloc
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow

ARCS = [(1, 2, "2.5"), (1, 3, "2"), (2, 4, "0.1"), (3, 4, "9007199254740993")]


def each(template):
    return "".join(template.format(*arc) + "\n" for arc in ARCS)


MTX = "%%MatrixMarket matrix coordinate real general\n% ours\n4 4 4\n" + each("{} {} {}")
DOT = "// ours\ndigraph G {\n1; 2; 3; 4\n" + each("{} -> {} [capacity={}];") + "}\n"
PAJEK = '*Vertices 4\n1 "the source"\n2 a\n3 b\n4 t\n*Arcs 4\n' + each("{} {} {}")
GEXF = (
    '<?xml version="1.0"?>\n<gexf xmlns="http://gexf.net/1.3">\n'
    '<graph defaultedgetype="directed">\n'
    '<attributes class="edge"><attribute id="0" title="capacity"/></attributes>\n<nodes>'
    + "".join(f'<node id="{v}"/>' for v in range(1, 5))
    + "</nodes><edges>\n"
    + each(
        '<edge source="{}" target="{}"><attvalues><attvalue for="0" value="{}"/></attvalues></edge>'
    )
    + "</edges></graph></gexf>\n"
)
METIS = "4 4 001\n2 2.5 3 2\n1 2.5 4 0.1\n1 2 4 9007199254740993\n2 0.1 3 9007199254740993\n"
SNDLIB = (
    "?SNDlib native format; type: network; version: 1.0\nNODES (\n1 ( 0.5 7 )\n2\n3\n4\n)\n"
    + "LINKS (\n"
    + each("L{0}{1} ( {0} {1} ) {2} 0.00 0.00 1.00 ( 40 1 160 3 )")
    + ")\n"
)
MIN = "p min 4 4\nn 1 2\nn 4 -2\n" + each("a {} {} 0 {} -7")
SP = "p sp 4 4\n" + each("a {} {} {}")
EDGE = "p edge 4 4\n" + each("e {} {} {}")
#: Content, format, whether it is undirected, and the options that it needs.
SAMPLES = {
    "mtx": (MTX, "matrix-market", False, {}),
    "dot": (DOT, "dot", False, {}),
    "pajek": (PAJEK, "pajek", False, {}),
    "gexf": (GEXF, "gexf", False, {}),
    "metis": (METIS, "metis", True, {}),
    "sndlib": (SNDLIB, "sndlib", True, {}),
    "min": (MIN, "dimacs", False, {}),
    "sp": (SP, "dimacs", False, {"capacity": "length"}),
    "edge": (EDGE, "dimacs", True, {"capacity": "weight"}),
}
RING = "4 4\n2 4\n1 3\n2 4\n1 3\n"


@pytest.fixture
def load(tmp_path):
    def loaded(content, name="input", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return distflow.load(tmp_path / name, **options)

    return loaded


def arcs_of(network):
    """Each arc as "a>b 3", or as "a-b 3" if it is undirected."""
    columns = network.tails, network.heads, network.capacities, network.undirected
    return [
        f"{network.names[tail]}{'>-'[undirected]}{network.names[head]} {capacity}"
        for tail, head, capacity, undirected in zip(*columns, strict=True)
    ]


def notes_of(network):
    return " ".join(network.origin.notes)


@pytest.mark.parametrize("name", SAMPLES)
def test_each_is_detected_and_keeps_its_order_and_every_digit(load, name):
    content, format_name, undirected, options = SAMPLES[name]
    expected = [f"{u}{'>-'[undirected]}{v} {Fraction(capacity)}" for u, v, capacity in ARCS]
    zipped = gzip.compress(content.replace("\n", "\r\n").rstrip().encode("utf-8-sig"))
    for network in load(zipped, **options), load(content, format=format_name, **options):
        assert (network.origin.format, arcs_of(network)) == (format_name, expected)
        assert list(network.names) == ["1", "2", "3", "4"]
    assert distflow.run(network, source=1, sink=4, mode="sequential").value == Fraction(21, 10)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_flags_for_direction_and_capacity_apply(load, name):
    content, _, undirected, options = SAMPLES[name]
    assert all(load(content, directed=False, **options).undirected)
    if undirected:
        with pytest.raises(distflow.InputError, match="drop --directed"):
            load(content, directed=True, **options)
    with pytest.raises(distflow.InputError, match="unknown capacity attribute 'speed'"):
        load(content, capacity="speed")
    assert load(content, capacity="speed", default_capacity=7).capacities == (7,) * 4


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_cut_at_any_line_is_refused(load, name):
    lines = SAMPLES[name][0].splitlines(keepends=True)
    for end in range(2, len(lines)):
        with pytest.raises(distflow.InputError, match=rf"line {end}: .*may be cut off"):
            load("".join(lines[:end]), default_capacity=1)


@pytest.mark.parametrize("name", sorted(SAMPLES.keys() - {"mtx", "metis"}))
def test_a_file_robbed_of_its_top_is_never_an_edge_list(load, name):
    content = SAMPLES[name][0]
    with pytest.raises(distflow.InputError):
        load(content.split("\n", 2)[2], default_capacity=1)


@pytest.mark.parametrize(
    "content",
    [
        SP,
        "p edge 3 3\ne 1 2\ne 2 3\ne 1 3\n",
        "%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n",
        "digraph { 1 -> 2 [weight=3, label=4] }",
        "*Vertices 2\n*Arcs\n1 2\n",
        GEXF.replace('title="capacity"', 'title="weight"'),
        "3 2\n2\n1 3\n2\n",
        SNDLIB.replace(") 2.5 ", ") 0.00 "),
    ],
    ids=["sp", "edge", "mtx", "dot", "pajek", "gexf", "metis", "sndlib"],
)
def test_a_missing_capacity_is_never_guessed(load, content):
    assert load(content).capacities[0] is None
    assert load(content, default_capacity=8).capacities[0] == 8


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("%MatrixMarket matrix coordinate integer symmetric\n3 3 1\n2 1 4\n", ["2-1 4"]),
        ("%%MatrixMarket matrix array real general\n2 2\n0\n3\n4\n0.0e+00\n", ["2>1 3", "1>2 4"]),
        ("%%MatrixMarket matrix array real symmetric\n3 3\n0\n0\n5\n0\n6\n0\n", ["3-1 5", "3-2 6"]),
        ("digraph{a->b->c[capacity=1][capacity=2]}", ["a>b 2", "b>c 2"]),
        ("digraph{a->{b c}->d[capacity=1e3]}", ["a>b 1000", "a>c 1000", "b>d 1000", "c>d 1000"]),
        (
            "digraph{a->b edge[capacity=1] {edge[capacity=2] b->c} c->d}",
            ["a>b None", "b>c 2", "c>d 1"],
        ),
        (
            "digraph{subgraph s{edge[capacity=2] a} subgraph s{b->c}->d}",
            ["b>c 2", "a>d None", "b>d None", "c>d None"],
        ),
        ("strict graph{a--b[capacity=1] b--a[capacity=2] edge[capacity=3] a--b}", ["a-b 2"]),
        ("digraph{edge[dir=back] a->b b->c[dir=none]}", ["b>a None", "b-c None"]),
        ("graph{a--b[dir=forward] b--c[dir=both]}", ["a>b None", "b-c None"]),
        ("graph{a--b[key=0] a--b[key=1] a--b[key=0,capacity=2]}", ["a-b 2", "a-b None"]),
        ('/* x */ DiGraph {\n# 1\n"a" + "\\"":p:n -> <b> [capacity="1/3"] // }\n}', ['a">b 1/3']),
        ("digraph { graph [x=1]; rankdir=LR; u; v; u, v -> -1.5 }", ["u>-1.5 None", "v>-1.5 None"]),
        ("*Vertices 3\n*Arcs\n1 2 4 c Red\n*Edges\n3 2 5\n", ["1>2 4", "3-2 5"]),
        ("*Vertices 3\n*Arcslist\n1 2 3\n*Edgeslist\n2 3\n", ["1>2 None", "1>3 None", "2-3 None"]),
        ("*Network x\n*Vertices 2\n*Matrix\n0 3\n0 0\n*Vector v\n*Vertices 2\n7\n8\n", ["1>2 3"]),
        ("*Vertices 3 1\n*Matrix\n4 5\n", ["1-2 4", "1-3 5"]),
        ("*Vertices 2\n*Arcs\n1 2 1.0 capacity 6\n2 1 1.0\n", ["1>2 6", "2>1 None"]),
        ("% x\n4 1 111 2\n9 8 7 3 5\n9 8 7\n9 8 7 1 5\n9 8 7\n", ["1-3 5"]),
        ("4 1\n3\n\n1\n", ["1-3 None"]),
        ("p edge 3 4\ne 2 1\ne 1 2\ne 2 3\ne 3 2\n", ["2-1 None", "2-3 None"]),
        ("p col 2 1\nn 1 5\ne 1 2\ne 2 1\n", ["1-2 None"]),
    ],
)
def test_each_is_read_by_its_specification(load, content, expected):
    assert arcs_of(load(content)) == expected


@pytest.mark.parametrize(("name", "line"), [("mtx", 4), ("dot", 4), ("pajek", 7), ("gexf", 6)])
def test_nan_is_a_missing_capacity(load, name, line):
    content = SAMPLES[name][0].replace("2.5", "NaN")
    assert load(content, default_capacity=8).capacities[:2] == (8, 2)
    with pytest.raises(distflow.InputError, match=f"line {line}: .* 1 of 4 edges have no"):
        load(content)


def test_gexf_defaults_own_directions_and_nested_nodes(load):
    network = load(
        """<gexf xmlns:x="other"><graph>
        <attributes class="edge"><attribute id="0" title="Capacity"><default>7</default></attribute>
        </attributes>
        <attributes class="node"><attribute id="0" title="size"><default>1</default></attribute>
        </attributes>
        <edges><edge source="b" target="a" type="directed"/><x:edge source="a" target="a"/>
        <edge source="a" target="b"><attvalues><attvalue for="0" value="2"/></attvalues></edge>
        </edges><nodes><node id="a" label="R&amp;D"><nodes><node id="b"/></nodes></node></nodes>
        </graph></gexf>""",
        source="R&D",
    )
    assert (arcs_of(network), network.source) == (["b>a 7", "a-b 2"], 0)


def test_sndlib_skips_other_sections_and_offers_its_modules(load):
    content = SNDLIB + "ADMISSIBLE_PATHS (\nD (\nP ( L12 )\n)\n)\n"
    assert load(content, capacity="largest_module").capacities == (160,) * 4


def test_a_lone_supply_and_demand_are_the_terminals(load):
    assert (load(MIN).source, load(MIN).sink) == (0, 3)
    assert load(MIN.replace("n 1 2", "n 1 1\nn 2 1")).source is None
    assert "lower bound" not in notes_of(load(MIN))


def test_files_that_libraries_write(load, tmp_path):
    graph, path = nx.DiGraph(), tmp_path / "written"
    graph.add_edge("the source", "t", weight=2.5)
    for write in nx.write_gexf, nx.write_pajek:
        write(graph, path)
        network = load(path.read_bytes(), capacity="weight", source="the source", sink="t")
        assert distflow.run(network, mode="sequential").value == 2.5
    matrix = np.array([[0, 2.5], [1, 0]])
    for form in matrix, scipy.sparse.coo_array(matrix):
        scipy.io.mmwrite(tmp_path / "written.mtx", form)
        assert sorted(arcs_of(distflow.load(tmp_path / "written.mtx"))) == ["1>2 5/2", "2>1 1"]


@pytest.mark.parametrize(
    ("content", "name", "flag", "settles"),
    [
        (MIN.replace("1 3 0", "1 3 1"), "x", "--ignore lower", {"ignore": "lower"}),
        ("*Vertices 2\n*Arcs\n1: 1 2 4\n2: 1 2 3\n", "x", "relations", {"ignore": "relations"}),
        ("*Vertices 2\n*Arcs\n1 2 1 [1-3]\n", "x", "--ignore times", {"ignore": "times"}),
        (GEXF.replace("<edge ", '<edge start="1" '), "x", "--ignore times", {"ignore": "times"}),
        (RING, "x.txt", "--format metis", {"format": "metis"}),
        ("1 2 4\n2 3 5\n", "x.graph", "not valid METIS .* --format csv", {"format": "csv"}),
        ("1 2 4\n2 3 5\n", "x.mtx", "--format csv", {"format": "csv"}),
    ],
)
def test_what_may_change_the_flow_is_refused_until_a_flag_settles_it(
    load, content, name, flag, settles
):
    with pytest.raises(distflow.InputError, match=flag):
        load(content, name)
    assert load(content, name, **settles).tails


def test_pajek_values_are_capacities_unless_all_are_the_1_that_networkx_writes(load):
    assert "values were read as their capacities" in notes_of(load(PAJEK))
    ones = "*Vertices 2\n*Arcs\n1 2 1.0\n"
    assert (load(ones).capacities, load(ones, capacity="weight").capacities) == ((None,), (1,))


def test_the_extension_settles_a_file_that_is_both_metis_and_a_table(load):
    assert arcs_of(load(RING, "x.graph")) == ["1-2 None", "1-4 None", "2-3 None", "3-4 None"]
    with pytest.raises(distflow.InputError, match=r"line 4: .* may be cut off"):
        load(RING[:-4], "x.metis")


@pytest.mark.parametrize(
    "content",
    [
        "e 1 2\ne 2 3\ne 3 4\nf 1 2\n",
        "graph a 1\ndigraph b 2\n",
        "a--b;c;1\nc;d;2\n",
        "*a *edges 1\n*edges b 2\n",
        "# a -> b;\na b 1\n",
        "4 3 1\n2 3 1\n",
    ],
)
def test_an_edge_list_with_odd_names_is_still_a_table(load, content):
    assert load(content).origin.format == "csv"


MANY = " ".join(map(str, range(400)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MTX.replace("real", "complex"), "line 1: the field .* not 'complex'"),
        (MTX.replace("general", "skew-symmetric"), "line 1: the symmetry"),
        (MTX.replace("4 4 4", "4 5 4"), "line 3: .* must be square"),
        (MTX + "1 4 1\n", "line 8: more entries"),
        (MTX.replace("2.5", "-2.5"), "line 4: capacity -2.5 is negative"),
        (
            MTX.replace("general", "symmetric").replace("1 3 2", "2 1 2"),
            "line 5: .* from its other end",
        ),
        (MTX.replace("4 4 4", "100000001 100000001 4"), "the limit is"),
        (DOT.replace("1 -> 3", "1 -- 3"), "line 5: edges in a digraph are written with ->"),
        (DOT.replace("=2]", "=2k]"), "line 5: '2k];' is not valid DOT"),
        (DOT.replace("=2]", "=1,500]"), "line 5: expected '='"),
        (DOT.replace("=2]", "=two]"), "line 5: capacity 'two' is not a number"),
        (DOT.replace("=2]", '="2]'), "line 5: a string .* left open"),
        (DOT + DOT, "line 10: .* keep one graph"),
        ("graph " + "{" * 200, "nested more than 100"),
        (f"digraph {{ {{{MANY}}} -> {{{MANY}}} }}", "the limit for a file of this size"),
        (PAJEK.replace("1 3 2", "1 5 2"), "line 8: vertex 5 is outside"),
        (PAJEK.replace("1 3 2", "1 3 2 000"), "line 8: an edge has one value"),
        (PAJEK + PAJEK, "line 11: a second network"),
        ("*Vertices 100000001\n*Arcs\n", "the limit is"),
        (GEXF.replace("?>", '?><!DOCTYPE gexf [<!ENTITY a "b">]>'), "declares entities"),
        (GEXF.replace("<nodes>", "<x>" * 200), "nested more than 100"),
        (GEXF.replace('target="3"', 'target="5"'), "line 7: unknown vertex '5'"),
        (GEXF.replace('target="3"', ""), "line 7: <edge> has no target"),
        (GEXF.replace("</attv", '<attvalue for="0" value="8"/></attv'), "more than one value"),
        (METIS.replace("1 2.5", "1 2.6"), "line 3: vertices 1 and 2 do not list each other"),
        ("3 3\n2\n1 3\n2\n", "3 edges are declared but only 2"),
        ("100000001 1\n2\n1 3\n", "the limit is"),
        (SNDLIB.replace("( 1 3 )", "( 1 5 )"), "line 10: unknown vertex '5'"),
        (SNDLIB.replace("network", "solution"), "line 1: .* not a network"),
        (MIN.replace(" 0 2 ", " 2 "), "line 5: expected 'a TAIL HEAD LOWER UPPER COST'"),
        (EDGE + "e 1 4 1\n", "more arcs than the 4"),
    ],
    ids=lambda value: value[-20:],
)
def test_faults_are_named(load, content, message):
    with pytest.raises(distflow.InputError, match=message):
        load(content, "input.graph")


@pytest.mark.parametrize(
    "content",
    [
        "%%MatrixMarket matrix coordinate real symmetric\n99999999 99999999 1\n2 1 5\n",
        "*Vertices 99999999\n1 s\n*Arcs\n1 2 5\n",
        "99999999 1 1\n2 5\n1 5\n",
        "p min 99999999 1\na 1 2 0 5 1\n",
    ],
)
def test_declared_vertices_are_not_allocated(load, content):
    load(content)
    tracemalloc.start()
    network = load(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(network.names), network.capacities) == (99_999_999, (5,))
    assert peak < 5e6


SNIPPETS = st.sampled_from(
    [bytes([byte]) for byte in b"\x00\n\r\t \"'#%*,:;.-019e()[]{}<>/=&\\\xff\xc3"]
    + [b"", b"inf", b"null", b"->"]
)


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=100)
@given(edits=st.lists(st.tuples(st.integers(0, 999), st.integers(0, 6), SNIPPETS), max_size=3))
def test_mutated_files_end_in_a_result_or_a_message(load, name, edits):
    content, _, _, options = SAMPLES[name]
    mutant = bytearray(content.encode())
    for place, length, snippet in edits:
        start = place % len(mutant)
        mutant[start : start + length] = snippet
    try:
        network = load(bytes(mutant), "mutant", source=1, sink=4, **options)
    except distflow.InputError as error:
        message = str(error)
        assert "mutant: " in message
        return
    with contextlib.suppress(distflow.InputError):
        assert distflow.run(network, mode="sequential").has_sound_flow
