"""The three spawner-recruit curves.

Every curve has the same two parameters: `productivity`, the slope at the origin in recruits per
spawner, and `capacity`, the most recruits. A curve gives the median of recruits, not the mean.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

Curve = Literal["hockey-stick", "beverton-holt", "ricker"]
CURVES: tuple[Curve, ...] = get_args(Curve)
Floats = NDArray[np.float64]


class Operations(NamedTuple):
    """The array operations that a curve needs, so that NumPy and PyTensor share one definition."""

    minimum: Callable[..., Any]
    exp: Callable[..., Any]
    softplus: Callable[..., Any]


NUMPY = Operations(np.minimum, np.exp, lambda x: np.logaddexp(0.0, x))


def log_recruits(
    curve: Curve,
    log_spawners: Any,
    log_productivity: Any,
    log_capacity: Any,
    operations: Operations = NUMPY,
) -> Any:
    """Return the log of median recruits. All arguments broadcast."""
    unlimited = log_productivity + log_spawners
    match curve:
        case "hockey-stick":
            return operations.minimum(unlimited, log_capacity)
        case "beverton-holt":
            return unlimited - operations.softplus(unlimited - log_capacity)
        case "ricker":
            return unlimited - operations.exp(unlimited - log_capacity - 1.0)


def recruits(
    curve: Curve, spawners: ArrayLike, productivity: ArrayLike, capacity: ArrayLike
) -> Floats:
    """Return median recruits, in the units of `capacity`.

    With a = productivity, K = capacity and S = spawners, the hockey stick is min(a S, K),
    Beverton-Holt is a S / (1 + a S / K) and Ricker is a S exp(-a S / (e K)).
    """
    with np.errstate(divide="ignore"):
        logs = np.log(spawners), np.log(productivity), np.log(capacity)
    return np.asarray(np.exp(log_recruits(curve, *logs)), dtype=float)


def equilibrium(curve: Curve, productivity: ArrayLike, capacity: ArrayLike) -> Floats:
    """Return the unfished spawners that just replace themselves; NaN if productivity is 1 or less."""
    return np.asarray(np.multiply(capacity, _equilibrium_share(curve, productivity)))


def capacity_from_equilibrium(curve: Curve, productivity: ArrayLike, spawners: ArrayLike) -> Floats:
    """Return the capacity that puts the unfished equilibrium at `spawners`; NaN if none does."""
    return np.asarray(np.divide(spawners, _equilibrium_share(curve, productivity)))


def _equilibrium_share(curve: Curve, productivity: ArrayLike) -> Any:
    slope = np.asarray(productivity, dtype=float)
    slope = np.where(slope > 1, slope, np.nan)
    match curve:
        case "hockey-stick":
            return slope / slope
        case "beverton-holt":
            return 1 - 1 / slope
        case "ricker":
            return np.e * np.log(slope) / slope
