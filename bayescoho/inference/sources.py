"""Fingerprints of this package's own source, so that nothing cached outlives a change to it."""

import hashlib
import platform
import sysconfig
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from bayescoho.results.fits import versions

_HERE = Path(__file__).parent
_PACKAGE = _HERE.parent
# The sampler's graph is built from these modules of the model. The others give it only numbers.
_OF_GRAPH = ("reparameterise", "operations", "coordinates", "priors", "smolts", "terms/*")


@cache
def graph_digest() -> str:
    """Return a hash of the files that define the model's density."""
    files = [_HERE / f"sampler/{name}.py" for name in ("compiled", "entry", "graphs", "linking")]
    files += [_PACKAGE / f"lifecycle/{name}.py" for name in ("curves", "noise")]
    files += [file for name in _OF_GRAPH for file in sorted(_PACKAGE.glob(f"model/{name}.py"))]
    return _digest(files)


@cache
def fit_digest() -> str:
    """Return a hash of the machine and of the code that makes a fit's numbers, but not its words."""
    folders = (_PACKAGE / name for name in ("inference", "model", "lifecycle"))
    files = {file for folder in folders for file in folder.rglob("*.py")}
    files -= {_HERE / "notes.py", *_HERE.glob("validation/*.py"), *_HERE.glob("outside/*.py")}
    files |= {_PACKAGE / "results" / name for name in ("draws.py", "fits.py", "intervals.py")}
    return _digest(sorted(files)) + machine()


@cache
def package_digest() -> str:
    """Return a hash of all the code that a refit and its scores can run."""
    files = _PACKAGE.glob("*/**/*.py")
    return _digest(sorted(set(files) - set(_PACKAGE.glob("report/**/*.py"))))


@cache
def machine() -> str:
    """Return the platform and the libraries, with which the same seed gives the same draws."""
    return repr((sysconfig.get_platform(), platform.python_version(), versions()))


def text_digest(*parts: object) -> str:
    """Return a hash of things whose `repr` says all about them."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
