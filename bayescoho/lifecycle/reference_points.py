"""Reference points of a spawner-recruit curve, in closed form.

They belong to the median curve, with no noise and no hatchery fish.

=========== ==========================================================================
equilibrium unfished spawners that just replace themselves
smsy        spawners that leave the greatest surplus of recruits
umsy        the harvest rate that takes that surplus
sgen        spawners that rebuild to `smsy` in one unfished generation
=========== ==========================================================================
"""

import numpy as np
from numpy.typing import ArrayLike

from bayescoho.lifecycle.curves import FORMS, Curve, Floats, equilibrium, ricker_umsy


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


def ricker_smsy(log_alpha: ArrayLike, beta: ArrayLike) -> Floats:
    """Return the Smsy of R = S exp(log_alpha - beta S); NaN unless both are above zero.

    For the mean curve, add half the residual variance to `log_alpha`. Where each spawner costs
    1 + theta recruits, subtract ln(1 + theta).
    """
    intercept, decline = np.asarray(log_alpha, dtype=float), np.asarray(beta, dtype=float)
    intercept = np.where((intercept > 0) & (decline > 0), intercept, np.nan)
    return np.asarray(ricker_umsy(intercept) / decline, dtype=float)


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
