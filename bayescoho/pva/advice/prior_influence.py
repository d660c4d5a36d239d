"""What a lighter or a heavier prior would do to a risk, and the risks that the prior decides."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import Flags
from bayescoho.pva.risk.uncertainty import error_of_mean
from bayescoho.results.checks import Check, worded
from bayescoho.results.draws import doubling_terms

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

    def reweighted(self) -> Floats:
        """Return the risk with half the prior's weight and with twice, on a new first axis.

        The shift is taken on the probit scale, where it is nearly linear for a normal posterior.
        """
        probit = ndtri(np.clip(self.risk, 1e-12, 1 - 1e-12))
        step = self.shift * np.exp(probit**2 / 2) * math.sqrt(2 * math.pi)
        return np.where(step == 0, self.risk, ndtr([probit - step, probit + step]))


def prior_influence(draw_risk: ArrayLike, log_prior: ArrayLike, chain: ArrayLike) -> Influence:
    """Return the prior's influence on the mean of `draw_risk`, whose last axis runs over draws.

    The prior decides a risk if doubling its weight changes the odds by `ODDS_FACTOR`, and Monte
    Carlo error cannot explain the change.
    """
    risk = np.asarray(np.asarray(draw_risk, dtype=float).mean(axis=-1))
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


def reweighted_medians(point: xr.Dataset, draws: xr.Dataset) -> xr.Dataset:
    """Return two draws: the medians with half the prior's weight, and with twice.

    The priors are on each population's own parameters, so only those move.
    """
    medians = point.isel(draw=[0, 0])
    log_prior = draws["log_prior"].transpose("population", "draw").values
    for name, median in point.data_vars.items():
        if set(median.dims) == {"draw", "population"}:
            values = draws[name].transpose("population", "draw").values
            below = values < np.median(values, axis=1, keepdims=True)
            gained = doubling_terms(below, log_prior).mean(axis=1)
            levels = np.clip(0.5 + np.outer(gained, [1, -1]), 0, 1)
            medians[name] = (
                ("draw", "population"),
                np.transpose([*map(np.quantile, values, levels)]),
            )
    return medians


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
            rows.append(_check(name, draw_risk, log_prior.sel(population=name)))
    return worded(pd.DataFrame(rows, columns=Check._fields)).astype(
        {"value": float, "passed": bool}
    )


def _check(name: str, draw_risk: xr.DataArray, log_prior: xr.DataArray) -> Check:
    influence = prior_influence(draw_risk, log_prior, draw_risk["chain"])
    size = np.nan_to_num(np.abs(influence.shift))
    failed = influence.decides & (size >= LEAST_SHIFT)
    if not failed.any():
        return Check(CHECK, name, float(size.max()))
    worst = np.unravel_index((size * failed).argmax(), size.shape)
    low, high = sorted(own[worst] for own in influence.reweighted())
    facts = {key: draw_risk[worst][key].item() for key in ("rule", "horizon", "threshold")}
    return Check(
        CHECK, name, float(size[worst]), "prior_decides", facts | {"low": low, "high": high}
    )
