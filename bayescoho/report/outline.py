"""The sections of an assessment's report, in the order in which a council would ask for them."""

from collections.abc import Iterator
from dataclasses import replace

from bayescoho.report.findings import joint_finding
from bayescoho.report.fit_charts import curves_chart, priors_chart, year_effect_chart
from bayescoho.report.fit_tables import check_parts, parameter_parts
from bayescoho.report.focus import Focus, focus_of, other_focuses, records, table_of
from bayescoho.report.parts import Fold, Part, Section, Terms
from bayescoho.report.plotting import picture_of
from bayescoho.report.risk_charts import risk_chart, spawners_chart
from bayescoho.report.risk_tables import decision_table, joint_table, outcomes_table, shown_rules
from bayescoho.report.sections.advice import advice_table
from bayescoho.report.tradeoff_chart import tradeoff_chart
from bayescoho.report.uncertainty_tables import (
    attribution_table,
    depensation_table,
    difference_table,
    sensitivity_tables,
)
from bayescoho.report.words import ESTIMATES, number
from bayescoho.results.assessment import Assessment

_MOST_UNFOLDED_ROWS = 30
_MEANINGS = {
    "bayes": "Risk averaged over every spawner-recruit curve that the data allow. The findings use this.",
    "point": "Risk from the single best-fit curve, as if it were known exactly.",
    "given": "Risk from parameters typed into the study, such as an agency's, also taken as exact.",
}


def assessment_sections(assessment: Assessment) -> Iterator[Section]:
    """Yield every section. One that the assessment has no results for has no parts."""
    focus = focus_of(assessment) if "risk" in assessment.tables else None
    if focus is not None:
        yield Section("Risk", list(_risk_parts(assessment, focus)))
        yield Section("Harvest advice", list(_advice_parts(assessment, focus)))
        yield Section("Spawners and catch", list(_outcome_parts(assessment, focus)))
        yield Section("How sure we are", list(_uncertainty_parts(assessment, focus)))
    heading = "The curves" if assessment.fit is None else "The fit"
    yield Section(heading, list(_fit_parts(assessment, focus)))
    if (checks := table_of(assessment, "checks")) is not None:
        yield Section("Checks", list(check_parts(checks)))


def _risk_parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    ceilings = assessment.inputs.study.advice.ceilings
    yield picture_of(risk_chart(assessment, focus))
    yield Terms(list(_glossary(assessment, focus)))
    many = len(focus.risk.drop_duplicates(["population", "estimate"])) > _MOST_UNFOLDED_ROWS
    yield decision_table(focus, ceilings, shown_rules(focus), every_estimate=not many)
    if many and len(focus.best) < len(focus.risk):
        yield Fold(
            "The same with every estimate", [decision_table(focus, ceilings, shown_rules(focus))]
        )
    for other in other_focuses(assessment, focus):
        table = decision_table(other, ceilings, shown_rules(other), every_estimate=not many)
        yield Fold(f"The {other.measure}", [replace(table, caption="")], printed=True)
    if (joint := table_of(assessment, "joint_risk")) is not None:
        yield from filter(None, [joint_table(joint, focus, ceilings)])
        yield from joint_finding(joint, focus)


def _glossary(assessment: Assessment, focus: Focus) -> Iterator[tuple[str, str]]:
    if focus.threshold == "quasi-extinction":
        yield (
            "Quasi-extinction",
            f"So few spawners{_level(focus)} that the population counts as lost.",
        )
    present = set(focus.risk["estimate"])
    yield from ((ESTIMATES[key], meaning) for key, meaning in _MEANINGS.items() if key in present)
    if assessment.fit is not None:
        yield "Prior", "What was assumed about a curve before the counts were seen."


def _level(focus: Focus) -> str:
    levels = records(focus.best[["level", "units"]].drop_duplicates())
    return f", under {number(levels[0].level)} {levels[0].units}," if len(levels) == 1 else ""


def _advice_parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    if (advice := table_of(assessment, "advice")) is None:
        return
    yield (
        "The ceilings on risk are a choice of policy, set in the study. Each rate is the "
        "highest before the risk first passes its ceiling. Shading marks what limits the fishery."
    )
    yield advice_table(advice, focus)
    for other in other_focuses(assessment, focus):
        table = replace(advice_table(advice, other), caption="")
        yield Fold(f"By the {other.measure}", [table])


def _outcome_parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    if assessment.projection is not None:
        yield picture_of(spawners_chart(assessment, focus))
    beaten = set()
    if (tradeoffs := table_of(assessment, "tradeoffs")) is not None:
        rows = records(focus.rows(tradeoffs))
        beaten = {(row.population, row.estimate, row.rule) for row in rows if row.dominated}
        if chart := tradeoff_chart(tradeoffs, focus, assessment.converged):
            yield picture_of(chart)
    if (outcomes := table_of(assessment, "outcomes")) is not None:
        yield outcomes_table(outcomes, focus, beaten)


def _uncertainty_parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    if (attribution := table_of(assessment, "attribution")) is not None:
        yield attribution_table(attribution, focus)
    if (sensitivity := table_of(assessment, "sensitivity")) is not None:
        yield from sensitivity_tables(sensitivity, focus, assessment.inputs.study.advice.ceilings)
    if table := depensation_table(focus):
        yield Fold("If very small runs bred as well as larger ones", [table], printed=True)
    differences = table_of(assessment, "differences")
    if differences is not None and (table := difference_table(differences, focus)):
        yield Fold("How closely the rules can be told apart", [table])


def _fit_parts(assessment: Assessment, focus: Focus | None) -> Iterator[Part]:
    fit = assessment.fit
    yield picture_of(curves_chart(assessment.inputs, fit, focus))
    if "parameters" in assessment.tables:
        yield from parameter_parts(assessment.tables["parameters"])
    if fit is not None:
        yield from map(picture_of, filter(None, [year_effect_chart(fit), priors_chart(fit, focus)]))
