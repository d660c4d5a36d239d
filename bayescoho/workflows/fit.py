"""Fit a study and check the fit."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Unpack

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.inference.fitting import design_for, fit_model
from bayescoho.inference.summary import stage_tables
from bayescoho.results.fits import converged, saved_inputs, saved_table
from bayescoho.results.result import NOT_CONVERGED, Assessment, Inputs
from bayescoho.study.flags import Flags
from bayescoho.workflows.outputs import Out, marked, results_folder, write_assessment
from bayescoho.workflows.sources import Source, load_inputs

if TYPE_CHECKING:
    import pymc


def fit(
    source: Source, *, data: Source | None = None, out: Out = None, **flags: Unpack[Flags]
) -> xr.DataTree:
    """Fit the spawner-recruit model. It warns if the sampler does not converge.

    Parameters
    ----------
    source
        The name of a bundled study, a study file, a study, a data file or a DataFrame.
    data
        A data file or a DataFrame, in place of the study's own data.
    out
        A folder for `fit.nc`, the tables and the report. Default: write none.
    **flags
        As for `load_study`.

    Returns
    -------
    xarray.DataTree
        The groups that ArviZ expects, with the fitted states, the data and the study.
    """
    inputs = load_inputs(source, data, **flags)
    result = fit_model(inputs) if out is None else fit_and_write(inputs, out).fit
    assert result is not None
    if not converged(result):
        warnings.warn(NOT_CONVERGED, stacklevel=2)
    return result


def build_model(
    source: Source,
    *,
    data: Source | None = None,
    form: Literal["generative", "sampler"] = "generative",
    **flags: Unpack[Flags],
) -> "pymc.Model":
    """Return the PyMC model of a study.

    Parameters
    ----------
    source, data, **flags
        As for `fit`.
    form
        `generative` is the model as its equations read, with named distributions and the counts
        observed: draw it, sample it forward, or change it. `sampler` is the same density in the
        variables that `fit` samples.

    Returns
    -------
    pymc.Model
        The generative form has `productivity`, `capacity` and `sigma` by population, and `run`,
        `natural_spawners`, `spawners` and `recruits` by population and year.
    """
    if form not in ("sampler", "generative"):
        raise InputError(f'form={form!r} is unknown. Use "generative" or "sampler".')
    design = design_for(load_inputs(source, data, **flags))
    from bayescoho.model.model import generative_model
    from bayescoho.model.reparameterise import sampler_model

    return sampler_model(design)[0] if form == "sampler" else generative_model(design)


def fit_and_write(inputs: Inputs, out: Out) -> Assessment:
    """Fit, and write the fit with its parameters, checks and report."""
    folder = results_folder(out, inputs, "fit")
    inputs, result = fitted(inputs, folder)
    tables = marked(fit_tables(result), inputs, result)
    return write_assessment(Assessment.of(inputs, result, None, tables, folder))


def fitted(inputs: Inputs, folder: Path) -> tuple[Inputs, xr.DataTree]:
    """Return the inputs with what the fit settled and assumed, and the fit."""
    result = fit_model(inputs, earlier=folder / "fit.nc")
    return replace(saved_inputs(result), files=inputs.files), result


def fit_tables(result: xr.DataTree) -> dict[str, pd.DataFrame]:
    """Return a fit's `parameters` and `checks`, and what any smolts tell of river and sea."""
    return {name: saved_table(result, name) for name in ("parameters", "checks")} | stage_tables(
        result
    )
