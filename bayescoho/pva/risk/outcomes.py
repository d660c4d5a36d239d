"""Spawners, harvest and tiers: what a rule brings besides risk."""

from collections.abc import Sequence

import numpy as np

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Singles
from bayescoho.pva.engine.paths import paths_of
from bayescoho.pva.engine.runs import in_order
from bayescoho.pva.engine.sizes import Batches, sample_paths
from bayescoho.pva.scenario.futures import futures_of
from bayescoho.pva.scenario.harvest import Policy
from bayescoho.pva.scenario.scenario import Scenario
from bayescoho.runtime.limits import thread_count

PERCENTILES = (10, 25, 50, 75, 90)
GEOMETRIC_MEAN_YEARS = 12
# The median over all years is taken from this many evenly spaced quantiles of each year.
_QUANTILES_FOR_MEDIAN = 500
# Each thread holds whole trajectories, and this step is short.
_MOST_THREADS = 2


def harvest_outcomes(scenario: Scenario, totals: Floats, years: int) -> dict[str, Floats]:
    """Return the outcomes that come from every path, each by (rule, population)."""
    harvest, change, run, rate = np.moveaxis(totals, -1, 0)
    present = scenario.present(0, years).sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "mean_run": run / present * scenario.start.scale,
            "mean_harvest": harvest / present * scenario.start.scale,
            "harvest_variation": (change / (present - 1)) / (harvest / present),
            "mean_rate": rate / present,
            "catch_weighted_rate": harvest / run,
        }


def sampled_outcomes(
    scenario: Scenario, policies: Sequence[Policy], batches: Batches, years: int
) -> dict[str, Floats]:
    """Return the outcomes that need whole trajectories, each by (rule, population, ...).

    They come from the first few thousand paths, which are spread evenly over the draws.
    """
    populations = len(scenario.names)
    count = min(sample_paths(populations, years), batches.paths)
    if count >= batches.number:
        paths = np.arange(count - count % batches.number, dtype=np.uint32)
    else:
        paths = (np.arange(count) * batches.number // count).astype(np.uint32)
    futures = futures_of(scenario, paths, years)
    shape = (len(policies), populations)
    most_tiers = max(policy.tier_count for policy in policies)
    found = {
        "median_spawners": np.full(shape, np.nan),
        "median_harvest": np.full(shape, np.nan),
        "geometric_mean_spawners": np.full(shape, np.nan),
        "spawners": np.full((*shape, len(PERCENTILES), years), np.nan),
        "tier_frequency": np.full((*shape, most_tiers), np.nan),
        "wrong_tier_frequency": np.full(shape, np.nan),
    }

    def summarise(r: int) -> None:
        own, tier_total = paths_of(scenario, policies[r], futures), policies[r].tier_count
        for p in np.flatnonzero(own.simulated.any(axis=1)).tolist():
            ahead, scale = np.flatnonzero(own.simulated[p]), scenario.start.scale[p]
            run, rate = own.output.run[p, own.rows], own.output.rate[p, own.rows]
            harvest = np.einsum("yi,yi->i", run, rate) / len(ahead)
            found["median_harvest"][r, p] = scale * np.median(harvest)
            spawners = own.output.natural[p, own.rows][ahead]
            with np.errstate(divide="ignore"):
                logs = np.log(spawners[ahead >= years - GEOMETRIC_MEAN_YEARS])
            found["geometric_mean_spawners"][r, p] = scale * np.median(np.exp(logs.mean(axis=0)))
            spawners.sort(axis=1)
            found["spawners"][r, p][:, ahead] = scale * _at(spawners, np.array(PERCENTILES) / 100).T
            evenly = (np.arange(_QUANTILES_FOR_MEDIAN) + 0.5) / _QUANTILES_FOR_MEDIAN
            found["median_spawners"][r, p] = scale * np.median(_at(spawners, evenly))
            if tier_total:
                true, forecast = (tier[ahead] for tier in own.tiers(p))
                frequency = np.bincount(true.ravel(), minlength=tier_total) / true.size
                found["tier_frequency"][r, p, :tier_total] = frequency
                found["wrong_tier_frequency"][r, p] = np.mean(true != forecast)

    list(in_order(summarise, range(len(policies)), min(thread_count(), _MOST_THREADS)))
    return found


def _at(ordered: Singles, shares: Floats) -> Singles:
    """Return quantiles of each sorted row."""
    return ordered[:, (shares * ordered.shape[1]).astype(int)]
