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
from bayescoho.model.coordinates import sampler_arrays
from bayescoho.model.simulate import draw_prior
from bayescoho.workflows.sources import load_inputs
from tests.inference.truth import Stock, counts, design_of, inputs_of


def creek(years=12, **columns):
    spawners = 100.0 + 10 * np.arange(years)
    return pd.DataFrame({"year": 2000 + np.arange(years), "spawners": spawners, **columns})


def at(design, name, year):
    return getattr(design.grid, name)[0, design.grid.years == year].item()


def counts_of(design):
    return design.grid.counts.assign(year=design.grid.years[design.grid.counts["column"]])


def same_grid(first, second):
    pairs = zip(first.grid.contents(), second.grid.contents(), strict=True)
    return all(repr(ours.tolist()) == repr(theirs.tolist()) for ours, theirs in pairs)


def test_soncc_has_a_state_for_each_brood_and_each_first_spawning():
    design = design_for(load_inputs("soncc"))
    assert design.data.sizes["brood"] == 90
    # Three first years for each of six populations, and Trinity's year of hatchery fish alone.
    assert design.grid.apart.sum() == 19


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
    used = counts_of(design)
    assert Counter(used["year"]) == Counter(table.dropna()["year"])
    assert used["censored"].sum() == extra.count(0.0)

    # The density reads the counts that the grid holds, each from one array.
    data = sampler_arrays(design)
    assert all(np.isfinite(values).all() for values in data.values())
    assert data.sizes["count"] + data.sizes["zero"] == len(table.dropna())


def test_a_zero_is_censored_at_half_the_least_count_unless_a_limit_is_set():
    table = creek(harvest_rate=0.5)
    table.loc[6, "spawners"] = 0
    for model, spawner_limit in [({}, 50.0), ({"detection_limit": 4.0}, 4.0)]:
        design = design_of(table, model=model)
        (zero,) = counts_of(design).query("censored").itertuples()
        assert (zero.year, np.exp(zero.log_count)) == pytest.approx((2006, spawner_limit))
    (zero,) = design.scored_counts.query("censored").itertuples()
    assert (zero.year, np.exp(zero.log_count)) == pytest.approx((2003, 8.0))
    assert "detection limit: 4" in fit_notes(design, inputs_of(table).study)[0]


def test_a_year_of_hatchery_fish_alone_keeps_its_spawners_and_censors_its_parents_recruits():
    design = design_of(creek(phos=[0.0] * 6 + [1.0] + [0.0] * 5))
    assert counts_of(design).query("censored")[["stage", "year"]].values.tolist() == [["run", 2006]]
    assert at(design, "apart", 2006) and at(design, "fitted", 2006)


def test_a_line_goes_on_through_a_gap():
    design = design_of(creek(15).drop(index=6))
    assert design.data["brood_year"].values.tolist() == [*range(2000, 2012)]
    assert design.grid.years[design.grid.apart[0]].tolist() == [2000, 2001, 2002]
    assert design.grid.years[(design.grid.fitted & ~design.grid.counted_brood)[0]].tolist() == [
        2003,
        2006,
    ]


@pytest.mark.parametrize("ages", [{3: 1.0}, {3: 0.2, 4: 0.8}])
def test_zeros_before_the_founders_start_no_line(ages):
    late = creek().assign(year=lambda table: table["year"] + 8)
    early = pd.concat([creek(8).assign(spawners=0.0), late])
    with_zeros, without = (design_of(each, model={"ages": ages}) for each in (early, late))
    assert with_zeros.state_labels() == without.state_labels()
    assert with_zeros.scored_counts.equals(without.scored_counts)
    assert with_zeros.grid.empty.sum() == 8


def test_fish_that_come_after_their_line_was_gone_are_founders():
    table = creek(21)
    table.loc[[9, 12], "spawners"] = 0
    design = design_of(table)
    assert at(design, "fitted", 2009) and not at(design, "fitted", 2012)
    assert at(design, "apart", 2015)


@pytest.mark.parametrize("column", ["harvest_rate", "phos"])
def test_a_blank_rate_is_latent_and_centred_on_the_nearest_years(column):
    rates = [0.9] * 10 + [0.2] * 7 + [np.nan] * 3
    latent = design_of(creek(20, **{column: rates})).grid.latent
    assert latent["rate"].tolist() == [column] * 3
    assert latent["centre"].tolist() == pytest.approx([np.log(0.2 / 0.8)] * 3)


def test_a_brood_table_s_past_rates_are_the_prior_of_the_years_after_it():
    table = creek(20)
    table["recruits"] = (table["spawners"].shift(-3) / 0.6).where(table["year"] < 2012)
    design = design_of(table)
    assert design.grid.years[design.grid.latent["column"]].tolist() == [*range(2015, 2020)]
    assert design.grid.latent["centre"].tolist() == pytest.approx([np.log(0.4 / 0.6)] * 5)
    used = counts_of(design).groupby("stage")["year"].agg(list)
    assert used["recruits"] == [*range(2000, 2012)]
    assert used["spawners"] == [2000, 2001, 2002, *range(2015, 2020)]


def test_a_blank_rate_follows_a_brood_table_and_not_rates_given_long_ago():
    table = creek(20, harvest_rate=[0.85] * 3 + [np.nan] * 17)
    table["recruits"] = (table["spawners"].shift(-3) / 0.9).where(table["year"] < 2014)
    design = design_of(table)
    assert design.grid.latent["centre"].tolist() == pytest.approx([np.log(0.1 / 0.9)] * 3)
    assert design.constants["recent_removal"].item() == pytest.approx(0.1)


def test_blanks_after_a_year_of_hatchery_fish_alone_are_still_latent():
    design = design_of(creek(16, phos=[0.2] * 12 + [1.0] + [np.nan] * 3))
    assert design.grid.years[design.grid.latent["column"]].tolist() == [2013, 2014, 2015]
    assert counts_of(design).query("censored")["year"].tolist() == [2012]


def test_a_count_far_under_its_supplied_recruits_is_not_laid_to_fishing():
    table = creek(36, harvest_rate=0.3)
    table["recruits"] = table["spawners"].shift(-3) / 0.7
    table.loc[33:, "spawners"] = 5.0
    design = design_of(table)
    assert design.grid.harvest_rate == pytest.approx(0.3) and design.grid.apart[0, -3:].all()


def test_recruits_after_the_last_count_of_spawners_are_fitted():
    table = creek(20)
    table["recruits"] = (table["spawners"].shift(-3) / 0.6).fillna(30)
    table.loc[17:, "spawners"] = np.nan
    assert design_of(table).scored_counts["year"].tolist() == [*range(2000, 2020)]


def test_a_count_of_wild_fish_with_no_phos_observes_the_natural_spawners():
    table = creek(phos=[0.2] * 11 + [np.nan]).rename(columns={"spawners": "wild spawners"})
    last = counts_of(design_of(table)).iloc[-1]
    assert (last["stage"], np.exp(last["log_count"])) == ("natural_spawners", pytest.approx(210))


@pytest.mark.parametrize(
    ("model", "estimated"),
    [
        ({}, False),
        ({"ages": {3: 0.5, 4: 0.5}}, True),
        ({"ages": {3: 0.5, 4: 0.5}, "observation_sd": 0.15}, False),
    ],
)
def test_the_count_error_is_estimated_by_default_with_several_ages(model, estimated):
    assert ("observation_sd" in design_of(creek(), model=model).priors) == estimated


def test_a_count_s_own_error_goes_to_the_brood_that_it_measures():
    design = design_of(creek(spawners_cv=[np.nan] * 7 + [0.8] + [np.nan] * 4))
    errors = dict(zip(design.scored_counts["year"], design.scored["sd"], strict=True))
    assert errors.pop(2004) == pytest.approx(np.sqrt(np.log(1.64)))
    assert set(errors.values()) == {0.15}


def test_recruits_that_are_not_the_later_spawners_need_no_ages():
    table = creek(recruits=4000.0 + 500 * np.arange(12))
    three, five = (
        design_of(table, model={"ages": {age: 1.0}}, data={"columns": {"recruits": "recruits"}})
        for age in (3, 5)
    )
    assert three.grid.apart.all()
    assert three.state_labels() == five.state_labels() and three.grid.counts.equals(
        five.grid.counts
    )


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
    pink = {"ages": {2: 1.0}}
    zeros = design_of(table.assign(spawners=table["spawners"] * (table["year"] % 2)), model=pink)
    assert zeros.constants["cycle"].item() == 2
    assert same_grid(zeros, design_of(table[table["year"] % 2 == 1], model=pink))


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
