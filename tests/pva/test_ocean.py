"""The futures of the ocean: spans of years, trends, a held year effect and values yet to come."""

import numpy as np
import pandas as pd
import pytest

from bayescoho.errors import InputError
from bayescoho.pva.projection import project_estimates, simulate_estimates
from bayescoho.pva.scenario.assumptions import resolve
from bayescoho.pva.scenario.estimates import with_covariate_record
from bayescoho.pva.scenario.notes import on_known_covariates, on_ocean, scenario_notes
from tests.pva.examples import (
    QUIET,
    draws_of,
    study_of,
    with_covariate,
    with_history,
    with_year_effect,
)

EFFECT = 0.3
# In SDs, for 2005 to 2020. The fit covers the last ten years.
OCEAN = np.array([-2, -2.5, -3, np.nan, 2, 2, 1, -1, 0.5, -0.5, 0.2, -0.2, 1.5, -1.5, 0, 0])
TABLE = pd.DataFrame(
    {
        "population": "A",
        "year": range(2005, 2021),
        "spawners": 500,
        "ocean": 0.03 * np.exp(0.8 * OCEAN),
    }
)
MATRIX = {
    "kind": "matrix",
    "covariate": "ocean",
    "spawners": [0],
    "survival": [0, 0.01],
    "rates": [[0.1, 0.3]],
}


def flat(names="A"):
    """Return draws whose recruits are 1,000 times the brood's survival."""
    draws = draws_of(1, names, productivity=1e6, capacity=1000)
    return with_history(draws, natural_spawners=np.full(10, 500))


def ocean_of(covariate, projection=None, **sections):
    own = {"ocean": {"year": "brood", "log": True} | covariate}
    study = study_of(QUIET | {"paths": 400} | (projection or {}), covariates=own, **sections)
    return with_covariate_record(with_covariate(flat(), OCEAN[-10:], EFFECT), TABLE, study), study


def log_survival(draws, study):
    """Return the log survival of the broods from 2021 on, by (population, path, year)."""
    run = simulate_estimates({"bayes": draws}, study)["run"].isel(estimate=0, rule=0)
    return np.log(run.sel(year=slice(2024, None)).to_numpy() / 1000)


def test_futures_come_evenly_from_the_span_even_if_it_is_before_the_fit():
    values = log_survival(*ocean_of({"years": [2005, 2008], "block": 1})) / EFFECT
    seen, counts = np.unique(values.round(3), return_counts=True)
    assert seen.tolist() == [-3, -2.5, -2]
    np.testing.assert_allclose(counts / counts.sum(), 1 / 3, atol=0.02)


def test_a_trend_adds_its_sds_each_year_to_the_same_random_years_until_it_levels_off():
    usual = log_survival(*ocean_of({}))
    falling = log_survival(*ocean_of({"trend": -0.1}, {"trend_years": 6}))
    expected = -0.1 * np.minimum(np.arange(1, 18), 6)
    np.testing.assert_allclose((falling - usual) / EFFECT - expected, 0, atol=1e-4)


@pytest.mark.parametrize(
    ("future", "rate"),
    [({"years": [2005, 2007]}, 0.1), ({"years": [2009, 2011]}, 0.3), ({"trend": -1.0}, 0.1)],
)
def test_a_matrix_reads_the_scenarios_ocean(future, rate):
    draws, study = ocean_of(future, rules={"m": MATRIX | {"forecast_cv": 0}})
    paths = simulate_estimates({"bayes": draws}, study).sel(rule="m", year=slice(2027, None))
    np.testing.assert_allclose(paths["harvest"] / paths["run"], rate, rtol=1e-5)


@pytest.mark.parametrize("horizon", [4, 20])
def test_values_known_after_the_last_count_drive_their_broods_in_every_scenario(horizon):
    draws, study = ocean_of({"shift": 1.0, "trend": 0.1}, {"horizons": [horizon]})
    later = [-2.5, np.nan, -1.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    draws = draws.assign(
        later_covariate_value=(("population", "later_year", "covariate"), np.c_[later][None])
    ).assign_coords(later_year=range(2021, 2029))
    values = log_survival(draws, study)[0] / EFFECT
    np.testing.assert_allclose(values[:, 0], -2.5, atol=1e-4)
    if horizon == 20:
        assert values[:, 1].std() > 0.5
        np.testing.assert_allclose(values[:, 2], -1, atol=1e-4)
    (note,) = on_known_covariates(study, draws, project_estimates({"bayes": draws}, study))
    assert "broods up to 2028" in note


@pytest.mark.parametrize("years", [[2000, 2010], [2015, 2030], [2008, 2008], [2010, 2006], [2010]])
def test_years_outside_the_data_are_refused_before_any_fit(years):
    with pytest.raises(InputError, match=r"covariates\.ocean\.years"):
        resolve(ocean_of({"years": years})[1], TABLE)


def with_bad_years():
    effects = [0.3, 0.5, 0.1, 0.2, -0.9, -0.4, -0.5, np.nan, np.nan, np.nan]
    draws = with_year_effect(flat("AB").assign(sigma=lambda own: 0 * own["sigma"]), 0.4, 0.5)
    return draws.assign(year_effect=(("draw", "region", "year"), [[effects]]))


def test_a_held_year_effect_varies_as_before_about_its_recent_mean():
    usual, held = (
        log_survival(with_bad_years(), study_of({"hold_year_effect": broods}))
        for broods in (None, 3)
    )
    # Both go on from the last fitted value, that of 2017, and forget it by half each year.
    expected = -0.6 * (1 - 0.5 ** np.arange(4, 21))
    np.testing.assert_allclose(held - usual - expected, 0, atol=1e-4)


@pytest.mark.parametrize(
    ("draws", "words"), [(with_bad_years(), "at most 7"), (flat(), "no fitted")]
)
def test_a_year_effect_that_was_not_fitted_cannot_be_held(draws, words):
    with pytest.raises(InputError, match=f"hold_year_effect.*{words}"):
        project_estimates({"bayes": draws}, study_of({"hold_year_effect": 8}))


def test_a_matrix_that_cannot_see_a_change_in_production_is_named_in_each_scenario():
    scenarios = {"poor": {"projection": {"production_trend": -0.01}}, "same": {}}
    draws, study = ocean_of({}, rules={"m": MATRIX}, scenarios=scenarios)
    projection = project_estimates({"bayes": draws}, study)
    assert list(on_ocean(study, projection)) == []
    (note,) = scenario_notes(study, projection, [])
    assert (note.code, note.level) == ("rule_blind_to_production", "caution")
    assert note.startswith(
        'Scenario "poor": "m" reads ocean, which is not moved by production_trend'
    )
