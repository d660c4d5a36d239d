"""Gather a fit into the groups that ArviZ expects."""

import numpy as np
import xarray as xr

from bayescoho.inference.checks.predictive import conditionals, log_likelihood
from bayescoho.lifecycle.curves import Floats
from bayescoho.model.design import Design
from bayescoho.model.parameters import labelled, named_parameters, named_states
from bayescoho.model.prior_draws import draw_prior, log_prior
from bayescoho.model.simulator import simulate_counts, simulate_states

PRIOR_DRAWS = 1000
OBSERVED = "log_recruits"


def core_groups(
    design: Design, outputs: xr.Dataset, statistics: xr.Dataset
) -> dict[str, xr.Dataset]:
    """Return the groups that a projection needs."""
    constants, sampled = (
        design.constants,
        any(each.samples is not None for each in design.series.values()),
    )
    if sampled and not design.terms.estimated_ages:
        # The fit took its fixed ages from the samples, so the projection must too.
        shares = design.data["mix_shares"][:-1].rename(mix="population")
        constants = constants.assign(age_shares=shares)
    return {
        "posterior": named_parameters(design, outputs),
        "states": named_states(design, outputs),
        "log_prior": log_prior(design, outputs),
        "sample_stats": labelled(design, statistics),
        "constant_data": constants,
    }


def predictive_groups(
    design: Design, outputs: xr.Dataset, replicates: xr.Dataset, random: np.random.Generator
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

    def as_group(values: Floats) -> xr.Dataset:
        dimensions = ("chain", "draw", "observation")[-values.ndim :]
        return labelled(design, xr.Dataset({OBSERVED: (dimensions, values)}, coords))

    predicted = conditionals(design, outputs, random)
    prior = simulate_states(design, draw_prior(design, PRIOR_DRAWS, random), random)
    return {
        "observed_data": as_group(np.array([count.log_count for count in counts])),
        "log_likelihood": as_group(log_likelihood(counts, predicted)),
        "posterior_predictive": as_group(random.normal(predicted.mean, predicted.sd)),
        "forward_predictive": as_group(simulate_counts(design, replicates, random)),
        "prior": named_parameters(design, prior),
        "prior_predictive": as_group(simulate_counts(design, prior, random)),
    }


def by_count(fit: xr.DataTree, group: str) -> Floats:
    """Return a predictive group's values by draw, over all chains, and count."""
    values = fit[group].to_dataset()[OBSERVED].to_numpy()
    return values.reshape(-1, values.shape[-1])
