"""The coordinates in which the sampler moves series over years, worked out from the data.

Counts pin down some patterns over the years and leave others to the prior: returns of several ages
show a slow swing in recruits, but not a zigzag. A sampler does well if it moves the first kind as
they are, and the second in units of their prior SD. So each series is written in the patterns that
the data and a typical prior both leave independent. This changes the speed, never the posterior.
"""

import numpy as np
import xarray as xr
from scipy.linalg import eigh

from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design
from bayescoho.model.priors import Array
from bayescoho.model.states import VAGUE_SD, ZERO_SD, fish_by_age, log_totals
from bayescoho.model.terms import DRIFT, SHARED_DRIFT, YEAR_EFFECT

_TYPICAL_SD, _TYPICAL_CARRY = 0.55, 0.3
_NEWTON_STEPS = 4
# The stretch of the sampler's line that a hockey stick's bend takes to cross the spawners, in their SDs.
_BEND_WIDTH = 8


def spectrum(sd: Array, carry: Array, smoothness: Array) -> Array:
    """Return the variance that an AR(1) gives a pattern whose own lag-1 correlation is `smoothness`."""
    return sd**2 * (1 - carry**2) / (1 + carry**2 - 2 * carry * smoothness)


def sampler_arrays(design: Design) -> xr.Dataset:
    """Return the design's arrays, with the priors' constants and the sampler's coordinates."""
    data = design.data.copy()
    for prior in design.priors.values():
        for name in prior.constants:
            values = np.broadcast_to(getattr(prior, name), design.shape(prior.dims))
            data[f"{prior.name}_{name}"] = prior.dims, values.copy()
    data["total_state"] = data["total_states"][:, 0].drop_vars("age")
    states, shares = design.arrays["state_centre"], design.arrays["usual_age_shares"]
    counted = data["brood_offset"] + log_totals(states, shares, design.arrays)[data["brood_total"]]
    spread = counted.groupby(data["brood_population"]).std().to_numpy()
    data["bend_width"] = "population", _BEND_WIDTH * (spread + 0.1)
    data["state_anchored"] = data["state_counted"] + data["state_vague"]

    regions, steps = design.shape(("region", "step"))
    region, step = np.divmod(np.arange(regions * steps), steps)  # a cell is one region's year
    data["cell_region"], data["cell_step"] = ("cell", region), ("cell", step)
    data["cell_previous"] = "cell", np.arange(len(step)) - (step > 0)
    data["brood_cell"] = cell = data["brood_region"] * steps + data["brood_step"]
    data["cell_broods"] = "cell", np.bincount(cell, minlength=len(step)).clip(1.0)
    # The last of a region's patterns is its mean.
    data["deviation_cell"] = "deviation", np.flatnonzero(step < steps - 1)
    data["region_mean_cell"] = "region", np.flatnonzero(step == steps - 1)
    variances, patterns = np.linalg.eigh(_correlation(np.arange(steps), SHARED_DRIFT.default_carry))
    data["drift_patterns"] = (
        "drift_entry",
        np.tile((patterns * np.sqrt(variances)).ravel(), regions),
    )
    if design.structure.by_return or YEAR_EFFECT.marker in design.priors:
        data.update(_patterns(design))
    return data


def _patterns(design: Design) -> xr.Dataset:
    """Return the patterns of each population's states, and of each region's year effect."""
    data, (regions, steps) = design.arrays, design.shape(("region", "step"))
    shared, shared_pull = np.zeros((regions, steps, steps)), np.zeros((regions, steps))
    blocks, likely = [], data["state_centre"].copy()
    for population, region in enumerate(data["population_region"]):
        own, broods = data["state_population"] == population, data["brood_population"] == population
        born = np.eye(own.sum())[data["brood_state"][broods] - own.argmax()]
        step = data["brood_step"][broods]
        covariance = _TYPICAL_SD**2 * _correlation(step, _TYPICAL_CARRY)
        prior = born.T @ np.linalg.inv(covariance) @ born
        information, pull, likely[own] = _evidence(design, population, prior)
        neighbours = born.T @ (abs(step[:, None] - step) == 1) @ born
        blocks.append(_independent(information, prior, pull, neighbours, born.sum(axis=0)))

        # What the counts say of the region's years, through this population's own variation.
        drift = 0.2 * (DRIFT.marker in design.priors) * _correlation(step, DRIFT.default_carry)
        own_precision = np.linalg.inv(covariance + drift + 1e3)  # its level is free
        through = own_precision @ born @ np.linalg.inv(information + born.T @ own_precision @ born)
        shared[region][np.ix_(step, step)] += own_precision - through @ born.T @ own_precision
        shared_pull[region, step] += through @ pull

    prior = np.linalg.inv(_TYPICAL_SD**2 * _correlation(np.arange(steps), _TYPICAL_CARRY))
    neighbours = np.eye(steps, k=1) + np.eye(steps, k=-1)
    # A trace of information on all but the mean keeps the patterns of unseen years smooth.
    shared += 0.01 * (np.eye(steps) - 1 / steps)
    years = [
        _independent(information, prior, pull, neighbours, np.ones(steps))
        for information, pull in zip(shared, shared_pull, strict=True)
    ]
    parents = log_totals(likely, data["usual_age_shares"], data, data["brood_total"])
    arrays = xr.Dataset({"likely_log_spawners": ("brood", parents + data["brood_offset"])})
    for name, parts in (("state", blocks), ("cell", years)):
        arrays[f"{name}_sizes"] = f"{name}_block", [len(part["pull"]) for part in parts]
        for key, first in parts[0].items():
            values = np.concatenate([part[key].ravel() for part in parts])
            arrays[f"{name}_{key}"] = (f"{name}_entry" if first.ndim > 1 else name), values
    return arrays


def _evidence(design: Design, population: int, prior: Floats) -> tuple[Floats, Floats, Floats]:
    """Return what the counts say of a population's states, less their typical level, as a normal.

    That is its precision, and its precision times its mean. Totals of several ages are linearised
    about the most likely states, which come last.
    """
    data, layout = design.arrays, design.layout
    own = data["state_population"] == population
    counts = [count for count in layout.counts if count.population == population]
    samples = data["total_population"][data["sample_total"]] == population
    which = np.array([*(count.total for count in counts), *data["sample_total"][samples]])
    is_parent = data["total_states"][which, :, None] == np.flatnonzero(own)
    precision = (
        np.array([ZERO_SD if each.censored else max(each.sd, 0.02) for each in counts]) ** -2
    )
    sampled = np.vecmat(data["sample_fish"][samples], is_parent[len(counts) :])
    vague, typical = (
        data["state_vague"][own] / VAGUE_SD**2,
        data["typical_log_recruits"][population],
    )

    states = data["state_centre"].copy()
    for _ in range(_NEWTON_STEPS):
        fish = np.vecmat(fish_by_age(states, data["usual_age_shares"], data, which), is_parent)
        weights, aged = np.split(fish / fish.sum(axis=1, keepdims=True), [len(counts)])
        errors = [count.log_count for count in counts] - np.log(fish[: len(counts)].sum(axis=1))
        expected = sampled.sum(axis=1, keepdims=True) * aged
        information = weights.T * precision @ weights - expected.T @ aged
        information += np.diag(vague + expected.sum(axis=0) + 1e-6)
        slope = weights.T @ (precision * errors) + (sampled - expected).sum(axis=0)
        slope += vague * (data["state_centre"] - states)[own]
        pull = information @ (states[own] - typical) + slope
        states[own] += np.clip(
            typical + np.linalg.solve(information + prior, pull) - states[own], -1, 1
        )
    return information, pull, states[own]


def _independent(
    information: Floats, prior: Floats, pull: Floats, neighbours: Floats, in_series: Floats
) -> dict[str, Floats]:
    """Return the patterns that make two precisions diagonal, with each one's part of both."""
    prior_share, patterns = eigh(prior, information + prior)
    smoothness = 0.5 * (patterns * (neighbours @ patterns)).sum(axis=0)
    smoothness /= in_series @ patterns**2 + 1e-12
    return {
        "patterns": patterns,
        "response": patterns.T @ information,
        "pull": patterns.T @ pull,
        "information": (1 - prior_share).clip(0),
        "prior": prior_share.clip(0) * spectrum(_TYPICAL_SD, _TYPICAL_CARRY, smoothness),
        "smoothness": smoothness,
    }


def _correlation(steps: Array, carry: float) -> Array:
    return carry ** abs(steps[:, None] - steps)
