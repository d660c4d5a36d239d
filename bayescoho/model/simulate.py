"""The model in NumPy: draws from its prior, and counts simulated forward through the data's years.

`Draws` holds parameters and states by name, each with a last axis over draws. Each line of fish
starts from its first counted spawners, and meets the real harvest and hatchery shares.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solveh_banded
from scipy.special import ndtr, ndtri

from bayescoho.lifecycle.curves import Floats, effective_share, log_recruits
from bayescoho.model import smolts
from bayescoho.model.design import Design
from bayescoho.model.grid import Grid, Integers, cells_of
from bayescoho.model.priors import (
    AGE_DEVIATION,
    AGE_LOG_ODDS,
    HATCHERY_SUCCESS,
    LATENT_RATES,
    SIGMA_AGE,
    Array,
    Normal,
    count_sd,
)
from bayescoho.model.terms import RESIDUAL, random_terms, terms_in

Draws = dict[str, Array]

# A wild prior draw can crash or explode without end; this many log units from the data is as good.
FARTHEST = 30.0
_NUMBERS_AT_ONCE = 2_000_000


class Rates(NamedTuple):
    """By (population, year). `age_share` is the share of that year's brood at each age, on a third axis."""

    age_share: Array
    harvest_rate: Array
    phos: Array


class Fish(NamedTuple):
    """By (population, year). The `run` and the `recruits` are natural-origin adults before harvest."""

    run: Array
    natural_spawners: Array
    spawners: Array
    recruits: Array


def draw_prior(design: Design, size: int, random: np.random.Generator) -> Draws:
    """Return draws of every parameter from its prior, and the states that follow from them."""
    data, unbounded = design.arrays, {}
    if design.lent:
        standard = random.standard_normal((len(data["borrowed_centre"]), size))
        joint = data["borrowed_centre"][:, None] + data["borrowed_factor"] @ standard
        unbounded = {name: joint[data[f"{name}_place"]] for name in design.lent}
    for name, prior in over_draws(design).items():
        if name not in design.lent:
            centre, sd = prior.moments(unbounded)
            standard = random.standard_normal((*design.shape(prior.dims), size))
            if prior.bounded:
                below, above = (ndtr((bound - centre) / sd) for bound in (prior.lower, prior.upper))
                standard = ndtri(below + (above - below) * ndtr(standard))
            unbounded[name] = centre + sd * standard
    return replicate(design, on_natural_scales(design, unbounded), random)


def over_draws(design: Design) -> dict[str, Normal]:
    """Return the priors with constants that broadcast against draws."""

    def shaped(prior: Normal) -> Normal:
        shape = design.shape(prior.dims)
        full = prior.with_constants(lambda _, value: np.broadcast_to(value, shape)[..., None])
        return replace(full, parent=full.parent[..., 0])

    return {name: shaped(prior) for name, prior in design.priors.items()}


def on_natural_scales(design: Design, unbounded: Draws) -> Draws:
    """Return draws with each parameter taken from its unbounded scale."""
    priors = over_draws(design)
    return unbounded | {name: prior.natural(unbounded[name]) for name, prior in priors.items()}


def on_unbounded_scales(design: Design, draws: Draws) -> Draws:
    """Return the parameters on the scales on which their priors are normal."""
    return {name: prior.unbounded(draws[name]) for name, prior in over_draws(design).items()}


def replicate(design: Design, draws: Draws, random: np.random.Generator) -> Draws:
    """Return the same parameters with new values of each random term, and the fish that follow."""
    draws, data, size = dict(draws), design.arrays, draws["capacity"].shape[-1]
    for term in random_terms(draws):
        # What a saved fit lends is known from other populations, so a replicate keeps it.
        if term.name not in design.lent:
            normals = random.standard_normal((*design.shape((term.over, "step")), size))
            draws[term.name] = term.simulate(smolts.at_sea(draws, data), normals)
    if smolts.SHARE in draws:
        draws[smolts.FRESHWATER] = new_residuals(design, smolts.in_river(draws, data), random)[
            data["cohort_brood"]
        ]
        draws = _with_freshwater(design, draws)
    if AGE_DEVIATION in draws:
        draws[AGE_DEVIATION] = draws[SIGMA_AGE] * random.standard_normal(draws[AGE_DEVIATION].shape)
    offsets = sum(term.by_brood(draws, data) for term in terms_in(draws))
    draws["states"] = forward_states(design, draws, rates_of(design.grid, draws), offsets)
    return with_fish(design, draws)


def new_residuals(design: Design, draws: Draws, random: np.random.Generator) -> Floats:
    """Return a new residual for each fitted brood."""
    shape = (*design.shape(("population", "step")), draws["sigma"].shape[-1])
    values = {RESIDUAL.name: RESIDUAL.simulate(draws, random.standard_normal(shape))}
    return np.asarray(RESIDUAL.by_brood(values, design.arrays))


def _with_freshwater(design: Design, draws: Draws) -> Draws:
    """Add the freshwater residual to a `residual` that has only its marine part."""
    data, whole = design.arrays, draws[RESIDUAL.name].copy()
    whole[data["brood_population"], data["brood_step"]] += smolts.freshwater_by_brood(draws, data)
    return draws | {RESIDUAL.name: whole}


def usual_ages(grid: Grid, draws: Draws) -> Floats:
    """Return the share of a usual brood that returns at each age, by (population, age, draw)."""
    if AGE_LOG_ODDS not in draws:
        return grid.age_shares[..., None]
    shares = grid.age_shares[..., None].repeat(draws[AGE_LOG_ODDS].shape[-1], axis=-1)
    shares[grid.free_ages] *= np.exp(draws[AGE_LOG_ODDS])
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def age_deviations(grid: Grid, draws: Draws, otherwise: float = 0.0) -> Array:
    """Return each brood's departure from the usual ages, by (population, year, age, draw)."""
    values = np.full(
        (*grid.varying_ages.shape, draws[AGE_DEVIATION].shape[-1]), otherwise, np.float32
    )
    values[grid.varying_ages] = draws[AGE_DEVIATION]
    return values


def rates_of(grid: Grid, draws: Draws) -> Rates:
    """Return each brood's ages, and each year's harvest rate and pHOS."""
    deviations = age_deviations(grid, draws) if AGE_DEVIATION in draws else None
    yearly = {"harvest_rate": grid.harvest_rate[..., None], "phos": grid.phos[..., None]}
    for rate, rows in grid.latent.groupby("rate"):
        values = yearly[str(rate)].repeat(draws[LATENT_RATES].shape[-1], axis=-1)
        values[cells_of(rows)] = draws[LATENT_RATES][rows.index]
        yearly[str(rate)] = values
    return Rates(brood_ages(usual_ages(grid, draws), len(grid.years), deviations), **yearly)


def brood_ages(usual: Floats, years: int, deviations: Array = None) -> Floats:
    """Return the shares of the ages by (population, brood year, age, draw)."""
    if deviations is None:
        return np.broadcast_to(usual[:, None], (len(usual), years, *usual.shape[1:]))
    shares = usual[:, None].astype(deviations.dtype) * np.exp(deviations)
    return np.asarray(shares / shares.sum(axis=2, keepdims=True))


def live_years(
    ages: Integers,
    age_share: Floats,
    escaping: Floats,
    phos: Floats,
    known: Fish,
    brood: Callable[[int, Fish], Floats] | None = None,
) -> Fish:
    """Fill in each NaN of `known`, year after year, as far as the earlier years allow.

    Parameters
    ----------
    ages, age_share, phos
        As in `Rates`.
    escaping
        The share of each year's run that spawns.
    known
        The fish by (population, year, draw). They are changed in place.
    brood
        Gives one year's recruits, by (population, draw), from the fish so far.
    """

    def keep(values: Floats, found: Floats) -> None:
        np.copyto(values, found, where=np.isnan(values), casting="same_kind")

    run, natural, spawners, recruits = known
    for year in range(run.shape[1]):
        total = np.zeros(run[:, year].shape)
        for place, age in enumerate(ages):
            share = age_share[:, max(year - age, 0), place]
            total += np.where(
                share > 0, share * recruits[:, year - age] if year >= age else np.nan, 0
            )
        keep(run[:, year], total)
        keep(natural[:, year], spawners[:, year] * (1 - phos[:, year]))
        keep(natural[:, year], run[:, year] * escaping[:, year])
        with np.errstate(divide="ignore", invalid="ignore"):
            keep(spawners[:, year], natural[:, year] / (1 - phos[:, year]))
            if brood is not None:
                keep(recruits[:, year], brood(year, known))
    return known


def _fish_of(
    grid: Grid, states: Floats, rates: Rates, brood: Callable[[int, Fish], Floats] | None = None
) -> Fish:
    """Return the fish that follow from some states. `brood` gives the recruits of those that are NaN."""
    fish = Fish(*np.full((len(Fish._fields), *grid.fitted.shape, states.shape[-1]), np.nan))
    for kind, values in enumerate((fish.recruits, fish.spawners)):
        values[grid.is_state[:, kind]] = np.exp(states[grid.state[:, kind][grid.is_state[:, kind]]])
    escaping = (1 - rates.harvest_rate) * (1 - grid.broodstock_rate[..., None])
    return live_years(grid.ages, rates.age_share, escaping, rates.phos, fish, brood)


def with_fish(design: Design, draws: Draws) -> Draws:
    """Add what the `states` imply: the fish by year, and the `log_parents` of each fitted brood."""
    grid, rates = design.grid, rates_of(design.grid, draws)
    fish = _fish_of(grid, draws["states"], rates)
    success = draws.get(HATCHERY_SUCCESS, design.arrays["usual_hatchery_success"])
    parents = fish.spawners[grid.fitted] * effective_share(rates.phos[grid.fitted], success)
    return draws | fish._asdict() | {"log_parents": np.log(parents)}


def forward_states(design: Design, draws: Draws, rates: Rates, offsets: Array) -> Floats:
    """Return the states, year after year, given what the terms add to each brood's log recruits."""
    grid, size = design.grid, offsets.shape[-1]
    curve = np.log(draws["productivity"]), np.log(draws["capacity"])
    success = draws.get(HATCHERY_SUCCESS, design.arrays["usual_hatchery_success"])
    terms = np.full((*grid.fitted.shape, size), np.nan)
    terms[grid.fitted] = offsets

    def brood(year: int, fish: Fish) -> Floats:
        parents = fish.spawners[:, year] * effective_share(rates.phos[:, year], success)
        logs = log_recruits(design.curve, np.log(parents), *curve) + terms[:, year]
        guess = grid.log_recruits[:, year, None]
        return np.asarray(np.exp(np.clip(logs, guess - FARTHEST, guess + FARTHEST)))

    states, fitted = grid.first_guess[:, None].repeat(size, axis=1), grid.state[:, 0][grid.fitted]
    states[fitted] = np.nan
    states[fitted] = np.log(_fish_of(grid, states, rates, brood).recruits[grid.fitted])
    return states


def with_own_terms(design: Design, draws: Draws, random: np.random.Generator) -> Draws:
    """Share each brood's `departures` out among the population's own terms.

    The sampler integrates those terms out, and leaves only their sum. Each is drawn afresh, then
    moved by its share of what the fresh draws miss of that sum, which is a draw from its posterior.
    """
    if smolts.SHARE not in draws:
        return draws | _own_terms(design, draws, random)
    marine = smolts.at_sea(draws, design.arrays)
    marine["departures"] = draws["departures"] - smolts.freshwater_by_brood(draws, design.arrays)
    return _with_freshwater(design, draws | _own_terms(design, marine, random))


def _own_terms(design: Design, draws: Draws, random: np.random.Generator) -> Draws:
    data, size = design.arrays, draws["capacity"].shape[-1]
    terms = [term for term in random_terms(draws, "population") if term.name not in draws]
    shape = (*design.shape(("population", "step")), size)
    values = {term.name: term.simulate(draws, random.standard_normal(shape)) for term in terms}
    missed = draws["departures"] - sum(term.by_brood(values, data) for term in terms)
    population, step = data["brood_population"], data["brood_step"]
    if len(terms) == 1:
        values[terms[0].name][population, step] += missed
        return values
    for own in (population == each for each in range(shape[0])):
        at = population[own][0], step[own]
        first, second = (term.precision(draws, *at) for term in terms)
        share = _second_share(first, second, missed[own].T).T
        values[terms[0].name][at] += missed[own] - share
        values[terms[1].name][at] += share
    return values


def _second_share(first: Floats, second: Floats, total: Floats) -> Floats:
    """Return the mean of one series given its `total` with another, from their tridiagonal precisions."""
    diagonal, beside, flat = *first.reshape(2, -1), total.ravel()
    pull = diagonal * flat + beside * np.roll(flat, -1) + np.roll(beside * flat, 1)
    both = (first + second).reshape(2, -1)
    return np.asarray(solveh_banded(both, pull, lower=True, check_finite=False)).reshape(
        total.shape
    )


def in_batches(draws: Draws, numbers: int) -> Iterator[Draws]:
    """Yield the draws a few at a time, for work that takes so many `numbers` for each."""
    step = max(1, _NUMBERS_AT_ONCE // numbers)
    for start in range(0, draws["sigma"].shape[-1], step):
        yield {name: values[..., start : start + step] for name, values in draws.items()}


def true_counts(draws: Draws, counts: pd.DataFrame) -> Floats:
    """Return the logs of the fish behind some of the grid's counts, by count and draw."""
    fish = np.empty((len(counts), draws["recruits"].shape[-1]))
    for stage in counts["stage"].unique():
        own = counts["stage"] == stage
        fish[own] = draws[stage][cells_of(counts[own])]
    return np.log(fish)


def true_smolts(design: Design, draws: Draws) -> Floats:
    """Return the logs of the smolts that were counted, by count and draw."""
    return np.asarray(smolts.log_smolts(design.curve, draws["log_parents"], draws, design.arrays))


def count_sds(design: Design, draws: Draws, counts: pd.DataFrame) -> Floats:
    """Return the log SDs of some counts, by count and draw; one column if they are fixed."""
    sd, assumed = counts[["sd", "assumed"]].to_numpy(float).T[..., None]
    return np.asarray(count_sd(sd, assumed, draws, design.arrays))


def counted_smolts(design: Design, draws: Draws, random: np.random.Generator) -> Floats:
    """Return the logs of the smolt counts, observed with error, by count and draw."""
    sd = design.arrays["cohort_sd"][design.arrays["smolt_cohort"], None]
    return random.normal(true_smolts(design, draws), sd)


def simulate_counts(design: Design, draws: Draws, random: np.random.Generator) -> Floats:
    """Return the logs of the `scored_counts`, observed with error, by count and draw."""
    counts = design.scored
    true = true_counts(draws, counts) - counts[["offset"]].to_numpy()
    seen = random.normal(true, count_sds(design, draws, counts))
    return (
        np.vstack([seen, counted_smolts(design, draws, random)]) if smolts.SHARE in draws else seen
    )
