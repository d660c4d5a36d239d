"""The start of a projection: the last generation before year 1, from the fit or from equilibrium."""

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
    names_of,
    past_of,
)
from bayescoho.pva.scenario.offsets import years_at_sea
from bayescoho.study.schema import Study


@dataclass(frozen=True)
class Start:
    """The last generation of every population and draw. Yearly arrays are over (series, year, draw)."""

    years: int
    past: kernel.Past
    scale: Floats
    """The number of fish that the kernel calls 1, by population."""
    recent: Flags
    """Whether it is the fit's own, by (population, draw)."""
    absent: Flags
    """Whether no fish return in odd and in even projected years, by (population, 2)."""


def start_of(draws: xr.Dataset, study: Study, shares: Floats, windows: list[int]) -> Start:
    """Return the last generation. `shares` is over (population, age, draw), from age 0."""
    names, success = names_of(draws), hatchery_success(draws, study)
    ages = [np.flatnonzero(own.any(axis=-1)) for own in shares]
    # The random terms go on from the year before the broods that are still at sea.
    years = max(*(own[-1] for own in ages), max(windows) - 1, years_at_sea(draws) + 1)
    years = int(years + years % 2)
    natural, effective, recruits = (
        past_of(draws, name, least=years)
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
    gone = absent[:, np.arange(-years, 0) % 2]

    def last_generation(history: Floats, otherwise: Floats | float) -> Singles:
        values = np.where(recent[:, None], history[:, -years:], otherwise) / scale[:, None, None]
        values[gone] = 0
        return singles(np.minimum(values, kernel.LARGEST))

    # A series can be shorter than a generation at the ages of a scenario.
    last = natural[:, -years:].copy()
    for p in np.flatnonzero(counted.any(axis=1) & ~(counted[:, -years:] | gone).all(axis=1)):
        last[p] = np.where(np.isnan(last[p]), np.median(natural[p, counted[p]], axis=0), last[p])

    strays = [study.population(name).strays for name in names]
    coming = [own if own and own.stop_after != 0 else None for own in strays]
    phos = ~recent * np.array([[own.phos or 0 if own else 0] for own in coming])
    count = np.array([own.from_brood if own else 0 for own in coming]) / scale
    past = kernel.Past(
        natural=last_generation(last, level[:, None]),
        effective=last_generation(effective, np.nan),
        recruits=last_generation(recruits, np.nan),
        settled=singles(settled),
        stray_odds=singles(success * phos / (1 - phos)),
        stray_count=singles(success * count[:, None] * ~recent),
    )
    return Start(years, past, scale, recent, absent)


def _scale(natural: Floats, capacity: Floats) -> float:
    """Return a typical abundance, so that the size of the counts never touches their rounding."""
    seen = natural[natural > 0]
    return float(seen.mean(dtype=float) if seen.size else np.median(capacity))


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
