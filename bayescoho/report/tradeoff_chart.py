"""Risk against harvest, which shows whether a named rule does better than any constant rate."""

from dataclasses import replace
from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from bayescoho.report import plotting
from bayescoho.report.focus import Focus, fullest, panel_populations, records
from bayescoho.report.parts import Key
from bayescoho.report.plotting import (
    Chart,
    Panel,
    count_ticks,
    line_style,
    percent_ticks,
    shortened,
)
from bayescoho.report.words import number, percent

_CONSTANT = Key("Constant rates", plotting.MUTED, "o", "-")
_MARKS = (("D", "#00796b"), ("s", "#7b3294"), ("^", "#1c2733"), ("v", "#c2185b"))


def tradeoff_chart(tradeoffs: pd.DataFrame, focus: Focus, converged: bool) -> Chart | None:
    """Return a panel for each population that a named rule fishes, or None if there is no such rule."""
    rows = fullest(focus.rows(tradeoffs))
    named = [rule for rule in focus.rules if rule not in focus.constant]
    marks = {
        rule: Key(shortened(rule, 30), colour, marker)
        for rule, (marker, colour) in zip(named, _MARKS, strict=False)
    }
    fished = list(rows.loc[rows["rule"].isin(marks), "population"].unique())
    if not fished:
        return None

    def draw(own: pd.DataFrame, axes: Axes) -> None:
        constant = own.dropna(subset="rate").sort_values("rate")
        axes.plot(
            constant["mean_harvest"].to_numpy(),
            constant["risk"].to_numpy(),
            clip_on=False,
            **line_style(_CONSTANT, linewidth=1, markersize=3),
        )
        for row in records(own[own["rule"].isin(marks)]):
            look = line_style(replace(marks[row.rule], hollow=row.dominated), markersize=6)
            axes.plot(row.mean_harvest, row.risk, clip_on=False, **look)
        right, top = 1.06 * own["mean_harvest"].max() or 1, max(1.06 * own["risk"].max(), 0.05)
        axes.set(xlim=(0, right), ylim=(-0.03 * top, top))
        count_ticks(axes.xaxis, right)
        percent_ticks(axes.yaxis, 0, min(top, 1))

    names, rest = panel_populations(fished, focus, None)
    panels = []
    for name in names:
        own = rows[(rows["population"] == name) & rows["rule"].isin([*focus.constant, *marks])]
        alt = "; ".join(
            f"{row.rule} catches {number(row.mean_harvest)} {row.units} at a risk of {percent(row.risk)}"
            for row in records(own[own["rule"].isin(marks)])
        )
        x_label = f"Mean {'added ' * (name in focus.added)}harvest ({shortened(own['units'].iloc[0], 14)})"
        panels.append(
            Panel(
                name,
                f"{name}: {alt}.",
                partial(draw, own),
                x_label,
                f"Risk in {focus.horizon} years",
            )
        )
    if len(marks) < len(named):
        rest += f" These are the first {len(marks)} of {len(named)} named rules."
    caption = (
        f"The {focus.measure} against mean yearly harvest: lower and further right is better. A "
        f"hollow mark is a rule that another beats on both. Each panel has its own scales.{rest}"
    )
    keys = [*[_CONSTANT] * bool(focus.constant), *marks.values()]
    return Chart(
        "tradeoffs", "What each rule catches, and at what risk", caption, keys, panels, converged
    )
