"""Use a saved fit of other populations as the prior for new ones.

What populations share (the means and spreads of their curves, covariate effects, and the terms of
their region) is summed up as one joint normal on unbounded scales.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import ONE_REGION, Design, brood_covariates
from bayescoho.model.priors import (
    Correlation,
    Normal,
    Positive,
    capacity_pools,
    capacity_priors,
    productivity_priors,
)
from bayescoho.model.smolts import with_priors_in_smolts
from bayescoho.model.terms import RANDOM_TERMS, SHARED_DRIFT, YEAR_EFFECT, random_terms
from bayescoho.model.terms.covariates import same_series
from bayescoho.model.terms.term import Autoregressive
from bayescoho.results.draws import IN_SMOLTS
from bayescoho.results.fits import converged, read_fit, saved_inputs
from bayescoho.study.schema import Study

_CURVE = ("productivity", "capacity", "productivity_spread", "capacity_spread")
_POOLED = (
    "mean_productivity",
    "productivity_spread",
    "mean_capacity",
    "capacity_spread",
    "mean_covariate_effect",
)


def with_saved_prior(design: Design, study: Study, file: Path) -> Design:
    """Return the design with what its populations share taken from the fit in `file`."""
    saved = read_fit(file)
    constants = saved["constant_data"].to_dataset()
    _require_compatible(design, study, saved, file)
    regions = _matching_regions(design, constants, file)
    pools = _matching_pools(design, constants, regions)
    if study.covariates:
        design = _on_saved_scale(design, constants)
    if IN_SMOLTS in constants:
        study = with_priors_in_smolts(study)
    theirs = xr.merge([saved[group].to_dataset() for group in ("posterior", "states")])
    chosen = {"region": regions, "pool": pools, "covariate": list(study.covariates)}
    theirs = theirs.drop_dims("population").stack(sample=("chain", "draw"))
    theirs = theirs.sel({name: labels for name, labels in chosen.items() if name in theirs.dims})
    draws = {str(name): values.to_numpy() for name, values in theirs.items()}
    if study.model.drift == "off" and SHARED_DRIFT.marker in draws:
        # The saved year effect is what its drift leaves, so without drift it must hold both.
        draws[YEAR_EFFECT.name] = draws[YEAR_EFFECT.name] + draws.pop(SHARED_DRIFT.name)
        sds = draws[YEAR_EFFECT.marker], draws.pop(SHARED_DRIFT.marker)
        draws[YEAR_EFFECT.marker] = np.hypot(*sds)

    pooled = study.model.pooling == "partial"
    own = [
        *productivity_priors(design.data, study, pooled),
        *capacity_priors(design.data, study, bool(pools)),
        *(prior for name, prior in design.priors.items() if not name.endswith(_CURVE)),
    ]
    shared = [prior for prior in own if prior.name in _POOLED]
    shared = [type(prior)(prior.name, prior.dims) for prior in shared]
    terms = random_terms(draws, "region") if study.model.year_effect else []
    for term in terms:
        shared.append(Positive(term.marker, ("region",)))
        if term.carry in draws:
            shared.append(Correlation(term.carry, ("region",)))
        if term.between in draws and len(regions) > 1:
            shared.append(Correlation(term.between, members=float(len(regions))))
    lent = {prior.name: (prior.dims, prior.unbounded(draws[prior.name])) for prior in shared}
    for term in terms:
        values = _over_years(term, draws, theirs["year"].to_numpy(), design.data["step"].to_numpy())
        lent[term.name] = ("region", "step"), values

    regional = {name for term in RANDOM_TERMS if term.over == "region" for name in term.variables}
    kept = [prior for prior in own if prior.name not in {*_POOLED, *regional}]
    kept = [prior for prior in kept if not prior.name.startswith("overall_")]
    priors: dict[str, Normal] = {prior.name: prior for prior in (*shared, *kept)}
    data = design.data.assign(_joint_normal(lent))
    return replace(design, priors=priors, data=data, lent=tuple(lent))


def _joint_normal(lent: dict[str, tuple[tuple[str, ...], Floats]]) -> xr.Dataset:
    joint = np.vstack([draws.reshape(-1, draws.shape[-1]) for _, draws in lent.values()])
    variances, vectors = np.linalg.eigh(np.atleast_2d(np.cov(joint)))
    # The symmetric root keeps each free variable close to one parameter.
    root = vectors * np.sqrt(variances.clip(0)) @ vectors.T
    arrays = xr.Dataset({"borrowed_factor": (("borrowed", "borrowed_source"), root)})
    arrays["borrowed_centre"], start = ("borrowed", joint.mean(axis=1)), 0
    for name, (dims, draws) in lent.items():
        place = np.arange(draws[..., 0].size).reshape(draws.shape[:-1])
        arrays[f"{name}_place"], start = (dims, start + place), start + place.size
    return arrays


def _over_years(
    term: Autoregressive, draws: dict[str, Floats], years: Floats, ours: Floats
) -> Floats:
    """Return a term's saved values over our years, run on in both directions beyond its own."""
    span = np.arange(min(years[0], ours[0]), max(years[-1], ours[-1]) + 1)
    regions, _, size = draws[term.name].shape
    values = np.full((regions, len(span), size), np.nan)
    values[:, years - span[0]] = draws[term.name]
    first = int(np.isfinite(values[0, :, 0]).argmax())
    # A fixed seed, since these draws only serve to make a mean and a covariance.
    random = np.random.default_rng(0)
    for onward in (values[:, first:], values[:, first::-1]):
        onward[:] = term.simulate(draws, random.standard_normal(onward.shape), onward)
    return values[:, ours - span[0]]


def _require_compatible(design: Design, study: Study, saved: xr.DataTree, file: Path) -> None:
    theirs, posterior = saved_inputs(saved).study, saved["posterior"]

    def covariates(study: Study) -> dict[str, tuple[object, ...]]:
        return {name: (each.year, each.log, each.side) for name, each in study.covariates.items()}

    twice = [name for name in design.series if name in posterior["population"]]
    in_smolts = IN_SMOLTS in design.constants
    faults = {
        f"already holds {listed(twice)}, whose counts would be used twice. Use a fit without them": twice,
        f"has its curves in {'adults' if in_smolts else 'smolts'}, unlike these data. Use a fit of the same kind": (
            in_smolts != (IN_SMOLTS in saved["constant_data"])
        ),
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
    """Scale our covariates by the saved SDs, and centre a series that the saved fit has as it did."""
    ours = design.constants
    saved = saved.sel(covariate=ours["covariate"])

    def raw(constants: xr.Dataset, name: str = "covariate_value") -> xr.DataArray:
        return constants[name] * constants["covariate_sd"] + constants["covariate_mean"]

    mean, theirs = ours["covariate_mean"].copy(), raw(saved).reindex(year=ours["year"]).to_numpy()
    means = saved["covariate_mean"].broadcast_like(saved["population"])
    their_mean = means.transpose("population", "covariate").to_numpy()
    for population, covariate in np.ndindex(mean.shape):
        alike = same_series(raw(ours).to_numpy()[population, :, covariate], theirs[..., covariate])
        if alike.any():
            mean[population, covariate] = their_mean[alike.argmax(), covariate]
    rescaled = {
        name: (raw(ours, name) - mean) / saved["covariate_sd"]
        for name in ("covariate_value", "later_covariate_value")
        if name in ours
    }
    constants = ours.assign(rescaled, covariate_mean=mean, covariate_sd=saved["covariate_sd"])
    data = design.data.assign(brood_covariates(design.data, constants))
    return replace(design, data=data, constants=constants)
