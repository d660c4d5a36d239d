"""Open a saved fit of any released format. An older one is brought up to today's, once, on loading."""

import json
from os import PathLike

import xarray as xr

from bayescoho.notes import as_note
from bayescoho.results.draws import REFERENCE_POINTS
from bayescoho.results.fits import (
    FIT_FORMAT,
    read_fit,
    recorded,
    saved_inputs,
    saved_table,
    with_tables,
)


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
    fit = read_fit(file)
    if fit.attrs["bayescoho_format"] < 2:
        fit = _from_format_1(fit)
    if fit.attrs["bayescoho_format"] < 3:
        fit = _from_format_2(fit)
    fit.attrs["bayescoho_format"] = FIT_FORMAT
    return fit


def _from_format_1(fit: xr.DataTree) -> xr.DataTree:
    """It kept each note as a sentence, and a check's cure only within its message."""
    notes = [as_note(each).__getnewargs__() for each in json.loads(fit["record/notes"].item())]
    fit = recorded(fit, {"notes": json.dumps(notes)})
    return with_tables(fit, checks=saved_table(fit, "checks").assign(cure=""))


def _from_format_2(fit: xr.DataTree) -> xr.DataTree:
    """It had states only where they were counted, and its reference points in the posterior."""
    from bayescoho.inference.groups import whole_states  # it brings SciPy

    study, posterior = saved_inputs(fit).study, fit["posterior"].to_dataset()
    states, constants = fit["states"].to_dataset(), fit["constant_data"].to_dataset()
    points = [name for name in REFERENCE_POINTS if name in posterior]
    natural = states["spawners"] * constants["natural_share"].astype(states["spawners"].dtype)
    groups = {
        "posterior": posterior.drop_vars(points),
        "states": states.assign(natural_spawners=natural),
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
