"""How sure we are: what uncertainty adds, how rules differ, and what other settings give."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from bayescoho.notes import Note
from bayescoho.report.focus import (
    Focus,
    evenly,
    fullest,
    other_threshold,
    records,
    table_of,
    with_data,
)
from bayescoho.report.parts import (
    Cell,
    Finding,
    Fold,
    Part,
    Table,
)
from bayescoho.report.sections.grids import (
    MOST_RULES,
    by_rule,
    labelled_rows,
    risk_cell,
    shown_rules,
)
from bayescoho.report.sections.risk import WORTH_TELLING
from bayescoho.report.words import (
    BLANK,
    heading,
    percent,
    points,
)
from bayescoho.results.assessment import Assessment
from bayescoho.results.intervals import STANDARD_ERRORS
from bayescoho.study.sections.scenarios import steps_of

_WORTH_A_CAUTION = 0.05


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Yield where a single best-fit curve misleads most."""
    rows = records(focus.risk[focus.risk["rule"] == focus.reference])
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
        >= max(WORTH_TELLING, STANDARD_ERRORS * math.hypot(point.mcse, bayes.mcse))
    }
    under, ceilings = focus.under(focus.reference), assessment.inputs.study.advice.ceilings
    risk = f"risk of {focus.event}" if other_threshold(assessment, focus) else "risk"
    if gaps:
        # Hidden risk is the error that a council most needs to hear of.
        point, bayes = gaps[max(gaps) if max(gaps) > 0 else min(gaps)]
        alone, counted = (percent(row.risk, ceilings, row.mcse) for row in (point, bayes))
        yield Finding(
            f"A single best-fit curve {'understates' if max(gaps) > 0 else 'overstates'} the {risk}"
            f"{f' most for {point.population}' * (len(pairs) > 1)}: {under} it gives {alone}, "
            f"against {counted} once the uncertainty in the curve is counted.",
            "Uncertainty",
        )
    elif pairs:
        text = f"Counting the uncertainty in the curve makes no clear difference to the {risk} {under}."
        yield Finding(text, "Uncertainty")


def notes(focus: Focus) -> Iterator[Note]:
    """Yield a caution if the study's depensation, which is assumed and not fitted, makes much of a risk."""
    rows = with_data(focus.best[focus.best["rule"] == focus.reference])
    owed = rows["risk"] - rows["risk_without_depensation"]
    if owed.max() >= _WORTH_A_CAUTION:
        row = records(rows.loc[[owed.idxmax()]])[0]
        spared, studied = _with_and_without(row)
        finding = (
            "The study assumes that very small runs breed poorly or not at all. "
            f"Without that, {row.population}'s risk {focus.under(row.rule)} would be "
            f"{spared}, not {studied}."
        )
        yield Note("depensation", finding, level="caution", populations=[row.population])


def _with_and_without(row: Any) -> list[str]:
    return [percent(risk, error=row.mcse) for risk in (row.risk_without_depensation, row.risk)]


def parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    """Yield the tables."""
    if (attribution := table_of(assessment, "attribution")) is not None:
        yield attribution_table(attribution, focus)
    if (sensitivity := table_of(assessment, "sensitivity")) is not None:
        yield from sensitivity_tables(sensitivity, focus, assessment.inputs.study.advice.ceilings)
    if table := depensation_table(focus):
        yield Fold("If very small runs bred as well as larger ones", [table], printed=True)
    differences = table_of(assessment, "differences")
    if differences is not None and (table := difference_table(differences, focus)):
        yield Fold("How closely the rules can be told apart", [table])


def attribution_table(attribution: pd.DataFrame, focus: Focus) -> Table:
    """Return the gap between point and Bayesian risk, split among its sources."""
    attribution = focus.rows(attribution)
    sources = list(attribution["source"].unique())
    errors = focus.risk[focus.risk["rule"] == focus.reference].groupby("population")["mcse"].max()
    rows = []
    for name, group in attribution.groupby("population", sort=False):
        own = records(group)
        error = errors.get(name, 0.0)
        worth = [row.source for row in own if row.most_worth_measuring]
        rows.append(
            [
                Cell(str(name)),
                Cell(percent(own[0].point_risk, error=error)),
                Cell(percent(own[0].bayes_risk, error=error)),
                Cell(points(own[0].gap, error)),
                *(Cell(points(row.share, max(error, row.mcse)), tone="quiet") for row in own),
                Cell(worth[0] if worth else BLANK, prose=True),
            ]
        )
    return Table(
        f"Why point and Bayesian risk differ {focus.at(attribution['rate'].iloc[0])}",
        ["Population", "Point", "Bayesian", "Gap", *map(heading, sources), "Most worth measuring"],
        rows,
        note=(
            f"The {focus.measure}. The gap is in percentage points, and the columns after it show "
            "how much comes from not knowing each thing; but for rounding, they sum to the gap. The unknown most "
            "worth measuring is the one whose value best explains the risk, if one clearly does."
        ),
    )


def depensation_table(focus: Focus) -> Table | None:
    """Return the risk with no depensation or recruitment failure, if the study has either."""

    def cell(row: Any) -> Cell:
        spared, studied = _with_and_without(row)
        return Cell(spared, [f"from {studied}"])

    rows, rules = focus.best.dropna(subset="risk_without_depensation"), shown_rules(focus)
    if rows.empty:
        return None
    return Table(
        f"The {focus.measure} with no depensation or recruitment failure",
        ["Population", "Estimate", *map(focus.label, rules)],
        [[*labels, *by_rule(own, rules, cell)] for labels, own in labelled_rows(rows)],
        labels=2,
        note="The study assumes both; they are not fitted. Small figures are the risk as studied.",
    )


def difference_table(differences: pd.DataFrame, focus: Focus) -> Table | None:
    """Return the risk that each rule adds to the first, with the error of that difference."""

    def cell(row: Any) -> Cell:
        return Cell(
            points(row.risk_difference, row.mcse), [f"\N{PLUS-MINUS SIGN}{100 * row.mcse:.1f}"]
        )

    differences = fullest(focus.rows(differences))
    if differences.empty:
        return None
    baseline = differences["baseline"].iloc[0]
    differences = differences[differences["baseline"] == baseline]
    rules = [rule for rule in shown_rules(focus) if rule != baseline]
    return Table(
        f"Points added to the {focus.measure} {focus.under(baseline)}",
        ["Population", "Estimate", *map(focus.label, rules)],
        [[*labels, *by_rule(own, rules, cell)] for labels, own in labelled_rows(differences)],
        labels=2,
        note=(
            "Every rule meets the same simulated years, so a difference is known better than either "
            "risk. Small figures are its standard error; differences.csv compares other pairs."
        ),
    )


def sensitivity_tables(
    sensitivity: pd.DataFrame, focus: Focus, ceilings: Sequence[float]
) -> Iterator[Table]:
    """Yield, for each setting that was varied, the risk at each of its values."""

    def cell(row: Any) -> Cell:
        return risk_cell(row, ceilings, ["not converged" * (not getattr(row, "converged", True))])

    runs = focus.rows(sensitivity)
    runs = runs[runs["rule"] == focus.reference]
    base = focus.best[focus.best["rule"] == focus.reference]
    for setting, group in runs.groupby("setting", sort=False):
        found = {(row.population, row.estimate, row.value): row for row in records(group)}
        values = evenly(list(group["value"].unique()), MOST_RULES - 1)
        rows = [
            [
                *labels,
                cell(own),
                *(cell(found.get((own.population, own.estimate, value))) for value in values),
            ]
            for labels, (own,) in labelled_rows(base)
        ]
        yield Table(
            f"With other values of {setting_in_words(str(setting))}",
            ["Population", "Estimate", "As studied", *map(str, values)],
            rows,
            labels=2,
            note=f"The {focus.measure} {focus.under(focus.reference)}. The study's key is {setting}, and sensitivity.csv has the other rules.",
        )


def setting_in_words(setting: str) -> str:
    """Return a dotted key as a phrase: `covariates.survival.shift` is "the shift for survival"."""
    section, *keys = steps_of(setting)
    owner = (
        f" for {keys.pop(0)}"
        if section in ("populations", "covariates", "rules") and keys[1:]
        else ""
    )
    if "priors" in keys[:-1]:
        owner, keys = f" of the prior on {keys[1].replace('_', ' ')}{owner}", keys[2:] or ["form"]
    return f"{heading('_'.join(['the', *keys] if keys else ['the', section]))}{owner}".replace(
        "The", "the", 1
    )
