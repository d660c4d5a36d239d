"""Status, forecasts and recovery, against values worked by hand and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, t

from bayescoho.lifecycle.noise import autoregress
from bayescoho.pva.outlook.forecast import forecast_tables
from bayescoho.pva.outlook.goals import recovery_table
from bayescoho.pva.outlook.status import Recent, status_table
from bayescoho.pva.projection import simulate_estimates
from bayescoho.pva.scenario.estimates import given_draws
from tests.pva.examples import (
    QUIET,
    draws_of,
    study_of,
    with_covariate,
    with_history,
    with_year_effect,
)

COUNTS = np.array([900, 400, 1300, 700, 350, 800, 610, 220, 540, 330, 90, 410, 260, 130, 180, 95.0])
Z = norm.ppf(0.9)


def status_of(counts, draws=None, **population):
    draws = draws_of() if draws is None else draws
    history = with_history(draws, natural_spawners=counts)
    table = status_table(history, study_of(populations={"A": population}))
    return table[table["population"] == "A"].set_index("measure")


def geometric_mean(counts):
    return np.prod(counts) ** (1 / len(counts))


def test_status_of_exact_counts_is_that_worked_by_hand():
    status = status_of(COUNTS, critical_threshold=130, recovery_goal=131)
    now, then = geometric_mean([130, 180, 95]), geometric_mean([350, 800, 610])
    medians = {
        "generation_mean": now,
        "twelve_year_mean": geometric_mean(COUNTS[-12:]),
        "change": now / then - 1,
    }
    for end in ("median", "lower", "upper"):
        assert status[end][list(medians)].to_dict() == pytest.approx(medians, rel=1e-5)
    assert (round(now, 1), round(now / then, 2)) == (130.5, 0.24)
    chances = {"fall_70": 1, "above_critical": 1, "above_goal": 0}
    assert status["probability"][list(chances)].to_dict() == chances
    assert status.loc["trend", ["first_year", "last_year"]].tolist() == [2006, 2020]


def test_the_trend_is_that_of_a_regression_with_a_level_for_each_brood_line():
    terms = np.c_[np.arange(15), np.eye(3)[np.arange(15) % 3]]
    counts = COUNTS * np.resize([1, 2.5], 16)  # so that the residuals do not come in runs
    fitted, (squares,), *_ = np.linalg.lstsq(terms, np.log(counts[-15:]))
    slope = t(11, fitted[0], np.sqrt(squares / 11 * np.linalg.inv(terms.T @ terms)[0, 0]))
    row = status_of(counts).loc["trend"]
    assert ends(row) == pytest.approx(slope.ppf([0.5, 0.1, 0.9]), rel=1e-4)
    assert row["probability"] == pytest.approx(slope.cdf(0), abs=1e-4)


@pytest.mark.parametrize("years", [29, 30, 31, 32])
@pytest.mark.parametrize(
    "cycle", [[450000, 35000, 1000, 3000], [9000, 50, 700], [80, 9, 4000, 7, 9]]
)
def test_a_cycle_is_not_a_trend(cycle, years):
    counts = np.resize(cycle, years)
    row = status_of(counts, ages={len(cycle): 1.0}).loc["trend"]
    assert ends(row) == pytest.approx([0, 0, 0], abs=1e-6)
    assert row["probability"] <= 0.5
    with_other_ages = status_of(counts, ages={len(cycle) + 2: 1.0}).loc["trend"]
    assert with_other_ages["lower"] < 0 < with_other_ages["upper"]


@pytest.mark.parametrize(("carry", "most"), [(0.0, 0.2), (0.5, 0.3)])
def test_good_and_bad_years_alone_seldom_show_a_trend(carry, most):
    logs = autoregress(np.random.default_rng(1).normal(size=(200, 15, 1)), 0.8, carry)
    trends = [Recent(pd.DataFrame(own), pd.RangeIndex(15), 3) for own in logs]
    found = pd.DataFrame(own.trend(own.measures()["trend"]) for own in trends)
    # Two standard errors of 200 series are 0.06.
    assert 0.1 < ((found["lower"] > 0) | (found["upper"] < 0)).mean() < most + 0.06


@pytest.mark.parametrize("curve", ["hockey-stick", "beverton-holt"])
def test_only_a_ricker_gives_canadas_zones(curve):
    rows = ["above_sgen", "above_smsy_80", "red", "amber", "green"]
    status = status_of(COUNTS, draws_of(curve=curve)).loc[rows]
    assert status[["median", "probability"]].isna().all(axis=None)
    assert status["reason"].str.contains("Ricker").all()


def test_a_count_that_is_exactly_on_its_line_meets_it():
    status = status_of(np.repeat([1000, 800, 600, 500.0], 3), critical_threshold=500)
    assert status["probability"][["fall_30", "fall_50", "fall_70"]].tolist() == [1, 1, 0]
    assert status["probability"]["above_critical"] == 1


def test_a_series_too_short_for_a_measure_gets_a_blank_and_the_reason():
    status = status_of(np.r_[np.full(8, np.nan), COUNTS[:11]])
    blank = status[status["median"].isna() & status["probability"].isna()]["reason"]
    assert blank["twelve_year_mean"] == "It needs 12 years, and there are 11."
    assert blank["trend"] == "It needs 15 years, and there are 11."
    assert {"change", "hatchery_share", "fall_30", "above_critical", "above_goal"} < set(
        blank.index
    )
    assert status["median"]["generation_mean"] == pytest.approx(geometric_mean(COUNTS[8:11]))


def test_a_gap_is_as_uncertain_as_its_fitted_state():
    states = np.tile(COUNTS, (4000, 1, 1))
    states[:, 0, 14] = 713 * np.exp(0.787 * norm.ppf((np.arange(4000) + 0.5) / 4000))
    draws = draws_of(4000).assign(counted=(("population", "year"), [np.arange(16) != 14]))
    row = status_of(states, draws).loc["generation_mean"]
    # The year is one of three in the mean.
    expected = geometric_mean([130, 713, 95]) * np.exp(0.787 / 3 * np.array([0, -Z, Z]))
    assert row[["median", "lower", "upper"]].tolist() == pytest.approx(expected, rel=0.001)
    assert row["reason"].endswith("2019.")


def test_each_population_stands_as_of_its_own_last_count():
    counts = np.array([np.r_[COUNTS, np.full(10, np.nan)], np.r_[COUNTS[:10], COUNTS]])
    status = status_of(counts, draws_of(names=("A", "B")))
    assert status["last_year"]["trend"] == 2010
    assert status["median"]["twelve_year_mean"] == pytest.approx(geometric_mean(COUNTS[-12:]))


def test_a_year_of_hatchery_fish_alone_counts_as_too_few_to_be_seen():
    status = status_of(np.r_[COUNTS[:-1], 0], detection_limit=4)
    assert status["median"]["generation_mean"] == pytest.approx(geometric_mean([130, 180, 4]))


def test_with_no_limit_set_such_a_year_is_held_to_half_the_least_of_its_own_draw():
    counts = np.r_[COUNTS[:-1], 0] * np.array([0.5, 1, 2])[:, None, None]
    row = status_of(counts, draws_of(3, productivity=100)).loc["generation_mean"]
    expected = geometric_mean([130, 180, 45]) * np.array([1, 0.5, 2])
    assert row[["median", "lower", "upper"]].tolist() == pytest.approx(expected, rel=1e-5)


def test_the_absent_line_of_pink_salmon_is_no_gap():
    counts = np.where(np.arange(17) % 2, np.nan, 1000 * 0.9 ** np.arange(17))
    status = status_of(counts, draws_of().assign(cycle=("population", [2])), ages={2: 1.0})
    assert status["median"]["trend"] == pytest.approx(np.log(0.9), rel=1e-5)
    assert status["median"]["change"] == pytest.approx(0.9**6 - 1, rel=1e-5)
    assert status["reason"]["trend"] == ""


def test_a_curve_that_never_exceeds_replacement_is_red():
    status = status_of(
        COUNTS + 5000, draws_of(4, curve="ricker", productivity=[[0.8], [3], [3], [3]])
    )
    assert status["probability"][["red", "amber", "green"]].tolist() == [0.25, 0, 0.75]
    assert "25% of draws" in status["reason"]["above_sgen"]


def test_the_hatchery_share_is_that_of_all_the_last_generations_spawners():
    share = np.r_[np.ones(13), 0.5, 0.9, 0.2]
    draws = with_history(draws_of(), natural_spawners=COUNTS, spawners=COUNTS / share)
    status = status_table(draws, study_of(), ["A"]).set_index("measure")
    assert status["median"]["hatchery_share"] == pytest.approx((130 + 20 + 380) / (260 + 200 + 475))


def forecast_of(draws, projection=None, **sections):
    study = study_of({"paths": 20_000} | (projection or {}), **sections)
    tables = forecast_tables(draws, study)
    return {name: table.set_index(["population", "year"]) for name, table in tables.items()}


def ends(row):
    return row[["median", "lower", "upper"]].tolist()


def test_the_forecast_is_log_normal_about_the_known_parents_whatever_the_scenario():
    scenario = {"start": "equilibrium", "production_scalar": 0.1, "noise": "off"}
    forecast = forecast_of(with_history(draws_of(), natural_spawners=COUNTS), scenario)["forecast"]
    assert forecast.index.tolist() == [("A", 2021), ("A", 2022), ("A", 2023)]
    for year, parents in zip((2021, 2022, 2023), COUNTS[-3:], strict=True):
        expected = 3.08 * parents * np.exp(0.787 * np.array([0, -Z, Z]))
        assert ends(forecast.loc["A", year]) == pytest.approx(expected, rel=0.04)
    assert (forecast["parents_counted"] == 1).all()


def test_the_forecast_takes_a_brood_that_has_begun_to_return_as_it_was_fitted():
    recruits = np.r_[np.full(13, 500), 900, np.nan, np.nan]
    draws = with_history(draws_of(), natural_spawners=COUNTS, recruits=recruits)
    draws["counted_brood"] = ("population", "year"), [~np.isnan(recruits)]
    forecast = forecast_of(draws, model={"ages": {3: 0.8, 4: 0.2}})["forecast"].loc["A"]
    assert ends(forecast.loc[2021]) == pytest.approx([0.8 * 900 + 0.2 * 500] * 3)
    assert forecast["broods_seen"].tolist() == pytest.approx([1, 0.2, 0])


def test_the_forecast_carries_the_oceans_state_and_a_measured_covariate_and_says_so():
    draws = with_history(draws_of(sigma=1e-3), natural_spawners=COUNTS)
    draws = with_year_effect(draws, sigma=0.5, autocorrelation=0.6)
    effects = np.r_[np.zeros(12), -1.0, np.full(3, np.nan)]
    draws["year_effect"] = ("draw", "region", "year"), effects[None, None]
    draws = with_covariate(draws, np.r_[np.linspace(-1, 1, 13), 2.0, np.nan, np.nan], 0.3)
    forecast = forecast_of(draws, covariates={"ocean": {"year": "brood"}})["forecast"].loc["A"]
    expected = 3.08 * 130 * np.exp(-0.6 + 0.3 * 2 + 0.5 * 0.8 * np.array([0, -Z, Z]))
    assert ends(forecast.loc[2021]) == pytest.approx(expected, rel=0.02)
    assert forecast["covariates_measured"].tolist() == ["ocean", "", ""]
    assert forecast["carried"][2021] == "year_effect"


def test_a_total_is_as_wide_as_the_years_that_its_populations_share():
    draws = with_history(draws_of(names=tuple("ABCD"), sigma=1e-3), natural_spawners=COUNTS)
    draws = with_year_effect(draws, regions=["North", "North", "South", "South"])
    forecast = forecast_of(draws)["forecast"]
    expected = 2 * 3.08 * 130 * np.exp(0.5 * np.array([0, -Z, Z]))
    assert ends(forecast.loc["North", 2021]) == pytest.approx(expected, rel=0.03)
    assert set(forecast.query("kind == 'total'").index.unique("population")) == {"North", "South"}
    apart = forecast_of(with_history(draws_of(names=("A", "B")), natural_spawners=COUNTS))[
        "forecast"
    ]
    assert apart["upper"]["all", 2021] < 1.9 * apart["upper"]["A", 2021]
    mixed = forecast_of(
        draws, populations={"D": {"units": "redds", "quasi_extinction_threshold": 5}}
    )["forecast"]
    assert set(mixed.query("kind == 'total'").index.unique("population")) == {"North"}


@pytest.mark.parametrize(("years_ago", "forecast"), [(6, "ABC"), (7, "AB"), (12, "AB")])
def test_a_population_whose_counts_ended_long_ago_has_no_forecast(years_ago, forecast):
    counts = [COUNTS, COUNTS, np.r_[COUNTS[:-years_ago], np.full(years_ago, np.nan)]]
    draws = with_history(draws_of(names=tuple("ABC"), sigma=1e-3), natural_spawners=counts)
    goal = {"kind": "escapement", "goal": 100}
    tables = forecast_of(draws, rules={"own": goal, "summed": goal | {"reads": ["A", "C"]}})
    assert list(tables["forecast"].index.unique("population")) == [*forecast, "all"]
    assert list(tables["forecast_rules"].index.unique("population")) == [*forecast]
    if forecast == "AB":
        total = tables["forecast"].loc["all", 2021]
        assert (total["median"], total["left_out"]) == (pytest.approx(2 * 3.08 * 130, 1e-3), "C")
        assert set(tables["forecast_rules"]["rule"]) == {"own"}


def test_a_rule_gets_the_rate_of_the_median_run_and_the_chance_of_each_tier():
    steps = {"kind": "steps", "runs": [0, 300, 900], "rates": [0.05, 0.2, 0.4], "forecast_cv": 1}
    draws = with_history(draws_of(), natural_spawners=COUNTS)
    row = forecast_of(draws, rules={"steps": steps})["forecast_rules"].loc["A", 2021]
    below = norm.cdf(np.log([1e-9, 300, 900, 1e9]), np.log(3.08 * 130), 0.787)
    assert ends(row) == [0.2, 0.05, 0.4]
    assert row[["tier_1", "tier_2", "tier_3"]].tolist() == pytest.approx(np.diff(below), abs=0.012)


def recovery_of(goal, given=None, projection=None, **population):
    given = {"productivity": 2.0, "capacity": 1000, "sigma": 0.6} | (given or {})
    own = {"given": given, "recovery_goal": goal, "initial_spawners": 50} | population
    study = study_of(
        {"rates": [0.0, 0.3], "horizons": [15, 60]} | projection, populations={"A": own}
    )
    estimates = {"given": given_draws(study)}
    table = recovery_table(estimates, study).set_index(["rule", "horizon"])
    return table, simulate_estimates(estimates, study)


def test_with_no_noise_recovery_comes_in_the_year_worked_by_hand():
    table, _ = recovery_of(500, projection=QUIET)
    for rule, kept in {"constant 0%": 1.0, "constant 30%": 0.7}.items():
        spawners = [50.0] * 12
        while geometric_mean(spawners[-12:]) < 500:
            spawners.append(kept * min(2 * spawners[-3], 1000))
        years = len(spawners) - 12
        assert table.loc[(rule, 60), ["probability", "median_years"]].tolist() == [1, years]
        assert table["years_to_hold"][rule, 60] == years
        assert table["probability"][rule, 15] == (years <= 15)
    assert np.isnan(table["median_years"]["constant 30%", 15])


def test_a_goal_that_is_reached_and_then_lost_is_not_held():
    table, _ = recovery_of(500, projection=QUIET | {"rates": [0, 0.9]}, initial_spawners=900)
    held = table[["probability_at_horizon", "years_to_hold"]]
    assert held.loc["constant 0%", 60].tolist() == [1, 0]
    assert held.loc["constant 90%", 60].tolist() == pytest.approx([0, np.nan], nan_ok=True)


def test_recovery_counted_by_hand_from_the_simulated_paths_is_that_of_the_table():
    table, paths = recovery_of(700, projection={})
    for rule in paths["rule"].values:
        spawners = paths["spawners"].sel(rule=rule).squeeze().to_pandas().T
        means = np.log(spawners.reindex(range(-11, 61), fill_value=50)).rolling(12).mean()
        met = means.loc[:60] >= np.log(700)
        row = table.loc[rule, 60]
        assert row["probability"] == pytest.approx(met.any().mean(), abs=1e-3)
        assert row["probability_at_horizon"] == pytest.approx(met.loc[60].mean(), abs=1e-3)
    assert 0.2 < table["probability"]["constant 30%", 60] < 0.95


@pytest.mark.parametrize("curve", ["hockey-stick", "beverton-holt", "ricker"])
def test_either_factor_puts_the_equilibrium_at_a_goal_that_was_beyond_the_curve(curve):
    row = recovery_of(2500, {"curve": curve, "productivity": 1.8}, QUIET)[0].iloc[-1]
    assert (row["beyond_curve"], row["probability"]) == (1, 0)
    for factor, changed in {
        "survival_factor": {"productivity": 1.8, "capacity": 1000},
        "capacity_factor": {"capacity": 1000},
    }.items():
        given = {key: value * row[factor] for key, value in changed.items()}
        raised = recovery_of(2500, {"curve": curve, "productivity": 1.8} | given, QUIET)[0]
        assert raised["equilibrium"].iloc[0] == pytest.approx(2500)


def test_no_capacity_will_do_for_a_curve_below_replacement():
    row = recovery_of(100, {"productivity": 0.5}, QUIET)[0].iloc[0]
    assert row[["equilibrium", "survival_factor"]].tolist() == pytest.approx([0, 2])
    assert row["capacity_factor"] == np.inf
