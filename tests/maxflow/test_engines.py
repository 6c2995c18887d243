"""Every engine and mode, held against the trio engine."""

import math
import subprocess
import sys

import attrs
import numpy as np
import pytest
import trio
from helpers import AMOUNTS, TIMINGS, counted_network, networks, numbered, record, run_with
from hypothesis import given, settings
from hypothesis import strategies as st

import distflow
from distflow.engines import jit
from distflow.graph.families import FAMILIES, generate
from distflow.kernel.observer import Monitor
from distflow.maxflow.pram import Machine
from distflow.running.agreement import differences_between
from distflow.studies.fits import fit_all
from distflow.studies.rows import measured_row
from distflow.studies.sweeps.plan import plan_sweep
from distflow.support.errors import InputError


def assert_compiled_equals_trio(network, **options):
    live = record(run_with(network, engine="trio", **options).to_json())
    compiled = record(run_with(network, engine="compiled", **options).to_json())
    live |= {"engine": "compiled", "words": None, "only_timed": compiled["only_timed"]}
    live["checks"] = [check for check in live["checks"] if check["name"] != "words of a vertex"]
    if live["synchronization"]:
        live["synchronization"]["drift"] = None
    assert compiled == live


def assert_modes_agree(network):
    reference = run_with(network, mode="sync")
    for mode in ("sequential", "buckets", "pram"):
        result = run_with(network, mode=mode)
        assert result.ok
        assert not list(differences_between(reference, result))
        assert (result.rounds, result.time, result.messages["total"]) == (None, None, None)


@pytest.mark.slow
@settings(max_examples=120)
@given(networks() | networks(AMOUNTS), TIMINGS)
def test_the_compiled_engine_on_random_networks(network, timing):
    assert_compiled_equals_trio(network, **timing)


@given(networks(), TIMINGS, st.integers(1, 90))
def test_the_compiled_engine_stops_at_the_same_point(network, timing, max_rounds):
    assert_compiled_equals_trio(network, max_rounds=max_rounds, **timing)


@pytest.mark.slow
@settings(max_examples=120)
@given(networks(most=14) | networks(AMOUNTS))
def test_sequential_and_pram_modes_on_random_networks(network):
    assert_modes_agree(network)


@given(networks(), st.integers(1, 25))
def test_sequential_and_pram_modes_stop_at_the_same_point(network, max_rounds):
    runs = [
        run_with(network, mode=m, max_rounds=max_rounds) for m in ("sequential", "buckets", "pram")
    ]
    first, *others = ((run.stopped, run.stages, run.messages) for run in runs)
    assert others == [first, first]


def test_buckets_mode_counts_each_operation():
    # The source fills its one arc and takes the label ∞. In stage 2 it is alone, and the root.
    searches, clearing, filing, turns = 2 + 1, 2 * (2 + 2 * 3), 2 * 2, 3 * 2 * 2
    push, index, broadcast = 1 + 2, 1, 1
    result = run_with(numbered(2, [(1, 2, 5)]), mode="buckets")
    assert [stage.pulses for stage in result.stages] == [2, 1]
    assert result.operations == searches + clearing + filing + turns + push + index + broadcast
    with pytest.raises(InputError, match="at most 5,000 vertices"):
        run_with(generate("path", 5001), mode="buckets")


def test_a_prams_memory_is_all_that_it_reads_and_writes():
    machine, first = Machine(4, np.zeros(6)), np.arange(1)
    assert machine.words_per_processor == 2
    for memory in [np.zeros(40)] * 2:
        machine.step((memory, first, 1))
    assert machine.words_per_processor == 12


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_every_engine_and_mode_on_every_family(family):
    assert_modes_agree(generate(family, 30, seed=1))
    assert_compiled_equals_trio(generate(family, 30, seed=2), mode="sync")
    for synchronizer in ("alpha", "beta", "gamma"):
        assert_compiled_equals_trio(generate(family, 12, seed=3), synchronizer=synchronizer)


def test_without_numba_and_in_tiny_batches_the_counts_are_the_same(monkeypatch):
    make = jit.Backend.__init__

    def impatient(self, may_compile=True):
        make(self, may_compile)
        self.budget = 1

    monkeypatch.setattr(jit, "_numba", lambda: None)
    monkeypatch.setattr(jit.Backend, "__init__", impatient)
    assert_compiled_equals_trio(generate("shuttle", 9), synchronizer="gamma")
    assert_modes_agree(generate("grid", 11))


def test_it_runs_where_numba_cannot_be_imported():
    code = "import sys, distflow; sys.modules['numba'] = None\n"
    code += "print(distflow.run('example:textbook', engine='compiled').value)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "12"


@pytest.mark.parametrize("capacity", [2**60, 2**62 - 1, 2**63 - 1, 2**64, 10**300])
@pytest.mark.parametrize(
    "options", [{"engine": "compiled"}, {"mode": "sequential"}, {"mode": "pram"}]
)
def test_amounts_never_wrap(capacity, options):
    arcs = [(tail, head, capacity) for v in "abcd" for tail, head in [("s", v), (v, "t")]]
    result = distflow.run(arcs, source="s", sink="t", directed=False, **options)
    assert (result.value, result.ok) == (4 * capacity, True)


@pytest.mark.parametrize(
    "options", [{"engine": "compiled"}, {"mode": "sequential"}, {"mode": "pram"}]
)
def test_an_interrupted_run_is_incomplete(options):
    class Impatient(Monitor):
        def keep_going(self, rounds, messages):
            return not messages

    result = run_with(counted_network("late-push"), monitor=Impatient(), **options)
    assert (result.stopped, result.value) == ("interrupted", None)


def test_an_interrupted_compiled_run_equals_one_cut_at_that_round():
    class AfterAWhile(Monitor):
        def keep_going(self, rounds, messages):
            return rounds < 100

    network = generate("shuttle", 101)
    stopped = run_with(network, monitor=AfterAWhile(), engine="compiled")
    cut = run_with(network, engine="compiled", max_rounds=stopped.rounds)
    # Without the limit among its settings, it would have a note on how to raise that.
    settings = stopped.settings.updated(max_rounds=stopped.rounds)
    as_if_cut = attrs.evolve(stopped, stopped="max-rounds", settings=settings)
    assert as_if_cut.to_json() == cut.to_json()


async def test_a_compiled_run_can_be_cancelled():
    with trio.move_on_after(0.2) as scope:
        await distflow.run_async(generate("shuttle", 601), engine="compiled")
    assert scope.cancelled_caught


@pytest.mark.parametrize("split", [False, True])
def test_a_concurrent_write_is_an_error(split):
    memory, machine = np.zeros(4), Machine(3)
    machine.step((memory, np.array([2, 0, 1]), 7))
    addresses = [[0, 3], [3]] if split else [[0, 3, 3]]
    with pytest.raises(distflow.SimulationError, match="step 2: 2 processors write to cell 3"):
        machine.step(*((memory, np.array(each), 1) for each in addresses))
    assert (machine.steps, machine.work, list(memory)) == (1, 3, [7, 7, 7, 0])


def test_pram_steps_a_pulse_grow_as_log_n():
    runs = [run_with(generate("shuttle", n), mode="pram", max_rounds=20) for n in (17, 33, 65, 129)]
    steps = [run.pram.most_steps_a_pulse for run in runs]
    assert len(set(np.diff(steps))) == 1
    assert steps[0] < steps[-1] <= 6 * math.log2(129) + 7
    assert runs[0].pram.processors == 17 + 2 * runs[0].network.links


def test_the_exponents_on_shuttle():
    options = {"family": "shuttle", "n": [17, 33, 65, 129], "synchronizer": ["alpha", "gamma"]}
    runs = plan_sweep([], options | {"mode": ["async", "sequential"]}).runs
    rows = [measured_row(run) for run in runs]
    assert {row["engine"] for row in rows} == {"compiled"}
    found = {(fit.series["synchronizer"], fit.quantity): fit.exponent for fit in fit_all(rows)}
    assert found[None, "operations"] <= 3.1
    for key, exponent in {
        ("alpha", "pulses"): 2,
        ("alpha", "push_and_label"): 3,
        ("alpha", "sync_messages"): 4,
        ("gamma", "sync_messages"): 3,
    }.items():
        assert found[key] == pytest.approx(exponent, abs=0.2)


def test_all_modes_in_compare(cli):
    outcome = cli("compare example:textbook --mode async,sequential,pram --seeds 1")
    assert outcome.exit_code == 0
    assert all(word in outcome.stdout for word in ("operations", "steps", "identical in all 6"))
