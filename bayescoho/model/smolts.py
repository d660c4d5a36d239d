"""Smolts: a further observation of a brood, taken between the river and the sea.

For population p and brood year t, with f the curve in adults::

    log smolts[p, t] = log f(spawners[p, t]) - log survival[p] + freshwater covariates + freshwater residual

The freshwater residual is a part of the brood's residual, with `freshwater_share` of its variance
and the same autocorrelation. The two parts sum to one AR(1) with SD `sigma`, so the projection
needs no further stage.

A *trap* is a population with smolt counts. A *cohort* is one of its broods that has spawners, and
has smolts or recruits. So a cohort need not be a fitted brood: its adults may be still at sea.
"""

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import NUMPY, Curve, Operations, log_recruits
from bayescoho.model.priors import Array, LogNormal, Normal, Share, log_normal
from bayescoho.model.series import Series
from bayescoho.model.states import ZERO_SD, Layout, log_parents
from bayescoho.model.terms import COVARIATES, RESIDUAL
from bayescoho.model.terms.term import Arrays
from bayescoho.study.schema import Study
from bayescoho.study.sections.model import Priors

SURVIVAL, SHARE, FRESHWATER = "survival", "freshwater_share", "freshwater_residual"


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
    own = LogNormal(SURVIVAL, ("trap",), about=mean.name, spread=spread, parent=parent)
    return [share, mean, log_normal(spread, (), study), own]


def with_priors_in_smolts(study: Study) -> Study:
    """Return the study with its default priors of productivity turned from adults into smolts."""
    priors, defaults = study.model.priors, Priors()
    survival, changes = defaults.mean_survival, {}
    for key in ("mean_productivity", "productivity"):
        if (own := getattr(priors, key)) == getattr(defaults, key):
            log_sd = round(float(np.hypot(own.log_sd, survival.log_sd)), 2)
            changes[key] = type(own)(median=own.median / survival.median, log_sd=log_sd)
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


def log_potential_adults(
    curve: Curve, totals: Array, parameters: Arrays, data: Arrays, using: Operations = NUMPY
) -> Array:
    """Return what the curve and the freshwater covariates give each cohort, in log adults.

    `totals` is the log of the total behind each cohort's spawners.
    """
    population = data["cohort_population"]
    slope, most = (np.log(parameters[name])[population] for name in ("productivity", "capacity"))
    spawners = log_parents(totals, parameters, data, "cohort")
    median = log_recruits(curve, spawners, slope, most, using)
    if COVARIATES.marker not in parameters:
        return median
    effects = parameters[COVARIATES.marker][population]
    return median + (effects * _along(data["cohort_covariates"], parameters)).sum(axis=1)


def log_smolts(
    curve: Curve, totals: Array, parameters: Arrays, data: Arrays, using: Operations = NUMPY
) -> Array:
    """Return the true log smolts of each cohort."""
    adults = log_potential_adults(curve, totals, parameters, data, using)
    return adults - np.log(parameters[SURVIVAL])[data["cohort_trap"]] + parameters[FRESHWATER]


def _along(values: Array, parameters: Arrays) -> Array:
    """Give data a last axis, if the parameters are NumPy draws."""
    return values[..., None] if parameters["sigma"].ndim > 1 else values


def smolt_arrays(
    series: dict[str, Series], layout: Layout, data: xr.Dataset, constants: xr.Dataset, study: Study
) -> xr.Dataset:
    """Return the traps and their cohorts, or nothing if no smolts can be used."""
    keys, first = ["population", "year"], constants["year"].item(0)
    counts = pd.concat([own.smolts for own in series.values()], keys=range(len(series)), names=keys)
    broods = pd.DataFrame({key: data[f"brood_{key}"] for key in keys}).reset_index(names="brood")
    cohorts = pd.DataFrame(layout.spawnings).join(counts, on=keys).merge(broods, "left", keys)
    where = cohorts["population"].to_numpy(), cohorts["year"].to_numpy() - first
    covariates = np.zeros((len(cohorts), 0))
    if study.covariates:
        in_river = [own.side == "freshwater" for own in study.covariates.values()]
        covariates = np.where(in_river, constants["covariate_value"].to_numpy()[where], 0.0)
    counted = cohorts["smolts"].notna().to_numpy() & np.isfinite(covariates).all(axis=1)
    traps = cohorts["population"][counted].unique()
    if not len(traps):
        return xr.Dataset()

    used = ((cohorts["brood"].notna() | counted) & cohorts["population"].isin(traps)).to_numpy()
    cohorts, counted = cohorts[used].reset_index(drop=True), counted[used]
    population, year = cohorts["population"].to_numpy(), cohorts["year"].to_numpy()
    of_population = pd.Index(traps).get_indexer(pd.RangeIndex(len(series)))
    trap, seen = of_population[population], cohorts["smolts"].where(lambda smolts: smolts > 0)
    # A zero has no log, so it stands as a loose count of half the least.
    logs = np.log(seen.fillna(seen.groupby(trap).transform("min") / 2)).to_numpy()
    sd = cohorts["sd"].where(seen.notna(), ZERO_SD).to_numpy()
    of_brood = pd.Index(cohorts["brood"].fillna(-1 - cohorts.index.to_series()))
    by_cohort = {
        "population": population,
        "trap": trap,
        "year": year,
        "gap": (np.diff(population, prepend=-1) == 0) * np.diff(year, prepend=0),
        "total": cohorts["total"].to_numpy(),
        "offset": cohorts["offset"] + np.log(constants["effective_share"].to_numpy()[where][used]),
        "phos": 1 - constants["natural_share"].to_numpy()[where][used],
        "brood": cohorts["brood"].fillna(0).to_numpy(int),
        "counted": 1.0 * counted,
        "log_smolts": np.where(counted, logs, 0.0),
        "sd": np.where(counted, sd, 0.0),
    }
    arrays = xr.Dataset(
        {f"cohort_{key}": ("cohort", np.asarray(values)) for key, values in by_cohort.items()},
        coords={"trap": [list(series)[each] for each in traps]},
    )
    if study.covariates:
        arrays["cohort_covariates"] = ("cohort", "covariate"), np.nan_to_num(covariates[used])
    return arrays.assign(
        smolt_cohort=("smolt", np.flatnonzero(counted)),
        brood_cohort=("brood", of_brood.get_indexer(broods["brood"]).clip(0)),
        population_trap=("population", of_population.clip(0)),
        population_has_trap=("population", 1.0 * (of_population >= 0)),
        trap_counts=("trap", np.bincount(trap, counted)),
    )
