"""CSV and edge lists, as people and spreadsheets save them."""

from fractions import Fraction

import pytest
from helpers import arcs_of

import distflow

CLEAN = [("s", "Zürich", 1500), ("Zürich", "t", Fraction(5, 2))]


@pytest.fixture
def load(tmp_path):
    def loaded(content, **options):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "table").write_bytes(data)
        return distflow.load(tmp_path / "table", **options)

    return loaded


@pytest.mark.parametrize(
    "content",
    [
        "s,Zürich,1500\nZürich,t,2.5",
        "s,Zürich,1500\nZu\u0308rich,t,2.5",
        "s Zürich {'capacity': 1500}\nZürich t {'km': 1, 'capacity': 2.5}\n",
        "% sym weighted\n% 2 3 3\ns Zürich 1500 # the main\nZürich t 2.5\n",
        "s Zürich   1500\n\n Zürich\tt 2.5\n",
        "Capacity (t/h),DEST,Origin,km\n1500,Zürich,s,1\n2.5,t,Zürich,2\n",
        "tail;head;capacity\ns;Zürich;1.500\nZürich;t;2,5\n",
        "u\tv\tcapacity\ns\tZürich\t1\u00a0500\nZürich\tt\t2,50\n",
        'from,to,capacity\n"s","Zürich","1,500"\nZürich , t , 2.5 \n',
        "Pipes in 2024,,\n,,\nsource,target,capacity,,\ns,Zürich,1.5E+03,,\n,,\nZürich,t,2.5,,\n",
        "# a remark\n# ToNodeId FromNodeId Capacity\nZürich s 1500\n# more\nt Zürich 2.5\n",
        "sep=;\r\nfrom;to;capacity\r\ns;Zürich;1500\r\nZürich;t;2,5\r\n",
        "from\tto\tcapacity\r\ns\tZürich\t1500\r\nZürich\tt\t2.5\r\n".encode("utf-16"),
        ',from,to,capacity,note\n0,s,Zürich,1500,"two\n# lines"\n1,Zürich,t,2.5,\n',
    ],
)
def test_the_same_table_saved_in_many_ways(load, content):
    assert arcs_of(load(content)) == CLEAN


@pytest.mark.parametrize(
    ("content", "message", "settles", "arcs"),
    [
        ("from;to;capacity\na;b;1.500\n", "--decimal", {"decimal": "comma"}, [("a", "b", 1500)]),
        ("a\tb\t1,500\n", "--decimal", {"decimal": "comma"}, [("a", "b", 1.5)]),
        (
            "a\tb\t1.200\nb\tc\t950\n",
            "--decimal",
            {"decimal": "comma"},
            [("a", "b", 1200), ("b", "c", 950)],
        ),
        ("a,b,1,5\n", "--capacity", {"capacity": 4}, [("a", "b", 5)]),
        (
            "von,nach,max\na,b,1\n",
            "--from-column",
            {"from_column": "von", "to_column": "nach", "capacity": "max"},
            [("a", "b", 1)],
        ),
        (
            "from,to,source,capacity\na,b,c,1\n",
            "--from-column",
            {"from_column": "from"},
            [("a", "b", 1)],
        ),
        (
            "from,to,capacity,Capacity\na,b,1,2\n",
            "--capacity",
            {"capacity": "Capacity"},
            [("a", "b", 2)],
        ),
        ("u,v\nv,w\n", "--no-header", {"header": False}, [("u", "v", None), ("v", "w", None)]),
        (
            "parent,child\na,b\n",
            "--header",
            {"header": True, "from_column": 1, "to_column": 2},
            [("a", "b", None)],
        ),
        ("a,u,1\nu,v,\n", "--no-header", {"header": False}, [("a", "u", 1), ("u", "v", None)]),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(load, content, message, settles, arcs):
    with pytest.raises(distflow.InputError, match=message):
        load(content)
    assert arcs_of(load(content, **settles)) == arcs


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,b,1,5", "line 2: more than 3 columns"),
        ("a,b,1\na,b", "line 3: 2 of 3 columns"),
        ('a,"b,1\nb,c,2', "line 2: a quote is unclosed"),
        ("a,b,1\nTotal,,1", "line 3: an end of the edge is empty"),
        ("a,b,1\nfrom,to,capacity", "line 3: the header is repeated"),
        ('a,b,1.5\nb,c,"1,5"', "line 3: '1,5' has another decimal mark"),
        ("a,b,N/A", "line 2: capacity 'N/A' is not a number"),
        ("a,b,10%", "not a number"),
        ("a,#1,1\n#1,b,2", "line 3: this may be a comment"),
        ("a,x y,1\nx\u00a0y,b,1", "look the same"),
        ("", "no edges"),
    ],
)
def test_faults_are_named(load, rows, message):
    with pytest.raises(distflow.InputError, match=message):
        load(f"from,to,capacity\n{rows}\n")


def test_an_edge_between_vertices_named_like_columns_is_an_edge(load):
    assert arcs_of(load("source,sink,4\n")) == [("source", "sink", 4)]


def test_what_was_assumed_is_said(load):
    notes = " ".join(load("1,Bern,1\nBern,2,1\n").origin.notes)
    assert all(text in notes for text in ("read as directed", "no header"))


def test_a_weight_is_not_taken_for_a_capacity(load):
    network = load("Source,Target,Type,Weight\na,b,Undirected,3\n")
    assert list(network.undirected) == [1]
    with pytest.raises(distflow.InputError, match="Numeric attributes: 'Weight'"):
        distflow.run(network, source="a", sink="b")
