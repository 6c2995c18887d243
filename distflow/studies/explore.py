"""Sampling schedules, to find one under which a protocol fails."""

from collections.abc import Callable, Collection, Iterator
from itertools import chain, count, cycle, islice
from pathlib import Path
from typing import Any, Self

import attrs

from distflow.checker.driver import checked_budgets
from distflow.checker.judge import Standard
from distflow.checker.search import MAX_DEPTH
from distflow.checker.searches import Searches
from distflow.checker.verification import STOPS
from distflow.checker.walks import Walks
from distflow.graph.network import Network
from distflow.kernel.delay_models import ADVERSARIAL_DELAYS, STARVING_DELAYS, parse_delay
from distflow.kernel.observer import Observer
from distflow.kernel.packets import REQUEST, Event, Packet, Send
from distflow.running.agreement import agreement, reference_for, with_fixed_coins
from distflow.running.result import Result
from distflow.running.runner import attempt, prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import AT_LIMIT, Judged, Verdict
from distflow.support.display import Displayed
from distflow.support.errors import InputError, whole_number
from distflow.support.files import free_name
from distflow.synchronizers import SYNCHRONIZERS
from distflow.usercode.loading import OwnCode

_STARVE_EVERY = _TIMED_EVERY = 4
#: After this many repeats in a row, every combination has come round and none is new.
_MOST_REPEATS = 100
# A smaller network has other indices and so other delays, which may hide the fault.
_SEEDS_PER_ATTEMPT = 6


@attrs.frozen(repr=False)
class Exploration(Displayed, Judged):
    """What a sample of schedules found. `shrunk` is `failure` on a smaller network."""

    runs: int
    failure: Verdict | None = None
    shrunk: Verdict | None = None
    #: Runs that reached the caller's limit or one of distflow's, and were not checked to the end.
    cut_off: int = 0
    #: How many different orders of delivery the schedules gave. The compiled engine shows none.
    orders: int | None = None
    #: How many of the runs walked the actions of a search, and so had no delays of their own.
    walks: int = 0
    #: The steps after which each was cut off, if that was asked for.
    depth: int | None = None
    #: Whether the options left fewer schedules than were asked for.
    ran_out: bool = False
    #: Why the first run that was cut off, or that shows nothing of others, is undecided.
    doubt: Verdict | None = None

    @property
    def verdict(self) -> Verdict:
        """It fails if any run failed, is undecided if any run was, and otherwise holds."""
        covered = f"{self.runs:,} runs, with sync mode's"
        if failure := self.shrunk or self.failure:
            return attrs.evolve(failure, covered=covered)
        if self.depth:
            covered = f"the first {self.depth:,} steps of {self.runs:,} runs"
        if self.cut_off:
            covered += f"; {self.cut_off:,} of them stopped at a limit"
        return attrs.evolve(self.doubt or Verdict(), covered=covered)

    def saved_to(self, path: Path) -> Self:
        """Write the shrunk failure as a scenario, and the first, which may have another cause."""
        assert self.failure is not None
        assert self.shrunk is not None
        shrunk = failure = self.shrunk.saved_to(path)
        if self.shrunk is not self.failure:
            failure = self.failure.saved_to(free_name(path.with_stem(f"{path.stem}-original")))
        return attrs.evolve(self, failure=failure, shrunk=shrunk)


def explore(
    spec: RunSpec,
    runs: int,
    progress: Callable[[int, int], None],
    shrinks: bool,
    *,
    max_depth: int | None = None,
    unbounded_delays: bool = False,
    **budgets: int,
) -> Exploration:
    """Run sync mode, then `runs` different schedules, or all that there are if that is fewer.

    With budgets of faults, clients or liars, three runs in four are walks by ranks instead.
    """
    settings = spec.settings
    base = with_fixed_coins(settings).updated(invariants=settings.invariants is not False)
    runs = whole_number("runs", runs, 1)
    walks = _walks_of(spec.under(base), budgets, max_depth, unbounded_delays)
    if "mode" in spec.given and not walks:
        raise InputError("mode goes only with exhaustive, or with a budget of faults")
    schedules = chain([_first(base)], _without_repeats(_schedules(base, spec.given)))
    trials, walked = _Trials(spec.network), 0
    for done in range(runs + 1):
        is_timed = not walks or (done % _TIMED_EVERY == 0 and not max_depth)
        schedule = next(schedules, None) if is_timed else None
        if schedule is None and walks is None:
            return trials.found(done, ran_out=True)
        progress(done, runs + 1)
        if schedule is not None:
            verdict = trials.judge(schedule)
        elif walks is not None:
            verdict, walked = trials.noted(walks.verdict_of(base.seed + done)), walked + 1
        if verdict.fails:
            shrunk = _shrunk(verdict) if shrinks and schedule else verdict
            return Exploration(
                done + 1, verdict, shrunk, orders=len(trials.orders) or None, walks=walked
            )
    if max_depth and walks and not walks.has_judged:
        trials.doubt = Verdict(AT_LIMIT, MAX_DEPTH, STOPS[MAX_DEPTH])
    return trials.found(runs + 1, walks=walked, depth=max_depth)


def _walks_of(
    spec: RunSpec, budgets: dict[str, int], max_depth: int | None, ignores_timers: bool
) -> Walks | None:
    """Prepare walks if an option asks for them, or if the run has clients or liars."""
    settings, allowed = spec.settings, checked_budgets(budgets)
    depth = None if max_depth is None else whole_number("max_depth", max_depth, 1)
    is_asked = any(allowed) or depth or ignores_timers
    has_own_timing = (
        settings.has_faults or settings.schedule or settings.until or "delay" in spec.given
    )
    if not is_asked and (has_own_timing or not (settings.requests or settings.byzantine)):
        return None
    try:
        searches = Searches.of(spec, allowed, Standard(), depth)
        walks = None if searches.early_verdict else Walks(searches, ignores_timers)
        if walks and not is_asked:
            walks.verdict_of(settings.seed)
    except InputError:
        # Such as a protocol that reads the clock. Timed runs can still be sampled.
        if is_asked:
            raise
        return None
    return walks


def _first(settings: Settings) -> Settings:
    """Return the settings of an exploration's first run, which is the reference in sync mode.

    It has no crashes or outages that were given as times, since those would mean rounds there.
    """
    timeless = settings.updated(crash=(), down=())
    return reference_for(settings if settings.mode == "sync" else timeless)


def _schedules(base: Settings, fixed: Collection[str]) -> Iterator[Settings]:
    """Yield settings without end, which vary the seed, the synchronizer and the delay model."""
    if base.mode == "sync" and base.has_rounds and (base.crash or base.down):
        # These faults are set in rounds, so what varies is which of the last messages get out.
        yield from (base.updated(seed=base.seed + offset) for offset in count(1))
        return
    fixed = {*fixed}
    fixed |= {"synchronizer"} if base.synchronizer not in SYNCHRONIZERS else set()
    fixed |= {"delay"} if isinstance(base.delay, OwnCode) else set()
    choices = zip(count(1), cycle(SYNCHRONIZERS), _delays())
    yield base.updated(mode="async")
    for offset, synchronizer, delay in choices:
        varied = {"synchronizer": synchronizer, "delay": delay}
        changes = {key: value for key, value in varied.items() if key not in fixed}
        yield base.updated(mode="async", seed=base.seed + offset, schedule=(), **changes)


def _delays() -> Iterator[str]:
    """Yield delay models without end, every fourth of which starves some links."""
    adversarial = cycle(ADVERSARIAL_DELAYS)
    for starving in cycle(STARVING_DELAYS):
        yield from islice(adversarial, _STARVE_EVERY - 1)
        yield starving


def _without_repeats(schedules: Iterator[Settings]) -> Iterator[Settings]:
    """Leave out a schedule that would give every message the same delay as an earlier one."""
    tried: set[tuple[object, ...]] = set()
    repeats = 0
    for settings in schedules:
        timing = settings.in_effect()
        key = (
            timing["synchronizer"],
            timing["delay"],
            settings.seed if _depends_on_the_seed(settings) else None,
        )
        repeats = repeats + 1 if key in tried else 0
        if repeats == _MOST_REPEATS:
            return
        if not repeats:
            tried.add(key)
            yield settings


def _depends_on_the_seed(settings: Settings) -> bool:
    """Say whether another seed could give a run other delays or faults."""
    # An adversary may keep state from run to run, so no run of one counts as a repeat.
    if settings.loss or settings.duplicate or settings.mode == "sync":
        return True
    return isinstance(settings.delay, OwnCode) or parse_delay(settings.delay).depends_on_the_seed


class _Trials:
    """Runs on one network. The first must be in sync mode, and the others are compared with it."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.cut_off = 0
        self.doubt: Verdict | None = None
        self.orders: set[int] = set()
        self._reference: Result | None = None

    def found(self, runs: int, **facts: Any) -> Exploration:
        """Return the result of so many runs, of which none failed."""
        orders = len(self.orders) or None
        return Exploration(runs, cut_off=self.cut_off, orders=orders, doubt=self.doubt, **facts)

    def noted(self, verdict: Verdict, is_complete: bool = False) -> Verdict:
        """Keep count of a verdict if it is undecided, and return it."""
        if not (verdict.holds or verdict.fails):
            self.doubt = self.doubt or verdict
            self.cut_off += not is_complete
        return verdict

    def judge(self, settings: Settings) -> Verdict:
        """Make one timed run, and judge it."""
        spec = RunSpec(self._network, settings)
        job = prepare(spec)
        # Unwatched, the direct engine would only time one lock-step run, and try no schedule.
        order = DeliveryOrder() if job.settings.engine in ("direct", "trio") else None
        result, verdict = attempt(job, order)
        verdict = (result.as_evidence if result else verdict).if_it_must_end()
        self.noted(verdict, bool(result and result.complete))
        if result is not None:
            if order and self._reference:
                self.orders.add(order.fingerprint())
            self._reference = self._reference or result
            if not (verdict.fails or settings.exposes_faults):
                verdict = agreement(self._reference, result)
        return attrs.evolve(verdict, spec=spec)


def _shrunk(failure: Verdict) -> Verdict:
    """Return the same kind of failure on the smallest network that is found to have it."""
    from distflow.studies.shrinking import shrink

    smallest = failure

    def still_fails(network: Network) -> bool:
        nonlocal smallest
        settings, trials = smallest.settings, _Trials(network)
        seeds = range(_SEEDS_PER_ATTEMPT if settings.mode == "async" else 0)
        try:
            for schedule in [
                _first(settings),
                *(settings.updated(seed=settings.seed + offset) for offset in seeds),
            ]:
                found = trials.judge(schedule)
                if found.fails and found.kind == failure.kind:
                    smallest = found
                    return True
                if found.fails and schedule.mode == "sync":
                    break
        except InputError:
            # Such as a flow made unbounded, or a named slow link that is gone.
            pass
        return False

    shrink(failure.network, still_fails)
    return smallest


class DeliveryOrder(Observer):
    """Notes a run's order of events.

    Two runs have the same order if each vertex gets the same messages and timers in turn.
    How events at different vertices interleave is left out, since no vertex can see it.
    """

    def __init__(self) -> None:
        self._window: list[tuple[int, int, bool, int, Packet]] = []
        self._histories: dict[int, int] = {}

    def delivered(self, time: int, sender: int, receiver: int, packet: Packet) -> None:
        """Keep a message's delivery, to be added to its receiver's order when the window closes."""
        self._window.append((time, receiver, False, sender, packet))

    def timer_went_off(self, time: int, vertex: int, packet: Packet) -> None:
        """Keep a timer, or another event that crosses no link, for its vertex's order."""
        self._window.append((time, vertex, True, vertex, packet))

    delivered_to_self = timer_went_off

    def handled(self, event: Event, sends: list[Send]) -> None:
        """Keep a client's request, as if it were a timer. Other events are reported elsewhere."""
        time, vertex, _, packet = event
        if packet[0] == REQUEST:
            self.timer_went_off(time, vertex, packet)

    def window_closed(self) -> None:
        """Fold the window's events, in order of time, into each vertex's hash of its order."""
        histories = self._histories
        # Values may not be comparable, so the sort stops short of them.
        self._window.sort(key=lambda event: (*event[:-1], event[-1][:-1]))
        for _, vertex, _, sender, (role, round_number, _, kind, ordinal, _) in self._window:
            event = sender, role, round_number, kind, ordinal
            histories[vertex] = hash((histories.get(vertex, 0), event))
        self._window.clear()

    def fingerprint(self) -> int:
        """Return a hash of the order. A collision could only make a count of orders too low."""
        self.window_closed()
        return hash(frozenset(self._histories.items()))
