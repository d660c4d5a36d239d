"""From a study's data files to the tidy table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.notes import Notes
from bayescoho.results.inputs import Inputs
from bayescoho.study.schema import Study
from bayescoho.study.sections.data import Data, DataFile
from bayescoho.tables.columns.choices import by_role, no_such_heading, parse_choice, with_answers
from bayescoho.tables.files.cells import quoted
from bayescoho.tables.files.sheets import Sheet
from bayescoho.tables.files.workbooks import open_sheet
from bayescoho.tables.layout.header import frame_sheet, holds_table
from bayescoho.tables.questions import Question, Trials, question_of
from bayescoho.tables.records import read_records
from bayescoho.tables.tidy.ages import clean_samples, learn_ages
from bayescoho.tables.tidy.broods import as_known_in, complete_broods, without_unreturned
from bayescoho.tables.tidy.form import extra_columns, in_form
from bayescoho.tables.tidy.joining import Records, join_files
from bayescoho.tables.tidy.origins import tidy_counts
from bayescoho.tables.tidy.populations import (
    check_limits,
    chosen_rows,
    with_counts,
    with_labels,
    with_population_table,
    without_sections,
)
from bayescoho.tables.tidy.reconstruction import with_recruits
from bayescoho.tables.tidy.smolts import SMOLTS_UNUSED, with_brood_smolts

Opened = dict[tuple[Path, str | None], Sheet]


def read_inputs(name: str, study: Study, frame: pd.DataFrame | None = None) -> Inputs:
    """Read a study's data to the tidy table.

    Parameters
    ----------
    name
        The study's name.
    study
        The study, whose `[data]` section names the files and says how to read them.
    frame
        A table to read in place of the study's files, in any layout that a file may have.

    Returns
    -------
    Inputs
        The table, what was assumed, and the study with what the data taught filled in.

    Raises
    ------
    InputError
        If a file is faulty, or could be read in two ways.
    """
    opened: Opened = {}

    def read_with(flags: Mapping[str, str]) -> pd.DataFrame | None:
        columns = {**study.data.columns, **flags}
        sheet = columns.pop("sheet", study.data.sheet)
        data = study.data.model_copy(update={"columns": columns, "sheet": sheet})
        return _read(name, study.model_copy(update={"data": data}), frame, opened).table

    try:
        inputs = _read(name, study, frame, opened)
    except Question as question:
        raise Trials(read_with, study.data.columns, opened.values()).refusal(question) from None
    trials = Trials(read_with, study.data.columns, opened.values())
    return replace(inputs, notes=tuple(map(trials.settled, inputs.notes)))


def _read(name: str, study: Study, frame: pd.DataFrame | None, opened: Opened) -> Inputs:
    notes = Notes()
    study = with_answers(study)
    if records := read_files(study, frame, opened, notes):
        table, study = _tidy(records, study, notes)
    else:
        table, study = None, with_population_table(study, [], notes)
    files = [record.file.path for record in records if frame is None]
    files += filter(None, [study.data.population_table])
    return Inputs(name, study, table, tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(files)))


def _tidy(records: Sequence[Records], study: Study, notes: Notes) -> tuple[pd.DataFrame, Study]:
    """Return the tidy table of the files' records, and the study with what they taught."""
    place = listed(dict.fromkeys(record.place for record in records), 3)
    joined = join_files(records, study.data, extra_columns(study), notes)
    _check_columns(joined, records, study, place, notes)

    # Spawners. The cut comes first, so that a hindcast interpolates nothing from later years.
    table = chosen_rows(joined, study, place)
    table = tidy_counts(table, study.data.missing_phos, place, notes)
    table = with_counts(table, study, place, notes)
    check_limits(table, place, notes)

    # Populations.
    names = list(table["population"].unique())
    study = without_sections(study, set(joined["population"].unique()) - set(names))
    study = with_population_table(study, names, notes)

    # Ages, and the broods that have yet to return.
    table = complete_broods(clean_samples(table), notes)
    table = as_known_in(study.data.through, table, study, notes)
    study = learn_ages(table, study, notes)
    table = without_unreturned(table, study, notes)

    # What each brood produced.
    table = with_brood_smolts(table, joined, study, place)
    table = with_recruits(with_labels(table, study, notes), study, place, notes)
    _check_result(table, study, place, notes)
    return in_form(table, study), study


def read_files(
    study: Study, frame: pd.DataFrame | None, opened: Opened, notes: Notes
) -> list[Records]:
    """Return what each of a study's files says, or `frame` in their place. `opened` keeps the sheets."""
    files = study.data.files() if frame is None else (DataFile(path=Path()),)
    records = []
    for file in files:
        key = (file.path, file.sheet or study.data.sheet)
        if key not in opened:
            opened[key] = open_sheet(*key, holds_table) if frame is None else frame_sheet(frame)
        sheet = replace(opened[key], notes=Notes(opened[key].notes))
        records.append(read_records(sheet, file, study, len(files) == 1))
        notes += sheet.notes
    return records


def tidy_data_section(study: Study, file: Path) -> Data:
    """Return the `[data]` section that reads a run's tidy table back from `file`, unchanged."""
    kept = {"keep", "missing_harvest", "missing_phos", "smolt_age"} & study.data.model_fields_set
    return Data(file=file, **{key: getattr(study.data, key) for key in kept})


def _check_columns(
    table: pd.DataFrame, records: Sequence[Records], study: Study, place: str, notes: Notes
) -> None:
    """Refuse a column that the study asks for and no file has."""
    headings = list(dict.fromkeys(heading for record in records for heading in record.headings))
    for role, value in by_role(study.data.columns, extra_columns(study)).items():
        if role != "ages" and parse_choice(role, value, headings) is None:
            raise no_such_heading(role, value, headings, place)
    for name in extra_columns(study):
        if name not in table:
            key = f"[covariates.{name}]" if name in study.covariates else "[data] keep"
            raise InputError(
                f'{place}: there is no column "{name}", which {key} names. {suggestion(name, headings)}'
            )
    if study.data.smolt_age is not None and "brood_smolts" not in table:
        notes.add("unused_setting", "No smolts were read, so smolt_age was not used.")
    if study.data.smolt_year not in ("ask", "unused") and "brood_smolts" not in table:
        raise question_of(notes, SMOLTS_UNUSED) or InputError(
            f"{place}: smolt_year is set, but no column of smolts was found among "
            f'{listed(map(quoted, headings))}. Head it "smolts".'
        )


def _check_result(table: pd.DataFrame, study: Study, place: str, notes: Notes) -> None:
    """Refuse a covariate with no values, and ask about smolts if there is nothing else to fit."""
    for name in study.covariates:
        if name not in table or table[name].isna().all():
            raise InputError(
                f'{place}: the covariate "{name}" has no values. Give some, or remove it.'
            )
    if (
        table["recruits"].isna().all()
        and "brood_smolts" not in table
        and (question := question_of(notes, SMOLTS_UNUSED))
    ):
        raise question
