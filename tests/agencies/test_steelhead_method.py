"""The paper's method, against its anchors and a plain loop."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bayescoho.agencies.steelhead import verdicts
from bayescoho.agencies.steelhead.futures import (
    PathBlock,
    Risks,
    code_years,
    critical_threshold,
    cyclic_futures,
    extinction_risk,
)
from bayescoho.agencies.steelhead.stocks import (
    Stock,
    brood_recruits,
    hatchery_slopes,
    maximum_seeding,
    moving_fits,
    read_stocks,
    regress_on_phos,
)
from bayescoho.papers.cells import published
from bayescoho.study.files import bundled_studies, parse_study, read_study, study_text
from bayescoho.study.sections.criteria import Cycle, Steelhead
from bayescoho.tables.read import read_inputs
from bayescoho.workflows.sources import load_inputs

CYCLE = Cycle(peak=1981, period=18)


@pytest.fixture(scope="module")
def oregon():
    return read_inputs("steelhead", read_study(bundled_studies()["steelhead"]))


@pytest.fixture(scope="module")
def stocks(oregon):
    return {stock.name: stock for stock in read_stocks(oregon)}


def stock_of(spawners, ages, recruits=math.nan):
    history = pd.DataFrame(
        {"spawners": spawners, "phos": 0.0, "returns": spawners, "recruits": recruits}
    )
    return Stock("Elk", "fish", history.astype(float), ages, 1.0, 0.0, 0.0)


def steady_futures(stock, seeding, alpha):
    ones = np.ones((120, 1), np.float32)
    return PathBlock(stock, np.array([seeding]), alpha * ones, 0 * ones, ones)


def test_the_bundled_study_has_27_populations_each_with_thresholds_in_its_own_units(oregon, stocks):
    assert pd.Series([stock.units for stock in stocks.values()]).value_counts().to_dict() == {
        "fish per mile": 16,
        "fish": 11,
    }
    for name, stock in stocks.items():
        own = oregon.study.population(name)
        assert 0 < own.quasi_extinction_threshold < own.critical_threshold < stock.recent_return
    assert parse_study(study_text(oregon.study), "written") == oregon.study


def test_north_umpqua_summer_gives_the_papers_fit(stocks):
    stock = stocks["North Umpqua summer"]
    assert stock.history["recruits"][1980] == approx(6685.83, rel=1e-4)
    fit = moving_fits(stock).loc[1983]
    assert fit[["alpha", "r_squared", "phos"]].tolist() == approx([1.904, 0.821, 0.046], abs=6e-4)
    assert fit["beta"] == approx(0.000406, abs=5e-7)


def test_only_the_oldest_age_of_one_brood_is_filled_with_the_recent_mean():
    returns = pd.Series([10.0, 20, 30, 40, 50, 60, 70], range(2000, 2007))
    recruits = brood_recruits(returns, {3: 0.8, 4: 0.2})
    assert recruits[[2002, 2003]].tolist() == approx([0.8 * 60 + 0.2 * 70, 0.8 * 70 + 0.2 * 45])
    assert recruits.last_valid_index() == 2003
    assert brood_recruits(returns, {3: 1.0}).last_valid_index() == 2003


def test_moving_fits_recover_an_exact_curve_across_a_gap():
    spawners = np.array([100, 400, 250, 900, np.nan, 600, 150, 700, 300, 500])
    fits = moving_fits(stock_of(spawners, {4: 1.0}, spawners * np.exp(1.2 - spawners / 800)))
    assert fits.index.tolist() == [3, 4, 5, 6]
    assert fits["alpha"].to_numpy() == approx(1.2)
    assert maximum_seeding(fits) == approx(800)


def test_a_brood_that_fails_outright_lowers_the_fit():
    spawners = np.array([100.0, 400, 250, 900, 600, 150, 700])
    recruits = spawners * np.exp(1.2 - spawners / 800)
    recruits[0] = 0
    fits = moving_fits(stock_of(spawners, {4: 1.0}, recruits))
    assert fits["broods"].item() == 7
    assert fits["alpha"].item() < 1.15


def test_maximum_seeding_inverts_the_mean_beta_and_needs_density_dependence():
    assert maximum_seeding(pd.DataFrame({"beta": [0.004, -0.001, 0.003]})) == approx(500)
    assert math.isnan(maximum_seeding(pd.DataFrame({"beta": [0.001, -0.002]})))


def test_a_hatchery_effect_needs_enough_populations_and_a_clear_fall():
    def slopes(alpha, phos=(0, 0.1, 0.2, 0.3, 0.4)):
        points = pd.DataFrame({"code_year": 1990, "alpha": alpha, "phos": phos})
        return hatchery_slopes(regress_on_phos(points), Steelhead()).tolist()

    assert slopes([2, 1.71, 1.38, 1.11, 0.8]) == approx([-3])
    assert slopes([2, 0.5, 1.9, 0.7, 1.2]) == [0]
    assert slopes([2, 1.71, 1.38, 1.11, 0.8], phos=(0, 0.01, 0.02, 0.03, 0.04)) == [0]
    assert slopes([2, 1], phos=(0, 0.5)) == [0]


def test_the_cycle_repeats_peaks_and_troughs_and_fills_what_was_not_fitted():
    years = np.array([2017, 2026, 2027, 2030, 2104])
    assert code_years(years, range(1972, 1993), CYCLE) == [1981, 1990, 1973, 1976, 1978]
    assert code_years(years, range(1983, 1993), CYCLE) == [1983, 1990, 1991, 1986, 1984]


def test_with_no_cycle_the_future_runs_back_and_forth_through_the_fits():
    found = code_years(np.arange(2013, 2021), range(2010, 2014), None)
    assert found == [2013, 2012, 2011, 2010, 2011, 2012, 2013, 2012]


def test_depensation_gives_the_papers_worked_example():
    # Maximum seeding of 1,500 puts the limits at 60 and 300; 300 spawners leave 600 recruits.
    futures = steady_futures(stock_of([90, 300, 60], {3: 1.0}), 1500, math.log(2) + 0.2)
    assert 1500 * futures.wild_spawners(3, 0, 0)[:, 0] == approx([75, 600, 0], abs=0.01)


@given(st.integers(0, 1000), st.floats(0, 0.6), st.floats(0, 0.7))
def test_futures_match_a_plain_loop(seed, rate, phos):
    rng, seeding, ages = np.random.default_rng(seed), 800, {3: 0.1, 4: 0.6, 5: 0.3}
    spawners = list(rng.uniform(20, 1200, 5))
    alpha, slope, crowding = rng.normal([[1.3], [-2], [1]], 0.6, (3, 25)).astype(np.float32)
    futures = PathBlock(
        stock_of(spawners, ages),
        np.array([seeding]),
        alpha[:, None],
        slope[:, None],
        crowding[:, None],
    )

    def recruits(brood):
        held = min(max(spawners[brood], 0.2 * seeding), seeding)
        ramp = min(max((spawners[brood] - 0.04 * seeding) / (0.16 * seeding), 0), 1)
        return (
            held
            * ramp
            * math.exp(alpha[brood] + slope[brood] * phos - crowding[brood] * held / seeding)
        )

    for year in range(5, 25):
        run = sum(share * recruits(year - age) for age, share in ages.items())
        spawners.append(run * (1 - rate) / (1 - phos))
    wild = np.array(spawners[5:]) * (1 - phos)
    assert seeding * futures.wild_spawners(20, rate, phos)[:, 0] == approx(wild, rel=2e-3, abs=0.05)


def test_with_no_noise_the_critical_threshold_is_the_unstable_equilibrium():
    stock, gain = stock_of([500] * 4, {4: 1.0}), 0.2 * math.exp(1.5 - 0.2) / 0.16
    unstable = 1000 * 0.04 * gain / (gain - 1)
    assert critical_threshold(steady_futures(stock, 1000, 1.5)) == approx(unstable, rel=0.004)
    assert math.isnan(critical_threshold(steady_futures(stock, 1000, -0.5)))


@pytest.mark.parametrize(
    ("risks", "status"),
    [
        ([0.21, 0.9, 1], "endangered"),
        ([0.2, 0.06, 0.3], "threatened"),
        ([0, 0.05, 0.05], "not viable"),
        ([0, 0, 0.049], "viable"),
    ],
)
def test_the_first_test_that_fails_sets_the_status(risks, status):
    assert Risks(np.array([risks]), {}, {}).status == status


@pytest.mark.parametrize(
    ("name", "seeding", "rate", "risk"),
    [
        ("Salmonberry", 7.2, 0.45, 0.50),
        ("Warm Springs", 399, 0.40, 0.39),
        ("North Santiam", 83.9, 0.10, 0.32),
        ("Deschutes", 7394, 0.15, 0.89),
    ],
)
def test_risks_match_an_independent_implementation(oregon, stocks, name, seeding, rate, risk):
    table = published("steelhead").query("table == 'Table 5 from Appendix 3' & quantity == 'slope'")
    slopes = table["published"].astype(float).set_axis(table["setting"].str[7:11].astype(int) + 3)
    stock, settings = stocks[name], oregon.study.steelhead
    fits = moving_fits(stock, settings.first_brood)
    futures = next(cyclic_futures(stock, fits, seeding, slopes, settings, 4000, seed=1))
    assert extinction_risk(futures, rate, stock.future_phos) == approx(risk, abs=0.04)
    harsher = next(
        cyclic_futures(
            stock, fits, seeding, slopes, settings.model_copy(update={"survival": 0.5}), 500, seed=1
        )
    )
    assert extinction_risk(harsher, rate, stock.future_phos) > 0.95


def test_recent_returns_and_the_esus_are_judged_as_in_the_paper(monkeypatch):
    monkeypatch.setattr(verdicts, "fit_or_say_why", lambda *_: (None, None))
    result = verdicts.judge(load_inputs("steelhead", paths=300))
    statuses = result.criteria.pivot(index="name", columns="criterion", values="status")
    assert (statuses["above_critical"] == "pass").all()
    # The paper passes all 27, though its own threshold for this one is within 4% of the return.
    assert list(statuses.index[statuses["above_viable"] == "fail"]) == ["Lower South Santiam"]
    esus = result.tables["esus"].set_index("esu")
    assert esus["populations"].sum() == 27
    assert esus["endangered"][esus["endangered"] > 0].to_dict() == {"Middle Columbia": 2}
    safe = statuses["risk_from_viable"][["Upper Rogue winter", "North Santiam"]]
    assert safe.tolist() == ["pass", "fail"]
