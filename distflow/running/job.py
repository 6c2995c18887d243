"""A spec, checked and made ready for any engine."""

from functools import cached_property
from typing import Any

import attrs

from distflow.engines.timing import Synchrony
from distflow.graph.network import Network
from distflow.graph.topology import Topology
from distflow.kernel.clients import Clients
from distflow.kernel.delay_models import NEVER, parse_delay
from distflow.kernel.delays import Delays, as_scheduled, chosen_by, delays_for
from distflow.kernel.effects import Rules
from distflow.kernel.factory import NodeFactory
from distflow.kernel.faults import Faults, with_crashes, with_outages
from distflow.kernel.schedule import Schedule
from distflow.protocol.base import Protocol, overrides
from distflow.protocol.chance import Chance
from distflow.protocol.checks import Overview
from distflow.protocol.problem import Problem
from distflow.protocol.vertex import LocalInputs, Vertex, anonymous
from distflow.running.choices import ProtocolChoice, load_synchronizer
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.support.errors import InputError, located, quoted, unknown
from distflow.synchronizers.base import Plan, Synchronizer
from distflow.usercode.blame import judging_code, users_code
from distflow.usercode.loading import OwnCode

_LEAST_WORD_BITS = 64


@attrs.frozen(eq=False, slots=False)
class Job:
    """One run's protocol and problem, with the parts that an engine needs worked out on demand."""

    #: With its engine chosen and every parameter filled in.
    spec: RunSpec
    protocol: type[Protocol]
    problem: Problem
    #: Whether `auto` chose the direct engine only until the run proves large.
    may_compile: bool = False

    @property
    def network(self) -> Network:
        return self.spec.network

    @property
    def settings(self) -> Settings:
        return self.spec.settings

    @property
    def topology(self) -> Topology:
        return self.problem.topology

    @property
    def has_nothing_to_run(self) -> bool:
        """Whether no simulation is needed, as when no links join the source to the sink."""
        return self.problem.has_nothing_to_run

    @property
    def checks_invariant(self) -> bool:
        """Whether the run has an invariant, and tests it."""
        return checks_invariant(self.settings)

    def has_method(self, method: str) -> bool:
        """Say whether the protocol or the class of checks defines a method such as "invariant"."""
        return _has_method(self.settings, method)

    def judges(self) -> list[Any]:
        """Return what checks one execution: a new object of any checks class, and the protocol."""
        if self.settings.checks is None:
            return [self.protocol]
        added = self.settings.checks.load()
        with judging_code(added, "__init__", f"while setting up {added.__name__}"):
            return [added(), self.protocol]

    @cached_property
    def names(self) -> list[str]:
        """The names of the vertices that take part, by index."""
        return [self.network.names[index] for index in self.topology.members.tolist()]

    @cached_property
    def synchronizer(self) -> type[Synchronizer] | None:
        """The class of the run's synchronizer, or None if it needs none."""
        choice = self.settings.value_in_effect("synchronizer")
        return None if choice is None or self.has_nothing_to_run else load_synchronizer(choice)

    @property
    def layout(self) -> str:
        """What the synchronizer signals over: "links", a "tree" or "clusters"."""
        return self.synchronizer.layout if self.synchronizer else "links"

    @cached_property
    def plan(self) -> Plan | None:
        """The synchronizer's trees and links on this network, if there is a synchronizer."""
        if self.synchronizer is None:
            return None
        with users_code(self.synchronizer, "planning the synchronizer", "cost_of_a_round"):
            return self.synchronizer.plan(self.topology, self.settings.gamma_k)

    @cached_property
    def delays(self) -> Delays:
        """What gives each message its delay: a schedule, an adversary or a delay model."""
        delay = self.settings.delay
        if self.settings.schedule:
            return as_scheduled(self.topology)
        if isinstance(delay, OwnCode):
            # An adversary may keep state, so each run loads its file again. If the file holds other
            # code of this run too, the two must see the same classes.
            files = [code.path for code in self.settings.own_code().values()]
            adversary = delay.load(afresh=files.count(delay.path) == 1)
            return chosen_by(adversary, self.topology, self.names)
        with located(self.network.origin.name):
            return delays_for(parse_delay(delay), self.settings.seed, self.topology, self.names)

    @cached_property
    def faults(self) -> Faults | None:
        """The faults and the written schedule that the settings ask for, if any."""
        run = self.settings
        if not (run.has_faults or run.schedule) or self.has_nothing_to_run:
            return None
        faults = Faults(
            seed=run.seed,
            loss=run.loss,
            duplicate=run.duplicate,
            resend=run.resend,
            in_rounds=run.mode == "sync" and run.has_rounds,
            has_clients=bool(run.requests),
        )
        where = self.topology, self.names
        with located(self.network.origin.name):
            faults = with_outages(with_crashes(faults, run.crash, *where), run.down, *where)
            if not run.schedule:
                return faults
            plans = [plan for own in faults.crashes.values() for plan in own]
            times = (plan.time if plan.back_at == NEVER else plan.back_at for plan in plans)
            schedule = Schedule(run.schedule, *where, max(times, default=0))
            return attrs.evolve(faults, schedule=schedule)

    @cached_property
    def byzantine(self) -> frozenset[int]:
        """The ids of the vertices that the settings make liars."""
        for name in self.settings.byzantine:
            if name not in self.names:
                raise unknown("byzantine vertex", name, self.names)
            self.refuse_liars_in_a_flow()
        return frozenset(self.names.index(name) for name in self.settings.byzantine)

    def refuse_liars_in_a_flow(self) -> None:
        """Raise `InputError` if the problem is a flow, which no liar can take part in."""
        if self.problem.needs:
            raise InputError("a flow is read off every vertex, so none of them can be a liar")

    @property
    def synchrony(self) -> Synchrony | None:
        """The synchronizer with its plan and the delays, or None if the run has no synchronizer."""
        if self.plan is None or self.synchronizer is None:
            return None
        return Synchrony(self.synchronizer, self.plan, self.delays)

    @cached_property
    def local_inputs(self) -> LocalInputs:
        """What each vertex can be told at the start, such as its uid, input and weights."""
        run = self.settings
        return LocalInputs(self.problem, run.ids, run.value_in_effect("coin_seed"), run.params)

    def vertices(self, is_watched: bool = False) -> list[Vertex]:
        """Make what each vertex is told in one execution.

        If it `is_watched`, each vertex's draws and choices are noted for an observer.
        """
        seed = self.settings.value_in_effect("coin_seed")
        written = self.faults.schedule.outcomes if self.faults and self.faults.schedule else {}
        sources = self.local_inputs.sources(
            self.protocol.initial_knowledge,
            self.settings.knows,
            lambda vertex: Chance(seed, vertex, written.get(vertex), is_watched),
        )
        return self.problem.vertices(self.settings.params, sources)

    def factory(self, is_watched: bool = False) -> NodeFactory:
        """Make the factory of one execution's nodes."""
        run, largest = self.settings, self.problem.largest_amount
        with users_code(self.protocol, "setting up", "message_bits"):
            rules = Rules.of(
                self.protocol,
                fixed_bits=self.protocol.message_bits(self.topology.n, largest),
                word_bits=max(_LEAST_WORD_BITS, largest.bit_length()),
                max_message_bits=run.max_message_bits,
                congest=run.congest,
                measures_every_step=run.measures_every_step,
                max_pending=run.max_pending,
            )
        vertices = self.vertices(is_watched)
        if run.knows is not None:
            # The terminals of a flow are a part of its problem.
            known = (*run.knows, "root") if self.problem.needs else run.knows
            vertices = [anonymous(vertex, known) for vertex in vertices]
        return NodeFactory(
            self.protocol,
            vertices,
            rules,
            self.clients,
            self.byzantine,
            run.liar.load() if run.liar else None,
            run.twin_input,
        )

    @cached_property
    def clients(self) -> Clients | None:
        """The clients and their requests, or None if the run has none."""
        if not self.settings.requests:
            return None
        return Clients(self.settings.requests, self.names, Rules.of(self.protocol).takes)


def checks_invariant(settings: Settings) -> bool:
    """Say whether a run with these settings has an invariant, and tests it."""
    wanted = settings.value_in_effect("invariants")
    # Built-in protocols' invariants are off by default: they are slow, and the tests check them.
    wanted = not settings.protocol.is_built_in if wanted is None else wanted
    return wanted and _has_method(settings, "invariant")


def _has_method(settings: Settings, method: str) -> bool:
    """Say whether the protocol or the class of checks defines a method such as "invariant"."""
    return overrides(settings.protocol.load(), method) or settings.adds(method)


def refuse_unsuited(choice: ProtocolChoice, local: LocalInputs) -> None:
    """Raise `InputError` if the network lacks what the protocol needs, or if that objects to it."""
    protocol = choice.load()
    if local.ids == "given":
        _ = local.uids
    if "weights" in protocol.initial_knowledge and local.obstacle_to_weights:
        raise InputError(f"{choice} needs weights, but {local.obstacle_to_weights}")
    if "input" in protocol.initial_knowledge and None in local.inputs:
        raise InputError(
            f"{choice} needs inputs, but the vertex {quoted(local.names[local.inputs.index(None)])}"
            " has none; give --input ATTR, --inputs V=X, a scenario's [network.inputs], or for a "
            "family --draw-inputs bits"
        )
    # Listing a million names for a method that does nothing would slow every run.
    if not overrides(protocol, "objection_to"):
        return
    with users_code(protocol, "checking the network", "objection_to"):
        objection = protocol.objection_to(Overview(local, local.names))
    if objection:
        raise InputError(f"{choice} cannot run on this network: {objection}")
