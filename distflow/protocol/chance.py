"""A vertex's coins, and what decides its draws and its choices.

Every method of a generator comes down to two kinds of draw: a whole number below some count, and a
real number below 1. A timed run takes both from the seed or from a written schedule, and a search
takes every outcome.
"""

import operator
from collections import deque
from collections.abc import Iterable, Mapping, MutableSequence, Sequence
from random import Random
from typing import Any, TypeVar

from distflow.support.errors import quoted
from distflow.support.hashing import hash_text, mix

#: The names of the two actions.
DRAW, CHOOSE = "draw", "choose"
_GOLDEN_RATIO = 0x9E3779B97F4A7C15
_Item = TypeVar("_Item")


class Coins:
    """A vertex's own generator, with the usual methods of `random.Random`, in two words.

    It is SplitMix64, whose nth draw depends only on its key and on n.
    """

    __slots__ = ("_draws", "_key")

    def __init__(self, seed: int, vertex: int, life: int = 0) -> None:
        stream = f"coins {seed} in life {life}" if life else f"coins {seed}"
        self._key = mix(hash_text(stream) + vertex * _GOLDEN_RATIO)
        self._draws = 0

    def random(self) -> float:
        return (self._draw() >> 11) / (1 << 53)

    def getrandbits(self, k: int) -> int:
        if k < 0:
            raise ValueError("the number of bits must not be negative")
        return self._below(1 << k)

    def randbytes(self, n: int) -> bytes:
        return self.getrandbits(8 * n).to_bytes(n)

    def randrange(self, start: int, stop: int | None = None, step: int = 1) -> int:
        if stop is None:
            start, stop = 0, start
        choices = -((operator.index(start) - operator.index(stop)) // operator.index(step))
        if choices <= 0:
            raise ValueError(f"empty range for randrange({start}, {stop}, {step})")
        return start + step * self._below(choices)

    def randint(self, a: int, b: int) -> int:
        return self.randrange(a, b + 1)

    def choice(self, seq: Sequence[_Item]) -> _Item:
        if not len(seq):
            raise IndexError("cannot choose from an empty sequence")
        return seq[self.randrange(len(seq))]

    def shuffle(self, x: MutableSequence[Any]) -> None:
        for last in reversed(range(1, len(x))):
            other = self.randrange(last + 1)
            x[last], x[other] = x[other], x[last]

    def sample(
        self, population: Sequence[_Item], k: int, *, counts: Iterable[int] | None = None
    ) -> list[_Item]:
        if counts is not None:
            pairs = zip(population, counts, strict=True)
            population = [item for item, count in pairs for _ in range(count)]
        if not 0 <= k <= len(population):
            raise ValueError("the sample is larger than the population, or negative")
        # A shuffle's first k steps, on places that are stored only once they have moved.
        moved: dict[int, int] = {}
        for place in range(k):
            other = self.randrange(place, len(population))
            moved[place], moved[other] = moved.get(other, other), moved.get(place, place)
        return [population[moved[place]] for place in range(k)]

    # These draw through `random` alone.
    uniform, choices = Random.uniform, Random.choices
    triangular, expovariate = Random.triangular, Random.expovariate
    gauss = normalvariate = Random.normalvariate
    gammavariate, betavariate = Random.gammavariate, Random.betavariate
    lognormvariate = Random.lognormvariate
    paretovariate = Random.paretovariate
    weibullvariate, vonmisesvariate = Random.weibullvariate, Random.vonmisesvariate

    def _below(self, count: int) -> int:
        length = (count - 1).bit_length()
        words = -(-length // 64)
        while True:
            bits = 0
            for _ in range(words):
                bits = bits << 64 | self._draw()
            if (drawn := bits >> 64 * words - length) < count:
                return drawn

    def _draw(self) -> int:
        self._draws += 1
        return mix(self._key + self._draws * _GOLDEN_RATIO)


class SteeredCoins(Coins):
    """A generator that leaves each draw to a `Chance`."""

    __slots__ = ("_chance",)

    def __init__(self, seed: int, vertex: int, life: int, chance: "Chance") -> None:
        super().__init__(seed, vertex, life)
        self._chance = chance

    def random(self) -> float:
        return self._chance.real(super().random())

    def _below(self, count: int) -> int:
        return 0 if count == 1 else self._chance.below(count, super()._below(count))


class StandInForANumber:
    """What a search gives in place of a real number. It counts as one word, as the number would."""

    __slots__ = ()


class Chance:
    """Decides one vertex's draws and choices through a timed run.

    It takes the outcomes that a schedule has `written`, by action, and after those the seed's.
    """

    __slots__ = ("_adversary", "_seed", "_vertex", "_written", "notes")

    def __init__(
        self,
        seed: int,
        vertex: int,
        written: Mapping[str, Iterable[float]] | None = None,
        is_watched: bool = False,
    ) -> None:
        self._seed, self._vertex = seed, vertex
        self._written = {action: deque(each) for action, each in (written or {}).items()}
        self._adversary: Coins | None = None
        #: If it is watched, each action that nobody has reported yet, with its outcome in words.
        self.notes: list[tuple[str, str]] | None = [] if is_watched else None

    def coins(self, life: int) -> Coins:
        """Make the generator for one life of the vertex."""
        if self.notes is None and DRAW not in self._written:
            return Coins(self._seed, self._vertex, life)
        return SteeredCoins(self._seed, self._vertex, life, self)

    def below(self, count: int, seeded: int) -> int:
        """Draw a whole number below `count`. `seeded` is what the seed gives."""
        drawn = int(self._next(DRAW, count, seeded))
        self._note(DRAW, drawn_in_words(drawn, count))
        return drawn

    def real(self, seeded: float) -> float:
        """Draw a real number below 1. `seeded` is what the seed gives."""
        drawn = float(self._next(DRAW, 1, seeded))
        self._note(DRAW, f"{drawn:.6g}")
        return drawn

    def choose(self, options: Sequence[Any]) -> int:
        """Return the place of the option that the adversary picks."""
        self._adversary = self._adversary or Coins(self._seed, ~self._vertex)
        place = int(self._next(CHOOSE, len(options), self._adversary.randrange(len(options))))
        if self.notes is not None:
            self._note(CHOOSE, quoted(options[place]))
        return place

    def _next(self, action: str, limit: int, seeded: float) -> float:
        """Take the next written outcome. It is ignored if the protocol has no such outcome now."""
        written = self._written.get(action)
        return outcome if written and (outcome := written.popleft()) < limit else seeded

    def _note(self, action: str, words: str) -> None:
        if self.notes is not None:
            self.notes.append((action, words))


def drawn_in_words(drawn: int, count: int) -> str:
    if count.bit_length() > 64:
        return f"a number of {(count - 1).bit_length():,} bits"
    return f"{drawn} from 0 to {count - 1}"
