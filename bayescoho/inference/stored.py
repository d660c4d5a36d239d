"""Open a saved fit of any released format. An older one is brought up to today's, once, on loading."""

import json
from os import PathLike

import pandas as pd
import xarray as xr

from bayescoho.notes import from_text
from bayescoho.results import fits
from bayescoho.results.draws import REFERENCE_POINTS
from bayescoho.study.schema import Study
from bayescoho.tables import reconstruction
from bayescoho.tables.columns import AGE_COLUMNS, in_population


def load_fit(file: str | PathLike[str]) -> xr.DataTree:
    """Read a saved fit into memory, and leave the file closed.

    Parameters
    ----------
    file
        A `fit.nc` written by `assess` or `fit`, in this release or an earlier one.

    Returns
    -------
    xarray.DataTree
        The fit, as `fit` returns it.
    """
    fit = fits.read_fit(file)
    if fit.attrs["bayescoho_format"] < 2:
        fit = _from_format_1(fit)
    if fit.attrs["bayescoho_format"] < 3:
        fit = _from_format_2(fit)
    fit.attrs["bayescoho_format"] = fits.FIT_FORMAT
    return fit


def _from_format_1(fit: xr.DataTree) -> xr.DataTree:
    """It kept each note as a sentence, and a check's fault and cure only within its message."""
    notes = [from_text(each).__getnewargs__() for each in json.loads(fit["record/notes"].item())]
    fit = fits.recorded(fit, {"notes": json.dumps(notes)})
    checks = fits.saved_table(fit, "checks").assign(cure="")
    rising = checks[checks["message"].str.contains("have risen")].assign(fault="rising")
    return fits.with_tables(fit, checks=checks, check_values=rising)


def _from_format_2(fit: xr.DataTree) -> xr.DataTree:
    """It had states only where they were counted, and its reference points in the posterior."""
    from bayescoho.inference.groups import whole_states  # it brings SciPy

    study, posterior = fits.saved_inputs(fit).study, fit["posterior"].to_dataset()
    states, constants = fit["states"].to_dataset(), fit["constant_data"].to_dataset()
    points = [name for name in REFERENCE_POINTS if name in posterior]
    natural = states["spawners"] * constants["natural_share"].astype(states["spawners"].dtype)
    groups = {
        "posterior": posterior.drop_vars(points),
        "states": _with_runs(
            states.assign(natural_spawners=natural), fits.saved_table(fit, "data"), study
        ),
        "constant_data": constants.assign(
            counted_brood=constants["fitted_brood"],
            usual_hatchery_success=study.model.usual("hatchery_success"),
        ),
    }
    groups |= whole_states(groups, study)
    if points:
        groups["derived"] = posterior[points]
    fit = fit.copy()
    for name, group in groups.items():
        fit[name] = group
    return fit


def _with_runs(states: xr.Dataset, table: pd.DataFrame, study: Study) -> xr.Dataset:
    """Add each counted year's run, from its rates. With one age, that is also its parents' brood."""
    natural = reconstruction.natural_escapement(table.assign(broodstock=0.0))
    rebuilt = (natural > 0) & ~in_population(table, reconstruction.has_supplied_recruits(table))
    ratios = table.assign(ratio=(reconstruction.natural_returns(table) / natural).where(rebuilt))
    ratio = ratios.set_index(["population", "year"])["ratio"].to_xarray().reindex_like(states)
    run = states["natural_spawners"] * ratio.astype(states["spawners"].dtype)
    recruits, sampled = states["recruits"].copy(), table.columns.isin(AGE_COLUMNS.values()).any()
    for name in states["population"].to_numpy().tolist():
        if len(ages := study.ages(name)) == 1 and not sampled:
            own = {"population": name}
            recruits.loc[own] = recruits.loc[own].fillna(run.loc[own].shift(year=-min(ages)))
    return states.assign(run=run, recruits=recruits)
