"""The states of a whole network, and the moves between them: in any order, or in lock-step.

A state is a tuple of small numbers: each vertex's local state, then what is left of the budgets,
then any entries of the model's own, and then the messages in flight, in order. The counts of a run
are no part of its state, since many runs share one. Each move carries its change in them.
"""

from abc import ABC, abstractmethod
from bisect import insort
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from itertools import chain, combinations, product
from typing import NamedTuple, TypeAlias

import attrs

from distflow.checker.local_states import START, LocalStates, LocalStep, Sent, Stimulus
from distflow.graph.topology import Topology
from distflow.kernel.fault_models import COPY, DELIVER, LOSE, TIMER_STEP
from distflow.kernel.packets import PAYLOAD, Packet
from distflow.kernel.tally import UNSIZED, Tally
from distflow.protocol.base import Record
from distflow.support.errors import InputError

NOTHING = 0
#: Messages by role, payload by stage and kind, and records.
_Change: TypeAlias = tuple[tuple[int, ...], tuple[tuple[int, str], ...], tuple[Record, ...]]
_Items: TypeAlias = frozenset[tuple[tuple[int, str], int]]


class Counts:
    """Numbers each distinct change that a step makes, and each distinct sum of changes."""

    def __init__(self, in_detail: bool) -> None:
        #: Without detail only the messages of each role are followed, which makes fewer sums.
        self._in_detail = in_detail
        self._changes: list[_Change] = [((0, 0, 0), (), ())]
        self._sums: list[tuple[tuple[int, ...], _Items, _Items]] = [
            ((0, 0, 0), frozenset(), frozenset())
        ]
        self._numbers: dict[object, int] = {self._changes[0]: NOTHING, self._sums[0]: NOTHING}
        self._added: dict[tuple[int, int], int] = {}

    def change(self, sent: Iterable[Sent], records: tuple[Record, ...]) -> int:
        by_role, payload = [0, 0, 0], []
        for message in sent:
            role, _, _, kind, _, _ = message.packet
            by_role[role] += 1
            if role == PAYLOAD and self._in_detail:
                payload.append((message.stage, kind))
        change = (*by_role,), (*payload,), records if self._in_detail else ()
        if self._numbers.setdefault(change, len(self._changes)) == len(self._changes):
            self._changes.append(change)
        return self._numbers[change]

    def add(self, total: int, change: int) -> int:
        if change == NOTHING:
            return total
        if (total, change) not in self._added:
            by_role, payload, records = self._changes[change]
            tally = self.tally(total)
            for stage, kind in payload:
                tally.sent[stage, kind, UNSIZED] += 1
            tally.record([*records])
            summed = (
                tuple(map(sum, zip(tally.by_role, by_role, strict=True))),
                frozenset(tally.by_stage_and_kind().items()),
                frozenset(tally.counters.items()),
            )
            if self._numbers.setdefault(summed, len(self._sums)) == len(self._sums):
                self._sums.append(summed)
            self._added[total, change] = self._numbers[summed]
        return self._added[total, change]

    def dependence_on_order(self) -> str | None:
        """Why the changes met so far could add up differently in another order, if they could."""
        ways: dict[tuple[int, str], bool] = {}
        for _, _, records in self._changes:
            for stage, name, _, keep_greatest in records:
                if ways.setdefault((stage, name), keep_greatest) != keep_greatest:
                    return f"the counter {name!r} takes both record and record_max; use two"
        return None

    def messages(self, total: int) -> int:
        by_role, _, _ = self._sums[total]
        return sum(by_role)

    def tally(self, total: int) -> Tally:
        by_role, payload, counters = self._sums[total]
        tally = Tally(by_role=[*by_role])
        tally.sent.update(((stage, kind, UNSIZED), count) for (stage, kind), count in payload)
        tally.counters.update(counters)
        return tally

    @property
    def bytes(self) -> int:
        return 1200 * len(self._sums) + 150 * len(self._added)


State: TypeAlias = tuple[int, ...]
#: A move's number, the state that it leads to, and the number of its change in the counts.
Successor: TypeAlias = tuple[int, State, int]
_Places: TypeAlias = tuple[int, ...]
CRASH, ROUND, BEGIN = "crash", "round", "begin"


class Budgets(NamedTuple):
    losses: int = 0
    duplicates: int = 0
    crashes: int = 0


@attrs.frozen
class Message:
    slot: int
    sender: int
    receiver: int
    #: The receiver's.
    port: int
    packet: Packet


@attrs.frozen
class Move:
    action: str
    vertex: int | None = None
    #: A message's number, or a timer's place.
    subject: int | None = None
    #: For a crash within a round: the places of the messages that get out.
    got_out: _Places | None = None
    #: The vertices that crash within this step, each with the places of the messages that get out.
    #: None stands for a crash before the vertex starts.
    crashes: tuple[tuple[int, _Places | None], ...] = ()


class ProtocolError(Exception):
    """A move raised an error in a node. That error is its cause."""

    def __init__(self, move: int, vertex: int) -> None:
        self.move, self.vertex = move, vertex


class Model(ABC):
    def __init__(
        self, topology: Topology, local: LocalStates, counts: Counts, budgets: Budgets
    ) -> None:
        self.topology, self.local, self.counts, self.n = topology, local, counts, topology.n
        self.messages: list[Message] = []
        self.moves: list[Move] = []
        #: What is left of the budgets, by number. 0 is all of them.
        self.budgets = [budgets]
        self._numbers: dict[Hashable, int] = {budgets: 0}
        self._far_ports: list[int] = topology.far_ports.tolist()

    @abstractmethod
    def root(self) -> State:
        """The state before any vertex has started."""

    @abstractmethod
    def successors(self, state: State) -> Iterable[Successor]: ...

    @abstractmethod
    def in_flight(self, state: State) -> State: ...

    @abstractmethod
    def is_end(self, state: State) -> bool: ...

    @abstractmethod
    def round_of(self, state: State) -> tuple[bool, int | None]:
        """Whether an invariant applies to this state, and after which round, if any."""

    def obligations(self, state: State) -> Iterator[Hashable]:
        """What is pending, and so must not wait for ever in a fair run."""
        return iter(())

    def discharged(self, state: State, move: int) -> Iterator[Hashable]:
        """The obligations that a move meets."""
        return iter(())

    def busiest_link(self, state: State) -> tuple[int, int]:
        """The slot with the most messages in flight, and their number."""
        loads = Counter(self.messages[number].slot for number in self.in_flight(state))
        return max(loads.items(), key=lambda load: load[1], default=(0, 0))

    def move(self, move: Move) -> int:
        if self._numbers.setdefault(move, len(self.moves)) == len(self.moves):
            self.moves.append(move)
        return self._numbers[move]

    def message(self, sender: int, sent: Sent) -> int:
        slot = int(self.topology.offsets[sender]) + sent.port
        # Not the packet itself, in which 1, 1.0 and True would be equal.
        key = slot, self.local.fingerprinter.of(sent.packet)
        if self._numbers.setdefault(key, len(self.messages)) == len(self.messages):
            receiver = int(self.topology.neighbours[slot])
            self.messages.append(
                Message(slot, sender, receiver, self._far_ports[slot], sent.packet)
            )
        return self._numbers[key]

    def _spent(self, budget: int, what: str) -> int | None:
        """The budgets with one less of something, or None if there is none left."""
        left = self.budgets[budget]
        if not getattr(left, what):
            return None
        less = left._replace(**{what: getattr(left, what) - 1})
        if self._numbers.setdefault(less, len(self.budgets)) == len(self.budgets):
            self.budgets.append(less)
        return self._numbers[less]

    def _cut_short(self, step: LocalStep, places: _Places) -> LocalStep:
        sent = tuple(step.sent[place] for place in places)
        return LocalStep(self.local.crashed(step.state), sent, step.records)

    def _step(self, local: int, stimulus: Stimulus, move: int) -> LocalStep:
        try:
            return self.local.step(local, stimulus)
        except (KeyboardInterrupt, InputError):
            raise
        except BaseException as error:
            raise ProtocolError(move, self.local[local].vertex) from error
        finally:
            self.local.shared.check_all()


#: The move, the node's next state, the messages that it sends, and the change in the counts.
_Step = tuple[int, int, tuple[int, ...], int]


class AllOrders(Model):
    def __init__(
        self, topology: Topology, local: LocalStates, counts: Counts, budgets: Budgets, fifo: bool
    ) -> None:
        super().__init__(topology, local, counts, budgets)
        self._fifo, self._has_budgets, self._has_timers = fifo, any(budgets), False
        #: By message: its receiver, and what it queues behind. On FIFO links that is its link.
        self._receivers: list[int] = []
        self._queues: list[int] = []
        #: By local state, and by message or, below 0, by timer.
        self._steps: dict[tuple[int, int], _Step] = {}
        #: Those steps in full, and by the messages that get out if the node crashes in them.
        self._local_steps: dict[tuple[int, int], LocalStep] = {}
        self._partial_steps: dict[tuple[int, int, _Places], _Step] = {}
        self._root = (*map(local.unstarted, range(self.n)), 0)

    def root(self) -> State:
        return self._root

    def is_end(self, state: State) -> bool:
        if len(state) > self.n + 1 or state == self._root:
            return False
        return not any(self.local[local].due_timers for local in state[: self.n])

    def round_of(self, state: State) -> tuple[bool, int | None]:
        vertices = (self.local[local] for local in state[: self.n])
        rounds = {local.round for local in vertices if not local.has_crashed}
        return len(rounds) == 1, max(rounds, default=0) or None

    def in_flight(self, state: State) -> State:
        return state[self.n + 1 :]

    def successors(self, state: State) -> Iterable[Successor]:
        if state is self._root:
            return self._beginnings()
        found: list[Successor] = []
        receivers, queues, steps, queue = self._receivers, self._queues, self._steps, -1
        for place in range(self.n + 1, len(state)):
            message = state[place]
            if queues[message] == queue:
                continue
            queue, vertex = queues[message], receivers[message]
            step = steps.get((state[vertex], message)) or self.step_on(state[vertex], message)
            rest = [*state]
            del rest[place]
            found.append(self._after(rest, vertex, step))
            if self._has_budgets:
                found += self._link_faults(state, place, step)
        if self._has_timers:
            found += self._timers(state)
        if self._has_budgets and found and (budget := self._spent(state[self.n], "crashes")):
            moves = [move for move, _, _ in found]
            # One at a time, since a step with many sends can be cut short in very many ways.
            return chain(found, self._crashes(state, budget, moves))
        return found

    def obligations(self, state: State) -> Iterator[Hashable]:
        """Each message, and each vertex's oldest timer.

        If any of a vertex's timers stays pending for ever, one comes to be its oldest for ever.
        A timer that is cancelled and set again is another timer, though it looks the same.
        """
        yield from self.in_flight(state)
        yield from ((vertex,) for vertex in range(self.n) if self.local[state[vertex]].due_timers)

    def discharged(self, state: State, move: int) -> Iterator[Hashable]:
        if key := self._key_of(state, move):
            local, message = key
            yield message
            if self._local_steps[key].ends_oldest_timer:
                yield (self.local[local].vertex,)

    def _key_of(self, state: State, move: int) -> tuple[int, int] | None:
        """The key in `_steps` of a delivery or a timer."""
        if self.moves[move].action not in (DELIVER, TIMER_STEP):
            return None
        vertex, subject = self.subject_of(move)
        return state[vertex], subject

    def _after(self, entries: list[int], vertex: int, step: _Step) -> Successor:
        move, entries[vertex], sent, change = step
        for message in sent:
            if self._has_budgets and self.local[entries[self._receivers[message]]].has_crashed:
                continue
            if self._fifo:
                insort(entries, message, self.n + 1, key=self._queues.__getitem__)
            else:
                insort(entries, message, self.n + 1)
        return move, tuple(entries), change

    def _beginnings(self) -> Iterator[Successor]:
        """All vertices start at once, but some may crash first, or between their first sends."""
        move, n = self.move(Move(BEGIN)), self.n
        starts = [self._step(local, START, move) for local in self._root[:n]]

        def ways_to_crash(crashing: tuple[int, ...]) -> Iterator[dict[int, _Places | None]]:
            if not crashing:
                yield {}
                return
            vertex = crashing[0]
            _, _, sent, _ = self._compiled(move, vertex, starts[vertex])
            for places in chain([None], self._parts_of(sent)):
                yield from ({vertex: places, **others} for others in ways_to_crash(crashing[1:]))

        budget: int | None = 0
        for count in range(n + 1):
            if budget is None:
                return
            for crashing in combinations(range(n), count):
                for crashes in ways_to_crash(crashing):
                    yield self._beginning([*starts], budget, crashes)
            budget = self._spent(budget, "crashes")

    def _beginning(
        self, steps: list[LocalStep], budget: int, crashes: dict[int, _Places | None]
    ) -> Successor:
        move = self.move(Move(BEGIN, crashes=(*crashes.items(),)))
        for vertex, places in crashes.items():
            step = LocalStep(self._root[vertex], (), ()) if places is None else steps[vertex]
            steps[vertex] = self._cut_short(step, places or ())
        entries = [*(step.state for step in steps), budget]
        for vertex, step in enumerate(steps):
            self._after(entries, vertex, self._compiled(move, vertex, step))
        sent = [each for step in steps for each in step.sent]
        records = tuple(each for step in steps for each in step.records)
        return move, tuple(entries), self.counts.change(sent, records)

    def _parts_of(self, sent: tuple[int, ...]) -> Iterator[_Places]:
        """The places of any messages but all. A FIFO link never skips one, nor need equal ones."""
        queues: dict[int, list[int]] = {}
        for place, message in enumerate(sent):
            queues.setdefault(self._queues[message], []).append(place)
        beginnings = ([q[:length] for length in range(len(q) + 1)] for q in queues.values())
        for chosen in product(*beginnings):
            if len(places := sorted(chain(*chosen))) < len(sent):
                yield tuple(places)

    def _link_faults(self, state: State, place: int, delivery: _Step) -> Iterator[Successor]:
        message, n = state[place], self.n
        if (budget := self._spent(state[n], "losses")) is not None:
            entries = (*state[:n], budget, *state[n + 1 : place], *state[place + 1 :])
            yield self.move(Move(LOSE, subject=message)), entries, NOTHING
        if (budget := self._spent(state[n], "duplicates")) is not None:
            _, local, sent, change = delivery
            step = self.move(Move(COPY, subject=message)), local, sent, change
            yield self._after([*state[:n], budget, *state[n + 1 :]], self._receivers[message], step)

    def _timers(self, state: State) -> Iterator[Successor]:
        for vertex in range(self.n):
            for place in self.local[state[vertex]].due_timers:
                yield self._after([*state], vertex, self.step_on(state[vertex], -1 - place))

    def _crashes(self, state: State, budget: int, moves: list[int]) -> Iterator[Successor]:
        """A vertex crashes between two steps, or within that of one of these moves."""
        n = self.n

        def without(vertex: int) -> list[int]:
            others = (each for each in self.in_flight(state) if self._receivers[each] != vertex)
            return [*state[:n], budget, *others]

        for vertex in range(n):
            if not self.local[state[vertex]].has_crashed:
                entries = without(vertex)
                entries[vertex] = self.local.crashed(state[vertex])
                yield self.move(Move(CRASH, vertex)), tuple(entries), NOTHING
        for key in filter(None, (self._key_of(state, move) for move in moves)):
            (move, _, sent, _), vertex = self._steps[key], self.local[key[0]].vertex
            for places in self._parts_of(sent):
                if (*key, places) not in self._partial_steps:
                    made = self.move(attrs.evolve(self.moves[move], crashes=((vertex, places),)))
                    step = self._cut_short(self._local_steps[key], places)
                    self._partial_steps[*key, places] = self._compiled(made, vertex, step)
                    self.local.bytes += 250
                yield self._after(without(vertex), vertex, self._partial_steps[*key, places])

    def step_on(self, local: int, subject: int) -> _Step:
        """The step on a message or, below 0, on a timer."""
        if known := self._steps.get(key := (local, subject)):
            return known
        if subject < 0:
            place = -1 - subject
            return self._work_out(key, Move(TIMER_STEP, self.local[local].vertex, place), place)
        message = self.messages[subject]
        return self._work_out(key, Move(DELIVER, subject=subject), (message.port, message.packet))

    def subject_of(self, move: int) -> tuple[int, int]:
        """The vertex at which a delivery or a timer happens, and what `step_on` takes for it."""
        made = self.moves[move]
        assert made.subject is not None
        if made.vertex is None:
            return self._receivers[made.subject], made.subject
        return made.vertex, -1 - made.subject

    def _work_out(self, key: tuple[int, int], move: Move, stimulus: Stimulus) -> _Step:
        (local, _), number = key, self.move(move)
        step = self._local_steps[key] = self._step(local, stimulus, number)
        self._steps[key] = self._compiled(number, self.local[local].vertex, step)
        self.local.bytes += 250
        return self._steps[key]

    def _compiled(self, move: int, vertex: int, step: LocalStep) -> _Step:
        self._has_timers |= bool(self.local[step.state].due_timers)
        sent = tuple(self.message(vertex, each) for each in step.sent)
        for number in range(len(self._receivers), len(self.messages)):
            self._receivers.append(self.messages[number].receiver)
            self._queues.append(self.messages[number].slot if self._fifo else number)
        return move, step.state, sent, self.counts.change(step.sent, step.records)


class AllFaults(Model):
    def __init__(
        self,
        topology: Topology,
        local: LocalStates,
        counts: Counts,
        budgets: Budgets,
        last_round: int | None,
    ) -> None:
        super().__init__(topology, local, counts, budgets)
        self._last_round = last_round
        self._steps: dict[tuple[int, ...], LocalStep] = {}

    def root(self) -> State:
        return (*map(self.local.unstarted, range(self.n)), 0, 0, 0, 0)

    def is_end(self, state: State) -> bool:
        budget, rounds, turn, is_begun, *in_flight = state[self.n :]
        if turn or not rounds or is_begun:
            return False
        waiting = [self.local[local] for local in state[: self.n] if not self.local[local].is_done]
        is_stuck = budget and not any(local.acts_alone for local in waiting)
        return rounds == self._last_round or (not in_flight and bool(is_stuck or not waiting))

    def round_of(self, state: State) -> tuple[bool, int | None]:
        _, rounds, turn, is_begun = state[self.n : self.n + 4]
        return not (turn or is_begun), rounds

    def in_flight(self, state: State) -> State:
        return state[self.n + 4 :]

    def successors(self, state: State) -> Iterable[Successor]:
        if self.is_end(state):
            return []
        _, rounds, vertex = state[self.n : self.n + 3]
        inbox: list[int] = []
        others: list[int] = []
        for number in self.in_flight(state):
            message = self.messages[number]
            _, sent_in, *_ = message.packet
            (inbox if (message.receiver, sent_in) == (vertex, rounds) else others).append(number)
        move = self.move(Move(ROUND, vertex))
        if self.local[state[vertex]].has_crashed:
            return [self._after(state, others, move, LocalStep(state[vertex], (), ()))]
        key = (state[vertex], *inbox)
        if key not in self._steps:
            stimulus = [(self.messages[at].port, self.messages[at].packet) for at in inbox]
            self._steps[key] = self._step(state[vertex], stimulus, move)
        step = self._steps[key]
        return chain(
            [self._after(state, others, move, step)],
            self._crashes(state, others, step),
            self._link_faults(state, inbox),
        )

    def _after(self, state: State, others: list[int], move: int, step: LocalStep) -> Successor:
        *entries, budget, rounds, vertex = state[: self.n + 3]
        entries[vertex] = step.state
        in_flight = sorted([*others, *(self.message(vertex, each) for each in step.sent)])
        is_last = vertex == self.n - 1
        after = (*entries, budget, rounds + is_last, 0 if is_last else vertex + 1, 0, *in_flight)
        return move, after, self.counts.change(step.sent, step.records)

    def _crashes(self, state: State, others: list[int], step: LocalStep) -> Iterator[Successor]:
        n, places = self.n, range(len(step.sent))
        if (budget := self._spent(state[n], "crashes")) is None:
            return
        for got_out in (c for size in range(len(places) + 1) for c in combinations(places, size)):
            yield self._after(
                (*state[:n], budget, *state[n + 1 :]),
                others,
                self.move(Move(CRASH, state[n + 2], got_out=got_out)),
                self._cut_short(step, got_out),
            )

    def _link_faults(self, state: State, inbox: list[int]) -> Iterator[Successor]:
        n = self.n
        for action, what in [(LOSE, "losses"), (COPY, "duplicates")]:
            budget = self._spent(state[n], what)
            for message in dict.fromkeys(inbox) if budget is not None else ():
                # To lose a copy would only undo it.
                if action == LOSE and inbox.count(message) > 1:
                    continue
                in_flight = [*self.in_flight(state)]
                (in_flight.remove if action == LOSE else in_flight.append)(message)
                after = (*state[:n], budget or 0, *state[n + 1 : n + 3], 1, *sorted(in_flight))
                yield self.move(Move(action, subject=message)), after, NOTHING
