"""Protocols that use the compiled engine's whole subset, or that provoke a difference."""

import operator
from collections import deque
from math import inf
from typing import ClassVar

import distflow

LIMIT = 3
SEEN_BY_ALL = []
PRIMES = (2, 3, 5)


class LastPortFirst(distflow.Goldberg):
    """It also has a gap heuristic, which gathers the set of labels in use every two pulses."""

    def run_stage(self):
        yield from self.labelling()
        while True:
            pulses = yield distflow.Step(
                self.push_round,
                self.label_round,
                limit=2,
                counter="pulses",
                gather=self.own_label,
                combine=operator.or_,
            )
            if pulses.fell_silent:
                return
            self.gap = next(k for k in range(self.n + 1) if k not in pulses.total)
            yield distflow.Step(self.lift, limit=1)

    def own_label(self):
        return frozenset() if self.label == inf else frozenset({self.label})

    def lift(self):
        if self.gap < self.label < inf:
            self.record("lifted")
            self.relabel(inf)

    @classmethod
    def message_bits(cls, n, total_capacity):
        sizes = dict(super().message_bits(n, total_capacity))
        del sizes["control"]
        return sizes

    @classmethod
    def word_limit(cls, degree):
        return None

    def push_round(self):
        if self.is_stage_root or self.label == inf:
            return
        for port in reversed(self.ports):
            if self.excess and self.residual[port] and self.neighbour_labels[port] < self.label:
                self.push(port)


class Chatter(distflow.EventProtocol):
    """Its output depends on every value's type, on every coin and on the order of all messages."""

    is_late = False

    def on_start(self):
        self.heard = self.same_list = []
        self.send_all("word", LIMIT, self.random.random())
        self.send_all("word", 1)
        self.halt()

    def on_word(self, port, left, extra=True):
        self.same_list.append(port)
        self.heard.append(extra)
        self.record_max("most", len(self.heard))
        if port:
            self.state = "idle" if self.vertex.id else "root"
            self.is_late = False
        if left:
            extra = self.random.choice([None, False, -7, inf, self.random.randint(-2, 300)])
            self.send(self.random.choice(self.ports), "word", left - 1, extra)

    def output(self):
        looks = [*vars(self)], vars(self).get("state"), self.now
        return repr((self.heard, self.same_list is self.heard, self.random.random(), looks))


class Calculator(distflow.RoundProtocol):
    """Each vertex applies one operation to the same two values."""

    defaults: ClassVar = {"operation": 0}
    operands = (0, 0)

    def __init__(self, vertex):
        super().__init__(vertex)
        self.a, self.b = self.operands

    def on_start(self):
        operation = self.params["operation"]
        if operation < 12:
            self.result = self.arithmetic(operation, self.a, self.b)
        else:
            self.result = self.other(operation, self.a, b=self.b)
        self.halt()

    def on_value(self, port, value):
        pass

    @staticmethod
    def arithmetic(operation, a, b):
        if operation == 0:
            return [a + b, a - b, -a, abs(a)]
        if operation == 1:
            return a * b
        if operation == 2:
            return a / b
        if operation == 3:
            return [a // b, a % b]
        if operation == 4:
            return [a & b, a | b, a ^ b]
        if operation == 5:
            return [a < b, a <= b, a > b, a >= b, 0 <= a < b, min(a, b), max(a, b)]
        if operation == 6:
            return [a == b, a != b, a is None, a is True, a in (b, 1), not a, a or b, a and b]
        if operation == 7:
            return [int(a), float(a), bool(b)]
        if operation == 8:
            return a >> b
        if operation == 9:
            return a << b if b < 99 else None
        if operation == 10:
            return a**b if b < 99 else None
        if a:
            sometimes = b
        return sometimes

    def other(self, operation, a, b, third=2):
        items = [a, b, third]
        if operation == 12:
            items[a] = items[b]
            return [items.pop(b), items]
        if operation == 13:
            return self.send(a, "value", b)
        if operation == 14:
            return [sorted(items, key=lambda a: -a), max(items, key=lambda item: abs(item))]
        return [
            sum(place * item for place, item in enumerate(items) if item),
            any(a > b for a, b in zip(items, range(5, 0, -2))),  # noqa: B905
        ]

    def output(self):
        return repr(self.result)


class Spinner(distflow.RoundProtocol):
    """It makes garbage, and by default never halts."""

    def on_start(self):
        self.kept = [0]

    def on_round(self):
        scratch = [self.round] * 100_000
        self.kept = [self.kept[0] + scratch[-1]]
        if self.round == self.params["rounds"]:
            self.halt()

    defaults: ClassVar = {"rounds": 0}

    def output(self):
        return self.kept


class WithDequeFromInit(distflow.RoundProtocol):
    def __init__(self, vertex):
        super().__init__(vertex)
        self.seen = deque()

    def on_start(self):
        self.size = len(self.seen)


class WithManyBlockers(WithDequeFromInit, distflow.SteppedProtocol):
    def steps(self):
        most = 3
        yield distflow.Step(self.act, gather=lambda: most)

    def act(self):
        try:
            self.name = f"{self.size}"
        finally:
            print(self.hidden())

    def hidden(self):
        return self.seen.popleft() + len(lambda: 0)


class WithSharedList(distflow.RoundProtocol):
    def __init__(self, vertex):
        super().__init__(vertex)
        self.seen = SEEN_BY_ALL

    def on_start(self):
        self.seen.append(1)


class WithTimer(distflow.EventProtocol):
    def on_start(self):
        self.set_timer(1, "ring")


class WithRecursion(distflow.EventProtocol):
    def on_start(self):
        return self.on_start()


class BellmanFord(distflow.SteppedProtocol):
    """Its `steps()` names a method that is no action, and a field that the engine might want."""

    initial_knowledge = ("weights",)

    def steps(self):
        self._step_limit, self.first = 100, min(self.ports, key=self.rank, default=None)
        self.distance, self.has_changed = 0 if self.vertex.is_root else inf, self.vertex.is_root
        yield distflow.Step(self.relax, counter="iterations", limit=self._step_limit)
        farthest = yield distflow.Convergecast((self.distance, self.vertex.id), max)
        total = yield distflow.Step(gather=lambda: self.distance, combine=lambda a, b: a + b)
        told = yield distflow.Broadcast((self.vertex.id, self.vertex.degree))
        self.found = farthest.total, total.total, told.total

    def rank(self, port):
        return f"{port}"

    def relax(self):
        if self.has_changed:
            self.has_changed = False
            self.send_all("distance", self.distance)

    def on_distance(self, port, distance):
        if (offer := distance + self.vertex.weights[port]) < self.distance:
            self.distance, self.parent, self.has_changed = offer, port, True

    def output(self):
        return self.distance, self.found, [*vars(self)]


class Containers(distflow.RoundProtocol):
    """Each vertex runs one case. The output shows the order of every dictionary and set."""

    defaults: ClassVar = {"case": 0}

    def __init__(self, vertex):
        super().__init__(vertex)
        self.table, self.bag, self.items = {3: 0, (1, None): [], "a": 2}, {16, 8}, [4, 1, 3, 1]

    def on_start(self):
        case = self.params["case"]
        self.found = (
            self.left_to_python(case) if case > 0 else self.hub() if case else self.compiled()
        )
        self.halt()

    def compiled(self):
        table, bag, items = self.table, self.bag, self.items
        for key in range(40):
            table[key * 8] = table.get(key, 0) + 1
            bag.add(key * 8)
            if key % 3:
                del table[key * 8 - 8 * (key % 3 == 1)]
                bag.discard(key * 4)
        bag -= {0, 24}
        items += PRIMES[::-2]
        a, (b, c) = pair = items[0], (items[1:3] + items[: (n := len(items))], table.pop(3))
        return [
            (a, b, c, pair, [n := n + each for each in items[-2:]], n),
            {value: key for key, value in table.items() if value},
            bag & frozenset(items[:1] + list(range(8, 40, 8))) | {7},
            sorted(bag)[:3],
            max(bag),
            (items == items[:], items < items[:2], table == {}, (1, None) in table),
        ]

    def hub(self):
        pairs = [(-(each % 1000), each) for each in range(100_000)]
        return sorted(pairs, key=lambda pair: pair[0])[99:102]

    def left_to_python(self, case):
        if case == 1:
            return list(self.bag)
        if case == 2:
            for key in self.table:
                self.table[key, 1] = 0
        if case == 3:
            self.items[0], other = self.items, [0, 1, 3, 1]
            other[0] = other
            return self.items == other
        return self.table[True if case == 4 else self.items if case == 5 else 4]

    def output(self):
        return repr((self.found, self.table, self.bag, self.items))


class Corners(distflow.RoundProtocol):
    """Constructs whose order of evaluation matters. `note` keeps that order."""

    def on_start(self):
        self.noted = []
        self.found = [
            max(self.note([]), default=len(self.noted)),
            min((self.note(a) for a in self.note([2, 1]) for _ in [0]), default=self.note(3)),
            next((a for a in self.note([0, 4, 5]) if self.note(a)), self.note(6)),
            next((a for a in self.ports if a), None),
            (self.note(1), self.note(2)) < (self.note(1.0), self.note(3)),
            (self.note(2), None) >= (1, self.note(7)),
            (None, self.note(1)) == (None, True),
            [1, True, 1.0, None].count(1),
            [None, 2, 2].index(2),
            (~self.vertex.id).bit_length(),
            (self.vertex.id * 5).bit_length(),
        ]
        self.send(self.note(0), "yes" if self.note(self.vertex.is_root) else "no", self.note(8))
        self.halt()

    def on_yes(self, port, value):
        self.note(value)

    def on_no(self, port, value):
        self.note(-value)

    def note(self, value):
        self.noted.append(value)
        return value

    def output(self):
        return repr((self.found, self.noted))
