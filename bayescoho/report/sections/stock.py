"""What each rule brings besides risk: catch and spawners, for the whole stock and each population."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from itertools import batched, pairwise

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, suggestion
from bayescoho.pva.advice.decisions import RuleRow, beaten, equal_risk
from bayescoho.report import answer, plotting
from bayescoho.report.figures import MOST_SERIES, Mark, Scale, grid, series_keys
from bayescoho.report.focus import (
    CaseRow,
    Focus,
    Wanted,
    fullest,
    in_order,
    panel_populations,
    table_of,
)
from bayescoho.report.parts import Cell, Finding, Fold, Key, Line, Part, Table, lined, pivot, table
from bayescoho.report.plotting import Chart, shortened
from bayescoho.report.words import (
    BLANK,
    ESTIMATES,
    Wording,
    abundance,
    exact_percent,
    number,
    rough,
)
from bayescoho.results.result import Assessment, typed_rows
from bayescoho.study.schema import Study
from bayescoho.study.sections.projection import BASE
from bayescoho.study.sections.rules import LITTLE_FISHING, Matrix
from bayescoho.study.variants import variants_of
from bayescoho.tables.reconstruction import filled_phos

_MOST_RULES_IN_FINDINGS = 3
_MOST_SCENARIOS = 8
CONSTANT = Key("Constant rates", plotting.MUTED, "o", "-")
_COUNTS = Key("Counts", plotting.INK, "o")
_THRESHOLDS = {
    "critical": Key("Critical threshold", plotting.MUTED, line="--"),
    "quasi-extinction": Key("Quasi-extinction threshold", plotting.ALARM, line="-."),
}
_LEVEL = Key("The level that risk is measured against", plotting.ALARM, line="-.")
_FAN = ["p10", "p25", "p50", "p75", "p90"]

say = Wording("details")


@dataclass(frozen=True)
class StockRow:
    """A row of `stock.csv`."""

    scenario: str
    rule: str
    units: str
    median_harvest: float
    median_spawners: float
    mean_rate: float
    little_fishing_frequency: float


@dataclass(frozen=True)
class ScenarioRow:
    """A row of `scenarios.csv`."""

    scenario: str
    population: str
    risk: float
    mcse: float


@dataclass(frozen=True)
class OutcomeRow(CaseRow):
    """A row of `outcomes.csv`."""

    median_harvest: float
    median_spawners: float


def _options(rows: list[RuleRow]) -> pd.DataFrame:
    """Return one scenario's rules that fish every population, with what each is judged by as its `risk`."""
    options = pd.DataFrame(asdict(row) | {"risk": row.measure} for row in rows)
    options = options[options["fished"] == options["out_of"]].dropna(subset="catch")
    return options.assign(beaten=beaten(options))


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Compare each named rule with the constant rate of equal risk."""
    if (case := answer.case_of(assessment, focus)) is None or not case.rules:
        return
    options = _options(case.scenarios[BASE])
    constants = options[~options["rule"].isin(focus.named)]
    named = [row for row in case.rules if row.rule in set(options["rule"]) and pd.isna(row.rate)]
    sentences = [
        say.against_a_constant_rate(row, equal_risk(constants, row.measure))
        for row in named[:_MOST_RULES_IN_FINDINGS]
    ]
    if sentences:
        yield Finding(" ".join(sentences), "Rules against constant rates")


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the verdicts on the rules with their figure, the stock's outcomes, and each matrix's use."""
    study, case = assessment.inputs.study, answer.case_of(assessment, focus)
    if case and case.scenarios:
        yield answer.rule_table(case, focus.shown_rules, _MOST_SCENARIOS)
        options = pd.concat(map(_options, case.scenarios.values()), ignore_index=True)
        if len(options):
            yield decision_chart(options, focus)
    if (stock := table_of(assessment, "stock")) is None:
        return
    stock = fullest(stock, "group")
    yield from matrix_tables(stock, study)
    if len(focus.populations) > 1 or study.scenarios:
        first, *others = (_stock_table(own, focus) for _, own in stock.groupby("group", sort=False))
        yield first
        yield Fold("Each region and stratum", others)
    if (scenarios := table_of(assessment, "scenarios")) is not None:
        rules = [rule for rule in focus.shown_rules if rule in (*study.rules, focus.reference)]
        tables = [_scenario_table(scenarios, rule, focus) for rule in rules]
        yield Fold("Each population's risk in each scenario", tables)


def decision_chart(options: pd.DataFrame, focus: Focus) -> Chart:
    """Return catch against what each rule is judged by, with a panel for each scenario."""
    named = [rule for rule in focus.named if rule in set(options["rule"])]
    leads = dict(zip(options["scenario"], options["lead"], strict=True))
    label = f"Typical yearly catch ({shortened(options['units'].iloc[0], 14)})"
    return grid(
        "decision",
        say.decision_chart(len(named), MOST_SERIES),
        rule_marks(options, named, "catch", "risk", options["beaten"]),
        Scale(label, "count", 0, 1.08 * options["catch"].max() or 1),
        lambda name: Scale(
            "Highest risk" if leads[name] == "ceiling" else "Most risk added", "percent"
        ),
        by="scenario",
    )


def _stock_table(stock: pd.DataFrame, focus: Focus) -> Table:
    """Return one group's catch, spawners and fishing, under the rules that fish all of it."""
    whole = stock["out_of"] == stock.groupby("scenario")["out_of"].transform("max")
    scenarios = stock["scenario"].unique()[:_MOST_SCENARIOS]
    shown = stock[whole & stock["rule"].isin(focus.shown_rules) & stock["scenario"].isin(scenarios)]
    rows = [
        [
            "" if repeated else row.scenario,
            focus.label(row.rule),
            *(rough(value, row.units) for value in (row.median_harvest, row.median_spawners)),
            *map(_share, (row.mean_rate, row.little_fishing_frequency)),
        ]
        for row, repeated in zip(
            typed_rows(StockRow, shown), shown["scenario"].duplicated(), strict=True
        )
    ]
    header = ["Scenario", "Rule", "Catch", "Spawners", "Mean rate", "Years of little fishing"]
    first = stock.iloc[0]
    words = say.stock_table(
        first["group"], ESTIMATES[first["estimate"]], first["units"], LITTLE_FISHING
    )
    return _by_scenario(words, header, rows, len(scenarios) > 1)


def _share(value: float) -> str:
    return BLANK if pd.isna(value) else "<1%" if 0 < value < 0.005 else f"{value:.0%}"


def _scenario_table(scenarios: pd.DataFrame, rule: str, focus: Focus) -> Table:
    return pivot(
        f"The {focus.measure} {focus.under(rule)}\nscenarios.csv has every rule, scenario and horizon.",
        typed_rows(ScenarioRow, fullest(focus.rows(scenarios[scenarios["rule"] == rule]))),
        {"Population": lambda row: row.population},
        {name: name for name in scenarios["scenario"].unique()[:_MOST_SCENARIOS]},
        lambda row: row.scenario,
        lambda row: focus.cell(row.risk, row.mcse),
    )


def matrix_tables(stock: pd.DataFrame, study: Study) -> Iterator[Table]:
    """Yield how often each cell of each matrix sets the rate, laid out as the matrix is."""
    varied = {each.labels.get("scenario"): each.study for each in variants_of(study)}
    for name, rule in study.rules.items():
        own = stock[stock["rule"] == name]
        if not isinstance(rule, Matrix) or own.empty:
            continue
        own = own[own["group"] == own["group"].to_numpy()[own["out_of"].argmax()]]
        rows = []
        tiers = [f"used_tier_{tier + 1}" for tier in range(len(rule.rates) * len(rule.survival))]
        for scenario, *used in own[["scenario", *tiers]].to_numpy()[:_MOST_SCENARIOS]:
            if scenario in varied and varied[scenario].rules[name] != rule:
                continue  # its cells are not these
            by_row = zip(
                _parent_tiers(rule), batched(used, len(rule.survival)), rule.rates, strict=True
            )
            for place, (label, shares, rates) in enumerate(by_row):
                rows.append(["" if place else scenario, label, *map(_use, shares, rates)])
        header = ["Scenario", "Parent spawners", *_spans(rule.survival)]
        yield _by_scenario(say.matrix_table(name, rule), header, rows, bool(study.scenarios))


def _use(share: float, rate: float) -> Cell:
    return lined(_share(share), f"rate {exact_percent(rate)}", tone="" if share else "quiet")


def _by_scenario(words: str, header: list[str], rows: Iterable[Line], several: bool) -> Table:
    """Return a table whose first column, of scenarios, is left out unless there are `several`."""
    if several:
        return table(words, header, rows, labels=2)
    return table(words, header[1:], (row[1:] for row in rows))


def _parent_tiers(rule: Matrix) -> list[str]:
    """Return the spawners of each row or, where the groups differ in them, its rank."""
    levels = set(rule.spawners.values()) if isinstance(rule.spawners, dict) else {rule.spawners}
    if len(levels) == 1:
        return _spans(levels.pop())
    ends = {1: " (fewest)", len(rule.rates): " (most)"}
    return [f"tier {tier}{ends.get(tier, '')}" for tier in range(1, len(rule.rates) + 1)]


def _spans(starts: tuple[float, ...]) -> list[str]:
    edges = [number(start) for start in starts[1:]]
    if not edges:
        return ["any"]
    between = (f"{low} to {high}" for low, high in pairwise(edges))
    return [f"under {edges[0]}", *between, f"{edges[-1]} or more"]


def population_parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield each rule's harvest against its risk, and its harvest and spawners."""
    beaten = set()
    if (tradeoffs := table_of(assessment, "tradeoffs")) is not None:
        rows = fullest(focus.rows(tradeoffs))
        beaten = set(rows[rows["median_dominated"]].set_index(["population", "rule"]).index)
        if rows["rule"].isin(focus.named).any():
            yield tradeoff_chart(rows, focus)

    def cell(row: OutcomeRow) -> Cell:
        mark = "\N{DAGGER}" if (row.population, row.rule) in beaten else ""
        return lined(
            abundance(row.median_harvest, row.units) + mark,
            abundance(row.median_spawners, row.units),
        )

    if (outcomes := table_of(assessment, "outcomes")) is not None:
        words = say.outcomes_table(focus, outcomes["years"].max(), bool(beaten))
        best = in_order(fullest(outcomes), focus.populations)
        yield focus.rule_table(
            words, "outcomes", typed_rows(OutcomeRow, best), cell, lambda row: row.units
        )


def rule_marks(
    rows: pd.DataFrame, named: list[str], x: str, y: str, beaten: pd.Series
) -> list[Mark]:
    """Return the constant rates as a line, and the first named rules as points, hollow if `beaten`."""
    marks = [Mark(CONSTANT, rows[~rows["rule"].isin(named)].sort_values("rate"), x, y, 3)]
    for rule, key in series_keys(named[:MOST_SERIES]).items():
        own = rows["rule"] == rule
        marks += [
            Mark(replace(key, hollow=True), rows[own & beaten], x, y, 6),
            Mark(key, rows[own & ~beaten], x, y, 6),
        ]
    return marks


def tradeoff_chart(rows: pd.DataFrame, focus: Focus) -> Chart:
    """Return risk against harvest, with a panel for each population that a named rule fishes."""
    fished = rows.loc[rows["rule"].isin(focus.named), "population"].unique()
    names, rest = panel_populations(list(fished), focus, None)
    units = dict(zip(rows["population"], rows["units"], strict=True))

    def across(name: str) -> Scale:
        added = "added " if name in focus.added else ""
        return Scale(f"Typical {added}harvest ({shortened(units[name], 14)})", "count")

    marks = rule_marks(rows, list(focus.named), "median_harvest", "risk", rows["median_dominated"])
    up = Scale(f"Risk in {focus.horizon} years", "percent")
    words = say.tradeoff_chart(focus, MOST_SERIES, rest)
    return grid("tradeoffs", words, marks, across, up, panels=names)


def spawners_chart(
    projection: xr.Dataset,
    table: pd.DataFrame | None,
    focus: Focus,
    rule: str | float | None = None,
    populations: Wanted = None,
    *,
    for_council: bool = False,
) -> Chart:
    """Return fan charts of each population's fullest estimate under one rule, after the counts in `table`."""
    rule = _rule_named(focus, rule)
    fished = focus.best[focus.best["rule"] == rule].set_index("population")
    if for_council and populations is not None:
        populations = [name for name in populations if name in fished.index] or None
    names, rest = panel_populations(list(fished.index), focus, populations)
    recent = "start_year" in projection.attrs
    fans, counts, levels, across, up = [], [], [], {}, {}
    for name, past in _natural_counts(table, names).items():
        own = projection.sel(population=name)
        fan = own["spawners"].sel(estimate=fished["estimate"][name], rule=rule).to_pandas().T
        fan = pd.DataFrame(fan).dropna(how="all").set_axis(_FAN, axis="columns")
        limits = {key: level for key, level in own["level"].to_series().items() if level > 0}
        if for_council:
            limits = {key: level for key, level in limits.items() if key == focus.thresholds[name]}
        floor, top = _log_range(past, fan, list(limits.values()))
        past, across[name] = _time_scale(past, fan.index, recent)
        up[name] = Scale(f"Spawners ({fished['units'][name]})", "log", floor / 1.15, top)
        if for_council:
            up[name] = replace(up[name], label=say.short_units(fished["units"][name]))
        fans.append(fan.clip(lower=floor).reset_index().assign(population=name))
        shown = past.clip(lower=floor).to_numpy()
        counts.append(pd.DataFrame({"population": name, "year": past.index, "count": shown}))
        levels += [(name, key, level) for key, level in limits.items()]

    fan, colour = pd.concat(fans), plotting.COLOURS[fished["estimate"][names[0]]]
    lines = pd.DataFrame(levels, columns=["population", "threshold", "level"])
    marks = [
        Mark(Key("80% of futures", colour, band=0.16), fan, "year", ("p10", "p90")),
        Mark(Key("Half of futures", colour, band=0.28), fan, "year", ("p25", "p75")),
        *(
            Mark(
                _LEVEL if for_council else key,
                lines[lines["threshold"] == threshold],
                None,
                "level",
            )
            for threshold, key in _THRESHOLDS.items()
        ),
        Mark(Key("Typical future", colour, line="-"), fan, "year", "p50"),
        Mark(_COUNTS, pd.concat(counts), "year", "count", 2.2),
    ]
    ends = fan.groupby("population").last()
    return grid(
        "spawners",
        say.spawners_chart(focus, rule, any(map(len, counts)), recent, rest),
        marks,
        across.__getitem__,
        up.__getitem__,
        panels=names,
        alt=lambda name: say.spawners_alt(
            name, ends.loc[name] if name in ends.index else None, fished["units"][name]
        ),
    )


def _rule_named(focus: Focus, rule: str | float | None) -> str:
    if rule is None:
        return focus.reference
    for name, rate in focus.rules.items():
        if rule == name or (not isinstance(rule, str) and math.isclose(rule, rate)):
            return name
    raise InputError(
        f'No rule or rate "{rule}" was projected. {suggestion(str(rule), focus.rules)}'
    )


def _natural_counts(table: pd.DataFrame | None, names: list[str]) -> dict[str, pd.Series]:
    found = {name: pd.Series(dtype=float) for name in names}
    if table is not None:
        natural = (table["spawners"] * (1 - filled_phos(table))).set_axis(table["year"])
        by_name = natural.groupby(table["population"].to_numpy())
        found |= {str(name): own.dropna() for name, own in by_name if str(name) in found}
    return found


def _log_range(past: pd.Series, fan: pd.DataFrame, levels: list[float]) -> tuple[float, float]:
    values = np.concatenate([past, fan.to_numpy().ravel(), levels])
    values = values[np.isfinite(values) & (values > 0)]
    top = 1.4 * values.max() if len(values) else 10.0
    # A dying population would otherwise stretch the axis over dozens of powers of ten.
    lowest_shown = min([*levels, *past[past > 0], top / 100]) / 10
    return max(values.min() if len(values) else 1.0, lowest_shown) / 1.5, top


def _time_scale(past: pd.Series, years: pd.Index, recent: bool) -> tuple[pd.Series, Scale]:
    """Return the counts where they stand in time, and an axis that gives them half its length."""
    label = "Year" if recent else "Year counted, then years ahead" if len(past) else "Years ahead"
    # Counts keep their calendar years as labels, beside projected years that are counted from 1.
    shift = 0 if recent or past.empty else -past.index[-1]
    past = past.set_axis(past.index + shift)
    if len(past) < 2 or len(years) < 2:
        return past, Scale(label, "whole")
    first, now, last = past.index[0], years[0] - 1, years[-1]
    ticks = {year: f"{year - shift:.0f}" for year in (first, now)}
    ticks |= {
        year: f"{year:{'' if recent else '+'}.0f}" for year in (years[len(years) // 2 - 1], last)
    }
    ends = first - 0.06 * (now - first), last + 0.02 * (last - now)
    return past, Scale(label, "whole", *ends, ticks=ticks, middle=now + 0.5)
