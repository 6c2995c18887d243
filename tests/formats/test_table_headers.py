"""Headers as R and pandas write them, and text that is no table at all."""

import pytest
from helpers import arcs_of

import distflow


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ('"from" "to" "capacity"\n"4" "s" "a" 4\n"9" "a" "t" 1\n', "row name"),
        ("from,to,capacity\n1,s,a,4\n2,a,t,1\n", "row name"),
        ('"x" "y" "capacity"\n"1" "s" "a" 4\n"2" "a" "t" 1\n', "row name"),
        ("from,to,capacity\nstring,string,double\ns,a,4\na,t,1\n", "types"),
        ("from to capacity\n<chr> <chr> <dbl>\n1 s a 4\n2 a t 1\n", "types"),
        ("Pipes\nCapacity;node1;node2\n4;s;a\n1;a;t\n", "from 'node1' to 'node2'"),
        (",x,y,capacity\n0,s,a,4\n1,a,t,1\n", "from 'x' to 'y'"),
        ("to_city,fromCity,capacity\na,s,4\nt,a,1\n", "from 'fromCity' to 'to_city'"),
        ("node2,node1,capacity\na,s,4\nt,a,1\n", "from 'node1' to 'node2'"),
    ],
)
def test_the_obvious_table_is_read_with_a_note(read, content, note):
    network = read(content)
    assert arcs_of(network) == [("s", "a", 4), ("a", "t", 1)]
    assert note in " ".join(network.origin.notes)


def test_decimal_commas_are_not_taken_for_row_names(read):
    with pytest.raises(distflow.InputError, match="line 2: more than 3 columns"):
        read("from,to,capacity\n1,2,1,5\n2,3,2,5\n3,4,1,5\n")


def test_the_header_that_pandas_writes_over_unnamed_columns(read):
    plain, indexed = "0,1,2\n0,1,1\n1,2,6\n", ",0,1,2\n0,0,1,1\n1,1,2,6\n"
    assert len(read(plain, header=False).tails) == 3
    for content in (plain, indexed):
        with pytest.raises(distflow.InputError, match="--header"):
            read(content)
        assert arcs_of(read(content, header=True)) == [("0", "1", 1), ("1", "2", 6)]


@pytest.mark.parametrize("options", [{}, {"capacity": "4"}, {"capacity": "weight"}])
@pytest.mark.parametrize(
    "content",
    [
        "Dear all, here is the network that I promised.\nIt has 4 vertices, and 5 arcs.\n",
        "This is not a network\n",
        '"""A module."""\nimport sys\n',
        'print("a", "b", 3)\nx = "\n',
        "1 2 3 4\n2 3\n3 4 5\n4\n",
        "@nodes\nlabel\n0\n1\n@arcs\n  label capacity\n0 1 0 16\n",
        "DL n=4\nformat = edgelist1\ndata:\n1 2 4\n1 3 3\n",
        "NAME : ring\nTYPE : TSP\nNODE_COORD_SECTION\n1 0 0\n2 0 1\nEOF\n",
    ],
)
def test_no_known_format_gets_no_advice_on_quotes_or_capacities(read, content, options):
    with pytest.raises(distflow.InputError, match="no known format") as caught:
        read(content, **options)
    assert not any(word in caught.value.args[0] for word in ("quote ", "--capacity"))
