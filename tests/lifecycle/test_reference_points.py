import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar

from bayescoho.lifecycle.curves import CURVES, recruits
from bayescoho.lifecycle.reference_points import (
    reference_points,
    ricker_points,
    why_no_reference_points,
)


@given(st.sampled_from(CURVES), st.floats(1.05, 100), st.floats(0.1, 1e7))
def test_reference_points_agree_with_a_numerical_search(curve, productivity, capacity):
    def returns(spawners):
        return float(recruits(curve, spawners, productivity, capacity))

    balance = brentq(lambda s: returns(s) - s, 1e-9 * capacity, 2 * capacity)
    best = minimize_scalar(
        lambda s: s - returns(s), bounds=(0, balance), options={"xatol": 1e-10 * capacity}
    ).x
    expected = {
        "equilibrium": balance,
        "smsy": best,
        "umsy": 1 - best / returns(best),
        "sgen": brentq(lambda s: returns(s) - best, 0, best),
    }
    assert reference_points(curve, productivity, capacity) == pytest.approx(expected, rel=1e-4)
    assert why_no_reference_points(curve, productivity, capacity) is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(
    ("productivity", "capacity", "words"),
    [
        (1.0, 500, "replacement"),
        (0.2, 500, "replacement"),
        (3, np.inf, "no density dependence"),
        (3, -500, "no density dependence"),
        (np.inf, 500, "no upper limit"),
        (np.nan, 500, "could not be fitted"),
    ],
)
def test_a_curve_without_reference_points_says_why(curve, productivity, capacity, words):
    for values in reference_points(curve, [productivity, 3], [capacity, 500]).values():
        assert np.isnan(values).tolist() == [True, False]
    assert words in why_no_reference_points(curve, productivity, capacity)


@pytest.mark.filterwarnings("error")
def test_ricker_smsy_needs_surplus_and_density_dependence():
    smsy = ricker_points([1.5, 1.5, 1.5, 0.0, -800], [0.001, 0.0, -0.001, 0.001, 0.001])["smsy"]
    assert (1 - 0.001 * smsy[0]) * np.exp(1.5 - 0.001 * smsy[0]) == pytest.approx(1)
    assert np.isnan(smsy[1:]).all()
