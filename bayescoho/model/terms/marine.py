"""The ocean's good and bad years, for a curve that was fitted in smolts."""

import xarray as xr

from bayescoho.model.priors import Normal
from bayescoho.model.terms.term import Autoregressive
from bayescoho.study.schema import Study


class MarineSurvival(Autoregressive):
    """Log marine survival about its median. Smolts alone cannot show it, so the projection gives it."""

    name = "marine_effect"
    stream = "marine survival"
    over = "region"
    marker = "sigma_marine"
    carry = "marine_autocorrelation"
    between = "marine_correlation"

    def priors(self, data: xr.Dataset, study: Study) -> list[Normal]:
        """Return none, since it is never fitted."""
        return []
