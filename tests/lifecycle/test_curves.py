import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescoho.lifecycle.curves import CURVES, capacity_from_equilibrium, equilibrium, recruits

curves, capacities = st.sampled_from(CURVES), st.floats(0.01, 1e8)


@given(curves, st.floats(0.1, 100), capacities)
def test_productivity_is_the_slope_at_the_origin_and_capacity_the_most_recruits(
    curve, productivity, capacity
):
    spawners = capacity / productivity * np.geomspace(1e-7, 1e7, 20_001)
    produced = recruits(curve, spawners, productivity, capacity)
    assert produced[0] / spawners[0] == pytest.approx(productivity, rel=1e-5)
    assert produced.max() == pytest.approx(capacity, rel=1e-5)
    assert recruits(curve, 0.0, productivity, capacity) == 0


@given(curves, st.floats(1.01, 100), capacities)
def test_the_equilibrium_replaces_itself(curve, productivity, capacity):
    spawners = equilibrium(curve, productivity, capacity)
    assert recruits(curve, spawners, productivity, capacity) == pytest.approx(spawners)
    assert capacity_from_equilibrium(curve, productivity, spawners) == pytest.approx(capacity)


@pytest.mark.parametrize("curve", CURVES)
def test_a_curve_that_never_exceeds_replacement_has_no_equilibrium(curve):
    assert np.isnan(equilibrium(curve, [0.3, 1.0], 100)).all()
