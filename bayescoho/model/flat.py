"""The grid as flat arrays that hold only what is sampled, for the sampler's form of the model.

A *source* is a state or, after the last state, a run of several ages. The log of each count and of
each brood's parents is a source plus an offset, and plus a shift where a rate is latent.
"""

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import effective_share
from bayescoho.model.design import Design
from bayescoho.model.grid import VAGUE_SD, Grid, Integers, cells_of
from bayescoho.model.priors import AGE_DEVIATION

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
