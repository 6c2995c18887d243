"""The one runner behind every command and the Python API."""

from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import trio

from distflow.experiments import trio_engine
from distflow.experiments.job import Job
from distflow.experiments.measurement import Measurement, conclude, without_running
from distflow.monitor import Monitor
from distflow.result import Result
from distflow.simulation.observer import Observer


def execute(job: Job, monitor: Monitor | None = None, observer: Observer | None = None) -> Result:
    if job.has_nothing_to_run:
        return conclude(job, without_running(job))
    measure = partial(trio_engine.measure, job, monitor or Monitor(), observer)
    return conclude(job, _in_trio(measure))


async def execute_async(job: Job) -> Result:
    if job.has_nothing_to_run:
        return conclude(job, without_running(job))
    return conclude(job, await trio_engine.measure(job, Monitor()))


def _in_trio(measure: Callable[[], Awaitable[Measurement]]) -> Measurement:
    try:
        trio.lowlevel.current_trio_token()
    except RuntimeError:
        pass
    else:
        # One thread cannot hold two trio runs, and a notebook may already be inside one.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(trio.run, measure).result()
    return trio.run(measure)
