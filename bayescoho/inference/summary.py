"""What follows from the parameters: `parameters.csv`, reference points, and the stages of life."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.checks.identification import FEWEST_BROODS_ON_A_SIDE, broods_by_side
from bayescoho.inference.sampler.convergence import diagnostics, each_parameter
from bayescoho.lifecycle.ages import generation_years
from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.reference_points import reference_points
from bayescoho.model import terms
from bayescoho.model.smolts import SHARE
from bayescoho.results.draws import (
    IN_SMOLTS,
    REFERENCE_POINTS,
    interval,
    parameter_draws,
    posterior_draws,
)
from bayescoho.results.fits import saved_inputs
from bayescoho.study.schema import Study

STAGES = ("freshwater", "marine", "unassigned")

_IN_UNITS_OF_COUNTS = [
    when + name for when in ("", "current_") for name in ("capacity", "equilibrium", "smsy", "sgen")
]
# These have a row even if outside draws hold them fixed.
_FIRST = ("productivity", "capacity")
_COLUMNS = [
    "parameter",
    "region",
    "population",
    "median",
    "lower",
    "upper",
    "r_hat",
    "ess",
    "units",
    "note",
]


def parameter_table(fit: xr.DataTree, diagnosed: pd.DataFrame) -> pd.DataFrame:
    """Return the median and central 80% interval of every parameter and reference point."""
    posterior, constants = parameter_draws(fit), fit["constant_data"].to_dataset()
    keyed = each_parameter(posterior, fixed=_FIRST)
    sampled = pd.DataFrame(keys | interval(draws) for keys, draws in keyed)
    sampled = sampled.merge(diagnosed, how="left")

    # Without fitted spawners, nothing is known of where the broods fell.
    above_bend = broods_by_side(fit)["above"] if "spawners" in fit["states"] else pd.Series()
    curve = constants["curve"].item(0)
    last_brood = {}
    if "fitted_brood" in constants:
        fitted_years = constants["year"].where(constants["fitted_brood"])
        last_brood = fitted_years.max("year").to_series().dropna().to_dict()
    derived = []
    for name, values in derived_draws(fit).items():
        for index, population in enumerate(posterior["population"].to_numpy()):
            draws = values[..., index]
            if name.startswith("smolt_") and np.isnan(draws).all():
                continue
            row: dict[str, Any] = {"parameter": name, "region": "", "population": population}
            unbent = above_bend.get(population, np.inf) < FEWEST_BROODS_ON_A_SIDE
            if unbent and curve == "ricker" and name in _IN_UNITS_OF_COUNTS:
                row["note"] = (
                    "The data show no density dependence, so only the prior would set this."
                )
            else:
                row |= interval(draws)
                if len(diagnosed):  # or else there are no chains to judge by
                    row["r_hat"], row["ess"] = diagnostics(np.nan_to_num(draws))
                if (none := np.isnan(draws).mean()) >= 0.005:
                    row["note"] = (
                        f"In {none:.0%} of draws the curve never exceeds replacement, so there is none."
                    )
                elif name == "current_level" and population in last_brood:
                    row["note"] = f"At the last fitted brood, that of {last_brood[population]:.0f}."
            derived.append(row)

    table = pd.concat([sampled, pd.DataFrame(derived)], ignore_index=True).reindex(columns=_COLUMNS)
    own = table["population"] != ""
    table.loc[own, "region"] = table["population"].map(constants["population_region"].to_series())
    units = table["population"].map(constants["units"].to_series())
    table["units"] = units.where(table["parameter"].isin(_IN_UNITS_OF_COUNTS)).fillna("")
    curves = table["parameter"].str.fullmatch(r"(smolt_|mean_|current_)?(productivity|capacity)")
    in_smolts = curves & (table["parameter"].str.startswith("smolt_") | (IN_SMOLTS in constants))
    per_spawner = np.where(table["parameter"].str.endswith("capacity"), "", " per spawner")
    table["units"] = table["units"].mask(in_smolts, np.char.add("smolts", per_spawner))
    return table.assign(note=table["note"].astype(object).fillna("").astype(str))


def with_derived(fit: xr.DataTree) -> xr.DataTree:
    """Return the fit with its reference points in the group `derived`, and two logs in its posterior."""
    posterior, derived, fit = parameter_draws(fit), derived_draws(fit), fit.copy()
    dims = posterior["capacity"].dims
    logs = {f"log_{name}": (dims, np.log(posterior[name].to_numpy())) for name in _FIRST}
    fit["posterior"] = posterior.assign(logs).assign_attrs(curve=fit["constant_data/curve"].item(0))
    points = {name: (dims, derived[name]) for name in REFERENCE_POINTS if name in derived}
    if points:
        fit["derived"] = xr.Dataset(points, posterior["capacity"].coords)
    return fit


def derived_draws(fit: xr.DataTree) -> dict[str, Floats]:
    """Return `sigma_total` and the reference points, by chain, draw and population.

    The reference points are those of the long-run curve. With drift, `current_level` is the multiple
    of that curve at the last fitted brood, and each `current_` quantity belongs to that level.
    Where smolts are counted too, the curve is also given in them. Smolts alone give no reference points.
    """
    groups = [fit[name].to_dataset() for name in ("states", "constant_data")]
    draws = xr.merge([parameter_draws(fit), *groups], join="exact", compat="override")
    curve, order = draws["curve"].item(0), draws["capacity"].dims
    productivity, capacity = draws["productivity"].to_numpy(), draws["capacity"].to_numpy()
    derived = {"sigma_total": terms.total_sigma(draws).transpose(*order).to_numpy()}
    if "survival" in draws:
        survival = draws["survival"].to_numpy()
        derived |= {
            "smolt_productivity": productivity / survival,
            "smolt_capacity": capacity / survival,
        }
    if in_adults := IN_SMOLTS not in draws:
        derived |= reference_points(curve, productivity, capacity)
    if terms.drifts_in(draws):
        level = np.exp(terms.current_level(draws).transpose(*order).to_numpy().astype(float))
        current = {
            "level": level,
            "productivity": level * productivity,
            "capacity": level * capacity,
        }
        if in_adults:
            current |= reference_points(curve, current["productivity"], current["capacity"])
        derived |= {f"current_{name}": values for name, values in current.items()}
    return derived


def stage_tables(fit: xr.DataTree) -> dict[str, pd.DataFrame]:
    """Return `marine_survival` and `variation`, if the fit has both smolts and adults."""
    if SHARE not in fit["posterior"]:
        return {}
    draws, study = posterior_draws(fit), saved_inputs(fit).study
    return {
        "marine_survival": survival_table(draws, study),
        "variation": variation_table(draws, study),
    }


def survival_table(draws: xr.Dataset, study: Study) -> pd.DataFrame:
    """Return the adults before harvest for each smolt, of every brood that has both."""
    survival, rows = (draws["recruits"] / draws["smolts"]).where(draws["counted_brood"]), []
    for name in draws["population"].to_numpy().tolist():
        ages = study.ages(name)
        if "age_shares" in draws:
            shares = draws["age_shares"].sel(population=name).mean("draw")
            ages = dict(zip(shares["age"].values.tolist(), shares.values.tolist(), strict=True))
        own = survival.sel(population=name).dropna("year")
        rows += [
            {"population": name, "brood_year": year, "return_year": year + generation_years(ages)}
            | interval(own.sel(year=year).to_numpy().astype(float))
            for year in own["year"].to_numpy().tolist()
        ]
    columns = ["population", "brood_year", "return_year", "median", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns)


def variation_table(draws: xr.Dataset, study: Study) -> pd.DataFrame:
    """Return each stage's share of the variance of log recruits about the curve, and its median `sd`."""
    variances = stage_variances(draws, study)
    shares = variances / variances.sum("stage")
    return pd.DataFrame(
        {"population": name, "stage": stage}
        | interval(shares.loc[stage, name].to_numpy())
        | {"sd": float(variances.loc[stage, name].median()) ** 0.5}
        for name in draws["population"].to_numpy().tolist()
        for stage in STAGES
    )


def stage_variances(draws: xr.Dataset, study: Study) -> xr.DataArray:
    """Return the variance that each stage adds to log recruits, by stage, population and draw.

    Smolts place a population's residual, and its region's year effect. They do not place drift, or
    a covariate with no side.
    """
    has_trap, regions = draws[SHARE].notnull().any("draw"), draws["population_region"]
    region_has_trap = regions.isin(regions[has_trap].to_numpy())
    river = draws[SHARE].fillna(0)
    placed: dict[str, tuple[xr.DataArray | int, xr.DataArray | int]] = {
        terms.RESIDUAL.name: (river, has_trap * (1 - river)),
        terms.YEAR_EFFECT.name: (0, region_has_trap),
    }
    found = dict.fromkeys(STAGES, 0 * river)
    for term in terms.random_terms(draws):
        freshwater, marine = placed.get(term.name, (0, 0))
        for stage, share in zip(STAGES, (freshwater, marine, 1 - freshwater - marine), strict=True):
            found[stage] = found[stage] + share * terms.of_population(draws, term.marker) ** 2
    for stage in STAGES:
        if names := [k for k, own in study.covariates.items() if (own.side or STAGES[-1]) == stage]:
            own = draws.sel(covariate=names)
            offsets = (own[terms.COVARIATES.marker] * own[terms.COVARIATES.name]).sum("covariate")
            found[stage] = found[stage] + offsets.where(draws["fitted_brood"]).var("year")
    stacked = xr.concat(list(found.values()), pd.Index(STAGES, name="stage"))
    return stacked.transpose("stage", "population", "draw")
