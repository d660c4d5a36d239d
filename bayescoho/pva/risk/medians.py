"""The Monte Carlo error of a point estimate's risk that comes from its medians.

The medians are those of a finite sample, and another run of the sampler would give others. So the
draws are cut into batches, and each batch's medians are projected beside the medians of all, through
the same random years. The scatter of those differences gives the error, as in batch means.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.engine.arrays import LEAST_PATHS_PER_DRAW, Batches, Flags
from bayescoho.pva.engine.runs import run_paths
from bayescoho.pva.scenario.harvest import policy_of
from bayescoho.pva.scenario.scenario import Scenario, scenario_of
from bayescoho.results.draws import point_estimate
from bayescoho.study.sections.rules import Rule

_MOST_BATCHES = 16
# Risk is far from linear over the scatter of a batch's medians, so only a part of each step is taken.
_STEP = 0.5
# The batches together run on this fraction of the projection's paths.
_THINNING = 8


def batch_medians(draws: xr.Dataset) -> xr.Dataset:
    """Return a draw for each run of consecutive draws, part of the way to that run's medians."""
    medians = point_estimate(draws, min(_MOST_BATCHES, draws.sizes["draw"]))
    for name, values in medians.data_vars.items():
        if "draw" in values.dims:
            centre = values.variable.mean("draw", skipna=False)
            medians[name] = values.variable + (1 - _STEP) * (centre - values.variable)
    return medians


def batch_paths(paths: int) -> int:
    """Return the paths for each batch's medians, in a projection with so many `paths`."""
    return max(paths // (_THINNING * _MOST_BATCHES), LEAST_PATHS_PER_DRAW)


def error_of_medians(moves: Floats, paths: int) -> Floats:
    """Return the error, from how far each batch's medians move a risk on `paths` paths of its own.

    Batches are on the last axis. A move is a count of paths, whose own scatter is taken out.
    """
    variance = moves.var(axis=-1, ddof=1) - np.abs(moves).mean(axis=-1) / paths
    return np.asarray(np.sqrt(np.maximum(variance, 0) / moves.shape[-1]) / _STEP)


def errors_of_medians(
    point: Scenario, draws: xr.Dataset, rules: Iterable[Rule], groups: Flags, paths: int
) -> dict[str, Floats]:
    """Return what the medians of `draws` add, in quadrature, to `mcse` and `joint_mcse`."""
    windows, rules = dict(zip(point.names, point.window, strict=True)), list(rules)
    others = scenario_of(batch_medians(draws), point.study, windows)
    batches = Batches(others.draws, batch_paths(paths))
    measures = point.measures(sorted(point.study.projection.horizons), 0)
    moved, base = (
        run_paths(each, [policy_of(rule, each) for rule in rules], batches, measures, groups)
        for each in (others, point)
    )
    moves = {
        "mcse": moved.failures.astype(float) - base.failures,
        "joint_mcse": moved.at_least().astype(float) - base.at_least(),
    }
    return {key: error_of_medians(own / batches.size, batches.size) for key, own in moves.items()}
