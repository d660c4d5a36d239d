"""A blank cell takes away one observation and nothing else, so it cannot hide a collapse."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescoho
from bayescoho.inference.fitting import design_of as design_of_tidy
from bayescoho.inference.sampler.compiled import compile_design
from bayescoho.results.draws import point_estimate, posterior_draws
from bayescoho.results.fits import saved_table
from tests.inference.truth import WIDE_PRIORS, Stock, counts, inputs_of

FILES = Path(__file__).parent / "collapses"
AGES = "3=0.2,4=0.5,5=0.3"


def summary(data, **flags):
    """Return the unfished 100-year risk, next year's median run, and the checks that failed."""
    fit = bayescoho.fit(data, **flags)
    risk = bayescoho.project(fit, rates=0, paths=8000)["risk"].sel(estimate="bayes", horizon=100)
    run = bayescoho.simulate(fit, rates=0, paths=4000)["run"].sel(estimate="bayes").isel(year=0)
    failed = saved_table(fit, "checks").query("not passed").set_index("check")["message"]
    return risk.max().item(), run.median().item(), failed


@cache
def of_file(name, ages=None):
    return summary(FILES / f"{name}.csv", ages=ages)


@pytest.mark.parametrize(
    ("name", "control", "ages"),
    [
        ("crash-blank-phos", "crash-nogap", None),
        ("crash-blank-harvest", "crash-nogap", None),
        ("crash-gap3", "crash-nogap", None),
        ("gap-2018", "gap-none", None),
        ("crash-late-recruits", "crash-broodtable", AGES),
    ],
)
def test_a_collapse_with_blanks_is_near_the_same_one_without(name, control, ages):
    (risk, run, failed), (whole_risk, whole_run, _) = of_file(name, ages), of_file(control, ages)
    # The blanks do take some evidence away. Hiding the collapse gave risks under 5%, and runs 3 to 9 times too high.
    assert whole_risk > 0.25 and risk == pytest.approx(whole_risk, abs=0.2)
    assert run == pytest.approx(whole_run, rel=0.4)
    assert "recent_broods" in failed


def test_a_collapse_does_not_pass_for_a_return_to_heavy_fishing():
    table = pd.read_csv(FILES / "crash-blank-harvest.csv", dtype={"spawners": float})
    early = table["year"] < 2008
    table.loc[early, "spawners"] *= 0.1 / (1 - table["harvest_rate"])
    table.loc[early, "harvest_rate"] = 0.9
    known = summary(table.fillna(0.18))
    risk, run, failed = summary(table)
    assert risk == pytest.approx(known[0], abs=0.05) and run == pytest.approx(known[1], rel=0.15)
    assert "recent_broods" in failed


def test_zeros_before_the_founders_change_no_risk():
    assert of_file("reintro")[0] == pytest.approx(of_file("reintro-nozero")[0], abs=0.01)
    wide = {"model.priors": WIDE_PRIORS}
    assert summary(FILES / "reintro.csv", settings=wide)[0] < 0.02


def test_a_collapse_in_counts_that_cannot_reach_the_fit_is_a_warning():
    table = pd.read_csv(FILES / "crash-late-recruits.csv")
    failed = summary(
        table.assign(recruits=40 * table["recruits"]),
        ages=AGES,
        column={"recruits": "recruits"},
        settings={"model.observation_sd": 0.15},
    )[2]
    assert "counts of 2020 to 2023" in failed["recent_broods"] and "recruits" in failed


def test_smolts_that_no_eggs_could_give_are_a_warning_that_names_their_years():
    checks = saved_table(bayescoho.fit(FILES / "impossible-smolts.csv"), "checks").set_index(
        "check"
    )
    assert not checks.loc["productivity", "passed"]
    assert "broods of 1992 and 1998" in checks.loc["productivity", "message"]


@pytest.mark.slow
def test_a_collapse_in_smolts_is_a_warning():
    assert "broods of 2021 to 2022" in of_file("smolt-crash")[2]["recent_broods"]


def test_the_point_estimate_starts_on_the_reported_productivity():
    fit = bayescoho.fit(FILES / "crash-nogap.csv")
    point = point_estimate(posterior_draws(fit)).squeeze()
    reported = saved_table(fit, "parameters").set_index("parameter")["median"]
    today = point["productivity"] * np.exp(point["drift"].sel(year=2020))
    assert today.item() == pytest.approx(reported["current_productivity"], rel=1e-3)


def with_blanks(seed, collapses, share):
    """Return a simulated series, whole and with cells blanked at random."""
    random = np.random.default_rng(seed)
    whole = counts({"creek": Stock(phos=0.2)}, 30, seed).drop(columns=["ocean", "region"])
    whole["spawners"] *= 0.8 / (1 - whole["harvest_rate"])
    whole["harvest_rate"] = random.uniform(0.15, 0.25, len(whole))
    if collapses:
        whole.loc[27:, "spawners"] /= 15
    blanked = whole.copy()
    for column in ("spawners", "harvest_rate", "phos"):
        blanked[column] = blanked[column].mask(random.random(len(whole)) < share)
    blanked.loc[27:, "phos"] = np.nan
    return whole, blanked


@settings(max_examples=8)
@given(st.integers(0, 1000), st.booleans(), st.floats(0, 0.3))
def test_every_count_that_is_left_changes_the_density(seed, collapses, share):
    inputs = inputs_of(with_blanks(seed, collapses, share)[1], model={"drift": "auto"})
    position = None

    def log_density(table):
        nonlocal position
        compiled = compile_design(design_of_tidy(table, inputs.study))
        if position is None:
            position = np.random.default_rng(0).normal(0, 0.5, compiled.model.n_dim)
        return compiled.log_density(position)[0]

    design, before = design_of_tidy(inputs.table, inputs.study), log_density(inputs.table)
    counted = inputs.table.dropna(subset="spawners")
    assert sorted(design.grid.years[design.grid.counts["column"]]) == counted["year"].tolist()
    # A line's only count has no offspring to bear on, so it is its own state and no more.
    lines = counted.groupby(counted["year"] % 3).filter(lambda line: len(line) > 1)
    for row in lines.index[::-3]:
        changed = inputs.table.copy()
        changed.loc[row, "spawners"] *= 1.5
        assert abs(log_density(changed) - before) > 1e-6, inputs.table["year"][row]


@pytest.mark.parametrize(("seed", "collapses"), [(1, True), (2, False), (3, True)])
def test_today_s_level_stays_inside_the_whole_series_interval(seed, collapses):
    whole, blanked = (
        saved_table(bayescoho.fit(table), "parameters").set_index("parameter").loc["current_level"]
        for table in with_blanks(seed, collapses, 0.1)
    )
    assert whole["lower"] < blanked["median"] < whole["upper"]
