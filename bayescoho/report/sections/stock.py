"""The whole stock: what each rule catches and risks overall, under each scenario."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from itertools import batched, pairwise

import pandas as pd

from bayescoho.pva.advice.decisions import RuleRow, beaten, equal_risk
from bayescoho.report import answer
from bayescoho.report.figures import MOST_SERIES, Scale, grid
from bayescoho.report.focus import Focus, fullest, table_of
from bayescoho.report.parts import Cell, Finding, Fold, Line, Part, Table, lined, pivot, table
from bayescoho.report.plotting import Chart, shortened
from bayescoho.report.sections.outcomes import rule_marks
from bayescoho.report.words import BLANK, ESTIMATES, Wording, exact_percent, number, rough
from bayescoho.results.result import Assessment, typed_rows
from bayescoho.study.schema import Study
from bayescoho.study.sections.projection import BASE
from bayescoho.study.sections.rules import LITTLE_FISHING, Matrix
from bayescoho.study.variants import variants_of

_MOST_RULES_IN_FINDINGS = 3
_MOST_SCENARIOS = 8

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
