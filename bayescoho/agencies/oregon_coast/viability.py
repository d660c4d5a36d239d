"""Criteria 3 and 5: a century of the flat-topped Ricker curve, in an ocean that repeats its past.

Parameters come as draws (see `results.draws`), with `productivity` and `capacity` at an index of
zero, the `index_effect` on log recruits, and each population's `threshold` of quasi-extinction.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.oregon_coast.evidence import AGE
from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.trajectories import LifeCycle, random_offsets, simulate
from bayescoho.pva.scenario.variables import by_draw
from bayescoho.runtime.progress import progress

YEARS = 100
PAPER_TRIALS = 3000
_CELLS_IN_A_BLOCK = 1_500_000


def fitted_draws(fits: pd.DataFrame, thresholds: Mapping[str, float]) -> xr.Dataset:
    """Return least-squares fits, by population with `a`, `smax`, `c` and `sd`, as one draw."""
    productivity = np.exp(fits["a"].astype(float))
    values = {
        "productivity": productivity,
        "capacity": productivity * fits["smax"] / np.e,
        "index_effect": fits["c"],
        "sigma": fits["sd"],
    }
    draws = xr.Dataset(
        {name: (("draw", "population"), np.array([row], float)) for name, row in values.items()},
        coords={"population": list(fits.index)},
    )
    return draws.assign(threshold=("population", [float(thresholds[name]) for name in fits.index]))


def viability(
    draws: xr.Dataset, index: pd.Series, harvest_rate: float, trials: int, seed: int
) -> xr.Dataset:
    """Return criterion 3's `risk` and criterion 5's `harmonic_mean`, by draw and population.

    Each of a draw's `trials` starts with Smax spawners, at a year of `index` that all populations
    share, and reads on through it in a circle. Starts are shared out evenly among its years.
    """
    populations, count = draws.sizes["population"], draws.sizes["draw"]
    cycle = index.to_numpy(np.float32)
    starts = np.random.default_rng(seed).permutation(len(cycle))
    totals = np.zeros((2, count, populations))
    size = max(1, _CELLS_IN_A_BLOCK // (populations * (AGE + YEARS)))
    with progress("Simulating", count * trials) as report:
        for first in range(0, count * trials, size):
            paths = np.arange(first, min(first + size, count * trials))
            block = draws.isel(draw=paths // trials)
            ocean = cycle[
                (starts[paths % len(cycle)] + np.arange(AGE + YEARS)[:, None]) % len(cycle)
            ]
            effect = by_draw(block, "index_effect", "population").astype(np.float32)
            offsets = random_offsets(block, AGE + YEARS, seed, first) + effect * ocean[:, None]
            for total, outcome in zip(totals, _outcomes(block, offsets, harvest_rate), strict=True):
                np.add.at(total, paths // trials, outcome.T)
            report(paths[-1])
    dims = ("draw", "population")
    return xr.Dataset(
        {"risk": (dims, totals[0] / trials), "harmonic_mean": (dims, totals[1] / trials)},
        coords={"population": draws["population"]},
    )


def _outcomes(
    block: xr.Dataset, offsets: np.typing.ArrayLike, harvest_rate: float
) -> tuple[Floats, Floats]:
    """Return whether each path fell below the threshold, and its harmonic mean of spawners."""
    productivity, capacity, threshold = (
        by_draw(block, name, "population") for name in ("productivity", "capacity", "threshold")
    )
    smax = np.e * capacity / productivity
    life = LifeCycle(
        curve="ricker",
        productivity=productivity,
        capacity=capacity,
        ages={AGE: 1.0},
        most_spawners=smax,
        ramp=(threshold, 2 * threshold),
    )
    start = np.broadcast_to(smax.astype(np.float32), (AGE, *smax.shape))
    spawners = simulate(life, start, offsets, harvest_rate).natural_spawners
    series = np.concatenate([start[1:], spawners])
    lowest = (series[2:] + series[1:-1] + series[:-2]).min(axis=0) / 3
    # One empty year would otherwise make the harmonic mean zero.
    harmonic_mean = 1 / (1 / np.maximum(spawners, 1)).mean(axis=0)
    return (lowest < threshold).astype(float), harmonic_mean.astype(float)
