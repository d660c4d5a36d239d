"""Project a fit through years that have since happened, under the conditions that they had."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine import kernel
from bayescoho.pva.engine.arrays import Singles, singles
from bayescoho.pva.scenario.estimates import names_of
from bayescoho.pva.scenario.futures import Futures, futures_of
from bayescoho.pva.scenario.scenario import Scenario, scenario_of
from bayescoho.results.draws import thinned
from bayescoho.study.schema import Study
from bayescoho.study.sections.populations import Population
from bayescoho.study.sections.projection import Projection

# The kernel fishes strays too, so some must be left for their number to be met.
_MOST_REMOVAL = 0.999
# A curve that was fitted in smolts gives no adults without these.
_MARINE = {"marine_survival", "marine_sigma", "marine_autocorrelation"}


class Hindcast(NamedTuple):
    """Futures by (population, year, path), from the year after the draws'."""

    spawners: Floats
    """Natural-origin spawners."""
    growth: Floats
    """The recruits of that year's brood, as a multiple of what its curve gives."""


def hindcast(draws: xr.Dataset, study: Study, conditions: xr.Dataset, paths: int) -> Hindcast:
    """Project draws under the conditions that really came.

    Only the fitted model is run: no setting of `[projection]` applies.

    Parameters
    ----------
    draws
        Parameters and past states. Paths are shared out evenly over them.
    study
        The study that was fitted.
    conditions
        `removal` (the share of the natural run kept from spawning) and `strays` (hatchery-origin
        spawners) by population and year. With covariates, `covariate_value` by population,
        `brood_year` and covariate, in the draws' SDs; where it is NaN, past years are resampled.
    paths
        Futures to simulate.
    """
    names, years = names_of(draws), conditions.sizes["year"]
    conditions = conditions.sel(population=list(names)).transpose("population", ...)
    scenario = scenario_of(thinned(draws, paths), as_fitted(study), dict.fromkeys(names, 1))
    futures = futures_of(scenario, np.arange(paths, dtype=np.uint32), years)
    lead, rows, scale = futures.random.lead, futures.random.rows, scenario.start.scale

    removal = np.clip(conditions["removal"].to_numpy(), 0, _MOST_REMOVAL)
    coming = conditions["strays"].to_numpy() / scale[:, None] / (1 - removal)
    strays = np.zeros((len(names), rows, paths), np.float32)
    strays[:, lead : lead + years] = coming[..., None] * np.resize(scenario.hatchery_success, paths)
    known = futures.conditions._replace(
        survival=_survival(scenario, futures, conditions),
        stray_kind=np.full(len(names), kernel.STRAY_COUNT),
        strays=strays,
    )
    output = kernel.new_output(len(names), paths, depth=rows)
    measures = scenario.measures([years], 0)
    kernel.step_years(
        futures.life, futures.past, known, kernel.rates_by_year(removal), measures, output
    )
    ahead = slice(lead, lead + years)
    return Hindcast(
        output.natural[:, ahead] * scale[:, None, None], known.survival[:, ahead].astype(float)
    )


def as_fitted(study: Study) -> Study:
    """Return the study without its assumptions about the future."""
    return Study(
        seed=study.seed,
        model=study.model,
        covariates={
            name: own.model_copy(update={"shift": 0.0, "trend": 0.0, "years": None})
            for name, own in study.covariates.items()
        },
        projection=Projection(
            start="recent", implementation_cv=0.0, **study.projection.model_dump(include=_MARINE)
        ),
        populations={
            name: Population(ages=own.ages, marine_survival=own.marine_survival)
            for name, own in study.populations.items()
        },
    )


def _survival(scenario: Scenario, futures: Futures, conditions: xr.Dataset) -> Singles:
    """Return the block's good and bad years, with real covariates in place of resampled ones."""
    first = int(conditions["year"][0]) - futures.random.lead
    draws, survival = futures.random.paths.astype(int) % scenario.draws, futures.conditions.survival
    for name, covariate in scenario.offsets.covariates.items():
        real = conditions["covariate_value"].sel(covariate=name)
        real = real.reindex(brood_year=first + np.arange(futures.random.rows))
        change = np.nan_to_num(real.to_numpy()[..., None] - futures.covariates[name])
        survival = survival * np.exp(covariate.effect[:, None, draws] * change)
    return singles(survival)
