"""Confidence intervals for a mean and for a probability, from independent runs."""

import math
import statistics
from collections.abc import Sequence

#: Fewer samples too often lack the costly runs that make up much of a skewed count's mean.
FEWEST_FOR_A_MEAN = 100


def students_factor(freedom: int, risk: float) -> float:
    """Return half the width, in standard errors, of Student's interval with this risk of a miss."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 1 - risk / 2))


def mean_interval(samples: Sequence[float], risk: float, runs: int) -> tuple[float, float]:
    """Return an interval that misses the true mean with a chance of `risk`.

    It is the interval that `runs` samples with this mean and scatter would give. Student's interval
    alone is too narrow for a skewed cost, whose rare, costly runs a sample often lacks. So it is
    widened by the share of runs that so many samples could have missed, times the samples' range.
    """
    mean = statistics.fmean(samples)
    students = students_factor(runs - 1, risk) * statistics.stdev(samples) / math.sqrt(runs)
    unseen_share = 1 - (risk / 2) ** (1 / runs)
    margin = students + unseen_share * (max(samples) - min(samples) or max(abs(mean), 1))
    return mean - margin, mean + margin


def probability_interval(samples: Sequence[float], risk: float, runs: int) -> tuple[float, float]:
    """Return Clopper and Pearson's interval, for `runs` samples with this share of 1s among 0s."""
    from scipy.special import betaincinv

    hits = statistics.fmean(samples) * runs
    misses = runs - hits
    low = float(betaincinv(hits, misses + 1, risk / 2)) if hits else 0.0
    return low, float(betaincinv(hits + 1, misses, 1 - risk / 2)) if misses else 1.0
