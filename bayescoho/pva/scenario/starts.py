"""The lead-in: the years before projected year 1, from the fitted past or from equilibrium.

Known states are used as they are. An unknown one is simulated, so the lead-in reaches back to the
known states that it descends from.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import CURVES, Floats, equilibrium
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import Flags, Integers, Singles, singles
from bayescoho.pva.scenario.estimates import (
    by_draw,
    by_population,
    hatchery_success,
    last_years,
    names_of,
    past_of,
)
from bayescoho.pva.scenario.offsets import years_since_fitted
from bayescoho.study.schema import Study

# With hatchery fish alone in the last counts, strays cannot be scaled from natural spawners.
_MOST_PHOS = 0.99


@dataclass(frozen=True)
class Start:
    """The lead-in of every population and draw. Yearly arrays are over (series, year, draw)."""

    years: int
    past: kernel.Past
    scale: Floats
    """The number of fish that the kernel calls 1, by population."""
    recent: Flags
    """Whether the past is replayed, by (population, draw)."""
    absent: Flags
    """Whether no fish return in odd and in even projected years, by (population, 2)."""


def start_of(draws: xr.Dataset, study: Study, shares: Floats, windows: list[int]) -> Start:
    """Return the lead-in. `shares` is over (population, age, draw), from age 0."""
    names, success = names_of(draws), hatchery_success(draws, study)
    ages = [np.flatnonzero(own.any(axis=-1)) for own in shares]
    least = max(*(own[-1] for own in ages), max(windows) - 1)
    natural, effective, recruits = (
        np.array(past_of(draws, name, least=least + 1), dtype=float, order="C")
        for name in ("natural_spawners", "effective_spawners", "recruits")
    )
    counted = ~np.isnan(natural).any(axis=-1)
    capacity = by_draw(draws, "capacity", "population")
    scale = np.array([_scale(*each) for each in zip(natural, capacity, strict=True)])

    balance = _equilibria(draws, capacity)
    typed = np.array([[study.population(name).initial_spawners] for name in names], dtype=float)
    wanted = np.isnan(balance) | (study.projection.start != "equilibrium")
    recent = wanted & counted.any(axis=1, keepdims=True) & np.isnan(typed)
    settled = ~recent & np.isnan(typed)
    level = np.where(np.isnan(typed), np.where(np.isnan(balance), capacity, balance), typed)

    absent = _absent_years(draws, natural, ages)
    gone = absent[:, np.arange(-natural.shape[1], 0) % 2]
    natural[gone] = effective[gone] = recruits[gone] = 0
    years = max(least, years_since_fitted(draws, study, recent))
    for p in np.flatnonzero(recent.any(axis=1)):
        first = int(np.argmax(counted[p] & ~gone[p]))
        reach = _reach(natural[p], effective[p], recruits[p], ages[p], windows[p], first, ~gone[p])
        years = max(years, reach)
    years = int(years + years % 2)

    def lead_in(history: Floats, otherwise: Floats | float, unit: Floats) -> Singles:
        values = np.where(recent[:, None], last_years(history, years), otherwise)
        values[absent[:, np.arange(-years, 0) % 2]] *= 0
        return singles(np.minimum(values / unit[:, None, None], kernel.LARGEST))

    strays = [study.population(name).strays for name in names]
    coming = [own if own and own.stop_after != 0 else None for own in strays]
    phos = np.where(
        recent,
        np.minimum(by_population(draws, "recent_phos", 0), _MOST_PHOS)[:, None],
        [[own.phos or 0 if own else 0] for own in coming],
    )
    count = np.array([own.from_brood if own else 0 for own in coming]) / scale
    spawners = lead_in(effective, np.nan, scale)
    spawners[absent[:, np.arange(-years, 0) % 2]] = 0
    past = kernel.Past(
        natural=lead_in(natural, level[:, None], scale),
        effective=spawners,
        recruits=lead_in(recruits, np.nan, scale),
        settled=singles(settled),
        escaping=singles(1 - by_population(draws, "recent_removal", 0)),
        stray_odds=singles(success * phos / (1 - phos)),
        stray_count=singles(success * count[:, None] * ~recent),
    )
    return Start(years, past, scale, recent, absent)


def _scale(natural: Floats, capacity: Floats) -> float:
    """Return a typical abundance, so that the size of the counts never touches their rounding."""
    seen = natural[natural > 0]
    return float(seen.mean() if seen.size else np.median(capacity))


def _equilibria(draws: xr.Dataset, capacity: Floats) -> Floats:
    """Return the unfished equilibria. The hockey stick's is its capacity, as in PFMC (2021)."""
    productivity, balance = by_draw(draws, "productivity", "population"), capacity.copy()
    for curve in CURVES:
        if curve != "hockey-stick":
            own = draws["curve"].values == curve
            balance[own] = equilibrium(curve, productivity[own], capacity[own])
    return balance


def _absent_years(draws: xr.Dataset, natural: Floats, ages: list[Integers]) -> Flags:
    absent = np.zeros((len(natural), 2), bool)
    for p in np.flatnonzero(by_population(draws, "cycle", 1) == 2):
        if (ages[p] % 2).any():
            raise InputError(
                f'Key "projection.ages": {names_of(draws)[p]} returns only every other year, so an '
                "odd age is impossible. Remove the key."
            )
        if len(seen := np.flatnonzero((natural[p] > 0).any(axis=-1))):
            absent[p, (seen[-1] - natural.shape[1] + 1) % 2] = True
    return absent


def _reach(
    natural: Floats,
    effective: Floats,
    recruits: Floats,
    ages: Integers,
    window: int,
    first: int,
    present: Flags,
) -> int:
    """Return how many past years the future descends from.

    A needed year with no parents on record, before year `first`, is set in `natural` to the
    population's median spawners.
    """
    length = len(natural)
    no_natural, no_effective, no_recruits = (
        np.isnan(state).any(axis=-1) for state in (natural, effective, recruits)
    )
    typical = np.median(natural[~no_natural & present], axis=0)
    broods = set(range(length - ages[-1], length))
    returns = set(range(length - max(window - 1, ages[-1]), length))
    earliest = min(returns)
    for year in reversed(range(length)):
        if year in broods and no_recruits[year] and no_effective[year]:
            returns.add(year)
        if year in returns and no_natural[year]:
            parents = [year - age for age in ages]
            if any(brood < 0 or (brood < first and no_recruits[brood]) for brood in parents):
                natural[year] = typical
            else:
                broods.update(parents)
                earliest = min(earliest, *parents)
    return int(length - earliest)
