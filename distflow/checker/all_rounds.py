"""The model of sync mode, in which the vertices run each round in turn."""

from bisect import insort
from collections import Counter
from collections.abc import Sequence

from distflow.checker.models import Model, Move, Option, Situation, State, Successor
from distflow.kernel.actions import Duplicate, Lie, Recover
from distflow.kernel.tally import EndReason


class AllRounds(Model):
    """Sync mode: the same actions, grouped by round. Only faults and decisions are open.

    A message is held as its number in the round that reads it, and before that as its complement.
    """

    in_lock_step = True

    def in_flight(self, state: State) -> Sequence[int]:
        """Return the numbers of the messages in flight, whether for this round or for the next."""
        return [max(each, ~each) for each in state[self.n + 1 :]]

    def is_settled(self, state: State) -> bool:
        """Say whether a state lies between two rounds."""
        _, turn, rounds, is_mid_turn, *_ = situation = self.situation(state)
        return bool(rounds) and not (turn or is_mid_turn or situation.outcomes)

    def round_of(self, state: State) -> tuple[bool, int | None]:
        """Say whether a state lies between rounds, where invariants apply, and give its round."""
        return self.is_settled(state), self.situation(state).round

    def is_end(self, state: State) -> bool:
        """Say whether a run ends between these rounds, as nothing more can happen or at a limit."""
        if not self.is_settled(state):
            return False
        is_over = self._is_idle(state) and not any(v.comes_back for v in self.vertices(state))
        return is_over or self.cut_short_by(state) is not None

    def cut_short_by(self, state: State) -> EndReason | None:
        """Say why a run that could go on ends here: only liars are left, or the last round."""
        vertices = self.vertices(state)
        if self._is_idle(state) and not any(each.comes_back for each in vertices):
            return None
        senders = {self.messages[each].sender for each in self.in_flight(state)}
        honest = [each for each in vertices if not each.is_liar]
        if len(honest) < self.n and all(
            each.is_halted and not (each.comes_back or each.acts_alone or each.vertex in senders)
            for each in honest
        ):
            return "honest vertices halted"
        return "until" if self.situation(state).round == self.scope.last_round else None

    def _is_idle(self, state: State) -> bool:
        """Say whether no message is in flight, and no vertex acts without one."""
        return len(state) == self.n + 1 and not any(v.acts_alone for v in self.vertices(state))

    def _possible(self, state: State, situation: Situation) -> list[int]:
        """List the options of the vertex whose turn it is: its round, a restart or a fault."""
        if self.is_end(state):
            return []
        budgets, vertex, rounds = situation[:3]
        local, messages = self.local[state[vertex]], self.messages
        if not rounds:
            may_lie = budgets.liars and not local.is_liar
            return [self._start_of(vertex, kind, 1) for kind in [None, Lie][: 1 + bool(may_lie)]]
        inbox = tuple(m for m in state[self.n + 1 :] if m >= 0 and messages[m].receiver == vertex)
        key = vertex, inbox, local.has_crashed
        if (own_round := self.options.find(key)) is None:
            stimulus = [] if local.has_crashed else [messages[each][2:4] for each in inbox]
            own_round = self.options.number(Option(None, vertex, stimulus, inbox), key)
        if local.comes_back:
            return self._ways_to_wait_or_restart(state, own_round, inbox)
        options = [own_round]
        if (budgets.losses or budgets.duplicates) and not local.has_crashed:
            for message, copies in Counter(inbox).items():
                # To lose a copy would only undo it.
                options += self._link_faults(
                    budgets._replace(losses=budgets.losses * (copies == 1)), message
                )
        return options

    def _ways_to_wait_or_restart(
        self, state: State, wait: int, inbox: tuple[int, ...]
    ) -> list[int]:
        """List the options of a vertex that is down, when its turn comes."""
        _, vertex, rounds, *_ = self.situation(state)
        if self.local.workshop.hides_round:
            return [wait, self._start_of(vertex, Recover, 1, inbox)]
        restart = self._start_of(vertex, Recover, rounds + 1, inbox)
        # Every further idle round would be a new state, so the last who can restart then does.
        others_can = any(each.comes_back for each in self.vertices(state)[vertex + 1 :])
        return [restart] if self._is_idle(state) and not others_can else [wait, restart]

    def _made(self, before: list[int], number: int) -> Successor:
        """Apply a move, and return it with the next state. A duplicate adds to the inbox."""
        option = self.moves[number].option
        if isinstance(option.action, Duplicate) and option.message is not None:
            insort(before := [*before], option.message, self.n + 1)
        return super()._made(before, number)

    def _put_in_flight(self, entries: list[int], message: int) -> None:
        """Add a message to a state that is being built, to be read in the next round."""
        insort(entries, ~message, self.n + 1)

    def _finish_step(self, entries: list[int], vertex: int, sent: Sequence[int]) -> None:
        """Put a step's messages in flight. After a round's last vertex, make them all readable."""
        for message in sent:
            self._put_in_flight(entries, message)
        if vertex == self.n - 1:
            entries[self.n + 1 :] = [~each for each in reversed(entries[self.n + 1 :])]

    def _following(self, situation: Situation, move: Move) -> Situation:
        """Return the situation after a move, with the turn passed on if a vertex ran its round."""
        following = super()._following(situation, move)
        if move.step is None:
            return following._replace(is_mid_turn=True)
        ended, turn = divmod(situation.turn + 1, self.n)
        rounds = situation.round + ended
        return following._replace(
            turn=turn,
            round=min(rounds, 1) if self.local.workshop.hides_round else rounds,
            is_mid_turn=False,
            depth=situation.depth + bool(ended and self.scope.max_depth),
        )
