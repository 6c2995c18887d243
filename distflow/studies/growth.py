"""Whether a count grows faster than a bound, by a rule that can see a factor of log n.

Let r be the count divided by the bound. Between two sizes, the log-log slope of r is pulled about
by lower-order terms, by more than a factor of log n would add. So the slopes over the last two
intervals are extrapolated to where a term in 1/n has gone, which gives the *limiting slope*. Its
uncertainty is its change from one size earlier, plus the scatter of the samples. A factor of log n
adds about 1/ln n to it, and the threshold is half of that.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from itertools import pairwise

import attrs

FEWEST_SIZES, LEAST_SPAN = 4, 4
_FACTORS = (1.8, 1.5, 1.2)
_CONFIDENCE = 0.98
_MOST_DOUBLINGS = 5


@attrs.frozen
class LimitingSlope:
    slope: float
    #: The two parts of its uncertainty.
    drift: float
    scatter: float
    largest_size: float

    @property
    def uncertainty(self) -> float:
        return self.drift + self.scatter

    @property
    def threshold(self) -> float:
        return 0.5 / math.log(self.largest_size)

    @property
    def grows(self) -> bool | None:
        """None where the sizes cannot tell."""
        return self._is_above(self.slope)

    @property
    def falls(self) -> bool | None:
        return self._is_above(-self.slope)

    def _is_above(self, slope: float) -> bool | None:
        return None if abs(slope - self.threshold) <= self.uncertainty else slope > self.threshold

    def advice(self) -> str:
        """What may settle it. The drift about halves each time that the size doubles."""
        if self.scatter > self.drift:
            return "more seeds may settle it"
        room = max(abs(abs(self.slope) - self.threshold), self.uncertainty / 2**_MOST_DOUBLINGS)
        doublings = max(1, math.ceil(math.log2(self.uncertainty / room))) if room else 1
        return f"sizes up to about {round(self.largest_size) * 2**doublings:,} may settle it"


def are_enough(sizes: Sequence[float]) -> bool:
    return bool(_far_apart(sizes)) and max(sizes) >= LEAST_SPAN * min(sizes) > 0


def _far_apart(sizes: Sequence[float]) -> list[float]:
    """The largest sizes that about double, since ⌈log n⌉ is flat between closer ones."""
    for factor in _FACTORS:
        chosen: list[float] = []
        for size in sorted(sizes, reverse=True):
            if not chosen or 0 < size * factor <= chosen[0]:
                chosen.insert(0, size)
        if len(chosen) >= FEWEST_SIZES:
            return chosen
    return []


def limiting_slope(samples: Mapping[float, Sequence[float]]) -> LimitingSlope | None:
    """Of the samples' means, by size. None if too few sizes have a mean above 0."""
    means = {size: statistics.fmean(samples[size]) for size in sorted(samples)}
    sizes = [size for size in means if all(means[later] > 0 for later in means if later >= size)]
    if not are_enough(sizes) or sizes[-1] <= 1:
        return None
    ladder = _far_apart(sizes)
    weights = _weights(ladder[-3:])
    slope, earlier = (
        sum(weight * math.log(means[size]) for size, weight in each.items())
        for each in (weights, _weights(ladder[-4:-1]))
    )
    variances = {
        size: statistics.variance(samples[size]) / means[size] ** 2
        for size in sizes
        if len(samples[size]) > 1
    }
    scatter = 0.0
    if greatest := max(variances.values(), default=0):
        from scipy.special import stdtrit

        # A size with one sample is taken to scatter as much as any that has several.
        variance = sum(
            weight**2 * variances.get(size, greatest) / len(samples[size])
            for size, weight in weights.items()
        )
        measured = weights if weights.keys() <= variances.keys() else variances
        freedom = sum(len(samples[size]) - 1 for size in measured)
        scatter = float(stdtrit(freedom, (1 + _CONFIDENCE) / 2)) * math.sqrt(variance)
    return LimitingSlope(slope, abs(slope - earlier), scatter, sizes[-1])


def _weights(sizes: Sequence[float]) -> dict[float, float]:
    """The limiting slope of three sizes is the sum of these times the logarithms there."""
    spans = [math.log(larger / smaller) for smaller, larger in pairwise(sizes)]
    pulls = [(1 / b - 1 / a) / span for (a, b), span in zip(pairwise(sizes), spans, strict=True)]
    first = -pulls[1] / (pulls[0] - pulls[1]) / spans[0]
    second = pulls[0] / (pulls[0] - pulls[1]) / spans[1]
    return dict(zip(sizes, (-first, first - second, second), strict=True))
