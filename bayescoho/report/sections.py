"""The sections of an assessment's report, in the order in which a council would ask for them."""

from collections.abc import Iterator

from bayescoho.report.charts import picture_of
from bayescoho.report.fit_charts import curves_chart, priors_chart, year_effect_chart
from bayescoho.report.fit_tables import check_parts, parameter_parts
from bayescoho.report.focus import Focus, focus_of, other_focuses
from bayescoho.report.parts import Fold, Part, Section, Terms
from bayescoho.report.risk_charts import risk_chart, spawners_chart
from bayescoho.report.risk_tables import decision_table, joint_table, outcomes_table, shown_rules
from bayescoho.report.words import ESTIMATES
from bayescoho.results.assessment import Assessment

_MEANINGS = {
    "bayes": "Risk averaged over every spawner-recruit curve that the data allow. The findings use this.",
    "point": "Risk from the single best-fit curve, as if it were known exactly.",
    "given": "Risk from parameters typed into the study, such as an agency's, also taken as exact.",
}


def assessment_sections(assessment: Assessment) -> Iterator[Section]:
    """Yield every section that the assessment has results for."""
    tables = assessment.tables
    focus = focus_of(assessment) if "risk" in tables else None
    if focus is not None:
        yield Section("Risk and harvest", list(_risk_parts(assessment, focus)))
        yield Section("Spawners and catch", list(_outcome_parts(assessment, focus)))
    yield Section(
        "The curves" if assessment.fit is None else "The fit", list(_fit_parts(assessment, focus))
    )
    if "checks" in tables:
        yield Section("Checks", list(check_parts(tables["checks"])))


def _risk_parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    ceilings = assessment.inputs.study.advice.ceilings
    yield picture_of(risk_chart(assessment, focus))
    present = set(focus.risk["estimate"])
    yield Terms([(ESTIMATES[key], meaning) for key, meaning in _MEANINGS.items() if key in present])
    yield decision_table(focus, ceilings, shown_rules(focus))
    for other in other_focuses(assessment, focus):
        table = decision_table(other, ceilings, shown_rules(other))
        yield Fold(f"The {other.measure}", [table], printed=True)
    if "joint_risk" in assessment.tables and (
        joint := joint_table(assessment.tables["joint_risk"], focus, ceilings)
    ):
        yield joint


def _outcome_parts(assessment: Assessment, focus: Focus) -> Iterator[Part]:
    if assessment.projection is not None:
        yield picture_of(spawners_chart(assessment, focus))
    if "outcomes" in assessment.tables:
        yield outcomes_table(assessment.tables["outcomes"], focus, set())


def _fit_parts(assessment: Assessment, focus: Focus | None) -> Iterator[Part]:
    fit = assessment.fit
    yield picture_of(curves_chart(assessment.inputs, fit, focus))
    if "parameters" in assessment.tables:
        yield from parameter_parts(assessment.tables["parameters"])
    if fit is not None:
        yield from map(picture_of, filter(None, [year_effect_chart(fit), priors_chart(fit, focus)]))
