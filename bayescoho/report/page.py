"""The reports of an assessment and of a general summary."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from bayescoho.report.cautions import (
    NOT_CONVERGED,
    cautions,
    warnings_in,
)
from bayescoho.report.findings import findings, scope
from bayescoho.report.frames import frame_table
from bayescoho.report.html import page_files
from bayescoho.report.parts import Finding, Fold, Page, Part, Section
from bayescoho.report.sections.assumptions import assumptions_section
from bayescoho.report.words import heading
from bayescoho.results.assessment import Assessment
from bayescoho.results.inputs import Inputs
from bayescoho.results.summary import Summary
from bayescoho.results.writing import Content

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODEL = ("data", "model", "covariates")
_SCENARIO = ("projection", "rules", "advice")
_MOST_UNFOLDED_ROWS = 40


def assessment_files(assessment: Assessment) -> dict[str, Content]:
    """Return `report.html` and `figures/*` for a run of `assess`, `project` or `fit`."""
    # These bring matplotlib, which a report with no figures should not wait for.
    from bayescoho.report.outline import assessment_sections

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


def summary_files(
    summary: Summary, inputs: Inputs | None, figures: Mapping[str, "Figure"]
) -> dict[str, Content]:
    """Return `report.html` for a summary, and `figures/NAME.png` for each figure.

    A figure's label (`Figure.set_label`) is its alt text; with none, its titles are.
    """
    pictures: list[Part] = []
    if figures:
        from bayescoho.report.plotting import whole_picture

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
