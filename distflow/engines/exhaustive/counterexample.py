"""A path through the states, in words and as the options that replay it."""

from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from contextlib import suppress

import attrs

from distflow.engines.exhaustive.local_states import START, Stimulus
from distflow.engines.exhaustive.models import BEGIN, CRASH, AllFaults, Model, Move
from distflow.engines.exhaustive.search import Path, StateGraph
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.fault_models import COPY, DELIVER, LOSE, TIMER_STEP, ScheduledStep
from distflow.kernel.packets import ACK, SIGNAL, Packet
from distflow.support.amounts import format_amount, unscale


@attrs.define
class Counterexample:
    words: list[str] = attrs.Factory(list)
    schedule: list[str] = attrs.Factory(list)
    crash: list[str] = attrs.Factory(list)
    #: The time of its last step, in ticks.
    ends_at: int = 0


def tell(model: Model, graph: StateGraph, path: Path, names: Sequence[str]) -> Counterexample:
    teller = _Teller(model, names)
    for state, move in path:
        if isinstance(model, AllFaults):
            teller.follow_in_lock_step(model, graph.states[state], model.moves[move])
        else:
            teller.follow(model.moves[move])
    return teller.story(in_lock_step=isinstance(model, AllFaults))


class _Teller:
    """It steps fresh nodes along the path, since only they know which message is the Nth."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        self._model, self._names, self._story = model, names, Counterexample()
        self._nodes = [model.local.fresh(vertex) for vertex in range(model.n)]
        self._sent = Counter[int]()
        #: By message, the number on its link of each one in flight, and when it was sent.
        self._in_flight = defaultdict[int, deque[tuple[int, int]]](deque)
        #: Times are counted in steps here, or in lock-step in rounds.
        self._now = self._longest_delay = 0
        self._steps: list[ScheduledStep] = []
        self._crashes: list[tuple[str, int]] = []

    def follow(self, move: Move) -> None:
        if move.action == BEGIN:
            for vertex, name in enumerate(self._names):
                if vertex in (move.reached or ()):
                    self._crashes.append((name, 0))
                    self._story.words.append(f"{name} crashes before it starts")
                else:
                    self._step(vertex, START)
            return
        self._now += 1
        if move.vertex is None:
            self._end_a_crossing(move)
        elif move.subject is None:
            self._crashes.append((self._names[move.vertex], self._now))
            self._story.words.append(f"{self._names[move.vertex]} crashes")
        else:
            live, name = self._nodes[move.vertex], self._names[move.vertex]
            _, kind, values = live.pending_timers()[move.subject]
            number = list(live.delays)[move.subject]
            self._steps.append(ScheduledStep(self._now, TIMER_STEP, (name,), number))
            self._story.words.append(f"{name}'s timer {_call(kind, values)} goes off")
            self._step(move.vertex, move.subject)

    def follow_in_lock_step(self, model: AllFaults, state: tuple[int, ...], move: Move) -> None:
        _, self._now, vertex = state[model.n : model.n + 3]
        if move.action in (LOSE, COPY):
            self._end_a_crossing(move, reaches_the_node=False)
        elif not model.local[state[vertex]].has_crashed:
            messages = [model.messages[number] for number in model.in_flight(state)]
            own = [m for m in messages if (m.receiver, m.packet[1]) == (vertex, self._now)]
            self._step(vertex, [(message.port, message.packet) for message in own], move.reached)
        if move.action == CRASH:
            neighbours, name = model.topology.neighbours_of(vertex), self._names[vertex]
            reached = [self._names[neighbours[port]] for port in move.reached or ()]
            self._story.crash.append(f"{name}@{self._now + 1}:{','.join(reached)}")
            self._story.words.append(
                f"{name} crashes in round {self._now + 1}, and its last messages reach "
                + (f"only {', '.join(reached)}" if reached else "nobody")
            )

    def story(self, in_lock_step: bool) -> Counterexample:
        """Steps are spaced so that no message takes over a unit, and none comes early."""
        waits = [self._now - sent for queue in self._in_flight.values() for _, sent in queue]
        room = TICKS_PER_UNIT // (max([self._longest_delay, *waits]) + 1)
        round_figure = 10 ** (len(str(room)) - 1)
        spacing = TICKS_PER_UNIT if in_lock_step else room // round_figure * round_figure
        story = self._story
        story.schedule = [str(attrs.evolve(step, time=step.time * spacing)) for step in self._steps]
        story.crash += [
            f"{name}@{format_amount(unscale(step * spacing, TICKS_PER_UNIT))}"
            for name, step in self._crashes
        ]
        story.ends_at = self._now * spacing
        return story

    def _end_a_crossing(self, move: Move, reaches_the_node: bool = True) -> None:
        assert move.subject is not None
        message, queue = self._model.messages[move.subject], self._in_flight[move.subject]
        number, sent = queue[0]
        if move.action != COPY:
            queue.popleft()
        self._longest_delay = max(self._longest_delay, self._now - sent)
        sender, receiver = self._names[message.sender], self._names[message.receiver]
        self._steps.append(ScheduledStep(self._now, move.action, (sender, receiver), number))
        what = _in_words(message.packet)
        self._story.words.append(
            {
                DELIVER: f"{receiver} gets {what} from {sender}",
                COPY: f"{receiver} gets an extra copy of {what} from {sender}",
                LOSE: f"{what} from {sender} to {receiver} is lost",
            }[move.action]
        )
        if move.action != LOSE and reaches_the_node:
            self._step(message.receiver, (message.port, message.packet))

    def _step(self, vertex: int, stimulus: Stimulus, ports: Sequence[int] | None = None) -> None:
        live = self._nodes[vertex]
        # The path may end with the step that raises.
        with suppress(Exception, SystemExit, GeneratorExit):
            live.take(stimulus)
        for sent in live.sent:
            if ports is None or sent.port in ports:
                number = self._model.message(vertex, sent)
                slot = self._model.messages[number].slot
                self._sent[slot] += 1
                self._in_flight[number].append((self._sent[slot], self._now))


def _in_words(packet: Packet) -> str:
    role, round_number, _, kind, _, values = packet
    what = "an ack" if role == ACK else "the signal " * (role == SIGNAL) + _call(kind, values)
    return what + f" of round {round_number}" * bool(round_number)


def _call(kind: str, values: Sequence[object]) -> str:
    return f"{kind}({', '.join(map(repr, values))})" if values else kind
