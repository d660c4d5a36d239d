"""Broods that have not all returned: their recruits are unknown, whatever the table gives."""

import numpy as np
import pandas as pd

from bayescoho.errors import listed
from bayescoho.notes import Notes
from bayescoho.study.base import DEFAULT_AGES
from bayescoho.study.schema import Study
from bayescoho.tables.columns.headings import (
    BROOD_COLUMNS,
    NEGLIGIBLE_SHARE,
)
from bayescoho.tables.tidy.ages import RAREST_SHARE, oldest_ages, return_shares
from bayescoho.tables.tidy.form import VOUCHED, in_population, years_by_population


def as_known_in(year: int | None, table: pd.DataFrame, study: Study, notes: Notes) -> pd.DataFrame:
    """Make unknown the recruits of broods that were still to return in `year`."""
    if year is None:
        return table
    unreturned = table["year"] + oldest_ages(table, study) > year
    later = ["recruits", "recruits_cv", "adult_recruits", *BROOD_COLUMNS.values()]
    notes.add(
        "through",
        f"Years after {year} were left out, with the recruits of broods that return after it.",
    )
    return table.assign(**{name: table[name].mask(unreturned) for name in later if name in table})


def complete_broods(table: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Sum recruits by age, and make unknown each brood whose fish had not all returned."""
    vouched = table[VOUCHED].notna() if VOUCHED in table else pd.Series(False, table.index)
    columns = {age: name for age, name in BROOD_COLUMNS.items() if name in table}
    ages, years = np.array(list(columns), int), table["year"].to_numpy()
    fish = table[list(columns.values())].to_numpy(float, copy=True)
    recruits = table["recruits"].to_numpy(float, copy=True)
    spawners = table["spawners"].to_numpy(float)
    counted = ~np.isnan(spawners)
    unfinished, doubtful = [], []
    for name, found in table.groupby("population", sort=False).indices.items():
        rows = np.asarray(found)
        if np.nansum(fish[rows]) > 0:
            absent = _missing_years(years[rows], ages, fish[rows], spawners[rows])
            if absent:
                finding = f"No fish of {name} returned at any age in {listed(absent)}, so that return is taken as unknown."
                notes.add(
                    "missing_return", finding, "If none came, give that year 0 spawners.", [name]
                )
            partial = _lacks_ages(years[rows], ages, fish[rows], np.isnan(recruits[rows]), absent)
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
                spawners[rows],
                np.where(partial, np.nan, recruits[rows]),
                years[rows] + min(DEFAULT_AGES) > last,
            ):
                doubtful.append(name)
        recruits[rows[partial]] = fish[rows[partial]] = np.nan
        if partial.any():
            unfinished.append(f"{name} ({listed(years[rows][partial])})")
    if unfinished:
        notes.add(
            "unfinished_broods",
            f"Broods that have not all returned were taken as unknown: {listed(unfinished)}.",
        )
    if doubtful:
        notes.add(
            "last_brood_low",
            f"The last brood of {listed(doubtful)} is its poorest, and is too recent for these "
            "counts to cover its return.",
            "If it is incomplete, leave its recruits empty.",
        )
    return table.assign(recruits=recruits, **dict(zip(columns.values(), fish.T, strict=True)))


def without_unreturned(table: pd.DataFrame, study: Study, notes: Notes) -> pd.DataFrame:
    """Make unknown the supplied totals of broods whose older ages return after the last count.

    A table that ends with its last recruits may have been cut there, so nothing follows for it.
    """
    names, years, supplied = table["population"], table["year"], table["recruits"].notna()
    last_count, last_brood = (
        years.where(known).groupby(names).transform("max")
        for known in (table["spawners"].notna(), supplied)
    )
    shares = return_shares(table, study)
    to_come = sum((share * (years + age > last_count) for age, share in shares.items()), 0 * years)
    is_current = last_brood + min(shares) <= last_count
    is_settled = table.reindex(columns=[VOUCHED, *BROOD_COLUMNS.values()]).notna().any(axis=1)
    unreturned = supplied & is_current & ~is_settled & (to_come > NEGLIGIBLE_SHARE)
    unreturned &= ~in_population(table, supplied & np.isclose(to_come, 1))
    if unreturned.any():
        broods = years_by_population(table, unreturned)
        finding = (
            f"Broods whose older ages return after the last count were taken as unknown: {broods}."
        )
        cure = 'If their recruits are whole, say so in a column "recruits_complete".'
        notes.add("unfinished_broods", finding, cure, populations=names[unreturned].unique())
    return table.assign(recruits=table["recruits"].mask(unreturned))


def _missing_years(
    years: np.ndarray, ages: np.ndarray, fish: np.ndarray, spawners: np.ndarray
) -> list[int]:
    """Return the years of return, among known ones, in which every age of several is zero."""
    returned = years[:, None] + ages
    seen = set(returned[fish > 0].tolist())
    is_zero = (fish == 0) & (np.nansum(fish, axis=0) > 0) & (spawners != 0)[:, None]
    zeros, counts = np.unique(returned[is_zero], return_counts=True)
    empty = set(zeros[counts > 1].tolist()) - seen - set(years[spawners == 0].tolist())
    return sorted(year for year in empty if min(seen) < year < max(seen))


def _lacks_ages(
    years: np.ndarray, ages: np.ndarray, fish: np.ndarray, no_total: np.ndarray, absent: list[int]
) -> np.ndarray:
    """Return whether each brood lacks ages that matter. A zero in a year to come is no count."""
    returned = years[:, None] + ages
    first, last = returned[fish > 0].min(), returned[fish > 0].max()
    shares = np.nansum(fish, axis=0) / np.nansum(fish)
    blank = np.isnan(fish) & (no_total[:, None] | (returned < first))
    lacking = (blank | (returned > last) | np.isin(returned, absent)) @ shares > NEGLIGIBLE_SHARE
    # Where the file gives no total, we are slower to make one up.
    return np.asarray(lacking | (no_total & ((returned > last) @ shares > RAREST_SHARE)))


def _trailing_zeros(recruits: np.ndarray) -> np.ndarray:
    nothing_later = np.cumsum(np.nan_to_num(recruits)[::-1])[::-1] == 0
    return np.asarray(nothing_later & ~np.isnan(recruits))


def _ends_low(spawners: np.ndarray, recruits: np.ndarray, too_recent: np.ndarray) -> bool:
    known = (spawners > 0) & ~np.isnan(recruits)
    ratios = recruits[known] / spawners[known]
    return bool(len(ratios) > 3 and too_recent[known][-1] and ratios[-1] < ratios[:-1].min())
