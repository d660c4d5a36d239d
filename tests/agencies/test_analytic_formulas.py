"""Each formula against a worked number, and against a simulation of what it describes."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bayescoho.agencies.analytic import diffusion, verdicts
from bayescoho.agencies.analytic.growth import (
    estimate_growth,
    leslie_matrix,
    mean_log_rate,
    replacement_rates,
    running_means,
    yearly_multiplier,
)
from bayescoho.errors import InputError

VARIANCE, DISTANCE, CEILING = 0.09, math.log(10), math.log(20)
MIXED_AGES = {2: 0.25, 3: 0.65, 4: 0.10}
# Yearly counts miss the dips between them. They overshoot a barrier by -zeta(1/2) / sqrt(2 pi) SDs of a step.
MARGIN = 0.5826 * VARIANCE**0.5


def years_to_threshold(growth, runs, years, ceiling=math.inf):
    """Yearly random walks in log abundance; infinite for those that never cross."""
    rng = np.random.default_rng(1)
    times, alive, level = np.full(runs, np.inf), np.arange(runs), np.full(runs, DISTANCE)
    for year in range(1, years + 1):
        level = np.minimum(level + rng.normal(growth, VARIANCE**0.5, len(level)), ceiling)
        times[alive[level <= 0]] = year
        alive, level = alive[level > 0], level[level > 0]
    return times


def cohorts(log_rates, ages, start):
    """Spawners by year, each brood multiplied by its own rate. Leading axes are runs."""
    spawners = np.empty(log_rates.shape)
    spawners[..., : max(ages)] = start
    for year in range(max(ages), log_rates.shape[-1]):
        spawners[..., year] = sum(
            share * np.exp(log_rates[..., year - age]) * spawners[..., year - age]
            for age, share in ages.items()
        )
    return spawners


def test_the_default_leslie_matrix_is_spencers_level_coho_population():
    leslie = leslie_matrix()
    assert leslie.matrix[0, 2] / 1250 == approx(0.03521, abs=5e-6)
    assert leslie.matrix[1, 0] == approx(0.02657, abs=5e-6)
    assert leslie.replacement_rate == approx(0.99402, abs=5e-6)
    assert leslie.growth_rate == approx(0.99800, abs=5e-6)
    assert leslie.stable_ages == approx([0.95302, 0.02537, 0.02161], abs=5e-6)
    assert leslie.reproductive_values == approx([1, 37.564, 44.105], abs=5e-4)
    assert leslie.elasticities[leslie.matrix > 0] == approx([1 / 3] * 3)
    assert leslie.replacement_harvest_rate == 0


def test_harvest_at_the_replacement_rate_levels_the_population():
    leslie = leslie_matrix(early_ocean=0.13)
    assert leslie.replacement_rate == approx(2.0512, abs=5e-5)
    assert leslie.replacement_harvest_rate == approx(0.5125, abs=5e-5)
    fished = leslie_matrix(early_ocean=0.13, harvest_rate=leslie.replacement_harvest_rate)
    assert fished.growth_rate == approx(1)
    assert fished.replacement_harvest_rate == approx(leslie.replacement_harvest_rate)


def test_two_survivals_raised_by_a_fifth_raise_replacement_by_44_percent():
    better = leslie_matrix(egg_to_fry=0.198 * 1.2, fry_to_smolt=0.075 * 1.2)
    assert better.replacement_rate / leslie_matrix().replacement_rate == approx(1.44)


@given(st.floats(0.01, 1), st.floats(0.01, 1), st.floats(0, 0.95))
def test_leslie_results_hold_when_the_matrix_is_applied(smolt, ocean, harvest):
    leslie = leslie_matrix(fry_to_smolt=smolt, early_ocean=ocean, harvest_rate=harvest)
    matrix, growth = leslie.matrix, leslie.growth_rate
    assert matrix @ leslie.stable_ages == approx(growth * leslie.stable_ages)
    assert leslie.reproductive_values @ matrix == approx(growth * leslie.reproductive_values)
    start = np.array([5.0, 1.0, 9.0])
    assert matrix @ matrix @ matrix @ start == approx(leslie.replacement_rate * start)


@pytest.mark.parametrize(
    "fault",
    [{"egg_to_fry": 19.8}, {"fecundity": 0}, {"harvest_rate": 1}, {"late_ocean": math.nan},
     {"early_ocean": "0.1"}, {"fry_to_smolt": True}],
)  # fmt: skip
def test_an_impossible_leslie_input_is_named(fault):
    with pytest.raises(InputError, match=next(iter(fault))):
        leslie_matrix(**fault)


def test_diffusion_gives_the_worked_numbers():
    risks = diffusion.extinction_risk([-0.05, 0.02], VARIANCE, DISTANCE, 50)
    assert risks == approx([0.68932, 0.15664], abs=5e-6)
    assert diffusion.eventual_risk(0.02, VARIANCE, DISTANCE) == approx(0.35938, abs=5e-6)
    assert diffusion.mean_time(-0.05, VARIANCE, DISTANCE) == approx(46.052, abs=5e-4)


@pytest.mark.parametrize("growth", [-0.05, 0.0, 0.02])
def test_diffusion_agrees_with_simulated_yearly_counts(growth):
    times = years_to_threshold(growth, runs=20_000, years=1500 if growth else 50)
    distance = DISTANCE + MARGIN
    risk = diffusion.extinction_risk(growth, VARIANCE, distance, 50)
    assert np.mean(times <= 50) == approx(risk, abs=0.012)
    if growth:
        eventual = diffusion.eventual_risk(growth, VARIANCE, distance)
        assert np.isfinite(times).mean() == approx(eventual, abs=0.012)
        mean = diffusion.mean_time(growth, VARIANCE, distance)
        assert times[np.isfinite(times)].mean() == approx(mean, rel=0.05)


@pytest.mark.parametrize(("growth", "worked"), [(-0.05, 38.364), (0, 94.377), (0.05, 417.248)])
def test_the_ceiling_model_gives_the_worked_time_and_agrees_with_simulation(growth, worked):
    time = diffusion.mean_time_under_ceiling(growth, VARIANCE, DISTANCE, CEILING)
    assert time == approx(worked, abs=5e-4)
    yearly = diffusion.mean_time_under_ceiling(
        growth, VARIANCE, DISTANCE + MARGIN, CEILING + 2 * MARGIN
    )
    assert years_to_threshold(growth, 20_000, 10_000, CEILING).mean() == approx(yearly, rel=0.03)


@pytest.mark.parametrize("growth", [-1e-6, -1e-8, -1e-13, 1e-13, 1e-8, 1e-6])
def test_the_ceiling_time_is_smooth_through_zero_growth(growth):
    time = diffusion.mean_time_under_ceiling(growth, VARIANCE, DISTANCE, CEILING)
    assert time == approx(94.377, abs=0.005)


def test_with_no_variance_extinction_comes_on_schedule():
    assert diffusion.extinction_risk([-0.1, -0.01, 0, 0.1], 0, 2, 50).tolist() == [1, 0, 0, 0]
    assert diffusion.mean_time_under_ceiling(-0.1, 0, 2, 3) == approx(20)
    assert diffusion.eventual_risk(0, 0, 2) == 0


@given(st.floats(-3, 3), st.just(0.0) | st.floats(1e-12, 10), st.floats(0, 20), st.floats(0, 5))
def test_no_diffusion_formula_gives_nan(growth, variance, distance, room):
    early, late = (diffusion.extinction_risk(growth, variance, distance, t) for t in (10, 100))
    assert 0 <= early <= late + 1e-12
    assert late <= diffusion.eventual_risk(growth, variance, distance) + 1e-9
    assert diffusion.mean_time(growth, variance, distance) >= 0
    assert diffusion.mean_time_under_ceiling(growth, variance, distance, distance + room) >= 0


def test_growth_over_a_gap_gives_the_worked_numbers():
    growth = estimate_growth(pd.Series([100, 120, 90, 80, 110, 70], [0, 1, 2, 4, 5, 6]))
    assert (growth.rate.value, growth.variance) == approx((-0.059446, 0.101860), abs=5e-7)


def covers(interval, truth):
    return interval[0] <= truth <= interval[1]


def test_estimates_from_random_walks_are_unbiased_and_their_intervals_cover():
    walks = np.exp(np.random.default_rng(2).normal(-0.05, 0.3, (2000, 21)).cumsum(axis=1))
    fits = [estimate_growth(pd.Series(walk)) for walk in walks]
    assert np.mean([fit.rate.value for fit in fits]) == approx(-0.05, abs=0.005)
    assert np.mean([fit.variance for fit in fits]) == approx(0.09, abs=0.002)
    assert np.mean([covers(fit.rate.interval, -0.05) for fit in fits]) == approx(0.8, abs=0.03)
    assert np.mean([covers(fit.variance_interval, 0.09) for fit in fits]) == approx(0.8, abs=0.03)


@pytest.mark.parametrize("ages", [{3: 1.0}, {2: 0.05, 3: 0.95}, MIXED_AGES])
def test_running_sums_recover_the_long_run_variance_that_single_counts_inflate(ages):
    log_rates = np.random.default_rng(3).normal(0, 0.5, (4000, 30))
    spawners = cohorts(log_rates, ages, start=[600, 1500, 900, 700][: max(ages)])
    totals = np.log(spawners[:, -3:].sum(axis=1) / spawners[:, :3].sum(axis=1))
    rate, variance = totals.mean() / 27, totals.var() / 27
    series = [pd.Series(run) for run in spawners[:500]]
    summed = [estimate_growth(running_means(run, 3), 3) for run in series]
    assert np.mean([fit.variance for fit in summed]) == approx(variance, rel=0.15)
    assert np.mean([covers(fit.rate.interval, rate) for fit in summed]) == approx(0.8, abs=0.06)
    assert np.mean([estimate_growth(run).variance for run in series]) > 5 * variance


def test_the_grid_of_plausible_values_matches_students_t():
    growth = estimate_growth(pd.Series([100, 120, 90, 80, 110, 70, 95, 60]))
    rates, variances = growth.plausible_values()
    assert np.mean(rates >= 0) == approx(growth.rate.probability_not_negative, abs=0.005)
    assert np.quantile(variances, [0.1, 0.9]) == approx(growth.variance_interval, rel=0.03)


def test_effective_size_gives_the_worked_numbers():
    assert verdicts.effective_size([500, 20, 500, 500], 1, 1) == approx(71.43, abs=0.005)
    assert verdicts.effective_size([100], 3, 1) == approx(300)
    assert verdicts.effective_size([250 / 3], 3, 0.2) == approx(verdicts.INBREEDING_SIZE)
    assert verdicts.heterozygosity_kept(50, 1) == approx(0.99)
    assert verdicts.heterozygosity_kept(50, 20) == approx(0.8179, abs=5e-5)


@pytest.mark.parametrize("sizes", [[50] * 20, [500, 20, 500, 500] * 5])
def test_heterozygosity_agrees_with_wright_fisher_drift(sizes):
    rng, frequency = np.random.default_rng(4), np.full(50_000, 0.5)
    for size in sizes:
        frequency = rng.binomial(2 * size, frequency) / (2 * size)
    kept = verdicts.heterozygosity_kept(verdicts.effective_size(sizes, 1, 1), len(sizes))
    assert np.mean(4 * frequency * (1 - frequency)) == approx(kept, abs=0.005)


def test_a_constant_replacement_rate_gives_the_worked_growth_and_that_of_the_recursion():
    assert yearly_multiplier(0.8, MIXED_AGES) == approx(0.92501, abs=5e-6)
    spawners = cohorts(np.full(120, math.log(0.8)), MIXED_AGES, 1000)
    assert spawners[-1] / spawners[-2] == approx(0.92501, abs=5e-6)
    assert yearly_multiplier(8, {3: 1.0}) == approx(2)


@pytest.mark.parametrize(("ages", "error"), [({3: 1.0}, 1e-12), (MIXED_AGES, 0.15)])
def test_replacement_rates_recover_those_that_made_the_counts(ages, error):
    truth = np.random.default_rng(5).normal(-0.1, 0.5, 40)
    spawners = pd.Series(cohorts(truth, ages, 1000))
    rates = replacement_rates(spawners, spawners, ages)
    assert np.sqrt(np.mean((np.log(rates) - truth[rates.index]) ** 2)) < error
    assert mean_log_rate(rates, ages).value == approx(truth[rates.index].mean(), abs=error / 5)


NO_HAZARDS = {"demographic": 0, "rate": 0, "survival": 0.5, "seed": 1}


@pytest.mark.parametrize(("growth", "worked"), [(-0.05, 0.68932), (0.02, 0.15664)])
def test_with_no_hazards_the_simulated_risk_is_the_formulas(growth, worked):
    risk = diffusion.risk_with_hazards(growth, 0.09, np.log(10), 50, **NO_HAZARDS)
    assert risk == pytest.approx(worked, abs=0.011)


def test_with_catastrophes_alone_a_level_run_is_lost_at_the_fourth_halving():
    risk = diffusion.risk_with_hazards(0, 0, np.log(10), 50, **NO_HAZARDS | {"rate": 0.1})
    assert risk == pytest.approx(1 - np.exp(-5) * (1 + 5 + 25 / 2 + 125 / 6), abs=0.011)


def test_demographic_noise_matters_only_near_the_threshold():
    near, far = (
        diffusion.risk_with_hazards(0, 0, distance, 50, **NO_HAZARDS | {"demographic": 1e-4})
        for distance in (0.05, 5)
    )
    assert near == pytest.approx(diffusion.extinction_risk(0, 1e-4, 0.05, 50), abs=0.025)
    assert far == 0
