"""Drift: a slow, stationary wander in log recruits, which moves the whole curve up or down."""

import xarray as xr

from bayescoho.model.priors import Normal, log_normal
from bayescoho.model.terms.term import Autoregressive
from bayescoho.model.terms.year_effect import has_year_effect
from bayescoho.study.schema import Study


class Drift(Autoregressive):
    """Each population's own drift."""

    name = stream = "drift"
    over = "population"
    marker = "sigma_drift"
    carry = "drift_autocorrelation"
    # Decades of counts cannot tell one slow carry from another, so it is fixed: half of a
    # departure is left after 14 years.
    default_carry = 0.95

    def priors(self, data: xr.Dataset, study: Study) -> list[Normal]:
        """Return the prior of its stationary SD, unless drift is off."""
        return [] if study.model.drift == "off" else [log_normal(self.marker, (self.over,), study)]


class SharedDrift(Drift):
    """The drift that the populations of a region share."""

    name = "shared_drift"
    stream = "shared drift"
    over = "region"
    marker = "sigma_shared_drift"

    def priors(self, data: xr.Dataset, study: Study) -> list[Normal]:
        """Return the prior of its stationary SD, where there is a year effect too."""
        return super().priors(data, study) if has_year_effect(data, study) else []
