"""Whether outside draws converged, by the bar of our own fits. Without chains it is unknown."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayescoho.inference.checks.checks import convergence_checks
from bayescoho.inference.sampler.convergence import diagnostic_table
from bayescoho.notes import Notes
from bayescoho.results.checks import Check, worded

UNKNOWN = "convergence"
# R-hat splits each chain in two, and needs a variance within each half.
_SHORTEST_CHAIN = 4
_CURE = "Sample again with longer chains or smaller steps, and project the new draws."
_KEYS = ["parameter", "region", "population", "r_hat", "ess"]


def by_chain(chain: NDArray[np.intp], notes: Notes) -> NDArray[np.intp]:
    """Return the places of the draws by chain and draw. Chains too short to judge become one."""
    places = [np.flatnonzero(chain == label) for label in np.unique(chain)]
    if (shortest := min(map(len, places))) < _SHORTEST_CHAIN:
        return np.arange(len(chain))[None]
    if shortest * len(places) < len(chain):
        finding = (
            f"The chains differ in length, so only the last {shortest:,} draws of each are used."
        )
        notes.add("outside_uneven_chains", finding, level="caution")
    return np.array([own[-shortest:] for own in places])


def convergence(
    posterior: xr.Dataset, divergences: int | None
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, int]]:
    """Return each parameter's `r_hat` and `ess`, the rows of `checks.csv`, and the fit's attributes."""
    diagnosed = diagnostic_table(posterior if posterior.sizes["chain"] > 1 else xr.Dataset())
    judged = not diagnosed.empty
    if judged:
        found = list(convergence_checks(diagnosed, divergences or 0))[divergences is None :]
    else:
        diagnosed = pd.DataFrame(columns=_KEYS).astype({"r_hat": float, "ess": float})
        found = [Check("divergences", "", divergences, "diverged")] if divergences else []
        found.append(Check(UNKNOWN, "", np.nan, "no_chains"))
    checks = worded(pd.DataFrame(found, columns=Check._fields))
    # The usual cures are settings of our own sampler.
    failed = ~checks["passed"] & (checks["check"] != UNKNOWN)
    for row in checks.index[failed]:
        message, cure = map(str, checks.loc[row, ["message", "cure"]])
        checks.loc[row, ["message", "cure"]] = [message.replace(cure, _CURE), _CURE]
    return diagnosed, checks, {"converged": int(not failed.any())} if judged or divergences else {}
