"""A file's own word on the direction of its edges."""

import pytest
from samples import SAMPLES

import distflow


@pytest.mark.parametrize("rows", ["1 2 4\n2 3 1\n", "1 2 {'capacity': 4}\n2 3 {}\n"])
@pytest.mark.parametrize(
    ("comment", "directed"),
    [
        ("# Undirected graph: ring.txt", False),
        ("# From a survey\n# undirected", False),
        ("# Directed graph (each unordered pair of nodes is saved once): x.txt", True),
        ("# sym", None),
    ],
)
def test_a_comment_may_state_the_direction(read, rows, comment, directed):
    network = read(f"{comment}\n{rows}")
    assert list(network.undirected) == [directed is False] * 2
    assert ("read as directed" in " ".join(network.origin.notes)) == (directed is None)


@pytest.mark.parametrize(
    "top", ["# Undirected edges are listed twice", "All pipes are two-way", "# directed: false"]
)
def test_a_remark_that_only_hints_at_the_direction_needs_a_flag(read, top):
    content = f"{top}\nfrom,to,capacity\ns,t,4\n"
    with pytest.raises(distflow.InputError, match=r"line 1: .* --undirected .* --directed"):
        read(content)
    assert read(content, directed=True).undirected == b"\0"


@pytest.mark.parametrize(
    "inner", ['"graph": {"directed": true}', '"options": {"type": "directed"}']
)
def test_json_may_state_its_direction_one_level_down(read, inner):
    links = '[{"source": 1, "target": 1, "data": {"capacity": 4}}]'
    network = read(f'{{{inner}, "nodes": [{{"id": 1}}], "links": {links}}}')
    assert (network.undirected, network.capacities) == (b"\0", (4,))


def test_dots_dir_can_be_ignored(read):
    content = "digraph { a -> b [dir=back] }"
    assert (*read(content).tails, *read(content, ignore="dir").tails) == (1, 0)


def test_konect(read):
    assert not any(read("% asym posweighted\n1 2 4\n").undirected)
    assert all(read("% asym posweighted\n1 2 4\n", undirected=True).undirected)
    with pytest.raises(distflow.InputError, match=r"line 1: .* bipartite"):
        read("% bip unweighted\n1 1\n1 2\n")
    with pytest.raises(distflow.InputError, match="drop --directed"):
        read("% sym unweighted\n1 2\n", directed=True)


def test_an_edge_may_have_its_own_direction(read):
    gml = SAMPLES["gml"].replace("0.5", "0.5 directed 0")
    assert list(read(gml).undirected) == [0, 0, 0, 0, 1, 0]
    assert "not used" not in " ".join(read(gml).origin.notes)
    reverse = SAMPLES["gml"].replace("directed 1", "").replace("0.5", "0.5 directed 1")
    assert list(read(reverse).undirected) == [1, 1, 1, 1, 0, 1]
    json = SAMPLES["node-link-json"].replace("0.5", '0.5, "directed": false')
    assert list(read(json).undirected) == [0, 0, 0, 0, 1, 0]
    with pytest.raises(distflow.InputError, match=r"line 11: 'directed' .* '2' is no word"):
        read(gml.replace("directed 0", "directed 2"))


@pytest.mark.parametrize(
    "content",
    [
        "from,to,capacity\ns,t,4\n# All links are full duplex\n",
        "from,to,capacity (each direction)\ns,t,4\n",
        '{"nodes": [{"id": 1}, {"id": 2}], "edges": [{"from": 1, "to": 2, "capacity": 4}]}',
        "digraph { edge [arrowhead=none]; s -> t [capacity=4] }",
        "from,to,capacity,remark\ns,t,4,a two-way street\n",
    ],
)
def test_a_hint_in_any_place_needs_a_flag(read, content):
    with pytest.raises(distflow.InputError, match=r"(line |edges\[)\d.*--undirected"):
        read(content)
    assert read(content, directed=True).undirected == b"\0"
    assert read(content, undirected=True).undirected == b"\1"


def test_a_hint_is_idle_where_a_column_says_which_edges_it_means(read):
    content = "Some pipes are two-way\nfrom,to,capacity,both\ns,a,4,\na,t,4,x\n"
    assert list(read(content).undirected) == [0, 1]


@pytest.mark.parametrize(
    "said", ['"isDirected": true', '"type": "directed"', '"metadata": {"Directed": true}']
)
def test_json_may_state_its_direction_in_other_words(read, said):
    content = f'{{{said}, "nodes": [{{"id": 1}}], "links": [{{"from": 1, "to": 1}}]}}'
    assert read(content).undirected == b"\0"


@pytest.mark.parametrize("corner", ["to", "destination", "To (rows) From (columns)"])
def test_a_corner_that_names_the_heads_first_needs_a_choice(read, corner):
    content = f"{corner},s,a,t\ns,0,0,0\na,5,0,0\nt,0,4,0\n"
    with pytest.raises(distflow.InputError, match=r"line 2: .* from-rows .* from-columns"):
        read(content)
    assert list(read(content, assume="from-rows").tails) == [1, 2]
    assert list(read(content, assume="from-columns").tails) == [0, 1]
    assert list(read(content.replace(corner, "From \\ To")).tails) == [1, 2]
