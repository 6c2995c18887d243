"""How `auto` runs a user's class: on the direct engine, until it proves large enough to compile.

The size of a network says little of a run's length, and a clock would make the choice differ from
run to run. So the choice rests on the rounds and messages so far.
"""

from contextlib import suppress

import attrs

from distflow.engines.compiled.layout import InexactError
from distflow.kernel.observer import Monitor, Observer
from distflow.protocol.base import RoundProtocol
from distflow.running.engines import obstacle_to_compiling, run_compiled_methods, run_on_engine
from distflow.running.job import Job, checks_invariant
from distflow.running.measurement import Measurement
from distflow.running.settings import Settings
from distflow.support.errors import DistflowError

#: In messages and steps of a vertex. The direct engine takes about a second for so many.
WORK_BEFORE_COMPILING = 1_000_000


def may_compile(asked: Settings, chosen: Settings) -> bool:
    """Say whether `auto` may move a user's class from the direct engine to the compiled one."""
    is_open = asked.engine == "auto" and chosen.engine == "direct"
    is_own = not chosen.protocol.is_built_in
    return is_open and is_own and not checks_invariant(chosen) and not obstacle_to_compiling(chosen)


def run_direct_until_large(job: Job, monitor: Monitor, observer: Observer | None) -> Measurement:
    """Execute a job on the direct engine, and start it again compiled once it has proved large."""
    switch = _Switch(job, monitor)
    direct = run_on_engine(job, switch, observer)
    return attrs.evolve(switch.compiled, engine="compiled") if switch.compiled else direct


class _Switch(Monitor):
    """Makes the compiled run while the direct one waits, which goes on if the other cannot end."""

    def __init__(self, job: Job, monitor: Monitor) -> None:
        self._job, self._monitor, self._has_tried = job, monitor, False
        on_round = getattr(job.protocol, "on_round", RoundProtocol.on_round)
        steps = 0 if on_round is RoundProtocol.on_round else job.topology.n
        # A synchronizer's signals are among the messages, but are not delivered.
        self._work_a_round = steps - (job.plan.signals_per_round if job.plan else 0)
        self.compiled: Measurement | None = None

    def keep_going(self, rounds: int, messages: int) -> bool:
        """Try the compiled engine once the run has proved large, and stop if that works."""
        if not self._has_tried and rounds * self._work_a_round + messages >= WORK_BEFORE_COMPILING:
            self._has_tried = True
            # The direct engine runs any class, and explains any error best.
            with suppress(DistflowError, InexactError, RecursionError):
                self.compiled = run_compiled_methods(self._job, self._monitor)
        return self.compiled is None and self._monitor.keep_going(rounds, messages)
