"""The assessment from end to end: by the paper's method, and again under the hierarchical fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.steelhead.futures import (
    cyclic_futures,
    posterior_futures,
    posterior_seeding,
)
from bayescoho.agencies.steelhead.hatchery import hatchery_regressions, hatchery_slopes
from bayescoho.agencies.steelhead.moving_fits import BROODS, maximum_seeding, moving_fits
from bayescoho.agencies.steelhead.risks import Risks, critical_threshold, find_risks
from bayescoho.agencies.steelhead.stocks import Stock, read_stocks
from bayescoho.lifecycle.curves import Floats
from bayescoho.results.inputs import Inputs
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study
from bayescoho.study.steelhead import Steelhead
from bayescoho.study.validation import changed

_NOISE = ("sigma", "autocorrelation", "sigma_shared", "shared_autocorrelation")
_USED = ("productivity", "capacity", *_NOISE, "population_region", "region_correlation")


@dataclass(frozen=True)
class Standing:
    """One population under the paper's method. With no `risks`, `obstacle` says why."""

    stock: Stock
    fits: pd.DataFrame
    seeding: float
    critical: float = math.nan
    risks: Risks | None = None
    obstacle: str = ""


@dataclass(frozen=True)
class Assessment:
    """Every population's standing, with the hatchery regressions and the slopes taken from them."""

    standings: tuple[Standing, ...]
    regressions: pd.DataFrame
    slopes: pd.Series


@dataclass(frozen=True)
class Posterior:
    """One population under the hierarchical fit: maximum seeding by draw, and its risks."""

    seeding: Floats
    risks: Risks


def assess_by_moving_fits(inputs: Inputs) -> Assessment:
    """Assess every population as Chilcote (2001) did."""
    settings = inputs.study.steelhead or Steelhead()
    stocks = read_stocks(inputs)
    fits = {stock.name: moving_fits(stock, settings.first_brood) for stock in stocks}
    regressions = hatchery_regressions(fits, settings)
    slopes = hatchery_slopes(regressions, settings)
    standings: list[Standing] = []
    with progress("Projecting the moving fits", len(stocks)) as done:
        for stock in stocks:
            standings.append(_standing(stock, fits[stock.name], slopes, inputs.study))
            done(len(standings))
    return Assessment(tuple(standings), regressions, slopes)


def _standing(stock: Stock, fits: pd.DataFrame, slopes: pd.Series, study: Study) -> Standing:
    settings, seeding = study.steelhead or Steelhead(), maximum_seeding(fits)
    if obstacle := _obstacle(stock, fits, seeding):
        return Standing(stock, fits, seeding, obstacle=obstacle)
    paths = study.projection.paths
    blocks = cyclic_futures(stock, fits, seeding, slopes, settings, paths, study.seed)
    first = next(blocks)
    risks = find_risks(chain([first], blocks), 1, settings.mortality_rates)
    return Standing(stock, fits, seeding, critical_threshold(first), risks)


def _obstacle(stock: Stock, fits: pd.DataFrame, seeding: float) -> str:
    if len(fits) < 2:
        return (
            f"The moving fits need at least {BROODS + 1} broods in a row with known recruits and "
            "spawners that differ."
        )
    if stock.future_phos >= 1:
        return "Its recent spawners were all hatchery fish. Give it a future_phos below 1."
    if math.isnan(seeding):
        return "Its moving fits show no density dependence, so maximum seeding is unknown."
    return ""


def fittable(assessment: Assessment) -> list[Stock]:
    """Return the populations that the hierarchical fit can judge. They need no density dependence."""
    return [
        standing.stock
        for standing in assessment.standings
        if not _obstacle(standing.stock, standing.fits, seeding=1.0)
    ]


def inputs_to_fit(inputs: Inputs, stocks: Sequence[Stock]) -> Inputs:
    """Return the inputs of a Ricker fit whose parameters mean what the paper's do.

    The hatchery effect comes from the regressions, so hatchery spawners count fully. Covariates are
    left out, so that the variation they would explain stays in the projected noise.
    """
    assert inputs.table is not None
    changes: Mapping[tuple[str, ...], object] = {
        ("model", "curve"): "ricker",
        ("model", "hatchery_success"): 1.0,
        ("covariates",): {},
    }
    table = inputs.table[inputs.table["population"].isin([stock.name for stock in stocks])]
    study = changed(inputs.study, changes, inputs.name)
    return replace(inputs, study=study, table=table.reset_index(drop=True))


def assess_by_posterior(
    draws: xr.Dataset, stocks: Sequence[Stock], slopes: pd.Series, study: Study
) -> dict[str, Posterior]:
    """Apply the same tests to each of some Ricker `draws`, with about as many paths to a draw as draws."""
    settings, paths = study.steelhead or Steelhead(), study.projection.paths
    count = min(draws.sizes["draw"], study.projection.draws, math.isqrt(paths))
    chosen = np.linspace(0, draws.sizes["draw"] - 1, count).round().astype(int)
    draws = draws[[name for name in _USED if name in draws]]
    posteriors: dict[str, Posterior] = {}
    with progress("Projecting the posterior", len(stocks)) as done:
        for stock in stocks:
            own = draws.sel(population=[stock.name])
            blocks = posterior_futures(
                stock, own.isel(draw=chosen), slopes, settings, paths // count * count, study.seed
            )
            risks = find_risks(blocks, count, settings.mortality_rates)
            posteriors[stock.name] = Posterior(posterior_seeding(own), risks)
            done(len(posteriors))
    return posteriors
