import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import curve_fit

from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import CURVES, log_recruits, recruits
from bayescoho.lifecycle.least_squares import (
    fit_curve,
    lag_correlation,
    linear_regression,
    ricker_regression,
)

pytestmark = pytest.mark.filterwarnings("error")
SPAWNERS = np.geomspace(20, 2000, 15)


def test_a_simple_regression_matches_scipy():
    x, noise = np.random.default_rng(1).normal(size=(2, 12))
    ours, theirs = linear_regression(x + noise, x), stats.linregress(x, x + noise)
    assert ours.coefficients == pytest.approx([theirs.intercept, theirs.slope])
    assert ours.standard_errors == pytest.approx([theirs.intercept_stderr, theirs.stderr])
    assert ours.r_squared == pytest.approx(theirs.rvalue**2)
    assert ours.adjusted_r_squared == pytest.approx(1 - (1 - theirs.rvalue**2) * 11 / 10)


def test_a_weighted_ricker_regression_with_a_covariate_matches_scipy():
    random = np.random.default_rng(2)
    ocean, noise = random.normal(size=(2, 15))
    weights = random.uniform(1, 9, 15)
    response = 1.2 - 0.001 * SPAWNERS + 0.5 * ocean + 0.3 * noise
    best, covariance = curve_fit(
        lambda s, a, b, c: a - b * s + c * ocean, SPAWNERS, response, sigma=weights**-0.5
    )
    ours = ricker_regression(SPAWNERS, SPAWNERS * np.exp(response), ocean, weights)
    assert ours.coefficients == pytest.approx(best, rel=1e-5)
    assert ours.covariance == pytest.approx(covariance, rel=1e-3)


def test_whole_weights_fit_as_repeated_rows_do():
    x, y, times = np.array([[1, 2, 4, 7], [2, 1, 5, 6], [1, 3, 2, 1]])
    weighted = linear_regression(y, x, times)
    repeated = linear_regression(y.repeat(times), x.repeat(times))
    assert weighted.coefficients == pytest.approx(repeated.coefficients)
    assert weighted.r_squared == pytest.approx(repeated.r_squared)


def test_unknown_and_zero_broods_are_left_out_and_keep_their_place():
    fit = ricker_regression([10, 20, np.nan, 40, 0, 80], [30, 50, 60, 70, 5, 0])
    assert np.isnan(fit.residuals).tolist() == [False, False, True, False, True, True]
    assert (fit.rows, fit.degrees_of_freedom) == (3, 1)


@pytest.mark.parametrize("spawners", [[5, 5, 5], [5, np.nan, np.nan]])
def test_data_that_cannot_fix_the_coefficients_are_refused(spawners):
    with pytest.raises(InputError):
        ricker_regression(spawners, [1, 2, 3])
    with pytest.raises(InputError):
        fit_curve("hockey-stick", spawners, [1, 2, 3])


@pytest.mark.parametrize("curve", CURVES)
def test_exact_data_give_back_their_curve(curve):
    fit = fit_curve(curve, SPAWNERS, recruits(curve, SPAWNERS, 4, 900))
    assert (fit.productivity, fit.capacity) == pytest.approx((4, 900), rel=1e-5)
    assert fit.unbounded is None


@given(st.sampled_from(CURVES), st.integers(0, 10_000))
def test_no_point_of_a_fine_grid_fits_better(curve, seed):
    random = np.random.default_rng(seed)
    x = random.normal(5, 1, 12)
    y = log_recruits(curve, x, 1.0, 6.0) + random.normal(size=12)
    slope, most = np.meshgrid(np.linspace(-2, 6, 160), np.linspace(3, 11, 160))
    squares = ((y - log_recruits(curve, x, slope[..., None], most[..., None])) ** 2).sum(axis=-1)
    assert (fit_curve(curve, np.exp(x), np.exp(y)).residuals ** 2).sum() <= squares.min() + 1e-9


@pytest.mark.parametrize("curve", CURVES)
def test_recruits_that_never_level_off_leave_capacity_unbounded(curve):
    assert fit_curve(curve, SPAWNERS, SPAWNERS**1.1).unbounded == "capacity"


@pytest.mark.parametrize(("curve", "least"), [("hockey-stick", 25), ("beverton-holt", np.inf)])
def test_recruits_that_never_fall_leave_productivity_unbounded(curve, least):
    fit = fit_curve(curve, SPAWNERS, 500 * (SPAWNERS / 200) ** -0.1)
    assert fit.unbounded == "productivity"
    assert (fit.productivity, fit.capacity) == pytest.approx((least, 500))


def test_the_lag_correlation_never_pairs_years_across_a_gap():
    assert lag_correlation([1, 2, 3, np.nan, -9, -8]) == pytest.approx(1)
    assert np.isnan(lag_correlation([1, 2, np.nan, 3]))
