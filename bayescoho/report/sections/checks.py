"""Checks: what each failed check of the fit means, and its cure."""

from collections.abc import Iterator

import pandas as pd

from bayescoho.report.cautions import failed_checks
from bayescoho.report.focus import (
    records,
)
from bayescoho.report.parts import (
    Bullets,
    Cell,
    Fold,
    Part,
    Table,
)


def check_parts(checks: pd.DataFrame) -> Iterator[Part]:
    """Yield the failed checks with their cures, then every check."""
    passed = int(checks["passed"].sum())
    if passed == len(checks):
        yield f"All {passed} checks of the fit passed."
    else:
        yield f"Of {len(checks)} checks of the fit, {passed} passed. The others say:"
        yield Bullets(list(failed_checks(checks)))
    rows = [
        [
            Cell(row.check),
            Cell("passed") if row.passed else Cell("failed", tone="bad"),
            Cell(row.message, prose=True),
        ]
        for row in records(checks)
    ]
    yield Fold("Every check", [Table("", ["Check", "Result", "What it found"], rows)])
