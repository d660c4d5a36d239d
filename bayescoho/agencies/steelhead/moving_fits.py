"""Ricker curves fitted to every run of seven broods (Chilcote 2001, equation 2)."""

import math

import numpy as np
import pandas as pd

from bayescoho.agencies.steelhead.stocks import Stock
from bayescoho.lifecycle.least_squares import ricker_regression

BROODS = 7
FEWEST_BROODS = 5
COLUMNS = ["code_year", "broods", "alpha", "beta", "r_squared", "phos"]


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
