"""Random protocols in which some messages race, and what each search makes of them.

Each rule of the reduction can also be taken out, to show that these protocols would notice.
"""

import inspect
import itertools
import random
from functools import cache
from typing import NamedTuple

from oracles.plans import random_plan
from oracles.trials import spec_of

import distflow
from distflow.checker import reduction
from distflow.checker.counts import NOTHING
from distflow.checker.judge import Standard
from distflow.checker.search import FAILURE, Limits
from distflow.checker.searches import Searches
from distflow.kernel.actions import Budgets
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec

NETWORKS = [
    [(0, 1)],
    [(0, 1), (0, 2)],
    [(0, 1), (1, 2), (0, 2)],
    [(0, 1), (0, 2), (0, 3)],
    [(0, 1), (1, 2), (2, 3), (0, 3)],
]
PHASES, WORDS, MOST_STATES = 3, 3, 3000


class Rule(NamedTuple):
    phase: int
    #: Each is a word and a port, or else "self", "cancel" or a timer's delay as a float.
    actions: tuple
    #: None, "record", "record_max", "raise" or "hoard".
    extra: str | None


class Racing(distflow.EventProtocol):
    """A word lives for so many hops, so every run ends."""

    def on_start(self):
        self.phase, self.timer, self.hoard = 0, None, ()
        self.follow(self.STARTS[self.vertex.id], self.HOPS)

    def on_word(self, port, word, hops):
        self.follow(self.TABLE[self.vertex.id][word][self.phase], hops)

    def follow(self, rule, hops):
        self.phase, self.hoard = rule.phase, (0,) * 100 if rule.extra == "hoard" else ()
        self.halted = self.phase != self.WAITS_IN
        if rule.extra == "raise":
            raise ValueError
        if rule.extra in ("record", "record_max"):
            getattr(self, rule.extra)(rule.extra if self.KEEPS_APART else "both", 1 + self.phase)
        for word, where in rule.actions if hops else ():
            if where == "cancel":
                self.cancel_timer(self.timer)
            elif isinstance(where, float):
                self.timer = self.set_timer(where, "word", word, hops - 1)
            else:
                port = distflow.SELF if where == "self" else where % self.vertex.degree
                self.send(port, "word", word, hops - 1)

    def output(self):
        return self.phase

    @classmethod
    def word_limit(cls, degree):
        return 90

    @classmethod
    def checks(cls, run):
        """With this method a search follows every count."""
        return ()


def racing_protocol(seed):
    rng = random.Random(seed)
    racy, local = rng.choice([0.1, 0.3, 0.6]), rng.choice([0, 0, 0.3])
    extras = rng.choice([[], ["record"], ["record", "record_max"], ["raise"], ["hoard"]])

    def actions(*counts):
        places = [[0, 1, 2], ["self", "cancel", 1.0, 2.0]]
        return tuple(
            (rng.randrange(WORDS), rng.choice(places[rng.random() < local]))
            for _ in range(rng.choice(counts))
        )

    def rules():
        """By phase. Rules that only add to the phase commute, and some depart from that."""
        shift, usual = rng.randrange(PHASES), actions(0, 1, 1, 1, 2)
        moves, acts = rng.random() < racy, rng.random() < racy
        return tuple(
            Rule(
                rng.randrange(PHASES) if moves else (phase + shift) % PHASES,
                actions(0, 1, 1, 2) if acts else usual,
                rng.choice(extras) if extras and rng.random() < 0.1 * len(extras) else None,
            )
            for phase in range(PHASES)
        )

    class Random(Racing):
        HOPS, WAITS_IN = rng.choice([2, 3, 3]), rng.choice([None] * 19 + [0])
        KEEPS_APART = rng.random() < 0.5
        STARTS = tuple(Rule(0, actions(0, 1, 1, 2), None) for _ in range(4))
        TABLE = tuple(tuple(rules() for _ in range(WORDS)) for _ in range(4))

    return Random


class Rally(distflow.EventProtocol):
    """Its histories grow for as long as the stop is late, while its states stay few."""

    defaults = {"others": 3}  # noqa: RUF012

    def on_start(self):
        self.halt()
        self.stopped = False
        for word in ("ball", "stop", *range(self.params["others"])):
            self.send_all("word", word)

    def on_word(self, port, word):
        self.stopped |= word == "stop"
        if word == "ball" and not self.stopped:
            self.send(port, "word", word)


@cache
def _network(number):
    return distflow.load(NETWORKS[number])


def searches_for(network, **options):
    spec = RunSpec(network, Settings().updated(**options), given=frozenset(options))
    return Searches.of(spec, Budgets(), Standard(), None)


def racing(seed):
    """The searches of a protocol whose environment only orders its messages and timers."""
    network, links = _network(seed // 2 % len(NETWORKS)), "fifo" if seed % 2 else "reordering"
    return searches_for(network, protocol=racing_protocol(seed), links=links)


def serving(seed):
    """The searches of one that may have clients, indications, first draws, twins and sets."""
    features = ("clients", "indications", "self", "senders", "first draws", "counts", "wide")
    plan = random_plan(seed, ["calm"], features, [()] * 5 + [(("liars", 1),)])
    return Searches.of(spec_of(plan), Budgets(**dict(plan.budgets)), Standard(), None)


def findings(search):
    """That it fails, or else every end's local states with every count that can reach them."""
    if search.stopped:
        return search.stopped
    graph, model = search.graph, search.model
    visits, ends = {(0, NOTHING)}, set()
    pending = [*visits]
    for state, total in pending:
        if not graph.edges_of(state):
            tally = model.counts.tally(total)
            texts = tuple(model.local[at].fingerprint for at in graph.states[state][: model.n])
            history = model.histories[model.situation(graph.states[state]).history]
            ends.add((texts, history, *tally.by_role, frozenset(tally.counters.items())))
        for edge in graph.edges_of(state):
            visit = (
                graph.targets[edge],
                model.counts.add(total, model.moves[graph.moves[edge]].change),
            )
            if visit not in visits:
                visits.add(visit)
                pending.append(visit)
    return ends


class Trial(NamedTuple):
    #: "agrees", "fails alike", "DIFFERS", or "too large" or "declined" if nothing was compared.
    outcome: str
    full_states: int
    reduced_states: int = 0


def trials(seed, methods=(reduction.Reduction,), make=racing):
    """The full search of one protocol, against each of these classes."""
    searches = make(seed)
    full = searches.full(Limits(MOST_STATES, 10**9))
    full.run(lambda states: None)
    expected, size = findings(full), len(full.graph.states)
    for method in methods:
        if full.stopped not in (None, FAILURE):
            yield Trial("too large", size)
            continue
        made = searches.reduced(limits := Limits(20 * MOST_STATES, 10**9))
        reduced = method(made.model, made.search.judge, limits)
        is_cut_off = any(itertools.islice((True for _ in reduced.turns()), 10**6, None))
        if is_cut_off or reduced.search.stopped not in (None, FAILURE):
            outcome = "too large"
        elif reduced.obstacle and "counter" in reduced.obstacle:
            outcome = "declined"
        elif findings(reduced.search) != expected:
            outcome = "DIFFERS"
        else:
            outcome = "fails alike" if full.stopped else "agrees"
        yield Trial(outcome, size, len(reduced.search.graph.states))


_SAME_NODE = "after_ab.node != after_ba.node"
_UNLIKE = "self.model.nodes[after_ab.node].{0} != self.model.nodes[after_ba.node].{0}"
#: Each rule that soundness rests on: some text of the module, and what takes its place.
WITHOUT = {
    "only an unmarked event goes alone": ("not self._marked.get(node, 0) >> event & 1", "True"),
    "a vertex goes alone only if all has been sent": ("not self._possible[node] & ~sent", "True"),
    "all of that vertex's events are taken": (
        "closed = (\n                own\n",
        "closed = (own[:1]\n",
    ),
    "otherwise all events are taken": ("default=ready)", "default=ready[:1])"),
    "every end gives complete sets": (
        "in self.search.graph.ends:",
        "in self.search.graph.ends[:1]:",
    ),
    "passes are repeated": (
        "if not (yield from self._learn()):",
        "if not (yield from self._learn()) or (again := 'again' in vars()):",
    ),
    "a vertex alone shows new causes": ("self._note_causes(node, step.node)", "pass"),
    "a past is common to all causes": ("for cause in causes:", "for cause in causes[:1]:"),
    "a past is a fixed point": ("has_shrunk |= past != pasts[message]", "pass"),
    "timers are possible": ("missing = self.model.timers_at(node), 0,", "missing = [], 0,"),
    "both orders give one local state": (_SAME_NODE, _UNLIKE.format("sent")),
    "both orders send the same": (_SAME_NODE, _UNLIKE.format("local")),
    "both orders count the same": ("return one_way ==", "return True or one_way =="),
    "a step that raises commutes with none": (
        f"if after_ab is None or after_ba is None or {_SAME_NODE}:\n            return False",
        "if after_ab is None or after_ba is None:\n            return True\n"
        f"        if {_SAME_NODE}:\n            return False",
    ),
    "marks are taken from later nodes": (
        "marked |= self._marked[step.node] & ~(1 << event)",
        "pass",
    ),
    "a visible step is marked": ("marked |= bool(step.entries) << event", "pass"),
    "a vertex with a visible step does not go alone": (
        "if not any(model.step(node, event).entries for event in own)",
        "",
    ),
    "both orders add the same to the history": (
        "if after_a.entries + after_ab.entries != after_b.entries + after_ba.entries:",
        "if False:",
    ),
    "a message to oneself is possible once it is sent": ("| sent & ~own)", "| sent)"),
    "counts must add up in any order": ("model.counts.dependence_on_order() or", ""),
}


@cache
def without(rule):
    """`Reduction` with one rule taken out. No steered run may then make up for that."""
    source = inspect.getsource(reduction)
    for old, new in [WITHOUT[rule], ("yield from self._steer_to(node, event, came_by)", "pass")]:
        assert source.count(old) == 1, old
        source = source.replace(old, new)
    exec(source, space := {"__name__": reduction.__name__})
    return space["Reduction"]
