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
    assert recovered[1]["capacity_spread"].median() < 0.7  # 1.8 without habitat
