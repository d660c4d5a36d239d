"""Scores of forecasts and intervals, and their standard errors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoho.lifecycle.curves import Floats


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
