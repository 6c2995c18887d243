"""A pytest plugin that makes each claim of a scenario, and its `[expect]`, one test.

    pytest -p distflow.testing lab.toml --protocol student.py:Election --junitxml marks.xml

A test passes only if its verdict is "holds", so a claim that is undecided earns no mark.
"""

import os
import re
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import pytest

import distflow
from distflow.formats.text import read_text
from distflow.running.scenario import has_scenario_tables, parse_scenario
from distflow.running.verdict import Verdict
from distflow.studies import batch
from distflow.studies.claims.tables import claim_tables
from distflow.support.errors import DistflowError, InputError


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("distflow").addoption
    add("--protocol", help="The protocol to test, as a name or path/to/file.py:Class.")
    add("--checks", help="Checks in place of the scenario's, as path/to/file.py:Class.")
    add("--allow-code", action="store_true", help="Let a scenario run the Python file it names.")
    add("--failures", help="The folder for failing cases. Default: the current one.", default=".")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.suffix.lower() != ".toml":
        return None
    if parent.session.isinitpath(file_path) or _may_be_a_scenario(file_path):
        return Scenario.from_parent(parent, path=file_path)
    return None


def _may_be_a_scenario(path: Path) -> bool:
    """Tell a scenario from a folder's other TOML files, and from the failures of an earlier run."""
    try:
        return not path.name.startswith("failure") and has_scenario_tables(read_text(path))
    except InputError:
        # A file that cannot be read may hold claims, and must then fail rather than be left out.
        return bool(path.read_bytes().strip())


class Scenario(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        """Yield the file's tests. One that cannot be read is a failing test, and stops no other."""
        try:
            claims = claim_tables(str(self.path))
            has_expectations = "expect" in parse_scenario(read_text(self.path))
        except DistflowError:
            claims, has_expectations = {}, True
        for name, table in claims.items():
            title = f"{name}: {table['text']}" if "text" in table else name
            # To pytest, "::" separates the parts of a test's name.
            yield Judgement.from_parent(self, name=re.sub(":+", ":", title), claim=name)
        if has_expectations:
            yield Judgement.from_parent(self, name="expect", claim=None)


class Judgement(pytest.Item):
    """The test of one claim, or of `[expect]` if `claim` is None."""

    def __init__(self, *, claim: str | None, **node: Any) -> None:
        super().__init__(**node)
        self._claim = claim

    def runtest(self) -> None:
        try:
            objection = self._objection()
        except DistflowError as error:
            objection = f"error: {error}"
        if objection:
            pytest.fail(objection, pytrace=False)

    def _objection(self) -> str | None:
        """Make the runs, and return why the verdict is not "holds", or None if it is."""
        file, option = os.path.relpath(self.path), self.config.getoption
        given = {key: option(key) for key in ("protocol", "checks", "allow_code") if option(key)}
        if self._claim is not None:
            found = distflow.claims(file, only=self._claim, failures=option("failures"), **given)
            return _unless_it_holds(found.verdict)
        # A worker has the hash seed of a command, which pytest's own process lacks.
        with closing(batch.open_pool(1, None)) as pool:
            (objection,) = pool.results(partial(_run, given), [file], lambda _: ())
        return objection and str(objection)

    def repr_failure(self, excinfo: Any, style: Any = None) -> Any:
        if isinstance(excinfo.value, pytest.fail.Exception):
            return str(excinfo.value)
        return super().repr_failure(excinfo, style)

    def reportinfo(self) -> tuple[Path, None, str]:
        return self.path, None, self.name


def _run(options: dict[str, Any], file: str) -> str | None:
    return _unless_it_holds(distflow.run(file, **options).verdict)


def _unless_it_holds(verdict: Verdict) -> str | None:
    return None if verdict.holds else repr(verdict)
