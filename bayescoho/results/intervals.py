"""The interval that every output reports: central 80%, as in the agencies' papers."""

import numpy as np
from numpy.typing import ArrayLike

INTERVAL = 0.8
LOWER = 0.1
UPPER = 0.9
# Two simulated risks can be told apart if they differ by more than this many Monte Carlo errors.
STANDARD_ERRORS = 2


def interval(draws: ArrayLike) -> dict[str, float]:
    """Return the `median`, `lower` and `upper`. Draws with no value rank lowest, and are never dropped."""
    ranked = np.where(np.isnan(draws), -np.inf, draws)
    quantiles = np.quantile(ranked, [0.5, LOWER, UPPER], method="nearest")
    known = np.where(np.isinf(quantiles), np.nan, quantiles).tolist()
    return dict(zip(("median", "lower", "upper"), known, strict=True))
