"""Look-alike names, repeated edges and totals are refused until --assume chooses a reading."""

import shlex
from pathlib import Path

import pytest
from helpers import arcs_of, record

import distflow

TWICE = "from,to,capacity,lb\ns,a,5,1\na,t,4,0\na,t,4,0\n"


@pytest.mark.parametrize(
    "form",
    [
        "from;to;capacity\ns;{};1\n{};t;2\n",
        'digraph {{ s -> "{}" [capacity=1]; "{}" -> t [capacity=2] }}',
        '[{{"u": "s", "v": "{}", "capacity": 1}}, {{"u": "{}", "v": "t", "capacity": 2}}]',
    ],
)
@pytest.mark.parametrize(
    "names",
    [
        ("Bern", "bern"),
        ("Bern", "Bern."),
        ("Bern", "\uff22ern"),
        ("Zürich", "Zurich"),
        ("Old Quay", "Old\u00a0Quay"),
        ("St Louis", "St.-Louis"),
        ("Łódź", "Lodz"),
        ("A", "\u0410"),
        ("Paris, TX", "Paris TX"),
        ("Halle (Saale)", "Halle/Saale"),
        ("A\u2013B", "A-B"),
        ("007", "'007"),
        ("Node 1", "node_1"),
        ("Bern", "**Bern**"),
        ("100000", "1e+05"),
        ("7", "07"),
        ("1", "1.0"),
    ],
)
def test_names_that_look_alike_need_a_choice(read, form, names):
    content, first = form.format(*names), names[0]
    with pytest.raises(
        distflow.InputError, match=r"--assume same-names .* --assume distinct-names"
    ):
        read(content)
    assert arcs_of(read(content, assume="same-names")) == [("s", first, 1), (first, "t", 2)]
    assert read(content, assume="distinct-names").names == ("s", *names, "t")


@pytest.mark.parametrize("names", [("v", "v'"), ("1", "-1"), ("1.1", "11"), ("a1", "a01")])
def test_other_names_are_distinct(read, names):
    assert len(read("from,to\ns,{}\n{},t\n".format(*names)).names) == 4


def test_an_edge_finds_a_vertex_that_was_declared_in_another_unicode_form(read):
    nodes = '<node id="Malmö"/><node id="t"/>'
    content = f'<graphml><graph>{nodes}<edge source="Malmo\u0308" target="t"/></graph></graphml>'
    assert arcs_of(read(content)) == [("Malmö", "t", None)]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("1,2,4\n2,1,4\n2,3,1\n3,2,1\n3,3,1\n", {"undirected": True}),
        ("p max 2 2\na 1 2 4\na 2 1 4\n", {"undirected": True}),
        ("id,u,v,capacity\n1,a,b,4\n2,b,a,4\n", {"undirected": True}),
        ("p edge 3 3\ne 1 2\ne 2 1\ne 2 3\n", {"unit_capacities": True}),
        ("graph { edge [capacity=4]; a -- b -- a; b -- c }", {}),
        ("u,v,capacity,oneway\na,b,4,no\nb,a,4,no\n", {}),
        ("id,u,v,capacity,rev_cap\n1,a,b,4,3\n2,b,a,3,4\n", {"undirected": False}),
        ("u,v,capacity,km\na,b,4,1\na,b,4,2\n", {}),
        ("<NUMBER OF LINKS> 1\n<END OF METADATA>\n1 2 4 ;\n1 2 4 ;\n", {}),
        ("a b {'capacity': 4}\na b {'capacity': 4}\n", {}),
    ],
)
def test_a_repeat_needs_a_choice(read, content, options):
    with pytest.raises(distflow.InputError, match=r"line \d: .* --assume one-link .* parallel"):
        read(content, **options)
    once, added = (read(content, assume=word, **options) for word in ("one-link", "parallel"))
    ends = tuple if options.get("undirected") is False else frozenset
    assert len(once.tails) == len({ends(arc[:2]) for arc in arcs_of(added)}) < len(added.tails)


@pytest.mark.parametrize(
    "content",
    [
        "pipe,from,to,capacity\nP1,a,b,4\nP2,a,b,4\n",
        "p max 2 2\na 1 2 4\na 1 2 4\n",
        "graph { edge [capacity=4]; a -- b; a -- b }",
        "from,to,capacity\na,b,4\nb,a,4\n",
    ],
)
def test_arcs_that_the_format_or_their_ids_set_apart_are_kept(read, content):
    assert read(content).capacities == read(content, assume="one-link").capacities == (4, 4)


@pytest.mark.parametrize(
    "content", ["Stand,from,to,capacity\n2023,a,b,4\n2024,a,b,5\n", "a,b,4\n# In 2030\na,b,5\n"]
)
def test_repeats_that_differ_cannot_be_one_link(read, content):
    with pytest.raises(distflow.InputError, match=r"line 3: .* differ; --assume parallel"):
        read(content, assume="one-link")
    assert read(content, assume="parallel").capacities == (4, 5)


@pytest.mark.parametrize(
    "content",
    [
        ",s,a,t,合計\ns,0,5,1,6\na,0,0,4,4\nt,0,0,0,0\n合計,0,5,5,\n",
        ",Σ,s,a,t\nΣ,10,0,5,5\ns,6,0,5,1\na,4,0,0,4\nt,0,0,0,0\n",
        ",s,a,t,Total\ns,0,5,1,9\na,0,0,4,4\nt,0,0,0,0\nTotal,0,5,5,10\n",
        "from,to,capacity\ns,a,5\ns,t,1\ns,all,6\na,t,4\na,all,4\nall,a,5\nall,t,5\n",
    ],
)
def test_the_sums_show_totals_under_any_name(read, content):
    with pytest.raises(distflow.InputError, match="--assume totals"):
        read(content)
    network = read(content, assume="totals")
    assert network.names == ("s", "a", "t")
    assert arcs_of(network) == [("s", "a", 5), ("s", "t", 1), ("a", "t", 4)]


@pytest.mark.parametrize(
    "content", ["s,a,1\na,t,1\ns,t,1\n", ",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0\n"]
)
def test_equal_capacities_are_no_totals(read, content):
    assert len(read(content).names) == 3


def test_a_ratio_that_is_not_in_lowest_terms_may_be_a_flow_and_a_capacity(read):
    content = "from,to,capacity\ns,a,3/5\na,t,2/4\n"
    with pytest.raises(distflow.InputError, match=r"line 3: .* --assume flow/capacity"):
        read(content)
    assert read(content, assume="flow/capacity").capacities == (5, 4)


def test_readings_are_checked(read):
    with pytest.raises(distflow.InputError, match="did you mean 'parallel'"):
        read(TWICE, assume="paralel")
    with pytest.raises(distflow.InputError, match="contradict"):
        read(TWICE, assume=["parallel", "one-link"])


def test_a_scenarios_own_arcs_are_taken_literally(cli):
    arcs = '[["s", "a", 2], ["s", "a", 2], ["a", "A", 9], ["A", "t", { capacity = 9, lower = 1 }]]'
    Path("s.toml").write_text(f'[network]\narcs = {arcs}\nsource = "s"\nsink = "t"\n')
    result = distflow.run("s.toml")
    assert (result.value, result.network.vertices) == (4, 4)
    assert "'a' and 'A'" in " ".join(result.notes)


@pytest.mark.parametrize("written", ["flow.csv", "flow.graphml"])
def test_a_flow_file_is_read_back_with_no_flag(cli, written):
    Path("x.csv").write_text("u,v,capacity\ns,a,2\na,s,2\na,A,9\nA,t,9\n")
    ends, readings = "--source s --sink t", "--assume parallel --assume distinct-names"
    cli(f"run x.csv {ends} --undirected {readings} --flow-out {written}")
    assert record(cli(f"run {written} {ends} --json").stdout)["value"] == 4


def test_the_flags_are_scenario_keys_and_are_kept_in_replays_and_sweeps(cli):
    Path("x.csv").write_text(TWICE)
    keys = 'file = "x.csv"\nsource = "s"\nsink = "t"\nassume = "one-link"\nignore = ["lb"]'
    Path("s.toml").write_text(f"[network]\n{keys}\n")
    assert distflow.run("s.toml").value == 4
    assert distflow.run("s.toml", assume=("parallel",)).value == 5
    flags = "x.csv --source s --sink t --ignore lb --encoding cp1252 --assume"
    replay = cli(f"run {flags} one-link --max-message-bits 8").stderr.partition("Replay: ")[2]
    assert {*flags.split(), "one-link"} <= {*shlex.split(replay)}
    sweep = f"sweep --engine trio --no-plots --workers 1 --out out {flags}"
    assert [cli(f"{sweep} {w}").exit_code for w in ("one-link", "one-link", "parallel")] == [
        0,
        0,
        2,
    ]
