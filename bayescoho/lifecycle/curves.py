"""The three spawner-recruit curves.

Every curve has the same two parameters: `productivity`, the slope at the origin in recruits per
spawner, and `capacity`, the most recruits. A curve gives the median of recruits, not the mean.
Below, a is productivity, K is capacity and S is spawners.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

Curve = Literal["hockey-stick", "beverton-holt", "ricker"]
CURVES: tuple[Curve, ...] = get_args(Curve)
Floats = NDArray[np.float64]
# Keeps the log finite in a year of hatchery fish alone, if they are set to leave no offspring.
_LEAST_EFFECTIVE_SHARE = 1e-3


class Operations(NamedTuple):
    """The array operations that a curve needs, so that NumPy and PyTensor share one definition."""

    minimum: Callable[..., Any]
    exp: Callable[..., Any]
    softplus: Callable[..., Any]


NUMPY = Operations(np.minimum, np.exp, lambda x: np.logaddexp(0.0, x))


class CurveForm(ABC):
    """All that differs from one curve to another."""

    title: str
    """Its name in a sentence."""

    @abstractmethod
    def log_recruits(self, log_unlimited: Any, log_capacity: Any, operations: Operations) -> Any:
        """Return the log of median recruits, from the logs of a S and of K."""

    @abstractmethod
    def coefficient(self, productivity: Floats, capacity: Floats) -> Floats:
        """Return b, the second parameter in the curve's textbook form, which the kernel takes."""

    @abstractmethod
    def equilibrium_share(self, productivity: Floats) -> Floats:
        """Return the unfished equilibrium as a share of capacity. `productivity` is above 1."""

    @abstractmethod
    def yield_points(self, productivity: Floats, capacity: Floats) -> tuple[Floats, Floats, Floats]:
        """Return Smsy, Umsy and Sgen. `productivity` is above 1."""


class _HockeyStick(CurveForm):
    """R = min(a S, b), where b = K."""

    title = "hockey-stick"

    def log_recruits(self, log_unlimited: Any, log_capacity: Any, operations: Operations) -> Any:
        return operations.minimum(log_unlimited, log_capacity)

    def coefficient(self, productivity: Floats, capacity: Floats) -> Floats:
        return capacity

    def equilibrium_share(self, productivity: Floats) -> Floats:
        return np.where(np.isfinite(productivity), 1.0, np.nan)

    def yield_points(self, productivity: Floats, capacity: Floats) -> tuple[Floats, Floats, Floats]:
        smsy = capacity / productivity
        return smsy, 1 - 1 / productivity, smsy / productivity


class _BevertonHolt(CurveForm):
    """R = a S / (1 + b S), where b = a / K."""

    title = "Beverton-Holt"

    def log_recruits(self, log_unlimited: Any, log_capacity: Any, operations: Operations) -> Any:
        return log_unlimited - operations.softplus(log_unlimited - log_capacity)

    def coefficient(self, productivity: Floats, capacity: Floats) -> Floats:
        return productivity / capacity

    def equilibrium_share(self, productivity: Floats) -> Floats:
        return 1 - 1 / productivity

    def yield_points(self, productivity: Floats, capacity: Floats) -> tuple[Floats, Floats, Floats]:
        root = np.sqrt(productivity)
        smsy = capacity * (root - 1) / productivity
        return smsy, 1 - 1 / root, smsy / (productivity * (1 - smsy / capacity))


class _Ricker(CurveForm):
    """R = a S exp(-b S), where b = a / (e K) is the Ricker's beta."""

    title = "Ricker"

    def log_recruits(self, log_unlimited: Any, log_capacity: Any, operations: Operations) -> Any:
        return log_unlimited - operations.exp(log_unlimited - log_capacity - 1.0)

    def coefficient(self, productivity: Floats, capacity: Floats) -> Floats:
        return ricker_beta(productivity, capacity)

    def equilibrium_share(self, productivity: Floats) -> Floats:
        return np.e * np.log(productivity) / productivity

    def yield_points(self, productivity: Floats, capacity: Floats) -> tuple[Floats, Floats, Floats]:
        beta, umsy = ricker_beta(productivity, capacity), ricker_umsy(np.log(productivity))
        return umsy / beta, umsy, -_lambert(-umsy / productivity) / beta


FORMS: dict[Curve, CurveForm] = {
    "hockey-stick": _HockeyStick(),
    "beverton-holt": _BevertonHolt(),
    "ricker": _Ricker(),
}


def effective_share(phos: Any, hatchery_success: Any) -> Any:
    """Return the natural-origin spawners that one spawner is worth, where `phos` are hatchery fish."""
    return (1 - phos + hatchery_success * phos).clip(_LEAST_EFFECTIVE_SHARE, np.inf)


def log_recruits(
    curve: Curve,
    log_spawners: Any,
    log_productivity: Any,
    log_capacity: Any,
    operations: Operations = NUMPY,
) -> Any:
    """Return the log of median recruits. All arguments broadcast."""
    return FORMS[curve].log_recruits(log_productivity + log_spawners, log_capacity, operations)


def recruits(
    curve: Curve, spawners: ArrayLike, productivity: ArrayLike, capacity: ArrayLike
) -> Floats:
    """Return median recruits, in the units of `capacity`."""
    with np.errstate(divide="ignore"):
        logs = np.log(spawners), np.log(productivity), np.log(capacity)
    return np.asarray(np.exp(log_recruits(curve, *logs)), dtype=float)


def equilibrium(curve: Curve, productivity: ArrayLike, capacity: ArrayLike) -> Floats:
    """Return the unfished spawners that just replace themselves; NaN if productivity is 1 or less."""
    return np.asarray(np.multiply(capacity, _equilibrium_share(curve, productivity)))


def capacity_from_equilibrium(curve: Curve, productivity: ArrayLike, spawners: ArrayLike) -> Floats:
    """Return the capacity that puts the unfished equilibrium at `spawners`; NaN if none does."""
    return np.asarray(np.divide(spawners, _equilibrium_share(curve, productivity)))


def ricker_beta(productivity: ArrayLike, capacity: ArrayLike) -> Floats:
    """Return beta in R = a S exp(-beta S), per spawner: a / (e K)."""
    return np.asarray(np.divide(productivity, np.multiply(np.e, capacity)))


def ricker_umsy(log_productivity: Floats) -> Floats:
    """Return the Ricker's Umsy: 1 - W(exp(1 - ln a)), with W the Lambert function."""
    return 1 - _lambert(np.exp(1 - log_productivity))


def _lambert(values: Floats) -> Floats:
    from scipy.special import lambertw  # reading a study should not wait for SciPy

    return np.asarray(lambertw(values).real)  # type: ignore[call-overload, unused-ignore]


def _equilibrium_share(curve: Curve, productivity: ArrayLike) -> Floats:
    slope = np.asarray(productivity, dtype=float)
    return FORMS[curve].equilibrium_share(np.where(slope > 1, slope, np.nan))
