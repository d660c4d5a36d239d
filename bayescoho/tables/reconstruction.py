"""Run reconstruction: from counts by origin to spawners and pHOS, and on to recruits by brood year."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.notes import Note, noted, notes_on
from bayescoho.study.base import DEFAULT_AGES
from bayescoho.study.schema import Study
from bayescoho.tables.ages import RAREST_SHARE, oldest_ages, return_shares
from bayescoho.tables.cells import quoted
from bayescoho.tables.columns import (
    BROOD_COLUMNS,
    KEYS,
    NEGLIGIBLE_SHARE,
    VOUCHED,
    in_population,
    interpolated,
    later,
    names_where,
    optional_column,
    years_by_population,
)
from bayescoho.tables.sheets import Doubt

# Published parts and totals are rounded separately.
_ROUNDING = 0.02

RECRUIT_CODES = (
    *("recruits_rebuilt", "recruits_supplied", "no_recruits", "smolts_alone"),
    *("no_harvest", "no_phos", "catch_natural", "broodstock_natural"),
)


def tidy_counts(
    table: pd.DataFrame, missing_phos: str, place: str, notes: list[Note]
) -> pd.DataFrame:
    """Fill `spawners`, `phos`, `harvest_rate` and the CVs from whatever the files gave instead."""
    column = partial(optional_column, table)
    spawners, phos = _total_and_phos(table, place, missing_phos, notes)
    tidy = {"spawners": spawners, "phos": phos, "recruits": column("recruits")}
    tidy["harvest_rate"] = column("harvest_rate")
    # A count of wild fish is kept only where no total holds it, so that none is fitted twice.
    tidy["wild_spawners"] = column("wild_spawners").where(spawners.isna() & phos.isna())
    is_sampled = column("wild_sampled") + column("hatchery_sampled") > 0
    for role in ("wild_sampled", "hatchery_sampled"):
        tidy[role] = column(role).where(is_sampled)
    if "run" in table:
        escaped = spawners + column("broodstock").fillna(0)
        is_over = escaped > table["run"] * (1 + _ROUNDING)
        _refuse_year(table, is_over, place, "the run is smaller than its spawners", "run")
        implied = (1 - escaped / table["run"]).clip(lower=0)
        tidy["harvest_rate"] = tidy["harvest_rate"].fillna(implied.where(implied < 1))
        notes.append(noted("rate_from_run"))
    for role in ("spawners", "recruits"):
        counts = tidy[role] if role == "recruits" else column(role).fillna(column("wild_spawners"))
        cv = column(f"{role}_cv").fillna(column(f"{role}_se") / counts.where(counts > 0))
        tidy[f"{role}_cv"] = cv
    return table.assign(**tidy)


def _total_and_phos(
    table: pd.DataFrame, place: str, missing_phos: str, notes: list[Note]
) -> tuple[pd.Series, pd.Series]:
    column = partial(optional_column, table)
    total, wild, hatchery = column("spawners"), column("wild_spawners"), column("hatchery_spawners")
    # Rounding keeps 1 - 0.65 from being 0.35000000000000003.
    opposite = (1 - column("wild_fraction")).round(12)
    differs = (column("phos") - opposite).abs() > _ROUNDING
    _refuse_year(table, differs, place, "pHOS and the wild fraction do not add up to 1", "phos")
    for role, part in [("wild_spawners", wild), ("hatchery_spawners", hatchery)]:
        is_over = part > total * (1 + _ROUNDING) + 0.5
        _refuse_year(table, is_over, place, f"there are more {role} than spawners in all", role)
    both = wild + hatchery
    phos = column("phos").fillna(opposite).fillna(hatchery / both.where(both > 0))
    sampled = column("wild_sampled") + column("hatchery_sampled")
    phos = phos.fillna(column("hatchery_sampled") / sampled.where(sampled > 0))
    for share in (hatchery / total.where(total > 0), 1 - wild / total.where(total > 0)):
        phos = phos.fillna(share.clip(0, 1))
    unequal = (both - total).abs() > _ROUNDING * total + 1
    if 2 * unequal.sum() > (both + total).count():
        fault = "wild and hatchery spawners do not add up to the total, as in most years"
        _refuse_year(table, unequal, place, fault, "spawners")
    if unequal.any():
        notes.append(noted("origins_unequal"))

    has_phos = in_population(table, phos.notna())
    blank = has_phos & phos.isna() & (total.fillna(wild) > 0)
    if missing_phos != "unknown":
        phos = phos.mask(blank, 0.0 if missing_phos == "zero" else interpolated(table, phos))
    spawners = total.fillna(both).fillna((wild / (1 - phos.where(phos < 1))).mask(~has_phos, wild))
    if blank.any():
        notes.append(noted(f"missing_phos.{missing_phos}", years=years_by_population(table, blank)))
    if only_wild := names_where(table, ~has_phos & total.isna() & wild.notna()):
        notes.append(noted("only_wild", names=only_wild))
    return spawners, phos


def _refuse_year(table: pd.DataFrame, wrong: pd.Series, place: str, fault: str, role: str) -> None:
    """Refuse the first row that is `wrong`, for which the column of `role` may be to blame."""
    if wrong.any():
        name, year = table.loc[wrong, KEYS].iloc[0]
        raise InputError(
            f"{place}, {quoted(name)} in {year}: {fault}. Correct the numbers, or do without a "
            f"column, as with --column {role}=none."
        )


def as_known_in(
    year: int | None, table: pd.DataFrame, study: Study, notes: list[Note]
) -> pd.DataFrame:
    """Make unknown the recruits of broods that were still to return in `year`."""
    if year is None:
        return table
    unreturned = table["year"] + oldest_ages(table, study) > year
    later = ["recruits", "recruits_cv", "adult_recruits", *BROOD_COLUMNS.values()]
    notes.append(noted("through", year=year))
    return table.assign(**{name: table[name].mask(unreturned) for name in later if name in table})


def complete_broods(table: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """Sum recruits by age, and make unknown each brood whose fish had not all returned."""
    vouched = optional_column(table, VOUCHED).notna().to_numpy()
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
            own = years[rows], ages, fish[rows]
            absent = _missing_years(*own, spawners[rows])
            if absent:
                notes.append(noted("missing_return", [name], years=absent))
            no_total, has_ages = np.isnan(recruits[rows]), ~np.isnan(fish[rows]).all(axis=1)
            lacking = _lacks_ages(*own, no_total, absent) & has_ages
            recruits[rows] = np.where(
                no_total & has_ages, np.nansum(fish[rows], axis=1), recruits[rows]
            )
        else:
            too_recent = years[rows] + min(DEFAULT_AGES) > years[rows][counted[rows]].max()
            lacking = _trailing_zeros(recruits[rows]) & too_recent & ~vouched[rows]
            if _ends_low(spawners[rows], np.where(lacking, np.nan, recruits[rows]), too_recent):
                doubtful.append(name)
        recruits[rows[lacking]] = fish[rows[lacking]] = np.nan
        if lacking.any():
            unfinished.append(f"{name} ({listed(years[rows][lacking])})")
    if unfinished:
        notes.append(noted("unfinished_broods.by_age", broods=unfinished))
    if doubtful:
        notes.append(noted("last_brood_low", names=doubtful))
    return table.assign(recruits=recruits, **dict(zip(columns.values(), fish.T, strict=True)))


def without_unreturned(table: pd.DataFrame, study: Study, notes: list[Note]) -> pd.DataFrame:
    """Make unknown the supplied totals of broods whose older ages return after the last count.

    A table that ends with its last recruits may have been cut there, so nothing follows for it.
    """
    names, years, supplied = table["population"], table["year"], table["recruits"].notna()
    last_count, last_brood = (
        years.where(known).groupby(names).transform("max")
        for known in (table["spawners"].notna(), supplied)
    )
    shares = return_shares(table, study)
    to_come = sum(
        (share.where(years + age > last_count, 0) for age, share in shares.items()), 0 * years
    )
    is_current = last_brood + min(shares) <= last_count
    is_settled = table.reindex(columns=[VOUCHED, *BROOD_COLUMNS.values()]).notna().any(axis=1)
    unreturned = supplied & is_current & ~is_settled & (to_come > NEGLIGIBLE_SHARE)
    unreturned &= ~in_population(table, supplied & np.isclose(to_come, 1))
    if unreturned.any():
        broods = years_by_population(table, unreturned)
        notes.append(
            noted("unfinished_broods.totals", names_where(table, unreturned), broods=broods)
        )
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


def natural_returns(table: pd.DataFrame) -> pd.Series:
    """Return the natural-origin adults of each row's return year, before harvest and broodstock.

    With ``escaped = spawners * (1 - phos) + broodstock``, they are ``escaped / (1 - harvest_rate)``,
    or ``escaped + catch`` in a year with no rate. Catch and broodstock are natural-origin fish.

    A population with no pHOS at all has no hatchery fish, and blank broodstock is none. One in
    `rates_are_added` has no harvest. Any other blank makes the year's return unknown.

    Parameters
    ----------
    table
        The tidy table.

    Returns
    -------
    pandas.Series
        In the units of `spawners`, and NaN where unknown.
    """
    escaped = natural_escapement(table)
    returns = (escaped / (1 - table["harvest_rate"])).fillna(
        escaped + optional_column(table, "catch")
    )
    return returns.mask(table["population"].isin(rates_are_added(table)), escaped)


def natural_escapement(table: pd.DataFrame) -> pd.Series:
    """Return the natural-origin fish that escaped the fisheries: spawners and broodstock."""
    has_phos = in_population(table, table["phos"].notna())
    phos = table["phos"].where(has_phos & (table["spawners"] != 0), 0.0)
    return table["spawners"] * (1 - phos) + optional_column(table, "broodstock").fillna(0.0)


def filled_phos(table: pd.DataFrame) -> pd.Series:
    """Return the pHOS by which to weigh each row's spawners as parents. It is never NaN.

    A blank among known years is interpolated, and a population with no pHOS at all gets 0.
    """
    return interpolated(table, table["phos"]).fillna(0.0)


def rates_are_added(table: pd.DataFrame) -> list[str]:
    """Return the populations with neither harvest figures nor supplied recruits.

    Their recruits are what escaped past fishing, so a projected rate comes on top of that fishing.
    """
    informed = in_population(table, has_harvest(table) | has_supplied_recruits(table))
    return [] if smolts_alone(table) else names_where(table, ~informed)


def smolts_alone(table: pd.DataFrame) -> bool:
    """Return whether every population has smolts, and none has harvest figures or supplied recruits.

    Later spawners are then only what fishing left, so they do not show how many smolts survived.
    """
    has_smolts = in_population(table, optional_column(table, "brood_smolts").notna())
    return bool(has_smolts.all() and not (has_harvest(table) | has_supplied_recruits(table)).any())


def rebuilt_recruits(
    table: pd.DataFrame, returns: pd.Series, shares: Mapping[int, pd.Series]
) -> pd.Series:
    """Return the recruits of each row's brood: the sum over ages of its share of later returns.

    ``recruits[t] = sum(shares[age][t + age] * returns[t + age])``. A brood is unknown if a year in
    which it may have returned is unknown or absent.

    Parameters
    ----------
    table
        The tidy table.
    returns
        The natural-origin return of each row.
    shares
        For each age, the share of each row's return that was of that age.
    """
    recruits = pd.Series(0.0, index=table.index)
    for age, share in shares.items():
        fish = later(table, (share * returns).mask(share == 0, 0.0), age)
        recruits += fish.where(in_population(table, share > 0), 0.0)
    return recruits


def has_harvest(table: pd.DataFrame) -> pd.Series:
    """Return whether each row has a harvest rate or a catch."""
    return table["harvest_rate"].notna() | optional_column(table, "catch").notna()


def has_supplied_recruits(table: pd.DataFrame) -> pd.Series:
    """Return whether each row has recruits that the user gave."""
    return table["recruits"].notna() & ~table["recruits_rebuilt"]


def with_recruits(table: pd.DataFrame, study: Study, notes: list[Note]) -> pd.DataFrame:
    """Rebuild and mark the recruits of each brood that has none, from the first count on."""
    table = table.assign(recruits_rebuilt=False)
    shares = return_shares(table, study)
    has_begun = table["spawners"].notna().groupby(table["population"]).cummax().astype(bool)
    wanted = table["recruits"].isna() & has_begun
    table = _settle_harvest(table, study.data.missing_harvest, wanted, shares, notes)
    rebuilt = rebuilt_recruits(table, natural_returns(table), shares).where(wanted)
    table = table.assign(
        recruits=table["recruits"].fillna(rebuilt), recruits_rebuilt=rebuilt.notna()
    )
    notes.extend(recruit_notes(table))
    return table


def _settle_harvest(
    table: pd.DataFrame,
    answer: str,
    wanted: pd.Series,
    shares: dict[int, pd.Series],
    notes: list[Note],
) -> pd.DataFrame:
    """Deal with years that have a count but no harvest figure, among years that have one."""
    escaped = natural_escapement(table)
    blank = escaped.notna() & ~has_harvest(table) & in_population(table, has_harvest(table))
    if not blank.any():
        return table
    if answer in ("zero", "interpolate"):
        rates = table["harvest_rate"].fillna(1 - escaped / natural_returns(table))
        filled = interpolated(table, rates.where(rates < 1)) if answer == "interpolate" else 0.0
        reading = "interpolated" if answer == "interpolate" else "taken as 0"
        years = years_by_population(table, blank)
        notes.append(noted("missing_harvest.filled", reading=reading, years=years))
        return table.assign(harvest_rate=table["harvest_rate"].mask(blank, filled))
    returns = natural_returns(table)
    lost = wanted & rebuilt_recruits(table, returns, shares).isna()
    lost &= rebuilt_recruits(table, returns.mask(blank, escaped), shares).notna()
    needed = pd.Series(False, index=table.index)
    for age, share in shares.items():
        needed |= blank & (share > 0) & (later(table, lost, -age) == 1)
    if needed.any() and answer == "ask":
        raise Doubt(
            f"The harvest is blank for {years_by_population(table, needed)}, and a blank is not a "
            'year of no fishing. missing_harvest may be "unknown", "interpolate" or "zero".',
            settings={("data", "missing_harvest"): "unknown"},
        )
    if needed.any():
        notes.append(noted("missing_harvest.unknown", years=years_by_population(table, needed)))
    return table


def recruit_notes(table: pd.DataFrame) -> list[Note]:
    """Return what the recruits of a finished tidy table rest on. Their codes are `RECRUIT_CODES`."""

    def lacking(holds: pd.Series) -> list[str]:
        return names_where(table, ~in_population(table, holds))

    notes = []
    if rebuilt := int(table["recruits_rebuilt"].sum()):
        supplied = int(has_supplied_recruits(table).sum())
        broods = f"{rebuilt:,} {'broods' if rebuilt > 1 else 'brood'}"
        kept = f", and {supplied:,} were kept as supplied" if supplied else ""
        notes.append(noted("recruits_rebuilt", broods=broods, kept=kept))
    added = rates_are_added(table)
    concerned = {
        "no_harvest": added,
        "recruits_supplied": [name for name in lacking(has_harvest(table)) if name not in added],
        "no_phos": lacking(table["phos"].notna()),
        "catch_natural": names_where(table, optional_column(table, "catch").notna()),
        "broodstock_natural": table["population"][
            optional_column(table, "broodstock").notna()
        ].unique(),
        "no_recruits": lacking(table["recruits"].notna()),
    }
    if smolts_alone(table):
        concerned = {"smolts_alone": concerned["no_recruits"], "no_phos": concerned["no_phos"]}
    return [*notes, *notes_on(concerned)]
