"""The vertex tasks themselves."""

import numpy as np
import pytest
import trio
from helpers import counted_network, run_with
from trio.testing import wait_all_tasks_blocked

import distflow
from distflow.engines.tasks import VertexTasks, run_as_tasks, vertex_task
from distflow.graph.topology import component_of
from distflow.kernel.effects import Rules
from distflow.kernel.factory import NodeFactory
from distflow.kernel.modes import LockStep
from distflow.kernel.observer import Monitor
from distflow.kernel.packets import TICK, ticks
from distflow.kernel.simulation import Setup
from distflow.protocol.vertex import Vertex


class Reporter(distflow.RoundProtocol):
    def on_round(self):
        self.task = trio.lowlevel.current_task().name
        assert self.round < 3


def pair():
    factory = NodeFactory(Reporter, [Vertex(0, 1), Vertex(1, 1)], Rules.of(Reporter))
    return LockStep(Setup(component_of(0, *np.array([[0], [1]]))[0], "ab", factory))


async def test_a_task_waits_on_its_channel_and_takes_what_comes(nursery):
    sender, receiver = trio.open_memory_channel(0)
    taken = []
    nursery.start_soon(vertex_task, 7, receiver, lambda *given: taken.append(given))
    for events in (["first"], ["second", "third"]):
        await wait_all_tasks_blocked()
        assert sender.statistics().tasks_waiting_receive == 1
        sender.send_nowait(events)
    await wait_all_tasks_blocked()
    assert taken == [(7, ["first"]), (7, ["second", "third"])]


async def test_only_the_vertex_with_an_event_runs_and_in_its_own_task(nursery):
    simulation = pair()
    tasks = VertexTasks(nursery, simulation)
    await tasks.deliver(ticks(0, 0, 2)[1:])
    assert [node.round for node in simulation.nodes] == [0, 1]
    assert simulation.nodes[1].protocol.task == "vertex 1"
    await wait_all_tasks_blocked()
    assert [channel.statistics().tasks_waiting_receive for channel in tasks.channels] == [1, 1]


async def test_a_fault_ends_all_tasks_and_comes_out_as_one_plain_error():
    before = trio.lowlevel.current_statistics().tasks_living
    with pytest.raises(distflow.SimulationError, match="vertex 'a', round 3") as caught:
        await run_as_tasks(pair(), Monitor())
    assert not isinstance(caught.value.__context__, BaseExceptionGroup)
    assert trio.lowlevel.current_statistics().tasks_living == before


def test_every_message_comes_over_a_memory_channel_in_time_order(monkeypatch):
    received, receive = {}, trio.MemoryReceiveChannel.receive

    async def spy(channel):
        events = await receive(channel)
        messages = [event for event in events if event[3][0] != TICK]
        received.setdefault(trio.lowlevel.current_task(), []).extend(messages)
        return events

    monkeypatch.setattr(trio.MemoryReceiveChannel, "receive", spy)
    result = run_with(counted_network("late-push"))
    assert len(received) == result.network.vertices
    assert sum(map(len, received.values())) == result.messages["total"]
    assert all(deliveries == sorted(deliveries) for deliveries in received.values())
