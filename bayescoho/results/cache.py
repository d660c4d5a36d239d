"""Finished fits and refits, kept by the hash of all that they depend on.

Each entry carries a checksum of its content. One that fails it is made again.
"""

import io
import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.results.fits import fit_bytes, read_fit
from bayescoho.results.writing import write_whole
from bayescoho.runtime.cache import cache_folder

# The oldest entries past these sizes are dropped.
MOST_BYTES = {"fits": 2e9, "refits": 5e8}
_CHECKSUM_BYTES = 4


def cached_fit(key: str, earlier: Path | None = None) -> xr.DataTree | None:
    """Return the fit with this key from the cache or the file `earlier`, if either has it whole."""
    for file in filter(None, (cache_folder("fits") / f"{key}.nc", earlier)):
        with suppress(InputError):
            if _unsealed(file) and (fit := read_fit(file)).attrs.get("key") == key:
                return fit
    return None


def keep_fit(fit: xr.DataTree) -> None:
    """Put a fit in the cache."""
    _keep("fits", f"{fit.attrs['key']}.nc", fit_bytes(fit))
    trim("fits")


def saved_fit_content(fit: xr.DataTree) -> bytes:
    """Return the content of `fit.nc`, with its checksum.

    A run changes only a fit's record and attributes. So where the cache has the fit, its draws are
    copied as they stand, and are not encoded again.
    """
    content = _unsealed(cache_folder("fits") / f"{fit.attrs.get('key')}.nc")
    if content is None:
        return sealed(fit_bytes(fit))
    stream = io.BytesIO(content)
    xr.Dataset(attrs=fit.attrs).to_netcdf(stream, mode="a", engine="h5netcdf")
    fit["record"].to_dataset().to_netcdf(stream, mode="a", group="record", engine="h5netcdf")
    return sealed(stream.getvalue())


def cached_tables(key: str) -> dict[str, pd.DataFrame] | None:
    """Return the tables of the refit with this key, if the cache has them whole."""
    if content := _unsealed(cache_folder("refits") / key):
        return {name: pd.DataFrame(table) for name, table in json.loads(bytes(content)).items()}
    return None


def keep_tables(key: str, tables: Mapping[str, pd.DataFrame]) -> None:
    """Put the tables of a refit in the cache."""
    columns = {name: table.to_dict("list") for name, table in tables.items()}
    _keep("refits", key, json.dumps(columns).encode())


def sealed(content: bytes) -> bytes:
    """Return content with its checksum at the end, where a reader of NetCDF does not look."""
    return content + zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


def trim(kind: str) -> None:
    """Drop the oldest entries of a kind that there is no room for. The newest always stays."""
    with suppress(OSError):  # another run is tidying it
        files = [file for file in cache_folder(kind).rglob("*") if file.is_file()]
        files.sort(key=lambda file: -file.stat().st_mtime)
        used = np.cumsum([file.stat().st_size for file in files])
        for file in files[max(1, int((used <= MOST_BYTES[kind]).sum())) :]:
            file.unlink()


def _keep(kind: str, name: str, content: bytes) -> None:
    with suppress(OSError):  # a full cache must not cost this run its work
        write_whole(cache_folder(kind) / name, sealed(content))


def _unsealed(file: Path) -> memoryview | None:
    """Return a file's content if it is whole. HDF5 must never see one that is not."""
    with suppress(OSError):
        whole = memoryview(file.read_bytes())
        content, checksum = whole[:-_CHECKSUM_BYTES], whole[-_CHECKSUM_BYTES:]
        if zlib.crc32(content) == int.from_bytes(checksum):
            return content
    return None
