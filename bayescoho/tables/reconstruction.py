"""Run reconstruction: from counts on the spawning grounds to recruits by brood year."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescoho.study.base import MAX_AGE, MIN_AGE

AGE_COLUMNS = {age: f"age_{age}" for age in range(MIN_AGE, MAX_AGE + 1)}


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
    returns = (escaped / (1 - table["harvest_rate"])).fillna(escaped + _optional(table, "catch"))
    return returns.mask(table["population"].isin(rates_are_added(table)), escaped)


def natural_escapement(table: pd.DataFrame) -> pd.Series:
    """Return the natural-origin fish that escaped the fisheries: spawners and broodstock."""
    has_phos = in_population(table, table["phos"].notna())
    phos = table["phos"].where(has_phos & (table["spawners"] != 0), 0.0)
    return table["spawners"] * (1 - phos) + _optional(table, "broodstock").fillna(0.0)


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
    return list(table.loc[~informed, "population"].unique())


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


def later(table: pd.DataFrame, values: pd.Series, years: int) -> pd.Series:
    """Return, for each row, the same population's value so many years on, or NaN."""
    rows = pd.factorize(table["population"])[0] * 100_000 + table["year"].to_numpy()
    found = pd.Series(values.to_numpy(float), index=rows).reindex(rows + years)
    return found.set_axis(table.index)


def interpolated(table: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Fill each population's blanks on a line between known years, and level beyond them."""
    filled, years = values.to_numpy(float, copy=True), table["year"].to_numpy()
    for rows in table.groupby("population", sort=False).indices.values():
        blank = np.isnan(filled[rows])
        if blank.any() and not blank.all():
            known, unknown = np.asarray(rows)[~blank], np.asarray(rows)[blank]
            filled[unknown] = np.interp(years[unknown], years[known], filled[known])
    return pd.Series(filled, index=table.index, name=values.name)


def has_harvest(table: pd.DataFrame) -> pd.Series:
    """Return whether each row has a harvest rate or a catch."""
    return table["harvest_rate"].notna() | _optional(table, "catch").notna()


def has_supplied_recruits(table: pd.DataFrame) -> pd.Series:
    """Return whether each row has recruits that the user gave."""
    return table["recruits"].notna() & ~table["recruits_rebuilt"]


def in_population(table: pd.DataFrame, holds: pd.Series) -> pd.Series:
    """Return, for each row, whether something holds in any row of its population."""
    return holds.groupby(table["population"], sort=False).transform("any").astype(bool)


def _optional(table: pd.DataFrame, column: str) -> pd.Series:
    return table[column] if column in table else pd.Series(np.nan, index=table.index)
