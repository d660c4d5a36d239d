"""The report of a command that has no layout of its own: its findings, figures and tables."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from bayescoho.report.cautions import (
    NOT_CONVERGED,
    cautions,
)
from bayescoho.report.html import page_files
from bayescoho.report.parts import Finding, Fold, Page, Part, Section, frame_table
from bayescoho.report.sections.assumptions import FIT_SETTINGS, assumptions_section
from bayescoho.report.words import heading
from bayescoho.results.inputs import Inputs
from bayescoho.results.summary import Summary
from bayescoho.results.writing import Content

if TYPE_CHECKING:
    from bayescoho.report.plotting import Chart

_MOST_UNFOLDED_ROWS = 40


def summary_files(
    summary: Summary, inputs: Inputs | None, charts: Iterable["Chart"] = ()
) -> dict[str, Content]:
    """Return `report.html` for a summary, and `figures/NAME.png` for each chart that has panels."""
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
    used = [*FIT_SETTINGS, "populations", "projection", "compare", "calibrate", "backtest"]
    page = Page(
        title=summary.title,
        subtitle="",
        findings=[Finding(text) for text in summary.findings],
        sections=[
            Section("Results", [*(chart for chart in charts if chart.panels), *tables]),
            assumptions_section(notes, study, used, None),
        ],
        cautions=cautions(notes),
        alarm="" if summary.converged else NOT_CONVERGED,
    )
    return page_files(page)
