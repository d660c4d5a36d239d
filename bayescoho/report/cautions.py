"""What an analyst must know before trusting the findings: the cautions, their cures and the checks."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd
import xarray as xr

from bayescoho.errors import listed
from bayescoho.notes import Note
from bayescoho.report.parts import Bullets, Cell, Fold, Part, table
from bayescoho.report.words import Wording, heading
from bayescoho.results.checks import failed_notes
from bayescoho.results.fits import saved_table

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
