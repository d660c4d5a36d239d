"""Curves in smolts become adults by a given marine survival; hatchery success goes by draw."""

import numpy as np
import pytest
import xarray as xr

import bayescoho
from bayescoho.errors import InputError
from bayescoho.pva.projection import simulate_estimates
from bayescoho.study.schema import validate
from tests.inference.truth import Stock, assert_recovered, counts, design_of

QUIET = {"rates": [0.0], "horizons": [12], "implementation_cv": 0.0, "start": "equilibrium"}


def draws_of(**more):
    own = {"productivity": 60.0, "capacity": 20_000.0, "sigma": 0.0}
    return xr.Dataset(
        {key: (("draw", "population"), np.full((2, 2), value)) for key, value in own.items()}
        | {
            "curve": ("population", ["hockey-stick"] * 2),
            "population_region": ("population", ["n", "s"]),
        }
        | more,
        {"population": ["Alder", "Birch"]},
    )


def runs(draws, projection, **settings):
    study = validate({"projection": QUIET | projection, **settings}, "test")
    return simulate_estimates({"bayes": draws}, study)["run"].squeeze(drop=True)


def test_adults_are_smolts_times_a_survival_whose_years_all_share():
    paths = 20_000
    ocean = {
        "marine_survival": 0.2,
        "marine_sigma": 0.3,
        "marine_autocorrelation": 0.6,
        "paths": paths,
    }
    found = runs(draws_of(in_smolts=True), ocean, populations={"Birch": {"marine_survival": 0.4}})
    alder, birch = np.log(found.transpose("population", "year", "path").to_numpy()[:, -2:])
    error = 4 / np.sqrt(paths)
    assert alder.mean() == pytest.approx(np.log(4000), abs=0.3 * error)
    assert alder.std() == pytest.approx(0.3, rel=error)
    assert np.corrcoef(alder)[0, 1] == pytest.approx(0.6, abs=error)
    assert birch - alder == pytest.approx(np.log(2), abs=1e-4)


def test_each_draw_s_strays_have_its_own_success():
    success = np.array([0.2, 1.0])
    draws = draws_of(hatchery_success=("draw", success))
    draws["productivity"] *= 0.01
    own = {"strays": {"phos": 0.5}, "initial_spawners": 100.0}
    model = {"hatchery_success": "estimate"}
    found = runs(draws, {"paths": 64}, model=model, populations={"Alder": own})
    alder = found.sel(population="Alder").transpose("year", "path").to_numpy()
    assert alder[-1] / alder[-4] == pytest.approx(np.tile(0.6 * (1 + success), 32), rel=1e-5)
    with pytest.raises(InputError, match="only a fit can estimate it"):
        runs(draws_of(), {"paths": 2}, model=model)


@pytest.fixture(scope="module")
def smolts():
    stock = Stock(survival=0.05, freshwater_sigma=0.3)
    return counts({"creek": stock}, 40)[["population", "year", "spawners", "brood_smolts"]]


def test_smolts_alone_are_refused_a_projection_without_a_marine_survival(smolts, tmp_path):
    with pytest.raises(InputError, match="share of smolts that become adults"):
        bayescoho.assess(smolts, out=tmp_path)
    with pytest.raises(InputError, match="in adults already"):
        study = validate({"projection": {"marine_survival": 0.05}}, "test")
        bayescoho.assess(study, data=smolts.assign(harvest_rate=0.1), out=tmp_path)
    with pytest.raises(InputError, match="cannot show what happens at sea"):
        ocean = {"ocean": {"year": "brood", "side": "marine"}}
        design_of(smolts.assign(ocean=np.sin(smolts["year"])), covariates=ocean)


def test_smolts_alone_fit_in_smolts_and_each_scenario_has_its_own_survival(smolts, tmp_path):
    settings = {
        "model": {"drift": "off", "autocorrelation": "off"},
        "projection": {"marine_survival": 0.05, "paths": 2000, "rates": [0.0], "horizons": [20]},
        "scenarios": {"poor": {"projection.marine_survival": 0.005}},
    }
    found = bayescoho.assess(
        validate(settings | {"advice": {"alternatives": False}}, "test"), data=smolts, out=tmp_path
    )
    assert_recovered(found.fit["posterior/productivity"], 3 / 0.05, 0.2)
    assert_recovered(found.fit["posterior/capacity"], 1000 / 0.05, 0.2)
    parameters = found.tables["parameters"].set_index("parameter")
    assert parameters.loc["productivity", "units"] == "smolts per spawner"
    assert "umsy" not in parameters.index
    risk = found.tables["scenarios"].query("estimate == 'bayes'").set_index("scenario")["risk"]
    assert risk["base"] < 0.1 and risk["poor"] > 0.9
    with pytest.raises(InputError, match="marine_survival"):
        bayescoho.project(found.fit, study=validate({}, "test"))
