import dataclasses
import gc
import gzip
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import acting
import networkx as nx
import numpy as np
import pytest
from helpers import record

import distflow
from distflow.engines.compiled.methods import text_of
from distflow.engines.compiled.program import Program
from distflow.reports.replay import data
from distflow.running.recorder import Recorder
from distflow.running.runner import execute, prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.traces import Sink
from distflow.textbook.bfs import BreadthFirstSearch


def events_of(path):
    return [record(line) for line in Path(path).read_text().splitlines()]


@pytest.mark.parametrize(
    "flags",
    [
        "--mode sync",
        "--synchronizer alpha --engine auto",
        "--synchronizer beta --delay constant",
        "--synchronizer gamma --protocol edmonds-karp",
        "--protocol bfs",
        "--protocol echo --links fifo",
        "--protocol echo --mode sync",
    ],
)
def test_a_traces_events_add_up_to_the_runs_counts(cli, flags):
    printed = record(cli(f"run example:late-push --json --trace t.jsonl {flags}").stdout)
    header, *events, end = events_of("t.jsonl")
    assert (header["format"], end["result"]) == (2, printed)
    assert printed == record(cli(f"run example:late-push --json {flags} --engine trio").stdout)
    assert [event["time"] for event in events] == sorted(event["time"] for event in events)
    in_flight, counts = {}, Counter()
    for event in events:
        if event["type"] == "send":
            in_flight[event["id"]] = event["arrives"], event["from"], event["to"], event["kind"]
            counts.update([event["kind"], "total"])
        elif event["type"] == "deliver":
            assert in_flight.pop(event["id"]) == tuple(
                event[k] for k in ("time", "from", "to", "kind")
            )
    assert not in_flight
    assert counts == Counter(printed["messages"])
    if printed["rounds"]:
        assert sum(event["type"] == "state" for event in events) == 7 * printed["rounds"]


@pytest.mark.slow
def test_the_same_seed_gives_the_same_bytes(tmp_path):
    for name in ("0", "1"):
        command = [
            sys.executable,
            "-m",
            "distflow",
            "run",
            "example:textbook",
            "--delay",
            "constant",
        ]
        environment = {**os.environ, "PYTHONHASHSEED": name}
        subprocess.check_output([*command, "--trace", tmp_path / f"{name}.gz"], env=environment)
    assert (tmp_path / "0.gz").read_bytes() == (tmp_path / "1.gz").read_bytes()
    assert gzip.decompress((tmp_path / "0.gz").read_bytes()).startswith(b'{"type": "header"')


def test_recording_keeps_no_history():
    sizes = []

    class Counting(Sink):
        def add(self, events, omitted):
            if any(e.type == "send" and e.message.id in (5_000, 25_000) for e in events):
                gc.collect()
                sizes.append(len(gc.get_objects()))

    job = prepare(RunSpec(distflow.generate("shuttle", 17), Settings().updated(max_rounds=160)))
    execute(job, observer=Recorder(job, [Counting()]))
    assert sizes[1] - sizes[0] < 2000


@pytest.mark.parametrize("name", ["t.jsonl", "t.jsonl.gz"])
def test_a_trace_gives_the_runs_page_and_opens_when_cut_off(cli, name):
    assert cli(f"run example:exact-decimals --trace {name} --html live.html").exit_code == 0
    assert cli(f"replay {name} --html again.html").stderr == ""
    assert Path("live.html").read_text("utf-8") == Path("again.html").read_text("utf-8")
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[: len(whole) // 2])
    outcome = cli(f"replay {name} --html part.html")
    assert outcome.exit_code == 0
    assert "cut off" in outcome.stderr
    assert '"cutOff":true' in Path("part.html").read_text("utf-8")


@pytest.mark.parametrize("room", [150, 1000])
def test_a_long_runs_page_is_the_same_whether_or_not_its_overhead_was_recorded(
    tmp_path, monkeypatch, room
):
    monkeypatch.setattr(data, "MOST_EVENTS", room)
    distflow.run("example:textbook", trace=tmp_path / "t")
    live = distflow.replay("example:textbook").html
    assert '"lacksOverhead":true' in live
    assert live == distflow.replay(trace=tmp_path / "t").html


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda lines: [], "not a distflow trace"),
        (lambda lines: lines[1:], "not a distflow trace"),
        (lambda lines: [lines[0].replace('"format": 2', '"format": 3')], "format is 3"),
        (lambda lines: [*lines[:5], "{oops\n", *lines[5:]], "line 6: damaged"),
        (lambda lines: [*lines[:2], *lines[3:]], "damaged"),
        (lambda lines: lines + lines, "after the end"),
    ],
)
def test_a_damaged_trace_is_refused(cli, damage, message):
    cli("run example:two-routes --trace t.jsonl")
    lines = Path("t.jsonl").read_text().splitlines(keepends=True)
    Path("t.jsonl").write_text("".join(damage(lines)))
    outcome = cli("replay t.jsonl --html x.html")
    assert (outcome.exit_code, Path("x.html").exists()) == (2, False)
    assert message in outcome.stderr


def test_a_network_too_large_for_a_page_is_refused_before_the_run(cli, monkeypatch):
    assert cli("run example:textbook --trace t.jsonl").exit_code == 0
    kept = Path("t.jsonl").read_bytes()
    monkeypatch.setattr(data, "MOST_VERTICES", 5)
    for command in ("run example:textbook --trace t.jsonl", "replay t.jsonl"):
        outcome = cli(f"{command} --html x.html")
        assert (outcome.exit_code, outcome.stdout, Path("x.html").exists()) == (2, "", False)
        assert "up to 5 vertices" in outcome.stderr
        assert Path("t.jsonl").read_bytes() == kept


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_a_trace_ends_with_the_state_at_the_error_and_the_message_behind_it(tmp_path, engine):
    class Fails(distflow.EventProtocol):
        def on_start(self):
            self.send_all("hello", self.vertex.id)

        def on_hello(self, port, sender):
            self.heard = sender
            assert (self.vertex.id, sender) != (1, 2)

    with pytest.raises(distflow.SimulationError):
        distflow.run(
            [("a", "b"), ("b", "c")],
            protocol=Fails,
            delay="constant",
            engine=engine,
            trace=tmp_path / "t",
        )
    *events, end = events_of(tmp_path / "t")
    (sent,) = (event for event in events if event["type"] == "send" and event["from"] == "c")
    fault = end["fault"]
    assert (fault["kind"], fault["vertices"], fault["time"]) == ("AssertionError", ["b"], 1)
    assert (fault["state"]["heard"], fault["message"]) == (2, sent["id"])


def test_an_error_in_state_itself_is_told_once_and_leaves_a_whole_trace(tmp_path):
    class Shy(distflow.RoundProtocol):
        def state(self):
            raise KeyError("shy")

    with pytest.raises(distflow.SimulationError, match=r"round 1: KeyError: 'shy'"):
        distflow.run([(1, 2)], protocol=Shy, trace=tmp_path / "t")
    assert events_of(tmp_path / "t")[-1]["fault"]["state"] is None


@pytest.mark.parametrize(
    ("attributes", "point"),
    [
        ({"Longitude": "4.5", "Latitude": "52"}, (4.5, 52)),
        ({"x": 1, "y": 2}, (1, 2)),
        ({"pos": np.array([3, 4])}, (3, 4)),
        ({"pos": "noun"}, None),
        ({"x": "nan", "y": 2}, None),
    ],
)
def test_a_trace_has_a_vertexs_coordinates_if_they_can_be_read(tmp_path, attributes, point):
    graph = nx.path_graph(2)
    graph.nodes[0].update(attributes)
    distflow.run(graph, protocol="echo", trace=tmp_path / "t")
    points = [vertex["coordinates"] for vertex in events_of(tmp_path / "t")[0]["vertices"]]
    assert points == [point and list(point), None]


def test_a_failed_run_keeps_its_trace_and_page(cli):
    Path("p.py").write_text(
        "import distflow\nclass P(distflow.RoundProtocol):\n"
        " def on_round(self): 1 / (3 - self.round)"
    )
    assert (
        cli("run example:textbook --protocol p.py:P --trace t.jsonl --html x.html").exit_code == 1
    )
    assert max(event.get("round") or 0 for event in events_of("t.jsonl")) == 2
    assert "one action" in cli("run example:textbook --protocol p.py:P --steps").stdout
    with pytest.warns(RuntimeWarning, match="a run that failed"):
        assert "ZeroDivisionError" in distflow.replay("example:textbook", protocol="p.py:P").html
    assert "ZeroDivisionError" in events_of("t.jsonl")[-1]["error"]
    assert "ZeroDivisionError" in Path("x.html").read_text("utf-8")


def test_being_watched_never_breaks_a_protocol(tmp_path):
    @dataclasses.dataclass
    class Pair:
        names: set

    class Odd(distflow.RoundProtocol):
        def on_start(self):
            self.phase, self.own, self.lazy = self.on_start, self.vertex, (x for x in "ab")
            self.keys, self.huge, self.scalar = {1: 2}.keys(), 2**20000, np.array(3)
            self.mixed, self.pair, self.ring = {1: "a", "1": "b"}, Pair({"y", "x"}), []
            self.by_set = {frozenset("ba"): 1}
            self.ring.append(self.ring)
            self.halt()

    distflow.run("example:two-routes", protocol=Odd, mode="sync", trace=tmp_path / "t", source="a")
    state = events_of(tmp_path / "t")[1]["changes"]
    assert (state["phase"], state["lazy"], state["keys"]) == ("<on_start>", "<generator>", [1])
    assert (int(state["huge"], 16), state["scalar"], state["ring"]) == (2**20000, 3, ["..."])
    assert (state["mixed"], state["pair"]) == ([[1, "a"], ["1", "b"]], {"names": ["x", "y"]})
    assert state["by_set"] == {'["a", "b"]': 1}


def test_a_drawing_takes_no_name_and_changes_no_count(tmp_path):
    class Plain(BreadthFirstSearch):
        def on_start(self):
            self.drawing, self.marks = 3, [1, 2]
            super().on_start()

    class Drawn(Plain):
        look = distflow.Drawing(text=lambda v: v.marks.pop(), role="drawing")

    plain = distflow.run([(1, 2)], protocol=Plain)
    drawn = distflow.run([(1, 2)], protocol=Drawn, trace=tmp_path / "t")
    assert (drawn.messages, drawn.words) == (plain.messages, plain.words)
    states = [event for event in events_of(tmp_path / "t") if event["type"] == "state"]
    assert states[0]["drawn"] == {"text": 2, "role": 3}
    assert not any("marks" in state["changes"] for state in states[2:])
    assert text_of(Program(Drawn)) == text_of(Program(Plain))


@pytest.mark.parametrize(
    "step",
    [
        "self.label_round, self.push_round, counter='pulses'",
        "self.push_round, self.push_round, self.label_round, counter='pulses'",
        "lambda: self.push_round(), lambda: self.label_round(), counter='pulses'",
        "self.push_round, self.label_round",
    ],
)
def test_a_pulse_of_another_shape_is_not_tabulated(cli, step):
    body = f" def run_stage(self):\n  yield from self.labelling()\n  yield distflow.Step({step})"
    Path("p.py").write_text(f"import distflow\nclass P(distflow.Goldberg):\n{body}")
    outcome = cli("run example:two-routes --protocol p.py:P --steps --no-invariants")
    assert outcome.exit_code == 2
    assert "pulses can be shown only" in outcome.stderr


def test_an_output_that_is_refused_does_not_cost_the_others(cli):
    assert cli("run example:textbook --draw x.png --pulse 99 --html x.html").exit_code == 2
    assert Path("x.html").exists()


def test_steps_as_an_answer_key(cli):
    table = cli("run example:two-routes --steps --markdown").stdout
    assert table.splitlines()[2:] == [
        "| stage | pulse | pushes | s | a | t |",
        "| --- | --- | --- | --- | --- | --- |",
        "| 1 | labelling | - | 1 | 1 | 0 |",
        "| 1 | 1 | s→t 1 | 2 | 1 | 0 (1) |",
        "| 1 | 2 | s→a 3 | ∞ | 1 (3) | 0 (1) |",
        "| 1 | 3 | a→t 2 | ∞ | ∞ (1) | 0 (3) |",
        "| 1 | 4 | - | ∞ | ∞ (1) | 0 (3) |",
        "| 2 | labelling | - | 0 | 1 (1) | ∞ (3) |",
        "| 2 | 1 | a→s 1 | 0 | 1 | ∞ (3) |",
        "| 2 | 2 | - | 0 | 1 | ∞ (3) |",
    ]
    assert cli("run example:two-routes --steps --markdown --mode sync").stdout == table


@pytest.mark.parametrize("protocol", ["goldberg", "goldberg-global", "goldberg-tarjan"])
def test_steps_show_every_pulse_and_push(cli, protocol):
    line = f"run --family shuttle --n 11 --mode sync --protocol {protocol}"
    printed, table = record(cli(f"{line} --json").stdout), cli(f"{line} --steps --markdown").stdout
    assert table.count("→") == printed["messages"]["push"]
    rows = [row for row in table.splitlines()[4:] if "labelling" not in row]
    assert len(rows) == sum(stage["pulses"] for stage in printed["stages"])


def test_the_steps_of_a_protocol_without_pulses_are_its_actions(cli):
    line = "run example:two-routes --protocol echo --delay constant --crash a@0.5 --steps"
    assert cli(f"{line} --markdown").stdout.splitlines()[2:8] == [
        "| time | vertex | action | what |",
        "| --- | --- | --- | --- |",
        "| 0.5 | a | crash |  |",
        "| 1 | a | lose | wave() from s |",
        "| 1 | t | deliver | wave() from s |",
        "| 2 | a | lose | wave() from t |",
    ]


def test_the_steps_name_draws_choices_requests_and_restarts(cli):
    line = f"run example:two-routes --steps --markdown --protocol {acting.__file__}"

    def actions(flags):
        rows = cli(line + flags).stdout.splitlines()[4:]
        return {" ".join(row.strip("| ").split(" | ")[1:]) for row in rows}

    gambled = {re.sub("heads|tails|(?<=draw )[01]", "X", row) for row in actions(":Gamble")}
    assert {"s choose 'X'", "s draw X from 0 to 1"} <= gambled
    served = actions(""":Store --requests '[["a", "write", 7]]' --crash t@1..2""")
    assert {"a request write(7)", "a indication done(7)", "t crash", "t restart"} <= served


def test_pictures(cli):
    assert cli("run example:exact-decimals --draw flow.pdf --engine compiled").exit_code == 0
    assert Path("flow.pdf").read_bytes().startswith(b"%PDF")
    assert cli("run example:textbook --draw pulse.svg --pulse 2").exit_code == 0
    drawn = Path("pulse.svg").read_text("utf-8")
    assert all(text in drawn for text in ("after pulse 2", "label 3, excess 4", "7 / 7", "0 / 11"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--trace t --engine compiled", "cannot show single messages"),
        ("--html t --mode pram", "pram mode cannot"),
        ("--draw x.png --pulse 1 --protocol dinic", "no pulses"),
        ("--draw x.png --protocol echo", "finds no flow"),
        ("--draw x.gif", "must end with"),
        ("--draw x.png --pulse 1:99", "the stages have 6, 2"),
        ("--trace t --delay slow:x-y", "is not a link"),
        ("--pulse 1", "goes with --draw"),
        ("--trace x --html x", "the same file"),
        ("example:matching --html x", "one input at a time"),
    ],
)
def test_misuse(cli, flags, message):
    outcome = cli(f"run example:textbook {flags}")
    assert (outcome.exit_code, list(Path().iterdir())) == (2, [])
    assert message in outcome.stderr


OWN_CODE = """
import distflow
class Variant(distflow.Goldberg): pass
class Checks:
    def checks(self, run): return []
def slow(message): return 1
def line(n, seed): return [(0, 1, 1)]
"""


@pytest.mark.parametrize(
    ("key", "name"),
    [("protocol", "Variant"), ("checks", "Checks"), ("delay", "slow"), ("family", "line")],
)
def test_a_trace_never_replaces_the_code_that_the_run_names(cli, key, name):
    Path("own.py").write_text(OWN_CODE)
    options = {"family": "path", "n": 2, key: f"own.py:{name}"}
    options |= {"source": 0, "sink": 1} if key == "family" else {}
    with pytest.raises(distflow.InputError, match="would be overwritten"):
        distflow.run(trace="own.py", **options)
    flags = " ".join(f"--{flag} {value}" for flag, value in options.items())
    assert "would be overwritten" in cli(f"run {flags} --html own.py").stderr
    assert Path("own.py").read_text() == OWN_CODE


def test_nor_a_module_that_such_code_imports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("beside.py").write_text(OWN_CODE)
    Path("own.py").write_text("from beside import slow")
    with pytest.raises(distflow.InputError, match="would be overwritten"):
        distflow.run(family="path", n=2, delay="own.py:slow", trace="beside.py")
    assert Path("beside.py").read_text() == OWN_CODE
