"""Project a saved fit, draws from another sampler, or given parameters, with no sampling."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Unpack

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.notes import as_note
from bayescoho.results.assessment import Assessment
from bayescoho.results.checks import failed_notes
from bayescoho.results.fits import converged, convergence_known, saved_table
from bayescoho.results.inputs import Inputs
from bayescoho.runtime.text import named_path
from bayescoho.study.files import study_text
from bayescoho.study.flags import Flags
from bayescoho.tables.tidy.reconstruction import rates_are_added
from bayescoho.workflows.alternatives import answer_tables
from bayescoho.workflows.outlook import outlook_tables
from bayescoho.workflows.outputs import NOT_CONVERGED, Out, results_folder, write_assessment
from bayescoho.workflows.outside_draws import Draws, opened, outside_inputs
from bayescoho.workflows.saved_scenario import require_no_refits, scenario_inputs
from bayescoho.workflows.scenario import (
    advice_tables,
    assessment_of,
    checked_scenario,
    estimates_of,
    projected,
    risk_tables,
    scenario_tables,
    with_benchmarks,
)
from bayescoho.workflows.sources import Source, load_inputs


def project(
    source: xr.DataTree | xr.Dataset | Source | Sequence[str | PathLike[str]],
    *,
    study: Source | None = None,
    out: Out = None,
    **flags: Unpack[Flags],
) -> xr.Dataset:
    """Project populations and return their risk.

    Parameters
    ----------
    source
        A fit, the path of a saved `fit.nc`, or a study with given parameters. Or draws from
        another sampler, with at least `productivity`, `capacity` and `sigma`: a DataFrame or CSV
        file, long or wide, a Dataset, or a DataTree or NetCDF file with a `posterior`. A list of
        files is a list of chains, as CmdStan writes them.
    study
        A study whose scenario takes the place of the one saved with the fit. Outside draws take
        their curve, ages and counts from it too.
    out
        A folder for the whole assessment: the tables, the advice and the report. Default: work out
        no advice, and write nothing.
    **flags
        `seed`, `rates`, `paths` and `ages`, as for `load_study`. With a fit, `ages` holds in the
        projection alone. Outside draws take the other flags too, and `column` says which variable is
        which, as in ``{"lnalpha": "log_a", "beta": "b"}`` for a Ricker.

    Returns
    -------
    xarray.Dataset
        `risk` and its `mcse` by population, estimate, rule, horizon and threshold, with the other
        outcomes. ``attrs["converged"]`` is 0, with a warning, if the fit did not converge or
        outside draws cannot show that it did. ``attrs["study"]`` has the settings, as TOML, and
        ``attrs["notes"]`` what was assumed of outside draws, a line for each.
    """
    inputs, fit = _inputs_and_fit(source, study, flags)
    if out is None:
        projection = projected(estimates_of(inputs.study, fit), inputs.study)
    else:
        assessment = _assessed(inputs, fit, out)
        assert assessment.projection is not None
        projection = assessment.projection
    projection = _with_doubts(projection, inputs, fit)
    added = [] if inputs.table is None else rates_are_added(inputs.table)
    return projection.assign_attrs(study=study_text(inputs.study), rates_added=json.dumps(added))


def simulate(
    source: xr.DataTree | xr.Dataset | Source | Sequence[str | PathLike[str]],
    *,
    study: Source | None = None,
    **flags: Unpack[Flags],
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
        running means over `window` years, and `level` has the thresholds. Where one is a benchmark
        that differs among draws, `path_level` has each path's own.
    """
    inputs, fit = _inputs_and_fit(source, study, flags)
    # This brings numba, which a refusal of bad input should not wait for.
    from bayescoho.pva.simulation import simulate_estimates

    paths = simulate_estimates(estimates_of(inputs.study, fit), inputs.study)
    return _with_doubts(paths, inputs, fit)


def project_and_write(
    files: Path | Sequence[Path], study: Path | None, out: Out, **flags: Unpack[Flags]
) -> Assessment:
    """Put a scenario to the fit or the outside draws in `files`, and write the results and a report."""
    return _assessed(*_of_files([files] if isinstance(files, Path) else files, study, flags), out)


def _assessed(inputs: Inputs, fit: xr.DataTree | None, out: Out) -> Assessment:
    folder = results_folder(out, inputs, "project")
    require_no_refits(inputs.study)
    estimates = estimates_of(inputs.study, fit)
    projection = projected(estimates, inputs.study)
    tables = risk_tables(projection) | advice_tables(inputs, fit, estimates, projection)
    tables |= outlook_tables(estimates, inputs)
    tables |= scenario_tables(inputs.study, estimates, projection)
    tables |= answer_tables(inputs, estimates, projection, tables)
    assessment = assessment_of(inputs, fit, projection, tables, folder)
    return write_assessment(assessment, with_fit=False)


def _inputs_and_fit(
    source: xr.DataTree | xr.Dataset | Source | Sequence[str | PathLike[str]],
    study: Source | None,
    flags: Flags,
) -> tuple[Inputs, xr.DataTree | None]:
    if isinstance(source, xr.DataTree | xr.Dataset | pd.DataFrame):
        return _of_draws([source], study, flags)
    if isinstance(source, Sequence) and not isinstance(source, str):
        return _of_files([named_path(each, "A chain") for each in source], study, flags)
    if isinstance(source, str | PathLike):
        file = named_path(source, "The source")
        if file.suffix.lower() == ".nc" or (file.is_file() and file.suffix.lower() != ".toml"):
            return _of_files([file], study, flags)
    return _given_alone(load_inputs(source, **flags), study), None


def _of_files(
    files: Sequence[Path], study: Source | None, flags: Flags
) -> tuple[Inputs, xr.DataTree]:
    if not files:
        raise InputError("There are no files of draws in the list. Name at least one.")
    return _of_draws(list(map(opened, files)), study, flags, files)


def _of_draws(
    sources: Sequence[Draws], study: Source | None, flags: Flags, files: Sequence[Path] = ()
) -> tuple[Inputs, xr.DataTree]:
    fits = [own for own in sources if isinstance(own, xr.DataTree) and "record" in own.children]
    if fits and len(sources) > 1:
        raise InputError(f"{listed(files)}: a saved fit holds all its chains. Project it alone.")
    if fits:
        inputs, fit = checked_scenario(scenario_inputs(fits[0], study, flags)), fits[0]
    else:
        inputs, fit = outside_inputs(sources, study, flags, files)
    fit = with_benchmarks(fit, inputs.study)
    named = (Path(each) for each in (*files, study) if isinstance(each, str | PathLike))
    return replace(inputs, files=(*inputs.files, *named)), fit


def _with_doubts(result: xr.Dataset, inputs: Inputs, fit: xr.DataTree | None) -> xr.Dataset:
    """Warn of what the report would put beside the findings of this fit or these draws."""
    notes = [note for note in map(as_note, inputs.notes) if note.code.startswith("outside_")]
    if fit is not None and notes:
        notes += failed_notes(saved_table(fit, "checks"))
    if fit is not None and not converged(fit):
        warnings.warn(NOT_CONVERGED, stacklevel=3)
    for note in notes:
        if note.level != "note":
            warnings.warn(note.removeprefix("WARNING: "), stacklevel=3)
    sure = fit is None or (convergence_known(fit) and converged(fit))
    attributes = {"converged": int(sure), "convergence_known": int(convergence_known(fit))}
    return result.assign_attrs(attributes | ({"notes": "\n".join(notes)} if notes else {}))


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
