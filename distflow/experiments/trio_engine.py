"""Runs a job as trio tasks."""

import attrs
import numpy as np

from distflow.experiments.job import Job
from distflow.experiments.measurement import Measurement
from distflow.monitor import Monitor
from distflow.protocols.base import handlers_of
from distflow.protocols.flow import FlowProtocol
from distflow.simulation.engine import LockStep, Setup, Simulation, Synchronized
from distflow.simulation.host import Rules
from distflow.simulation.observer import Observer
from distflow.synchronizers import SYNCHRONIZERS

_LEAST_WORD_BITS = 64


async def measure(job: Job, monitor: Monitor, observer: Observer | None = None) -> Measurement:
    setup = attrs.evolve(_setup(job), observer=observer)
    simulation: Simulation
    if job.plan is None:
        simulation = LockStep(setup)
    else:
        synchronizer = SYNCHRONIZERS[job.settings.synchronizer]
        simulation = Synchronized(setup, job.delays, synchronizer, job.plan)
    tally = await simulation.run(monitor)
    vertices = [each for each in setup.protocols if isinstance(each, FlowProtocol)]
    sides = [vertex.sink_side for vertex in vertices]
    return Measurement(
        tally,
        residuals=np.array([amount for vertex in vertices for amount in vertex.residual], object),
        sink_side=None if None in sides else np.array(sides, bool),
    )


def _setup(job: Job) -> Setup:
    rules = Rules(
        handlers_of(job.protocol),
        job.protocol.message_bits(job.topology.n, job.total_capacity),
        word_bits=max(_LEAST_WORD_BITS, job.total_capacity.bit_length()),
    )
    protocols = [job.protocol(vertex) for vertex in job.vertices()]
    return Setup(job.topology, job.names, protocols, rules, job.settings.max_rounds)
