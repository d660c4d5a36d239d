"""How much the data, and how much the prior, say about each curve."""

import numpy as np
import pandas as pd
import xarray as xr

FEWEST_BROODS_ON_A_SIDE = 2
MOST_FROM_PRIOR = 0.5


def broods_by_side(fit: xr.DataTree) -> pd.DataFrame:
    """Return the posterior median count of each population's broods `below` and `above` its bend.

    The bend is where productivity times spawners reaches capacity. Broods below it show
    productivity, and broods above it show capacity.
    """
    posterior, constants = fit["posterior"].to_dataset(), fit["constant_data"].to_dataset()
    spawners = fit["states"].to_dataset()["spawners"] * constants["effective_share"].astype(
        np.float32
    )
    fitted = constants["fitted_brood"]
    below = ((spawners < posterior["capacity"] / posterior["productivity"]) & fitted).sum("year")
    typical = below.median(["chain", "draw"]).to_series()
    return pd.DataFrame({"below": typical, "above": fitted.sum("year").to_series() - typical})


def share_from_prior(fit: xr.DataTree, parameter: str) -> pd.Series:
    """Return the share of what is known of each population's log parameter that the prior gave.

    Raising the prior to a power near 1 changes the posterior variance. Its elasticity, a covariance
    over the draws, is the prior's share of the precision when prior and likelihood are normal.
    """
    priors, constants = fit["log_prior"].to_dataset(), fit["constant_data"].to_dataset()
    log_prior = priors[parameter]
    if parameter == "productivity" and "mean_productivity" in priors:
        # Populations that all lack low counts only pass the prior of their mean to each other.
        log_prior = log_prior + priors["mean_productivity"].sel(
            region=constants["population_region"]
        )
    draws = ("chain", "draw")
    value = xr.DataArray(np.log(fit["posterior"].to_dataset()[parameter]))
    squares = (value - value.mean(draws)) ** 2
    return (-xr.cov(squares, log_prior, dim=draws) / squares.mean(draws)).clip(0, 1).to_series()
