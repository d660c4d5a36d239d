"""The report's main figures, for use from Python."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayescoho.errors import InputError
from bayescoho.pva.risk.summaries import risk_table
from bayescoho.report.focus import focus_of, focus_on, nearest_rate
from bayescoho.report.plotting import Chart, figure_of
from bayescoho.report.sections.fit import curves_chart
from bayescoho.report.sections.risk import risk_chart
from bayescoho.report.sections.stock import spawners_chart
from bayescoho.results.fits import converged, saved_inputs
from bayescoho.results.result import Assessment
from bayescoho.study.files import parse_study
from bayescoho.study.schema import Study
from bayescoho.workflows.project import project

Drawable = Assessment | xr.Dataset | xr.DataTree

_DIMENSIONS = ("population", "estimate", "rule", "horizon", "threshold")


def plot_risk(
    assessment: Drawable,
    *,
    horizon: int | None = None,
    threshold: str | None = None,
    populations: str | Sequence[str] | None = None,
) -> Figure:
    """Draw risk against harvest rate for the given, point and Bayesian estimates.

    Parameters
    ----------
    assessment
        What `assess` or `project` returned, or a fit, which is projected under its own study.
    horizon
        One of the study's horizons, in years. Default: `[advice] horizon`, or the longest up to 100.
    threshold
        `"quasi-extinction"` or `"critical"`. Default: the one that the report leads with.
    populations
        Those to draw, a panel each. Default: all, worst first, up to 30.

    Returns
    -------
    matplotlib.figure.Figure
        Save it with its `savefig` method.
    """
    found = _projected(assessment)
    focus = focus_on(found.study, found.risk, horizon, threshold)
    return _drawn(risk_chart(focus, populations), found.converged)


def plot_spawners(
    assessment: Drawable,
    *,
    rule: str | float | None = None,
    populations: str | Sequence[str] | None = None,
) -> Figure:
    """Draw fan charts of counted and projected natural-origin spawners, with the thresholds.

    Parameters
    ----------
    assessment
        What `assess` or `project` returned, or a fit, which is projected under its own study.
    rule
        The name of a rule, or one of the study's constant rates as a fraction. Default: the rate
        nearest to `[advice] reference_rate`, or else the middle one.
    populations
        Those to draw, a panel each. Default: all, worst first, up to 30.

    Returns
    -------
    matplotlib.figure.Figure
        Save it with its `savefig` method.
    """
    found = _projected(assessment)
    focus = focus_on(found.study, found.risk)
    if rule is None:
        rule = nearest_rate(focus.rules, focus.named, found.study)
    chart = spawners_chart(found.projection, found.table, focus, rule, populations)
    return _drawn(chart, found.converged)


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
        return _drawn(
            curves_chart(saved_inputs(result), result, None, populations), converged(result)
        )
    if not isinstance(result, Assessment):
        raise _refusal(result, "`assess`, `fit` or `load_fit`")
    focus = focus_of(result) if "risk" in result.tables else None
    return _drawn(curves_chart(result.inputs, result.fit, focus, populations), result.converged)


def _drawn(chart: Chart, is_converged: bool) -> Figure:
    return figure_of(replace(chart, converged=is_converged))


class _Projected(NamedTuple):
    """All that a figure of risk or spawners needs."""

    study: Study
    table: pd.DataFrame | None
    projection: xr.Dataset
    risk: pd.DataFrame
    converged: bool


def _projected(result: Drawable) -> _Projected:
    if isinstance(result, Assessment) and result.projection is not None:
        inputs = result.inputs
        return _Projected(
            inputs.study, inputs.table, result.projection, result.risk, result.converged
        )
    if isinstance(result, xr.DataTree):
        return _projected(project(result))._replace(table=saved_inputs(result).table)
    if not isinstance(result, xr.Dataset) or "study" not in result.attrs:
        raise _refusal(result, "`assess`, `project` or `fit`")
    # A selection such as .sel(horizon=20) leaves its dimension as a single label.
    projection = result.expand_dims([key for key in _DIMENSIONS if key not in result.dims])
    risk = risk_table(projection)
    is_added = risk["population"].isin(json.loads(result.attrs["rates_added"]))
    risk["rate_basis"] = np.where(is_added & (risk["estimate"] != "given"), "added", "total")
    study = parse_study(result.attrs["study"], "The projection")
    is_sound = result.attrs["converged"] or not result.attrs["convergence_known"]
    return _Projected(study, None, projection, risk, bool(is_sound))


def _refusal(result: object, makers: str) -> InputError:
    return InputError(f"This {type(result).__name__} cannot be drawn. Give what {makers} returned.")


def by_population(fit: xr.DataTree) -> xr.DataTree:
    """Arrange a fit's counts so that ArviZ checks each population in a panel of its own.

    Parameters
    ----------
    fit
        As `fit` or `load_fit` returns it.

    Returns
    -------
    xarray.DataTree
        Its `posterior`, and its groups of log counts with a variable for each population, by year.
        Smolt counts are a further variable, such as "Rogue smolts". A "/" in a name becomes "-".
    """
    if not isinstance(fit, xr.DataTree):
        raise _refusal(fit, "`fit` or `load_fit`")
    if "observed_data" not in fit.children:
        raise InputError(
            "These draws have no predicted counts to check. Give a fit of bayescoho's."
        )
    counts = fit["observed_data"].to_dataset()
    names = counts["observed_population"].to_series().str.replace("/", "-")
    if "observed_stage" in counts.coords:
        names = names.mask(counts["observed_stage"].to_series() == "smolts", names + " smolts")
    places, years = names.groupby(names, sort=False).indices, counts["observed_year"].to_numpy()

    def parted(values: xr.DataArray) -> xr.Dataset:
        values = values.reset_coords(drop=True).assign_coords(observation=years)
        return xr.Dataset(
            {
                name: values.isel(observation=own).rename(observation=f"{name} year")
                for name, own in places.items()
            }
        )

    groups = {
        name: parted(group.to_dataset()["log_recruits"])
        for name, group in fit.children.items()
        if "observation" in group.dims
    }
    return xr.DataTree.from_dict({"posterior": fit["posterior"].to_dataset(), **groups})
