"""What the benchmarks time. Each function sets up, and returns the work to be measured.

The work returns how many messages it delivered, or the flow's value where that is the product.
"""

from simpy_peers import alpha_rounds

import distflow
from distflow.network.families import generate
from distflow.network.problem import flow_problem

SEED = 1


def simpy(n, rounds, with_stores):
    topology = flow_problem(generate("grid", n, SEED)).topology
    neighbours = [topology.neighbours_of(vertex) for vertex in range(topology.n)]
    return lambda: alpha_rounds(neighbours, rounds, with_stores)


def ours(family, n, product="messages", **options):
    network = generate(family, n, SEED)
    # Imports and compiled code load here, as SimPy and networkx load before their timers.
    distflow.run(generate(family, 20), **options)

    def work():
        result = distflow.run(network, **options)
        assert result.ok or "max_rounds" in options
        return result.value if product == "value" else result.messages["total"]

    return work
