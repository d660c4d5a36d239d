"""Figures of a comparison: the models' scores, the risk under each, and hindcasts."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import cycle

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from bayescoho.report import plotting
from bayescoho.report.focus import MOST_PANELS
from bayescoho.report.parts import Key
from bayescoho.report.plotting import (
    Chart,
    Panel,
    compact,
    drawable,
    figure_of,
    line_style,
    log_ticks,
    percent_ticks,
    shortened,
    text_style,
)
from bayescoho.report.words import percent
from bayescoho.results.intervals import INTERVAL

# Apart from the colours of the estimates, and told apart by marker and dash as well.
_MODEL_COLOURS = ("#1c2733", "#00876c", "#b0458f", "#7a5c00", "#5b7fd6")
_LONGEST_NAME = 26
_COUNTS = Key("Counts, fitted", plotting.INK, "o")
_HELD_OUT = Key("Counts, held out", plotting.INK, "o", hollow=True)
_MEDIAN = Key("Forecast median", plotting.COLOURS["bayes"], line="-")
_BAND = Key(f"{INTERVAL:.0%} interval", plotting.COLOURS["bayes"], band=plotting.BAND_OPACITY)


def labelled_figures(*charts: Chart) -> dict[str, Figure]:
    """Return each chart that has panels as a figure, by name, labelled with its alt text."""
    figures = {}
    for chart in (chart for chart in charts if chart.panels):
        figures[chart.name] = figure_of(chart)
        figures[chart.name].set_label(
            " ".join([f"{chart.title.rstrip('?')}.", *(panel.alt for panel in chart.panels)])
        )
    return figures


def comparison_figures(tables: Mapping[str, pd.DataFrame]) -> dict[str, Figure]:
    """Return the figures for a comparison by leave-one-out cross-validation, by name."""
    scores = _score_chart(
        tables["comparison"], "elpd_loo", "elpd, less the best (higher is better)"
    )
    return labelled_figures(scores, _risk_chart(tables["risk"]))


def hindcast_figures(
    tables: Mapping[str, pd.DataFrame], past: pd.DataFrame, units: pd.Series
) -> dict[str, Figure]:
    """Return the figures for a hindcast. `past` has the fitted years' `count` by population."""
    comparison = tables["comparison"]
    best = next(model for model in comparison["model"] if model.endswith(" (bayes)"))
    forecasts = tables["forecasts"][tables["forecasts"]["model"] == best]
    panels = [
        Panel(
            str(name),
            f"{name}: {own['inside'].sum()} of {len(own)} counts are inside.",
            partial(_draw_forecast, past[past["population"] == name], own),
            "Year",
            f"Natural spawners ({units[str(name)]})",
        )
        for name, own in forecasts.groupby("population", sort=False)
    ]
    chart = Chart(
        "forecasts",
        f"Forecasts from {forecasts['year'].min()}, and what was counted",
        f"The best Bayesian forecast, {best}. A count of zero is drawn at the foot of its panel."
        + _cut_short(len(panels)),
        [_COUNTS, _HELD_OUT, _MEDIAN, _BAND],
        panels[:MOST_PANELS],
        converged=bool(forecasts["converged"].all()),
    )
    scores = _score_chart(comparison, "crps", "CRPS, less the best (lower is better)")
    return labelled_figures(scores, chart)


def _cut_short(panels: int) -> str:
    return f" These are the first {MOST_PANELS} of {panels} populations." * (panels > MOST_PANELS)


def _score_chart(comparison: pd.DataFrame, score: str, x_label: str) -> Chart:
    rows = comparison[comparison["score"] == score]

    def draw(axes: Axes) -> None:
        places, error = range(len(rows)), 2 * rows["difference_se"].fillna(0)
        axes.axvline(0, color=plotting.MUTED, linewidth=0.8)
        axes.hlines(places, rows["difference"] - error, rows["difference"] + error, plotting.INK)
        axes.plot(rows["difference"], places, **line_style(_COUNTS))
        axes.set(ylim=(len(rows) - 0.4, -0.6), yticks=[])
        axes.xaxis.set_major_locator(MaxNLocator(5))
        for place, model in enumerate(rows["model"]):
            label = shortened(model, _LONGEST_NAME)
            look = text_style(label, 8.5, ha="right", va="center")
            axes.text(-0.03, place, drawable(label), transform=axes.get_yaxis_transform(), **look)

    alt = f"From best to worst: {', '.join(rows['model'])}."
    return Chart(
        "scores",
        "How far each falls short of the best",
        "Bars are two standard errors of the difference. One that reaches zero may be no worse.",
        [],
        [Panel("", alt, draw, x_label)] if len(rows) > 1 else [],
        converged=bool(rows["converged"].all()),
        left=1.9,
        height=max(1.5, 0.7 + 0.24 * len(rows)),
    )


def _risk_chart(risk: pd.DataFrame) -> Chart:
    horizons = risk["horizon"]
    horizon = horizons[horizons <= max(100, horizons.min())].max()
    risk = risk[(risk["estimate"] == "bayes") & (risk["threshold"] == "quasi-extinction")]
    risk = risk[risk["horizon"] == horizon].dropna(subset="rate").sort_values("rate", kind="stable")
    looks = zip(cycle(_MODEL_COLOURS), cycle("osD^vP"), cycle(("-", "--", ":", "-.")))
    keys = {
        model: Key(shortened(model, _LONGEST_NAME), *look)
        for model, look in zip(risk["model"].unique(), looks, strict=False)
    }

    def draw(own: pd.DataFrame, axes: Axes) -> None:
        for model, line in own.groupby("model", sort=False):
            axes.plot(line["rate"], line["risk"], **line_style(keys[model]), clip_on=False)
        axes.set_ylim(0, 1)
        percent_ticks(axes.xaxis, own["rate"].min(), own["rate"].max())
        percent_ticks(axes.yaxis, 0, 1)

    panels = []
    for name, own in risk.groupby("population", sort=False):
        lowest = own.loc[own["rate"] == own["rate"].min(), "risk"]
        alt = f"{name}: {percent(lowest.min())} to {percent(lowest.max())} at the lowest rate."
        x_label = "Added harvest rate" if (own["rate_basis"] == "added").any() else "Harvest rate"
        panels.append(Panel(str(name), alt, partial(draw, own), x_label, "Risk"))
    return Chart(
        "risk",
        "Risk under each model",
        f"The Bayesian risk of quasi-extinction within {horizon} years." + _cut_short(len(panels)),
        list(keys.values()),
        panels[:MOST_PANELS],
        converged=bool(risk["converged"].all()),
    )


def _draw_forecast(past: pd.DataFrame, forecast: pd.DataFrame, axes: Axes) -> None:
    counts = pd.concat([past["count"], forecast["count"]])
    positive = counts[counts > 0]
    # A forecast of extinction would otherwise squeeze the counts into a line.
    low = max(min(positive.min(), forecast["lower"].min()), positive.min() / 30) / 1.5
    high = 1.5 * max(positive.max(), forecast["upper"].max())
    axes.set(yscale="log", ylim=(low, high))
    years, band = forecast["year"], {"color": _BAND.colour, "alpha": _BAND.band}
    if len(years) > 1:
        axes.fill_between(years, forecast["lower"], forecast["upper"], linewidth=0, **band)  # type: ignore[arg-type]
        axes.plot(years, forecast["median"], **line_style(_MEDIAN))
    else:
        axes.vlines(years, forecast["lower"], forecast["upper"], linewidth=8, **band)  # type: ignore[arg-type]
        axes.plot(years, forecast["median"], **line_style(replace(_MEDIAN, marker="_")))
    for rows, key in ((past, _COUNTS), (forecast, _HELD_OUT)):
        axes.plot(rows["year"], rows["count"].clip(lower=low), **line_style(key), clip_on=False)
    ticks = log_ticks(low, high)
    axes.set_yticks(ticks, [compact(tick) for tick in ticks])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
