"""The future of each covariate: past years, resampled or cycled, the same for all populations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.noise import resampled_years
from bayescoho.pva.engine.arrays import Flags, Singles, singles
from bayescoho.pva.engine.randomness import RandomNumbers
from bayescoho.pva.scenario.estimates import by_draw, names_of, with_covariate_pool
from bayescoho.study.covariates import Covariate
from bayescoho.study.schema import Study


@dataclass(frozen=True)
class CovariateFuture:
    """One covariate. Its values are in SDs, by brood year."""

    settings: Covariate
    pool: Singles
    """The values that the future is drawn from, shift included, by (population, past year)."""
    known: Singles
    """Its values in the lead-in by (population, year), NaN where unknown."""
    effect: Singles
    """Change in log recruits per SD, by (population, draw)."""
    mean: Floats
    """Its usual level, by population."""
    sd: float

    def simulate(self, random: RandomNumbers, recent: Flags) -> Singles:
        """Return values by (population, year, path). `recent` marks paths that replay the past."""
        block = self.settings.block if self.settings.future == "resample" else None
        starts = random.bits("covariate years", [""])[0]
        if block is None:  # a cycle's start must not depend on the length of the lead-in
            starts[0] = starts[random.lead]
        chosen = resampled_years(starts, self.pool.shape[1], block, random.lead)
        values: Singles = self.pool.take(chosen, axis=1)
        known = self.known[:, :, None]
        np.copyto(values[:, : random.lead], known, where=recent[:, None] & ~np.isnan(known))
        return values

    def in_own_units(self, values: Singles, populations: Sequence[int]) -> Singles:
        """Return the mean of some populations' values in SDs, as the data have them."""
        raw = singles(self.mean[list(populations)].mean() + self.sd * values.mean(axis=0))
        return np.exp(raw) if self.settings.log else raw


def covariate_futures(draws: xr.Dataset, study: Study, lead: int) -> dict[str, CovariateFuture]:
    """Return the future of each covariate of the draws, for a lead-in of `lead` years."""
    if "covariate_value" not in draws:
        return {}
    draws = with_covariate_pool(draws)
    values = draws["covariate_value"].transpose("covariate", "population", "year").values
    usable, years = np.isfinite(values).all(axis=0), np.flatnonzero(draws["pooled_year"].values)
    if not usable[:, years].any():
        return {}
    effects = by_draw(draws, "covariate_effect", "covariate", "population", default=0)
    means = by_draw(draws, "covariate_mean", "covariate", "population", default=0)[..., 0]
    sds = by_draw(draws, "covariate_sd", "covariate", default=1)[:, 0]
    futures = {}
    for c, name in enumerate(names_of(draws, "covariate")):
        settings = study.covariates.get(name, Covariate(year="brood"))
        pool = np.array(
            [_filled(*own) for own in zip(values[c][:, years], usable[:, years], strict=True)]
        )
        known = np.pad(values[c], [(0, 0), (lead, 0)], constant_values=np.nan)[:, -lead:]
        futures[name] = CovariateFuture(
            settings,
            singles(pool + settings.shift),
            singles(known),
            singles(effects[c]),
            np.nan_to_num(means[c], nan=np.nanmean(means[c])),
            sds[c],
        )
    return futures


def _filled(values: Floats, usable: Flags) -> Floats:
    """Stand a population's own years, in order, in for those of the pool that it lacks."""
    if not usable.any():
        return np.zeros_like(values)
    filled = values.copy()
    filled[~usable] = np.resize(values[usable], np.count_nonzero(~usable))
    return filled
