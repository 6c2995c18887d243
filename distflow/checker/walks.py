"""Sampled runs that walk a search's own actions, by ranks.

Each option draws a rank when it first becomes possible, and the highest goes next. So a message
with a low rank is overtaken by whole chains of others, which random delays seldom bring about.
"""

from itertools import islice
from random import Random

from distflow.checker.clocks import TimedOrders
from distflow.checker.failures import verdict_on
from distflow.checker.graph import Path
from distflow.checker.models import Model, ProtocolError, State, Successor
from distflow.checker.search import Limits, Search, ViolationError
from distflow.checker.searches import Searches
from distflow.running.verdict import Verdict
from distflow.support.errors import SAFETY_LIMIT, SimulationError, is_undecided
from distflow.usercode.blame import users_code_within

#: When the tables of states pass this many bytes, the walks go on with new ones.
_LIMITS = Limits(states=1, bytes=200_000_000)
_MOST_MOVES, _MOST_CRASHES_TRIED = 20_000, 256


class Walks:
    """Makes the walks of one job."""

    def __init__(self, searches: Searches, ignores_timers: bool) -> None:
        self._searches, self._ignores_timers = searches, ignores_timers
        self._search: Search = searches.full(_LIMITS)
        #: The moves of the last walk, over which the next one spreads its faults.
        self._length = self._search.model.n
        #: Whether any walk has tested an invariant, or has come to an end.
        self.has_judged = searches.job.checks_invariant

    def verdict_of(self, seed: int) -> Verdict:
        """Sample one run by a seeded random walk over the search's moves, and judge it."""
        searches, model, path = self._searches, self._search.model, Path()
        with users_code_within(searches.job.protocol):
            error = self._walk(Random(seed), path)
            needs_times = model.local.has_timers and not self._ignores_timers
            if needs_times and not isinstance(model, TimedOrders):
                self._search = searches.full(_LIMITS, is_timed=True)
                return self.verdict_of(seed)
            if self._search.bytes > _LIMITS.bytes:
                self._search = searches.full(_LIMITS, is_timed=needs_times)
            self._length = max(len(path), model.n)
            if error is None:
                return Verdict()
            if is_undecided(error):
                return Verdict.of_error(error)
            return verdict_on(searches, model, ViolationError(error, path), self._ignores_timers)[0]

    def _walk(self, random: Random, path: Path) -> SimulationError | None:
        """Take random moves until the run ends, adding each to `path`. Return any error."""
        model, judge = self._search.model, self._search.judge
        state, ranks = model.root, dict[int, float]()
        while not model.is_too_deep(state):
            if len(path) == _MOST_MOVES:
                text = f"a run had not ended after {_MOST_MOVES:,} steps"
                return SimulationError(text, SAFETY_LIMIT)
            ranks = {each: ranks.get(each) or random.random() for each in model.possible(state)}
            try:
                if (successor := self._next(model, state, ranks, random)) is None:
                    break
            except ProtocolError as error:
                path.append(error.move)
                return judge.on_an_error(error)
            move, state = successor
            path.append(move)
            try:
                if (is_goal := judge.is_goal(state)) or model.is_end(state):
                    self.has_judged = True
                    judge.at_an_end(state, model.total_of(path))
            except SimulationError as error:
                return error
            if is_goal:
                break
        return None

    def _next(
        self, model: Model, state: State, ranks: dict[int, float], random: Random
    ) -> Successor | None:
        """Take the option with the highest rank, or now and then a fault. None ends the walk."""
        budgets = model.situation(state).budgets
        spends = {each: getattr(model.options[each].action, "budget", None) for each in ranks}
        faults = [each for each in ranks if spends[each] not in (None, "liars")]
        options = sorted((each for each in ranks if not spends[each]), key=ranks.__getitem__)
        has_a_fault = random.random() * self._length < sum(budgets) - budgets.liars
        if random.random() * (model.n - model.situation(state).turn) < budgets.liars:
            options += (each for each in ranks if spends[each] == "liars")
        # Half of the faults are crashes within a step, if there can be any.
        is_within = (
            has_a_fault and random.random() < 0.5 and bool(budgets.crashes + budgets.recoveries)
        )
        if faults and has_a_fault and not is_within:
            options.append(random.choice(faults))
        for option in reversed(options):
            ways = [*islice(model.after(state, option), _MOST_CRASHES_TRIED if is_within else 1)]
            if ways:
                del ranks[option]
                return random.choice(ways[1:] or ways)
        return None
