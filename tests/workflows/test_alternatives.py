"""The other models that `assess` fits, and the answer that holds on them."""

from dataclasses import replace

import pandas as pd
import pytest

import bayescoho
from bayescoho.study.schema import Study
from bayescoho.workflows import alternatives
from bayescoho.workflows.sources import load_inputs
from tests.commands import SAMPLES, run

OWN, RICKER = "hockey-stick without drift", "ricker without drift"


@pytest.fixture(scope="module")
def soncc(tmp_path_factory):
    return bayescoho.assess("soncc", paths=4000, out=tmp_path_factory.mktemp("soncc"))


def test_every_curve_is_fitted_and_the_studys_own_with_drift_the_other_way(soncc):
    table = pd.read_csv(soncc.folder / "robustness.csv")
    assert table.drop_duplicates("model")[["model", "curve", "drift"]].to_numpy().tolist() == [
        [OWN, "hockey-stick", False],
        ["beverton-holt without drift", "beverton-holt", False],
        [RICKER, "ricker", False],
        ["hockey-stick with drift", "hockey-stick", True],
    ]
    assert len(table.drop_duplicates(["model", "population", "horizon"])) == len(table) == 4 * 6 * 2
    assert set(soncc.fit["constant_data/curve"].values) == {"hockey-stick"}


@pytest.mark.parametrize(("model", "curve"), [(OWN, None), (RICKER, "ricker")])
def test_a_models_risks_are_those_of_a_study_with_that_model_through_the_same_years(
    soncc, model, curve
):
    alone = bayescoho.project(bayescoho.fit("soncc", curve=curve), paths=4000, rates=[0.0])
    risk = alone["risk"].sel(estimate="bayes", threshold="critical", rule="constant 0%").to_series()
    rows = soncc.tables["robustness"].query("model == @model").set_index(["population", "horizon"])
    assert rows["unfished_risk"].to_dict() == pytest.approx(risk.dropna().to_dict())


def test_the_answers_rate_adds_no_more_than_is_allowed_on_the_model_that_sets_it(soncc):
    overall = soncc.tables["answer"].iloc[-1]
    fitting = soncc.tables["robustness"].query("not ruled_out")
    assert overall["added_rate"] == fitting["added_rate"].min() > 0
    risk = bayescoho.project(soncc.fit, paths=4000, rates=[0.0, overall["added_rate"]])["risk"]
    risk = risk.sel(estimate="bayes", threshold="critical")
    assert 0.02 < (risk[:, 1] - risk[:, 0]).max() <= 0.05


def test_the_study_in_a_results_folder_has_the_same_alternatives(soncc, monkeypatch):
    monkeypatch.setattr("bayescoho.inference.fitting._sample_and_check", None)
    found, _ = alternatives.fitted_alternatives(load_inputs(soncc.folder / "study.toml"), soncc.fit)
    assert len(found) == 3


@pytest.mark.parametrize(
    ("settings", "wanted"),
    [
        ({"advice": {"alternatives": False}}, []),
        ({"model": {"prior_fit": SAMPLES / "format-2" / "fit.nc"}}, ["hockey-stick without drift"]),
    ],
)
def test_a_saved_prior_has_no_other_curves_and_the_alternatives_can_be_switched_off(
    soncc, monkeypatch, settings, wanted
):
    monkeypatch.setattr(alternatives, "fit_model", lambda inputs: soncc.fit)
    inputs = replace(soncc.inputs, study=Study.model_validate(settings))
    assert [each.name for each in alternatives.fitted_alternatives(inputs, soncc.fit)[0]] == wanted


def test_an_alternative_that_does_not_converge_is_named_and_leaves_the_exit_status(
    soncc, monkeypatch, tmp_path
):
    fit_model = alternatives.fit_model

    def ricker_fails(inputs):
        fit = fit_model(inputs)
        fit.attrs["converged"] = int(inputs.study.model.curve != "ricker")
        return fit

    monkeypatch.setattr(alternatives, "fit_model", ricker_fails)
    result = run("assess", "soncc", "--paths", 400, "--out", tmp_path)
    table = pd.read_csv(tmp_path / "robustness.csv")
    assert result.status == 0
    assert "Ricker curve with steady productivity did not converge" in " ".join(
        result.output.split()
    )
    assert set(table.loc[~table["converged"], "model"]) == {RICKER}
    assert not table.loc[table["model"] == RICKER, "ruled_out"].any()


@pytest.mark.parametrize(
    ("gap", "error", "high", "out"),
    [
        (20, 4.9, (0, 0), True),
        (20, 5.1, (0, 0), False),
        (3, 0.1, (0, 0), False),
        (20, 2.0, (0, 11), False),
        (20, 2.0, (11, 0), False),
    ],
)
def test_a_curve_is_ruled_out_only_four_errors_behind_with_sound_scores(gap, error, high, out):
    scores = pd.DataFrame(
        {
            "model": ["best", "other"] * 2,
            "score": ["elpd_loo"] * 2 + ["high_pareto_k"] * 2,
            "value": [0, -gap, *high],
            "difference": [0, -gap, None, None],
            "difference_se": [0, error, None, None],
            "counts": 100,
        }
    )
    assert alternatives.ruled_out(scores) == ({"other"} if out else set())


DOOMED = {
    "Big": {"given": {"productivity": 8, "capacity": 20_000, "sigma": 0.5}},
    "Small": {"given": {"productivity": 2, "capacity": 20, "sigma": 0.5}},
}


def test_the_cap_is_on_the_doomed_populations_own_fish_in_scenarios_that_doom_it(tmp_path):
    rates = {
        "hit": {"Big": 0.04, "Small": 0.8},
        "spare": {"Big": 0.3, "Small": 0.0},
        "big only": {"Big": 0.3},
        "both": 0.3,
    }
    study = {
        "projection": {"paths": 500, "rates": [0.0]},
        "populations": DOOMED,
        "rules": {name: {"kind": "constant", "rate": rate} for name, rate in rates.items()},
        "scenarios": {"restored": {"populations.Small.production_scalar": 200}},
    }
    found = bayescoho.assess(study, out=tmp_path)
    rows = found.tables["answer_rules"].set_index(["scenario", "rule"])
    assert rows.loc["base", "verdict"][list(rates)].tolist() == [
        "gives up",
        "within",
        "within",
        "gives up",
    ]
    assert rows.loc[("restored", "both"), ["verdict", "given_up"]].tolist() == ["within", ""]
    assert 'only "spare" and "big only" pass' in found.findings[0]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("takes no more than 5% of a population that is too far gone") == 2


def test_a_cap_under_one_percent_is_given_as_the_reason_for_no_rate(tmp_path):
    study = {"populations": DOOMED, "advice": {"added_risks": [0.005]}}
    lead = bayescoho.assess(study, paths=500, out=tmp_path).findings[0]
    assert "at most 0.5% of Small's fish may be taken" in lead and "lightest" not in lead


def test_a_doomed_population_never_lifts_the_rate_or_lets_a_heavy_rule_pass(in_empty_folder):
    rules = {"heavy": {"kind": "schedule", "rates": [0.3, 0.4]}}
    study = {"projection": {"paths": 2000}, "populations": DOOMED, "rules": rules}
    tables = bayescoho.assess(study).tables
    overall = tables["answer"].iloc[-1]
    assert (overall["added_rate"], overall["limiting_population"]) == (0.05, "Small")
    verdicts = tables["answer_rules"].set_index("rule")
    assert verdicts.loc["heavy", "verdict"] == "gives up"
    assert list(verdicts.loc[verdicts["best"], "rate"]) == [0.05]
