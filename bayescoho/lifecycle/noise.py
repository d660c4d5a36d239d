"""The noise processes that are plain array arithmetic: correlated regions, errors, resampled years."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray


def equicorrelated[F: np.floating[Any]](normals: NDArray[F], correlation: NDArray[F]) -> NDArray[F]:
    """Give independent standard normals one correlation between any two rows.

    The mean of the n rows and the departures from it are scaled apart, which also serves for a
    negative correlation, down to -1 / (n - 1). `correlation` broadcasts against one row.
    """
    mean = normals.mean(axis=0)
    together = np.sqrt(np.maximum(1 + (len(normals) - 1) * correlation, 0))
    mixed: NDArray[F] = np.sqrt(1 - correlation) * (normals - mean) + together * mean
    return mixed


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
