import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescoho.lifecycle.curves import CURVES, recruits
from bayescoho.pva.engine.trajectories import LifeCycle, random_offsets, simulate
from tests.pva.examples import draws_of, with_year_effect


@given(st.sampled_from(CURVES), st.floats(0.1, 50), st.floats(-2, 8), st.floats(0.001, 5))
def test_a_step_is_the_curve_at_any_scale(curve, productivity, magnitude, seeding):
    capacity = 10**magnitude
    spawners = seeding * capacity / productivity
    life = LifeCycle(curve=curve, productivity=productivity, capacity=capacity, ages={1: 1})
    run = simulate(life, np.full((1, 1, 1), spawners), np.zeros((2, 1, 1))).run
    assert run.item() == pytest.approx(recruits(curve, spawners, productivity, capacity), rel=1e-5)


def test_the_ramp_gives_the_steelhead_papers_worked_number():
    # Chilcote (2001): with limits of 60 and 300 spawners and R(300) = 600, R(90) is 75.
    life = LifeCycle(
        curve="ricker", productivity=2, density=0, ages={1: 1}, least_spawners=300, ramp=(60, 300)
    )
    assert simulate(life, np.full((1, 1, 1), 90), np.zeros((2, 1, 1))).run.item() == pytest.approx(
        75
    )


def test_every_option_matches_a_plain_loop():
    rng = np.random.default_rng(2)
    slope, most = rng.uniform(1, 4, (2, 19)), rng.uniform(400, 900, (2, 19))
    offsets, density = rng.normal(0, 0.5, (25, 2, 19)), rng.normal(0, 1e-3, (25, 2, 19))
    start, phos, rate = rng.uniform(20, 1000, (5, 2, 1)), np.array([[0], [0.4]]), [0.1, 0.5]
    ages = {2: 0.2, 4: 0.5, 5: 0.3}
    life = LifeCycle(
        curve="ricker", productivity=slope, density=5e-4, ages=ages, least_spawners=0.2 * most,
        most_spawners=most, ramp=(0.04 * most, 0.2 * most), phos=phos,
    )  # fmt: skip
    broods, expected = [], []
    for year in range(25):
        if year >= 5:
            run = sum(share * broods[year - age] for age, share in ages.items())
            expected.append(run * (1 - np.array(rate)[:, None]))
        spawners = start[year] if year < 5 else expected[-1] / (1 - phos)
        parents = np.clip(spawners, 0.2 * most, most)
        full = slope * parents * np.exp(offsets[year] - (5e-4 + density[year]) * parents)
        broods.append(full * np.clip((spawners / most - 0.04) / 0.16, 0, 1))
    natural = simulate(life, start, offsets, rate, density).natural_spawners
    np.testing.assert_allclose(natural, expected, rtol=1e-3, atol=1e-2)


def test_an_unknown_value_is_refused_and_not_simulated():
    life = LifeCycle(curve="ricker", productivity=np.nan, capacity=10, ages={1: 1})
    with pytest.raises(ValueError, match="finite"):
        simulate(life, np.ones((1, 1, 1)), np.zeros((2, 1, 1)))


def test_offsets_have_the_stationary_variance_and_the_stated_correlations():
    draws = draws_of(40_000, "ABC", sigma=0.6, autocorrelation=0.7)
    draws = with_year_effect(draws, 0.8, 0.3, ["north", "north", "south"])
    offsets = random_offsets(draws.assign(region_correlation=0.5), 9, seed=1)
    for year in (0, 8):
        expected = [[1, 0.64, 0.32], [0.64, 1, 0.32], [0.32, 0.32, 1]]
        np.testing.assert_allclose(np.cov(offsets[year]), expected, atol=0.025)
    assert np.mean(offsets[7] * offsets[8]) == pytest.approx(0.36 * 0.7 + 0.64 * 0.3, abs=0.02)
