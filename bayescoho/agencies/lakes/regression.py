"""The Ricker regression with marine survival, and its reference points (Zhou 2000, equations 19 to 23).

A lake's `broods` are a table of `spawners`, `recruits` (jacks included), `adult_recruits`,
`spawners_cv` and `recruits_cv`, with `survival` if that is to enter the fit.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.least_squares import Regression, ricker_regression
from bayescoho.lifecycle.reference_points import ricker_points, why_no_reference_points

COEFFICIENTS = ("ln_alpha", "beta", "gamma")
REFERENCE_POINTS = ("smsy", "umsy", "smsp", "umsp")
FEWEST_BROODS = 5


@dataclass(frozen=True)
class LakeFit:
    """ln(R / S) = ln_alpha - beta S + gamma (survival - its mean).

    Attributes
    ----------
    regression
        Its coefficients are `COEFFICIENTS`, without gamma if there is no survival.
    jack_ratio
        The mean of jack recruits over adult recruits (theta); 0 for a fit to adults alone.
    measurement_variance
        The mean of cv(R)^2 + cv(S)^2; 0 if no brood has standard errors.
    """

    regression: Regression
    jack_ratio: float
    measurement_variance: float
    weighted: bool

    @property
    def process_variance(self) -> float:
        """The unweighted residual variance less that of measurement, and at least zero."""
        squares = float(np.sum(self.regression.residuals**2))
        return max(0.0, squares / self.regression.degrees_of_freedom - self.measurement_variance)

    @property
    def values(self) -> dict[str, float]:
        """The coefficients and reference points, by name."""
        coefficients = self.regression.coefficients
        points = lake_reference_points(
            coefficients[0], coefficients[1], self.process_variance, self.jack_ratio
        )
        named = dict(zip(COEFFICIENTS, coefficients, strict=False)) | points
        return {name: float(value) for name, value in named.items()}

    @property
    def fault(self) -> str | None:
        """Why the curve has no reference points, or None if it has them."""
        ln_alpha, beta = self.regression.coefficients[:2]
        productivity = float(np.exp(ln_alpha)) / (1 + self.jack_ratio)
        capacity = productivity / (np.e * beta) if beta > 0 else np.inf
        return why_no_reference_points("ricker", productivity, capacity)


def usable_broods(broods: pd.DataFrame) -> pd.DataFrame:
    """Return the broods that have all that the regression needs."""
    usable = (broods[["spawners", "recruits", "adult_recruits"]] > 0).all(axis=1)
    return broods[usable & broods["survival"].notna() if "survival" in broods else usable]


def sampling_variance(broods: pd.DataFrame) -> pd.Series:
    """Return the variance of each brood's ln(R / S) that comes from measurement."""
    return broods["recruits_cv"] ** 2 + broods["spawners_cv"] ** 2


def fit_lake(broods: pd.DataFrame, *, weighted: bool, jacks: bool = True) -> LakeFit:
    """Fit `usable_broods` by least squares, to total recruits or, without `jacks`, to adults."""
    if len(broods) < FEWEST_BROODS:
        raise InputError(
            f"A fit needs {FEWEST_BROODS} broods with spawners and recruits above zero, and "
            f"there are {len(broods)}. Give more years."
        )
    variance = sampling_variance(broods)
    recruits = broods["recruits" if jacks else "adult_recruits"]
    survival = broods["survival"] - broods["survival"].mean() if "survival" in broods else None
    return LakeFit(
        ricker_regression(
            broods["spawners"], recruits, survival, 1 / variance if weighted else None
        ),
        jack_ratio=float((recruits / broods["adult_recruits"]).mean() - 1),
        measurement_variance=float(variance.mean()) if variance.notna().any() else 0.0,
        weighted=weighted,
    )


def residual_table(broods: pd.DataFrame, fit: LakeFit) -> pd.DataFrame:
    """Return each fitted brood with its `residual` of ln(R / S), and Cook's distance."""
    regression, design = fit.regression, np.array([np.ones(len(broods)), -broods["spawners"]])
    if "survival" in broods:
        design = np.vstack([design, broods["survival"] - broods["survival"].mean()])
    weight = (1 / sampling_variance(broods) if fit.weighted else 1) / regression.residual_sd**2
    leverage = weight * np.einsum("ib,ij,jb->b", design, regression.covariance, design)
    cooks = weight * regression.residuals**2 * leverage / (len(design) * (1 - leverage) ** 2)
    table = broods.filter(["population", "year", "spawners", "recruits", "survival"])
    return table.assign(residual=regression.residuals, cooks_distance=cooks)


def lake_reference_points(
    ln_alpha: ArrayLike, beta: ArrayLike, process_variance: ArrayLike, jack_ratio: float = 0.0
) -> dict[str, Floats]:
    """Return the spawners and harvest rates of the most yield (msy) and the most recruits (msp).

    Smsy belongs to the mean curve, and Smsp is 1 / beta. Each rate is the surplus of adults on the
    median curve at those spawners, or 0 if there is none. A curve with no density dependence has
    NaN for all four, and one that never exceeds replacement for all but Smsp.
    """
    adults = np.asarray(ln_alpha, dtype=float) - np.log1p(jack_ratio)
    decline = np.where(np.asarray(beta) > 0, beta, np.nan)
    adults = np.where((adults > 0) & (decline > 0), adults, np.nan)
    mean_curve = ricker_points(adults + np.asarray(process_variance) / 2, decline)
    smsy = mean_curve["smsy"]
    return {
        "smsy": smsy,
        "umsy": np.maximum(1 - np.exp(decline * smsy - adults), 0.0),
        "smsp": mean_curve["smax"],
        "umsp": np.maximum(1 - np.exp(1 - adults), 0.0),
    }
