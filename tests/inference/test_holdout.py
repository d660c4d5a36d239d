import numpy as np
import pandas as pd
import pytest

from bayescoho.inference.fitting import design_for
from bayescoho.inference.validation import holdout
from bayescoho.inference.validation.scores import share_below
from bayescoho.study.schema import validate
from bayescoho.workflows.sources import load_inputs

YEARS = np.arange(2000, 2016)


def counts(**columns):
    spawners = 100.0 + 10 * (YEARS - 2000)
    return pd.DataFrame({"population": "A", "year": YEARS, "spawners": spawners} | columns)


def parted(frame, settings=None, first=2012):
    study = validate(settings or {}, "test")
    whole, earlier = load_inputs(study, frame), load_inputs(study, frame, through=first - 1)
    design = design_for(earlier)
    return earlier, design, holdout.held_out(whole.table, design.constants, whole.study, first)


def test_removal_holds_harvest_and_broodstock_and_strays_are_a_number():
    _, _, happened = parted(counts(phos=0.5, harvest_rate=0.2, broodstock=10.0))
    first = happened.sel(population="A", year=2012)
    assert happened["year"].values.tolist() == [2012, 2013, 2014, 2015]
    assert (first["count"], first["strays"]) == (110, 110)
    assert first["removal"] == pytest.approx(1 - 110 / (120 / 0.8))


def test_supplied_recruits_imply_the_removal():
    frame = counts()
    _, _, happened = parted(frame.assign(recruits=frame["spawners"].shift(-3) / 0.75))
    assert happened["removal"].values == pytest.approx(np.full((1, 4), 0.25))


def test_a_year_with_no_count_is_unscored_and_has_recent_conditions():
    frame = counts(phos=0.5, harvest_rate=np.where(YEARS < 2012, 0.2, 0.6))
    gap = parted(frame[frame["year"] != 2013])[2].sel(population="A", year=2013)
    assert np.isnan(gap["count"])
    assert (gap["removal"], gap["strays"]) == pytest.approx((0.2, 110))


def test_later_covariates_stand_on_the_scale_of_the_fitted_broods():
    ocean = np.where(YEARS < 2012, YEARS % 3, 50.0)
    happened = parted(counts(ocean=ocean), {"covariates": {"ocean": {"year": "return"}}})[2]
    value = happened["covariate_value"].sel(population="A", covariate="ocean")
    assert value.sel(brood_year=2009) == pytest.approx((50 - 1) / np.sqrt(2 / 3))
    assert np.isnan(value.sel(brood_year=2013))


def test_naive_forecasts_use_only_the_earlier_counts():
    earlier, _, happened = parted(counts())
    past, random = holdout.past_counts(earlier.table), np.random.default_rng(1)
    naive, logs = (
        holdout.naive_forecasts(past, {"A": 3}, happened, 20_000, random),
        np.log(past["count"]),
    )
    assert naive["last generation"].mean() == pytest.approx(
        np.log([190, 200, 210]).mean(), abs=0.005
    )
    assert naive["all years"].mean() == pytest.approx(logs.mean(), abs=0.005)
    assert naive["last generation"].std() == pytest.approx(logs.std(), abs=0.005)


def test_a_forecast_of_none_is_right_about_a_count_of_zero():
    frame = counts()
    frame.loc[frame["year"] == 2013, "spawners"] = 0
    happened = parted(frame)[2]
    none = holdout.counted(np.zeros((1, 4, 10)), happened, np.random.default_rng(1))
    table = holdout.forecast_table(none, happened).set_index("year")
    assert table.loc[2013, ["count", "inside"]].tolist() == [0, True]
    assert table.loc[2013, "crps"] == pytest.approx(0, abs=1e-9)
    # Zero stands for half the least count.
    assert table.loc[2012, "crps"] == pytest.approx(np.log(220 / 50))


def test_a_crash_among_hatchery_fish_is_not_hidden_under_the_detection_limit():
    phos = np.select([YEARS == 2012, YEARS == 2013], [1 - 2 / 220, 1.0], 0.0)
    happened = parted(counts(phos=phos))[2]
    table = holdout.forecast_table(np.full((1, 4, 10), np.log(200)), happened).set_index("year")
    assert table["crps"][[2012, 2013]].tolist() == pytest.approx(np.log([200 / 2, 200 / 1]))


def test_forecasts_of_counts_include_the_observation_error():
    happened = parted(counts(spawners_cv=0.5))[2]
    logs = holdout.counted(np.full((1, 4, 5000), 100.0), happened, np.random.default_rng(1))
    assert logs.std() == pytest.approx(np.sqrt(np.log(1.25)), abs=0.01)


def test_the_total_is_of_the_populations_counted_in_each_year():
    frame = pd.concat([counts(), counts().assign(population="B", spawners=5000.0 + YEARS % 7)[:-1]])
    happened = parted(frame)[2]
    exact = np.log(happened["count"].fillna(1e6).values)[..., None] + np.linspace(-0.1, 0.1, 11)
    exact[:, 0] += 1
    assert holdout.total_inside(exact, happened).tolist() == [False, True, True, True]


def test_scores_are_set_against_the_best_forecast_year_by_year():
    forecasts = pd.DataFrame(
        {
            "model": ["poor"] * 4 + ["good"] * 4,
            "year": [2012, 2013] * 4,
            "crps": [0.6, 1.0, 0.6, 1.0, 0.5, 0.5, 0.5, 0.5],
        }
    ).assign(inside=True, log_error=0.0, total_inside=np.nan)
    table = holdout.score_table(forecasts)
    assert table["score"].unique().tolist() == ["crps", "coverage", "bias"]
    assert table.iloc[0].tolist() == ["good", "crps", 0.5, 0, 0, 0]
    assert table.iloc[1, 2:].tolist() == pytest.approx([0.8, 0.2, 0.3, 0.2])


def test_the_lowest_generation_takes_in_the_counted_years_and_skips_gaps():
    frame = counts()
    frame.loc[frame["year"] >= 2012, "spawners"] = [20, np.nan, 60, 400]
    earlier, _, happened = parted(frame)
    levels = np.log([10, 30, 50, 70])  # four futures, each level throughout
    forecast, past = np.tile(levels, (1, 4, 1)), holdout.past_counts(earlier.table)
    table = holdout.lowest_table(forecast, happened, past, {"A": 3})
    first = (200 + 210 + 20) / 3
    assert table["lowest"].tolist() == pytest.approx([first, first, 40, 40])
    assert table["risk"].tolist() == [0.25, 0.25, 0.5, 0.5]


def test_a_true_forecast_gives_the_lowest_generation_a_uniform_risk():
    futures = np.exp(np.random.default_rng(1).normal(size=(10, 2000)).cumsum(axis=0))
    lowest = holdout.lowest_means(futures, np.ones((2, 1)), 3)[-1]
    risks = share_below(np.tile(lowest[:1000], (1000, 1)), lowest[1000:])
    assert (risks < 0.2).mean() == pytest.approx(0.2, abs=0.055)  # three standard errors
