"""Project a saved fit, or given parameters, with no sampling."""

import json
import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Unpack

import xarray as xr

from bayescoho.errors import InputError
from bayescoho.results.assessment import Assessment
from bayescoho.results.fits import converged, load_fit
from bayescoho.results.inputs import Inputs
from bayescoho.study.files import study_text
from bayescoho.study.flags import Flags
from bayescoho.tables.tidy.reconstruction import rates_are_added
from bayescoho.workflows.outlook import outlook_tables
from bayescoho.workflows.outputs import NOT_CONVERGED, Out, results_folder, write_assessment
from bayescoho.workflows.saved_scenario import require_no_refits, scenario_inputs
from bayescoho.workflows.scenario import (
    advice_tables,
    assessment_of,
    checked_scenario,
    estimates_of,
    projected,
    risk_tables,
    scenario_tables,
)
from bayescoho.workflows.sources import Source, load_inputs


def project(
    source: xr.DataTree | Source, *, study: Source | None = None, **flags: Unpack[Flags]
) -> xr.Dataset:
    """Project populations and return their risk. It gives no advice and writes no files.

    Parameters
    ----------
    source
        A fit, the path of a saved `fit.nc`, or a study with given parameters.
    study
        A study whose scenario takes the place of the one saved with the fit.
    **flags
        `seed`, `rates`, `paths` and `ages`, as for `load_study`. With a fit, `ages` holds in the
        projection alone.

    Returns
    -------
    xarray.Dataset
        `risk` and its `mcse` by population, estimate, rule, horizon and threshold, with the other
        outcomes. ``attrs["converged"]`` is 0, with a warning, if the fit did not converge.
        ``attrs["study"]`` has the settings, as TOML.
    """
    inputs, fit = _inputs_and_fit(source, study, flags)
    projection = _with_convergence(projected(estimates_of(inputs.study, fit), inputs.study), fit)
    added = [] if inputs.table is None else rates_are_added(inputs.table)
    return projection.assign_attrs(study=study_text(inputs.study), rates_added=json.dumps(added))


def simulate(
    source: xr.DataTree | Source, *, study: Source | None = None, **flags: Unpack[Flags]
) -> xr.Dataset:
    """Return the simulated futures themselves: the paths that `project` counts.

    Parameters
    ----------
    source, study, **flags
        As for `project`. Every path is kept in memory, so give `paths` a few thousand at most.

    Returns
    -------
    xarray.Dataset
        `spawners`, `run` (adults before harvest) and `harvest`, by population, estimate, rule, path
        and year. All are natural-origin fish in each population's `units`, and NaN where a rule or
        an estimate does not apply. `past_spawners` has the starting years that enter the first
        running means over `window` years, and `level` has the thresholds.
    """
    inputs, fit = _inputs_and_fit(source, study, flags)
    # This brings numba, which a refusal of bad input should not wait for.
    from bayescoho.pva.simulation import simulate_estimates

    return _with_convergence(simulate_estimates(estimates_of(inputs.study, fit), inputs.study), fit)


def project_and_write(
    file: Path, study: Path | None, out: Out, **flags: Unpack[Flags]
) -> Assessment:
    """Put a scenario to the fit in `file`, and write the results and a report."""
    fit = load_fit(file)
    inputs = checked_scenario(scenario_inputs(fit, study, flags))
    inputs = replace(inputs, files=(*inputs.files, file, *filter(None, [study])))
    folder = results_folder(out, inputs, "project")
    require_no_refits(inputs.study)
    estimates = estimates_of(inputs.study, fit)
    projection = projected(estimates, inputs.study)
    tables = risk_tables(projection) | advice_tables(inputs, fit, estimates, projection)
    tables |= outlook_tables(estimates, inputs)
    tables |= scenario_tables(inputs.study, estimates, projection)
    assessment = assessment_of(inputs, fit, projection, tables, folder)
    write_assessment(assessment, with_fit=False)
    return assessment


def _inputs_and_fit(
    source: xr.DataTree | Source, study: Source | None, flags: Flags
) -> tuple[Inputs, xr.DataTree | None]:
    if isinstance(source, str | PathLike) and Path(source).suffix.lower() == ".nc":
        source = load_fit(source)
    if isinstance(source, xr.DataTree):
        return checked_scenario(scenario_inputs(source, study, flags)), source
    return _given_alone(load_inputs(source, **flags), study), None


def _with_convergence(result: xr.Dataset, fit: xr.DataTree | None) -> xr.Dataset:
    if fit is not None and not converged(fit):
        warnings.warn(NOT_CONVERGED, stacklevel=3)
    return result.assign_attrs(converged=int(fit is None or converged(fit)))


def _given_alone(inputs: Inputs, study: Source | None) -> Inputs:
    given = {name: each for name, each in inputs.study.populations.items() if each.given}
    if study is not None or not given:
        raise InputError(
            f"{inputs.name}: a projection takes a fit, or one study with given parameters. "
            "Call `fit` first, or use `assess`."
        )
    # Without a fit there is no recent state to start from.
    inputs = replace(inputs, study=inputs.study.model_copy(update={"populations": given}))
    return checked_scenario(replace(inputs, table=None))
