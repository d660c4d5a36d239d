"""Read the noise processes out of parameter draws."""

import numpy as np
import xarray as xr

from bayescoho.pva.engine.kernel import Singles
from bayescoho.pva.engine.randomness import Residuals, Series, singles
from bayescoho.pva.scenario.variables import by_draw, names_of


def residuals_of(
    draws: xr.Dataset,
    noise: str = "autocorrelated",
    known_own: Singles | None = None,
    known_shared: Singles | None = None,
) -> Residuals:
    """Return the residual processes of `draws`, under the study's `noise` setting.

    The known values are those of the lead-in, by (population or region, year, draw).
    """

    def series(axis: str, sigma: str, correlation: str, known: Singles | None) -> Series:
        sd = singles(by_draw(draws, sigma, axis) * (noise != "off"))
        phi = by_draw(draws, correlation, axis, default=0) * (noise == "autocorrelated")
        known = singles(0, (len(sd), 0, sd.shape[1])) if known is None else known
        return Series(names_of(draws, axis), sd, singles(phi), known)

    own = series("population", "sigma", "autocorrelation", known_own)
    between = singles(by_draw(draws, "region_correlation", default=0))
    if "sigma_shared" not in draws:
        return Residuals(own, None, np.zeros(len(own.names), int), between)
    shared = series("region", "sigma_shared", "shared_autocorrelation", known_shared)
    if len(shared.names) == 1:
        return Residuals(own, shared, np.zeros(len(own.names), int), between)
    region = [shared.names.index(name) for name in names_of(draws, "population_region")]
    return Residuals(own, shared, np.array(region), between)
