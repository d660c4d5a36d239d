"""The offsets to log recruits: the model's terms, covariates, and changes in production.

Each random term goes on from its fitted values. All are built from an estimate's draws, and summed.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.noise import resampled_years
from bayescoho.model.terms import random_terms
from bayescoho.model.terms.drift import Drift
from bayescoho.model.terms.term import Autoregressive
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import Flags, Integers, Singles, singles
from bayescoho.pva.engine.randomness import RandomNumbers, exponentiate
from bayescoho.pva.scenario.estimates import with_covariate_pool
from bayescoho.results.draws import by_draw, last_years, names_of, past_of, series_of
from bayescoho.study.schema import Study
from bayescoho.study.sections.data import Covariate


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


@dataclass(frozen=True)
class TermFuture:
    """One random term, with a series for each population or each region."""

    term: Autoregressive
    names: tuple[str, ...]
    series_of: Integers
    """The series that each population takes."""
    parameters: dict[str, Singles]
    """By (series, draw), or by draw alone."""
    known: Singles
    """Values in the last generation by (series, year, draw), NaN where unknown."""
    level: Singles | None = None
    """What it is held at and varies about, by (series, draw), if that is not 0."""

    def simulate(self, random: RandomNumbers, draws: Integers) -> Singles:
        """Return its values by (series, year, path); `draws` is by path."""
        parameters = {
            name: random.workspace.take(name, each, draws) for name, each in self.parameters.items()
        }
        normals = random.normals(self.term.stream, self.names)
        known = random.workspace.take("known", self.known, draws)
        if self.level is not None:
            known -= self.level[:, None, draws]
        values: Singles = self.term.simulate(parameters, normals, known, _autoregress_in_place)
        return values if self.level is None else values + self.level[:, None, draws]


@dataclass(frozen=True)
class Residuals:
    """The sum of the random terms. The first is each population's own residual."""

    terms: list[TermFuture]

    def total_sigma(self, p: int) -> Singles:
        """Return a population's stationary SD of the sum, by draw."""
        sds = [each.parameters[each.term.marker][each.series_of[p]] for each in self.terms]
        return singles(np.linalg.norm(sds, axis=0))

    def simulate(self, random: RandomNumbers, draws: Integers) -> Singles:
        """Return the sum by (population, year, path); `draws` is by path."""
        total = self.terms[0].simulate(random, draws)
        for future in self.terms[1:]:
            values = future.simulate(random, draws)
            for population, series in enumerate(future.series_of):
                total[population] += values[series]
        return total


class Broods(NamedTuple):
    """The good and bad years of a block of paths, by brood year."""

    survival: Singles
    """Recruits as a multiple of the curve, by (population, year, path)."""
    covariates: dict[str, Singles]
    """In SDs, by (population, year, path)."""
    residuals: dict[int, Singles]
    """The sum of the random terms by (year, path), for the populations that were asked for."""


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
        ahead = np.arange(random.rows) - random.lead + 1
        elapsed, covariates = np.clip(ahead, 0, self.study.projection.trend_years), {}
        for name, covariate in self.covariates.items():
            covariates[name] = covariate.simulate(random, self.recent[:, draws], elapsed)
            for own, effect, values in zip(total, covariate.effect, covariates[name], strict=True):
                own += effect[draws] * values
        return Broods(exponentiate(total, self._log_production(elapsed)), covariates, residuals)

    def _log_production(self, elapsed: Integers) -> Floats:
        """Return the log of scalar x (1 + trend)^t, by (population, brood year)."""
        return np.array(
            [
                math.log(self.study.setting(name, "production_scalar"))
                + math.log1p(self.study.setting(name, "production_trend")) * elapsed
                for name in self.residuals.terms[0].names
            ]
        )


def offsets_of(draws: xr.Dataset, study: Study, lead: int, recent: Flags) -> Offsets:
    """Return the offsets of `draws`, with their fitted values over the last `lead` years."""
    known = {
        name: singles(np.where(replayed, last_years(values, lead), np.nan))
        for name, values, replayed in _fitted_values(draws, study, recent)
    }
    residuals = residuals_of(draws, study.projection.noise, known)
    if study.projection.hold_year_effect and random_terms(draws, "region"):
        residuals = _held(residuals, draws, study.projection.hold_year_effect)
    return Offsets(study, residuals, covariate_futures(draws, study, lead), recent)


def residuals_of(
    draws: xr.Dataset, noise: str = "autocorrelated", known: dict[str, Singles] | None = None
) -> Residuals:
    """Return the random terms of `draws`, under the study's `noise` setting.

    `known` holds each term's values in the last generation, by (series, year, draw).
    """
    futures = []
    for term in random_terms(draws):
        names, sd = names_of(draws, term.over), by_draw(draws, term.marker, term.over)
        carry = by_draw(draws, term.carry, term.over, default=term.default_carry)
        # Drift keeps its fixed carry, so with the noise off it still fades from today's level.
        carried = noise == "autocorrelated" or isinstance(term, Drift)
        parameters = {term.marker: sd * (noise != "off"), term.carry: carry * carried}
        if term.between:
            parameters[term.between] = by_draw(draws, term.between, default=0)
        past = known[term.name] if known else singles(0, (len(sd), 0, sd.shape[1]))
        as_singles = {name: singles(values) for name, values in parameters.items()}
        futures.append(TermFuture(term, names, series_of(draws, term.over), as_singles, past))
    return Residuals(futures)


def years_at_sea(draws: xr.Dataset) -> int:
    """Return the most years that any random term has gone since its last known value."""
    years = 0
    for term in random_terms(draws):
        known = ~np.isnan(past_of(draws, term.name, term.over)[:, ::-1, 0])
        years = max(years, int(known.argmax(axis=1).max()))
    return years


def _fitted_values(
    draws: xr.Dataset, study: Study, recent: Flags
) -> Iterator[tuple[str, Floats, Flags | bool]]:
    """Yield each random term's name, its past by (series, year, draw), and where that is replayed."""
    # A region's term is one for all, so it must not depend on which populations are projected.
    # Drift is the state of the curve, which typing in the starting spawners does not change.
    for_all = study.projection.start != "equilibrium"
    for term in random_terms(draws):
        replayed: Flags | bool = for_all
        if term.over == "population":
            replayed = recent[:, None] | (for_all and isinstance(term, Drift))
        yield term.name, past_of(draws, term.name, term.over), replayed


def _held(residuals: Residuals, draws: xr.Dataset, broods: int) -> Residuals:
    """Hold each term that a region shares at its mean over the last fitted `broods`."""

    def level(term: Autoregressive) -> Singles:
        past = past_of(draws, term.name, term.over)
        seen = ~np.isnan(past).any(axis=-1)
        if "region_has_brood" in draws:
            seen &= draws["region_has_brood"].transpose("region", "year").to_numpy()
        fitted = [own[years] for own, years in zip(past, seen, strict=True)]
        if (fewest := min(map(len, fitted))) < broods:
            raise InputError(
                f'Key "projection.hold_year_effect": the year effect was fitted for {fewest} brood '
                f"years, not {broods}. Give at most {fewest}."
            )
        return singles([own[-broods:].mean(axis=0, dtype=float) for own in fitted])

    return Residuals(
        [
            replace(each, level=level(each.term)) if each.term.over == "region" else each
            for each in residuals.terms
        ]
    )


def _autoregress_in_place(normals: Singles, sd: Singles, carry: Singles, known: Singles) -> Singles:
    kernel.autoregress(normals, sd, carry, known)
    return normals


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
