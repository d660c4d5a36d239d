"""The shape of every figure: a grid of panels, each with the same marks for its own rows of data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator, PercentFormatter

from bayescoho.report import plotting
from bayescoho.report.focus import MOST_PANELS
from bayescoho.report.parts import Key
from bayescoho.report.plotting import Chart, Panel, drawable, line_style, shortened, text_style
from bayescoho.report.words import ESTIMATES
from bayescoho.results.draws import INTERVAL

BLUE = plotting.COLOURS["bayes"]
MEDIAN = Key("Median", BLUE, line="-")
BAND = Key(f"{INTERVAL:.0%} interval", BLUE, band=0.16)
REPLACEMENT = Key("Replacement", plotting.MUTED, line="--")
ENDS = ("lower", "upper")
# They differ in lightness, marker and dash, so they survive grey print and colour blindness.
_ESTIMATE_LOOKS = {"given": "s:", "least-squares": "D-.", "point": "^--", "bayes": "o-"}
_COLOURS = ("#00796b", "#7b3294", "#1c2733", "#c2185b", "#8a5a00", "#5b7fd6")
MOST_SERIES = len(_COLOURS)
_LONGEST_NAME = 24

type Columns = str | tuple[str, str] | None


@dataclass(frozen=True)
class Mark:
    """Column `y` of some rows against column `x`, drawn as `key` says.

    A pair of columns is an interval: a band, or bars if it has a `size` or lies along x. With no
    `x`, each `y` is a level across the panel, and likewise with no `y`.
    """

    key: Key
    rows: pd.DataFrame
    x: Columns
    y: Columns
    size: float | None = None
    """Of a marker, or the width of a bar, in points."""
    label: str | None = None
    """A column of text to write beside each point."""
    sets_scale: bool = True


@dataclass(frozen=True)
class Scale:
    """An axis. An end that is not given is taken from the marks of each panel."""

    label: str = ""
    kind: Literal["plain", "count", "percent", "whole", "log"] = "plain"
    low: float | None = None
    high: float | None = None
    names: Sequence[str] = ()
    """Of the rows at 0, 1 and so on, from the top down."""
    ticks: Mapping[float, str] = field(default_factory=dict)
    middle: float | None = None
    """A value to put halfway between `low` and `high`, with a linear scale on either side."""


def estimate_key(estimate: str) -> Key:
    """Return how `given`, `point` or `bayes` is drawn."""
    look, colour = _ESTIMATE_LOOKS[estimate], plotting.COLOURS[estimate]
    return Key(ESTIMATES[estimate], colour, look[0], look[1:], hollow=estimate == "given")


def series_keys(names: Sequence[str], *, joined: bool = False) -> dict[str, Key]:
    """Return a look for each of some rules, models or regions. Only `MOST_SERIES` differ in colour."""
    lines = ("-", "--", ":", "-.") if joined else ("",)
    return {
        name: Key(
            shortened(name, 30), _COLOURS[i % 6], "Ds^vPX"[(i + i // 6) % 6], lines[i % len(lines)]
        )
        for i, name in enumerate(names)
    }


def level(key: Key, *values: float, upright: bool = False) -> Mark:
    """Return lines across every panel."""
    rows = pd.DataFrame({"level": values})
    return Mark(key, rows, "level", None) if upright else Mark(key, rows, None, "level")


def grid(
    name: str,
    words: str,
    marks: Sequence[Mark],
    x: Scale | Callable[[str], Scale],
    y: Scale | Callable[[str], Scale],
    *,
    by: str = "population",
    panels: Sequence[str] | None = None,
    alt: Callable[[str], str] | None = None,
    width: float | None = None,
    height: float | None = None,
) -> Chart:
    """Return a figure with a panel for each value of the column `by`.

    Parameters
    ----------
    name, words
        The stem of its file, and its title and caption on a line each.
    marks
        Drawn in order. Rows that lack the column `by` are in every panel.
    x, y
        The axes, or a function that gives each panel's.
    by, panels
        The column, and its values in order. Default: the first `MOST_PANELS` in the marks, or one
        panel with no heading.
    alt
        Says in words what a panel shows.
    width, height
        Of a panel, in inches.
    """
    title, _, caption = words.partition("\n")
    split = [
        {str(key): own for key, own in mark.rows.groupby(by, sort=False)}
        if by in mark.rows
        else None
        for mark in marks
    ]
    if panels is None:
        every = list(dict.fromkeys(key for groups in split for key in groups or ())) or [""]
        panels = every[:MOST_PANELS]
        if len(every) > MOST_PANELS:
            caption += f" These are the first {MOST_PANELS} of {len(every)}."
    drawn, shown, names = [], set[Key](), list[str]()
    for each in panels:
        rows = (
            mark.rows if groups is None else groups.get(each)
            for mark, groups in zip(marks, split, strict=True)
        )
        own = [
            (mark, some)
            for mark, some in zip(marks, rows, strict=True)
            if some is not None and len(some)
        ]
        shown |= {mark.key for mark, _ in own}
        across, up = (scale if isinstance(scale, Scale) else scale(each) for scale in (x, y))
        names += _short_names(up)
        described = (
            alt(each)
            if alt
            else f"{each or title}: {up.label or 'each row'} against {across.label}."
        )
        drawn.append(
            Panel(each, described, partial(_draw, own, across, up), across.label, up.label)
        )
    keys = {mark.key.label: mark.key for mark in marks if mark.key in shown and mark.key.label}
    left = 0.25 + 0.068 * max(map(len, names)) if names else Chart.left
    return Chart(
        name, title, caption, list(keys.values()), drawn, left=left, height=height, width=width
    )


def _short_names(scale: Scale) -> list[str]:
    return [shortened(name, _LONGEST_NAME) for name in scale.names]


def _draw(marks: Sequence[tuple[Mark, pd.DataFrame]], x: Scale, y: Scale, axes: Axes) -> None:
    axes.set(
        xscale="log" if x.kind == "log" else "linear", yscale="log" if y.kind == "log" else "linear"
    )
    if x.middle is not None:
        axes.axvline(x.middle, color="#9aa4ae", linewidth=0.8)
    for mark, rows in marks:
        _draw_mark(mark, rows, axes)
    for axis, scale, side in ((axes.xaxis, x, "x"), (axes.yaxis, y, "y")):
        columns = [
            rows[list(own) if isinstance(own, tuple) else own].to_numpy(float).ravel()
            for mark, rows in marks
            if mark.sets_scale and (own := getattr(mark, side))
        ]
        _set_scale(axes, axis, scale, np.concatenate([[], *columns]))


def _draw_mark(mark: Mark, rows: pd.DataFrame, axes: Axes) -> None:
    key = mark.key
    bar: dict[str, Any] = {"color": key.colour, "alpha": key.band or 1}

    def values(*columns: str) -> list[Any]:
        return [rows[column].to_numpy(float) for column in columns]

    match mark.x, mark.y:
        case None, str(y):
            for value in rows[y].dropna():
                axes.axhline(value, **line_style(key))
        case str(x), None:
            for value in rows[x].dropna():
                axes.axvline(value, **line_style(key), zorder=3)
        case (str(low), str(high)), str(y):
            axes.hlines(*values(y, low, high), linewidth=mark.size or 1, **bar)
        case str(x), (str(low), str(high)):
            if mark.size or len(rows) == 1:
                axes.vlines(*values(x, low, high), linewidth=mark.size or 8, **bar)
            else:
                axes.fill_between(*values(x, low, high), linewidth=0, **bar)
        case str(x), str(y):
            look = line_style(key, markersize=mark.size or 4.2, clip_on=not mark.sets_scale)
            if len(rows) == 1:
                look["marker"] = key.marker or "o"
            axes.plot(*values(x, y), **look)
            beside = text_style(7.5, plotting.MUTED, ha="right", textcoords="offset points")
            for text, *at in rows[[mark.label, x, y]].to_numpy() if mark.label else ():
                axes.annotate(drawable(shortened(text, 18)), (at[0], at[1]), (-1, 4), **beside)


def _set_scale(axes: Axes, axis: Axis, scale: Scale, values: Any) -> None:
    """Set an axis's ends and ticks. Ticks are few, since each costs time and room."""
    if scale.names:
        _name_rows(axes, _short_names(scale))
        return
    values = values[np.isfinite(values) & ((values > 0) | (scale.kind != "log"))]
    least, most = (values.min(), values.max()) if len(values) else (1.0, 1.0)
    margin = 0.04 * (most - least) or 0.5
    usual = {
        "count": (0, 1.06 * most or 1),
        "percent": (0, min(1.06 * most or 0.05, 1)),
        "log": (least / 1.15, most * 1.15),
    }.get(scale.kind, (least - margin, most + margin))
    low = usual[0] if scale.low is None else scale.low
    high = usual[1] if scale.high is None else scale.high
    if scale.middle is not None:
        knots, halves = [low, scale.middle, high], [0, 0.5, 1]
        forward, back = (
            partial(np.interp, xp=knots, fp=halves),
            partial(np.interp, xp=halves, fp=knots),
        )
        axes.set_xscale("function", functions=(forward, back))

    if scale.ticks:
        labels = list(map(drawable, scale.ticks.values()))
        axis.set_ticks(list(scale.ticks), labels, **text_style(9, plotting.MUTED))
    elif scale.kind == "percent":
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high) if high > low else [low]
        axis.set_ticks([tick for tick in ticks if low - 1e-9 <= tick <= high + 1e-9])
        axis.set_major_formatter(PercentFormatter(1, 0 if high - low >= 0.04 else 1))
        margin = 0.03 * (high - low) or 0.05
        low, high = low - margin, high + margin
    elif scale.kind == "count":
        axis.set(major_locator=MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]), major_formatter=_compact)
    elif scale.kind == "whole":
        locator = MaxNLocator(4, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        axis.set(major_locator=locator, major_formatter="{x:.0f}")
    elif scale.kind == "log":
        between = (1,) if high > 100 * low else (1, 3) if high > 20 * low else (1, 2, 5)
        powers = LogLocator(subs=between, numticks=6)
        axis.set(major_locator=powers, minor_locator=NullLocator(), major_formatter=_compact)
    else:
        axis.set_major_locator(MaxNLocator(5))
    axes.set(**{"xlim" if axis is axes.xaxis else "ylim": (low, high)})


def _compact(value: float, _place: int | None = None) -> str:
    """Return 0.5, 500, 2.5k or 1M."""
    return EngFormatter(sep="").format_eng(value) if abs(value) >= 1 else f"{value:.3g}"


def _name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Name the rows at y = 0, 1 and so on, from the top down. Text is quicker to draw than ticks."""
    axes.set(ylim=(len(names) - 0.4, -0.6), yticks=[])
    axes.grid(axis="x", color=plotting.GRID, linewidth=0.7)
    look = text_style(9, ha="right", va="center", transform=axes.get_yaxis_transform())
    for row, name in enumerate(names):
        axes.text(-0.015, row, drawable(name), **look)
