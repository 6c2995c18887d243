"""Making a failing network as small as it will go."""

from collections.abc import Callable, Iterator

from distflow.running.sources import Arc, EdgeList
from distflow.support.amounts import Amount


def shrink(edges: EdgeList, still_fails: Callable[[EdgeList], bool], attempts: int) -> EdgeList:
    """Take each simpler network that still fails, until none does or the attempts run out."""
    tried: set[EdgeList] = set()
    while True:
        for candidate in _simpler(edges):
            if len(tried) == attempts:
                return edges
            if candidate not in tried:
                tried.add(candidate)
                if still_fails(candidate):
                    edges = candidate
                    break
        else:
            return edges


def _simpler(edges: EdgeList) -> Iterator[EdgeList]:
    arcs = list(edges.arcs)
    size = len(arcs) // 2
    while size:
        for start in range(0, len(arcs), size):
            yield edges.with_arcs(arcs[:start] + arcs[start + size :])
        size //= 2
    for tail, head, *_ in arcs:
        for gone, kept in [(tail, head), (head, tail)]:
            if gone not in (edges.source, edges.sink):
                moved = [
                    (kept if u == gone else u, kept if v == gone else v, c, w)
                    for u, v, c, w in arcs
                ]
                yield edges.with_arcs([arc for arc in moved if arc[0] != arc[1]])
    for place, (tail, head, capacity, weight) in enumerate(arcs):
        simpler: list[Arc] = [(tail, head, smaller, weight) for smaller in _below(capacity)]
        simpler += [(tail, head, capacity, smaller) for smaller in _below(weight)]
        for arc in simpler:
            yield edges.with_arcs([*arcs[:place], arc, *arcs[place + 1 :]])


def _below(amount: Amount | None) -> list[Amount]:
    if amount is None or not 1 < amount < float("inf"):
        return []
    return sorted({1, amount // 2, -(-amount // 1) - 1} - {0})
