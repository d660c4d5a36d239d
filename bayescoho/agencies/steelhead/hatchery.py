"""The regression of productivity on the hatchery fraction (Chilcote 2001, equations 3 to 6)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayescoho.lifecycle.least_squares import linear_regression
from bayescoho.study.steelhead import Steelhead

FEWEST_POPULATIONS = 5
# Over a narrower range of pHOS, a slope would be carried far beyond the data.
NARROWEST_PHOS_RANGE = 0.1
SIGNIFICANCE = 0.05
COLUMNS = ["code_year", "populations", "intercept", "slope", "r_squared", "p_value"]


def regress_on_phos(points: pd.DataFrame) -> pd.DataFrame:
    """Regress `alpha` on `phos` across populations, in each `code_year` that has enough of them."""
    rows = []
    for year, group in points.groupby("code_year"):
        if len(group) >= FEWEST_POPULATIONS and np.ptp(group["phos"]) >= NARROWEST_PHOS_RANGE:
            fit = linear_regression(group["alpha"], group["phos"])
            with np.errstate(divide="ignore", invalid="ignore"):
                t = abs(fit.coefficients[1]) / fit.standard_errors[1]
            p_value = 2 * stdtr(fit.degrees_of_freedom, -t)
            rows.append((year, fit.rows, *fit.coefficients, fit.r_squared, p_value))
    return pd.DataFrame(rows, columns=COLUMNS).set_index("code_year")


def hatchery_regressions(fits: Mapping[str, pd.DataFrame], settings: Steelhead) -> pd.DataFrame:
    """Return the regressions over the populations and code years that the study admits."""
    first, last = sorted(settings.hatchery_years or (-np.inf, np.inf))
    points = [
        (year, alpha, phos)
        for name, own in fits.items()
        if settings.population(name).hatchery_regression
        for year, alpha, phos in own[["alpha", "phos"]].itertuples()
        if first <= year <= last and year not in settings.population(name).hatchery_outliers
    ]
    return regress_on_phos(pd.DataFrame(points, columns=["code_year", "alpha", "phos"]))


def hatchery_slopes(regressions: pd.DataFrame, settings: Steelhead) -> pd.Series:
    """Return the slope to use in each code year; one value stands for all years.

    As in the paper, an effect is accepted only if the regressions are significant and negative:
    here, more than half of them. Otherwise the slope is 0.
    """
    if settings.hatchery_slope is not None:
        return pd.Series([settings.hatchery_slope])
    clear = (regressions["slope"] < 0) & (regressions["p_value"] < SIGNIFICANCE)
    return regressions["slope"] if 2 * clear.sum() > len(clear) else pd.Series([0.0])
