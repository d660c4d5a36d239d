"""Smolts, and the settings that can be estimated, against counts simulated outside the package."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayescoho
from bayescoho.errors import InputError
from bayescoho.inference.checks.identification import hatchery_checks
from bayescoho.inference.checks.predictive import conditionals
from bayescoho.inference.fitting import design_of as design_of_tidy
from bayescoho.inference.groups import core_groups
from bayescoho.inference.notes import fit_notes
from bayescoho.inference.summary import stage_variances
from bayescoho.inference.validation.calibration import simulate_table
from bayescoho.model.simulate import count_sds, draw_prior, replicate, true_smolts
from bayescoho.results.draws import posterior_draws
from bayescoho.results.fits import saved_inputs
from bayescoho.study.schema import validate
from tests.inference.truth import (
    FIRST_YEAR,
    TRAPPED,
    WIDE_PRIORS,
    Stock,
    assert_recovered,
    counts,
    design_of,
    inputs_of,
    trapped_coast,
)

YEARS = 40
LAST_YEAR = FIRST_YEAR + YEARS - 1
SHORT = {"sampler": {"chains": 2, "tune": 400, "draws": 400, "thin": 1}, "priors": WIDE_PRIORS}


@pytest.fixture(scope="module")
def assessed(tmp_path_factory):
    stocks, table = trapped_coast(5, YEARS)
    settings = TRAPPED | {
        "model": TRAPPED["model"] | SHORT,
        "projection": {"paths": 800, "rates": [0.2], "horizons": [20]},
        "advice": {"attribution": False, "alternatives": False},
    }
    out = tmp_path_factory.mktemp("smolts")
    return stocks, table, bayescoho.assess(validate(settings, "test"), data=table, out=out)


def test_survival_and_both_residuals_are_recovered(assessed):
    stocks, _, assessment = assessed
    posterior = assessment.fit["posterior"].to_dataset()
    assert posterior["survival"].sel(population="creek 0").isnull().all()
    trapped = posterior.isel(population=slice(1, None))
    assert_recovered(trapped["survival"], [each.survival for each in stocks.values()][1:], 0.4)
    share = trapped["freshwater_share"]
    assert_recovered(trapped["sigma"] * share**0.5, 0.3, 0.25)
    # At one age, the counts show the marine residual and their own error only together.
    marine = trapped["sigma"] * (1 - share) ** 0.5
    assert_recovered(np.hypot(marine, trapped["observation_sd"]), np.hypot(0.4, 0.25), 0.3)
    in_smolts = [each.productivity / each.survival for each in list(stocks.values())[1:]]
    assert_recovered(trapped["productivity"] / trapped["survival"], in_smolts, 0.3)
    effects = 0.3 * assessment.fit["constant_data/covariate_sd"].to_numpy()
    assert_recovered(trapped["covariate_effect"], effects, 0.1, scale=np.asarray)


def test_count_error_and_hatchery_success_are_recovered(assessed):
    posterior, checks = (
        assessed[2].fit["posterior"],
        assessed[2].tables["checks"].set_index("check"),
    )
    assert_recovered(posterior["observation_sd"], 0.25, 0.3)
    assert_recovered(posterior["hatchery_success"], 0.3, 0.25)
    assert checks.loc["hatchery_success", "passed"]


def test_yearly_survival_follows_the_counts(assessed):
    table, yearly = assessed[2].inputs.table, assessed[2].tables["marine_survival"]
    both = yearly.merge(table.rename(columns={"year": "brood_year"}))
    assert len(both) == len(table.dropna(subset=["recruits", "brood_smolts"]))
    assert (both["return_year"] == both["brood_year"] + 3).all()
    counted = np.log(both["recruits"] / both["brood_smolts"])
    assert np.corrcoef(counted, np.log(both["median"]))[0, 1] > 0.9


def test_a_term_whose_stage_is_unknown_is_unassigned(assessed):
    draws, study = posterior_draws(assessed[2].fit), saved_inputs(assessed[2].fit).study
    unsided = study.covariates | {
        "ocean": study.covariates["ocean"].model_copy(update={"side": None})
    }
    found = stage_variances(draws, study.model_copy(update={"covariates": unsided}))
    at = draws.isel(draw=7, region=0)
    values = at["covariate_value"].where(at["fitted_brood"])
    by_covariate = at["covariate_effect"] ** 2 * values.var("year")
    flow, ocean = (by_covariate.sel(covariate=name).values for name in ("flow", "ocean"))
    own, river = at["sigma"].values ** 2, at["freshwater_share"].values
    drift = (at["sigma_drift"] ** 2 + at["sigma_shared_drift"] ** 2).values
    shared = at["sigma_shared"].item() ** 2
    with_smolts = [own * river + flow, own * (1 - river) + shared, drift + ocean]
    assert found.values[:, 1:, 7] == pytest.approx(np.array(with_smolts)[:, 1:])
    assert found.values[:, 0, 7] == pytest.approx([flow[0], shared, (own + drift + ocean)[0]])


def test_the_report_shows_river_and_sea(assessed):
    page = (assessed[2].folder / "details.html").read_text("utf-8")
    for words in (
        "River and sea",
        "How many smolts survived the sea",
        "It uses the smolts counted",
    ):
        assert words in page
    assert set(pd.read_csv(assessed[2].folder / "variation.csv")["stage"]) == {
        "freshwater",
        "marine",
        "unassigned",
    }


@pytest.mark.filterwarnings("ignore:The sampler did not converge")  # the chains are short
def test_smolts_that_have_not_returned_move_the_forecast(assessed):
    _, table, assessment = assessed
    study = validate(
        TRAPPED
        | {
            "model": TRAPPED["model"] | SHORT,
            "projection": {"paths": 4000, "rates": [0.0], "horizons": [1]},
        },
        "test",
    )
    last = (table["population"] == "creek 2") & (table["year"] == LAST_YEAR - 2)
    fewer = table.assign(brood_smolts=table["brood_smolts"].mask(last, table["brood_smolts"] / 2))
    fits = assessment.fit, bayescoho.fit(study, data=fewer)
    before, after = (
        np.log(bayescoho.simulate(fit, study=study)["run"].sel(estimate="bayes"))
        .mean("path")
        .squeeze()
        .to_series()
        for fit in fits
    )
    # The count's error has a variance of 0.15^2, and the freshwater residual one of 0.3^2.
    expected = np.log(0.5) * 0.3**2 / (0.3**2 + 0.15**2)
    assert (after - before)["creek 2"] == pytest.approx(expected, abs=0.15)
    assert (after - before)["creek 0"] == pytest.approx(0, abs=0.15)


def small_design():
    return design_of(trapped_coast(3, 15)[1], **TRAPPED)


def test_the_two_residuals_sum_to_one_with_sigma_and_its_autocorrelation():
    design, random, size = small_design(), np.random.default_rng(0), 20_000
    one = draw_prior(design, 1, random) | {"autocorrelation": np.full((3, 1), 0.6)}
    draws = replicate(design, {k: np.repeat(v, size, axis=-1) for k, v in one.items()}, random)
    whole, river = (
        draws["residual"][2, :2],
        draws["freshwater_residual"][design.arrays["cohort_trap"] == 1][:2],
    )
    lags, share = np.array([[1, 0.6], [0.6, 1]]), one["freshwater_share"].item(1)
    expected = np.kron([[1, share], [share, share]], lags)
    found = np.cov(np.vstack([whole, river])) / one["sigma"].item(2) ** 2
    assert found == pytest.approx(expected, abs=4 * np.sqrt(2 / size))


def test_left_out_predictions_with_smolts_match_conditioning_the_whole_normal():
    design, random = small_design(), np.random.default_rng(1)
    draws, data, seen = draw_prior(design, 1, random), design.arrays, design.scored_counts
    at = {name: each[..., 0] for name, each in draws.items()}
    population = pd.Index(design.series).get_indexer(seen["population"])
    year, adult = seen["year"].to_numpy(), (seen["stage"] == "recruits").to_numpy()
    same, lag, trap = population[:, None] == population, abs(year[:, None] - year), population - 1
    adults, smolts = np.outer(adult, adult), np.outer(~adult, ~adult)

    own = same * at["sigma"][population] ** 2 * at["autocorrelation"][population] ** lag
    slow = (same * at["sigma_drift"][population] ** 2 + at["sigma_shared_drift"] ** 2) * 0.95**lag
    shared = at["sigma_shared"] ** 2 * at["shared_autocorrelation"] ** lag
    weights = {name: at[f"{name}_spread"] ** -2 for name in ("productivity", "capacity")}
    sd = count_sds(design, draws, design.scored)[:, 0]
    covariance = (
        np.where(adults, own + slow + shared, own * at["freshwater_share"][trap])
        + same * (1 / sum(weights.values()) + smolts * at["survival_spread"] ** 2)
        + np.diag(np.append(sd, [0.15] * (~adult).sum()) ** 2)
    )
    terms = sum(
        at[name][data["brood_population"], data["brood_step"]] for name in ("residual", "drift")
    )
    terms += (at["year_effect"] + at["shared_drift"])[0, data["brood_step"]]
    in_smolts = true_smolts(design, draws)[:, 0] - at["freshwater_residual"][data["smolt_cohort"]]
    in_smolts += np.log(at["survival"] / at["mean_survival"])[trap[~adult]]
    counted = design.grid.counted_brood[design.grid.fitted]
    mean = np.append((np.log(at["recruits"][design.grid.fitted]) - terms)[counted], in_smolts)
    for name, weight in weights.items():
        mean -= np.log(at[name] / at[f"mean_{name}"])[population] * weight / sum(weights.values())

    precision, observed = np.linalg.inv(covariance), seen["log_count"].to_numpy()
    found = conditionals(design, draws, random)
    assert found.sd[0] == pytest.approx(np.diag(precision) ** -0.5)
    assert found.mean[0] == pytest.approx(
        observed - precision @ (observed - mean) / np.diag(precision)
    )


def test_a_simulated_table_has_new_smolts_in_the_same_years():
    inputs, random = inputs_of(trapped_coast(3, 15)[1], **TRAPPED), np.random.default_rng(2)
    design = design_of_tidy(inputs.table, inputs.study)
    truth = draw_prior(design, 1, random)
    again = design_of_tidy(simulate_table(design, inputs.table, truth, random), inputs.study)
    errors = (
        again.scored_counts.query("stage == 'smolts'")["log_count"]
        - true_smolts(design, truth)[:, 0]
    )
    assert np.sqrt((errors**2).mean()) == pytest.approx(0.15, rel=4 / np.sqrt(2 * len(errors)))


def test_only_counts_without_a_cv_take_the_estimated_error():
    design = small_design()
    draws = {"observation_sd": np.array([0.4])}
    scored = design.scored
    has_cv = (design.grid.years[scored["column"]] - FIRST_YEAR) % 5 == 0
    expected = np.where(has_cv, np.sqrt(np.log1p(0.254**2)), 0.4)
    assert count_sds(design, draws, scored)[:, 0] == pytest.approx(expected)


def test_each_draw_weighs_past_hatchery_fish_by_its_own_success():
    design = small_design()
    draws = draw_prior(design, 3, np.random.default_rng(3))
    found = posterior_draws(xr.DataTree.from_dict(core_groups(design, draws, xr.Dataset())))
    hatchery = found["spawners"] - found["natural_spawners"]
    expected = found["natural_spawners"] + hatchery * found["hatchery_success"]
    xr.testing.assert_allclose(found["effective_spawners"], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("steady", "width", "fault"),
    [(True, 0.3, "steady_phos"), (False, 0.9, "success_unseen"), (False, 0.3, "")],
)
def test_a_check_says_when_phos_varied_too_little(steady, width, fault):
    table = counts({"creek": Stock(phos=0.5)})
    design = design_of(
        table.assign(phos=0.5) if steady else table, model={"hatchery_success": "estimate"}
    )
    logs = np.linspace(-1, 1, 20)
    groups = {"posterior": np.exp(width * logs), "prior": np.exp(logs)}
    fit = xr.DataTree.from_dict(
        {k: xr.Dataset({"hatchery_success": ("draw", v)}) for k, v in groups.items()}
    )
    assert [check.fault for check in hatchery_checks(design, fit)] == [fault]


def test_smolts_that_cannot_be_used_as_they_are_get_a_note():
    table = counts({"creek": Stock(survival=0.05)}, 20)
    table.loc[1, "spawners"], table.loc[8, "brood_smolts"] = np.nan, 0
    inputs = inputs_of(table, covariates={"ocean": {"year": "brood"}})
    design = design_of_tidy(inputs.table, inputs.study)
    notes = {note.code: note.finding for note in fit_notes(design, inputs.study)}
    assert "1971" in notes["unused_smolts"] and "1978" in notes["zero_smolts"]
    assert "ocean" in notes["covariate_side"]


def test_smolts_that_are_left_unused_change_nothing():
    table = counts({"creek": Stock(survival=0.05)}, 20).rename(columns={"brood_smolts": "smolts"})
    without = design_of(table.drop(columns="smolts"))
    assert design_of(table, data={"smolt_year": "unused"}).digest() == without.digest()
    assert design_of(table, data={"smolt_year": "brood"}).structure != without.structure


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"observation_sd": "guess"}, 'above 0, "auto", or "estimate"'),
        ({"hatchery_success": -1}, '0 or more, or "estimate"'),
        ({"observation_sd": "estimate", "method": "regression"}, "takes the counts as exact"),
    ],
)
def test_an_impossible_setting_is_refused(model, words):
    with pytest.raises(InputError, match=words):
        validate({"model": model}, "test")
