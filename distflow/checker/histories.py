"""All orders without faults, with each vertex's history kept beside its state.

An *event* is a message with its ordinal, among equal messages on a reordering link or among all
on a FIFO link. So it happens at most once in a run, and a set of events is the bits of an integer.
A timer is an event too, known by its place among the pending ones, but it enters no set.

A *node* is a local state with the events that the vertex has received and sent, and the number of
its timers that have gone off. Every step adds to one of these, so no run returns to a node.

The vertices' draws and choices as they start, and the choice of liars, can give several
*beginnings*. Each has events and nodes of its own. A later draw or choice is not covered.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from distflow.checker.all_orders import AllOrders
from distflow.checker.counts import Numbered
from distflow.checker.local_states import LocalStates
from distflow.checker.models import Scope, State, Successor
from distflow.kernel.actions import Deliver

# What Python takes for a node without its sets of events, and for a step between two nodes.
_NODE_BYTES, _STEP_BYTES = 750, 130


class NumberedEvent(NamedTuple):
    """A message with its ordinal, or a timer."""

    vertex: int
    #: A message's number or, below 0, a timer.
    subject: int
    ordinal: int
    #: What it is counted among. Each timer has a queue of its own.
    queue: int
    beginning: int


class HistoryNode(NamedTuple):
    """A vertex's local state, with the sets of events that it has received and sent."""

    local: int
    received: int
    sent: int
    timers: int
    beginning: int


class NodeStep(NamedTuple):
    """Where an event leads from a node."""

    node: int
    move: int
    change: int
    #: The fingerprint of what it adds to the history, which is empty for most steps.
    entries: str


class LateDecisionError(Exception):
    """A vertex draws or chooses after it has started."""


def members(events: int) -> Iterator[int]:
    """List the events in a set, from the highest number down."""
    while events:
        last = events.bit_length() - 1
        yield last
        events ^= 1 << last


class Histories(AllOrders):
    """A model whose states, once all have started, hold the nodes and no messages in flight."""

    def __init__(self, scope: Scope, local: LocalStates) -> None:
        super().__init__(scope, local)
        self.events, self.nodes = Numbered[NumberedEvent](), Numbered[HistoryNode]()
        #: Each beginning's first state, by that state as the full search has it.
        self.beginnings: dict[State, State] = {}
        #: Given the nodes and the events that are ready, it says which of those to try.
        self.choose: Callable[[State, list[int]], list[int]] = lambda nodes, ready: ready
        #: By vertex, the messages to it and from it.
        self.touching = [0] * self.n
        #: The messages that a vertex sends to itself, and the requests that it lets come to itself.
        self.own_messages = 0
        self._in_queue = defaultdict[tuple[int, int], int](int)
        self._node_steps = defaultdict[int, dict[int, NodeStep]](dict)

    def _begun(self, state: State) -> State:
        """Convert a state in which all vertices have just started into this model's form."""
        if state not in self.beginnings:
            beginning, sent = len(self.beginnings), [0] * self.n
            for message in super().in_flight(state):
                sender = self.messages[message].sender
                sent[sender] = self._with(sent[sender], [message], beginning)
            nodes = (HistoryNode(state[at], 0, sent[at], 0, beginning) for at in range(self.n))
            self.beginnings[state] = (*state[: self.n + 1], *map(self._node, nodes))
        return self.beginnings[state]

    def nodes_of(self, state: State) -> State:
        """Return each vertex's history node in a state, or () until all have started."""
        return state[self.n + 1 :] if self.is_settled(state) else ()

    def in_flight(self, state: State) -> Sequence[int]:
        """List the messages that have been sent in a state and not yet received."""
        sent, received = self.traffic(self.nodes_of(state))
        return [self.events[event].subject for event in members(sent & ~received)]

    def is_end(self, state: State) -> bool:
        """Say whether all have started, every message is received, and no timer is pending."""
        sent, received = self.traffic(nodes := self.nodes_of(state))
        return bool(nodes) and sent == received and not any(v.timers for v in self.vertices(state))

    def successors(self, state: State) -> Iterable[Successor]:
        """Give the move and the next state for each ready event that `choose` picks."""
        if nodes := self.nodes_of(state):
            return [self.take(state, event) for event in self.choose(nodes, self.ready(nodes))]
        return (
            (move, self._begun(after) if self.is_settled(after) else after)
            for move, after in super().successors(state)
        )

    def traffic(self, nodes: State) -> tuple[int, int]:
        """Return the sets of messages that these nodes have sent, and have received, as bits."""
        sent = received = 0
        for node in nodes:
            _, own_received, own_sent, _, _ = self.nodes[node]
            sent |= own_sent
            received |= own_received
        self.local.work += len(nodes) * (1 + len(self.events) // 4000) // 4
        return sent, received

    def ready(self, nodes: State) -> list[int]:
        """List the events that may happen next, with the messages that were first seen first."""
        sent, received = self.traffic(nodes)
        flying = [*members(sent & ~received)]
        self.local.work += 5 + len(flying) * (1 + len(self.events) // 4000)
        ready = [event for event in reversed(flying) if self.is_in_turn(event, received)]
        if self.local.has_timers:
            ready += (event for node in nodes for event in self.timers_at(node))
        return ready

    def is_in_turn(self, event: int, received: int) -> bool:
        """Say whether exactly the messages ahead of one in its queue have been received."""
        _, _, ordinal, queue, beginning = self.events[event]
        return (received & self._in_queue[queue, beginning]).bit_count() == ordinal

    def timers_at(self, node: int) -> list[int]:
        """List the events of the timers that may go off at a node."""
        local, beginning = self.local[self.nodes[node].local], self.nodes[node].beginning
        return [
            self._event(NumberedEvent(local.vertex, ~at, 0, ~at, beginning))
            for at in local.due_timers
        ]

    def take(self, state: State, event: int) -> Successor:
        """Let an event happen in the whole network, and return the move and the next state."""
        vertex, entries = self.events[event].vertex, [*state]
        node, move, _, adds_to_history = self.step(state[self.n + 1 + vertex], event)
        entries[vertex], entries[self.n + 1 + vertex] = self.nodes[node].local, node
        if adds_to_history:
            entries[self.n] = self.situation_after(state[self.n], move)
        return move, tuple(entries)

    def step(self, node: int, event: int) -> NodeStep:
        """Let an event happen at a node. It raises `ProtocolError` if the protocol raises."""
        if known := self._node_steps[node].get(event):
            return known
        local, received, sent, timers, beginning = self.nodes[node]
        vertex, subject, _, _, _ = self.events[event]
        if subject < 0:
            option, timers = self.timeout_of(vertex, ~subject), timers + 1
        else:
            option, received = self.option_about(Deliver, subject), received | 1 << event
        _, step, messages, change, _, _ = self.moves[move := self.move_for(local, option)]
        if step is None:
            raise LateDecisionError
        sent = self._with(sent, messages, beginning)
        after = self._node(HistoryNode(step.state, received, sent, timers, beginning))
        entries = "".join(map(self.local.fingerprinter.of, step.entries))
        self._node_steps[node][event] = made = NodeStep(after, move, change, entries)
        self.local.bytes += _STEP_BYTES
        self.local.work += 6 + len(self.events) // 1000
        return made

    def _with(self, sent: int, messages: Iterable[int], beginning: int) -> int:
        """Add messages to the set of those that a vertex has sent."""
        for message in messages:
            sender, receiver, _, _, queue = self.messages[message]
            ordinal = (sent & self._in_queue[queue, beginning]).bit_count()
            bit = 1 << self._event(NumberedEvent(receiver, message, ordinal, queue, beginning))
            sent |= bit
            self._in_queue[queue, beginning] |= bit
            self.touching[receiver] |= bit
            self.touching[sender] |= bit
            self.own_messages |= bit if sender == receiver else 0
        return sent

    def _event(self, event: NumberedEvent) -> int:
        """Return an event's number, and count its memory if it is new."""
        if self.events.find(event) is None:
            self.local.bytes += _NODE_BYTES + len(self.events) // 2
        return self.events.number(event)

    def _node(self, node: HistoryNode) -> int:
        """Return a history node's number, and count its memory if it is new."""
        known = len(self.nodes)
        if (number := self.nodes.number(node)) == known:
            self.local.bytes += _NODE_BYTES + len(self.events) // 2
        return number
