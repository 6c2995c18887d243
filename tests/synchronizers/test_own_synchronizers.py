"""Users' synchronizers, and the one that uses only a timer."""

import re
from pathlib import Path

import pytest
from helpers import networks, run_with
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow
from distflow.running.agreement import differences_between

ALPHA = """
import collections
import distflow

class Mine(distflow.Synchronizer):
    def on_start(self):
        self.heard = collections.Counter()

    def on_safe(self):
        self.signal(self.ports, "safe", self.round)
        return self.on_signal(None, "safe", self.round)

    def on_signal(self, port, name, number):
        self.heard[number] += 1
        return self.heard[number] > self.vertex.degree and bool(self.heard.pop(number))
"""
NAMES = {}
exec(ALPHA, NAMES)


@settings(max_examples=25)
@given(networks(most=6), st.sampled_from(["trio", "direct"]), st.sampled_from(["goldberg", "bfs"]))
def test_a_users_alpha_gives_the_counts_and_times_of_ours(network, engine, protocol):
    ours, theirs = (
        run_with(network, protocol, synchronizer=each, engine=engine)
        for each in ("alpha", NAMES["Mine"])
    )
    assert theirs.ok
    assert (theirs.messages, theirs.time, theirs.bits) == (ours.messages, ours.time, ours.bits)


class Gossipy(NAMES["Mine"]):
    def on_safe(self):
        self.signal(self.ports, "news", self.round, None)
        self.signal(self.ports, "news", self.round, 255)
        return super().on_safe()

    def on_signal(self, port, name, number, *values):
        return name == "safe" and super().on_signal(port, name, number)


def test_signals_may_repeat_and_hold_values_which_count_as_overhead(tmp_path):
    options = {"network": "example:two-routes", "delay": "constant"}
    ours, theirs = (
        distflow.run(**options),
        distflow.run(synchronizer=Gossipy, trace=tmp_path / "t", **options),
    )
    signals = ours.messages["sync"]
    assert (theirs.payload, theirs.messages["sync"]) == (ours.payload, 3 * signals)
    assert theirs.bits.total - ours.bits.total == signals * (8 + 1 + 8 + 8)


@settings(max_examples=25)
@given(networks(most=6), st.sampled_from(["1", "2.5"]), st.sampled_from(["constant", "bimodal"]))
def test_a_timeout_of_at_least_1_is_right_and_sends_nothing(network, period, delay):
    result = run_with(network, synchronizer=f"timeout:{period}", delay=delay)
    assert (result.ok, result.overhead) == (True, 0)
    assert not list(differences_between(run_with(network, mode="sync"), result))
    assert result.time == float(period) * max(0, result.rounds - 1)


def test_a_shorter_timeout_breaks(cli):
    outcome = cli("run example:too-hasty --synchronizer timeout:0.9")
    assert (outcome.exit_code, "after that round was consumed" in outcome.stderr) == (1, True)


def test_one_in_a_file_works_in_compare_and_explore(cli):
    Path("mine.py").write_text(ALPHA)
    outcome = cli("compare example:two-routes --synchronizer mine.py:Mine,alpha --seeds 1")
    assert (outcome.exit_code, "mine.py:Mine" in outcome.stdout) == (0, True)
    assert cli("explore example:two-routes --synchronizer mine.py:Mine --runs 5").exit_code == 0
    Path("hasty.py").write_text(ALPHA + "    acknowledges = False\n")
    Path("found").mkdir()
    outcome = cli("explore example:textbook --synchronizer hasty.py:Mine --out found/f.toml")
    again = cli(re.search("Replay: distflow (.*)", outcome.stdout)[1])
    assert (again.exit_code, "synchronizer is broken" in again.stderr) == (1, True)
    assert cli(re.search("Replay: distflow (.*)", again.stderr)[1]).stderr == again.stderr


@pytest.mark.parametrize(
    ("old", "new", "message", "status"),
    [
        ("self.heard[number] += 1", "1 / 0", "mine.py, line 14", 1),
        ("        return self.heard", "        self.heard", "must return True", 1),
        ("self.signal(self.ports", "self.signal([9]", "no port 9", 1),
        ("self.signal(self.ports", "self.signal(0", "some ports, a name and a round", 1),
        ("distflow.Synchronizer", "object", "must derive", 2),
        ("    def on_start", "    layout = 'ring'\n    def on_start", "layout must be", 2),
        ("def on_start(self):\n        self.heard", "heard", "all vertices share it", 1),
    ],
)
def test_a_mistake_in_one_is_named(cli, old, new, message, status):
    Path("mine.py").write_text(ALPHA.replace(old, new).replace("heard.pop(", "heard.get("))
    outcome = cli("run example:two-routes --synchronizer mine.py:Mine")
    assert (outcome.exit_code, message in outcome.stderr) == (status, True), outcome.stderr


@pytest.mark.parametrize("command", ["run", "compare", "explore", "sweep --out out", "info"])
@pytest.mark.parametrize("line", ['synchronizer = "mine.py:Mine"', 'delay = "mine.py:pick"'])
def test_a_scenario_alone_never_runs_a_synchronizer_or_an_adversary(cli, command, line):
    Path("folder").mkdir()
    code = ALPHA + "open('ran', 'w').close()\npick = lambda message: 1"
    for place in ("mine.py", "folder/mine.py"):
        Path(place).write_text(code)
    Path("folder/x.toml").write_text(f'[network]\nfamily = "path"\nn = 2\n[run]\n{line}')
    outcome = cli(f"{command} folder/x.toml")
    assert not Path("ran").exists()
    assert outcome.exit_code == 0 if command == "info" else "--allow-code" in outcome.stderr
    if command == "run":
        Path("mine.py").unlink()
        assert cli("run folder/x.toml --allow-code").exit_code == 0
