"""What the benchmarks time. Each function sets up, and returns the work to be measured.

The work returns how many messages it delivered, or else a figure by which to verify it.
"""

import tempfile
from pathlib import Path

from simpy_host import Host
from simpy_peers import alpha_rounds

import distflow
from distflow.formats.dimacs import dimacs_lines
from distflow.graph.families import generate
from distflow.maxflow.problem import FlowProblem

SEED = 1


def simpy(n, rounds, with_stores):
    topology = FlowProblem.of(generate("grid", n, SEED)).topology
    neighbours = [topology.neighbours_of(vertex) for vertex in range(topology.n)]
    return lambda: alpha_rounds(neighbours, rounds, with_stores)


def on_simpy(family, n, protocol):
    network = generate(family, n, SEED)
    Host(generate(family, 20), protocol).run()
    return lambda: Host(network, protocol).run()


def ours(family, n, product="messages", **options):
    network = generate(family, n, SEED)
    # Imports and compiled code load here, as SimPy and networkx load before their timers.
    distflow.run(generate(family, 20), **options)
    if options.get("engine") == "direct":
        distflow.run(generate("grid", 20), engine="compiled")

    def work():
        result = distflow.run(network, **options)
        assert result.ok or "max_rounds" in options
        if product == "pulses":
            return result.stages[0].pulses
        return result.value if product == "value" else result.messages["total"]

    return work


def with_a_page(family, n):
    network = generate(family, n, SEED)
    distflow.replay(generate(family, 20))
    messages = distflow.run(network, engine="direct").messages["total"]

    def work():
        distflow.replay(network)
        return messages

    return work


def networkx_preflow_push(family, n):
    import networkx as nx

    network, graph = generate(family, n, SEED), nx.DiGraph()
    arcs = zip(network.tails, network.heads, network.capacities, strict=True)
    graph.add_weighted_edges_from(arcs, weight="capacity")
    return lambda: nx.flow.preflow_push(graph, network.source, network.sink).graph["flow_value"]


def or_tools(family, n):
    from ortools.graph.python.max_flow import SimpleMaxFlow

    network = generate(family, n, SEED)

    def work():
        solver = SimpleMaxFlow()
        solver.add_arcs_with_capacity(network.tails, network.heads, network.capacities)
        solver.solve(network.source, network.sink)
        return solver.optimal_flow()

    return work


def write_grid(path, n):
    network = generate("grid", n, SEED)
    with Path(path).open("w") as stream:
        stream.writelines(dimacs_lines(network))
    return lambda: len(network.tails)


def ours_from_file(path, **options):
    return lambda: distflow.run(path, engine="compiled", **options).messages["total"]


def all_orders(arcs, protocol, **options):
    def work():
        found = distflow.explore(arcs, protocol=protocol, exhaustive=True, reduce=False, **options)
        assert found.failure is None
        return found.states

    return work


def at_a_hub(degree, trace=False, **options):
    star = distflow.load([(0, leaf) for leaf in range(1, degree + 1)])

    def run(network):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "trace.jsonl") if trace else None
            result = distflow.run(network, engine="direct", trace=path, **options)
            assert result.ok
            if path:
                return path.stat().st_size
        return result.setup.messages if result.setup else result.messages["total"]

    run([(0, 1)])
    return lambda: run(star)
