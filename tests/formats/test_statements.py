"""Columns and attributes that bear on the flow are read or refused, in every format."""

import json

import networkx as nx
import pytest

import distflow


def as_csv(edges):
    rows = [["from", "to", *edges[0][2]], *([u, v, *data.values()] for u, v, data in edges)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def as_dot(edges):
    lists = (",".join(f'{k}="{v}"' for k, v in data.items()) for *_, data in edges)
    return "digraph {" + "".join(map("{0[0]}->{0[1]}[{1}]".format, edges, lists)) + "}"


def by_networkx(generate):
    return lambda edges: "\n".join(generate(nx.DiGraph(edges)))


WRITERS = {
    "csv": as_csv,
    "dot": as_dot,
    "json": lambda edges: json.dumps([{"from": u, "to": v, **data} for u, v, data in edges]),
    "graphml": by_networkx(nx.generate_graphml),
    "gml": by_networkx(nx.generate_gml),
    "gexf": by_networkx(nx.generate_gexf),
    "edge list": by_networkx(nx.generate_edgelist),
}


def with_column(name, first, second):
    """A path from s to t whose second edge points the wrong way."""
    return [("s", "a", {"capacity": 5, name: first}), ("t", "a", {"capacity": 3, name: second})]


def flow(network):
    return distflow.run(network, source="s", sink="t", mode="sync").value


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize(
    ("column", "value"),
    [
        (("one_way", 1, 0), 3),
        (("oneway", "yes", "yes"), 0),
        (("Bidirectional", "", "x"), 3),
        (("kind", "one-way", "Two way"), 3),
        (("Capacity_BA", 0, 2), 2),
        (("revCap", -1, 4), 4),
        (("reversecapacity", 0, 2), 2),
        (("way", "->", "<->"), 3),
        (("symmetric", "no", "yes"), 3),
        (("counter_capacity", 0, 2), 2),
        (("state", "Ohio", "Utah"), 0),
        (("backup_capacity", 1, 1), 0),
        (("previous_capacity", 1, 1), 0),
        (("directory", "direct", "direct"), 0),
        (("lower_bound", 0, 0), 0),
        (("year", 2024, 2024), 0),
        (("length_unit", "km", "m"), 0),
    ],
)
def test_a_direction_or_a_way_back_is_read(read, form, column, value):
    assert flow(read(WRITERS[form](with_column(*column)))) == value


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize(
    "column",
    [
        ("Direction", 1, 0),
        ("oneway", "yes", "-1"),
        ("min_flow", 0, 2),
        ("capacity_unit", "l/s", "m3/h"),
        ("measure", "l/s", "m3/h"),
        ("reverse_capacity_mw", 0, 2),
        ("kind", "both", "one-way"),
        ("season", "dry", "wet"),
        ("status", "open", "Closed"),
        ("link_status", "up", "down"),
        ("valve", "open", "closed"),
        ("style", "solid", "invis"),
        ("capacity_to_from", 0, 2),
    ],
)
def test_what_the_flow_would_break_is_refused_unless_ignored(read, form, column):
    content, name = WRITERS[form](with_column(*column)), column[0]
    with pytest.raises(distflow.InputError, match=rf"(line |edges\[)\d+.* --ignore {name} "):
        read(content)
    assert f"not used: '{name}'" in " ".join(read(content, ignore=name.upper()).origin.notes)


@pytest.mark.parametrize(
    "content",
    [
        "digraph { node [capacity=2]; s -> t [capacity=3] }",
        "digraph { s [node_capacity=2]; s -> t [capacity=3] }",
        '{"nodes": [{"id": "s", "Capacity": 2}], "links": []}',
        '{"nodes": [{"id": "s", "data": {"capacity": 2}}], "links": []}',
        "graph [ node [ id 1 max_capacity 2 ] ]",
        "*Vertices 1\n1 s 0 0 box capacity 2\n*Arcs\n",
        "from,to,capacity,to_node_capacity\ns,t,3,2\n",
        '<graphml><key id="capacity" for="node"><default>2</default></key><graph><node id="s"/>'
        "</graph></graphml>",
        '<gexf><graph><attributes class="node"><attribute id="0" title="capacity"/></attributes>'
        '<node id="s"><attvalue for="0" value="2"/></node></graph></gexf>',
    ],
)
def test_a_capacity_of_a_vertex_is_refused(read, content):
    with pytest.raises(distflow.InputError, match="--ignore vertex-capacity"):
        read(content)
    assert read(content, ignore=["vertex-capacity"]).names


def test_the_way_back_belongs_to_the_chosen_capacity_and_shares_its_decimal_mark(read):
    content = "from;to;capacity;cost;reverse_cost\ns;t;9;2;1,5\n"
    assert read(content).capacities == (9,)
    assert read(content, capacity="cost").capacities == (2, 1.5)


def test_a_lower_bound_may_be_named_as_the_chosen_capacity_is(read):
    with pytest.raises(distflow.InputError, match="line 2: 'p_min' is '2', a lower bound"):
        read("from,to,p_max,p_min\ns,t,9,2\n", capacity="p_max")


@pytest.mark.parametrize("word", ["NULL", "nan", "#N/A", "#DIV/0!"])
def test_missing_ends_do_not_join_as_one_vertex(read, word):
    content = f"from,to,capacity\n{word},t,4\ns,{word},5\n"
    with pytest.raises(distflow.InputError, match=r"line 2: .* missing end.* --ignore"):
        read(content)
    assert flow(read(content, ignore=word)) == 4


def test_a_python_graph_is_taken_literally():
    assert flow(nx.DiGraph(with_column("oneway", True, False))) == 0
