"""The figures that each agency's paper leans on, drawn from a set's supporting tables."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescoho.report import plotting
from bayescoho.report.figures import ENDS, REPLACEMENT, Mark, Scale, estimate_key, grid, level
from bayescoho.report.focus import MOST_PANELS
from bayescoho.report.parts import Key
from bayescoho.report.plotting import Chart
from bayescoho.report.words import Wording, heading
from bayescoho.results.criteria import Verdicts

Tables = Mapping[str, pd.DataFrame]
_POINT = plotting.COLOURS["point"]
_DOTS, _JOINED = Key("Broods", plotting.INK, "o"), Key("Spawners", plotting.INK, "o", "-")
_FITTED = Key("Least squares", _POINT, line="-")
_LIMIT = Key("Limit", plotting.ALARM, line="-.")
_YEAR, _BROOD_YEAR = Scale("Year", "whole"), Scale("Brood year", "whole")
_SPAWNERS, _PRODUCTIVITY = Scale("Spawners", "count"), Scale("Log productivity")

say = Wording("criteria")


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
        series[Key("Published", plotting.INK, "v")] = point.assign(
            value=point["published_value"], lower=np.nan
        )
    marks = []
    for offset, (key, own) in zip(
        np.linspace(-0.24, 0.24, len(series)), series.items(), strict=True
    ):
        placed = own.set_index("name").reindex(names).assign(row=np.arange(len(names)) + offset)
        marks += [
            Mark(Key("", key.colour), placed, ENDS, "row"),
            Mark(replace(key, line=""), placed, "value", "row"),
        ]
    title = f"Criterion {criterion}" if criterion.isdigit() else heading(criterion)
    words = say.risks(title, verdicts.descriptions[criterion])
    scales = Scale("Risk", "percent", 0, 1), Scale(names=names)
    return grid(f"risk_{criterion}", words, marks, *scales, height=0.9 + 0.24 * len(names))


def _spawner_ranks(tables: Tables) -> Iterator[Chart]:
    ranks = tables["spawner_ranks"].assign(population="All populations")
    means = ranks.groupby("rank", as_index=False)[["log_ratio"]].mean()
    marks = [
        Mark(Key("Broods", plotting.MUTED, "o", hollow=True), ranks, "rank", "log_ratio", 3),
        Mark(Key("Mean", _POINT, line="-"), means, "rank", "log_ratio"),
        level(REPLACEMENT, 0),
    ]
    scales = Scale("Rank of spawners (1 is the fewest)", "whole"), Scale("Log recruits per spawner")
    yield grid("spawner_ranks", say.spawner_ranks(), marks, *scales)


def _sensitivity(tables: Tables) -> Iterator[Chart]:
    runs = tables["sensitivity_runs"]
    keys = {
        "survival": Key("Survival", _POINT, "^", "-"),
        "capacity": Key("Capacity", plotting.INK, "s", ":"),
    }
    marks = [
        Mark(key, runs[runs["varied"] == what], "multiplier", "risk", 3)
        for what, key in keys.items()
    ]
    scales = Scale("Multiple of the fitted value"), Scale("Risk in 100 years", "percent", 0, 1)
    yield grid("sensitivity", say.sensitivity(), [*marks, level(_LIMIT, 0.05)], *scales)


def _lakes(tables: Tables) -> Iterator[Chart]:
    broods, goal = (
        tables["residuals"],
        Key("Limits of the goal", plotting.COLOURS["bayes"], line=":"),
    )
    marks = [Mark(goal, tables["goals"], None, limit) for limit in ("goal_lower", "goal_upper")]
    marks.insert(0, Mark(_JOINED, tables["escapements"], "year", "spawners", 3))
    yield grid("escapements", say.escapements(), marks, _YEAR, _SPAWNERS)

    curves = pd.concat(
        pd.DataFrame({"population": name, "spawners": np.linspace(0, top, 60)})
        for name, top in broods.groupby("population")["spawners"].max().items()
    ).merge(tables["ricker_fits"].query("favoured")[["population", "ln_alpha", "beta"]])
    curves["recruits"] = curves["spawners"] * np.exp(
        curves["ln_alpha"] - curves["beta"] * curves["spawners"]
    )
    marks = [
        Mark(_DOTS, broods, "spawners", "recruits", 3),
        Mark(_FITTED, curves, "spawners", "recruits"),
        Mark(REPLACEMENT, curves, "spawners", "spawners"),
    ]
    yield grid("curves", say.lake_curves(), marks, _SPAWNERS, Scale("Recruits", "count"))

    for x, scale in {
        "year": _BROOD_YEAR,
        "spawners": _SPAWNERS,
        "survival": Scale("Marine survival"),
    }.items():
        if x in broods:
            marks = [Mark(_DOTS, broods.dropna(subset=x), x, "residual", 3), level(_FITTED, 0)]
            yield grid(
                f"residuals_by_{x}",
                say.residuals(scale.label),
                marks,
                scale,
                Scale("Residual of log recruits"),
            )


def _moving_fits(tables: Tables) -> Iterator[Chart]:
    fits = Mark(
        Key("Moving fits", _POINT, "o", "-"), tables["moving_fits"], "code_year", "alpha", 3
    )
    scales = Scale("Middle brood year", "whole"), _PRODUCTIVITY
    yield grid("moving_fits", say.moving_fits(), [fits, level(REPLACEMENT, 0)], *scales)


def _hatchery_regressions(tables: Tables) -> Iterator[Chart]:
    points, lines = tables["moving_fits"].query("in_regression"), tables["hatchery_regressions"]
    lines = lines.merge(points[["code_year", "phos"]]).sort_values(["code_year", "phos"])
    lines["alpha"] = lines["intercept"] + lines["slope"] * lines["phos"]
    marks = [
        Mark(_FITTED, lines, "phos", "alpha"),
        Mark(
            replace(_DOTS, label="Populations"),
            points[points["code_year"].isin(lines["code_year"])],
            "phos",
            "alpha",
            3,
        ),
    ]
    yield grid(
        "hatchery_regressions",
        say.hatchery_regressions(),
        marks,
        Scale("pHOS"),
        _PRODUCTIVITY,
        by="code_year",
    )


def _mortality(tables: Tables) -> Iterator[Chart]:
    marks = [
        Mark(estimate_key(str(estimate)), rows, "mortality_rate", "extinction_50", 3)
        for estimate, rows in tables["mortality_risk"].groupby("estimate", sort=False)
    ]
    scales = Scale("Adult mortality rate", "percent"), Scale("Risk in 50 years", "percent", 0, 1)
    yield grid("mortality_risk", say.mortality(), [*marks, level(_LIMIT, 0.2)], *scales)


def _abundance(tables: Tables) -> Iterator[Chart]:
    marks = [
        Mark(_JOINED, tables["abundance"], "year", "spawners", 3),
        Mark(replace(_LIMIT, label="Quasi-extinction"), tables["growth"], None, "threshold"),
    ]
    yield grid("abundance", say.counts(), marks, _YEAR, Scale("Natural-origin spawners", "count"))


def _replacement(tables: Tables) -> Iterator[Chart]:
    rates = tables["replacement"].assign(log_rate=np.log(tables["replacement"]["rate"]))
    marks = [Mark(_DOTS, rates, "brood_year", "log_rate", 3), level(REPLACEMENT, 0)]
    yield grid(
        "replacement", say.replacement(), marks, _BROOD_YEAR, Scale("Log spawners per spawner")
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
