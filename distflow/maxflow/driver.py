"""Drives Goldberg's kernel, in pieces short enough to interrupt.

In sync and async mode its pulses are laid out on the timetable of `protocol/stepped.py`, which
gives every `control` message without running a wave. Sequential mode is the kernel alone, and its
stages count the messages that would have been sent.
"""

from collections.abc import Sequence

import numpy as np

from distflow.engines.jit import Backend
from distflow.engines.timing import Sent, Synchrony, Timing, with_overhead
from distflow.graph.topology import Array, Topology
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.kernel.observer import Monitor
from distflow.kernel.tally import UNSIZED, Tally
from distflow.maxflow import kernel
from distflow.maxflow.buckets import Buckets, fill_buckets, run_pulses
from distflow.maxflow.kernel import Log, State
from distflow.maxflow.network import FlowAnswer, FlowNetwork
from distflow.maxflow.protocols.goldberg_bounds import message_bits
from distflow.protocol.stepped import BUSY_ROUNDS, CONTROL
from distflow.support import limits
from distflow.support.errors import InputError

#: The most rounds of a batch, with a log and without.
_LOGGED_ROUNDS, _UNTIMED_ROUNDS = 1 << 14, 1 << 18
_SPARE_LOG = 1 << 18


class KernelState:
    """The kernel's arrays, and the counts that are read from them."""

    def __init__(self, problem: FlowNetwork, logging: bool) -> None:
        assert problem.source is not None
        self._source, self._topology = problem.source, problem.topology
        topology, amounts = problem.topology, problem.capacities.dtype
        n, slots = topology.n, len(topology.neighbours)
        self._backend = backend = Backend(may_compile=amounts == np.int64)
        # Vertices are unsigned, which spares Numba a test for negative indices at every use.
        arrays = {name: np.zeros(n, np.uint32) for name in State._fields} | {
            "relabels": np.zeros(n, np.int64),
            "current": np.zeros(n, np.int64),
            "offsets": topology.offsets,
            "neighbours": topology.neighbours.astype(np.uint32),
            "opposite": topology.opposite.astype(np.uint32),
            "residual": problem.capacities.copy(),
            "pushes": np.zeros(slots, np.int64),
            "excess": np.zeros(n, amounts),
            "arriving": np.zeros(n, amounts),
            "population": np.zeros(n + 1, np.int64),
            "counts": np.zeros(kernel.COUNTS, np.int64),
        }
        arrays["excess"][self._source] = problem.capacities[topology.slots_of(self._source)].sum()
        self._state = State(**{name: backend.hold(values) for name, values in arrays.items()})
        sizes = (2 * slots + _SPARE_LOG,) * 2 + (_LOGGED_ROUNDS,) if logging else (0, 0, 0)
        self._log = Log(*(backend.hold(np.zeros(size, np.int64)) for size in sizes))
        self._run_rounds = backend.kernel(kernel.run_rounds)
        self._label_by_search = backend.kernel(kernel.label_by_search)
        self._searches = np.zeros(n, np.int64)
        self._earlier_operations = 0
        # Compile now, while Ctrl-C still ends the process at once.
        self._run_rounds(self._state, self._log, 0, 0)
        self._label_by_search(self._state, self._source, kernel.NOBODY)
        self._state.counts[kernel.OPERATIONS] = 0

    def begin_stage(self, stage: int) -> tuple[int, Log]:
        """Label the vertices. Returns the search's rounds with its silent last one, and its log."""
        self._earlier_operations = self.operations
        sink, offsets = self._topology.root, self._topology.offsets
        root, excluded = (sink, kernel.NOBODY) if stage == 1 else (self._source, sink)
        reached = self._label_by_search(self._state, root, excluded)
        senders = np.array(self._state.changed[:reached], np.int64)
        labels = np.asarray(self._state.label)[senders]
        ends = np.searchsorted(labels, np.arange(labels[-1] + 1), "right")
        return len(ends) + 1, Log(offsets[senders], offsets[senders + 1], ends)

    def count_labelling(self, stage: int, tally: Tally, rounds: int) -> None:
        """Count what the search sent in its first `rounds` rounds. Call it before any pulse."""
        labels = np.asarray(self._state.label)
        senders = labels < min(rounds, self._topology.n)
        self._searches += senders
        tally.sent[stage, "bfs", UNSIZED] = int(self._topology.degrees[senders].sum())
        tally.counters[stage, "labelling_depth"] = int(labels[senders].max())

    def advance(self, stage: int, tally: Tally, most_rounds: int) -> int:
        """Run some push and label rounds, bring the tally up to date, and return how many."""
        most_rounds = min(most_rounds, len(self._log.ends) or most_rounds)
        rounds = self._run(most_rounds)
        counts = [int(count) for count in self._state.counts]
        tally.sent[stage, "push", UNSIZED] = counts[kernel.SATURATING] + counts[kernel.OTHER_PUSHES]
        tally.sent[stage, "label", UNSIZED] = counts[kernel.LABELS_SENT]
        for name, place in [
            ("pulses", kernel.LAST_ACTIVE_PULSE),
            ("relabels", kernel.RELABELS),
            ("saturating_pushes", kernel.SATURATING),
            ("other_pushes", kernel.OTHER_PUSHES),
            ("last_arrival_pulse", kernel.LAST_ARRIVAL_PULSE),
        ]:
            tally.counters[stage, name] = counts[place]
        return int(rounds)

    def _run(self, most_rounds: int) -> int:
        return self._run_rounds(self._state, self._log, most_rounds, self._backend.budget)

    def log_of(self, rounds: int) -> Log:
        """What the last `advance` sent in its `rounds` rounds."""
        used = self._state.counts[kernel.LOGGED]
        low, high, ends = self._log
        return Log(
            *(np.asarray(part, np.int64) for part in (low[:used], high[:used], ends[:rounds]))
        )

    @property
    def is_quiet(self) -> bool:
        return bool(self._state.counts[kernel.QUIET])

    @property
    def operations(self) -> int:
        return self._earlier_operations + int(self._state.counts[kernel.OPERATIONS])

    def labelled(self) -> Array:
        return np.asarray(self._state.label) < self._topology.n

    def residuals(self) -> Array:
        return np.asarray(self._state.residual, None if self._backend.compiled else object)

    def loads(self) -> Array:
        """The `bfs`, `push` and `label` messages sent from each slot."""
        announcements = self._searches + np.asarray(self._state.relabels)
        loads: Array = announcements[self._topology.owners] + np.asarray(self._state.pushes)
        return loads


class BucketState(KernelState):
    """The same arrays and counts, with the paper's buckets in place of current arcs."""

    def __init__(self, problem: FlowNetwork) -> None:
        n = problem.topology.n
        if n > limits.VERTICES_WITH_BUCKETS:
            raise InputError(
                f"buckets mode keeps n² buckets, so it takes at most "
                f"{limits.VERTICES_WITH_BUCKETS:,} vertices, not {n:,}; use sequential mode"
            )
        super().__init__(problem, logging=False)
        items = len(problem.capacities) + n * (n + 1)
        self._buckets = Buckets(*(self._backend.hold(np.zeros(items, np.int32)) for _ in range(2)))
        self._fill = self._backend.kernel(fill_buckets)
        self._run_pulses = self._backend.kernel(run_pulses)

    def begin_stage(self, stage: int) -> tuple[int, Log]:
        search = super().begin_stage(stage)
        self._fill(self._state, self._buckets)
        return search

    def _run(self, most_rounds: int) -> int:
        return self._run_pulses(self._state, self._buckets, most_rounds, self._backend.budget)


NO_PATTERN = 0


class Timetable:
    """The control messages of a round form one of 5h+3 *patterns*.

    Those are none, a round of the tree's set-up, and a layer's part in a wave or an announcement.
    """

    def __init__(self, topology: Topology) -> None:
        tree = topology.tree
        self._slots, height = len(topology.neighbours), tree.height
        wave, announcement, layers = 3 * height + 3, 4 * height + 3, np.arange(height)
        #: The patterns of the rounds before the first step.
        self.setup = np.arange(1, wave)
        #: A step repeats a wave and an equal pause. An announcement replaces its last pause.
        self._cycle = np.concatenate([wave + layers, np.full(height, NO_PATTERN)])
        self._ending = announcement + layers

        depth, parents = tree.depths, tree.parents.tolist()
        deepest_below = depth.tolist()
        for vertex in tree.order[:0:-1].tolist():
            parent = parents[vertex]
            deepest_below[parent] = max(deepest_below[parent], deepest_below[vertex])
        up = topology.upward_slots(tree)
        down, child = topology.opposite[up], topology.owners[up]
        single_slots = [
            (2 * np.array(deepest_below)[child] - depth[child] + 3, up),
            (2 * height + 2 + depth[child], down),
            (wave + height - depth[child], up),
            (announcement + depth[child] - 1, down),
        ]
        ranges = [(depth + 1, topology.offsets[:-1], topology.offsets[1:])]
        ranges += [(pattern, slots, slots + 1) for pattern, slots in single_slots]
        patterns, low, high = (np.concatenate(column) for column in zip(*ranges, strict=True))
        by_pattern = np.argsort(patterns, kind="stable")
        self._patterns = patterns[by_pattern]
        ends = np.searchsorted(self._patterns, np.arange(5 * height + 3), "right")
        #: Laid out as a log with one "round" for each pattern.
        self.log = Log(low[by_pattern], high[by_pattern], ends)
        self._sizes, self._uses = np.zeros((2, len(ends)), np.int64)
        np.add.at(self._sizes, patterns, high - low)

    def waves(self, first: int, count: int, period: int) -> Array:
        """The patterns of `count` rounds from place `first` in a step that is not yet ending."""
        cycle = np.roll(self._cycle, period - 1 - first)
        return np.tile(cycle, count // len(cycle) + 1)[:count]

    def rest_of_step(self, first: int, working_rounds: int, period: int) -> Array:
        """The patterns from place `first` on, if a silent cycle ends after `working_rounds`."""
        waves = -(-(working_rounds - period) // len(self._cycle)) + 1
        ending = period - 1 + len(self._cycle) * waves - len(self._ending)
        return np.concatenate([self.waves(first, ending - first, period), self._ending])

    def count(self, patterns: Array) -> int:
        """Count rounds of these patterns, and return their messages."""
        uses = np.bincount(patterns, minlength=len(self._uses))
        self._uses += uses
        return int(uses @ self._sizes)

    def loads(self) -> Array:
        """The counted messages sent from each slot."""
        changes, uses = np.zeros(self._slots + 1, np.int64), self._uses[self._patterns]
        np.add.at(changes, self.log.low, uses)
        np.subtract.at(changes, self.log.high, uses)
        return np.cumsum(changes[:-1])


NO_LIMIT = 2**62
SILENCE = Log(*[np.zeros(0, np.int64)] * 3)


class CompiledRun:
    """A run of the kernel in sync or async mode, with the rounds and messages of the protocol."""

    def __init__(
        self,
        problem: FlowNetwork,
        synchrony: Synchrony | None,
        max_rounds: int | None,
        monitor: Monitor,
    ) -> None:
        self.tally, self.state = Tally(), KernelState(problem, logging=synchrony is not None)
        self.sink_side: Array | None = None
        self._problem, self._synchrony, self._monitor = problem, synchrony, monitor
        self._timetable = Timetable(problem.topology)
        self._timing = None if synchrony is None else Timing(synchrony)
        self._batch = self._timing.batch if self._timing else _UNTIMED_ROUNDS
        self._rounds, self._last_round = 0, min(max_rounds or NO_LIMIT, NO_LIMIT)
        self._interrupted = False

    def run(self) -> None:
        self._pass(0, self._timetable.setup)
        for stage in (1, 2):
            for step in (self._labelling, self._pulses):
                if self._rounds_left:
                    step(stage)
            self.sink_side = self.state.labelled() if stage == 1 else self.sink_side
        if self._rounds_left:
            # The round in which all halt.
            self._rounds += 1
        else:
            self.tally.stopped = "interrupted" if self._interrupted else "max-rounds"
        self._total_up()

    @property
    def _rounds_left(self) -> int:
        return self._last_round - self._rounds

    def _labelling(self, stage: int) -> None:
        began = self._rounds
        working, sent = self.state.begin_stage(stage)
        self.tally.counters[0, BUSY_ROUNDS] += working
        self._pass(stage, self._timetable.rest_of_step(0, working, period=1), sent)
        self.state.count_labelling(stage, self.tally, self._rounds - began)

    def _pulses(self, stage: int) -> None:
        place = 0
        while self._rounds_left and not self.state.is_quiet:
            rounds = self.state.advance(stage, self.tally, min(self._rounds_left, self._batch))
            patterns = self._timetable.waves(place, rounds, period=2)
            kinds = ["label", "push"] if place & 1 else ["push", "label"]
            self._pass(stage, patterns, self.state.log_of(rounds), kinds)
            place += rounds
        if self.state.is_quiet:
            self.tally.counters[0, BUSY_ROUNDS] += place
            self._pass(stage, self._timetable.rest_of_step(place, place, period=2))
            # Vertices count the quiet pulse in the round in which they move on.
            self.tally.counters[stage, "pulses"] += self._rounds_left > 0

    def _pass(
        self, stage: int, patterns: Array, sent: Log = SILENCE, kinds: Sequence[str] = ("bfs",)
    ) -> None:
        """Let a round go by for each pattern while the run may go on, and count and time it.

        `sent` has the other messages of these rounds, whose kinds repeat as in `kinds`.
        """
        done = 0
        while rounds := min(len(patterns) - done, self._rounds_left, self._batch):
            batch = patterns[done : done + rounds]
            self.tally.sent[stage, CONTROL, UNSIZED] += self._timetable.count(batch)
            if self._timing is not None:
                # The run's last round is not synchronized.
                timed = batch[: self._rounds_left - 1]
                self._timing.synchronize(len(timed), self._with_control(sent, kinds, done, timed))
            done, self._rounds = done + rounds, self._rounds + rounds
            messages = with_overhead(sum(self.tally.sent.values()), self._rounds, self._synchrony)
            if not self._monitor.keep_going(self._rounds, messages):
                self._interrupted = True
                self._last_round = min(self._last_round, self._rounds + 1)

    def _with_control(self, sent: Log, kinds: Sequence[str], first: int, patterns: Array) -> Sent:
        """Make two groups for each of the log's rounds from `first`: its own, and a pattern's."""
        control, places = self._timetable.log, first + np.arange(len(patterns))
        own_bounds = np.concatenate([[0], sent.ends]) + len(control.low)
        control_bounds = np.concatenate([[0], control.ends])

        def in_turn(own: Array, of_control: Array) -> Array:
            return np.column_stack([own, of_control]).ravel()

        # Past the log's end, a round's own group is empty.
        return Sent(
            low=np.concatenate([control.low, sent.low]),
            high=np.concatenate([control.high, sent.high]),
            begins=in_turn(own_bounds.take(places, mode="clip"), control_bounds[patterns]),
            ends=in_turn(own_bounds.take(places + 1, mode="clip"), control_bounds[patterns + 1]),
            rounds=np.repeat(self._rounds + 1 + places - first, 2),
            kind_numbers=in_turn(places % len(kinds), np.full_like(places, len(kinds))),
            ordinals=np.zeros(1),
            kinds=[*kinds, CONTROL],
        )

    def _total_up(self) -> None:
        tally, topology, timing = self.tally, self._problem.topology, self._timing
        bits, by_kind = message_bits(topology.n, self._problem.largest_amount), tally.by_kind()
        for stage, kind, _ in list(tally.sent):
            tally.sent[stage, kind, bits[kind]] = tally.sent.pop((stage, kind, UNSIZED))
        tally.rounds, tally.ticks = self._rounds, self._rounds * TICKS_PER_UNIT
        tally.loads = self.state.loads() + self._timetable.loads()
        tally.by_role = [by_kind.total(), 0, 0]
        if timing is not None:
            timing.complete(tally)


def run_sequential(
    state: KernelState, max_rounds: int | None, monitor: Monitor
) -> tuple[Tally, FlowAnswer]:
    """A pulse is two of `max_rounds`, and as on the PRAM only whole pulses run."""
    tally, sink_side = Tally(), None
    rounds, last_round = 0, min(max_rounds or NO_LIMIT, NO_LIMIT) // 2 * 2
    for stage in (1, 2):
        state.count_labelling(stage, tally, state.begin_stage(stage)[0])
        while not state.is_quiet and not tally.stopped:
            if rounds == last_round:
                tally.stopped = "max-rounds"
            elif not monitor.keep_going(rounds, sum(tally.sent.values())):
                tally.stopped = "interrupted"
            else:
                rounds += state.advance(stage, tally, last_round - rounds)
        if tally.stopped:
            break
        tally.counters[stage, "pulses"] += 1
        sink_side = state.labelled() if stage == 1 else sink_side
    tally.measured["operations"] = state.operations
    return tally, FlowAnswer(state.residuals(), sink_side)
