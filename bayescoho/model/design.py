"""The design of a fit: which terms the model has, and the arrays that it is built on."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.curves import Curve
from bayescoho.model.covariates import covariate_values
from bayescoho.model.history import history
from bayescoho.model.series import data_place, population_series, too_few_years
from bayescoho.model.states import Layout, Series, lay_out
from bayescoho.study.schema import Study

# Fewer broods than this cannot show two curve parameters and a variance; with help, one adds a little.
FEWEST_BROODS = 5
FEWEST_BROODS_WITH_HELP = 1
# Pairs of consecutive broods that an autocorrelation needs.
FEWEST_PAIRS = 10


@dataclass(frozen=True)
class Terms:
    """All that decides the model's graph. Designs with equal terms share compiled code."""

    curve: Curve
    mixed_ages: bool
    estimated_ages: bool
    censored: bool
    pooled_productivity: bool
    pooled_capacity: bool
    regions: bool
    year_effect: bool
    shared_autocorrelation: bool
    own_autocorrelation: bool
    covariates: bool
    varying_covariates: bool
    borrowed: bool


@dataclass(frozen=True)
class Design:
    """A model, ready to build.

    Attributes
    ----------
    terms
        The parts that it has.
    data
        The arrays that its graph reads. An integer array named for two dimensions, such as
        `brood_state`, gives the position along the second for each entry of the first.
    constants
        What the projection needs to know of the data, by population and year.
    series, layout
        Each population's counts, and the states that explain them.
    """

    terms: Terms
    data: xr.Dataset
    constants: xr.Dataset
    series: dict[str, Series]
    layout: Layout

    def digest(self) -> str:
        """Return a hash of all that the posterior depends on."""
        digest = hashlib.sha256(repr((self.terms, self.layout)).encode())
        for dataset in (self.data, self.constants):
            for name in sorted(map(str, dataset.variables)):
                digest.update(repr((name, dataset[name].to_numpy().tolist())).encode())
        return digest.hexdigest()


def bare_design(table: pd.DataFrame, study: Study) -> Design:
    """Return the design for a tidy table, all but its priors."""
    series = population_series(table, study)
    layout = lay_out(list(series.values()))
    constants = history(series, layout, study)
    _require_enough_broods(constants["fitted_brood"], study)
    if study.covariates:
        constants.update(covariate_values(series, constants["fitted_brood"], study))

    data = _state_arrays(layout, list(series.values())).assign_coords(population=list(series))
    data.update(_brood_arrays(layout, constants))
    data.update(_year_effect_arrays(data, constants))
    several, model = len(series) > 1, study.model
    year_effect = model.year_effect and several and bool((data["cell_broods"] > 1).any())
    data.update(_autocorrelation_arrays(data, study, year_effect))
    if study.covariates:
        data.update(_covariate_arrays(data, constants, study))

    terms = Terms(
        curve=model.curve,
        mixed_ages=any(len(total.parents) > 1 for total in layout.totals),
        estimated_ages=data.sizes["free_age"] > 0,
        censored=data.sizes["zero"] > 0,
        pooled_productivity=several and model.pooling == "partial",
        pooled_capacity=several,
        regions=data.sizes["region"] > 1,
        year_effect=year_effect,
        shared_autocorrelation=bool(data["region_autocorrelated"].any()),
        own_autocorrelation=bool(data["population_autocorrelated"].any()),
        covariates=bool(study.covariates),
        varying_covariates=several and any(each.varies for each in study.covariates.values()),
        borrowed=False,
    )
    return Design(terms, data, constants, series, layout)


def _require_enough_broods(fitted: xr.DataArray, study: Study) -> None:
    broods = fitted.sum("year").to_series()
    helped = study.model.prior_fit is not None or broods.max() >= FEWEST_BROODS
    fewest = FEWEST_BROODS_WITH_HELP if helped else FEWEST_BROODS
    if broods.min() < fewest:
        known = "1 brood has" if broods.min() == 1 else f"{broods.min()} broods have"
        fault = f"{known} both spawners and recruits, and it takes {fewest}"
        raise too_few_years(str(broods.idxmin()), study, fault)


def _indices(values: object) -> np.ndarray:
    return np.asarray(values, dtype=np.int64)


def _state_arrays(layout: Layout, populations: list[Series]) -> xr.Dataset:
    ages = sorted({age for series in populations for age in series.ages})
    # A mix is a population's age shares. The last one takes a single state whole.
    shares = np.array([[series.ages.get(age, 0.0) for age in ages] for series in populations])
    shares = np.vstack([shares, np.eye(len(ages))[0]])
    sampled = np.array([series.by_return and series.samples is not None for series in populations])
    # The commonest age is the reference against which the others are estimated.
    free = np.append(sampled, False)[:, None] & (shares > 0)
    free[np.arange(len(shares)), shares.argmax(axis=1)] = False

    parents = _indices(
        [
            [total.parents.get(age, min(total.parents.values())) for age in ages]
            for total in layout.totals
        ]
    )
    mixes = [total.population if total.mixed else len(populations) for total in layout.totals]
    returns = [count for count in layout.counts if not count.direct and not count.censored]
    zeros = [count for count in layout.counts if count.censored]
    samples = layout.age_samples
    return xr.Dataset(
        {
            "state_centre": ("state", [state.centre for state in layout.states]),
            "state_scale": ("state", [state.scale for state in layout.states]),
            "state_anchored": ("state", [float(state.anchored) for state in layout.states]),
            "total_state": ("total", parents[:, 0]),
            "total_states": (("total", "age"), parents),
            "total_mix": ("total", _indices(mixes)),
            "mix_shares": (("mix", "age"), shares),
            "free_age_share": ("free_age", _indices(np.flatnonzero(free))),
            "return_total": ("return", _indices([count.total for count in returns])),
            "return_log_count": ("return", [count.log_count for count in returns]),
            "return_sd": ("return", [count.sd for count in returns]),
            "zero_total": ("zero", _indices([count.total for count in zeros])),
            "zero_log_limit": ("zero", [count.log_count for count in zeros]),
            "zero_sd": ("zero", [count.sd for count in zeros]),
            "sample_total": ("sample", _indices([sample.total for sample in samples])),
            "sample_age": ("sample", _indices([ages.index(sample.age) for sample in samples])),
            "sample_fish": ("sample", [sample.fish for sample in samples]),
        },
        coords={"age": ages},
    )


def _brood_arrays(layout: Layout, constants: xr.Dataset) -> xr.Dataset:
    broods = pd.DataFrame(layout.broods).query("fitted")
    broods = broods.merge(pd.DataFrame(layout.spawnings), on=["population", "year"])
    population, year = _indices(broods["population"]), _indices(broods["year"])
    effective = constants["effective_share"].to_numpy()[
        population, year - constants["year"].item(0)
    ]
    offset = broods["offset"].to_numpy() + np.log(effective)

    centre = np.array([state.centre for state in layout.states])
    parent_centre = [
        centre[list(layout.totals[each].parents.values())].mean() for each in broods["total"]
    ]
    size = np.bincount(population)
    follows = np.diff(population, prepend=-1) == 0
    return xr.Dataset(
        {
            "brood_population": ("brood", population),
            "brood_year": ("brood", year),
            "brood_state": ("brood", _indices(broods["state"])),
            "brood_total": ("brood", _indices(broods["total"])),
            "brood_offset": ("brood", offset),
            "brood_previous": ("brood", np.arange(len(year)) - follows),
            "brood_follows": ("brood", follows.astype(float)),
            "brood_gap": ("brood", np.where(follows, np.diff(year, prepend=0), 1)),
            "population_broods": ("population", size.astype(float)),
            "typical_log_recruits": (
                "population",
                np.bincount(population, centre[broods["state"]]) / size,
            ),
            "typical_log_spawners": (
                "population",
                np.bincount(population, parent_centre + offset) / size,
            ),
        }
    )


def _year_effect_arrays(data: xr.Dataset, constants: xr.Dataset) -> xr.Dataset:
    """Give every region the same run of brood years. A *cell* is one region's year."""
    population_region, regions = pd.factorize(constants["population_region"].to_numpy())
    year = data["brood_year"].to_numpy()
    span = np.arange(year.min(), year.max() + 1)
    cell = population_region[data["brood_population"]] * len(span) + year - span[0]
    broods = np.bincount(cell, minlength=len(regions) * len(span))
    region, step = np.divmod(np.arange(len(broods)), len(span))
    seen, in_all = np.bincount(region, broods > 0), np.bincount(region, broods)
    # The sampler moves a year's effect in units of its SD to this power. 1 suits a year with few
    # broods, and 0 a year with many.
    uncentring = 1 / (1 + 0.1 * in_all / seen)
    return xr.Dataset(
        {
            "population_region": ("population", _indices(population_region)),
            "brood_cell": ("brood", _indices(cell)),
            "cell_region": ("cell", region),
            "cell_step": ("cell", step),
            "cell_previous": ("cell", np.arange(len(step)) - (step > 0)),
            "cell_follows": ("cell", (step > 0).astype(float)),
            "cell_broods": ("cell", broods),
            "cell_seen": ("cell", (broods > 0).astype(float)),
            "cell_uncentring": ("cell", np.where(broods > 0, uncentring[region], 1.0)),
            # Holds the deviations' mean about as tightly as the data hold their differences.
            "cell_pin": ("cell", broods * (np.sqrt(seen + 0.6 * in_all) / in_all)[region]),
            "region_jacobian": ("region", (seen - 1) * (uncentring - 1)),
        },
        coords={"region": list(regions), "step": span},
    )


def _autocorrelation_arrays(data: xr.Dataset, study: Study, year_effect: bool) -> xr.Dataset:
    consecutive = data["brood_follows"].to_numpy() * (data["brood_gap"].to_numpy() == 1)
    own = np.bincount(data["brood_population"], consecutive) >= FEWEST_PAIRS
    seen = data["cell_broods"].to_numpy().reshape(data.sizes["region"], -1) > 0
    shared = ((seen[:, 1:] & seen[:, :-1]).sum(axis=1) >= FEWEST_PAIRS) & year_effect

    wanted = study.model.autocorrelation
    place = f'Key "model.autocorrelation": "{wanted}"'
    if wanted in ("shared", "both") and not year_effect and study.model.prior_fit is None:
        raise InputError(
            f"{place} needs a year effect, which takes two populations with years in common. "
            'Use "own" or "auto".'
        )
    short = [
        *(data["population"][~own].to_numpy() if wanted in ("own", "both") else ()),
        *(
            data["region"][~shared].to_numpy()
            if wanted in ("shared", "both") and year_effect
            else ()
        ),
    ]
    if short:
        raise InputError(
            f"{place} takes {FEWEST_PAIRS} pairs of consecutive broods, and {data_place(study)} has "
            f'fewer for {listed(short)}. Use "auto", which estimates it where the series allow.'
        )
    return xr.Dataset(
        {
            "population_autocorrelated": (
                "population",
                1.0 * (own & (wanted in ("auto", "own", "both"))),
            ),
            "region_autocorrelated": (
                "region",
                1.0 * (shared & (wanted in ("auto", "shared", "both"))),
            ),
        }
    )


def _covariate_arrays(data: xr.Dataset, constants: xr.Dataset, study: Study) -> xr.Dataset:
    year = data["brood_year"].to_numpy() - constants["year"].item(0)
    values = constants["covariate_value"].fillna(0).to_numpy()[data["brood_population"], year]
    sums = np.zeros((data.sizes["cell"], values.shape[1]))
    np.add.at(sums, data["brood_cell"].to_numpy(), values)
    spread = study.model.priors.covariate_spread
    return xr.Dataset(
        {
            "brood_covariates": (("brood", "covariate"), values),
            "cell_covariates": (
                ("cell", "covariate"),
                sums / data["cell_broods"].clip(1).to_numpy()[:, None],
            ),
            "covariate_spread": (
                "covariate",
                [spread * each.varies for each in study.covariates.values()],
            ),
        },
        coords={"covariate": list(study.covariates)},
    )
