"""What sweeps and claims have in common: fresh modules, kept runs, and going on after a stop."""

import json
from fractions import Fraction
from pathlib import Path

import pytest

import distflow
from distflow.pool.tasks import Pool
from distflow.studies import batch

ADVERSARY = """
seen = set()

def first_slow(message):
    link = message.sender, message.receiver
    is_first = link not in seen
    seen.add(link)
    return 1 if is_first else 0.01
"""
READER = """
import distflow
from pathlib import Path

class P(distflow.RoundProtocol):
    async def run(self):
        for _ in range(int(Path("times.txt").read_text())):
            self.send_all("hi")
"""
CLAIMS = """
[run]
protocol = "echo"
[sweep]
family = "path"
[[claim]]
text = "Quick"
n = [3, 4]
count = "time"
at_most = "time"
[[claim]]
text = "False"
n = [5, 6]
count = "time"
equals = "1 / 3"
[[claim]]
text = "Searched"
family = "ring"
n = 3
exhaustive = true
count = "messages"
at_most = 5
"""


class Counting(Pool):
    """It makes runs in this process, and is interrupted after `most` of them."""

    made, most = 0, None

    def map(self, *arguments):
        for outcome in super().map(*arguments):
            if self.made == self.most:
                raise KeyboardInterrupt
            self.made += 1
            yield outcome


@pytest.fixture
def pool(cli, monkeypatch):
    made = Counting()
    monkeypatch.setattr(batch, "open_pool", lambda *_: made)
    monkeypatch.setattr("distflow.reports.plots.claims.draw_claims", lambda *_: None)
    Path("c.toml").write_text(CLAIMS)
    Path("p.py").write_text(READER)
    Path("times.txt").write_text("1")
    return made


@pytest.mark.filterwarnings("error")
def test_an_adversary_starts_afresh_in_every_run(cli):
    Path("adversary.py").write_text(ADVERSARY)
    options = {"protocol": "echo", "delay": "adversary.py:first_slow"}
    found = distflow.compare(distflow.generate("ring", 6), **options)
    assert (found.ok, {result.time for result in found.results[1:]}) == (True, {6})


@pytest.mark.filterwarnings("ignore:another run may")
def test_a_worker_keeps_no_state_in_a_module_that_the_code_imports(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("mine_helper.py").write_text(ADVERSARY)
    Path("a.py").write_text("def delay(m):\n import mine_helper\n return mine_helper.first_slow(m)")
    options = {"protocol": "echo", "delay": "a.py:delay", "seeds": 3, "workers": 1}
    assert [row["time"] for row in distflow.sweep(family="ring", n=6, **options)] == [6, 6, 6]


@pytest.mark.parametrize("command", ["sweep --family path --n 3,9 --no-plots", "claims c.toml"])
def test_stored_runs_are_refused_once_a_data_file_has_changed(cli, pool, command):
    line = f"{command} --protocol p.py:P --out out"
    first, made = cli(line), pool.made
    assert (cli(line).exit_code, pool.made) == (first.exit_code, made + 1)
    Path("times.txt").write_text("2")
    outcome = cli(line)
    assert (outcome.exit_code, "was repeated, and its " in outcome.stderr) == (2, True)


def test_claims_show_each_verdict_at_once_and_go_on_after_ctrl_c(cli, pool):
    whole = cli("claims c.toml --json --out whole")
    pool.made, pool.most = 0, 3
    outcome = cli("claims c.toml --json --out out")
    assert (outcome.exit_code, outcome.stdout) == (130, "")
    assert ("Quick: holds" in outcome.stderr, "False" in outcome.stderr) == (True, False)
    assert "kept in out" in outcome.stderr
    pool.most = None
    assert cli("claims c.toml --json --out out").stdout == whole.stdout.replace("whole", "out")
    assert pool.made == 5
    for name in ("runs.csv", "failure-2.toml", "failure-3.toml"):
        assert Path("out", name).read_bytes() == Path("whole", name).read_bytes()


def test_a_kept_count_is_exact_and_only_the_runs_of_an_edited_claim_are_made(pool):
    first = distflow.claims("c.toml", out="out")
    assert distflow.claims("c.toml", out="out")[0] == first[0]
    time = distflow.run(distflow.generate("path", 3), protocol="echo").time
    assert isinstance(time, Fraction)
    edited = CLAIMS.replace('at_most = "time"', f'equals = "{time}"').replace("[3, 4]", "3")
    Path("c.toml").write_text(edited.replace("[5, 6]", "[5, 7]"))
    assert distflow.claims("c.toml", out="out")[0].verdict == "holds"
    assert pool.made == 5 + 1


def test_claims_do_not_reuse_the_runs_of_other_code(pool):
    Path("c.toml").write_text('[[claim]]\nfamily = "path"\nn = 2\ncount = "payload"\nat_most = 2')
    assert distflow.claims("c.toml", out="out", protocol="p.py:P").ok
    Path("p.py").write_text(READER.replace("range(", "range(1 + "))
    assert distflow.claims("c.toml", out="out", protocol="p.py:P").verdict.fails


@pytest.mark.parametrize("name", ["claims.tex", "claims.md", "runs.csv", "each-claim.png"])
def test_claims_replace_no_file_of_the_users(cli, pool, name):
    Path(name).write_text("mine")
    outcome = cli("claims c.toml --out .")
    assert (outcome.exit_code, name in outcome.stderr, pool.made) == (2, True, 0)
    assert Path(name).read_text() == "mine"


def test_a_folder_of_claims_without_a_journal_is_still_ours(cli, pool):
    assert cli("claims c.toml --only 1 --out .").exit_code == 0
    Path("claims-runs.jsonl").unlink()
    assert cli("claims c.toml --only 1 --out .").exit_code == 0


def test_a_replay_command_keeps_large(cli, pool):
    claim = 'n = [4, 8, 16, 32]\nmore_n = [64]\ncount = "messages"\norder = "1"'
    Path("c.toml").write_text(f'[[claim]]\nprotocol = "echo"\nfamily = "star"\n{claim}')
    for flag in ("", "--large"):
        replay = json.loads(cli(f"claims c.toml --json {flag}").stdout)["replay"]
        assert replay == f"distflow claims c.toml --only 1 {flag}".strip()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["sweep --family path --n 3 --time-limit 0.2", "claims c.toml"])
def test_a_time_limit_covers_a_file_that_loops_as_it_is_imported(cli, monkeypatch, command):
    monkeypatch.setattr("distflow.pool.imports._SPARE_SECONDS", 0)
    Path("c.toml").write_text('[[claim]]\nfamily = "path"\nn = 3\ntime_limit = 0.2')
    Path("p.py").write_text(
        "import time\nwhile True:\n try: time.sleep(9)\n except BaseException: 0"
    )
    outcome = cli(f"{command} --protocol p.py:P --out out")
    assert (outcome.exit_code, "p.py: importing it did not end" in outcome.stderr) == (2, True)


def test_every_command_lays_a_parameter_over_those_of_the_scenario(cli, pool):
    Path("p.py").write_text(
        "import distflow\nclass P(distflow.RoundProtocol):\n defaults = {'a': 0, 'b': 0}\n"
        " async def run(self): self.record('sum', self.params['a'] + self.params['b'])\n"
        " counters = ('sum',)"
    )
    Path("s.toml").write_text(
        '[network]\nfamily = "path"\nn = 2\n[run]\nprotocol = "p.py:P"\nparams = { a = 1, b = 2 }\n'
        '[[claim]]\ncount = "sum"\nequals = 24'
    )
    options = {"params": {"a": 10}, "allow_code": True}
    assert distflow.run("s.toml", **options).stages[0].counters["sum"] == 24
    assert distflow.sweep("s.toml", **options)[0]["stage1_sum"] == 24
    assert distflow.claims("s.toml", **options).ok
