"""What a heavier or lighter prior would do to a posterior mean, with no refit.

Raise the prior to the power w (Kallioinen et al. 2024). At w = 1, the derivative of a posterior mean
with respect to ln(w) is the covariance of the quantity with the log prior. Path noise is independent
of the prior, so it does not bias that covariance, and no importance weights are needed.
"""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayescoho.lifecycle.curves import Floats


def log_prior_of(fit: xr.DataTree, parameter: str | None = None) -> xr.DataArray:
    """Return the log prior by (chain, draw, population) of one parameter, or of all of its own.

    The prior on a pooled mean counts too. Populations whose counts say nothing of a parameter only
    pass that prior to each other.
    """
    priors, regions = fit["log_prior"].to_dataset(), fit["constant_data/population_region"].values
    own = [name for name, prior in priors.items() if prior.dims[2:] == ("population",)]
    total = xr.zeros_like(priors[own[0]])
    for name in own if parameter is None else [parameter]:
        total += priors[name]
        if (mean := priors.get(f"mean_{name}")) is not None:
            total += (
                mean.sel(region=regions).values
                if "region" in mean.dims
                else mean.sum(mean.dims[2:])
            )
    return total


def doubling_terms(values: ArrayLike, log_prior: ArrayLike) -> Floats:
    """Return terms whose mean is the change in the mean of `values` if the prior's weight doubles.

    Draws are on the last axis. Halving the weight gives the opposite change, to first order.
    """
    values, density = np.asarray(values, dtype=float), np.asarray(log_prior, dtype=float)
    centred = values - values.mean(axis=-1, keepdims=True)
    return np.asarray(math.log(2) * centred * (density - density.mean(axis=-1, keepdims=True)))
