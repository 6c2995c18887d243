"""Each node's distinct states, and the steps between them."""

import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Coroutine, Iterator
from io import IOBase
from itertools import count, islice
from operator import itemgetter
from types import SimpleNamespace
from typing import Any, TypeAlias

import attrs

from distflow.kernel.effects import NO_CLOCK, TO_SELF, SynchronizedEffects
from distflow.kernel.nodes import Node, SynchronizedNode
from distflow.kernel.packets import ACK, NO_PORT, PAYLOAD, Inbox, Packet, numbered, tick
from distflow.protocol.base import Protocol, Record, has_own_round, is_done, state_of
from distflow.protocol.vertex import asked_by
from distflow.support.errors import InputError, SimulationError
from distflow.usercode.shared_state import SharedState
from distflow.usercode.walk import Fingerprinter

#: What happens to a node: a port and a packet, the place of a pending timer, or a round's inbox.
Stimulus: TypeAlias = tuple[int, Packet] | int | Inbox
START: Stimulus = tick()[2:]
_MOST_KEPT_NODES = 5000
_MOST_LOOKED_AT = 1000
_MOST_LINES = 1_000_000
_STEP_WORK, _REPLAY_WORK, _TEXT_PER_WORK = 80, 12, 3


class _GivenUp(BaseException):
    """It passes a handler's `except Exception`."""


@attrs.frozen
class Sent:
    port: int
    packet: Packet
    stage: int


class LiveNode:
    """A node, with what it did in its last step."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.sent: list[Sent] = []
        self.records: list[Record] = []
        #: Each pending timer's delay, by its number, in the order of setting.
        self.delays: dict[int, int] = {}

    def take(self, stimulus: Stimulus) -> None:
        node, self.sent, self.records = self.node, [], []
        if isinstance(stimulus, int):
            number = list(self.delays)[stimulus]
            del self.delays[number]
            stimulus = NO_PORT, self._timers()[number]
        if isinstance(stimulus, list):
            for message in stimulus:
                node.step((NO_CLOCK, 0, *message))
            round_is_due = True
        else:
            round_is_due = node.step((NO_CLOCK, 0, *stimulus))
            self._collect()
        while round_is_due:
            round_is_due = node.step(tick(node.round + 1))
            self._collect()

    def pending_timers(self) -> tuple[tuple[int, str, tuple[Any, ...]], ...]:
        """Each one's delay, kind and values."""
        timers = self._timers()
        return tuple((delay, timers[at][3], timers[at][5]) for at, delay in self.delays.items())

    def _timers(self) -> dict[int, Packet]:
        return self.node.effects.timers.pending if self.node.effects.timers else {}

    def _collect(self) -> None:
        node, effects = self.node, self.node.effects
        for ports, packet, _ in numbered(effects.sends, node.round):
            _, round_number, order, kind, _, values = packet
            # Of a packet's identity, a node depends only on the order within a round.
            plain = PAYLOAD, round_number, order if round_number else 0, kind, 0, values
            self.sent += (Sent(port, plain, node.protocol.stage) for port in ports)
        self.records += effects.records
        effects.sends.clear()
        effects.records.clear()
        if effects.timers is not None:
            changes = effects.timers.changes
            # All were set at one moment, so a shorter one counts as set earlier.
            new = [(number, delay) for number, delay in changes if delay is not None]
            self.delays |= sorted(new, key=itemgetter(1))
            for number, delay in changes:
                if delay is None:
                    del self.delays[number]
            changes.clear()
        if isinstance(effects, SynchronizedEffects):
            for ports, (role, round_number, _, kind, _, values) in effects.overhead:
                plain = role, round_number, 0, "" if role == ACK else kind, 0, values
                self.sent += (Sent(port, plain, 0) for port in ports)
            effects.overhead.clear()


@attrs.frozen(eq=False)
class LocalState:
    vertex: int
    #: How it was first reached: the state before, or none, and what happened.
    earlier: int | None
    stimulus: Stimulus | None
    fingerprint: str
    #: The protocol's part of that, if it runs under a synchronizer and hides nothing.
    protocol_text: str | None
    round: int
    is_done: bool
    acts_alone: bool
    #: The places of the timers that may go off next. The oldest always may.
    due_timers: tuple[int, ...]
    #: What an invariant sees, if there is one.
    view: SimpleNamespace | None
    #: What the protocol and its timers hold, if it sets a limit on that.
    words: int | None
    has_crashed: bool = False


@attrs.frozen
class LocalStep:
    state: int
    sent: tuple[Sent, ...]
    records: tuple[Record, ...]
    #: Whether the timer that had been pending longest went off or was cancelled.
    ends_oldest_timer: bool = False


class LocalStates(list[LocalState]):
    def __init__(
        self,
        make_node: Callable[[int], Node],
        shared: SharedState,
        fingerprinter: Fingerprinter,
        is_watched: bool,
        fifo: bool,
    ) -> None:
        self._make_node, self._is_watched, self._fifo = make_node, is_watched, fifo
        self.shared, self.fingerprinter = shared, fingerprinter
        #: The type of something that has kept states from being merged.
        self.unreadable: str | None = None
        #: Whether the next steps may be ones that no run takes.
        self.is_speculating = False
        self._numbers: dict[tuple[int, str], int] = {}
        self._crashed: dict[int, int] = {}
        #: Nodes that stand in some state, and so spare a replay.
        self._kept: dict[int, list[LiveNode]] = {}
        self._kept_nodes = 0
        #: By state, each step that is known to lead there.
        self._ways_in = defaultdict[int, list[tuple[int, Stimulus]]](list)
        #: By vertex and protocol's text, the first state that had them.
        self._firsts: dict[tuple[int, str], LocalState] = {}
        self._replays = Counter[int]()
        #: By address, each view with a hash of what it held at first.
        self._views: dict[int, tuple[SimpleNamespace, int]] = {}
        self._view_walk = Fingerprinter()
        #: What the search holds, and about how many microseconds it has taken. Both are reckoned.
        self.bytes = self.work = 0

    def fresh(self, vertex: int) -> LiveNode:
        return LiveNode(self._make_node(vertex))

    def unstarted(self, vertex: int) -> int:
        return self._number(vertex, self.fresh(vertex), None, None)

    def crashed(self, state: int) -> int:
        if state not in self._crashed:
            self._crashed[state] = len(self)
            ended = {"is_done": True, "acts_alone": False, "due_timers": ()}
            self.append(attrs.evolve(self[state], has_crashed=True, **ended))  # type: ignore[arg-type]
        return self._crashed[state]

    def step(self, state: int, stimulus: Stimulus) -> LocalStep:
        """It raises whatever the protocol does."""
        live = self._taken(state)
        oldest = next(iter(live.delays), None)
        if self.is_speculating:
            self._take_or_give_up(live, stimulus)
        else:
            live.take(stimulus)
        after = self._number(self[state].vertex, live, state, stimulus)
        self._ways_in[after].append((state, stimulus))
        return LocalStep(after, tuple(live.sent), tuple(live.records), oldest not in live.delays)

    def _take_or_give_up(self, live: LiveNode, stimulus: Stimulus) -> None:
        """In an order that no run has, a correct handler may loop for ever."""
        lines, tracer = count(), sys.gettrace()

        def on_a_line(*_: object) -> Any:
            if next(lines) == _MOST_LINES:
                self.work += _MOST_LINES
                raise _GivenUp
            return on_a_line

        sys.settrace(on_a_line)
        try:
            live.take(stimulus)
        finally:
            sys.settrace(tracer)

    def node_in(self, state: int) -> Node:
        """To be read, not stepped."""
        if state not in self._kept:
            self._keep(state, self._taken(state))
        return self._kept[state][-1].node

    def forget_if_changed(self, state: int) -> None:
        """For after `node_in`, since a user's `output` or checks may change what they read."""
        if (kept := self._kept.get(state)) and self._fingerprint(kept[-1])[0] != self[
            state
        ].fingerprint:
            self._released(state)

    def changed_by_last_step(self, state: int) -> list[str]:
        """The attributes in which a state differs from the one that it was first reached from."""
        text, earlier = self.fingerprinter.of, self[state].earlier
        nodes = self.node_in(state), self.node_in(state if earlier is None else earlier)
        now, before = (vars(node.protocol) for node in nodes)
        return [name for name in now if text(now[name]) != text(before.get(name))]

    def _taken(self, state: int) -> LiveNode:
        """A node in this state: a kept one, or a kept or fresh one that is brought there."""
        if state in self._kept:
            return self._released(state)
        vertex = self[state].vertex
        live, stimuli = self._nearby(state) or (self.fresh(vertex), [*self._history(state)][::-1])
        for stimulus in stimuli:
            live.take(stimulus)
        self.work += _REPLAY_WORK * len(stimuli)
        replays = self._replays[vertex] = self._replays[vertex] + 1
        is_tested = replays < 20 or replays % 50 == 0
        if is_tested and self._fingerprint(live)[0] != self[state].fingerprint:
            raise SimulationError(
                "the same events gave a vertex two different states. A protocol must be "
                "deterministic: it may use neither global state nor an unseeded random generator",
                kind="nondeterministic",
            )
        return live

    def _nearby(self, state: int) -> tuple[LiveNode, list[Stimulus]] | None:
        """The nearest kept node from which known steps lead here, and those steps."""
        if self.fingerprinter.has_merged_tables:
            # Nodes in one state may then differ, so each state keeps to its first history.
            return None
        onward: dict[int, tuple[int, Stimulus] | None] = {state: None}
        # The list grows as it is walked.
        pending = [state]
        for later in islice(pending, _MOST_LOOKED_AT):
            self.work += 1
            for earlier, stimulus in self._ways_in.get(later, ()):
                if earlier in onward:
                    continue
                onward[earlier] = later, stimulus
                pending.append(earlier)
                if earlier in self._kept:
                    live, stimuli = self._released(earlier), []
                    while step := onward[earlier]:
                        earlier, stimulus = step
                        stimuli.append(stimulus)
                    return live, stimuli
        return None

    def _history(self, state: int) -> Iterator[Stimulus]:
        local = self[state]
        while local.earlier is not None and local.stimulus is not None:
            yield local.stimulus
            local = self[local.earlier]

    def _fingerprint(self, live: LiveNode, known: str | None = None) -> tuple[str, str | None]:
        """The whole text and the protocol's part, which may be `known`."""
        node, walk = live.node, self.fingerprinter
        places = {number: at for at, number in enumerate(live.delays)}
        held: tuple[object, ...] = node.round, live.pending_timers()
        if node.effects.to_self:
            held += (node.effects.to_self,)
        if (asked := asked_by(node.protocol.vertex)) and _has_a_word_limit(node):
            held += (asked,)
        if isinstance(node, SynchronizedNode):
            held += node.synchronizer, node.finished, node.waiting
            own = known or walk.of(node.protocol, places)
            if known or not walk.unreadable:
                rest = walk.of(held, places)
                self.work += (len(rest) + (0 if known else len(own))) // _TEXT_PER_WORK
                return f"{own} {rest}", own
        text = walk.of((node.protocol, *held), places)
        self.work += len(text) // _TEXT_PER_WORK
        return text, None

    def _number(
        self, vertex: int, live: LiveNode, earlier: int | None, stimulus: Stimulus | None
    ) -> int:
        # Between two rounds only the synchronizer acts.
        before = None if earlier is None else self[earlier]
        known = before.protocol_text if before and 0 < before.round == live.node.round else None
        fingerprint, own = self._fingerprint(live, known)
        key = vertex, fingerprint
        self.work += _STEP_WORK
        # A node that has not started may hold the same as one that has.
        if self._hides_a_position() or earlier is None:
            # What cannot be shown equal counts as different.
            key = vertex, f"only {len(self)}"
        may_go_on = True
        if key not in self._numbers:
            self._numbers[key] = len(self)
            self.append(self._described(vertex, live, earlier, stimulus, fingerprint, own))
            self.bytes += 600 + len(fingerprint) * (5 if self._is_watched else 1)
            may_go_on = self._is_apart(self[-1].view, live)
        if may_go_on:
            self._keep(self._numbers[key], live)
        return self._numbers[key]

    def _is_apart(self, view: SimpleNamespace | None, live: LiveNode) -> bool:
        """Whether the node's next step will leave the view as it is. Not all can be copied."""
        if view is None or id(view) in self._views:
            return True
        walk = self._view_walk
        self._views[id(view)] = view, hash(walk.of(view))
        shown = walk.mutable_parts()
        walk.of(live.node.protocol)
        return shown.keys().isdisjoint(walk.mutable_parts())

    def check_views(self) -> None:
        """Many states of the network share each view, so an invariant must have left it alone."""
        if any(hash(self._view_walk.of(view)) != was for view, was in self._views.values()):
            raise InputError(
                "the invariant changes the vertices' states that it is given, as `+=` does to a "
                "list; it must only read them"
            )

    def _hides_a_position(self) -> bool:
        """An iterator hides only how far it has come. Anything else may hide a way out."""
        if self.fingerprinter.has_met_a_set_by_address:
            raise InputError(
                "a vertex holds a set of objects that are ordered by their addresses, which differ "
                "in every run; keep them in a list, or give their class a __hash__"
            )
        for item in self.fingerprinter.unreadable:
            if type(item) is tuple:
                raise InputError("a vertex's state is nested too deeply to be compared")
            self.unreadable = type(item).__name__
            if not isinstance(item, Iterator | Coroutine) or isinstance(item, IOBase):
                raise InputError(
                    f"a vertex holds a {self.unreadable}, whose state cannot be compared"
                )
        return bool(self.fingerprinter.unreadable)

    def _keep(self, state: int, live: LiveNode) -> None:
        if self._kept_nodes == _MOST_KEPT_NODES:
            self._released(next(iter(self._kept)))
        while self.fingerprinter.has_merged_tables and state in self._kept:
            self._released(state)
        self._kept.setdefault(state, []).append(live)
        self._kept_nodes += 1

    def _released(self, state: int) -> LiveNode:
        self._kept_nodes -= 1
        kept = self._kept[state]
        if len(kept) == 1:
            del self._kept[state]
        return kept.pop()

    def _may_be_next(self, delays: list[int], at: int) -> bool:
        if delays[at] == TO_SELF:
            return not (self._fifo and TO_SELF in delays[:at])
        # A timer cannot overtake one that was set no later and for no longer.
        return all(earlier == TO_SELF or earlier > delays[at] for earlier in delays[:at])

    def _described(
        self,
        vertex: int,
        live: LiveNode,
        earlier: int | None,
        stimulus: Stimulus | None,
        fingerprint: str,
        protocol_text: str | None,
    ) -> LocalState:
        node, delays = live.node, list(live.delays.values())
        if alike := self._firsts.get((vertex, protocol_text or "")):
            view = alike.view
        else:
            view = _view_of(node.protocol, earlier is not None) if self._is_watched else None
        described = LocalState(
            vertex,
            earlier,
            stimulus,
            fingerprint,
            protocol_text,
            node.round,
            is_done=node.finished if isinstance(node, SynchronizedNode) else is_done(node.protocol),
            acts_alone=has_own_round(node.protocol),
            due_timers=tuple(at for at in range(len(delays)) if self._may_be_next(delays, at)),
            view=view,
            words=alike.words if alike and not (delays or alike.due_timers) else _words(node),
        )
        if protocol_text:
            self._firsts.setdefault((vertex, protocol_text), described)
        return described


def _view_of(protocol: Protocol, has_started: bool) -> SimpleNamespace:
    try:
        return SimpleNamespace(**state_of(protocol))
    except AttributeError:
        if has_started:
            raise
        # Its own `state` reads what `on_start` is yet to set.
        return SimpleNamespace(**Protocol.state(protocol))


def _has_a_word_limit(node: Node) -> bool:
    return node.protocol.word_limit(node.protocol.vertex.degree) is not None


def _words(node: Node) -> int | None:
    if not _has_a_word_limit(node):
        return None
    node.most_words = 0
    Node.measure(node)
    return node.most_words
