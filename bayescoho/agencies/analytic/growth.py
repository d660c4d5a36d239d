"""The mean and variance of yearly growth, estimated from counts."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtri, stdtr, stdtrit

from bayescoho.lifecycle.curves import Floats
from bayescoho.results.intervals import LOWER, UPPER

_GRID = 100
# A log change smaller than this is rounding error.
_NOISE = 1e-12


@dataclass(frozen=True)
class Mean:
    """An estimated mean whose error follows Student's t."""

    value: float
    standard_error: float
    degrees_of_freedom: float

    @property
    def interval(self) -> tuple[float, float]:
        """The central 80% interval."""
        lower, upper = stdtrit(self.degrees_of_freedom, [LOWER, UPPER]) * self.standard_error
        return self.value + lower, self.value + upper

    @property
    def probability_not_negative(self) -> float:
        """The posterior probability that the mean is 0 or more, under a flat prior."""
        if self.standard_error == 0:
            return float(self.value >= 0)
        return float(stdtr(self.degrees_of_freedom, self.value / self.standard_error))


@dataclass(frozen=True)
class Growth:
    """The mean and the variance of the yearly change in log abundance."""

    rate: Mean
    variance: float

    @property
    def variance_interval(self) -> tuple[float, float]:
        """The central 80% interval of the variance."""
        freedom = self.rate.degrees_of_freedom
        lower, upper = self.variance * freedom / chdtri(freedom, [LOWER, UPPER])
        return lower, upper

    def plausible_values(self) -> tuple[Floats, Floats]:
        """Return equally likely pairs of growth rate and variance.

        They are a grid of quantiles of the posterior under a prior that is flat in the rate and in
        the log of the variance, so no random numbers are needed.
        """
        levels = (np.arange(_GRID) + 0.5) / _GRID
        freedom = self.rate.degrees_of_freedom
        inflation = (freedom / chdtri(freedom, levels))[:, None]
        rates = self.rate.value + self.rate.standard_error * np.sqrt(inflation) * ndtri(levels)
        return rates.ravel(), np.repeat(self.variance * inflation, _GRID)


def running_means(counts: pd.Series, years: int) -> pd.Series:
    """Return the mean of each run of `years` counts with none missing, by its last year."""
    if len(counts) < years:
        return counts.iloc[:0]
    every_year = counts.reindex(range(counts.index.min(), counts.index.max() + 1))
    runs = np.lib.stride_tricks.sliding_window_view(every_year.to_numpy(float), years)
    return pd.Series(runs.mean(axis=1), every_year.index[years - 1 :]).dropna()


def estimate_growth(abundance: pd.Series, step: int = 1) -> Growth | None:
    """Estimate growth from positive abundances by year; None if they are too few.

    From q log changes x over gaps of g years, the rate is m = sum(x) / sum(g) and the variance is
    sum((x - m g)^2 / g) / (q - 1).

    Running sums share years with their neighbours, which hides variance. So changes are taken
    `step` years apart, and the variance is pooled over the `step` ways of doing so.
    """
    years, logs = abundance.index.to_numpy(int), np.log(abundance.to_numpy(float))
    squares, freedoms = 0.0, []
    for phase in range(step):
        chosen = years % step == phase
        changes, gaps = np.diff(logs[chosen]), np.diff(years[chosen])
        if len(changes) >= 2:
            squares += np.sum((changes - changes.sum() / gaps.sum() * gaps) ** 2 / gaps)
            freedoms.append(len(changes) - 1)
    if not freedoms:
        return None
    variance = float(squares / sum(freedoms)) if squares > _NOISE**2 else 0.0
    # Satterthwaite's count for overlapping changes: at most half as many again as one phase has.
    freedom = max(*freedoms, sum(freedoms) * 3 * step / (2 * step**2 + 1))
    span = int(years[-1] - years[0])
    change = without_rounding_error(logs[-1] - logs[0])
    return Growth(Mean(change / span, math.sqrt(variance / span), freedom), variance)


def without_rounding_error(log_change: float) -> float:
    """Return exactly 0 for a change that only rounding made, so that a level run counts as level."""
    return float(log_change) if abs(log_change) > _NOISE else 0.0
