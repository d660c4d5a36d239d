"""From draws of another sampler, and a study, to the inputs and the fit of a projection."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.inference.stored import load_fit
from bayescoho.results.inputs import Inputs
from bayescoho.results.writing import safe_name
from bayescoho.study.flags import Flags, with_flags
from bayescoho.study.schema import Study
from bayescoho.study.validation import changed
from bayescoho.tables.draws import as_chains, draws_of_arrays, draws_of_table
from bayescoho.workflows.scenario import checked_scenario
from bayescoho.workflows.sources import Source, load_inputs

Draws = xr.DataTree | xr.Dataset | pd.DataFrame | Path


def opened(file: Path) -> Draws:
    """Return a saved fit or another NetCDF file as a DataTree, and a table as its path."""
    import h5py

    if file.is_file() and file.suffix.lower() != ".nc" and not h5py.is_hdf5(file):
        return file
    with (
        suppress(Exception),
        warnings.catch_warnings(action="ignore"),
    ):  # `load_fit` names the fault
        with h5py.File(file) as content:
            ours = "bayescoho_format" in content.attrs
        if not ours:
            return xr.load_datatree(file, engine="h5netcdf")
    return load_fit(file)


def outside_inputs(
    sources: Sequence[Draws], study: Source | None, flags: Flags, files: Sequence[Path] = ()
) -> tuple[Inputs, xr.DataTree]:
    """Return the study's inputs for these draws, and the draws as a fit.

    Several `sources` are several chains. They were read from `files`, if any.
    """
    # These bring SciPy and ArviZ, which the projection of a saved fit does without.
    from bayescoho.inference.outside.fit import outside_fit
    from bayescoho.inference.outside.parameters import DIMENSIONS, ROLES

    columns = with_flags(Study(), {"column": flags.get("column")}).data.columns
    roles = {role: name for role, name in columns.items() if role in ROLES}
    flags = flags | {
        "column": {key: own for key, own in columns.items() if key not in ROLES} or None
    }
    wanted = DIMENSIONS | {name: ROLES[role] for role, name in roles.items()}
    places = [file.name for file in files] or ["The draws"] * len(sources)
    chains = [
        draws_of_table(source, wanted)
        if isinstance(source, Path | pd.DataFrame)
        else draws_of_arrays(source, place)
        for source, place in zip(sources, places, strict=True)
    ]
    draws = chains[0] if len(chains) == 1 else as_chains(chains)
    inputs = load_inputs(Study() if study is None else study, **flags)
    if study is None and files:
        inputs = replace(inputs, name=safe_name(files[0].stem))
    if flags.get("ages") is not None:  # they hold over any that the draws have
        ages = inputs.study.model.ages
        inputs = replace(
            inputs, study=changed(inputs.study, {("projection", "ages"): ages}, "--ages")
        )
    asked = inputs.study.model.curve
    inputs, fit = outside_fit(draws, inputs, roles)
    if flags.get("curve") and asked != inputs.study.model.curve:
        raise InputError(
            f"--curve: these draws are of a {inputs.study.model.curve} curve. Leave the flag out."
        )
    return checked_scenario(
        inputs, fit["posterior"].to_dataset()["population"].values.tolist()
    ), fit
