"""The agencies' original estimate: each population's own least-squares curve, as one draw."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.lifecycle.least_squares import fit_curve
from bayescoho.notes import Note
from bayescoho.study.schema import Study
from bayescoho.tables.tidy.reconstruction import filled_phos

LEAST_SQUARES = "least-squares"
_PARAMETERS = ["productivity", "capacity", "sigma", "autocorrelation"]
# A few broods can give a correlation of 1, which no stationary series has.
_STRONGEST_CORRELATION = 0.95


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


def least_squares_notes(fits: pd.DataFrame) -> Iterator[Note]:
    """Yield what the estimate leaves out, and the populations that it cannot be trusted for."""
    yield Note(
        "least_squares",
        "The least-squares estimate fits each population alone and takes its counts as exact. It "
        "has no shared years, drift or covariates, and leaves out broods with no recruits.",
    )
    lacking = fits["reason"] != ""
    for code, chosen, finding in (
        ("no_least_squares", lacking, "Least squares gives no curve to project for {}."),
        (
            "least_squares_unbounded",
            fits["unbounded"].notna() & ~lacking,
            "The data put no upper limit on the productivity or the capacity of {}, so least "
            "squares takes the least value that fits best.",
        ),
    ):
        if names := list(fits["population"][chosen]):
            cure = "least_squares.csv has the details."
            yield Note(code, finding.format(listed(names)), cure, populations=names)
