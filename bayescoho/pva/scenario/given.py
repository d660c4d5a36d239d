"""Typed-in parameters as a posterior with one draw."""

import numpy as np
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.lifecycle.curves import Curve, capacity_from_equilibrium
from bayescoho.pva.scenario.covariate_pool import with_covariate_pool
from bayescoho.study.populations import Given
from bayescoho.study.schema import Study

# What the data say of a population whatever its parameters, and the value where there are no data.
_FROM_DATA = {
    "natural_spawners": np.nan,
    "effective_spawners": np.nan,
    "age_shares": np.nan,
    "covariate_value": np.nan,
    "covariate_mean": np.nan,
    "covariate_sd": np.nan,
    "recent_removal": 0.0,
    "recent_phos": 0.0,
    "pooled_year": False,
    "cycle": 1,
    "units": "",
}


def given_draws(study: Study) -> xr.Dataset | None:
    """Return the study's `given` parameters as draws, or None if it has none.

    Besides the required variables and `autocorrelation`, they hold `equilibrium`: NaN unless it
    was typed in, in which case the caps are multiples of it.
    """
    typed = {name: own.given for name, own in study.populations.items() if own.given}
    if not typed:
        return None
    curves = [given.curve or study.model.curve for given in typed.values()]
    values = {
        "productivity": [given.productivity for given in typed.values()],
        "capacity": list(map(_capacity, typed, typed.values(), curves)),
        "equilibrium": [given.equilibrium or np.nan for given in typed.values()],
        "sigma": [given.sigma for given in typed.values()],
        "autocorrelation": [given.autocorrelation for given in typed.values()],
    }
    draws = {key: (("draw", "population"), np.array([row], float)) for key, row in values.items()}
    return xr.Dataset({"curve": ("population", curves), **draws}, {"population": list(typed)})


def with_past(given: xr.Dataset, fitted: xr.Dataset) -> xr.Dataset:
    """Return `given` with the past spawners, ages and units of a fit's draws or point estimate.

    The fitted recruits and residuals belong to another curve, so they are left to be simulated.
    """
    fitted = with_covariate_pool(fitted)
    borrowed = fitted[[name for name in _FROM_DATA if name in fitted and name not in given]]
    for name, values in borrowed.data_vars.items():
        if "draw" in values.dims:
            borrowed[name] = values.median("draw", skipna=False)
    borrowed = borrowed.drop_dims("draw", errors="ignore")
    if "population" not in borrowed.dims:
        return given
    aligned = borrowed.reindex(population=given["population"], fill_value=_FROM_DATA)
    return given.assign(aligned.data_vars)


def _capacity(name: str, given: Given, curve: Curve) -> float:
    if fault := given.equilibrium_fault(curve):
        raise InputError(f'Key "populations.{name}.given": {fault}.')
    if given.equilibrium and curve != "hockey-stick":
        return float(capacity_from_equilibrium(curve, given.productivity, given.equilibrium))
    return given.capacity or given.equilibrium or np.nan
