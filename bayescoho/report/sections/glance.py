"""All populations at a glance, worst first: as a figure for the page, and a table for the terminal."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescoho.errors import listed
from bayescoho.report import plotting
from bayescoho.report.focus import Focus, fullest, records, with_data
from bayescoho.report.parts import Cell, Key, Part, Table
from bayescoho.report.plotting import Chart, Panel, estimate_key, line_style, percent_ticks
from bayescoho.report.sections.advice import (
    answers,
    legend,
    marks,
    percentage_points,
    rate_details,
    rate_text,
)
from bayescoho.report.sections.grids import ADDED_MARK, ADDED_NOTE, risk_cell
from bayescoho.report.sections.risk import CEILING, estimate_keys
from bayescoho.report.words import ESTIMATES, capitalised, exact_percent, percent
from bayescoho.results.assessment import Assessment
from bayescoho.results.intervals import INTERVAL
from bayescoho.study.sections.advice import Advice
from bayescoho.study.sections.projection import Projection

_UNFISHED = Key("", plotting.COLOURS["bayes"], "o", hollow=True)
_UMSY = Key("Umsy (most yield)", "#00796b", "D", hollow=True)
_BAR = Key("", plotting.COLOURS["bayes"], band=0.25)
# Inches. The tallest figure still fits a printed page, and has room for so many names.
_ROW, _TALLEST, _MOST_NAMES = 0.23, 7.2, 60


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the figure."""
    yield glance_chart(assessment, focus)


def _strictest(assessment: Assessment, focus: Focus) -> tuple[pd.DataFrame | None, str]:
    """Return the advice under the strictest ceiling, if there is any, and what it holds the risk to."""
    for (kind, ceiling), rows in answers(assessment, focus).items():
        if kind == "added":
            return rows, f"adds at most {percentage_points(ceiling)} of risk"
        return rows, f"keeps the risk within {exact_percent(ceiling)}"
    return None, ""


def glance_table(assessment: Assessment, focus: Focus) -> Table:
    """Return each population's point and Bayesian risk under the reference rule, and its highest rate."""
    ceilings, names = assessment.inputs.study.advice.ceilings, _names(focus)
    risk = with_data(focus.risk[focus.risk["rule"] == focus.reference])
    found = {(row.population, row.estimate): row for row in records(risk)}
    estimates = [each for each in ESTIMATES if each in set(risk["estimate"])]
    rows = [
        [Cell(name + ADDED_MARK * (name in focus.added))]
        + [risk_cell(found.get((name, each)), ceilings) for each in estimates]
        for name in names
    ]
    header, notes = ["Population", *(ESTIMATES[each] for each in estimates)], []
    under = focus.under(focus.reference)
    advice, goal = _strictest(assessment, focus)
    if advice is not None:
        header = [
            header[0],
            "As before" if focus.added else "Unfished",
            *header[1:],
            "Highest rate",
        ]
        for row, own in zip(rows, records(with_data(fullest(advice))), strict=True):
            row.insert(1, Cell(percent(own.unfished_risk, ceilings, own.unfished_mcse)))
            row.append(Cell(rate_text(own), rate_details(own), prose=True))
        under, notes = (
            f"with {focus.unfished} and {under}",
            [f"Highest rate: the most that {goal}."],
        )
    notes += [ADDED_NOTE] * bool(focus.added)
    return Table(f"The {focus.horizon}-year risk {under}", header, rows, note=" ".join(notes))


def _defaults(focus: Focus, ceilings: Sequence[float]) -> str:
    """Return a sentence on the standards that are the package's own, lest they be quoted as an agency's."""
    level, rows = Projection().quasi_extinction_threshold, with_data(focus.best)
    usual = ((rows["threshold"] == "quasi-extinction") & (rows["level"] == level)).any()
    named = [f"a threshold of {level:.0f}"] * int(usual)
    named += [
        f"a {exact_percent(each)} ceiling" for each in ceilings if each == Advice().ceilings[0]
    ]
    return (
        f" This uses bayescoho's defaults, which need not be your agency's: {listed(named)}."
        * bool(named)
    )


def glance_chart(assessment: Assessment, focus: Focus) -> Chart:
    """Return each population's risk under the reference rule, beside its highest rate."""
    ceilings, names = assessment.inputs.study.advice.ceilings[:1], _names(focus)
    place = {name: row for row, name in enumerate(names)}
    step = math.ceil(len(names) / _MOST_NAMES)
    labels = [plotting.shortened(name, 22) * (row % step == 0) for name, row in place.items()]
    risk = focus.risk[
        (focus.risk["rule"] == focus.reference) & focus.risk["population"].isin(names)
    ]
    risk = risk.assign(y=risk["population"].map(place))
    advice, goal = _strictest(assessment, focus)
    keys, panels, unfished = [replace(key, line="") for key in estimate_keys(risk)], [], None
    caption = f"The {focus.sized}. Point risk takes the best-fit curve as exact; Bayesian risk counts every curve that the data allow."
    if set(risk["estimate"]) == {"given"}:
        caption = f"The {focus.sized}, from the parameters that the study gives."
    if len(set(focus.thresholds.values())) > 1:
        caption += (
            " The threshold is the critical one where that is set, and else quasi-extinction."
        )
    caption += _defaults(focus, ceilings)
    if advice is not None:
        advice = advice[advice["population"].isin(names)]
        advice = advice.assign(y=advice["population"].map(place))
        unfished, best = fullest(advice)[["unfished_risk", "y"]], records(fullest(advice))
        keys.append(replace(_UNFISHED, label=f"With {focus.unfished}"))
        if any(row.rate > 0 for row in best):
            alt = "; ".join(f"{row.population}: {rate_text(row)}" for row in best[:_MOST_NAMES])
            x_label = "Rate added to past fishing" if focus.added else "Constant harvest rate"
            draw = partial(_draw_rates, labels, advice)
            panels.append(Panel(f"Highest rate that {goal}", f"{alt}.", draw, x_label))
            keys.append(_UMSY)
            caption += f" {legend(best)}"
    alt = "; ".join(
        f"{row.population}: {percent(row.risk, error=row.mcse)}"
        for row in records(fullest(risk))[:_MOST_NAMES]
    )
    draw = partial(_draw_risks, labels, risk, unfished, ceilings)
    x_label = f"Risk in {focus.horizon} years"
    panels.insert(0, Panel(f"Risk {focus.under(focus.reference)}", f"{alt}.", draw, x_label))
    bars = [f"{INTERVAL:.0%} interval of the risk"] * bool(risk["upper"].notna().any())
    if bars := bars + ["range of the rate"] * (len(panels) - 1):
        keys.append(replace(_BAR, label=capitalised("; ".join(bars))))
    keys += [replace(CEILING, label=f"Ceiling, {exact_percent(each)}") for each in ceilings]
    caption += f" One name in {step} is shown; the tables list all." * (step > 1)
    return Chart(
        "glance",
        "Every population's risk, worst first" if len(names) > 1 else "The risk at a glance",
        caption.strip(),
        keys,
        panels,
        assessment.converged,
        left=0.25 + 0.068 * max(map(len, labels)),
        height=0.65 + min(_ROW * max(len(names), 2), _TALLEST),
        width=4.9 if len(panels) > 1 else 6.0,
    )


def _names(focus: Focus) -> list[str]:
    return list(with_data(focus.best)["population"].unique())


def _draw_risks(
    labels: list[str],
    rows: pd.DataFrame,
    unfished: pd.DataFrame | None,
    ceilings: Sequence[float],
    axes: Axes,
) -> None:
    for ceiling in ceilings:
        axes.axvline(ceiling, **line_style(CEILING, linewidth=0.9))
    if unfished is not None:
        axes.plot(*unfished.to_numpy().T, **_dots(_UNFISHED, labels))
    _draw_estimates(labels, rows, "risk", ("lower", "upper"), axes)
    top = min(1.05 * max(rows[["risk", "upper"]].max().max(), *ceilings, 0.02), 1)
    axes.set_xlim(-0.03 * top, 1.03 * top)
    percent_ticks(axes.xaxis, 0, top)


def _draw_rates(labels: list[str], rows: pd.DataFrame, axes: Axes) -> None:
    best = fullest(rows)
    axes.plot(*best.loc[best["rate"] > 0, ["umsy", "y"]].to_numpy().T, **_dots(_UMSY, labels))
    shown = rows.assign(rate=rows["rate"].where(rows["standing"] == "within"))
    _draw_estimates(
        labels, shown[shown["status"] != "saturated"], "rate", ("rate_lower", "rate_upper"), axes
    )
    look = plotting.text_style(plotting.row_font(labels), ha="right", va="center")
    for row in records(best):
        if labels[row.y]:
            axes.text(1.27, row.y, f"{rate_text(row)} {marks(row)}".strip(), **look)
    axes.set_xlim(-0.03, 1.28)
    axes.spines["bottom"].set_bounds(0, 1)
    percent_ticks(axes.xaxis, 0, 1)


def _draw_estimates(
    labels: list[str], rows: pd.DataFrame, value: str, ends: tuple[str, str], axes: Axes
) -> None:
    y, low, high = (fullest(rows)[key].to_numpy(float) for key in ("y", *ends))
    width = 0.8 * plotting.row_font(labels)
    axes.hlines(
        y, low, high, color=_BAR.colour, alpha=_BAR.band, linewidth=min(width, 400 / len(labels))
    )
    for estimate in ESTIMATES:
        own = rows.loc[rows["estimate"] == estimate, [value, "y"]].to_numpy(float)
        axes.plot(*own.T, **_dots(estimate_key(estimate), labels))
    plotting.name_rows(axes, labels)


def _dots(key: Key, labels: list[str]) -> dict[str, Any]:
    size = float(np.clip(250 / len(labels), 1.5, 5.5))
    return line_style(key, linestyle="none", markersize=size, clip_on=False)
