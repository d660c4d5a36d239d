"""Finished fits and refits, kept by the hash of all that they depend on.

Each entry carries a checksum of its content. One that fails it is made again.
"""

import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.results.fits import fit_bytes, load_fit
from bayescoho.results.writing import Content, write_whole
from bayescoho.runtime.cache import cache_folder

# The oldest entries past these sizes are dropped.
MOST_BYTES = {"fits": 2e9, "refits": 5e8}
# Every run records these afresh in the fit that it takes from the cache.
_INPUTS = ("name", "study", "notes", "data", "checks")


def cached_fit(key: str, earlier: Path | None = None) -> xr.DataTree | None:
    """Return the fit with this key from the cache or the file `earlier`, if either has it whole."""
    for file in filter(None, (cache_folder("fits") / f"{key}.nc", earlier)):
        with suppress(InputError):
            fit = load_fit(file)
            if fit.attrs.get("key") == key and fit.attrs.get("checksum") == _checksum(fit):
                return fit
    return None


def keep_fit(fit: xr.DataTree) -> None:
    """Give a fit its checksum, which later copies carry too, and put it in the cache."""
    fit.attrs["checksum"] = _checksum(fit)
    _keep("fits", f"{fit.attrs['key']}.nc", fit_bytes(fit))
    trim("fits")


def cached_tables(key: str) -> dict[str, pd.DataFrame] | None:
    """Return the tables of the refit with this key, if the cache has them whole."""
    with suppress(OSError):
        checksum, _, content = (cache_folder("refits") / key).read_bytes().partition(b"\n")
        if checksum == b"%d" % zlib.crc32(content):
            return {name: pd.DataFrame(table) for name, table in json.loads(content).items()}
    return None


def keep_tables(key: str, tables: Mapping[str, pd.DataFrame]) -> None:
    """Put the tables of a refit in the cache."""
    content = json.dumps({name: table.to_dict("list") for name, table in tables.items()}).encode()
    _keep("refits", key, b"%d\n%s" % (zlib.crc32(content), content))


def trim(kind: str) -> None:
    """Drop the oldest `fits` or `refits` that there is no room for. The newest always stays."""
    with suppress(OSError):  # another run is tidying it
        files = [file for file in cache_folder(kind).rglob("*") if file.is_file()]
        files.sort(key=lambda file: -file.stat().st_mtime)
        used = np.cumsum([file.stat().st_size for file in files])
        for file in files[max(1, int((used <= MOST_BYTES[kind]).sum())) :]:
            file.unlink()


def _keep(kind: str, name: str, content: Content) -> None:
    with suppress(OSError):  # a full cache must not cost this run its work
        write_whole(cache_folder(kind) / name, content)


def _checksum(fit: xr.DataTree) -> int:
    checksum = zlib.crc32(b"%d %d" % (fit.attrs["converged"], fit.attrs["attempts"]))
    for group in sorted(fit.children):
        for name in sorted(map(str, fit[group].variables)):
            if group != "record" or name not in _INPUTS:
                values = fit[group][name].to_numpy()
                # Text comes back from a file with another type.
                is_text = values.dtype.kind in "OUT"
                content = repr(values.tolist()).encode() if is_text else values.tobytes()
                checksum = zlib.crc32(content, zlib.crc32(name.encode(), checksum))
    return checksum
