"""From a study's data files to the tidy table."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.notes import Note
from bayescoho.results.inputs import Inputs
from bayescoho.study.data import Data, DataFile
from bayescoho.study.schema import Study
from bayescoho.tables.columns.choices import by_role, no_such_heading, parse_choice, with_answers
from bayescoho.tables.columns.headings import BROOD_COLUMNS
from bayescoho.tables.files.workbooks import open_sheet
from bayescoho.tables.layout.header import frame_sheet, holds_table
from bayescoho.tables.records import read_records
from bayescoho.tables.tidy.ages import clean_samples, complete_broods, learn_ages, oldest_ages
from bayescoho.tables.tidy.form import extra_columns, in_form
from bayescoho.tables.tidy.joining import Records, join_files
from bayescoho.tables.tidy.origins import tidy_counts
from bayescoho.tables.tidy.populations import (
    check_limits,
    chosen_rows,
    lists_populations,
    with_counts,
    with_labels,
    with_population_table,
    without_sections,
)
from bayescoho.tables.tidy.reconstruction import with_recruits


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
    notes: list[Note] = []
    study = with_answers(study)
    records = read_files(study, frame, notes)
    files = [record.file.path for record in records if frame is None]
    table, names = None, list(study.populations)
    place = listed(dict.fromkeys(record.place for record in records), 3)
    if records:
        joined = join_files(records, study.data, extra_columns(study), notes)
        _check_columns(joined, records, study, place)
        # The cut comes first, so that a hindcast interpolates nothing from later years.
        table = chosen_rows(joined, study, place)
        table = tidy_counts(table, study.data.missing_phos, place, notes)
        table = with_counts(table, study, place, notes)
        check_limits(table, place, notes)
        found = set(joined["population"].unique())
        study = without_sections(study, found - set(table["population"].unique()))
        names = list(dict.fromkeys([*table["population"].unique(), *study.populations]))
    if path := study.data.population_table:
        sheet = open_sheet(path, None, lists_populations)
        study = with_population_table(study, sheet, names, notes)
        files.append(path)
    if table is not None:
        table, study = _finish(table, study, place, notes)
    return Inputs(name, study, table, tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(files)))


def tidy_data_section(study: Study, file: Path) -> Data:
    """Return the `[data]` section that reads a run's tidy table back from `file`, unchanged."""
    kept = {"keep", "missing_harvest", "missing_phos"} & study.data.model_fields_set
    return Data(file=file, **{key: getattr(study.data, key) for key in kept})


def read_files(study: Study, frame: pd.DataFrame | None, notes: list[Note]) -> list[Records]:
    """Return what each of a study's files says, or what `frame` says in their place."""
    files = study.data.files()
    if frame is not None:
        files, sheets = (DataFile(path=Path()),), [frame_sheet(frame)]
    else:
        sheets = [
            open_sheet(file.path, file.sheet or study.data.sheet, holds_table) for file in files
        ]
    records = [
        read_records(sheet, file, study, len(files) == 1)
        for file, sheet in zip(files, sheets, strict=True)
    ]
    notes += [note for sheet in sheets for note in sheet.notes]
    return records


def _check_columns(
    table: pd.DataFrame, records: Sequence[Records], study: Study, place: str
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


def _finish(
    table: pd.DataFrame, study: Study, place: str, notes: list[Note]
) -> tuple[pd.DataFrame, Study]:
    """Settle which broods are known, learn the ages, and rebuild the recruits."""
    table = complete_broods(clean_samples(table), notes)
    if (through := study.data.through) is not None:
        table = _as_known_in(through, table, study, notes)
    for name in study.covariates:
        if name not in table or table[name].isna().all():
            raise InputError(
                f'{place}: the covariate "{name}" has no values. Give some, or remove it.'
            )
    study = learn_ages(table, study, notes)
    table = with_recruits(with_labels(table, study, notes), study, place, notes)
    return in_form(table, study), study


def _as_known_in(year: int, table: pd.DataFrame, study: Study, notes: list[Note]) -> pd.DataFrame:
    """Make unknown the recruits of broods that were still to return in `year`."""
    unreturned = table["year"] + oldest_ages(table, study) > year
    later = ["recruits", "recruits_cv", "adult_recruits", *BROOD_COLUMNS.values()]
    notes.append(
        Note(
            "through",
            f"Years after {year} were left out, with the recruits of broods that return after it.",
        )
    )
    return table.assign(**{name: table[name].mask(unreturned) for name in later if name in table})
