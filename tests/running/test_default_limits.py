"""distflow's own limits leave a run undecided. Only a protocol's own `round_limit` fails it."""

from pathlib import Path

import pytest

from distflow.pool.tasks import Pool
from distflow.studies import batch

MINE = """
import distflow

class Lease(distflow.EventProtocol):
    async def run(self):
        await self.sleep(2000)

class Timetable(distflow.RoundProtocol):
    async def run(self):
        await self.sleep(1100)

class Late(Timetable):
    @classmethod
    def round_limit(cls, n, links):
        return 10

class Tables(distflow.EventProtocol):
    ends_when_quiet = True

    def on_start(self):
        for entry in range(3):
            self.send_all("entry", entry)

    def on_entry(self, port, entry):
        pass
"""
COMMANDS = ["run", "explore --runs 2", "claims", "sweep --out folder --no-plots"]


@pytest.fixture(autouse=True)
def files(cli, monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    Path("mine.py").write_text(MINE)


def judged(cli, command, name, setting=""):
    Path("s.toml").write_text(
        f'[network]\nfamily = "path"\nn = 2\n[run]\nengine = "direct"\n{setting}\n'
        '[[claim]]\ntext = "It ends"'
    )
    return cli(f"{command} s.toml --protocol mine.py:{name}")


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("name", "low", "key", "high"),
    [("Lease", "", "max_rounds", 2001), ("Tables", "max_pending = 5", "max_pending", 6)],
)
def test_a_limit_of_distflows_is_undecided_and_says_what_raises_it(
    cli, command, name, low, key, high
):
    outcome = judged(cli, command, name, low)
    assert (outcome.exit_code, key in outcome.output) == (3, True)
    assert judged(cli, command.replace("folder", "other"), name, f"{key} = {high}").exit_code == 0


def test_a_search_is_undecided_there_too(cli):
    outcome = judged(cli, "explore --exhaustive", "Timetable")
    assert (outcome.exit_code, "--max-rounds" in outcome.output) == (3, True)


@pytest.mark.parametrize("command", ["explore --runs 2", "explore --exhaustive", "claims"])
def test_a_protocols_own_limit_fails_it(cli, command):
    assert judged(cli, command, "Late").exit_code == 1
