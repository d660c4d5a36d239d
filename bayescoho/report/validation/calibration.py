"""Figures of a calibration: rank histograms, and stated risk against true risk."""

from collections.abc import Mapping
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescoho.report import plotting
from bayescoho.report.parts import Key
from bayescoho.report.plotting import Chart, Panel, percent_ticks
from bayescoho.report.validation.comparison import labelled_figures
from bayescoho.report.words import ESTIMATES, heading
from bayescoho.results.intervals import INTERVAL

_MOST_PANELS = 12
_RANKS = Key("Share of cases", plotting.COLOURS["bayes"], band=0.85)
_EVEN = Key("Even, give or take two standard errors", plotting.MUTED, band=0.25)
_EXACT = Key("Stated equals true", plotting.MUTED, line=":")


def calibration_figures(tables: Mapping[str, pd.DataFrame]) -> dict[str, Figure]:
    """Return the figures for the tables of `calibrate`, by name."""
    return labelled_figures(
        _rank_chart(tables["ranks"], tables["calibration"].set_index("quantity")),
        _reliability_chart(tables["reliability"]),
    )


def _rank_chart(ranks: pd.DataFrame, coverage: pd.DataFrame) -> Chart:
    panels = []
    for quantity in coverage.index[:_MOST_PANELS]:
        held = f"{coverage['coverage'][quantity]:.0%}"
        panels.append(
            Panel(
                f"{heading(quantity)}: {held}",
                f"{heading(quantity)}: the {INTERVAL:.0%} interval held the truth in {held} of cases.",
                partial(_draw_ranks, ranks[ranks["quantity"] == quantity]),
                "Share of draws below the truth",
                "Share of cases",
            )
        )
    return Chart(
        "ranks",
        "Where the truth fell among the draws",
        "Flat is right. A U means that intervals are too narrow, a hump that they are too wide, and a "
        f"slope that estimates are biased. Each heading gives the coverage of the {INTERVAL:.0%} interval.",
        [_RANKS, _EVEN],
        panels,
    )


def _draw_ranks(ranks: pd.DataFrame, axes: Axes) -> None:
    even, error = 1 / len(ranks), 2 * (ranks["se"].fillna(0) ** 2).mean() ** 0.5
    centres = (ranks["bin"] - 0.5) * even
    axes.bar(centres, ranks["share"], 0.9 * even, color=_RANKS.colour, alpha=_RANKS.band, zorder=2)
    axes.axhspan(even - error, even + error, color=_EVEN.colour, alpha=_EVEN.band, linewidth=0)
    axes.axhline(even, color=plotting.INK, linewidth=0.8)
    top = max(2 * even, 1.1 * ranks["share"].max())
    axes.set(xlim=(0, 1), ylim=(0, top))
    percent_ticks(axes.xaxis, 0, 1)
    percent_ticks(axes.yaxis, 0, top)


def _reliability_chart(reliability: pd.DataFrame) -> Chart:
    panels = []
    for estimate, own in reliability.groupby("estimate", sort=False):
        name = ESTIMATES[str(estimate)]
        worst = own.iloc[int((own["true_risk"] - own["stated_risk"]).abs().argmax())]
        alt = (
            f"{name} risk is furthest out where it says {worst['stated_risk']:.0%} and the truth "
            f"averages {worst['true_risk']:.0%}."
        )
        draw = partial(_draw_reliability, own, plotting.estimate_key(str(estimate)))
        panels.append(Panel(f"{name} risk", alt, draw, "Stated risk", "Mean true risk"))
    return Chart(
        "reliability",
        "Does a stated risk come true?",
        "Cases are grouped by their stated risk, in tenths. Above the dotted line, risk was "
        "understated. Bars are two standard errors.",
        [*map(plotting.estimate_key, reliability["estimate"].unique()), _EXACT],
        panels,
        height=3.0,
    )


def _draw_reliability(bins: pd.DataFrame, key: Key, axes: Axes) -> None:
    stated, true, error = bins["stated_risk"], bins["true_risk"], 2 * bins["se"].fillna(0)
    axes.plot([0, 1], [0, 1], **plotting.line_style(_EXACT))
    axes.vlines(stated, true - error, true + error, color=key.colour, linewidth=1)
    axes.plot(stated, true, **plotting.line_style(key))
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    percent_ticks(axes.xaxis, 0, 1)
    percent_ticks(axes.yaxis, 0, 1)
