"""Draws and choices in a search, which takes every outcome of each.

A step runs with a *script*, the outcomes of its first few decisions. If it meets one more, it is
abandoned, and the search runs it again with each longer script.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, NoReturn

from distflow.protocol.chance import (
    CHOOSE,
    DRAW,
    Chance,
    Coins,
    StandInForANumber,
    SteeredCoins,
    drawn_in_words,
)
from distflow.support.errors import quoted

_MOST_OUTCOMES, _MOST_DECISIONS = 4096, 100
REAL_NUMBER = "a real number from self.random is used for more than a comparison with a constant"


class OpenDecision(NamedTuple):
    """A draw or a choice that a step's script does not settle."""

    action: str
    #: One for each outcome. Those of a choice are None.
    probabilities: tuple[float | None, ...]


class AbandonedError(BaseException):
    """Stops a step that cannot go on. It passes a handler's `except Exception`."""


class LazyReal(StandInForANumber):
    """A real number that is drawn only as far as it is compared. It lies between two bounds."""

    __slots__ = ("chance", "high", "low")

    def __init__(self, chance: "SearchChance") -> None:
        self.chance, self.low, self.high = chance, 0.0, 1.0

    def __lt__(self, other: Any) -> bool:
        """Say whether it is below a constant. The search branches if that is still open."""
        limit = float(other)
        if not self.low < limit < self.high:
            return self.high <= limit
        share = (limit - self.low) / (self.high - self.low)
        is_below = self.chance.decide(DRAW, (share, 1 - share)) == 0
        self.low, self.high = (self.low, limit) if is_below else (limit, self.high)
        return is_below

    def __gt__(self, other: Any) -> bool:
        return not self < other

    # It equals any given number with probability 0.
    __le__, __ge__ = __lt__, __gt__

    def __deepcopy__(self, memo: object) -> "LazyReal":
        return self

    def _refuse(self, *_: object) -> NoReturn:
        """Give up the search, since the number is used for more than a comparison."""
        self.chance.give_up(REAL_NUMBER)

    # Other operations raise a TypeError that names this class, which a step looks out for.
    __eq__ = __hash__ = __bool__ = __float__ = __repr__ = __format__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse


class SearchCoins(SteeredCoins):
    """A generator without a key or a count of draws, since neither is part of a state."""

    __slots__ = ()

    def __init__(self, chance: Chance) -> None:
        self._chance = chance

    def _draw(self) -> int:
        """Return 0 in place of random bits, since the search decides every outcome."""
        return 0

    def choices(
        self, population: Any, weights: Any = None, *, cum_weights: Any = None, k: int = 1
    ) -> list[Any]:
        """Pick as `random.choices` does, with one real number each, but only by comparing it."""
        sums = cum_weights or [*accumulate([1] * len(population) if weights is None else weights)]
        if len(sums) != len(population) or not sums[-1] > 0:
            raise ValueError("choices needs a weight for each member, and a total above 0")
        shares = [each / sums[-1] for each in sums[:-1]]
        return [population[bisect(shares, self.random())] for _ in range(k)]


class SearchChance(Chance):
    """Decides one node's draws and choices by the script of its current step."""

    __slots__ = ("_branches_on", "_decided", "made", "obstacles", "open_decision", "script")

    def __init__(
        self,
        seed: int,
        vertex: int,
        branches_on: Sequence[str],
        obstacles: list[tuple[str, BaseException]],
    ) -> None:
        """Make one vertex's source of draws and choices. The seed decides all but `branches_on`.

        `obstacles` collects each draw that cannot be enumerated, whatever becomes of its error.
        """
        super().__init__(seed, vertex)
        self._branches_on, self.obstacles = branches_on, obstacles
        self.begin(None)

    def begin(self, script: Iterator[int] | None) -> None:
        """Begin a step with this script. Between steps there is none."""
        self.script, self._decided = script, 0
        self.open_decision: OpenDecision | None = None
        #: The step's draws and choices so far, each with its outcome, and that in words.
        self.made: list[tuple[str, int | LazyReal, str]] = []

    def seeded_state(self, life: int) -> tuple[object, ...]:
        """Return what the outcomes that the seed decides depend on, besides a node's own state."""
        return DRAW not in self._branches_on and life, self._adversary

    def coins(self, life: int) -> Coins:
        """Return a vertex's `self.random`, whose draws the search decides, or else the seed."""
        return SearchCoins(self) if DRAW in self._branches_on else super().coins(life)

    def below(self, count: int, seeded: int) -> int:
        """Draw a whole number below `count`, by branching on each as equally likely."""
        if count > _MOST_OUTCOMES:
            self.give_up(f"a draw has over {_MOST_OUTCOMES:,} outcomes")
        drawn = self.decide(DRAW, (1 / count,) * count)
        self.made.append((DRAW, drawn, drawn_in_words(drawn, count)))
        return drawn

    def real(self, seeded: float) -> Any:
        """Draw a real number below 1, which stays open until it is compared with something."""
        self.made.append((DRAW, drawn := LazyReal(self), ""))
        return drawn

    def choose(self, options: Sequence[Any]) -> int:
        """Return the place of the option that the adversary picks, by the script or by the seed."""
        if CHOOSE not in self._branches_on:
            return super().choose(options)
        place = self.decide(CHOOSE, (None,) * len(options))
        self.made.append((CHOOSE, place, quoted(options[place])))
        return place

    def decide(self, action: str, probabilities: tuple[float | None, ...]) -> int:
        """Return the script's next outcome, or abandon the step if it has none."""
        if self.script is None:
            self.give_up("something is drawn or chosen outside a vertex's step")
        if (outcome := next(self.script, None)) is not None:
            self._decided += 1
            return outcome
        if self._decided >= _MOST_DECISIONS:
            self.give_up(f"one step makes over {_MOST_DECISIONS} draws and choices")
        self.open_decision = self.open_decision or OpenDecision(action, probabilities)
        raise AbandonedError

    def give_up(self, cause: str) -> NoReturn:
        """Abandon the step, and note why the search cannot enumerate its outcomes."""
        self.obstacles.append((cause, error := AbandonedError()))
        raise error
