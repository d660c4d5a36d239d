import io

import matplotlib
import numpy as np
import pytest

from bayescoho import plot_curves, plot_risk, plot_spawners
from bayescoho.errors import InputError
from bayescoho.report import plotting
from bayescoho.report.focus import focus_of
from bayescoho.report.plotting import COLOURS, figure_of
from bayescoho.report.sections.conditions import drift_chart
from bayescoho.report.sections.glance import glance_chart
from bayescoho.report.sections.risk import risk_chart
from tests.report.examples import (
    HOSTILE,
    RATES,
    YEARS,
    advised,
    assessment_files,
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
    alder, birch = plot_spawners(assessment, rule=0.4).axes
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
    np.testing.assert_allclose(axes.lines[-2].get_xydata()[-1], (210, 420))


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
    chart = risk_chart(many, focus_of(many))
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


def test_the_figure_at_a_glance_has_point_beside_bayesian_risk_worst_first():
    assessment = advised({"Alder": 0.3, "Birch": {"status": "exceeded"}, "Cedar": 0.1})
    risks, rates = figure_of(glance_chart(assessment, focus_of(assessment))).axes
    assert [text.get_text() for text in risks.texts] == ["Cedar", "Birch", "Alder"]
    drawn = {each.get_marker(): each.get_xdata() for each in risks.lines}
    np.testing.assert_allclose(drawn["o"], [0.24, 0.23, 0.22])
    np.testing.assert_allclose(drawn["^"], [0.12, 0.115, 0.11])
    np.testing.assert_allclose(rates.lines[-1].get_xdata(), [0.1, np.nan, 0.3])


def test_the_counts_get_half_of_the_time_axis(assessment):
    axes = plot_spawners(assessment).axes[0]
    in_axes = (axes.transData + axes.transAxes.inverted()).transform
    assert in_axes((YEARS[-1] + 0.5, 100))[0] == pytest.approx(0.5)


def test_productivity_through_time_holds_the_populations_drift_and_its_regions(assessment):
    slope = np.linspace(0, -1, len(YEARS))
    fit = with_drift(assessment, drift=slope, shared_drift=slope).fit
    axes = figure_of(drift_chart(fit)).axes[0]
    long_run = np.median(fit["posterior/productivity"][..., 0])
    np.testing.assert_allclose(
        line(axes, COLOURS["bayes"]).get_ydata(), long_run * np.exp(2 * slope)
    )


def test_a_figure_is_drawn_again_only_if_it_changed_or_its_copy_is_damaged(monkeypatch, tmp_path):
    monkeypatch.setenv("BAYESCOHO_CACHE", str(tmp_path))
    drawn = []
    monkeypatch.setattr(
        plotting, "figure_of", lambda chart: drawn.append(chart.name) or figure_of(chart)
    )

    def run(scale):
        drawn.clear()
        assessment = example_assessment(["Alder"])
        assessment.risk["lower"] *= scale
        return assessment_files(assessment)

    first = run(1)
    assert (run(1), drawn) == (first, [])
    assert run(0.5)["figures/risk.png"] != first["figures/risk.png"]
    assert sorted(drawn) == ["glance", "risk"]
    for file in (tmp_path / "figures").iterdir():
        file.write_bytes(file.read_bytes()[:500])
    assert run(1) == first
