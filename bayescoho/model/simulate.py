"""The model in NumPy: draws from its prior, and counts simulated forward through the data's years.

`Draws` holds parameters and states by name, each with a last axis over draws. Each line of fish
starts from its first counted spawners, and meets the real harvest and hatchery shares.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayescoho.lifecycle.curves import Floats, log_recruits
from bayescoho.model.design import Design
from bayescoho.model.priors import Array, Normal
from bayescoho.model.smolts import (
    FRESHWATER,
    SHARE,
    at_sea,
    freshwater_by_brood,
    in_river,
    log_smolts,
)
from bayescoho.model.states import Count, age_shares, count_sd, fish_by_age, log_parents, log_totals
from bayescoho.model.terms import RESIDUAL, random_terms, terms_in
from bayescoho.model.terms.term import Autoregressive
from bayescoho.results.draws import IN_SMOLTS

Draws = dict[str, Array]

# A wild prior draw can crash or explode without end; this many log units from the data is as good.
FARTHEST = 30.0
# The whole residual of each cohort, which goes on into broods that are still at sea.
COHORT_RESIDUAL = "cohort_residual"
_NUMBERS_AT_ONCE = 2_000_000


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
    """Return the same parameters with new values of each random term, and the states that follow."""
    draws, size = dict(draws), draws["capacity"].shape[-1]
    for term in random_terms(draws):
        # What a saved fit lends is known from other populations, so a replicate keeps it.
        if term.name not in design.lent:
            normals = random.standard_normal((*design.shape((term.over, "step")), size))
            draws[term.name] = term.simulate(at_sea(draws, design.arrays), normals)
    if SHARE in draws:
        draws[FRESHWATER] = by_cohort(design, in_river(draws, design.arrays), random)
        draws = _with_freshwater(design, draws, random)
    offsets = sum(term.by_brood(draws, design.arrays) for term in terms_in(draws))
    shares = age_shares(draws, design.arrays)
    return draws | {"states": forward_states(design, draws, shares, offsets)}


def by_cohort(
    design: Design, draws: Draws, random: np.random.Generator, known: Array = None
) -> Floats:
    """Return a residual for each cohort. It goes on from those of the fitted broods, if `known`."""
    data = design.arrays
    first = min(data["cohort_year"].min(), data["brood_year"].min())
    last = max(data["cohort_year"].max(), data["brood_year"].max())
    values = np.full((len(design.series), last - first + 1, draws["sigma"].shape[-1]), np.nan)
    if known is not None:
        values[data["brood_population"], data["brood_year"] - first] = known
    values = RESIDUAL.simulate(draws, random.standard_normal(values.shape), values)
    return np.asarray(values[data["cohort_population"], data["cohort_year"] - first])


def _with_freshwater(design: Design, draws: Draws, random: np.random.Generator) -> Draws:
    """Add the freshwater residual to a `residual` that has only its marine part."""
    data, whole = design.arrays, draws[RESIDUAL.name].copy()
    marine = by_cohort(design, at_sea(draws, data), random, RESIDUAL.by_brood(draws, data))
    whole[data["brood_population"], data["brood_step"]] += freshwater_by_brood(draws, data)
    return draws | {RESIDUAL.name: whole, COHORT_RESIDUAL: marine + draws[FRESHWATER]}


def forward_states(design: Design, draws: Draws, shares: Floats, offsets: Array) -> Floats:
    """Return the states, year after year, given what the terms add to each brood's log recruits."""
    data = design.arrays
    curve = np.log(draws["productivity"]), np.log(draws["capacity"])
    states = np.repeat(data["state_centre"][:, None], offsets.shape[-1], axis=1)
    to_parents = log_parents(np.zeros((len(offsets), 1)), draws, data)
    for year in np.unique(data["brood_year"]):
        now = np.flatnonzero(data["brood_year"] == year)
        population, born = data["brood_population"][now], data["brood_state"][now]
        log_spawners = log_totals(states, shares, data, data["brood_total"][now]) + to_parents[now]
        median = log_recruits(design.curve, log_spawners, *(each[population] for each in curve))
        centre = states[born]
        states[born] = np.clip(median + offsets[now], centre - FARTHEST, centre + FARTHEST)
    return states


def with_own_terms(design: Design, draws: Draws, random: np.random.Generator) -> Draws:
    """Share each brood's `departures` out among the population's own terms.

    The sampler integrates those terms out, and leaves only their sum. Each is drawn afresh, then
    moved by its share of what the fresh draws miss of that sum, which is a draw from its posterior.
    """
    if SHARE not in draws:
        return draws | _own_terms(design, draws, random)
    marine = at_sea(draws, design.arrays)
    marine["departures"] = draws["departures"] - freshwater_by_brood(draws, design.arrays)
    return _with_freshwater(design, draws | _own_terms(design, marine, random), random)


def _own_terms(design: Design, draws: Draws, random: np.random.Generator) -> Draws:
    data, size = design.arrays, draws["capacity"].shape[-1]
    terms = [term for term in random_terms(draws, "population") if term.name not in draws]
    shape = (*design.shape(("population", "step")), size)
    values = {term.name: term.simulate(draws, random.standard_normal(shape)) for term in terms}
    missed = draws["departures"] - sum(term.by_brood(values, data) for term in terms)
    needed = {name: draws[name] for term in terms for name in term.variables if name in draws}
    for population in range(shape[0]):
        broods = data["brood_population"] == population
        step, shares = data["brood_step"][broods], missed[None, broods]
        if len(terms) > 1:
            batches = in_batches(needed | {"missed": missed[broods]}, len(step) ** 2)
            shares = np.concatenate(
                [_shared_out(terms, each, population, step) for each in batches], -1
            )
        for term, share in zip(terms, shares, strict=True):
            values[term.name][population, step] += share
    return values


def _shared_out(terms: list[Autoregressive], draws: Draws, population: int, step: Array) -> Floats:
    covariances = [term.covariance(draws, [population], step) for term in terms]
    weights = np.linalg.solve(sum(covariances), draws["missed"].T[..., None])
    return np.array([(covariance @ weights)[..., 0].T for covariance in covariances])


def in_batches(draws: Draws, numbers: int) -> Iterator[Draws]:
    """Yield the draws a few at a time, for work that takes so many `numbers` for each."""
    step = max(1, _NUMBERS_AT_ONCE // numbers)
    for start in range(0, draws["sigma"].shape[-1], step):
        yield {name: values[..., start : start + step] for name, values in draws.items()}


def true_totals(design: Design, draws: Draws, which: Array = slice(None)) -> Floats:
    """Return the logs of some totals, by total and draw."""
    shares = age_shares(draws, design.arrays)
    return np.asarray(log_totals(draws["states"], shares, design.arrays, which))


def true_smolts(design: Design, draws: Draws) -> Floats:
    """Return the logs of the smolts that were counted, by count and draw."""
    data = design.arrays
    totals = true_totals(design, draws, data["cohort_total"])
    return np.asarray(log_smolts(design.curve, totals, draws, data)[data["smolt_cohort"]])


def count_sds(design: Design, draws: Draws, counts: list[Count]) -> Floats:
    """Return the log SDs of some counts, by count and draw; one column if they are fixed."""
    sd, assumed = np.reshape([(each.sd, each.assumed) for each in counts], (-1, 2)).T[..., None]
    return np.asarray(count_sd(sd, assumed, draws, design.arrays))


def _counted_smolts(design: Design, draws: Draws, random: np.random.Generator) -> Floats:
    sd = design.arrays["cohort_sd"][design.arrays["smolt_cohort"], None]
    return random.normal(true_smolts(design, draws), sd)


def simulate_counts(design: Design, draws: Draws, random: np.random.Generator) -> Floats:
    """Return the logs of the `scored_counts`, observed with error, by count and draw."""
    counts = [count for count in design.layout.counts if count.scored]
    true = true_totals(design, draws, [count.total for count in counts])
    seen = random.normal(true, count_sds(design, draws, counts))
    return np.vstack([seen, _counted_smolts(design, draws, random)]) if SHARE in draws else seen


def simulate_table(
    design: Design, table: pd.DataFrame, truth: Draws, random: np.random.Generator
) -> pd.DataFrame:
    """Return the tidy table as it might have been counted, had `truth` been the states.

    `truth` is one draw. Gaps, pHOS and harvest rates stay as
    they are in `table`, and no count is zero.
    """
    layout, names = design.layout, list(design.series)
    seen, true = truth["states"].copy(), true_totals(design, truth)[:, 0]
    returns = {}
    for count, sd in zip(layout.counts, count_sds(design, truth, layout.counts)[:, 0], strict=True):
        exact = design.series[names[count.population]].exact
        value = true[count.total] + (0.0 if exact else sd) * random.standard_normal()
        if layout.totals[count.total].by_age:
            returns[count.total] = value
        else:
            seen[layout.totals[count.total].parents[0]] = value
    counted = true_totals(design, truth | {"states": seen})[:, 0]
    counted[list(returns)] = list(returns.values())

    simulated = table.set_index(["population", "year"])
    spawners = pd.Series(
        {
            (names[each.population], each.year): np.exp(counted[each.total] + each.offset)
            for each in layout.spawnings
        }
    ).reindex(simulated.index)
    recruits = pd.Series(
        {
            (names[brood.population], brood.year): np.exp(seen.item(brood.state))
            for brood in layout.broods
            if brood.fitted
        }
    ).reindex(simulated.index)
    for column in simulated.columns.intersection(["catch", "broodstock"]):
        simulated[column] *= (spawners / simulated["spawners"].replace(0, np.nan)).fillna(1)
    column = "brood_smolts" if IN_SMOLTS in design.constants else "recruits"
    simulated[column] = recruits.where(simulated[column].notna())
    if SHARE in truth:
        counts = design.scored_counts.query("stage == 'smolts'")
        rows = pd.MultiIndex.from_frame(counts[["population", "year"]])
        simulated.loc[rows, "brood_smolts"] = np.exp(_counted_smolts(design, truth, random)[:, 0])
    if design.data.sizes["free_age"]:
        _resample_ages(design, truth, simulated, random)
    return simulated.assign(spawners=spawners).reset_index()[table.columns]


def _resample_ages(
    design: Design, truth: Draws, table: pd.DataFrame, random: np.random.Generator
) -> None:
    ages, names = design.data["age"].to_numpy(), list(design.series)
    born = {brood.state: brood.year for brood in design.layout.broods}
    data = design.arrays
    fish = fish_by_age(truth["states"], age_shares(truth, data), data, data["sample_total"])[..., 0]
    for index, size, by_age in zip(
        data["sample_total"], data["sample_fish"].sum(1), fish, strict=True
    ):
        total = design.layout.totals[index]
        sample = dict(
            zip(ages, random.multinomial(max(round(size), 2), by_age / by_age.sum()), strict=True)
        )
        for age, state in total.parents.items():
            table.loc[(names[total.population], born[state] + age), f"age_{age}"] = sample[age]
