"""Which past fit stands for each future brood."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from bayescoho.study.steelhead import Cycle


def code_years(years: NDArray[np.int64], fitted: Collection[int], cycle: Cycle | None) -> list[int]:
    """Return the code year, among those `fitted`, that each of `years` repeats.

    With a cycle it is the year at the same phase of the cycle that holds the peak. With none, the
    future runs back through the fitted years, then forward, and so on.
    """
    if cycle is not None:
        first = cycle.peak - (cycle.period - 1) // 2
        repeated = first + (years - first) % cycle.period
    else:
        span = max(fitted) - min(fitted)
        repeated = min(fitted) + np.abs((years - max(fitted)) % max(2 * span, 1) - span)
    return [stand_in(int(year), fitted, cycle) for year in repeated]


def stand_in(year: int, fitted: Collection[int], cycle: Cycle | None) -> int:
    """Return `year` if it is fitted; else the same phase a cycle on, its mirror about the peak, or the nearest."""
    choices = [year] if cycle is None else [year, year + cycle.period, 2 * cycle.peak - year]
    nearest = min(fitted, key=lambda other: abs(other - year))
    return next((choice for choice in choices if choice in fitted), nearest)
