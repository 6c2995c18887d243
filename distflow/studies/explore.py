"""Sampling schedules, to find one under which a protocol fails."""

from collections.abc import Callable, Collection, Iterator
from itertools import chain, count, cycle, islice
from pathlib import Path
from typing import Self

import attrs

from distflow.graph.network import Network
from distflow.kernel.delay_models import ADVERSARIAL_DELAYS, STARVING_DELAYS, parse_delay
from distflow.kernel.observer import Observer
from distflow.kernel.packets import Packet
from distflow.running.agreement import agreement, reference_for, with_fixed_coins
from distflow.running.result import Result
from distflow.running.runner import attempt, prepare
from distflow.running.settings import Settings
from distflow.running.spec import RunSpec
from distflow.running.verdict import Judged, Verdict
from distflow.support.display import Displayed
from distflow.support.errors import InputError, whole_number
from distflow.support.files import free_name
from distflow.synchronizers import SYNCHRONIZERS
from distflow.usercode.loading import OwnCode

_STARVE_EVERY = 4
#: After this many repeats in a row, every combination has come round and none is new.
_MOST_REPEATS = 100
# A smaller network has other indices and so other delays, which may hide the fault.
_SEEDS_PER_ATTEMPT = 6


@attrs.frozen(repr=False)
class Exploration(Displayed, Judged):
    """`runs` counts those made, sync mode's among them. `shrunk` is `failure` made small."""

    runs: int
    failure: Verdict | None = None
    shrunk: Verdict | None = None
    #: Runs that reached the caller's limit or one of distflow's, and were not checked to the end.
    cut_off: int = 0
    #: How many different orders of delivery the schedules gave. The compiled engine shows none.
    orders: int | None = None
    #: Whether the options left fewer schedules than were asked for.
    ran_out: bool = False
    #: Why the first run that was cut off, or that shows nothing of others, is undecided.
    doubt: Verdict | None = None

    @property
    def verdict(self) -> Verdict:
        covered = f"{self.runs:,} runs, with sync mode's"
        if failure := self.shrunk or self.failure:
            return attrs.evolve(failure, covered=covered)
        if self.cut_off:
            covered += f"; {self.cut_off:,} of them stopped at a limit"
        return attrs.evolve(self.doubt or Verdict(), covered=covered)

    def saved_to(self, path: Path) -> Self:
        """The first failure is kept too, since a smaller one may have another cause."""
        assert self.failure is not None
        assert self.shrunk is not None
        shrunk = failure = self.shrunk.saved_to(path)
        if self.shrunk is not self.failure:
            failure = self.failure.saved_to(free_name(path.with_stem(f"{path.stem}-original")))
        return attrs.evolve(self, failure=failure, shrunk=shrunk)


def explore(
    spec: RunSpec, runs: int, progress: Callable[[int, int], None], shrinks: bool
) -> Exploration:
    """Run sync mode, then `runs` different schedules, or all that there are if that is fewer."""
    settings = spec.settings
    base = with_fixed_coins(settings).updated(invariants=settings.invariants is not False)
    runs = whole_number("runs", runs, 1)
    schedules = chain([_first(base)], _without_repeats(_schedules(base, spec.given)))
    trials = _Trials(spec.network)
    for done, schedule in zip(range(runs + 1), schedules, strict=False):
        progress(done, runs + 1)
        if (verdict := trials.judge(schedule)).fails:
            orders = len(trials.orders) or None
            return Exploration(
                done + 1, verdict, _shrunk(verdict) if shrinks else verdict, orders=orders
            )
    orders = len(trials.orders) or None
    return Exploration(
        done + 1, cut_off=trials.cut_off, orders=orders, ran_out=done < runs, doubt=trials.doubt
    )


def _first(settings: Settings) -> Settings:
    """Sync mode. A time of a crash or an outage in async mode would mean a round there."""
    timeless = settings.updated(crash=(), down=())
    return reference_for(settings if settings.mode == "sync" else timeless)


def _schedules(base: Settings, fixed: Collection[str]) -> Iterator[Settings]:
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

    def judge(self, settings: Settings) -> Verdict:
        spec = RunSpec(self._network, settings)
        job = prepare(spec)
        # Unwatched, the direct engine would only time one lock-step run, and try no schedule.
        order = DeliveryOrder() if job.settings.engine in ("direct", "trio") else None
        result, verdict = attempt(job, order)
        verdict = (result.as_evidence if result else verdict).if_it_must_end()
        if not (verdict.holds or verdict.fails):
            self.doubt = self.doubt or verdict
            self.cut_off += not (result and result.complete)
        if result is not None:
            if order and self._reference:
                self.orders.add(order.fingerprint())
            self._reference = self._reference or result
            if not (verdict.fails or settings.exposes_faults):
                verdict = agreement(self._reference, result)
        return attrs.evolve(verdict, spec=spec)


def _shrunk(failure: Verdict) -> Verdict:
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
    """Two runs have the same order if each vertex gets the same messages and timers in turn.

    How events at different vertices interleave is left out, since no vertex can see it.
    """

    def __init__(self) -> None:
        self._window: list[tuple[int, int, bool, int, Packet]] = []
        self._histories: dict[int, int] = {}

    def delivered(self, time: int, sender: int, receiver: int, packet: Packet) -> None:
        self._window.append((time, receiver, False, sender, packet))

    def timer_went_off(self, time: int, vertex: int, packet: Packet) -> None:
        self._window.append((time, vertex, True, vertex, packet))

    def window_closed(self) -> None:
        histories = self._histories
        # Values may not be comparable, so the sort stops short of them.
        self._window.sort(key=lambda event: (*event[:-1], event[-1][:-1]))
        for _, vertex, _, sender, (role, round_number, _, kind, ordinal, _) in self._window:
            event = sender, role, round_number, kind, ordinal
            histories[vertex] = hash((histories.get(vertex, 0), event))
        self._window.clear()

    def fingerprint(self) -> int:
        """A hash, so a collision could only make a count of orders too low."""
        self.window_closed()
        return hash(frozenset(self._histories.items()))
