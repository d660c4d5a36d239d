"""Benchmarks, profiles and the whole stock's limit, against root finding and counts of paths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar
from scipy.special import lambertw
from scipy.stats import norm

import bayescoho
from bayescoho.errors import InputError
from bayescoho.pva.outlook.benchmarks import benchmark_tables, benchmarks_of, ricker_medians
from bayescoho.pva.outlook.goals import recovery_table, stock_limit_table
from bayescoho.pva.outlook.status import status_table
from bayescoho.pva.projection import project_estimates, simulate_estimates
from bayescoho.pva.scenario.assumptions import resolve
from bayescoho.results.fits import saved_fit_content
from bayescoho.workflows.scenario import with_benchmarks
from tests.commands import SAMPLES
from tests.pva.examples import QUIET, draws_of, study_of, with_history, with_year_effect

COUNTS = np.resize([300.0, 1400, 800, 500, 1100], 15)


def ricker_of(alpha=4.0, beta=1e-3, count=1, names=("A",), counts=COUNTS, **values):
    """Return the draws of a Ricker fit, whose recruits lie on the median of its curves."""
    alpha, beta = (np.reshape(each, (-1, 1)) for each in (alpha, beta))
    capacity = alpha / np.e / beta
    draws = draws_of(count, names, "ricker", productivity=alpha, capacity=capacity, **values)
    recruits = counts * np.median(alpha) * np.exp(-np.median(beta) * counts)
    draws = with_history(draws, natural_spawners=counts, recruits=recruits)
    known = ("population", "year"), np.ones((len(names), len(counts)), bool)
    regions = "population", ["all"] * len(names)
    return draws.assign(counted=known, counted_brood=known, population_region=regions)


def scattered(count=1000, alpha=4.0, sd=0.25, **options):
    normals = np.random.default_rng(2).normal(size=(2, count))
    alphas, betas = alpha * np.exp(sd * normals[0]), 1e-3 * np.exp(0.12 * normals[1])
    return ricker_of(alphas, betas, count, **options), alphas, betas


def tables_of(draws, ricker=None, **sections):
    study = study_of(**sections)
    tables = benchmark_tables(benchmarks_of(draws, study, ricker), study)
    return tables | {"benchmarks": tables["benchmarks"].set_index("benchmark")}


def sgen_of(alpha, beta):
    if alpha <= 1:
        return np.inf
    smsy = brentq(lambda s: alpha * (1 - beta * s) * np.exp(-beta * s) - 1, 0, 1 / beta)
    return brentq(lambda s: alpha * s * np.exp(-beta * s) - smsy, 0, smsy)


@given(st.floats(1.5, 20), st.floats(0.0002, 0.001), st.sampled_from(["median", "mean"]))
def test_benchmarks_are_those_found_by_search(alpha, beta, curve):
    draws = with_year_effect(ricker_of(alpha, beta, sigma=0.6), sigma=0.3)
    found = tables_of(draws, advice={"benchmarks_from": curve})["benchmarks"]
    if curve == "mean":
        alpha *= np.exp((0.6**2 + 0.3**2) / 2)
    best = minimize_scalar(lambda s: s - alpha * s * np.exp(-beta * s), bounds=(0, 1 / beta))
    expected = {"sgen": sgen_of(alpha, beta), "smsy": best.x, "msy": -best.fun}
    expected |= {"umsy": best.fun / (best.fun - best.x), "smax": 1 / beta}
    expected |= {"alpha": alpha, "beta": beta}
    assert found["median"][list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)
    assert set(found["curve"]) == {curve}


def test_profiles_and_the_goal_are_those_of_lamberts_w():
    draws, alpha, beta = scattered()
    tables = tables_of(draws)
    umsy = 1 - lambertw(np.e / alpha).real
    smsy, most = umsy / beta, alpha / np.e / beta

    def expected(profile, share, spawners):
        if profile == "recruitment":
            low, high = (-lambertw(-share / np.e, k).real / beta for k in (0, -1))
            return np.mean((low <= spawners) & (spawners <= high))
        surplus = spawners * (alpha * np.exp(-beta * spawners) - 1)
        enough = surplus >= share * (most * umsy * np.exp(1 - umsy) - smsy)
        return np.mean(enough if profile == "yield" else ~enough & (spawners < smsy))

    rows = tables["profiles"]
    assert len(rows.groupby(["profile", "share"])) == 9
    for row in rows[::7].itertuples():
        assert row.probability == pytest.approx(expected(row.profile, row.share, row.spawners))
    within = [each for each in range(200, 1200, 2) if expected("yield", 0.9, each) >= 0.8]
    goal = tables["benchmarks"]["median"][["goal_lower", "goal_upper"]]
    assert goal.tolist() == pytest.approx([within[0], within[-1]], rel=0.01)


def test_a_goal_that_no_escapement_meets_is_withheld_with_the_best_chance():
    goal = tables_of(scattered(alpha=2.5, sd=0.6)[0])["benchmarks"].loc["goal_lower"]
    assert np.isnan(goal["median"])
    assert "The best chance is" in goal["reason"]


@pytest.mark.parametrize(
    ("draws", "kept", "words"),
    [
        (ricker_of(0.8), {"smax", "alpha", "beta"}, "replacement"),
        (ricker_of(1.2), {"smax", "alpha", "beta"}, "replacement"),
        (ricker_of(beta=1e-5), {"alpha"}, "no bend"),
        (ricker_of().assign_attrs(converged=False), set(), "did not converge"),
        (draws_of(), set(), "No Ricker"),
    ],
)
def test_a_benchmark_that_cannot_be_shown_has_a_reason_and_no_number(draws, kept, words):
    tables = tables_of(draws)
    withheld = tables["benchmarks"].drop(index=list(kept))
    assert withheld[["median", "lower", "upper"]].isna().all(axis=None)
    assert withheld["reason"].str.contains(words).all()
    assert tables["benchmarks"]["median"][list(kept)].notna().all()
    assert "profiles" not in tables or set(tables["profiles"]["profile"]) == {"recruitment"}
    study = study_of(scenarios={"Canada": {"projection.critical_threshold": "sgen"}})
    with pytest.raises(InputError, match=f'critical_threshold": "sgen" is withheld for A.*{words}'):
        ricker_medians(benchmarks_of(draws, study), study)


def test_another_curve_takes_the_benchmarks_and_zones_of_the_ricker_even_if_it_is_ruled_out():
    draws = with_history(draws_of(), natural_spawners=np.full(15, 300))
    ricker = ricker_of().assign_attrs(ruled_out=True)
    row = tables_of(draws, ricker)["benchmarks"].loc["sgen"]
    assert row["median"] == pytest.approx(sgen_of(4, 1e-3))
    assert "rule the Ricker curve out" in row["reason"]
    status = status_table(draws, study_of(), (), benchmarks_of(draws, study_of(), ricker))
    assert status.set_index("measure")["probability"][["red", "amber", "green"]].tolist() == [
        0,
        1,
        0,
    ]


def with_medians(draws, ricker, study):
    return draws.merge(ricker_medians(benchmarks_of(ricker, study), study))


def lowest_means(paths):
    spawners = np.concatenate([paths["past_spawners"], paths["spawners"]], axis=-1)
    return pd.DataFrame(spawners.squeeze().T).rolling(3).mean().min().to_numpy()


def test_each_draw_of_a_ricker_has_its_own_threshold_and_one_with_none_is_below_it():
    draws, alpha, beta = scattered(200, alpha=2.5, sd=0.6)
    study = study_of({"critical_threshold": "sgen", "rates": [0.1]})
    estimates = {"bayes": with_medians(draws, draws, study)}
    found, paths = project_estimates(estimates, study), simulate_estimates(estimates, study)
    sgen = np.array(list(map(sgen_of, alpha, beta)))
    own = found.sel(threshold="critical").squeeze()
    assert own["risk"] == pytest.approx(np.mean(lowest_means(paths) < sgen[paths["draw"]]))
    assert (alpha <= 1).any()
    assert (own["draw_risk"][alpha <= 1] == 1).all()
    assert own["level"] == tables_of(draws)["benchmarks"]["median"]["sgen"]
    levels = paths["path_level"].sel(threshold="critical").squeeze()
    np.testing.assert_allclose(levels, sgen[paths["draw"]], rtol=1e-5)


def test_another_curve_has_the_rickers_median_as_one_level():
    ricker, other = scattered(201)[0], with_history(draws_of(50), natural_spawners=COUNTS)
    level = 0.8 * tables_of(ricker)["benchmarks"]["median"]["smsy"]

    def results(value):
        own = {"critical_threshold": value, "recovery_goal": value}
        rule = {"kind": "escapement", "goal": value}
        study = study_of(populations={"A": own}, rules={"goal": rule})
        estimates = {"bayes": with_medians(other, ricker, study)}
        risk = project_estimates(estimates, study)["risk"].to_series()
        return risk, recovery_table(estimates, study), status_table(estimates["bayes"], study)

    for named, typed in zip(results("smsy_80"), results(level), strict=True):
        assert named.equals(typed)


def test_a_rule_that_reads_several_populations_lets_through_the_sum_of_their_benchmarks():
    rule = {"kind": "escapement", "goal": "sgen", "reads": ["A", "B"]}
    study = study_of(QUIET | {"paths": 4}, rules={"r": rule})
    paths = simulate_estimates({"bayes": ricker_of(names=("A", "B"))}, study).sel(rule="r")
    np.testing.assert_allclose(paths["spawners"].sum("population"), 2 * sgen_of(4, 1e-3), 1e-4)


@pytest.mark.parametrize(
    ("curve", "productivity", "more", "words"),
    [
        ("hockey-stick", 3, {}, 'A has no "sgen"'),
        ("ricker", 0.9, {}, 'A has no "sgen"'),
        ("ricker", 3, {"depensation_threshold": "critical"}, "in numbers of fish"),
    ],
)
def test_given_values_with_no_such_benchmark_are_refused(curve, productivity, more, words):
    own = {"curve": curve, "productivity": productivity, "capacity": 500, "sigma": 0.5}
    study = study_of({"critical_threshold": "sgen"} | more, populations={"A": {"given": own}})
    with pytest.raises(InputError, match=words):
        resolve(study, None)


def test_a_saved_fit_of_another_curve_has_only_the_benchmarks_that_it_was_given(tmp_path):
    fit = bayescoho.load_fit(SAMPLES / "format-2" / "fit.nc")
    name = fit["posterior"]["population"].item(0)
    study = study_of(populations={name: {"critical_threshold": "sgen"}})
    with pytest.raises(InputError, match="No Ricker curve was fitted"):
        bayescoho.project(fit, study=study)
    ricker = ricker_of(names=fit["posterior"]["population"].values.tolist())
    (tmp_path / "fit.nc").write_bytes(saved_fit_content(with_benchmarks(fit, study, ricker)))
    level = bayescoho.project(tmp_path / "fit.nc", study=study)["level"]
    assert level.sel(population=name, threshold="critical") == pytest.approx(sgen_of(4, 1e-3))


def test_the_whole_stocks_limit_is_that_counted_from_the_paths():
    draws, alpha, beta = scattered(400, alpha=3, names=tuple("ABC"), sigma=0.5)
    draws, study = with_year_effect(draws), study_of({"rates": [0.3], "paths": 4000})
    table = stock_limit_table(draws, study, benchmarks_of(draws, study))
    paths = simulate_estimates({"bayes": draws}, study)
    spawners = paths["spawners"].squeeze().to_numpy()
    sgen = np.array(list(map(sgen_of, alpha, beta)))[paths["draw"], None]
    above, total = (spawners >= sgen).all(axis=0), spawners.sum(axis=0)
    assert table["chance"].tolist() == [0.5, 0.66, 0.9]
    for row in table.itertuples():
        near = above[abs(total / row.spawners - 1) < 0.05]
        error = np.sqrt(row.chance * (1 - row.chance) / len(near))
        assert near.mean() == pytest.approx(row.chance, abs=norm.ppf(0.9995) * error)
        assert row.all_above == pytest.approx(above.mean(), abs=1e-4)
        assert row.total_above == pytest.approx(np.mean(total >= row.spawners), abs=1e-4)


def test_regions_have_their_own_limits_and_a_stock_with_a_withheld_sgen_has_none():
    draws = ricker_of(names=tuple("ABCD"))
    draws["productivity"][:, 3] = 0.5
    draws = with_year_effect(draws, regions=["North", "North", "South", "South"])
    table = stock_limit_table(draws, study_of(), benchmarks_of(draws, study_of()))
    assert table.groupby("group")["spawners"].count().to_dict() == {"North": 3, "South": 0}
    assert table.query("group == 'South'")["reason"].str.contains("no Sgen for D").all()
