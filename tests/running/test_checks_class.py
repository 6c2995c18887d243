"""A class of checks that is kept apart from the protocol."""

import shlex
from pathlib import Path
from typing import ClassVar

import pytest

import distflow
from distflow.pool.tasks import Pool
from distflow.studies import batch

RING = distflow.generate("directed-ring", 3)
SOURCE = """
import distflow

class Few:
    def checks(self, run):
        yield distflow.Check.at_most("few", sum(run.messages.values()), 1)
"""


class Rounds:
    def __init__(self):
        self.seen = []

    def invariant(self, now):
        self.seen.append(now.round)

    def checks(self, run):
        yield distflow.Check.equal("seen", str(self.seen), str([*range(1, run.rounds + 1)]))


class Names:
    @staticmethod
    def checks(run):
        yield distflow.Check.equal("named", len(run.names) + len(run.outputs), 2 * run.n)


class NobodyHalts:
    def invariant(self, now):
        return "one has halted" if any(state.halted for state in now.states) else None


@pytest.mark.parametrize("engine", ["trio", "direct", "auto"])
@pytest.mark.parametrize("protocol", ["goldberg", "bfs"])
def test_each_run_has_its_own_instance_which_sees_every_round(engine, protocol):
    plain = distflow.run(RING, protocol=protocol, engine=engine.replace("auto", "direct"))
    for result in distflow.compare(RING, protocol=protocol, engine=engine, checks=Rounds).results:
        assert result.ok
        assert "seen" in [check.name for check in result.checks]
    added = distflow.run(RING, protocol=protocol, engine=engine, checks=Rounds)
    assert [check for check in added.checks if check.name != "seen"] == list(plain.checks)


def test_an_engine_without_invariants_says_so_but_takes_checks():
    with pytest.raises(distflow.InputError, match="cannot check invariants"):
        distflow.run(RING, engine="compiled", checks=Rounds)
    result = distflow.run(RING, engine="compiled", checks=Names)
    assert (result.ok, "named" in [check.name for check in result.checks]) == (True, True)
    result = distflow.run(RING, checks=NobodyHalts, invariants=False)
    assert "that of NobodyHalts was not checked" in " ".join(result.notes)


def test_an_error_in_it_is_its_own():
    class Typo:
        def invariant(self, now):
            return now.sates

    with pytest.raises(
        distflow.SimulationError, match=r"(?s)in Typo: the invariant method itself.*now\.sates"
    ):
        distflow.run(RING, checks=Typo)


@pytest.mark.parametrize(
    ("checks", "message"),
    [
        (type("Empty", (), {}), "checks nothing"),
        (type("Listed", (), {"checks": []}), "must be a method"),
        (distflow.Goldberg, "no arguments"),
        (len, "must be a class"),
        ("Election", "must be a class"),
    ],
)
def test_what_is_no_checks_class_is_refused(checks, message):
    with pytest.raises(distflow.InputError, match=message):
        distflow.run(RING, checks=checks)


class Counting:
    calls = 0

    def invariant(self, now):
        self.calls += 1


class Sharing:
    SEEN: ClassVar[list] = []

    def invariant(self, now):
        self.SEEN.append(now.round)


def test_a_search_applies_it_but_refuses_one_that_keeps_state():
    def search(checks):
        return distflow.explore(RING, protocol="chang-roberts", exhaustive=True, checks=checks)

    assert search(Names).ok
    assert "in NobodyHalts: the invariant fails" in search(NobodyHalts).failure.reason
    for checks, message in [(Counting, "keeps state"), (Sharing, "changes during a run")]:
        with pytest.raises(distflow.InputError, match=message):
            search(checks)


def test_a_failure_is_written_with_its_checks_and_needs_consent(cli):
    Path("few.py").write_text(SOURCE)
    found = distflow.explore(RING, protocol="echo", checks="few.py:Few", out="bad.toml")
    assert "--checks few.py:Few" in found.failure.spec.command()
    again = cli(shlex.join(shlex.split(found.failure.replay)[1:]))
    assert (again.exit_code, "few" in again.stdout) == (1, True)
    assert "--allow-code" in cli("run bad.toml").stderr
    assert cli("run bad.toml --checks none").exit_code == cli("info bad.toml").exit_code == 0


@pytest.mark.parametrize("table", ["run", "sweep"])
def test_a_sweep_needs_consent_and_knows_its_checks_by_their_text(cli, monkeypatch, table):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    Path("few.py").write_text(SOURCE)
    Path("s.toml").write_text(f'[{table}]\nchecks = "few.py:Few"\nprotocol = "echo"\n')
    line = "sweep s.toml --family ring --n 3 --out out --no-plots"
    assert "--allow-code" in cli(line).stderr
    assert cli(line, "--allow-code").exit_code == 1
    Path("few.py").write_text(SOURCE.replace("1)", "99)"))
    changed = cli(line, "--allow-code")
    assert (changed.exit_code, "few.py:Few" in changed.stderr) == (2, True)
