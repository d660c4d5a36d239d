import io

import matplotlib
import numpy as np
import pytest

from bayescoho import plot_curves, plot_risk, plot_spawners
from bayescoho.errors import InputError
from bayescoho.report.answer import case_of
from bayescoho.report.council import front_chart
from bayescoho.report.focus import focus_of
from bayescoho.report.plotting import COLOURS, figure_of
from bayescoho.report.sections.fit import drift_chart, some_draws
from bayescoho.report.sections.risk import risk_chart
from tests.report.examples import (
    HOSTILE,
    RATES,
    YEARS,
    answered,
    example_assessment,
    risk_of,
    with_drift,
)


@pytest.fixture(scope="module")
def assessment():
    return example_assessment(units=["fish", "fish per mile"])


def line(axes, colour):
    return next(each for each in axes.lines if each.get_color() == colour)


@pytest.mark.parametrize("estimate", ["point", "bayes"])
def test_each_estimate_is_drawn_at_its_risks(assessment, estimate):
    (axes,) = plot_risk(assessment, horizon=20, populations="Birch").axes
    expected = [(rate, risk_of(1, estimate, rate) / 5) for rate in RATES]
    np.testing.assert_allclose(line(axes, COLOURS[estimate]).get_xydata(), expected)


def test_the_fan_follows_the_natural_origin_counts_in_each_populations_units(assessment):
    birch, alder = plot_spawners(assessment, rule=0.4).axes
    np.testing.assert_allclose(alder.lines[-1].get_xydata()[0], (YEARS[0], 75))
    np.testing.assert_allclose(line(alder, COLOURS["bayes"]).get_xydata()[0], (YEARS[-1] + 1, 150))
    assert (alder.get_ylabel(), birch.get_ylabel()) == (
        "Spawners (fish)",
        "Spawners (fish per mile)",
    )


def test_a_fit_alone_gives_the_median_hockey_stick_and_its_broods(assessment):
    axes = plot_curves(assessment.fit).axes[0]
    posterior = assessment.fit["posterior"].to_dataset().isel(population=0)
    spawners, recruits = line(axes, COLOURS["bayes"]).get_xydata()[-1]
    assert recruits == pytest.approx(
        np.median(np.minimum(posterior["productivity"] * spawners, posterior["capacity"]))
    )
    np.testing.assert_allclose(axes.lines[-1].get_xydata()[-1], (210, 420))


def test_the_axes_say_when_rates_are_added_and_when_the_fit_did_not_converge():
    doubtful = example_assessment(["Alder"], converged=False, basis="added")
    assert plot_risk(doubtful).axes[0].get_xlabel() == "Harvest rate added to past fishing"
    for plot in (plot_risk, plot_spawners, plot_curves):
        assert [text.get_text() for text in plot(doubtful).axes[0].texts] == ["NOT CONVERGED"]


@pytest.mark.filterwarnings("error")
def test_names_are_drawn_as_typed_with_no_warning_and_no_global_change(caplog):
    before = matplotlib.rcParams.copy()
    figure = plot_spawners(example_assessment(HOSTILE, units=HOSTILE))
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert not next(text for text in figure.texts if text.get_text() == "$x$").get_parse_math()
    assert not caplog.records
    assert matplotlib.rcParams.copy().items() == before.items()
    assert figure.canvas.manager is None


def test_of_fifty_populations_the_thirty_most_at_risk_get_panels():
    many = example_assessment([f"River {i}" for i in range(50)])
    chart = risk_chart(focus_of(many))
    assert [panel.heading for panel in chart.panels] == [f"River {i}" for i in range(49, 19, -1)]
    assert "Of 50 populations, these are the 30 most at risk" in chart.caption


@pytest.mark.parametrize(
    ("plot", "arguments", "cure"),
    [
        (plot_risk, {"horizon": 50}, "Choose from 20 and 100"),
        (plot_risk, {"threshold": "critical"}, "quasi-extinction"),
        (plot_risk, {"populations": []}, "at least one"),
        (plot_curves, {"populations": ["Aldre"]}, 'Did you mean "Alder"'),
        (plot_spawners, {"rule": 0.3}, "constant 20%"),
    ],
)
def test_what_was_not_projected_is_refused_with_the_choices(assessment, plot, arguments, cure):
    with pytest.raises(InputError, match=cure):
        plot(assessment, **arguments)


def test_the_front_figure_has_risk_with_and_without_fishing_point_beside_bayesian_worst_first():
    assessment = answered({"Alder": (0.01, 0.3, 0.4), "Birch": (0.3, np.nan, 0.08)})
    (axes,) = figure_of(front_chart(case_of(assessment, focus_of(assessment)))).axes
    assert [text.get_text() for text in axes.texts] == ["Birch", "Alder"]
    bars = [[bar[:, 0] for bar in each.get_segments()] for each in axes.collections]
    bayesian, point = (
        [[(0, 0.3), (0, 0.01)], [(0.3, 0.32), (0.01, 0.03)]],
        [[(0, 0.15), (0, 0.005)], [(0.15, 0.16), (0.005, 0.015)]],
    )
    np.testing.assert_allclose(bars, [*bayesian, *point])


def test_the_counts_get_half_of_the_time_axis(assessment):
    axes = plot_spawners(assessment).axes[0]
    in_axes = (axes.transData + axes.transAxes.inverted()).transform
    assert in_axes((YEARS[-1] + 0.5, 100))[0] == pytest.approx(0.5)


def test_productivity_through_time_holds_the_populations_drift_and_its_regions(assessment):
    slope = np.linspace(0, -1, len(YEARS))
    fit = with_drift(assessment, drift=slope, shared_drift=slope).fit
    axes = figure_of(drift_chart(some_draws(fit), ["Alder"], "")).axes[0]
    long_run = np.median(fit["posterior/productivity"][..., 0])
    np.testing.assert_allclose(
        line(axes, COLOURS["bayes"]).get_ydata(), long_run * np.exp(2 * slope)
    )
