"""Use a saved fit of other populations as the prior for new ones.

What populations share (the means and spreads of their curves, covariate effects, and the year
effect itself) is summed up as one joint normal on unbounded scales.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design
from bayescoho.model.history import ONE_REGION
from bayescoho.model.priors import SHARED_DIMENSIONS, capacity_pools, fisher_transform
from bayescoho.results.fits import converged, load_fit, saved_inputs
from bayescoho.study.schema import Study


def with_saved_prior(design: Design, study: Study, file: Path) -> Design:
    """Return the design with its shared terms taken from the fit in `file`."""
    saved = load_fit(file)
    posterior, constants = saved["posterior"].to_dataset(), saved["constant_data"].to_dataset()
    _require_compatible(design, study, saved, file)
    regions = _matching_regions(design, constants, file)
    flat = posterior.stack(sample=("chain", "draw")).transpose("sample", ...)

    lent: dict[str, Floats] = {}
    if study.model.pooling == "partial":
        lent["mean_productivity"] = np.log(flat["mean_productivity"].sel(region=regions).to_numpy())
        lent["productivity_spread"] = np.log(flat["productivity_spread"].to_numpy())
    if pools := _matching_pools(design, constants, regions):
        lent["mean_capacity"] = np.log(flat["mean_capacity"].sel(pool=pools).to_numpy())
        lent["capacity_spread"] = np.log(flat["capacity_spread"].to_numpy())
    if study.covariates:
        effect = flat["mean_covariate_effect"].sel(covariate=list(study.covariates))
        lent["mean_covariate_effect"] = effect.to_numpy()
        design = _on_saved_scale(design, constants)
    if study.model.year_effect and "sigma_shared" in flat:
        lent |= _year_effect(design, flat.sel(region=regions), saved, regions)

    joint = np.column_stack(list(lent.values()))
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(joint, rowvar=False)))
    data = design.data.assign(
        borrowed_centre=("borrowed", joint.mean(axis=0)),
        # The symmetric root keeps each free variable close to one parameter.
        borrowed_factor=(
            ("borrowed", "borrowed_source"),
            vectors * np.sqrt(values.clip(0)) @ vectors.T,
        ),
    )
    start = 0
    for name, draws in lent.items():
        place = start + np.arange(draws[0].size).reshape(draws.shape[1:])
        data[f"{name}_place"], start = (SHARED_DIMENSIONS[name], place), start + draws[0].size
    terms = replace(
        design.terms,
        borrowed=True,
        pooled_productivity="mean_productivity" in lent,
        pooled_capacity="mean_capacity" in lent,
        year_effect="year_effect" in lent,
        shared_autocorrelation="shared_autocorrelation" in lent,
        varying_covariates=any(each.varies for each in study.covariates.values()),
    )
    return replace(design, terms=terms, data=data)


def _require_compatible(design: Design, study: Study, saved: xr.DataTree, file: Path) -> None:
    theirs, posterior = saved_inputs(saved).study, saved["posterior"]

    def covariates(study: Study) -> dict[str, tuple[str, bool]]:
        return {name: (each.year, each.log) for name, each in study.covariates.items()}

    twice = [name for name in design.series if name in posterior["population"]]
    faults = {
        f"already holds {listed(twice)}, whose counts would be used twice. Use a fit without them": twice,
        "did not converge. Use a fit that did": not converged(saved),
        f'has the {theirs.model.curve} curve. Set curve = "{theirs.model.curve}"': (
            theirs.model.curve != study.model.curve
        ),
        'did not pool productivity, so it has none to lend. Use a fit of several populations with pooling = "partial"': (
            "capacity_spread" not in posterior
            or (study.model.pooling == "partial" and "mean_productivity" not in posterior)
        ),
        f"has other covariates ({listed(theirs.covariates) or 'none'}). Declare the same ones, in the same way": (
            covariates(theirs) != covariates(study)
        ),
    }
    for fault, found in faults.items():
        if found:
            raise InputError(f'Key "model.prior_fit": {file.name} {fault}.')


def _matching_regions(design: Design, constants: xr.Dataset, file: Path) -> list[str]:
    ours = [str(region) for region in design.data["region"].to_numpy()]
    theirs = list(dict.fromkeys(constants["population_region"].to_numpy().tolist()))
    if len(ours) == len(theirs) == 1 and ONE_REGION in (*ours, *theirs):
        return theirs
    if not set(ours) <= set(theirs):
        raise InputError(
            f'Key "model.prior_fit": {file.name} has the regions {listed(theirs)}. Give each new '
            "population one of them, as `region` in [populations.NAME]."
        )
    return ours


def _matching_pools(design: Design, constants: xr.Dataset, regions: list[str]) -> list[str]:
    """Return the saved pool for each of ours, or nothing if any is measured in another way."""
    theirs = {
        (region, measure): pool for region, measure, pool in capacity_pools(constants).to_numpy()
    }
    renamed = dict(zip(design.data["region"].to_numpy(), regions, strict=True))
    ours = capacity_pools(design.constants).drop_duplicates().to_numpy()
    pools = [theirs.get((renamed[region], measure), "") for region, measure, _ in ours]
    return pools if all(pools) else []


def _on_saved_scale(design: Design, saved: xr.Dataset) -> Design:
    ours, data = design.constants, design.data
    scale = saved[["covariate_mean", "covariate_sd"]].sel(covariate=ours["covariate"])

    def rescaled(values: xr.DataArray) -> xr.DataArray:
        raw = values * ours["covariate_sd"] + ours["covariate_mean"]
        return (raw - scale["covariate_mean"]) / scale["covariate_sd"]

    return replace(
        design,
        data=data.assign(brood_covariates=rescaled(data["brood_covariates"])),
        constants=ours.assign(scale.data_vars, covariate_value=rescaled(ours["covariate_value"])),
    )


def _year_effect(
    design: Design, flat: xr.Dataset, saved: xr.DataTree, regions: list[str]
) -> dict[str, Floats]:
    """Return the saved year effect over our years, run on as an AR(1) beyond its own."""
    sd = flat["sigma_shared"].to_numpy()
    lent, carry = {"sigma_shared": np.log(sd)}, np.zeros_like(sd)
    if "shared_autocorrelation" in flat:
        carry = flat["shared_autocorrelation"].to_numpy()
        lent["shared_autocorrelation"] = np.arctanh(carry)
    if len(regions) > 1:
        lent["region_correlation"] = fisher_transform(
            flat["region_correlation"].to_numpy(), len(regions)
        )

    known = saved["states"].to_dataset()["year_effect"].sel(region=regions).dropna("year")
    effect = {
        int(year): known.sel(year=year).to_numpy().reshape(sd.shape)
        for year in known["year"].to_numpy()
    }
    # A fixed seed, since these draws only serve to make a mean and a covariance.
    years, random = design.data["step"].to_numpy(), np.random.default_rng(0)
    later, earlier = range(max(effect) + 1, years[-1] + 1), range(min(effect) - 1, years[0] - 1, -1)
    for beyond in (later, earlier):
        for year in beyond:
            innovation = sd * np.sqrt(1 - carry**2) * random.standard_normal(sd.shape)
            effect[year] = carry * effect[year - beyond.step] + innovation
    lent["year_effect"] = np.stack([effect[year] for year in years], axis=-1).reshape(len(sd), -1)
    return lent
