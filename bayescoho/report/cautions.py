"""What a reader must know before trusting the findings."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd
import xarray as xr

from bayescoho.errors import listed
from bayescoho.notes import Note, as_note
from bayescoho.report.parts import Bullets, Cell, Fold, Part, Table
from bayescoho.report.words import heading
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

    groups, cures = sorted(about.values(), key=weight), set[str]()
    # Where the prior is all that troubles many populations, the worst stands for the rest.
    alike = [own for own in groups if all(note.code in _ON_THE_PRIOR for note in own)][1:]
    alike *= len(alike) > 1
    told = [" ".join(_together(own, cures)) for own in groups if own not in alike]
    if names := [name for own in alike for name in own[0].populations]:
        told.append(
            f"The counts also leave much to the prior for {listed(names)}. checks.csv has the details."
        )
    return told


def _together(notes: list[Note], cures: set[str]) -> Iterator[str]:
    """Yield one population's warnings and then its cautions. Each of the `cures` is told only once."""
    repeats = [code for code in _ON_THE_PRIOR if any(note.code == code for note in notes)][1:]
    for note in sorted(notes, key=lambda note: note.level != "warning"):
        if note.level == "warning":
            yield Note(note.code, note.finding, note.cure * (note.cure not in cures), note.level)
            cures.add(note.cure)
        elif note.code not in repeats:
            yield note.finding


def what_to_try(notes: Iterable[str]) -> Fold:
    """Return the cure of each caution, once, with the populations that it is for."""
    cures: dict[str, dict[str, None]] = {}
    for note in map(as_note, notes):
        if note.level == "caution" and note.cure:
            cures.setdefault(note.cure, {}).update(dict.fromkeys(note.populations))
    items = [f"{listed(names)}: {cure}" if names else cure for cure, names in cures.items()]
    return Fold("What to try", [Bullets(items)] * bool(items), printed=True)


def check_parts(checks: pd.DataFrame) -> Iterator[Part]:
    """Yield how many checks passed, the cures of the others, and every check."""
    passed = int(checks["passed"].sum())
    if passed < len(checks):
        yield f'Of {len(checks)} checks of the fit, {passed} passed. The others are under "Read with care".'
        yield what_to_try(failed_notes(checks))
    else:
        yield f"All {passed} checks of the fit passed."
    rows = [
        [
            Cell(heading(check)),
            Cell("passed") if held else Cell("failed", tone="bad"),
            Cell(message, prose=True),
        ]
        for check, held, message in checks[["check", "passed", "message"]].to_numpy()
    ]
    yield Fold("Every check", [Table("", ["Check", "Result", "What it found"], rows)])


def verdict_cautions(verdicts: Verdicts) -> list[str]:
    """Return the cautions on a set of criteria, and on the fit behind its probabilities."""
    checks = recorded_checks(verdicts.fit)
    return cautions([*verdicts.notes, *(() if checks is None else failed_notes(checks))])


def recorded_checks(fit: xr.DataTree | None) -> pd.DataFrame | None:
    """Return the checks that a fit holds, if any."""
    return None if fit is None or "checks" not in fit["record"] else saved_table(fit, "checks")
