"""Criteria 3 and 5 over the posterior of a joint Ricker fit, and the chance of each verdict."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayescoho.agencies.oregon_coast.evidence import Evidence
from bayescoho.agencies.oregon_coast.grades import RED, meets
from bayescoho.agencies.oregon_coast.viability import viability
from bayescoho.agencies.posterior import BY_BROOD, with_model
from bayescoho.results.criteria import (
    NOT_ASSESSED,
    Measure,
)
from bayescoho.results.draws import thinned
from bayescoho.results.inputs import Inputs

INDEX = "survival_index"


def inputs_to_fit(inputs: Inputs, index: pd.Series, names: Sequence[str]) -> Inputs:
    """Return the broods of `names` that the index covers, for a Ricker fit with it as a covariate."""
    study, table = inputs.study, inputs.table
    assert table is not None
    last_return = table["population"].map(
        {name: index.index[-1] + min(study.ages(name)) for name in names}
    )
    table = table[table["year"].between(index.index[0], last_return)].copy()
    table[INDEX] = table["year"].map(index)
    table["recruits"] = table["recruits"].where(table[INDEX].notna())
    table["recruits_rebuilt"] &= table["recruits"].notna()
    return with_model(inputs, table, {INDEX: BY_BROOD}, curve="ricker")


def posterior_viability(draws: xr.Dataset, evidence: Evidence, paths: int, seed: int) -> xr.Dataset:
    """Return `risk` and `harmonic_mean` for draws taken evenly from a fit of `inputs_to_fit`.

    Too few trials of a draw blur the line at a risk of 0.05, and too few draws blur the share
    that pass. `paths` is split between the two: 64,000 gives 320 draws of 200 trials.
    """
    assert evidence.index is not None
    draws = thinned(draws, min(paths, round(math.sqrt(1.6 * paths))))
    index = draws[["covariate_effect", "covariate_mean", "covariate_sd"]].sel(
        covariate=INDEX, drop=True
    )
    effect = index["covariate_effect"] / index["covariate_sd"]
    at_zero = np.exp(-effect * index["covariate_mean"])
    parameters = draws.drop_dims("covariate").assign(
        productivity=draws["productivity"] * at_zero,
        capacity=draws["capacity"] * at_zero,
        index_effect=effect,
        threshold=(
            "population",
            [evidence.thresholds[name] for name in draws["population"].values],
        ),
    )
    rate = evidence.settings.harvest_rate
    return viability(parameters, evidence.index, rate, paths // draws.sizes["draw"], seed)


def simulated_passes(outcomes: xr.Dataset, evidence: Evidence) -> dict[str, NDArray[np.bool_]]:
    """Return the draws in which each population passes criteria 3 and 5, where that can be told."""
    passes = {}
    for name in map(str, outcomes["population"].values):
        if name not in evidence.unset_thresholds:
            own = outcomes.sel(population=name)
            passes[name] = meets("3", own["risk"]) & meets("5", own["harmonic_mean"])
    return passes


def overall_passes(
    simulated: Mapping[str, NDArray[np.bool_]],
    grades: Mapping[str, Mapping[str, Measure]],
    draws: int,
) -> dict[str, NDArray[np.bool_]]:
    """Return the draws in which each population passes all five criteria, where that can be told.

    Criteria 1, 2 and 4 rest on no fitted parameter, so they keep their grades in every draw.
    """
    passes = {}
    for name, own in grades.items():
        fixed = {own[criterion].status for criterion in ("1", "2", "4")}
        if RED in fixed:
            passes[name] = np.zeros(draws, bool)
        elif NOT_ASSESSED not in fixed and name in simulated:
            passes[name] = simulated[name]
    return passes
