"""Random protocols with timers, cancellations and cycles, and a naive search to compare with.

A protocol is a table. Messages and timers are tokens: a step passes its token on or drops it, and
only a step that burns some of its vertex's fuel makes a new one. So there are finitely many states.
The naive search reads the table, and shares no code with distflow.
"""

import itertools
import random
from typing import NamedTuple

import networkx as nx

import distflow

PHASES, WORDS, DELAYS = 3, "ab", {"short": 1, "long": 2}


class Rule(NamedTuple):
    phase: int
    #: Each is ("send", port, word), or "set", "reset" or "cancel" with a timer's name.
    free: tuple
    with_fuel: tuple
    raises: bool


def random_protocol(seed, timers=True, cycles=True, fuel=1):
    """Without `cycles` no step is free, so every run ends."""
    rng = random.Random(seed)
    passes_on = rng.choice([0.4, 0.8, 1]) if cycles else 0

    def tokens(count):
        return tuple(
            ("set", rng.choice([*DELAYS]))
            if timers and rng.random() < 0.3
            else ("send", rng.randrange(2), rng.choice(WORDS))
            for _ in range(count)
        )

    def rule(event):
        free = tokens(1) if rng.random() < passes_on else ()
        if timers and rng.random() < 0.5:
            free = ((rng.choice(["reset", "cancel"]), rng.choice([*DELAYS])), *free)
        extra = tokens(rng.choice([0, 1, 1, 2]))
        return Rule(rng.randrange(PHASES), free, extra, event != "start" and rng.random() < 0.005)

    class Random(TableProtocol):
        FUEL, WAITS_IN = fuel, rng.choice([None] * 9 + [0])
        TABLE = {  # noqa: RUF012
            (vertex, phase, event): rule(event)
            for vertex in range(4)
            for phase in range(PHASES)
            for event in ["start", *WORDS, *DELAYS]
        }

    return Random


class TableProtocol(distflow.EventProtocol):
    def on_start(self):
        self.phase, self.fuel, self.timers = 0, self.FUEL + 1, dict.fromkeys(DELAYS)
        self.on_event(None, "start")

    def on_event(self, port, event):
        rule = self.TABLE[self.vertex.id, self.phase, event]
        if rule.raises:
            raise ValueError
        if event in DELAYS:
            self.timers[event] = None
        for action, *what in rule.free + (rule.with_fuel if self.fuel else ()):
            if action == "send":
                self.send(what[0] % self.vertex.degree, "event", what[1])
                continue
            (name,) = what
            is_set = action == "set" or (action == "reset" and self.timers[name])
            self.cancel_timer(self.timers[name])
            self.timers[name] = self.set_timer(DELAYS[name], "event", name) if is_set else None
        self.phase, self.fuel = rule.phase, max(0, self.fuel - 1)
        self.halted = self.phase != self.WAITS_IN

    def output(self):
        return self.phase


def parts_of(sent, fifo):
    """What may get out before a crash. A message begins with its sender and its receiver."""
    for kept in itertools.product([False, True], repeat=len(sent)):
        pairs = itertools.combinations(zip(sent, kept, strict=True), 2)
        skips = any(a[:2] == b[:2] and b_kept > a_kept for (a, a_kept), (b, b_kept) in pairs)
        if not (fifo and skips):
            yield list(itertools.compress(sent, kept))


class Naive:
    """Every state of a table's protocol on the vertices 0 to n - 1, with every move between them.

    A state is the vertices, the messages and the budgets. A vertex is its phase, its fuel and its
    timers in the order of setting, or None once it has crashed.
    """

    def __init__(self, protocol, edges, fifo, losses=0, duplicates=0, crashes=0):
        self._protocol, self._fifo, network = protocol, fifo, nx.Graph(edges)
        self._neighbours = [sorted(network[vertex]) for vertex in sorted(network)]
        #: The kinds of failure that some run has.
        self.failures, self.answers, self.ends = set(), set(), []
        self.graph, pending = nx.MultiDiGraph(), ["root"]
        for state in pending:
            moves = (
                self._starts(losses, duplicates, crashes)
                if state == "root"
                else self._moves(*state)
            )
            for after, sent, ended in moves:
                if after not in self.graph:
                    pending.append(after)
                self.graph.add_edge(state, after, sent=sent, ended=ended)
            if state != "root" and not self._pending(state):
                self._end(state)
        self._cycles = [
            part
            for part in map(self.graph.subgraph, nx.strongly_connected_components(self.graph))
            if part.number_of_edges()
        ]
        if not self.failures and any(map(self._is_fair, self._cycles)):
            self.failures.add("endless cycle")

    def messages(self):
        """The least and the most in a run. The most is None if a cycle sends some."""
        fewest = nx.single_source_dijkstra_path_length(self.graph, "root", weight="sent")
        least = min(fewest[end] for end in self.ends)
        if any(part.size(weight="sent") for part in self._cycles):
            return least, None
        fewest = nx.single_source_bellman_ford_path_length(
            self.graph, "root", weight=lambda _, __, moves: -max(m["sent"] for m in moves.values())
        )
        return least, -min(fewest[end] for end in self.ends)

    def _end(self, state):
        self.ends.append(state)
        self.answers.add(answer := tuple(vertex and vertex[0] for vertex in state[0]))
        if self._protocol.WAITS_IN is not None and self._protocol.WAITS_IN in answer:
            self.failures |= {"deadlock", "blocked"}

    def _pending(self, state):
        vertices, flying, _ = state
        return {*flying, *((v, name) for v, own in enumerate(vertices) if own for name in own[2])}

    def _is_fair(self, cycles):
        always_pending = set.intersection(*map(self._pending, cycles))
        return always_pending <= {
            each for *_, ended in cycles.edges(data="ended") for each in ended
        }

    def _step(self, vertex, own, event):
        """Its next state, what it sends, and the timers that end."""
        phase, fuel, timers = own
        rule, neighbours = self._protocol.TABLE[vertex, phase, event], self._neighbours[vertex]
        if rule.raises:
            self.failures.add("ValueError")
        timers, sent, ended = [name for name in timers if name != event], [], {(vertex, event)}
        for action, *what in rule.free + (rule.with_fuel if fuel else ()):
            if action == "send":
                sent.append((vertex, neighbours[what[0] % len(neighbours)], what[1]))
            elif what[0] in timers:
                ended.add((vertex, what[0]))
                timers.remove(what[0])
                timers += [] if action == "cancel" else what
            elif action == "set":
                timers += what
        older = [name for name in own[2] if (vertex, name) not in ended]
        timers = older + sorted({*timers} - {*older}, key=DELAYS.get)
        return (rule.phase, max(0, fuel - 1), tuple(timers)), sent, ended

    def _state(self, vertices, flying, budgets, changed=None):
        vertices = tuple((dict(enumerate(vertices)) | (changed or {})).values())
        flying = [message for message in flying if vertices[message[1]]]
        return vertices, (*sorted(flying, key=lambda m: m[:2] if self._fifo else m),), budgets

    def _starts(self, losses, duplicates, crashes):
        ways = []
        for vertex in range(len(self._neighbours)):
            own, sent, _ = self._step(vertex, (0, self._protocol.FUEL + 1, ()), "start")
            ways.append([(own, sent), *((None, part) for part in parts_of(sent, self._fifo))])
        for way in itertools.product(*ways):
            vertices, flying = [own for own, _ in way], [m for _, sent in way for m in sent]
            if (left := crashes - vertices.count(None)) >= 0:
                yield self._state(vertices, flying, (losses, duplicates, left)), len(flying), ()

    def _moves(self, vertices, flying, budgets):
        (losses, duplicates, crashes), events = budgets, []
        for place, message in enumerate(flying):
            if self._fifo and place and flying[place - 1][:2] == message[:2]:
                continue
            rest = [*flying[:place], *flying[place + 1 :]]
            events.append((*message[1:], rest, budgets, {message}))
            if duplicates:
                events.append((*message[1:], [*flying], (losses, duplicates - 1, crashes), set()))
            if losses:
                yield self._state(vertices, rest, (losses - 1, duplicates, crashes)), 0, ()
        for vertex, own in enumerate(vertices):
            for place, name in enumerate(own[2] if own else ()):
                if all(DELAYS[earlier] > DELAYS[name] for earlier in own[2][:place]):
                    events.append((vertex, name, [*flying], budgets, set()))
        for vertex, event, rest, left, delivered in events:
            own, sent, ended = self._step(vertex, vertices[vertex], event)
            yield (
                self._state(vertices, rest + sent, left, {vertex: own}),
                len(sent),
                ended | delivered,
            )
            for part in parts_of(sent, self._fifo) if crashes else ():
                after = self._state(vertices, rest + part, (*left[:2], crashes - 1), {vertex: None})
                yield after, len(part), ()
        for vertex, own in enumerate(vertices):
            if own and events and crashes:
                yield (
                    self._state(vertices, flying, (*budgets[:2], crashes - 1), {vertex: None}),
                    0,
                    (),
                )
