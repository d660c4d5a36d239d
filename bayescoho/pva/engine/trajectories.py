"""Whole trajectories from plain arrays, for methods that read them in their own way.

Parameters broadcast against (population, path) and yearly arrays against (year, population, path).
So a value for each population has the shape (population, 1), and one for each path (path,).
Everything is held in memory, about 24 bytes for each year, population and path.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayescoho.lifecycle.curves import FORMS, Curve
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import NOTHING, Singles, singles
from bayescoho.pva.engine.kernel import rates_by_year
from bayescoho.pva.engine.randomness import RandomNumbers, exponentiate
from bayescoho.pva.scenario.offsets import residuals_of
from bayescoho.runtime.limits import require_memory


@dataclass(frozen=True, kw_only=True)
class LifeCycle:
    """How spawners S turn into recruits.

    With x = clip(S, least_spawners, most_spawners), recruits are curve(x) exp(offset), times a
    share that rises in a straight line from 0 to 1 as S goes through `ramp`.
    """

    curve: Curve
    productivity: ArrayLike
    """Recruits per spawner at the origin."""
    ages: Mapping[int, ArrayLike]
    """Share of a brood that returns at each age."""
    capacity: ArrayLike = np.inf
    """The most recruits."""
    density: ArrayLike | None = None
    """In place of `capacity`, the Ricker's beta in a x exp(-beta x). It may be zero or negative."""
    least_spawners: ArrayLike = 0.0
    most_spawners: ArrayLike = np.inf
    ramp: tuple[ArrayLike, ArrayLike] | None = None
    """The spawners that leave no recruits, and those from which recruitment is full."""
    phos: ArrayLike = 0.0
    """Share of future spawners that are hatchery fish, under 1. They count fully in S."""


class Trajectories(NamedTuple):
    """Natural-origin fish by (year, population, path), from projected year 1."""

    run: Singles
    """Adults before harvest."""
    natural_spawners: Singles
    recruits: Singles
    """By brood year."""


def simulate(
    life: LifeCycle,
    start: ArrayLike,
    offsets: ArrayLike,
    rate: ArrayLike = 0.0,
    density_offsets: ArrayLike | None = None,
) -> Trajectories:
    """Project populations from given spawners, through given good and bad years.

    Parameters
    ----------
    life
        The life cycle.
    start
        All spawners in the starting years, by (year, population, path), the oldest first. There
        must be at least as many years as the greatest age.
    offsets
        Added to log recruits, by (brood year, population, path): first the starting years, then
        the projected ones. Its shape sets the number of years, populations and paths.
    rate
        The constant harvest rate: one number, or one for each population. It is met exactly.
    density_offsets
        Added to the Ricker's `density`, with the years of `offsets`.
    """
    rows, populations, paths = np.shape(offsets)
    lead, shape = np.shape(start)[0], (populations, paths)
    if np.ndim(start) != 3 or not max(life.ages) <= lead < rows:
        raise ValueError(
            "start needs three axes, and years from the greatest age to under offsets'"
        )
    if life.curve != "ricker" and not (life.density is None and density_offsets is None):
        raise ValueError("only the Ricker curve takes a density term")
    require_memory(32.0 * rows * populations * paths, "The simulation", "Ask for fewer paths.")

    def yearly(values: ArrayLike, years: int = rows) -> Singles:
        return _finite(np.broadcast_to(values, (years, *shape)).swapaxes(0, 1))

    spawners, zeros = yearly(start, lead), singles(0, shape)
    past = kernel.Past(spawners, spawners, np.full_like(spawners, np.nan), zeros, zeros, zeros)
    phos = np.asarray(life.phos, dtype=float)
    conditions = kernel.Conditions(
        survival=exponentiate(yearly(offsets)),
        density=NOTHING if density_offsets is None else yearly(density_offsets),
        rate_error=NOTHING,
        rate_cv=np.float32(0),
        mortality=singles([]),
        stray_kind=np.full(populations, kernel.STRAY_ODDS if phos.any() else kernel.NO_STRAYS),
        strays=yearly(phos / (1 - phos)) if phos.any() else NOTHING,
        age_shares=NOTHING,
    )
    control = rates_by_year(_finite(np.broadcast_to(np.reshape(rate, (-1, 1)), (populations, 1))))
    output = kernel.every_year(_kernel_life(life, shape), past, conditions, control, rows - lead)
    kept = output.run, output.natural, output.recruits
    return Trajectories(*(values[:, lead:].swapaxes(0, 1) for values in kept))


def random_offsets(draws: xr.Dataset, years: int, seed: int, first_path: int = 0) -> Singles:
    """Return stationary log residuals by (year, population, path), one path for each draw.

    They are the sum of the model's random terms, without
    covariates. To give a draw many paths, repeat it: ``draws.isel(draw=draw_of_each_path)``.
    `first_path` numbers the paths, so that a long run can be made in parts.
    """
    count = draws.sizes["draw"]
    random = RandomNumbers(
        seed, np.arange(first_path, first_path + count, dtype=np.uint32), 0, years
    )
    return residuals_of(draws).simulate(random, np.arange(count))[:, :years].swapaxes(0, 1)


def _finite(values: ArrayLike) -> Singles:
    """Refuse NaN, which the kernel's comparisons would turn into a plausible number."""
    result = singles(values)
    if not np.isfinite(result).all():
        raise ValueError("a parameter, starting count or offset is not a finite number")
    return result


def _kernel_life(life: LifeCycle, shape: tuple[int, int]) -> kernel.Life:
    def by_path(values: ArrayLike) -> Singles:
        return _finite(np.broadcast_to(np.minimum(values, float(kernel.LARGEST)), shape))

    slope, most = np.asarray(life.productivity, dtype=float), np.asarray(life.capacity, dtype=float)
    limit = FORMS[life.curve].coefficient(slope, most) if life.density is None else life.density
    ages = sorted(life.ages)
    shares = np.stack([by_path(life.ages[age]) for age in ages], axis=1)
    if not np.allclose(shares.sum(axis=1), 1, atol=1e-4):
        raise ValueError("the shares of the ages must sum to 1")
    return kernel.Life(
        curve=np.full(shape[0], kernel.CURVE_CODES[life.curve]),
        productivity=by_path(slope),
        limit=by_path(limit),
        spawner_range=np.stack([by_path(life.least_spawners), by_path(life.most_spawners)], axis=1),
        most_recruits=by_path(np.inf),
        ramp=np.stack([by_path(end) for end in life.ramp], axis=1) if life.ramp else NOTHING,
        failure=singles(0, shape[:1]),
        depensation=singles(0, shape[:1]),
        left_by_hatchery=singles(1, shape[:1]),
        ages=np.array(ages),
        age_shares=shares,
    )
