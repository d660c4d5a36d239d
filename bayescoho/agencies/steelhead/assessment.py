"""The assessment from end to end: by the paper's method, and again under the hierarchical fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr

from bayescoho.agencies.populations import with_model
from bayescoho.agencies.steelhead.futures import (
    Risks,
    critical_threshold,
    cyclic_futures,
    find_risks,
    posterior_futures,
    posterior_seeding,
    risk_from_viable,
)
from bayescoho.agencies.steelhead.stocks import (
    BROODS,
    Stock,
    hatchery_regressions,
    hatchery_slopes,
    maximum_seeding,
    moving_fits,
    read_stocks,
)
from bayescoho.lifecycle.curves import Floats
from bayescoho.results.draws import thinned
from bayescoho.results.result import Inputs
from bayescoho.runtime.progress import progress
from bayescoho.study.schema import Study
from bayescoho.study.sections.criteria import Steelhead
from bayescoho.tables.tidy.reconstruction import has_supplied_recruits, natural_escapement


@dataclass(frozen=True)
class Standing:
    """One population under the paper's method. With no `risks`, `obstacle` says why."""

    stock: Stock
    fits: pd.DataFrame
    seeding: float
    critical: float = math.nan
    risks: Risks | None = None
    from_viable: float = math.nan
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
    return Standing(stock, fits, seeding, critical_threshold(first), risks, risk_from_viable(first))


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
    """Return the inputs of a Ricker fit to the same broods and returns as the moving fits.

    The hatchery effect comes from the regressions, so hatchery spawners count fully. Covariates are
    left out, so that the variation they would explain stays in the projected noise.
    """
    table, settings = inputs.table, inputs.study.steelhead or Steelhead()
    assert table is not None
    recruits = pd.concat(
        {own.name: own.history["recruits"] / own.first_time_share for own in stocks}
    )
    table = table[
        table["population"].isin([stock.name for stock in stocks])
        & (table["year"] >= (settings.first_brood or 0))
    ]
    known = recruits.reindex(pd.MultiIndex.from_frame(table[["population", "year"]])).to_numpy()
    table = table.assign(
        recruits=known, recruits_rebuilt=~has_supplied_recruits(table) & ~np.isnan(known)
    )
    if settings.returns:
        # The fit rebuilds each return from the harvest, so give it the harvest that they imply.
        returns, escaped = table[settings.returns], natural_escapement(table)
        rate = (1 - escaped / returns).where((escaped > 0) & (returns > 0))
        table = table.assign(harvest_rate=rate, catch=(returns - escaped).where(rate.isna()))
    return with_model(inputs, table, {}, curve="ricker", hatchery_success=1.0)


def assess_by_posterior(
    draws: xr.Dataset, stocks: Sequence[Stock], slopes: pd.Series, study: Study
) -> dict[str, Posterior]:
    """Apply the same tests to each of some Ricker `draws`, with about as many paths to a draw as draws."""
    settings, paths = study.steelhead or Steelhead(), study.projection.paths
    count = min(draws.sizes["draw"], study.projection.draws, math.isqrt(paths))
    posteriors: dict[str, Posterior] = {}
    with progress("Projecting the posterior", len(stocks)) as done:
        for stock in stocks:
            own = draws.sel(population=[stock.name])
            blocks = posterior_futures(
                stock, thinned(own, count), slopes, settings, paths // count * count, study.seed
            )
            risks = find_risks(blocks, count, settings.mortality_rates)
            posteriors[stock.name] = Posterior(posterior_seeding(own), risks)
            done(len(posteriors))
    return posteriors
