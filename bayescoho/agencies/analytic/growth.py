"""Growth estimated from counts: its yearly mean and variance, and cohort replacement rates.

Natural-origin spawners in year t are the sum over ages a of p[a] r[t - a] S[t - a], where p is the
share at age, S is all spawners and r is the replacement rate of a brood.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from scipy.optimize import brentq, least_squares
from scipy.special import chdtri, ndtri, stdtr, stdtrit

from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats
from bayescoho.results.draws import LOWER, UPPER

_GRID = 100
# A log change smaller than this is rounding error.
_NOISE = 1e-12

# The SD of a log count's error (0.15) over that of log replacement among broods (0.75).
_SHRINKAGE = 0.2

# Eight of the twelve months from fry to smolt fall in the first year of life.
_FRY_YEAR_SHARE = 8 / 12


@dataclass(frozen=True)
class EstimatedMean:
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

    rate: EstimatedMean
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
    return Growth(EstimatedMean(change / span, math.sqrt(variance / span), freedom), variance)


def without_rounding_error(log_change: float) -> float:
    """Return exactly 0 for a change that only rounding made, so that a level run counts as level."""
    return float(log_change) if abs(log_change) > _NOISE else 0.0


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


def mean_log_rate(rates: pd.Series, ages: Mapping[int, float]) -> EstimatedMean | None:
    """Return the log of the rates' geometric mean; None if they rest on fewer than three years."""
    years = len(rates) - (max(ages) - min(ages))
    if years < 3:
        return None
    logs = np.log(rates.to_numpy(float))
    error = without_rounding_error(logs.std(ddof=1) / math.sqrt(years))
    return EstimatedMean(without_rounding_error(logs.mean()), error, years - 1)


def yearly_multiplier(rate: float, ages: Mapping[int, float]) -> float:
    """Return the yearly growth L that a constant rate r gives: r sum(p[a] L^-a) = 1."""

    def surplus(log_growth: float) -> float:
        return rate * sum(share * math.exp(-log_growth * age) for age, share in ages.items()) - 1

    bounds = sorted(math.log(rate) / age for age in (min(ages), max(ages)))
    return math.exp(brentq(surplus, bounds[0] - 0.01, bounds[1] + 0.01))


@dataclass(frozen=True, eq=False)
class LeslieMatrix:
    """A projection matrix for females of ages 1, 2 and 3, and what follows from it.

    Attributes
    ----------
    matrix
        Next year's numbers at age are `matrix @ numbers`.
    replacement_rate
        Spawners per spawner, over one generation of three years.
    growth_rate
        The yearly multiplier, which is the cube root of `replacement_rate`.
    stable_ages
        The share of females at each age that the matrix leaves unchanged. The three brood lines
        never mix, so a population that starts elsewhere cycles and does not approach it.
    reproductive_values
        The worth of a female of each age to the future population, relative to age 1.
    elasticities
        The proportional change in `growth_rate` for a proportional change in each element.
    replacement_harvest_rate
        The harvest rate at which spawners just replace themselves; 0 if they fall short unfished.
    """

    matrix: Floats
    replacement_rate: float
    growth_rate: float
    stable_ages: Floats
    reproductive_values: Floats
    elasticities: Floats
    replacement_harvest_rate: float


def leslie_matrix(
    *,
    fecundity: float = 2500,
    egg_to_fry: float = 0.198,
    fry_to_smolt: float = 0.075,
    early_ocean: float = 0.063,
    late_ocean: float = 0.85,
    harvest_rate: float = 0.0,
) -> LeslieMatrix:
    """Return the density-independent Leslie matrix of a coho population that spawns at age 3.

    The defaults are those of Spencer (1999, Table 3), chosen there so that the population is level.

    Parameters
    ----------
    fecundity
        Eggs per female, half of which are female.
    egg_to_fry, fry_to_smolt
        The share that survives each stage in fresh water.
    early_ocean, late_ocean
        The share that survives at sea to age 2, and from then to age 3.
    harvest_rate
        The share of adults caught.
    """
    _check_above_zero("fecundity", fecundity, most=1e6)
    _check_above_zero("egg_to_fry", egg_to_fry)
    _check_above_zero("fry_to_smolt", fry_to_smolt)
    _check_above_zero("early_ocean", early_ocean)
    _check_above_zero("late_ocean", late_ocean)
    if not (_is_number(harvest_rate) and 0 <= harvest_rate < 1):
        raise InputError(f"harvest_rate is {harvest_rate!r}. Give a fraction from 0 to below 1.")

    daughters = fecundity / 2 * egg_to_fry * fry_to_smolt**_FRY_YEAR_SHARE
    to_age_2 = fry_to_smolt ** (1 - _FRY_YEAR_SHARE) * early_ocean
    to_age_3 = late_ocean * (1 - harvest_rate)
    matrix = np.array([[0, 0, daughters], [to_age_2, 0, 0], [0, to_age_3, 0]])
    replacement = daughters * to_age_2 * to_age_3
    if replacement == 0:
        raise InputError("The survivals multiply to zero. Give larger ones.")

    # All three eigenvalues have one modulus, so a solver's "largest" may be a complex one.
    growth = math.cbrt(replacement)
    ages = np.array([1, to_age_2 / growth, to_age_2 * to_age_3 / growth**2])
    values = np.array([1, growth / to_age_2, daughters / growth])
    return LeslieMatrix(
        matrix=matrix,
        replacement_rate=replacement,
        growth_rate=growth,
        stable_ages=ages / ages.sum(),
        reproductive_values=values,
        elasticities=matrix * np.outer(values, ages) / (growth * values @ ages),
        replacement_harvest_rate=max(0.0, 1 - (1 - harvest_rate) / replacement),
    )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _check_above_zero(name: str, value: float, most: float = 1) -> None:
    if not (_is_number(value) and 0 < value <= most):
        raise InputError(f"{name} is {value!r}. Give a number above 0 and at most {most:,.0f}.")
