"""Draw from a design's posterior until the draws suffice."""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.inference.groups import parameters
from bayescoho.inference.sampler.compiled import compile_design
from bayescoho.inference.sampler.convergence import diagnostic_table, has_mixed
from bayescoho.inference.sampler.sampling import sample
from bayescoho.model.design import Design
from bayescoho.model.simulate import Draws, on_natural_scales, with_fish, with_own_terms
from bayescoho.study.sections.model import Sampler

# The steps for each kept draw at which chains are looked at, where the study leaves `thin` out.
_THINS = (1, 2, 3, 4, 6, 9)
# Small models are quick, so they start from longer chains, and get more precise risks for it.
_SMALL_MODEL, _SMALL_MODEL_THIN = 300, 3


class Posterior(NamedTuple):
    """Draws, with the sampler's record, each parameter's `r_hat` and `ess`, and the verdict."""

    draws: Draws
    statistics: xr.Dataset
    diagnosed: pd.DataFrame
    converged: bool
    attempts: int


def sample_posterior(
    design: Design,
    sampler: Sampler,
    seed: int,
    cores: int | None = None,
    mixed: Callable[[pd.DataFrame], bool] = has_mixed,
    most_diverging: float = 0.0,
) -> Posterior:
    """Sample a design. Chains that are merely short go on; chains that diverge start again, finer.

    `mixed` judges the diagnostics, and `most_diverging` is the share of draws that may diverge.
    With a number of `cores`, the chains take turns, so short ones start again too.
    """
    compiled = compile_design(design)
    for attempt, settings in enumerate((sampler, _finer(sampler)), start=1):
        thins = _thins(sampler, compiled.model.n_dim)
        if cores is not None:
            thins = [thins[0] * (1 if attempt == 1 else 3)]
        with closing(sample(compiled, settings, seed, thins, cores)) as runs:
            for positions, statistics in runs:
                draws = on_natural_scales(design, compiled.kept(positions))
                diagnosed = diagnostic_table(parameters(design, draws, sampler.chains))
                diverged = bool(statistics["diverging"].mean() > most_diverging)
                if mixed(diagnosed) or (diverged and attempt == 1):
                    break
        if converged := mixed(diagnosed) and not diverged:
            break
    draws = with_fish(design, with_own_terms(design, draws, np.random.default_rng([seed, 1])))
    return Posterior(draws, statistics, diagnosed, converged, attempt)


def _thins(sampler: Sampler, size: int) -> list[int]:
    if sampler.thin is not None:
        return [sampler.thin * times for times in (1, 2, 3)]
    return [thin for thin in _THINS if size > _SMALL_MODEL or thin >= _SMALL_MODEL_THIN]


def _finer(sampler: Sampler) -> Sampler:
    assert sampler.target_accept is not None
    target = 1 - (1 - sampler.target_accept) / 5
    return sampler.model_copy(update={"tune": 2 * sampler.tune, "target_accept": target})
