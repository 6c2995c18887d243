"""Generated networks. A family builds the size nearest to the one wanted.

Each builder returns its true size, its source and sink, and its arcs. Vertices are named 1 to n,
so a generated network and its DIMACS file give the same counts.
"""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, permutations
from typing import TypeAlias

from distflow.graph.network import Network, NetworkBuilder, NumberedNames, Origin, Recipe
from distflow.support import limits
from distflow.support.errors import InputError, unknown, whole_number

Arcs: TypeAlias = Iterator[tuple[int, int, int]]
Built: TypeAlias = tuple[int, int, int, Arcs]
DEFAULT_DEGREE = 4


class Dice:
    """Draws made from `random()` alone, the one method that Python keeps the same for a seed."""

    def __init__(self, seed: int | str) -> None:
        self._random = random.Random(seed).random

    def between(self, low: int, high: int) -> int:
        return low + int(self._random() * (high - low + 1))

    def shuffled(self, count: int) -> list[int]:
        return sorted(range(count), key=lambda _: self._random())

    def both_ways(self, one: int, other: int) -> Arcs:
        yield one, other, self.between(1, 100)
        yield other, one, self.between(1, 100)


def _shuttle(wanted: int, dice: Dice) -> Built:
    k = max(1, wanted // 2)
    wide = 2 * k * k

    def arcs() -> Arcs:
        yield 0, 1, wide
        for vertex in range(1, k):
            yield vertex, vertex + 1, wide
            yield vertex + 1, vertex, wide
        for vertex in range(k + 1, 2 * k):
            yield vertex, vertex + 1, wide
        for corridor in range(1, k + 1):
            for stair in range(k + 1, 2 * k + 1):
                yield corridor, stair, 1

    return 2 * k + 1, 0, 2 * k, arcs()


def _kite(wanted: int, dice: Dice) -> Built:
    """Shuttle sets the rounds, a tail makes β's tree tall, and a binary tree γ's first cluster."""
    k = max(1, (wanted + 1) // 4)
    first = 2 * k
    size, source, sink, shuttle = _shuttle(2 * k + 1, dice)

    def arcs() -> Arcs:
        yield from ((vertex, (vertex - 1) // 2, 1) for vertex in range(1, k))
        yield from ((vertex + 1, vertex, 1) for vertex in range(k - 1, first))
        yield from ((first + tail, first + head, capacity) for tail, head, capacity in shuttle)

    return first + size, first + source, first + sink, arcs()


def _lane(first: int, capacities: Sequence[int], end: int) -> Arcs:
    """A path through consecutive vertices from `first`, whose last arc leads to `end`."""
    tails = range(first, first + len(capacities))
    return zip(tails, [*tails[1:], end], capacities, strict=True)


def _trickle(wanted: int, dice: Dice) -> Built:
    """Each narrowing lane gives back one unit at a time, which its hub sends down the wide lane."""
    k = max(1, round((wanted - 4) / 3))
    wide_lane, sink = 2 * k + 3, 3 * k + 3

    def arcs() -> Arcs:
        for hub, narrowing_lane in [(1, 3), (2, k + 3)]:
            yield 0, hub, k + 1
            yield hub, narrowing_lane, k + 1
            yield hub, wide_lane, k + 1
            yield from _lane(narrowing_lane, range(k, 0, -1), sink)
        yield from _lane(wide_lane, [2 * k + 2] * k, sink)

    return sink + 1, 0, sink, arcs()


def _fan(wanted: int, dice: Dice) -> Built:
    """The decoys give back their units one at a time, and every hub sends each to the collector."""
    k = max(1, round((wanted - 3) / 4))
    collector, narrowing, sink = 2 * k + 1, 2 * k + 2, 4 * k + 2

    def arcs() -> Arcs:
        decoys = range(k + 1, collector)
        for hub in range(1, k + 1):
            yield 0, hub, k
            yield from ((hub, decoy, 1) for decoy in decoys)
            yield hub, collector, k
        yield from ((decoy, narrowing, k) for decoy in decoys)
        yield from _lane(narrowing, range(k * k, 0, -k), sink)
        yield collector, narrowing + k, k * k
        yield from _lane(narrowing + k, [k * k] * k, sink)

    return sink + 1, 0, sink, arcs()


def _boomerang(wanted: int, dice: Dice) -> Built:
    """Stage 1 strands the excess in a shuttle, whose stair is the short way back to the source."""
    k = max(1, round((wanted - 3) / 4))
    # The pocket has a lower index than the shuttle, so the excess prefers it until stage 1 ends.
    pocket, sink, wide = 2 * k + 1, 4 * k + 2, 2 * k * k
    *_, shuttle = _shuttle(2 * k + 1, dice)

    def arcs() -> Arcs:
        yield from _lane(0, [wide] * (2 * k + 1), pocket + 1)
        yield from ((pocket + a, pocket + b, capacity) for a, b, capacity in shuttle if a)
        yield from [(pocket + 1, pocket, wide), (pocket, sink, 1), (sink - 1, 0, wide)]

    return sink + 1, 0, sink, arcs()


def _ak(wanted: int, dice: Dice) -> Built:
    k = max(1, (wanted - 4) // 4)
    u, w, x = 2, k + 3, 2 * k + 4

    def arcs() -> Arcs:
        yield from ((u + i, u + i + 1, k + 1 - i) for i in range(k))
        yield from ((u + i, w, 1) for i in range(k + 1))
        yield u + k, w + k, 1
        yield from ((w + i, w + i + 1, k + 1) for i in range(k))
        yield from ((x + j, x + j + 1, k) for j in range(2 * k + 1))
        yield from ((x + i, x + 2 * k + 1 - i, 1) for i in range(k))
        for tail, head in [(0, u), (0, x), (w + k, 1), (x + 2 * k + 1, 1)]:
            yield tail, head, 10**6

    return 4 * k + 6, 0, 1, arcs()


def _square(first: int, side: int) -> Iterator[tuple[int, int]]:
    """The neighbouring pairs of a square grid whose vertices are numbered by rows."""
    for cell in range(side * side):
        if (cell + 1) % side:
            yield first + cell, first + cell + 1
        if cell + side < side * side:
            yield first + cell, first + cell + side


def _rmf(wanted: int, dice: Dice, side_exponent: float) -> Built:
    ideal = wanted**side_exponent
    shapes = [
        (side, max(2, round(wanted / side**2)))
        for side in (max(2, math.floor(ideal + 1e-9)), max(2, math.ceil(ideal - 1e-9)))
    ]
    side, frames = min(shapes, key=lambda shape: abs(shape[0] ** 2 * shape[1] - wanted))
    area = side * side

    def arcs() -> Arcs:
        for first in range(0, area * frames, area):
            for one, other in _square(first, side):
                yield one, other, 10**4 * area
                yield other, one, 10**4 * area
            if first + area < area * frames:
                for cell, target in enumerate(dice.shuffled(area)):
                    yield first + cell, first + area + target, dice.between(1, 10**4)

    return area * frames, 0, area * frames - 1, arcs()


def _layered(wanted: int, dice: Dice) -> Built:
    rows = max(3, round(math.sqrt(wanted - 2)))
    sink = rows * max(2, round((wanted - 2) / rows)) + 1

    def arcs() -> Arcs:
        yield from ((0, 1 + row, 3 * 10**4) for row in range(rows))
        for vertex in range(1, sink - rows):
            next_column = vertex - (vertex - 1) % rows + rows
            for row in dice.shuffled(rows)[:3]:
                yield vertex, next_column + row, dice.between(1, 10**4)
        yield from ((vertex, sink, 3 * 10**4) for vertex in range(sink - rows, sink))

    return sink + 1, 0, sink, arcs()


def _acyclic_dense(n: int, dice: Dice) -> Built:
    return n, 0, n - 1, ((*pair, dice.between(1, 10**6)) for pair in combinations(range(n), 2))


def _complete(n: int, dice: Dice) -> Built:
    pairs = permutations(range(n), 2)
    return n, 0, n - 1, ((a, b, dice.between(1, 100) * (10 if a == 0 else 1)) for a, b in pairs)


def _grid(wanted: int, dice: Dice) -> Built:
    side = max(1, round(math.sqrt(wanted - 2)))
    sink = side * side + 1

    def arcs() -> Arcs:
        yield from ((0, 1 + row * side, 1000) for row in range(side))
        for pair in _square(1, side):
            yield from dice.both_ways(*pair)
        yield from (((row + 1) * side, sink, 1000) for row in range(side))

    return sink + 1, 0, sink, arcs()


def _path(n: int, dice: Dice) -> Built:
    return n, 0, n - 1, ((vertex, vertex + 1, n - vertex) for vertex in range(n - 1))


def _ring(wanted: int, dice: Dice) -> Built:
    n = max(3, wanted)
    return n, 0, n // 2, (arc for v in range(n) for arc in dice.both_ways(v, (v + 1) % n))


def _directed_ring(wanted: int, dice: Dice) -> Built:
    n = max(3, wanted)
    return n, 0, n - 1, ((vertex, (vertex + 1) % n, dice.between(1, 100)) for vertex in range(n))


def _star(wanted: int, dice: Dice) -> Built:
    n = max(3, wanted)
    return n, 1, n - 1, (arc for leaf in range(1, n) for arc in dice.both_ways(0, leaf))


def _hypercube(wanted: int, dice: Dice) -> Built:
    smaller = 2 ** (wanted.bit_length() - 1)
    n = min(smaller, 2 * smaller, key=lambda size: abs(size - wanted))
    bits = [1 << place for place in range(n.bit_length() - 1)]
    pairs = ((vertex, vertex | bit) for vertex in range(n) for bit in bits if not vertex & bit)
    return n, 0, n - 1, (arc for pair in pairs for arc in dice.both_ways(*pair))


def _tree(wanted: int, dice: Dice) -> Built:
    smaller = max(3, 2 ** (wanted.bit_length() - 1) - 1)
    n = min(smaller, 2 * smaller + 1, key=lambda size: abs(size - wanted))
    # The first and the last leaf.
    return n, n // 2, n - 1, (arc for v in range(1, n) for arc in dice.both_ways((v - 1) // 2, v))


def _clique_ring(wanted: int, dice: Dice) -> Built:
    side = max(2, round(math.sqrt(wanted)))
    n = side * side

    def arcs() -> Arcs:
        for first in range(0, n, side):
            for pair in combinations(range(first, first + side), 2):
                yield from dice.both_ways(*pair)
            yield from dice.both_ways(first + side - 1, (first + side) % n)

    return n, side // 2, side // 2 * side + side // 2, arcs()


def _random(n: int, dice: Dice, degree: int = DEFAULT_DEGREE) -> Built:
    def arcs() -> Arcs:
        order = dice.shuffled(n)
        # A random tree makes it connected.
        ends = ((order[place], order[dice.between(0, place - 1)]) for place in range(1, n))
        links = {(min(pair), max(pair)) for pair in ends}
        while len(links) < n * min(degree, n - 1) // 2:
            one, other = sorted((dice.between(0, n - 1), dice.between(0, n - 1)))
            if one != other:
                links.add((one, other))
        for link in sorted(links):
            yield from dice.both_ways(*link)

    return n, 0, n - 1, arcs()


#: Each family's builder, and roughly how many arcs it has for n vertices.
_FAMILIES: dict[str, tuple[Callable[[int, Dice], Built], Callable[[int], int]]] = {
    "shuttle": (_shuttle, lambda n: n * n // 4),
    "kite": (_kite, lambda n: n * n // 16 + n),
    "trickle": (_trickle, lambda n: n),
    "fan": (_fan, lambda n: n * n // 16 + n),
    "boomerang": (_boomerang, lambda n: n * n // 16 + n),
    "ak": (_ak, lambda n: 2 * n),
    "rmf-long": (lambda n, dice: _rmf(n, dice, 1 / 4), lambda n: 5 * n),
    "rmf-wide": (lambda n, dice: _rmf(n, dice, 2 / 5), lambda n: 5 * n),
    "layered": (_layered, lambda n: 3 * n),
    "acyclic-dense": (_acyclic_dense, lambda n: n * n // 2),
    "complete": (_complete, lambda n: n * n),
    "grid": (_grid, lambda n: 4 * n),
    "path": (_path, lambda n: n),
    "ring": (_ring, lambda n: 2 * n),
    "directed-ring": (_directed_ring, lambda n: n),
    "star": (_star, lambda n: 2 * n),
    "hypercube": (_hypercube, lambda n: n * n.bit_length()),
    "tree": (_tree, lambda n: 2 * n),
    "clique-ring": (_clique_ring, lambda n: n * math.isqrt(n)),
    "random": (_random, lambda n: n),
}
FAMILIES = tuple(_FAMILIES)


def true_size(family: str, n: int, degree: int | None = None) -> int:
    """The number of vertices that `generate` would give, without building the arcs."""
    return _begin(family, n, 0, degree)[0]


def generate(family: str, n: int, seed: int = 0, degree: int | None = None) -> Network:
    size, source, sink, arcs = _begin(family, n, seed, degree)
    builder = NetworkBuilder()
    for arc in arcs:
        builder.add(*arc)
    notes = () if size == n else (f"The nearest size to {n} that {family} has is {size}.",)
    recipe = Recipe(None, {"family": family, "n": n, "seed": seed}).over(degree=degree)
    origin = Origin(f"{family} (n = {size}, seed {seed})", "family", notes=notes, recipe=recipe)
    return builder.build(origin, NumberedNames(size), source, sink)


def _begin(family: str, n: int, seed: int, degree: int | None) -> Built:
    if family not in _FAMILIES:
        raise unknown("family", family, FAMILIES)
    if degree is not None and family != "random":
        raise InputError(f"degree applies to the family random, not to {family}")
    build, arcs_for = _FAMILIES[family]
    n, dice = whole_number("n", n, 2), Dice(whole_number("the network's seed", seed, 0))
    degree = whole_number("degree", DEFAULT_DEGREE if degree is None else degree, 2)
    if arcs_for(n) * (min(degree, n) if family == "random" else 1) > limits.GENERATED_ARCS:
        raise InputError(f"{family} with n = {n:,} has more than {limits.GENERATED_ARCS:,} arcs")
    return _random(n, dice, degree) if family == "random" else build(n, dice)
