"""How each population stands: its status, forecast and recovery, its benchmarks and its goal."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import pandas as pd

from bayescoho.lifecycle.reference_points import SHARES
from bayescoho.model.terms import RANDOM_TERMS
from bayescoho.pva.outlook.benchmarks import GOAL, NO_RICKER, RULED_OUT
from bayescoho.report.figures import BLUE, Mark, Scale, grid
from bayescoho.report.focus import CaseRow, Focus, fullest, table_of
from bayescoho.report.parts import (
    NO_CELL,
    Bullets,
    Cell,
    Finding,
    Fold,
    Key,
    Line,
    Part,
    Table,
    Tone,
    lined,
    pivot,
    table,
)
from bayescoho.report.plotting import MUTED, Chart
from bayescoho.report.validation import on_record
from bayescoho.report.words import (
    Wording,
    abundance,
    counted,
    estimated,
    number,
    number_range,
    percent,
)
from bayescoho.results.result import Assessment, typed_rows
from bayescoho.tables.reconstruction import rates_are_added

_ZONES: dict[str, Tone] = {"red": "bad", "amber": "doubtful", "green": "good"}
_CARRIED = {
    "residual": "each population's own last broods",
    "year_effect": "the good or bad years that its region has lately shared",
    "drift": "today's level of drift",
    "shared_drift": "today's level of drift",
}
_STATUS: dict[str, tuple[str, Callable[[float], str] | None]] = {
    "generation_mean": ("Last generation", None),
    "twelve_year_mean": ("Last 12 years", None),
    "trend": ("Trend a year, over 15", lambda slope: f"{math.expm1(slope):+z.1%}"),
    "change": ("Change in 3 generations", "{:+z,.0%}".format),
    "hatchery_share": ("Hatchery share", "{:.0%}".format),
}
_MOST_UNFOLDED = 25
_MOST_REGIONS = 3
_POINTS = {"sgen": "Sgen", "smsy": "Smsy", "umsy": "Umsy", "smax": "Smax", "msy": "MSY"}
_MOST_REASONS = 4
_PROFILES = {
    "yield": Key("Nearly the most yield", BLUE, line="-"),
    "overfishing": Key("Overfishing", "#c2185b", line="--"),
    "recruitment": Key("Nearly the most recruits", "#00796b", line=":"),
}

say = Wording("outlook")


@dataclass(frozen=True)
class RangedRow:
    """What the rows of `status.csv`, `forecast.csv` and `forecast_rules.csv` share."""

    population: str
    median: float
    lower: float
    upper: float


@dataclass(frozen=True)
class StatusRow(RangedRow):
    """A row of `status.csv`."""

    measure: str
    units: str
    probability: float
    last_year: int


@dataclass(frozen=True)
class ForecastRow(RangedRow):
    """A row of `forecast.csv`."""

    year: int
    kind: str
    units: str


@dataclass(frozen=True)
class RecoveryRow(CaseRow):
    """A row of `recovery.csv`."""

    goal: float
    probability_at_horizon: float
    years_to_hold: float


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


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Yield next year's run of each region, and any goal that is beyond its curve."""
    if (forecast := table_of(assessment, "forecast")) is not None:
        regions = _coming(forecast).groupby("region", sort=False)
        for region, own in regions if len(regions) <= _MOST_REGIONS else ():
            whole = (own["kind"] == "total") & own["population"].isin(["all", region])
            for row in (own if len(own) == 1 else own[whole]).itertuples():
                yield Finding(say.next_run(row, (own["broods_seen"] > 0.5).any()), "Forecast")
    recovery = table_of(assessment, "recovery")
    if recovery is not None and len(beyond := _beyond_curve(recovery)):
        yield Finding(say.beyond(beyond["population"]), "Recovery")


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the tables of status, the forecast and recovery, as far as there are any."""
    if (status := table_of(assessment, "status")) is not None:
        yield from _status_parts(status, focus)
    if (forecast := table_of(assessment, "forecast")) is not None:
        yield from _forecast_parts(assessment, forecast)
    if (recovery := table_of(assessment, "recovery")) is not None:
        yield from _recovery_parts(recovery, focus)


def _coming(forecast: pd.DataFrame) -> pd.DataFrame:
    """Return the forecast's first year."""
    first: pd.DataFrame = forecast[forecast["year"] == forecast["year"].min()]
    return first.assign(region=first.get("region", "all"), left_out=first.get("left_out", ""))


def _beyond_curve(recovery: pd.DataFrame) -> pd.DataFrame:
    return fullest(recovery).drop_duplicates("population").query("equilibrium < goal")


def _ranged(row: RangedRow, shown: Callable[[float], str]) -> Cell:
    if math.isnan(row.median):
        return NO_CELL
    lower, upper = shown(row.lower), shown(row.upper)
    return lined(shown(row.median), "" if lower == upper else f"{lower} to {upper}")


def _short(whole: Table) -> Part:
    return (
        whole if len(whole.rows) <= _MOST_UNFOLDED else Fold(whole.caption, [whole], printed=True)
    )


def _status_parts(status: pd.DataFrame, focus: Focus) -> Iterator[Part]:
    measures: dict[str, dict[str, StatusRow]] = {}
    for row in typed_rows(StatusRow, status):
        measures.setdefault(row.population, {})[row.measure] = row
    has_zones = status.loc[status["measure"] == "red", "probability"].notna().any()
    least_risk = focus.best.groupby("population")["risk"].min()
    ceiling = max(focus.ceilings, default=1)
    rows, flattered = [], []
    for name, own in measures.items():
        zone = max(_ZONES, key=lambda zone: own[zone].probability)
        chance, now = own[zone].probability, own["generation_mean"]
        at_risk = own["above_critical"].probability < 0.5 or least_risk.get(name, 0) > ceiling
        if zone == "green" and at_risk:
            flattered.append(name)
        cells = [lined(name, f"{now.units}, to {now.last_year}")]
        for measure, (_, shown) in _STATUS.items():
            cells.append(
                _ranged(own[measure], shown or partial(abundance, units=own[measure].units))
            )
        if has_zones:
            likeliest = lined(zone.title(), percent(chance), tone=_ZONES[zone])
            cells.append(NO_CELL if math.isnan(chance) else likeliest)
        rows.append(cells)
    header = ["Population", *(heading for heading, _ in _STATUS.values())]
    if has_zones:
        header.append("Likeliest zone")
    yield _short(table(say.status(has_zones), header, rows))
    if flattered:
        yield say.flattered(flattered)


def _forecast_parts(assessment: Assessment, forecast: pd.DataFrame) -> Iterator[Part]:
    def label(row: ForecastRow) -> Cell:
        if row.kind != "total":
            return Cell(row.population)
        return lined("All" if row.population == "all" else row.population, "total")

    def cell(row: ForecastRow) -> Cell:
        return _ranged(row, partial(abundance, units=row.units))

    years = {year: str(year) for year in sorted(forecast["year"].unique())}
    words, labels = _forecast_words(assessment, forecast), {"Population": label}
    rows = typed_rows(ForecastRow, forecast)
    yield _short(pivot(words, rows, labels, years, lambda row: row.year, cell))
    record = table_of(assessment, "forecast_record")
    yield say.no_record() if record is None else " ".join(on_record(record))
    if (rules := table_of(assessment, "forecast_rules")) is not None:
        yield _short(_rules_table(rules[rules["year"] == rules["year"].min()]))


def _forecast_words(assessment: Assessment, forecast: pd.DataFrame) -> str:
    own, counts = _coming(forecast).query("kind == 'population'"), assessment.inputs.table
    terms = [term for term in own["carried"].iloc[0].split(", ") if term]
    carried = dict.fromkeys(_CARRIED.get(term, f"today's level of {term}") for term in terms)
    shared = any(term.name in terms for term in RANDOM_TERMS if term.over == "region")
    measured = own.set_index("population")["covariates_measured"].str.split(", ")
    covariates = {
        covariate: [name for name, known in measured.items() if covariate in known]
        for covariate in assessment.inputs.study.covariates
    }
    stale = {}
    if (status := table_of(assessment, "status")) is not None:
        ended = status[~status["population"].isin(forecast["population"])]
        stale = ended.groupby("last_year")["population"].unique().to_dict()
    added = [] if counts is None else rates_are_added(counts)
    added = [name for name in added if name in set(own["population"])]
    return say.forecast(own, list(carried), shared, covariates, stale, added)


def _rules_table(rules: pd.DataFrame) -> Table:
    tiers = [column for column in rules.columns if column.startswith("tier_")]
    rows: list[Line] = [
        [
            "" if place else str(rule),
            row.population,
            _ranged(row, "{:.1%}".format),
            *map(percent, own[tiers].iloc[place]),
        ]
        for rule, own in rules.groupby("rule", sort=False)
        for place, row in enumerate(typed_rows(RangedRow, own))
    ]
    header = ["Rule", "Population", "Rate", *(f"Tier {place + 1}" for place in range(len(tiers)))]
    return table(say.forecast_rules(rules["year"].iloc[0]), header, rows, labels=2)


def _recovery_parts(recovery: pd.DataFrame, focus: Focus) -> Iterator[Part]:
    def cell(row: RecoveryRow) -> Cell:
        since = "already" if row.years_to_hold == 0 else ""
        if row.years_to_hold > 0:
            since = f"after {counted(int(row.years_to_hold), 'year')}"
        return lined(percent(row.probability_at_horizon), since)

    def goal(row: RecoveryRow) -> str:
        return f"goal {number(row.goal)}"

    words = say.recovery(focus, focus.study.projection.start == "equilibrium")
    rows = fullest(recovery[recovery["horizon"] == focus.horizon]).assign(units="")
    yield _short(focus.rule_table(words, "recovery", typed_rows(RecoveryRow, rows), cell, goal))
    yield from map(say.shortfall, _beyond_curve(recovery).itertuples())


def benchmark_parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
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
    assert assessment.projection is not None
    units = assessment.projection["units"].to_series()
    lines = {}
    for name, rows in _by_population(found[found["reason"] != NO_RICKER]).items():
        smsy, *goal = (rows[benchmark].median for benchmark in ("smsy", *GOAL))
        known = None if math.isnan(smsy) else smsy, None if math.isnan(goal[0]) else goal
        lines[name] = say.card(*known, units[name], RULED_OUT in rows["smsy"].reason)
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
    return grid("profiles", say.profiles(), marks, *scales)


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
