"""Risk: how it rises with harvest, and how sure we are of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from bayescoho.notes import Note, noted
from bayescoho.report import plotting
from bayescoho.report.figures import BAND, ENDS, Mark, Scale, estimate_key, grid, level
from bayescoho.report.focus import (
    MOST_RULES,
    Focus,
    RiskRow,
    Wanted,
    estimate_label,
    evenly,
    fullest,
    fullest_first,
    panel_populations,
    table_of,
    with_data,
)
from bayescoho.report.parts import (
    NO_CELL,
    Cell,
    Finding,
    Fold,
    Key,
    Line,
    Part,
    Table,
    Terms,
    pivot,
    table,
)
from bayescoho.report.plotting import Chart, shortened
from bayescoho.report.words import (
    ESTIMATES,
    Wording,
    heading,
    number,
    percent,
    percent_range,
    points,
)
from bayescoho.results.draws import STANDARD_ERRORS
from bayescoho.results.result import Assessment, typed_rows
from bayescoho.study.sections.projection import steps_of

CEILING = Key("Risk ceiling", plotting.ALARM, line="-.")
_MOST_UNFOLDED_ROWS = 30
# A gap in risk that is smaller than this would not change a decision.
_WORTH_TELLING = 0.01
_WORTH_A_CAUTION = 0.05

say = Wording("details")


@dataclass(frozen=True)
class JointRow:
    """A row of `joint_risk.csv`."""

    group: str
    rule: str
    at_least: int
    out_of: int
    risk: float
    mcse: float


@dataclass(frozen=True)
class AttributionRow:
    """A row of `attribution.csv`."""

    source: str
    point_risk: float
    bayes_risk: float
    gap: float
    share: float
    mcse: float
    most_worth_measuring: bool


def _at_reference(rows: pd.DataFrame, focus: Focus) -> list[RiskRow]:
    return typed_rows(RiskRow, rows[rows["rule"] == focus.reference])


def effect_of_harvest(assessment: Assessment, focus: Focus) -> Finding:
    """Return the highest risk under the reference rule, which leads where no rate was searched for."""
    rows = _at_reference(with_data(focus.best), focus)
    counts = assessment.inputs.table
    year = None if counts is None else counts.dropna(subset="spawners")["year"].max()
    return Finding(say.highest_risk(focus, max(rows, key=lambda row: row.risk), len(rows), year))


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Yield where a single best-fit curve misleads most."""
    rows = _at_reference(focus.risk, focus)
    medians = {row.population: row for row in rows if row.estimate == "point"}
    pairs = [
        (medians[row.population], row)
        for row in rows
        if row.estimate == "bayes" and row.population in medians
    ]
    gaps = {
        bayes.risk - point.risk: (point, bayes)
        for point, bayes in pairs
        if abs(bayes.risk - point.risk)
        >= max(_WORTH_TELLING, STANDARD_ERRORS * math.hypot(point.mcse, bayes.mcse))
    }
    if pairs:
        # Hidden risk is the error that a council most needs to hear of.
        widest = gaps[max(gaps) if max(gaps) > 0 else min(gaps)] if gaps else None
        yield Finding(
            say.gap(focus, widest, len(pairs), focus.ceilings),
            "Uncertainty",
        )


def notes(focus: Focus) -> Iterator[Note]:
    """Yield a caution if the study's depensation, which is assumed and not fitted, makes much of a risk."""
    rows = _at_reference(with_data(focus.best), focus)
    owed = {row.risk - row.risk_without_depensation: row for row in rows}
    if much := [gap for gap in owed if gap >= _WORTH_A_CAUTION]:
        row = owed[max(much)]
        without, risk = (
            percent(each, error=row.mcse) for each in (row.risk_without_depensation, row.risk)
        )
        yield noted(
            "depensation", [row.population], under=focus.under(row.rule), without=without, risk=risk
        )


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the figure and the tables of risk."""
    yield risk_chart(focus)
    terms = [
        *sorted(set(focus.thresholds.values())),
        *(each for each in reversed(ESTIMATES) if each in set(focus.risk["estimate"])),
    ]
    yield Terms([(ESTIMATES.get(term, heading(term)), say.risk_term(term)) for term in terms])
    yield risk_table(focus)
    for other in focus.others():
        yield Fold(f"The {other.sized}", [replace(risk_table(other), caption="")])
    if (joint := table_of(assessment, "joint_risk")) is not None:
        yield _joint_table(joint, focus)


def risk_table(focus: Focus) -> Table:
    """Return each population's risk under each rule, by every estimate unless that is too many rows."""
    many = len(focus.risk.drop_duplicates(["population", "estimate"])) > _MOST_UNFOLDED_ROWS
    rows = focus.best if many else focus.risk
    return focus.rule_table(
        say.risk_table(focus, focus.ceilings, rows["upper"].notna().any(), rows["mcse"].max()),
        "risk",
        typed_rows(RiskRow, rows),
        lambda row: focus.cell(row.risk, row.mcse, percent_range(row.lower, row.upper)),
        lambda row: f"under {number(row.level)} {row.units}",
    )


def brief_table(focus: Focus) -> Table:
    """Return each population's risk under each rule, by its fullest estimate and with no detail."""
    words, rows = f"The {focus.measure}", typed_rows(RiskRow, focus.best)
    return focus.rule_table(words, "risk", rows, lambda row: focus.cell(row.risk, row.mcse))


def _joint_table(joint: pd.DataFrame, focus: Focus) -> Table:
    """Return the risk that one, half or all of each group's populations fall below."""
    joint = fullest(focus.rows(joint), by="group")
    # A rule that fishes only some of a group counts only those, so its risk is of something else.
    size = joint.groupby("group")["out_of"].transform("max")
    wanted = (
        joint["at_least"].eq(1) | joint["at_least"].eq(size // 2 + 1) | joint["at_least"].eq(size)
    )
    joint = joint[(joint["out_of"] == size) & (size > 1) & wanted]
    rules = set(joint["rule"])
    return pivot(
        say.joint_table(focus, set(joint["estimate"]) == {"given"}),
        typed_rows(JointRow, joint),
        {
            "Group": lambda row: row.group,
            "Populations": lambda row: say.so_many(row.at_least, row.out_of),
        },
        {rule: focus.label(rule) for rule in focus.shown_rules if rule in rules},
        lambda row: row.rule,
        lambda row: focus.cell(row.risk, row.mcse),
    )


def risk_chart(focus: Focus, populations: Wanted = None) -> Chart:
    """Return risk against the constant harvest rates, or against the rules if there are none."""
    rates = [rule for rule in focus.constant if rule not in focus.named] or focus.constant
    rules = rates or evenly(list(focus.rules), 6)
    rows = focus.risk[focus.risk["rule"].isin(rules)]
    names, rest = panel_populations(list(rows["population"].unique()), focus, populations)
    places = focus.rules if rates else {rule: float(i) for i, rule in enumerate(rules)}
    rows = rows[rows["population"].isin(names)]
    rows = rows.assign(x=rows["rule"].map(places)).sort_values("x", kind="stable")
    ceilings = focus.ceilings
    highest = max(rows[["risk", "upper"]].max().max(), *ceilings, 0.01)
    top = next(end for end in (0.02, 0.04, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0) if highest <= end)

    marks = [Mark(BAND, rows.dropna(subset="upper"), "x", ENDS, None if rates else 12)]
    size = 4.2 if len(rules) <= 15 else 1.5
    for estimate in ESTIMATES:
        key = estimate_key(estimate) if rates else replace(estimate_key(estimate), line="")
        marks.append(Mark(key, rows[rows["estimate"] == estimate], "x", "risk", size))
    marks.append(level(replace(CEILING, label=say.ceilings_key(ceilings)), *ceilings))

    def across(name: str) -> Scale:
        added = " added to past fishing" if name in focus.added else ""
        if rates:
            return Scale(f"Harvest rate{added}", "percent", places[rules[0]], places[rules[-1]])
        ticks = {places[rule]: shortened(rule, 30 // len(rules)) for rule in rules}
        return Scale(f"Rule{added}", low=-0.5, high=len(rules) - 0.5, ticks=ticks)

    def alt(name: str) -> str:
        own = typed_rows(RiskRow, fullest(rows[rows["population"] == name]))
        return say.risk_alt(focus, name, evenly(own, 2))

    up = Scale(f"Risk in {focus.horizon} years", "percent", 0, top)
    return grid("risk", say.risk_chart(focus, rest), marks, across, up, panels=names, alt=alt)


def uncertainty_parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield why point and Bayesian risk differ, and what other settings give."""
    if (attribution := table_of(assessment, "attribution")) is not None:
        yield _attribution_table(focus.rows(attribution), focus)
    if (sensitivity := table_of(assessment, "sensitivity")) is not None:
        runs = focus.rows(sensitivity)
        for setting, own in runs[runs["rule"] == focus.reference].groupby("setting", sort=False):
            yield _sensitivity_table(str(setting), own, focus)


def _attribution_table(attribution: pd.DataFrame, focus: Focus) -> Table:
    errors = focus.risk[focus.risk["rule"] == focus.reference].groupby("population")["mcse"].max()
    rows: list[Line] = []
    for name, group in attribution.groupby("population", sort=False):
        own, error = typed_rows(AttributionRow, group), errors.get(name, 0.0)
        risks = [percent(risk, error=error) for risk in (own[0].point_risk, own[0].bayes_risk)]
        shares = [Cell(points(row.share, max(error, row.mcse)), tone="quiet") for row in own]
        worth = next((Cell(row.source) for row in own if row.most_worth_measuring), NO_CELL)
        rows.append([str(name), *risks, points(own[0].gap, error), *shares, worth])
    sources = map(heading, attribution["source"].unique())
    header = ["Population", "Point", "Bayesian", "Gap", *sources, "Most worth measuring"]
    return table(say.attribution_table(focus, attribution["rate"].iloc[0]), header, rows)


def _sensitivity_table(setting: str, runs: pd.DataFrame, focus: Focus) -> Table:
    """Return the risk at each value of one setting, beside that of the study itself."""
    studied = "As studied"
    values = [studied, *map(str, evenly(list(runs["value"].unique()), MOST_RULES - 1))]
    unsure = set(runs.loc[runs["converged"].eq(False), "value"].map(str))
    base = focus.best[focus.best["rule"] == focus.reference].assign(value=studied)
    rows = pd.concat([base, fullest(runs)])
    return pivot(
        say.sensitivity_table(focus, setting, setting_in_words(setting)),
        fullest_first(typed_rows(RiskRow, rows.assign(rule=rows["value"].map(str)))),
        {"Population": lambda row: row.population, "Estimate": estimate_label},
        {value: value for value in values},
        lambda row: row.rule,
        lambda row: focus.cell(row.risk, row.mcse, "not converged" if row.rule in unsure else ""),
    )


def setting_in_words(setting: str) -> str:
    """Return a dotted key as a phrase: `covariates.survival.shift` is "the shift for survival"."""
    section, *keys = steps_of(setting)
    owner = ""
    if section in ("populations", "covariates", "rules") and keys[1:]:
        owner = f" for {keys.pop(0)}"
    if "priors" in keys[:-1]:
        owner, keys = f" of the prior on {keys[1].replace('_', ' ')}{owner}", keys[2:] or ["form"]
    return "t" + heading("_".join(["the", *(keys or [section])]))[1:] + owner
