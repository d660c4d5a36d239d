"""The test of falls: whether runs fell as deep, and as often, as a model said they would.

A *fall* is the lowest mean run of a later generation, as a share of the geometric mean run of the
fitted years. A threshold often lies at a few percent of the usual run, far below any 5% quantile.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.validation.scores import clustered_mean, crps, resampled_means, share_below
from bayescoho.lifecycle.curves import Floats
from bayescoho.results.draws import STANDARD_ERRORS

DEPTHS = {"below_30": 0.3, "below_10": 0.1, "below_3": 0.03, "below_1": 0.01}
MOST_YEARS = 40


def fall_cases(
    forecast: Floats, happened: xr.Dataset, past: pd.DataFrame, generations: Mapping[str, int]
) -> pd.DataFrame:
    """Return each population's `fall`, the `risk` given to it, and the chance given to each depth.

    Parameters
    ----------
    forecast
        The log runs that would be counted, by (population, year, path).
    happened
        The `run` of those years, NaN where it is not scored, and the `floor` that a zero stands for.
    past
        The runs of the fitted years, by year and population.
    """
    rows = []
    for simulated, (name, generation) in zip(np.exp(forecast), generations.items(), strict=True):
        own = happened.sel(population=name)
        floor, runs = own["floor"].item(), own["run"].to_numpy()
        weights = _generation_weights(~np.isnan(runs), generation)
        if len(weights) and past[name].notna().any():
            futures = np.nan_to_num(np.column_stack([runs, simulated])).clip(min=floor)
            usual = np.log(past[name].clip(lower=floor)).mean()
            logs = np.log((weights @ futures).min(axis=0)) - usual
            came, paths = logs[:1], logs[None, 1:]
            row = {"population": name, "years": own["run"].count().item(), "fall": np.exp(came[0])}
            row |= {"risk": share_below(paths, came)[0], "crps": crps(paths, came)[0]}
            rows.append(
                row | {key: (paths < np.log(depth)).mean() for key, depth in DEPTHS.items()}
            )
    return pd.DataFrame(rows, columns=["population", "years", "fall", "risk", "crps", *DEPTHS])


def _generation_weights(known: np.ndarray, generation: int) -> Floats:
    """Return the weights of each running mean that has at least half its years, by (mean, year).

    The same weights serve every future, so that a gap in the counts flatters none.
    """
    lag = np.arange(len(known)) - np.arange(len(known) - generation + 1)[:, None]
    inside = (lag >= 0) & (lag < generation) & known
    inside = inside[2 * inside.sum(axis=1) >= generation]
    return np.asarray(inside / inside.sum(axis=1, keepdims=True))


def falls_table(cases: pd.DataFrame, group: str) -> pd.DataFrame:
    """Return `falls.csv`: for each `model` and depth, the falls expected and those that came.

    Cases are independent only between the values of the column `group`, which are resampled.
    """
    rows = []
    for model, own in cases.groupby("model", sort=False):
        score = {"crps": own["crps"].mean()}
        score["crps_lower"], score["crps_upper"] = resampled_means(own["crps"], own[group])
        for key, depth in DEPTHS.items():
            came, chance = own["fall"] < depth, own[key]
            excess = len(own) * (came - chance)
            # Where no fall came, the groups agree by chance and would leave almost no error.
            se = np.fmax(
                clustered_mean(excess, own[group]).se, (chance * (1 - chance)).sum() ** 0.5
            )
            row = {"model": model, "depth": depth, "cases": len(own)}
            row |= {"expected": chance.sum(), "observed": came.sum(), "se": se}
            row["excess_lower"], row["excess_upper"] = resampled_means(excess, own[group])
            rows.append(row | {"holds": abs(excess.mean()) <= STANDARD_ERRORS * se} | score)
    return pd.DataFrame(rows)
