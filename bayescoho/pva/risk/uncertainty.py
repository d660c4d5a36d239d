"""The two errors of a risk: that of the simulation, and that of not knowing the parameters."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, special

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Batches
from bayescoho.results.draws import LOWER, UPPER

# Edges of the cells that a distribution of risks is held on. They crowd towards 0 and 1.
_EDGES = np.sin(np.linspace(0, np.pi / 2, 201)) ** 2
_REFINEMENTS = 60
# Variance among draws counts once it passes about 2.2 of its own standard errors.
_DOUBT = 5.0
# With more paths than this in a draw there is little noise, and shrinking the quantiles is enough.
_MANY_PATHS = 256
_ROWS_AT_ONCE = 256


def share_and_error(
    counts: NDArray[np.uint32], batches: Batches, chain: ArrayLike | None
) -> tuple[Floats, Floats]:
    """Return the share of all paths that `counts` holds by batch, and its standard error.

    `chain` is None if all batches have the same parameters, which leaves only path noise.
    """
    share = counts.sum(axis=-1, dtype=float) / batches.paths
    error = np.sqrt(share * (1 - share) / batches.paths)
    if chain is not None:
        varied = error > 0
        error[varied] = np.fmax(error[varied], error_of_mean(counts[varied], chain) / batches.size)
    return share, error


def error_of_mean(values: ArrayLike, chain: ArrayLike | None = None) -> Floats:
    """Return the standard error of the mean over the last axis, whose draws come from `chain`.

    It sums autocovariances by Geyer's (1992) initial monotone sequence. They are taken about the
    mean of all chains, so chains that disagree widen the error. It is never less than that of
    independent draws, and NaN for one draw.
    """
    values = np.asarray(values)
    count = values.shape[-1]
    rows = values.reshape(-1, count)
    labels = np.zeros(count) if chain is None else np.asarray(chain)
    chains = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    errors = np.full(len(rows), np.nan)
    usable = np.flatnonzero(~np.isnan(rows[:, 0]) & (count > 1))
    for first in range(0, len(usable), _ROWS_AT_ONCE):
        part = usable[first : first + _ROWS_AT_ONCE]
        errors[part] = _error_of_rows(rows[part].astype(float), chains)
    return errors.reshape(values.shape[:-1])


def _error_of_rows(rows: Floats, chains: list[NDArray[np.intp]]) -> Floats:
    count, centred = rows.shape[1], rows - rows.mean(axis=1, keepdims=True)
    lags = 2 * -(-max(map(len, chains)) // 2)
    length = fft.next_fast_len(2 * lags, real=True)
    power = np.sum([np.abs(fft.rfft(centred[:, own], length)) ** 2 for own in chains], axis=0)
    covariance = fft.irfft(power, length)[:, :lags] / (count - 1)
    pairs = np.minimum.accumulate(np.maximum(covariance[:, ::2] + covariance[:, 1::2], 0), axis=1)
    variance = np.maximum(2 * pairs.sum(axis=1) - covariance[:, 0], covariance[:, 0])
    errors: Floats = np.sqrt(variance / count)
    return errors


def risk_interval(failures: ArrayLike, paths: int) -> Floats:
    """Return the lower and upper ends of the central interval of risk over draws, on a last axis.

    `failures` counts the failed paths of each draw, on its last axis, out of `paths`. Those counts
    scatter even if all draws have one risk, so the scatter is taken out in two steps. The variance
    of true risks is the variance of the counts less the binomial part, and is shrunk to zero if
    chance could explain it. A beta distribution with that variance is then refined by steps of
    the EM algorithm for a binomial mixture, which lets it take the skew and piles of the counts.
    """
    counts = np.asarray(failures)
    rows = counts.reshape(-1, counts.shape[-1])
    ends = np.full((len(rows), 2), np.nan)
    if paths > 1 and rows.shape[1] > 1:
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            ends[part] = _interval_of_rows(rows[part].astype(int), paths)
    return ends.reshape(*counts.shape[:-1], 2)


def _interval_of_rows(counts: NDArray[np.int64], paths: int) -> Floats:
    risks = counts / paths
    mean, observed = risks.mean(axis=1), risks.var(axis=1, ddof=1)
    noise = (risks * (1 - risks)).mean(axis=1) / (paths - 1)
    excess, doubt = observed - noise, _DOUBT * 2 * noise**2 / (counts.shape[1] - 1)
    real = np.flatnonzero((excess > 0) & (excess**2 > doubt))
    ends = np.stack([mean, mean], axis=1)
    mean, variance = mean[real, None], (excess[real] - doubt[real] / excess[real])[:, None]
    if paths > _MANY_PATHS:
        quantiles = np.quantile(risks, [LOWER, UPPER], axis=1).T[real]
        ends[real] = mean + (quantiles - mean) * np.sqrt(variance / observed[real, None])
        return ends

    concentration = np.maximum(mean * (1 - mean) / variance - 1, 0.01)
    mass = np.diff(special.betainc(mean * concentration, (1 - mean) * concentration, _EDGES))
    centres, k = (_EDGES[1:] + _EDGES[:-1]) / 2, np.arange(paths + 1)[:, None]
    likelihood = np.exp(
        k * np.log(centres)
        + (paths - k) * np.log1p(-centres)
        - special.betaln(k + 1, paths - k + 1)
    )
    seen = np.zeros((len(real), paths + 1))
    np.add.at(seen, (np.arange(len(real))[:, None], counts[real]), 1 / counts.shape[1])
    for _ in range(_REFINEMENTS):
        mass = np.maximum(mass, 1e-12)
        # Not matrix products, whose last digits depend on the number of rows and of threads.
        mass *= np.einsum("rk,kc->rc", seen / np.einsum("rc,kc->rk", mass, likelihood), likelihood)
    for row, own in zip(real, mass, strict=True):
        ends[row] = np.interp([LOWER, UPPER], np.append(0, own.cumsum()), _EDGES)
    return ends
