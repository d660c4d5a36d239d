"""The arrays that the kernel takes: their kinds, their memory, and how paths are cut into blocks."""

import math
import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayescoho.runtime.limits import require_memory, thread_count
from bayescoho.study.schema import Study

LONGEST_DEFAULT_OUTCOME = 100

# With fewer paths in a draw, its risk could not be told from path noise.
LEAST_PATHS_PER_DRAW = 4
# Populations times paths in a block: large enough to hide Python, small enough for the cache.
_BLOCK_CELLS = 8192
_MANY_POPULATIONS = 64
_SAMPLE_PATHS = 4000
_SAMPLE_CELLS = 12_000_000

Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Counts = NDArray[np.uint32]
Flags = NDArray[np.bool_]

NOTHING = np.empty((0, 0, 0), np.float32)
_CACHE_LINE = 64


class Batches(NamedTuple):
    """Paths go in equal batches. Each draw that is used has one."""

    number: int
    size: int

    @property
    def paths(self) -> int:
        """The paths in all: those asked for, rounded up to whole batches."""
        return self.number * self.size


class Workspace(threading.local):
    """Named arrays, apart for each thread. Asking for a name again overwrites its last array.

    They serve block after block, since fresh pages from the operating system cost as much as the
    noise that fills them.
    """

    def __init__(self) -> None:
        self._held: dict[str, Singles] = {}

    def array(self, name: str, shape: tuple[int, ...]) -> Singles:
        """Return an array of arbitrary values, which starts on a cache line."""
        size = math.prod(shape)
        if name not in self._held or len(self._held[name]) < size:
            fresh = np.zeros(size + _CACHE_LINE, np.float32)
            self._held[name] = fresh[-fresh.ctypes.data % _CACHE_LINE // fresh.itemsize :]
        return self._held[name][:size].reshape(shape)

    def take(self, name: str, values: Singles, draws: Integers) -> Singles:
        """Return `values`, whose last axis is the draw, for each of `draws`."""
        if values is NOTHING:
            return values
        out = self.array(name, (*values.shape[:-1], len(draws)))
        if values.shape[-1] == 1:
            out[:] = values
            return out
        return values.take(draws, axis=-1, out=out, mode="clip")


def singles(values: ArrayLike, shape: tuple[int, ...] | None = None) -> Singles:
    """Return a new array in the kernel's form, broadcast to `shape`."""
    values = values if shape is None else np.broadcast_to(values, shape)
    return np.array(values, dtype=np.float32, order="C")


def batches_of(study: Study, available: int | None = None) -> Batches:
    """Share the study's paths out over at most `available` draws."""
    paths, most = study.paths, min(study.projection.draws, available or math.inf)
    size = min(max(math.ceil(paths / most), LEAST_PATHS_PER_DRAW), paths)
    return Batches(math.ceil(paths / size), size)


def outcome_years(study: Study) -> int:
    """Return the years over which spawners and harvest are summarised."""
    projection = study.projection
    return projection.outcome_years or min(max(projection.horizons), LONGEST_DEFAULT_OUTCOME)


def block_paths(populations: int) -> int:
    """Return the paths in a block."""
    least = 1024 if populations <= _MANY_POPULATIONS else 256
    return min(max(_BLOCK_CELLS // populations // 64 * 64, least), 4032)


def sample_paths(populations: int, years: int) -> int:
    """Return the most paths that are kept whole, for medians, tiers and fan charts."""
    return min(max(_SAMPLE_CELLS // (populations * years), 200), _SAMPLE_PATHS)


def require_projection_memory(study: Study, populations: int, estimates: int, rules: int) -> None:
    """Refuse a projection that memory cannot hold. The number of paths does not matter."""
    projection, summarised = study.projection, outcome_years(study)
    cells = populations * rules * len(projection.horizons) * 2 * batches_of(study).number
    results = 4.0 * cells * (estimates + 4) + 40.0 * populations * estimates * rules * summarised
    arrays = 4.0 * (8 + len(study.covariates))
    blocks = block_paths(populations) * max(*projection.horizons, summarised) * thread_count()
    sample = sample_paths(populations, summarised) * summarised * 3
    require_memory(
        results + arrays * populations * max(blocks, sample),
        "The projection",
        'Lower "projection.draws", or ask for fewer horizons, rates and rules.',
    )
