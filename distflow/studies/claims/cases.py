"""Lists every case of a small size: each graph, each order of uids and each input."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import permutations, product
from typing import Any

import attrs

from distflow.formats.vertex_values import immutable
from distflow.graph.network import Network, NetworkBuilder, NumberedNames, Origin
from distflow.running.catalogue import problem_of
from distflow.running.spec import RunSpec
from distflow.studies.limits import CLAIM_RUNS, at_most
from distflow.studies.sweeps.rows import SweepRun
from distflow.support.errors import InputError, whole_number

EVERY_GRAPH = "every-graph"
LARGEST_IN_THE_ATLAS = 7


@cache
def _connected_graphs() -> list[Any]:
    import networkx as nx

    return [graph for graph in nx.graph_atlas_g()[1:] if nx.is_connected(graph)]


def on_every_graph(runs: Sequence[SweepRun], sizes: Sequence[Any]) -> list[SweepRun]:
    if not sizes or any(whole_number("n", n, 2) > LARGEST_IN_THE_ATLAS for n in sizes):
        raise InputError(f"{EVERY_GRAPH} needs n, from 2 to {LARGEST_IN_THE_ATLAS}")
    graphs = [graph for graph in _connected_graphs() if len(graph) in sizes]
    made: list[SweepRun] = []
    for graph, run in product(graphs, runs):
        n, settings = len(graph), run.base.settings
        ends: Any = [(root, None) for root in range(n)]
        if "terminals" in problem_of(settings.protocol.load()).needs:
            ends = permutations(range(n), 2)
        specs = (RunSpec(network_of((*graph.edges,), n, *pair), settings) for pair in ends)
        made += (attrs.evolve(run, name=EVERY_GRAPH, base=spec) for spec in specs)
        at_most(CLAIM_RUNS, "runs for a claim", len(made))
    return made


@lru_cache(maxsize=1 << 12)
def network_of(edges: Any, n: int, source: int, sink: int | None) -> Network:
    """Cached, since claims share a run only if they have the same network object."""
    builder = NetworkBuilder()
    for tail, head in edges:
        builder.add(tail, head, 1, undirected=True)
    return builder.build(Origin(EVERY_GRAPH), NumberedNames(n), source, sink)


def with_all_values(
    runs: Sequence[SweepRun], every_order: bool, inputs: Sequence[Any] | None
) -> list[SweepRun]:
    """Each run under every order of uids, every assignment of inputs, or both."""
    if inputs == []:
        raise InputError("every_input is an empty list")
    choices = [*map(immutable, inputs or ())]
    # The limit is far below the runs of 30 vertices, and the factorial of a million takes long.
    sizes = [min(30, len(run.base.network.names)) for run in runs]
    each = ((math.factorial(n) if every_order else 1) * (len(choices) or 1) ** n for n in sizes)
    at_most(CLAIM_RUNS, "runs for a claim", sum(each))

    def variants(run: SweepRun) -> Iterator[SweepRun]:
        network = run.spec().network.with_origin(recipe=None)
        n = len(network.names)
        orders: Any = permutations(range(n)) if every_order else [()]
        for uids, given in product(orders, product(choices, repeat=n) if choices else [()]):
            source = attrs.evolve(
                network,
                uids=dict(enumerate(uids)) or network.uids,
                inputs=dict(enumerate(given)) or network.inputs,
            )
            yield SweepRun(0, run.name, RunSpec(source, run.base.settings), run.varied)

    return [variant for run in runs for variant in variants(run)]
