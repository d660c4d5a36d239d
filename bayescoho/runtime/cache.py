"""The cache: finished fits, refits and compiled code, each under a hash of all that it depends on.

One checksum guards every entry, and one that fails it is made again. Results are kept as NetCDF or
JSON, so nothing damaged is ever unpickled or run.
"""

import atexit
import hashlib
import json
import os
import platform
import shutil
import sysconfig
import tempfile
import uuid
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from itertools import accumulate
from pathlib import Path

import pandas as pd
from platformdirs import user_cache_path

from bayescoho import __version__

# The oldest entries past these sizes are dropped.
MOST_BYTES = {"fits": 2e9, "refits": 5e8}
_CHECKSUM_BYTES = 4
_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "pandas", "xarray")
# The sampler's graph is built from these modules of the model. The others give it only numbers.
_OF_GRAPH = ("reparameterise", "operations", "bends", "coordinates", "priors", "smolts", "terms/*")
_NOT_OF_FIT = ("notes", "stored", "validation/*", "outside/*")


def cache_folder(name: str) -> Path:
    """Return a writable folder in the cache.

    The cache is ``$BAYESCOHO_CACHE`` or the user's cache folder. Where that is read-only, a
    temporary folder serves until the process ends.
    """
    folder = Path(os.environ.get("BAYESCOHO_CACHE") or user_cache_path("bayescoho")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not tempfile: on Windows it takes a refusal for a clash of names, and keeps trying.
        probe = folder / f".{uuid.uuid4().hex}.probe"
        probe.touch()
        probe.unlink(missing_ok=True)
    except OSError:
        folder = _temporary_cache() / name
        folder.mkdir(parents=True, exist_ok=True)
    return folder


@cache
def _temporary_cache() -> Path:
    folder = tempfile.mkdtemp(prefix="bayescoho-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def keep(kind: str, name: str, content: bytes) -> None:
    """Put an entry in the cache, for `unsealed` to read."""
    with suppress(OSError):  # a full cache must not cost this run its work
        write_whole(cache_folder(kind) / name, sealed(content))


def keep_tables(key: str, tables: Mapping[str, pd.DataFrame]) -> None:
    """Put the tables of a refit in the cache."""
    columns = {name: table.to_dict("list") for name, table in tables.items()}
    keep("refits", key, json.dumps(columns).encode())


def cached_tables(key: str) -> dict[str, pd.DataFrame] | None:
    """Return the tables of the refit with this key, if the cache has them whole."""
    if content := unsealed(cache_folder("refits") / key):
        return {name: pd.DataFrame(table) for name, table in json.loads(bytes(content)).items()}
    return None


def trim(kind: str) -> None:
    """Drop the oldest entries of a kind that there is no room for. The newest always stays."""
    with suppress(OSError):  # another run is tidying it
        files = [file for file in cache_folder(kind).rglob("*") if file.is_file()]
        files.sort(key=lambda file: -file.stat().st_mtime)
        used = accumulate(file.stat().st_size for file in files)
        for file in files[max(1, sum(size <= MOST_BYTES[kind] for size in used)) :]:
            file.unlink()


def write_whole(file: Path, content: str | bytes) -> None:
    """Write a file under a temporary name, then rename it."""
    temporary = file.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with temporary.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(file)
    finally:
        temporary.unlink(missing_ok=True)


def checksum(content: bytes | memoryview) -> bytes:
    """Return the bytes by which damage to some content shows."""
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


def checksum_of_files(files: Iterable[Path]) -> bytes:
    """Return one checksum for files that another library writes, such as numba's machine code."""
    return checksum(b"".join(map(Path.read_bytes, files)))


def sealed(content: bytes) -> bytes:
    """Return content with its checksum at the end, where a reader of NetCDF does not look."""
    return content + checksum(content)


def unsealed(file: Path) -> memoryview | None:
    """Return a file's content if it is whole. HDF5 must never see one that is not."""
    with suppress(OSError):
        whole = memoryview(file.read_bytes())
        if checksum(content := whole[:-_CHECKSUM_BYTES]) == whole[-_CHECKSUM_BYTES:]:
            return content
    return None


def versions() -> dict[str, str]:
    """Return the version of bayescoho and of each library that its numbers rest on."""
    return {"bayescoho": __version__} | {name: version(name) for name in _LIBRARIES}


@cache
def graph_digest() -> str:
    """Return a hash of the files that define the model's density."""
    files = [
        _PACKAGE / f"inference/sampler/{name}.py"
        for name in ("compiled", "entry", "graphs", "linking")
    ]
    files += [_PACKAGE / f"lifecycle/{name}.py" for name in ("curves", "noise")]
    files += [file for name in _OF_GRAPH for file in sorted(_PACKAGE.glob(f"model/{name}.py"))]
    return _digest(files)


@cache
def fit_digest() -> str:
    """Return a hash of the machine and of the code that makes a fit's numbers, but not its words."""
    folders = (_PACKAGE / name for name in ("inference", "model", "lifecycle"))
    files = {file for folder in folders for file in folder.rglob("*.py")}
    files -= {file for name in _NOT_OF_FIT for file in _PACKAGE.glob(f"inference/{name}.py")}
    files |= {_PACKAGE / "results" / name for name in ("draws.py", "fits.py")}
    return _digest(sorted(files)) + machine()


@cache
def package_digest() -> str:
    """Return a hash of all the code that a refit and its scores can run, and of the notes' words."""
    files = {*_PACKAGE.glob("*/**/*.py"), *_PACKAGE.glob("catalogue/*.toml")}
    return _digest(sorted(files - set(_PACKAGE.glob("report/**/*.py"))))


@cache
def machine() -> str:
    """Return the platform and the libraries, with which the same seed gives the same draws."""
    return repr((sysconfig.get_platform(), platform.python_version(), versions()))


def text_digest(*parts: object) -> str:
    """Return a hash of things whose `repr` says all about them."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
