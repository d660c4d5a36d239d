"""Gather draws into the groups of a fit, as ArviZ expects them."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayescoho.inference.checks.predictive import conditionals, log_likelihood
from bayescoho.lifecycle.curves import Floats, effective_share
from bayescoho.model.design import Design
from bayescoho.model.priors import (
    AGE_DEVIATION,
    AGE_LOG_ODDS,
    HATCHERY_SUCCESS,
    LATENT_RATES,
    Array,
)
from bayescoho.model.simulate import (
    Draws,
    Fish,
    age_deviations,
    draw_prior,
    on_unbounded_scales,
    over_draws,
    simulate_counts,
    true_smolts,
    usual_ages,
)
from bayescoho.model.smolts import SHARE
from bayescoho.model.terms import random_terms
from bayescoho.model.unseen import filled_out
from bayescoho.results.draws import chain_after_chain
from bayescoho.study.schema import Study

PRIOR_DRAWS = 1000
OBSERVED = "log_recruits"
_FIRST = ("productivity", "capacity", "sigma")


def core_groups(design: Design, draws: Draws, statistics: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the groups that a projection needs."""
    constants, chains = design.constants, statistics.sizes.get("chain", 1)
    by_age = ("population", "age")
    sampled = any(each.samples is not None for each in design.series.values())
    if sampled and AGE_LOG_ODDS not in draws:
        # The fit took its fixed ages from the samples, so the projection must too.
        constants = constants.assign(age_shares=(by_age, design.grid.age_shares))
    if AGE_DEVIATION in draws:
        constants = constants.assign(age_varies=(by_age, design.grid.free_ages))
    if HATCHERY_SUCCESS in draws:
        phos, median = 1 - constants["natural_share"], np.median(draws[HATCHERY_SUCCESS])
        constants = constants.assign(effective_share=effective_share(phos, median))
    fixed = {term.carry: term.default_carry for term in random_terms(draws) if term.default_carry}
    groups = {
        "posterior": parameters(design, draws, chains),
        "states": states(design, draws, chains),
        "log_prior": log_prior(design, draws, chains),
        "sample_stats": _labelled(design, statistics),
        "constant_data": _labelled(design, constants.assign(fixed)),
    }
    return groups | whole_states(groups, design.study)


def whole_states(groups: Mapping[str, xr.Dataset], study: Study) -> dict[str, xr.Dataset]:
    """Return a fit's `states` with the years that no count informs drawn, and its `constant_data`."""
    states, constants = groups["states"], groups["constant_data"]
    draws = chain_after_chain(groups["posterior"], states).assign(constants.data_vars)
    whole, shape = filled_out(draws, study), (states.sizes["chain"], states.sizes["draw"])
    by_chain = {
        name: (("chain", *values.dims), values.to_numpy().reshape(*shape, *values.shape[1:]))
        for name, values in whole.drop_vars("at_sea").items()
    }
    return {
        "states": states.assign(by_chain),
        "constant_data": constants.assign(at_sea=whole["at_sea"]),
    }


def predictive_groups(
    design: Design, draws: Draws, replicates: Draws, chains: int, random: np.random.Generator
) -> dict[str, xr.Dataset]:
    """Return the groups by which a fit is checked and compared."""
    counts = design.scored_counts
    coords = {
        "observation": np.arange(len(counts)),
        "observed_population": ("observation", counts["population"].tolist()),
        "observed_year": ("observation", counts["year"].tolist()),
        "observed_stage": ("observation", counts["stage"].tolist()),
        "censored": ("observation", counts["censored"].tolist()),
    }

    def as_group(values: Floats, chains: int = chains) -> xr.Dataset:
        singles = values.astype(np.float32)
        return _group(design, {OBSERVED: (("observation",), singles)}, chains).assign_coords(coords)

    predicted, prior = conditionals(design, draws, random), draw_prior(design, PRIOR_DRAWS, random)
    observed = {OBSERVED: ("observation", counts["log_count"].tolist())}
    return {
        "observed_data": xr.Dataset(observed, coords),
        "log_likelihood": as_group(log_likelihood(counts, predicted).T),
        "posterior_predictive": as_group(random.normal(predicted.mean, predicted.sd).T),
        "forward_predictive": as_group(simulate_counts(design, replicates, random)),
        "prior": parameters(design, prior, 1),
        "prior_predictive": as_group(simulate_counts(design, prior, random), 1),
    }


def parameters(design: Design, draws: Draws, chains: int) -> xr.Dataset:
    """Return the parameters on their natural scales, with labelled dimensions."""
    named = {name: (design.priors[name].dims, draws[name]) for name in _reported(design)}
    if AGE_LOG_ODDS in draws:
        named["age_shares"] = ("population", "age"), usual_ages(design.grid, draws)
    return _group(design, named, chains)


def states(design: Design, draws: Draws, chains: int) -> xr.Dataset:
    """Return the fish, the smolts and the random terms by year; NaN where they were not sampled."""
    grid, data, yearly = design.grid, design.arrays, ("population", "year")

    def by_year(
        over: str, rows: Array, year: Array, values: Floats
    ) -> tuple[tuple[str, ...], Array]:
        table = np.full(
            (*design.shape((over,)), len(grid.years), values.shape[-1]), np.nan, np.float32
        )
        table[rows, year - grid.years[0]] = values
        return (over, "year"), table

    spawning = grid.returned | grid.apart
    sampled = Fish(spawning, spawning, spawning, grid.is_state[:, 0])
    fish = Fish(*(draws[name].astype(np.float32) for name in Fish._fields))
    # Founders come from no brood, so their run is what their rates imply.
    founders = grid.apart & ~grid.returned
    escaping = (1 - grid.harvest_rate) * (1 - grid.broodstock_rate)
    fish.run[founders] = fish.natural_spawners[founders] / escaping[founders][:, None]
    named: dict[str, tuple[tuple[str, ...], Array]] = {}
    for name, values, known in zip(Fish._fields, fish, sampled, strict=True):
        values[~known] = np.nan
        values[grid.empty & ~known] = 0
        named[name] = yearly, values

    for term in random_terms(draws):
        rows, step = data["brood_population"], data["brood_step"]
        if term.over == "region":
            rows, step = np.indices(design.shape(("region", "step")))
        year = design.data["step"].to_numpy()[step]
        named[term.name] = by_year(term.over, rows, year, draws[term.name][rows, step])
    if AGE_DEVIATION in draws:
        named[AGE_DEVIATION] = (*yearly, "age"), age_deviations(grid, draws, np.nan)
    if SHARE in draws:
        broods = data["cohort_brood"][data["smolt_cohort"]]
        where = data["brood_population"][broods], data["brood_year"][broods]
        named["smolts"] = by_year("population", *where, np.exp(true_smolts(design, draws)))
    return _group(design, named, chains, year=grid.years)


def log_prior(design: Design, draws: Draws, chains: int) -> xr.Dataset:
    """Return the log density of each parameter's prior, on the scale on which that is normal.

    A pooled parameter's prior is the spread of the populations about their mean. A region's mean
    has its prior with the overall mean integrated out. ``attrs["top_level"]`` names the priors that
    are assumed outright, and not estimated from the other populations.
    """
    priors, unbounded, named = over_draws(design), on_unbounded_scales(design, draws), {}
    for name in (name for name in _reported(design) if name not in design.lent):
        prior = priors[name]
        centre, sd = prior.moments(unbounded)
        if prior.about and prior.about not in _reported(design):
            overall = priors[prior.about]
            centre, sd = overall.centre[prior.parent], np.hypot(sd, overall.sd[prior.parent])
        free, sd = sd > 0, np.where(sd > 0, sd, 1)
        density = -0.5 * ((unbounded[name] - centre) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
        named[name] = prior.dims, density * free
    top_level = [name for name in named if priors[name].about not in _reported(design)]
    return _group(design, named, chains, no_trap=0.0).assign_attrs(top_level=top_level)


def by_count(fit: xr.DataTree, group: str, counts: Array = slice(None)) -> Floats:
    """Return a predictive group's values by draw, over all chains, and count."""
    values = fit[group].to_dataset()[OBSERVED].to_numpy()[..., counts]
    return values.reshape(-1, values.shape[-1]).astype(float)


def _reported(design: Design) -> list[str]:
    hidden = ("overall_", AGE_LOG_ODDS, AGE_DEVIATION, LATENT_RATES)
    return [
        name for name in dict.fromkeys([*_FIRST, *design.priors]) if not name.startswith(hidden)
    ]


def _group(
    design: Design,
    named: dict[str, tuple[tuple[str, ...], Array]],
    chains: int,
    no_trap: float = np.nan,
    **coords: Array,
) -> xr.Dataset:
    """Label arrays whose last axis runs over draws, chain after chain.

    What only populations with smolt counts have is given by population, with `no_trap` for the rest.
    """
    group = xr.Dataset(coords=coords)
    for name, (dims, values) in named.items():
        if dims == ("whole",):
            dims, values = (), values[0]
        elif dims == ("trap",):
            has_trap, trap = design.arrays["population_has_trap"], design.arrays["population_trap"]
            dims, values = ("population",), np.where(has_trap[:, None], values[trap], no_trap)
        by_draw = np.ascontiguousarray(np.moveaxis(values, -1, 0))
        group[name] = ("chain", "draw", *dims), by_draw.reshape(chains, -1, *values.shape[:-1])
    return _labelled(design, group)


def _labelled(design: Design, values: xr.Dataset) -> xr.Dataset:
    return values.assign_coords(
        {
            name: design.data[name].to_numpy() if name in design.data.coords else np.arange(size)
            for name, size in values.sizes.items()
            if name not in values.coords
        }
    )
