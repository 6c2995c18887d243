"""The states of a whole network, the actions that are possible in each, and where they lead.

A *state* is a tuple of small numbers: each vertex's local state, the situation, and then the
messages in flight, in order. An *option* is something that can happen, such as the delivery of a
certain message. A *move* is an option together with what comes of it in one local state.

Vertices start in turn, and in lock-step they run each round in turn. A step that meets a draw or a
choice pauses in a state of its own, whose options are the outcomes.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import chain, product
from typing import NamedTuple, TypeAlias

import attrs

from distflow.checker.counts import NOTHING, Counts, Numbered
from distflow.checker.draws import OpenDecision
from distflow.checker.live_nodes import Outgoing, Script, Start, Stimulus
from distflow.checker.local_states import LocalState, LocalStates, LocalStep
from distflow.graph.topology import Topology
from distflow.kernel.actions import (
    Action,
    Budgets,
    Choose,
    Crash,
    CrashForAWhile,
    Deliver,
    Draw,
    Duplicate,
    Lie,
    Lose,
    Recover,
    Request,
)
from distflow.kernel.packets import Packet
from distflow.kernel.tally import EndReason
from distflow.protocol.history import HistoryEntry
from distflow.protocol.vertex import CLIENT
from distflow.support.errors import InputError

State: TypeAlias = tuple[int, ...]
#: A move's number, and the state that it leads to.
Successor: TypeAlias = tuple[int, State]
_CRASHES = Crash, CrashForAWhile
#: What Python takes for a move, and for an entry in a table.
_MOVE_BYTES, _ENTRY_BYTES = 400, 150


class Situation(NamedTuple):
    """What a state holds besides the vertices and the messages."""

    budgets: Budgets
    #: The vertex that starts next, or in lock-step that runs next.
    turn: int = 0
    #: In lock-step: the rounds so far, and whether a fault has struck the inbox of this turn.
    round: int = 0
    is_mid_turn: bool = False
    #: The steps so far, if they are limited.
    depth: int = 0
    history: int = 0
    #: In the midst of a step, the options by which it can go on.
    outcomes: tuple[int, ...] = ()
    #: What is known of the times at which pending events are due, in a search that follows them.
    zone: int = 0


class InFlight(NamedTuple):
    """A message that can be in flight, or a request that can come."""

    sender: int
    receiver: int
    #: The receiver's port, which may be SELF or CLIENT.
    port: int
    packet: Packet
    #: Messages with the same queue arrive in order. On FIFO links a queue is a link.
    queue: int

    @property
    def is_on_a_link(self) -> bool:
        """Whether it crosses a link, and so is no request and no message to oneself."""
        return self.port < CLIENT


@attrs.frozen(eq=False)
class Option:
    """Something that can happen next, apart from what comes of it."""

    #: None for a vertex's start or its round, which the environment has no say in.
    action: Action | None
    vertex: int
    #: What the vertex is given, if it takes a step.
    stimulus: Stimulus | None = None
    #: The messages that are no longer in flight afterwards, and the one that the action is about.
    takes: tuple[int, ...] = ()
    message: int | None = None
    script: Script = ()
    #: If the option is an outcome of a draw, its probability.
    probability: float | None = None


class Move(NamedTuple):
    """An option with what comes of it in one local state."""

    option: Option
    #: None if no step ended, as when it failed or paused.
    step: LocalStep | None = None
    #: The messages that it puts in flight, and the number of its change in the counts.
    sent: tuple[int, ...] = ()
    change: int = NOTHING
    outcomes: tuple[int, ...] = ()
    #: A crash within the step.
    crash: Crash | None = None


class ProtocolError(Exception):
    """A move raised an error in a node. That error is its cause."""

    def __init__(self, move: int, vertex: int) -> None:
        self.move, self.vertex = move, vertex


@attrs.frozen
class Scope:
    """The network of a model, and what limits its runs."""

    topology: Topology
    names: Sequence[str]
    budgets: Budgets
    fifo: bool
    #: The round at which a round protocol's run ends at the latest.
    last_round: int | None
    max_depth: int | None
    #: Whether a goal may end a run while events are pending.
    has_goal: bool


class Model(ABC):
    """What all kinds of model share: how an option is carried out."""

    in_lock_step = False

    def __init__(self, scope: Scope, local: LocalStates) -> None:
        self.scope, self.local, self.counts = scope, local, Counts()
        self.n, self.names = scope.topology.n, scope.names
        self.messages, self.options = Numbered[InFlight](), Numbered[Option]()
        self.situations = Numbered[Situation]()
        self.histories = Numbered[tuple[tuple[int, HistoryEntry], ...]]()
        self.histories.number(())
        self.moves: list[Move] = []
        self._queues = Numbered[Hashable]()
        #: The number of each move, by local state and option, or by move and crash.
        self._known_moves: dict[object, int] = {}
        #: By situation and move, the next situation.
        self._next_situations: dict[tuple[int, int], int] = {}
        clients = local.workshop.factory.clients
        requests = clients.first_requests() if clients else ()
        situation = self.situations.number(Situation(scope.budgets))
        root = [*map(local.unstarted, range(self.n)), situation]
        for vertex, packet in requests:
            self._put_in_flight(root, self._message(vertex, Outgoing(CLIENT, packet, to=vertex)))
        #: The state before any vertex has started.
        self.root = (*root,)

    @abstractmethod
    def _possible(self, state: State, situation: Situation) -> list[int]:
        """List the options of a state that is not in the midst of a step."""

    @abstractmethod
    def is_settled(self, state: State) -> bool:
        """Say whether a timed run could be seen in this state: no start, round or step is open."""

    @abstractmethod
    def is_end(self, state: State) -> bool:
        """Say whether a run can end here. Only a crash and a restart can follow."""

    @abstractmethod
    def round_of(self, state: State) -> tuple[bool, int | None]:
        """Say whether an invariant applies to this state, and after which round, if any."""

    @abstractmethod
    def _put_in_flight(self, entries: list[int], message: int) -> None:
        """Add a message to a state that is being built."""

    def cut_short_by(self, state: State) -> EndReason | None:
        """Say why a run ends here although its vertices could go on, if it does."""
        return None

    def situation(self, state: State) -> Situation:
        """Return the part of a state beyond vertices and messages, such as its budgets and turn."""
        return self.situations[state[self.n]]

    def vertices(self, state: State) -> list[LocalState]:
        """Return each vertex's local state in a state of the whole network."""
        return [self.local[number] for number in state[: self.n]]

    def in_flight(self, state: State) -> Sequence[int]:
        """Return the numbers of the messages that are in flight in a state."""
        return state[self.n + 1 :]

    def has_met_a_fault(self, state: State) -> bool:
        """Say whether a run to this state has had a loss, a duplicate or a crash."""
        left = self.situation(state).budgets
        return left != self.scope.budgets._replace(liars=left.liars)

    def is_too_deep(self, state: State) -> bool:
        """Say whether a state has had all the steps that `max_depth` allows."""
        return self.situation(state).depth == self.scope.max_depth and self.is_settled(state)

    def total_of(self, path: Iterable[int]) -> int:
        """Return the number of the total that a run's moves count."""
        return self.counts.sum_of(self.moves[move].change for move in path)

    def busiest_link(self, state: State) -> tuple[tuple[int, int], int]:
        """Return the sender and receiver with the most messages in flight, and their number."""
        messages = map(self.messages.__getitem__, self.in_flight(state))
        loads = Counter(each[:2] for each in messages if each.is_on_a_link)
        return max(loads.items(), key=lambda load: load[1], default=((0, 0), 0))

    def obligations(self, state: State) -> Iterator[Hashable]:
        """List what is pending, and so must not wait for ever in a fair run.

        That is each message, each restart, and each vertex's oldest timer. If any of its timers
        stays pending for ever, one comes to be its oldest for ever.
        """
        yield from () if self.in_lock_step else self.in_flight(state)
        yield from (
            (each.vertex,) for each in self.vertices(state) if each.timers or each.comes_back
        )

    def discharged(self, number: int) -> Iterator[Hashable]:
        """List the obligations that a move meets. A timer that is set again is another timer."""
        option, step, *_ = self.moves[number]
        yield from option.takes
        if step and 0 not in step.kept_timers and not self.local[step.state].comes_back:
            yield (option.vertex,)

    def possible(self, state: State) -> Sequence[int]:
        """List the numbers of a state's options."""
        situation = self.situation(state)
        return situation.outcomes or self._possible(state, situation)

    def successors(self, state: State) -> Iterable[Successor]:
        """Give each move that is possible in a state, with the state that it leads to."""
        # One at a time, since a step with many sends can be cut short in very many ways.
        return (each for option in self.possible(state) for each in self.after(state, option))

    def after(self, state: State, number: int) -> Iterator[Successor]:
        """Carry out an option, and then give each way in which a crash can cut its step short."""
        option, entries = self.options[number], [*state]
        for message in option.takes:
            del entries[entries.index(message, self.n + 1)]
        move = self.move_for(state[option.vertex], number)
        step, budgets = self.moves[move].step, self.situation(state).budgets
        crashes = [kind for kind in _CRASHES if getattr(budgets, kind.budget or "")]
        if step is None or self.local[step.state].is_liar or self.local[step.state].has_crashed:
            crashes = []
        if crashes and option.probability is not None:
            # Chance has its turn first, and the adversary then knows the outcome.
            yield self._made(entries, self._paused(number))
            return
        yield (whole := self._made(entries, move))
        for kind in crashes:
            for places in self._parts_of(self.moves[move], not self._lets_a_crash_follow(whole[1])):
                yield self._made(entries, self._cut_short(move, kind, places))

    def _lets_a_crash_follow(self, state: State) -> bool:
        """Say whether a crash is sure to be an option of its own here. None follows a run's end."""
        may_be_over = self.scope.has_goal or self.is_end(state)
        return self.is_settled(state) and not (may_be_over or self.in_lock_step)

    def move_for(self, local: int, number: int) -> int:
        """Return the move that an option makes in a local state, or raise `ProtocolError`."""
        if (known := self._known_moves.get((local, number))) is not None:
            return known
        option = self.options[number]
        result = None if option.stimulus is None else self._step(local, option)
        if isinstance(result, OpenDecision):
            move = Move(option, outcomes=self._outcomes(option, result))
        else:
            move = self._finished(option, result) if result else Move(option)
        return self._add_move((local, number), move)

    def _step(self, local: int, option: Option) -> LocalStep | OpenDecision:
        """Work out an option's step in a local state, and wrap any error in `ProtocolError`."""
        assert option.stimulus is not None
        try:
            return self.local.step(local, option.stimulus, option.script)
        except (KeyboardInterrupt, InputError):
            raise
        except BaseException as error:
            raise ProtocolError(self._add_move(None, Move(option)), option.vertex) from error
        finally:
            self.local.shared.check_all()

    def _outcomes(self, paused: Option, decision: OpenDecision) -> tuple[int, ...]:
        """Make an option for each outcome of a decision at which a step has paused."""
        kind = Draw if decision.action == Draw.word else Choose
        vertex, first = paused.vertex, len(self.options)
        for outcome, probability in enumerate(decision.probabilities):
            action, script = kind(self.names[vertex], outcome), (*paused.script, outcome)
            self.options.append(
                Option(action, vertex, paused.stimulus, (), None, script, probability)
            )
        self.local.bytes += _MOVE_BYTES * len(decision.probabilities)
        return (*range(first, len(self.options)),)

    def _paused(self, number: int) -> int:
        """Return a move that takes a draw's outcome, but leaves the end of its step to the next."""
        option = self.options[number]
        rest = attrs.evolve(option, action=None, probability=None)
        outcome = self.options.number(rest, ("rest", number))
        known = self._known_moves.get(("paused", number))
        return known or self._add_move(("paused", number), Move(option, outcomes=(outcome,)))

    def _finished(self, option: Option, step: LocalStep, crash: Crash | None = None) -> Move:
        """Make the move for a step that has ended, with its messages and counts."""
        sent = tuple(self._message(option.vertex, each) for each in (*step.sent, *step.sent_aside))
        ends_round = self.in_lock_step and option.vertex == self.n - 1
        change = self.counts.change(step.sent, step.records, ends_round)
        return Move(option, step, sent, change, crash=crash)

    def _cut_short(self, number: int, kind: type[Crash], places: tuple[int, ...]) -> int:
        """Return a move that ends in a crash, so that only some of its messages get out."""
        if (known := self._known_moves.get((number, kind, places))) is not None:
            return known
        option, step, *_ = self.moves[number]
        assert step is not None
        stop = self.moves[self.move_for(step.state, self._crash_of(option.vertex, kind))].step
        assert stop is not None
        requests = (each for each in (*step.sent_aside, *stop.sent_aside) if each.port == CLIENT)
        sent = tuple(step.sent[place] for place in places)
        cut = LocalStep(stop.state, sent, (*requests,), step.records, step.entries, ())
        crash = kind(self.names[option.vertex], places)
        return self._add_move((number, kind, places), self._finished(option, cut, crash))

    def _parts_of(self, move: Move, with_all: bool) -> Iterator[tuple[int, ...]]:
        """List the sets of places of a move's messages that can get out of a crash.

        A FIFO link never skips one, and nor need equal messages. The whole set is listed only
        `with_all`, since it is mostly the same as a crash after the step.
        """
        queues: dict[int, list[int]] = {}
        for place, message in enumerate(map(self.messages.__getitem__, move.sent)):
            if message.is_on_a_link:
                queues.setdefault(message.queue, []).append(place)
        total = sum(map(len, queues.values()))
        beginnings = [[q[:length] for length in range(len(q) + 1)] for q in queues.values()]
        for chosen in product(*beginnings[:: -1 if self.in_lock_step else 1]):
            if len(places := sorted(chain(*chosen))) < total or with_all:
                yield tuple(places)

    def _add_move(self, key: object, move: Move) -> int:
        """Add a move to the table under a key, and return its number."""
        self.moves.append(move)
        self.local.bytes += _MOVE_BYTES
        self._known_moves[key] = len(self.moves) - 1
        return len(self.moves) - 1

    def _made(self, before: list[int], number: int) -> Successor:
        """Apply a move to a state, and return the move's number with the next state.

        `before` has the state's entries, less the messages that the move takes.
        """
        (option, step, sent, *_), entries = self.moves[number], [*before]
        entries[self.n] = self.situation_after(entries[self.n], number)
        if step is not None:
            entries[option.vertex] = step.state
            self._finish_step(entries, option.vertex, sent)
        return number, tuple(entries)

    @abstractmethod
    def _finish_step(self, entries: list[int], vertex: int, sent: Sequence[int]) -> None:
        """Bring the messages of a state that is being built up to date with a vertex's step."""

    def situation_after(self, number: int, move: int) -> int:
        """Return the number of the situation that a move leads to from another."""
        if (number, move) not in self._next_situations:
            following = self._following(self.situations[number], self.moves[move])
            self._next_situations[number, move] = self.situations.number(following)
            self.local.bytes += 2 * _ENTRY_BYTES
        return self._next_situations[number, move]

    def _following(self, situation: Situation, move: Move) -> Situation:
        """Return the situation after a move, with its budgets spent and its history extended."""
        budgets, history = situation.budgets, situation.history
        for action in (move.option.action, move.crash):
            if action and action.budget:
                budgets = budgets._replace(**{action.budget: getattr(budgets, action.budget) - 1})
        if move.step and move.step.entries:
            # Under a synchronizer the history is in order of round and vertex, as in lock-step.
            entries = (*self.histories[history], *move.step.entries)
            entries = (*sorted(entries, key=lambda each: (each[0], each[0] and each[1].vertex)),)
            history = self.histories.number(entries, self.local.fingerprinter.of(entries))
        return situation._replace(budgets=budgets, history=history, outcomes=move.outcomes)

    def _message(self, sender: int, sent: Outgoing) -> int:
        """Return the number of a message that a step sends, adding it to the table if it is new."""
        # Not the packet itself, in which 1, 1.0 and True would be equal.
        key = sender, sent.port, self.local.fingerprinter.of(sent.packet)
        if (known := self.messages.find(key)) is not None:
            return known
        receiver, port = sender if sent.to is None else sent.to, sent.port
        if port < CLIENT:
            topology = self.scope.topology
            slot = topology.offsets[sender] + port
            receiver, port = int(topology.neighbours[slot]), int(topology.far_ports[slot])
        queue = self._queues.number(key[:2] if self.scope.fifo and port != CLIENT else key)
        return self.messages.number(InFlight(sender, receiver, port, sent.packet, queue), key)

    def option_about(self, kind: type[Deliver | Lose | Duplicate], number: int) -> int:
        """Return the option to deliver a message, which may be a request, or to lose or copy it."""
        if (known := self.options.find((kind, number))) is not None:
            return known
        sender, receiver, port, packet, _ = self.messages[number]
        _, client, place, _, _, _ = packet
        ends = self.names[sender], self.names[receiver]
        action = Request(client, place) if port == CLIENT else kind(*ends)
        stimulus = None if kind is Lose or self.in_lock_step else (port, packet)
        takes = () if kind is Duplicate else (number,)
        return self.options.number(
            Option(action, receiver, stimulus, takes, number), (kind, number)
        )

    def _link_faults(self, budgets: Budgets, message: int) -> Iterator[int]:
        """List the options to lose or to copy a message, as far as the budgets allow."""
        for kind, is_left in [(Lose, budgets.losses), (Duplicate, budgets.duplicates)]:
            if is_left and self.messages[message].is_on_a_link:
                yield self.option_about(kind, message)  # type: ignore[arg-type]

    def _crash_of(self, vertex: int, kind: type[Crash]) -> int:
        """Return the number of the option that a vertex crashes, for good or for a while."""
        crash = kind(self.names[vertex])
        return self.options.number(Option(crash, vertex, crash), (kind, vertex))

    def _start_of(
        self,
        vertex: int,
        kind: type[Lie | Recover] | None = None,
        round_number: int = 0,
        lost: tuple[int, ...] = (),
    ) -> int:
        """Return the option that a vertex starts, as a liar or after a crash if `kind` says so."""
        action = kind(self.names[vertex]) if kind else None
        start = Start(round_number, lies=kind is Lie)
        return self.options.number(Option(action, vertex, start, lost), (kind, vertex, start, lost))
