"""Every run of a naive simulator as a graph, and what the adversaries can make of it."""

import itertools
import math
from collections import Counter
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import networkx as nx

from oracles.runs import End, FailedError

_MOST_ADVERSARIES, _MOST_EXACT_NODES, _MOST_SWEEPS = 16, 40, 1000


class TooLargeError(Exception):
    pass


class Edge(NamedTuple):
    target: int
    #: None if the adversary picks it.
    probability: Fraction | None = None
    gains: tuple = ()
    served: object = None


class Graph:
    """Node 0 is the root. A node without edges is an end."""

    def __init__(self):
        self.edges, self.keys, self._numbers = [], [], {}

    def number(self, key):
        if key not in self._numbers:
            self._numbers[key] = len(self.keys)
            self.keys.append(key)
            self.edges.append([])
        return self._numbers[key]

    def _components(self, edges):
        """The strong components of some edges, which are given by node. Later ones come first."""
        arcs = nx.DiGraph()
        arcs.add_nodes_from(edges)
        arcs.add_edges_from((node, e.target) for node, own in edges.items() for e in own)
        # This finds a component only after all that it leads to.
        return [*nx.strongly_connected_components(arcs)]

    @cached_property
    def components(self):
        return self._components(dict(enumerate(self.edges)))

    @cached_property
    def traps(self):
        """The greatest sets of nodes, with their edges, that no draw can force a run out of."""
        parts, traps = [*self.components], []
        for part in parts:
            inner = {node: [e for e in self.edges[node] if e.target in part] for node in part}
            kept = {
                node: own
                for node, own in inner.items()
                if own and (own[0].probability is None or own == self.edges[node])
            }
            if len(kept) == len(part):
                traps.append(kept)
            elif kept:
                parts += self._components(kept)
        return traps

    def unfolded(self, count, cap=math.inf):
        """Return the graph whose keys are these nodes, each with a total that stops at `cap`."""
        product = Graph()
        product.number((0, 0))
        for number, (node, total) in enumerate(product.keys):
            for edge in self.edges[node]:
                after = total
                for name, amount, keeps_greatest in edge.gains:
                    if name == count:
                        after = max(after, amount) if keeps_greatest else after + amount
                target = product.number((edge.target, min(after, cap)))
                product.edges[number].append(Edge(target, edge.probability))
        return product

    def extreme(self, cost, at_end, best):
        """The least or the most that a run can cost. No cycle may have a negative cost."""
        values, worst = {}, -best(-math.inf, math.inf)
        for part in self.components:
            inner = (e for node in part for e in self.edges[node] if e.target in part)
            if best is max and any(map(cost, inner)):
                return math.inf
            values |= dict.fromkeys(part, worst)
            self._iterate(part, values, cost, at_end, best, weighs=False)
        return values[0]

    def mean(self, cost, at_end, best):
        """The least or the greatest mean. It is a float if a cycle had too many adversaries."""
        if best is max and any(cost(e) for trap in self.traps for e in _all_of(trap)):
            return math.inf
        values = {}
        for part in self.components:
            ways = [self._ways(node) for node in part]
            if len(part) == 1 and all(e.target not in part for e in self.edges[min(part)]):
                values[min(part)] = self._value(min(part), values, cost, at_end, best, weighs=True)
            elif math.prod(map(len, ways)) <= _MOST_ADVERSARIES and len(part) <= _MOST_EXACT_NODES:
                adversaries = (
                    dict(zip(part, way, strict=True)) for way in itertools.product(*ways)
                )
                solved = [*filter(None, (_solved(each, values, cost) for each in adversaries))]
                values |= {node: best(each[node] for each in solved) for node in part}
            else:
                # From this side, an adversary gains nothing by staying for ever.
                values |= dict.fromkeys(part, 0.0 if best is max else 1e4)
                self._iterate(part, values, cost, at_end, best, weighs=True)
        return values[0]

    def _ways(self, node):
        """What an adversary can make of a node: each way is a list of edges with their weights."""
        edges = self.edges[node]
        if edges and edges[0].probability:
            return [[(edge.probability, edge) for edge in edges]]
        return [[(1, edge)] for edge in edges]

    def _value(self, node, values, cost, at_end, best, weighs):
        if not (edges := self.edges[node]):
            return at_end(self.keys[node])
        if weighs and edges[0].probability:
            return sum((cost(e) + values[e.target]) * e.probability for e in edges)
        return best(cost(e) + values[e.target] for e in edges)

    def _iterate(self, part, values, *arguments, weighs):
        nodes, has_changed = sorted(part, reverse=True), True
        for _ in range(_MOST_SWEEPS):
            if not has_changed:
                return
            has_changed = False
            for node in nodes:
                before = values[node]
                values[node] = float(self._value(node, values, *arguments, weighs))
                has_changed |= len(part) > 1 and abs(values[node] - before) > 1e-12
        raise TooLargeError


def _all_of(edges):
    return itertools.chain(*edges.values())


def _solved(adversary, known, cost):
    """Each node's mean under one adversary, by elimination. None if it never leaves these nodes."""
    rows = {node: Counter() for node in adversary}
    for node, way in adversary.items():
        for weight, edge in way:
            is_inner = edge.target in rows
            rows[node]["constant"] += weight * (
                cost(edge) + (0 if is_inner else known[edge.target])
            )
            if is_inner:
                rows[node][edge.target] += weight
    for node, row in rows.items():
        if (leaves := Fraction(1) - row.pop(node, 0)) == 0:
            return None
        for key in row:
            row[key] /= leaves
        for other in rows.values():
            if weight := other.pop(node, 0):
                other.update({key: weight * entry for key, entry in row.items()})
    return {node: row["constant"] for node, row in rows.items()}


class AllRuns(Graph):
    """A key is a state with the decisions so far of a step from it, or an `End`, or a failure."""

    def __init__(self, plan, kind_of_run, most_nodes):
        super().__init__()
        self._plan, self._kind_of_run = plan, kind_of_run
        #: The kinds of failure that some run has, and how the others end.
        self.failures, self.ends = set(), set()
        self.number((None, ()))
        for key in self.keys:
            if type(key) is tuple and not key[1]:
                self._expand(key[0])
            if len(self.keys) > most_nodes:
                raise TooLargeError

    def _expand(self, state):
        """Take a step from a state in every way, as an odometer counts."""
        script = []
        while True:
            odds = []

            def decide(probabilities, odds=odds):
                odds.append(probabilities)
                script.extend([0] * (len(odds) - len(script)))
                return script[len(odds) - 1]

            run = self._kind_of_run(self._plan, state, decide)
            after = self._key_after(run)
            edge = Edge(self.number(after), None, (*run.gains,), run.served)
            for depth in reversed(range(len(script))):
                node = self.number((state, (*script[:depth],)))
                self.edges[node].append(edge._replace(probability=odds[depth][script[depth]]))
                if len(self.edges[node]) > 1:
                    break
                edge = Edge(node)
            if not script:
                self.edges[self.number((state, ()))].append(edge)
            while script and script[-1] == len(odds[len(script) - 1]) - 1:
                script.pop()
            if not script:
                return
            script[-1] += 1

    def _key_after(self, run):
        try:
            after = run.step()
        except FailedError as failure:
            self.failures.update(failure.args)
            return "failure"
        if isinstance(after, End):
            self.ends.add(after)
            return after
        return after, ()

    def has_a_fair_trap(self):
        for trap in self.traps:
            owed = (self._kind_of_run.owed(self.keys[node][0]) for node in trap)
            if set.intersection(*owed) <= {edge.served for edge in _all_of(trap)}:
                return True
        return False

    def range_of(self, count, with_means=True):
        """The least, the most, the least mean and the greatest mean of a count."""
        if count in ("peak", "mixed"):
            graph, arguments = self.unfolded(count), (lambda edge: 0, lambda key: key[1])
        else:

            def cost(edge):
                return sum(gain[1] for gain in edge.gains if gain[0] == count) if edge.gains else 0

            graph, arguments = self, (cost, lambda key: 0)
        methods = [graph.extreme, graph.mean][: 1 + with_means]
        return tuple(method(*arguments, best) for method in methods for best in (min, max))

    def least_probability(self, count, low, high):
        graph = self.unfolded(count, math.inf if count == "mixed" else high + 1)
        return graph.mean(lambda edge: 0, lambda key: int(low <= key[1] <= high), min)
