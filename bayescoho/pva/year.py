"""One year of the life cycle in plain NumPy, in the order of `docs/methods/projection.md`.

This is the definition. `engine/kernel.py` computes the same thing quickly, and the tests hold the
two equal. Every array broadcasts, so a call may cover one path or many.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayescoho.lifecycle import curves
from bayescoho.lifecycle.curves import Curve, Floats
from bayescoho.lifecycle.noise import log_sd

# Standard normals and their weights, for averaging over the error of the fishery.
_NORMALS = np.linspace(-9, 9, 145)
_WEIGHTS = np.exp(-(_NORMALS**2) / 2) / np.exp(-(_NORMALS**2) / 2).sum()
_LOG_MORTALITIES = (-40.0, 40.0)
_BISECTIONS = 36


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """One population's parameters. Capacity, caps and thresholds are in fish."""

    curve: Curve
    productivity: float
    capacity: float
    broodstock_rate: float = 0.0
    hatchery_success: float = 1.0
    spawner_cap: float = np.inf
    recruit_cap: float = np.inf
    depensation_threshold: float = 0.0
    failure_threshold: float = 0.0


class Year(NamedTuple):
    """What became of a year's run."""

    harvest: Floats
    natural_spawners: Floats
    recruits: Floats


def natural_run(recruits: Mapping[int, Floats], ages: Mapping[int, float], year: int) -> Floats:
    """Return N(t), the sum over ages of share(age) R(t - age). `recruits` is by brood year."""
    return np.asarray(sum(share * recruits.get(year - age, 0.0) for age, share in ages.items()))


def rate_with_mortality_error(target: Floats, cv: float, normal: Floats) -> Floats:
    """Return f = 1 - exp(-F), where F is log-normal with that `cv` and f averages `target`."""
    return -np.expm1(-median_mortality(target, cv) * np.exp(log_sd(cv) * normal))


def rate_with_normal_error(target: Floats, cv: float, normal: Floats) -> Floats:
    """Return f = target (1 + cv z), held between 0 and 1 (PFMC 2021)."""
    return np.clip(target * (1 + cv * normal), 0, 1)


def live_year(
    own: Parameters,
    run: Floats,
    rate: Floats,
    survival: Floats,
    strays: ArrayLike = 0.0,
    phos: ArrayLike = 0.0,
) -> Year:
    """Fish a natural run, let the rest spawn, and return their brood.

    Parameters
    ----------
    own
        The population's parameters.
    run
        N, from `natural_run`.
    rate
        f, the realised harvest rate.
    survival
        The brood's recruits as a multiple of the curve: exp(all terms), times any change in production.
    strays, phos
        Hatchery fish, as a number before harvest or as their share of all spawners.
    """
    natural = run * (1 - rate) * (1 - own.broodstock_rate)
    hatchery = np.multiply(strays, 1 - rate) + natural * np.divide(phos, np.subtract(1, phos))
    spawners = natural + own.hatchery_success * hatchery
    return Year(run * rate, natural, brood(own, spawners, survival))


def brood(own: Parameters, spawners: Floats, survival: Floats) -> Floats:
    """Return R = curve(S) x survival x depensation, within the limits."""
    parents = np.minimum(spawners, own.spawner_cap)
    recruits = curves.recruits(own.curve, parents, own.productivity, own.capacity) * survival
    if own.depensation_threshold:
        recruits = recruits * (1 - 0.05 ** (spawners / own.depensation_threshold))
    return np.where(spawners < own.failure_threshold, 0.0, np.minimum(recruits, own.recruit_cap))


def median_mortality(target: ArrayLike, cv: float) -> Floats:
    """Return the median of a log-normal fishing mortality F such that 1 - exp(-F) averages `target`."""
    wanted, errors = np.asarray(target, dtype=float), log_sd(cv) * _NORMALS
    low, high = (np.full(wanted.shape, end) for end in _LOG_MORTALITIES)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        under = -np.expm1(-np.exp(middle[..., None] + errors)) @ _WEIGHTS < wanted
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return np.where(wanted > 0, np.exp(high), 0.0)
