"""How paths are shared out over draws and cut into blocks, and the memory that they take."""

import math
from typing import NamedTuple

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


class Batches(NamedTuple):
    """Paths go in equal batches. Each draw that is used has one."""

    number: int
    size: int

    @property
    def paths(self) -> int:
        """The paths in all: those asked for, rounded up to whole batches."""
        return self.number * self.size


def batches_of(study: Study, available: int | None = None) -> Batches:
    """Share the study's paths out over at most `available` draws."""
    paths, most = study.projection.paths, min(study.projection.draws, available or math.inf)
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
