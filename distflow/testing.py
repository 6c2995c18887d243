"""A pytest plugin that makes each claim of a scenario, and its `[expect]`, one test.

    pytest -p distflow.testing lab.toml --protocol student.py:Election --junitxml marks.xml

A test passes only if its verdict is "holds", so a claim that is undecided earns no mark.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

import distflow
from distflow.formats.text import read_text
from distflow.running.scenario import has_scenario_tables, parse_scenario
from distflow.running.verdict import Verdict
from distflow.studies.claims.findings import NOT_MEASURED
from distflow.studies.claims.tables import claim_tables
from distflow.support.errors import DistflowError, located


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("distflow").addoption
    add("--protocol", help="The protocol to test, as a name or path/to/file.py:Class.")
    add("--checks", help="Checks in place of the scenario's, as path/to/file.py:Class.")
    add("--allow-code", action="store_true", help="Let a scenario run the Python file it names.")
    add("--failures", help="The folder for failing cases. Default: the current one.", default=".")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.suffix.lower() != ".toml":
        return None
    # A folder may hold other TOML files, and the failing cases of an earlier run.
    if parent.session.isinitpath(file_path) or (
        has_scenario_tables(read_text(file_path)) and not file_path.name.startswith("failure")
    ):
        return Scenario.from_parent(parent, path=file_path)
    return None


class Scenario(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        try:
            for name, table in claim_tables(str(self.path)).items():
                title = f"{name}: {table['text']}" if "text" in table else name
                yield Judgement.from_parent(self, name=title, claim=name)
            with located(str(self.path)):
                if "expect" in parse_scenario(read_text(self.path)):
                    yield Judgement.from_parent(self, name="expect", claim=None)
        except DistflowError as error:
            raise self.CollectError(str(error)) from None


class Judgement(pytest.Item):
    def __init__(self, *, claim: str | None, **node: Any) -> None:
        super().__init__(**node)
        self._claim = claim

    def runtest(self) -> None:
        try:
            verdict = self._verdict()
        except DistflowError as error:
            raise pytest.fail.Exception(f"error: {error}", pytrace=False) from None
        if not verdict.holds:
            pytest.fail(repr(verdict), pytrace=False)

    def _verdict(self) -> Verdict:
        file, option = os.path.relpath(self.path), self.config.getoption
        given = {key: option(key) for key in ("protocol", "checks", "allow_code") if option(key)}
        if self._claim is None:
            return distflow.run(file, **given).verdict
        (finding,) = distflow.claims(file, only=self._claim, failures=option("failures"), **given)
        if finding.verdict == NOT_MEASURED:
            pytest.skip(finding.measured)
        return finding.judgement

    def repr_failure(self, excinfo: Any, style: Any = None) -> Any:
        if isinstance(excinfo.value, pytest.fail.Exception):
            return str(excinfo.value)
        return super().repr_failure(excinfo, style)

    def reportinfo(self) -> tuple[Path, None, str]:
        return self.path, None, self.name
