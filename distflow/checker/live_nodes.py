"""A node that the search steps without a clock, and what comes of each step."""

from collections.abc import Callable, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import attrs

from distflow.checker.draws import REAL_NUMBER, LazyReal, OpenDecision, SearchChance, SearchCoins
from distflow.kernel.actions import Crash, CrashForAWhile
from distflow.kernel.effects import NO_CLOCK, TO_SELF, SynchronizedEffects
from distflow.kernel.factory import NodeFactory
from distflow.kernel.nodes import Node, SynchronizedNode
from distflow.kernel.packets import (
    ACK,
    NO_PORT,
    PAYLOAD,
    Inbox,
    Packet,
    crash,
    is_to_self,
    numbered,
    tick,
)
from distflow.protocol.base import Protocol, Record
from distflow.protocol.coroutines import routine_of
from distflow.protocol.history import HistoryEntry
from distflow.protocol.vertex import CLIENT, SELF, told_anew
from distflow.usercode.blame import users_code
from distflow.usercode.walk import Fingerprinter


@attrs.frozen
class Start:
    """The vertex starts, or restarts if it has crashed. In lock-step it runs this round."""

    round: int = 0
    lies: bool = False


#: What can happen to a node. The others are a port and a packet, the place of a pending timer, and
#: the inbox of a round.
Stimulus: TypeAlias = Start | Crash | tuple[int, Packet] | int | Inbox
#: The outcomes of a step's draws and choices.
Script: TypeAlias = tuple[int, ...]


class Outgoing(NamedTuple):
    """A message on its way out of a step. On the port CLIENT it is a request that may now come."""

    port: int
    packet: Packet
    stage: int = 0
    #: For a request, the vertex that it goes to.
    to: int | None = None


@attrs.frozen
class Workshop:
    """What is needed to make the nodes of one search."""

    factory: NodeFactory
    node_for: Callable[[Protocol], Node]
    new_chance: Callable[[int], SearchChance]
    #: Whether the round is kept out of the states, which is sound if no code reads it.
    hides_round: bool
    walk: Fingerprinter = attrs.Factory(Fingerprinter)


class LiveNode:
    """A node, with what it did in its last step."""

    def __init__(self, workshop: Workshop, vertex: int) -> None:
        self._workshop, self.vertex = workshop, vertex
        self.chance = workshop.new_chance(vertex)
        # This object only shows what the vertex holds until it starts, so any draws will do.
        self.chance.begin(repeat(0))
        with users_code(workshop.factory.protocol, "setting up", "__init__"):
            self.node = self._new_node(lies=False)
        self.comes_back = False
        #: Each pending timer's delay, by its number, in the order of setting.
        self.delays: dict[int, int] = {}
        self._begin_step(())
        self.chance.script = None

    def _new_node(self, lies: bool) -> Node:
        """Make a fresh node for the vertex, honest or lying, whose draws the search decides."""
        factory = self._workshop.factory
        vertex = told_anew(factory.vertices[self.vertex], chance=self.chance)
        return self._workshop.node_for(factory.protocol_for(vertex, lies))

    def _begin_step(self, script: Script) -> None:
        """Forget what the last step did, and give the next its script."""
        self.chance.begin(iter(script))
        #: Its messages over links, and those that cross none.
        self.sent: list[Outgoing] = []
        self.sent_aside: list[Outgoing] = []
        #: The numbers of the timers that it has set, and of its messages to itself.
        self.begun: list[int] = []
        self.records: list[Record] = []
        #: Its part of the history. Under a synchronizer each entry has its round, and else 0.
        self.entries: list[tuple[int, HistoryEntry]] = []

    def take(
        self, stimulus: Stimulus, script: Script = (), measures: bool = False
    ) -> OpenDecision | None:
        """Take one step. If it meets a decision beyond its script, return that.

        The node is then of no further use, nor is it after an error. With `measures`, the node's
        `most_words` are those of this step.
        """
        self._begin_step(script)
        try:
            self._take(stimulus, measures)
        except BaseException as error:
            if self.chance.open_decision is None or isinstance(error, KeyboardInterrupt):
                if isinstance(error, Exception) and LazyReal.__name__ in str(error):
                    self.chance.obstacles.append((REAL_NUMBER, error))
                raise
        finally:
            self.chance.script = None
        return self.chance.open_decision

    def _take(self, stimulus: Stimulus, measures: bool) -> None:
        """Turn a stimulus into events for the node, and run any rounds that become due."""
        if isinstance(stimulus, Start):
            factory, node = self._workshop.factory, self.node
            self.node = (
                factory.restarted(node) if node.has_crashed else self._new_node(stimulus.lies)
            )
            self.comes_back = False
        node = self.node
        node.is_measured, node.most_words = measures, 0
        round_is_due = False
        match stimulus:
            case Start(round_number):
                round_is_due = node.step(tick(round_number, NO_CLOCK))
            case Crash():
                node.step(crash())
                self.comes_back = isinstance(stimulus, CrashForAWhile)
                self.delays, node.effects.to_self = {}, ()
                self._timers().clear()
            case list(inbox):
                for message in inbox:
                    node.step((NO_CLOCK, 0, *message))
                round_is_due = not node.has_crashed
            case int(place):
                round_is_due = self._take_timer([*self.delays][place])
            case (port, packet) if port == SELF:
                self._take_timer(self.number_of_own(packet))
            case (port, packet) if port == CLIENT or not node.has_crashed:
                round_is_due = node.step((NO_CLOCK, 0, port, packet))
        self._collect()
        while round_is_due:
            round_is_due = node.step(tick(node.round + 1))
            self._collect()
        self._forget_what_cannot_matter()

    def _take_timer(self, number: int) -> bool:
        """Let a pending timer go off, and say whether the next round is then due."""
        self.delays.pop(number, None)
        return self.node.step((NO_CLOCK, 0, NO_PORT, self._timers()[number]))

    def _forget_what_cannot_matter(self) -> None:
        """Erase details that would only keep equal states apart: past draws, and a hidden round."""
        protocol: Any = self.node.protocol
        goes_back = self._workshop.hides_round and self.node.round > 1
        self.node.round -= goes_back
        for each in [protocol, *(protocol.copies.values() if self.node.is_liar else ())]:
            has_coins = type(vars(each).get("random")) is SearchCoins
            if has_coins and each.word_limit(each.vertex.degree) is None:
                del each.random
            if goes_back:
                each.round = 1
                if (routine := routine_of(each)) and routine.alarm:
                    routine.alarm -= 1

    def pending_timers(self) -> list[tuple[int, str, tuple[Any, ...]]]:
        """List each pending timer's delay, kind and values."""
        timers = self._timers()
        return [(delay, timers[at][3], timers[at][5]) for at, delay in self.delays.items()]

    def own_order(self) -> tuple[int | None, ...]:
        """List the timers that its last step set, by place, with None for a message to itself."""
        places = {number: place for place, number in enumerate(self.delays)}
        return tuple(places.get(number) for number in self.begun if number in self._timers())

    def own_messages(self) -> list[tuple[int, str]]:
        """List the number and the fingerprint of each pending message from the vertex to itself."""
        own = (pair for pair in self._timers().items() if is_to_self(pair[1]))
        return [(number, self._workshop.walk.of(_plain(packet))) for number, packet in own]

    def number_of_own(self, packet: Packet) -> int:
        """Return the number of the oldest message to itself that equals this one."""
        text = self._workshop.walk.of(packet)
        return min(number for number, own in self.own_messages() if own == text)

    def _timers(self) -> dict[int, Packet]:
        """Return the node's pending timers and messages to itself, by number."""
        return self.node.effects.timers.pending if self.node.effects.timers else {}

    def _collect(self) -> None:
        """Move the sends, records, history and timers of a step from the node's effects to here."""
        node, effects = self.node, self.node.effects
        is_synchronized = isinstance(node, SynchronizedNode)
        for ports, packet, _ in numbered(effects.sends, node.round) if effects.sends else ():
            _, round_number, order, kind, _, values = packet
            # Of a packet's identity, a node depends only on the order within a round.
            order = order if round_number else 0
            plain = PAYLOAD, round_number if is_synchronized else 0, order, kind, 0, values
            self.sent += (Outgoing(port, plain, node.protocol.stage) for port in ports)
        self.records += effects.records
        self.entries += ((when * is_synchronized, entry) for when, entry in effects.history)
        for collected in (effects.sends, effects.records, effects.history):
            collected.clear()
        if effects.ended_requests and (clients := self._workshop.factory.clients):
            requests = clients.requests_after(effects.ended_requests)
            self.sent_aside += (Outgoing(CLIENT, packet, to=vertex) for vertex, packet in requests)
            effects.ended_requests = ()
        if effects.timers is not None:
            self._collect_timers(effects.timers.changes)
            effects.timers.changes.clear()
        if isinstance(effects, SynchronizedEffects):
            for ports, (role, round_number, _, kind, _, values) in effects.overhead:
                plain = role, round_number, 0, "" if role == ACK else kind, 0, values
                self.sent += (Outgoing(port, plain) for port in ports)
            effects.overhead.clear()

    def _collect_timers(self, changes: Sequence[tuple[int, int | None]]) -> None:
        """Note the timers that a step has set or cancelled, and its messages to itself."""
        # All were set at one moment, so a shorter one counts as set earlier.
        self.delays |= sorted(((at, delay) for at, delay in changes if delay), key=itemgetter(1))
        self.begun += (number for number, delay in changes if delay is not None)
        for number, delay in changes:
            if delay is None:
                del self.delays[number]
            elif delay == TO_SELF:
                self.sent_aside.append(Outgoing(SELF, _plain(self._timers()[number])))


def _plain(own_message: Packet) -> Packet:
    """Return a message to oneself without its number."""
    _, _, _, kind, _, values = own_message
    return PAYLOAD, 0, 0, kind, 0, values
