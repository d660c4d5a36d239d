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
        size = own.phos / (1 - own.phos) if own.phos else own.from_brood / scenario.start.scale[p]
        size = singles(np.minimum(size * scenario.hatchery_success[draws], float(kernel.LARGEST)))
        if own.phos:
            kinds[p] = kernel.STRAY_ODDS
            np.multiply(exponentiate(normals, scale=own.logit_sd or 0), size, out=strays[p])
        else:
            kinds[p] = kernel.STRAY_COUNT
            normals *= sigma if own.sigma is None else own.sigma
            by_age = size * scenario.life.age_shares[p][:, draws]
            _spread(exponentiate(normals), scenario.life.ages, by_age, strays[p], random.workspace)
            if own.stray_cv:
                strays[p] *= random.errors("stray rate", [name], own.stray_cv)[0]
        coming = scenario.present(ahead[0], ahead[-1] + 1)[p]
        if own.stop_after is not None:
            coming &= ahead < own.stop_after
        strays[p, ~coming] = 0
    return kinds, strays


def _spread(
    broods: Singles, ages: Integers, by_age: Singles, arrivals: Singles, workspace: Workspace
) -> None:
    """Spread hatchery broods over the return years of `arrivals`, at the ages of the wild fish."""
    arrivals[:] = 0
    of_age = workspace.array("arrivals", broods.shape)
    for age, size in zip(ages, by_age, strict=True):
        arrivals[age:] += np.multiply(broods[:-age], size, out=of_age[age:])
