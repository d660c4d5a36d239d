"""The three kinds of report: an assessment, an agency's criteria, and a general summary."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from bayescoho.report.cautions import (
    NOT_CONVERGED,
    cautions,
    recorded_checks,
    verdict_cautions,
    warnings_in,
)
from bayescoho.report.criteria_tables import (
    criteria_rows,
    criterion_heading,
    detail_table,
    group_table,
    population_grids,
    reasons_of,
)
from bayescoho.report.findings import findings, scope
from bayescoho.report.fit_tables import check_parts
from bayescoho.report.frames import frame_table
from bayescoho.report.markup import page_files
from bayescoho.report.parts import Bullets, Finding, Fold, Page, Part, Section, Terms
from bayescoho.report.settings import assumptions_section
from bayescoho.report.words import heading
from bayescoho.results.assessment import Assessment
from bayescoho.results.criteria import Verdicts
from bayescoho.results.fits import converged
from bayescoho.results.inputs import Inputs
from bayescoho.results.summary import Summary
from bayescoho.results.writing import Content

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODEL = ("data", "model", "covariates")
_SCENARIO = ("projection", "rules", "advice")
_CRITERIA = ("oregon_coast", "lakes", "steelhead", "analytic")
_MOST_UNFOLDED_ROWS = 40


def assessment_files(assessment: Assessment) -> dict[str, Content]:
    """Return `report.html` and `figures/*` for a run of `assess`, `project` or `fit`."""
    # These bring matplotlib, which a report with no figures should not wait for.
    from bayescoho.report.sections import assessment_sections

    inputs, fit = assessment.inputs, assessment.fit
    used = [*_MODEL * (fit is not None), "populations", *_SCENARIO * ("risk" in assessment.tables)]
    page = Page(
        title=inputs.study.title or inputs.name,
        subtitle=scope(assessment),
        findings=findings(assessment),
        sections=[
            *assessment_sections(assessment),
            assumptions_section(inputs.notes, inputs.study, used, fit),
        ],
        cautions=cautions(assessment),
        alarm="" if assessment.converged else NOT_CONVERGED,
    )
    return page_files(page)


def criteria_files(inputs: Inputs, verdicts: Verdicts) -> dict[str, Content]:
    """Return `report.html` for a set of criteria."""
    fit, checks = verdicts.fit, recorded_checks(verdicts.fit)
    used = ["data", *["model"] * (fit is not None), "populations", *_CRITERIA]
    meanings = [(criterion_heading(key), text) for key, text in verdicts.descriptions.items()]
    supporting = [
        Fold(heading(name), [frame_table(name, table)])
        for name, table in verdicts.tables.items()
        if len(table)
    ]
    page = Page(
        title=verdicts.title,
        subtitle=f"Applied to {inputs.study.title or inputs.name}",
        findings=[Finding(text) for text in verdicts.findings],
        sections=[
            Section("Verdicts", list(_verdict_parts(verdicts))),
            Section("What each criterion measures", [Terms(meanings)]),
            Section("Supporting tables", supporting),
            Section("Checks", [] if checks is None else list(check_parts(checks))),
            assumptions_section(verdicts.notes, inputs.study, used, fit),
        ],
        cautions=verdict_cautions(verdicts),
        alarm="" if fit is None or converged(fit) else NOT_CONVERGED,
    )
    return page_files(page)


def _verdict_parts(verdicts: Verdicts) -> Iterator[Part]:
    if groups := group_table(verdicts):
        yield groups
    yield from population_grids(verdicts)
    if reasons := reasons_of(criteria_rows(verdicts).query("scope == 'population'")):
        yield Bullets([f"[{mark}] {reason}" for reason, mark in reasons.items()])
    yield Fold("Every value, with its interval and its reason", [detail_table(verdicts)])


def summary_files(
    summary: Summary, inputs: Inputs | None, figures: Mapping[str, "Figure"]
) -> dict[str, Content]:
    """Return `report.html` for a summary, and `figures/NAME.png` for each figure.

    A figure's label (`Figure.set_label`) is its alt text; with none, its titles are.
    """
    pictures: list[Part] = []
    if figures:
        from bayescoho.report.charts import whole_picture

        pictures = [
            whole_picture(name.removesuffix(".png"), each) for name, each in figures.items()
        ]
    tables: list[Part] = [
        frame_table(name, table, caption=heading(name))
        if len(table) <= _MOST_UNFOLDED_ROWS
        else Fold(
            f"{heading(name)} ({len(table):,} rows)", [frame_table(name, table)], printed=place == 0
        )
        for place, (name, table) in enumerate(summary.tables.items())
    ]
    study = None if inputs is None else inputs.study
    notes = list(dict.fromkeys([*summary.notes, *(() if inputs is None else inputs.notes)]))
    used = [*_MODEL, "populations", "projection", "compare", "calibrate"]
    page = Page(
        title=summary.title,
        subtitle="",
        findings=[Finding(text) for text in summary.findings],
        sections=[
            Section("Results", [*pictures, *tables]),
            assumptions_section(notes, study, used, None),
        ],
        cautions=warnings_in(notes),
        alarm="" if summary.converged else NOT_CONVERGED,
    )
    return page_files(page)
