"""Small made-up posteriors, for tests of what is worked out from a projection."""

import numpy as np
import xarray as xr

from bayescoho.results.draws import point_estimate
from bayescoho.study.schema import validate

DRAWS = 400
TYPICAL = {"productivity": 3.0, "capacity": 170.0, "sigma": 0.7}


def study_of(projection=None, **sections):
    settings = {"horizons": [30], "paths": 8000, "rates": [0.0, 0.2]} | (projection or {})
    return validate({"projection": settings, **sections}, "test")


def scattered(median, log_sd, seed=0, count=DRAWS):
    return median * np.exp(log_sd * np.random.default_rng(seed).normal(size=count))


def estimates_of(count=DRAWS, **populations):
    """Return `point` and `bayes` for populations, each a dict of what is not `TYPICAL`."""
    own = [TYPICAL | {"log_prior": 0.0} | values for values in populations.values()]
    draws = xr.Dataset(
        {
            key: (("draw", "population"), np.stack([np.full(count, each[key]) for each in own], 1))
            for key in own[0]
        },
        {"population": list(populations), "chain": ("draw", np.arange(count) * 4 // count)},
    ).assign(curve=("population", ["hockey-stick"] * len(own)))
    return {"point": point_estimate(draws), "bayes": draws}


def log_normal_prior(values, median, log_sd):
    return -0.5 * (np.log(values / median) / log_sd) ** 2
