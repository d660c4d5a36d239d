"""The files that every kind of run writes, and where."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from bayescoho.notes import Note
from bayescoho.pva.risk.summaries import EVERYONE
from bayescoho.report.page import page_files
from bayescoho.report.parts import Page
from bayescoho.results.fits import converged, convergence_known, saved_fit_content
from bayescoho.results.result import NOT_CONVERGED, Assessment, Inputs, Summary
from bayescoho.results.writing import Content, check_folder, csv_text, safe_name, write_results
from bayescoho.runtime.progress import progress
from bayescoho.runtime.text import named_path
from bayescoho.study.files import study_text, with_paths
from bayescoho.tables.read import tidy_data_section
from bayescoho.tables.reconstruction import natural_escapement, natural_returns, rates_are_added

_SHOWN_CAUTIONS = 3

Out = str | PathLike[str] | None


def results_folder(out: Out, inputs: Inputs, command: str) -> Path:
    """Return the folder for a run. One that could not take the results is refused before the work."""
    folder = Path("results", inputs.name, command) if out is None else named_path(out, "`out`")
    check_folder(folder, ["study.toml", "data.csv", "report.html", "details.html"], inputs.files)
    return folder


def marked(
    tables: Mapping[str, pd.DataFrame], inputs: Inputs, fit: xr.DataTree | None
) -> dict[str, pd.DataFrame]:
    """Mark each table with whether the fit converged, and each rate with what it includes.

    With no harvest data the fit already holds past fishing, so a rate is `added` to that.
    """
    added = [] if inputs.table is None else rates_are_added(inputs.table)
    result = {}
    for name, table in tables.items():
        if name != "robustness":  # which says it of each model
            is_sound = fit is None or converged(fit)
            table = table.assign(converged=table.get("converged", True) & is_sound)
        if not convergence_known(fit):
            table = table.assign(converged=float("nan"))
        if {"rule", "rate", "max_rate", "added_rate"} & set(table) or name == "parameters":
            is_added = table["population"].isin(added) if "population" in table else bool(added)
            if name == "answer":
                is_added |= (table["population"] == EVERYONE) & bool(added)
            if "estimate" in table:
                is_added &= table["estimate"] != "given"
            basis = pd.Series(is_added, table.index).map({True: "added", False: "total"})
            table = table.assign(rate_basis=basis)
        if "max_rate" in table:
            past = {} if inputs.table is None else highest_past_rates(inputs.table)
            table["highest_past_rate"] = table["population"].map(past).astype(float)
        result[name] = table
    return result


def highest_past_rates(table: pd.DataFrame) -> dict[Hashable, float]:
    """Return the highest harvest rate in each population's data, if it has harvest figures."""
    rates = table["harvest_rate"].fillna(1 - natural_escapement(table) / natural_returns(table))
    highest = rates.groupby(table["population"]).max()
    return highest.drop(rates_are_added(table)).to_dict()


def write_result(result: Summary, *pages: Page, with_fit: bool = True) -> None:
    """Write a result's tables, pages, study, data and fit, and the notes of the first page."""
    with progress("Writing the report"):
        tables = {**result.tables, "notes": _notes_table(pages[0].notes)}
        files: dict[str, Content] = {f"{name}.csv": csv_text(own) for name, own in tables.items()}
        if result.inputs is not None:
            files |= _input_files(result.inputs, result.fit)
        if result.fit is not None and with_fit:
            files["fit.nc"] = saved_fit_content(result.fit)
        for page in pages:
            files |= page_files(page)
        write_results(result.folder, files, () if result.inputs is None else result.inputs.files)


@progress("Making the report")
def write_assessment(assessment: Assessment, with_fit: bool = True) -> Assessment:
    """Write the result of `assess`, `project` or `fit`, and return it with its report's findings."""
    # These bring matplotlib, which a refusal of bad input should not wait for.
    from bayescoho.report.council import council_page
    from bayescoho.report.details import details_page

    pages = [details := details_page(assessment)]
    if "risk" in assessment.tables:
        pages.append(council_page(assessment, details))
    write_result(assessment, *pages, with_fit=with_fit)
    findings, (table,) = tuple(finding.text for finding in details.findings), details.tables
    first = [Note("caution", text, level="caution") for text in details.cautions[:_SHOWN_CAUTIONS]]
    glance = {table.caption or "answer": table.frame()}
    summary = Summary(
        details.title, findings, tuple(first), glance, assessment.folder, assessment.converged
    )
    return replace(assessment, findings=findings, summary=summary)


def _notes_table(notes: Iterable[Note]) -> pd.DataFrame:
    """Return `notes.csv`, with a row for each note and each population that it is about."""
    rows = [
        (note.code, population, note.level, note.text)
        for note in notes
        for population in note.populations or [""]
    ]
    return pd.DataFrame(rows, columns=["code", "population", "level", "text"])


def _input_files(inputs: Inputs, fit: xr.DataTree | None) -> dict[str, Content]:
    """Return the resolved study, its tidy data and the other files it names: all that a rerun needs."""
    study, files = inputs.study, dict[str, Content]()
    if inputs.table is not None:
        files["data.csv"] = csv_text(inputs.table)
        study = study.model_copy(update={"data": tidy_data_section(study, Path("data.csv"))})
    copies: dict[Path, Path] = {}

    def copied(file: Path) -> Path:
        if file.name != str(file) and file not in copies and file.is_file():
            name = f"inputs/{safe_name(file.name)}"
            name = f"inputs/{len(copies)}-{safe_name(file.name)}" if name in files else name
            copies[file], files[name] = Path(name), file.read_bytes()
        return copies.get(file, file)

    warning = f"# {NOT_CONVERGED}\n" if fit is not None and not converged(fit) else ""
    return files | {"study.toml": warning + study_text(with_paths(study, copied))}
