"""Charts of a projection: risk against harvest, and spawners past and future."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from bayescoho.errors import InputError, suggestion
from bayescoho.report import plotting
from bayescoho.report.focus import Focus, evenly, panel_populations, records
from bayescoho.report.parts import Key
from bayescoho.report.plotting import (
    Chart,
    Panel,
    compact,
    drawable,
    estimate_key,
    line_style,
    log_ticks,
    percent_ticks,
    shortened,
    text_style,
)
from bayescoho.report.words import ESTIMATES, exact_percent, number, percent
from bayescoho.results.assessment import Assessment
from bayescoho.results.intervals import INTERVAL
from bayescoho.tables.tidy.reconstruction import filled_phos

Wanted = str | Sequence[str] | None

_CEILING = Key("Risk ceiling", plotting.ALARM, line="-.")
_COUNTS = Key("Counts", plotting.INK, "o")
_THRESHOLDS = {
    "critical": Key("Critical threshold", plotting.MUTED, line="--"),
    "quasi-extinction": Key("Quasi-extinction threshold", plotting.ALARM, line="-."),
}
_LEGEND = {"bayes": "Bayesian", "point": "Point (best-fit curve)", "given": "Given (typed in)"}
_MOST_MARKERS = 15


def risk_chart(assessment: Assessment, focus: Focus, populations: Wanted = None) -> Chart:
    """Return risk against the constant harvest rates, or against the rules if there are none."""
    rules = focus.constant or evenly(list(focus.rules), 6)
    rows = focus.risk[focus.risk["rule"].isin(rules)]
    names, rest = panel_populations(list(rows["population"].unique()), focus, populations)
    rows = rows[rows["population"].isin(names)]
    places = focus.rules if focus.constant else {rule: i for i, rule in enumerate(rules)}
    rows = rows.assign(x=rows["rule"].map(places)).sort_values("x", kind="stable")
    ceilings = assessment.inputs.study.advice.ceilings
    highest = max(rows[["risk", "upper"]].max().max(), *ceilings, 0.01)
    top = next(end for end in (0.02, 0.04, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0) if highest <= end)

    def draw(own: pd.DataFrame, axes: Axes) -> None:
        for ceiling in ceilings:
            axes.axhline(ceiling, **line_style(_CEILING, linewidth=0.8))
        for estimate in ESTIMATES:
            if len(line := own[own["estimate"] == estimate]):
                _draw_estimate(axes, line, estimate, joined=bool(focus.constant))
        axes.set_ylim(-0.03 * top, 1.03 * top)
        percent_ticks(axes.yaxis, 0, top)
        low, high = places[rules[0]], places[rules[-1]]
        margin = 0.03 * (high - low) or 0.05 if focus.constant else 0.5
        axes.set_xlim(low - margin, high + margin)
        if focus.constant:
            percent_ticks(axes.xaxis, low, high)
        else:
            labels = [drawable(shortened(rule, 30 // len(rules))) for rule in rules]
            axes.set_xticks(
                range(len(rules)), labels, **text_style("".join(rules), 8, plotting.MUTED)
            )

    panels = []
    for name in names:
        own = rows[rows["population"] == name]
        label = "Harvest rate added to past fishing" if name in focus.added else "Harvest rate"
        x_label = (
            label
            if focus.constant
            else "Rule, added to past fishing"
            if name in focus.added
            else "Rule"
        )
        alt = _risk_alt(name, own, focus)
        panels.append(
            Panel(name, alt, partial(draw, own), x_label, f"Risk in {focus.horizon} years")
        )

    keys = [
        replace(estimate_key(each), label=label)
        for each, label in _LEGEND.items()
        if each in set(rows["estimate"])
    ]
    if rows["upper"].notna().any():
        keys.insert(
            1,
            Key(f"{INTERVAL:.0%} interval", plotting.COLOURS["bayes"], band=plotting.BAND_OPACITY),
        )
    if ceilings:
        label = ", ".join(map(exact_percent, ceilings)) if len(ceilings) <= 3 else ""
        keys.append(
            Key(
                f"Risk ceiling{'s' * (len(ceilings) > 1)} {label}",
                _CEILING.colour,
                line=_CEILING.line,
            )
        )
    caption = (
        f"The chance that natural-origin spawners, averaged over a generation, fall below the "
        f"{focus.threshold} threshold within {focus.horizon} years.{rest}"
    )
    return Chart(
        "risk",
        f"How harvest changes the {focus.measure}",
        caption,
        keys,
        panels,
        assessment.converged,
    )


def _draw_estimate(axes: Axes, rows: pd.DataFrame, estimate: str, *, joined: bool) -> None:
    x, risk, lower, upper = (rows[key].to_numpy(float) for key in ("x", "risk", "lower", "upper"))
    look = line_style(estimate_key(estimate))
    if not np.isnan(upper).all():
        band = {"color": look["color"], "alpha": plotting.BAND_OPACITY}
        if joined and len(x) > 1:
            axes.fill_between(x, lower, upper, linewidth=0, **band)
        else:
            axes.vlines(x, lower, upper, linewidth=12, **band)
    if not joined:
        look["linestyle"] = "none"
    axes.plot(x, risk, markevery=math.ceil(len(x) / _MOST_MARKERS), **look)


def _risk_alt(name: str, rows: pd.DataFrame, focus: Focus) -> str:
    estimate = next(each for each in reversed(ESTIMATES) if each in set(rows["estimate"]))
    ends = evenly(records(rows[rows["estimate"] == estimate]), 2)
    values = " and ".join(f"{percent(row.risk)} {focus.under(row.rule)}" for row in ends)
    return f"{name}: the {focus.measure} is {values}."


def spawners_chart(
    assessment: Assessment,
    focus: Focus,
    rule: str | float | None = None,
    populations: Wanted = None,
) -> Chart:
    """Return fan charts of each population's fullest estimate under one rule, after its counts."""
    projection = assessment.projection
    if projection is None:
        raise InputError("This assessment has no projection. Make it with `assess`.")
    rule = _rule_named(focus, rule)
    fished = focus.best[focus.best["rule"] == rule]
    estimates = dict(zip(fished["population"], fished["estimate"], strict=True))
    names, rest = panel_populations(list(estimates), focus, populations)
    counts, recent = _natural_counts(assessment), "start_year" in projection.attrs

    panels, keys = [], dict[Key, None]()
    for name in names:
        estimate, own = estimates[name], projection.sel(population=name)
        fan = own["spawners"].sel(estimate=estimate, rule=rule).dropna("year", how="all")
        levels = {str(key): level for key, level in own["level"].to_series().items() if level > 0}
        past, units = counts.get(name, pd.Series(dtype=float)), own["units"].item()
        median = Key(f"Median, {ESTIMATES[estimate]}", plotting.COLOURS[estimate], line="-")
        keys |= dict.fromkeys([*[_COUNTS] * bool(len(past)), median])
        keys |= dict.fromkeys(_THRESHOLDS[key] for key in levels)
        alt = f"{name}: no projected spawners."
        if fan.sizes["year"]:
            low, middle, high = (number(fan.sel(percentile=at)[-1].item()) for at in (10, 50, 90))
            alt = (
                f"{name}: in the last projected year the median is {middle} {units}, and 80% of "
                f"futures lie between {low} and {high}."
            )
        x_label = (
            "Year" if recent else "Year counted, then years ahead" if len(past) else "Years ahead"
        )
        draw = partial(_draw_fan, past, fan, levels, median, recent)
        panels.append(Panel(name, alt, draw, x_label, f"Spawners ({units})"))

    colour = plotting.COLOURS[estimates[names[0]]]
    bands = [
        Key("Half of futures", colour, band=2.2 * plotting.BAND_OPACITY),
        Key("80% of futures", colour, band=plotting.BAND_OPACITY),
    ]
    start = (
        ""
        if recent
        else " The projection starts from equilibrium or from set numbers, not from the last count."
    )
    caption = (
        "Natural-origin spawners, on a log scale whose floor includes zero. The bands are for "
        "single years: the risk of falling below a threshold in some year is higher than they "
        f"suggest.{start}{rest}"
    )
    title = (
        f"Past and projected spawners {focus.under(rule)}"
        if counts
        else f"Projected spawners {focus.under(rule)}"
    )
    ordered = sorted([*keys, *bands], key=lambda key: key in _THRESHOLDS.values())
    return Chart("spawners", title, caption, ordered, panels, assessment.converged)


def _rule_named(focus: Focus, rule: str | float | None) -> str:
    if rule is None:
        return focus.reference
    for name, rate in focus.rules.items():
        if rule == name or (not isinstance(rule, str) and math.isclose(rule, rate)):
            return name
    raise InputError(
        f'No rule or rate "{rule}" was projected. {suggestion(str(rule), focus.rules)}'
    )


def _natural_counts(assessment: Assessment) -> dict[str, pd.Series]:
    table = assessment.inputs.table
    if table is None:
        return {}
    natural = (table["spawners"] * (1 - filled_phos(table))).set_axis(table["year"])
    return {
        str(name): own.dropna() for name, own in natural.groupby(table["population"].to_numpy())
    }


def _draw_fan(
    past: pd.Series,
    fan: xr.DataArray,
    levels: dict[str, float],
    median: Key,
    recent: bool,
    axes: Axes,
) -> None:
    years, quantiles = fan["year"].to_numpy(), fan.sel(percentile=[10, 25, 50, 75, 90]).to_numpy()
    counted_in, counts = past.index.to_numpy(float), past.to_numpy(float)
    values = np.concatenate([counts, quantiles.ravel(), list(levels.values())])
    values = values[np.isfinite(values) & (values > 0)]
    top = 1.4 * values.max() if len(values) else 10.0
    # A dying population would otherwise stretch the axis over dozens of powers of ten.
    lowest_shown = min([*levels.values(), *counts[counts > 0], top / 100]) / 10
    floor = max(values.min() if len(values) else 1.0, lowest_shown) / 1.5

    if not recent and len(counts) and len(years):
        # Counts keep their calendar years, but stand apart from years that are counted from 1.
        gap = 0.04 * (years[-1] + np.ptp(counted_in))
        shift = -gap - counted_in[-1]
        ahead = [
            tick
            for tick in MaxNLocator(2, integer=True).tick_values(0, years[-1])
            if 0 < tick <= years[-1]
        ]
        ends = counted_in[[0, -1]] if np.ptp(counted_in) > 0.22 * years[-1] + 2 else counted_in[:1]
        labels = [*(f"{year:.0f}" for year in ends), *(f"+{tick:.0f}" for tick in ahead)]
        axes.set_xticks([*(ends + shift), *ahead], labels)
        axes.axvline(-gap / 2, color="#9aa4ae", linewidth=0.8)
        counted_in = counted_in + shift
    else:
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 2.5, 5, 10]))
        axes.xaxis.set_major_formatter("{x:.0f}")

    axes.set_yscale("log")
    quantiles = np.maximum(quantiles, floor)
    for low, high in ((0, 4), (1, 3)):
        axes.fill_between(
            years,
            quantiles[low],
            quantiles[high],
            color=median.colour,
            alpha=plotting.BAND_OPACITY * (1 + low / 2),
            linewidth=0,
        )
    for key, level in levels.items():
        axes.axhline(level, **line_style(_THRESHOLDS[key]))
    axes.plot(years, quantiles[2], **line_style(median, marker="o" * (len(years) == 1)))
    axes.plot(counted_in, np.maximum(counts, floor), **line_style(_COUNTS, markersize=2.2))
    axes.set_ylim(floor / 1.15, top)
    ticks = log_ticks(floor, top)
    axes.set_yticks(ticks, [compact(tick) for tick in ticks])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.margins(x=0.03)
