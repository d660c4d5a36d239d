"""Status, forecast and recovery: how each population is doing, what will return, and when."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import pandas as pd

from bayescoho.model.terms import RANDOM_TERMS
from bayescoho.report.focus import CaseRow, Focus, fullest, table_of
from bayescoho.report.parts import (
    NO_CELL,
    Cell,
    Finding,
    Fold,
    Line,
    Part,
    Table,
    Tone,
    lined,
    pivot,
    table,
)
from bayescoho.report.validation import on_record
from bayescoho.report.words import Wording, abundance, counted, number, percent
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
