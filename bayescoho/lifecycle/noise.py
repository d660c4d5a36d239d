"""The noise processes as array arithmetic: autoregression, correlated regions, resampled years."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray


def autoregress(normals: Any, sd: Any, carry: Any, known: Any = None) -> Any:
    """Turn standard normals by (series, year, path) into stationary AR(1) series.

    `sd` is the stationary SD and `carry` the lag-1 correlation, by (series, path). `known` holds
    the first years' values, with NaN for those to simulate.
    """
    values = np.empty_like(normals)
    for year in range(normals.shape[1]):
        values[:, year] = sd * normals[:, year]
        if year > 0:
            values[:, year] = carry * values[:, year - 1] + np.sqrt(1 - carry**2) * values[:, year]
        if known is not None and year < known.shape[1]:
            np.copyto(values[:, year], known[:, year], where=~np.isnan(known[:, year]))
    return values


def equicorrelated(normals: Any, correlation: Any) -> Any:
    """Give independent standard normals one correlation between any two rows.

    The mean of the n rows and the departures from it are scaled apart, which also serves for a
    negative correlation, down to -1 / (n - 1). `correlation` broadcasts against one row.
    """
    mean = normals.mean(axis=0)
    # Rounding can take the least correlation a hair below its limit.
    together = np.sqrt(abs(1 + (normals.shape[0] - 1) * correlation))
    return np.sqrt(1 - correlation) * (normals - mean) + together * mean


def log_sd(cv: float) -> float:
    """Return the SD of the log of a log-normal variable with coefficient of variation `cv`."""
    return math.sqrt(math.log1p(cv**2))


def resampled_years(
    starts: NDArray[np.integer[Any]], pool: int, block: int | None, lead: int
) -> NDArray[np.int64]:
    """Return which of `pool` past years stands for each simulated year, by (year, path).

    Blocks of consecutive years wrap round, so that every past year is equally likely.

    Parameters
    ----------
    starts
        Large random whole numbers by (year, path). A block uses that of its first projected year.
    pool
        The number of past years.
    block
        Years in a block, or None for one endless block: a cycle.
    lead
        Rows that come before projected year 1, where a block begins.
    """
    rows = np.arange(len(starts))
    into_block = rows - lead if block is None else (rows - lead) % block
    first = np.maximum(rows - into_block, 0)
    chosen: NDArray[np.int64] = (starts[first] + into_block[:, None]) % pool
    return chosen
