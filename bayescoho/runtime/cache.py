"""Where finished fits and compiled code are kept between runs."""

import atexit
import os
import shutil
import tempfile
import uuid
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path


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
