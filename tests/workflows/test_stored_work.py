"""Studies and fits of every released format open, whole. Never rewrite a file in tests/samples."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescoho
from bayescoho.model.terms import random_terms
from bayescoho.results.fits import saved_inputs, saved_table
from bayescoho.study.files import study_text
from bayescoho.workflows.project import scenario_inputs
from tests.commands import SAMPLES, run
from tests.inference.truth import Stock, counts, design_of

FORMATS = sorted(SAMPLES.glob("format-*"))
FIT = SAMPLES / "format-1" / "fit.nc"
each_format = pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)


def leaves(settings, keys=()):
    if not isinstance(settings, dict):
        return {keys: settings}
    return {
        key: leaf
        for name, value in settings.items()
        for key, leaf in leaves(value, (*keys, name)).items()
    }


@each_format
def test_a_stored_study_keeps_every_setting(folder):
    stored = leaves(tomllib.loads((folder / "study.toml").read_text("utf-8")))
    opened = leaves(tomllib.loads(study_text(bayescoho.load_study(folder / "study.toml"))))
    del stored["data", "file"]
    # It is written in today's format, so it must now state the defaults that its own format had.
    if stored.pop(("format",)) == 1:
        stored |= {("model", "drift"): "off", ("projection", "implementation_error"): "normal"}
    assert {key: opened[key] for key in stored} == stored


@each_format
def test_a_stored_fit_holds_its_data_and_gives_its_risks_again(folder, in_empty_folder):
    fit = bayescoho.load_fit(folder / "fit.nc")
    pd.testing.assert_frame_equal(
        saved_inputs(fit).table, bayescoho.read_table(folder / "study.toml")
    )
    assert saved_table(fit, "parameters")["median"].notna().any()
    assert run("project", folder / "fit.nc", "--out", "again").status == 0
    then, now = (pd.read_csv(place / "risk.csv") for place in (folder, Path("again")))
    assert set(then) <= set(now)
    assert (
        abs(now["risk"] - then["risk"]) <= 4 * np.hypot(now["mcse"], then["mcse"]) + 0.002
    ).all()


@each_format
def test_a_stored_fit_has_fish_in_every_year(folder):
    fit = bayescoho.load_fit(folder / "fit.nc")
    states, table = fit["states"].to_dataset(), saved_table(fit, "data")
    for name, rows in table.groupby("population"):
        own = states.sel(population=name, year=slice(rows["year"].min(), None))
        assert own[["natural_spawners", "spawners", "recruits"]].to_dataarray().notnull().all()
        if "age_shares" not in fit["posterior"]:
            np.testing.assert_allclose(own["run"][..., 3:], own["recruits"][..., :-3], rtol=1e-4)
        assert (own["run"][..., 4:] >= own["natural_spawners"][..., 4:] * (1 - 1e-4)).all()
    assert "smsy" not in fit["posterior"]


def test_project_changes_the_scenario_and_writes_nothing_from_python(in_empty_folder):
    Path("scenario.toml").write_text("[projection]\nhorizons = [7]\npaths = 1000\n")
    projection = bayescoho.project(FIT, study="scenario.toml", rates=[0.3])
    assert (projection["horizon"].values.tolist(), projection["rate"].values.tolist()) == (
        [7],
        [0.3],
    )
    assert [file.name for file in Path().iterdir()] == ["scenario.toml"]


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ('[model]\ncurve = "ricker"', "model.curve"),
        ("[model.priors]\nsigma = { median = 0.1, log_sd = 0.5 }", "model.priors.sigma.median"),
        ("[populations.Alder]\nages = { 4 = 1.0 }", "populations.Alder.ages"),
        ("[populations.Alder]\nhabitat = 3", "populations.Alder.habitat"),
        ('[populations.Alder]\nunits = "redds"', "populations.Alder.units"),
        ('[data]\npopulations = ["Alder"]', "data.populations"),
        ("[data]\nthrough = 2010", "data.through"),
        ('[covariates.ocean]\nyear = "brood"', "covariates"),
    ],
)
def test_project_refuses_a_scenario_that_only_a_new_fit_could_meet(in_empty_folder, text, key):
    Path("scenario.toml").write_text(text)
    result = run("project", FIT, "--study", "scenario.toml")
    assert result.status == 2
    assert f'key "{key}"' in result.errors and "bayescoho assess" in result.errors


def test_new_ages_for_a_saved_fit_bring_their_own_window():
    assert bayescoho.project(FIT, ages={5: 1.0}, paths=100)["window"].values.tolist() == [5, 5]


def test_project_takes_a_study_that_only_repeats_how_the_fit_was_made(in_empty_folder):
    Path("scenario.toml").write_text(
        '[data]\nthrough = 2025\npopulations = ["Alder", "Birch"]\n'
        '[populations]\nAlder = { units = "fish", ages = { 3 = 1.0 } }\nCedar = { critical_threshold = 9 }\n'
    )
    projection = bayescoho.project(FIT, study="scenario.toml", paths=100)
    assert projection["population"].values.tolist() == ["Alder", "Birch"]


@pytest.mark.parametrize(("first_line", "error"), [("format = 1", "normal"), ("", "mortality")])
def test_a_scenario_takes_the_defaults_of_its_own_format_and_not_of_its_fit(
    in_empty_folder, first_line, error
):
    Path("scenario.toml").write_text(f"{first_line}\n[projection]\nhorizons = [7]\n")
    study = scenario_inputs(bayescoho.load_fit(FIT), "scenario.toml", {}).study
    assert study.projection.implementation_error == error


def test_a_fit_with_drift_lends_it_as_year_effect_to_a_study_without():
    file, table = SAMPLES / "format-2" / "fit.nc", counts({"new": Stock()}, 15)
    table = table.drop(columns="region").assign(year=table["year"] + 36)
    designs = {
        drift: design_of(table, model={"prior_fit": file, "drift": drift, "pooling": "none"})
        for drift in ("off", "auto")
    }
    lent = {
        drift: sum(
            design.data["borrowed_centre"][design.data[f"{term.name}_place"]].values
            for term in random_terms(design.priors, "region")
        )
        for drift, design in designs.items()
    }
    assert "shared_drift" in designs["auto"].lent and "shared_drift" not in designs["off"].lent
    assert lent["off"] == pytest.approx(lent["auto"], abs=1e-5)
