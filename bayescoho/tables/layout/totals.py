"""Tell populations from the totals of other populations."""

import numpy as np
import pandas as pd

from bayescoho.errors import listed
from bayescoho.tables.columns.headings import (
    COUNTS,
    is_summary,
    says_summary,
)
from bayescoho.tables.files.cells import quoted
from bayescoho.tables.files.sheets import RawTable

_MOST_SEARCHED = 100
_LEAVE_OUT = "If it is a total of others, leave it out of [data] populations."


def without_plain_totals(
    raw: RawTable, table: pd.DataFrame, wanted: tuple[str, ...]
) -> pd.DataFrame:
    """Drop rows named only "Total" or "Subtotal", which may recur, unless the study wants them."""
    names = list(table["population"].unique())
    totals = [name for name in names if is_summary(name) and name not in wanted]
    if all(map(says_summary, names)) or not any(role in table for role in COUNTS):
        return table
    return _without(raw, table, totals)


def without_totals(raw: RawTable, table: pd.DataFrame, wanted: tuple[str, ...]) -> pd.DataFrame:
    """Drop a "population" that is only the total of the others, unless the study wants it."""
    names = list(table["population"].unique())
    suspects = [name for name in names if says_summary(name) and name not in wanted]
    role = next((role for role in COUNTS if role in table), None)
    if len(suspects) == len(names) or role is None:
        return table
    counts = table.set_index(["year", "population"])[role].unstack()[names]
    if not suspects:
        _note_unlabelled_totals(raw, table, counts, role)
        return table
    others = table[~table["population"].isin(suspects)].groupby("year")[role].sum()
    matches = np.isclose(table[role], table["year"].map(others), rtol=0.02)
    adds_up = pd.Series(matches, table.index).groupby(table["population"]).mean() > 0.5
    totals = [name for name in suspects if adds_up[name] or _is_subtotal(counts, name, suspects)]
    if kept := [name for name in suspects if name not in totals]:
        finding = f"{listed(map(quoted, kept))} was kept as a population."
        raw.note("possible_total", finding, _LEAVE_OUT)
    return _without(raw, table, totals)


def _note_unlabelled_totals(
    raw: RawTable, table: pd.DataFrame, counts: pd.DataFrame, role: str
) -> None:
    years = table.groupby("year")[role]
    excess = (years.transform("sum") - 2 * table[role]).abs()
    is_sum = (excess <= 0.01 * table[role]) & (years.transform("count") > 2)
    matches = is_sum[table[role] > 0].groupby(table["population"]).agg(["mean", "size"])
    whole = list(matches.index[(matches["mean"] > 0.8) & (matches["size"] > 2)])
    sums = dict.fromkeys(whole, "the other populations")
    for name in map(str, counts.columns[2:_MOST_SEARCHED]):
        parts = [part for part in sums if part not in whole]
        if name not in whole and counts[name].count() > 2 and _is_subtotal(counts, name, parts):
            sums[name] = "the populations just before it"
    for name, others in sums.items():
        raw.note("possible_total", f"{quoted(name)} equals the sum of {others}.", _LEAVE_OUT)


def _is_subtotal(counts: pd.DataFrame, name: str, suspects: list[str]) -> bool:
    """Return whether a column adds up two or more of those that stand just before it."""
    before = counts.loc[:, :name].iloc[:, :-1].drop(columns=suspects, errors="ignore")
    known = counts[name] > 0
    sums = before[known].iloc[:, ::-1].fillna(0).cumsum(axis=1).to_numpy()[:, 1:]
    whole = counts.loc[known, [name]].to_numpy()
    # Rounding may put a sum out by one fish, but that is no small error in an index.
    matches = np.abs(sums - whole) <= 0.002 * whole + np.minimum(1, 0.01 * whole)
    return bool(known.sum() > 1 and (matches.mean(axis=0) > 0.8).any())


def _without(raw: RawTable, table: pd.DataFrame, totals: list[str]) -> pd.DataFrame:
    if not totals:
        return table
    raw.note("totals", f"left out {listed(map(quoted, totals))}, as a total of other populations.")
    return table[~table["population"].isin(totals)]
