"""The futures of a block of paths: each path's parameters, and what the years bring it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayescoho.lifecycle.noise import log_sd
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import NOTHING, Integers, Singles, Workspace, singles
from bayescoho.pva.engine.randomness import RandomNumbers, exponentiate
from bayescoho.pva.scenario.offsets import Broods
from bayescoho.pva.scenario.scenario import Scenario
from bayescoho.pva.year import median_mortality
from bayescoho.study.sections.populations import Strays

_LIFE_BY_DRAW = (
    "productivity",
    "limit",
    "spawner_range",
    "most_recruits",
    "age_shares",
)
_PAST_BY_DRAW = ("natural", "effective", "recruits", "settled", "stray_odds", "stray_count")


@dataclass(frozen=True)
class Futures:
    """Paths that are ready to run under any rule."""

    random: RandomNumbers
    life: kernel.Life
    past: kernel.Past
    conditions: kernel.Conditions
    covariates: dict[str, Singles]
    """In SDs, by (population, brood year, path)."""


def futures_of(
    scenario: Scenario, paths: NDArray[np.uint32], years: int, workspace: Workspace | None = None
) -> Futures:
    """Return the numbered `paths`. Path i has draw i modulo the number of draws.

    The block lives in `workspace`, if one is given, until the next that is made there.
    """
    study, start = scenario.study, scenario.start
    random = RandomNumbers(study.seed, paths, start.years, years, workspace or Workspace())
    draws = paths.astype(int) % scenario.pasts

    hatcheries = (study.population(name).strays for name in scenario.names)
    correlated = [p for p, own in enumerate(hatcheries) if own and own.correlation]
    broods = scenario.offsets.simulate(random, draws, correlated)
    stray_kind, strays = _strays(scenario, random, draws, broods)
    cv = study.projection.implementation_cv
    rate_error = random.normals("harvest", scenario.names) if cv else NOTHING
    mortality = singles([])
    if cv and study.projection.implementation_error == "mortality":
        rate_error, mortality = exponentiate(rate_error, scale=log_sd(cv)), _mortality_table(cv)

    def by_path(record: object, keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: random.workspace.take(key, getattr(record, key), draws) for key in keys}

    life, ages = (
        scenario.life._replace(**by_path(scenario.life, _LIFE_BY_DRAW)),
        scenario.varying_ages,
    )
    conditions = kernel.Conditions(
        survival=broods.survival,
        density=NOTHING,
        rate_error=rate_error,
        rate_cv=np.float32(cv),
        mortality=mortality,
        stray_kind=stray_kind,
        strays=strays,
        age_shares=NOTHING if ages is None else ages.shares(life.age_shares, random, draws),
    )
    past = start.past._replace(**by_path(start.past, _PAST_BY_DRAW))
    return Futures(random, life, past, conditions, broods.covariates)


@lru_cache(maxsize=64)
def _mortality_table(cv: float) -> Singles:
    """Return the median fishing mortality as a multiple of the one that a target has with no error."""
    exact = np.maximum(kernel.tabled_mortalities().astype(float), 1e-9)
    return singles(median_mortality(-np.expm1(-exact), cv) / exact)


def _strays(
    scenario: Scenario, random: RandomNumbers, draws: Integers, wild_broods: Broods
) -> tuple[Integers, Singles]:
    """Return each population's kind of strays, and their effective number or odds by return year."""
    kinds, strays = np.full(len(scenario.names), kernel.NO_STRAYS), NOTHING
    ahead = np.arange(random.rows) - random.lead
    for p, name in enumerate(scenario.names):
        own = scenario.study.population(name).strays
        if own is None or not (own.phos or own.from_brood):
            continue
        if strays is NOTHING:
            strays = random.workspace.array("all strays", wild_broods.survival.shape)
        sigma = scenario.offsets.residuals.total_sigma(p)[draws]
        normals = random.normals("strays", [name])[0]
        if own.correlation:
            lag = scenario.parent_age[p] if own.phos else 0
            wild = np.roll(wild_broods.residuals[p], lag, axis=0) / np.maximum(
                sigma, kernel.SMALLEST
            )
            mixed = own.correlation * wild + math.sqrt(1 - own.correlation**2) * normals
            np.copyto(normals, mixed, where=sigma > 0)
        if own.phos:
            normals *= own.logit_sd or 0
            kinds[p], size, arrivals = (
                kernel.STRAY_ODDS,
                own.phos / (1 - own.phos),
                exponentiate(normals),
            )
        else:
            normals *= sigma if own.sigma is None else own.sigma
            kinds[p], size = kernel.STRAY_COUNT, own.from_brood / scenario.start.scale[p]
            arrivals = _arrivals(scenario, p, own, random, draws, exponentiate(normals))
        coming = scenario.present(ahead[0], ahead[-1] + 1)[p]
        if own.stop_after is not None:
            coming &= ahead < own.stop_after
        effective = np.minimum(size * scenario.hatchery_success[draws], float(kernel.LARGEST))
        np.multiply(arrivals, singles(effective) * coming[:, None], out=strays[p])
    return kinds, strays


def _arrivals(
    scenario: Scenario, p: int, own: Strays, random: RandomNumbers, draws: Integers, broods: Singles
) -> Singles:
    """Spread hatchery broods over return years, at the ages of the wild fish."""
    arrivals = random.workspace.array("arrivals", broods.shape)
    arrivals[:] = 0
    for age, shares in zip(scenario.life.ages, scenario.life.age_shares[p], strict=True):
        arrivals[age:] += shares[draws] * broods[:-age]
    if own.stray_cv:
        arrivals *= random.errors("stray rate", [scenario.names[p]], own.stray_cv)[0]
    return arrivals
