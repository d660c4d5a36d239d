"""Columns by age: samples of a year's return, or a brood's recruits."""

from collections import defaultdict

import pandas as pd

from bayescoho.errors import listed
from bayescoho.tables.columns.choices import NO_COLUMN, Choices, headings_in
from bayescoho.tables.columns.headings import (
    AGE_COLUMNS,
    BROOD_COLUMNS,
    age_of,
    says_brood,
    words,
)
from bayescoho.tables.files.cells import quoted
from bayescoho.tables.files.sheets import RawTable
from bayescoho.tables.questions import flag

_SAYS_RECRUITS = frozenset(["r", "rec", "recruit", "recruits"])


def age_headings(raw: RawTable, roles: Choices, kind: str | None, alone: bool) -> list[str]:
    """Return the headings of one set of columns by age: recruits if there are any, or the fullest."""
    if kind == NO_COLUMN:
        return []
    # Columns that are added up to the recruits still show which broods are unfinished.
    used = headings_in({r: c for r, c in roles.items() if r != "recruits" or len(c.headings) == 1})
    sets = defaultdict(list)
    for heading in map(str, raw.cells):
        if heading not in used and age_of(heading) is not None:
            parts = words(heading)
            form = tuple("0" if word.isdecimal() else word for word in parts)
            sets[form].append(heading)
    filled = [headings for headings in sets.values() if any(map(raw.is_numeric, headings))]
    # A lone "A1" or "2" is more likely a code than an age.
    likely = [found for found in filled if len(found) > 1 or "age" in words(found[0])]
    if kind and alone and not likely:
        raw.note("unused_setting", f"it has no columns by age, so ages={kind} was not used.")
    return max(likely, key=lambda found: (_says_recruits(found), len(found)), default=[])


def _says_recruits(headings: list[str]) -> bool:
    return not _SAYS_RECRUITS.isdisjoint(words(headings[0]))


def by_age(
    raw: RawTable, ages: pd.DataFrame, values: pd.DataFrame, year: str, kind: str | None
) -> pd.DataFrame:
    """Return the columns by age under their names as samples or as recruits.

    Parameters
    ----------
    raw
        The table.
    ages
        The numbers, under the file's headings.
    values
        The file's other numbers, by role.
    year
        The heading of its years.
    kind
        "samples" or "recruits", if the user said which.
    """
    headings = list(map(str, ages))
    summed = ages.T.groupby(age_of).sum(min_count=1).T
    if kind is None:
        kind = _kind(summed.sum(axis=1), headings, values, says_brood(year))
        what = {
            "recruits": "each brood's recruits by age",
            "samples": "the ages of the fish that returned in that year",
            NO_COLUMN: "the ages of each brood, not of a year's return, and were not used",
        }
        other = "recruits" if kind == "samples" else "samples"
        raw.note(
            "columns_by_age",
            f"{listed(map(quoted, headings), 4)} were taken as {what[kind]}.",
            f"If they are {other}, give {flag('ages', other)}.",
        )
    if kind == NO_COLUMN:
        return summed[[]]
    return summed.rename(columns=BROOD_COLUMNS if kind == "recruits" else AGE_COLUMNS)


def _kind(totals: pd.Series, headings: list[str], values: pd.DataFrame, by_brood: bool) -> str:
    totals = totals[totals > 0]

    def mostly(holds: pd.Series) -> bool:
        return bool(len(holds) and holds.mean() > 0.7)

    recruits = (
        values["recruits"].reindex(totals.index).dropna() if "recruits" in values else totals[:0]
    )
    if mostly((totals[recruits.index] - recruits).abs() <= 0.02 * recruits):
        return "recruits"
    if mostly((totals - 1).abs() < 0.05) or mostly((totals - 100).abs() <= 2):
        return NO_COLUMN if by_brood and len(recruits) else "samples"
    if _says_recruits(headings):
        return "recruits"
    if by_brood and "spawners" in values:
        ratio = (totals / values["spawners"]).dropna()
        # Spawners by age add up to the spawners. A sample is far fewer.
        if len(ratio) and ratio.median() > 0.3 and not mostly((ratio - 1).abs() < 0.02):
            return "recruits"
    return "samples"
