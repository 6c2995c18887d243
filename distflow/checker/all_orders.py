"""The model of async mode, in which pending events may happen in any order."""

from bisect import insort
from collections.abc import Iterable, Iterator, Sequence

from distflow.checker.live_nodes import Outgoing
from distflow.checker.local_states import LocalState, LocalStates
from distflow.checker.models import Model, Move, Option, Scope, Situation, State, Successor
from distflow.kernel.actions import (
    Budgets,
    Crash,
    CrashForAWhile,
    Decision,
    Deliver,
    Lie,
    Recover,
    Timeout,
)
from distflow.protocol.vertex import CLIENT, SELF


class AllOrders(Model):
    """Async mode: whatever is pending may happen next."""

    def __init__(self, scope: Scope, local: LocalStates) -> None:
        #: By message, its queue.
        self._queue_of: list[int] = []
        super().__init__(scope, local)
        #: The number of the situation in which there is nothing to do but deliver, if it can arise.
        self._plain_situation = -1
        if not (any(scope.budgets) or scope.max_depth):
            self._plain_situation = self.situations.number(Situation(scope.budgets, self.n))
        #: By local state and message, each delivery that stays in that situation.
        self._plain_steps: dict[tuple[int, int], tuple[int, int, tuple[int, ...]]] = {}

    def is_settled(self, state: State) -> bool:
        """Say whether all vertices have started, and no step is paused at a draw or a choice."""
        situation = self.situation(state)
        return situation.turn == self.n and not situation.outcomes

    def is_end(self, state: State) -> bool:
        """Say whether a state is settled, with no message, timer or restart still to come."""
        if len(state) > self.n + 1 or not self.is_settled(state):
            return False
        return not any(each.timers or each.comes_back for each in self.vertices(state))

    def round_of(self, state: State) -> tuple[bool, int | None]:
        """Say whether an invariant applies, as all live vertices are in one round, and give it."""
        rounds = {each.round for each in self.vertices(state) if not each.has_crashed}
        return len(rounds) <= 1 and self.is_settled(state), max(rounds, default=0) or None

    def _possible(self, state: State, situation: Situation) -> list[int]:
        """List a state's options: the next start, or else all that is pending; and any crashes."""
        budgets, vertices = situation.budgets, self.vertices(state)
        if situation.turn < self.n:
            options, vertices = [self._start_of(situation.turn)], [vertices[situation.turn]]
            if budgets.liars and not vertices[0].is_liar:
                options.append(self._start_of(situation.turn, Lie))
        else:
            options = [*self._deliveries(state, budgets), *self._timeouts(vertices)]
            options += (
                self._start_of(each.vertex, Recover) for each in vertices if each.comes_back
            )
        # A crash that is due after the last event does not happen, unless the vertex comes back.
        for kind in [Crash] * bool(budgets.crashes and options) + [CrashForAWhile] * bool(
            budgets.recoveries
        ):
            alive = (each for each in vertices if not (each.has_crashed or each.is_liar))
            options += (self._crash_of(each.vertex, kind) for each in alive)
        return options

    def _deliveries(self, state: State, budgets: Budgets) -> Iterator[int]:
        """List the options to deliver, lose or copy each message that is first in its queue."""
        queue = -1
        for message in state[self.n + 1 :]:
            if queue != (queue := self._queue_of[message]):
                yield self.option_about(Deliver, message)
                yield from self._link_faults(budgets, message)

    def _timeouts(self, vertices: list[LocalState]) -> Iterator[int]:
        """List the options for each timer of these vertices that may go off next."""
        return (self.timeout_of(each.vertex, at) for each in vertices for at in each.due_timers)

    def timeout_of(self, vertex: int, place: int) -> int:
        """Return the option that the timer at some place among a vertex's goes off."""
        if (known := self.options.find(key := (Timeout, vertex, place))) is not None:
            return known
        return self.options.number(Option(Timeout(self.names[vertex]), vertex, place), key)

    def successors(self, state: State) -> Iterable[Successor]:
        """Give each possible move with its next state, from a cache where only delivery is open."""
        if state[self.n] != self._plain_situation:
            return super().successors(state)
        found, queue, queue_of, first = [], -1, self._queue_of, self.n + 1
        for place in range(first, len(state)):
            message = state[place]
            if queue == (queue := queue_of[message]):
                continue
            vertex = self.messages[message][1]
            if known := self._plain_steps.get((state[vertex], message)):
                entries = [*state]
                del entries[place]
                move, entries[vertex], sent = known
                for each in sent:
                    insort(entries, each, first, key=queue_of.__getitem__)
                found.append((move, tuple(entries)))
                continue
            found += self.after(state, self.option_about(Deliver, message))
            move, after = found[-1]
            if after[self.n] == self._plain_situation:
                self._plain_steps[state[vertex], message] = (
                    move,
                    after[vertex],
                    self.moves[move].sent,
                )
        for option in self._timeouts(self.vertices(state)) if self.local.has_timers else ():
            found += self.after(state, option)
        return found

    def _message(self, sender: int, sent: Outgoing) -> int:
        """Return the number of a message that a step sends, and note the queue of a new one."""
        number = super()._message(sender, sent)
        if number == len(self._queue_of):
            self._queue_of.append(self.messages[number].queue)
        return number

    def _put_in_flight(self, entries: list[int], message: int) -> None:
        """Add a message to a state that is being built, behind the others of its queue."""
        insort(entries, message, self.n + 1, key=self._queue_of.__getitem__)

    def _finish_step(self, entries: list[int], vertex: int, sent: Sequence[int]) -> None:
        """Put a step's messages in flight, and drop those that a crash keeps from arriving."""
        if self.local[entries[vertex]].has_crashed:
            in_flight = entries[self.n + 1 :]
            entries[self.n + 1 :] = [each for each in in_flight if self._may_arrive(entries, each)]
        for message in sent:
            if self._may_arrive(entries, message):
                self._put_in_flight(entries, message)

    def _may_arrive(self, entries: list[int], number: int) -> bool:
        """Say whether a message can still have an effect. A request lets its client go on."""
        message = self.messages[number]
        receiver = self.local[entries[message.receiver]]
        outlasts = message.port == CLIENT or (receiver.comes_back and message.port != SELF)
        return outlasts or not receiver.has_crashed

    def _following(self, situation: Situation, move: Move) -> Situation:
        """Return the situation after a move, with the next vertex to start or one more step."""
        following, action = super()._following(situation, move), move.option.action
        if situation.turn < self.n:
            return following._replace(turn=situation.turn + bool(move.step))
        is_a_step = self.scope.max_depth and action and not isinstance(action, Decision)
        return following._replace(depth=situation.depth + bool(is_a_step))
