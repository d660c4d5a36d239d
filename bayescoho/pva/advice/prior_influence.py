"""Find the risks that the prior decides."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Flags
from bayescoho.pva.risk.uncertainty import error_of_mean
from bayescoho.results.prior_weight import doubling_terms

CHECK = "prior_risk"
# Doubling the weight of a prior that the data have overruled changes next to nothing. Where the
# prior alone sets a risk of 20%, it changes the odds by 1.7, and at 5% by 3.4.
ODDS_FACTOR = 1.5
# A check looks at many risks, and one that moves by less than this would change no decision.
LEAST_SHIFT = 0.05
_STANDARD_ERRORS = 3


class Influence(NamedTuple):
    """What doubling the prior's weight does to each risk, to first order."""

    risk: Floats
    shift: Floats
    log_odds_shift: Floats
    decides: Flags


def prior_influence(draw_risk: ArrayLike, log_prior: ArrayLike, chain: ArrayLike) -> Influence:
    """Return the prior's influence on the mean of `draw_risk`, whose last axis runs over draws.

    The prior decides a risk if doubling its weight changes the odds by `ODDS_FACTOR`, and Monte
    Carlo error cannot explain the change.
    """
    risk = np.asarray(np.mean(draw_risk, axis=-1, dtype=float))
    terms = doubling_terms(draw_risk, log_prior)
    shift = np.asarray(terms.mean(axis=-1))
    odds = np.divide(
        shift, risk * (1 - risk), out=np.zeros_like(risk), where=(risk > 0) & (risk < 1)
    )
    decides = np.asarray(np.abs(odds) >= math.log(ODDS_FACTOR))
    if decides.any():
        error = error_of_mean(terms[decides], chain)
        decides[decides] = np.abs(shift[decides]) > _STANDARD_ERRORS * error
    return Influence(risk, shift, odds, decides)


def risk_checks(estimates: Mapping[str, xr.Dataset], projection: xr.Dataset) -> pd.DataFrame:
    """Return a row of `checks.csv` for each fitted population.

    `value` is the change in risk from doubling the prior's weight, where it is greatest. There are
    no rows without posterior draws.
    """
    rows = []
    if "bayes" in estimates and "log_prior" in estimates["bayes"]:
        log_prior = estimates["bayes"]["log_prior"].isel(draw=projection["draw"].values)
        for name in map(str, log_prior["population"].values):
            draw_risk = projection["draw_risk"].sel(population=name, estimate="bayes")
            rows.append((CHECK, name, *_check(name, draw_risk, log_prior.sel(population=name))))
    table = pd.DataFrame(rows, columns=["check", "population", "value", "passed", "message"])
    return table.astype({"value": float, "passed": bool})


def _check(name: str, draw_risk: xr.DataArray, log_prior: xr.DataArray) -> tuple[float, bool, str]:
    influence = prior_influence(draw_risk, log_prior, draw_risk["chain"])
    size = np.nan_to_num(np.abs(influence.shift))
    failed = influence.decides & (size >= LEAST_SHIFT)
    if not failed.any():
        return (
            float(size.max()),
            True,
            (
                f"The prior does not decide {name}'s risks: doubling its weight would move them by at "
                f"most {100 * size.max():.1f} percentage points."
            ),
        )
    worst = np.unravel_index((size * failed).argmax(), size.shape)
    cell, risk, odds = draw_risk[worst], influence.risk[worst], influence.log_odds_shift[worst]
    return (
        float(size[worst]),
        False,
        (
            f"{name}'s counts leave its risk largely to the prior. Under the rule "
            f'"{cell["rule"].item()}", the risk of falling below the {cell["threshold"].item()} '
            f"threshold within {cell['horizon'].item()} years is {risk:.0%}. It would be about "
            f"{expit(logit(risk) + odds):.0%} if the prior had twice the weight, and "
            f"{expit(logit(risk) - odds):.0%} with half. Try other plausible priors, and the fit with "
            "and without pooling, before relying on it."
        ),
    )
