"""The history of a run: what clients asked of the vertices, and what the vertices told them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from math import inf
from typing import Any, NamedTuple

#: The kind of the indication that answers a request.
DONE = "done"


class HistoryEntry(NamedTuple):
    """A request that a vertex received, or an indication that it gave."""

    vertex: Any
    kind: str
    values: tuple[Any, ...]
    is_request: bool = False


class Operation(NamedTuple):
    """A request with its answer. `began` and `ended` are places in the history."""

    vertex: Any
    kind: str
    values: tuple[Any, ...]
    result: Any
    began: int
    #: None if it was never answered.
    ended: int | None


def operations_in(history: Iterable[HistoryEntry]) -> tuple[Operation, ...]:
    """Pair each request with its answer, in the order of the requests."""
    operations: list[Operation] = []
    latest: dict[Any, int] = {}
    for place, (vertex, kind, values, is_request) in enumerate(history):
        if is_request:
            latest[vertex] = len(operations)
            operations.append(Operation(vertex, kind, values, None, place, None))
        elif kind == DONE:
            result = values[0] if values else None
            at = latest[vertex]
            operations[at] = operations[at]._replace(result=result, ended=place)
    return tuple(operations)


def linearizable(
    operations: Iterable[Operation], initial: Any, apply: Callable[..., tuple[Any, Any]]
) -> bool:
    """Say whether some order of the operations, one at a time, explains all their results.

    The order must keep each operation after those that ended before it began.
    `apply(state, kind, *values)` gives the next state and the result. An operation without an
    answer may take effect or not.

    This is Wing and Gong's search, which remembers each pair of placed operations and state that
    it has met, as Lowe proposed.
    """
    ordered = sorted(operations, key=lambda each: each.began)
    by_end = sorted(
        (at for at, each in enumerate(ordered) if each.ended is not None),
        key=lambda at: ordered[at].ended or 0,
    )
    # By set of placed operations, as bits. Lists, since a state need not be hashable.
    met: dict[int, list[Any]] = {}
    pending, furthest = [(0, initial, 0)], 0
    while pending:
        placed, state, answered = pending.pop()
        while answered < len(by_end) and placed >> by_end[answered] & 1:
            answered += 1
        if answered == len(by_end):
            return True
        furthest = max(furthest, answered)
        deadline = ordered[by_end[answered]].ended or inf
        for at, operation in enumerate(ordered):
            if operation.began > deadline:
                break
            if not placed >> at & 1:
                # A copy, since `apply` may well change a list or a dict in place.
                after, result = apply(deepcopy(state), operation.kind, *operation.values)
                fits = operation.ended is None or result == operation.result
                if fits and after not in (states := met.setdefault(placed | 1 << at, [])):
                    states.append(after)
                    pending.append((placed | 1 << at, after, answered))
    if (refuted := _refutations.get(None)) is not None:
        refuted.append((ordered, ordered[by_end[furthest]]))
    return False


#: Some operations, and the first of them to end that no order explains.
Refutation = tuple[Sequence[Operation], Operation]
_refutations = ContextVar[list[Refutation]]("refutations")


@contextmanager
def collecting_refutations() -> Iterator[list[Refutation]]:
    """Collect why `linearizable` said no, each time that it does so within this context."""
    refuted: list[Refutation] = []
    token = _refutations.set(refuted)
    try:
        yield refuted
    finally:
        _refutations.reset(token)


def refutation_in_words(refutation: Refutation, names: Sequence[str]) -> Iterator[str]:
    """Give a line for each operation of a history that is not linearizable."""
    operations, misfit = refutation
    yield "The operations, with the places in the history at which they began and ended:"
    for each in operations:
        vertex = names[each.vertex] if each.vertex in range(len(names)) else each.vertex
        span = f"{each.began}..{'' if each.ended is None else each.ended}"
        answer = "is never answered" if each.ended is None else f"gives {each.result!r}"
        remark = "  <- no order explains this one" if each is misfit else ""
        yield f"  {span:8} {call_in_words(each.kind, each.values)} at {vertex} {answer}{remark}"


def call_in_words(kind: str, values: Sequence[object]) -> str:
    """Write a kind and its values as a call, such as "write(7)"."""
    return f"{kind}({', '.join(map(repr, values))})" if values else kind
