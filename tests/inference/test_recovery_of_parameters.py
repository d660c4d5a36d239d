"""The model with every shared term on: regions, autocorrelation, habitat, a covariate and zeros."""

import numpy as np
import pytest

from tests.inference.truth import SHARED, assert_recovered, coast, short_posterior

COVARIATES = {"ocean": {"year": "brood"}}


@pytest.fixture(scope="module")
def recovered():
    stocks, table = coast(12, 50)
    limit = table[table["spawners"] > 0]["spawners"].min()
    return stocks, short_posterior(table, covariates=COVARIATES, model={"detection_limit": limit})


@pytest.mark.parametrize(
    ("name", "precision"), [("productivity", 0.25), ("capacity", 0.25), ("sigma", 0.2)]
)
def test_each_population_s_curve_and_variation_are_recovered(recovered, name, precision):
    stocks, posterior = recovered
    assert_recovered(posterior[name], [getattr(each, name) for each in stocks.values()], precision)


@pytest.mark.parametrize("name", SHARED)
def test_the_regions_year_effects_are_recovered(recovered, name):
    assert_recovered(recovered[1][name], SHARED[name], 0.15, scale=np.asarray)
    assert (recovered[1][name].quantile(0.05, ["chain", "draw"]) > 0).all()


def test_autocorrelated_residuals_are_told_from_independent_ones(recovered):
    found = recovered[1]["autocorrelation"].mean(["chain", "draw"]).to_numpy()
    assert found[:6].mean() == pytest.approx(0.6, abs=0.2)
    assert found[6:].mean() == pytest.approx(0.0, abs=0.2)


def test_a_covariate_s_effect_is_recovered(recovered):
    assert_recovered(recovered[1]["mean_covariate_effect"], 0.4, 0.1, scale=np.asarray)


def test_capacity_is_pooled_per_unit_of_habitat(recovered):
    assert_recovered(recovered[1]["mean_capacity"], 200, 0.4)

    # Twelve populations leave the spread well above the true 0.3, toward its prior of 1.5. So it is
    # held to its posterior given the true capacities, which the fit knows only to about 0.2.
    stocks, posterior = recovered
    per_habitat = np.log([each.capacity for each in stocks.values()] / np.geomspace(1, 300, 12))
    squares = 6 * per_habitat.reshape(6, 2).var(axis=0).sum()
    spread = np.geomspace(0.1, 5, 1000)
    prior = -0.5 * (np.log(spread / 1.5) / 0.4) ** 2
    weights = np.exp(prior - squares / (2 * spread**2)) / spread ** (12 - 2)
    expected = np.quantile(spread, 0.5, weights=weights, method="inverted_cdf")
    assert posterior["capacity_spread"].median().item() == pytest.approx(expected, abs=0.12)
