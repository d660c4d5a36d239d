"""The futures of a block of paths: each path's parameters, and what chance brings it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayescoho.lifecycle.curves import Floats
from bayescoho.lifecycle.noise import log_sd
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.kernel import Integers, Singles
from bayescoho.pva.engine.randomness import NOTHING, Chance, exponentiate
from bayescoho.pva.engine.room import Room
from bayescoho.pva.scenario.scenario import Scenario
from bayescoho.study.populations import Strays

_LIFE_BY_DRAW = (
    "productivity",
    "limit",
    "spawner_range",
    "most_recruits",
    "age_shares",
)
_PAST_BY_DRAW = ("natural", "effective", "recruits", "settled", "stray_odds", "stray_count")


@dataclass(frozen=True)
class Block:
    """Paths that are ready to run under any rule."""

    chance: Chance
    life: kernel.Life
    past: kernel.Past
    future: kernel.Future
    covariates: dict[str, Singles]
    """In SDs, by (population, brood year, path)."""


def block_of(
    scenario: Scenario, paths: NDArray[np.uint32], years: int, room: Room | None = None
) -> Block:
    """Return the numbered `paths`. Path i has draw i modulo the number of draws.

    The block lives in `room`, if one is given, until the next that is made there.
    """
    study, start = scenario.study, scenario.start
    chance = Chance(study.seed, paths, start.years, years, room or Room())
    draws = paths.astype(int) % scenario.draws

    offsets = scenario.residuals.simulate(chance, draws)
    stray_kind, strays = _strays(scenario, chance, draws, offsets)
    covariates = {}
    for name, covariate in scenario.covariates.items():
        covariates[name] = covariate.simulate(chance, start.recent[:, draws])
        offsets += covariate.effect[:, None, draws] * covariates[name]

    cv = study.projection.implementation_cv
    future = kernel.Future(
        growth=exponentiate(offsets, _production(scenario, chance)),
        density=NOTHING,
        rate_error=chance.normals("harvest", scenario.names) if cv else NOTHING,
        rate_cv=np.float32(cv),
        stray_kind=stray_kind,
        strays=strays,
    )

    def by_path(record: object, keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: chance.room.take(key, getattr(record, key), draws) for key in keys}

    life = scenario.life._replace(**by_path(scenario.life, _LIFE_BY_DRAW))
    past = start.past._replace(**by_path(start.past, _PAST_BY_DRAW))
    return Block(chance, life, past, future, covariates)


def errors(chance: Chance, purpose: str, names: list[str], cv: float) -> Singles:
    """Return log-normal factors with mean 1, by (name, year, path)."""
    sd, normals = log_sd(cv), chance.normals(purpose, names)
    normals *= sd
    return exponentiate(normals, -(sd**2) / 2)


def _production(scenario: Scenario, chance: Chance) -> Floats:
    """Return the log of the production scalar and trend, by (population, brood year)."""
    study = scenario.study
    elapsed = np.clip(np.arange(chance.rows) - chance.lead + 1, 0, study.projection.trend_years)
    return np.array(
        [
            math.log(study.setting(name, "production_scalar"))
            + math.log1p(study.setting(name, "production_trend")) * elapsed
            for name in scenario.names
        ]
    )


def _strays(
    scenario: Scenario, chance: Chance, draws: Integers, residuals: Singles
) -> tuple[Integers, Singles]:
    """Return each population's kind of strays, and their effective number or odds by return year."""
    kinds, strays = np.full(len(scenario.names), kernel.NO_STRAYS), NOTHING
    ahead = np.arange(chance.rows) - chance.lead
    for p, name in enumerate(scenario.names):
        own = scenario.study.population(name).strays
        if own is None or not (own.phos or own.from_brood):
            continue
        if strays is NOTHING:
            strays = chance.room.array("all strays", residuals.shape)
        sigma = scenario.residuals.total_sigma[p, draws]
        luck = chance.normals("strays", [name])[0]
        if own.correlation:
            lag = scenario.parent_age[p] if own.phos else 0
            wild = np.roll(residuals[p], lag, axis=0) / np.maximum(sigma, kernel.SMALLEST)
            mixed = own.correlation * wild + math.sqrt(1 - own.correlation**2) * luck
            np.copyto(luck, mixed, where=sigma > 0)
        if own.phos:
            luck *= own.logit_sd or 0
            kinds[p], size, arrivals = (
                kernel.STRAY_ODDS,
                own.phos / (1 - own.phos),
                exponentiate(luck),
            )
        else:
            luck *= sigma if own.sigma is None else own.sigma
            kinds[p], size = kernel.STRAY_COUNT, own.from_brood / scenario.start.scale[p]
            arrivals = _arrivals(scenario, p, own, chance, draws, exponentiate(luck))
        coming = scenario.present(ahead[0], ahead[-1] + 1)[p]
        if own.stop_after is not None:
            coming &= ahead < own.stop_after
        size = min(size * scenario.study.model.hatchery_success, float(kernel.LARGEST))
        np.multiply(arrivals, (size * coming[:, None]).astype(np.float32), out=strays[p])
    return kinds, strays


def _arrivals(
    scenario: Scenario, p: int, own: Strays, chance: Chance, draws: Integers, broods: Singles
) -> Singles:
    """Spread hatchery broods over return years, at the ages of the wild fish."""
    arrivals = chance.room.array("arrivals", broods.shape)
    arrivals[:] = 0
    for age, shares in zip(scenario.life.ages, scenario.life.age_shares[p], strict=True):
        arrivals[age:] += shares[draws] * broods[:-age]
    if own.stray_cv:
        arrivals *= errors(chance, "stray rate", [scenario.names[p]], own.stray_cv)[0]
    return arrivals
