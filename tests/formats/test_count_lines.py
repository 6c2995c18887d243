"""The counts above an edge list."""

from pathlib import Path

import pytest
from helpers import arcs_of

import distflow

ROWS = "2 3 4\n1 2 3\n"


@pytest.mark.parametrize("delimiter", " \t,;")
@pytest.mark.parametrize("top", ["4", "4 2", "2 4", "4\n2", "4 2 1 3", "# week 3\n4 2\n"])
def test_counts_that_fit_are_no_edge(read, top, delimiter):
    for counts in (top, top.replace(" ", delimiter)):
        network = read(f"{counts}\n{ROWS.replace(' ', delimiter)}")
        assert arcs_of(network) == [("2", "3", 4), ("1", "2", 3)]
        assert list(network.names) == ["1", "2", "3", "4"]


def test_the_line_may_name_the_terminals(cli):
    Path("x").write_text("3 2 0 2\n0 1 4\n1 2 3\n")
    assert (distflow.run("x").value, distflow.run("x", sink=1).value) == (3, 4)
    cli("run x --flow-out flow.sol")
    assert "c vertex 1 0\n" in Path("flow.sol").read_text()


def test_vertices_may_have_names_and_a_lone_count_may_be_of_edges(read):
    assert arcs_of(read("2 1\ns t 4\n")) == [("s", "t", 4)]
    assert arcs_of(read("1\n7 8 4\n")) == [("7", "8", 4)]


def test_counts_that_could_be_an_edge_name_the_flag(read):
    content = "3 2\n1 2\n1 3\n"
    with pytest.raises(distflow.InputError, match=r"line 1: .*--assume counts"):
        read(content)
    assert len(read(content, assume="counts").tails) == 2
    assert (
        len(read(content, assume="no-counts").tails) == len(read(content, header=False).tails) == 3
    )


def test_a_first_edge_with_an_empty_capacity_stays_an_edge(read):
    assert arcs_of(read("1,2,\n2,3,4\n")) == [("1", "2", None), ("2", "3", 4)]
    with pytest.raises(distflow.InputError, match="--assume no-counts"):
        read("3,1,\n2,3,4\n")


@pytest.mark.parametrize(
    "content", ["3 1\n1 2\n1 3\n", "3 2\n1 2\n1 4\n", "3 2\n0 2\n1 3\n", "4 1\n1 2\n5\t4\n"]
)
def test_an_edge_whose_numbers_do_not_fit_stays_an_edge(read, content):
    assert len(read(content).tails) == 3


@pytest.mark.parametrize(
    ("top", "message"),
    [
        ("4 3", "declares 3 edges, but 2 follow; the file may be cut off"),
        ("4 5 1 4", "declares 5 edges, but 2 follow"),
        ("2 2", "declares 2 vertices"),
        ("4 2 1 5", "declares 4 vertices"),
        ("100000001 2", "the limit is 1 to 100,000,000"),
    ],
)
def test_counts_that_do_not_fit_are_refused(read, top, message):
    with pytest.raises(distflow.InputError, match=f"line 1: .*{message}"):
        read(f"{top}\n{ROWS}")
