"""Setting up β and γ by messages."""

import json
from functools import partial

import attrs
import pytest
import trio
from helpers import networks, numbered, run_with
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow
from distflow.graph.families import FAMILIES, generate
from distflow.kernel.delay_models import DELAY_MODELS
from distflow.kernel.observer import Monitor
from distflow.pool.tasks import Pool
from distflow.running.counted_setup import SETUP_PROTOCOLS
from distflow.running.result import SetupCost
from distflow.studies import batch
from distflow.synchronizers.setup import GammaSetup

GRID = generate("grid", 18)
counted = partial(run_with, protocol="bfs", engine="direct", count_setup=True)
any_family = st.builds(generate, st.sampled_from(FAMILIES), st.integers(2, 40), st.integers(0, 99))


def setup_checks(result):
    checks = [check for check in result.checks if check.name.startswith("set-up: ")]
    return {check.name.removeprefix("set-up: "): check.holds for check in checks}


@pytest.mark.slow
@pytest.mark.parametrize("delay", DELAY_MODELS)
@settings(max_examples=20, derandomize=True)
@given(any_family | networks(most=16), st.integers(2, 5), st.integers(0, 2**64))
def test_it_builds_the_plan_within_its_bounds(delay, network, k, seed):
    for synchronizer in ("beta", "gamma"):
        result = counted(network, synchronizer=synchronizer, gamma_k=k, delay=delay, seed=seed)
        assert [*setup_checks(result).values()] == [True] * 4


def test_the_counts_on_one_link_are_those_worked_out_by_hand():
    # A probe, an invitation and a count, each with its echo, and then "over".
    result = counted(numbered(2, [(1, 2, 1)]), synchronizer="beta", delay="constant")
    assert json.loads(result.to_json())["setup"] == {"messages": 7, "time": 7}


@pytest.mark.parametrize("synchronizer", ["beta", "gamma"])
def test_no_other_count_changes_and_all_engines_agree(synchronizer):
    costs = set()
    for engine in ("trio", "direct", "compiled"):
        run = partial(run_with, generate("ring", 6), synchronizer=synchronizer, engine=engine)
        plain, result = run(), run(count_setup=True)
        before, after = json.loads(plain.to_json()), json.loads(result.to_json())
        assert {key for key in after if after[key] != before[key]} == {"setup", "checks", "notes"}
        assert result.checks[: len(plain.checks)] == plain.checks
        (note,) = set(plain.notes) ^ set(result.notes)
        assert note in plain.notes
        assert "--count-setup" in note
        assert plain.setup is None
        costs.add(result.setup)
    assert len(costs) == 1


def test_alpha_needs_none_and_without_a_synchronizer_there_is_none():
    assert counted(GRID).setup == SetupCost(0, 0)
    assert counted(GRID, mode="sync").setup is None
    assert counted(GRID, protocol="echo", synchronizer="beta").setup is None


def test_it_takes_the_runs_delays():
    assert len({counted(GRID, synchronizer="gamma", seed=seed).setup.time for seed in (0, 1)}) == 2


class Misplaced(GammaSetup):
    def output(self):
        return attrs.evolve(super().output(), peers=())


class Chatty(GammaSetup):
    def on_start(self):
        super().on_start()
        if self.vertex.is_root:
            self.on_chat(0, 3000)

    def on_chat(self, port, left):
        if left:
            self.send(port, "chat", left - 1)


class Hoarding(GammaSetup):
    def on_start(self):
        self.hoard = [0] * 100
        super().on_start()


@pytest.mark.parametrize(
    ("broken", "failing"),
    [
        (Misplaced, {"vertices as planned"}),
        (Chatty, {"messages", "time", "bits of a message"}),
        (Hoarding, {"words of a vertex"}),
    ],
)
def test_each_check_can_fail(broken, failing, monkeypatch):
    monkeypatch.setitem(SETUP_PROTOCOLS, "clusters", broken)
    result = counted(GRID, synchronizer="gamma")
    assert {name for name, holds in setup_checks(result).items() if not holds} == failing
    assert not result.ok


def test_a_run_whose_setup_is_interrupted_is_incomplete():
    own = counted(GRID, synchronizer="gamma", count_setup=False).messages["total"]

    class DuringTheSetup(Monitor):
        def keep_going(self, rounds, messages):
            return messages < own + 50

    result = counted(GRID, synchronizer="gamma", monitor=DuringTheSetup())
    assert result.messages["total"] == own
    assert (result.stopped, result.setup, result.ok) == ("interrupted", None, False)


def test_a_run_inside_trio_counts_it_too():
    chosen = {"protocol": "bfs", "synchronizer": "gamma", "count_setup": True}
    result = trio.run(lambda: distflow.run_async(GRID, **chosen))
    assert result.setup == counted(GRID, synchronizer="gamma").setup


def test_a_sweep_fits_its_growth(monkeypatch):
    monkeypatch.setattr(batch, "open_pool", lambda *_: Pool())
    options = {"protocol": "bfs", "delay": "constant", "count_setup": True}
    rows = distflow.sweep(family="path", n=[8, 16, 32], synchronizer=["alpha", "beta"], **options)
    fits = [fit for fit in rows.fits if fit.quantity == "time_of_setup" and fit.exponent]
    assert [round(fit.exponent) for fit in fits] == [2]


def test_its_words_are_a_check_where_they_are_measured_at_every_step():
    result = counted(generate("grid", 11), synchronizer="gamma", measure_state="every-round")
    assert [*setup_checks(result).values()] == [True] * 5
