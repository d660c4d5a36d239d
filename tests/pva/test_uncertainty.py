import numpy as np
import pytest
import xarray as xr
from scipy import signal, special

from bayescoho.pva.projection import project_estimates
from bayescoho.pva.risk.uncertainty import error_of_mean, risk_interval
from tests.pva.posteriors import estimates_of, scattered, study_of

CHAIN = np.repeat(np.arange(4), 500)


@pytest.mark.parametrize("phi", [0, 0.5, 0.9])
def test_the_error_of_a_mean_is_that_of_an_ar1_series(phi):
    noise = np.random.default_rng(1).normal(size=(200, 4, 600))
    series = signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise)[..., 100:].reshape(200, -1)
    exact = np.sqrt((1 + phi) / (1 - phi) / 2000)
    assert error_of_mean(series, CHAIN).mean() == pytest.approx(exact, rel=0.06)


def test_chains_that_disagree_widen_the_error_to_that_of_their_means():
    values = np.random.default_rng(1).normal(0.1 * CHAIN, 0.01)
    error = error_of_mean(values, CHAIN)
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


def test_the_error_of_a_point_risk_is_its_scatter_over_runs_of_the_sampler():
    projections = []
    for seed in range(24):
        loose = {"capacity": scattered(170, 0.6, seed)}
        study = study_of({"rates": [0.2], "paths": 16_000}, seed=seed)
        projections.append(project_estimates(estimates_of(A=loose, B=loose), study))
    point = xr.concat(projections, "run").sel(estimate="point", threshold="quasi-extinction")
    for risk, error in (("risk", "mcse"), ("joint_risk", "joint_mcse")):
        ratio = point[risk].std("run", ddof=1) / point[error].mean("run")
        # The SD of 24 runs is known to 15%.
        np.testing.assert_allclose(ratio, 1, atol=0.45)
    of_paths = np.sqrt(point["risk"] * (1 - point["risk"]) / 16_000)
    assert (point["mcse"].mean("run") > 3 * of_paths.mean("run")).all()


def test_medians_that_are_certain_add_no_error():
    point = project_estimates(estimates_of(A={}), study_of()).sel(estimate="point")
    np.testing.assert_allclose(point["mcse"], np.sqrt(point["risk"] * (1 - point["risk"]) / 8000))
