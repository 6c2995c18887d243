"""A study neither passes nor blames a protocol on evidence that is no good."""

from pathlib import Path

import pytest

import distflow
from distflow.pool.tasks import Pool
from distflow.studies import batch

MINE = """
import random
import distflow

class Quiet(distflow.EventProtocol):
    def on_start(self):
        self.halt()

class Drawing(Quiet):
    def output(self):
        return random.random() < 2

class BadCheck(Quiet):
    @classmethod
    def checks(cls, run):
        return [distflow.Check.equal("size", run.size, 2)]

class BadInvariant(Quiet):
    @classmethod
    def invariant(cls, now):
        return now.states[0].colour
"""


@pytest.fixture(autouse=True)
def files(cli, monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    Path("mine.py").write_text(MINE)
    Path("s.toml").write_text('[network]\nfamily = "path"\nn = 2\n[[claim]]\ntext = "It ends"')


@pytest.mark.parametrize("command", ["compare", "explore --runs 2", "claims"])
def test_a_protocol_that_cannot_be_repeated_is_undecided(cli, command):
    assert cli(f"{command} s.toml --protocol mine.py:Quiet").exit_code == 0
    outcome = cli(f"{command} s.toml --protocol mine.py:Drawing")
    assert (outcome.exit_code, "use self.random" in outcome.stdout) == (3, True)


@pytest.mark.parametrize(
    ("name", "method"), [("BadCheck", "checks"), ("BadInvariant", "invariant")]
)
@pytest.mark.parametrize(
    ("command", "status"), [("explore --runs 2", 2), ("explore --exhaustive", 2), ("claims", 3)]
)
def test_an_error_in_a_check_is_no_counter_example(cli, name, method, command, status):
    outcome = cli(f"{command} s.toml --protocol mine.py:{name}")
    assert (outcome.exit_code, method in outcome.output) == (status, True)
    assert not Path("failure.toml").exists()


class Early(distflow.EventProtocol):
    counters = ("work",)

    def on_start(self):
        self.record("work", 5)
        self.stage = 1
        self.record("work", 1)
        self.halt()


def test_what_is_recorded_before_the_first_stage_is_kept():
    stages = distflow.run([(0, 1)], protocol=Early).stages
    counts = distflow.explore([(0, 1)], protocol=Early, exhaustive=True).counts
    assert [stage.counters["work"] for stage in stages] == [2, 10]
    assert (counts["stage1_work"].most, counts["stage2_work"].most, "work" in counts) == (2, 10, 0)


BURSTS = """import distflow
class Late(distflow.RoundProtocol):
    counters = ("never",)
    def on_start(self):
        self.rounds = 20 if self.vertex.is_root and DECISION else 1
    def on_round(self):
        self.send(0, "word")
        self.rounds -= 1
        self.halted = not self.rounds
    def on_word(self, port):
        pass
"""


@pytest.mark.parametrize("decision", ["self.random.random() < 0.1", "self.choose([0] * 9 + [1])"])
@pytest.mark.parametrize(
    ("keys", "outcome"),
    [
        ('count = "payload"\nat_most = "3"', "fails"),
        ('count = "payload"\nat_most = "21"', "holds"),
        ('count = "never"\nat_most = "0"', "holds"),
        ('count = "messages"\nat_most = "300"', "undecided"),
        ('count = "payload"\nat_most = "3"\nmax_depth = 10', "undecided"),
    ],
)
def test_an_exhaustive_claim_holds_only_for_every_draw_and_choice(
    tmp_path, decision, keys, outcome
):
    (tmp_path / "late.py").write_text(BURSTS.replace("DECISION", decision))
    table = 'protocol = "late.py:Late"\nfamily = "path"\nn = 2\nexhaustive = true'
    (tmp_path / "c.toml").write_text(f'[[claim]]\ntext = "few"\n{table}\n{keys}')
    found = distflow.claims(tmp_path / "c.toml", allow_code=True, workers=1)
    assert found.verdict.outcome == outcome
