"""The Ricker regression with the marine survival index: ln(R / S) = a - S / Smax + c O."""

import numpy as np
import pandas as pd

from bayescoho.errors import InputError
from bayescoho.lifecycle.least_squares import ricker_regression

FEWEST_BROODS = 5
FIT_COLUMNS = ["broods", "a", "smax", "c", "sd", "adjusted_r_squared", "reason"]


def fit_recruitment(broods: pd.DataFrame) -> dict[str, float | str]:
    """Return one population's `FIT_COLUMNS`. A `reason` says why it cannot be simulated."""
    used = broods[(broods["spawners"] > 0) & (broods["recruits"] > 0) & broods["index"].notna()]
    fit: dict[str, float | str] = dict.fromkeys(FIT_COLUMNS, np.nan)
    fit["broods"] = len(used)
    if len(used) < FEWEST_BROODS:
        return fit | {
            "reason": f"It needs {FEWEST_BROODS} broods with spawners, recruits and a marine "
            f"survival index, and has {len(used)}."
        }
    try:
        regression = ricker_regression(used["spawners"], used["recruits"], used["index"])
    except InputError as error:
        return fit | {"reason": str(error)}
    a, beta, c = regression.coefficients
    return fit | {
        "a": a,
        "smax": 1 / beta if beta > 0 else np.nan,
        "c": c,
        "sd": regression.residual_sd,
        "adjusted_r_squared": regression.adjusted_r_squared,
        "reason": ""
        if beta > 0
        else "Its Ricker fit shows no density dependence, so it has no Smax to simulate.",
    }
