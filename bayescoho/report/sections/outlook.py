"""Status, forecast and recovery: how each population is doing, what will return, and when."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from bayescoho.errors import listed
from bayescoho.model.terms import RANDOM_TERMS
from bayescoho.report.focus import Focus, fullest, records, table_of
from bayescoho.report.parts import Cell, Finding, Fold, Part, Table, Tone
from bayescoho.report.sections.grids import by_rule, labelled_rows, shown_rules, table_notes
from bayescoho.report.validation.record import on_record
from bayescoho.report.words import BLANK, abundance, counted, number, percent
from bayescoho.results.assessment import Assessment
from bayescoho.tables.tidy.reconstruction import rates_are_added

_ZONES: dict[str, Tone] = {"red": "bad", "amber": "doubtful", "green": "good"}
_BENCHMARKS = {
    "above_critical": "Above critical threshold",
    "above_sgen": "Above Sgen",
    "above_smsy_80": "Above 80% of Smsy",
    "above_goal": "Above recovery goal",
}
_CARRIED = {
    "residual": "each population's own last broods",
    "year_effect": "the good or bad years that its region has lately shared",
    "drift": "today's level of drift",
    "shared_drift": "today's level of drift",
}
_NONE = Cell(BLANK, tone="quiet")
_MOST_UNFOLDED = 25
_MOST_REGIONS = 3


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Yield next year's run, and any goal that is beyond its curve."""
    if (forecast := table_of(assessment, "forecast")) is not None:
        coming = _coming(forecast)
        if len(regions := coming.groupby("region", sort=False)) <= _MOST_REGIONS:
            yield from filter(None, (_forecast_finding(own) for _, own in regions))
    if (recovery := table_of(assessment, "recovery")) is not None:
        best = fullest(recovery).drop_duplicates("population")
        if len(beyond := best.loc[best["equilibrium"] < best["goal"], "population"]):
            yield Finding(
                f"Even with no fishing, the recovery goal is above what the curve can produce for "
                f"{listed(beyond)}.",
                "Recovery",
            )


def _coming(forecast: pd.DataFrame) -> pd.DataFrame:
    """Return the forecast's first year."""
    first: pd.DataFrame = forecast[forecast["year"] == forecast["year"].min()]
    return first.assign(region=first.get("region", "all"), left_out=first.get("left_out", ""))


def _forecast_finding(region: pd.DataFrame) -> Finding | None:
    """Return next year's run of one region: its total, or its only population's."""
    whole = (region["kind"] == "total") & region["population"].isin(["all", *region["region"]])
    for row in records(region if len(region) == 1 else region[whole]):
        low, middle, high = (_rounded(at, row.units) for at in (row.lower, row.median, row.upper))
        whose = " in all" if row.population == "all" else f" for {row.population}"
        if row.left_out:
            whose += f", without {listed(row.left_out.split(', '))}"
        text = (
            f"The natural run of {row.year} is forecast at {middle} {row.units}{whose} "
            f"(80% interval {low} to {high})."
        )
        if (region["broods_seen"] > 0.5).any():
            text += " The data already hold recruits of its broods, which narrows that."
        return Finding(text, "Forecast")
    return None


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the tables of status, the forecast and recovery, as far as there are any."""
    if (status := table_of(assessment, "status")) is not None:
        yield from _status_parts(status)
    if (forecast := table_of(assessment, "forecast")) is not None:
        yield from _forecast_parts(assessment, forecast)
    if (recovery := table_of(assessment, "recovery")) is not None:
        yield from _recovery_parts(assessment, recovery, focus)


def _rounded(fish: float, units: str = "") -> str:
    return abundance(float(f"{fish:.3g}"), units)


def _ranged(row: Any, shown: Callable[[float], str] | None = None) -> Cell:
    """Return a median with its interval, by default as a number of fish."""
    if math.isnan(row.median):
        return _NONE
    shown = shown or partial(_rounded, units=row.units)
    ends = [shown(row.lower), shown(row.upper)]
    return Cell(shown(row.median), [" to ".join(ends)] * (ends[0] != ends[1]))


def _short(table: Table) -> Part:
    return (
        table if len(table.rows) <= _MOST_UNFOLDED else Fold(table.caption, [table], printed=True)
    )


def _status_parts(status: pd.DataFrame) -> Iterator[Part]:
    measures: dict[str, dict[str, Any]] = {}
    for row in records(status):
        measures.setdefault(row.population, {})[row.measure] = row
    main, chances, flattered = [], [], []
    for name, own in measures.items():
        zone = max(_ZONES, key=lambda zone: own[zone].probability)
        chance, now = own[zone].probability, own["generation_mean"]
        flattered += [name] * (zone == "green" and own["above_critical"].probability < 0.5)
        main.append(
            [
                Cell(name, [f"{now.units}, to {now.last_year}"]),
                *(_ranged(own[measure]) for measure in ("generation_mean", "twelve_year_mean")),
                _ranged(own["trend"], lambda slope: f"{math.expm1(slope):+.1%}"),
                _ranged(own["change"], "{:+,.0%}".format),
                _ranged(own["hatchery_share"], "{:.0%}".format),
                _NONE
                if math.isnan(chance)
                else Cell(zone.title(), [percent(chance)], _ZONES[zone]),
            ]
        )
        falls = [Cell(percent(own[f"fall_{fall}"].probability)) for fall in (30, 50, 70)]
        above = [
            Cell(percent(row.probability), [abundance(row.median, row.units)] * (row.median > 0))
            for row in map(own.__getitem__, _BENCHMARKS)
        ]
        chances.append([Cell(name), *falls, *above])
    header = [
        *("Population", "Last generation", "Last 12 years", "Trend a year, over 15"),
        *("Change in 3 generations", "Hatchery share", "Likeliest zone"),
    ]
    note = (
        "Geometric means, with 80% intervals. The trend compares years of the same brood line, and "
        "its interval holds the scatter among years."
    )
    if status.loc[status["measure"] == "red", "probability"].notna().any():
        note += (
            " The zones are Canada's: red is under Sgen, and green is above 80% of Smsy, both of "
            "the long-run Ricker curve."
        )
    else:
        header, main = header[:-1], [row[:-1] for row in main]
    if any(_NONE in row for row in main):
        note += " A dash is a measure that the data cannot give: status.csv says why."
    yield _short(Table("Natural-origin spawners at the last count", header, main, note=note))
    if flattered:
        yield (
            "Green says only that the spawners nearly fill the fitted curve, however low that is. "
            f"{listed(flattered)} {'is' if len(flattered) == 1 else 'are'} most likely green, and "
            "yet under the critical threshold."
        )
    header = ["Population", *(f"Fell {fall}%" for fall in (30, 50, 70)), *_BENCHMARKS.values()]
    note = "Falls are over three generations. Under each chance is the benchmark, in spawners."
    yield Fold(
        "The chance of a fall, and of being above each benchmark",
        [Table("", header, chances, note=note)],
    )


def _forecast_parts(assessment: Assessment, forecast: pd.DataFrame) -> Iterator[Part]:
    years = sorted(forecast["year"].unique())
    rows = []
    for name, own in forecast.groupby("population", sort=False):
        found = {row.year: _ranged(row) for row in records(own)}
        total = own["kind"].iloc[0] == "total"
        label = Cell("All" if total and name == "all" else str(name), ["total"] * total)
        rows.append([label, *(found.get(year, _NONE) for year in years)])
    caption = "Forecast of the natural run before harvest, with 80% intervals"
    note = " ".join(_forecast_basis(assessment, _coming(forecast)))
    yield _short(Table(caption, ["Population", *map(str, years)], rows, note=note))
    if (record := table_of(assessment, "forecast_record")) is None:
        yield "The forecast has no record yet on these data. The backtest command scores it, and this report then shows how it did."
    else:
        yield " ".join(on_record(record))
    if (rules := table_of(assessment, "forecast_rules")) is not None:
        yield _short(_rules_table(rules[rules["year"] == years[0]]))


def _forecast_basis(assessment: Assessment, coming: pd.DataFrame) -> Iterator[str]:
    own, study = coming[coming["kind"] == "population"], assessment.inputs.study
    terms = own["carried"].iloc[0].split(", ")
    carried = dict.fromkeys(
        _CARRIED.get(term, f"today's level of {term}") for term in terms if term
    )
    yield f"It uses {listed(['the counted parents', *carried])}."
    if not any(term.name in terms for term in RANDOM_TERMS if term.over == "region"):
        yield "This model carries no shared state of the ocean from one year to the next."
    for name in study.covariates:
        known = own["covariates_measured"].map(lambda names, name=name: name in names.split(", "))
        if known.any():
            yield f"It uses {name} as measured for the first year's brood{f' of {listed(own.population[known])}' * (not known.all())}."
        else:
            yield f"No {name} is yet measured for the first year's brood, so past years stand in."
    if len(lacking := own.loc[own["parents_counted"] < 0.5, "population"]):
        yield f"The first year's parents were not counted for {listed(lacking)}, and are simulated."
    if len(seen := own.loc[own["broods_seen"] > 0.5, "population"]):
        yield f"The data already hold recruits of the first year's broods for {listed(seen)}, which narrows it."
    if "smolts_counted" in own and len(left := own.loc[own["smolts_counted"] > 0.5, "population"]):
        yield f"It uses the smolts counted from the first year's broods for {listed(left)}."
    if own["region"].nunique() > 1:
        yield "Regions are not added together."
    elif not (coming["population"] == "all").any() and own["units"].nunique() > 1:
        yield "There is no total of all, since the units differ."
    if (status := table_of(assessment, "status")) is not None:
        stale = status[~status["population"].isin(assessment.tables["forecast"]["population"])]
        for year, names in stale.groupby("last_year")["population"].unique().items():
            yield f"The counts of {listed(names)} end in {year}, too long ago for a forecast or a part in a total."
    if assessment.inputs.table is not None and (added := rates_are_added(assessment.inputs.table)):
        yield f"With no harvest data, the run of {listed(added)} is what past fishing would leave."


def _rules_table(rules: pd.DataFrame) -> Table:
    tiers = [column for column in rules.columns if column.startswith("tier_")]
    rows = [
        [
            Cell(str(rule) * (not place)),
            Cell(row.population),
            _ranged(row, "{:.1%}".format),
            *(Cell(percent(getattr(row, tier))) for tier in tiers),
        ]
        for rule, own in rules.groupby("rule", sort=False)
        for place, row in enumerate(records(own))
    ]
    return Table(
        f"The rate that each rule would set in {rules['year'].iloc[0]}, and each tier's chance",
        ["Rule", "Population", "Rate", *(f"Tier {place + 1}" for place in range(len(tiers)))],
        rows,
        labels=2,
        note="The median rate, and its 80% interval, if the rule were to read the true run.",
    )


def _recovery_parts(assessment: Assessment, recovery: pd.DataFrame, focus: Focus) -> Iterator[Part]:
    def cell(row: Any) -> Cell:
        chance = percent(row.probability_at_horizon)
        if math.isnan(row.years_to_hold):
            return Cell(chance)
        years = int(row.years_to_hold)
        return Cell(chance, [f"after {counted(years, 'year')}" if years else "already"])

    rules, best = shown_rules(focus), fullest(recovery[recovery["horizon"] == focus.horizon])
    rows = [
        [
            Cell(labels[0].text, [f"goal {number(own[0].goal)}"]),
            labels[1],
            *by_rule(own, rules, cell),
        ]
        for labels, own in labelled_rows(best)
    ]
    notes = [
        "The 12-year geometric mean of natural-origin spawners must then be at the goal. Under a "
        "chance of half or more is the time from which most futures are at it in every year.",
        "As the study asks, the futures start from equilibrium, not from the last counts."
        * (assessment.inputs.study.projection.start == "equilibrium"),
        *table_notes(best, focus, rules, "recovery"),
    ]
    caption = f"The chance of being at the recovery goal in {focus.horizon} years, {focus.by}"
    header = ["Population", "Estimate", *map(focus.label, rules)]
    yield _short(Table(caption, header, rows, labels=2, note=" ".join(filter(None, notes))))
    for row in records(best.drop_duplicates("population").query("equilibrium < goal")):
        rise = f"Survival would have to rise {number(row.survival_factor)}-fold"
        if math.isinf(row.capacity_factor):
            yield f"{row.population}'s curve does not reach replacement, so no gain in capacity can bring it to its goal. {rise}."
        else:
            yield (
                f"{row.population}'s goal is above the {_rounded(row.equilibrium)} spawners at which "
                f"its curve settles with no fishing or hatchery fish. {rise}, or capacity "
                f"{number(row.capacity_factor)}-fold."
            )
