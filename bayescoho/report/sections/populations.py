"""Populations compared: how they move together, and where their curves lie (PFMC 2021, Figures 2, 8 and 20)."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayescoho.lifecycle.curves import Floats
from bayescoho.report import plotting
from bayescoho.report.focus import Focus, panel_populations
from bayescoho.report.parts import Fold, Key, Part
from bayescoho.report.plotting import Chart, Panel, line_style, log_ticks, shortened, text_style
from bayescoho.report.words import number, printable
from bayescoho.results.assessment import Assessment
from bayescoho.results.intervals import INTERVAL, LOWER, UPPER

_FEWEST_YEARS = 5
_MOST_DOTS = 600
_MOST_LABELLED = 8
_REPLACEMENT = Key("Replacement", plotting.MUTED, line="--")
_REGION_LOOKS = (("#0b5394", "o"), ("#b3541e", "s"), ("#2e7d5b", "D"), ("#6a4c93", "v"))
_PRODUCTIVITY = "Productivity (recruits per spawner)"


def parts(assessment: Assessment, focus: Focus | None) -> Iterator[Part]:
    """Yield the populations' curves together, their joint posteriors and their correlations."""
    fit, table = assessment.fit, assessment.inputs.table
    if fit is None:
        return
    posterior = fit["posterior"].to_dataset()[["productivity", "capacity"]]
    posterior = posterior.stack(sample=["chain", "draw"], create_index=False)
    posterior = posterior.isel(
        sample=slice(None, None, 1 + posterior.sizes["sample"] // _MOST_DOTS)
    )
    names, rest = panel_populations(list(map(str, posterior["population"].values)), focus, None)
    constants = fit["constant_data"].to_dataset().reindex(population=posterior["population"])
    if len(names) > 1:
        yield _regions_chart(posterior, constants, assessment.converged)
    panels = []
    for name in names:
        productivity, capacity = (
            posterior[key].sel(population=name).to_numpy() for key in posterior
        )
        alt = f"{name}: {np.mean(productivity < 1):.0%} of draws have a productivity below replacement."
        label = f"Capacity ({constants['units'].sel(population=name).item()})"
        panels.append(
            Panel(name, alt, partial(_draw_joint, productivity, capacity), _PRODUCTIVITY, label)
        )
    caption = (
        "Each dot is a curve that the data allow. A cloud with two arms means that they fit high "
        f"productivity and low capacity about as well as the reverse.{rest}"
    )
    title = "Productivity and capacity together"
    joint = Chart("joint_posterior", title, caption, [_REPLACEMENT], panels, assessment.converged)
    yield Fold("The joint posterior of productivity and capacity", [joint])
    if table is not None and len(names) > 1 and (chart := _correlation_chart(table, names, rest)):
        yield Fold("Correlation among populations", [chart])


def _regions_chart(posterior: xr.Dataset, constants: xr.Dataset, converged: bool) -> Chart:
    bounds = posterior.quantile([LOWER, 0.5, UPPER], "sample")
    regions = constants["population_region"].to_series()
    keys = {
        region: Key(region if regions.nunique() > 1 else "Populations", colour, marker)
        for region, (colour, marker) in zip(regions.unique(), cycle(_REGION_LOOKS))
    }
    panels = []
    for units, own in regions.groupby(constants["units"].to_series(), sort=False):
        medians = (
            bounds["productivity"].sel(quantile=0.5).to_series()[own.index].groupby(own).median()
        )
        alt = "Median productivity: " + ", ".join(
            f"{keys[key].label} {number(value)}" for key, value in medians.items()
        )
        points = [
            (str(name), keys[region], bounds.sel(population=name).to_dataarray().to_numpy())
            for name, region in own.items()
        ]
        panels.append(
            Panel("", alt, partial(_draw_regions, points), _PRODUCTIVITY, f"Capacity ({units})")
        )
    caption = f"Each point is a population's median, with {INTERVAL:.0%} intervals."
    title = "Populations compared" + " across regions" * (len(keys) > 1)
    return Chart("populations", title, caption, [*keys.values(), _REPLACEMENT], panels, converged)


def _draw_regions(points: list[tuple[str, Key, Floats]], axes: Axes) -> None:
    for name, key, (x, y) in points:
        bars = [x[0], x[2], np.nan, x[1], x[1]], [y[1], y[1], np.nan, y[0], y[2]]
        axes.plot(*bars, color=key.colour, alpha=0.3, linewidth=0.8)
        axes.plot(x[1], y[1], **line_style(key), zorder=3)
        if len(points) <= _MOST_LABELLED:
            axes.annotate(
                printable(shortened(name, 18)),
                (x[1], y[1]),
                (4, 3),
                textcoords="offset points",
                **text_style(8),
            )
    _log_axes(axes)


def _draw_joint(productivity: Floats, capacity: Floats, axes: Axes) -> None:
    axes.plot(
        productivity, capacity, ".", color=plotting.COLOURS["bayes"], alpha=0.25, markersize=3
    )
    _log_axes(axes)


def _log_axes(axes: Axes) -> None:
    axes.set(xscale="log", yscale="log")
    axes.axvline(1, **line_style(_REPLACEMENT))
    log_ticks(axes.xaxis, *axes.get_xlim())
    log_ticks(axes.yaxis, *axes.get_ylim())


def correlations(table: pd.DataFrame, column: str, names: list[str]) -> pd.DataFrame:
    """Return the Pearson correlations of log counts, among pairs with five years in common."""
    counts = table.pivot(index="year", columns="population", values=column).reindex(columns=names)
    return counts.where(counts > 0).map(np.log).corr(min_periods=_FEWEST_YEARS)


def _correlation_chart(table: pd.DataFrame, names: list[str], rest: str) -> Chart | None:
    spawners, recruits = (
        correlations(table, key, names).to_numpy() for key in ("spawners", "recruits")
    )
    below = np.tri(len(names), k=-1, dtype=bool)
    values = np.where(below, spawners, np.where(below.T, recruits, np.nan))
    if np.isnan(spawners[below]).all():
        return None
    alt = f"The mean correlation of log spawners between two populations is {np.nanmean(spawners[below]):.2f}."
    caption = (
        "Correlations of log spawners (below the diagonal) and log recruits (above), from -1 in red "
        f"to 1 in blue. A pair with under {_FEWEST_YEARS} years in common is grey. {alt}{rest}"
    )
    panel = Panel("", alt, partial(_draw_correlations, names, values), "Population, by its number")
    title = "How closely populations rise and fall together"
    return Chart(
        "correlations",
        title,
        caption,
        [],
        [panel],
        left=1.5,
        height=max(3.0, 0.8 + 0.15 * len(names)),
    )


def _draw_correlations(names: list[str], values: Floats, axes: Axes) -> None:
    axes.set_facecolor("#c9ced3")
    axes.grid(visible=False)
    axes.imshow(values, cmap="RdBu", vmin=-1, vmax=1, aspect="auto")
    places = range(len(names))
    labels = [printable(f"{shortened(name, 18)} {place + 1}") for place, name in enumerate(names)]
    axes.set_yticks(places, labels, **text_style(8))
    shown = places[:: 1 + len(names) // 13]
    axes.set_xticks(shown, [str(place + 1) for place in shown])
    for (row, column), value in np.ndenumerate(values) if len(names) <= _MOST_LABELLED else ():
        if not np.isnan(value):
            look = text_style(
                7.5, "white" if abs(value) > 0.6 else plotting.INK, ha="center", va="center"
            )
            axes.text(column, row, f"{value:.2f}", **look)
