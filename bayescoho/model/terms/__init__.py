"""The terms that add to log recruits. The fit, its checks and the projection loop over `TERMS`."""

from collections.abc import Container, Hashable, Iterable

import xarray as xr

from bayescoho.model.terms.covariates import Covariates
from bayescoho.model.terms.drift import Drift, SharedDrift
from bayescoho.model.terms.marine import MarineSurvival
from bayescoho.model.terms.residual import Residual
from bayescoho.model.terms.term import Autoregressive, Term
from bayescoho.model.terms.year_effect import YearEffect

RESIDUAL, YEAR_EFFECT, COVARIATES = Residual(), YearEffect(), Covariates()
DRIFT, SHARED_DRIFT, MARINE = Drift(), SharedDrift(), MarineSurvival()
TERMS: tuple[Term, ...] = (RESIDUAL, YEAR_EFFECT, DRIFT, SHARED_DRIFT, MARINE, COVARIATES)
RANDOM_TERMS = tuple(term for term in TERMS if isinstance(term, Autoregressive))
_BESIDE_TERMS = {
    *("productivity", "mean_productivity", "productivity_spread"),
    *("capacity", "mean_capacity", "capacity_spread"),
    *("run", "natural_spawners", "spawners", "recruits"),
    *("age_shares", "sigma_age", "age_deviation", "observation_sd", "hatchery_success"),
    *("smolts", "survival", "mean_survival", "survival_spread", "freshwater_share"),
}


def terms_in(variables: Container[Hashable]) -> list[Term]:
    """Return the terms that draws with these variables have."""
    return [term for term in TERMS if term.marker in variables]


def random_terms(variables: Container[Hashable], over: str | None = None) -> list[Autoregressive]:
    """Return those of the terms that are random series: all, or those `over` one dimension."""
    return [term for term in RANDOM_TERMS if term.marker in variables and over in (None, term.over)]


def unclaimed(variables: Iterable[str]) -> list[str]:
    """Return the variables of a fit that neither the curve, the states nor one of its terms claims."""
    names = set(variables)
    return sorted(names.difference(_BESIDE_TERMS, *(term.variables for term in terms_in(names))))


def of_population(draws: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable by population: each takes its region's value, if it has none of its own."""
    values = draws[name]
    if "region" not in values.dims:
        return values
    if values.sizes["region"] == 1:
        return values.isel(region=0, drop=True).broadcast_like(draws["population"])
    return values.sel(region=draws["population_region"]).drop_vars("region")


def total_sigma(draws: xr.Dataset) -> xr.DataArray:
    """Return the stationary SD of the sum of each population's random terms."""
    variances = [of_population(draws, term.marker) ** 2 for term in random_terms(draws)]
    total: xr.DataArray = sum(variances[1:], variances[0]) ** 0.5
    return total


def drifts_in(variables: Container[Hashable]) -> list[Drift]:
    """Return the kinds of drift whose values are among these variables."""
    return [term for term in TERMS if isinstance(term, Drift) and term.name in variables]


def drift_level(draws: xr.Dataset) -> xr.DataArray:
    """Return what all drift adds to log recruits, by population and year. It is NaN before the first brood.

    `draws` holds a fit's states and `population_region`, and must have drift.
    """
    drifts = [of_population(draws, term.name) for term in drifts_in(draws)]
    return sum(drifts[1:], drifts[0])


def current_level(draws: xr.Dataset) -> xr.DataArray:
    """Return the `drift_level` of each population's last fitted brood."""
    level = drift_level(draws)
    fitted = level.notnull().all(set(level.dims) - {"population", "year"})
    fitted &= draws.get("fitted_brood", True)
    return level.sel(year=level["year"].where(fitted).max("year")).drop_vars("year")
