"""A slip in a class gets advice, and a class that only resembles one runs."""

import textwrap
from pathlib import Path

import pytest

import distflow

RUN = "run --family path --n 2 --protocol mine.py:Mine"
HALT = "def on_start(self): self.halt()\n"


def write(body, base="distflow.RoundProtocol"):
    Path("mine.py").write_text(
        f"import distflow\nclass Mine({base}):\n{textwrap.indent(body, '    ')}\n"
    )


@pytest.mark.parametrize(
    ("body", "meant"),
    [
        ("@classmethod\ndef invariants(cls, now): pass", "invariant"),
        ("@staticmethod\ndef check(run): pass", "checks"),
        ("def on_init(self): pass", "on_start or on_round"),
        ("def onStart(self): pass", "on_start"),
        ("def outputs(self): pass", "output"),
        ("halt_together = True", "halts_together"),
        ("initial_knowlege = ('n',)", "initial_knowledge"),
    ],
)
def test_a_name_near_a_hooks_is_refused(cli, body, meant):
    write(body)
    outcome = cli(RUN)
    assert (outcome.exit_code, f"did you mean {meant}?" in outcome.output) == (2, True)


def test_so_is_one_near_a_method_of_goldbergs(cli):
    write("def push_rounds(self): pass", "distflow.Goldberg")
    assert "did you mean push_round?" in cli(RUN).output


def test_so_is_one_in_a_class_of_checks(cli):
    write("def checks(self, run): return []\ndef invariants(self, now): pass", "")
    outcome = cli("run example:echo --checks mine.py:Mine")
    assert (outcome.exit_code, "did you mean invariant?" in outcome.output) == (2, True)


@pytest.mark.parametrize(
    "body",
    [
        "def on_start(self): self.check(1)\ndef check(self, port): self.halt()",
        "def on_start(self): self.on_init()\ndef on_init(self): self.halt()",
        "def on_start(self): getattr(self, f'output{1}')()\ndef output1(self): self.halt()",
        HALT + "def on_init(self, port): pass",
        HALT + "def check(self): pass",
        HALT + "counter = stages = 0\noutputs = states = None\ndefault = 'red'",
    ],
)
def test_a_name_that_is_used_or_only_looks_alike_is_kept(cli, body):
    write(body)
    assert cli(RUN).exit_code == 0


SENDING = "def on_start(self): self.send_all('hello', 1); self.halt()\n"


@pytest.mark.parametrize("base", ["distflow.RoundProtocol", "distflow.EventProtocol"])
@pytest.mark.parametrize(
    ("body", "advice"),
    [
        (SENDING + "def on_hello(self, number): pass", "def on_hello(self, port, ...)"),
        (SENDING + "def on_hello(self): pass", "def on_hello(self, port, ...)"),
        (SENDING + "def on_hello(self, port, a, b): pass", "def on_hello(self, port, ...)"),
        ("def on_start(self, port): pass", "def on_start(self)`"),
        ("def __init__(self): pass", "def __init__(self, vertex)"),
        ("def __init__(self, vertex): super().__init__()", "super().__init__(vertex)"),
    ],
)
def test_a_method_with_the_wrong_arguments_gets_advice(cli, base, body, advice):
    write(body, base)
    outcome = cli(RUN)
    assert (outcome.exit_code, advice in outcome.output) == (1, True)


def test_a_wrong_call_of_the_users_own_gets_none(cli):
    write("class Box:\n    def __init__(self): pass\ndef on_start(self): self.Box(1)")
    assert "super()" not in cli(RUN).output


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda self: self.random(), r"self\.random\.random\(\)"),
        (lambda self: self.choose(3), "a list of options"),
        (lambda self: setattr(self.vertex, "stable", {}), "in place"),
    ],
)
def test_a_slip_with_coins_choices_or_stable_storage_gets_advice(slip, advice):
    protocol = type("Slip", (distflow.EventProtocol,), {"on_start": slip})
    with pytest.raises(distflow.SimulationError, match=advice):
        distflow.run([(0, 1)], protocol=protocol)
