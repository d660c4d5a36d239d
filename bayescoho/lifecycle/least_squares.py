"""Least-squares fits, as the agencies made them: the counts are taken as exact."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Curve, Floats, log_recruits

# This far outside the spawners seen, in logs, a Beverton-Holt bend changes no fitted value by 1e-6.
_BEND_MARGIN = 14.0
_BEND_STEP = 0.05


@dataclass(frozen=True)
class Regression:
    """A linear regression with an intercept.

    Attributes
    ----------
    coefficients
        The intercept, then one for each predictor.
    covariance
        Of the coefficients, with the scale estimated from the residuals.
    residuals
        Observed less fitted, unweighted, for each row; NaN where a row was left out.
    rows
        How many rows were fitted.
    residual_sd
        The root of the weighted sum of squares over its degrees of freedom; NaN if there are none.
    r_squared, adjusted_r_squared
        Weighted, where the fit is.
    """

    coefficients: Floats
    covariance: Floats
    residuals: Floats
    rows: int
    residual_sd: float
    r_squared: float
    adjusted_r_squared: float

    @property
    def standard_errors(self) -> Floats:
        """The standard error of each coefficient."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def p_values(self) -> Floats:
        """The two-sided probability of each coefficient, were it truly zero."""
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.abs(self.coefficients) / self.standard_errors
        return np.asarray(2 * stdtr(self.degrees_of_freedom, -t))

    @property
    def degrees_of_freedom(self) -> int:
        """Rows less coefficients."""
        return self.rows - len(self.coefficients)


@dataclass(frozen=True)
class CurveFit:
    """A spawner-recruit curve fitted to log recruits.

    Attributes
    ----------
    productivity, capacity
        As in `curves`.
    unbounded
        The parameter on which the data put no upper limit, if any. Its value is then the least
        that fits best: finite for the hockey stick, and infinite for the smooth curves.
    residuals
        Of log recruits, for each brood; NaN where a brood was left out.
    sigma
        Their standard deviation, dividing by n - 1 (PFMC 2021, Table 3).
    autocorrelation
        The Pearson correlation of the residuals of consecutive broods.
    """

    productivity: float
    capacity: float
    unbounded: Literal["productivity", "capacity"] | None
    residuals: Floats
    sigma: float
    autocorrelation: float


def linear_regression(
    response: ArrayLike, predictors: ArrayLike, weights: ArrayLike | None = None
) -> Regression:
    """Regress `response` on an intercept and `predictors`, one column each.

    Rows with a value that is not finite, or with no weight, are left out. Weights are relative
    precisions. Raises `InputError` if the rows cannot tell the coefficients apart.
    """
    observed = np.asarray(response, dtype=float)
    design = np.column_stack([np.ones(len(observed)), np.asarray(predictors, dtype=float)])
    weight = np.ones(len(observed)) if weights is None else np.asarray(weights, dtype=float)
    used = np.isfinite(observed) & np.isfinite(design).all(axis=1)
    used &= np.isfinite(weight) & (weight > 0)
    rows, terms = int(used.sum()), design.shape[1]
    if rows < terms:
        raise InputError(f"{rows} usable years cannot fit {terms} coefficients. Give more years.")

    root = np.sqrt(weight[used])
    weighted = design[used] * root[:, None]
    # Columns of equal length, so that the units of a predictor can't pass for collinearity.
    lengths = np.linalg.norm(weighted, axis=0)
    lengths[lengths == 0] = 1
    left, singular, right = np.linalg.svd(weighted / lengths, full_matrices=False)
    if singular[-1] < 1e-10 * singular[0]:
        raise InputError(
            "A predictor is constant, or follows from the others, so its effect cannot be "
            "fitted. Leave it out, or give years in which it differs."
        )
    inverse = right.T / singular / lengths[:, None]
    coefficients = inverse @ (left.T @ (observed[used] * root))

    residuals = np.full(len(observed), np.nan)
    residuals[used] = observed[used] - design[used] @ coefficients
    unexplained = float(weight[used] @ residuals[used] ** 2)
    centred = observed[used] - np.average(observed[used], weights=weight[used])
    total = float(weight[used] @ centred**2) or np.nan
    variance = unexplained / (rows - terms) if rows > terms else np.nan
    return Regression(
        coefficients=coefficients,
        covariance=variance * inverse @ inverse.T,
        residuals=residuals,
        rows=rows,
        residual_sd=variance**0.5,
        r_squared=1 - unexplained / total,
        adjusted_r_squared=1 - variance * (rows - 1) / total,
    )


def ricker_regression(
    spawners: ArrayLike,
    recruits: ArrayLike,
    covariates: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Regression:
    """Fit ln(R / S) = a - b S + c X. The coefficients are a, b and then c for each covariate.

    A positive b is density dependence, and 1 / b the spawners that give the most recruits.
    Broods with unknown or zero spawners or recruits are left out.
    """
    log_spawners, observed = _logs(spawners, recruits)
    predictors = -np.asarray(spawners, dtype=float)
    if covariates is not None:
        predictors = np.column_stack([predictors, np.asarray(covariates, dtype=float)])
    return linear_regression(observed - log_spawners, predictors, weights)


def fit_curve(curve: Curve, spawners: ArrayLike, recruits: ArrayLike) -> CurveFit:
    """Fit a curve by least squares on log recruits, finding the global minimum.

    Give one value for each brood year, in order, with NaN in the gaps. Broods with unknown or
    zero spawners or recruits are left out.
    """
    log_spawners, observed = _logs(spawners, recruits)
    used = np.isfinite(observed)
    x, y = log_spawners[used], observed[used]
    if len(x) < 3 or np.ptp(x) == 0:
        raise InputError(
            "A curve needs at least 3 broods with spawners and recruits above zero, and spawners "
            "that differ. Give more years."
        )

    # Each curve is productivity times a shape that depends only on its bend, the log of capacity
    # over productivity. Given the bend, the best log productivity is a mean.
    exact = {"hockey-stick": _hockey_bend, "ricker": _ricker_bend}
    bend = exact[curve](x, y) if curve in exact else _searched_bend(curve, x, y)
    unbounded: Literal["productivity", "capacity"] | None = None
    if bend == np.inf or (curve == "hockey-stick" and bend >= x.max()):
        unbounded = "capacity"
    elif bend == -np.inf or (curve == "hockey-stick" and bend <= x.min()):
        unbounded = "productivity"

    if bend == -np.inf:
        gaps, log_productivity, log_capacity = observed, np.inf, y.mean()
    else:
        gaps = observed - log_recruits(curve, np.where(used, log_spawners, 0.0), 0.0, bend)
        log_productivity = gaps[used].mean()
        log_capacity = log_productivity + bend
    residuals = gaps - gaps[used].mean()
    return CurveFit(
        productivity=float(np.exp(log_productivity)),
        capacity=float(np.exp(log_capacity)),
        unbounded=unbounded,
        residuals=residuals,
        sigma=float(residuals[used].std(ddof=1)),
        autocorrelation=lag_correlation(residuals),
    )


def lag_correlation(series: ArrayLike) -> float:
    """Return the Pearson correlation of consecutive known values; NaN with under 3 pairs."""
    values = np.asarray(series, dtype=float)
    pairs = np.stack([values[:-1], values[1:]])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < 3 or not np.ptp(pairs, axis=1).all():
        return np.nan
    return float(np.corrcoef(pairs)[0, 1])


def _logs(spawners: ArrayLike, recruits: ArrayLike) -> tuple[Floats, Floats]:
    counts = np.array([spawners, recruits], dtype=float)
    logs = np.log(np.where((np.isfinite(counts) & (counts > 0)).all(axis=0), counts, np.nan))
    return logs[0], logs[1]


def _misfit(curve: Curve, x: Floats, y: Floats, bends: ArrayLike) -> Floats:
    """Return the mean squared residual at each bend, with the best productivity for it."""
    shape = log_recruits(curve, x, 0.0, np.asarray(bends)[..., None])
    return np.asarray(np.var(y - shape, axis=-1))


def _hockey_bend(x: Floats, y: Floats) -> float:
    """Try every place where the minimum can lie: at a brood, or at the best fit between two."""
    order = np.argsort(x)
    x, y = x[order], y[order]
    between = [y[split:].mean() - (y - x)[:split].mean() for split in range(1, len(x))]
    bends = np.concatenate([x, np.clip(between, x[0], x[-1])])
    return float(bends[_misfit("hockey-stick", x, y, bends).argmin()])


def _searched_bend(curve: Curve, x: Floats, y: Floats) -> float:
    """Search a grid of a smooth curve's bends, then ever finer ones about the best."""
    bends = np.arange(x.min() - _BEND_MARGIN, x.max() + _BEND_MARGIN, _BEND_STEP)
    best = int(_misfit(curve, x, y, bends).argmin())
    if best in (0, len(bends) - 1):
        return np.inf if best else -np.inf
    bend = bends[best]
    for reach in _BEND_STEP / 10.0 ** np.arange(6):
        bends = bend + np.linspace(-reach, reach, 21)
        bend = bends[_misfit(curve, x, y, bends).argmin()]
    return float(bend)


def _ricker_bend(x: Floats, y: Floats) -> float:
    beta = ricker_regression(np.exp(x), np.exp(y)).coefficients[1]
    return float(-1 - np.log(beta)) if beta > 0 else np.inf
