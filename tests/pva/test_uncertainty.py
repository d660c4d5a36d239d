import numpy as np
import pytest
import xarray as xr
from scipy import signal, special

from bayescoho.pva.risk.uncertainty import error_of_mean, mcse, risk_interval

CHAIN = np.repeat(np.arange(4), 500)


@pytest.mark.parametrize("phi", [0, 0.5, 0.9])
def test_the_error_of_a_mean_is_that_of_an_ar1_series(phi):
    noise = np.random.default_rng(1).normal(size=(200, 4, 600))
    series = signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise)[..., 100:].reshape(200, -1)
    exact = np.sqrt((1 + phi) / (1 - phi) / 2000)
    assert error_of_mean(series, CHAIN).mean() == pytest.approx(exact, rel=0.06)


def test_chains_that_disagree_widen_the_error_to_that_of_their_means():
    values = np.random.default_rng(1).normal(0.1 * CHAIN, 0.01)
    error = mcse(xr.DataArray(values, {"chain": ("draw", CHAIN)}, "draw"))
    assert error.item() == pytest.approx(np.std([0, 0.1, 0.2, 0.3]) / 2, rel=0.1)


def test_draws_with_one_risk_give_a_narrow_interval():
    risks = np.linspace(0, 1, 201)[:, None]
    lower, upper = risk_interval(np.random.default_rng(1).binomial(32, risks, (201, 2000)), 32).T
    assert (upper - lower).max() < 0.05
    np.testing.assert_allclose(lower, risks[:, 0], atol=0.03)


@pytest.mark.parametrize("paths", [32, 256, 300])
@pytest.mark.parametrize(
    ("centre", "spread"), [(0, 0.15), (0, 0.5), (-1, 1), (0, 3), (-3, 2), (2.5, 2), (-2, 0.3)]
)
def test_the_interval_has_the_true_tenth_and_ninetieth_percentiles(centre, spread, paths):
    rng = np.random.default_rng(2)
    risks = special.ndtr(rng.normal(centre, spread, 2000))
    lower, upper = risk_interval(rng.binomial(paths, risks), paths)
    np.testing.assert_allclose([lower, upper], np.quantile(risks, [0.1, 0.9]), atol=0.025)
    # Risks within 0.005 of an end cannot be told from it.
    assert np.mean((risks > lower - 0.005) & (risks < upper + 0.005)) > 0.76
    assert np.mean((risks > lower + 0.005) & (risks < upper - 0.005)) < 0.84


def test_the_interval_follows_two_piles_that_no_beta_distribution_has():
    rng = np.random.default_rng(3)
    risks = np.where(rng.random(2000) < 0.93, rng.uniform(0.05, 0.15, 2000), 1)
    ends = risk_interval(rng.binomial(32, risks), 32)
    np.testing.assert_allclose(ends, np.quantile(risks, [0.1, 0.9]), atol=0.025)
