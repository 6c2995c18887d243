"""What sampled `explore` tries."""

from itertools import cycle
from pathlib import Path

import pytest

import distflow
from distflow.studies import explore

RALLY = """
import distflow

class Rally(distflow.EventProtocol):
    '''The root takes it that a notice beats a rally of 120 messages on its other link.'''

    noticed = False

    def on_start(self):
        if self.vertex.id == 1:
            self.send(0, "notice")
        if self.vertex.is_root and self.vertex.degree == 2:
            self.send(1, "ball", 119)
        self.halt()

    def on_notice(self, port):
        self.noticed = True

    def on_ball(self, port, left):
        if left:
            self.send(port, "ball", left - 1)
        else:
            assert self.noticed, "the notice is late"
"""
STAR = [("hub", "a", 1), ("hub", "b", 1)]


@pytest.mark.slow
def test_starving_a_link_finds_what_the_other_delays_miss(cli, monkeypatch):
    Path("rally.py").write_text(RALLY)
    Path("star.csv").write_text("from,to,capacity\nhub,a,1\nhub,b,1\n")
    line = "explore star.csv --protocol rally.py:Rally --runs 60 --engine direct"
    outcome = cli(line)
    assert (outcome.exit_code, "starve:" in outcome.stdout) == (1, True)
    assert "the notice is late" in cli("run failure.toml --allow-code").output
    monkeypatch.setattr(explore, "_delays", lambda: cycle(explore.ADVERSARIAL_DELAYS))
    assert cli(line).exit_code == 0


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "each"), [("bfs", 3), ("echo", 1)])
def test_a_model_that_ignores_the_seed_runs_once_a_synchronizer(monkeypatch, protocol, each):
    delays, prepare = [], explore.prepare
    monkeypatch.setattr(
        explore, "prepare", lambda spec: delays.append(spec.settings.delay) or prepare(spec)
    )
    assert distflow.explore(STAR, protocol=protocol, engine="direct").runs == len(delays) == 101
    assert (delays.count("slow"), delays.count("constant:1")) == (each, each)


def test_it_ends_early_when_no_other_schedule_is_left():
    assert distflow.explore(STAR, protocol="bfs", delay="constant").runs == 1 + 3
    assert distflow.explore(STAR, protocol="echo", delay="constant").runs == 1 + 1


@pytest.mark.parametrize("engine", ["trio", "direct"])
def test_it_counts_the_orders_that_a_vertex_can_tell_apart(engine):
    leaves = [*STAR, ("hub", "c", 1)]
    assert distflow.explore(leaves, protocol="echo", runs=50, engine=engine).orders == 6
