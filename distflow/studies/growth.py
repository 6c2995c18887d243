"""Decides whether a count grows faster than a bound, by two tests that can see a factor of log n.

Let r be the count divided by the bound.

The first test is of the log-log slope of r. Between two sizes, lower-order terms pull that slope
about by more than a factor of log n would add. So the slopes over the last two intervals are
extrapolated to where a term in 1/n has gone, which gives the *limiting slope*. Its uncertainty is
its change from one size earlier, plus the scatter of the samples. A factor of log n adds about
1/ln n to it, and the threshold is half of that.

A constant that is added to r makes every slope small, so that 100 + log n would pass. The second
test is therefore of the *rise* of r for each doubling of n, which no such constant changes. The
rises of a logarithm stay level, and those of a bounded r die away.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from itertools import pairwise

import attrs

from distflow.studies.intervals import students_factor

Samples = Mapping[float, Sequence[float]]

FEWEST_SIZES, LEAST_SPAN = 4, 4
_FACTORS = (1.8, 1.5, 1.2)
_CONFIDENCE = 0.98
_MOST_DOUBLINGS = 5
#: A rise is dying away if it is less than this share of the one before. A term in 1/√n gives 0.71.
_DYING = 0.75
#: The least and the greatest ratio of two successive rises that count as level.
_LEVEL = (0.97, 1.1)
#: A rise of a smaller share of r is taken for the rounding of a count.
_LEAST_RISE = 1e-4


@attrs.frozen
class Rise:
    """How much r rises for each doubling between two sizes, as a share of its last value."""

    share: float
    #: Half the width of its confidence interval.
    scatter: float
    #: The base-2 logarithm of the size at the middle of its interval.
    place: float

    @property
    def is_real(self) -> bool:
        """Whether the rise is larger than chance or the rounding of a count could explain."""
        return self.share > max(self.scatter, _LEAST_RISE)

    def is_above(self, earlier: "Rise", decay: float, allowance: float = 0) -> bool:
        """Whether it exceeds the earlier rise, multiplied by `decay` for each doubling."""
        return bool(self.share + allowance > earlier.share * decay ** (self.place - earlier.place))


@attrs.frozen
class Growth:
    """What the largest sizes say about the growth of r."""

    #: The limiting slope.
    slope: float
    #: The two parts of its uncertainty.
    drift: float
    scatter: float
    largest_size: float
    #: Over each of the last three intervals, and over the last two together.
    rises: tuple[Rise, ...]
    long_rise: Rise

    @property
    def uncertainty(self) -> float:
        """How far the limiting slope may be off, by its drift and the samples' scatter together."""
        return self.drift + self.scatter

    @property
    def threshold(self) -> float:
        """The slope above which a count outgrows its bound: half of what a factor of log n adds."""
        return 0.5 / math.log(self.largest_size)

    @property
    def grows(self) -> bool | None:
        """Whether the count over its bound grows without limit. None if these sizes cannot tell."""
        is_steep = self._is_above_threshold(self.slope)
        if self.rises_are_level or (is_steep and self._last_rise_keeps_up):
            return True
        return False if is_steep is False and not self.is_still_rising else None

    @property
    def falls(self) -> bool | None:
        """Whether the count over its bound falls towards 0. None if these sizes cannot tell."""
        return self._is_above_threshold(-self.slope)

    @property
    def is_still_rising(self) -> bool:
        """Whether the count over its bound rises at the largest sizes, with no sign of stopping."""
        first, second, last = self.rises
        # A lone rise after a flat stretch is a step, and steps too may be dying away.
        is_sustained = second.share > _LEAST_RISE or last.is_above(first, _DYING)
        return (
            (last.is_real or self.long_rise.is_real) and self._last_rise_keeps_up and is_sustained
        )

    @property
    def rises_are_level(self) -> bool:
        """Whether the count over its bound rises alike at each doubling, as a logarithm does."""
        return all(
            earlier.is_real
            and later.is_above(earlier, _LEVEL[0], -later.scatter)
            and not later.is_above(earlier, _LEVEL[1])
            for earlier, later in pairwise(self.rises)
        )

    @property
    def _last_rise_keeps_up(self) -> bool:
        """Whether the last rise may, within its scatter, be positive and not dying away."""
        *_, second, last = self.rises
        return last.share + last.scatter > 0 and last.is_above(second, _DYING, last.scatter)

    def _is_above_threshold(self, slope: float) -> bool | None:
        """Say whether a slope is above the threshold. None if it is too close to tell."""
        return None if abs(slope - self.threshold) <= self.uncertainty else slope > self.threshold

    def advice(self, variable: str) -> str:
        """Suggest what may decide the claim. The drift about halves each time the size doubles."""
        if self.scatter > self.drift:
            return "more seeds may settle it"
        room = max(abs(abs(self.slope) - self.threshold), self.uncertainty / 2**_MOST_DOUBLINGS)
        doublings = math.ceil(math.log2(self.uncertainty / room)) if self.uncertainty else 1
        largest = round(self.largest_size) * 2 ** max(1, doublings)
        return f"{variable} up to about {largest:,} may settle it"


def are_enough(sizes: Sequence[float]) -> bool:
    """Whether these sizes are many enough, and far enough apart, to show an order of growth."""
    return bool(_far_apart(sizes)) and max(sizes) >= LEAST_SPAN * min(sizes) > 0


def _far_apart(sizes: Sequence[float]) -> list[float]:
    """Choose four of the largest sizes that about double. ⌈log n⌉ is flat between closer ones."""
    for factor in _FACTORS:
        chosen: list[float] = []
        for size in sorted(sizes, reverse=True):
            if not chosen or 0 < size * factor <= chosen[0]:
                chosen.insert(0, size)
        if len(chosen) >= FEWEST_SIZES:
            return chosen[-FEWEST_SIZES:]
    return []


def growth_of(samples: Samples, among: Sequence[float] = ()) -> Growth | None:
    """Measure how the mean of the samples grows with the size.

    With `among`, only those sizes are compared, and the others serve to estimate the scatter.
    Return None if too few sizes have a mean above 0.
    """
    means = {size: statistics.fmean(samples[size]) for size in sorted(among or samples)}
    sizes = [size for size in means if all(means[later] > 0 for later in means if later >= size)]
    if not are_enough(sizes) or sizes[-1] <= 1:
        return None

    def rise(smaller: float, larger: float) -> Rise:
        scale = means[sizes[-1]] * math.log2(larger / smaller)
        weights = {smaller: -means[smaller] / scale, larger: means[larger] / scale}
        place = math.log2(smaller * larger) / 2
        return Rise(sum(weights.values()), scatter_of(samples, weights), place)

    ladder = _far_apart(sizes)
    weights = _slope_weights(ladder[1:])
    slope, earlier = (
        sum(weight * math.log(means[size]) for size, weight in each.items())
        for each in (weights, _slope_weights(ladder[:-1]))
    )
    rises = tuple(rise(*pair) for pair in pairwise(ladder))
    scatter, long_rise = scatter_of(samples, weights), rise(ladder[1], ladder[-1])
    return Growth(slope, abs(slope - earlier), scatter, sizes[-1], rises, long_rise)


def scatter_of(
    samples: Samples, weights: Mapping[float, float], confidence: float = _CONFIDENCE
) -> float:
    """Return the margin of error of a weighted sum of the logarithms of the samples' means."""
    variances = {
        size: statistics.variance(values) / mean**2
        for size, values in samples.items()
        if len(values) > 1 and (mean := statistics.fmean(values)) > 0
    }
    if not (greatest := max(variances.values(), default=0)):
        return 0.0
    # A size with one sample is taken to scatter as much as any that has several.
    variance = sum(
        weight**2 * variances.get(size, greatest) / len(samples[size])
        for size, weight in weights.items()
    )
    measured = weights if weights.keys() <= variances.keys() else variances
    freedom = sum(len(samples[size]) - 1 for size in measured)
    return students_factor(freedom, 1 - confidence) * math.sqrt(variance)


def _slope_weights(sizes: Sequence[float]) -> dict[float, float]:
    """Return the weights by which log r at three sizes adds up to the limiting slope."""
    spans = [math.log(larger / smaller) for smaller, larger in pairwise(sizes)]
    pulls = [(1 / b - 1 / a) / span for (a, b), span in zip(pairwise(sizes), spans, strict=True)]
    first = -pulls[1] / (pulls[0] - pulls[1]) / spans[0]
    second = pulls[0] / (pulls[0] - pulls[1]) / spans[1]
    return dict(zip(sizes, (-first, first - second, second), strict=True))
