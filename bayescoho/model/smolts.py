"""Smolts: a further observation of a brood, taken between the river and the sea.

For population p and brood year t, with f the curve in adults::

    log smolts[p, t] = log f(spawners[p, t]) - log survival[p] + freshwater covariates + freshwater residual

The freshwater residual is a part of the brood's residual, with `freshwater_share` of its variance
and the same autocorrelation. The two parts sum to one AR(1) with SD `sigma`, so the projection
needs no further stage.

A *trap* is a population with smolt counts, and a *cohort* is one of its fitted broods. A count of
smolts informs its brood, so that brood is fitted even while its adults are still at sea.
"""

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import NUMPY, Curve, Operations, log_recruits
from bayescoho.model.grid import ZERO_SD
from bayescoho.model.priors import Array, Normal, Positive, Share, log_normal
from bayescoho.model.series import Series
from bayescoho.model.terms import COVARIATES, RESIDUAL
from bayescoho.model.terms.term import Arrays
from bayescoho.study.schema import Study
from bayescoho.study.sections import model as settings

SURVIVAL, SHARE, FRESHWATER = "survival", "freshwater_share", "freshwater_residual"

# Three adults at a survival of 5%. Barrowman and others (2003) found 53 to 72 for coho.
_SMOLTS_PER_SPAWNER = 60


def smolt_priors(data: xr.Dataset, study: Study) -> list[Normal]:
    """Return the priors of each trap's `survival` and `freshwater_share`, if there are traps."""
    if "trap" not in data.dims:
        return []
    sd = study.model.priors.freshwater_share_sd
    share = Share(SHARE, ("trap",), sd=sd, key=("freshwater_share_sd",))
    if data.sizes["trap"] == 1:
        return [share, log_normal(SURVIVAL, ("trap",), study, "mean_survival")]
    mean, spread = log_normal("mean_survival", ("whole",), study), "survival_spread"
    parent = np.zeros(data.sizes["trap"], dtype=int)
    own = Positive(SURVIVAL, ("trap",), about=mean.name, spread=spread, parent=parent)
    return [share, mean, log_normal(spread, (), study), own]


def with_priors_in_smolts(study: Study) -> Study:
    """Return the study with its default priors of productivity replaced by those in smolts."""
    priors, defaults = study.model.priors, settings.Priors().for_curve(study.model.curve)
    changes = {
        key: settings.LogNormal(median=_SMOLTS_PER_SPAWNER, log_sd=log_sd)
        for key, log_sd in {"mean_productivity": 1.41, "productivity": 1.6}.items()
        if getattr(priors, key) == getattr(defaults, key)
    }
    model = study.model.model_copy(update={"priors": priors.model_copy(update=changes)})
    return study.model_copy(update={"model": model})


def split_sigma(parameters: Arrays, data: Arrays) -> tuple[Array, Array]:
    """Return the SD of the freshwater residual and of the marine one, by population.

    With no smolts to part them, the second stands for the whole residual.
    """
    share = _along(data["population_has_trap"], parameters)
    share = share * parameters[SHARE][data["population_trap"]]
    freshwater = parameters["sigma"] * parameters[SHARE][data["population_trap"]] ** 0.5
    return freshwater, parameters["sigma"] * (1 - share) ** 0.5


def at_sea(parameters: Arrays, data: Arrays) -> dict[str, Array]:
    """Return the parameters with `sigma` cut down to what the freshwater residual leaves."""
    if SHARE not in parameters:
        return dict(parameters)
    return {**parameters, RESIDUAL.marker: split_sigma(parameters, data)[1]}


def in_river(parameters: Arrays, data: Arrays) -> dict[str, Array]:
    """Return the parameters with `sigma` cut down to that of the freshwater residual."""
    return {**parameters, RESIDUAL.marker: split_sigma(parameters, data)[0]}


def freshwater_by_brood(parameters: Arrays, data: Arrays) -> Array:
    """Return each fitted brood's freshwater residual, or 0 where the population has no trap."""
    has_trap = _along(data["population_has_trap"][data["brood_population"]], parameters)
    return has_trap * parameters[FRESHWATER][data["brood_cohort"]]


def log_potential_adults(medians: Array, parameters: Arrays, data: Arrays) -> Array:
    """Return what the curve and the freshwater covariates give each cohort, in log adults.

    `medians` is the log of what the curve gives each fitted brood.
    """
    population, brood = data["cohort_population"], data["cohort_brood"]
    median = medians[brood]
    if COVARIATES.marker not in parameters:
        return median
    values = _along(data["brood_covariates"][brood] * data["covariate_in_river"], parameters)
    return median + (parameters[COVARIATES.marker][population] * values).sum(axis=1)


def log_smolts(
    curve: Curve, log_parents: Array, parameters: Arrays, data: Arrays, using: Operations = NUMPY
) -> Array:
    """Return the true log smolts behind each count of them."""
    population = data["brood_population"]
    slope, most = (np.log(parameters[name])[population] for name in ("productivity", "capacity"))
    adults = log_potential_adults(
        log_recruits(curve, log_parents, slope, most, using), parameters, data
    )
    smolts = adults - np.log(parameters[SURVIVAL])[data["cohort_trap"]] + parameters[FRESHWATER]
    return smolts[data["smolt_cohort"]]


def _along(values: Array, parameters: Arrays) -> Array:
    """Give data a last axis, if the parameters are NumPy draws."""
    return values[..., None] if parameters["sigma"].ndim > 1 else values


def smolt_arrays(series: list[Series], data: xr.Dataset, study: Study) -> xr.Dataset:
    """Return the traps and their cohorts, or nothing if no fitted brood has smolts."""
    keys = ["population", "year"]
    counts = pd.concat([own.smolts for own in series], keys=range(len(series)), names=keys)
    broods = pd.DataFrame({key: data[f"brood_{key}"] for key in (*keys, "gap")}).join(
        counts, on=keys
    )
    traps = broods["population"][broods["smolts"].notna()].unique()
    if not len(traps):
        return xr.Dataset()

    cohorts = broods[broods["population"].isin(traps)]
    counted = cohorts["smolts"].notna().to_numpy()
    of_population = pd.Index(traps).get_indexer(pd.RangeIndex(len(series)))
    trap, seen = (
        of_population[cohorts["population"]],
        cohorts["smolts"].where(cohorts["smolts"] > 0),
    )
    # A zero has no log, so it stands as a loose count of half the least.
    logs = np.log(seen.fillna(seen.groupby(trap).transform("min") / 2))
    by_cohort = {
        "brood": cohorts.index,
        "population": cohorts["population"],
        "gap": cohorts["gap"],
        "trap": trap,
        "counted": 1.0 * counted,
        "log_smolts": np.where(counted, logs, 0.0),
        "sd": np.where(counted, cohorts["sd"].where(seen.notna(), ZERO_SD), 0.0),
    }
    arrays = xr.Dataset(
        {f"cohort_{key}": ("cohort", np.asarray(values)) for key, values in by_cohort.items()},
        coords={"trap": data["population"].to_numpy()[traps]},
    )
    if study.covariates:
        sides = [own.side for own in study.covariates.values()]
        arrays["covariate_in_river"] = "covariate", [float(side == "freshwater") for side in sides]
    return arrays.assign(
        smolt_cohort=("smolt", np.flatnonzero(counted)),
        brood_cohort=("brood", cohorts.index.get_indexer(broods.index).clip(0)),
        population_trap=("population", of_population.clip(0)),
        population_has_trap=("population", 1.0 * (of_population >= 0)),
        trap_counts=("trap", np.bincount(trap, counted)),
    )
