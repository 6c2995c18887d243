"""One test for each claim of the paper that a run can show."""

import math
from collections import defaultdict, namedtuple
from itertools import pairwise

import networkx as nx
from helpers import networks, run_with
from hypothesis import assume, given

from distflow.kernel.observer import Observer
from distflow.maxflow.problem import FlowProblem

State = namedtuple("State", "stage pulsing label excess residual")


class History(Observer):
    """Every vertex's state after every round of a run in sync mode."""

    def __init__(self, network):
        self.problem = FlowProblem.of(network)
        assume(self.problem.source is not None)
        self.topology = self.problem.topology
        self.rounds = defaultdict(dict)
        self.result = run_with(network, observer=self, mode="sync")

    def stepped(self, time, vertex, round_number, protocol):
        pulsing = protocol.cycle and protocol._step and protocol._step.counter == "pulses"
        self.rounds[round_number][vertex] = State(
            protocol.stage, pulsing, protocol.label, protocol.excess, tuple(protocol.residual)
        )

    def after_pulses(self, stage):
        """The states after each label round, when no push is in flight."""
        pulsing = [s for s in self.rounds.values() if s[0].stage == stage and s[0].pulsing]
        return pulsing[1::2]

    def residual_graph(self, states):
        graph = nx.DiGraph()
        graph.add_nodes_from(states)
        for vertex, state in states.items():
            ends = zip(self.topology.neighbours_of(vertex), state.residual, strict=True)
            graph.add_edges_from((vertex, neighbour) for neighbour, left in ends if left)
        return graph

    def distances(self, states, stage):
        graph = self.residual_graph(states)
        if stage == 2:
            graph.remove_node(self.problem.sink)
        root = self.problem.sink if stage == 1 else self.problem.source
        return defaultdict(lambda: math.inf, nx.shortest_path_length(graph, target=root))


histories = given(networks().map(History))


@histories
def test_claim_1_labels_never_fall(history):
    for stage in (1, 2):
        for before, after in pairwise(history.after_pulses(stage)):
            assert all(after[vertex].label >= before[vertex].label for vertex in before)


@histories
def test_claim_2_n_pulses_without_a_label_change_end_the_stage(history):
    for stage, counted in enumerate(history.result.stages, 1):
        unchanged = 0
        for before, after in pairwise(history.after_pulses(stage)[: counted.pulses]):
            same = all(after[vertex].label == before[vertex].label for vertex in before)
            unchanged = unchanged + 1 if same else 0
            assert unchanged <= history.topology.n


@histories
def test_claim_3_labels_change_at_most_n_minus_1_squared_times(history):
    for stage in history.result.stages:
        assert stage.counters["relabels"] <= (history.topology.n - 1) ** 2


@histories
def test_claim_4_labels_are_lower_bounds_on_distance(history):
    for stage in (1, 2):
        for states in history.after_pulses(stage):
            distances = history.distances(states, stage)
            assert all(state.label <= distances[vertex] for vertex, state in states.items())


@histories
def test_claim_5_labels_end_as_true_distances(history):
    for stage in (1, 2):
        states = history.after_pulses(stage)[-1]
        distances = history.distances(states, stage)
        assert all(state.label == distances[vertex] for vertex, state in states.items())


@histories
def test_claims_6_and_7_the_cut_is_full_after_stage_1_and_stays_full(history):
    last = history.after_pulses(1)[-1]
    sink_side = {vertex for vertex, state in last.items() if state.label < math.inf}
    assert history.problem.source not in sink_side
    for states in [last, *history.after_pulses(2)]:
        arcs = history.residual_graph(states).edges
        assert not [arc for arc in arcs if arc[1] in sink_side and arc[0] not in sink_side]


@histories
def test_claim_9_no_excess_is_left_after_stage_2(history):
    terminals = (history.problem.source, history.problem.sink)
    last = history.after_pulses(2)[-1]
    assert not any(state.excess for vertex, state in last.items() if vertex not in terminals)


@histories
def test_theorem_1_lemma_3_and_claim_10_bound_the_counts(history):
    n, links = history.topology.n, history.topology.links
    for stage in history.result.stages:
        assert stage.pulses <= 2 * n * n
        assert stage.counters["saturating_pushes"] <= n * links
        assert stage.counters["other_pushes"] <= n * stage.pulses
        assert stage.messages["label"] <= 2 * links * (n - 1)
