"""All orders without faults, with each vertex's history kept beside its state.

An *event* is a message with its ordinal, among equal messages on a reordering link or among all
on a FIFO link. So it happens at most once in a run, and a set of events is the bits of an integer.
A timer is an event too, known by its place among the pending ones, but it enters no set.

A *node* is a local state with the events that the vertex has received and sent, and the number of
its timers that have gone off. Every step adds to one of these, so no run returns to a node.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from distflow.checker.local_states import LocalStates
from distflow.checker.models import AllOrders, Budgets, Counts, State, Successor
from distflow.graph.topology import Topology

# What Python takes for a node without its sets of events, and for a step between two nodes.
_NODE_BYTES, _STEP_BYTES = 750, 130


class Event(NamedTuple):
    vertex: int
    #: A message's number or, below 0, a timer.
    subject: int
    ordinal: int
    #: What it is counted among. Each timer has a queue of its own.
    queue: int


class Node(NamedTuple):
    local: int
    received: int
    sent: int
    timers: int


class NodeStep(NamedTuple):
    node: int
    move: int
    change: int


def members(events: int) -> Iterator[int]:
    while events:
        last = events.bit_length() - 1
        yield last
        events ^= 1 << last


class Histories(AllOrders):
    """A state holds each vertex's node in the place of the messages in flight."""

    def __init__(self, topology: Topology, local: LocalStates, counts: Counts, fifo: bool) -> None:
        super().__init__(topology, local, counts, Budgets(), fifo)
        self.events: list[Event] = []
        self.nodes: list[Node] = []
        #: Given the nodes and the events that are ready, it says which of those to try.
        self.choose: Callable[[State, list[int]], list[int]] = lambda nodes, ready: ready
        #: By vertex, the messages to it and from it.
        self.touching = [0] * self.n
        self._in_queue = defaultdict[int, int](int)
        self._event_numbers: dict[Event, int] = {}
        self._node_numbers: dict[Node, int] = {}
        self._node_steps: list[dict[int, NodeStep]] = []

    @cached_property
    def beginning(self) -> Successor:
        ((move, state, change),) = self._beginnings()
        sent = [0] * self.n
        for message in super().in_flight(state):
            sender = self.messages[message].sender
            sent[sender] = self._with(sent[sender], [message])
        nodes = [self._node(Node(state[vertex], 0, sent[vertex], 0)) for vertex in range(self.n)]
        return move, (*state[: self.n + 1], *nodes), change

    def nodes_of(self, state: State) -> State:
        return state[self.n + 1 :]

    def in_flight(self, state: State) -> State:
        sent, received = self.traffic(self.nodes_of(state))
        return tuple(self.events[event].subject for event in members(sent & ~received))

    def is_end(self, state: State) -> bool:
        sent, received = self.traffic(self.nodes_of(state))
        has_timers = any(self.local[local].due_timers for local in state[: self.n])
        return state != self._root and sent == received and not has_timers

    def successors(self, state: State) -> Iterable[Successor]:
        if state is self._root:
            return [self.beginning]
        nodes = self.nodes_of(state)
        return [self.after(state, event) for event in self.choose(nodes, self.ready(nodes))]

    def traffic(self, nodes: State) -> tuple[int, int]:
        """All that has been sent, and all that has been received."""
        sent = received = 0
        for node in nodes:
            _, own_received, own_sent, _ = self.nodes[node]
            sent |= own_sent
            received |= own_received
        self.local.work += len(nodes) * (1 + len(self.events) // 4000) // 4
        return sent, received

    def ready(self, nodes: State) -> list[int]:
        """The events that may happen next, with the messages that were first seen first."""
        sent, received = self.traffic(nodes)
        flying = [*members(sent & ~received)]
        self.local.work += 5 + len(flying) * (1 + len(self.events) // 4000)
        ready = [event for event in reversed(flying) if self.is_in_turn(event, received)]
        if self._has_timers:
            ready += (event for node in nodes for event in self.timers_at(node))
        return ready

    def is_in_turn(self, event: int, received: int) -> bool:
        _, _, ordinal, queue = self.events[event]
        return (received & self._in_queue[queue]).bit_count() == ordinal

    def timers_at(self, node: int) -> list[int]:
        local = self.local[self.nodes[node].local]
        return [self._event(Event(local.vertex, -1 - at, 0, -1 - at)) for at in local.due_timers]

    def after(self, state: State, event: int) -> Successor:
        vertex, entries = self.events[event].vertex, [*state]
        node, move, change = self.step(state[self.n + 1 + vertex], event)
        entries[vertex], entries[self.n + 1 + vertex] = self.nodes[node].local, node
        return move, tuple(entries), change

    def step(self, node: int, event: int) -> NodeStep:
        """It raises `ProtocolError` if the protocol raises anything."""
        if known := self._node_steps[node].get(event):
            return known
        local, received, sent, timers = self.nodes[node]
        subject = self.events[event].subject
        move, local, messages, change = self.step_on(local, subject)
        if subject < 0:
            timers += 1
        else:
            received |= 1 << event
        after = self._node(Node(local, received, self._with(sent, messages), timers))
        self._node_steps[node][event] = made = NodeStep(after, move, change)
        self.local.bytes += _STEP_BYTES
        self.local.work += 6 + len(self.events) // 1000
        return made

    def _with(self, sent: int, messages: Iterable[int]) -> int:
        for message in messages:
            queue, receiver = self._queues[message], self._receivers[message]
            ordinal = (sent & self._in_queue[queue]).bit_count()
            bit = 1 << self._event(Event(receiver, message, ordinal, queue))
            sent |= bit
            self._in_queue[queue] |= bit
            self.touching[receiver] |= bit
            self.touching[self.messages[message].sender] |= bit
        return sent

    def _event(self, event: Event) -> int:
        if self._event_numbers.setdefault(event, len(self.events)) == len(self.events):
            self.events.append(event)
            self.local.bytes += _NODE_BYTES + len(self.events) // 2
        return self._event_numbers[event]

    def _node(self, node: Node) -> int:
        number = self._node_numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
            self._node_steps.append({})
            self.local.bytes += _NODE_BYTES + len(self.events) // 2
        return number
