"""What an analyst must know before trusting the findings: cautions, checks, and every assumption."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from pydantic import BaseModel

from bayescoho.errors import listed
from bayescoho.notes import Note
from bayescoho.report.parts import Bullets, Cell, Fold, Part, Table, table
from bayescoho.report.words import Wording, heading
from bayescoho.results.checks import failed_notes
from bayescoho.results.fits import saved_table
from bayescoho.runtime.cache import versions
from bayescoho.study.files import with_paths
from bayescoho.study.schema import Study

# Each of these says that a population's counts left much to the prior.
ON_THE_PRIOR = ("prior_risk", "prior_productivity", "bend", "prior_capacity", "prior_sigma")

say = Wording("details")


def cautions(notes: Iterable[Note], concern: Sequence[str] = ()) -> list[str]:
    """Return the warnings, with each cure told once, then the cautions, with those on the prior as one.

    `concern` lists the populations worst first, which is the order of their cautions.
    """
    place = {name: place for place, name in enumerate(concern)}

    def weight(note: Note) -> tuple[bool, int]:
        worst = min((place.get(name, len(place)) for name in note.populations), default=0)
        return note.level != "warning", worst

    every = sorted((note for note in dict.fromkeys(notes) if note.level != "note"), key=weight)
    told, cures = list[str](), set[str]()
    for note in every:
        if note.level == "warning":
            told.append(
                Note(note.code, note.finding, "" if note.cure in cures else note.cure, note.level)
            )
            cures.add(note.cure)
        elif note.code not in ON_THE_PRIOR:
            told.append(note.finding)
    if leaning := [note for note in every if note.code in ON_THE_PRIOR]:
        first = min(leaning, key=lambda note: ON_THE_PRIOR.index(note.code))
        names = dict.fromkeys(name for note in leaning for name in note.populations)
        told.append(
            say.on_the_prior(
                first.finding, [name for name in names if name not in first.populations]
            )
        )
    return told


def what_to_try(notes: Iterable[Note]) -> Fold:
    """Return the cure of each caution, once, with the populations that it is for."""
    cures: dict[str, dict[str, None]] = {}
    for note in notes:
        if note.level == "caution" and note.cure:
            cures.setdefault(note.cure, {}).update(dict.fromkeys(note.populations))
    items = [f"{listed(names)}: {cure}" if names else cure for cure, names in cures.items()]
    return Fold("What to try", [Bullets(items)] if items else [], printed=True)


def check_parts(checks: pd.DataFrame | None) -> Iterator[Part]:
    """Yield how many checks passed, and those that did not with their cures."""
    if checks is None:
        return
    failed = failed_notes(checks)
    yield say.checks(len(checks), len(failed))
    yield what_to_try(failed)
    if failed:
        rows = ([Cell(heading(note.code)), Cell(note.finding, prose=True)] for note in failed)
        yield Fold("The checks that failed", [table("", ["Check", "What it found"], rows)])


def recorded_checks(fit: xr.DataTree | None) -> pd.DataFrame | None:
    """Return the checks that a fit holds, if any."""
    return None if fit is None or "checks" not in fit["record"] else saved_table(fit, "checks")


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
