"""Write the files of `compare`, `backtest` and `calibrate`."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from bayescoho.results.inputs import Inputs
from bayescoho.results.summary import Summary
from bayescoho.results.writing import write_results
from bayescoho.runtime.progress import progress
from bayescoho.workflows.outputs import input_files, notes_file, table_files

if TYPE_CHECKING:
    from bayescoho.report.plotting import Chart


def write_summary(
    summary: Summary,
    inputs: Inputs,
    charts: Iterable["Chart"],
    unprinted: Collection[str] = (),
) -> None:
    """Write a summary's tables, study, data and report. The report omits `unprinted` tables."""
    from bayescoho.report.page import summary_files

    printed = {name: table for name, table in summary.tables.items() if name not in unprinted}
    with progress("Writing the report"):
        report = summary_files(replace(summary, tables=printed), inputs, charts)
        files = (
            table_files(summary.tables) | input_files(inputs) | notes_file(summary.notes) | report
        )
        write_results(summary.folder, files, inputs.files)
