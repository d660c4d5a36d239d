"""Spawners, harvest and tiers: what a rule brings a population and a stock, besides risk."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Batches, Counts, Flags, Singles, sample_paths
from bayescoho.pva.engine.paths import Paths, paths_of
from bayescoho.pva.engine.runs import in_order
from bayescoho.pva.risk.summaries import EVERYONE, STOCK_OUTCOMES
from bayescoho.pva.scenario.futures import futures_of
from bayescoho.pva.scenario.harvest import Policy
from bayescoho.pva.scenario.scenario import Scenario
from bayescoho.pva.scenario.thresholds import summed_as
from bayescoho.results.draws import names_of
from bayescoho.runtime.limits import thread_count
from bayescoho.study.schema import Study
from bayescoho.study.sections.rules import LITTLE_FISHING

PERCENTILES = (10, 25, 50, 75, 90)
GEOMETRIC_MEAN_YEARS = 12
# The median over all years is taken from this many evenly spaced quantiles of each year.
_QUANTILES_FOR_MEDIAN = 500
# Each thread holds whole trajectories, and this step is short.
_MOST_THREADS = 2


def labels_of(draws: xr.Dataset, study: Study, key: str, default: str = "") -> dict[str, str]:
    """Return each population's `region` or `stratum`: by the study, else by the data."""
    names, variable = names_of(draws), f"population_{key}"
    in_data = names_of(draws, variable) if variable in draws else [default] * len(names)
    return {
        name: getattr(study.population(name), key) or label
        for name, label in zip(names, in_data, strict=True)
    }


def groups_of(
    estimates: Mapping[str, xr.Dataset], study: Study, *, repeats: bool = False
) -> dict[str, list[str]]:
    """Return the populations of each group: all of them, then each region and each stratum.

    A population with no data stays out, unless none has any. A group that only repeats another, or
    one population, is kept if `repeats` are wanted.
    """
    fitted = [draws for name, draws in estimates.items() if name != "given"]
    draws = fitted[0] if fitted else estimates["given"]
    names = names_of(draws)
    groups = {EVERYONE: list(names)}
    for key in ("region", "stratum"):
        found: dict[str, list[str]] = {}
        for name, label in labels_of(draws, study, key).items():
            if label:
                found.setdefault(label, []).append(name)
        for label, members in found.items():
            new = len(members) > 1 and members not in groups.values()
            if new or (repeats and groups.get(label) != members):
                groups[f"{label} ({key})" if label in groups else label] = members
    return groups


def stocks_of(groups: Mapping[str, list[str]], units: Mapping[str, str]) -> dict[str, list[str]]:
    """Return the populations that are summed: each group, split by its units if they differ."""
    stocks: dict[str, list[str]] = {}
    for group, members in groups.items():
        measures = [summed_as(name, units[name]) for name in members]
        for name, measure in zip(members, measures, strict=True):
            label = group if len(set(measures)) == 1 else f"{group} ({measure})"
            stocks.setdefault(label, []).append(name)
    return stocks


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
    means = mean_outcomes(scenario, np.where(fished[..., None], totals, np.nan), years)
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


def mean_outcomes(scenario: Scenario, totals: Floats, years: int) -> dict[str, Floats]:
    """Return the outcomes that follow from the kernel's `totals` over so many `years`."""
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


def stock_outcomes(
    paths: Paths, stocks: Flags, mean_harvest: Floats, used_tiers: Floats
) -> dict[str, Floats]:
    """Return the outcomes of one rule by stock, NaN where it fishes none of a stock's populations.

    `stocks` is over (stock, population). The last two are each population's own outcomes.
    """
    found = {name: np.full(len(stocks), np.nan) for name in STOCK_OUTCOMES}
    found["used_tier_frequency"] = np.full((len(stocks), used_tiers.shape[1]), np.nan)
    for s, members in enumerate(stocks & paths.simulated.any(axis=1)):
        if not members.any():
            continue
        present, unit = paths.simulated[members], paths.scenario.start.scale[members].max()
        run, harvest, spawners = _sums(paths, members, unit)
        rate = np.divide(harvest, run, out=np.zeros_like(run), where=run > 0)
        # A rate that equals the limit is not under it, whatever single precision makes of the sums.
        little = rate < LITTLE_FISHING * (1 - 1e-4)
        found["median_harvest"][s] = unit * np.median(harvest.mean(axis=0))
        found["mean_harvest"][s] = np.sum(mean_harvest[members] * present.sum(axis=1)) / len(run)
        found["median_spawners"][s] = unit * np.median(spawners, overwrite_input=True)
        found["mean_rate"][s] = rate.sum(dtype=float) / (np.count_nonzero(run) or np.nan)
        found["little_fishing_frequency"][s] = np.count_nonzero(little) / little.size
        found["out_of"][s] = members.sum()
        found["used_tier_frequency"][s] = used_tiers[members].mean(axis=0)
    return {f"stock_{name}": values for name, values in found.items()}


def _sums(paths: Paths, members: Flags, unit: float) -> tuple[Singles, Singles, Singles]:
    """Return the members' run, harvest and spawners in `unit`s, by (year in which any return, path)."""
    output, rows = paths.output, paths.rows
    sums = np.zeros((4, *output.run[0, rows].shape), np.float32)
    run, harvest, spawners, own = sums
    for p in np.flatnonzero(members):
        scale = np.float32(paths.scenario.start.scale[p] / unit)
        spawners += np.multiply(output.natural[p, rows], scale, out=own)
        run += np.multiply(output.run[p, rows], scale, out=own)
        harvest += np.multiply(own, output.rate[p, rows], out=own)
    years = paths.simulated[members].any(axis=0)
    return (
        (run, harvest, spawners) if years.all() else (run[years], harvest[years], spawners[years])
    )
