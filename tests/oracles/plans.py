"""Random plans of small protocols, and the behaviour of a vertex that follows one."""

import random
from fractions import Fraction
from typing import NamedTuple

PHASES, WORDS = 3, ("a", "b")
EVENTS = ("start", "tick", "request", "ask", "reply", *WORDS)
PAIR, PATH, TRIANGLE = ((0, 1),), ((0, 1), (0, 2)), ((0, 1), (0, 2), (1, 2))
#: These have the same slot in a small set, so its order depends on its past.
KEYS = (0, 8, 16)
_HALF, _THIRD, _QUARTER = Fraction(1, 2), Fraction(1, 3), Fraction(1, 4)
#: The probabilities of each way to decide. The adversary has none.
ODDS = {
    "getrandbits": (_HALF, _HALF),
    "randrange": (_THIRD, _THIRD, _THIRD),
    "random": (_QUARTER, 1 - _QUARTER),
    "thresholds": (_QUARTER, _QUARTER, _HALF),
    "choices": (_THIRD, 1 - _THIRD),
    "shuffle": (_HALF, _HALF),
    "choose": (None, None),
}


class Fork(NamedTuple):
    how: str
    branches: tuple


class Rule(NamedTuple):
    #: What it adds to the phase.
    shift: int
    #: Each is the name of a method of `Behaviour`, without "do_", and its arguments.
    actions: tuple


class Plan(NamedTuple):
    features: tuple
    edges: tuple
    fifo: bool
    #: By vertex, twin, event and phase: a rule or a fork.
    table: tuple
    #: A word lives for so many hops, and a round protocol that ends for so many ticks.
    hops: int
    #: A vertex in this phase has not halted.
    waits_in: int | None
    requests: tuple
    byzantine: tuple
    #: Pairs of a kind of fault and how many are allowed.
    budgets: tuple

    def has(self, feature):
        return feature in self.features

    def is_goal(self, honest, crashed):
        """`honest` are the live vertices that do not lie."""
        if not self.has("rounds"):
            return bool(crashed) or any(each.is_spent for each in honest)
        return all(each.phase == 1 for each in honest) or any(each.is_spent for each in honest)


class Behaviour:
    """What a vertex does. Its host gives it `PLAN`, `draw`, and what a protocol has."""

    def begin(self):
        stable = self.vertex.stable if self.PLAN.has("stable") else {}
        self.phase, self.ticks, self.nap = stable.get("phase", 0), 0, 0
        self.is_serving = self.is_spent = False
        self.seen = self.new_container()
        self.on_word(None, "start", self.PLAN.hops)

    def on_request(self, port):
        self.is_serving = True
        self.on_word(None, "request", 1)

    def on_word(self, port, event, hops):
        plan = self.PLAN
        rule = plan.table[self.vertex.id][self.vertex.input or 0][EVENTS.index(event)][self.phase]
        while isinstance(rule, Fork):
            is_chosen = rule.how == "choose"
            rule = rule.branches[self.choose(range(2)) if is_chosen else self.draw(rule.how)]
        self.phase = (self.phase + rule.shift) % PHASES
        for name, *arguments in rule.actions:
            getattr(self, "do_" + name)(port, hops, *arguments)
        if not plan.has("rounds"):
            self.halted = self.phase != plan.waits_in

    def tick(self):
        """Act in a round, and return the rounds until it next does so, or 0 if it never does."""
        self.on_word(None, "tick", 1)
        self.ticks += not self.PLAN.has("cycles")
        self.is_spent = self.ticks == self.PLAN.hops
        return 0 if self.is_spent else 1 + self.phase * self.PLAN.has("naps")

    def tick_when_due(self):
        self.nap = self.nap - 1 if self.nap > 1 else self.tick()
        self.halted = not self.nap

    def output(self):
        return (self.phase, *self.seen) if self.PLAN.has("shows") else self.phase

    def port_for(self, where):
        return self.SELF if where == "self" else where % self.vertex.degree

    def do_send(self, port, hops, where, word):
        if hops:
            self.send(self.port_for(where), "word", word, hops - 1)
        elif self.PLAN.has("goal"):
            self.is_spent = True

    def do_retry(self, port, hops, where, word):
        self.send(self.port_for(where), "word", word, hops)

    def do_ask(self, port, hops, where):
        self.send(self.port_for(where), "word", "ask", 0)

    def do_reply(self, port, hops):
        self.send(port, "word", "reply", 0)

    def do_answer(self, port, hops, tells):
        if self.is_serving:
            self.is_serving = False
            self.send(self.CLIENT, "done", self.phase * tells)

    def do_indicate(self, port, hops, value):
        self.send(self.CLIENT, "note", value)

    def do_count(self, port, hops, how, name, amount):
        getattr(self, how)(name, amount)

    def do_store(self, port, hops):
        self.vertex.stable["phase"] = self.phase

    def do_set(self, port, hops, delay, word):
        if hops:
            self.timer = self.set_timer(delay, "word", word, hops - 1)

    def do_cancel(self, port, hops):
        self.cancel_timer(self.timer)

    def do_raise(self, port, hops):
        raise ValueError

    def do_sender(self, port, hops):
        self.edit("add", port if port in range(self.vertex.degree) else 7)

    def do_edit(self, port, hops, how, key):
        self.edit(how, key)

    def do_peek(self, port, hops):
        self.phase = (self.phase + next(iter(self.seen), 0)) % PHASES

    def new_container(self):
        return dict.fromkeys(()) if self.PLAN.has("dict") else ()

    def edit(self, how, key):
        if isinstance(self.seen, dict):
            self.seen.setdefault(key) if how == "add" else self.seen.pop(key, None)
        else:
            self.seen = self.seen if isinstance(self.seen, set) else set()
            getattr(self.seen, how)(key)


def random_plan(seed, always=(), sometimes=(), budgets=((),)):
    """Make a plan with all features of `always`, half of `sometimes`, and one of `budgets`."""
    rng = random.Random(seed)
    features = (*always, *(each for each in sometimes if rng.random() < 0.5))
    edges = rng.choice([PAIR, PAIR, PATH, TRIANGLE] if "wide" in features else [PAIR])
    n, maker = 2 + (edges != PAIR), _RuleMaker(rng, features)
    clients = rng.choice([[1], [2], [1, 1], [2, 1]]) if "clients" in features else []
    return Plan(
        features,
        edges,
        fifo="rounds" not in features and rng.random() < 0.4,
        table=tuple(tuple(tuple(map(maker.rules, EVENTS)) for _ in range(2)) for _ in range(n)),
        hops=rng.choice([2, 2, 3] if "deep" in features else [1, 2, 2]),
        waits_in=0 if "faulty" in features and rng.random() < 0.2 else None,
        requests=tuple(tuple(rng.randrange(n) for _ in range(count)) for count in clients),
        byzantine=(rng.randrange(n),) if "twins" in features else (),
        budgets=rng.choice(budgets),
    )


class _RuleMaker:
    def __init__(self, rng, features):
        self._rng, self._features = rng, features
        self._racy = rng.choice([0.1, 0.3, 0.6] if "calm" in features else [0.5, 1])

    def _may(self, feature, probability):
        return feature in self._features and self._rng.random() < probability

    def rules(self, event):
        """By phase. Rules that are alike in all phases commute."""
        rules = [self._fork(event)] * PHASES
        if self._rng.random() < self._racy:
            rules = [self._fork(event) for _ in rules]
        return tuple(map(self._with_any_indication, rules))

    def _with_any_indication(self, rule):
        if isinstance(rule, Fork) or not self._may(
            "indications", 0.15 + 0.25 * ("ties" in self._features)
        ):
            return rule
        return rule._replace(actions=(*rule.actions, ("indicate", self._rng.randrange(2))))

    def _fork(self, event, share=0.5):
        rng, in_rounds = self._rng, "rounds" in self._features
        if in_rounds and event == "tick" and share == 0.5 and "cycles" in self._features:
            share = 0.9
        is_first = event == "start" and self._may("first draws", share)
        if not (
            is_first or self._may("draws", share * (0.4 if in_rounds and event != "tick" else 1))
        ):
            return self._rule(event)
        how = "choose" if rng.random() < 0.25 else rng.choice([*ODDS][:-1])
        branches = [self._fork(event, 0.1) for _ in ODDS[how]]
        if (
            event in WORDS
            and not in_rounds
            and self._may("cycles", 0.1 if how == "choose" else 0.7)
        ):
            retry = ("retry", self._where(), event)
            branches[0] = Rule(rng.randrange(PHASES), (retry, *self._counts()))
        return Fork(how, (*branches,))

    def _where(self):
        return "self" if self._may("self", 0.3) else self._rng.randrange(2)

    def _counts(self):
        rng = self._rng
        if self._may("counts", 0.4):
            yield "count", "record", "sum", rng.choice([1, 1, 2])
        if self._may("counts", 0.3):
            yield "count", "record_max", "peak", rng.randrange(4)
        if "cycles" not in self._features and self._may("mixed", 0.4):
            yield "count", rng.choice(["record", "record_max"]), "mixed", rng.choice([-1, 1, 2])

    def _rule(self, event):
        rng, actions = self._rng, [*self._counts()]
        is_silent = "rounds" in self._features and event != "tick"
        for _ in range(
            0 if is_silent else rng.choice([1, 1, 2] if event == "start" else [0, 1, 1, 2])
        ):
            if self._may("timers", 0.45):
                delays = [1, 1, 1, 1, 2] if "ties" in self._features else [0.5, 1, 1, 1.5, 2]
                actions.append(("set", rng.choice(delays), rng.choice(WORDS)))
            else:
                actions.append(("send", self._where(), rng.choice(WORDS)))
        if event == "request" and rng.random() < 0.5:
            actions = [("ask", self._where())]
        elif event in ("request", "reply") or self._may("clients", 0.1):
            actions.append(("answer", rng.randrange(2)))
        elif event == "ask":
            actions.append(("reply",))
        if event == "ask" and ("reply",) not in actions:
            actions.append(("reply",))
        others = [
            ("timers", 0.15, ("cancel",)),
            ("stable", 0.5, ("store",)),
            ("senders", 0.7, ("sender",)),
            ("order", 0.9, ("edit", "add", rng.choice(KEYS))),
            ("discards", 0.3, ("edit", "discard", rng.choice(KEYS))),
            ("peeks", 0.3, ("peek",)),
            ("faulty", 0.02 * (event != "start"), ("raise",)),
        ]
        actions += (action for feature, share, action in others if self._may(feature, share))
        return Rule(0 if self._may("order", 0.7) else rng.randrange(PHASES), (*actions,))
