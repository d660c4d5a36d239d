"""Build the kernel's records from plain arrays."""

import numpy as np
from numpy.typing import ArrayLike

from bayescoho.lifecycle.curves import Curve, Floats
from bayescoho.pva import kernel
from bayescoho.pva.randomness import NOTHING, singles


def curve_limit(curve: Curve, productivity: ArrayLike, capacity: ArrayLike) -> Floats:
    """Return the second parameter of a curve in the form that the kernel takes."""
    most = np.asarray(capacity, dtype=float)
    if curve == "hockey-stick":
        return most
    return np.asarray(productivity, dtype=float) / most / (np.e if curve == "ricker" else 1.0)


def rates_by_year(rates: ArrayLike) -> kernel.Control:
    """Return the rule with `rates` by (population, projected year). NaN leaves a population out."""
    table = singles(rates)
    return kernel.Control(
        kind=kernel.BY_YEAR,
        fished=~np.isnan(table[:, 0]),
        starting_rate=singles(table[:, 0]),
        rates=table,
        levels=singles(0, (len(table), 0)),
        columns=singles([-np.inf]),
        weights=singles([]),
        parent_age=np.zeros(len(table), int),
        forecast=NOTHING,
    )


def new_state(
    populations: int, paths: int, depth: int, horizons: int = 1, whole: bool = False
) -> kernel.State:
    """Return room for `depth` years of spawners and recruits; if `whole`, of runs and rates too."""

    def room(rows: int) -> kernel.Singles:
        return np.zeros((populations, rows, paths), np.float32)

    return kernel.State(
        run=room(depth if whole else 1),
        rate=room(depth if whole else 1),
        natural=room(depth),
        recruits=room(depth),
        lowest=room(horizons),
        totals=room(kernel.LAST_HARVEST + 1),
        scratch=np.zeros((4, paths), np.float32),
    )
