"""Ages at return that differ from brood to brood, as the fit found them to."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayescoho.pva.engine.arrays import Integers, Singles, singles
from bayescoho.pva.engine.randomness import RandomNumbers, exponentiate
from bayescoho.pva.scenario.estimates import by_draw, last_years, names_of
from bayescoho.pva.scenario.starts import Start
from bayescoho.study.schema import Study


@dataclass(frozen=True)
class VaryingAges:
    """Each brood's departure from the usual log odds of each age. A row is a population's age."""

    names: list[str]
    """Of the rows that vary."""
    rows: Integers
    sd: Singles
    """By draw."""
    known: Singles
    """Those of the last generation, by (row that varies, year, draw); NaN where unknown."""

    def shares(self, usual: Singles, random: RandomNumbers, draws: Integers) -> Singles:
        """Return the shares by (row, brood year, path), from the `usual` by (population, age, path)."""
        deviations = random.normals("ages", self.names)
        deviations *= self.sd[draws]
        known = self.known[..., draws]
        np.copyto(deviations[:, : random.lead], known, where=~np.isnan(known))
        shares = random.workspace.array("brood ages", (*usual.shape[:2], random.rows, len(draws)))
        shares[:] = usual[:, :, None]
        by_row = shares.reshape(-1, random.rows, len(draws))
        for row, odds in zip(self.rows, exponentiate(deviations), strict=True):
            by_row[row] *= odds
        shares /= shares.sum(axis=1, keepdims=True)
        return by_row


def varying_ages_of(
    draws: xr.Dataset, study: Study, ages: Integers, start: Start
) -> VaryingAges | None:
    """Return how the draws' `ages` vary. They do not if the study gives the projection its own."""
    if not {"sigma_age", "age_varies"} <= set(draws) or study.projection.ages:
        return None
    own = draws if "year" in draws.dims else draws.assign_coords(year=[0])
    own = own.isel(year=slice(-start.years, None))
    own = own.reindex(age=ages, fill_value={"age_varies": False}, copy=False)
    varies = own["age_varies"].transpose("population", "age").to_numpy()
    if not varies.any():
        return None
    known = by_draw(own, "age_deviation", "population", "age", "year")
    known = np.where(start.recent[:, None, None], known, np.nan)[varies]
    names = np.array([[f"{name} at age {age}" for age in ages] for name in names_of(draws)])
    sd = by_draw(draws, "sigma_age") * (study.projection.noise != "off")
    rows = np.flatnonzero(varies)
    return VaryingAges(
        names[varies].tolist(), rows, singles(sd), singles(last_years(known, start.years))
    )
