"""Scores of forecasts and intervals, leave-one-out cross-validation, and their standard errors."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescoho.errors import InputError
from bayescoho.inference.checks.checks import MOST_PARETO_K
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design
from bayescoho.results.draws import LOWER, UPPER

_RESAMPLES = 2000


class Mean(NamedTuple):
    """A mean and its standard error."""

    value: float
    se: float


def clustered_mean(values: ArrayLike, clusters: ArrayLike) -> Mean:
    """Return the mean of values that are independent only between clusters.

    The standard error is NaN with fewer than two clusters.
    """
    numbers = np.asarray(values, dtype=float)
    if not numbers.size:
        return Mean(np.nan, np.nan)
    sums = np.bincount(pd.factorize(np.asarray(clusters))[0], numbers - numbers.mean())
    count = len(sums)
    variance = count / (count - 1) * np.sum(sums**2) if count > 1 else np.nan
    return Mean(float(numbers.mean()), float(np.sqrt(variance) / numbers.size))


def resampled_means(values: ArrayLike, clusters: ArrayLike) -> tuple[float, float]:
    """Return the ends of a mean's interval, from resampling whole clusters. One cluster gives NaN."""
    labels = pd.factorize(np.asarray(clusters))[0]
    sums, sizes = np.bincount(labels, np.asarray(values, dtype=float)), np.bincount(labels)
    if len(sums) < 2:
        return np.nan, np.nan
    chosen = np.random.default_rng(1).integers(len(sums), size=(_RESAMPLES, len(sums)))
    lower, upper = np.quantile(sums[chosen].sum(axis=1) / sizes[chosen].sum(axis=1), [LOWER, UPPER])
    return float(lower), float(upper)


def random_rank(draws: Floats, truth: Floats, random: np.random.Generator) -> Floats:
    """Return where the truth falls among the draws of the first axis, from 0 to 1.

    Ties are broken at random. The rank is exactly uniform if the truth is like one more draw.
    """
    below, tied = (draws < truth).sum(axis=0), (draws == truth).sum(axis=0)
    return np.asarray((below + (tied + 1) * random.random(below.shape)) / (len(draws) + 1))


def share_below(forecasts: Floats, observed: Floats) -> Floats:
    """Return the share of each row of samples that is below its observation. A tie counts half."""
    tied = np.isclose(forecasts, observed[:, None], rtol=1e-9, atol=0)
    return np.asarray(np.where(tied, 0.5, forecasts < observed[:, None]).mean(axis=1))


def crps(forecasts: Floats, observed: Floats) -> Floats:
    """Return the continuous ranked probability score of each row of samples. Lower is better."""
    # Sorting gives the mean distance between samples without forming every pair.
    size = forecasts.shape[1]
    spread = np.sort(forecasts) @ (2 * np.arange(size) + 1 - size) / size**2
    return np.asarray(np.abs(forecasts - observed[:, None]).mean(axis=1) - spread)


def stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the models' tables as one, with `model` as its first column."""
    return pd.concat(tables, names=["model"]).reset_index(level="model").reset_index(drop=True)


ELPD = "elpd_loo"
HIGH_PARETO_K = "high_pareto_k"
# Under this the standard error of a difference is itself unreliable (Sivula and others 2020).
LEAST_DIFFERENCE = 4.0
LEAST_STANDARD_ERRORS = 2.0


def require_same_counts(designs: Mapping[str, Design]) -> None:
    """Refuse models that LOO would score on different counts, whose sums mean nothing together."""

    def scored(design: Design) -> np.ndarray:
        counts = design.scored_counts
        labels = {key: counts[key].factorize()[0] for key in ("population", "stage")}
        return counts.assign(**labels).to_numpy(float)

    (first, theirs), *others = ((name, scored(design)) for name, design in designs.items())
    if len(theirs) < 2:
        raise InputError(
            f"Only {len(theirs)} counts come wholly from fitted broods, too few to compare models "
            "by. Add years, or check the ages."
        )
    for name, ours in others:
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=0, atol=1e-9):
            raise InputError(
                f'Key "compare.{name}": it is fitted to other counts than "{first}", as happens when '
                "ages, detection limits or smolts differ, so leaving one out cannot rank the two. Use "
                "--holdout-from YEAR, which scores every model on the same spawners."
            )


def leave_one_out(fit: xr.DataTree) -> Any:
    """Return ArviZ's leave-one-out result for a fit, with each count's own score."""
    from arviz_stats import loo

    with warnings.catch_warnings(action="ignore"):  # high Pareto k, which is reported
        return loo(fit, pointwise=True)


def loo_tables(results: Mapping[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `comparison.csv`, best model first, and `pointwise.csv` from each `leave_one_out`."""
    from arviz_stats import compare

    counts = {
        "observed_population": "population",
        "observed_year": "year",
        "observed_stage": "stage",
    }
    pointwise = stacked(
        {
            model: xr.Dataset({"elpd": own.elpd_i, "pareto_k": own.pareto_k}).to_dataframe()
            for model, own in results.items()
        }
    ).rename(columns=counts)[["model", *counts.values(), "elpd", "pareto_k"]]
    with warnings.catch_warnings(action="ignore"):
        ranked = compare(dict(results), round_to="none")
    names = {"elpd": "value", "se": "se", "elpd_diff": "difference", "dse": "difference_se"}
    high = (~(pointwise["pareto_k"] <= MOST_PARETO_K)).groupby(pointwise["model"]).sum()
    scores = {
        ELPD: ranked[list(names)].rename(columns=names),
        HIGH_PARETO_K: high[ranked.index].to_frame("value"),
    }
    return pd.concat(scores, names=["score", "model"]).swaplevel().reset_index(), pointwise


def clearly_worse(scores: pd.DataFrame) -> pd.Series:
    """Return whether each `elpd_loo` row is worse than the best by more than chance explains."""
    gap = -scores["difference"]
    return (gap > LEAST_DIFFERENCE) & (gap > LEAST_STANDARD_ERRORS * scores["difference_se"])
