"""Spawners, harvest and tiers: what a rule brings besides risk."""

from collections.abc import Sequence

import numpy as np

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Counts, Flags, Singles
from bayescoho.pva.engine.paths import Paths, paths_of
from bayescoho.pva.engine.runs import in_order
from bayescoho.pva.engine.sizes import Batches, sample_paths
from bayescoho.pva.risk.stock import stock_outcomes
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


def outcomes_of(
    scenario: Scenario,
    policies: Sequence[Policy],
    batches: Batches,
    totals: Floats,
    years: int,
    stocks: Flags,
) -> dict[str, Floats]:
    """Return each outcome of the first `years` by (rule, population or stock, ...).

    Means come from the `totals` of every path. The rest need whole trajectories, and come from a few
    thousand paths that are spread evenly over the draws. `stocks` is over (stock, population).
    """
    fished = np.array([policy.control.fished for policy in policies])
    means = _mean_outcomes(scenario, np.where(fished[..., None], totals, np.nan), years)
    futures = futures_of(scenario, _sample(batches, len(scenario.names), years), years)
    most_tiers = max(policy.tier_count for policy in policies)

    def summarise(r: int) -> dict[str, Floats]:
        paths = paths_of(scenario, policies[r], futures)
        own = _population_outcomes(paths, most_tiers)
        harvest, tiers = means["mean_harvest"][r], own["used_tier_frequency"]
        return own | stock_outcomes(paths, stocks, harvest, tiers)

    threads = min(thread_count(), _MOST_THREADS)
    by_rule = list(in_order(summarise, range(len(policies)), threads))
    return means | {name: np.stack([own[name] for own in by_rule]) for name in by_rule[0]}


def _mean_outcomes(scenario: Scenario, totals: Floats, years: int) -> dict[str, Floats]:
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


def _sample(batches: Batches, populations: int, years: int) -> Counts:
    count = min(sample_paths(populations, years), batches.paths)
    if count >= batches.number:
        return np.arange(count - count % batches.number, dtype=np.uint32)
    return (np.arange(count) * batches.number // count).astype(np.uint32)


def _population_outcomes(paths: Paths, most_tiers: int) -> dict[str, Floats]:
    populations, years = paths.simulated.shape
    shapes: dict[str, tuple[int, ...]] = {
        **dict.fromkeys(("median_spawners", "median_harvest", "geometric_mean_spawners"), ()),
        "spawners": (len(PERCENTILES), years),
        **dict.fromkeys(("tier_frequency", "used_tier_frequency"), (most_tiers,)),
        "wrong_tier_frequency": (),
    }
    found = {name: np.full((populations, *shape), np.nan) for name, shape in shapes.items()}
    output, rows, tiers = paths.output, paths.rows, paths.policy.tier_count
    for p in np.flatnonzero(paths.simulated.any(axis=1)).tolist():
        ahead, scale = np.flatnonzero(paths.simulated[p]), paths.scenario.start.scale[p]
        harvest = np.einsum("yi,yi->i", output.run[p, rows], output.rate[p, rows]) / len(ahead)
        found["median_harvest"][p] = scale * np.median(harvest)
        spawners = output.natural[p, rows][ahead]
        with np.errstate(divide="ignore"):
            logs = np.log(spawners[ahead >= years - GEOMETRIC_MEAN_YEARS])
        found["geometric_mean_spawners"][p] = scale * np.median(np.exp(logs.mean(axis=0)))
        spawners.sort(axis=1)
        found["spawners"][p][:, ahead] = scale * _at(spawners, np.array(PERCENTILES) / 100).T
        evenly = (np.arange(_QUANTILES_FOR_MEDIAN) + 0.5) / _QUANTILES_FOR_MEDIAN
        found["median_spawners"][p] = scale * np.median(_at(spawners, evenly))
        if tiers:
            true, used = (tier[ahead].ravel() for tier in paths.tiers(p))
            counts = np.bincount(true.astype(int) * tiers + used, minlength=tiers**2)
            pairs = counts.reshape(tiers, tiers)
            found["tier_frequency"][p, :tiers] = pairs.sum(axis=1) / len(true)
            found["used_tier_frequency"][p, :tiers] = pairs.sum(axis=0) / len(true)
            found["wrong_tier_frequency"][p] = (len(true) - np.trace(pairs)) / len(true)
    return found


def _at(ordered: Singles, shares: Floats) -> Singles:
    """Return quantiles of each sorted row."""
    return ordered[:, (shares * ordered.shape[1]).astype(int)]
