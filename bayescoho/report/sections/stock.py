"""The whole stock: what each rule catches and risks overall, under each scenario."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from bayescoho.errors import listed
from bayescoho.pva.advice.decisions import Equivalent, beaten, equal_risk
from bayescoho.pva.advice.decisions import old_best as best
from bayescoho.pva.risk.summaries import EVERYONE
from bayescoho.report import plotting
from bayescoho.report.focus import Focus, evenly, fullest, records, table_of
from bayescoho.report.parts import Cell, Finding, Fold, Key, Part, Table
from bayescoho.report.plotting import Chart, Panel, line_style, shortened
from bayescoho.report.sections.grids import risk_tone, shown_rules
from bayescoho.report.words import BLANK, ESTIMATES, abundance, exact_percent, number, percent
from bayescoho.results.assessment import Assessment
from bayescoho.study.schema import Study
from bayescoho.study.sections.advice import Advice
from bayescoho.study.sections.rules import LITTLE_FISHING, Matrix
from bayescoho.study.sections.scenarios import BASE
from bayescoho.study.variants import variants_of

_DAGGER = "\N{DAGGER}"
_MOST_RULES_IN_FINDINGS = 3
_MOST_SCENARIOS = 8
# A loss that is likelier than this under the safest rule is not one that the rule decides.
_LIKELY = 0.5
_CONSTANT = Key("Constant rates", plotting.MUTED, "o", "-")
_BEATEN = Key("Hollow: beaten by another rule", plotting.MUTED, "o", hollow=True)
_MARKS = (
    *(("D", "#00796b"), ("s", "#7b3294"), ("^", "#1c2733")),
    *(("v", "#c2185b"), ("P", "#8a5a00"), ("X", "#33691e")),
)


@dataclass(frozen=True)
class Decision:
    """The rules that fish every population, under each scenario.

    `options` has the columns of `stock.csv`, with `catch`, `risk`, `mcse` and `beaten`. The risk is
    that `at_least` so many populations fall below their thresholds, `out_of` those that have one.
    """

    study: Study
    focus: Focus
    options: pd.DataFrame
    at_least: int
    out_of: int

    @property
    def scenarios(self) -> dict[str, pd.DataFrame]:
        """The options of each scenario, `base` first."""
        return {str(name): own for name, own in self.options.groupby("scenario", sort=False)}

    @property
    def named(self) -> list[str]:
        """The study's own rules that are among the options."""
        return [rule for rule in self.study.rules if rule in set(self.options["rule"])]

    @property
    def chance(self) -> str:
        """What the risk is, to follow "a 5%" or "the"."""
        threshold = self.focus.threshold
        if self.out_of == 1:
            return f"chance of falling below the {threshold} threshold within {self.focus.horizon} years"
        who = f"at least {self.at_least} of the {self.out_of} populations"
        verb = "falls below its" if self.at_least == 1 else "fall below their"
        ending = "" if self.at_least == 1 else "s"
        return f"chance that {who} {verb} {threshold} threshold{ending} within {self.focus.horizon} years"

    def equivalent(self, option: Any) -> Equivalent:
        """Return the constant rate that has an option's risk in its scenario."""
        own = self.scenarios[option.scenario]
        return equal_risk(own[~own["rule"].isin(self.study.rules)], option.risk)


def decision_of(assessment: Assessment, focus: Focus) -> Decision | None:
    """Return the choice that the study poses, or None if it has no whole-stock results."""
    stock, joint = table_of(assessment, "stock"), table_of(assessment, "stock_risk")
    if stock is None or joint is None:
        return None
    joint = joint[(joint["horizon"] == focus.horizon) & (joint["threshold"] == focus.threshold)]
    joint = _of_every_population(fullest(joint[joint["group"] == EVERYONE], "group"))
    base = joint[joint["scenario"] == BASE]
    if base.empty:
        return None
    safest = base.groupby("at_least")["risk"].min()
    at_least = int(min(safest.index[safest <= _LIKELY], default=1))
    risks = joint.loc[
        joint["at_least"] == at_least, ["scenario", "estimate", "rule", "risk", "mcse"]
    ]
    options = _of_every_population(_largest_group(stock).merge(risks))
    if BASE not in set(options["scenario"]):
        return None
    options = options.assign(catch=options["median_harvest"])
    lost = pd.concat([beaten(own) for _, own in options.groupby("scenario")])
    study, out_of = assessment.inputs.study, int(base["out_of"].max())
    return Decision(study, focus, options.assign(beaten=lost), at_least, out_of)


def _largest_group(stock: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `all` or, where units differ, of its part with the most populations."""
    largest = str(stock["group"].to_numpy()[stock["out_of"].argmax()])
    return stock[stock["group"] == largest]


def _of_every_population(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["out_of"] == table.groupby("scenario")["out_of"].transform("max")]


def scenario_findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Say whether the best rule depends on the scenario or, with one rule, how its risk does."""
    decision = decision_of(assessment, focus) if assessment.inputs.study.scenarios else None
    if decision is None or len(decision.scenarios) == 1:
        return
    if decision.options["rule"].nunique() > 1:
        yield Finding(_best_by_scenario(decision), "Scenarios")
        return
    rows = records(decision.options)
    risks = listed(f'{percent(row.risk, error=row.mcse)} under "{row.scenario}"' for row in rows)
    under = focus.under(rows[0].rule)
    yield Finding(f"The {decision.chance}, {under}, is {risks}.", "Scenarios")


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Compare each named rule with the constant rate of equal risk."""
    if not assessment.inputs.study.rules or not (decision := decision_of(assessment, focus)):
        return
    base = decision.scenarios[BASE]
    named = records(base[base["rule"].isin(decision.named) & base["rate"].isna()])
    sentences = [
        _against_a_constant_rate(decision, option, decision.chance if place == 0 else "chance")
        for place, option in enumerate(named[:_MOST_RULES_IN_FINDINGS])
    ]
    if sentences:
        yield Finding(" ".join(sentences), "Rules against constant rates")


def _against_a_constant_rate(decision: Decision, option: Any, chance: str) -> str:
    catch, same = abundance(_rounded(option.catch), option.units), decision.equivalent(option)
    rate, theirs = f"{same.rate:.0%}", abundance(_rounded(same.catch), option.units)
    comparison = {
        "found": f"A constant rate of about {rate} has the same risk, and catches {theirs}.",
        "safer": f"That is safer than any constant rate tried; {rate} catches {theirs}.",
        "riskier": f"That is riskier than any constant rate tried; {rate} catches {theirs}.",
        "unclear": "The constant rates tried cannot show which of them has the same risk.",
    }[same.status]
    return (
        f'"{option.rule}" typically catches {catch} {option.units} a year. Under it the {chance} is '
        f"{percent(option.risk, error=option.mcse)}. {comparison}"
    )


def _best_by_scenario(decision: Decision) -> str:
    """Name the rule with the most catch within the ceiling or, if none can be, within the added risk."""
    advice, scenarios = decision.study.advice, decision.scenarios
    ceiling, added = (advice.ceilings or Advice().ceilings)[0], advice.added_risks
    limits, aim = dict.fromkeys(scenarios, ceiling), f"at most {exact_percent(ceiling)}"
    best_means = f"The best catches most among the rules whose risk is {aim}."
    if added and best(scenarios[BASE], ceiling)[0] is None:
        limits = {name: own["risk"].min() + added[0] for name, own in scenarios.items()}
        # Where the loss is near certain, every rule would pass, however much harm it did.
        limits = {name: limit if limit < 1 else ceiling for name, limit in limits.items()}
        best_means = (
            f'No rule\'s risk is {aim} under "{BASE}", so the best catches most while adding at most '
            f"{100 * added[0]:g} points to the safest rule's risk."
        )
    chosen: dict[str | None, list[str]] = {}
    for name, own in scenarios.items():
        rule, at_limit = best(own, limits[name])
        chosen.setdefault(rule, []).append(f'"{name}"{" (at the limit)" * at_limit}')

    def called(rule: str) -> str:
        rate = decision.focus.rules.get(rule)
        if rule in decision.study.rules or rate is None:
            return f'"{rule}"'
        return f"a constant {exact_percent(rate)}" if rate else decision.focus.unfished

    meaning = f"Here risk is the {decision.chance}."
    if set(chosen) == {None}:
        return f"In no scenario is any rule's risk {aim}. {meaning}"
    answers = [
        f"Under {listed(names)} {f'it is {called(rule)}' if rule else 'no rule is safe enough'}."
        for rule, names in chosen.items()
    ]
    verdict = "depends on the scenario" if len(chosen) > 1 else "is the same in every scenario"
    return " ".join([f"The best rule {verdict}.", *answers, best_means, meaning])


def _rounded(catch: float) -> float:
    """Keep the digits that the median of a few thousand futures supports."""
    return float(f"{catch:.2g}")


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the decision table and its figure, the stock's outcomes, and each matrix's use."""
    study, decision = assessment.inputs.study, decision_of(assessment, focus)
    several = len(focus.populations) > 1
    if decision is not None and (decision.named or study.scenarios):
        yield decision_table(decision)
        yield decision_chart(decision, assessment.converged)
        if equivalents := equal_risk_table(decision):
            yield equivalents
    if (stock := table_of(assessment, "stock")) is None:
        return
    stock = fullest(stock, "group")
    yield from matrix_tables(stock, study)
    if several or study.scenarios:
        first, *others = (stock_table(own, focus) for _, own in stock.groupby("group", sort=False))
        yield first
        if others:
            yield Fold("Each region and stratum", others)
    if (scenarios := table_of(assessment, "scenarios")) is not None:
        rules = [rule for rule in shown_rules(focus) if rule in (*study.rules, focus.reference)]
        tables = [population_table(scenarios, rule, focus, study) for rule in rules]
        yield Fold("Each population's risk in each scenario", tables)


def _by_scenario(
    rows: pd.DataFrame, key: str, labels: dict[str, str], cell: Callable[[Any], Cell]
) -> tuple[list[str], list[list[Cell]], str]:
    """Return the scenarios shown, a row for each of `labels`, and a sentence if some are left out."""
    scenarios = list(rows["scenario"].unique())
    shown, found = scenarios[:_MOST_SCENARIOS], {}
    for row in records(rows):
        found[getattr(row, key), row.scenario] = row
    cells = [
        [
            Cell(label),
            *(cell(found[name, each]) if (name, each) in found else Cell(BLANK) for each in shown),
        ]
        for name, label in labels.items()
        if any((name, each) in found for each in shown)
    ]
    rest = f" These are {len(shown)} of {len(scenarios)} scenarios." * (shown != scenarios)
    return shown, cells, rest


def _rule_labels(focus: Focus) -> dict[str, str]:
    return {rule: focus.label(rule) for rule in shown_rules(focus)}


def decision_table(decision: Decision) -> Table:
    """Return risk and catch by rule and scenario, marking the rules that another beats."""
    study, options = decision.study, decision.options

    def cell(row: Any) -> Cell:
        catch = f"catch {abundance(_rounded(row.catch), row.units)}"
        tone = risk_tone(row.risk, study.advice.ceilings)
        return Cell(percent(row.risk, error=row.mcse) + _DAGGER * row.beaten, [catch], tone)

    shown, rows, rest = _by_scenario(options, "rule", _rule_labels(decision.focus), cell)
    first = options.iloc[0]
    notes = [
        f"{ESTIMATES[first['estimate']]} estimate. Catch is the yearly total of natural-origin "
        f"{first['units']} in the median future, over {first['years']} years."
    ]
    if first["group"] != EVERYONE:
        notes.append("It leaves out the populations that are counted in other units.")
    if decision.out_of < first["out_of"]:
        notes.append(
            f"The catch is of {first['out_of']} populations, and not all have that threshold."
        )
    if study.scenarios:
        notes.append(f'"{BASE}" is the study\'s own settings.')
    if options["beaten"].any():
        notes.append(f"{_DAGGER} Beaten: another rule catches more at a lower risk.")
    if decision.at_least > 1:
        notes.append(
            f"Under the safest rule, {decision.at_least - 1} or more fall below in most futures, so "
            f"the table counts {decision.at_least}; stock_risk.csv has every number."
        )
    if partial_rules := [f'"{rule}"' for rule in study.rules if rule not in decision.named]:
        notes.append(f"Left out, for fishing only some populations: {listed(partial_rules)}.")
    caption = f"The {decision.chance}, and the catch, by rule{' and scenario' * (len(shown) > 1)}"
    header = shown if study.scenarios else ["Risk"]
    return Table(caption, ["Rule", *header], rows, note=" ".join(notes) + rest)


def equal_risk_table(decision: Decision) -> Table | None:
    """Return the constant rate that each named rule is as risky as, if there are rules to compare."""

    def cell(row: Any) -> Cell:
        same = decision.equivalent(row)
        if same.status == "unclear":
            return Cell("unclear", tone="quiet")
        bound = {"safer": "under ", "riskier": "over "}.get(same.status, "")
        gain = row.catch / same.catch - 1 if same.catch else 0
        words = f"the rule catches {abs(gain):.0%} {'more' if gain > 0 else 'less'}"
        detail = words if abs(gain) >= 0.005 else "the same catch"
        return Cell(f"{bound}{same.rate:.0%}", [detail] if same.catch else [])

    options = decision.options[decision.options["rate"].isna()]
    shown, rows, rest = _by_scenario(options, "rule", _rule_labels(decision.focus), cell)
    note = f"Interpolated between the study's constant rates.{rest}"
    header = ["Rule", *(shown if decision.study.scenarios else ["Rate"])]
    return Table("The constant rate of equal risk", header, rows, note=note) if rows else None


def stock_table(stock: pd.DataFrame, focus: Focus) -> Table:
    """Return one group's catch, spawners and fishing, under the rules that fish all of it."""
    stock, labels = _of_every_population(stock), _rule_labels(focus)
    first, rows = stock.iloc[0], []
    for scenario, own in list(stock.groupby("scenario", sort=False))[:_MOST_SCENARIOS]:
        found = {row.rule: row for row in records(own)}
        for place, row in enumerate(found[rule] for rule in labels if rule in found):
            fish = (row.median_harvest, row.median_spawners)
            values = [
                *(abundance(_rounded(value), row.units) for value in fish),
                *(_share(value) for value in (row.mean_rate, row.little_fishing_frequency)),
            ]
            rows.append([*map(Cell, ["" if place else str(scenario), labels[row.rule], *values])])
    lone = stock["scenario"].nunique() == 1
    header = ["Scenario", "Rule", "Catch", "Spawners", "Mean rate", "Years of little fishing"]
    whose = "all populations" if first["group"] == EVERYONE else first["group"]
    return Table(
        f"Yearly totals for {whose}",
        header[lone:],
        [row[lone:] for row in rows],
        labels=2 - lone,
        note=f"{ESTIMATES[first['estimate']]} estimate, in natural-origin {first['units']}. Catch "
        "is that of the median future, and spawners those of the median year. A year of little "
        f"fishing is one in which under {LITTLE_FISHING:.0%} of the run is caught.",
    )


def _share(value: float) -> str:
    return BLANK if pd.isna(value) else "<1%" if 0 < value < 0.005 else f"{value:.0%}"


def population_table(scenarios: pd.DataFrame, rule: str, focus: Focus, study: Study) -> Table:
    """Return each population's risk under one rule, by scenario."""

    def cell(row: Any) -> Cell:
        ceilings = study.advice.ceilings
        return Cell(percent(row.risk, ceilings, row.mcse), tone=risk_tone(row.risk, ceilings))

    own = fullest(focus.rows(scenarios[scenarios["rule"] == rule]))
    labels = {name: name for name in focus.populations}
    shown, rows, rest = _by_scenario(own, "population", labels, cell)
    caption, note = f"The {focus.measure} {focus.under(rule)}", "scenarios.csv has every rule."
    return Table(caption, ["Population", *shown], rows, note=note + rest)


def matrix_tables(stock: pd.DataFrame, study: Study) -> Iterator[Table]:
    """Yield how often each cell of each matrix sets the rate, laid out as the matrix is."""
    varied = {each.labels.get("scenario"): each.study for each in variants_of(study)}
    for name, rule in study.rules.items():
        own = stock[stock["rule"] == name]
        if not isinstance(rule, Matrix) or own.empty:
            continue
        own = _largest_group(own)
        tiers = {tuple(_spans(each)) for each in _levels(rule)}
        parents = tiers.pop() if len(tiers) == 1 else _ranks(len(rule.rates))
        rows = []
        for row in records(own)[:_MOST_SCENARIOS]:
            if row.scenario in varied and varied[row.scenario].rules[name] != rule:
                continue  # its cells are not these
            for r, (label, rates) in enumerate(zip(parents, rule.rates, strict=True)):
                shares = (
                    getattr(row, f"used_tier_{r * len(rates) + c + 1}") for c in range(len(rates))
                )
                cells = [
                    Cell(_share(share), [f"rate {exact_percent(rate)}"], "" if share else "quiet")
                    for share, rate in zip(shares, rates, strict=True)
                ]
                rows.append([Cell("" if r else row.scenario), Cell(label), *cells])
        lone = not study.scenarios
        survival = rule.covariate or "survival, as a multiple of the median"
        whose = (
            "Rows are the parent spawners of the group that sets the rate."
            if rule.weakest_of
            else "Rows are parent spawners."
        )
        yield Table(
            f'The share of years in which each cell of "{name}" sets the rate',
            ["Scenario", "Parent spawners", *_spans(rule.survival)][lone:],
            [row[lone:] for row in rows],
            labels=2 - lone,
            note=f"{whose} Columns are the forecast of {survival}.",
        )


def _levels(rule: Matrix) -> list[tuple[float, ...]]:
    return list(rule.spawners.values()) if isinstance(rule.spawners, dict) else [rule.spawners]


def _spans(starts: tuple[float, ...]) -> list[str]:
    edges = [number(start) for start in starts[1:]]
    if not edges:
        return ["any"]
    between = (f"{low} to {high}" for low, high in pairwise(edges))
    return [f"under {edges[0]}", *between, f"{edges[-1]} or more"]


def _ranks(count: int) -> tuple[str, ...]:
    ends = {1: " (fewest)", count: " (most)"}
    return tuple(f"tier {tier}{ends.get(tier, '')}" for tier in range(1, count + 1))


def decision_chart(decision: Decision, converged: bool) -> Chart:
    """Return catch against risk for every rule, with a panel for each scenario on the same scales."""
    options = decision.options
    marks = {
        rule: Key(shortened(rule, 30), colour, marker)
        for rule, (marker, colour) in zip(decision.named, _MARKS, strict=False)
    }
    options = options[options["rule"].isin(marks) | ~options["rule"].isin(decision.named)]
    limits = 1.12 * options["catch"].max() or 1, max(1.12 * options["risk"].max(), 0.05)
    units, panels = options["units"].iloc[0], []
    for name, own in options.groupby("scenario", sort=False):
        alt = "; ".join(
            f"{row.rule} catches {number(row.catch)} at a risk of {percent(row.risk)}"
            for row in records(own)
        )
        drawn = own[["rule", "rate", "catch", "risk", "beaten"]]
        panels.append(
            Panel(
                str(name) if decision.study.scenarios else "All populations",
                f"{name}: {alt}.",
                partial(_draw_options, drawn, marks, limits),
                f"Typical yearly catch ({shortened(units, 14)})",
                f"Risk in {decision.focus.horizon} years",
            )
        )
    rest = f" These are the first {len(marks)} named rules." * (len(marks) < len(decision.named))
    caption = (
        f"Risk is the {decision.chance}. Lower and further right is better. A rule is beaten if "
        f"another catches more at a lower risk.{rest}"
    )
    keys = [
        *[_CONSTANT] * (not options["rule"].isin(marks).all()),
        *marks.values(),
        *[_BEATEN] * bool(options["beaten"].any()),
    ]
    title = "The whole stock's catch against its risk"
    return Chart("decision", title, caption, keys, panels, converged)


def _draw_options(
    options: pd.DataFrame, marks: dict[str, Key], limits: tuple[float, float], axes: Axes
) -> None:
    constant = records(options[~options["rule"].isin(marks)].sort_values("rate"))
    line = line_style(_CONSTANT, linewidth=1, marker="")
    axes.plot([row.catch for row in constant], [row.risk for row in constant], **line)
    for row in records(options):
        key = replace(marks.get(row.rule, _CONSTANT), hollow=row.beaten, line="")
        look = line_style(key, markersize=6.5 if row.rule in marks else 4, clip_on=False)
        axes.plot(row.catch, row.risk, zorder=3 + (row.rule in marks), **look)
    for row in evenly(constant, 6):
        look = plotting.text_style(7.5, plotting.MUTED, ha="right", textcoords="offset points")
        axes.annotate(exact_percent(row.rate), (row.catch, row.risk), (-1, 4), **look)
    right, top = limits
    axes.set(xlim=(-0.1 * right, right), ylim=(-0.03 * top, top))
    plotting.count_ticks(axes.xaxis)
    plotting.percent_ticks(axes.yaxis, 0, min(top, 1))
