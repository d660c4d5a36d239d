"""The past years that covariates' futures are drawn from, settled for all populations at once."""

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import Floats

# Agreeing on fewer different values than this could be chance, as with a column of 0 and 1.
_FEWEST_SHARED_VALUES = 3


def with_covariate_pool(draws: xr.Dataset) -> xr.Dataset:
    """Return the draws with shared covariates completed, and the pool marked in `pooled_year`.

    Call it before picking out some populations, so that they keep the future that they have among
    all the others.
    """
    if "covariate_value" not in draws or "pooled_year" in draws:
        return draws
    values = draws["covariate_value"].transpose("covariate", "population", "year")
    fitted = values.notnull().all("covariate") & draws.get("fitted_brood", True)
    return draws.assign(
        covariate_value=values.copy(data=[_completed(own) for own in values.to_numpy()]),
        pooled_year=fitted.any("population"),
    )


def _completed(values: Floats) -> Floats:
    """Fill each population's unknown years from the populations that have the same series.

    In a table of counts, a coast-wide index has values only in each population's own rows.
    """
    known, completed = ~np.isnan(values), values.copy()
    for p in np.flatnonzero(~known.all(axis=1)):
        own = np.flatnonzero(known[p])
        distinct = own[np.unique(values[p, own], return_index=True)[1]]
        agrees = ((values[:, own] == values[p, own]) | ~known[:, own]).all(axis=1)
        alike = agrees & (known[:, distinct].sum(axis=1) >= _FEWEST_SHARED_VALUES)
        if alike.any():
            completed[p] = np.fmax.reduce(values[alike])
    return completed
