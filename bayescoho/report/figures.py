"""The report's main figures, for use from Python."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.figure import Figure

from bayescoho.report.focus import focus_of
from bayescoho.report.plotting import figure_of
from bayescoho.report.sections.fit import curves_chart
from bayescoho.report.sections.outcomes import spawners_chart
from bayescoho.report.sections.risk import risk_chart
from bayescoho.results.assessment import Assessment
from bayescoho.results.fits import saved_inputs


def plot_risk(
    assessment: Assessment,
    *,
    horizon: int | None = None,
    threshold: str | None = None,
    populations: str | Sequence[str] | None = None,
) -> Figure:
    """Draw risk against harvest rate for the given, point and Bayesian estimates.

    Parameters
    ----------
    assessment
        What `assess` returned.
    horizon
        One of the study's horizons, in years. Default: the longest up to 100.
    threshold
        `"quasi-extinction"`, the default, or `"critical"`.
    populations
        Those to draw, a panel each. Default: all, or the 30 most at risk.

    Returns
    -------
    matplotlib.figure.Figure
        Save it with its `savefig` method.
    """
    return figure_of(risk_chart(assessment, focus_of(assessment, horizon, threshold), populations))


def plot_spawners(
    assessment: Assessment,
    *,
    rule: str | float | None = None,
    populations: str | Sequence[str] | None = None,
) -> Figure:
    """Draw fan charts of counted and projected natural-origin spawners, with the thresholds.

    Parameters
    ----------
    assessment
        What `assess` returned.
    rule
        The name of a rule, or one of the study's constant rates as a fraction. Default: the rate
        nearest to `[advice] reference_rate`, or else the middle one.
    populations
        Those to draw, a panel each. Default: all, or the 30 most at risk.

    Returns
    -------
    matplotlib.figure.Figure
        Save it with its `savefig` method.
    """
    return figure_of(spawners_chart(assessment, focus_of(assessment), rule, populations))


def plot_curves(
    result: Assessment | xr.DataTree, *, populations: str | Sequence[str] | None = None
) -> Figure:
    """Draw the spawner-recruit curves, with their 80% intervals, the broods and any given curve.

    Parameters
    ----------
    result
        What `assess`, `fit` or `load_fit` returned.
    populations
        Those to draw, a panel each. Default: all that were fitted, or 30 of them.

    Returns
    -------
    matplotlib.figure.Figure
        Save it with its `savefig` method.
    """
    if isinstance(result, xr.DataTree):
        return figure_of(curves_chart(saved_inputs(result), result, None, populations))
    focus = focus_of(result) if "risk" in result.tables else None
    return figure_of(curves_chart(result.inputs, result.fit, focus, populations))
