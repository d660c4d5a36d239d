"""Benchmarks, the escapement goal and its profiles, and the limit for the whole stock."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from bayescoho.lifecycle.reference_points import SHARES
from bayescoho.pva.outlook.benchmarks import GOAL, NO_RICKER, RULED_OUT
from bayescoho.report import figures
from bayescoho.report.figures import Mark, Scale
from bayescoho.report.focus import Focus, table_of
from bayescoho.report.parts import NO_CELL, Bullets, Cell, Fold, Key, Part, lined, table
from bayescoho.report.plotting import MUTED, Chart
from bayescoho.report.words import Wording, abundance, estimated, number, number_range, percent
from bayescoho.results.result import Assessment, typed_rows

_POINTS = {"sgen": "Sgen", "smsy": "Smsy", "umsy": "Umsy", "smax": "Smax", "msy": "MSY"}
_MOST_REASONS = 4
_PROFILES = {
    "yield": Key("Nearly the most yield", figures.BLUE, line="-"),
    "overfishing": Key("Overfishing", "#c2185b", line="--"),
    "recruitment": Key("Nearly the most recruits", "#00796b", line=":"),
}

say = Wording("outlook")


@dataclass(frozen=True)
class BenchmarkRow:
    """A row of `benchmarks.csv`."""

    population: str
    benchmark: str
    median: float
    lower: float
    upper: float
    reason: str
    least_count: float
    most_count: float


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the benchmarks, their profiles and the whole stock's limit, if a Ricker was fitted."""
    found = table_of(assessment, "benchmarks")
    if found is None or (found := found[found["reason"] != NO_RICKER]).empty:
        return
    rows: list[list[Cell | str]] = []
    for name, own in _by_population(found).items():
        goal = _span(*(own[end].median for end in GOAL))
        record = _span(own["smsy"].least_count, own["smsy"].most_count)
        rows.append([name, *(_point(own[point]) for point in _POINTS), goal, record])
    header = ["Population", *_POINTS.values(), "Goal", "On record"]
    yield table(say.benchmarks(found["curve"].iloc[0]), header, rows)
    # Smax exists in every draw, so its reason is only what is said of the whole fit.
    told = found[found["median"].isna() | (found["benchmark"] == "smax")]
    if reasons := _reasons(told, "population"):
        yield Fold("Why a number is withheld or in doubt", [Bullets(reasons)], printed=True)
    if (profiles := table_of(assessment, "profiles")) is not None:
        yield _profile_chart(profiles, found, assessment.inputs.table)
    if (limits := table_of(assessment, "stock_limit")) is not None:
        yield from _limit_parts(limits[limits["rule"].isin(focus.shown_rules)], focus)


def card_lines(assessment: Assessment) -> dict[str, str]:
    """Return a plain sentence for the card of each population that has a Ricker curve."""
    if (found := table_of(assessment, "benchmarks")) is None:
        return {}
    recent, units = {}, {}
    if (status := table_of(assessment, "status")) is not None:
        own = status[status["measure"] == "generation_mean"].set_index("population")
        recent, units = own["median"].dropna().to_dict(), own["units"].to_dict()
    lines = {}
    for name, rows in _by_population(found[found["reason"] != NO_RICKER]).items():
        smsy, *goal = (rows[benchmark].median for benchmark in ("smsy", *GOAL))
        known = None if math.isnan(smsy) else smsy, None if math.isnan(goal[0]) else goal
        lines[name] = say.card(
            *known, recent.get(name), units.get(name, ""), RULED_OUT in rows["smsy"].reason
        )
    return lines


def _by_population(benchmarks: pd.DataFrame) -> dict[str, dict[str, BenchmarkRow]]:
    found: dict[str, dict[str, BenchmarkRow]] = {}
    for row in typed_rows(BenchmarkRow, benchmarks):
        found.setdefault(row.population, {})[row.benchmark] = row
    return found


def _reasons(rows: pd.DataFrame, by: str) -> list[str]:
    names = rows[rows["reason"] != ""].groupby("reason", sort=False)[by].unique()
    return [say.reason(list(own), reason) for reason, own in names.items()]


def _point(row: BenchmarkRow) -> Cell:
    def shown(value: float) -> str:
        if math.isnan(value):
            return "none"
        return f"{value:.0%}" if row.benchmark == "umsy" else abundance(value, "")

    if math.isnan(row.median):
        return NO_CELL
    ends = "" if row.lower == row.upper else f"{shown(row.lower)} to {shown(row.upper)}"
    return lined(shown(row.median), ends)


def _span(least: float, most: float) -> Cell:
    return NO_CELL if math.isnan(least) else Cell(number_range(least, most))


def _profile_chart(
    profiles: pd.DataFrame, benchmarks: pd.DataFrame, counts: pd.DataFrame | None
) -> Chart:
    shown = profiles[profiles["share"] == max(SHARES)]
    names = list(shown["population"].unique())
    marks = [
        Mark(key, shown[shown["profile"] == profile], "spawners", "probability")
        for profile, key in _PROFILES.items()
    ]
    goals = benchmarks[benchmarks["benchmark"].isin(GOAL)].dropna(subset="median")
    marks.append(Mark(Key("Goal", MUTED, line="-"), goals, "median", None))
    if counts is not None:
        record = counts[counts["population"].isin(names)].dropna(subset="spawners")
        key = Key("Escapement on record", MUTED, "o", hollow=True)
        marks.append(Mark(key, record.assign(floor=0.0), "spawners", "floor", sets_scale=False))
    scales = Scale("Spawners", "count"), Scale("Chance", "percent", high=1)
    return figures.grid("profiles", say.profiles(), marks, *scales)


def _limit_parts(limits: pd.DataFrame, focus: Focus) -> Iterator[Part]:
    if limits["all_above"].notna().any():
        rows = [
            [
                "All" if group == "all" else str(group),
                str(horizon),
                focus.label(str(rule)),
                *(number(estimated(each)) for each in own["spawners"]),
                percent(own["all_above"].iloc[0]),
            ]
            for (group, horizon, rule), own in limits.dropna(subset="all_above")
            .sort_values("horizon", kind="stable")
            .groupby(["group", "horizon", "rule"], sort=False)
        ]
        chances = [f"{chance:.0%} chance" for chance in limits["chance"].unique()]
        header = ["Stock", "Years", "Rule", *chances, "All above"]
        yield table(say.stock_limit(), header, rows, labels=3)
    named = limits.assign(
        limit="A blank limit of " + limits["group"].replace("all", "the whole stock")
    )
    if reasons := _reasons(named, "limit"):
        yield Bullets(reasons[:_MOST_REASONS])
