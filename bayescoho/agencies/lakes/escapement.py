"""Escapement and its variance from counts on spawning surveys (Zhou 2000, equations 1 to 9)."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.least_squares import linear_regression
from bayescoho.study.agencies.lakes import Factor, Lakes

_PAPER = Lakes()
_SIGNIFICANCE = 0.05
_LEAST_FREEDOM = 3


class Estimate(NamedTuple):
    """A number of fish, or a density, and its variance. An unknown variance is NaN."""

    value: float
    variance: float


def area_under_curve(
    days: ArrayLike,
    counts: ArrayLike,
    stream_life: Factor = _PAPER.stream_life,
    efficiency: Factor = _PAPER.adult_efficiency,
) -> Estimate:
    """Return the fish that spawned in one segment: fish-days / (stream life x efficiency).

    Parameters
    ----------
    days
        The day of each survey, counted from any date.
    counts
        Live fish seen. They are joined by straight lines, and none are assumed before the first
        survey or after the last.
    stream_life
        Days that a spawner lives in the stream.
    efficiency
        Share of the fish present that are seen.
    """
    when, seen = np.asarray(days, dtype=float), _counts(counts)
    if when.shape != seen.shape or not np.isfinite(when).all():
        raise InputError("Each count needs its day. Give as many days as counts.")
    if when.size < 2 or np.unique(when).size < when.size:
        raise InputError(
            "The area under the curve needs two or more counts, each on a different day. "
            "Add surveys, or give a peak count."
        )
    order = np.argsort(when)
    fish = float(np.trapezoid(seen[order], when[order])) / (stream_life.value * efficiency.value)
    return Estimate(fish, fish**2 * _squared_cv(stream_life, efficiency))


def from_peak_count(
    peak: float,
    fish_per_peak: float = _PAPER.adults_per_peak,
    prediction_variance: float = _PAPER.peak_variance,
    stream_life: Factor = _PAPER.stream_life,
    efficiency: Factor = _PAPER.adult_efficiency,
) -> Estimate:
    """Return the fish that spawned in one segment, from its peak count of live and dead fish.

    `fish_per_peak` comes from a regression on estimates by `area_under_curve`, so their relative
    error carries over and is added to the regression's `prediction_variance` (fish squared).
    """
    fish = fish_per_peak * float(_counts(peak))
    return Estimate(fish, prediction_variance + fish**2 * _squared_cv(stream_life, efficiency))


def missed_segment(fish: pd.DataFrame, year: int, segment: str) -> Estimate | None:
    """Predict a segment in a year that it was not surveyed; None if no other predicts it.

    `fish` is by year and segment. Of the segments surveyed that year, the best predictor joins the
    regression for as long as its slope is significant. The variance is that of the prediction.
    """
    others = list(fish.loc[[year]].dropna(axis="columns").columns)
    chosen: list[str] = []
    best = None
    while True:
        trials = {}
        for other in others:
            with suppress(InputError):  # too few years in common, or no variation
                fit = linear_regression(fish[segment], fish[[*chosen, other]])
                if fit.degrees_of_freedom >= _LEAST_FREEDOM and fit.p_values[-1] < _SIGNIFICANCE:
                    trials[other] = fit
        if not trials:
            break
        chosen.append(min(trials, key=lambda other: trials[other].p_values[-1]))
        best = trials[chosen[-1]]
    if best is None:
        return None
    known = np.array([1.0, *fish.loc[[year], chosen].to_numpy()[0]])
    variance = best.residual_sd**2 + known @ best.covariance @ known
    return Estimate(max(float(known @ best.coefficients), 0.0), float(variance))


def basin_total(
    segments: Sequence[Estimate], sizes: ArrayLike, basin_size: float, correction: float = 1.0
) -> Estimate:
    """Return a basin's fish: the segments' pooled density x `basin_size` x `correction`.

    Parameters
    ----------
    segments
        The fish in each surveyed segment.
    sizes, basin_size
        The spawning habitat of each segment and of the whole basin, in one unit.
    correction
        The basin's density over that of the surveyed segments.
    """
    density = _density(segments, sizes, basin_size)
    scale = basin_size * correction
    return Estimate(density.value * scale, density.variance * scale**2)


def expanded_total(
    peaks: Sequence[Estimate], sizes: ArrayLike, expansion: Factor, basin_size: float = np.inf
) -> Estimate:
    """Return a basin's fish as peak count per unit of size x `expansion`, as at Tenmile Lakes.

    The variance is the unbiased one of a product, v^2 V[d] + d^2 V[v] - V[d] V[v].
    """
    density = _density(peaks, sizes, basin_size)
    variance = (
        expansion.value**2 * density.variance
        + density.value**2 * expansion.variance
        - density.variance * expansion.variance
    )
    return Estimate(density.value * expansion.value, float(np.maximum(variance, 0.0)))


def error_and_total_variance(fish: ArrayLike, cv: ArrayLike) -> tuple[float, float]:
    """Return the measurement variance of a series' log counts, and their whole variance."""
    counts, errors = np.asarray(fish, dtype=float), np.asarray(cv, dtype=float)
    logs, errors = np.log(counts[counts > 0]), errors[np.isfinite(errors)]
    return (
        float(np.mean(errors**2)) if errors.size else np.nan,
        float(np.var(logs, ddof=1)) if logs.size > 1 else np.nan,
    )


def _density(segments: Sequence[Estimate], sizes: ArrayLike, basin_size: float) -> Estimate:
    """Apply the ratio estimator. One segment that is not the whole basin gives no variance."""
    size = np.asarray(sizes, dtype=float)
    if not len(segments) or size.shape != (len(segments),) or not (size > 0).all():
        raise InputError("Each segment needs a size above zero. Give one for each.")
    unsurveyed = 1 - size.sum() / basin_size
    if unsurveyed < -1e-9:
        raise InputError(
            f"The segments' sizes sum to {size.sum():g}, more than the basin's {basin_size:g}. "
            "Give both in the same unit."
        )
    fish, variances = np.array(segments, dtype=float).T
    density, n = fish.sum() / size.sum(), len(size)
    if unsurveyed < 1e-9:
        between = 0.0
    elif n == 1:
        between = np.nan
    else:
        scatter = np.sum((fish - density * size) ** 2)
        between = unsurveyed * scatter / (size.mean() ** 2 * n * (n - 1))
    return Estimate(float(density), float(between + np.mean(variances / size**2)))


def _squared_cv(*factors: Factor) -> float:
    return sum(factor.variance / factor.value**2 for factor in factors)


def _counts(counts: ArrayLike) -> Floats:
    values = np.asarray(counts, dtype=float)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError("A count is negative or unknown. Correct it, or leave that survey out.")
    return values
