"""A fingerprint of the model's own source, so that nothing cached outlives a change to it."""

import hashlib
from functools import cache
from pathlib import Path

_HERE = Path(__file__).parent
_GRAPH_SOURCES = ("model.py", "priors.py", "graphs.py", "entry.py", "../lifecycle/curves.py")


@cache
def source_digest() -> str:
    """Return a hash of the files that define the model's density."""
    sources = b"".join((_HERE / name).read_bytes() for name in _GRAPH_SOURCES)
    return hashlib.sha256(sources).hexdigest()
