"""What a reader must know before trusting the findings."""

from collections.abc import Iterable, Sequence

import pandas as pd
import xarray as xr

from bayescoho.notes import Note, as_note
from bayescoho.results.checks import failed_notes
from bayescoho.results.criteria import Verdicts
from bayescoho.results.fits import saved_table

NOT_CONVERGED = "The sampler did not converge, so do not rely on these results."
# Each of these says that a population's counts left much to the prior, so only the first is told.
_ON_THE_PRIOR = ("prior_risk", "prior_productivity", "bend", "prior_capacity", "prior_sigma")


def cautions(notes: Iterable[str], concern: Sequence[str] = ()) -> list[str]:
    """Return the warnings with their cures, then the cautions, with each population's together.

    `concern` lists the populations worst first, which is the order of their cautions.
    """
    about: dict[str, list[Note]] = {}
    for note in map(as_note, dict.fromkeys(notes)):
        if note.level != "note":
            about.setdefault(
                note.populations[0] if len(note.populations) == 1 else note, []
            ).append(note)
    place = {name: place for place, name in enumerate(concern)}

    def weight(own: list[Note]) -> tuple[bool, int]:
        worst = min((place.get(name, len(place)) for name in own[0].populations), default=0)
        return all(note.level != "warning" for note in own), worst

    return [_together(own) for own in sorted(about.values(), key=weight)]


def _together(notes: list[Note]) -> str:
    repeats = [code for code in _ON_THE_PRIOR if any(note.code == code for note in notes)][1:]
    warnings = [note for note in notes if note.level == "warning"]
    others = [note.finding for note in notes if note not in warnings and note.code not in repeats]
    return " ".join([*warnings, *others])


def verdict_cautions(verdicts: Verdicts) -> list[str]:
    """Return the cautions on a set of criteria, and on the fit behind its probabilities."""
    checks = recorded_checks(verdicts.fit)
    return cautions([*verdicts.notes, *(() if checks is None else failed_notes(checks))])


def recorded_checks(fit: xr.DataTree | None) -> pd.DataFrame | None:
    """Return the checks that a fit holds, if any."""
    return None if fit is None or "checks" not in fit["record"] else saved_table(fit, "checks")
