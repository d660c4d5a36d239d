import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayescoho.inference.validation.scores import clustered_mean, crps, random_rank


def test_crps_of_a_normal_forecast_is_the_closed_form():
    # Gneiting and Raftery (2007): sd (z (2 Phi(z) - 1) + 2 phi(z) - 1 / sqrt(pi)).
    mean, sd, observed = 3.0, 0.7, np.array([0.5, 3.0, 3.4])
    samples = np.tile(stats.norm.ppf((np.arange(4000) + 0.5) / 4000, mean, sd), (3, 1))
    z = (observed - mean) / sd
    exact = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert crps(samples, observed) == pytest.approx(exact, abs=1e-3)


@given(st.lists(st.integers(-20, 20), min_size=1, max_size=12), st.integers(-30, 30))
def test_crps_is_the_mean_miss_less_half_the_mean_spread_even_with_ties(values, observed):
    samples = np.array(values, dtype=float)
    plain = np.abs(samples - observed).mean() - np.abs(samples[:, None] - samples).mean() / 2
    assert crps(samples[None], np.array([observed], float)) == pytest.approx([plain], abs=1e-9)


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=20), st.integers(1, 5))
def test_copies_within_a_cluster_add_no_precision(values, copies):
    mean = clustered_mean(np.repeat(values, copies), np.repeat(np.arange(len(values)), copies))
    assert mean.value == pytest.approx(np.mean(values), abs=1e-9)
    assert mean.se == pytest.approx(np.std(values, ddof=1) / np.sqrt(len(values)), abs=1e-9)


def test_one_cluster_has_no_standard_error():
    assert np.isnan(clustered_mean([1.0, 2.0], ["a", "a"]).se)


@pytest.mark.parametrize("chance_of_zero", [0.0, 0.7, 1.0])
def test_ranks_are_uniform_however_many_draws_tie(chance_of_zero):
    random = np.random.default_rng(1)
    values = random.random((10, 20_000)) * (random.random((10, 20_000)) >= chance_of_zero)
    assert stats.kstest(random_rank(values[1:], values[0], random), "uniform").pvalue > 0.001


def test_a_truth_above_every_draw_ranks_at_the_top():
    assert random_rank(np.arange(99.0), np.array(100.0), np.random.default_rng(1)) >= 0.99
