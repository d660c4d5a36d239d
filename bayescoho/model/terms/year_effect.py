"""The good and bad years that the populations of a region share."""

import numpy as np
import xarray as xr

from bayescoho.errors import InputError
from bayescoho.model.priors import Correlation, Normal, log_normal
from bayescoho.model.terms.residual import autocorrelation_prior
from bayescoho.model.terms.term import Autoregressive
from bayescoho.study.schema import Study


class YearEffect(Autoregressive):
    """One series for each region. It is not forced to sum to zero, which would narrow intervals."""

    name = "year_effect"
    stream = "year effect"
    over = "region"
    marker = "sigma_shared"
    carry = "shared_autocorrelation"
    between = "region_correlation"

    def priors(self, data: xr.Dataset, study: Study) -> list[Normal]:
        """Return its priors, if two populations of a region have a brood year in common."""
        if not has_year_effect(data, study):
            wanted = study.model.autocorrelation
            if wanted in ("shared", "both") and study.model.prior_fit is None:
                raise InputError(
                    f'Key "model.autocorrelation": "{wanted}" needs a year effect, which takes two '
                    'populations with years in common. Use "own" or "auto".'
                )
            return []
        seen, regions = _broods_by_year(data) > 0, data.sizes["region"]
        pairs = (seen[:, 1:] & seen[:, :-1]).sum(axis=1)
        priors = [
            log_normal("sigma_shared", ("region",), study),
            *autocorrelation_prior(self, "shared", pairs, data, study),
        ]
        if regions > 1:
            sd, members = study.model.priors.correlation_sd, float(regions)
            priors.append(
                Correlation(self.between, sd=sd, members=members, key=("correlation_sd",))
            )
        return priors


def has_year_effect(data: xr.Dataset, study: Study) -> bool:
    """Return whether the study asks for a year effect, and the data can show one."""
    return study.model.year_effect and bool((_broods_by_year(data) > 1).any())


def _broods_by_year(data: xr.Dataset) -> np.ndarray:
    broods = np.zeros((data.sizes["region"], data.sizes["step"]))
    np.add.at(broods, (data["brood_region"].to_numpy(), data["brood_step"].to_numpy()), 1)
    return broods
