"""Saved fits: one NetCDF file with the draws, the data, the study, the format and the versions."""

import io
import json
import warnings
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.notes import Note
from bayescoho.results.result import Inputs
from bayescoho.results.writing import safe_name
from bayescoho.runtime.cache import cache_folder, keep, sealed, trim, unsealed, versions
from bayescoho.runtime.text import named_path
from bayescoho.study.files import parse_study, study_text

FIT_FORMAT = 3
_REQUIRED = ("posterior", "states", "log_prior", "constant_data", "record")
# Draws in single precision are rounded to a step of at most these shares of their SD and their size.
# States keep five digits, since within a draw they must still add up as the model says.
_STEP_IN_SDS, _STEP_IN_SIZES, _STATES_STEP_IN_SIZES = 1 / 32, 1 / 64, 2**-15


def new_fit(
    groups: Mapping[str, xr.Dataset], key: str, converged: bool, attempts: int
) -> xr.DataTree:
    """Return a fit from its groups. `key` is the hash of all that it depends on."""
    groups = {
        name: group.assign({key: _rounded(group[key], name) for key in _bulky(group)})
        for name, group in groups.items()
    }
    fit = xr.DataTree.from_dict({**groups, "record": xr.Dataset()})
    fit.attrs = {
        "bayescoho_format": FIT_FORMAT,
        "versions": json.dumps(versions()),
        "key": key,
        "converged": int(converged),
        "attempts": attempts,
    }
    return fit


def converged(fit: xr.DataTree) -> bool:
    """Return whether the sampler converged or, if that is not known, that nothing says otherwise."""
    return bool(fit.attrs.get("converged", True))


def convergence_known(fit: xr.DataTree | None) -> bool:
    """Return False for outside draws that have no chains by which to judge them."""
    return fit is None or "converged" in fit.attrs


def with_tables(fit: xr.DataTree, **tables: pd.DataFrame) -> xr.DataTree:
    """Return the fit with tables recorded in it."""
    return recorded(fit, {name: _table_text(table) for name, table in tables.items()})


def saved_table(fit: xr.DataTree, name: str) -> pd.DataFrame:
    """Return a table of a fit: `data`, `parameters` or `checks`."""
    columns = json.loads(fit[f"record/{name}"].item())
    return pd.DataFrame({column: pd.Series(values, dtype=kind) for column, kind, values in columns})


def with_fault(fit: xr.DataTree | None, fault: str) -> list[str]:
    """Return the populations in which a fit's checks found one kind of fault."""
    if fit is None or "check_values" not in fit["record"]:
        return []
    checks = saved_table(fit, "check_values")
    return list(checks.loc[checks["fault"] == fault, "population"])


def with_inputs(fit: xr.DataTree, inputs: Inputs) -> xr.DataTree:
    """Return the fit with its study, data and notes recorded in it."""
    texts = {
        "name": inputs.name,
        "study": study_text(inputs.study),
        "notes": json.dumps([note.__getnewargs__() for note in inputs.notes]),
    }
    return recorded(fit, texts | {"data": _table_text(inputs.counts)})


def saved_inputs(fit: xr.DataTree) -> Inputs:
    """Return the study, data and notes that a fit was made from."""
    name, study, notes = (fit[f"record/{key}"].item() for key in ("name", "study", "notes"))
    study = parse_study(study, "The study in the saved fit")
    return Inputs(
        safe_name(name),
        study,
        saved_table(fit, "data"),
        tuple(Note(*each) for each in json.loads(notes)),
    )


def fit_bytes(fit: xr.DataTree) -> bytes:
    """Return the content of `fit.nc`.

    It is made in memory, since HDF5 can crash the process when a disk fills under it.
    """
    packed = {"zlib": True, "complevel": 1, "shuffle": True}
    encoding = {
        group.path: {
            name: packed | {"chunksizes": _chunk(*group[name].shape)}
            for name in _bulky(group.to_dataset())
        }
        for group in fit.children.values()
    }
    # A view that outlives a failed write would print an error of its own when collected.
    return bytes(fit.to_netcdf(engine="h5netcdf", encoding=encoding))


def read_fit(file: str | PathLike[str]) -> xr.DataTree:
    """Read a saved fit into memory as it was written, in any format, and leave the file closed."""
    path = named_path(file, "The saved fit")
    cure = "Name a fit.nc written by `bayescoho fit` or `bayescoho assess`."
    if not path.is_file():
        raise InputError(f"{path}: no such file. {cure}")
    try:
        with warnings.catch_warnings(action="ignore"), ExitStack() as opened:
            # `open_datatree` builds the tree several times over, and takes half as long again.
            groups = xr.open_groups(path, engine="h5netcdf")
            for group in groups.values():
                opened.enter_context(group)
            written = int(groups["/"].attrs.get("bayescoho_format", 0))
            fit = xr.DataTree.from_dict(groups).load() if 0 < written <= FIT_FORMAT else None
    except Exception:  # HDF5 reports damage in many ways
        raise InputError(f"{path}: not a saved fit, or one that was cut short. {cure}") from None
    if written > FIT_FORMAT:
        raise InputError(
            f"{path}: its format, {written}, is newer than this bayescoho, which reads format "
            f"{FIT_FORMAT}. Upgrade bayescoho."
        )
    if fit is None or any(group not in fit.children for group in _REQUIRED):
        raise InputError(f"{path}: not a whole fit saved by bayescoho. {cure}")
    return fit


def cached_fit(key: str, earlier: Path | None = None) -> xr.DataTree | None:
    """Return the fit with this key from the cache or the file `earlier`, if either has it whole."""
    for file in filter(None, (cache_folder("fits") / f"{key}.nc", earlier)):
        with suppress(InputError):
            if unsealed(file) and (fit := read_fit(file)).attrs.get("key") == key:
                return fit
    return None


def keep_fit(fit: xr.DataTree) -> None:
    """Put a fit in the cache."""
    keep("fits", f"{fit.attrs['key']}.nc", fit_bytes(fit))
    trim("fits")


def saved_fit_content(fit: xr.DataTree) -> bytes:
    """Return the content of `fit.nc`, with its checksum.

    A run changes only a fit's record and attributes. So where the cache has the fit, its draws are
    copied as they stand, and are not encoded again.
    """
    content = unsealed(cache_folder("fits") / f"{fit.attrs.get('key')}.nc")
    if content is None:
        return sealed(fit_bytes(fit))
    stream = io.BytesIO(content)
    xr.Dataset(attrs=fit.attrs).to_netcdf(stream, mode="a", engine="h5netcdf")
    fit["record"].to_dataset().to_netcdf(stream, mode="a", group="record", engine="h5netcdf")
    return sealed(stream.getvalue())


def _bulky(group: xr.Dataset) -> list[str]:
    """Return the variables that have draws for every year or count: those in single precision."""
    return [
        str(name)
        for name, values in group.items()
        if values.dtype == np.float32 and values.ndim > 2 and values.size
    ]


def _rounded(draws: xr.DataArray, group: str) -> xr.DataArray:
    """Drop the digits that are far below the draws' own spread, since noise does not compress."""
    values, share = draws.to_numpy(), _STATES_STEP_IN_SIZES if group == "states" else _STEP_IN_SIZES
    with np.errstate(invalid="ignore", over="ignore"):
        spread = values.std(axis=(0, 1), dtype=float).astype(np.float32)
        most = np.minimum(_STEP_IN_SDS * spread, share * abs(values))
        step = np.ldexp(np.float32(0.5), np.frexp(np.fmax(most, np.spacing(abs(values))))[1])
    return draws.copy(data=np.rint(values / step) * step)


def _chunk(chains: int, draws: int, *rest: int) -> tuple[int, ...]:
    """Return a block of all the draws of a few values. These are alike, so they compress well."""
    return chains, draws, *[1] * (len(rest) - 1), min(rest[-1], 8)


def recorded(fit: xr.DataTree, texts: Mapping[str, str]) -> xr.DataTree:
    """Return the fit with texts in its record."""
    fit = fit.copy()
    fit["record"] = (
        fit["record"]
        .to_dataset()
        .assign({name: xr.DataArray(text).astype(object) for name, text in texts.items()})
    )
    return fit


def _table_text(table: pd.DataFrame) -> str:
    """Return JSON that gives back every float exactly, whatever the columns are called."""
    return json.dumps(
        [[name, str(column.dtype), column.tolist()] for name, column in table.items()]
    )
