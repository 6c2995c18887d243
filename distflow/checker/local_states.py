"""Each node's distinct states, and the steps between them.

Two states that differ only in the order of a set or a dict are *variants* of each other. Most
protocols cannot tell them apart, so a search may let the first stand for all, and ask afterwards
whether the others would have taken each step alike.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Coroutine, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from io import IOBase
from itertools import count, islice
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias

from distflow.checker.draws import AbandonedError, OpenDecision
from distflow.checker.live_nodes import LiveNode, Outgoing, Script, Stimulus, Workshop
from distflow.kernel.nodes import Node, ServingNode, SynchronizedNode
from distflow.protocol.base import Protocol, Record, has_own_round, is_done, view_of
from distflow.protocol.checks import failure_of
from distflow.protocol.history import HistoryEntry
from distflow.protocol.vertex import asked_by, life_of
from distflow.running.measurement import word_checks
from distflow.support.errors import InputError, SimulationError
from distflow.usercode.shared_state import SharedState
from distflow.usercode.walk import Fingerprinter, is_immutable

_MOST_KEPT_NODES = 5000
_MOST_LOOKED_AT = 1000
_MOST_LINES = 1_000_000
_STEP_WORK, _REPLAY_WORK, _TEXT_PER_WORK = 80, 12, 3
#: A step from a state: that state, and what happens there.
_Origin: TypeAlias = tuple[int, Stimulus, Script]


class _UnorderedFingerprinter(Fingerprinter):
    """Gives variants the same fingerprint."""

    def parts_of(self, item: Any) -> Iterable[object]:
        """Return an object's parts, with those of a set or a dict in sorted order."""
        if (kind := type(item)) is set or kind is frozenset:
            return sorted(item, key=_place_of)
        if kind is dict or kind is defaultdict or kind is Counter:
            keys = sorted(item, key=_place_of)
            return [*keys, *map(item.get, keys)]
        return super().parts_of(item)


def _place_of(key: object) -> str:
    """Return the text by which a set's member or a dict's key is sorted."""
    return ascii(key) if isinstance(key, int) or is_immutable(key) else ""


class LocalState:
    """What the search knows of one state of one vertex, as read off a node that is in it."""

    #: The number of the variant that stands for it.
    first_variant: int
    #: What an invariant or a goal sees, if there is one.
    view: SimpleNamespace | None = None

    def __init__(
        self, live: LiveNode, origin: _Origin | None, fingerprint: str, protocol_text: str | None
    ) -> None:
        node, protocol = live.node, live.node.protocol
        #: The step by which it was first reached. A vertex that has yet to start has none.
        self.origin = origin
        self.vertex, self.fingerprint = live.vertex, fingerprint
        #: The protocol's part of that, if it runs under a synchronizer and hides nothing.
        self.protocol_text = protocol_text
        self.round, self.is_liar = node.round, node.is_liar
        self.has_crashed, self.comes_back = node.has_crashed, live.comes_back
        has_ended = node.finished if isinstance(node, SynchronizedNode) else is_done(protocol)
        self.is_done = node.has_crashed or has_ended
        self.is_halted = node.has_crashed or protocol.halted
        self.acts_alone = not node.has_crashed and has_own_round(protocol)
        #: The delays of its pending timers.
        self.timers = delays = (*live.delays.values(),)
        #: The places of those that may go off next. A timer cannot overtake one that was set no
        #: later and for no longer.
        self.due_timers = tuple(
            at for at, delay in enumerate(delays) if all(delay < each for each in delays[:at])
        )


class LocalStep(NamedTuple):
    """The state that a step leads to, and what a `LiveNode` did in it."""

    state: int
    sent: tuple[Outgoing, ...]
    sent_aside: tuple[Outgoing, ...]
    records: tuple[Record, ...]
    entries: tuple[tuple[int, HistoryEntry], ...]
    #: The former places of the timers that are still pending.
    kept_timers: tuple[int, ...]
    own_order: tuple[int | None, ...] = ()


class LocalStates(list[LocalState]):
    """The states of all vertices, by number."""

    def __init__(
        self, workshop: Workshop, shared: SharedState, is_watched: bool, merges_variants: bool
    ) -> None:
        """Begin an empty table of states.

        `is_watched` says that an invariant or a goal needs a view of each state.
        """
        self.workshop, self.shared, self.is_watched = workshop, shared, is_watched
        self.fingerprinter = Fingerprinter()
        self._unordered = _UnorderedFingerprinter() if merges_variants else None
        #: The type of something that has kept states from being merged.
        self.unreadable: str | None = None
        #: Whether the next steps may be ones that no run takes.
        self.is_speculating = False
        self.has_timers = False
        self._numbers: dict[tuple[int, str], int] = {}
        self._first_variants: dict[tuple[int, str], int] = {}
        #: By state, each step that was taken from it, and its result.
        self._steps = defaultdict[int, list[tuple[Stimulus, Script, object]]](list)
        #: Nodes that stand in some state, and so spare a replay.
        self._kept: dict[int, list[LiveNode]] = {}
        self._kept_nodes = 0
        #: By state, each step that is known to lead there.
        self._ways_in = defaultdict[int, list[_Origin]](list)
        #: By vertex and protocol's text, the view of all states that have them.
        self._shared_views: dict[tuple[int, str], SimpleNamespace] = {}
        self._replays = Counter[int]()
        #: By address, each view with a hash of what it held at first.
        self._views: dict[int, tuple[SimpleNamespace, int]] = {}
        self._view_walk = Fingerprinter()
        #: The bytes that the search holds, and the microseconds that it has taken, as estimated.
        self.bytes = self.work = 0

    def unstarted(self, vertex: int) -> int:
        """Return the state of a vertex that has yet to start."""
        return self._number(LiveNode(self.workshop, vertex), None)

    def step(self, state: int, stimulus: Stimulus, script: Script = ()) -> LocalStep | OpenDecision:
        """Work out one step of a vertex from a state, or return the decision at which it pauses.

        It raises what the protocol raises, or if the vertex holds too many words.
        """
        result = None
        try:
            return (result := self._step(state, stimulus, script))
        finally:
            if self._unordered:
                self._steps[state].append((stimulus, script, result))

    def _step(self, state: int, stimulus: Stimulus, script: Script) -> LocalStep | OpenDecision:
        """Step a node that is in a state, and number the state that it comes to."""
        live, before = self._taken(state), self[state]
        timers, limit = [*live.delays], _word_limit(live.node)
        measures = limit is not None and self.workshop.factory.rules.measures_every_step
        self.work += _STEP_WORK * (1 + self.is_speculating)
        with self._limited_lines() if self.is_speculating else nullcontext():
            if decision := live.take(stimulus, script, measures):
                return decision
        # Between two rounds only the synchronizer acts.
        is_unchanged = before.protocol_text and 0 < before.round == live.node.round
        if limit is not None and not is_unchanged:
            _refuse_too_many_words(live.node)
        origin = state, stimulus, script
        after = self._number(live, origin, before if is_unchanged else None)
        self._ways_in[after].append(origin)
        kept = tuple(place for place, number in enumerate(timers) if number in live.delays)
        sends = tuple(live.sent), tuple(live.sent_aside)
        noted = tuple(live.records), tuple(live.entries)
        return LocalStep(self[after].first_variant, *sends, *noted, kept, live.own_order())

    @contextmanager
    def _limited_lines(self) -> Iterator[None]:
        """Abandon a step that runs too long. In an order that no run has, it may loop for ever."""
        lines, tracer = count(), sys.gettrace()

        def on_a_line(*_: object) -> Any:
            if next(lines) == _MOST_LINES:
                self.work += _MOST_LINES
                raise AbandonedError
            return on_a_line

        # Tracing our own code too would only be slow.
        sys.settrace(lambda frame, *_: None if frame.f_globals is globals() else on_a_line)
        try:
            yield
        finally:
            sys.settrace(tracer)

    def variants_agree(self, most_states: int) -> bool:
        """Say whether each variant takes every step as the state that stood for it did.

        Those steps may lead to new variants, which are then tried too.
        """
        self.is_speculating, text = True, Fingerprinter().of
        # The list grows as it is walked.
        for number, state in enumerate(self):
            if (first := state.first_variant) == number:
                continue
            if len(self) > most_states or self._shown_by(number) != self._shown_by(first):
                return False
            for stimulus, script, expected in self._steps[first]:
                try:
                    found = self._step(number, stimulus, script)
                except (Exception, SystemExit, AbandonedError):
                    found = None
                if text(found and (*found,)) != text(expected and (*expected,)):  # type: ignore[misc]
                    return False
        return True

    def _shown_by(self, state: int) -> object:
        """Return what the rest of the search can see of a state without stepping it."""
        local = self[state]
        try:
            output = self.fingerprinter.of(self.node_in(state).protocol.output())
        except Exception:
            output = None
        self.forget_if_changed(state)
        return local.is_done, local.acts_alone, output

    def node_in(self, state: int) -> Node:
        """Return a node that is in this state. It may be read, but not stepped."""
        if state not in self._kept:
            self._keep(state, self._taken(state))
        return self._kept[state][-1].node

    def forget_if_changed(self, state: int) -> None:
        """Drop the node from `node_in` if a user's `output` or checks have changed it."""
        kept = self._kept.get(state)
        if kept and self._fingerprint(kept[-1])[0] != self[state].fingerprint:
            self._released(state)

    def changed_by_last_step(self, state: int) -> list[str]:
        """Name the variables that the step which first reached a state changed."""
        text, (earlier, *_) = self.fingerprinter.of, self[state].origin or (state,)
        now, before = (_variables_of(self.node_in(each).protocol) for each in (state, earlier))
        return [name for name in now if text(now[name]) != text(before.get(name))]

    def _taken(self, state: int) -> LiveNode:
        """Return a node in this state to step: a kept one, or one that is brought there."""
        if state in self._kept:
            return self._released(state)
        vertex = self[state].vertex
        live, steps = self._nearby(state) or (LiveNode(self.workshop, vertex), self._history(state))
        for _, stimulus, script in steps:
            live.take(stimulus, script)
        self.work += _REPLAY_WORK * len(steps)
        replays = self._replays[vertex] = self._replays[vertex] + 1
        is_tested = replays < 20 or replays % 50 == 0
        if is_tested and self._fingerprint(live)[0] != self[state].fingerprint:
            raise SimulationError(
                "the same events gave a vertex two different states. A protocol must be "
                "deterministic: it may use neither global state nor an unseeded random generator",
                kind="nondeterministic",
            )
        return live

    def _nearby(self, state: int) -> tuple[LiveNode, list[_Origin]] | None:
        """Find the nearest kept node from which known steps lead here, and those steps."""
        onward: dict[int, tuple[int, _Origin] | None] = {state: None}
        # The list grows as it is walked.
        pending = [state]
        for later in islice(pending, _MOST_LOOKED_AT):
            self.work += 1
            for origin in self._ways_in.get(later, ()):
                if (earlier := origin[0]) in onward:
                    continue
                onward[earlier] = later, origin
                pending.append(earlier)
                if earlier in self._kept:
                    live, steps = self._released(earlier), []
                    while step := onward[earlier]:
                        earlier, origin = step
                        steps.append(origin)
                    return live, steps
        return None

    def _history(self, state: int) -> list[_Origin]:
        """List the steps by which a state was first reached from the vertex's start."""
        steps = []
        while origin := self[state].origin:
            steps.append(origin)
            state, _, _ = origin
        return steps[::-1]

    def _fingerprint(
        self, live: LiveNode, known: str | None = None, walk: Fingerprinter | None = None
    ) -> tuple[str, str | None]:
        """Return a node's fingerprint, and its protocol's part, which may be `known`."""
        node, walk = live.node, walk or self.fingerprinter
        places, vertex = {number: at for at, number in enumerate(live.delays)}, node.protocol.vertex
        held: list[object] = [f"{node.round} {node.has_crashed} {live.comes_back}"]
        if node.effects.timers:
            own_messages = sorted(text for _, text in live.own_messages())
            held += (*live.pending_timers(), *own_messages)
        if node.effects.to_self:
            held += (each[3:] for _, each in node.effects.to_self)
        if isinstance(node, ServingNode):
            held.append(node.open_requests)
        if any(seeded := live.chance.seeded_state(life_of(vertex))):
            held.append(seeded)
        if (asked := asked_by(vertex)) and _word_limit(node) is not None:
            held.append(asked)
        if isinstance(node, SynchronizedNode):
            held += node.synchronizer, node.finished, node.waiting
            own = known or walk.of(node.protocol, places)
            if known or not walk.unreadable:
                rest = walk.of((*held,), places)
                self.work += (len(rest) + (0 if known else len(own))) // _TEXT_PER_WORK
                return f"{own} {rest}", own
        text = walk.of((node.protocol, *held), places)
        self.work += len(text) // _TEXT_PER_WORK
        return text, None

    def _number(
        self, live: LiveNode, origin: _Origin | None, alike: LocalState | None = None
    ) -> int:
        """Return the number of a node's state, which may be new. Its protocol is as in `alike`."""
        fingerprint, own = self._fingerprint(live, alike.protocol_text if alike else None)
        # What cannot be shown equal counts as different. So does a node that has not started.
        is_unique = self._hides_a_position() or origin is None
        key = live.vertex, f"{len(self)}" if is_unique else fingerprint
        if (number := self._numbers.setdefault(key, len(self))) == len(self):
            self._add(LocalState(live, origin, fingerprint, own), live, is_unique)
            if not self._is_apart(self[number].view, live):
                return number
        self._keep(number, live)
        return number

    def _add(self, state: LocalState, live: LiveNode, is_unique: bool) -> None:
        """Add a new state to the table, with its first variant and its view."""
        state.first_variant = len(self)
        if self._unordered and self.fingerprinter.has_met_an_order and not is_unique:
            key = state.vertex, self._fingerprint(live, walk=self._unordered)[0]
            state.first_variant = self._first_variants.setdefault(key, len(self))
            self.bytes += len(key[1])
        if self.is_watched:
            key = state.vertex, state.protocol_text or ""
            state.view = self._shared_views.get(key) or _view_of(live.node)
            if state.protocol_text:
                self._shared_views[key] = state.view
        self.append(state)
        self.has_timers |= bool(state.timers)
        self.bytes += 700 + len(state.fingerprint) * (5 if self.is_watched else 1)

    def _is_apart(self, view: SimpleNamespace | None, live: LiveNode) -> bool:
        """Say whether a state's view shares nothing mutable with the node, which may then go on.

        It also notes the view's contents, for `check_views`.
        """
        if view is None or id(view) in self._views:
            return True
        walk = self._view_walk
        self._views[id(view)] = view, hash(walk.of(view))
        shown = walk.mutable_parts()
        walk.of(live.node.protocol)
        return shown.keys().isdisjoint(walk.mutable_parts())

    def check_views(self) -> None:
        """Raise `InputError` if an invariant has changed a view, which many states share."""
        if any(hash(self._view_walk.of(view)) != was for view, was in self._views.values()):
            raise InputError(
                "the invariant changes the vertices' states that it is given, as `+=` does to a "
                "list; it must only read them"
            )

    def _hides_a_position(self) -> bool:
        """Say whether the last fingerprint missed how far an iterator has come.

        Anything else that it could not read may hide a way out of the vertex, and is refused.
        """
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
        """Keep a node that is in a state for a later step, and drop the oldest if need be."""
        if self._kept_nodes == _MOST_KEPT_NODES:
            self._released(next(iter(self._kept)))
        self._kept.setdefault(state, []).append(live)
        self._kept_nodes += 1

    def _released(self, state: int) -> LiveNode:
        """Remove and return one of the live nodes that are kept for a state."""
        self._kept_nodes -= 1
        kept = self._kept[state]
        if len(kept) == 1:
            del self._kept[state]
        return kept.pop()


def _view_of(node: Node) -> SimpleNamespace:
    """Copy a node's state for an invariant, even if it has yet to start."""
    try:
        return view_of(node.protocol)
    except AttributeError:
        if node.has_started:
            raise
        # Its own `state` reads what `on_start` is yet to set.
        return SimpleNamespace(**Protocol.state(node.protocol))


def _variables_of(protocol: Protocol) -> dict[str, Any]:
    """Return a vertex's attributes, and the variables of its `run`."""
    public = {name: value for name, value in vars(protocol).items() if name != "_routine"}
    return Protocol.state(protocol) | public


def _word_limit(node: Node) -> int | None:
    """Return the most words that a node's protocol lets it hold, or None without a limit."""
    return node.protocol.word_limit(node.protocol.vertex.degree)


def _refuse_too_many_words(node: Node) -> None:
    """Raise if a node passed its limit on words in its last step, or does so now."""
    node.is_measured = True
    Node.measure(node)
    protocol = node.protocol
    for check in word_checks(type(protocol), [node.most_words], [protocol.vertex.degree]):
        if not check.holds:
            raise SimulationError(failure_of(check), kind=check.name)
