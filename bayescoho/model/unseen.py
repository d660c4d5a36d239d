"""The fish that no count can inform: they are not sampled, but drawn afterwards, year by year.

They are the broods still at sea, the years after a population's counts end, and any holes in a
fit that has no states there. Each year is lived as the fitted model has it, under the population's
recent harvest, broodstock take and pHOS.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import Floats, effective_share, log_recruits
from bayescoho.model.design import RECENT_YEARS
from bayescoho.model.priors import AGE_DEVIATION, HATCHERY_SUCCESS, SIGMA_AGE, Array
from bayescoho.model.simulate import Fish, brood_ages, live_years
from bayescoho.model.terms import COVARIATES, RESIDUAL, random_terms
from bayescoho.results.draws import (
    IN_SMOLTS,
    by_draw,
    by_population,
    names_of,
    series_of,
    with_effective_spawners,
)
from bayescoho.study.schema import Study

# With hatchery fish alone in the last counts, they cannot be scaled from natural spawners.
_MOST_PHOS = 0.99
# Single precision holds no more, and no fewer without becoming slow.
_MOST_FISH, _FEWEST_FISH = 1e25, 1e-25
_YEARLY = ("population", "year")
# Enough pasts that their scatter adds little to the error of a risk.
_PASTS = 2000


def filled_out(draws: xr.Dataset, study: Study) -> xr.Dataset:
    """Return the states of some draws, whole from each population's first fish to the last year.

    Parameters
    ----------
    draws
        Parameters, constants and states, as `bayescoho.results.draws` describes them. NaN is unknown.
    study
        It gives the seed, and the ages where the draws have none.

    Returns
    -------
    xarray.Dataset
        The fish, the random terms and any `age_deviation`, by draw. `at_sea` marks the broods of
        the last generation of which the counts say nothing.
    """
    random, shape = (
        np.random.default_rng([study.seed, 2]),
        [draws.sizes[each] for each in (*_YEARLY, "draw")],
    )
    array: Callable[..., Array] = partial(by_draw, draws, dtype=np.float32)

    states: dict[str, tuple[tuple[str, ...], Array]] = {}
    log_survival = _covariate_effects(draws, random) + np.zeros(shape, np.float32)
    for term in random_terms(draws):
        known = array(term.name, term.over, "year")
        parameters = {term.marker: array(term.marker, term.over)}
        parameters[term.carry] = array(term.carry, term.over, default=term.default_carry)
        if term.between:
            parameters[term.between] = array(term.between, default=0.0)
        values = term.simulate(parameters, random.standard_normal(known.shape, np.float32), known)
        log_survival += values[series_of(draws, term.over)]
        # A series has no values before its first fitted one.
        begun = np.logical_or.accumulate(~np.isnan(known), axis=1)
        states[term.name] = (term.over, "year"), np.where(begun, values, np.nan)

    ages, usual = _usual_ages(draws, study)
    deviations = None
    if SIGMA_AGE in draws:
        deviations = array(AGE_DEVIATION, *_YEARLY, "age")
        sd = (array(SIGMA_AGE) * array("age_varies", "population", "age"))[:, None]
        new = sd * random.standard_normal(deviations.shape, np.float32)
        deviations = np.where(np.isnan(deviations), new, deviations)
        states[AGE_DEVIATION] = (*_YEARLY, "age"), deviations
    shares = brood_ages(usual, draws.sizes["year"], deviations)

    fish = Fish(*(array(name, *_YEARLY) for name in Fish._fields))
    phos = array("recent_phos", *_YEARLY, default=0.0).clip(max=_MOST_PHOS)
    escaping = 1 - array("recent_removal", *_YEARLY, default=0.0)
    if IN_SMOLTS in draws and "marine_survival" not in draws:
        escaping[:] = _recent_survival(live_years(ages, shares, escaping * np.nan, phos, fish))
    _start_uncounted_lines(fish, draws, ages, usual)
    curves = draws["curve"].to_numpy()
    productivity, capacity = (
        np.log(array(name, "population")) for name in ("productivity", "capacity")
    )
    success = array(HATCHERY_SUCCESS, default=study.model.usual("hatchery_success"))

    def brood(year: int, fish: Fish) -> Floats:
        spawners = fish.spawners[:, year].astype(float)
        phos = 1 - fish.natural_spawners[:, year] / spawners.clip(_FEWEST_FISH)
        log_parents = np.log(spawners * effective_share(phos, success))
        median = np.empty_like(log_parents)
        for name in set(curves):
            own = curves == name
            median[own] = log_recruits(name, log_parents[own], productivity[own], capacity[own])
        recruits = np.exp(median + log_survival[:, year]).clip(max=_MOST_FISH)
        return np.asarray(recruits * (recruits > _FEWEST_FISH))

    live_years(ages, shares, escaping, phos, fish, brood)
    states |= {name: (_YEARLY, values) for name, values in fish._asdict().items()}

    oldest = (ages * usual.any(axis=-1)).max(axis=1, keepdims=True)
    last_generation = np.arange(draws.sizes["year"])[::-1] < oldest
    unknown = np.isnan(array(RESIDUAL.name, *_YEARLY)).all(axis=-1)
    whole = xr.Dataset(
        {name: (("draw", *dims), np.moveaxis(own, -1, 0)) for name, (dims, own) in states.items()}
    )
    whole["at_sea"] = _YEARLY, last_generation & unknown
    return whole.assign_coords({name: draws[name] for name in whole.dims if name != "draw"})


def with_many_pasts(draws: xr.Dataset, study: Study) -> xr.Dataset:
    """Return copies of some draws, end to end, each with its own spawners in the years that they lack.

    This is for a point estimate, given values and outside draws. A fit's own draws lack none.
    """
    size = draws.sizes["draw"]
    copies = draws.isel(draw=np.tile(range(size), -(-_PASTS // size)))
    copies = copies.assign_coords(draw=range(copies.sizes["draw"]))
    whole = filled_out(copies, study)
    at_sea, has_past = whole["at_sea"], draws["spawners"].notnull().any("year")
    if "draw" in has_past.dims:
        has_past = has_past.any("draw")
    spawners = {name: whole[name].where(has_past) for name in ("spawners", "natural_spawners")}
    by_brood = ["recruits", *(term.name for term in random_terms(draws, "population"))]
    broods = {name: whole[name].where(has_past & ~at_sea) for name in by_brood}
    usual = {"usual_hatchery_success": study.model.usual("hatchery_success")}
    return with_effective_spawners(copies.assign(spawners | broods | usual))


def _covariate_effects(draws: xr.Dataset, random: np.random.Generator) -> Array:
    """Return what the covariates add to log recruits. They are in SDs, so an unknown one is normal."""
    if COVARIATES.marker not in draws:
        return np.float32(0)
    values = draws[COVARIATES.name].transpose("covariate", *_YEARLY).to_numpy()[..., None]
    effects = draws[COVARIATES.marker].transpose("covariate", "population", "draw").to_numpy()
    unknown = random.standard_normal((len(values), 1, draws.sizes["year"], draws.sizes["draw"]))
    values = np.where(np.isnan(values), unknown, values)
    return (effects[:, :, None] * values).sum(axis=0, dtype=np.float32)


def _usual_ages(draws: xr.Dataset, study: Study) -> tuple[Array, Array]:
    """Return the ages, and their shares by (population, age, draw)."""
    if "age_shares" in draws:
        shares = np.nan_to_num(by_draw(draws, "age_shares", "population", "age"))
        return draws["age"].to_numpy().astype(int), shares
    fixed = [study.ages(name) for name in names_of(draws)]
    ages = sorted(set().union(*fixed))
    return np.array(ages), np.array([[[own.get(age, 0.0)] for age in ages] for own in fixed])


def _recent_survival(fish: Fish) -> Array:
    """Return the recent spawners for each smolt that could have returned, by (population, 1, 1)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.median(fish.natural_spawners / fish.run, axis=-1)
    recent = [own[np.isfinite(own)][-RECENT_YEARS:] for own in ratios]
    return np.reshape([np.median(own) if len(own) else np.nan for own in recent], (-1, 1, 1))


def _start_uncounted_lines(fish: Fish, draws: xr.Dataset, ages: Array, usual: Array) -> None:
    """Give a year with no count, and no parents on record, the population's median spawners."""
    for population, cycle in enumerate(by_population(draws, "cycle", 1).astype(int)):
        spawners, natural = fish.spawners[population], fish.natural_spawners[population]
        counted = ~np.isnan(spawners).any(axis=-1)
        if not counted.any():
            continue
        has_brood = counted | ~np.isnan(fish.recruits[population]).any(axis=-1)
        medians = [np.median(own[counted], axis=0) for own in (spawners, natural)]
        own_ages = ages[usual[population].any(axis=-1)]
        for year in range(counted.argmax(), len(counted), cycle):
            has_parents = year >= own_ages[-1] and has_brood[year - own_ages].all()
            if not counted[year] and not has_parents:
                spawners[year], natural[year] = medians
            has_brood[year] = True
