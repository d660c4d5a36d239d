"""Each population's own good and bad broods."""

import numpy as np
import xarray as xr

from bayescoho.errors import InputError, listed
from bayescoho.model.priors import Array, Correlation, Normal, log_normal, with_own_priors
from bayescoho.model.series import data_place
from bayescoho.model.terms.term import Arrays, Autoregressive, innovations
from bayescoho.study.schema import Study

# Pairs of consecutive broods that an autocorrelation needs.
FEWEST_PAIRS = 10


class Residual(Autoregressive):
    """What the curve and the other terms leave unexplained. Every model has it."""

    name = stream = "residual"
    over = "population"
    marker = "sigma"
    carry = "autocorrelation"

    def priors(self, data: xr.Dataset, study: Study) -> list[Normal]:
        """Return the priors of `sigma`, and of `autocorrelation` where the series allow it."""
        sigma = log_normal("sigma", ("population",), study)
        pairs = np.bincount(data["brood_population"], data["brood_gap"] == 1)
        return [
            with_own_priors(sigma, data["population"], study),
            *autocorrelation_prior(self, "own", pairs, data, study),
        ]

    def log_density(
        self, residuals: Array, parameters: Arrays, data: Arrays, of: str = "brood"
    ) -> Array:
        """Return the log density of residuals by brood. Their correlation fades across a gap."""
        sd, carry = (each[data[f"{of}_population"]] for each in self.sd_and_carry(parameters))
        gap = data[f"{of}_gap"]
        carry = carry ** np.maximum(gap, 1) * (gap > 0)
        normals, log_jacobian = innovations(residuals / sd, carry, np.arange(len(gap)) - 1)
        return log_jacobian - (0.5 * normals**2 + np.log(sd * np.sqrt(2 * np.pi))).sum()


def autocorrelation_prior(
    term: Autoregressive, choice: str, pairs: Array, data: xr.Dataset, study: Study
) -> list[Normal]:
    """Return the prior of a term's lag-1 correlation, if `[model] autocorrelation` asks for it.

    A series with too few `pairs` of consecutive broods has it held at 0.
    """
    wanted, enough = study.model.autocorrelation, pairs >= FEWEST_PAIRS
    if wanted in (choice, "both") and not enough.all():
        raise InputError(
            f'Key "model.autocorrelation": "{wanted}" takes {FEWEST_PAIRS} pairs of consecutive '
            f"broods, and {data_place(study)} has fewer for "
            f'{listed(data[term.over].to_numpy()[~enough])}. Use "auto", which estimates it where '
            "the series allow."
        )
    if wanted not in ("auto", choice, "both") or not enough.any():
        return []
    priors, keys = study.model.priors, ("correlation_sd", term.carry)
    centre, sd = np.arctanh(getattr(priors, term.carry)) * enough, priors.correlation_sd * enough
    return [Correlation(term.carry, (term.over,), centre=centre, sd=sd, key=keys)]
