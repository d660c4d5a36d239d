"""Any DataFrame as a table, for results that have no layout of their own."""

from typing import Any

import numpy as np
import pandas as pd

from bayescoho.report.parts import Cell, Table
from bayescoho.report.words import BLANK, heading, number

MOST_ROWS = 200
_LONGEST_UNWRAPPED = 28
_VERDICTS = ("agrees", "passed", "converged")


def frame_table(name: str, frame: pd.DataFrame, most: int = MOST_ROWS, caption: str = "") -> Table:
    """Return the rows of `name`.csv. If they are too many, those that failed a test come first."""
    note, total = "", len(frame)
    if total > most:
        verdicts = [column for column in _VERDICTS if column in frame]
        failed = frame[verdicts].eq(False).any(axis=1).to_numpy()
        frame = frame.iloc[np.argsort(~failed, kind="stable")[:most]]
        which = ", with any that did not pass first" * bool(failed.any())
        note = f"These are {most} of {total:,} rows{which}; {name}.csv has all."
    columns = {
        str(column): [_cell(str(column), value) for value in values.tolist()]
        for column, values in frame.items()
        if not _says_nothing(str(column), values)
    }
    for column, cells in columns.items():
        if frame[column].map(lambda value: isinstance(value, str) and value != "").all() or any(
            len(cell.text) > _LONGEST_UNWRAPPED for cell in cells
        ):
            columns[column] = [Cell(cell.text, tone=cell.tone, prose=True) for cell in cells]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(caption, [heading(column) for column in columns], rows, note=note)


def _says_nothing(column: str, values: pd.Series) -> bool:
    if column in ("converged", "rate_basis"):
        return bool(values.isin([True, "total"]).all())
    return bool(len(values)) and bool((values.isna() | (values == "")).all())


def _cell(column: str, value: Any) -> Cell:
    if isinstance(value, bool | np.bool_):
        return Cell(
            "yes" if value else "no", tone="bad" if column in _VERDICTS and not value else ""
        )
    if pd.isna(value):
        return Cell(BLANK, tone="quiet")
    if isinstance(value, int | float | np.number):
        if "year" in column or column in ("seed", "brood", "first", "last"):
            return Cell(f"{value:.0f}" if float(value).is_integer() else number(float(value)))
        return Cell(f"{value:.3f}" if "r_hat" in column else number(float(value)))
    return Cell(str(value))
