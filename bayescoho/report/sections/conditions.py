"""Conditions through time: drift in productivity, shared good and bad years, and known covariates."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayescoho.errors import listed
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.terms import drift_level, drifts_in
from bayescoho.report import plotting
from bayescoho.report.focus import MOST_PANELS, Focus, panel_populations
from bayescoho.report.parts import Finding, Key
from bayescoho.report.plotting import Chart, Panel, line_style, log_ticks, year_ticks
from bayescoho.report.words import number
from bayescoho.results.assessment import Assessment
from bayescoho.results.fits import converged
from bayescoho.results.intervals import INTERVAL, LOWER, UPPER

QUANTILES = (LOWER, 0.5, UPPER)
MEDIAN = Key("Bayesian median", plotting.COLOURS["bayes"], line="-")
BAND = Key(f"{INTERVAL:.0%} interval", plotting.COLOURS["bayes"], band=plotting.BAND_OPACITY)
_LONG_RUN = Key("Long-run level", plotting.MUTED, line="--")
_REPLACEMENT = Key("Replacement", plotting.ALARM, line=":")
# Enough to place a band to within the width of its line.
_MOST_DRAWS = 1000
# Known covariates are worth a sentence if they change recruits by this factor, up or down.
_WORTH_TELLING = 1.25


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Yield what makes the first projected years unlike the long run."""
    yield from drift_findings(assessment)
    yield from _known_covariates(assessment)


def drift_findings(assessment: Assessment) -> Iterator[Finding]:
    """Yield the populations whose productivity today is clearly below its average over their broods.

    Decades of counts show that average far better than the level that drift returns to in the end.
    """
    if assessment.fit is None or (by_year := _productivity(assessment.fit)) is None:
        return
    shares: dict[str, float] = {}
    for name in fitted_names(assessment.fit):
        logs = np.log(by_year.sel(population=name).dropna("year").to_numpy())
        if logs.size:
            median, upper = np.quantile(logs[..., -1] - logs.mean(axis=-1), [0.5, UPPER])
            shares |= {name: math.exp(median)} if upper < 0 else {}
    if not (low := sorted(shares, key=shares.__getitem__)):
        return
    count, share = by_year.sizes["population"], f"about {shares[low[0]]:.0%} of"
    who = listed(low) if len(low) <= 3 else f"{len(low)} of the {count} populations"
    text = f"Productivity today is clearly below its long-run average{f' for {who}' * (count > 1)}"
    text += f". In {low[0]} it is {share} that average." if low[1:] else f": {share} it."
    last_brood = by_year.sel(population=low[0]).dropna("year")["year"].item(-1)
    text += f" That is as of the brood of {last_brood}."
    if assessment.projection is not None and "start_year" in assessment.projection.attrs:
        text += " The projection goes on from that level, and recovers only slowly."
    yield Finding(text, "Productivity")


def _known_covariates(assessment: Assessment) -> Iterator[Finding]:
    fit, projection = assessment.fit, assessment.projection
    if fit is None or projection is None or "start_year" not in projection.attrs:
        return
    if "covariate_effect" not in fit["posterior"] or "covariate_value" not in fit["constant_data"]:
        return
    constants = fit["constant_data"].to_dataset()
    values = constants["covariate_value"]
    if "later_covariate_value" in constants:
        values = xr.concat(
            [values, constants["later_covariate_value"].rename(later_year="year")], "year"
        )
    # These broods have yet to return.
    window = projection["window"].sel(population=values["population"])
    values = values.where(values["year"] > projection.attrs["start_year"] - window)
    offsets = values * fit["posterior"]["covariate_effect"].median(["chain", "draw"])
    total = offsets.sum("covariate", min_count=1).to_series().dropna()
    means = total.groupby("population").mean()
    if means.empty or means.abs().max() < math.log(_WORTH_TELLING):
        return
    name = str(means.abs().idxmax())
    years = total.xs(name, level="population").index
    broods = (
        f"broods of {years.min()} to {years.max()}" if len(years) > 1 else f"brood of {years[0]}"
    )
    known = values.sel(population=name).dropna("covariate", how="all")["covariate"].values
    yield Finding(
        f"Known values of {listed(known)} drive the first projected years. They put the {broods}"
        f"{f' in {name}' * (len(means) > 1)} at about {math.exp(means[name]):.2g} times the usual recruits.",
        "The first years",
    )


def some_draws(fit: xr.DataTree, path: str) -> Floats:
    """Return up to `_MOST_DRAWS` draws of a variable, with chain and draw as one first axis."""
    values = fit[path].to_numpy()
    values = values.reshape(-1, *values.shape[2:])
    return values[:: math.ceil(len(values) / _MOST_DRAWS)]


def fitted_names(fit: xr.DataTree) -> list[str]:
    """Return the populations of a fit."""
    return [str(name) for name in fit["posterior/population"].to_numpy()]


def _productivity(fit: xr.DataTree) -> xr.DataArray | None:
    """Return some draws of productivity by population and fitted brood, if the fit has drift."""
    if not drifts_in(fit["states"]):
        return None
    groups = [fit[name].to_dataset() for name in ("posterior", "states", "constant_data")]
    draws = xr.merge(groups, join="exact", compat="override")
    step = math.ceil(draws.sizes["chain"] * draws.sizes["draw"] / _MOST_DRAWS)
    draws = draws.isel(draw=slice(None, None, step))
    by_year: xr.DataArray = draws["productivity"] * np.exp(drift_level(draws))
    if draws["fitted_brood"].any():
        by_year = by_year.where(draws["fitted_brood"])
    return by_year.transpose(..., "year")


def drift_chart(fit: xr.DataTree, focus: Focus | None = None) -> Chart | None:
    """Return each population's productivity by brood year, if the fit has drift."""
    if (by_year := _productivity(fit)) is None:
        return None
    names, rest = panel_populations(fitted_names(fit), focus, None)
    quantiles = by_year.sel(population=names).quantile(QUANTILES, ["chain", "draw"], skipna=False)
    long_run, panels = fit["posterior"].to_dataset()["productivity"].median(["chain", "draw"]), []
    for name in names:
        own = quantiles.sel(population=name).dropna("year")
        if not own.sizes["year"]:
            continue
        level, years = long_run.sel(population=name).item(), own["year"].to_numpy()
        alt = (
            f"{name}: productivity was {number(own[1, 0].item())} for the brood of {years[0]} and "
            f"{number(own[1, -1].item())} for that of {years[-1]}, against {number(level)} in the long run."
        )
        lines = {_LONG_RUN: level, _REPLACEMENT: 1.0}
        draw = partial(_draw_series, years, own.to_numpy(), lines, 2)
        panels.append(Panel(name, alt, draw, "Brood year", "Recruits per spawner"))
    caption = (
        "Recruits per spawner when spawners are few, on a log scale, with single good and bad years "
        f"left out. Capacity drifts in step with it. Below 1, the fish do not replace themselves.{rest}"
    )
    keys = [MEDIAN, BAND, _LONG_RUN, _REPLACEMENT]
    title = "How productivity has drifted"
    return Chart("drift", title, caption, keys, panels, converged(fit)) if panels else None


def year_effect_chart(fit: xr.DataTree) -> Chart | None:
    """Return each region's year effect as a multiple of typical recruits, if the fit has one."""
    if "year_effect" not in fit["states"]:
        return None
    effects = np.quantile(np.exp(some_draws(fit, "states/year_effect")), QUANTILES, axis=0)
    regions, constants, panels = (
        fit["states/region"].to_numpy(),
        fit["constant_data"].to_dataset(),
        [],
    )
    for place, region in enumerate(regions[:MOST_PANELS]):
        # A region has an effect in other regions' years too, but no data on it.
        fitted = constants["fitted_brood"].values[constants["population_region"].values == region]
        seen = fitted.any(axis=0) & ~np.isnan(effects[1, place])
        if seen.any():
            years, own = fit["states"]["year"].to_numpy()[seen], effects[:, place, seen]
            name = str(region) if len(regions) > 1 else "All populations"
            alt = f"{name}: the best brood year was {years[own[1].argmax()]}, and the worst {years[own[1].argmin()]}."
            draw = partial(_draw_series, years, own, {_LONG_RUN: 1.0}, 1)
            panels.append(Panel(name, alt, draw, "Brood year", "Times typical recruits"))
    caption = (
        "The shared year effect: how far all of a region's populations did better or worse than "
        "their curves. Shared bad years make it likelier that several fail together."
    )
    title = "Good and bad years that the populations share"
    return (
        Chart("year_effect", title, caption, [MEDIAN, BAND], panels, converged(fit))
        if panels
        else None
    )


def _draw_series(
    years: Floats, quantiles: Floats, lines: dict[Key, float], step: int, axes: Axes
) -> None:
    """Draw a median and its interval, which is a band unless the years are more than `step` apart."""
    axes.set_yscale("log")
    for key, level in lines.items():
        axes.axhline(level, **line_style(key))
    look: dict[str, Any] = {"color": BAND.colour, "alpha": BAND.band}
    joined = len(years) > 1 and (np.diff(years) <= step).all()
    if joined:
        axes.fill_between(years, quantiles[0], quantiles[2], linewidth=0, **look)
    else:
        axes.vlines(years, quantiles[0], quantiles[2], linewidth=4, **look)
    axes.plot(
        years,
        quantiles[1],
        **line_style(MEDIAN, marker="o", markersize=2.5, linestyle="-" if joined else "none"),
    )
    limits = min(quantiles.min(), 0.6) / 1.1, max(quantiles.max(), *lines.values(), 2) * 1.1
    axes.set_ylim(*limits)
    log_ticks(axes.yaxis, *limits)
    year_ticks(axes.xaxis)
