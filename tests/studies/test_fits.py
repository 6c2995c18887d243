import math

import pytest

from distflow.studies.fits import fit_all
from distflow.studies.view import SERIES


def fit_of(points, cut_off_at=999):
    common = dict.fromkeys(SERIES) | {
        "family": "f",
        "network": "f",
        "protocol": "goldberg",
        "mode": "sync",
    }
    rows = [common | {"status": "ok", "wanted_n": n, "n": n, "time": time} for n, time in points]
    cut_off = {"status": "at-limit", "wanted_n": cut_off_at, "n": cut_off_at, "time": 1}
    return next(fit_all([*rows, common | cut_off]))


def test_an_exact_power_is_found_and_a_cut_off_run_is_left_out():
    fit = fit_of([(n, 5 * n**2.5) for n in (10, 20, 40)])
    assert (fit.exponent, fit.low, fit.high, fit.factor) == pytest.approx((2.5, 2.5, 2.5, 5), 1e-5)
    assert (fit.sizes, fit.theory) == (3, 2)


def test_a_size_at_which_one_run_was_cut_off_is_left_out_whole():
    fit = fit_of([(10, 10), (20, 20), (40, 40), (80, 1)], cut_off_at=80)
    assert (fit.sizes, fit.exponent) == (3, pytest.approx(1))


def test_the_interval_is_students_and_repeats_do_not_narrow_it():
    points = [(2, 2), (4, 8), (8, 8)]
    # In units of log 2: slope 1, residuals (-1, 2, -1)/3, and t = 12.706 at one degree of freedom.
    assert fit_of(points).high == pytest.approx(1 + 12.706 * (1 / 3) ** 0.5, 1e-4)
    assert fit_of(points * 5).high == pytest.approx(fit_of(points).high)


def test_a_skewed_cost_is_fitted_by_its_expected_value():
    """Half of the runs cost 2n and half nothing, so the means lie exactly on a line."""
    fit = fit_of([(n, cost) for n in (8, 16, 32, 64) for cost in (0, 2 * n) * 15])
    assert (fit.exponent, fit.factor, fit.last_slope) == pytest.approx((1, 1, 1))
    # Each mean has a relative error of 1/√29, and the sizes have a spread of 5 (ln 2)².
    assert fit.high - 1 == pytest.approx(1.981 / (29 * 5) ** 0.5 / math.log(2), 1e-3)


@pytest.mark.parametrize(("sizes", "why"), [((10, 80, 80), "too few"), ((50, 60, 70), "too close")])
def test_it_says_when_the_sizes_cannot_tell(sizes, why):
    fit = fit_of([(n, n) for n in sizes])
    assert fit.exponent is None
    assert why in fit.problem


def test_the_limiting_slope_sees_past_a_lower_order_term():
    fit = fit_of([(n, n * n + 20 * n) for n in (32, 64, 128, 256)])
    assert fit.last_slope < 1.91
    assert abs(fit.limiting_slope - 2) < fit.limiting_uncertainty < 0.05
    assert fit_of([(n, n) for n in (10, 20, 40)]).limiting_slope is None


def test_the_last_slope_is_between_the_two_largest_sizes_and_needs_only_two():
    assert fit_of([(2, 50), (4, 64), (8, 24), (8, 1000)]).last_slope == pytest.approx(3)
    assert fit_of([(10, 10), (20, 40)]).last_slope == pytest.approx(2)
    assert fit_of([(10, 10)]).last_slope is None
