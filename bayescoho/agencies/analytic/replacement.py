"""Cohort replacement rates (Spencer 1999, equation 5).

Natural-origin spawners in year t are the sum over ages a of p[a] r[t - a] S[t - a], where p is the
share at age, S is all spawners and r is the replacement rate of a brood.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.optimize import brentq, least_squares

from bayescoho.agencies.analytic.growth import Mean, without_rounding_error
from bayescoho.lifecycle.curves import Floats

# The SD of a log count's error (0.15) over that of log replacement among broods (0.75).
_SHRINKAGE = 0.2


def replacement_rates(
    natural: pd.Series, parents: pd.Series, ages: Mapping[int, float]
) -> pd.Series:
    """Return each brood's spawners per spawner, by brood year.

    `natural` (above zero) and `parents` are spawners by year. A year counts if every brood that
    feeds it was counted. With one age the rates are plain ratios. With several there are more
    broods than years, so least squares on the log counts draws each rate slightly toward the mean.
    """
    years = natural.index.to_numpy(int)
    broods = parents.index.to_numpy(int)
    shares = np.zeros((len(years), len(broods)))
    for age, share in ages.items():
        shares[years[:, None] - broods == age] = share
    expected = shares * parents.to_numpy(float)
    usable = ((shares > 0).sum(axis=1) == len(ages)) & expected.any(axis=1)
    feeding = expected[usable].any(axis=0)
    expected, counts = expected[usable][:, feeding], natural.to_numpy(float)[usable]
    if len(ages) == 1 or not usable.any():
        return pd.Series(counts / expected.sum(axis=1), broods[feeding])
    return pd.Series(np.exp(_fit_log_rates(expected, counts)), broods[feeding])


def _fit_log_rates(expected: Floats, counts: Floats) -> Floats:
    broods = expected.shape[1]
    penalty = _SHRINKAGE * (np.eye(broods) - 1 / broods)

    def residuals(log_rates: Floats) -> Floats:
        return np.concatenate([np.log(expected @ np.exp(log_rates) / counts), penalty @ log_rates])

    def slopes(log_rates: Floats) -> Floats:
        parts = expected * np.exp(log_rates)
        return np.vstack([parts / parts.sum(axis=1, keepdims=True), penalty])

    start = np.full(broods, np.mean(np.log(counts / expected.sum(axis=1))))
    return np.asarray(least_squares(residuals, start, slopes, method="lm").x)


def mean_log_rate(rates: pd.Series, ages: Mapping[int, float]) -> Mean | None:
    """Return the log of the rates' geometric mean; None if they rest on fewer than three years."""
    years = len(rates) - (max(ages) - min(ages))
    if years < 3:
        return None
    logs = np.log(rates.to_numpy(float))
    error = without_rounding_error(logs.std(ddof=1) / math.sqrt(years))
    return Mean(without_rounding_error(logs.mean()), error, years - 1)


def yearly_multiplier(rate: float, ages: Mapping[int, float]) -> float:
    """Return the yearly growth L that a constant rate r gives: r sum(p[a] L^-a) = 1."""

    def surplus(log_growth: float) -> float:
        return rate * sum(share * math.exp(-log_growth * age) for age, share in ages.items()) - 1

    bounds = sorted(math.log(rate) / age for age in (min(ages), max(ages)))
    return math.exp(brentq(surplus, bounds[0] - 0.01, bounds[1] + 0.01))
