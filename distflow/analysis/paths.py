"""A flow as paths from source to sink. Cycles carry nothing there, and are left out."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

from distflow.amounts import Exact, simplest


def split_into_paths(
    flows: Iterable[tuple[Hashable, Hashable, Exact]],
    source: Hashable,
    sink: Hashable,
    value: Exact,
) -> list[tuple[tuple[Hashable, ...], Exact]]:
    """`flows` must be conserved. A negative one runs from head to tail."""
    merged: dict[tuple[Hashable, Hashable], Exact] = defaultdict(int)
    for tail, head, amount in flows:
        if amount:
            merged[(tail, head) if amount > 0 else (head, tail)] += max(amount, -amount)
    # Each is [head, amount left], and the first in input order is last, to be popped.
    leaving: dict[Hashable, list[list[Any]]] = defaultdict(list)
    for (tail, head), amount in reversed(merged.items()):
        leaving[tail].append([head, amount])

    paths = []
    walk, places = [source], {source: 0}
    while value:
        step = leaving[walk[-1]][-1][0]
        if step != sink and step not in places:
            places[step] = len(walk)
            walk.append(step)
            continue
        start = places.get(step, 0)
        amount = min(leaving[vertex][-1][1] for vertex in walk[start:])
        if step == sink:
            amount = min(amount, value)
            value -= amount
            paths.append(((*walk, sink), simplest(amount)))
        for vertex in walk[start:]:
            leaving[vertex][-1][1] -= amount
            if not leaving[vertex][-1][1]:
                leaving[vertex].pop()
        for vertex in walk[start + 1 :]:
            del places[vertex]
        del walk[start + 1 :]
    return paths
