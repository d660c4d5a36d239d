"""Finished fits, kept by the hash of all that they depend on."""

from contextlib import suppress
from pathlib import Path

import xarray as xr

from bayescoho.errors import InputError
from bayescoho.results.fits import fit_bytes, load_fit
from bayescoho.results.writing import write_whole
from bayescoho.runtime.cache import cache_folder

MOST_BYTES = 2e9


def cached_fit(key: str, earlier: Path | None = None) -> xr.DataTree | None:
    """Return the fit with this key from the cache or the file `earlier`, if either has it whole."""
    for file in filter(None, (cache_folder("fits") / f"{key}.nc", earlier)):
        with suppress(InputError):
            if (fit := load_fit(file)).attrs["key"] == key:
                return fit
    return None


def keep_fit(fit: xr.DataTree) -> None:
    """Put a fit in the cache, and drop the oldest ones past `MOST_BYTES`."""
    folder = cache_folder("fits")
    # A full cache, or another run tidying it, must not cost this run its fit.
    with suppress(OSError):
        write_whole(folder / f"{fit.attrs['key']}.nc", fit_bytes(fit))
        newest, *older = sorted(folder.iterdir(), key=lambda file: -file.stat().st_mtime)
        used = newest.stat().st_size
        for file in older:
            used += file.stat().st_size
            if used > MOST_BYTES:
                file.unlink()
