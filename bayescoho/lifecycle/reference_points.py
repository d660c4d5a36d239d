"""Reference points of a spawner-recruit curve, in closed form.

They belong to the median curve, with no noise and no hatchery fish.

=========== ==========================================================================
equilibrium unfished spawners that just replace themselves
smsy        spawners that leave the greatest surplus of recruits
umsy        the harvest rate that takes that surplus
sgen        spawners that rebuild to `smsy` in one unfished generation
=========== ==========================================================================
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bayescoho.lifecycle.curves import FORMS, Curve, Floats, equilibrium

SHARES = (0.7, 0.8, 0.9)
"""The shares of the most yield, and of the most recruits, at which profiles are drawn."""


def reference_points(
    curve: Curve, productivity: ArrayLike, capacity: ArrayLike
) -> dict[str, Floats]:
    """Return `equilibrium`, `smsy`, `umsy` and `sgen`, each NaN where the curve has none.

    Parameters
    ----------
    curve
        The name of the curve.
    productivity
        Recruits per spawner at the origin.
    capacity
        The most recruits. It broadcasts with `productivity`, and sets the units of spawners.
    """
    slope, most = np.asarray(productivity, dtype=float), np.asarray(capacity, dtype=float)
    exists = (slope > 1) & (most > 0) & np.isfinite(slope) & np.isfinite(most)
    slope, most = np.where(exists, slope, np.nan), np.where(exists, most, np.nan)
    smsy, umsy, sgen = FORMS[curve].yield_points(slope, most)
    return {
        "equilibrium": np.asarray(equilibrium(curve, slope, most)),
        "smsy": np.asarray(smsy),
        "umsy": np.asarray(umsy),
        "sgen": np.asarray(sgen),
    }


def ricker_points(log_alpha: ArrayLike, beta: ArrayLike) -> dict[str, Floats]:
    """Return the benchmarks of R = S exp(log_alpha - beta S), each NaN where the curve has none.

    Besides `smsy`, `umsy` and `sgen`, they are `smax`, the spawners that give the most recruits,
    `msy`, the most yield, and `alpha` and `beta`. For the mean curve, add half the residual
    variance to `log_alpha`. Where each spawner costs 1 + theta recruits, subtract ln(1 + theta).
    """
    intercept, decline = np.broadcast_arrays(np.asarray(log_alpha, float), np.asarray(beta, float))
    alpha, smax = np.exp(intercept), 1 / np.where(decline > 0, decline, np.nan)
    points = reference_points("ricker", alpha, alpha * smax / np.e)
    smsy, umsy = points["smsy"], points["umsy"]
    others = {"smax": smax, "msy": smsy * umsy / (1 - umsy), "alpha": alpha, "beta": decline}
    return points | others


def ricker_profiles(points: Mapping[str, Floats], spawners: Floats) -> dict[str, Floats]:
    """Return each profile by (share, escapement), from the `ricker_points` of many draws.

    `yield` is the chance of at least that share of the most yield, and `recruitment` of the most
    recruits. `overfishing` is the chance of less yield than that, from too few spawners. A draw that
    never exceeds replacement has no yield, and any fishing overfishes it.
    """
    fish, shares = spawners[:, None], np.array(SHARES)[:, None, None]
    recruits = fish * points["alpha"] * np.exp(-points["beta"] * fish)
    enough = recruits - fish >= shares * points["msy"]
    most_recruits = points["alpha"] * points["smax"] / np.e
    return {
        "yield": enough.mean(axis=-1),
        "overfishing": (~enough & ~(fish >= points["smsy"])).mean(axis=-1),
        "recruitment": (recruits >= shares * most_recruits).mean(axis=-1),
    }


def why_no_reference_points(curve: Curve, productivity: float, capacity: float) -> str | None:
    """Return a sentence that says why one curve has no reference points, or None if it has them.

    A Ricker fit with beta of zero or less has an infinite or negative `capacity`.
    """
    if np.isnan(productivity) or np.isnan(capacity):
        return "The curve could not be fitted, so it has no reference points."
    if not 0 < capacity < np.inf:
        return (
            f"The {FORMS[curve].title} curve shows no density "
            "dependence: recruits per spawner do not fall as spawners rise, so no escapement "
            "gives the most yield."
        )
    if productivity <= 1:
        return (
            f"The curve never exceeds replacement (at most {productivity:.2f} recruits per "
            "spawner), so there is no surplus to harvest and no equilibrium."
        )
    if np.isinf(productivity):
        return (
            "The data put no upper limit on productivity, so they cannot show how few spawners "
            "give the most yield."
        )
    return None
