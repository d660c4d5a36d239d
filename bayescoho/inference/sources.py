"""Fingerprints of this package's own source, so that nothing cached outlives a change to it."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_HERE = Path(__file__).parent
_GRAPH_SOURCES = (
    "../model/model.py",
    "../model/priors.py",
    "sampler/graphs.py",
    "sampler/entry.py",
    "../lifecycle/curves.py",
)


@cache
def graph_digest() -> str:
    """Return a hash of the files that define the model's density."""
    return _digest(_HERE / name for name in _GRAPH_SOURCES)


@cache
def fit_digest() -> str:
    """Return a hash of the files that make a fit, its checks and its tables."""
    return _digest(
        sorted(
            file
            for folder in ("inference", "model", "lifecycle")
            for file in (_HERE.parent / folder).rglob("*.py")
        )
    )


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
