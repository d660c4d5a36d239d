"""Judge populations by an agency's criteria."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

from bayescoho.agencies.sets import SETS, judge_of
from bayescoho.errors import InputError
from bayescoho.notes import as_note
from bayescoho.results.criteria import Verdicts
from bayescoho.results.inputs import Inputs
from bayescoho.results.writing import write_results
from bayescoho.study.flags import Flags
from bayescoho.study.validation import changed
from bayescoho.workflows.outputs import (
    Out,
    fit_file,
    input_files,
    marked,
    notes_file,
    results_folder,
    table_files,
)
from bayescoho.workflows.sources import Source, load_inputs


def criteria(
    name: str, source: Source, out: Out = None, survival: Path | None = None, **flags: Unpack[Flags]
) -> tuple[Verdicts, Path]:
    """Apply one set of criteria, and write `criteria.csv` and a report to the folder returned."""
    judge = judge_of(name)
    inputs = with_survival(load_inputs(source, **flags), name, survival)
    if inputs.table is None:
        raise InputError(f'{inputs.name} has no data to judge. Add a [data] section with a "file".')
    folder = results_folder(out, inputs, "criteria")

    verdicts = judge(inputs)
    notes = dict.fromkeys(map(as_note, (*inputs.notes, *verdicts.notes)))
    kept = tuple(note for note in notes if note.code not in verdicts.superseded)
    verdicts = replace(verdicts, notes=kept)

    from bayescoho.report.criteria import criteria_files

    tables = marked({"criteria": verdicts.criteria, **verdicts.tables}, inputs, verdicts.fit)
    files = table_files(tables) | input_files(inputs, verdicts.fit) | fit_file(verdicts.fit)
    files |= notes_file(verdicts.notes)
    write_results(folder, files | criteria_files(inputs, verdicts), inputs.files)
    return verdicts, folder


def with_survival(inputs: Inputs, name: str, survival: Path | None) -> Inputs:
    """Return inputs whose study has a section for the criteria `name`, with any `survival` file."""
    if name not in SETS:
        return inputs
    section = SETS[name].section
    study = inputs.study
    if getattr(study, section) is None:
        study = changed(study, {(section,): {}}, inputs.name)
    if survival is None:
        return replace(inputs, study=study)
    if not SETS[name].reads_survival:
        raise InputError(f"The {name} criteria use no survival index. Remove --survival.")
    study = changed(study, {(section, "survival"): survival.resolve()}, "--survival")
    return replace(inputs, study=study, files=(*inputs.files, survival))
