"""The future of each covariate: past years, resampled or cycled, the same for all populations."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.noise import resampled_years
from bayescoho.pva.engine.arrays import Flags, Integers, Singles, singles
from bayescoho.pva.engine.randomness import RandomNumbers
from bayescoho.pva.scenario.estimates import by_draw, last_years, names_of, with_covariate_pool
from bayescoho.study.schema import Study
from bayescoho.study.sections.covariates import Covariate


@dataclass(frozen=True)
class CovariateFuture:
    """One covariate. Its values are in SDs, by brood year."""

    name: str
    settings: Covariate
    pool: Singles
    """The values that the future is drawn from, shift included, by (population, past year)."""
    known: Singles
    """What the data give by (population, year), from the start of the last generation; NaN where unknown."""
    effect: Singles
    """Change in log recruits per SD, by (population, draw)."""
    mean: Floats
    """Its usual level, by population."""
    sd: float

    def simulate(self, random: RandomNumbers, recent: Flags, elapsed: Integers) -> Singles:
        """Return values by (population, year, path).

        `recent` marks the paths that replay the past, and `elapsed` counts each year's years of trend.
        """
        block = self.settings.block if self.settings.future == "resample" else None
        starts = random.bits("covariate years", [""])[0]
        if block is None:  # a cycle's start must not depend on how many past years there are
            starts[0] = starts[random.lead]
        chosen = resampled_years(starts, self.pool.shape[1], block, random.lead)
        values = random.workspace.array(f"covariate {self.name}", (len(self.pool), *chosen.shape))
        for p, own in enumerate(self.pool):
            if p and (own == self.pool[0]).all():  # as with a coast-wide index
                values[p] = values[0]
            else:
                own.take(chosen, out=values[p], mode="clip")
        if self.settings.trend:
            values += singles(self.settings.trend * elapsed)[:, None]
        known = self.known[:, : random.rows, None]
        np.copyto(values[:, : known.shape[1]], known, where=recent[:, None] & ~np.isnan(known))
        return values

    def in_own_units(self, values: Singles, populations: Integers) -> Singles:
        """Return the mean of some populations' values in SDs, as the data have them."""
        raw = singles(self.mean[populations].mean() + self.sd * values.mean(axis=0))
        return np.exp(raw) if self.settings.log else raw


def covariate_futures(draws: xr.Dataset, study: Study, lead: int) -> dict[str, CovariateFuture]:
    """Return the future of each covariate of the draws, after `lead` past years."""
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
        past, has = values[c][:, years], usable[:, years]
        if settings.years:
            past = _span(draws, name, *settings.years)
            has = np.isfinite(past)
        pool = np.array([_filled(*own) for own in zip(past, has, strict=True)])
        known = last_years(values[c][..., None], lead)[..., 0]
        if "later_covariate_value" in draws:
            later = draws["later_covariate_value"].sel(covariate=name).transpose("population", ...)
            known = np.concatenate([known, later], axis=1)
        futures[name] = CovariateFuture(
            name,
            settings,
            singles(pool + settings.shift),
            singles(known),
            singles(effects[c]),
            np.nan_to_num(means[c], nan=np.nanmean(means[c])),
            sds[c],
        )
    return futures


def _span(draws: xr.Dataset, name: str, first: int, last: int) -> Floats:
    """Return a covariate by (population, year), in the years of a span that have any value."""
    span = draws.sel(covariate=name, record_year=slice(first, last))
    record = span["covariate_record"].isel(record_year=span["recorded_year"].to_numpy())
    lacking = record.isnull().all("record_year") & span["covariate_value"].notnull().any("year")
    if lacking.any():
        raise InputError(
            f'Key "covariates.{name}.years": there is no value from {first} to {last} for '
            f"{listed(lacking['population'].values[lacking])}. Choose years that every population has."
        )
    return record.transpose("population", ...).to_numpy()


def _filled(values: Floats, usable: Flags) -> Floats:
    """Stand a population's own years, in order, in for those of the pool that it lacks."""
    if not usable.any():
        return np.zeros_like(values)
    filled = values.copy()
    filled[~usable] = np.resize(values[usable], np.count_nonzero(~usable))
    return filled
