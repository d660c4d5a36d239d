"""Extinction when log abundance is a random walk with drift (Spencer 1999).

Throughout, `growth` and `variance` are the mean and the variance of the yearly change in log
abundance, and `distance` is ln(abundance / threshold).
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from bayescoho.lifecycle.curves import Floats

_LARGEST_EXPONENT = 700
_PATHS = 20_000


def extinction_risk(
    growth: ArrayLike, variance: ArrayLike, distance: float, years: float
) -> Floats:
    """Return the probability of reaching the threshold within `years`.

    With m = growth, v = variance, d = distance and t = years, it is
    Phi((-d - m t) / sqrt(v t)) + exp(-2 m d / v) Phi((-d + m t) / sqrt(v t)).
    """
    growth, variance = np.broadcast_arrays(np.asarray(growth, float), np.asarray(variance, float))
    if distance <= 0:
        return np.ones(growth.shape)
    drift = growth * years
    noisy = np.where(variance > 0, variance, 1.0)
    spread = np.sqrt(noisy * years)
    # In logs, since in a steady decline the first factor overflows as the second vanishes.
    recovered = -2 * growth * distance / noisy + log_ndtr((drift - distance) / spread)
    risk = ndtr((-distance - drift) / spread) + np.exp(np.minimum(recovered, 0))
    return np.asarray(np.where(variance > 0, np.minimum(risk, 1), drift <= -distance))


def risk_with_hazards(
    growth: float,
    variance: float,
    distance: float,
    years: int,
    *,
    demographic: float,
    rate: float,
    survival: float,
    seed: int,
) -> float:
    """Return `extinction_risk` with demographic noise and catastrophes (Lande 1993, as Spencer gives it).

    The variance gains `demographic` at the threshold, and less in proportion to abundance above it.
    Catastrophes come at `rate` a year, and each leaves the share `survival`. No formula gives this
    risk, so it is simulated, with each path's chance of dipping to the threshold within a year.
    """
    generator = np.random.default_rng(seed)
    level, surviving = np.full(_PATHS, float(distance)), np.ones(_PATHS)
    for _ in range(years):
        noise = np.maximum(variance + demographic * np.exp(-level), 1e-30)
        following = np.maximum(generator.normal(level + growth, np.sqrt(noise)), 0)
        surviving *= -np.expm1(-2 * level * following / noise)
        level = np.maximum(following + generator.poisson(rate, _PATHS) * math.log(survival), 0)
    return float(1 - np.mean(surviving * (level > 0)))


def eventual_risk(growth: float, variance: float, distance: float) -> float:
    """Return the probability of ever reaching the threshold: exp(-2 m d / v), or 1 with no growth."""
    if distance <= 0:
        return 1.0
    if variance == 0:
        return float(growth < 0)
    return math.exp(-2 * max(growth, 0) * distance / variance)


def mean_time(growth: float, variance: float, distance: float) -> float:
    """Return the mean years to the threshold among the futures that reach it: d / |m|."""
    if distance <= 0:
        return 0.0
    if growth == 0 or (variance == 0 and growth > 0):
        return math.inf
    return distance / abs(growth)


def mean_time_under_ceiling(
    growth: float, variance: float, distance: float, ceiling: float
) -> float:
    """Return the mean years to the threshold when abundance cannot pass a ceiling (equation 4).

    With k = `ceiling` = ln(most abundance / threshold) and s = m / v, it is
    (exp(2 s k) (1 - exp(-2 s d)) - 2 s d) / (2 s m), which tends to d (2 k - d) / v at m = 0.
    A population above its ceiling starts from it.
    """
    distance = min(distance, ceiling)
    if distance <= 0 or variance == 0:
        return mean_time(growth, variance, distance)
    steepness = 2 * growth / variance
    if abs(steepness * ceiling) < 1e-7:
        return distance * (2 * ceiling - distance) / variance
    if steepness * ceiling > _LARGEST_EXPONENT:
        return math.inf
    held = math.expm1(steepness * ceiling) - math.expm1(steepness * (ceiling - distance))
    return (held - steepness * distance) / (steepness * growth)
