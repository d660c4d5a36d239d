"""The projection goes on from today's level of drift, which fades and wanders as an AR(1)."""

import numpy as np
import pytest
import xarray as xr

import bayescoho
from bayescoho.pva.projection import simulate_estimates
from bayescoho.pva.scenario.offsets import offsets_of
from bayescoho.results.draws import posterior_draws
from bayescoho.study.schema import validate
from tests.commands import SAMPLES

CAPACITY, OWN, SHARED, CARRY, PATHS = 1000.0, -0.9, -0.4, 0.95, 20_000


def log_shares_of_capacity(creek=None, **projection):
    """Return broods by (path, years after the last fitted), from a curve that is always full."""
    past = ("draw", "population", "year")
    draws = xr.Dataset(
        {
            "curve": ("population", ["hockey-stick"]),
            "productivity": (past[:2], [[1e6]]),
            "capacity": (past[:2], [[CAPACITY]]),
            "sigma": (past[:2], [[0.0]]),
            "sigma_drift": (past[:2], [[0.4]]),
            "sigma_shared_drift": (("draw", "region"), [[0.3]]),
            "natural_spawners": (past, np.full((1, 1, 4), 300.0)),
            "effective_spawners": (past, np.full((1, 1, 4), 300.0)),
            "drift": (past, [[[OWN, np.nan, np.nan, np.nan]]]),
            "shared_drift": (("draw", "region", "year"), [[[SHARED, np.nan, np.nan, np.nan]]]),
        },
        {"population": ["creek"], "region": ["coast"], "year": np.arange(2000, 2004)},
    )
    settings = {"rates": [0.0], "horizons": [40], "paths": PATHS} | projection
    paths = simulate_estimates(
        {"point": draws},
        validate({"projection": settings, "populations": {"creek": creek or {}}}, "test"),
    )
    return np.log(paths["run"].squeeze().to_numpy()[:, :40].astype(float) / CAPACITY)


FADING = CARRY ** np.arange(1, 41)


@pytest.mark.parametrize("creek", [{}, {"initial_spawners": 300}])
def test_with_the_noise_off_today_s_level_fades(creek):
    found = log_shares_of_capacity(creek, noise="off")[0]
    assert found == pytest.approx((OWN + SHARED) * FADING, abs=1e-4)


def test_a_held_level_is_that_of_the_years_in_which_the_region_had_broods():
    fit = bayescoho.load_fit(SAMPLES / "format-1" / "fit.nc")
    fitted, last = fit["constant_data/fitted_brood"], 2015
    fit["constant_data/fitted_brood"] = fitted & (fitted["year"] <= last)
    draws, study = posterior_draws(fit), validate({"projection": {"hold_year_effect": 3}}, "test")
    held = offsets_of(draws, study, 4, np.ones((2, 1), bool)).residuals.terms[1].level
    expected = draws["year_effect"].sel(year=slice(last - 2, last)).mean("year")
    assert held == pytest.approx(expected.to_numpy().T, abs=1e-5)


@pytest.mark.parametrize("noise", ["autocorrelated", "independent"])
def test_its_spread_grows_toward_the_stationary_sd(noise):
    found, sd = log_shares_of_capacity(noise=noise), 0.5 * np.sqrt(1 - FADING**2)
    assert abs((found.mean(axis=0) - (OWN + SHARED) * FADING) / sd).max() < 4 / np.sqrt(PATHS)
    assert found.std(axis=0) == pytest.approx(sd, rel=4 / np.sqrt(2 * PATHS))


def test_a_fitted_variable_that_no_term_claims_is_refused():
    fit = bayescoho.load_fit(SAMPLES / "format-1" / "fit.nc")
    fit["posterior/crash_rate"] = fit["posterior/sigma"]
    with pytest.raises(bayescoho.InputError, match="crash_rate, which no term"):
        bayescoho.project(fit, paths=100)
