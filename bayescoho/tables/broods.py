"""Columns by age, which are samples of a return or the recruits of a brood, and unfinished broods."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
import pandas as pd

from bayescoho.errors import listed
from bayescoho.study.base import DEFAULT_AGES
from bayescoho.tables.blocks import Block
from bayescoho.tables.cells import quoted
from bayescoho.tables.choices import NO_COLUMN, flag
from bayescoho.tables.headings import age_of, says_brood, words
from bayescoho.tables.reconstruction import AGE_COLUMNS

# These columns last only until the ages have been learned from them.
BROOD_COLUMNS = {age: f"recruits at age {age}" for age in AGE_COLUMNS}
# Marks the rows of a table that bayescoho wrote, whose recruits are taken as they are.
VOUCHED = "written by bayescoho"
# A brood counts as complete when the ages yet to return are usually no more of it than this.
NEGLIGIBLE_SHARE = 0.02
# An age that is rarer than this is left out of the ages that are learned.
RAREST_SHARE = 0.005

_SAYS_RECRUITS = frozenset(["r", "rec", "recruit", "recruits"])


def age_headings(block: Block, used: Collection[str]) -> list[str]:
    """Return the headings of one set of columns by age: recruits if there are any, or the fullest."""
    sets = defaultdict(list)
    for heading in map(str, block.cells):
        if heading not in used and age_of(heading) is not None:
            parts = words(heading)
            form = tuple("0" if word.isdecimal() else word for word in parts)
            sets[form].append(heading)
    filled = [headings for headings in sets.values() if any(map(block.is_numeric, headings))]
    # A lone "A1" or "2" is more likely a code than an age.
    likely = [found for found in filled if len(found) > 1 or "age" in words(found[0])]
    return max(likely, key=lambda found: (_says_recruits(found), len(found)), default=[])


def _says_recruits(headings: list[str]) -> bool:
    return not _SAYS_RECRUITS.isdisjoint(words(headings[0]))


def by_age(
    place: str,
    ages: pd.DataFrame,
    values: pd.DataFrame,
    year: str,
    kind: str | None,
    notes: list[str],
) -> pd.DataFrame:
    """Return the columns by age under their names as samples or as recruits.

    Parameters
    ----------
    place
        The file.
    ages
        The numbers, under the file's headings.
    values
        The file's other numbers, by role.
    year
        The heading of its years.
    kind
        "samples" or "recruits", if the user said which.
    notes
        Gains a note on what was decided.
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
        notes.append(
            f"{place}: {listed(map(quoted, headings), 4)} were taken as {what[kind]}. If they are "
            f"{other}, give {flag('ages', other)}."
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


def complete_broods(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Sum recruits by age, and make unknown each brood whose fish had not all returned."""
    vouched = table[VOUCHED].notna() if VOUCHED in table else pd.Series(False, table.index)
    columns = {age: name for age, name in BROOD_COLUMNS.items() if name in table}
    ages, years = np.array(list(columns), int), table["year"].to_numpy()
    fish = table[list(columns.values())].to_numpy(float, copy=True)
    recruits = table["recruits"].to_numpy(float, copy=True)
    counted = table["spawners"].notna().to_numpy()
    unfinished, doubtful = [], []
    for name, found in table.groupby("population", sort=False).indices.items():
        rows = np.asarray(found)
        if np.nansum(fish[rows]) > 0:
            partial = _lacks_ages(years[rows], ages, fish[rows], np.isnan(recruits[rows]))
            totals = np.where(
                np.isnan(recruits[rows]), np.nansum(fish[rows], axis=1), recruits[rows]
            )
            has_ages = ~np.isnan(fish[rows]).all(axis=1)
            recruits[rows] = np.where(has_ages, totals, recruits[rows])
            partial &= has_ages
        else:
            last = years[rows][counted[rows]].max()
            partial = _trailing_zeros(recruits[rows]) & (years[rows] + min(DEFAULT_AGES) > last)
            partial &= ~vouched.to_numpy()[rows]
            if _ends_low(
                table["spawners"].to_numpy()[rows],
                np.where(partial, np.nan, recruits[rows]),
                years[rows] + min(DEFAULT_AGES) > last,
            ):
                doubtful.append(name)
        recruits[rows[partial]] = fish[rows[partial]] = np.nan
        if partial.any():
            unfinished.append(f"{name} ({listed(years[rows][partial])})")
    if unfinished:
        notes.append(
            f"Broods that have not all returned were taken as unknown: {listed(unfinished)}."
        )
    if doubtful:
        notes.append(
            f"The last brood of {listed(doubtful)} is its poorest, and is too recent for these counts "
            "to cover its return. If it is incomplete, leave its recruits empty."
        )
    return table.assign(recruits=recruits, **dict(zip(columns.values(), fish.T, strict=True)))


def _lacks_ages(
    years: np.ndarray, ages: np.ndarray, fish: np.ndarray, no_total: np.ndarray
) -> np.ndarray:
    """Return whether each brood lacks ages that matter. A zero in a year to come is no count."""
    returned = years[:, None] + ages
    first, last = returned[fish > 0].min(), returned[fish > 0].max()
    shares = np.nansum(fish, axis=0) / np.nansum(fish)
    blank = np.isnan(fish) & (no_total[:, None] | (returned < first))
    lacking = (blank | (returned > last)) @ shares > NEGLIGIBLE_SHARE
    # Where the file gives no total, we are slower to make one up.
    return np.asarray(lacking | (no_total & ((returned > last) @ shares > RAREST_SHARE)))


def _trailing_zeros(recruits: np.ndarray) -> np.ndarray:
    nothing_later = np.cumsum(np.nan_to_num(recruits)[::-1])[::-1] == 0
    return np.asarray(nothing_later & ~np.isnan(recruits))


def _ends_low(spawners: np.ndarray, recruits: np.ndarray, too_recent: np.ndarray) -> bool:
    known = (spawners > 0) & ~np.isnan(recruits)
    ratios = recruits[known] / spawners[known]
    return bool(len(ratios) > 3 and too_recent[known][-1] and ratios[-1] < ratios[:-1].min())
