"""Every estimate in one form, as draws of a curve in adults: fitted, typed in, or by least squares."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.curves import Curve, Floats, capacity_from_equilibrium
from bayescoho.lifecycle.least_squares import fit_curve
from bayescoho.model.terms import MARINE
from bayescoho.model.terms.covariates import completed
from bayescoho.results.draws import IN_SMOLTS, by_draw, names_of
from bayescoho.study.base import MAX_AGE
from bayescoho.study.schema import Study
from bayescoho.study.sections.model import ESTIMATE
from bayescoho.study.sections.populations import Given
from bayescoho.tables.reconstruction import filled_phos, smolts_alone

LEAST_SQUARES = "least-squares"
_PARAMETERS = ["productivity", "capacity", "sigma", "autocorrelation"]
# A few broods can give a correlation of 1, which no stationary series has.
_STRONGEST_CORRELATION = 0.95

# What the data say of a population whatever its parameters, and the value where there are no data.
_FROM_DATA = {
    "natural_spawners": np.nan,
    "effective_spawners": np.nan,
    "spawners": np.nan,
    "age_shares": np.nan,
    "hatchery_success": np.nan,
    "covariate_value": np.nan,
    "later_covariate_value": np.nan,
    "covariate_record": np.nan,
    "recorded_year": False,
    "counted": False,
    "covariate_mean": np.nan,
    "covariate_sd": np.nan,
    "recent_removal": 0.0,
    "recent_phos": 0.0,
    "pooled_year": False,
    "cycle": 1,
    "units": "",
    "ricker_median": np.nan,
}

_SURVIVAL = "marine_survival"


def given_draws(study: Study) -> xr.Dataset | None:
    """Return the study's `given` parameters as draws, or None if it has none.

    Besides the required variables and `autocorrelation`, they hold `equilibrium`: NaN unless it
    was typed in, in which case the caps are multiples of it.
    """
    typed = {name: own.given for name, own in study.populations.items() if own.given}
    if not typed:
        return None
    curves = [given.curve or study.model.curve for given in typed.values()]
    values = {
        "productivity": [given.productivity for given in typed.values()],
        "capacity": list(map(_capacity, typed, typed.values(), curves)),
        "equilibrium": [given.equilibrium or np.nan for given in typed.values()],
        "sigma": [given.sigma for given in typed.values()],
        "autocorrelation": [given.autocorrelation for given in typed.values()],
    }
    draws = {key: (("draw", "population"), np.array([row], float)) for key, row in values.items()}
    return xr.Dataset({"curve": ("population", curves), **draws}, {"population": list(typed)})


def _capacity(name: str, given: Given, curve: Curve) -> float:
    if fault := given.equilibrium_fault(curve):
        raise InputError(f'Key "populations.{name}.given": {fault}.')
    if given.equilibrium and curve != "hockey-stick":
        return float(capacity_from_equilibrium(curve, given.productivity, given.equilibrium))
    return given.capacity or given.equilibrium or np.nan


def least_squares_table(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return `least_squares.csv`. A `reason` says why a population's fit cannot be projected."""
    weight = 1 - filled_phos(table) * (1 - study.model.usual("hatchery_success"))
    rows = []
    for name, own in table.assign(spawners=table["spawners"] * weight).groupby(
        "population", sort=False
    ):
        own = own.set_index("year").reindex(range(own["year"].min(), own["year"].max() + 1))
        row: dict[str, object] = {"population": name, "curve": study.model.curve}
        try:
            fit = fit_curve(study.model.curve, own["spawners"], own["recruits"])
        except InputError as error:
            rows.append(row | {"reason": str(error)})
            continue
        row |= {key: getattr(fit, key) for key in _PARAMETERS}
        row |= {"broods": np.isfinite(fit.residuals).sum(), "unbounded": fit.unbounded}
        infinite = np.isinf([fit.productivity, fit.capacity]).any()
        rows.append(row | {"reason": f"Its best {fit.unbounded} is infinite." if infinite else ""})
    columns = ["population", "curve", "broods", *_PARAMETERS, "unbounded", "reason"]
    return pd.DataFrame(rows).reindex(columns=columns)


def least_squares_draws(table: pd.DataFrame, study: Study) -> xr.Dataset | None:
    """Return the fits that can be projected, or None if there are none."""
    fits = least_squares_table(table, study).query("reason == ''").set_index("population")
    if fits.empty:
        return None
    carry = fits["autocorrelation"].fillna(0).clip(-_STRONGEST_CORRELATION, _STRONGEST_CORRELATION)
    fits["autocorrelation"] = carry * (study.model.autocorrelation != "off")
    draws = {key: (("draw", "population"), fits[[key]].to_numpy(float).T) for key in _PARAMETERS}
    curves = ("population", list(fits["curve"]))
    # It is projected with the success that it was fitted with, whatever the posterior says.
    success = study.model.usual("hatchery_success")
    return xr.Dataset(
        {"curve": curves, "hatchery_success": success, **draws}, {"population": list(fits.index)}
    )


def with_given_past(estimates: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Return the estimates, of which `given` takes its past from the others, if there are any."""
    fitted = [draws for estimate, draws in estimates.items() if estimate != "given"]
    if not fitted or "given" not in estimates:
        return dict(estimates)
    return {**estimates, "given": with_past(estimates["given"], estimates.get("point", fitted[0]))}


def with_past(given: xr.Dataset, fitted: xr.Dataset) -> xr.Dataset:
    """Return `given` with the past spawners, ages and units of a fit's draws or point estimate.

    The fitted recruits and residuals belong to another curve, so they are left to be simulated.
    """
    fitted = with_covariate_pool(fitted)
    borrowed = fitted[[name for name in _FROM_DATA if name in fitted and name not in given]]
    for name, values in borrowed.data_vars.items():
        if "draw" in values.dims:
            borrowed[name] = values.median("draw", skipna=False)
    borrowed = borrowed.drop_dims("draw", errors="ignore")
    if "population" not in borrowed.dims:
        return given
    aligned = borrowed.reindex(population=given["population"], fill_value=_FROM_DATA)
    return given.assign(aligned.data_vars)


def in_adults(draws: xr.Dataset, study: Study) -> xr.Dataset:
    """Return draws whose productivity and capacity are in adults, with the ocean's years as a term.

    Draws that are in adults by one survival can be given another.
    """
    if IN_SMOLTS not in draws:
        return draws
    survival = xr.DataArray(marine_survivals(study, names_of(draws)), dims="population")
    change = survival / draws.get(_SURVIVAL, 1.0)
    if "region" not in draws.dims:
        draws = draws.assign_coords(
            region=list(dict.fromkeys(names_of(draws, "population_region")))
        )
    # The fitted recruits are smolts, so the adults of the last broods are left to be simulated.
    return draws.drop_vars("recruits", errors="ignore").assign(
        {
            _SURVIVAL: survival,
            "productivity": draws["productivity"] * change,
            "capacity": draws["capacity"] * change,
            MARINE.marker: xr.full_like(draws["region"], study.projection.marine_sigma, float),
            MARINE.carry: study.projection.marine_autocorrelation,
            MARINE.between: 1.0,
        }
    )


def check_marine_survival(study: Study, table: pd.DataFrame | None) -> None:
    """Refuse smolts alone with no marine survival, and a marine survival that nothing would use."""
    if table is not None and smolts_alone(table):
        marine_survivals(study, tuple(table["population"].unique()))
    elif study.projection.marine_survival or any(
        own.marine_survival for own in study.populations.values()
    ):
        raise InputError(
            f'Key "{_SURVIVAL}": it is for data that have smolts and no adults, and these curves are in '
            'adults already. Remove it, or set "production_scalar" for a better or worse ocean.'
        )


def marine_survivals(study: Study, names: tuple[str, ...]) -> list[float]:
    """Return each population's marine survival, or refuse to go on without it."""
    if lacking := [name for name in names if study.setting(name, _SURVIVAL) is None]:
        which = f" for {listed(lacking)}" if len(lacking) < len(names) else ""
        raise InputError(
            f'Key "projection.{_SURVIVAL}": the data have smolts and no adults, so a projection needs the '
            f"share of smolts that become adults{which}. Give it, as {_SURVIVAL} = 0.05 in [projection], "
            "or run `bayescoho fit` for the curves alone."
        )
    return [study.setting(name, _SURVIVAL) for name in names]


def age_shares(draws: xr.Dataset, study: Study) -> Floats:
    """Return the share of a brood that returns at ages 0 to 9, by (population, age, draw).

    They are `[projection] ages`, or else the draws', or else the study's fixed ages.
    """
    shares = np.zeros((draws.sizes["population"], MAX_AGE + 1, draws.sizes["draw"]))
    if "age_shares" in draws and not study.projection.ages:
        fitted = by_draw(draws, "age_shares", "population", "age")
        shares[:, draws["age"].values.astype(int)] = np.nan_to_num(fitted)
    for own, name in zip(shares, names_of(draws), strict=True):
        if not own.any():
            for age, share in (study.projection.ages or study.ages(name)).items():
                own[age] = share
    normalised: Floats = shares / shares.sum(axis=1, keepdims=True)
    return normalised


def typical_ages(draws: xr.Dataset, study: Study) -> dict[str, dict[int, float]]:
    """Return each population's median age shares, scaled to sum to 1."""
    medians = np.median(age_shares(draws, study), axis=-1)
    return {
        name: {age: float(share / own.sum()) for age, share in enumerate(own) if share > 0}
        for name, own in zip(names_of(draws), medians, strict=True)
    }


def hatchery_success(draws: xr.Dataset, study: Study) -> Floats:
    """Return the relative success of hatchery fish, by draw: as estimated, or as the study sets it."""
    if study.model.hatchery_success == ESTIMATE and "hatchery_success" not in draws:
        raise InputError(
            'Key "model.hatchery_success": only a fit can estimate it, and these parameters have '
            "none. Give a number."
        )
    return by_draw(draws, "hatchery_success", default=study.model.usual("hatchery_success"))


def with_covariate_pool(draws: xr.Dataset) -> xr.Dataset:
    """Return the draws with shared covariates completed, and the pool marked in `pooled_year`.

    Call it before picking out some populations, so that they keep the future that they have among
    all the others.
    """
    if "covariate_value" not in draws or "pooled_year" in draws:
        return draws
    values = draws["covariate_value"].transpose("covariate", "population", "year")
    fitted = values.notnull().all("covariate") & draws.get("fitted_brood", True)
    return draws.assign(
        covariate_value=values.copy(data=[completed(own) for own in values.to_numpy()]),
        pooled_year=fitted.any("population"),
    )


def with_covariate_record(draws: xr.Dataset, table: pd.DataFrame, study: Study) -> xr.Dataset:
    """Return the draws with every value of their covariates in the tidy table, fitted or not.

    `covariate_record` is in SDs, by population, covariate and `record_year`: the table's own year.
    `recorded_year` marks the years in which any population has a value.
    """
    names, columns = list(names_of(draws)), []
    years = np.arange(table["year"].min(), table["year"].max() + 1)
    for name in names_of(draws, "covariate"):
        by_year = table.pivot_table(name, "population", "year").reindex(names, columns=years)
        values = completed(by_year.to_numpy(float))
        columns.append(np.log(values) if study.covariates[name].log else values)
    raw = xr.DataArray(columns, {"record_year": years}, ("covariate", "population", "record_year"))
    return draws.assign(
        covariate_record=(raw - draws["covariate_mean"]) / draws["covariate_sd"],
        recorded_year=raw.notnull().any("population"),
    )
