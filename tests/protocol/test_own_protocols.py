"""Users' protocols: their mistakes, `explore`, and paired sweeps."""

import csv
import json
import re
import textwrap
import tomllib
from pathlib import Path

import pytest
from helpers import AlphaWithoutAcks

import distflow
from distflow.studies.fits import ratios
from distflow.synchronizers import SYNCHRONIZERS


def write(body, base="RoundProtocol", name="mine.py"):
    code = textwrap.indent(textwrap.dedent(body).strip(), "    ")
    Path(name).write_text(f"import distflow\nclass Mine(distflow.{base}):\n{code}\n")


def replay_in(text):
    return re.search("Replay: distflow (.*)", text)[1]


HANDLER = "def on_x(self, port, *values): pass\ndef on_start(self):\n"


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.parametrize(
    ("base", "body", "message"),
    [
        (
            "RoundProtocol",
            "def on_round(self):\n 1 / (3 - self.round)  # here",
            "round 3: ZeroDivisionError",
        ),
        ("RoundProtocol", HANDLER + " self.send(-1, 'x')  # here", "round 1: there is no port -1"),
        ("RoundProtocol", HANDLER + " self.send_all('x', (1, []))  # here", "type list"),
        ("RoundProtocol", HANDLER + " self.send_all('y')  # here", "nobody handles 'y'"),
        ("RoundProtocol", HANDLER + " raise SystemExit  # here", "SystemExit"),
        ("EventProtocol", HANDLER + " self.send_all('x')  # here", "deadlock"),
        ("RoundProtocol", "def on_round(self):  # here\n pass", "round 1360: it has not halted"),
        (
            "EventProtocol",
            "def on_start(self): self.vertex.is_root and self.send(0, 'x')\n"
            "def on_x(self, port): self.send(port, 'x')  # here",
            "had not ended",
        ),
        (
            "SteppedProtocol",
            "def steps(self): yield distflow.Step(self.late)\ndef on_x(self, port): pass\n"
            "def late(self): self.cycle == 5 and self.vertex.id and self.send(0, 'x')  # here",
            "silence must last",
        ),
    ],
    ids=lambda value: value[-18:],
)
def test_a_mistake_is_told_with_vertex_round_line_and_replay(cli, mode, base, body, message):
    write(body, base)
    outcome = cli(f"run example:textbook --protocol mine.py:Mine --mode {mode} --seed 4")
    assert outcome.exit_code == (3 if "not" in message else 1)
    assert message in outcome.output
    assert re.search(r"vertex '\w', (round|time) \d", outcome.output)
    assert re.search(r"mine.py, line \d+: .*# here", outcome.output)
    assert cli(replay_in(outcome.output)).output == outcome.output


def test_messages_that_multiply_are_stopped(cli):
    write("def on_start(self): self.on_x(0)\ndef on_x(self, port): [*map(self.send_all, 'x' * 99)]")
    assert (
        "multiply without end"
        in cli("run example:two-routes --protocol mine.py:Mine --mode sync").stderr
    )


@pytest.mark.parametrize(
    ("body", "message", "status"),
    [
        ("def on_start(self) pass", "mine.py: line 3: ", 2),
        ("x = undefined", "line 3: NameError", 2),
        ("def on_round(self): yield", "would never run", 2),
        ("@classmethod\ndef message_bits(cls, n, total): return {'tokn': 3}", "'tokn'", 1),
        ("def on_round(self): pass\ndef on_start(self): self.record('x', 'a')", "line 4", 1),
        (
            "def on_start(self): self.halt()\n@classmethod\ndef word_limit(cls, d): return 'x'",
            "line 5: def word_limit",
            1,
        ),
        (
            "RUNS = []\ndef on_round(self): self.RUNS += [0]; self.RUNS[8:] or self.halt()",
            "must be deterministic",
            1,
        ),
        (
            "global RUNS\nRUNS = []\ndef on_round(self): RUNS.append(0); RUNS[8:] or self.halt()",
            "differs from its pre-run",
            1,
        ),
        ("def on_start(self): self.output = 3; self.halt()", "must stay a method", 1),
        ("seen = set()", "all vertices would share", 2),
        ("def on_sync(self, port): pass", "rename on_sync", 2),
        ("def __init__(self, vertex): pass", "must call super().__init__", 1),
        ("def on_start(self): self.halt()\ndef output(self): 1 / 0", "line 4", 1),
        (
            "def on_start(self): self.halt()\n@classmethod\ndef checks(cls, run): yield 1",
            "Check",
            1,
        ),
    ],
)
def test_mistakes_outside_a_run(cli, body, message, status):
    write(body)
    outcome = cli("run example:textbook --protocol mine.py:Mine")
    assert outcome.exit_code == status
    assert message in outcome.stderr


HALTS = "def on_start(self): self.halt()\n"
EVERY_WAY_IN = [
    *(f"def {name}(self, *_): FAULT" for name in ("__init__", "on_start", "on_round")),
    HALTS + "def output(self): FAULT",
    HALTS + "def state(self): FAULT\n@classmethod\ndef invariant(cls, now): pass",
    HALTS + "class Odd(dict):\n def items(self): FAULT\ndef output(self): return self.Odd()",
    "class Odd(dict):\n def keys(self): FAULT\n"
    "def on_round(self): self.x = self.Odd(); self.halt()",
    *(
        HALTS + f"@classmethod\ndef {name}(cls, *_): FAULT"
        for name in (
            "checks",
            "check_params",
            "invariant",
            "message_bits",
            "round_limit",
            "word_limit",
        )
    ),
]


@pytest.mark.parametrize("fault", ["raise SystemExit(0)", "raise GeneratorExit", "1 / 0"])
@pytest.mark.parametrize("body", EVERY_WAY_IN, ids=lambda body: body[-30:])
def test_no_call_into_a_protocol_can_end_the_command_in_silence(cli, body, fault):
    if "keys" in body and "SystemExit" not in fault:
        body = body.replace("FAULT", "Mine.fault()") + "\ndef fault(): FAULT"
    write(body.replace("FAULT", fault))
    for engine in ("trio", "direct"):
        outcome = cli(f"run example:two-routes --protocol mine.py:Mine --json --engine {engine}")
        assert (outcome.exit_code, outcome.stdout) == (1, "")
        assert re.search(r"^error: .*(SystemExit|GeneratorExit|ZeroDivision)", outcome.stderr)
        assert "mine.py, line" in outcome.stderr


@pytest.mark.parametrize(
    ("body", "message", "status"),
    [
        ("@classmethod\ndef round_limit(cls, n, links): return 2.5", "INCOMPLETE", 3),
        ("@classmethod\ndef round_limit(cls, n, links): return 'x'", "TypeError", 1),
        ("def on_start(self): self.record(7); self.halt()", "named by a string", 1),
        ("defaults = 3", "must be a dict", 2),
        ("counters = 'hops'", "tuple of names", 2),
    ],
)
def test_a_wrong_value_from_a_protocol_is_named(cli, body, message, status):
    write(body)
    outcome = cli("run example:two-routes --protocol mine.py:Mine")
    assert (outcome.exit_code, message in outcome.output) == (status, True)


@pytest.mark.parametrize("command", ["run", "compare", "explore", "sweep --out out", "info"])
def test_a_scenario_alone_never_runs_code(cli, command):
    Path("folder").mkdir()
    write("open('ran', 'w').close()\ndef on_start(self): self.halt()", name="folder/mine.py")
    Path("folder/x.toml").write_text('[network]\narcs = [[1, 2]]\n[run]\nprotocol = "mine.py:Mine"')
    outcome = cli(f"{command} folder/x.toml")
    assert not Path("ran").exists()
    assert command == "info" or "--allow-code" in outcome.stderr
    if command == "run":
        assert cli("run folder/x.toml --allow-code").exit_code == 0
        assert Path("ran").exists()


def explore_and_replay(cli, flags, message):
    outcome = cli(f"explore {flags} --runs 40")
    assert outcome.exit_code == 1
    assert message in outcome.stdout
    again = cli(replay_in(outcome.stdout))
    assert again.exit_code == 1
    assert message in again.output
    return tomllib.loads(Path("failure.toml").read_text())["network"]


@pytest.mark.slow
def test_explore_finds_relabelling_before_the_pushes_arrive(cli):
    body = """
        def push_round(self):
            super().push_round()
            self.too_soon = self.lowest_neighbour() + 1
        def label_round(self):
            if not self.is_stage_root and self.label < self.too_soon:
                self.relabel(self.too_soon if self.too_soon < self.n else float("inf"))
    """
    write(body, "Goldberg")
    wrong = distflow.run("example:late-push", protocol="mine.py:Mine", invariants=False)
    assert (wrong.value, wrong.ok) == (4, False)
    network = explore_and_replay(
        cli, "example:late-push --protocol mine.py:Mine", "the invariant fails"
    )
    assert len(network["arcs"]) < 9


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_explore_finds_alpha_without_acks(cli, monkeypatch, engine):
    monkeypatch.setitem(SYNCHRONIZERS, "alpha", AlphaWithoutAcks)
    network = explore_and_replay(
        cli, f"example:textbook --delay bimodal --engine {engine}", "synchronizer is broken"
    )
    assert network["arcs"] == [["s", "t", 1]]


def test_explore_finds_a_protocol_that_assumes_fifo_links(cli):
    body = """
        def on_start(self):
            self.opened = set()
            self.send_all("open")
            self.send_all("data")
            self.halt()
        def on_open(self, port):
            self.opened.add(port)
        def on_data(self, port):
            assert port in self.opened, "data before open"
    """
    write(body, "EventProtocol")
    flags = "--family grid --n 11 --protocol mine.py:Mine"
    assert cli(f"explore {flags} --links fifo --runs 20").exit_code == 0
    smallest = distflow.generate("grid", 2)
    assert len(explore_and_replay(cli, flags, "data before open")["arcs"]) == len(smallest.tails)


@pytest.mark.slow
def test_explore_finds_a_result_that_differs_from_sync_mode(cli):
    body = """
        global ORDER
        ORDER = []
        def on_round(self):
            ORDER.append(0)
            self.late = self.round > 1 and len(ORDER) > 50
            self.round > 1 and self.halt()
        def output(self): return self.late
    """
    write(body)
    assert (
        "outputs: differs from sync mode"
        in cli("explore example:textbook --protocol mine.py:Mine").stdout
    )


@pytest.mark.parametrize("protocol", ["goldberg", "goldberg-tarjan", "echo"])
def test_explore_passes_sound_protocols(protocol):
    found = distflow.explore("example:late-push", protocol=protocol, runs=8)
    assert (found.ok, found.runs) == (True, 9)


def test_explore_does_not_take_the_users_own_limit_for_a_fault(cli):
    outcome = cli("explore example:textbook --runs 3 --max-rounds 5")
    assert (outcome.exit_code, Path("failure.toml").exists()) == (3, False)
    assert "4 runs stopped" in outcome.stdout
    assert "[expect] is not checked" in outcome.stderr


@pytest.mark.slow
def test_a_paired_sweep_with_a_protocol_file_on_workers(cli):
    write("defaults = {'unused': 1}", "Goldberg", "my_own.py")
    line = "sweep --family layered --n 11 --seeds 3 --out out --param every=2"
    line += " --protocol goldberg,goldberg-global,my_own.py:Mine --baseline goldberg"
    assert cli(line).exit_code == 0
    with Path("out/ratios.csv").open() as stream:
        found = {(row["protocol"], row["quantity"]): row for row in csv.DictReader(stream)}
    same = found["my_own.py:Mine", "payload"]
    assert (float(same["mean"]), same["wins"], same["losses"], same["instances"]) == (
        1,
        "0",
        "0",
        "3",
    )
    assert "| Mine | alpha | time | 1 |" in Path("out/ratios.md").read_text()
    assert r"95\% interval" in Path("out/ratios.tex").read_text()
    assert Path("out/ratios.pdf").exists()
    assert len(json.loads(Path("out/manifest.json").read_text())["inputs"]["my_own.py:Mine"]) == 64
    write("defaults = {'unused': 1}  # changed", "Goldberg", "my_own.py")
    assert "my_own.py:Mine has changed" in cli(line).stderr


def paired_rows(counts):
    common = dict.fromkeys(["network", "wanted_n", "shuffle", "delay", "synchronizer", "gamma_k"])
    common |= {
        "mode": "sync",
        "status": "ok",
        "time": None,
        "overhead": 0,
        "messages": None,
        "run": 1,
    }
    return [
        common
        | {
            "pair": pair,
            "instance": pair,
            "seed": seed,
            "protocol": name,
            "payload": count,
            "exact_value": value,
        }
        for pair, (ours, flow) in enumerate(counts)
        for seed in range(5)
        for name, count, value in [("base", 100, "7"), ("ours", ours, flow)]
    ]


def test_ratios_count_instances_and_not_seeds():
    (ratio,) = ratios(paired_rows([(25, "7"), (50, "7"), (100, "7"), (200, "7")]), "base")
    assert (ratio.wins, ratio.losses, len(ratio.ratios)) == (2, 1, 4)
    # In powers of 2: mean -0.5, standard error 0.6455, and t = 3.182 at three degrees of freedom.
    assert (ratio.mean, ratio.high) == pytest.approx((2**-0.5, 2 ** (-0.5 + 3.182 * 0.6455)), 1e-3)


def test_flows_that_disagree_fail_the_sweep():
    sweep = distflow.Sweep(paired_rows([(50, "7"), (50, "6")]))
    sweep.baseline = "base"
    assert not sweep.ok
    assert "a flow of 6" in sweep.disagreements[0]


def test_a_protocol_without_a_synchronizer_is_not_shown_under_the_baselines():
    rows = [
        row | {"synchronizer": "gamma" if row["protocol"] == "base" else None}
        for row in paired_rows([(50, "7")])
    ]
    (ratio,) = ratios(rows, "base")
    assert (ratio.timing, ratio.timing_text) == ("gamma", "no synchronizer, against gamma")


@pytest.mark.parametrize("default", ["", "state = 'new'\n"])
def test_a_vertex_may_have_a_variable_named_state(cli, default):
    write(
        f"{default}def on_start(self): self.state = 'idle'; self.halt()\n@classmethod\n"
        "def invariant(cls, now): assert {each.state for each in now.states} == {'idle'}"
    )
    assert cli("run example:two-routes --protocol mine.py:Mine --trace t.jsonl").exit_code == 0
    assert '"idle"' in Path("t.jsonl").read_text("utf-8")
    assert cli("explore example:two-routes --protocol mine.py:Mine --exhaustive").exit_code == 0
