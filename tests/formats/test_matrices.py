"""Square matrices of capacities."""

import pytest
from helpers import arcs_of

import distflow

BARE = "0 4 3 0\n0 0 2 1\n0 0 0 6\n0 0 0 0\n"
ARCS = [(0, 1, 4), (0, 2, 3), (1, 2, 2), (1, 3, 1), (2, 3, 6)]


def beside(names):
    return "".join(f"{name} {row}\n" for name, row in zip(names, BARE.splitlines(), strict=True))


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (BARE, "0123"),
        ("4\n" + BARE, "0123"),
        ("Pipes,,,\n\n" + BARE.replace(" ", ","), "0123"),
        (BARE.replace(" ", ",0;"), "0123"),
        ("s a b t\n" + BARE, "sabt"),
        ("0 1 2 3\n" + BARE, "0123"),
        (beside("sabt"), "sabt"),
        ("s u v t\n" + beside("suvt"), "suvt"),
        ((" s u v t\n" + beside("suvt")).replace(" ", ","), "suvt"),
        (("from/to 1 2 3 4\n" + beside("1234")).replace(" ", "\t"), "1234"),
        ("to\\from,s,a,b,t\ns,0,0,0,0\na,4,0,0,0\nb,3,2,0,0\nt,0,1,6,0\n", "sabt"),
        (",t,b,a,s\ns,0,3,4,-\na,1,2,,0\nb,6,0,0,0\nt,0,0,0,0\n", "sabt"),
    ],
)
def test_a_matrix_goes_from_row_to_column(read, content, names):
    network = read(content)
    assert sorted(arcs_of(network)) == sorted((names[u], names[v], c) for u, v, c in ARCS)
    assert network.origin.format == "matrix"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("0 1 1\n1 0 1\n1 1 0\n", {}),
        ("0 1\n1 0\n", {}),
        ("5 1 0\n1 0 1\n1 1 0\n", {}),
        (BARE, {"capacity": 3}),
        ("s u v t\n" + BARE, {}),
    ],
)
def test_what_fits_both_a_table_and_a_matrix_needs_a_format(read, content, options):
    with pytest.raises(distflow.InputError, match=r"--format matrix .* --format csv"):
        read(content, **options)
    assert read(content, format="csv", assume="parallel", **options).origin.format == "csv"
    assert read(content, format="matrix").origin.format == "matrix"


def test_four_edges_of_four_columns_are_not_taken_for_a_matrix(read):
    with pytest.raises(distflow.InputError, match=r"--format matrix .* --capacity"):
        read("1 2 4 1\n1 3 3 1\n2 4 1 1\n3 4 6 1\n")
    assert read("s,1,2\n1,0,5\n2,3,4\n").origin.format == "csv"


@pytest.mark.parametrize("content", ["0 4\n4 0\n", "0 4\n0 0\n", "0 0\n4 0\n", "0,\n4,0\n"])
def test_an_undirected_edge_counts_once(read, content):
    network = read(content, format="matrix", undirected=True)
    assert (network.capacities, network.undirected) == ((4,), b"\1")


def test_an_empty_cell_is_missing_beside_zeros_and_otherwise_no_arc(read):
    content = ",s,t\ns,,4\nt,,\n"
    assert arcs_of(read(content)) == [("s", "t", 4)]
    assert read(content, default_capacity=0).capacities == (4, 0)
    beside_zeros = ",s,a,t\ns,,0,4\na,0,,0\nt,,0,\n"
    assert arcs_of(read(beside_zeros)) == [("s", "t", 4), ("t", "s", None)]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (BARE.replace("6", "-6"), {}, "line 3: capacity -6 is negative"),
        (BARE.replace("6", "six"), {}, "line 3: capacity 'six' is not a number"),
        ("x S A B T\n" + beside("sabt").replace(" 0 ", " 1 "), {"format": "csv"}, "labels above"),
        (BARE[:-8], {}, "not square"),
        (BARE[:-8], {"format": "matrix"}, "expected a square matrix"),
        (",a,b\na,0,1\nc,1,0\n", {"format": "matrix"}, "the same labels"),
        ("0 4\n3 0\n", {"format": "matrix", "undirected": True}, "line 2: .* differ"),
    ],
)
def test_faults_are_named(read, content, options, message):
    with pytest.raises(distflow.InputError, match=message):
        read(content, **options)
