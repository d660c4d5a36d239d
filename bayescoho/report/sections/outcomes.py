"""Spawners and catch: what each rule brings besides risk."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayescoho.errors import InputError, suggestion
from bayescoho.lifecycle.curves import Floats
from bayescoho.report import plotting
from bayescoho.report.focus import (
    Focus,
    Wanted,
    fullest,
    in_order,
    panel_populations,
    records,
    table_of,
)
from bayescoho.report.parts import (
    Cell,
    Key,
    Part,
    Table,
)
from bayescoho.report.plotting import (
    Chart,
    Panel,
    count_ticks,
    line_style,
    log_ticks,
    percent_ticks,
    shortened,
    year_ticks,
)
from bayescoho.report.sections.grids import (
    by_rule,
    labelled_rows,
    shown_rules,
    table_notes,
)
from bayescoho.report.words import (
    ESTIMATES,
    abundance,
    number,
    percent,
)
from bayescoho.results.assessment import Assessment
from bayescoho.tables.tidy.reconstruction import filled_phos

_COUNTS = Key("Counts", plotting.INK, "o")
_THRESHOLDS = {
    "critical": Key("Critical threshold", plotting.MUTED, line="--"),
    "quasi-extinction": Key("Quasi-extinction threshold", plotting.ALARM, line="-."),
}


_CONSTANT = Key("Constant rates", plotting.MUTED, "o", "-")
_MARKS = (("D", "#00796b"), ("s", "#7b3294"), ("^", "#1c2733"), ("v", "#c2185b"))


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the spawners past and future, and each rule's harvest."""
    if assessment.projection is not None:
        yield spawners_chart(assessment, focus)
    beaten = set()
    if (tradeoffs := table_of(assessment, "tradeoffs")) is not None:
        rows = records(focus.rows(tradeoffs))
        beaten = {(row.population, row.estimate, row.rule) for row in rows if row.median_dominated}
        if chart := tradeoff_chart(tradeoffs, focus, assessment.converged):
            yield chart
    if (outcomes := table_of(assessment, "outcomes")) is not None:
        yield outcomes_table(outcomes, focus, beaten)


def outcomes_table(
    outcomes: pd.DataFrame, focus: Focus, beaten: set[tuple[str, str, str]]
) -> Table:
    """Return typical harvest and median spawners, marking each (population, estimate, rule) `beaten`."""

    def cell(row: Any) -> Cell:
        mark = "\N{DAGGER}" * ((row.population, row.estimate, row.rule) in beaten)
        return Cell(
            abundance(row.median_harvest, row.units) + mark,
            [abundance(row.median_spawners, row.units)],
        )

    rules, best = shown_rules(focus), in_order(fullest(outcomes), focus.populations)
    rows = [
        [Cell(labels[0].text, [own[0].units]), labels[1], *by_rule(own, rules, cell)]
        for labels, own in labelled_rows(best)
    ]
    notes = [
        f"Natural-origin fish, over {outcomes['years'].max()} projected years. The harvest is the "
        "yearly average in the median future: half of futures catch more, and half less."
    ]
    if any(cell.text.endswith("\N{DAGGER}") for row in rows for cell in row[2:]):
        notes.append(f"\N{DAGGER} Another rule gives more harvest with a lower {focus.measure}.")
    return Table(
        f"Typical yearly harvest, with median spawners below, {focus.by}",
        ["Population", "Estimate", *map(focus.label, rules)],
        rows,
        labels=2,
        note=" ".join([*notes, *table_notes(best, focus, rules, "outcomes")]),
    )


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
    split = " Time has one scale to the left of the grey line, and another to its right." * bool(
        counts
    )
    caption = (
        "Natural-origin spawners, on a log scale whose floor includes zero. The bands are for "
        "single years: the risk of falling below a threshold in some year is higher than they "
        f"suggest.{split}{start}{rest}"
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

    if len(counts) > 1 and len(years) > 1:
        counted_in = _split_time_axis(counted_in, years, recent, axes)
    else:
        counted_in = counted_in if recent or not len(counts) else counted_in - counted_in[-1]
        year_ticks(axes.xaxis)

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
    log_ticks(axes.yaxis, floor, top)


def _split_time_axis(counted_in: Floats, years: Floats, recent: bool, axes: Axes) -> Floats:
    """Give the counts and the projection half of the axis each, and return where the counts stand."""
    # Counts keep their calendar years as labels, beside projected years that are counted from 1.
    shift = 0 if recent else -counted_in[-1]
    ends = [counted_in[0] + shift, years[0] - 0.5, years[-1]]
    knots = [ends[0] - 0.06 * (ends[1] - ends[0]), ends[1], ends[2] + 0.02 * (ends[2] - ends[1])]
    halves = [0, 0.5, 1]
    axes.set_xscale(
        "function",
        functions=(lambda x: np.interp(x, knots, halves), lambda x: np.interp(x, halves, knots)),
    )
    middle = int(years[len(years) // 2 - 1])
    ticks = {
        counted_in[0] + shift: f"{counted_in[0]:.0f}",
        years[0] - 1: f"{years[0] - 1 - shift:.0f}",
    }
    ticks |= {year: f"{year:{'' if recent else '+'}.0f}" for year in (middle, years[-1])}
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlim(knots[0], knots[2])
    axes.axvline(ends[1], color="#9aa4ae", linewidth=0.8)
    return np.asarray(counted_in + shift)


def tradeoff_chart(tradeoffs: pd.DataFrame, focus: Focus, converged: bool) -> Chart | None:
    """Return a panel for each population that a named rule fishes, or None if there is no such rule."""
    rows = fullest(focus.rows(tradeoffs))
    named = focus.named
    marks = {
        rule: Key(shortened(rule, 30), colour, marker)
        for rule, (marker, colour) in zip(named, _MARKS, strict=False)
    }
    fished = list(rows.loc[rows["rule"].isin(marks), "population"].unique())
    if not fished:
        return None

    names, rest = panel_populations(fished, focus, None)
    panels = []
    for name in names:
        own = rows[(rows["population"] == name) & rows["rule"].isin([*focus.constant, *marks])]
        alt = "; ".join(
            f"{row.rule} catches {number(row.median_harvest)} {row.units} at a risk of {percent(row.risk, error=row.mcse)}"
            for row in records(own[own["rule"].isin(marks)])
        )
        x_label = f"Typical {'added ' * (name in focus.added)}harvest ({shortened(own['units'].iloc[0], 14)})"
        panels.append(
            Panel(
                name,
                f"{name}: {alt}.",
                partial(_draw_tradeoffs, own, marks),
                x_label,
                f"Risk in {focus.horizon} years",
            )
        )
    if len(marks) < len(named):
        rest += f" These are the first {len(marks)} of {len(named)} named rules."
    caption = (
        f"The {focus.measure} against the median future's yearly harvest: lower and further right is better. A "
        f"hollow mark is a rule that another beats on both. Each panel has its own scales.{rest}"
    )
    keys = [*[_CONSTANT] * bool(focus.constant), *marks.values()]
    return Chart(
        "tradeoffs", "What each rule catches, and at what risk", caption, keys, panels, converged
    )


def _draw_tradeoffs(rows: pd.DataFrame, marks: dict[str, Key], axes: Axes) -> None:
    named = rows["rule"].isin(marks)
    constant = rows[~named].sort_values("rate")[["median_harvest", "risk"]].to_numpy()
    axes.plot(*constant.T, clip_on=False, **line_style(_CONSTANT, linewidth=1, markersize=3))
    for row in records(rows[named]):
        look = line_style(replace(marks[row.rule], hollow=row.median_dominated), markersize=6)
        axes.plot(row.median_harvest, row.risk, clip_on=False, **look)
    right, top = 1.06 * rows["median_harvest"].max() or 1, max(1.06 * rows["risk"].max(), 0.05)
    axes.set(xlim=(0, right), ylim=(-0.03 * top, top))
    count_ticks(axes.xaxis)
    percent_ticks(axes.yaxis, 0, min(top, 1))
