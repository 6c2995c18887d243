import csv
import math
from collections import Counter
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import attrs
import networkx as nx
import pytest
from helpers import AMOUNTS, networks, record, run_with
from hypothesis import given
from hypothesis import strategies as st

import distflow
from distflow.formats.dimacs import dimacs_lines
from distflow.maxflow.certificate import split_into_paths
from distflow.reports import flow_files

NAMES = st.text("ab1 =+-@#'\",;<&>\n\té]", max_size=5)


@st.composite
def awkward_networks(draw):
    network = draw(networks(AMOUNTS))
    names = draw(
        st.lists(NAMES, min_size=len(network.names), max_size=len(network.names), unique=True)
    )
    kinds = draw(st.lists(st.booleans(), min_size=len(network.tails), max_size=len(network.tails)))
    return attrs.evolve(network, names=tuple(names), undirected=bytes(kinds))


def arcs_of(network):
    columns = network.tails, network.heads, network.capacities, network.undirected
    return [
        (network.names[u], network.names[v], *rest) for u, v, *rest in zip(*columns, strict=True)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["csv", "graphml"])
@given(awkward_networks())
@pytest.mark.versions
def test_writing_and_reading_again_is_the_identity(tmp_path, extension, network):
    path = tmp_path / f"flow.{extension}"
    flow_files.write_flow(path, network, run_with(network, mode="sequential"))
    again = distflow.load(path)
    assert arcs_of(again) == arcs_of(network)
    if extension == "graphml":
        assert (again.names, again.source, again.sink) == (
            network.names,
            network.source,
            network.sink,
        )


@pytest.mark.slow
@given(networks(AMOUNTS | st.just(math.inf)))
def test_a_dimacs_problem_reads_back(tmp_path, network):
    network = attrs.evolve(network, undirected=bytes(len(network.tails)))
    (tmp_path / "x.max").write_text("".join(dimacs_lines(network)))
    again = distflow.load(tmp_path / "x.max")
    assert (arcs_of(again), again.source, again.sink) == (
        arcs_of(network),
        network.source,
        network.sink,
    )


@pytest.mark.slow
@given(awkward_networks())
def test_a_dimacs_solution_holds_the_flow_and_the_cut(tmp_path, network):
    result = run_with(network, mode="sequential")
    flow_files.write_flow(tmp_path / "x.sol", network, result)
    lines = [line.split() for line in (tmp_path / "x.sol").read_text("utf-8").splitlines()]
    assert [Fraction(line[1]) for line in lines if line[0] == "s"] == [result.value]
    flows = [line[1:] for line in lines if line[0] == "f"]
    for (tail, head, amount), arc in zip(flows, result.flow, strict=True):
        ends = network.names[int(tail) - 1], network.names[int(head) - 1]
        assert (*ends[:: -1 if arc.flow < 0 else 1], Fraction(amount)) == (
            arc.tail,
            arc.head,
            abs(arc.flow),
        )
    cut = [Fraction(line[3]) for line, after in pairwise(lines) if after[:2] == ["c", "cut"]]
    assert sum(cut) == result.value


def test_networkx_reads_our_graphml(cli):
    assert cli("run example:textbook --flow-out flow.graphml").exit_code == 0
    graph = nx.read_graphml("flow.graphml")
    assert nx.maximum_flow_value(graph, "s", "t") == graph.graph["flow_value"] == 12
    assert sum(data["flow"] for *_, data in graph.edges(data=True) if data["in_cut"]) == 12


def test_names_stay_text(tmp_path):
    names = ["=1+1", "@x", "-cmd", "\t=2", "\x1b[2J", "</node>"]
    network = distflow.load(
        [(*pair, 1) for pair in pairwise(names)], source=names[0], sink=names[-1]
    )
    for name in ("flow.csv", "flow.graphml"):
        flow_files.write_flow(tmp_path / name, network, distflow.run(network))
    with (tmp_path / "flow.csv").open(newline="") as stream:
        cells = [row["from"] for row in csv.DictReader(stream)]
    assert cells == ["'=1+1", "'@x", "'-cmd", "'\t=2", r"\x1b[2J"]
    assert list(nx.read_graphml(tmp_path / "flow.graphml"))[-2:] == [r"\x1b[2J", "</node>"]


def test_a_file_is_written_whole_or_not_at_all(cli, monkeypatch):
    def fail_midway(stream, answer):
        stream.write("half")
        raise OSError(28, "No space left on device")

    Path("flow.csv").write_text("earlier")
    assert cli("run example:textbook --flow-out flow.csv --max-rounds 9").exit_code == 3
    monkeypatch.setitem(flow_files._WRITERS, ".csv", fail_midway)
    assert "No space left" in cli("run example:textbook --flow-out flow.csv").stderr
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("flow.csv", "earlier")]


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("in.csv", "would be overwritten"),
        ("x.xlsx", "must end with"),
        ("no/x.csv", "no such folder"),
    ],
)
def test_a_bad_destination_is_refused_before_the_run(cli, target, message):
    Path("in.csv").write_text("s,t,1\n")
    outcome = cli(f"run in.csv --source s --sink t --flow-out {target}")
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr


@given(networks(AMOUNTS))
def test_paths_are_simple_and_add_up_to_the_flow(network):
    result = run_with(network, mode="sequential")
    left = Counter()
    for arc in result.flow:
        left[(arc.tail, arc.head) if arc.flow > 0 else (arc.head, arc.tail)] += abs(arc.flow)
    for path in result.paths():
        assert (path.vertices[0], path.vertices[-1]) == ("1", network.names[-1])
        assert len(set(path.vertices)) == len(path.vertices)
        left.subtract(dict.fromkeys(pairwise(path.vertices), path.flow))
    assert min(left.values()) >= 0
    assert sum(path.flow for path in result.paths()) == result.value


def test_paths_leave_out_cycles(cli):
    flows = [("s", "a", 2), ("a", "b", 5), ("b", "c", 3), ("c", "a", 3), ("b", "t", 2)]
    assert split_into_paths(flows, "s", "t") == [(("s", "a", "b", "t"), 2)]
    assert "2  s -> a -> t" in cli("run example:two-routes --paths").stdout
    printed = record(cli("run example:two-routes --paths --json").stdout)
    assert printed["paths"][1] == {"vertices": ["s", "t"], "flow": 1}
