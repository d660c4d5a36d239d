"""The design of a fit: the priors and terms that the model has, and the arrays that it is built on."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import Curve
from bayescoho.model.history import history
from bayescoho.model.priors import (
    Array,
    Normal,
    capacity_pools,
    capacity_priors,
    estimated_settings,
    productivity_priors,
)
from bayescoho.model.series import Series, population_series, too_few_years
from bayescoho.model.smolts import smolt_arrays, smolt_priors, with_priors_in_smolts
from bayescoho.model.states import AGE_LOG_ODDS, Layout, lay_out, layout_arrays
from bayescoho.model.terms import TERMS
from bayescoho.model.terms.covariates import covariate_values
from bayescoho.results.draws import IN_SMOLTS
from bayescoho.study.schema import Study

# Fewer broods than this cannot show two curve parameters and a variance; with help, one adds a little.
FEWEST_BROODS = 5
FEWEST_BROODS_WITH_HELP = 1


class Structure(NamedTuple):
    """All that decides the model's graph. Designs with the same structure share compiled code."""

    curve: Curve
    priors: tuple[Normal, ...]
    lent: tuple[str, ...]
    several_ages: bool
    by_return: bool
    censored: bool


@dataclass(frozen=True)
class Design:
    """A model, ready to build.

    Attributes
    ----------
    curve
        The spawner-recruit curve.
    priors
        The prior of each parameter by name, each after those that it depends on.
    data
        The arrays that the model reads. An integer array named for two dimensions, such as
        `brood_state`, gives the position along the second for each entry of the first. A `step` is
        a year in the span of the fitted broods.
    constants
        What the projection needs to know of the data, by population and year.
    series, layout
        Each population's counts, and the states that explain them.
    lent
        The parameters and terms that take their prior from a saved fit.
    """

    curve: Curve
    priors: dict[str, Normal]
    data: xr.Dataset
    constants: xr.Dataset
    series: dict[str, Series]
    layout: Layout
    lent: tuple[str, ...] = ()

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """`data` without its labels."""
        return {str(name): values.to_numpy() for name, values in self.data.items()}

    @cached_property
    def scored_counts(self) -> pd.DataFrame:
        """The counts that the model is judged by: those of recruits, and then those of smolts.

        The columns are `population`, `year`, `log_count`, `censored` and `stage`.
        """
        names, data = np.array(list(self.series)), self.arrays
        counts = pd.DataFrame(self.layout.counts).query("scored")
        counts = counts[["population", "year", "log_count", "censored"]].assign(stage="recruits")
        if "smolt_cohort" in data:
            columns = {"population": "population", "year": "year", "log_count": "log_smolts"}
            smolts = pd.DataFrame({new: data[f"cohort_{old}"] for new, old in columns.items()})
            smolts = smolts.take(data["smolt_cohort"]).assign(censored=False, stage="smolts")
            counts = pd.concat([counts, smolts])
        return counts.assign(population=names[counts["population"]]).reset_index(drop=True)

    @property
    def structure(self) -> Structure:
        """All that decides the model's graph."""
        return Structure(
            self.curve,
            tuple(self.priors.values()),
            self.lent,
            several_ages=any(len(total.parents) > 1 for total in self.layout.totals),
            by_return=any(series.by_return for series in self.series.values()),
            censored=self.data.sizes["zero"] > 0,
        )

    def shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        """Return the sizes of some dimensions."""
        return tuple(self.data.sizes[name] for name in dims)

    def digest(self) -> str:
        """Return a hash of all that the posterior depends on."""
        digest = hashlib.sha256(repr((self.structure, self.layout)).encode())
        arrays = [
            getattr(prior, name) for prior in self.priors.values() for name in prior.constants
        ]
        for dataset in (self.data, self.constants):
            arrays += [dataset[name] for name in sorted(map(str, dataset.variables))]
        for array in arrays:
            digest.update(repr(np.asarray(array).tolist()).encode())
        return digest.hexdigest()


def own_design(table: pd.DataFrame, study: Study) -> Design:
    """Return the design for a tidy table, with nothing lent by a saved fit."""
    series = population_series(table, study)
    layout = lay_out(list(series.values()))
    constants = history(series, layout, study)
    _require_enough_broods(constants["fitted_brood"], study)
    if study.covariates:
        constants.update(covariate_values(series, constants["fitted_brood"], study))

    data = layout_arrays(layout, list(series.values()))
    data = data.assign_coords(population=list(series), whole=["all"])
    data.update(_brood_arrays(layout, constants, data))
    data.update(_pool_arrays(data, constants, study))
    data.update(brood_covariates(data, constants))
    data.update(smolt_arrays(series, layout, data, constants, study))
    for key in ("observation_sd", "hatchery_success"):
        data[f"usual_{key}"] = study.model.usual(key)
    if IN_SMOLTS in constants:
        study = with_priors_in_smolts(study)

    several = len(series) > 1
    priors = [
        *productivity_priors(data, study, pooled=several and study.model.pooling == "partial"),
        *capacity_priors(data, study, pooled=several),
        *(prior for term in TERMS for prior in term.priors(data, study)),
        *[AGE_LOG_ODDS] * (data.sizes["free_age"] > 0),
        *smolt_priors(data, study),
        *estimated_settings(study),
    ]
    by_name = {prior.name: prior for prior in priors}
    return Design(study.model.curve, by_name, data, constants, series, layout)


def brood_covariates(data: xr.Dataset, constants: xr.Dataset) -> xr.Dataset:
    """Return the covariates of each fitted brood. One that is still to come is at its mean."""
    if "covariate_value" not in constants:
        return xr.Dataset()
    year = data["brood_year"].to_numpy() - constants["year"].item(0)
    values = constants["covariate_value"].fillna(0).to_numpy()[data["brood_population"], year]
    covariates = {"covariate": constants["covariate"].to_numpy()}
    return xr.Dataset({"brood_covariates": (("brood", "covariate"), values)}, covariates)


def _require_enough_broods(fitted: xr.DataArray, study: Study) -> None:
    broods = fitted.sum("year").to_series()
    helped = study.model.prior_fit is not None or broods.max() >= FEWEST_BROODS
    fewest = FEWEST_BROODS_WITH_HELP if helped else FEWEST_BROODS
    if broods.min() < fewest:
        known = "1 brood has" if broods.min() == 1 else f"{broods.min()} broods have"
        fault = f"{known} both spawners and recruits, and it takes {fewest}"
        raise too_few_years(str(broods.idxmin()), study, fault)


def _brood_arrays(layout: Layout, constants: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    broods = pd.DataFrame(layout.broods).query("fitted")
    broods = broods.merge(pd.DataFrame(layout.spawnings), on=["population", "year"])
    population, year = broods["population"].to_numpy(), broods["year"].to_numpy()
    where = population, year - constants["year"].item(0)
    offset = broods["offset"] + np.log(constants["effective_share"].to_numpy()[where])
    region, regions = pd.factorize(constants["population_region"].to_numpy())

    centre, size = data["state_centre"].to_numpy(), np.bincount(population)
    parents = [
        centre[list(layout.totals[each].parents.values())].mean() for each in broods["total"]
    ]
    follows = np.diff(population, prepend=-1) == 0
    return xr.Dataset(
        {
            "brood_population": ("brood", population),
            "brood_region": ("brood", region[population]),
            "brood_year": ("brood", year),
            "brood_step": ("brood", year - year.min()),
            "brood_state": ("brood", broods["state"].to_numpy()),
            "brood_total": ("brood", broods["total"].to_numpy()),
            "brood_offset": ("brood", offset.to_numpy()),
            "brood_phos": ("brood", 1 - constants["natural_share"].to_numpy()[where]),
            # The years since the population's last fitted brood, or 0 for its first.
            "brood_gap": ("brood", follows * np.diff(year, prepend=0)),
            "population_region": ("population", region),
            "population_broods": ("population", size.astype(float)),
            "typical_log_recruits": (
                "population",
                np.bincount(population, centre[broods["state"]]) / size,
            ),
            "typical_log_spawners": (
                "population",
                np.bincount(population, parents + offset) / size,
            ),
        },
        coords={"region": list(regions), "step": np.arange(year.min(), year.max() + 1)},
    )


def _pool_arrays(data: xr.Dataset, constants: xr.Dataset, study: Study) -> xr.Dataset:
    """Group the populations whose capacities are alike, and centre each group's prior on its data."""
    habitat, pools = constants["habitat"].to_numpy(), capacity_pools(constants)
    measure, measures = pd.factorize(pools["measure"])
    pool, names = pd.factorize(pools["pool"])
    log_habitat = np.log(np.where(habitat > 0, habitat, 1.0))
    typical = data["typical_log_recruits"].to_numpy() - log_habitat
    median = np.exp(np.bincount(measure, typical) / np.bincount(measure))
    median[:] = study.model.priors.mean_capacity.median or median
    return xr.Dataset(
        {
            "log_habitat": ("population", log_habitat),
            "population_pool": ("population", pool),
            "pool_measure": ("pool", measure[np.unique(pool, return_index=True)[1]]),
            "mean_capacity_median": ("measure", median),
        },
        coords={"pool": list(names), "measure": list(measures)},
    )
