"""From what a user names, a bundled study, a study file or data, to a run's inputs."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.notes import from_text
from bayescoho.results.result import Inputs
from bayescoho.results.writing import safe_name
from bayescoho.runtime.text import named_path
from bayescoho.study.files import bundled_studies, named_files, read_study
from bayescoho.study.flags import Flags, with_flags
from bayescoho.study.schema import Study, changed, validate
from bayescoho.study.sections.data import Data
from bayescoho.tables.read import WHAT_WAS_READ, read_inputs

Source = str | PathLike[str] | Study | Mapping[str, Any] | pd.DataFrame


def load_study(source: Source, **flags: Unpack[Flags]) -> Study:
    """Return the settings of a study, without reading its data.

    Parameters
    ----------
    source
        The name of a bundled study, a study file, a study, or a dict laid out as a study file is. A
        data file or a DataFrame gets the default settings.
    **flags
        `seed`, `curve`, `rates`, `ages`, `paths`, `through`, `column`, `sheet`, `where` and
        `missing` take the place of the study's own settings, as the command-line flags do.
        `settings` sets any other key, as in ``settings={"model.drift": "off"}``.

    Returns
    -------
    Study
        A frozen record with a field for each section of the study file.
    """
    if isinstance(source, Study):
        study = source
    elif isinstance(source, pd.DataFrame):
        study = Study()
    elif isinstance(source, Mapping):
        study = validate(dict(source), "The study")
    elif not isinstance(source, str | PathLike):
        raise InputError(
            f"The source is of type {type(source).__name__}. Give a DataFrame, a study, or the name of a file."
        )
    elif (file := _file(source)).suffix.lower() == ".toml":
        study = read_study(file)
    else:
        study = Study(data=Data(file=file))
    return with_flags(study, flags)


def load_inputs(
    source: Source, data: Source | None = None, *, to_fit: bool = True, **flags: Unpack[Flags]
) -> Inputs:
    """Read a study and its data. `data`, a file or a DataFrame, takes the place of the study's.

    Without `to_fit`, nothing is asked that only a fit needs.
    """
    study = load_study(source, **flags)
    data = given_data(source, data)
    frame = data if isinstance(data, pd.DataFrame) else None
    if isinstance(data, str | PathLike):
        study = changed(study, {("data", "file"): named_path(data, "`data`")}, "data")
    elif data is not None and frame is None:
        raise InputError(
            f"`data` is a {type(data).__name__}. Give a DataFrame or the name of a file."
        )
    files = [_file(source)] if isinstance(source, str | PathLike) else []
    inputs = read_inputs(
        safe_name(files[0].stem) if files else "study", study, frame, to_fit=to_fit
    )
    if read := [note for note in inputs.notes if note.code == WHAT_WAS_READ]:
        logging.getLogger("bayescoho.read").info("\n".join(read))
    files += [*inputs.files, *named_files(study)]
    return replace(inputs, files=tuple(files), notes=(*map(from_text, study.notes), *inputs.notes))


def given_data(source: Source, data: Source | None) -> Source | None:
    """Return the data that were handed over directly, and not through a study's settings."""
    return source if data is None and isinstance(source, pd.DataFrame) else data


def read_table(source: Source, **flags: Unpack[Flags]) -> pd.DataFrame:
    """Read counts into the tidy table, rebuilding recruits where they are blank.

    Parameters
    ----------
    source
        A data file, a DataFrame, or a study that names its data.
    **flags
        As for `load_study`; `column`, `sheet`, `where`, `missing`, `ages` and `through` matter here.

    Returns
    -------
    pandas.DataFrame
        One row for each population and year. ``attrs["notes"]`` says what was read and assumed.

    Raises
    ------
    InputError
        If the data are faulty or in doubt. Check its `proposal`, and pass it back as ``**error.proposal``.
    """
    inputs = load_inputs(source, to_fit=False, **flags)
    inputs.counts.attrs["notes"] = list(inputs.notes)
    return inputs.counts


def _file(source: str | PathLike[str]) -> Path:
    file, bundled = named_path(source, "The source"), bundled_studies()
    if str(source) in bundled and not file.is_file():
        return bundled[str(source)]
    if file.is_dir() or not file.exists():
        raise InputError(
            f"{file}: {'a folder' if file.is_dir() else 'no such file'}. Name a data file, a study "
            f"file, or one of the bundled studies: {listed(bundled)}."
        )
    return file
