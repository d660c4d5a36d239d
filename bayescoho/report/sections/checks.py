"""Checks: what each failed check of the fit means, and its cure."""

from collections.abc import Iterator

import pandas as pd

from bayescoho.report.focus import records
from bayescoho.report.parts import Cell, Fold, Part, Table, Terms
from bayescoho.results.checks import failed_notes

_MOST_UNFOLDED = 12


def check_parts(checks: pd.DataFrame) -> Iterator[Part]:
    """Yield each population's failed checks, then their cures, then every check."""
    found: dict[str, list[str]] = {}
    cures: dict[str, None] = {}
    for note in failed_notes(checks):
        found.setdefault(", ".join(note.populations) or "The whole fit", []).append(note.finding)
        cures[note.cure] = None
    passed = int(checks["passed"].sum())
    if found:
        yield f"Of {len(checks)} checks of the fit, {passed} passed. These are the others."
        entries = [(name, " ".join(own)) for name, own in found.items()]
        yield Terms(entries[:_MOST_UNFOLDED])
        if rest := entries[_MOST_UNFOLDED:]:
            yield Fold(f"The other {len(rest)}", [Terms(rest)], printed=True)
        yield Fold("What to try", list(filter(None, cures)), printed=True)
    else:
        yield f"All {passed} checks of the fit passed."
    rows = [
        [
            Cell(row.check),
            Cell("passed") if row.passed else Cell("failed", tone="bad"),
            Cell(row.message, prose=True),
        ]
        for row in records(checks)
    ]
    yield Fold("Every check", [Table("", ["Check", "Result", "What it found"], rows)])
