"""Effective population size (Spencer 1999, equation 1)."""

import numpy as np
from numpy.typing import ArrayLike

INBREEDING_SIZE = 50
LONG_TERM_SIZE = 500


def effective_size(yearly_spawners: ArrayLike, mean_age: float, ratio: float) -> float:
    """Return the effective size of a generation: ratio x mean age x the harmonic mean of spawners.

    `yearly_spawners` holds each generation's mean spawners a year, in fish, and `ratio` is
    effective breeders per spawner. One generation with no spawners makes the size 0.
    """
    spawners = np.asarray(yearly_spawners, dtype=float)
    return float(ratio * mean_age / np.mean(1 / spawners)) if spawners.all() else 0.0


def heterozygosity_kept(size: float, generations: int) -> float:
    """Return the share of heterozygosity that drift leaves: (1 - 1 / (2 size)) ^ generations."""
    return (1 - 1 / (2 * size)) ** generations if size > 0.5 else 0.0
