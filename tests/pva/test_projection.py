import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from bayescoho.lifecycle.curves import CURVES
from bayescoho.pva.advice.rate_search import draw_risks
from bayescoho.pva.projection import project_estimates, project_risk, risk_under
from bayescoho.pva.risk.summaries import joint_risk_table, outcomes_table, risk_table
from bayescoho.pva.risk.uncertainty import error_of_mean
from bayescoho.pva.scenario.assumptions import constant_rules
from bayescoho.pva.scenario.estimates import given_draws
from bayescoho.results.draws import point_estimate
from tests.pva.examples import QUIET, SCOTT, draws_of, project_given, study_of, with_year_effect

# Recruits are capacity times noise in every year, and each year is judged alone.
FLAT = {"productivity": 1e6, "capacity": 500.0, "sigma": 0.5}
ONE_YEAR = {"window": 1, "implementation_cv": 0, "critical_threshold": 250, "rates": [0.0]}
RAMP = {"kind": "ramp", "rates": [0, 0.15, 0.4], "runs": [0, 300, 900], "forecast_cv": 0.3}


def varied(count=200, names="AB"):
    rng = np.random.default_rng(1)
    productivity = rng.lognormal(1, 0.4, (count, len(names)))
    return with_year_effect(draws_of(count, names, productivity=productivity, autocorrelation=0.3))


@settings(max_examples=12)
@given(st.sampled_from(CURVES), st.floats(2.5, 6), st.floats(0, 0.4))
def test_without_noise_the_run_settles_at_the_closed_form_equilibrium(curve, slope, rate):
    options = QUIET | {"rates": [rate], "paths": 4, "outcome_years": 900}
    spawners = project_given(options, {"curve": curve, "productivity": slope})["spawners"]
    net, most = slope * (1 - rate), SCOTT["capacity"]
    expected = {
        "hockey-stick": most * (1 - rate),
        "beverton-holt": most * (net - 1) / slope,
        "ricker": np.e * most * np.log(net) / slope,
    }
    assert spawners.sel(percentile=50, year=900).item() == pytest.approx(expected[curve], rel=1e-4)


def test_risk_has_its_closed_form_and_counts_the_first_and_last_years():
    result = project_given(ONE_YEAR | {"horizons": [1, 2, 20], "paths": 50_000}, FLAT)
    cell = result.sel(threshold="critical").squeeze("rule")
    yearly = special.ndtr(np.log(250 / 500) / 0.5)
    assert (abs(cell["risk"] - (1 - (1 - yearly) ** cell["horizon"])) < 4 * cell["mcse"]).all()


def test_starting_years_enter_the_running_mean():
    options = QUIET | {"horizons": [1], "rates": [0.0], "paths": 4}
    for start, risk in ((100, 1), (130, 0)):  # the mean of year 1 is (2 start + 500) / 3
        result = project_given(options, FLAT, initial_spawners=start)
        assert result["risk"].sel(threshold="critical").item() == risk


def test_a_mean_that_equals_the_threshold_is_not_below_it():
    result = project_given(QUIET | {"rates": [0.3], "paths": 4}, FLAT, critical_threshold=350)
    assert result["risk"].sel(threshold="critical").item() == 0


def test_outcomes_have_their_closed_forms():
    steps = {"kind": "steps", "rates": [0.1, 0.3], "runs": [0, 500], "forecast_cv": 0.5}
    options = {"paths": 4000, "implementation_cv": 0, "horizons": [100]}
    result = project_given(options, FLAT, {"steps": steps, "true": steps | {"forecast_cv": 0}})
    constant, mean_run = result.sel(rule="constant 20%"), 500 * np.exp(0.125)
    expected = {
        "median_spawners": 400,
        "geometric_mean_spawners": 400,
        "mean_run": mean_run,
        "mean_harvest": 0.2 * mean_run,
        "harvest_variation": 2 * (2 * special.ndtr(0.5 / np.sqrt(2)) - 1),  # twice Gini's index
        "mean_rate": 0.2,
    }
    assert {key: constant[key].item() for key in expected} == pytest.approx(expected, rel=0.01)
    fan = 400 * np.exp(0.5 * special.ndtri(result["percentile"] / 100))
    np.testing.assert_allclose(constant["spawners"].mean("year"), fan, rtol=0.01)

    true = result.sel(rule="true")
    np.testing.assert_allclose(true["tier_frequency"], 0.5, atol=0.005)
    assert true["wrong_tier_frequency"] == 0
    assert true["mean_rate"].item() == pytest.approx(0.2, abs=0.001)
    assert true["catch_weighted_rate"].item() == pytest.approx(
        0.1 + 0.2 * special.ndtr(0.5), abs=0.001
    )
    error = np.log(1.25)
    both_low = stats.multivariate_normal([0, -error / 2], [[0.25, 0.25], [0.25, 0.25 + error]]).cdf(
        [0, 0]
    )
    wrong = 0.5 + special.ndtr(error / 2 / np.sqrt(0.25 + error)) - 2 * both_low
    assert result["wrong_tier_frequency"].sel(rule="steps").item() == pytest.approx(
        wrong, abs=0.005
    )


def test_the_tiers_of_a_matrix_are_its_cells_row_by_row():
    matrix = {
        "kind": "matrix",
        "spawners": [0, 1],
        "survival": [0, np.exp(0.5)],
        "rates": [[0, 0], [0.1, 0.2]],
    }
    result = project_given({"implementation_cv": 0, "forecast_cv": 0}, FLAT, {"m": matrix}).sel(
        rule="m"
    )
    np.testing.assert_allclose(result["tier_frequency"], [0, 0, 0.841, 0.159], atol=0.007)
    assert result["mean_rate"].item() == pytest.approx(0.1159, abs=0.001)


def test_a_matrix_with_one_rate_is_exactly_the_constant_rule():
    matrix = {"kind": "matrix", "spawners": [0, 300], "survival": [0, 1], "rates": [[0.2, 0.2]] * 2}
    result = project_given({"forecast_cv": 0.4, "starting_rate": 0.05}, rules={"m": matrix})
    for name in ("draw_risk", "mean_harvest", "spawners"):
        np.testing.assert_array_equal(*result[name].transpose("rule", ...))


def test_risk_never_falls_with_harvest_the_horizon_or_the_threshold():
    options = {
        "rates": [0, 0.1, 0.11, 0.5, 1],
        "horizons": [5, 6, 50],
        "quasi_extinction_threshold": 249,
    }
    risk = project_given(options)["draw_risk"].isel(threshold=[1, 0])
    for axis in ("rule", "horizon", "threshold"):
        assert risk.diff(axis).min() == 0 < risk.diff(axis).max()


def test_more_rules_longer_horizons_and_threads_change_no_row(monkeypatch):
    def tables(threads, options, rules):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        options |= {"paths": 9000, "critical_threshold": 250, "failure_threshold": 30}
        result = project_estimates({"bayes": varied()}, study_of(options, rules=rules))
        return risk_table(result), joint_risk_table(result), outcomes_table(result)

    few = tables("1", {"horizons": [100], "rates": [0.2]}, {"b": RAMP})
    other = RAMP | {"reads": ["A"], "forecast_cv": 0.1}
    many = tables("2", {"horizons": [131, 100, 7], "rates": [0.4, 0.2]}, {"a": other, "b": RAMP})
    for small, large in zip(few, many, strict=True):
        pd.testing.assert_frame_equal(small.merge(large), small, check_exact=True)


def test_a_populations_risk_does_not_depend_on_the_others():
    study, draws = study_of({"critical_threshold": 250}), varied(names="ABC")
    together = project_risk({"bayes": draws}, study)["draw_risk"].sel(population=["C"])
    alone = project_risk({"bayes": draws.sel(population=["C"])}, study)["draw_risk"]
    xr.testing.assert_equal(together, alone)


@pytest.mark.parametrize("factor", [1e-4, 1e5])
@pytest.mark.parametrize("curve", CURVES)
def test_scaling_counts_and_thresholds_together_changes_no_risk(curve, factor):
    def project(k):
        keys = ("quasi_extinction_threshold", "failure_threshold", "depensation_threshold")
        rules = {"ramp": RAMP | {"runs": [0, 300 * k, 900 * k]}}
        own = {"critical_threshold": 250 * k, "strays": {"spawners": 20 * k}}
        return project_given(
            dict.fromkeys(keys, 50 * k), {"curve": curve, "capacity": 713 * k}, rules, **own
        )

    usual, scaled = project(1), project(factor)
    xr.testing.assert_equal(scaled["risk"], usual["risk"])
    xr.testing.assert_allclose(scaled["mean_harvest"] / factor, usual["mean_harvest"])


def test_extreme_draws_give_finite_results():
    draws = draws_of(
        4,
        CURVES,
        CURVES,
        productivity=[[1e27], [1e-6], [3], [1e27]],
        capacity=[[500], [500], [1e30], [1e30]],
        sigma=5,
    )
    result = project_estimates(
        {"bayes": draws}, study_of({"production_trend": 0.5, "horizons": [300], "paths": 64})
    )
    assert np.isfinite(outcomes_table(result)[["median_spawners", "mean_harvest"]]).all(axis=None)
    assert len(risk_table(result)) == 3


def test_risk_without_depensation_is_the_risk_with_both_thresholds_off():
    rules = {"sum": RAMP | {"reads": ["A"]}}
    on = project_given({"failure_threshold": 150, "depensation_threshold": 200}, rules=rules)
    off = project_given(rules=rules)
    np.testing.assert_array_equal(on["risk_without_depensation"], off["risk"])
    assert (on["risk"] > off["risk"]).all()
    assert off["risk_without_depensation"].isnull().all()


def test_identical_draws_give_the_point_risk_with_a_narrow_interval():
    draws = with_year_effect(draws_of(4000, "AB", sigma=0.6))
    study = study_of({"paths": 64_000, "rates": [0, 0.2, 0.4], "critical_threshold": 250})
    result = project_estimates({"point": point_estimate(draws), "bayes": draws}, study)
    point, bayes = (result.sel(estimate=name, drop=True) for name in ("point", "bayes"))
    xr.testing.assert_equal(bayes["risk"], point["risk"])
    assert (bayes["upper"] - bayes["lower"]).max() < 0.05
    assert point["lower"].isnull().all()
    assert list(result["draw"][:3]) == [0, 2, 4]


def test_bayesian_risk_averages_the_draws_and_its_interval_spans_them():
    capacity = np.random.default_rng(1).lognormal(np.log(700), 0.3, (2000, 1))
    study = study_of(ONE_YEAR | {"paths": 64_000})
    draws = draws_of(2000, **FLAT | {"capacity": capacity})
    cell = project_estimates({"bayes": draws}, study).sel(threshold="critical").squeeze()
    exact = 1 - special.ndtr(np.log(capacity / 250) / 0.5) ** 20
    assert cell["risk"].item() == pytest.approx(exact.mean(), abs=0.007)
    np.testing.assert_allclose(
        [cell["lower"], cell["upper"]], np.quantile(exact, [0.1, 0.9]), atol=0.02
    )
    assert cell["mcse"].item() == pytest.approx(exact.std() / np.sqrt(2000), rel=0.15)
    assert error_of_mean(cell["draw_risk"], cell["chain"]).item() == pytest.approx(
        cell["mcse"].item()
    )


def test_mcse_counts_a_sampler_that_repeats_itself():
    capacity = np.random.default_rng(1).lognormal(np.log(700), 0.4, (100, 1))
    draws = draws_of(2000, **FLAT | {"capacity": capacity.repeat(20, axis=0)})
    result = project_risk({"bayes": draws}, study_of(ONE_YEAR | {"paths": 16_000}))
    exact = 1 - special.ndtr(np.log(capacity / 250) / 0.5) ** 20
    assert result["mcse"].sel(threshold="critical").item() == pytest.approx(
        exact.std() / 10, rel=0.25
    )


def test_joint_risk_is_binomial_for_independent_populations_and_not_in_shared_years():
    study = study_of(ONE_YEAR | {"horizons": [5], "paths": 20_000})
    apart = draws_of(1, "ABC", **FLAT)
    together = with_year_effect(draws_of(1, "ABC", **FLAT | {"sigma": 0}), 0.5)
    result = project_estimates({"apart": apart, "together": together}, study)
    joint = result["joint_risk"].sel(threshold="critical").squeeze()
    each = 1 - special.ndtr(np.log(2) / 0.5) ** 5
    np.testing.assert_allclose(
        joint.sel(estimate="apart"), stats.binom.sf([0, 1, 2], 3, each), atol=0.012
    )
    np.testing.assert_allclose(joint.sel(estimate="together"), each, atol=0.012)


def test_only_the_rows_that_apply_are_listed():
    populations = {
        "A": {"given": SCOTT, "critical_threshold": 250, "stratum": "upper"},
        "B": {"stratum": "upper"},
        "Generic": {"given": SCOTT},
    }
    rules = {"own": RAMP | {"runs": {"A": [0, 1, 2]}}, "sum": RAMP | {"reads": ["B"]}}
    study = study_of(populations=populations, rules=rules)
    result = project_estimates({"given": given_draws(study), "bayes": varied(names="ABC")}, study)
    risks, joint = risk_table(result), joint_risk_table(result)
    assert set(risks.query("population == 'Generic'")["estimate"]) == {"given"}
    assert set(risks.query("threshold == 'critical'")["population"]) == {"A"}
    assert set(risks.query("rule == 'own'")["population"]) == {"A"}
    assert set(risks.query("rule == 'sum'")["estimate"]) == {"bayes"}
    assert len(outcomes_table(result)) == len(risks.query("threshold != 'critical'"))
    counted = joint.query("rule == 'constant 20%' and threshold != 'critical'")
    sizes = counted.groupby(["group", "estimate"])["at_least"].max().to_dict()
    assert sizes == {
        ("all", "bayes"): 3,
        ("all", "given"): 1,
        ("upper", "bayes"): 2,
        ("upper", "given"): 1,
    }


def test_rates_by_population_give_the_risks_of_the_full_projection():
    study, draws = study_of({"rates": [0.1, 0.3], "critical_threshold": 250}), {"bayes": varied()}
    full = project_estimates(draws, study)["draw_risk"].values
    lean = draw_risks(draws["bayes"], study, {"A": [0.3], "B": [0.1, 0.3]})
    np.testing.assert_array_equal(lean["A"], full[0, 0, 1:])
    np.testing.assert_array_equal(lean["B"], full[1, 0])


@pytest.mark.parametrize("rates", [[0.3], [0.2], [0.3, 0.2, 0.1]])
def test_risks_taken_from_a_projection_are_those_of_a_new_run(rates):
    study, draws = study_of({"rates": [0.1, 0.3], "critical_threshold": 250}), {"bayes": varied()}
    shared = risk_under(constant_rules(rates), draws, study, project_estimates(draws, study))
    np.testing.assert_array_equal(
        shared["draw_risk"], project_risk(draws, study, rates)["draw_risk"]
    )


@pytest.mark.parametrize("paths", [1, 3, 7, 1001])
def test_any_number_of_paths_is_shared_out_evenly(paths):
    result = project_estimates({"bayes": varied()}, study_of({"paths": paths}))
    assert 0 <= result.attrs["paths"] - paths < result.attrs["paths_per_draw"]
    assert result["risk"].sel(threshold="quasi-extinction").notnull().all()
