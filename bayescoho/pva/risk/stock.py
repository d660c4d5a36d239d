"""What a rule brings a whole stock. Fish are summed within each path, so shared bad years count."""

from collections.abc import Mapping

import numpy as np

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Flags, Singles
from bayescoho.pva.engine.paths import Paths
from bayescoho.pva.risk.summaries import STOCK_OUTCOMES
from bayescoho.pva.scenario.thresholds import summed_as
from bayescoho.study.sections.rules import LITTLE_FISHING


def stocks_of(groups: Mapping[str, list[str]], units: Mapping[str, str]) -> dict[str, list[str]]:
    """Return the populations that are summed: each group, split by its units if they differ."""
    stocks: dict[str, list[str]] = {}
    for group, members in groups.items():
        measures = [summed_as(name, units[name]) for name in members]
        for name, measure in zip(members, measures, strict=True):
            label = group if len(set(measures)) == 1 else f"{group} ({measure})"
            stocks.setdefault(label, []).append(name)
    return stocks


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
