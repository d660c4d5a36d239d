"""Criteria 3 and 5 with one parameter changed at a time (the paper's Tables 7 to 12)."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.oregon_coast.evidence import Evidence
from bayescoho.agencies.oregon_coast.viability import viability
from bayescoho.runtime.progress import progress

Varied = Literal["survival", "capacity", "exp_c"]
WIDE_STEPS = (0.1, 0.2, 0.5, 0.7, 0.85, 1.0, 1.2, 1.45, 2.0, 2.5, 3.0)
NARROW_STEPS = (0.52, 0.64, 0.8, 1.0, 1.25, 1.55, 1.93)
RUNS: Mapping[Varied, Sequence[float]] = {
    "survival": WIDE_STEPS,
    "capacity": WIDE_STEPS,
    "exp_c": NARROW_STEPS,
}


def varied(
    draws: xr.Dataset, what: Varied, multiplier: float, least_threshold: float | None
) -> xr.Dataset:
    """Return draws with one thing multiplied.

    `survival` scales recruits, which is to scale exp(a). `exp_c` adds ln(multiplier) to c.
    `capacity` scales Smax, and the threshold down to `least_threshold`, unless that is None.
    """
    if what == "exp_c":
        return draws.assign(index_effect=draws["index_effect"] + np.log(multiplier))
    draws = draws.assign(capacity=draws["capacity"] * multiplier)
    if what == "survival":
        return draws.assign(productivity=draws["productivity"] * multiplier)
    if least_threshold is None:
        return draws
    floor = draws["threshold"].clip(max=least_threshold)
    return draws.assign(threshold=(draws["threshold"] * multiplier).clip(min=floor))


def sensitivity_runs(
    draws: xr.Dataset,
    evidence: Evidence,
    trials: int,
    seed: int,
    runs: Mapping[Varied, Sequence[float]] = RUNS,
) -> pd.DataFrame:
    """Return `risk` and `harmonic_mean` by `population`, what was `varied` and its `multiplier`.

    All runs meet the same good and bad years.
    """
    assert evidence.index is not None
    settings, frames = evidence.settings, []
    least = evidence.least_threshold if settings.scale_threshold else None
    changes = [(what, multiplier) for what in runs for multiplier in runs[what]]
    with progress("Sensitivity runs", len(changes)) as report:
        for done, (what, multiplier) in enumerate(changes, start=1):
            changed = varied(draws, what, multiplier, least)
            outcome = viability(changed, evidence.index, settings.harvest_rate, trials, seed)
            frame = outcome.isel(draw=0).to_dataframe().reset_index()
            frames.append(frame.assign(varied=what, multiplier=multiplier))
            report(done)
    columns = ["population", "varied", "multiplier", "risk", "harmonic_mean"]
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)[columns]
