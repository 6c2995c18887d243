"""The simulator: protocol objects on a topology, run until they halt."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import attrs
import numpy as np

from distflow.errors import SimulationError, quoted
from distflow.monitor import Monitor
from distflow.network.topology import Topology
from distflow.protocols.base import Protocol
from distflow.simulation.calendar import Calendar
from distflow.simulation.delay_models import TICKS_PER_UNIT
from distflow.simulation.delays import Delays, lock_step
from distflow.simulation.drivers import Driver, LockStepDriver, SynchronizedDriver
from distflow.simulation.host import Host, Rules
from distflow.simulation.links import Links
from distflow.simulation.observer import Observer
from distflow.simulation.packets import Delivery
from distflow.simulation.tally import RoundClock, Tally
from distflow.simulation.tasks import vertex_tasks
from distflow.synchronizers.base import Plan, Synchronizer


@attrs.frozen
class Setup:
    topology: Topology
    #: For error messages only.
    names: Sequence[str]
    protocols: Sequence[Protocol]
    rules: Rules
    last_round: int | None = None
    observer: Observer | None = None


class Simulation(ABC):
    drivers: Sequence[Driver]
    in_lock_step = False

    def __init__(self, setup: Setup, delays: Delays) -> None:
        self.setup, self.tally = setup, Tally()
        self.calendar = Calendar(min(delays.table))
        self.hosts = [
            Host(
                protocol,
                Links(vertex, setup.topology, delays, self.calendar, self.tally, setup.observer),
                setup.rules,
                self.tally,
                setup.observer,
            )
            for vertex, protocol in enumerate(setup.protocols)
        ]

    async def run(self, monitor: Monitor) -> Tally:
        tally, observer = self.tally, self.setup.observer
        window: list[Delivery] | None = []
        async with vertex_tasks(self.drivers) as tasks:
            while window is not None:
                if observer is not None:
                    self._show_deliveries(observer, window)
                await tasks.deliver(window, wake_all=self.in_lock_step or not window)
                if tasks.failures:
                    _, vertex, error = min(tasks.failures, key=lambda failure: failure[:2])
                    raise self._fault(vertex, error) from error
                if observer is not None:
                    observer.window_closed()
                window = self._next_window()
                if window is not None and not monitor.keep_going(
                    tally.rounds or 0, sum(tally.by_role)
                ):
                    tally.stopped = "interrupted"
                    break
        self._finish()
        for host in self.hosts:
            host.measure([])
        tally.words = [host.most_words for host in self.hosts]
        tally.loads = np.array([load for host in self.hosts for load in host.links.loads], np.int64)
        return tally

    @abstractmethod
    def _next_window(self) -> list[Delivery] | None:
        """Take stock after a window, and return the next one unless the run is over."""

    @abstractmethod
    def _finish(self) -> None:
        """Complete the tally."""

    def _all_halted(self) -> bool:
        return all(protocol.halted for protocol in self.setup.protocols)

    def _show_deliveries(self, observer: Observer, window: list[Delivery]) -> None:
        for time, port, packet, receiver in window:
            observer.delivered(time, self.hosts[receiver].links.ends[port][0], receiver, packet)

    def _fault(self, vertex: int, error: Exception) -> SimulationError:
        cause = error if isinstance(error, SimulationError) else f"{type(error).__name__}: {error}"
        name, round_number = quoted(self.setup.names[vertex]), self.drivers[vertex].round
        return SimulationError(f"vertex {name}, round {round_number}: {cause}")


class LockStep(Simulation):
    """Sync mode. It ends when all vertices have halted and no message is in flight."""

    in_lock_step = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, lock_step(setup.topology))
        self.drivers = [LockStepDriver(host) for host in self.hosts]

    def _next_window(self) -> list[Delivery] | None:
        self.tally.rounds = self.drivers[0].round
        if not self.calendar.windows and self._all_halted():
            return None
        if self.tally.rounds == self.setup.last_round:
            self.tally.stopped = "max-rounds"
            return None
        return self.calendar.pop_earliest() or []

    def _finish(self) -> None:
        self.tally.ticks = self.drivers[0].round * TICKS_PER_UNIT


class Synchronized(Simulation):
    """Async mode under a synchronizer. It ends when the calendar is empty."""

    drivers: Sequence[SynchronizedDriver]

    def __init__(
        self, setup: Setup, delays: Delays, synchronizer: type[Synchronizer], plan: Plan
    ) -> None:
        super().__init__(setup, delays)
        self._clock = RoundClock(setup.topology.n)
        self.drivers = [
            SynchronizedDriver(
                host, synchronizer(role, host.links.signal), self._clock, setup.last_round
            )
            for host, role in zip(self.hosts, plan.roles(), strict=True)
        ]

    def _next_window(self) -> list[Delivery] | None:
        self._clock.settle()
        self.tally.rounds = self._clock.rounds
        return self.calendar.pop_earliest()

    def _finish(self) -> None:
        tally, clock = self.tally, self._clock
        tally.ticks = clock.last_start
        tally.longest_round, tally.drift = clock.longest_round, clock.drift
        if tally.stopped:
            return
        waiting = [vertex for vertex, driver in enumerate(self.drivers) if not driver.finished]
        if waiting:
            cause = f"deadlock: no message is in flight, but {len(waiting)} vertices still wait"
            raise self._fault(waiting[0], SimulationError(cause))
        if not self._all_halted() or any(driver.has_unread for driver in self.drivers):
            tally.stopped = "max-rounds"
