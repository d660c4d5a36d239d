"""The figures that each agency's paper leans on, drawn from a set's supporting tables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescoho.report import plotting
from bayescoho.report.focus import MOST_PANELS
from bayescoho.report.parts import Key
from bayescoho.report.plotting import Chart, Panel, estimate_key, line_style, text_style
from bayescoho.report.words import heading, printable
from bayescoho.results.criteria import Verdicts
from bayescoho.results.intervals import INTERVAL

Tables = Mapping[str, pd.DataFrame]
_POINT = plotting.COLOURS["point"]
_DOTS, _JOINED = Key("Broods", plotting.INK, "o"), Key("Spawners", plotting.INK, "o", "-")
_FITTED = Key("Least squares", _POINT, line="-")
_REPLACEMENT = Key("Replacement", plotting.MUTED, line="--")
_LIMIT = Key("Limit", plotting.ALARM, line="-.")


class _Mark(NamedTuple):
    """Column `y` of some rows against column `x`. With no `x`, each `y` is a level across the panel."""

    key: Key
    rows: pd.DataFrame
    x: str | None
    y: str


def criteria_charts(verdicts: Verdicts) -> Iterator[Chart]:
    """Yield the headline risks of every estimate, then the figures of each table that has any."""
    for criterion in verdicts.headline:
        rows = verdicts.criteria[verdicts.criteria["criterion"] == criterion]
        if rows["value"].notna().any() and (rows["units"] == "probability").all():
            yield _risks(criterion, rows, verdicts)
    for name, charts in _CHARTS.items():
        if len(verdicts.tables.get(name, ())):
            yield from charts(verdicts.tables)


def _risks(criterion: str, rows: pd.DataFrame, verdicts: Verdicts) -> Chart:
    point = rows[rows["estimate"] == "point"]
    names = list(point.sort_values("value", ascending=False)["name"][: 2 * MOST_PANELS])
    series = {estimate_key(str(each)): own for each, own in rows.groupby("estimate", sort=False)}
    if "published_value" in point and point["published_value"].notna().any():
        published = point.assign(value=point["published_value"], lower=np.nan)
        series[Key("Published", plotting.INK, "v")] = published
    series = {
        Key(key.label, key.colour, key.marker, hollow=key.hollow): own
        for key, own in series.items()
    }
    title = f"Criterion {criterion}" if criterion.isdigit() else heading(criterion)
    caption = f"{verdicts.descriptions[criterion]} Bars are {INTERVAL:.0%} intervals."
    panel = Panel("", f"{title}, by population.", partial(_draw_risks, names, series), "Risk")
    return Chart(
        f"risk_{criterion}", f"{title}: risk by each estimate", caption, list(series), [panel],
        verdicts.converged, left=1.7, height=0.9 + 0.24 * len(names),
    )  # fmt: skip


def _draw_risks(names: list[str], series: Mapping[Key, pd.DataFrame], axes: Axes) -> None:
    for offset, (key, rows) in zip(
        np.linspace(-0.24, 0.24, len(series)), series.items(), strict=True
    ):
        own, place = rows.set_index("name").reindex(names), np.arange(len(names)) + offset
        axes.hlines(place, own["lower"], own["upper"], color=key.colour, linewidth=1)
        axes.plot(own["value"], place, clip_on=False, **line_style(key))
    labels = [printable(plotting.shortened(name, 24)) for name in names]
    axes.set_yticks(range(len(names)), labels, **text_style(8.5))
    axes.set(xlim=(-0.02, 1.02), ylim=(len(names) - 0.4, -0.6))
    plotting.percent_ticks(axes.xaxis, 0, 1)


def _chart(
    name: str,
    title: str,
    caption: str,
    labels: tuple[str, str],
    *marks: _Mark,
    by: str = "population",
) -> Chart:
    """Return a panel for each value of `by` in the first mark. Rows without that column are in every panel."""
    every = list(marks[0].rows[by].unique())
    panels = []
    for each in every[:MOST_PANELS]:
        own = [
            mark._replace(rows=mark.rows[mark.rows[by] == each]) if by in mark.rows else mark
            for mark in marks
        ]
        panels.append(
            Panel(
                str(each), f"{each}: {labels[1]} against {labels[0]}.", partial(_draw, own), *labels
            )
        )
    rest = f" These are the first {MOST_PANELS} of {len(every)}." * (len(every) > MOST_PANELS)
    keys = list(dict.fromkeys(mark.key for mark in marks if len(mark.rows)))
    return Chart(name, title, caption + rest, keys, panels)


def _draw(marks: Sequence[_Mark], axes: Axes) -> None:
    for key, rows, x, y in marks:
        if x:
            axes.plot(rows[x], rows[y], **line_style(key, markersize=3.2))
        for level in rows[y].dropna() if x is None else ():
            axes.axhline(level, **line_style(key))
    x, y = str(marks[0].x), marks[0].y
    if "year" in x:
        plotting.year_ticks(axes.xaxis)
    if x == "spawners":
        plotting.count_ticks(axes.xaxis)
    if y in ("spawners", "recruits"):
        plotting.count_ticks(axes.yaxis)
        axes.set_ylim(bottom=0)
    if y in ("risk", "extinction_50"):
        plotting.percent_ticks(axes.yaxis, 0, 1)
        axes.set_ylim(-0.03, 1.03)


def _level(key: Key, value: float) -> _Mark:
    return _Mark(key, pd.DataFrame({"level": [value]}), None, "level")


def _spawner_ranks(tables: Tables) -> Iterator[Chart]:
    ranks = tables["spawner_ranks"].assign(population="All populations")
    means = ranks.groupby("rank", as_index=False)[["log_ratio"]].mean()
    yield _chart(
        "spawner_ranks",
        "Replacement in the poor ocean",
        "Each population's broods are ranked by their spawners. A resilient one rises above the line when spawners are fewest.",
        ("Rank of spawners (1 is the fewest)", "Log recruits per spawner"),
        _Mark(Key("Broods", plotting.MUTED, "o", hollow=True), ranks, "rank", "log_ratio"),
        _Mark(Key("Mean", _POINT, line="-"), means, "rank", "log_ratio"),
        _level(_REPLACEMENT, 0),
    )


def _sensitivity(tables: Tables) -> Iterator[Chart]:
    runs = tables["sensitivity_runs"]
    keys = {
        "survival": Key("Survival", _POINT, "^", "-"),
        "capacity": Key("Capacity", plotting.INK, "s", ":"),
    }
    yield _chart(
        "sensitivity",
        "Risk if survival or capacity were to change",
        "Criterion 3 on the least-squares fit, with one of them multiplied.",
        ("Multiple of the fitted value", "Risk in 100 years"),
        *(
            _Mark(key, runs[runs["varied"] == what], "multiplier", "risk")
            for what, key in keys.items()
        ),
        _level(_LIMIT, 0.05),
    )


def _lakes(tables: Tables) -> Iterator[Chart]:
    broods, goals = tables["residuals"], tables["goals"]
    fits = tables["ricker_fits"].query("favoured").set_index("population")
    most = broods.groupby("population")["spawners"].max()
    curves = pd.concat(
        pd.DataFrame({"population": name, "spawners": np.linspace(0, top, 60)})
        for name, top in most.items()
    )
    own = fits.loc[curves["population"]]
    curves["recruits"] = curves["spawners"] * np.exp(
        own["ln_alpha"].to_numpy() - own["beta"].to_numpy() * curves["spawners"]
    )
    goal = Key("Limits of the goal", plotting.COLOURS["bayes"], line=":")
    yield _chart(
        "escapements",
        "Spawners against the goal",
        "The goal is the middle 90% of the spawners that give the most recruits, in the bootstrap.",
        ("Year", "Spawners"),
        _Mark(_JOINED, tables["escapements"], "year", "spawners"),
        *(_Mark(goal, goals, None, limit) for limit in ("goal_lower", "goal_upper")),
    )
    yield _chart(
        "curves",
        "The regression behind each goal",
        "The Ricker curve is at mean marine survival. Recruits include any jacks.",
        ("Spawners", "Recruits"),
        _Mark(_DOTS, broods, "spawners", "recruits"),
        _Mark(_FITTED, curves, "spawners", "recruits"),
        _Mark(_REPLACEMENT, curves, "spawners", "spawners"),
    )
    for x, label in (
        ("year", "Brood year"),
        ("spawners", "Spawners"),
        ("survival", "Marine survival"),
    ):
        if x in broods:
            yield _chart(
                f"residuals_by_{x}",
                f"Residuals by {label.lower()}",
                "A run or a bend in these means that the regression misses something.",
                (label, "Residual of log recruits"),
                _Mark(_DOTS, broods.dropna(subset=x), x, "residual"),
                _level(_FITTED, 0),
            )


def _moving_fits(tables: Tables) -> Iterator[Chart]:
    yield _chart(
        "moving_fits",
        "Productivity through time",
        "Each point is a Ricker fit to the seven broods about that year.",
        ("Middle brood year", "Log productivity"),
        _Mark(Key("Moving fits", _POINT, "o", "-"), tables["moving_fits"], "code_year", "alpha"),
        _level(_REPLACEMENT, 0),
    )


def _hatchery_regressions(tables: Tables) -> Iterator[Chart]:
    points, lines = tables["moving_fits"].query("in_regression"), tables["hatchery_regressions"]
    lines = lines.merge(points[["code_year", "phos"]]).sort_values(["code_year", "phos"])
    lines["alpha"] = lines["intercept"] + lines["slope"] * lines["phos"]
    yield _chart(
        "hatchery_regressions",
        "Productivity against the share of hatchery spawners",
        "Each panel compares populations in the seven broods about one year.",
        ("pHOS", "Log productivity"),
        _Mark(_FITTED, lines, "phos", "alpha"),
        _Mark(Key("Populations", plotting.INK, "o"), points, "phos", "alpha"),
        by="code_year",
    )


def _mortality(tables: Tables) -> Iterator[Chart]:
    yield _chart(
        "mortality_risk",
        "Risk of extinction as adult mortality rises",
        "Above the limit, a population is endangered.",
        ("Adult mortality rate", "Risk in 50 years"),
        *(
            _Mark(estimate_key(str(estimate)), rows, "mortality_rate", "extinction_50")
            for estimate, rows in tables["mortality_risk"].groupby("estimate", sort=False)
        ),
        _level(_LIMIT, 0.2),
    )


def _abundance(tables: Tables) -> Iterator[Chart]:
    yield _chart(
        "abundance",
        "The counts behind the growth rates",
        "Risk depends on the trend, the swings about it and the room above the threshold.",
        ("Year", "Natural-origin spawners"),
        _Mark(_JOINED, tables["abundance"], "year", "spawners"),
        _Mark(
            Key("Quasi-extinction", plotting.ALARM, line="-."), tables["growth"], None, "threshold"
        ),
    )


def _replacement(tables: Tables) -> Iterator[Chart]:
    rates = tables["replacement"]
    yield _chart(
        "replacement",
        "Cohort replacement",
        "The delisting test needs these to average above the line.",
        ("Brood year", "Log spawners per spawner"),
        _Mark(_DOTS, rates.assign(log_rate=np.log(rates["rate"])), "brood_year", "log_rate"),
        _level(_REPLACEMENT, 0),
    )


_CHARTS: dict[str, Callable[[Tables], Iterator[Chart]]] = {
    "spawner_ranks": _spawner_ranks,
    "sensitivity_runs": _sensitivity,
    "residuals": _lakes,
    "moving_fits": _moving_fits,
    "hatchery_regressions": _hatchery_regressions,
    "mortality_risk": _mortality,
    "abundance": _abundance,
    "replacement": _replacement,
}
