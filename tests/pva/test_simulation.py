from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayescoho
from bayescoho.pva.projection import project_estimates, simulate_estimates
from bayescoho.pva.scenario.estimates import given_draws
from tests.pva.examples import SCOTT, draws_of, study_of, with_history, with_year_effect

SAVED = Path(__file__).parents[1] / "samples" / "format-1" / "fit.nc"


def assert_counted_by_hand(paths, projection):
    past = paths["past_spawners"].rename(past_year="year")
    spawners = xr.concat([past, paths["spawners"]], "year").astype(float)
    for name in paths["population"].values:
        own = paths.sel(population=name)
        means = spawners.sel(population=name).rolling(year=own["window"].item(), min_periods=1)
        means = means.mean().sel(year=paths["year"]).where(own["spawners"].notnull())
        for horizon in projection["horizon"].values:
            lowest = means.isel(year=slice(horizon)).min("year")
            risk = (lowest < own["level"]).mean("path").where((lowest * own["level"]).count("path"))
            expected = projection["risk"].sel(population=name, horizon=horizon)
            np.testing.assert_allclose(risk.transpose(*expected.dims), expected, atol=1e-12)
    mean = paths[["harvest", "run"]].astype(float).mean(["path", "year"])
    np.testing.assert_allclose(mean["harvest"], projection["mean_harvest"], rtol=1e-4)
    np.testing.assert_allclose(mean["run"], projection["mean_run"], rtol=1e-4)


def test_risk_counted_by_hand_is_the_projections_for_a_saved_fit():
    paths, projection = (run(SAVED, paths=200) for run in (bayescoho.simulate, bayescoho.project))
    assert paths["spawners"].dims == ("population", "estimate", "rule", "path", "year")
    assert paths["year"][0] == projection["year"][0]
    assert set(paths["draw"].values) == set(projection["draw"].values)
    assert_counted_by_hand(paths, projection)


def test_so_it_is_with_pinks_unfished_populations_and_unequal_windows():
    counts = [[100, 200, 150, 90, 300, 120], [np.nan, 400, np.nan, 500, np.nan, 300]]
    draws = with_history(with_year_effect(draws_of(8, "AB")), natural_spawners=counts)
    study = study_of(
        {"paths": 4400, "horizons": [2, 21], "critical_threshold": 250},
        populations={"A": {"window": 7}, "B": {"ages": {2: 1.0}}, "C": {"given": SCOTT}},
        rules={"own": {"kind": "escapement", "goal": {"A": 300}, "forecast_cv": 0.3}},
    )
    estimates = {"given": given_draws(study), "bayes": draws.assign(cycle=("population", [1, 2]))}
    assert_counted_by_hand(
        simulate_estimates(estimates, study), project_estimates(estimates, study)
    )


def test_a_request_too_large_for_memory_is_refused_with_a_number_of_paths_that_fits():
    with pytest.raises(bayescoho.InputError, match=r"paths=\d+ would take about 1 GB"):
        bayescoho.simulate("soncc", paths=9_000_000)
