"""The protocols that find blocking flows in layered phases."""

import pytest
from helpers import (
    AMOUNTS,
    assert_valid_flow,
    networks,
    networkx_answer,
    numbered,
    run_with,
)
from hypothesis import given, settings

import distflow
from distflow.graph.families import generate
from distflow.maxflow.protocols.mkm import MalhotraKumarMaheshwari
from distflow.maxflow.protocols.shiloach_vishkin import ShiloachVishkin

PROTOCOLS = ["shiloach-vishkin", "dinic", "karzanov", "mkm"]


def in_lock_step(network, protocol, **options):
    return run_with(network, protocol, mode="sync", engine="direct", **options)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", PROTOCOLS)
@settings(max_examples=40)
@given(networks() | networks(AMOUNTS))
def test_they_agree_with_networkx_and_keep_their_invariants(protocol, network):
    result = in_lock_step(network, protocol, invariants=True)
    assert result.ok
    assert (result.value, set(result.cut.sink_side)) == networkx_answer(network)
    assert_valid_flow(network, result)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("command", ["compare", "explore --runs 4"])
def test_they_pass_compare_and_explore(cli, protocol, command):
    assert cli(f"{command} example:two-routes --protocol {protocol}").exit_code == 0


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_later_phase_undoes_the_flow_of_an_earlier_one(protocol):
    shortest = [(1, 2), (2, 3), (3, 8)]
    detours = [(2, 4), (4, 5), (5, 8), (1, 6), (6, 7), (7, 3)]
    result = in_lock_step(numbered(8, [(*arc, 1) for arc in shortest + detours]), protocol)
    assert (result.value, result.stages[0].counters["phases"], result.flow[1].flow) == (2, 2, 0)


@pytest.mark.parametrize("k", [4, 8, 16])
def test_shiloach_vishkin_takes_quadratically_many_pulses_on_shuttle(k):
    result = in_lock_step(generate("shuttle", 2 * k + 1), "shiloach-vishkin")
    counters = result.stages[0].counters
    assert (result.ok, counters["phases"], counters["pulses"]) == (
        True,
        2 * k - 1,
        4 * k * k + k + 1,
    )


def test_on_trickle_shiloach_vishkin_grows_with_n_and_goldberg_does_not():
    for k in (16, 32):
        network = generate("trickle", 3 * k + 4)
        stacked, plain = (in_lock_step(network, name) for name in ("shiloach-vishkin", "goldberg"))
        assert stacked.stages[0].counters["deepest_stack"] == 2 * k
        # An entry is two words, a port and an amount.
        assert 4 * k < max(stacked.words.values()) < 4 * k + 80
        assert max(plain.words.values()) < 80


def test_dinic_enters_a_dead_end_once():
    # Both routes to the sink pass vertex 4, whose lowest port onward leads nowhere.
    arcs = [(1, 2, 1), (1, 3, 1), (2, 4, 1), (3, 4, 1), (4, 5, 2), (4, 6, 2), (6, 7, 2)]
    result = in_lock_step(numbered(7, arcs), "dinic")
    assert (result.value, result.messages["retreat"]) == (2, 1)


def test_the_invariant_catches_a_vertex_that_blocks_too_soon():
    class Hasty(ShiloachVishkin):
        def on_push(self, port, amount):
            super().on_push(port, amount)
            self.blocked = True

    with pytest.raises(distflow.SimulationError, match="has a layered arc left"):
        in_lock_step(generate("trickle", 10), Hasty)


@pytest.mark.parametrize(("n", "stack"), [(19, 12), (35, 56), (67, 240), (131, 992)])
def test_on_fan_one_stack_grows_as_n_squared(n, stack):
    result = in_lock_step(generate("fan", n), "shiloach-vishkin")
    assert (result.value, result.stages[0].counters["deepest_stack"]) == (
        ((n - 3) // 4) ** 2,
        stack,
    )


@pytest.mark.parametrize(("n", "words"), [(19, [99, 94]), (35, [203, 146])])
def test_on_fan_shiloach_vishkin_holds_more_words(n, words):
    runs = (
        in_lock_step(generate("fan", n), protocol, measure_state="every-round")
        for protocol in ("shiloach-vishkin", "goldberg")
    )
    assert [max(run.words.values()) for run in runs] == words


def test_karzanov_needs_another_wave_for_each_return():
    result = in_lock_step(generate("fan", 19), "karzanov", invariants=True)
    assert (result.ok, result.stages[0].counters["longest_phase"]) == (True, 5)


def test_mkm_removes_the_vertex_of_least_potential_first():
    # Vertex 3 passes 1, and then 2 has only 4 left. The source's removal ends the phase.
    arcs = [(1, 2, 5), (2, 3, 1), (2, 4, 9), (3, 5, 9), (4, 5, 9)]
    result = in_lock_step(numbered(5, arcs), "mkm", invariants=True)
    assert (result.value, result.stages[0].counters["removals"]) == (5, 2)
    assert (result.messages["push"], result.messages["pull"]) == (1 + 3, 2)


def test_the_invariant_catches_a_vertex_whose_potential_is_not_the_least():
    class Greedy(MalhotraKumarMaheshwari):
        def bid(self):
            potential, *rest = super().bid()
            return 2 * potential, *rest

    with pytest.raises(distflow.SimulationError, match="too little room"):
        in_lock_step(generate("path", 4), Greedy)
