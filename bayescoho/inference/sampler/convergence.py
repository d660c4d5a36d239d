"""Whether the sampler converged, and the table of parameters that shows it."""

import warnings
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.lifecycle.curves import Floats

MOST_R_HAT = 1.01
LEAST_ESS = 400


class Bar(NamedTuple):
    """What counts as converged. `most_diverging` is a share of the draws."""

    most_r_hat: float
    least_ess: float
    most_diverging: float

    def is_mixed(self, table: pd.DataFrame) -> bool:
        """Return whether every parameter has a good R-hat and enough effective draws."""
        return bool(((table["r_hat"] <= self.most_r_hat) & (table["ess"] >= self.least_ess)).all())

    def shortfall(self, table: pd.DataFrame) -> str:
        """Say why chains are not mixed."""
        r_hat, ess = table["r_hat"].fillna(np.inf), table["ess"].fillna(0)
        if r_hat.max() > self.most_r_hat:
            return f"The chains disagree on the {named_at(table, int(r_hat.argmax()))}"
        return f"The {named_at(table, int(ess.argmin()))} has too few effective draws"

    def is_in_reach(self, expected_ess: float) -> bool:
        """Return whether chains that promise so many effective draws could, with luck, have enough."""
        return 2 * expected_ess >= self.least_ess


STRICT = Bar(MOST_R_HAT, LEAST_ESS, most_diverging=0)
# Short chains cannot meet that. This one marks a refit that is in doubt.
LENIENT = Bar(most_r_hat=1.05, least_ess=0, most_diverging=0.01)


def diagnostics(draws: Floats) -> tuple[float, float]:
    """Return the rank-normalised R-hat and bulk effective sample size of draws by chain."""
    from arviz_stats.base import array_stats

    with warnings.catch_warnings(action="ignore"):
        return float(array_stats.rhat(draws)), float(array_stats.ess(draws, method="bulk"))


def each_parameter(
    posterior: xr.Dataset, fixed: Container[str] = ()
) -> Iterator[tuple[dict[str, str], Floats]]:
    """Yield the keys of `parameters.csv` and the draws of each parameter that varies, or is among `fixed`."""
    for name, values in posterior.items():
        labels = [posterior[dimension].to_numpy() for dimension in values.dims[2:]]
        for index in np.ndindex(values.shape[2:]):
            draws = values.to_numpy()[:, :, *index]
            if np.ptp(draws) > 0 or name in fixed:
                at: dict[Any, str] = {
                    dimension: str(label[place])
                    for dimension, label, place in zip(values.dims[2:], labels, index, strict=True)
                }
                qualifier = at.get("covariate", at.get("age"))
                keys = {
                    "parameter": f"{name}[{qualifier}]" if qualifier else str(name),
                    "region": at.get("region", at.get("pool", "")),
                    "population": at.get("population", ""),
                }
                yield keys, draws


def named_at(diagnosed: pd.DataFrame, row: int) -> str:
    """Return the parameter in a row of the `diagnostic_table`, as "sigma of Rogue"."""
    parameter, region, population = diagnosed.loc[row, ["parameter", "region", "population"]]
    return f"{parameter} of {population or region}" if population or region else str(parameter)


def diagnostic_table(posterior: xr.Dataset) -> pd.DataFrame:
    """Return `r_hat` and `ess` for each parameter."""
    return pd.DataFrame(
        keys | dict(zip(("r_hat", "ess"), diagnostics(draws), strict=True))
        for keys, draws in each_parameter(posterior)
    )
