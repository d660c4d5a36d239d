"""Gather a fit into the groups that ArviZ expects."""

import numpy as np
import xarray as xr

from bayescoho.inference.design import Design
from bayescoho.inference.parameters import labelled, named_parameters, named_states
from bayescoho.inference.predictive import conditionals, log_likelihood
from bayescoho.inference.prior_draws import draw_prior, log_prior
from bayescoho.inference.simulator import new_year_effect, simulate_counts, simulate_states
from bayescoho.lifecycle.curves import Floats

PRIOR_DRAWS = 1000
OBSERVED = "log_recruits"


def core_groups(
    design: Design, outputs: xr.Dataset, statistics: xr.Dataset
) -> dict[str, xr.Dataset]:
    """Return the groups that a projection needs."""
    return {
        "posterior": named_parameters(design, outputs),
        "states": named_states(design, outputs),
        "log_prior": log_prior(design, outputs),
        "sample_stats": labelled(design, statistics),
        "constant_data": design.constants,
    }


def predictive_groups(
    design: Design, outputs: xr.Dataset, random: np.random.Generator
) -> dict[str, xr.Dataset]:
    """Return the groups by which a fit is checked and compared."""
    names = list(design.series)
    counts = [count for count in design.layout.counts if count.scored]
    coords = {
        "observation": np.arange(len(counts)),
        "observed_population": ("observation", [names[count.population] for count in counts]),
        "observed_year": ("observation", [count.year for count in counts]),
        "censored": ("observation", [count.censored for count in counts]),
    }

    def by_count(values: Floats) -> xr.Dataset:
        dimensions = ("chain", "draw", "observation")[-values.ndim :]
        return labelled(design, xr.Dataset({OBSERVED: (dimensions, values)}, coords))

    def forward(draws: xr.Dataset) -> xr.Dataset:
        return by_count(simulate_counts(design, simulate_states(design, draws, random), random))

    predicted = conditionals(design, outputs, random)
    prior = draw_prior(design, PRIOR_DRAWS, random)
    renewed = outputs
    # A borrowed year effect is known from other populations, so a replicate keeps it.
    if design.terms.year_effect and not design.terms.borrowed:
        renewed = outputs.assign(unbounded_year_effect=new_year_effect(design, outputs, random))
    return {
        "observed_data": by_count(np.array([count.log_count for count in counts])),
        "log_likelihood": by_count(log_likelihood(counts, predicted)),
        "posterior_predictive": by_count(random.normal(predicted.mean, predicted.sd)),
        "forward_predictive": forward(renewed),
        "prior": named_parameters(design, prior),
        "prior_predictive": forward(prior),
    }
