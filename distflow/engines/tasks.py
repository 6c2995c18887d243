"""The trio engine: one task and one memory channel for each vertex."""

from collections.abc import Callable

import trio

from distflow.kernel.observer import Monitor
from distflow.kernel.packets import ACK, SIGNAL, Event
from distflow.kernel.simulation import Simulation


async def vertex_task(
    vertex: int,
    channel: trio.MemoryReceiveChannel[list[Event]],
    take: Callable[[int, list[Event]], None],
) -> None:
    while True:
        take(vertex, await channel.receive())


class VertexTasks:
    def __init__(self, nursery: trio.Nursery, simulation: Simulation) -> None:
        self._simulation = simulation
        n = len(simulation.nodes)
        self._held: list[list[Event]] = [[] for _ in range(n)]
        #: What each node waits for: a role and a round, and how many such messages.
        self._roles, self._rounds, self._missing = [ACK] * n, [0] * n, [0] * n
        self._busy, self._idle, self._interrupted = 0, trio.Event(), False
        self.channels: list[trio.MemorySendChannel[list[Event]]] = []
        for vertex in range(n):
            sender, receiver = trio.open_memory_channel[list[Event]](1)
            self.channels.append(sender)
            nursery.start_soon(vertex_task, vertex, receiver, self._take, name=f"vertex {vertex}")

    async def deliver(self, window: list[Event]) -> None:
        """Put a window's events into their vertices' channels, and wait until all are taken.

        Waking a task costs more than a message does, so acks and signals that cannot yet have an
        effect go in later, with the one that can. Each keeps its own time of arrival.
        """
        held, roles, rounds, missing = self._held, self._roles, self._rounds, self._missing
        due = set()
        for event in window:
            _, vertex, _, (role, round_number, _, _, _, _) = event
            held[vertex].append(event)
            if role == roles[vertex] and round_number == rounds[vertex]:
                missing[vertex] = left = missing[vertex] - 1
                if left > 0:
                    continue
            elif missing[vertex] > 0 and role in (ACK, SIGNAL):
                continue
            due.add(vertex)
        if not due:
            return
        self._busy, self._idle = len(due), trio.Event()
        for vertex in due:
            held[vertex].sort()
            self.channels[vertex].send_nowait(held[vertex])
            held[vertex] = []
        await self._idle.wait()

    def _take(self, vertex: int, events: list[Event]) -> None:
        # Others may be stuck in the same endless loop, and must not need a Ctrl-C each.
        if self._interrupted:
            return
        try:
            self._simulation.take(events)
        except KeyboardInterrupt:
            self._interrupted = True
            raise
        awaited = self._simulation.awaited(vertex)
        self._roles[vertex], self._rounds[vertex], self._missing[vertex] = awaited
        self._busy -= 1
        if not self._busy:
            self._idle.set()


async def run_as_tasks(simulation: Simulation, monitor: Monitor) -> None:
    try:
        async with trio.open_nursery() as nursery:
            tasks = VertexTasks(nursery, simulation)
            for window in simulation.windows(monitor):
                await tasks.deliver(window)
            nursery.cancel_scope.cancel()
        return
    except BaseExceptionGroup as group:
        errors = [error for error in group.exceptions if not isinstance(error, trio.Cancelled)]
        if not errors:
            raise
    # A nursery wraps even one error, Ctrl-C too. Callers should see the error alone.
    raise errors[0]
