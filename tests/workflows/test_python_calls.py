"""The public functions take each other's results, and refuse anything else in plain words."""

from pathlib import Path

import numpy as np
import pytest

import bayescoho
from bayescoho.report.plotting import COLOURS

(SAVED_FIT, *_) = sorted((Path(__file__).parents[1] / "samples").rglob("*.nc"))
RATES = [0.0, 0.3, 0.6]


def drawn(axes, estimate):
    return next(line for line in axes.lines if line.get_color() == COLOURS[estimate]).get_xydata()


@pytest.fixture(scope="module")
def fit():
    return bayescoho.load_fit(SAVED_FIT)


def test_a_projection_is_drawn_at_its_risks_whole_or_selected(fit):
    projection = bayescoho.project(fit, rates=RATES, paths=200)
    name, horizon = projection["population"].values[0], int(projection["horizon"][0])
    chosen = projection.sel(population=name, horizon=horizon)
    risks = chosen["risk"].sel(estimate="bayes", threshold="critical").values[:3]
    for result in (projection, chosen):
        (axes,) = bayescoho.plot_risk(result, horizon=horizon, populations=name).axes
        np.testing.assert_allclose(drawn(axes, "bayes"), list(zip(RATES, risks, strict=True)))


def test_a_projection_keeps_its_warnings_when_drawn(fit):
    projection = bayescoho.project(fit, rates=RATES, paths=200).isel(population=[0])
    added = f'["{projection["population"].item()}"]'
    (axes,) = bayescoho.plot_risk(projection.assign_attrs(converged=0, rates_added=added)).axes
    assert axes.get_xlabel() == "Harvest rate added to past fishing"
    assert [text.get_text() for text in axes.texts] == ["NOT CONVERGED"]


def test_a_fit_is_projected_before_its_spawners_are_drawn(fit):
    projection = bayescoho.project(fit).isel(population=0)
    medians = projection["spawners"].sel(estimate="bayes", rule="constant 0%", percentile=50)
    figure = bayescoho.plot_spawners(fit, rule=0.0, populations=projection["population"].item())
    np.testing.assert_allclose(drawn(figure.axes[0], "bayes")[:, 1], medians.dropna("year"))


@pytest.mark.parametrize("value", [None, 3, [], "year,spawners\n2001,40\n", "x" * 5000, "a\0b"])
@pytest.mark.parametrize(
    "name",
    [
        *(
            "plot_risk",
            "plot_spawners",
            "plot_curves",
            "by_population",
            "load_fit",
            "load_study",
            "read_table",
        ),
        *("fit", "assess", "project", "simulate", "build_model", "compare", "calibrate"),
    ],
)
def test_an_argument_of_the_wrong_kind_gets_a_message(name, value):
    with pytest.raises(bayescoho.InputError, match=r"\. (Give|Name|Save|File name|It has)"):
        getattr(bayescoho, name)(value)


def test_every_public_name_can_be_imported():
    assert {"assess", "leslie_matrix", "InputError"} <= set(bayescoho.__all__)
    assert [getattr(bayescoho, name).__name__ for name in bayescoho.__all__] == bayescoho.__all__
