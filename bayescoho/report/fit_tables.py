"""A fit's parameters and checks as tables."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayescoho.report.cautions import failed_checks
from bayescoho.report.focus import is_added, records
from bayescoho.report.parts import Bullets, Cell, Fold, Part, Table
from bayescoho.report.risk_tables import ADDED_MARK, ADDED_NOTE
from bayescoho.report.words import BLANK, heading, number, number_range
from bayescoho.results.intervals import INTERVAL

CURVE_PARAMETERS = {
    "productivity": "Productivity",
    "capacity": "Capacity",
    "sigma_total": "Variability",
}
REFERENCE_POINTS = {"equilibrium": "Equilibrium", "smsy": "Smsy", "umsy": "Umsy", "sgen": "Sgen"}
_INTERVALS = f"Medians, with {INTERVAL:.0%} intervals."


def population_table(
    parameters: pd.DataFrame, columns: dict[str, str], caption: str, note: str
) -> Table:
    """Return some parameters of each population."""
    own = parameters[parameters["population"].fillna("") != ""]
    rows = []
    for name, group in own.groupby("population", sort=False):
        found = {row.parameter: row for row in records(group)}
        label = Cell(f"{name}{ADDED_MARK * bool(is_added(group).any())}", [found["capacity"].units])
        rows.append(
            [label, *(_estimate(found[key]) if key in found else Cell(BLANK) for key in columns)]
        )
    note = f"{_INTERVALS} {note}{f' {ADDED_NOTE}' * bool(is_added(own).any())}"
    return Table(caption, ["Population", *columns.values()], rows, note=note)


def curve_table(parameters: pd.DataFrame) -> Table:
    """Return each population's productivity, capacity and variability."""
    note = (
        "Productivity is recruits per spawner when spawners are few: under 1, a population cannot "
        "replace itself. Capacity is the most recruits. Variability is the SD of log recruits."
    )
    return population_table(parameters, CURVE_PARAMETERS, "The fitted curves", note)


def parameter_parts(parameters: pd.DataFrame) -> Iterator[Part]:
    """Yield the curves' parameters, then the reference points and all other parameters."""
    yield curve_table(parameters)
    note = (
        "Equilibrium is the spawners that just replace themselves at a rate of zero. Smsy and Umsy "
        "are the spawners and harvest rate that give the most yield on the curve alone: they take "
        "no account of risk. Sgen is the spawners that reach Smsy in one generation."
    )
    points = parameters[parameters["parameter"].isin(REFERENCE_POINTS)]
    reasons = dict.fromkeys(f"{row.population}: {row.note}" for row in records(points) if row.note)
    table = population_table(parameters, REFERENCE_POINTS, "", note)
    yield Fold("Reference points", [table, Bullets(list(reasons))], printed=True)

    others = parameters[~parameters["parameter"].isin([*CURVE_PARAMETERS, *REFERENCE_POINTS])]
    rows = [
        [
            Cell(heading(row.parameter)),
            Cell(row.population or row.region or "all"),
            _estimate(row),
            Cell(f"{row.r_hat:.3f}"),
            Cell(number(row.ess)),
        ]
        for row in records(others)
    ]
    header = ["Parameter", "Of", "Estimate", "R-hat", "Effective draws"]
    yield Fold("Other parameters", [Table("", header, rows, 2, _INTERVALS)])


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


def _estimate(row: Any) -> Cell:
    interval = number_range(row.lower, row.upper)
    return Cell(
        "none" if pd.isna(row.median) else number(row.median), [interval] if interval else []
    )
