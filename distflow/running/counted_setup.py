"""Counts the messages and the time that it takes to build a synchronizer's trees.

A separate simulation builds them by messages, and its result is compared with the plan that was
computed centrally. The run itself always uses that plan, so this changes no other count.
"""

from collections.abc import Iterator

import attrs

from distflow.engines.direct import run_on_queue
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.effects import Rules
from distflow.kernel.factory import NodeFactory
from distflow.kernel.modes import EventDriven
from distflow.kernel.observer import Monitor
from distflow.kernel.packets import HEADER_BITS
from distflow.kernel.simulation import Setup
from distflow.kernel.tally import Tally
from distflow.protocol.checks import Check
from distflow.protocol.vertex import Vertex
from distflow.running.job import Job
from distflow.running.measurement import Measurement, measured_word_checks
from distflow.running.result import SetupCost
from distflow.support.amounts import unscale
from distflow.synchronizers.setup import BetaSetup, GammaSetup

#: The set-up protocol for each layout. The layout "links", which α uses, needs no set-up.
SETUP_PROTOCOLS: dict[str, type[BetaSetup]] = {"tree": BetaSetup, "clusters": GammaSetup}


def with_setup(job: Job, measurement: Measurement, monitor: Monitor) -> Measurement:
    """Simulate the set-up if the settings ask for it, and add its cost to the measurement."""
    if not job.settings.count_setup or job.plan is None:
        return measurement
    if job.layout not in SETUP_PROTOCOLS:
        return attrs.evolve(measurement, setup=SetupCost(0, 0))
    if measurement.tally.stopped == "interrupted":
        return measurement
    simulation = _simulation(job)
    run_on_queue(simulation, _ProgressAfterRun(monitor, measurement.tally))
    tally = simulation.tally
    if tally.stopped:
        measurement.tally.stopped = tally.stopped
        return measurement
    cost = SetupCost(sum(tally.by_role), unscale(tally.ticks or 0, TICKS_PER_UNIT))
    return attrs.evolve(measurement, setup=cost, checks=(*_checks(job, simulation, cost),))


def _simulation(job: Job) -> EventDriven:
    """Build the simulation of the set-up protocol, on the job's network and with its delays."""
    topology, protocol = job.topology, SETUP_PROTOCOLS[job.layout]
    params = {"k": job.settings.gamma_k}
    vertices = [
        Vertex(vertex, degree, is_root=vertex == topology.root, params=params)
        for vertex, degree in enumerate(topology.degrees.tolist())
    ]
    # A huge k must not count as many words.
    word_bits = max(64, job.settings.gamma_k.bit_length())
    every_step = job.settings.measures_every_step
    rules = Rules.of(protocol, word_bits=word_bits, measures_every_step=every_step)
    setup = Setup(topology, job.names, NodeFactory(protocol, vertices, rules))
    return EventDriven(setup, job.delays, fifo=False)


def _checks(job: Job, simulation: EventDriven, cost: SetupCost) -> Iterator[Check]:
    """Yield the checks that the set-up built the planned trees, and kept within its bounds."""
    plan, topology, tally = job.plan, job.topology, simulation.tally
    assert plan is not None
    protocol = SETUP_PROTOCOLS[job.layout]
    pairs = zip(simulation.setup.protocols, plan.roles(), strict=True)
    as_planned = sum(vertex.output() == role for vertex, role in pairs)
    yield Check.equal("set-up: vertices as planned", as_planned, topology.n)
    yield Check.at_most("set-up: messages", cost.messages, protocol.message_limit(plan))
    yield Check.at_most("set-up: time", cost.time, protocol.time_limit(plan))
    bits, two_ids = tally.largest_value_bits, 2 * topology.n.bit_length()
    yield Check.at_most("set-up: bits of a message", HEADER_BITS + bits, HEADER_BITS + two_ids)
    for check in measured_word_checks(job, protocol, tally):
        yield attrs.evolve(check, name=f"set-up: {check.name}")


class _ProgressAfterRun(Monitor):
    """Adds the run's counts to the set-up's progress, so that the display never goes back."""

    def __init__(self, monitor: Monitor, run: Tally) -> None:
        self._monitor, self._rounds, self._messages = monitor, run.rounds or 0, sum(run.by_role)

    def keep_going(self, rounds: int, messages: int) -> bool:
        """Ask the monitor whether to go on, with the set-up's messages added to the run's."""
        return self._monitor.keep_going(self._rounds, self._messages + messages)
