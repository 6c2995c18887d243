"""All orders that the model's delays allow: a message takes at most 1, and a timer its own delay.

This is Berthomieu and Menasche's method of state classes. Each state has a *zone*, which bounds
the differences between the times that are left until its pending events, and between each and 0.
An event can come next only if the zone lets it be due before all the others.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import inf
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from distflow.checker.all_orders import AllOrders
from distflow.checker.counts import Numbered
from distflow.checker.local_states import LocalStates
from distflow.checker.models import InFlight, Move, Option, Scope, State, Successor
from distflow.kernel.actions import Duplicate, Timeout
from distflow.kernel.delay_models import TICKS_PER_UNIT
from distflow.protocol.vertex import CLIENT, SELF

#: A bound is a whole number of ticks, less this if it is strict.
_STRICT = 0.25
#: The earliest and the latest time, from now.
_Span: TypeAlias = tuple[float, float]
#: A timed run takes the events of one time by rank: by vertex, and there first the messages by port
#: and number, then its own timers and messages by number, and then the requests by client. Nothing
#: else needs to share a time.
Rank: TypeAlias = tuple[int, int, int, int]
ON_A_LINK, OWN, REQUESTED, UNRANKED = range(4)


def rank_of(message: InFlight, number: int) -> Rank:
    """Return the rank of a message that has this number on its link, or among the timers."""
    if message.is_on_a_link:
        return message.receiver, ON_A_LINK, message.port, number
    _, client, *_ = message.packet
    return message.receiver, OWN if message.port == SELF else REQUESTED, client, number


class Zone(NamedTuple):
    """The pending events of a state, and the bounds on when they are due."""

    #: Each is a message's number, or below 0 a timer. They are in order of rank.
    events: tuple[int, ...]
    #: Entry (i, j) is the tightest bound on time i less time j. Time 0 is now, and then come those
    #: of the events.
    bounds: Any


def _rounded(bounds: Any) -> Any:
    """Round sums of bounds on times, so that a sum is strict just if any of its terms is."""
    whole = np.ceil(bounds)
    return whole - _STRICT * (whole != bounds)


def _with_events(bounds: Any, spans: Sequence[_Span]) -> Any:
    """Extend a zone's bounds with new events, each due within its own span of time from now."""
    earliest, latest = np.array(spans, float).reshape(-1, 2).T
    grown = _rounded(np.add.outer(np.append(bounds[:, 0], latest), np.append(bounds[0], -earliest)))
    grown[: len(bounds), : len(bounds)] = bounds
    np.fill_diagonal(grown, 0)
    return grown


def _at_time_of(bounds: Any, first: int, strictly_before: Sequence[int]) -> Any:
    """Return a zone's bounds as of the time of the event `first`. None if it cannot be next."""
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

    def __init__(self, scope: Scope, local: LocalStates) -> None:
        super().__init__(scope, local)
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
            place = 1 + events.index(self._timer(option.vertex, option.stimulus))
            return Zone(events, _at_time_of(bounds, place, self._ahead_of(place, events)))
        if option.takes:
            place = 1 + events.index(option.takes[0])
            ahead = self._ahead_of(place, events)
        else:
            # A crash, a restart or a copy may come at any time.
            earliest = 0 if isinstance(option.action, Duplicate) else _STRICT
            bounds, place, ahead = _with_events(bounds, [(earliest, inf)]), len(bounds), []
        if (bounds := _at_time_of(bounds, place, ahead)) is None:
            return Zone(events, None)
        rest = np.delete(np.arange(len(bounds)), place)
        return Zone(events[: place - 1] + events[place:], bounds[np.ix_(rest, rest)])

    def _timer(self, vertex: int, place: int) -> int:
        """Return the event for the timer at some place among a vertex's."""
        return ~(vertex + self.n * place)

    def _rank(self, event: int) -> Rank:
        return (~event % self.n, OWN, 0, 0) if event < 0 else rank_of(self.messages[event], 0)

    def _ahead_of(self, place: int, events: tuple[int, ...]) -> list[int]:
        """List the places of the events that would go before one, if they were due at its time."""
        rank = self._rank(event := events[place - 1])
        # Age does not decide among a link's messages under a synchronizer.
        goes_by_age = event < 0 or not any(self.messages[event].packet[:2])
        return [at for at in range(1, place) if goes_by_age or self._rank(events[at - 1]) < rank]

    def _with_changes(self, zone: Zone, move: Move, after: State) -> Zone:
        """Drop the events that a move has ended, and add those that it has begun."""
        in_flight, vertex, step = Counter(self.in_flight(after)), move.option.vertex, move.step
        # By former place. The timers of the vertex move up as others of them end.
        events = {at: each for at, each in enumerate(zone.events) if in_flight[each]}
        for at, each in enumerate(zone.events):
            place, owner = divmod(~each, self.n)
            if each < 0 and (step is None or owner != vertex):
                events[at] = each
            elif each < 0 and step and place in step.kept_timers:
                events[at] = self._timer(vertex, step.kept_timers.index(place))
        new = [*self._begun_by(move, in_flight)]
        # The clients' first requests are there before any move.
        first = in_flight - Counter([*zone.events, *(event for event, _ in new)])
        new += ((request, (_STRICT, inf)) for request in first)
        events |= enumerate((event for event, _ in new), len(zone.events))
        order = sorted(events, key=lambda at: (self._rank(events[at]), at))
        times = [0, *(at + 1 for at in order)]
        bounds = _with_events(zone.bounds, [span for _, span in new])
        return Zone(tuple(events[at] for at in order), bounds[np.ix_(times, times)])

    def _begun_by(self, move: Move, in_flight: Counter[int]) -> Iterator[tuple[int, _Span]]:
        """List a move's new events, each with its span. Those of one rank are in order."""
        to_itself = (each for each in move.sent if self.messages[each].port == SELF)
        for place in move.step.own_order if move.step else ():
            if place is None:
                yield next(to_itself), (_STRICT, TICKS_PER_UNIT)
            elif move.step:
                delay = self.local[move.step.state].timers[place]
                yield self._timer(move.option.vertex, place), (delay, delay)
        for message in move.sent:
            if in_flight[message] and (port := self.messages[message].port) != SELF:
                yield message, (_STRICT, inf if port == CLIENT else TICKS_PER_UNIT)
