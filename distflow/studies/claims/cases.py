"""Lists every case of a small size: each graph, each order of uids and each input."""

import math
import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import permutations, product
from typing import Any

import attrs

from distflow.formats.vertex_values import immutable
from distflow.graph.network import Network, NetworkBuilder, NumberedNames, Origin
from distflow.running.catalogue import problem_of
from distflow.running.spec import RunSpec
from distflow.studies.limits import CLAIM_RUNS, at_most
from distflow.studies.rows import SweepRun
from distflow.support.errors import InputError, whole_number

EVERY_GRAPH = "every-graph"
LARGEST_IN_THE_ATLAS = 7
#: By n, how many connected graphs there are if each numbering counts (OEIS A001187).
_NUMBERED_GRAPHS = {2: 1, 3: 4, 4: 38, 5: 728, 6: 26_704, 7: 1_866_256}
#: A size takes every numbering if it and the smaller sizes then need at most this many runs.
_MOST_RUNS_FOR_NUMBERINGS = 5000
_Edges = tuple[tuple[int, int], ...]


@cache
def _connected_graphs(n: int) -> list[_Edges]:
    """Return each connected graph with n vertices, in one numbering."""
    import networkx as nx

    return [
        (*each.edges,) for each in nx.graph_atlas_g() if len(each) == n and nx.is_connected(each)
    ]


def _renumbered(edges: _Edges, numbers: Sequence[int]) -> _Edges:
    """Return a graph's edges, sorted, after each vertex v has become `numbers[v]`."""
    pairs = ((numbers[one], numbers[other]) for one, other in edges)
    return tuple(sorted((min(pair), max(pair)) for pair in pairs))


def on_every_graph(
    runs: Sequence[SweepRun], sizes: Sequence[Any], copies: Callable[[int], int]
) -> tuple[list[SweepRun], str]:
    """Put each run on every connected graph of these sizes, and say which numberings that covers.

    `copies(n)` is the number of runs into which each will later be multiplied.
    """
    if not sizes or any(whole_number("n", n, 2) > LARGEST_IN_THE_ATLAS for n in sizes):
        raise InputError(f"{EVERY_GRAPH} needs n, from 2 to {LARGEST_IN_THE_ATLAS}")
    made: list[SweepRun] = []
    sampled, needed = [], 0
    for n in sorted({*sizes}):
        cases = [(run, ends) for run in runs for ends in _ends(run, n)]
        needed += _NUMBERED_GRAPHS[n] * len(cases) * copies(n)
        graphs = _connected_graphs(n)
        if is_sampled := needed > _MOST_RUNS_FOR_NUMBERINGS:
            sampled.append(n)
        else:
            every = product(graphs, permutations(range(n)))
            graphs = [*dict.fromkeys(_renumbered(*each) for each in every)]
        at_most(CLAIM_RUNS, "runs for a claim", len(made) + len(graphs) * len(cases))
        for edges, (run, ends) in product(graphs, cases):
            numbers: Sequence[int] = range(n)
            if is_sampled:
                numbers = random.Random(repr((edges, ends))).sample(numbers, n)
            source, sink = (None if end is None else numbers[end] for end in ends)
            spec = RunSpec(
                network_of(_renumbered(edges, numbers), n, source, sink), run.base.settings
            )
            made.append(attrs.evolve(run, name=EVERY_GRAPH, base=spec))
    if not sampled:
        return made, "in every numbering"
    if sampled[0] == min(sizes):
        return made, "in sampled numberings"
    return made, f"in every numbering below n = {sampled[0]} and then a sample"


def _ends(run: SweepRun, n: int) -> Iterable[tuple[int | None, ...]]:
    """Return every source and sink, or for a protocol without a sink, every root."""
    if "terminals" in problem_of(run.base.settings.protocol.load()).needs:
        return permutations(range(n), 2)
    return [(root, None) for root in range(n)]


@lru_cache(maxsize=1 << 14)
def network_of(edges: _Edges, n: int, source: int, sink: int | None) -> Network:
    """Build an undirected network. It is cached, since claims share runs by its identity."""
    builder = NetworkBuilder()
    for tail, head in edges:
        builder.add(tail, head, 1, undirected=True)
    return builder.build(Origin(EVERY_GRAPH), NumberedNames(n), source, sink)


def assignments(n: int, every_order: bool, inputs: Sequence[Any] | None) -> int:
    """Count the ways in which `with_all_values` gives n vertices their uids and inputs."""
    # The limit is far below the runs of 30 vertices, and the factorial of a million takes long.
    n = min(n, 30)
    return int((math.factorial(n) if every_order else 1) * len(inputs or [None]) ** n)


def with_all_values(
    runs: Sequence[SweepRun], every_order: bool, inputs: Sequence[Any] | None
) -> list[SweepRun]:
    """Repeat each run under every order of uids, every assignment of inputs, or both."""
    if inputs == []:
        raise InputError("every_input is an empty list")
    choices = [*map(immutable, inputs or ())]
    each = (assignments(len(run.base.network.names), every_order, inputs) for run in runs)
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
