"""Ids against labels."""

from pathlib import Path

import networkx as nx
import pytest
from helpers import record

import distflow
from distflow.running.spec import RunSpec, network_arguments
from distflow.studies.rows import SweepRun

GRAPH = nx.DiGraph()
GRAPH.add_weighted_edges_from([(1, 2, 4), (1, 3, 3), (2, 3, 2), (2, 4, 1), (3, 4, 6)], "capacity")
#: Labels 1 to 4 over ids 0 to 3.
NUMBERED = "\n".join(nx.generate_gml(GRAPH))


@pytest.mark.parametrize(
    ("source", "sink", "ids"),
    [
        ("1", "4", (0, 3)),
        ("0", "3", (0, 3)),
        ("0", "4", (0, 3)),
        ("id:1", "id:3", (1, 3)),
        ("label:1", "label:3", (0, 2)),
        ("id:1", "label:3", (1, 2)),
    ],
)
def test_both_terminals_are_looked_up_the_same_way(read, source, sink, ids):
    network = read(NUMBERED, source=source, sink=sink)
    assert (network.source, network.sink) == ids


def test_a_prefix_is_strict_unless_it_is_part_of_a_name(read):
    with pytest.raises(distflow.InputError, match="unknown source label '0'"):
        read(NUMBERED, source="label:0")
    with pytest.raises(distflow.InputError, match="unknown sink '4'"):
        read(NUMBERED, sink="id:4")
    assert read("from,to\n7,id:7\n", source="id:7").source == 1


@pytest.mark.parametrize("source", ["1", "label:1"])
def test_a_terminal_that_fits_both_ways_is_refused(read, source):
    with pytest.raises(distflow.InputError, match=r"id:\d is vertex .* label:\d is vertex"):
        read(NUMBERED, source=source, sink=3)


def test_reports_show_a_label_beside_its_id(cli):
    Path("x.gml").write_text(NUMBERED)
    printed = cli("run x.gml --source 1 --sink 4 --mode sync --paths").stdout
    assert "6 from 0 (1) to 3 (4)" in printed
    assert "0 (1) -> 2 (3) -> 3 (4)" in printed
    assert "3 (4)" in cli("info x.gml --sink 4").stdout.partition("Sink")[2]


def test_a_sweep_and_a_flow_file_name_the_same_vertices_again(cli):
    Path("x.gml").write_text(NUMBERED)
    network = distflow.load("x.gml", source=1, sink=4)
    for ends in [(0, 3), (1, 3), (1, 2), (2, 0)]:
        run = SweepRun(1, "x", RunSpec(network), terminals=ends)
        arguments = network_arguments(run.spec().network.origin.recipe)
        found = record(cli("info --json", *arguments).stdout)
        assert (found["source"], found["sink"], found["notes"]) == (*map(str, ends), [])
    cli("run x.gml --source id:1 --sink id:3 --mode sync --flow-out flow.graphml")
    again = distflow.load("flow.graphml")
    assert (again.source, again.sink) == (1, 3)
