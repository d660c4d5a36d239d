"""Covariates: measured conditions, such as the ocean's, lined up with the broods that met them."""

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.ages import generation_years
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.priors import Array, Normal
from bayescoho.model.series import Series, data_place
from bayescoho.model.terms.term import Arrays
from bayescoho.study.schema import Study

_COHO_OCEAN_ENTRY_AGE = 2
_COHO_SHARE_AT_AGE_3 = 0.9
# Agreeing on fewer different values than this could be chance, as with a column of 0 and 1.
_FEWEST_SHARED_VALUES = 3


class Covariates:
    """The sum over covariates of each one's effect times its value, in SDs."""

    name = "covariate_value"
    marker = "covariate_effect"
    variables = {name, marker, "mean_covariate_effect"}  # noqa: RUF012

    def priors(self, data: xr.Dataset, study: Study) -> list[Normal]:
        """Return the priors of the common effects, and of each population's about them."""
        if not study.covariates:
            return []
        priors, varies = study.model.priors, [each.varies for each in study.covariates.values()]
        several = data.sizes["population"] > 1 or study.model.prior_fit is not None
        common = Normal(
            "mean_covariate_effect", ("covariate",), sd=priors.covariate_sd, key=("covariate_sd",)
        )
        own = Normal(
            self.marker,
            ("population", "covariate"),
            sd=priors.covariate_spread * several * np.array(varies),
            about=common.name,
            parent=np.arange(len(varies)),
            key=("covariate_spread",) if several and any(varies) else (),
        )
        return [common, own]

    def pymc(self, parameters: Arrays, data: Arrays) -> Array:
        """Return what it adds to each fitted brood. It has no variables but its effects."""
        effect = parameters[self.marker][data["brood_population"]]
        return (effect * data["brood_covariates"]).sum(axis=1)

    def by_brood(self, draws: Arrays, data: Arrays) -> Array:
        """Return what it adds to each fitted brood's log recruits, by brood and draw."""
        return self.pymc(draws, {**data, "brood_covariates": data["brood_covariates"][..., None]})


def covariate_values(series: dict[str, Series], fitted: xr.DataArray, study: Study) -> xr.Dataset:
    """Return each covariate by population and brood year, in SDs from that population's usual level.

    `fitted` marks the broods that were counted. Values for broods after the last of its years are in
    `later_covariate_value`.
    """
    columns = [
        [_by_brood(own, name, study) for name in study.covariates] for own in series.values()
    ]
    last_year = fitted["year"].item(-1)
    known = (year for own in columns for column in own for year in column.dropna().index)
    years = np.arange(fitted["year"].item(0), max([last_year, *known]) + 1)
    raw = xr.DataArray(
        [[column.reindex(years) for column in own] for own in columns],
        coords={"population": list(series), "covariate": list(study.covariates), "year": years},
    ).transpose("population", "year", "covariate")
    fitted = fitted.reindex(year=years, fill_value=False)
    # With several ages the last broods are fitted on their youngest fish, before their return year.
    last = [
        [own.rows["count"].dropna().index[-1] - _lag(own, name, study) for name in study.covariates]
        for own in series.values()
    ]
    is_past = fitted["year"] <= xr.DataArray(last, dims=("population", "covariate"))
    by_return = xr.DataArray([own.by_return for own in series.values()], dims="population")
    has_recruits = xr.DataArray(
        [own.rows["recruits"].reindex(years).notna() for own in series.values()],
        dims=("population", "year"),
    )
    _require_known(raw.isnull() & fitted & is_past.where(by_return, has_recruits), study)
    used = raw.where(fitted)
    changes = (used - used.mean("year")).fillna(0).to_numpy()[fitted.to_numpy()]
    _require_distinct(changes, used.mean(["population", "year"]), study)

    # Populations that share a series, such as a coast-wide index, share its usual level too.
    mean = used.mean("year")
    for covariate in range(len(study.covariates)):
        values = raw.to_numpy()[..., covariate]
        for population, alike in enumerate([same_series(own, values) for own in values]):
            if alike.any():
                mean[population, covariate] = used[alike, :, covariate].mean()
        raw[..., covariate] = completed(values)
    sd = np.sqrt(((used - mean) ** 2).mean(["population", "year"]))
    scaled = (raw - mean) / sd
    constants = xr.Dataset({"covariate_mean": mean, "covariate_sd": sd})
    constants["covariate_value"] = scaled.sel(year=slice(last_year))
    if years[-1] > last_year:
        later = scaled.sel(year=slice(last_year + 1, None))
        constants["later_covariate_value"] = later.rename(year="later_year")
    return constants


def same_series(own: Floats, others: Floats) -> Array:
    """Return which rows of `others` agree with `own` in every year that both have, and in enough."""
    years = np.flatnonzero(~np.isnan(own))
    distinct = years[np.unique(own[years], return_index=True)[1]]
    agrees = np.isclose(others[:, years], own[years], rtol=1e-9) | np.isnan(others[:, years])
    return agrees.all(axis=1) & (np.isfinite(others[:, distinct]).sum(1) >= _FEWEST_SHARED_VALUES)


def completed(values: Floats) -> Floats:
    """Fill each population's unknown years from the populations that have the same series.

    In a table of counts, a coast-wide index has values only in each population's own rows.
    """
    return np.array([np.fmax.reduce([own, *values[same_series(own, values)]]) for own in values])


def _by_brood(series: Series, name: str, study: Study) -> pd.Series:
    covariate, values = study.covariates[name], series.rows[name]
    if covariate.side == "marine" and series.in_smolts:
        raise InputError(
            f'Key "covariates.{name}.side": {data_place(study)} has smolts and no adults, so it '
            f"cannot show what happens at sea. Remove [covariates.{name}]."
        )
    if covariate.log:
        if (values <= 0).any():
            raise InputError(
                f'{data_place(study)}, column "{name}": the value for {values.index[values <= 0][0]} '
                f"has no log. Correct it, or set log = false in [covariates.{name}]."
            )
        values = pd.Series(np.log(values))
    return values.set_axis(values.index - _lag(series, name, study))


def _lag(series: Series, name: str, study: Study) -> int:
    """Return the years from spawning to the covariate's year."""
    covariate = study.covariates[name]
    match covariate.year:
        case "brood":
            return 0
        case "return":
            return generation_years(series.ages)
        case "ocean-entry" if covariate.ocean_entry_age is not None:
            return covariate.ocean_entry_age
        case "ocean-entry" if series.ages.get(3, 0) >= _COHO_SHARE_AT_AGE_3:
            return _COHO_OCEAN_ENTRY_AGE
        case _:
            raise InputError(
                f'Key "covariates.{name}.ocean_entry_age": these fish do not have coho ages, so '
                "give the years from spawning to ocean entry."
            )


def _require_known(missing: xr.DataArray, study: Study) -> None:
    if missing.any():
        population, _, covariate = np.argwhere(missing.to_numpy())[0]
        gap = missing[population, :, covariate]
        raise InputError(
            f'{data_place(study)}, column "{gap["covariate"].item()}": no value for the broods of '
            f'{listed(gap["year"][gap].to_numpy())} of "{gap["population"].item()}". Fill them in, '
            "check the covariate's `year`, or leave those years out."
        )


def _require_distinct(changes: np.ndarray, mean: xr.DataArray, study: Study) -> None:
    """Refuse covariates whose effects no data could tell from the curve, or from each other."""
    names, spread = list(study.covariates), changes.std(axis=0)
    for name, sd, level in zip(names, spread, mean.to_numpy(), strict=True):
        if sd <= 1e-12 * abs(level):
            raise InputError(
                f'{data_place(study)}, column "{name}": it never changes within a population, so its '
                f"effect cannot be told from productivity and capacity. Remove [covariates.{name}]."
            )
    if np.linalg.svd(changes / spread, compute_uv=False).min() < 0.05 * np.sqrt(len(changes)):
        raise InputError(
            f"The covariates {listed(names)} move together, so their effects cannot be told apart. "
            "Keep one of them."
        )
