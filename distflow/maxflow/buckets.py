"""Section 5.2 as the paper gives it: vertices take turns, and each keeps n buckets.

A vertex's bucket i is a doubly linked list of the ports with residual capacity to a neighbour whose
label is i. The index of its lowest bucket that is not empty never falls, and its label follows.

The paper lets a push pick any port of that bucket. So that this mode gives the flow of all others,
a vertex that relabels puts the bucket in port order, and that is counted too. Until it relabels
again, the bucket gains no port.

Infinity is the label n. The index is kept in the kernel's `current`.
"""

from typing import Any, NamedTuple

from distflow.maxflow.kernel import (
    LABELS_SENT,
    LAST_ACTIVE_PULSE,
    LAST_ARRIVAL_PULSE,
    OPERATIONS,
    OTHER_PUSHES,
    QUIET,
    RELABELS,
    ROUNDS,
    SATURATING,
    State,
)


class Buckets(NamedTuple):
    """Circular lists over the slots, and after those a head for each vertex and label."""

    following: Any
    preceding: Any


def fill_buckets(state: State, buckets: Buckets) -> None:
    """Begin a stage, once the search has given the labels."""
    for item in range(len(buckets.following)):
        buckets.following[item] = buckets.preceding[item] = item
    state.counts[OPERATIONS] += len(buckets.following)
    for vertex in range(len(state.label)):
        state.current[vertex] = 0
        for slot in range(state.offsets[vertex], state.offsets[vertex + 1]):
            _refile(state, buckets, vertex, slot)


def run_pulses(state: State, buckets: Buckets, most_rounds: int, budget: int) -> int:
    """Run pulses until one is quiet or a limit is near. Returns their rounds, two for each."""
    counts, rounds = state.counts, 0
    last_operation = counts[OPERATIONS] + budget
    while rounds < most_rounds and counts[OPERATIONS] < last_operation and not counts[QUIET]:
        pulse = counts[ROUNDS] // 2 + 1
        before = counts[SATURATING] + counts[OTHER_PUSHES] + counts[RELABELS]
        for vertex in range(len(state.label)):
            _push_excess(state, buckets, vertex)
        for place in range(_find_new_labels(state, buckets, pulse)):
            _broadcast(state, buckets, state.changed[place], state.new_label[place])
        if counts[SATURATING] + counts[OTHER_PUSHES] + counts[RELABELS] > before:
            counts[LAST_ACTIVE_PULSE] = pulse
        else:
            counts[QUIET] = 1
        counts[ROUNDS] += 2
        rounds += 2
    return rounds


def _push_excess(state: State, buckets: Buckets, vertex: int) -> None:
    """Phase 1."""
    state.counts[OPERATIONS] += 1
    if not (state.excess[vertex] and 0 < state.label[vertex] < len(state.label)):
        return
    head = _head(state, vertex, state.label[vertex] - 1)
    while state.excess[vertex] and buckets.following[head] != head:
        slot = buckets.following[head]
        receiver, opposite = state.neighbours[slot], state.opposite[slot]
        amount = min(state.excess[vertex], state.residual[slot])
        state.excess[vertex] -= amount
        state.arriving[receiver] += amount
        state.residual[slot] -= amount
        state.residual[opposite] += amount
        state.counts[OTHER_PUSHES if state.residual[slot] else SATURATING] += 1
        state.counts[OPERATIONS] += 1
        _refile(state, buckets, receiver, opposite)
        if not state.residual[slot]:
            _refile(state, buckets, vertex, slot)


def _find_new_labels(state: State, buckets: Buckets, pulse: int) -> int:
    """Phase 2. Returns how many vertices it has listed in `changed`."""
    n, changes = len(state.label), 0
    for vertex in range(n):
        state.counts[OPERATIONS] += 1
        if state.arriving[vertex] and state.label[vertex] == 0:
            state.counts[LAST_ARRIVAL_PULSE] = pulse
        state.excess[vertex] += state.arriving[vertex]
        state.arriving[vertex] = 0
        if 0 < state.label[vertex] < n:
            _advance_index(state, buckets, vertex)
            if state.current[vertex] + 1 != state.label[vertex]:
                state.changed[changes], state.new_label[changes] = vertex, state.current[vertex] + 1
                changes += 1
    return changes


def _advance_index(state: State, buckets: Buckets, vertex: int) -> None:
    head = _head(state, vertex, state.current[vertex])
    while state.current[vertex] + 1 < len(state.label) and buckets.following[head] == head:
        state.current[vertex] += 1
        state.counts[OPERATIONS] += 1
        head += 1


def _broadcast(state: State, buckets: Buckets, vertex: int, label: int) -> None:
    """Phase 3."""
    state.label[vertex] = label
    state.counts[RELABELS] += 1
    for slot in range(state.offsets[vertex], state.offsets[vertex + 1]):
        neighbour = state.neighbours[slot]
        state.counts[LABELS_SENT] += 1
        _refile(state, buckets, neighbour, state.opposite[slot])
        if state.label[neighbour] + 1 == label:
            _refile(state, buckets, vertex, slot)


def _refile(state: State, buckets: Buckets, vertex: int, slot: int) -> None:
    """Take a port out of any bucket. If it has residual capacity, it goes last in the right one."""
    following, preceding = buckets.following, buckets.preceding
    state.counts[OPERATIONS] += 1
    following[preceding[slot]], preceding[following[slot]] = following[slot], preceding[slot]
    following[slot] = preceding[slot] = slot
    if state.residual[slot]:
        head = _head(state, vertex, state.label[state.neighbours[slot]])
        last = preceding[head]
        following[last] = preceding[head] = slot
        preceding[slot], following[slot] = last, head


def _head(state: State, vertex: int, label: int) -> int:
    return len(state.residual) + vertex * (len(state.label) + 1) + label
