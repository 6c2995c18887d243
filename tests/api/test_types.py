"""What an editor and a type checker see of the API."""

import inspect
import re
import subprocess
import sys
from collections import defaultdict

import pytest
from helpers import ROOT

import distflow
from distflow.api.keywords import LimitKeywords, RunKeywords, SearchKeywords, SweepKeywords
from distflow.running.scenario import NETWORK_KEYWORDS
from distflow.running.search_options import SEARCH_LIMITS, SEARCH_OPTIONS
from distflow.running.settings import RUN_OPTIONS
from distflow.studies.sweeps.axes import SWEEP_KEYS

#: Each line that ends in a comment must be refused, and no other.
TYPED_PROGRAM = """
from collections.abc import Iterator
from fractions import Fraction
from typing import assert_type

import distflow

result = distflow.run(family="grid", n=11)
assert_type(result.pulses, int | None)
assert_type(result.value, int | Fraction | None)
assert result.flow and result.cut
assert_type(result.flow[0].flow, int | Fraction)
assert_type([path.flow for path in result.paths() or []], list[int | Fraction])
assert_type(distflow.compare(family="grid", n=11), distflow.Comparison)
assert_type(distflow.compare("a.toml", exhaustive=True, max_states=9), distflow.Equivalence)
assert_type(distflow.explore("a.toml", runs=5), distflow.Exploration)
assert_type(distflow.explore("a.toml", exhaustive=True, losses=1), distflow.Verification)
distflow.run("a.toml", sed=1)  # a misspelt keyword
distflow.run("a.toml", seed="1")  # a wrong type
distflow.sweep("a.toml", seed=1)  # a sweep takes seeds
result.cut.capacty  # a misspelt attribute


class Typed(distflow.EventProtocol):
    @classmethod
    def checks(cls, run: distflow.FinishedRun) -> Iterator[distflow.Check]:
        yield distflow.Check.equal("n", len(run.outputs), run.n)

    @classmethod
    def invariant(cls, now: distflow.Snapshot) -> str | None:
        return now.outputs  # only a finished run has them
"""


def test_the_typed_keywords_are_the_declared_options():
    """After adding an option, add its keyword and type to distflow/api/keywords.py."""
    assert {*RunKeywords.__annotations__} == {*NETWORK_KEYWORDS, *RUN_OPTIONS, "allow_code"}
    for typed, declared in (LimitKeywords, SEARCH_LIMITS), (SearchKeywords, SEARCH_OPTIONS):
        assert {*typed.__annotations__} == {*RunKeywords.__annotations__, *declared}
    assert {*SweepKeywords.__annotations__} == {*NETWORK_KEYWORDS, *SWEEP_KEYS} - {"shuffle"}


def test_the_reference_gives_the_real_signatures():
    text = " ".join((ROOT / "docs/reference.md").read_text("utf-8").replace('"', "'").split())
    for name in distflow.__all__:
        if inspect.isfunction(function := getattr(distflow, name)):
            parameters = inspect.signature(function).parameters.values()
            real = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
            assert {*re.findall(rf"`(?:await )?{name}(\(.*?\))`", text)} == {str(real)}, name


def examples_in_the_manual():
    """By a module's name, its code. A block with a file's name may be that file's next part."""
    modules = defaultdict(str)
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        blocks = re.findall(r"^```python ?(\S*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
        for place, (name, code) in enumerate(blocks):
            modules[f"{page.stem}_{name.removesuffix('.py') or place}"] += code + "\n"
    return modules


@pytest.mark.slow
def test_mypy_accepts_the_manuals_examples_and_refuses_slips(tmp_path):
    pytest.importorskip("mypy")
    # The manual's code has no annotations, and its bodies are checked all the same.
    flags = "# mypy: allow-untyped-defs, allow-untyped-calls, allow-incomplete-defs\n"
    modules = examples_in_the_manual() | {"typed": TYPED_PROGRAM}
    for name, code in modules.items():
        (tmp_path / f"{name}.py").write_text(flags + code, "utf-8")
    # The project's settings and cache spare mypy from checking the package again.
    # It runs in a process of its own, since it raises the limit on recursion.
    command = [sys.executable, "-m", "mypy", *(tmp_path / f"{name}.py" for name in modules)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    report, trouble = done.stdout, done.stderr
    refused = {*re.findall(r"(\w+)\.py:(\d+): error", report)}
    lines = enumerate((flags + TYPED_PROGRAM).splitlines(), 1)
    assert refused == {("typed", str(at)) for at, line in lines if "  # " in line}, report + trouble
