"""The design of a fit: the priors and terms that the model has, and the arrays that it is built on."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.curves import Curve, effective_share
from bayescoho.model.grid import Grid, cells_of, grid_of
from bayescoho.model.priors import (
    Array,
    Normal,
    age_priors,
    capacity_pools,
    capacity_priors,
    estimated_settings,
    productivity_priors,
    rate_priors,
)
from bayescoho.model.series import (
    Series,
    data_place,
    escapement_shares,
    population_series,
    too_few_years,
    with_count_error,
)
from bayescoho.model.smolts import smolt_arrays, smolt_priors, with_priors_in_smolts
from bayescoho.model.terms import TERMS
from bayescoho.model.terms.covariates import covariate_values
from bayescoho.model.terms.year_effect import has_year_effect
from bayescoho.results.draws import IN_SMOLTS
from bayescoho.study.schema import Study

ONE_REGION = "all"
RECENT_YEARS = 6

# Fewer broods than this cannot show two curve parameters and a variance; with help, one adds a little.
FEWEST_BROODS = 5
FEWEST_BROODS_WITH_HELP = 1


class Structure(NamedTuple):
    """All that decides the sampler's graph. Designs with one structure share code, whatever their curves."""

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
        The arrays that the priors and the terms read. An integer array named for two dimensions,
        such as `brood_region`, gives the position along the second for each entry of the first. A
        `brood` is one that is fitted, and a `step` is a year in their span.
    constants
        What the projection needs to know of the data, by population and year.
    series, grid
        Each population's counts, and the states and rates that explain them.
    study
        The study, with what the data settled.
    lent
        The parameters and terms that take their prior from a saved fit.
    """

    curve: Curve
    priors: dict[str, Normal]
    data: xr.Dataset
    constants: xr.Dataset
    series: dict[str, Series]
    grid: Grid
    study: Study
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
        names, data, counts = np.array(list(self.series)), self.arrays, self.scored
        # With one age, a count is of one brood, and is dated by it.
        lags = np.array([0 if own.by_return else min(own.ages) for own in self.series.values()])
        lag = np.where(counts["stage"] == "recruits", 0, lags[counts["population"]])
        counts = counts.assign(
            year=self.grid.years[counts["column"]] - lag,
            log_count=counts["log_count"] - counts["offset"],
            stage="recruits",
        )[["population", "year", "log_count", "censored", "stage"]]
        if "smolt_cohort" in data:
            broods = data["cohort_brood"][data["smolt_cohort"]]
            smolts = pd.DataFrame(
                {key: data[f"brood_{key}"][broods] for key in ("population", "year")}
            )
            smolts["log_count"] = data["cohort_log_smolts"][data["smolt_cohort"]]
            counts = pd.concat([counts, smolts.assign(censored=False, stage="smolts")])
        return counts.assign(population=names[counts["population"]]).reset_index(drop=True)

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The rows of the grid's counts that `scored_counts` opens with."""
        return self.grid.counts[self.grid.counts["scored"]]

    @cached_property
    def structure(self) -> Structure:
        """All that decides the model's graph."""
        counts, grid = self.grid.counts, self.grid
        mixed = grid.returned & ((grid.age_shares > 0).sum(axis=1, keepdims=True) > 1)
        return Structure(
            tuple(self.priors.values()),
            self.lent,
            several_ages=bool(mixed.any()),
            by_return=bool((mixed[cells_of(counts)] & grid.of_run).any()),
            censored=bool(counts["censored"].any()),
        )

    def state_labels(self) -> list[str]:
        """Return what each of the `states` is, as "Rogue 2004 recruits (ricker)".

        They travel with a posterior, and tell a projection which data and curve made it.
        """
        names, labels = list(self.series), []
        for population, kind, column in np.argwhere(self.grid.is_state):
            label = (
                f"{names[population]} {self.grid.years[column]} {('recruits', 'spawners')[kind]}"
            )
            is_fitted = kind == 0 and self.grid.fitted[population, column]
            labels.append(f"{label} ({self.curve})" if is_fitted else label)
        return labels

    def shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        """Return the sizes of some dimensions."""
        return tuple(self.data.sizes[name] for name in dims)

    def digest(self) -> str:
        """Return a hash of all that the posterior depends on."""
        digest = hashlib.sha256(repr((self.curve, self.structure)).encode())
        arrays = [
            getattr(prior, name) for prior in self.priors.values() for name in prior.constants
        ]
        arrays += [*self.grid.contents(), [own.exact for own in self.series.values()]]
        for dataset in (self.data, self.constants):
            arrays += [dataset[name] for name in sorted(map(str, dataset.variables))]
        for array in arrays:
            digest.update(repr(np.asarray(array).tolist()).encode())
        return digest.hexdigest()


def own_design(table: pd.DataFrame, study: Study) -> Design:
    """Return the design for a tidy table, with nothing lent by a saved fit."""
    series = population_series(table, study)
    study = with_count_error(series, study)
    grid = grid_of(list(series.values()))
    constants = history(series, grid, study)
    _require_enough_broods(constants["counted_brood"], study)
    if study.covariates:
        constants.update(covariate_values(series, constants["counted_brood"], study))

    data = _brood_arrays(grid, constants)
    data.update(_pool_arrays(data, constants, study))
    data.update(brood_covariates(data, constants))
    data.update(smolt_arrays(list(series.values()), data, study))
    for key in ("observation_sd", "hatchery_success"):
        data[f"usual_{key}"] = study.model.usual(key)
    if IN_SMOLTS in constants:
        study = with_priors_in_smolts(study)
    # A saved prior lends the shared terms, even to a lone population.
    if not (has_year_effect(data, study) or (study.model.year_effect and study.model.prior_fit)):
        model = study.model.model_copy(update={"priors": study.model.priors.without_shared_years()})
        study = study.model_copy(update={"model": model})

    several = len(series) > 1
    priors = [
        *productivity_priors(data, study, pooled=several and study.model.pooling == "partial"),
        *capacity_priors(data, study, pooled=several),
        *(prior for term in TERMS for prior in term.priors(data, study)),
        *age_priors(data, study),
        *rate_priors(grid.latent),
        *smolt_priors(data, study),
        *estimated_settings(study),
    ]
    by_name = {prior.name: prior for prior in priors}
    return Design(study.model.curve, by_name, data, constants, series, grid, study)


def brood_covariates(data: xr.Dataset, constants: xr.Dataset) -> xr.Dataset:
    """Return the covariates of each fitted brood. One that is not known is at its mean."""
    if "covariate_value" not in constants:
        return xr.Dataset()
    year = data["brood_year"].to_numpy() - constants["year"].item(0)
    values = constants["covariate_value"].fillna(0).to_numpy()[data["brood_population"], year]
    covariates = {"covariate": constants["covariate"].to_numpy()}
    return xr.Dataset({"brood_covariates": (("brood", "covariate"), values)}, covariates)


def _require_enough_broods(counted: xr.DataArray, study: Study) -> None:
    broods = counted.sum("year").to_series()
    helped = study.model.prior_fit is not None or broods.max() >= FEWEST_BROODS
    fewest = FEWEST_BROODS_WITH_HELP if helped else FEWEST_BROODS
    if broods.min() < fewest:
        known = "1 brood has" if broods.min() == 1 else f"{broods.min()} broods have"
        fault = f"{known} both spawners and recruits, and it takes {fewest}"
        raise too_few_years(str(broods.idxmin()), study, fault)


def _brood_arrays(grid: Grid, constants: xr.Dataset) -> xr.Dataset:
    population, column = grid.fitted.nonzero()
    year, size = grid.years[column], np.bincount(population)
    region, regions = pd.factorize(constants["population_region"].to_numpy())
    follows = np.diff(population, prepend=-1) == 0
    sizes: dict[str, Array] = {
        "state": grid.is_state.sum(),
        "free_age": grid.free_ages.sum(),
        "brood_age": grid.varying_ages.sum(),
        "latent_rate": len(grid.latent),
    }
    return xr.Dataset(
        {
            "brood_population": ("brood", population),
            "brood_region": ("brood", region[population]),
            "brood_year": ("brood", year),
            "brood_step": ("brood", year - year.min()),
            # The years since the population's last fitted brood, or 0 for its first.
            "brood_gap": ("brood", follows * np.diff(year, prepend=0)),
            "population_region": ("population", region),
            "typical_log_recruits": (
                "population",
                np.bincount(population, grid.log_recruits[grid.fitted]) / size,
            ),
        },
        coords={
            "population": constants["population"].to_numpy(),
            "region": list(regions),
            "step": np.arange(year.min(), year.max() + 1),
            "age": grid.ages,
            "whole": ["all"],
            **{name: np.arange(size) for name, size in sizes.items()},
        },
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


def history(series: dict[str, Series], grid: Grid, study: Study) -> xr.Dataset:
    """Return the constants of a fit, as `bayescoho.results.draws` describes them."""
    counted = [own.rows.dropna(subset="count") for own in series.values()]
    phos = np.array([rows["phos"].reindex(grid.years) for rows in counted])
    effective = effective_share(phos, study.model.usual("hatchery_success"))
    regions = {name: _label(own, "region") for name, own in series.items()}
    if any(regions.values()) and not all(regions.values()):
        raise InputError(
            f"{data_place(study)}: no region for {listed(name for name in regions if not regions[name])}. "
            "Give every population a region, or none."
        )
    by_population: dict[str, list[Any]] = {
        "curve": [study.model.curve] * len(series),
        "population_region": [region or ONE_REGION for region in regions.values()],
        "population_stratum": [_label(own, "stratum") for own in series.values()],
        "units": [_label(own, "units") or "fish" for own in series.values()],
        "habitat": [_habitat(own) for own in series.values()],
        "cycle": [_cycle(own) for own in series.values()],
        "recent_removal": [_recent_removal(own) for own in series.values()],
        "recent_phos": [_recent_phos(rows) for rows in counted],
    }
    constants = xr.Dataset(
        {
            **{name: ("population", values) for name, values in by_population.items()},
            "fitted_brood": (("population", "year"), grid.fitted),
            "counted_brood": (("population", "year"), grid.counted_brood),
            "natural_share": (("population", "year"), 1 - phos),
            "effective_share": (("population", "year"), effective),
            "usual_hatchery_success": study.model.usual("hatchery_success"),
        },
        coords={"population": list(series), "year": grid.years},
    )
    if any(own.in_smolts for own in series.values()):
        constants[IN_SMOLTS] = True
    return constants


def _label(series: Series, column: str) -> str:
    labels = series.rows[column].dropna() if column in series.rows else pd.Series([])
    return str(labels.iloc[0]) if len(labels) else ""


def _habitat(series: Series) -> float:
    return float(series.rows["habitat"].mean()) if "habitat" in series.rows else np.nan


def _cycle(series: Series) -> int:
    years = series.rows["count"].dropna().index
    return 2 if list(series.ages) == [2] and len(set(years % 2)) == 1 else 1


def _recent_phos(rows: pd.DataFrame) -> float:
    recent = rows[rows["count"] > 0].tail(RECENT_YEARS)
    return float(np.average(recent["phos"], weights=recent["count"]))


def _recent_removal(series: Series) -> float:
    rows = series.rows
    if series.in_smolts:
        return 0.0
    kept = escapement_shares(rows, series.ages)
    if series.by_return or rows["harvest_rate"].notna().any():
        kept = (
            (rows["spawners"] * (1 - rows["phos"]) / rows["returns"]).combine_first(kept).dropna()
        )
    return float(np.clip(1 - kept.tail(RECENT_YEARS).median(), 0, 1)) if len(kept) else 0.0
