"""The constants of the priors, and the scales that they stand on.

Every prior is normal on an unbounded scale: the log of a positive parameter, or Fisher's transform
of a correlation. `<name>_centre` and `<name>_sd` hold its mean and SD on that scale.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.model.design import Design
from bayescoho.study.model import Priors

# Of the log of an age's share over the commonest age's, about that ratio in the pooled samples.
AGE_SD = 2.0

# What populations may have in common, and a saved fit can lend.
SHARED_DIMENSIONS: dict[str, tuple[str, ...]] = {
    "mean_productivity": ("region",),
    "productivity_spread": (),
    "mean_capacity": ("pool",),
    "capacity_spread": (),
    "mean_covariate_effect": ("covariate",),
    "sigma_shared": ("region",),
    "shared_autocorrelation": ("region",),
    "region_correlation": (),
    "year_effect": ("cell",),
}


def with_priors(design: Design, priors: Priors) -> Design:
    """Return the design with the constants of its priors."""
    data, constants = design.data.copy(), design.constants
    habitat, pools = constants["habitat"].to_numpy(), capacity_pools(constants)
    population_measure, measures = pd.factorize(pools["measure"])
    population_pool, pool_names = pd.factorize(pools["pool"])
    pool_measure = population_measure[np.unique(population_pool, return_index=True)[1]]
    log_habitat = np.log(np.where(habitat > 0, habitat, 1.0))

    typical = data["typical_log_recruits"].to_numpy() - log_habitat
    median = np.exp(np.bincount(population_measure, typical) / np.bincount(population_measure))
    if priors.mean_capacity.median is not None:
        median[:] = priors.mean_capacity.median
    data = data.assign_coords(pool=list(pool_names), measure=list(measures)).assign(
        log_habitat=("population", log_habitat),
        population_pool=("population", population_pool.astype(np.int64)),
        pool_measure=("pool", pool_measure.astype(np.int64)),
        mean_capacity_median=("measure", median),
        mean_capacity_centre=("pool", np.log(median)[pool_measure]),
        region_members=("region", 1.0 * np.bincount(data["population_region"])),
        pool_members=("pool", 1.0 * np.bincount(population_pool)),
        measure_members=("measure", 1.0 * np.bincount(pool_measure)),
        mean_capacity_sd=priors.mean_capacity.log_sd,
        region_productivity_sd=priors.region_productivity_sd,
        region_capacity_sd=priors.region_capacity_sd,
        correlation_sd=priors.correlation_sd,
        covariate_sd=priors.covariate_sd,
    )
    for name in (
        "productivity",
        "mean_productivity",
        "productivity_spread",
        "capacity_spread",
        "sigma",
        "sigma_shared",
    ):
        prior = getattr(priors, name)
        data[f"{name}_centre"], data[f"{name}_sd"] = np.log(prior.median), prior.log_sd
    return replace(design, data=data)


def capacity_pools(constants: xr.Dataset) -> pd.DataFrame:
    """Return each population's `region`, `measure` and `pool`: capacity pools only among the alike."""
    pools = pd.DataFrame({"region": constants["population_region"].to_series()})
    per_habitat = np.where(constants["habitat"] > 0, " per unit of habitat", "")
    pools["measure"] = constants["units"].to_series() + per_habitat
    several = pools["measure"].nunique() > 1
    return pools.assign(pool=pools["region"] + (": " + pools["measure"] if several else ""))


def common_correlation(growth: Any, members: Any) -> Any:
    """Return the correlation of any two among `members`, from exp(2 x), x being Fisher's transform.

    It is tanh(x) for two, and stays above -1 / (members - 1) for more, as it must.
    """
    return (growth - 1) / (growth + members - 1)


def fisher_transform(correlation: Any, members: int = 2) -> Any:
    """Invert `common_correlation`."""
    return 0.5 * np.log((1 + (members - 1) * correlation) / (1 - correlation))
