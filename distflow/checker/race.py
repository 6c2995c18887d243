"""The reduced search and the full one take turns, and the first to decide gives the result.

Nobody can tell beforehand which is the smaller. Their time is estimated, not measured, so that the
same one wins on every machine.
"""

from collections.abc import Callable, Iterator

from distflow.checker.graph import Path
from distflow.checker.histories import Histories, LateDecisionError
from distflow.checker.models import Option, ProtocolError, State
from distflow.checker.reduction import Reduction
from distflow.checker.search import MAX_MEMORY, MAX_STATES, Limits, Search, ViolationError
from distflow.support.errors import InputError, SimulationError

#: In the units of `LocalStates.work`, which are about microseconds.
_HEAD_START, _TURN, _TO_SHORTEN = 50_000, 5_000, 1_000_000
_LEAST_WORK, _MOST_LAG = 2_000_000, 2
_AT_A_LIMIT = MAX_STATES, MAX_MEMORY
#: A vertex, and a message or a timer. Unlike an event, it stays the same if another is left out.
_Subject = tuple[int, int]


def _decides_within(search: Search, work: int) -> bool:
    """Let a search go on until it has done so much work, and say whether it has decided."""
    while search.model.local.work < work:
        if next(search.turns, True):
            return search.stopped not in _AT_A_LIMIT
    return False


def race(
    make_reduction: Callable[[], Reduction],
    make_full: Callable[[], Search],
    limits: Limits,
    progress: Callable[[int], None],
) -> tuple[Search, str | None]:
    """Run both searches, and return the one that counts. If that is the full one, say why."""
    reduction, due = make_reduction(), 0
    full: Search | None = make_full()
    local, why = reduction.model.local, None
    for _ in reduction.turns():
        if local.work < due:
            continue
        due = local.work + _TURN
        if full and _decides_within(full, local.work - _HEAD_START):
            return full, "the full search ended first"
        if full and full.bytes + reduction.search.bytes > limits.bytes:
            # It starts again, with all the memory, if the other comes to nothing.
            full = None
        progress(len(reduction.model.nodes) + len(reduction.search.graph.states))
        if why := _limit_passed(reduction, limits) or _lag_behind(full, local.work):
            break
    search = reduction.search
    if search.violation:
        # A shortest run is better still, if the full search is close to one.
        if full and _decides_within(full, local.work + _HEAD_START) and full.violation:
            return full, "the full search gave a shortest run that fails"
        search.violation = _shortened(reduction.model, search, search.violation)
        return search, None
    why = why or _limit_passed(reduction, limits) or reduction.obstacle
    if why is None:
        return search, None
    del reduction, search, local
    full = full or make_full()
    full.run(progress)
    return full, why


def _lag_behind(full: Search | None, work: int) -> str | None:
    """Say so if the reduced search has taken far longer than the full one took to its limit.

    Its own states can cost thirty times as much, so the limit alone would let it run on and on.
    """
    if full and full.stopped and work > max(_MOST_LAG * full.model.local.work, _LEAST_WORK):
        return f"the reduced search had not ended long after the full one reached --{full.stopped}"
    return None


def _limit_passed(reduction: Reduction, limits: Limits) -> str | None:
    """Say which limit the reduced search has passed, if any."""
    search, nodes = reduction.search, len(reduction.model.nodes)
    if search.stopped == MAX_STATES or nodes > limits.states:
        limit = MAX_STATES
    elif search.stopped == MAX_MEMORY or search.bytes > limits.bytes:
        limit = MAX_MEMORY
    else:
        return None
    return f"the reduced search stopped at --{limit}, with {nodes:,} states of single vertices"


def _shortened(model: Histories, search: Search, error: ViolationError) -> ViolationError:
    """Return a violation with a shorter run, by leaving out steps that it does not need."""
    graph, number, states = search.graph, 0, []
    for move in error.path:
        states.append(graph.states[number])
        number = next(
            (graph.targets[e] for e in graph.edges_of(number) if graph.moves[e] == move), -1
        )
    begun = sum(not model.is_settled(state) for state in states)
    if begun == len(states):
        return error
    start = error.path[:begun], states[begun]
    subjects = [_subject_of(model.moves[move].option) for move in error.path[begun:]]
    fewer = [*_needed(model, states[begun:], subjects)][::-1]
    needed = _failing_prefix(model, search, start, fewer, error)
    if needed is None:
        # The failure is of the whole run, as at an end.
        return error
    subjects, error = needed
    at, enough = len(subjects), model.local.work + _TO_SHORTEN
    while (at := min(at, len(subjects)) - 1) >= 0 and model.local.work < enough:
        fewer = subjects[:at] + subjects[at + 1 :]
        subjects, error = _failing_prefix(model, search, start, fewer, error) or (subjects, error)
    return error


def _subject_of(option: Option) -> _Subject:
    """Return the vertex of an option, and the timer or the message that it takes."""
    return option.vertex, ~option.stimulus if isinstance(option.stimulus, int) else option.takes[0]


def _needed(model: Histories, states: list[State], subjects: list[_Subject]) -> Iterator[_Subject]:
    """List, last first, the steps that a run's last step depends on, by vertex or by message."""
    vertices, messages, after = {subjects[-1][0]}, 0, states[-1]
    for before, subject in zip(reversed(states), reversed(subjects), strict=True):
        vertex, _ = subject
        old, new = (model.nodes[model.nodes_of(each)[vertex]].sent for each in (before, after))
        if vertex in vertices or new & ~old & messages:
            vertices.add(vertex)
            event = _event_for(model, before, subject)
            assert event is not None
            messages |= 1 << event
            yield subject
        after = before


def _event_for(model: Histories, state: State, subject: _Subject) -> int | None:
    """Return the event for a vertex's message or timer, or None unless it is ready in a state."""
    ready = model.ready(model.nodes_of(state))
    return next((event for event in ready if model.events[event][:2] == subject), None)


def _failing_prefix(
    model: Histories,
    search: Search,
    start: tuple[Path, State],
    subjects: list[_Subject],
    like: ViolationError,
) -> tuple[list[_Subject], ViolationError] | None:
    """Replay some steps, and return them as far as a failure of the same kind, or else None.

    A step that is not ready in its turn is skipped.
    """
    path, state, taken = [*start[0]], start[1], []
    for subject in subjects:
        if (event := _event_for(model, state, subject)) is None:
            continue
        taken.append(subject)
        try:
            move, state = model.take(state, event)
            path.append(move)
            search.judge.is_goal(state)
        except ProtocolError as error:
            found = ViolationError(search.judge.on_an_error(error), [*path, error.move])
        except SimulationError as error:
            found = ViolationError(error, path)
        except (InputError, LateDecisionError):
            return None
        else:
            continue
        return (taken, found) if found.error.kind == like.error.kind else None
    return None
