"""The sampler's own loops, held to SciPy's densities."""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import approx_fprime

from bayescoho.lifecycle.curves import CURVES, log_recruits
from bayescoho.model.operations import _exps, _logs, curve_shape, series_log_density, summed_log_cdf

SLOW_CARRY = 0.95


@pytest.mark.parametrize("curve", CURVES)
def test_the_compiled_curve_is_the_plain_one_and_has_its_slope(curve):
    logs, at = pt.dvector(), np.array([-40, -3, -0.5, 0.01, 1, 4])
    shape = curve_shape(logs, CURVES.index(curve))
    both = pytensor.function([logs], [shape, pt.grad(shape.sum(), logs)], mode="FAST_COMPILE")
    behind, plain, ahead = (log_recruits(curve, at + step, 0, 0) for step in (-1e-6, 0, 1e-6))
    np.testing.assert_allclose(both(at), [plain, (ahead - behind) / 2e-6], atol=1e-6)


@given(st.lists(st.floats(-700, 700), min_size=1, max_size=40))
def test_exponentials_and_logs_are_numpys_to_their_last_digits(values):
    values, last_digits = np.array(values), 4 * np.finfo(float).eps
    fish = np.exp(values)
    np.testing.assert_allclose(_exps(values), fish, rtol=last_digits)
    np.testing.assert_allclose(_logs(fish), np.log(fish), rtol=last_digits)


def test_a_log_never_hides_an_impossible_value():
    assert np.isnan(_logs(np.array([np.nan, np.inf, -1.0]))).all()


@cache
def density_and_slopes(drifts):
    series, gap = pt.lvector(), pt.lvector()
    free = values, sd, carry, slow_sd = [pt.dvector() for _ in range(4)]
    slow = (slow_sd, pt.full_like(slow_sd, SLOW_CARRY)) if drifts else None
    density = series_log_density(values, series, gap, (sd, carry), slow)
    slopes = pt.concatenate(pytensor.grad(density, free, disconnected_inputs="ignore"))
    return pytensor.function(
        [series, gap, *free], [density, slopes], mode="FAST_COMPILE", on_unused_input="ignore"
    )


@pytest.mark.parametrize("drifts", [False, True])
@given(
    years=st.lists(st.sets(st.integers(0, 20), min_size=1), min_size=3, max_size=3),
    carry=st.lists(st.just(0.0) | st.floats(-0.9, 0.9), min_size=3, max_size=3),
    seed=st.integers(0, 1000),
)
def test_a_series_has_the_normal_density_and_its_slopes_across_any_gaps(drifts, years, carry, seed):
    series = np.repeat(range(3), list(map(len, years)))
    year, random = np.concatenate(list(map(sorted, years))), np.random.default_rng(seed)
    gap = (np.diff(series, prepend=-1) == 0) * np.diff(year, prepend=0)
    free = (
        random.normal(size=len(year)),
        random.uniform(0.3, 2, 3),
        carry,
        random.uniform(0.1, 1, 3),
    )

    def expected(flat):
        values, sd, carry, slow_sd = np.split(flat, len(year) + np.array([0, 3, 6]))
        lag = abs(year[:, None] - year)
        covariance = sd[series] ** 2 * carry[series] ** lag
        covariance += drifts * slow_sd[series] ** 2 * SLOW_CARRY**lag
        normal = stats.multivariate_normal(cov=(series[:, None] == series) * covariance)
        return normal.logpdf(values) + 0.5 * len(year) * np.log(2 * np.pi)

    density, slopes = density_and_slopes(drifts)(series, gap, *free)
    flat = np.concatenate(free)
    assert density == pytest.approx(expected(flat))
    differences = (approx_fprime(flat, expected, 1e-6) + approx_fprime(flat, expected, -1e-6)) / 2
    assert slopes == pytest.approx(differences, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("margin", [-300.0, -35.1, -34.9, -3.0, 0.0, 9.0])
def test_the_chance_of_a_zero_is_scipy_s_far_into_the_tail(margin):
    found = summed_log_cdf(np.array([margin])).eval(mode="FAST_COMPILE")
    assert found == pytest.approx(stats.norm.logcdf(margin), rel=1e-12, abs=1e-15)
