"""Line covariates up with the broods that met them."""

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.ages import generation_years
from bayescoho.model.series import data_place
from bayescoho.model.states import Series
from bayescoho.study.schema import Study

_COHO_OCEAN_ENTRY_AGE = 2
_COHO_SHARE_AT_AGE_3 = 0.9


def covariate_values(series: dict[str, Series], fitted: xr.DataArray, study: Study) -> xr.Dataset:
    """Return each covariate by population and brood year, in SDs over the `fitted` broods."""
    years = fitted["year"].to_numpy()
    raw = xr.DataArray(
        [
            [_by_brood(own, name, study).reindex(years) for name in study.covariates]
            for own in series.values()
        ],
        coords={"population": list(series), "covariate": list(study.covariates), "year": years},
    ).transpose("population", "year", "covariate")
    # With several ages the last broods are fitted on their youngest fish, before their return year.
    last = [
        [
            own.rows["spawners"].dropna().index[-1] - _lag(own, name, study)
            for name in study.covariates
        ]
        for own in series.values()
    ]
    is_past = fitted["year"] <= xr.DataArray(last, dims=("population", "covariate"))
    by_return = xr.DataArray([own.by_return for own in series.values()], dims="population")
    _require_known(raw.isnull() & fitted & (is_past | ~by_return), study)
    used = raw.where(fitted)
    mean, sd = used.mean(["population", "year"]), used.std(["population", "year"])
    _require_distinct(
        (used - used.mean("year")).fillna(0).to_numpy()[fitted.to_numpy()], mean, study
    )
    return xr.Dataset(
        {"covariate_value": (raw - mean) / sd, "covariate_mean": mean, "covariate_sd": sd}
    )


def _by_brood(series: Series, name: str, study: Study) -> pd.Series:
    covariate, values = study.covariates[name], series.rows[name]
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
