"""A path through the states, in words and as the options that replay it."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from contextlib import suppress

import attrs

from distflow.checker.local_states import START, Sent, Stimulus
from distflow.checker.models import BEGIN, AllFaults, Message, Model, Move
from distflow.checker.search import Path, StateGraph
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.effects import TO_SELF
from distflow.kernel.fault_models import COPY, DELIVER, LOSE, TIMER_STEP, Crash, ScheduledStep
from distflow.kernel.packets import ACK, SIGNAL, Packet


@attrs.define
class Counterexample:
    words: list[str] = attrs.Factory(list)
    schedule: list[str] = attrs.Factory(list)
    crash: list[str] = attrs.Factory(list)
    #: The time of its last step, in ticks.
    ends_at: int = 0


def counterexample(
    model: Model, graph: StateGraph, path: Path, names: Sequence[str]
) -> Counterexample:
    follower = _Follower(model, names)
    for state, move in path:
        if isinstance(model, AllFaults):
            follower.follow_in_lock_step(model, graph.states[state], model.moves[move])
        else:
            follower.follow(model.moves[move])
    return follower.finish(in_lock_step=isinstance(model, AllFaults))


class _Follower:
    """It steps fresh nodes along the path, since only they know which message is the Nth."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        self._model, self._names, self._found = model, names, Counterexample()
        self._nodes = [model.local.fresh(vertex) for vertex in range(model.n)]
        self._sent = Counter[int]()
        #: By message, the number on its link of each one in flight, and when it was sent.
        self._in_flight = defaultdict[int, deque[tuple[int, int]]](deque)
        #: Times are counted in steps here, or in lock-step in rounds.
        self._now = self._longest_delay = 0
        self._steps: list[ScheduledStep] = []
        self._crashes: list[Crash] = []

    def follow(self, move: Move) -> None:
        crashes = dict(move.crashes)
        if move.action == BEGIN:
            for vertex, name in enumerate(self._names):
                if vertex in crashes and crashes[vertex] is None:
                    self._crashes.append(Crash(name, 0, None))
                    self._found.words.append(f"{name} crashes before it starts")
                else:
                    self._step(vertex, START, crashes.get(vertex))
            return
        self._now += 1
        if move.vertex is None:
            message = self._end_a_crossing(move)
            if move.action != LOSE:
                receiver = message.receiver
                self._step(receiver, (message.port, message.packet), crashes.get(receiver))
        elif move.subject is None:
            self._crashes.append(Crash(self._names[move.vertex], self._now, None))
            self._found.words.append(f"{self._names[move.vertex]} crashes")
        else:
            live, name = self._nodes[move.vertex], self._names[move.vertex]
            delay, kind, values = live.pending_timers()[move.subject]
            number = list(live.delays)[move.subject]
            self._steps.append(ScheduledStep(self._now, TIMER_STEP, (name,), number))
            if delay == TO_SELF:
                self._found.words.append(f"{name} gets {_call(kind, values)} from itself")
            else:
                self._found.words.append(f"{name}'s timer {_call(kind, values)} goes off")
            self._step(move.vertex, move.subject, crashes.get(move.vertex))

    def follow_in_lock_step(self, model: AllFaults, state: tuple[int, ...], move: Move) -> None:
        _, self._now, vertex = state[model.n : model.n + 3]
        if move.action in (LOSE, COPY):
            self._end_a_crossing(move)
        elif not model.local[state[vertex]].has_crashed:
            messages = [model.messages[number] for number in model.in_flight(state)]
            own = [m for m in messages if (m.receiver, m.packet[1]) == (vertex, self._now)]
            sent = self._take(vertex, [(message.port, message.packet) for message in own])
            if move.got_out is None:
                self._send(vertex, sent)
            else:
                self._crash_in_a_round(vertex, sent, move.got_out)

    def _crash_in_a_round(self, vertex: int, sent: list[Sent], places: Sequence[int]) -> None:
        name, got_out = self._names[vertex], [sent[place] for place in places]
        ports = sorted({each.port for each in got_out})
        if sum(each.port in ports for each in sent) == len(got_out):
            parts = [self._neighbour(vertex, port) for port in ports]
            how = f"and its last messages reach {'only ' + ', '.join(parts) if parts else 'nobody'}"
        else:
            parts, how = [f"#{at + 1}" for at in places], self._having_sent(vertex, got_out)
        self._found.crash.append(f"{name}@{self._now + 1}:{','.join(parts)}")
        self._found.words.append(f"{name} crashes in round {self._now + 1}, {how}")
        self._send(vertex, got_out)

    def _neighbour(self, vertex: int, port: int) -> str:
        return self._names[self._model.topology.neighbours_of(vertex)[port]]

    def _having_sent(self, vertex: int, sent: list[Sent]) -> str:
        each = (f"{_in_words(m.packet)} to {self._neighbour(vertex, m.port)}" for m in sent)
        return f"having sent only {', '.join(each)}" if sent else "having sent nothing"

    def finish(self, in_lock_step: bool) -> Counterexample:
        """Steps are spaced so that no message takes over a unit, and none comes early."""
        # A message to a crashed vertex need wait only for that crash.
        crashed = {self._names.index(each.vertex): each.time for each in self._crashes}
        waits = [
            crashed.get(self._model.messages[message].receiver, self._now) - sent
            for message, queue in self._in_flight.items()
            for _, sent in queue
        ]
        room = TICKS_PER_UNIT // (max([self._longest_delay, *waits]) + 1)
        round_number = 10 ** (len(str(room)) - 1)
        spacing = TICKS_PER_UNIT if in_lock_step else room // round_number * round_number
        found = self._found
        found.schedule = [str(attrs.evolve(step, time=step.time * spacing)) for step in self._steps]
        found.crash += [str(attrs.evolve(each, time=each.time * spacing)) for each in self._crashes]
        found.ends_at = self._now * spacing
        return found

    def _end_a_crossing(self, move: Move) -> Message:
        assert move.subject is not None
        message, queue = self._model.messages[move.subject], self._in_flight[move.subject]
        number, sent = queue[0]
        if move.action != COPY:
            queue.popleft()
        self._longest_delay = max(self._longest_delay, self._now - sent)
        sender, receiver = self._names[message.sender], self._names[message.receiver]
        self._steps.append(ScheduledStep(self._now, move.action, (sender, receiver), number))
        what = _in_words(message.packet)
        self._found.words.append(
            {
                DELIVER: f"{receiver} gets {what} from {sender}",
                COPY: f"{receiver} gets an extra copy of {what} from {sender}",
                LOSE: f"{what} from {sender} to {receiver} is lost",
            }[move.action]
        )
        return message

    def _step(self, vertex: int, stimulus: Stimulus, places: Sequence[int] | None) -> None:
        """With `places` it crashes in this step, and only those of its messages get out."""
        sent = self._take(vertex, stimulus)
        if places is not None:
            sent, name = [sent[place] for place in places], self._names[vertex]
            self._crashes.append(Crash(name, self._now, tuple(f"#{at + 1}" for at in places)))
            when = "in that step" if self._now else "as it starts"
            self._found.words.append(f"{name} crashes {when}, {self._having_sent(vertex, sent)}")
        self._send(vertex, sent)

    def _take(self, vertex: int, stimulus: Stimulus) -> list[Sent]:
        # The path may end with the step that raises.
        with suppress(Exception, SystemExit, GeneratorExit):
            self._nodes[vertex].take(stimulus)
        return self._nodes[vertex].sent

    def _send(self, vertex: int, sent: Iterable[Sent]) -> None:
        for each in sent:
            number = self._model.message(vertex, each)
            slot = self._model.messages[number].slot
            self._sent[slot] += 1
            self._in_flight[number].append((self._sent[slot], self._now))


def _in_words(packet: Packet) -> str:
    role, round_number, _, kind, _, values = packet
    what = {ACK: "an ack", SIGNAL: f"the signal {_call(kind, values)}"}.get(
        role, _call(kind, values)
    )
    return f"{what} of round {round_number}" if round_number else what


def _call(kind: str, values: Sequence[object]) -> str:
    return f"{kind}({', '.join(map(repr, values))})" if values else kind
