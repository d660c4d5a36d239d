"""Read parameter draws, and the settings that stand in where the draws are silent."""

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.study.base import MAX_AGE
from bayescoho.study.schema import Study


def by_draw(draws: xr.Dataset, name: str, *axes: str, default: float = np.nan) -> Floats:
    """Return a variable over (*axes, draw), or `default` throughout if the draws lack it."""
    sizes = {axis: draws.sizes[axis] for axis in (*axes, "draw")}
    if name not in draws:
        return np.full(tuple(sizes.values()), default)
    values = draws[name].variable.set_dims(sizes).values  # type: ignore[no-untyped-call]
    return np.array(values, dtype=float, order="C")


def by_population(draws: xr.Dataset, name: str, default: float) -> Floats:
    """Return a constant of each population, with `default` where it is absent or NaN."""
    return np.nan_to_num(by_draw(draws, name, "population")[:, 0], nan=default)


def names_of(draws: xr.Dataset, name: str = "population") -> tuple[str, ...]:
    """Return a coordinate or variable of text."""
    return tuple(str(value) for value in draws[name].values)


def age_shares(draws: xr.Dataset, study: Study) -> Floats:
    """Return the share of a brood that returns at ages 0 to 9, by (population, age, draw).

    They are `[projection] ages`, or else the draws', or else the study's fixed ages.
    """
    shares = np.zeros((draws.sizes["population"], MAX_AGE + 1, draws.sizes["draw"]))
    if "age_shares" in draws and not study.projection.ages:
        fitted = by_draw(draws, "age_shares", "population", "age")
        shares[:, draws["age"].values.astype(int)] = np.nan_to_num(fitted)
    for own, name in zip(shares, names_of(draws), strict=True):
        if not own.any():
            for age, share in (study.projection.ages or study.ages(name)).items():
                own[age] = share
    normalised: Floats = shares / shares.sum(axis=1, keepdims=True)
    return normalised


def typical_ages(draws: xr.Dataset, study: Study) -> dict[str, dict[int, float]]:
    """Return each population's median age shares, scaled to sum to 1."""
    medians = np.median(age_shares(draws, study), axis=-1)
    return {
        name: {age: float(share / own.sum()) for age, share in enumerate(own) if share > 0}
        for name, own in zip(names_of(draws), medians, strict=True)
    }
