"""A path through the states, in words and as the options that replay it.

A state does not know which message is the Nth on its link, or what time it is. So the path is
followed with fresh nodes, and its times are then found by solving its difference constraints.
"""

from collections import Counter, defaultdict, deque
from contextlib import suppress
from math import inf
from typing import Any, TypeAlias

import attrs

from distflow.checker.clocks import OWN, UNRANKED, Rank, rank_of
from distflow.checker.draws import AbandonedError, LazyReal
from distflow.checker.graph import Path
from distflow.checker.live_nodes import LiveNode, Start
from distflow.checker.models import InFlight, Model, Move
from distflow.kernel.actions import (
    Action,
    Choose,
    Crash,
    CrashForAWhile,
    Decision,
    Draw,
    Duplicate,
    Lie,
    Lose,
    OnALink,
    Recover,
    Request,
    Timeout,
)
from distflow.kernel.delay_models import NEVER, TICKS_PER_UNIT
from distflow.kernel.fault_models import WrittenCrash
from distflow.kernel.packets import ACK, SIGNAL, Packet
from distflow.protocol.history import call_in_words
from distflow.protocol.vertex import SELF

_MOST_PASSES = 200
#: Two moments, and the least and the most ticks between them.
_Span: TypeAlias = tuple[int, int, int, float]


@attrs.frozen
class Counterexample:
    """A run that a search found, ready to be shown and replayed."""

    words: tuple[str, ...]
    #: The run options that replay it.
    options: dict[str, Any]
    #: The time of its last step, in ticks.
    ends_at: int
    #: Whether every timer keeps its own delay in it, and no message takes longer than 1.
    is_timely: bool


def counterexample(model: Model, path: Path, ignores_timers: bool = False) -> Counterexample:
    """Turn a path of a search into steps in words, with the options that replay it.

    If its timers cannot keep their delays, they go off when the path needs them to.
    """
    follower = _Follower(model)
    for place, number in enumerate(path, 1):
        follower.follow(model.moves[number], is_last=place == len(path))
    return follower.finish(ignores_timers)


class _Follower:
    """Collects a path's actions, each with its *moment*: its number, or in lock-step its time."""

    def __init__(self, model: Model) -> None:
        self._model, self._names = model, model.names
        self._nodes = [LiveNode(model.local.workshop, vertex) for vertex in range(model.n)]
        self._now = 0
        self._actions: list[tuple[int, Action]] = []
        self._sent = Counter[tuple[int, int]]()
        #: By request, when its client's last one ended.
        self._allowed_at = Counter[int]()
        #: By message, the number on its link of each one in flight, and when it was sent.
        self._in_flight = defaultdict[int, deque[tuple[int, int]]](deque)
        #: By vertex and number, when each pending timer was set, and its delay.
        self._timers: dict[tuple[int, int], tuple[int, int]] = {}
        self._spans: list[_Span] = []
        self._timer_spans: list[_Span] = []
        #: Whether anything can tell the order of steps at different vertices.
        self._is_one_line = model.local.is_watched or len(model.histories) > 1
        #: By line, the moment of its last action, and that action's rank.
        self._last: dict[int, tuple[int, Rank]] = {}

    def follow(self, move: Move, is_last: bool) -> None:
        """Take one move of the path on the live nodes, and note its actions and their moments."""
        option, action = move.option, move.option.action
        live = self._nodes[option.vertex]
        if action is not None and not isinstance(action, Decision):
            is_starting = isinstance(action, Lie | Crash) and not live.node.has_started
            self._now += not (is_starting or self._model.in_lock_step)
            self._actions.append((self._now, self._completed(action, move)))
        if option.stimulus is not None and (move.step or (is_last and not move.outcomes)):
            self._step(move)
        if self._model.in_lock_step and option.stimulus is not None:
            # A round takes its messages as it begins, though a draw may put off its end.
            for message in option.takes:
                self._take_copy(message)
            self._now += bool(move.step) and option.vertex == self._model.n - 1

    def _completed(self, action: Action, move: Move) -> Action:
        """Fill in an action's number and description, and note how it limits the times."""
        option, live = move.option, self._nodes[move.option.vertex]
        rank = option.vertex, UNRANKED, 0, 0
        if isinstance(action, Timeout) and isinstance(option.stimulus, int):
            _, kind, values = live.pending_timers()[option.stimulus]
            number = [*live.delays][option.stimulus]
            set_at, delay = self._timers.pop((option.vertex, number))
            self._timer_spans.append((set_at, self._now, delay, delay))
            action = attrs.evolve(action, number=number, what=call_in_words(kind, values))
            rank = option.vertex, OWN, 0, number
        elif option.message is not None:
            message = self._model.messages[option.message]
            action = self._about_a_message(action, option.message, message)
            rank = rank_of(message, action.number if isinstance(action, OnALink) else 0)
        elif isinstance(action, Crash) and not live.node.has_started:
            action = attrs.evolve(action, what=" before it starts")
        moment, before = self._last.get(self._line_of(rank), (0, rank))
        if moment < self._now:
            may_tie = before < rank and UNRANKED not in (before[1], rank[1])
            self._spans.append((moment, self._now, int(not may_tie), inf))
        self._last[self._line_of(rank)] = self._now, rank
        return action

    def _line_of(self, rank: Rank) -> int:
        """Return the group within which an action's order matters: its vertex, or 0 for all."""
        return 0 if self._is_one_line else rank[0]

    def _still_pending(self, rank: Rank, since: int, delay: int) -> list[_Span]:
        """Return the spans that keep a message or a timer from coming before any step so far."""
        moment, last = self._last.get(self._line_of(rank), (0, rank))
        would_go_first = since < moment and rank < last
        return [(since, self._now, 0, delay), *[(since, moment, 0, delay - 1)] * would_go_first]

    def _about_a_message(self, action: Action, number: int, message: InFlight) -> Action:
        """Fill in an action on a message: its number on its link, and its description."""
        live, what = self._nodes[message.receiver], self._in_words(message.packet, self._now)
        if live.node.has_crashed and not isinstance(action, Lose):
            what += " while it is down"
        if isinstance(action, Request):
            self._spans.append((self._allowed_at[number], self._now, 1, inf))
            return attrs.evolve(action, what=f"{self._names[message.receiver]} for {what}")
        assert isinstance(action, OnALink)
        queue = self._in_flight[number]
        on_link, sent_at = queue[0] if isinstance(action, Duplicate) else queue.popleft()
        self._spans.append((sent_at, self._now, 1, TICKS_PER_UNIT))
        return attrs.evolve(action, number=on_link, what=what)

    def _take_copy(self, message: int) -> None:
        """In lock-step, mark a message that a round reads as delivered, unless it is a copy."""
        queue = self._in_flight[message]
        if queue and queue[0][1] < self._now:
            queue.popleft()

    def _step(self, move: Move) -> None:
        """Step a node as a move does, and note its draws, crash, timers and sends."""
        option, vertex = move.option, move.option.vertex
        live, name = self._nodes[vertex], self._names[vertex]
        assert option.stimulus is not None
        # The path may end with the step that raises.
        with suppress(Exception, SystemExit, GeneratorExit, AbandonedError):
            live.take(option.stimulus, option.script)
        for word, outcome, words in live.chance.made:
            kind = Draw if word == Draw.word else Choose
            self._actions.append((self._now, kind(name, outcome, what=words)))  # type: ignore[arg-type]
        if move.crash is not None:
            self._actions.append((self._now, self._crash_within(move, move.crash)))
            live.take(move.crash)
        for key in [key for key in self._timers if key[0] == vertex and key[1] not in live.delays]:
            set_at, delay = self._timers.pop(key)
            self._timer_spans += self._still_pending((vertex, OWN, 0, key[1]), set_at, delay)
        for number, delay in live.delays.items():
            self._timers.setdefault((vertex, number), (self._now, delay))
        own_numbers = (each for each in live.begun if each in dict(live.own_messages()))
        for number in move.sent:
            if (message := self._model.messages[number]).is_on_a_link:
                self._sent[message.sender, message.receiver] += 1
                self._in_flight[number].append((self._sent[message[:2]], self._now))
            elif message.port == SELF:
                self._in_flight[number].append((next(own_numbers), self._now))
            else:
                self._allowed_at[number] = self._now
        if not self._model.in_lock_step and any(each.node.has_crashed for each in self._nodes):
            self._drop_what_cannot_arrive()

    def _drop_what_cannot_arrive(self) -> None:
        """Forget the messages that a crash has made void. They need only be later than it."""
        for number, queue in self._in_flight.items():
            _, receiver, port, _, _ = self._model.messages[number]
            live = self._nodes[receiver]
            while queue and live.node.has_crashed and (port == SELF or not live.comes_back):
                self._spans.append((queue.pop()[1], self._now, 0, TICKS_PER_UNIT))

    def _crash_within(self, move: Move, crash: Crash) -> Crash:
        """Describe a crash within a step, with the messages or the neighbours that it reached."""
        got_out = [self._model.messages[each] for each in move.sent]
        got_out = [message for message in got_out if message.is_on_a_link]
        each = (
            f"{self._in_words(m.packet, self._now + 1)} to {self._names[m.receiver]}"
            for m in got_out
        )
        how = f"having sent only {', '.join(each)}" if got_out else "having sent nothing"
        if not self._model.in_lock_step:
            when = "as it starts" if isinstance(move.option.stimulus, Start) else "in that step"
            return attrs.evolve(crash, what=f" {when}, {how}")
        ports = {sent.port for sent in (move.step.sent if move.step else ())}
        if sum(sent.port in ports for sent in self._nodes[move.option.vertex].sent) == len(got_out):
            reached = tuple(self._names[at] for at in sorted({m.receiver for m in got_out}))
            whom = f"only {', '.join(reached)}" if reached else "nobody"
            how = f"and its last messages reach {whom}"
            crash = attrs.evolve(crash, got_out=reached)
        return attrs.evolve(crash, what=f" in round {self._now + 1}, {how}")

    def _in_words(self, packet: Packet, round_in_lock_step: int) -> str:
        """Describe a message, with its round if it has one."""
        role, round_number, _, kind, _, values = packet
        what = call_in_words(kind, values)
        what = {ACK: "an ack", SIGNAL: f"the signal {what}"}.get(role, what)
        if self._model.in_lock_step:
            round_number = round_in_lock_step
        return f"{what} of round {round_number}" if round_number and role <= SIGNAL else what

    def finish(self, ignores_timers: bool) -> Counterexample:
        """Find a time for each action, and return the run in words and as options."""
        times, is_timely = self._times(ignores_timers)
        in_lock_step = self._model.in_lock_step
        words, schedule, liars = [], [], []
        crashes: list[WrittenCrash] = []
        for moment, action in self._actions:
            # The option `crash` counts rounds from 1.
            time, action = times[moment], _with_its_number_drawn(action)
            written = time + TICKS_PER_UNIT * in_lock_step
            is_dated = in_lock_step and isinstance(action, Decision | Recover)
            words.append(f"{action} in round {moment + 1}" if is_dated else str(action))
            if isinstance(action, Crash):
                parts = (x if isinstance(x, str) else f"#{x + 1}" for x in action.got_out or ())
                places = None if action.got_out is None else (*parts,)
                # If the path ends before its restart, that comes soon after.
                is_final = not isinstance(action, CrashForAWhile)
                back_at = NEVER if is_final else times[self._now] + 2 * TICKS_PER_UNIT
                crashes.append(WrittenCrash(action.vertex, written, places, back_at))
            elif isinstance(action, Recover):
                last = max(at for at, each in enumerate(crashes) if each.vertex == action.vertex)
                crashes[last] = attrs.evolve(crashes[last], back_at=written)
            elif isinstance(action, Lie):
                liars.append(action.vertex)
            else:
                schedule.append(action.as_step(time))
        always = [self._names[at] for at in sorted(self._model.local.workshop.factory.byzantine)]
        options = {"schedule": schedule, "crash": [*map(str, crashes)], "byzantine": always + liars}
        return Counterexample((*words,), options, times[self._now], is_timely)

    def _times(self, ignores_timers: bool) -> tuple[list[int], bool]:
        """Return each moment's time, and whether the timers keep their delays at those times."""
        moments, has_timers = range(self._now + 1), bool(self._timers or self._timer_spans)
        if self._model.in_lock_step:
            return [moment * TICKS_PER_UNIT for moment in moments], True
        spans = [*self._spans]
        for number, queue in self._in_flight.items():
            message = self._model.messages[number]
            for on_link, sent_at in queue:
                spans += self._still_pending(rank_of(message, on_link), sent_at, TICKS_PER_UNIT)
        # Evenly spaced, the steps leave no message in flight for over a unit.
        longest = max(
            (end - start for start, end, _, most in spans if most <= TICKS_PER_UNIT), default=0
        )
        room = TICKS_PER_UNIT // (longest + 1)
        round_number = 10 ** (len(str(room)) - 1)
        spacing = room // round_number * round_number
        spans += self._timer_spans
        for (vertex, number), timer in self._timers.items():
            spans += self._still_pending((vertex, OWN, 0, number), *timer)
        if has_timers and not ignores_timers and (tight := _earliest(len(moments), spans, 0)):
            gaps = (round_number // 10**digits for digits in range(len(str(round_number))))
            spread = (_earliest(len(moments), spans, gap) for gap in gaps)
            return next(filter(None, spread), tight), True
        return [moment * spacing for moment in moments], not has_timers


def _earliest(count: int, spans: list[_Span], gap: int) -> list[int] | None:
    """Find the earliest times from 0 that keep these spans and lie `gap` apart, if there are any.

    This is Bellman and Ford's method. It gives up if the times have not settled in many passes.
    """
    forward = [(start, end, least) for start, end, least, _ in spans]
    forward = sorted([*forward, *((at, at + 1, gap) for at in range(count - 1))])
    # With a gap, nothing that is still pending may be due at the very time of a step.
    backward = [
        (end, start, int(gap > 0 and not least) - int(most))
        for start, end, least, most in spans
        if most < inf
    ]
    times, constraints = [0] * count, forward + sorted(backward, reverse=True)
    for _ in range(_MOST_PASSES):
        before = [*times]
        for earlier, later, least in constraints:
            times[later] = max(times[later], times[earlier] + least)
        if times == before or times[0]:
            break
    return times if times == before and not times[0] else None


def _with_its_number_drawn(action: Action) -> Action:
    """Give a draw of a real number a value within the bounds that the whole path left it."""
    if isinstance(action, Draw) and isinstance(real := action.outcome, LazyReal):
        what = f"a number between {real.low:.6g} and {real.high:.6g}"
        return Draw(action.vertex, (real.low + real.high) / 2, what=what)
    return action
