"""Pulses over flat arrays, visiting only vertices with something to do (section 5.2).

The paper keeps each vertex's residual neighbours in n buckets by label, to find the lowest at once.
Here a *current arc* does that job in O(1) words. A vertex with label L has no residual neighbour
below L-1. Labels never fall, and a push opens residual capacity only uphill, so a port that does
not lead to L-1 never will while the label stands. The current arc is the first that may, and it
only moves on. The vertex *watches* the neighbour behind it, and is looked at again only when that
neighbour's label changes or the port fills. So it goes over its ports twice for each label.

Infinity is the label n.
"""

from typing import Any, NamedTuple

NOBODY = 2**32 - 1
#: Places in `State.counts`.
(
    ROUNDS, LAST_ACTIVE_PULSE, LAST_ARRIVAL_PULSE, SATURATING, OTHER_PUSHES, RELABELS, LABELS_SENT,
    OPERATIONS, QUIET, ACTIVE, RECEIVERS, SUSPECTS, LOGGED,
) = range(13)  # fmt: skip
COUNTS = 13


class State(NamedTuple):
    offsets: Any
    neighbours: Any
    opposite: Any
    residual: Any
    #: By slot, and by vertex: what was sent, for the load on each link.
    pushes: Any
    relabels: Any
    label: Any
    excess: Any
    arriving: Any
    current: Any
    #: How many vertices hold each label.
    population: Any
    #: Doubly linked lists of the watchers of each vertex.
    watched: Any
    first_watcher: Any
    next_watcher: Any
    previous_watcher: Any
    #: Work lists, whose lengths are in `counts`. Suspects may need a new label.
    active: Any
    receivers: Any
    suspects: Any
    is_suspect: Any
    changed: Any
    new_label: Any
    counts: Any


class Log(NamedTuple):
    """What was sent, as ranges of slots, and where each round's ranges end. Empty if unwanted."""

    low: Any
    high: Any
    ends: Any


def label_by_search(state: State, root: int, excluded: int) -> int:
    """Begin a stage. Returns how many vertices got a label; `changed` lists them by label."""
    n, label, queue, counts = len(state.label), state.label, state.changed, state.counts
    for place in range(COUNTS):
        counts[place] = 0
    for vertex in range(n):
        label[vertex], state.population[vertex], state.is_suspect[vertex] = n, 0, 0
        state.watched[vertex] = state.first_watcher[vertex] = NOBODY
    label[root], queue[0], reached, done = 0, root, 1, 0
    while done < reached:
        vertex = queue[done]
        done += 1
        state.population[label[vertex]] += 1
        for slot in range(state.offsets[vertex], state.offsets[vertex + 1]):
            counts[OPERATIONS] += 1
            other = state.neighbours[slot]
            if label[other] == n and other != excluded and state.residual[state.opposite[slot]]:
                label[other], queue[reached] = label[vertex] + 1, other
                reached += 1
        if vertex != root:
            state.current[vertex] = state.offsets[vertex]
            _suspect(state, vertex)
            if state.excess[vertex]:
                state.active[counts[ACTIVE]] = vertex
                counts[ACTIVE] += 1
    return reached


def run_rounds(state: State, log: Log, most_rounds: int, budget: int) -> int:
    """Run push and label rounds until a pulse is quiet or a limit is near. Returns how many."""
    counts, rounds = state.counts, 0
    last_operation = counts[OPERATIONS] + budget
    counts[LOGGED] = 0
    while rounds < most_rounds and counts[OPERATIONS] < last_operation and not counts[QUIET]:
        # A round logs at most one range for each slot.
        if len(log.low) and counts[LOGGED] + len(state.residual) > len(log.low):
            break
        pulse = counts[ROUNDS] // 2 + 1
        if counts[ROUNDS] & 1 == 0:
            acted = _push_round(state, log)
        else:
            _apply_pushes(state, pulse)
            acted = _label_round(state, log)
            counts[QUIET] = not acted and counts[LAST_ACTIVE_PULSE] < pulse
        if acted:
            counts[LAST_ACTIVE_PULSE] = pulse
        if len(log.low):
            log.ends[rounds] = counts[LOGGED]
        counts[ROUNDS] += 1
        counts[OPERATIONS] += 1
        rounds += 1
    return rounds


def _push_round(state: State, log: Log) -> bool:
    counts, label, residual = state.counts, state.label, state.residual
    still_active = operations = 0
    for place in range(counts[ACTIVE]):
        vertex = state.active[place]
        operations += 1
        if label[vertex] == len(label):
            continue
        excess, slot, end = state.excess[vertex], state.current[vertex], state.offsets[vertex + 1]
        if not state.population[label[vertex] - 1]:
            slot = end
        while excess and slot < end:
            operations += 1
            if residual[slot] and label[state.neighbours[slot]] < label[vertex]:
                excess -= _push(state, log, slot, excess)
                if residual[slot]:
                    break
            slot += 1
        if slot != state.current[vertex]:
            state.current[vertex] = slot
            _suspect(state, vertex)
        state.excess[vertex] = excess
        if excess:
            state.active[still_active] = vertex
            still_active += 1
    counts[ACTIVE] = still_active
    counts[OPERATIONS] += operations
    return bool(counts[RECEIVERS])


def _push(state: State, log: Log, slot: int, excess: int) -> int:
    amount: int = min(excess, state.residual[slot])
    receiver, counts = state.neighbours[slot], state.counts
    state.residual[slot] -= amount
    # This capacity leads uphill, so nobody can use it before the label round.
    state.residual[state.opposite[slot]] += amount
    if not state.arriving[receiver]:
        state.receivers[counts[RECEIVERS]] = receiver
        counts[RECEIVERS] += 1
    state.arriving[receiver] += amount
    state.pushes[slot] += 1
    counts[OTHER_PUSHES if state.residual[slot] else SATURATING] += 1
    _log(state, log, slot, slot + 1)
    return amount


def _apply_pushes(state: State, pulse: int) -> None:
    counts = state.counts
    for place in range(counts[RECEIVERS]):
        vertex = state.receivers[place]
        if state.label[vertex] == 0:
            counts[LAST_ARRIVAL_PULSE] = pulse
        elif not state.excess[vertex]:
            state.active[counts[ACTIVE]] = vertex
            counts[ACTIVE] += 1
        state.excess[vertex] += state.arriving[vertex]
        state.arriving[vertex] = 0
    counts[OPERATIONS] += counts[RECEIVERS]
    counts[RECEIVERS] = 0


def _label_round(state: State, log: Log) -> bool:
    counts, changes = state.counts, 0
    for place in range(counts[SUSPECTS]):
        vertex = state.suspects[place]
        state.is_suspect[vertex] = 0
        label = _review(state, vertex)
        if label != state.label[vertex]:
            state.changed[changes], state.new_label[changes] = vertex, label
            changes += 1
    counts[SUSPECTS] = 0
    # Only now, since every vertex must see the labels from the start of the pulse.
    for place in range(changes):
        _relabel(state, log, state.changed[place], state.new_label[place])
    return changes > 0


def _review(state: State, vertex: int) -> int:
    """Move the current arc to a lowest residual neighbour, and return the label that gives."""
    label, residual, neighbours = state.label, state.residual, state.neighbours
    n, own, end = len(label), label[vertex], state.offsets[vertex + 1]
    _stop_watching(state, vertex)
    lowest, best, operations = n, end, 1
    if state.population[own - 1]:
        for slot in range(state.current[vertex], end):
            operations += 1
            if label[neighbours[slot]] < own and residual[slot]:
                lowest, best = own - 1, slot
                break
    if best == end:
        for slot in range(state.offsets[vertex], end):
            operations += 1
            if label[neighbours[slot]] < lowest and residual[slot]:
                lowest, best = label[neighbours[slot]], slot
                # No residual neighbour can be lower, as the first search has shown.
                if lowest == own:
                    break
    state.counts[OPERATIONS] += operations
    if lowest + 1 >= n:
        return n
    state.current[vertex] = best
    _watch(state, vertex, neighbours[best])
    return lowest + 1


def _relabel(state: State, log: Log, vertex: int, label: int) -> None:
    counts, low, high = state.counts, state.offsets[vertex], state.offsets[vertex + 1]
    state.population[state.label[vertex]] -= 1
    state.population[label] += 1
    state.label[vertex] = label
    state.relabels[vertex] += 1
    counts[RELABELS] += 1
    counts[LABELS_SENT] += high - low
    _log(state, log, low, high)
    watcher, operations = state.first_watcher[vertex], 1
    state.first_watcher[vertex] = NOBODY
    while watcher != NOBODY:
        operations += 1
        state.watched[watcher] = NOBODY
        _suspect(state, watcher)
        watcher = state.next_watcher[watcher]
    counts[OPERATIONS] += operations


def _suspect(state: State, vertex: int) -> None:
    if not state.is_suspect[vertex]:
        state.is_suspect[vertex] = 1
        state.suspects[state.counts[SUSPECTS]] = vertex
        state.counts[SUSPECTS] += 1


def _watch(state: State, vertex: int, neighbour: int) -> None:
    following = state.first_watcher[neighbour]
    state.watched[vertex], state.first_watcher[neighbour] = neighbour, vertex
    state.next_watcher[vertex], state.previous_watcher[vertex] = following, NOBODY
    if following != NOBODY:
        state.previous_watcher[following] = vertex


def _stop_watching(state: State, vertex: int) -> None:
    if state.watched[vertex] == NOBODY:
        return
    previous, following = state.previous_watcher[vertex], state.next_watcher[vertex]
    if previous == NOBODY:
        state.first_watcher[state.watched[vertex]] = following
    else:
        state.next_watcher[previous] = following
    if following != NOBODY:
        state.previous_watcher[following] = previous
    state.watched[vertex] = NOBODY


def _log(state: State, log: Log, low: int, high: int) -> None:
    if len(log.low):
        log.low[state.counts[LOGGED]], log.high[state.counts[LOGGED]] = low, high
        state.counts[LOGGED] += 1
