"""`backtest` as a user runs it, and the record that it leaves for `assess`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayescoho
from bayescoho.study.schema import changed, validate
from bayescoho.workflows import backtest as workflow
from bayescoho.workflows import refits
from bayescoho.workflows.scenario import kept_record
from bayescoho.workflows.sources import load_inputs
from tests.commands import run
from tests.inference.truth import Stock, counts
from tests.pva.examples import draws_of, with_covariate, with_history

LIGHT = {"tune": 200, "draws": 200, "paths": 1000, "workers": 1, "origins": [2014, 2015]}


def light(changes=None):
    changes = {("backtest",): dict(LIGHT), ("projection", "paths"): 2000} | (changes or {})
    return changed(bayescoho.load_study("soncc"), changes, "test")


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    return bayescoho.backtest(light(), out=tmp_path_factory.mktemp("backtest"))


def test_each_model_is_scored_by_the_counts_that_came(summary):
    cases = pd.read_csv(summary.folder / "backtest.csv")
    assert set(cases["model"]) == {"bayes", "point", "last generation", "all years"}
    scott = bayescoho.read_table("soncc").query("population == 'Scott'").set_index("year")
    natural = scott["spawners"] * (1 - scott["phos"])
    row = cases.set_index(["model", "origin", "population", "horizon"]).loc[
        "bayes", 2015, "Scott", 4
    ]
    assert row["lowest"] == pytest.approx(natural.rolling(3).mean().loc[2016:2019].min())
    assert "That shows little" in " ".join(summary.findings)
    assert "adds at most 5 points to the risk at every horizon moved by" in " ".join(
        summary.findings
    )
    assert summary.tables["past_advice"]["origin"].unique().tolist() == [2014, 2015]


def test_a_fall_is_the_lowest_later_generations_run_over_the_usual_run(summary):
    table = bayescoho.read_table("soncc").query("population == 'Freshwater'")
    runs = table.set_index(table["year"] + 3)["recruits"].dropna()
    fall = runs.loc[2015:].rolling(3).mean().min() / np.exp(np.log(runs.loc[:2014]).mean())
    cases = summary.tables["fall_cases"].query("model == 'bayes'")
    row = cases.set_index(["origin", "population"]).loc[2014, "Freshwater"]
    assert row["fall"] == pytest.approx(fall)
    falls = pd.read_csv(summary.folder / "falls.csv").set_index(["model", "depth"])
    assert falls.loc[("bayes", 0.1), "expected"] == pytest.approx(cases["below_10"].sum(), rel=1e-3)
    assert "fell below 30%, 10%, 3% and 1% of the usual run" in " ".join(summary.findings)


def test_the_forecast_is_scored_by_the_next_years_run_before_harvest(summary):
    recruits = bayescoho.read_table("soncc").set_index(["population", "year"])["recruits"]
    rows = summary.tables["past_forecasts"].query("population == 'Freshwater' and origin == 2015")
    assert rows["run"].tolist() == [recruits["Freshwater", 2013]] * 3
    medians = rows.set_index("model")["median"]
    assert medians["parent brood"] == pytest.approx(recruits["Freshwater", 2010], rel=0.15)
    assert set(summary.tables["forecast_record"]["kind"]) >= {"population"}


def test_a_second_run_refits_only_the_new_starting_year(summary, monkeypatch, tmp_path):
    ran, original = [], workflow.run_origin
    monkeypatch.setattr(refits, "executor_for", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr(refits, "write_result", lambda *_, **__: None)
    monkeypatch.setattr(workflow, "run_origin", lambda own: ran.append(own.origin) or original(own))
    more = bayescoho.backtest(light(), out=tmp_path, origins="2014-2016")
    assert ran == [2016]
    earlier = more.tables["backtest"].query("origin < 2016")
    pd.testing.assert_frame_equal(earlier, summary.tables["backtest"])


def test_assess_shows_the_record_of_its_own_data_and_model_alone(summary, tmp_path):
    assessment = bayescoho.assess(light({("advice", "alternatives"): False}), out=tmp_path)
    assert "of the naive forecasts" in (tmp_path / "details.html").read_text("utf-8")
    assert {"status", "forecast", "forecast_rules", "recovery"} < assessment.tables.keys()
    goals = assessment.tables["recovery"].groupby("population")["goal"].first().to_dict()
    assert goals == {"Rogue": 28_000, "Scott": 6500, "Shasta": 4700, "Trinity": 10_370}
    assert not kept_record(load_inputs(light(), curve="ricker"))
    assert not kept_record(load_inputs(light(), through=2018))


@pytest.mark.parametrize(("dated_by", "is_known"), [("brood", False), ("ocean-entry", True)])
def test_the_record_uses_only_the_covariates_that_were_measured_by_then(dated_by, is_known):
    table = counts({"A": Stock()}, 25).drop(columns="region")
    study = validate({"covariates": {"ocean": {"year": dated_by}}}, "test")
    parted = workflow.split(load_inputs(study, table), study, table, 1990, "test")
    draws = with_history(draws_of(), last=1990, natural_spawners=np.full(21, 500))

    def median(at_sea):
        values = np.r_[np.sin(np.arange(18)), at_sea, np.nan, np.nan]
        return workflow.next_years_runs(with_covariate(draws, values, 1.0), parted)["median"][0]

    assert median(1.0) / median(-1.0) == pytest.approx(np.exp(2) if is_known else 1, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--origins", "then"], "--origins: cannot read 'then'"),
        (["--origins", "2019"], "no population has counts both up to 2019 and after"),
        (["--origins", "1990"], "too few broods had returned by 1990"),
        (["--horizon", "0"], "--horizon"),
    ],
)
def test_a_bad_flag_is_refused_by_name(arguments, message, in_empty_folder):
    result = run("backtest", "soncc", *arguments)
    assert result.status == 2
    assert message in result.errors
