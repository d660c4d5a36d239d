"""The coordinates in which the sampler moves series over years, worked out from the data.

Counts pin down some patterns over the years and leave others to the prior: returns of several ages
show a slow swing in recruits, but not a zigzag. A sampler does well if it moves the first kind as
they are, and the second in units of their prior SD. So each series is written in the patterns that
the data and a typical prior both leave independent. This changes the speed, never the posterior.

A *source* is a state or, after the last state, a run of several ages. The log of each count and of
each brood's parents is a source plus an offset, and plus a shift where a rate is latent.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import eigh

from bayescoho.lifecycle.curves import CURVES, Floats, effective_share
from bayescoho.model.bends import BEND_WIDTH, following
from bayescoho.model.design import Design
from bayescoho.model.grid import VAGUE_SD, ZERO_SD, Grid, Integers, cells_of
from bayescoho.model.priors import AGE_DEVIATION, OBSERVATION_SD, Array
from bayescoho.model.terms import DRIFT, SHARED_DRIFT, YEAR_EFFECT
from bayescoho.model.terms.term import Arrays

# Roughly the posterior SD of a state that is not counted directly; it only scales the sampler.
_HIDDEN_SD = 0.4
# Stands for the share of an age at which a population never returns.
_NO_SHARE = 1e-100


def flat_arrays(design: Design) -> xr.Dataset:
    """Return the arrays by state, run, brood, count, zero and latent rate."""
    grid, counts, arrays = design.grid, design.grid.counts, xr.Dataset()

    def add(dimension: str, **named: object) -> None:
        for name, values in named.items():
            arrays[f"{dimension}_{name}"] = dimension, np.array(values)

    run_source, run_states, mixed = _run_sources(grid)
    arrays["run_states"] = "run_age", run_states.ravel()
    arrays["run_samples"] = "run_age", grid.age_samples[mixed].ravel()
    arrays["usual_log_odds"] = "population_age", np.log(grid.age_shares.clip(_NO_SHARE)).ravel()
    add("free_age", entry=np.flatnonzero(grid.free_ages))
    population, _, age = grid.varying_ages.nonzero()
    free_age = grid.free_ages.cumsum().reshape(grid.free_ages.shape) - 1
    arrays["deviation_free_age"] = "brood_age", free_age[population, age]
    varying = grid.varying_ages & (AGE_DEVIATION in design.priors)
    deviation = np.full((len(grid.first_guess), len(grid.ages)), -1)
    places = np.where(varying, varying.cumsum().reshape(varying.shape) - 1, -1)
    deviation[grid.state[:, 0][grid.is_state[:, 0]]] = places[grid.is_state[:, 0]]
    arrays["state_deviation"] = "state_age", deviation.ravel()

    # The place after the last latent rate stands for one that is known.
    known = len(grid.latent)
    harvest, phos = np.full((2, *grid.fitted.shape), known)
    log_left = np.zeros(known)
    for places, name in ((harvest, "harvest_rate"), (phos, "phos")):
        rows = grid.latent[grid.latent["rate"] == name]
        places[cells_of(rows)] = rows.index
        log_left[rows.index] = np.log1p(-getattr(grid, name)[cells_of(rows)])
    arrays["latent_log_left"] = "latent_rate", log_left
    arrays["latent_place"] = "latent_rate", np.arange(known)
    for origin in ("hatchery", "wild"):
        arrays[f"latent_{origin}"] = "latent_rate", grid.latent[origin].to_numpy(float, copy=True)

    at, stage = cells_of(counts), counts["stage"].to_numpy()
    own_state = np.where(stage == "recruits", grid.state[:, 0][at], grid.state[:, 1][at])
    by_count = counts[["sd", "assumed"]].assign(
        source=np.where(grid.of_run, run_source[at], own_state),
        value=counts["log_count"] - counts["offset"],
        harvest_latent=np.where(grid.of_run & (stage != "run"), harvest[at], known),
        phos_latent=np.where(grid.of_run & (stage == "spawners"), phos[at], known),
    )
    arrays["source"] = "any_count", by_count["source"].to_numpy()
    for kind, wanted in (("count", ~counts["censored"]), ("zero", counts["censored"])):
        add(kind, **{name: by_count[name][wanted] for name in by_count.columns})

    # A state with a count of its own is sampled as the error of that count.
    direct = by_count[~counts["censored"] & (by_count["source"] < len(grid.first_guess))]
    direct = direct.set_index("source").reindex(range(len(grid.first_guess)))
    exact = any(series.exact for series in design.series.values())
    counted, centre = direct["value"].notna(), direct["value"].to_numpy()
    centre = np.where(counted, centre, grid.first_guess)
    add(
        "state",
        population=grid.is_state.nonzero()[0],
        centre=centre,
        vague=1.0 * grid.vague,
        anchored=1.0 * (counted | grid.vague),
        sd=np.where(
            counted, 0.0 if exact else direct["sd"], np.where(grid.vague, VAGUE_SD, _HIDDEN_SD)
        ),
        assumed=direct["assumed"].fillna(0.0),
        harvest_latent=direct["harvest_latent"].fillna(known).astype(int),
        phos_latent=direct["phos_latent"].fillna(known).astype(int),
    )

    population, column = grid.fitted.nonzero()
    at, apart = (population, column), grid.apart[grid.fitted]
    escaping = (1 - grid.harvest_rate[at]) * (1 - grid.broodstock_rate[at])
    share = effective_share(grid.phos[at], design.arrays["usual_hatchery_success"])
    source = np.where(apart, grid.state[:, 1][at], run_source[at])
    offset = np.log(share * np.where(apart, 1, escaping / (1 - grid.phos[at] * ~apart)))
    add(
        "brood",
        state=grid.state[:, 0][at],
        source=source,
        offset=offset,
        phos=grid.phos[at],
        effective_share=share,
        harvest_latent=harvest[at],
        phos_latent=phos[at],
    )
    guesses = np.append(centre, centre[run_states].mean(axis=1))
    return arrays.assign(
        vague_sd=VAGUE_SD, counted_log_spawners=("brood", guesses[source] + offset)
    )


def _run_sources(grid: Grid) -> tuple[Integers, Integers, tuple[Integers, Integers]]:
    """Return the source of each year's run, and the parent states and cells of those of several ages."""
    has_age = grid.age_shares > 0
    # An age that a population lacks takes the parents of one that it has.
    lags = np.where(has_age, grid.ages, grid.ages[has_age.argmax(axis=1), None])
    born = (np.arange(len(grid.years))[:, None] - lags[:, None]).clip(0)
    parents = grid.state[np.arange(len(lags))[:, None, None], 0, born]
    population, column = (grid.returned & (has_age.sum(axis=1, keepdims=True) > 1)).nonzero()
    source = parents[..., 0].copy()
    source[population, column] = len(grid.first_guess) + np.arange(len(column))
    return source, parents[population, column], (population, column)


_TYPICAL_SD, _TYPICAL_CARRY, _TYPICAL_AGE_SD = 0.55, 0.3, 0.7
# Where the count error is estimated, the patterns are those of this one.
TYPICAL_COUNT_SD = 0.3
# Of the variance among broods, about this much is a population's own.
_OWN_SHARE = 0.6
# No brood can outgrow its returns, so the counts bound even the patterns that they do not show.
_LEAST_INFORMATION = 0.3
_NEWTON_STEPS = 6


def spectrum(sd: Array, carry: Array, smoothness: Array) -> Array:
    """Return the variance that an AR(1) gives a pattern whose own lag-1 correlation is `smoothness`."""
    return sd**2 * (1 - carry**2) / (1 + carry**2 - 2 * carry * smoothness)


def sampler_arrays(design: Design) -> xr.Dataset:
    """Return the design's arrays, with the priors' constants and the sampler's coordinates."""
    data = design.data.assign(flat_arrays(design).data_vars)
    for prior in design.priors.values():
        for name in prior.constants:
            values = np.broadcast_to(getattr(prior, name), design.shape(prior.dims))
            data[f"{prior.name}_{name}"] = prior.dims, values.copy()
    counted = data["counted_log_spawners"].groupby(data["brood_population"])
    data["typical_log_spawners"] = "population", counted.mean().to_numpy()
    data["bend_width"] = "population", BEND_WIDTH * (counted.std().to_numpy() + 0.1)
    data["curve_place"] = CURVES.index(design.curve)
    for of in ("brood", "state"):
        data[f"population_{of}s"] = "population", np.bincount(data[f"{of}_population"])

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
    for name, values in (("patterns", patterns), ("parts", patterns.T)):
        data[f"drift_{name}"] = "drift_entry", np.tile(values.ravel(), regions)
    data["drift_variance"] = "cell", np.tile(variances, regions)
    data["drift_smoothness"] = "cell", np.tile(np.vecdot(patterns[1:].T, patterns[:-1].T), regions)
    if design.structure.by_return or YEAR_EFFECT.marker in design.priors:
        data.update(_patterns(design, _plain(data)))
    if design.priors["productivity"].about:
        spawners = data.get("likely_log_spawners", data["counted_log_spawners"]).to_numpy()
        states = data.get("likely_states", data["state_centre"]).to_numpy()
        found = following(design, _plain(data), spawners, states[data["brood_state"]])
        data.update({f"bend_{name}": ("population", own) for name, own in found.items()})
    return data


def _plain(data: xr.Dataset) -> Arrays:
    return {str(name): own.to_numpy() for name, own in data.items()}


def _patterns(design: Design, data: Arrays) -> xr.Dataset:
    """Return the patterns of each population's states, and of each region's year effect."""
    regions, steps = design.shape(("region", "step"))
    shared, shared_pull = np.zeros((regions, steps, steps)), np.zeros((regions, steps))
    blocks, found = [], []
    for population, region in enumerate(data["population_region"]):
        own, broods = data["state_population"] == population, data["brood_population"] == population
        born = np.eye(own.sum())[data["brood_state"][broods] - own.argmax()]
        step = data["brood_step"][broods]
        covariance = _TYPICAL_SD**2 * _correlation(step, _TYPICAL_CARRY)
        prior = born.T @ np.linalg.inv(covariance) @ born
        found.append(_evidence(design, data, population, prior))
        information, pull = found[-1].information, found[-1].pull
        neighbours = born.T @ (abs(step[:, None] - step) == 1) @ born
        blocks.append(_independent(information, prior, pull, neighbours, born.sum(axis=0)))
        rougher = (blocks[-1]["patterns"] * (found[-1].rougher @ blocks[-1]["patterns"])).sum(
            axis=0
        )
        # The share of each pattern's error variance that is the count error's.
        blocks[-1]["counted"] = ((blocks[-1]["information"] / (rougher + 1e-12) - 1) / 3).clip(0, 1)

        # What the counts say of the region's years, through this population's own variation.
        drift = 0.2 * (DRIFT.marker in design.priors) * _correlation(step, DRIFT.default_carry)
        covariance *= max(_OWN_SHARE * found[-1].roughness, 1)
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
    likely = np.concatenate([*(own.states for own in found), *(own.runs for own in found)])
    arrays = xr.Dataset()
    arrays["likely_log_spawners"] = "brood", likely[data["brood_source"]] + data["brood_offset"]
    arrays["likely_states"] = "state", likely[: len(data["state_population"])]
    drift = _correlation(np.arange(steps), SHARED_DRIFT.default_carry)
    for year in years:
        patterns = year["patterns"].T
        year["drift"] = np.vecdot(patterns, patterns @ drift) / np.vecdot(patterns, patterns)
    if AGE_DEVIATION in design.priors:
        variance = np.concatenate([own.deviation_variance for own in found])
        arrays["age_information"] = "brood_age", (1 / variance - _TYPICAL_AGE_SD**-2).clip(0)
        arrays["age_pull"] = (
            "brood_age",
            np.concatenate([own.deviations for own in found]) / variance,
        )
    for name, parts in (("state", blocks), ("cell", years)):
        arrays[f"{name}_sizes"] = f"{name}_block", [len(part["pull"]) for part in parts]
        for key, first in parts[0].items():
            values = np.concatenate([part[key].ravel() for part in parts])
            arrays[f"{name}_{key}"] = (f"{name}_entry" if first.ndim > 1 else name), values
    return arrays


class _Evidence(NamedTuple):
    """What the counts and samples say of one population's states, less their typical level.

    That is a normal with the precision `information`, and `pull` is that times its mean. `rougher`
    is the precision with twice the count error. `roughness` is the broods' variance over the typical
    one. The rest are the most likely values.
    """

    information: Floats
    pull: Floats
    rougher: Floats
    roughness: float
    states: Floats
    runs: Floats
    deviations: Floats
    deviation_variance: Floats


def _evidence(design: Design, data: Arrays, population: int, prior: Floats) -> _Evidence:
    """Find the most likely states and ages by Newton's method, and linearise the runs about them."""
    own, counts = data["state_population"] == population, design.grid.counts
    counts = counts.assign(source=data["source"])[counts["population"] == population]
    size, first, ages = own.sum(), own.argmax(), len(design.grid.ages)
    parents = data["run_states"].reshape(-1, ages)
    runs = own[parents[:, 0]]
    parents, sampled = parents[runs] - first, data["run_samples"].reshape(-1, ages)[runs]
    sources = (np.cumsum(np.concatenate([own, runs])) - 1)[counts["source"]]
    varies = data["state_deviation"].reshape(-1, ages)[own] >= 0
    unknowns = np.eye(size + varies.sum())
    by_state, by_deviation = unknowns[:size], np.zeros((size, ages, len(unknowns)))
    by_deviation[varies] = unknowns[size:]

    fixed, assumed = counts["sd"].to_numpy(), np.zeros(len(counts))
    if OBSERVATION_SD in design.priors:
        assumed = counts["assumed"].to_numpy()
        fixed = fixed - assumed * data["usual_observation_sd"]
    precisions = [
        np.where(counts["censored"], ZERO_SD, (fixed + assumed * sd).clip(0.02)) ** -2
        for sd in (TYPICAL_COUNT_SD, 2 * TYPICAL_COUNT_SD)
    ]
    typical, whole_prior = data["typical_log_recruits"][population], np.zeros_like(unknowns)
    whole_prior[:size, :size] = prior
    broods = np.count_nonzero(np.diag(prior))
    guess = np.pad(data["state_centre"][own] - typical, (0, varies.sum()))
    vague = np.append(data["state_vague"][own] / VAGUE_SD**2, [_TYPICAL_AGE_SD**-2] * varies.sum())

    values, at = guess.copy(), (parents, np.arange(ages))
    for _ in range(_NEWTON_STEPS):
        shares = design.grid.age_shares[population] * np.exp(by_deviation @ values)
        shares /= shares.sum(axis=1, keepdims=True)
        fish = (shares * np.exp(values[:size, None]))[at]
        parts = fish / fish.sum(axis=1, keepdims=True)
        # The slopes of each run's log fish by age, and of its log total, in the unknowns.
        slopes = ((by_state - np.vecmat(shares, by_deviation))[:, None] + by_deviation)[at]
        of_runs = np.vecmat(parts, slopes)
        weights = np.vstack([by_state, of_runs])[sources]
        logs = typical + np.append(values[:size], np.log(fish.sum(axis=1)))
        errors = (counts["log_count"] - counts["offset"]).to_numpy() - logs[sources]
        expected = sampled.sum(axis=1, keepdims=True) * parts
        centred = (slopes - of_runs[:, None]).reshape(-1, len(unknowns))
        rest = centred.T * expected.ravel() @ centred + np.diag(vague + 1e-6)
        information, rougher = (weights.T * each @ weights + rest for each in precisions)
        pull = information @ values + weights.T @ (precisions[0] * errors)
        pull += (sampled - expected).ravel() @ centred + vague * (guess - values)
        covariance = np.linalg.inv(information + whole_prior)
        values += np.clip(covariance @ pull - values, -1, 1)
        # Rough counts need broods that differ far more than is typical.
        squares = values[:size] @ prior @ values[:size] + (prior * covariance[:size, :size]).sum()
        roughness = max(float(squares / broods), 1.0)
        whole_prior[:size, :size] = prior / roughness

    def of_states(matrix: Floats, other: Floats) -> Floats:
        """Integrate the broods' ages out."""
        through = np.linalg.solve(matrix[size:, size:], matrix[size:, :size]).T
        return other[:size] - through @ other[size:]

    least = _LEAST_INFORMATION * np.eye(size)
    return _Evidence(
        information=of_states(information, information[:, :size]) + least,
        pull=of_states(information, pull) + least @ values[:size],
        rougher=of_states(rougher, rougher[:, :size]) + least,
        roughness=roughness,
        states=typical + values[:size],
        runs=logs[size:],
        deviations=values[size:],
        deviation_variance=np.diag(covariance)[size:],
    )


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
