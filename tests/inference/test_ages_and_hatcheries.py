from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayescoho.inference.groups import states
from bayescoho.model.simulate import draw_prior, replicate
from tests.inference.truth import Stock, assert_recovered, counts, design_of, short_posterior

AGES = {3: 0.2, 4: 0.5, 5: 0.3}
STOCK = Stock(4.0, 5000.0, 0.3, ages=AGES, phos=0.6, hatchery_success=0.2, broodstock_rate=0.4)
MODEL = {"curve": "ricker", "autocorrelation": "off", "hatchery_success": 0.2}
# These fish all mature alike, and their counts have the usual error.
MODEL |= {"age_variation": "off", "observation_sd": 0.15}


@pytest.fixture(scope="module")
def table():
    return counts({"river": STOCK}, 90, curve="ricker", aged_fish=50)


@pytest.fixture(scope="module")
def posterior(table):
    return short_posterior(table, model=MODEL)


def test_ages_are_recovered_from_samples(posterior):
    assert_recovered(posterior["age_shares"], [list(AGES.values())], 0.015, scale=np.asarray)


@pytest.mark.parametrize("name", ["productivity", "capacity", "sigma"])
def test_the_curve_is_recovered_beside_strays_and_broodstock(posterior, name):
    assert_recovered(posterior[name], getattr(STOCK, name), 0.15)


def test_strays_that_are_taken_to_breed_as_well_as_wild_fish_hide_productivity(table):
    posterior = short_posterior(table, model=MODEL | {"hatchery_success": 1.0})
    assert posterior["productivity"].quantile(0.99) < 0.7 * STOCK.productivity


def test_ignoring_broodstock_hides_capacity(table):
    posterior = short_posterior(table.drop(columns="broodstock"), model=MODEL)
    assert posterior["capacity"].median() == pytest.approx(0.6 * STOCK.capacity, rel=0.2)


@pytest.mark.slow
def test_fixed_ages_recover_a_beverton_holt_curve():
    stock = Stock(5.0, 800.0, 0.3, ages={2: 0.3, 3: 0.7})
    table = counts({"river": stock}, 120, curve="beverton-holt")
    model = {
        "curve": "beverton-holt",
        "ages": stock.ages,
        "autocorrelation": "off",
        "observation_sd": 0.15,
    }
    posterior = short_posterior(table, model=model)
    for name in ("productivity", "capacity", "sigma"):
        assert_recovered(posterior[name], getattr(stock, name), 0.25)


@pytest.mark.slow
def test_counts_with_their_own_errors_leave_the_process_variation():
    stock = Stock(sigma=0.4)
    table = counts({"river": stock}, 200, observation_sd=0.5)
    model = {"autocorrelation": "off"}
    known = short_posterior(table.assign(spawners_cv=np.sqrt(np.expm1(0.25))), model=model)
    assert_recovered(known["sigma"], 0.4, 0.2)
    assert short_posterior(table, model=model)["sigma"].quantile(0.01) > 0.5


@pytest.mark.slow
def test_an_effect_that_varies_is_recovered_for_each_population():
    stocks = {name: Stock(effect=effect) for name, effect in {"a": 0.1, "b": 0.4, "c": 0.7}.items()}
    covariates = {"ocean": {"year": "brood", "varies": True}}
    posterior = short_posterior(
        counts(stocks, 80), covariates=covariates, model={"autocorrelation": "off"}
    )
    assert_recovered(posterior["covariate_effect"], [[0.1], [0.4], [0.7]], 0.08, scale=np.asarray)


def test_two_broods_feed_each_return_as_sums_by_hand_do():
    # Below the bend each spawner leaves 2 recruits: a quarter come back at 2 and the rest at 3.
    # Year 3 gets 0.25 * 400 + 0.75 * 200 = 250 fish, of which half are caught, and so on.
    runs = {3: 250, 4: 450, 5: 512.5, 6: 300, 7: 465.625}
    spawners = [100, 200, 300, 125, 225, 256.25, 150, 232.8125]
    table = pd.DataFrame({"year": 2000 + np.arange(8), "spawners": spawners, "harvest_rate": 0.5})
    design = design_of(table, model={"ages": {2: 0.25, 3: 0.75}})

    truth = draw_prior(design, 1, np.random.default_rng(0))
    for name, value in {"productivity": 2, "capacity": 1e6, "sigma": 1e-12}.items():
        truth[name][:] = value
    # The third year's run is partly of a brood before the data: give that what the count implies.
    guess = design.grid.log_recruits.copy()
    guess[0, design.grid.years == 1999] = np.log((600 - 0.25 * 200) / 0.75)
    design = replace(design, grid=replace(design.grid, log_recruits=guess))
    fitted = states(design, replicate(design, truth, np.random.default_rng(0)), 1)

    years = [2000 + year for year in runs]
    assert fitted["run"].sel(year=years).values.ravel() == pytest.approx(
        list(runs.values()), rel=1e-6
    )
    assert fitted["spawners"].sel(year=slice(2000, None)).values.ravel() == pytest.approx(
        spawners, rel=1e-6
    )
    counted = np.exp(design.scored_counts.set_index("year")["log_count"])
    assert counted.to_dict() == pytest.approx(dict(zip(years, runs.values(), strict=True)))


def test_ages_that_differ_by_brood_and_the_count_error_are_recovered():
    stock = Stock(4.0, 5000.0, 0.5, ages=AGES, sigma_age=0.8)
    table = counts({"river": stock}, 90, curve="ricker", observation_sd=0.3, aged_fish=50)
    posterior = short_posterior(table, model={"curve": "ricker", "autocorrelation": "off"})
    for name, truth in {"sigma_age": 0.8, "observation_sd": 0.3, "sigma": 0.5}.items():
        assert_recovered(posterior[name], truth, 0.3)
