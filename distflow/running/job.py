"""A spec, checked and made ready for any engine."""

import math
from functools import cached_property

import attrs

from distflow.engines.timing import Synchrony
from distflow.graph.network import Network
from distflow.graph.topology import Topology
from distflow.kernel.delay_models import parse_delay
from distflow.kernel.delays import Delays, as_scheduled, chosen_by, delays_for
from distflow.kernel.faults import Faults, Schedule, with_crashes, with_outages
from distflow.maxflow.problem import FlowProblem, flow_problem
from distflow.maxflow.protocols.flow import FlowProtocol
from distflow.maxflow.protocols.goldberg import Goldberg
from distflow.protocol.base import Protocol
from distflow.protocol.checks import Overview
from distflow.protocol.problem import Problem, links_only
from distflow.protocol.vertex import LocalInputs, Vertex
from distflow.running.choices import ProtocolChoice, load_synchronizer, resolve_params
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.support.errors import InputError, located, quoted
from distflow.synchronizers import SYNCHRONIZERS
from distflow.synchronizers.base import Plan, Synchronizer
from distflow.usercode.blame import users_code
from distflow.usercode.loading import OwnCode

#: From about this size the direct engine takes longer than compiling does.
_LINKS_THAT_REPAY_COMPILING = {
    **dict.fromkeys(["goldberg-global", "goldberg-tarjan", "goldberg-tarjan-async"], 4_000),
    **dict.fromkeys(["bfs", "echo", "chang-roberts", "luby"], 200_000),
}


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
    def flow(self) -> FlowProblem | None:
        """The problem, if it is max flow."""
        return self.problem if isinstance(self.problem, FlowProblem) else None

    @property
    def has_nothing_to_run(self) -> bool:
        return self.problem.has_nothing_to_run

    @property
    def fastest_engine(self) -> str:
        """What `auto` picks where single events are not watched."""
        return _fastest_engine(self.settings, self.topology.links)

    @property
    def checks_invariant(self) -> bool:
        wanted = self.settings.invariants
        # The built-in ones are slow to watch, and the tests have done so.
        wanted = not self.settings.protocol.is_built_in if wanted is None else wanted
        code = getattr(self.protocol.invariant, "__code__", None)
        return wanted and code is not Protocol.invariant.__code__

    def advice(self, is_watched: bool) -> str | None:
        """What would make a long run shorter."""
        if self.settings.engine in ("compiled", "pram"):
            return None
        advice = []
        if self.settings.engine != self.fastest_engine and not is_watched:
            advice.append(f"--engine {self.fastest_engine} gives the same counts far sooner.")
        if self.checks_invariant:
            advice.append(
                "Checking the invariant copies a vertex's state at every step, which can take most "
                "of the time; --no-invariants leaves that out."
            )
        return " ".join(["This is a long run.", *advice]) if advice else None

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
            return chosen_by(delay.load(), self.topology, self.names)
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

    @property
    def needs_every_message(self) -> bool:
        """Whether its counts cannot be had from one run in lock-step and the timing recurrence."""
        return _needs_every_message(self.settings) is not None

    @cached_property
    def local_inputs(self) -> LocalInputs:
        run = self.settings
        return LocalInputs(self.problem, run.ids, run.value_in_effect("coin_seed"))

    def vertices(self) -> list[Vertex]:
        sources = self.local_inputs.sources(self.protocol.initial_knowledge)
        return self.problem.vertices(self.settings.params, sources)


def prepare(spec: RunSpec, watched: bool = False) -> Job:
    """`watched` says that an observer wants every event."""
    network, settings = spec.network, spec.settings
    is_free = settings.engine == "auto" and settings.passes_messages and not watched
    settings, protocol = settled(settings, watched), settings.protocol.load()
    if network.uids and settings.ids == "index":
        settings = settings.updated(ids="given")
    with located(network.origin.name):
        if issubclass(protocol, FlowProtocol):
            problem: Problem = flow_problem(network)
        else:
            problem = links_only(network, weighted="weights" in protocol.initial_knowledge)
        if is_free:
            engine = _fastest_engine(settings, problem.topology.links)
            settings = attrs.evolve(settings, engine=engine)
        job = Job(spec.under(settings), protocol, problem)
        if not job.has_nothing_to_run:
            refuse_unsuited(settings.protocol, job.local_inputs)
    # A vertex or link that does not exist is bad input, to be found before any output is opened.
    if settings.mode == "async" and not job.has_nothing_to_run:
        _ = job.delays
    _ = job.faults
    return job


def settled(settings: Settings, watched: bool = False) -> Settings:
    """The settings with their engine chosen and every parameter filled in."""
    with located(f"protocol {settings.protocol}"):
        params = resolve_params(settings.protocol.load(), settings.params)
    if settings.links is not None and settings.has_rounds:
        raise InputError(
            "links applies to event-driven protocols; under a synchronizer they reorder"
        )
    if settings.schedule and any(
        [settings.loss, settings.duplicate, settings.down, settings.resend]
    ):
        raise InputError(
            "a written schedule says itself what is lost, so only crashes can go with it"
        )
    if settings.schedule and settings.count_setup:
        raise InputError("a written schedule has no delays for the set-up, so it cannot be counted")
    if settings.resend and settings.loss == 1:
        raise InputError("with a loss of 1 no message arrives, however often it is resent")
    if settings.resend and settings.mode == "sync" and settings.has_rounds:
        raise InputError("resending takes time, which a round in sync mode lacks; use async mode")
    obstacle = "show single messages or pulses" if watched else _needs_nodes(settings)
    if obstacle and (settings.engine == "compiled" or not settings.passes_messages):
        what = "the compiled engine" if settings.passes_messages else f"{settings.mode} mode"
        raise InputError(f"{what} cannot {obstacle}; use trio or direct, in sync or async mode")
    engine = settings.engine
    if not settings.passes_messages:
        engine = "pram" if settings.mode == "pram" else "compiled"
    elif engine == "auto":
        engine = "trio" if watched else _fastest_engine(settings)
    return attrs.evolve(settings, engine=engine, params=params)


def _fastest_engine(settings: Settings, links: int = 0) -> str:
    least = _LINKS_THAT_REPAY_COMPILING.get(str(settings.protocol), math.inf)
    repays = settings.protocol.load() is Goldberg or (
        settings.protocol.is_built_in and links >= least
    )
    return "compiled" if repays and not _needs_nodes(settings) else "direct"


def _needs_nodes(settings: Settings) -> str | None:
    if settings.protocol.load() is not Goldberg and not settings.passes_messages:
        return f"run {settings.protocol}, only goldberg"
    if settings.invariants:
        return "check invariants"
    if settings.measures_every_step:
        return "measure state"
    if settings.max_message_bits is not None:
        return "enforce a limit on bits"
    return _needs_every_message(settings)


def _needs_every_message(settings: Settings) -> str | None:
    if settings.has_faults:
        return "simulate faults"
    if settings.schedule:
        return "follow a written schedule"
    if isinstance(settings.value_in_effect("delay"), OwnCode):
        return "ask an adversary"
    synchronizer = settings.value_in_effect("synchronizer")
    if synchronizer and (isinstance(synchronizer, OwnCode) or synchronizer not in SYNCHRONIZERS):
        return f"run the synchronizer {synchronizer}"
    return None


def refuse_unsuited(choice: ProtocolChoice, local: LocalInputs) -> None:
    protocol = choice.load()
    if local.ids == "given":
        _ = local.uids
    if "weights" in protocol.initial_knowledge and local.obstacle_to_weights:
        raise InputError(f"{choice} needs weights, but {local.obstacle_to_weights}")
    if "input" in protocol.initial_knowledge and None in local.inputs:
        raise InputError(
            f"{choice} needs inputs, but the vertex {quoted(local.names[local.inputs.index(None)])}"
            " has none; give --input ATTR, --inputs V=X, or a scenario's [network.inputs]"
        )
    # Listing a million names for a method that does nothing would slow every run.
    if getattr(protocol.objection_to, "__code__", None) is Protocol.objection_to.__code__:
        return
    with users_code(protocol, "checking the network", "objection_to"):
        objection = protocol.objection_to(Overview(local.topology, local.names, local=local))
    if objection:
        raise InputError(f"{choice} cannot run on this network: {objection}")
