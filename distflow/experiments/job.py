"""A network, a protocol and settings, checked and made ready for any engine."""

from functools import cached_property

import attrs

from distflow.errors import located
from distflow.network.model import Network
from distflow.network.problem import FlowProblem, flow_problem
from distflow.network.topology import Topology
from distflow.protocols.base import Protocol, Vertex
from distflow.protocols.goldberg import Goldberg
from distflow.settings import Settings
from distflow.simulation.delay_models import parse_delay
from distflow.simulation.delays import Delays, delays_for
from distflow.synchronizers import SYNCHRONIZERS
from distflow.synchronizers.base import Plan


@attrs.frozen(eq=False, slots=False)
class Job:
    network: Network
    settings: Settings
    protocol: type[Protocol]
    topology: Topology
    problem: FlowProblem

    @property
    def has_nothing_to_run(self) -> bool:
        return self.problem.source is None

    @property
    def could_be_compiled(self) -> bool:
        return self.settings.engine == "trio" and self.protocol is Goldberg

    @cached_property
    def names(self) -> list[str]:
        return [self.network.names[index] for index in self.topology.members.tolist()]

    @cached_property
    def total_capacity(self) -> int:
        return self.problem.total_capacity

    @cached_property
    def plan(self) -> Plan | None:
        if self.settings.mode != "async" or self.has_nothing_to_run:
            return None
        return SYNCHRONIZERS[self.settings.synchronizer].plan(self.topology, self.settings.gamma_k)

    @cached_property
    def delays(self) -> Delays:
        with located(self.network.origin.name):
            model = parse_delay(self.settings.delay)
            return delays_for(model, self.settings.seed, self.topology, self.names)

    def vertices(self) -> list[Vertex]:
        topology, problem = self.topology, self.problem
        outward = problem.capacities.tolist()
        inward = problem.capacities[topology.opposite].tolist()
        return [
            Vertex(
                id=vertex,
                degree=degree,
                is_root=vertex == topology.root,
                is_source=vertex == problem.source,
                is_sink=vertex == problem.sink,
                capacity_out=tuple(outward[topology.slots_of(vertex)]),
                capacity_in=tuple(inward[topology.slots_of(vertex)]),
            )
            for vertex, degree in enumerate(topology.degrees.tolist())
        ]


def prepare(network: Network, settings: Settings, protocol: type[Protocol] = Goldberg) -> Job:
    with located(network.origin.name):
        problem = flow_problem(network)
    settings = attrs.evolve(settings, engine=_engine_for(settings, protocol))
    return Job(network, settings, protocol, problem.topology, problem)


def _engine_for(settings: Settings, protocol: type[Protocol]) -> str:
    if not settings.passes_messages:
        return "pram" if settings.mode == "pram" else "compiled"
    if settings.engine == "auto":
        return "compiled" if protocol is Goldberg else "trio"
    return settings.engine
