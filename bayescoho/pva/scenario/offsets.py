"""The offsets to log recruits: residuals, year effects, covariates and production.

They are built here from an estimate's draws, go on from their fitted values, and are summed.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.noise import equicorrelated
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import Flags, Integers, Singles, singles
from bayescoho.pva.engine.randomness import RandomNumbers, exponentiate
from bayescoho.pva.scenario.covariates import CovariateFuture, covariate_futures
from bayescoho.pva.scenario.estimates import by_draw, last_years, names_of, past_of
from bayescoho.study.schema import Study


@dataclass(frozen=True)
class Autoregression:
    """AR(1) series of log residuals, with parameters by (series, draw)."""

    names: tuple[str, ...]
    sigma: Singles
    autocorrelation: Singles
    known: Singles
    """Values in the lead-in by (series, year, draw), NaN where unknown."""

    def simulate(self, innovations: Singles, draws: Integers) -> Singles:
        """Turn standard normals by (series, year, path) into the series, in place."""
        by_path = (x.take(draws, axis=-1) for x in (self.sigma, self.autocorrelation, self.known))
        kernel.autoregress(innovations, *by_path)
        return innovations


@dataclass(frozen=True)
class Residuals:
    """Each population's own residuals, and the year effect of its region."""

    own: Autoregression
    shared: Autoregression | None
    region: Integers
    region_correlation: Singles

    def total_sigma(self, p: int) -> Singles:
        """Return the SD of a population's own and shared residuals together, by draw."""
        if self.shared is None:
            return singles(self.own.sigma[p])
        return singles(np.hypot(self.own.sigma[p], self.shared.sigma[self.region[p]]))

    def simulate(self, random: RandomNumbers, draws: Integers) -> Singles:
        """Return own plus shared residuals by (population, year, path); `draws` is by path."""
        total = self.own.simulate(random.normals("residual", self.own.names), draws)
        if self.shared is not None:
            innovations = random.normals("year effect", self.shared.names)
            if len(innovations) > 1:
                innovations = equicorrelated(innovations, self.region_correlation[draws])
            effects = self.shared.simulate(innovations, draws)
            for population, region in enumerate(self.region):
                total[population] += effects[region]
        return total


class Broods(NamedTuple):
    """The good and bad years of a block of paths, by brood year."""

    survival: Singles
    """Recruits as a multiple of the curve, by (population, year, path)."""
    covariates: dict[str, Singles]
    """In SDs, by (population, year, path)."""
    residuals: dict[int, Singles]
    """Own plus shared residuals by (year, path), for the populations that were asked for."""


@dataclass(frozen=True)
class Offsets:
    """All that moves an estimate's log recruits off the curve."""

    study: Study
    residuals: Residuals
    covariates: dict[str, CovariateFuture]
    recent: Flags
    """Whether the past is replayed, by (population, draw)."""

    def simulate(self, random: RandomNumbers, draws: Integers, kept: Iterable[int] = ()) -> Broods:
        """Sum the offsets of paths with these `draws`. `kept` numbers the populations whose residuals are wanted."""
        total = self.residuals.simulate(random, draws)
        residuals = {p: total[p].copy() for p in kept}
        covariates = {}
        for name, covariate in self.covariates.items():
            covariates[name] = covariate.simulate(random, self.recent[:, draws])
            total += covariate.effect[:, None, draws] * covariates[name]
        return Broods(exponentiate(total, self._log_production(random)), covariates, residuals)

    def _log_production(self, random: RandomNumbers) -> Floats:
        """Return the log of scalar x (1 + trend)^t, by (population, brood year)."""
        study = self.study
        elapsed = np.clip(np.arange(random.rows) - random.lead + 1, 0, study.projection.trend_years)
        return np.array(
            [
                math.log(study.setting(name, "production_scalar"))
                + math.log1p(study.setting(name, "production_trend")) * elapsed
                for name in self.residuals.own.names
            ]
        )


def offsets_of(draws: xr.Dataset, study: Study, lead: int, recent: Flags) -> Offsets:
    """Return the offsets of `draws`, with their fitted values over a lead-in of `lead` years."""
    own = np.where(recent[:, None], last_years(past_of(draws, "residual"), lead), np.nan)
    effects = _fitted_year_effects(draws, study)
    shared = None if effects is None else singles(last_years(effects, lead))
    residuals = residuals_of(draws, study.projection.noise, singles(own), shared)
    return Offsets(study, residuals, covariate_futures(draws, study, lead), recent)


def years_since_fitted(draws: xr.Dataset, study: Study, recent: Flags) -> int:
    """Return how far the lead-in must reach for each series to go on from its last fitted value."""
    series = list(past_of(draws, "residual")[recent.any(axis=1)])
    if (effects := _fitted_year_effects(draws, study)) is not None:
        series += list(effects)
    known = (np.flatnonzero(~np.isnan(own).any(axis=-1)) - len(own) for own in series)
    return max((-int(years[-1]) for years in known if len(years)), default=0)


def _fitted_year_effects(draws: xr.Dataset, study: Study) -> Floats | None:
    # A year effect is one for all, so it must not depend on which populations are projected.
    replayed = "region" in draws.dims and study.projection.start != "equilibrium"
    return past_of(draws, "year_effect", "region") if replayed else None


def residuals_of(
    draws: xr.Dataset,
    noise: str = "autocorrelated",
    known_own: Singles | None = None,
    known_shared: Singles | None = None,
) -> Residuals:
    """Return the residual processes of `draws`, under the study's `noise` setting.

    The known values are those of the lead-in, by (population or region, year, draw).
    """

    def series(axis: str, sigma: str, correlation: str, known: Singles | None) -> Autoregression:
        sd = singles(by_draw(draws, sigma, axis) * (noise != "off"))
        phi = by_draw(draws, correlation, axis, default=0) * (noise == "autocorrelated")
        known = singles(0, (len(sd), 0, sd.shape[1])) if known is None else known
        return Autoregression(names_of(draws, axis), sd, singles(phi), known)

    own = series("population", "sigma", "autocorrelation", known_own)
    between = singles(by_draw(draws, "region_correlation", default=0))
    if "sigma_shared" not in draws:
        return Residuals(own, None, np.zeros(len(own.names), int), between)
    shared = series("region", "sigma_shared", "shared_autocorrelation", known_shared)
    if len(shared.names) == 1:
        return Residuals(own, shared, np.zeros(len(own.names), int), between)
    region = [shared.names.index(name) for name in names_of(draws, "population_region")]
    return Residuals(own, shared, np.array(region), between)
