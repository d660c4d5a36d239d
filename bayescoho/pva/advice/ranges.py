"""The range of an advised rate: what other weights of the prior and Monte Carlo error allow.

Both give a band about the risk at each rate tried. The range runs from where the top of that band
first passes the limit to where its foot does.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescoho.lifecycle.curves import Floats
from bayescoho.pva.advice.prior_influence import prior_influence, reweighted_medians
from bayescoho.pva.advice.question import HIGHEST_RATE
from bayescoho.pva.advice.rate_search import Search, draw_risks, with_batches
from bayescoho.pva.engine.arrays import Integers
from bayescoho.pva.engine.sizes import Batches
from bayescoho.pva.risk.medians import batch_medians, batch_paths, error_of_medians
from bayescoho.pva.risk.uncertainty import error_of_mean
from bayescoho.results.intervals import STANDARD_ERRORS
from bayescoho.study.schema import Study


class Doubt(NamedTuple):
    """How far one population's risks could be otherwise."""

    error: Floats
    """Monte Carlo error by (rate tried, horizon, threshold), of the risk and of what fishing adds to it."""
    shifts: Floats
    """The change in risk under other weights of the prior, by (weight, rate tried, horizon, threshold)."""


def rate_range(search: Search, doubt: Doubt) -> tuple[Floats, Floats]:
    """Return the ends of each crossing's range. Where no rate could pass a limit, any may be unsafe."""
    shifts = doubt.shifts[..., None] - search.added * doubt.shifts[:, :1, ..., None]
    risks, margin = (
        search.risks()[..., None],
        STANDARD_ERRORS * doubt.error[..., search.added.astype(int)],
    )
    found = search.crossings()
    lower = np.minimum(search.crossings(risks + shifts.max(axis=0, initial=0) + margin), found)
    upper = np.maximum(search.crossings(risks + shifts.min(axis=0, initial=0) - margin), found)
    return (
        np.nan_to_num(lower.clip(0, HIGHEST_RATE), nan=0),
        np.nan_to_num(upper.clip(0, HIGHEST_RATE), nan=HIGHEST_RATE),
    )


def doubt_of_draws(search: Search, chain: Integers, log_prior: xr.DataArray | None) -> Doubt:
    """Return the doubt that the search's own paths show. Only a posterior has a `log_prior`."""
    by_draw = np.stack([search.tried[rate] for rate in search.rates])
    error = error_of_mean(np.stack([by_draw, by_draw - by_draw[0]], axis=-2), chain)
    shifts = np.zeros((0, *by_draw.shape[:-1]))
    if log_prior is not None:
        influence = prior_influence(by_draw, log_prior, chain)
        shifts = influence.reweighted() - influence.risk
    return Doubt(np.nan_to_num(error), shifts)


def doubts_of_medians(
    searches: Mapping[str, Search], point: xr.Dataset, draws: xr.Dataset, study: Study
) -> dict[str, Doubt]:
    """Return the doubt in a point estimate that comes from its medians, which are those of `draws`."""
    others, size = batch_medians(draws), batch_paths(study.projection.paths)
    count = others.sizes["draw"]
    if "log_prior" in draws:
        # Several copies of each, so that it has more paths than a batch does.
        weighted = reweighted_medians(point, draws).isel(draw=[0, 1] * 4)
        others = xr.concat(
            [others, weighted], "draw", data_vars="minimal", compat="override", coords="minimal"
        )
    study = with_batches(study, Batches(others.sizes["draw"], size))
    rates = {name: search.rates for name, search in searches.items()}
    moved, base = (draw_risks(each, study, rates) for each in (others, point))
    doubts = {}
    for name in searches:
        moves, shifts = np.split(moved[name].astype(float) - base[name], [count], axis=-1)
        error = error_of_medians(np.stack([moves, moves - moves[0]], axis=-2), size)
        by_weight = [shifts[..., weight::2].mean(axis=-1) for weight in (0, 1) if shifts.size]
        doubts[name] = Doubt(error, np.reshape(by_weight, (-1, *moves.shape[:-1])))
    return doubts
