"""Every setting of a study, its seed and the versions: all that a reviewer needs to run it again."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import BaseModel

from bayescoho.notes import Note
from bayescoho.report.cautions import recorded_checks, what_to_try
from bayescoho.report.parts import Bullets, Cell, Fold, Part, Table
from bayescoho.report.words import heading
from bayescoho.results.checks import failed_notes
from bayescoho.runtime.cache import versions
from bayescoho.study.files import with_paths
from bayescoho.study.schema import Study

FIT_SETTINGS = ("data", "model", "covariates")


def assumptions(
    notes: Sequence[Note], study: Study | None, sections: Sequence[str], fit: xr.DataTree | None
) -> Iterator[Part]:
    """Yield what was assumed, the settings in the study's `sections`, the seed and the versions."""
    yield Bullets([note for note in notes if note.level == "note"])
    checks = recorded_checks(fit)
    failed = () if checks is None else failed_notes(checks)
    yield what_to_try(note for note in notes if note not in failed)
    made_with = f"Made with {_listed_versions(versions())}."
    if study is not None:
        # The page is forwarded, and should not carry the names of its author's folders.
        study = with_paths(study, lambda file: Path(file.name))
        tables = [table for key in sections if (table := _settings_table(study, key)).rows]
        yield Fold("Every setting", tables, printed=True)
        made_with = f"The seed is {study.seed}, and the run's study.toml repeats it. {made_with}"
    if fit is not None and (fitted_with := json.loads(fit.attrs["versions"])) != versions():
        made_with += f" The fit was made with {_listed_versions(fitted_with)}."
    yield made_with


def _listed_versions(numbers: dict[str, str]) -> str:
    return ", ".join(f"{name} {number}" for name, number in numbers.items())


def _settings_table(study: Study, key: str) -> Table:
    section = getattr(study, key)
    if isinstance(section, dict):
        rows = [[Cell(name), Cell(_written(own), prose=True)] for name, own in section.items()]
        return Table(f"{heading(key)} settings", ["Name", "Settings"], rows)
    return Table(
        f"{heading(key)} settings",
        ["Setting", "Value", "Meaning"],
        [] if section is None else list(_rows(section)),
    )


def _rows(section: BaseModel, prefix: str = "") -> Iterator[list[Cell]]:
    for key, field in type(section).model_fields.items():
        value = getattr(section, key)
        if isinstance(value, BaseModel) and not field.description:
            yield from _rows(value, f"{prefix}{key}.")
        elif value is not None and value != {}:
            meaning = (field.description or "").replace("`", "")
            yield [
                Cell(prefix + key),
                Cell(_written(value), prose=True),
                Cell(meaning, tone="quiet", prose=True),
            ]


def _written(value: Any, *, nested: bool = False) -> str:
    match value:
        case BaseModel() | dict():
            pairs = (
                f"{key} = {_written(own, nested=True)}"
                for key, own in dict(value).items()
                if own is not None
            )
            return f"({', '.join(pairs)})" if nested else "; ".join(pairs)
        case tuple() | list():
            items = ", ".join(_written(each, nested=True) for each in value)
            return f"[{items}]" if nested else items or "none"
        case bool():
            return str(value).lower()
        case float():
            return f"{value:.10g}"
    return str(value)
