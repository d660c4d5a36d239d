"""Ricker fits to every run of seven broods, and their fall with pHOS (Chilcote 2001, equations 2-6)."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayescoho.agencies.steelhead.stocks import Stock
from bayescoho.lifecycle.least_squares import linear_regression, ricker_regression
from bayescoho.study.agencies.steelhead import Steelhead

BROODS = 7
FEWEST_BROODS = 5
COLUMNS = ["code_year", "broods", "alpha", "beta", "r_squared", "phos"]
FEWEST_POPULATIONS = 5
# Over a narrower range of pHOS, a slope would be carried far beyond the data.
NARROWEST_PHOS_RANGE = 0.1
SIGNIFICANCE = 0.05
_REGRESSION_COLUMNS = ["code_year", "populations", "intercept", "slope", "r_squared", "p_value"]


def moving_fits(stock: Stock, first_brood: int | None = None) -> pd.DataFrame:
    """Fit ln(R / S) = alpha - beta S to each run of seven broods, indexed by its middle (code) year.

    A run may lack two broods inside the series, but none at its ends. A beta of zero or less is
    kept, as in the paper. `phos` is the mean over the fitted broods.
    """
    history = stock.history.loc[first_brood:]
    # A brood that failed outright is the worst news in a series: it must not drop out of the logs.
    recruits = history["recruits"]
    recruits = recruits.mask(recruits == 0, recruits[recruits > 0].min() / 2)
    usable = history.assign(recruits=recruits)[(history["spawners"] > 0) & (recruits > 0)]
    rows = []
    years = usable.index.to_numpy()
    spawners, phos, recruited = usable[["spawners", "phos", "recruits"]].to_numpy(float).T
    for year in range(years[0] + BROODS // 2, years[-1] - BROODS // 2 + 1) if len(years) else ():
        run = np.abs(years - year) <= BROODS // 2
        if run.sum() >= FEWEST_BROODS and np.ptp(spawners[run]) > 1e-6 * spawners[run].max():
            fit = ricker_regression(spawners[run], recruited[run])
            rows.append((year, fit.rows, *fit.coefficients, fit.r_squared, phos[run].mean()))
    return pd.DataFrame(rows, columns=COLUMNS).set_index("code_year")


def maximum_seeding(fits: pd.DataFrame) -> float:
    """Return the spawners that give the most recruits, 1 / mean(beta); NaN if there is no such peak."""
    beta = float(fits["beta"].mean()) if len(fits) else 0.0
    return 1 / beta if beta > 0 else math.nan


def regress_on_phos(points: pd.DataFrame) -> pd.DataFrame:
    """Regress `alpha` on `phos` across populations, in each `code_year` that has enough of them."""
    rows = []
    for year, group in points.groupby("code_year"):
        if len(group) >= FEWEST_POPULATIONS and np.ptp(group["phos"]) >= NARROWEST_PHOS_RANGE:
            fit = linear_regression(group["alpha"], group["phos"])
            rows.append((year, fit.rows, *fit.coefficients, fit.r_squared, fit.p_values[1]))
    return pd.DataFrame(rows, columns=_REGRESSION_COLUMNS).set_index("code_year")


def hatchery_regressions(fits: Mapping[str, pd.DataFrame], settings: Steelhead) -> pd.DataFrame:
    """Return the regressions over the populations and code years that the study admits."""
    points = (own[in_regression(name, own, settings)] for name, own in fits.items())
    return regress_on_phos(pd.concat(points).reset_index())


def in_regression(name: str, fits: pd.DataFrame, settings: Steelhead) -> NDArray[np.bool_]:
    """Return which of a population's moving fits the study admits to the hatchery regressions."""
    first, last = sorted(settings.hatchery_years or (-np.inf, np.inf))
    own, years = settings.population(name), fits.index.to_numpy(float)
    return (
        own.hatchery_regression
        & (first <= years)
        & (years <= last)
        & ~np.isin(years, own.hatchery_outliers)
    )


def hatchery_slopes(regressions: pd.DataFrame, settings: Steelhead) -> pd.Series:
    """Return the slope to use in each code year; one value stands for all years.

    As in the paper, an effect is accepted only if the regressions are significant and negative:
    here, more than half of them. Otherwise the slope is 0.
    """
    if settings.hatchery_slope is not None:
        return pd.Series([settings.hatchery_slope])
    clear = (regressions["slope"] < 0) & (regressions["p_value"] < SIGNIFICANCE)
    return regressions["slope"] if 2 * clear.sum() > len(clear) else pd.Series([0.0])
