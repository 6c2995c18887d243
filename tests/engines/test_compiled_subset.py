"""The edges of the compiled engine's subset, and the ways out of a compiled run."""

import __future__

import ast
import linecache
import os
import signal
import subprocess
import sys

import compiled_protocols as own
import pytest
from helpers import numbered, run_with
from test_compiled import engine_that_agrees

import distflow
from distflow.engines.compiled.program import syntax_of
from distflow.kernel.observer import Monitor
from distflow.usercode.loading import module_of

PAIR = numbered(2, [(1, 2, 1)])
#: What the refusal says, the line that it names, and any other lines of the class.
REFUSED = [
    ("sets `b` after using it", "def on_start(self): b = [1]; [b for a in b for b in b]"),
    ("sets `a` after using it", "def on_start(self): [1 for a in [1] if a for a in [0]]"),
    ("lacks `self`", "def on_start(self): self.one()", "def one(): return 1"),
    ("super() in a comprehension", "def on_start(self): [super().halt() for _ in [1]]"),
    ("`super().halt()`", "def f(): super().halt()", "def on_start(self): Own.f()"),
    ("`(yield)`", "def f(self): raise ValueError((yield))", "def on_start(self): self.f()"),
    ("`__x`", "def f(self, __x): pass", "def on_start(self): self.f(1)"),
    ("not the parameters", "def on_start(self): self.p", "@property", "def p(self, x): pass"),
    ("`stage`", "def on_start(self): pass", "stage = property(lambda self: self.round)"),
    ("`halted`", "def on_start(self): pass", "halted = property(bool, lambda *_: None)"),
    ("`ports`", "def on_start(self): pass", "ports = property(lambda _: [], lambda *_: None)"),
    ("also the name of a method", "def on_start(self): self.output = 'idle'"),
    ("a lambda", "on_start = lambda self: None"),
    ("`async def`", "async def f(self): pass", "def on_start(self): self.f()"),
    ("`next` of anything but", "def on_start(self): next([1])"),
    ("`{1, 2, 3}`", "def on_start(self): self.x = {1, 2, 3}"),
    ("a tuple in a message", "def on_m(self, port, x): self.send(port, 'm', (1, 2))"),
    ("`self.q`", "def on_start(self): self.q", "q = type('Own', (property,), {})(on_start)"),
]  # fmt: skip


def protocol_of(*lines, base="RoundProtocol"):
    text = "\n    ".join([f"import distflow\nclass Own(distflow.{base}):", *lines])
    return module_of(f"own_{hash(text)}.py", text + "\n").Own


@pytest.mark.parametrize("case", REFUSED, ids=lambda case: case[1])
def test_what_would_differ_from_python_is_refused_with_its_line(case):
    construct, *lines = case
    with pytest.raises(distflow.InputError) as caught:
        run_with(PAIR, protocol_of(*lines), engine="compiled")
    cause, place, _ = str(caught.value).split("\n")
    assert construct in cause
    assert place.endswith(f"line 3: {lines[0]}")


def test_a_variable_of_an_enclosing_function_that_is_not_yet_set_is_refused():
    class Early(distflow.RoundProtocol):
        def on_start(self):
            self.x = later

    with pytest.raises(distflow.InputError, match="`later`"):
        run_with(PAIR, Early, engine="compiled")
    later = 1


def test_a_field_that_the_tree_lacks_is_refused():
    lines = "def on_start(self): self.tree.colour = 1", "def steps(self): yield distflow.Step()"
    with pytest.raises(distflow.InputError, match=r"setting `self.tree.colour`"):
        run_with(PAIR, protocol_of(*lines, base="SteppedProtocol"), engine="compiled")


@pytest.mark.parametrize("flags", [0, __future__.annotations.compiler_flag])
def test_the_source_of_a_notebooks_cell_is_recognized(monkeypatch, flags):
    cell, names = "import math\ndef f(x):\n    return math.isinf(x)\nawait f\n", {}
    monkeypatch.setitem(linecache.cache, "cell", (len(cell), None, cell.splitlines(True), "cell"))
    # As IPython does it: one statement at a time, and with the futures of earlier cells.
    for statement in ast.parse(cell).body[:2]:
        exec(compile(ast.Module([statement], []), "cell", "exec", flags), names)
    assert syntax_of(names["f"]).name == "f"


def reason_for_repeating(protocol):
    result = run_with(PAIR, protocol, engine="compiled", mode="sync")
    assert (result.settings.engine, result.stopped) == ("direct", None)
    return result.notes[-1]


@pytest.mark.parametrize(
    ("expression", "reason"),
    [(f"[{'1, ' * 300}]", "could not compile"), ("+".join("1" * 1200), "nested too deeply")],
    ids=["a long list", "a long sum"],
)
def test_code_that_is_too_large_to_compile_runs_in_python(expression, reason):
    protocol = protocol_of(f"def on_start(self): self.x = {expression}; self.halt()")
    assert reason in reason_for_repeating(protocol)


@pytest.mark.parametrize("is_installed", [True, False])
def test_without_numba_the_run_takes_the_direct_engine(monkeypatch, is_installed):
    if is_installed:
        monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    else:
        monkeypatch.setattr("distflow.engines.jit._numba", lambda: None)
    assert "Numba is missing or switched off" in reason_for_repeating("bfs")


def test_goldbergs_kernel_runs_as_python_if_numba_is_switched_off():
    code = "import distflow; print(distflow.run('example:textbook', engine='compiled').value)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment).split() == [b"12"]


@pytest.mark.parametrize("internal", ["numba.extending.intrinsic", "numba.core.cgutils"])
def test_a_numba_that_lacks_an_internal_leaves_the_run_to_python(monkeypatch, internal):
    monkeypatch.delattr(internal)
    monkeypatch.setitem(sys.modules, internal, None)
    monkeypatch.setattr("distflow.engines.compiled.runs._compiled", {})
    for name in ("native", "values", "containers", "loops"):
        monkeypatch.delitem(sys.modules, f"distflow.engines.compiled.{name}", raising=False)
        monkeypatch.delattr(f"distflow.engines.compiled.{name}", raising=False)
    assert "Numba could not compile" in reason_for_repeating("bfs")


def test_ctrl_c_within_llvm_stops_the_compiling_and_spoils_nothing(monkeypatch):
    from llvmlite.binding import ExecutionEngine

    protocol = protocol_of("def on_start(self): self.interrupted = 1; self.halt()")
    find, calls = ExecutionEngine._find_module_ptr, []

    def interrupted(*arguments):
        """LLVM's callbacks come here."""
        if not calls:
            calls.append(arguments)
            signal.raise_signal(signal.SIGINT)
        return find(*arguments)

    monkeypatch.setattr(ExecutionEngine, "_find_module_ptr", interrupted)
    # A test runner that was started in the background ignores the signal.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_with(PAIR, protocol, engine="compiled", mode="sync")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert engine_that_agrees(PAIR, protocol, mode="sync") == "compiled"


@pytest.mark.parametrize("limit", ["_MOST_WORK", "_MOST_A_HANDLER"])
def test_an_endless_loop_is_left_to_python_and_sooner_if_its_turns_are_long(monkeypatch, limit):
    monkeypatch.setattr(f"distflow.engines.compiled.runs.{limit}", 10_000)
    protocol = protocol_of(
        "short = long = 0",
        "def on_start(self):",
        "    while self.short: self.short -= 1",
        "    while self.long: self.long -= self.one()",
        "    self.halt()",
        f"def one(self): return 1 ** 63{' * 1' * 30}",
    )
    protocol.short, protocol.long = 3000, 0
    assert engine_that_agrees(PAIR, protocol, mode="sync") == "compiled"
    for turns in [(30_000, 0), (0, 3000)]:
        protocol.short, protocol.long = turns
        assert "a loop ran too long" in reason_for_repeating(protocol)


@pytest.mark.slow
@pytest.mark.versions
def test_corners_are_evaluated_in_pythons_order():
    assert engine_that_agrees(PAIR, own.Corners, mode="sync") == "compiled"


def test_a_call_over_several_lines_is_placed_at_its_methods_name():
    protocol = protocol_of(
        "def on_start(self):",
        "    (self",
        "    .send(0, 'm', 'text'))",
        "def on_m(self, port, text): pass",
    )
    with pytest.raises(distflow.InputError, match=r"line 5: \.send"):
        run_with(PAIR, protocol, engine="compiled")


def test_ctrl_c_stops_an_endless_exchange_of_messages():
    class Asks(Monitor):
        def keep_going(self, rounds, messages):
            return False

    class Insists(Monitor):
        def keep_going(self, rounds, messages):
            raise KeyboardInterrupt

    lines = "def on_start(self): self.on_ball(0)", "def on_ball(self, port): self.send(0, 'ball')"
    protocol = protocol_of(*lines, base="EventProtocol")
    options = {"engine": "compiled", "max_rounds": 10**12}
    result = run_with(PAIR, protocol, monitor=Asks(), **options)
    assert (result.settings.engine, result.stopped) == ("compiled", "interrupted")
    with pytest.raises(KeyboardInterrupt):
        run_with(PAIR, protocol, monitor=Insists(), **options)


def test_lists_that_are_nested_too_deeply_are_left_to_python():
    protocol = protocol_of(
        "def on_start(self):",
        "    self.x = []",
        "    for _ in range(3000): self.x = [self.x]",
        "    self.halt()",
    )
    assert "nested too deeply" in reason_for_repeating(protocol)
