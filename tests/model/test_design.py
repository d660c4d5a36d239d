"""How counts become states, and which designs are refused. Nothing here samples."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from bayescoho import InputError
from bayescoho.inference.fitting import design_for
from bayescoho.inference.groups import core_groups
from bayescoho.inference.notes import fit_notes
from bayescoho.model.simulate import draw_prior
from bayescoho.workflows.sources import load_inputs
from tests.inference.truth import Stock, counts, design_of, inputs_of


def creek(years=12, **columns):
    spawners = 100.0 + 10 * np.arange(years)
    return pd.DataFrame({"year": 2000 + np.arange(years), "spawners": spawners, **columns})


def spawning(design, year):
    return next(each for each in design.layout.spawnings if each.year == year)


def test_soncc_has_a_state_for_each_brood_and_each_first_spawning():
    design = design_for(load_inputs("soncc"))
    assert design.data.sizes["brood"] == 90
    # Three first years for each of six populations, and Trinity's year of hatchery fish alone.
    assert sum(not each.linked for each in design.layout.spawnings) == 19


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from([np.nan, 0.0, 5.0, 80.0, 900.0]), min_size=4, max_size=12),
    st.sampled_from([{3: 1.0}, {2: 0.3, 3: 0.7}, {3: 0.2, 4: 0.5, 5: 0.3}]),
    st.sampled_from(["none", "mixed", "one age", "one age each year"]),
)
def test_every_count_is_used_once_and_the_start_is_finite(extra, ages, samples):
    spawners = [*creek()["spawners"], *extra]
    table = pd.DataFrame({"year": 2000 + np.arange(len(spawners)), "spawners": spawners})
    fish = {
        "none": {},
        "mixed": {"age_3": 30, "age_4": 20},
        "one age": {"age_3": 30, "age_4": 0},
        "one age each year": {"age_3": table["year"] % 2 * 30, "age_4": ~table["year"] % 2 * 30},
    }[samples]
    design = design_of(table.assign(**fish), model={} if fish else {"ages": ages})
    (series,) = design.series.values()
    lag = 0 if series.by_return else min(series.ages)
    used = Counter(each.year + lag * each.scored for each in design.layout.counts)
    assert used == Counter(table.dropna()["year"])
    assert sum(each.censored for each in design.layout.counts) == extra.count(0.0)
    assert all(np.isfinite(values).all() for values in design.data.values())

    # The density reads the counts that the layout holds, each from one array.
    data = design.data
    direct = int(data["state_counted"].sum())
    assert data.sizes["count"] + data.sizes["zero"] == len(table.dropna())
    assert direct == sum(each.direct for each in design.layout.counts)


def test_a_zero_is_censored_at_half_the_least_count_unless_a_limit_is_set():
    table = creek(harvest_rate=0.5)
    table.loc[6, "spawners"] = 0
    for model, spawner_limit in [({}, 50.0), ({"detection_limit": 4.0}, 4.0)]:
        design = design_of(table, model=model)
        (zero,) = (each for each in design.layout.counts if each.censored)
        assert zero.year == 2003
        assert np.exp(zero.log_count + spawning(design, 2006).offset) == pytest.approx(
            spawner_limit
        )
    assert np.exp(zero.log_count) == pytest.approx(8.0)
    assert "detection limit: 4" in fit_notes(design, inputs_of(table).study)[0]


def test_a_year_of_hatchery_fish_alone_keeps_its_spawners_and_censors_its_parents_recruits():
    design = design_of(creek(phos=[0.0] * 6 + [1.0] + [0.0] * 5))
    assert [each.year for each in design.layout.counts if each.censored] == [2003]
    assert not spawning(design, 2006).linked
    assert design.constants["fitted_brood"].sel(year=2006).item()


def test_a_line_restarts_after_a_gap():
    design = design_of(creek(15).drop(index=6))
    assert not spawning(design, 2009).linked
    assert spawning(design, 2012).linked
    assert design.data["brood_year"].values.tolist() == [
        2000,
        2001,
        2002,
        2004,
        2005,
        *range(2007, 2012),
    ]
    assert design.data["brood_gap"].values.tolist() == [0, 1, 1, 2, 1, 2, 1, 1, 1, 1]


def test_a_count_s_own_error_goes_to_the_brood_that_it_measures():
    design = design_of(creek(spawners_cv=[np.nan] * 7 + [0.8] + [np.nan] * 4))
    errors = {each.year: each.sd for each in design.layout.counts if each.scored}
    assert errors.pop(2004) == pytest.approx(np.sqrt(np.log(1.64)))
    assert set(errors.values()) == {0.15}


def test_recruits_that_are_not_the_later_spawners_need_no_ages():
    table = creek(recruits=4000.0 + 500 * np.arange(12))
    three, five = (design_of(table, model={"ages": {age: 1.0}}) for age in (3, 5))
    assert not any(each.linked for each in three.layout.spawnings)
    assert three.layout == five.layout


@pytest.mark.parametrize(("year", "lag"), [("brood", 0), ("ocean-entry", 2), ("return", 3)])
def test_a_covariate_meets_the_brood_that_its_year_names(year, lag):
    table = creek(ocean=np.eye(12)[5])
    design = design_of(table, covariates={"ocean": {"year": year}})
    assert design.data["brood_year"][design.data["brood_covariates"].values.argmax()] == 2005 - lag


def test_a_brood_whose_return_year_is_still_to_come_is_fitted_at_the_covariate_s_mean():
    model = {"ages": {3: 0.2, 4: 0.6, 5: 0.2}}
    design = design_of(
        creek(ocean=range(12)), covariates={"ocean": {"year": "return"}}, model=model
    )
    assert design.data["brood_year"].values[-1] == 2008
    expected = (np.arange(8) - 3.5) / np.arange(8).std()
    assert design.data["brood_covariates"].values.ravel() == pytest.approx([*expected, 0])


def test_zeros_in_the_off_years_of_pink_salmon_are_an_absent_line():
    table = creek(20)
    zeros = design_of(table.assign(spawners=table["spawners"] * (table["year"] % 2)))
    assert zeros.constants["cycle"].item() == 2
    assert zeros.layout == design_of(table[table["year"] % 2 == 1]).layout


def test_a_detection_limit_above_the_threshold_is_a_warning():
    inputs = inputs_of(creek().assign(spawners=[1000, 900, 800, 0, *range(700, 1500, 100)]))
    assert any(note.startswith("WARNING") for note in fit_notes(design_for(inputs), inputs.study))


def test_capacity_pools_only_within_one_unit():
    table = counts(dict.fromkeys("abcd", Stock()), 12)
    index = table["population"].isin(["c", "d"])
    table["units"] = np.where(index, "fish per mile", "fish")
    table.loc[index, "spawners"] /= 1000
    data = design_of(table).data
    assert data["population_pool"].values.tolist() == [0, 0, 1, 1]
    assert np.diff(np.log(data["mean_capacity_median"])).item() == pytest.approx(
        -np.log(1000), abs=1
    )


def test_autocorrelation_is_estimated_only_where_the_series_allow():
    table = counts({"long": Stock(), "short": Stock()}, 20).query(
        "population == 'long' or year < 1979"
    )
    design = design_of(table)
    assert (design.priors["autocorrelation"].sd > 0).tolist() == [True, False]
    assert "shared_autocorrelation" in design.priors


def test_the_simulator_s_variation_is_stationary_and_correlated_as_its_parameters_say():
    stocks = {name: Stock(region=name[0]) for name in ("n1", "n2", "s1", "s2")}
    design, random = design_of(counts(stocks, 20)), np.random.default_rng(0)
    draws = draw_prior(design, 4000, random)
    effect = draws["year_effect"] / draws["sigma_shared"][:, None]
    residuals = draws["residual"][0] / draws["sigma"][0]
    assert effect.std(axis=-1) == pytest.approx(1, abs=0.06)
    assert residuals.std(axis=-1) == pytest.approx(1, abs=0.06)
    for products, correlation in [
        (effect[0, 0] * effect[1, 0], draws["region_correlation"]),
        (effect[0, 8] * effect[0, 9], draws["shared_autocorrelation"][0]),
        (residuals[8] * residuals[9], draws["autocorrelation"][0]),
    ]:
        assert np.polyfit(correlation, products, 1) == pytest.approx([1, 0], abs=0.12)


def test_ages_fixed_from_samples_reach_the_projection():
    table = counts({"river": Stock(ages={4: 0.5, 5: 0.5})}, 30, aged_fish=50)
    design, random = design_of(table, model={"method": "regression"}), np.random.default_rng(0)
    truth = draw_prior(design, 1, random)
    shares = core_groups(design, truth, xr.Dataset())["constant_data"]["age_shares"]
    assert shares.sel(population="river", age=[4, 5]).values == pytest.approx(0.5, abs=0.1)


OCEAN = {"ocean": {"year": "brood"}}


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (creek(6), {}, "too few years.*3 broods"),
        (creek(9), {"model": {"autocorrelation": "own"}}, 'pairs of consecutive broods.*"auto"'),
        (creek(30), {"model": {"autocorrelation": "shared"}}, "needs a year effect"),
        (creek(), {"model": {"estimate_ages": True}}, "age samples"),
        (creek(ocean=2.0), {"covariates": OCEAN}, "never changes"),
        (creek(ocean=[np.nan, *range(11)]), {"covariates": OCEAN}, "broods of 2000"),
        (
            creek(ocean=range(12)),
            {"covariates": {"ocean": {"year": "brood", "log": True}}},
            "has no log",
        ),
        (
            creek(ocean=range(12), twin=range(5, 17)),
            {"covariates": OCEAN | {"twin": {"year": "brood"}}},
            "move together",
        ),
        (
            creek(ocean=range(12)),
            {
                "covariates": {"ocean": {"year": "ocean-entry"}},
                "model": {"ages": {2: 0.1, 3: 0.5, 4: 0.4}},
            },
            "ocean_entry_age",
        ),
        (creek(), {"model": {"sampler": {"draws": 10**10}}}, "GB of memory.*Lower draws"),
    ],
)
def test_what_the_data_cannot_identify_is_refused_with_a_cure(table, settings, message):
    with pytest.raises(InputError, match=message):
        design_of(table, **settings)


def test_a_region_of_one_population_is_flagged():
    inputs = inputs_of(counts({"a": Stock(), "b": Stock(), "c": Stock(region="lake")}, 20))
    assert any(
        "region of one population (lake)" in note
        for note in fit_notes(design_for(inputs), inputs.study)
    )
