"""Draws from the prior, and its density at posterior draws.

The model samples a curve's level and bend, so PyMC can do neither for it.
"""

from typing import Any

import numpy as np
import xarray as xr

from bayescoho.model.design import Design
from bayescoho.model.parameters import labelled
from bayescoho.model.priors import AGE_SD, SHARED_DIMENSIONS
from bayescoho.model.simulator import new_year_effect


def draw_prior(design: Design, draws: int, random: np.random.Generator) -> xr.Dataset:
    """Return one chain of draws from the prior, under the names of the model's own quantities."""
    terms, data = design.terms, design.data.drop_vars(list(design.data.coords))

    def standard(*dimensions: str) -> xr.DataArray:
        shape = (1, draws, *(data.sizes[name] for name in dimensions))
        return xr.DataArray(random.standard_normal(shape), dims=("chain", "draw", *dimensions))

    def prior(name: str, *dimensions: str) -> xr.DataArray:
        return standard(*dimensions) * data[f"{name}_sd"] + data[f"{name}_centre"]

    shared = {}
    if terms.borrowed:
        raw = standard("borrowed").rename(borrowed="borrowed_source")
        joint = xr.dot(raw, data["borrowed_factor"]) + data["borrowed_centre"]
        lent = (name for name in SHARED_DIMENSIONS if f"{name}_place" in data)
        shared = {name: joint.isel(borrowed=data[f"{name}_place"]) for name in lent}
    else:
        if terms.pooled_productivity:
            regional = standard("region") * data["region_productivity_sd"] * terms.regions
            shared["mean_productivity"] = prior("mean_productivity") + regional
            shared["productivity_spread"] = prior("productivity_spread")
        if terms.pooled_capacity:
            regional = standard("pool") * data["region_capacity_sd"] * terms.regions
            overall = (
                standard("measure").isel(measure=data["pool_measure"]) * data["mean_capacity_sd"]
            )
            shared["mean_capacity"] = overall + regional + data["mean_capacity_centre"]
            shared["capacity_spread"] = prior("capacity_spread")
        if terms.covariates:
            shared["mean_covariate_effect"] = standard("covariate") * data["covariate_sd"]
        if terms.year_effect:
            shared["sigma_shared"] = prior("sigma_shared", "region")
        if terms.shared_autocorrelation:
            raw = standard("region") * data["correlation_sd"]
            shared["shared_autocorrelation"] = raw * data["region_autocorrelated"]
        if terms.year_effect and terms.regions:
            shared["region_correlation"] = standard() * data["correlation_sd"]
    outputs = xr.Dataset({f"unbounded_{name}": values for name, values in shared.items()})

    for name, (centre, sd) in own_priors(design, outputs).items():
        outputs[f"log_{name}"] = standard("population") * sd + centre
    if terms.own_autocorrelation:
        raw = standard("population") * data["correlation_sd"]
        outputs["autocorrelation"] = np.tanh(raw) * data["population_autocorrelated"]
    if terms.varying_covariates:
        own = standard("population", "covariate") * data["covariate_spread"]
        outputs["effects"] = own + shared["mean_covariate_effect"]
    if terms.estimated_ages:
        shares = np.tile(data["mix_shares"].to_numpy().ravel(), (1, draws, 1))
        shares[..., data["free_age_share"]] *= np.exp(AGE_SD * standard("free_age").to_numpy())
        outputs["shares"] = (
            ("chain", "draw", "mix", "age"),
            shares.reshape(1, draws, -1, data.sizes["age"]),
        )
        outputs["shares"] /= outputs["shares"].sum("age")
    if terms.year_effect and not terms.borrowed:
        outputs["unbounded_year_effect"] = new_year_effect(design, outputs, random)
    return outputs


def log_prior(design: Design, outputs: xr.Dataset) -> xr.Dataset:
    """Return the log density of the priors on the curves and variances, on the log scale.

    A pooled parameter's prior is the spread of the populations about their mean.
    """
    terms, data = design.terms, design.data.drop_vars(list(design.data.coords))
    density = xr.Dataset(
        {
            name: _normal(outputs[f"log_{name}"], centre, sd)
            for name, (centre, sd) in own_priors(design, outputs).items()
        }
    )
    if terms.own_autocorrelation:
        unbounded = np.arctanh(outputs["autocorrelation"])
        density["autocorrelation"] = _normal(unbounded, 0.0, data["correlation_sd"])
    for name in (
        "productivity_spread",
        "capacity_spread",
        "sigma_shared",
        "mean_productivity",
        "mean_capacity",
    ):
        if f"unbounded_{name}" in outputs and not terms.borrowed:
            centre, sd = data[f"{name}_centre"], data[f"{name}_sd"].item()
            if name.startswith("mean_") and terms.regions:
                sd = np.hypot(sd, data[f"region_{name.removeprefix('mean_')}_sd"])
            density[name] = _normal(outputs[f"unbounded_{name}"], centre, sd)
    return labelled(design, density)


def own_priors(design: Design, outputs: xr.Dataset) -> dict[str, tuple[Any, Any]]:
    """Return the mean and SD of each population's log parameters, given the shared terms."""
    terms, data = design.terms, design.data.drop_vars(list(design.data.coords))
    priors: dict[str, tuple[Any, Any]] = {
        name: (data[f"{name}_centre"], data[f"{name}_sd"]) for name in ("productivity", "sigma")
    }
    if terms.pooled_productivity:
        centre = outputs["unbounded_mean_productivity"].isel(region=data["population_region"])
        priors["productivity"] = centre, np.exp(outputs["unbounded_productivity_spread"])
    sd: Any = data["mean_capacity_sd"]
    centre = data["mean_capacity_centre"]
    if terms.pooled_capacity:
        centre, sd = (
            outputs["unbounded_mean_capacity"],
            np.exp(outputs["unbounded_capacity_spread"]),
        )
    priors["capacity"] = centre.isel(pool=data["population_pool"]) + data["log_habitat"], sd
    return priors


def _normal(value: Any, centre: Any, sd: Any) -> Any:
    return -0.5 * ((value - centre) / sd) ** 2 - np.log(sd) - 0.5 * np.log(2 * np.pi)
