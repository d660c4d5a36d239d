from pathlib import Path

import pandas as pd
import pytest

import bayescoho
from bayescoho.pva.scenario.estimates import least_squares_draws, least_squares_table
from bayescoho.pva.scenario.notes import least_squares_notes
from bayescoho.results.fits import saved_inputs
from bayescoho.study.schema import changed
from bayescoho.workflows.sources import load_inputs

SAMPLE = Path(__file__).parents[1] / "samples" / "format-1" / "fit.nc"


def test_the_curves_are_the_councils_and_an_infinite_one_is_named_and_left_out():
    inputs = load_inputs("soncc", curve="beverton-holt")
    draws = least_squares_draws(inputs.table, inputs.study)
    scott = draws.sel(population="Scott").isel(draw=0)
    assert [scott[key].item() for key in ("productivity", "capacity", "sigma")] == pytest.approx(
        [6.0, 774, 0.76], rel=0.01
    )
    assert "Rogue" not in draws["population"]
    notes = least_squares_notes(least_squares_table(inputs.table, inputs.study))
    assert [note.populations for note in notes if note.code == "no_least_squares"] == [("Rogue",)]


def test_least_squares_has_the_risk_of_the_same_parameters_typed_in():
    fit = bayescoho.load_fit(SAMPLE)
    inputs = saved_inputs(fit)
    changes = {("projection", "least_squares"): True, ("projection", "paths"): 2000}
    draws = least_squares_draws(inputs.table, inputs.study).isel(draw=0)
    for name, row in pd.DataFrame(draws.to_dataframe()).iterrows():
        changes["populations", name, "given"] = row.drop("hatchery_success").to_dict()
    risk = bayescoho.project(fit, study=changed(inputs.study, changes, "test"))["risk"]
    typed, fitted = (
        risk.sel(estimate=each, population=draws["population"])
        for each in ("given", "least-squares")
    )
    assert ((typed > 0.05) & (typed < 0.95)).any()
    assert fitted.values == pytest.approx(typed.values, nan_ok=True)


def test_least_squares_with_no_counts_is_refused():
    study = changed(bayescoho.load_study("soncc"), {("projection", "least_squares"): True}, "test")
    with pytest.raises(bayescoho.InputError, match="no counts to fit"):
        bayescoho.project(study)
