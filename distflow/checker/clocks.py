"""All orders that the model's delays allow: a message takes at most 1, and a timer its own delay.

This is Berthomieu and Menasche's method of state classes. Each state has a *zone*, which bounds
the differences between the times that are left until its pending events, and between each and 0.
An event can come next only if the zone lets it be due before all the others.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from distflow.checker.counts import Numbered
from distflow.checker.local_states import LocalStates
from distflow.checker.models import AllOrders, Bounds, Move, Option, State, Successor
from distflow.graph.topology import Topology
from distflow.kernel.actions import Duplicate, Timeout
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.protocol.vertex import CLIENT

#: A bound is a whole number of ticks, less this if it is strict.
_STRICT = 0.25


class Zone(NamedTuple):
    """The pending events of a state, and the bounds on when they are due."""

    #: Each is a message's number, or for a timer the complement of its vertex. Equal ones are in
    #: order of age.
    events: tuple[int, ...]
    #: Entry (i, j) is the tightest bound on time i less time j. Time 0 is now, and then come those
    #: of the events.
    bounds: Any


def _rounded(bounds: Any) -> Any:
    """Make sums of bounds into bounds again. A sum is strict if any of its terms is."""
    whole = np.ceil(bounds)
    return whole - _STRICT * (whole != bounds)


def _with_events(bounds: Any, spans: Sequence[tuple[float, float]]) -> Any:
    """Add events, each due within a span from now that depends on nothing else."""
    earliest, latest = np.array(spans, float).reshape(-1, 2).T
    grown = _rounded(np.add.outer(np.append(bounds[:, 0], latest), np.append(bounds[0], -earliest)))
    grown[: len(bounds), : len(bounds)] = bounds
    np.fill_diagonal(grown, 0)
    return grown


def _at_time_of(bounds: Any, first: int, strictly_before: Sequence[int]) -> Any:
    """Move on to the time of one event, which is due before all others. None if it cannot be."""
    margins = np.zeros(len(bounds))
    margins[0], margins[[*strictly_before]] = inf, -_STRICT
    row = np.minimum(bounds[first], (margins[:, None] + bounds).min(axis=0))
    if row[first] < 0:
        return None
    tightened = _rounded(np.minimum(bounds, bounds[:, first, None] + row))
    order = [first, *range(1, len(bounds))]
    return tightened[np.ix_(order, order)]


class TimedOrders(AllOrders):
    """Async mode, with only the orders that some timed run has."""

    def __init__(
        self, topology: Topology, names: Sequence[str], local: LocalStates, bounds: Bounds
    ) -> None:
        super().__init__(topology, names, local, bounds)
        self._plain_situation, self._zones = -1, Numbered[Zone]()
        self._zones.number(Zone((), np.zeros((1, 1))), "empty")

    def after(self, state: State, number: int) -> Iterator[Successor]:
        """Carry out an option if its time can come next, and give each successor its zone."""
        zone = self._zones[self.situation(state).zone]
        if self.is_settled(state):
            zone = self._when_it_happens(zone, self.options[number])
        self.local.work += 100 + len(zone.events) ** 2 // 10
        for move, after in super().after(state, number) if zone.bounds is not None else ():
            events, bounds = later = self._with_changes(zone, self.moves[move], after)
            known = len(self._zones)
            place = self._zones.number(later, (events, (bounds + 0.0).tobytes()))
            self.local.bytes += (400 + 2 * bounds.nbytes) * (place == known)
            situation = self.situations.number(self.situation(after)._replace(zone=place))
            yield move, (*after[: self.n], situation, *after[self.n + 1 :])

    def _when_it_happens(self, zone: Zone, option: Option) -> Zone:
        """Move on to the time of an option. The bounds are None if it cannot come next."""
        events, bounds = zone
        if isinstance(option.action, Timeout) and isinstance(option.stimulus, int):
            # At one time a vertex takes its messages first, and then its timers in order.
            oldest = 1 + events.index(~option.vertex)
            ahead = [*range(oldest, oldest + option.stimulus)]
            ahead += (at for at, each in enumerate(events, 1) if self._is_for(each, option.vertex))
            return Zone(events, _at_time_of(bounds, oldest + option.stimulus, ahead))
        if option.takes:
            place = 1 + events.index(option.takes[0])
        else:
            # A crash, a restart or a copy may come at any time.
            earliest = 0 if isinstance(option.action, Duplicate) else _STRICT
            bounds, place = _with_events(bounds, [(earliest, inf)]), len(bounds)
        if (bounds := _at_time_of(bounds, place, ())) is None:
            return Zone(events, None)
        rest = np.delete(np.arange(len(bounds)), place)
        return Zone(events[: place - 1] + events[place:], bounds[np.ix_(rest, rest)])

    def _is_for(self, event: int, vertex: int) -> bool:
        """Say whether an event is a message over a link to this vertex."""
        message = self.messages[event] if event >= 0 else None
        return message is not None and message.is_on_a_link and message.receiver == vertex

    def _with_changes(self, zone: Zone, move: Move, after: State) -> Zone:
        """Drop the events that a move has cancelled, and add those that it has begun."""
        in_flight, vertex, step = Counter(self.in_flight(after)), move.option.vertex, move.step
        kept = [at for at, event in enumerate(zone.events) if event < 0 or in_flight[event]]
        new: list[tuple[int, tuple[float, float]]] = []
        if step is not None:
            timers = [at for at in kept if zone.events[at] == ~vertex]
            ended = {*timers} - {timers[place] for place in step.kept_timers}
            kept = [at for at in kept if at not in ended]
            delays = self.local[step.state].timers[len(step.kept_timers) :]
            new += ((~vertex, (delay, delay)) for delay in delays)
        for message in (in_flight - Counter(zone.events)).elements():
            is_request = self.messages[message].port == CLIENT
            new.append((message, (_STRICT, inf if is_request else TICKS_PER_UNIT)))
        events = [*zone.events, *(event for event, _ in new)]
        order = sorted([*kept, *range(len(zone.events), len(events))], key=events.__getitem__)
        times = [0, *(at + 1 for at in order)]
        bounds = _with_events(zone.bounds, [span for _, span in new])
        return Zone(tuple(events[at] for at in order), bounds[np.ix_(times, times)])
