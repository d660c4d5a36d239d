"""The posterior of the lakes' reference points, from a state-space Ricker fit to adult recruits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.lakes.goals import LakeResult
from bayescoho.agencies.lakes.regression import lake_reference_points
from bayescoho.agencies.posterior import BY_BROOD, with_model
from bayescoho.lifecycle.curves import Floats, ricker_beta
from bayescoho.lifecycle.reference_points import ricker_points
from bayescoho.model.terms import total_sigma
from bayescoho.results.inputs import Inputs
from bayescoho.study.agencies.lakes import Lakes

_SURVIVAL = "survival"


def uses_survival(results: Mapping[str, LakeResult]) -> bool:
    """Return whether survival enters the Bayesian fit, as it does if any lake's regression has it."""
    return any(_SURVIVAL in result.broods for result in results.values())


def inputs_to_fit(inputs: Inputs, results: Mapping[str, LakeResult]) -> Inputs:
    """Return the broods that the regressions used, for one Ricker fit to all the lakes.

    Survival enters as its departure from each lake's own mean, so the fitted curves are those at
    mean survival. It is zero throughout for a lake whose regression leaves it out.
    """
    study, parts = inputs.study, []
    for name, result in results.items():
        broods = result.broods
        last = broods["year"].max() + min(study.ages(name))
        rows = result.years[result.years["year"].between(broods["year"].min(), last)].copy()
        # A brood with no recruits has no place in a regression on logs, but it does here.
        without = (study.lakes or Lakes()).lake(name).without_broods
        used = (rows["year"] <= broods["year"].max()) & ~rows["year"].isin(without)
        if _SURVIVAL in broods:
            rows[_SURVIVAL] -= broods[_SURVIVAL].mean()
            used &= rows[_SURVIVAL].notna()
        else:
            rows[_SURVIVAL] = 0.0
        rows["recruits"] = rows.pop("adult_recruits").where(used)
        parts.append(rows.assign(recruits_rebuilt=rows["recruits_rebuilt"] & used))
    covariates = {_SURVIVAL: BY_BROOD} if uses_survival(results) else {}
    return with_model(inputs, pd.concat(parts), covariates, curve="ricker")


def posterior_points(draws: xr.Dataset, name: str) -> dict[str, Floats]:
    """Return a lake's reference points in each draw, by the paper's formulas, at any drift's long-run level."""
    return lake_reference_points(*_curve(draws, name))


def mean_curve(draws: xr.Dataset, name: str) -> dict[str, Floats]:
    """Return the `ricker_points` of a lake's mean curve, to which the paper's Smsy belongs."""
    ln_alpha, beta, variance = _curve(draws, name)
    return ricker_points(ln_alpha + variance / 2, beta)


def _curve(draws: xr.Dataset, name: str) -> tuple[Floats, Floats, Floats]:
    """Return a lake's ln alpha at its mean survival, its beta, and the variance of its log recruits."""
    own = draws.sel(population=name)
    variance = total_sigma(draws).sel(population=name) ** 2
    ln_alpha = np.log(own["productivity"].to_numpy())
    if "covariate_effect" in own:
        at_mean = -own["covariate_mean"] / own["covariate_sd"]
        ln_alpha = ln_alpha + (own["covariate_effect"] * at_mean).sum("covariate").to_numpy()
    beta = ricker_beta(own["productivity"], own["capacity"])
    return ln_alpha, beta, variance.to_numpy()
