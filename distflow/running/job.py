"""A spec, checked and made ready for any engine."""

from functools import cached_property
from typing import Any

import attrs

from distflow.engines.timing import Synchrony
from distflow.graph.network import Network
from distflow.graph.topology import Topology
from distflow.kernel.delay_models import parse_delay
from distflow.kernel.delays import Delays, as_scheduled, chosen_by, delays_for
from distflow.kernel.faults import Faults, Schedule, with_crashes, with_outages
from distflow.protocol.base import Protocol, overrides
from distflow.protocol.checks import Overview
from distflow.protocol.problem import Problem
from distflow.protocol.vertex import LocalInputs, Vertex
from distflow.running.choices import ProtocolChoice, load_synchronizer
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.support.errors import InputError, located, quoted
from distflow.synchronizers.base import Plan, Synchronizer
from distflow.usercode.blame import judging_code, users_code
from distflow.usercode.loading import OwnCode


@attrs.frozen(eq=False, slots=False)
class Job:
    #: With its engine chosen and every parameter filled in.
    spec: RunSpec
    protocol: type[Protocol]
    problem: Problem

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
        return self.problem.has_nothing_to_run

    @property
    def checks_invariant(self) -> bool:
        return checks_invariant(self.settings)

    def has_method(self, method: str) -> bool:
        return _has_method(self.settings, method)

    def judges(self) -> list[Any]:
        """What checks one execution: a new instance of any checks class, and the protocol."""
        if self.settings.checks is None:
            return [self.protocol]
        added = self.settings.checks.load()
        with judging_code(added, "__init__", f"while setting up {added.__name__}"):
            return [added(), self.protocol]

    @cached_property
    def names(self) -> list[str]:
        return [self.network.names[index] for index in self.topology.members.tolist()]

    @cached_property
    def synchronizer(self) -> type[Synchronizer] | None:
        choice = self.settings.value_in_effect("synchronizer")
        return None if choice is None or self.has_nothing_to_run else load_synchronizer(choice)

    @property
    def layout(self) -> str:
        return self.synchronizer.layout if self.synchronizer else "links"

    @cached_property
    def plan(self) -> Plan | None:
        if self.synchronizer is None:
            return None
        with users_code(self.synchronizer, "planning the synchronizer", "cost_of_a_round"):
            return self.synchronizer.plan(self.topology, self.settings.gamma_k)

    @cached_property
    def delays(self) -> Delays:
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
        run = self.settings
        if not (run.has_faults or run.schedule) or self.has_nothing_to_run:
            return None
        faults = Faults(seed=run.seed, loss=run.loss, duplicate=run.duplicate, resend=run.resend)
        where = self.topology, self.names, run.mode == "sync" and run.has_rounds
        with located(self.network.origin.name):
            faults = with_outages(with_crashes(faults, run.crash, *where), run.down, *where)
            if not run.schedule:
                return faults
            last_crash = max(faults.crashes.values(), default=0)
            schedule = Schedule(run.schedule, self.topology, self.names, last_crash)
            return attrs.evolve(faults, schedule=schedule)

    @property
    def synchrony(self) -> Synchrony | None:
        if self.plan is None or self.synchronizer is None:
            return None
        return Synchrony(self.synchronizer, self.plan, self.delays)

    @cached_property
    def local_inputs(self) -> LocalInputs:
        run = self.settings
        return LocalInputs(self.problem, run.ids, run.value_in_effect("coin_seed"))

    def vertices(self) -> list[Vertex]:
        sources = self.local_inputs.sources(self.protocol.initial_knowledge)
        return self.problem.vertices(self.settings.params, sources)


def checks_invariant(settings: Settings) -> bool:
    wanted = settings.value_in_effect("invariants")
    # The built-in ones are slow to watch, and the tests have done so.
    wanted = not settings.protocol.is_built_in if wanted is None else wanted
    return wanted and _has_method(settings, "invariant")


def _has_method(settings: Settings, method: str) -> bool:
    """Whether the protocol or the checks class defines "checks", or "invariant"."""
    return overrides(settings.protocol.load(), method) or settings.adds(method)


def refuse_unsuited(choice: ProtocolChoice, local: LocalInputs) -> None:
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
        objection = protocol.objection_to(Overview(local.topology, local.names, local=local))
    if objection:
        raise InputError(f"{choice} cannot run on this network: {objection}")
