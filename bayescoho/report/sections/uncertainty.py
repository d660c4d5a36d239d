"""How sure we are: what uncertainty adds, how rules differ, and what other settings give."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from bayescoho.notes import Note
from bayescoho.report.focus import (
    Focus,
    evenly,
    fullest,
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
    risk_tone,
    shown_rules,
)
from bayescoho.report.words import (
    BLANK,
    heading,
    percent,
    points,
)
from bayescoho.results.assessment import Assessment

# A gap in risk that is smaller than this would not change a decision.
_WORTH_TELLING = 0.01
_WORTH_A_CAUTION = 0.05


def findings(assessment: Assessment, focus: Focus) -> Iterator[Finding]:
    """Yield where a single best-fit curve misleads most."""
    return (Finding(text, "Uncertainty") for text in _uncertainty(focus))


def _uncertainty(focus: Focus) -> Iterator[str]:
    rows = focus.risk[focus.risk["rule"] == focus.reference]
    risk = rows.pivot(index="population", columns="estimate", values="risk")
    if not {"point", "bayes"} <= set(risk):
        return
    gap = (risk["bayes"] - risk["point"]).dropna()
    if gap.abs().max() < _WORTH_TELLING:
        yield (
            f"Allowing for what the data leave uncertain changes the risk "
            f"{focus.under(focus.reference)} by less than one percentage point."
        )
        return
    # Hidden risk is the error that a council most needs to hear of.
    name = str(gap.idxmax() if gap.max() >= _WORTH_TELLING else gap.idxmin())
    point, bayes = (percent(risk[estimate][name]) for estimate in ("point", "bayes"))
    yield (
        f"A single best-fit curve {'understates' if gap[name] > 0 else 'overstates'} the risk"
        f"{f' most for {name}' * (len(gap) > 1)}: {focus.under(focus.reference)} it gives {point}, "
        f"against {bayes} once the uncertainty in the curve is counted."
    )


def notes(focus: Focus) -> Iterator[Note]:
    """Yield a caution if the study's depensation, which is assumed and not fitted, makes much of a risk."""
    rows = with_data(focus.best[focus.best["rule"] == focus.reference])
    owed = rows["risk"] - rows["risk_without_depensation"]
    if owed.max() >= _WORTH_A_CAUTION:
        row = records(rows.loc[[owed.idxmax()]])[0]
        finding = (
            "The study assumes that very small runs breed poorly or not at all. "
            f"Without that, {row.population}'s risk {focus.under(row.rule)} would be "
            f"{percent(row.risk_without_depensation)}, not {percent(row.risk)}."
        )
        yield Note("depensation", finding, level="caution", populations=[row.population])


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
    rows = []
    for name, group in attribution.groupby("population", sort=False):
        own = records(group)
        worth = [row.source for row in own if row.most_worth_measuring]
        rows.append(
            [
                Cell(str(name)),
                Cell(percent(own[0].point_risk)),
                Cell(percent(own[0].bayes_risk)),
                Cell(points(own[0].gap)),
                *(Cell(points(row.share), tone="quiet") for row in own),
                Cell(worth[0] if worth else BLANK, prose=True),
            ]
        )
    return Table(
        f"Why point and Bayesian risk differ {focus.at(attribution['rate'].iloc[0])}",
        ["Population", "Point", "Bayesian", "Gap", *map(heading, sources), "Most worth measuring"],
        rows,
        note=(
            f"The {focus.measure}. The gap is in percentage points, and the columns after it show "
            "how much comes from not knowing each thing; they sum to the gap. The unknown most "
            "worth measuring is the one whose value best explains the risk, if one clearly does."
        ),
    )


def depensation_table(focus: Focus) -> Table | None:
    """Return the risk with no depensation or recruitment failure, if the study has either."""

    def cell(row: Any) -> Cell:
        return Cell(percent(row.risk_without_depensation), [f"from {percent(row.risk)}"])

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
        return Cell(points(row.risk_difference), [f"\N{PLUS-MINUS SIGN}{100 * row.mcse:.1f}"])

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
        if row is None:
            return Cell(BLANK, tone="quiet")
        doubt = [] if getattr(row, "converged", True) else ["not converged"]
        return Cell(percent(row.risk, ceilings), doubt, risk_tone(row.risk, ceilings))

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
            f"With other values of {setting}",
            ["Population", "Estimate", "As studied", *map(str, values)],
            rows,
            labels=2,
            note=f"The {focus.measure} {focus.under(focus.reference)}; sensitivity.csv has the rest.",
        )
