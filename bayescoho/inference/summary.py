"""What follows from the parameters: reference points, as draws and in `parameters.csv`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.checks.identification import FEWEST_BROODS_ON_A_SIDE, broods_by_side
from bayescoho.inference.sampler.convergence import diagnostics, each_parameter
from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.reference_points import reference_points
from bayescoho.model.terms import current_level, drifts_in, total_sigma
from bayescoho.results.draws import IN_SMOLTS, REFERENCE_POINTS, parameter_draws
from bayescoho.results.intervals import interval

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
    derived = {"sigma_total": total_sigma(draws).transpose(*order).to_numpy()}
    if "survival" in draws:
        survival = draws["survival"].to_numpy()
        derived |= {
            "smolt_productivity": productivity / survival,
            "smolt_capacity": capacity / survival,
        }
    if in_adults := IN_SMOLTS not in draws:
        derived |= reference_points(curve, productivity, capacity)
    if drifts_in(draws):
        level = np.exp(current_level(draws).transpose(*order).to_numpy().astype(float))
        current = {
            "level": level,
            "productivity": level * productivity,
            "capacity": level * capacity,
        }
        if in_adults:
            current |= reference_points(curve, current["productivity"], current["capacity"])
        derived |= {f"current_{name}": values for name, values in current.items()}
    return derived
