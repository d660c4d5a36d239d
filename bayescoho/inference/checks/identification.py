"""How much the data, and how much the prior, say about each curve."""

import numpy as np
import pandas as pd
import xarray as xr

FEWEST_BROODS_ON_A_SIDE = 2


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


def prior_pull(fit: xr.DataTree, parameter: str) -> pd.DataFrame:
    """Return how far each population's log parameter moves as the prior goes from half to twice its weight.

    The prior is raised to a power, with no refit: the derivative of a posterior mean with respect
    to the log of that power is the parameter's covariance with the log prior. The columns are the
    `shift` and the posterior `sd`.
    """
    priors, constants = fit["log_prior"].to_dataset(), fit["constant_data"].to_dataset()
    log_prior = priors[parameter]
    if parameter == "productivity" and "mean_productivity" in priors:
        # Populations that all lack low counts only pass the prior of their mean to each other.
        log_prior = log_prior + priors["mean_productivity"].sel(
            region=constants["population_region"]
        )
    draws, value = ("chain", "draw"), xr.DataArray(np.log(fit["posterior"].to_dataset()[parameter]))
    shift = np.log(2 / 0.5) * xr.cov(value, log_prior, dim=draws)
    return pd.DataFrame({"shift": abs(shift).to_series(), "sd": value.std(draws).to_series()})
