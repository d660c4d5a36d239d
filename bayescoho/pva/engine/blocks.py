"""Build the kernel's records from plain arrays."""

import numpy as np
from numpy.typing import ArrayLike

from bayescoho.lifecycle.curves import Curve, Floats
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.randomness import NOTHING, singles
from bayescoho.pva.engine.room import Room


def curve_limit(curve: Curve, productivity: ArrayLike, capacity: ArrayLike) -> Floats:
    """Return the second parameter of a curve in the form that the kernel takes."""
    most = np.asarray(capacity, dtype=float)
    if curve == "hockey-stick":
        return most
    return np.asarray(productivity / (most * (np.e if curve == "ricker" else 1.0)), dtype=float)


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
    populations: int,
    paths: int,
    depth: int,
    horizons: int = 1,
    whole: bool = False,
    room: Room | None = None,
) -> kernel.State:
    """Return room for `depth` years of spawners and recruits; if `whole`, of runs and rates too."""
    room = room or Room()
    rows = {
        "run": depth if whole else 1,
        "rate": depth if whole else 1,
        "natural": depth,
        "recruits": depth,
        "lowest": horizons,
        "totals": kernel.LAST_HARVEST + 1,
    }
    arrays = {key: room.array(f"state {key}", (populations, n, paths)) for key, n in rows.items()}
    return kernel.State(**arrays, scratch=room.array("scratch", (6, paths)))
