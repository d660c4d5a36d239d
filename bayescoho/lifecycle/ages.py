"""Age at return. `shares` holds the share of a brood that returns at each age."""

import math
from collections.abc import Mapping

# Shares that were estimated in single precision can put a true half just under one.
_ROUNDING = 1e-6


def mean_age(shares: Mapping[int, float]) -> float:
    """Return the mean age at return, in years."""
    return sum(age * share for age, share in shares.items())


def generation_years(shares: Mapping[int, float]) -> int:
    """Return the mean age at return in whole years. A half goes up."""
    return math.floor(mean_age(shares) + 0.5 + _ROUNDING)
