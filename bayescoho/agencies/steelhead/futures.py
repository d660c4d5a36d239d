"""A population's futures under the recruitment rules of Chilcote (2001), and their risks.

Abundance is projected as a share of maximum seeding, so no result depends on the units.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bayescoho.agencies.criteria import own_generator
from bayescoho.agencies.steelhead.stocks import BROODS, RECENT_YEARS, Stock
from bayescoho.lifecycle.curves import Floats, ricker_beta
from bayescoho.pva.engine.trajectories import LifeCycle, random_offsets, simulate
from bayescoho.study.sections.criteria import Cycle, Steelhead

# Shares of maximum seeding. Recruits fall in a straight line from the first to none at the second.
VIABLE_SHARE = 0.2
FAILURE_SHARE = 0.04
SHORT_HORIZON = 50
LONG_HORIZON = 104
BLOCK_PATHS = 4000

# Past this log productivity single precision would overflow; no run of fish comes near it.
_LARGEST_ALPHA = 30

TESTS = ("extinction_50", "extinction_104", "below_viable_104")
# Failing each of TESTS gives the status in the same place; passing all gives the last.
STATUSES = ("endangered", "threatened", "not viable", "viable")
ENDANGERED_RISK = 0.2
NEGLIGIBLE_RISK = 0.05

_HATCHERY_SHARES = (1, 2 / 3, 1 / 3, 0)
_BISECTIONS = 10


@dataclass(frozen=True)
class PathBlock:
    """A block of one population's paths. Arrays broadcast against (brood year, path).

    Attributes
    ----------
    seeding
        Maximum seeding, by path, in the population's units.
    wild_alpha
        Log productivity with no hatchery spawners, the survival factor included.
    hatchery_slope
        What a pHOS of 1 adds to it.
    crowding
        The Ricker's beta times `seeding`.
    """

    stock: Stock
    seeding: Floats
    wild_alpha: NDArray[np.float32]
    hatchery_slope: NDArray[np.float32]
    crowding: NDArray[np.float32]

    def wild_spawners(
        self, years: int, harvest_rate: float, phos: float, start: ArrayLike | None = None
    ) -> NDArray[np.float32]:
        """Return wild spawners over maximum seeding, by (projected year, path).

        `start` replaces the last counts by one number of spawners, in the population's units.
        """
        lead = max(self.stock.ages)
        broods = slice(lead + years)
        spawners = self.stock.starting_spawners if start is None else np.full(lead, start)
        alpha = self.wild_alpha[broods] + np.float32(phos) * self.hatchery_slope[broods]
        life = LifeCycle(
            curve="ricker",
            productivity=1.0,
            density=0.0,
            ages=self.stock.ages,
            least_spawners=VIABLE_SHARE,
            most_spawners=1.0,
            ramp=(FAILURE_SHARE, VIABLE_SHARE),
            phos=phos,
        )
        trajectories = simulate(
            life,
            start=spawners[:, None, None] / self.seeding,
            offsets=np.minimum(alpha, _LARGEST_ALPHA)[:, None],
            rate=harvest_rate,
            density_offsets=np.maximum(self.crowding[broods], -_LARGEST_ALPHA)[:, None],
        )
        return trajectories.natural_spawners[:, 0]


def closing_peak(wild_spawners: NDArray[np.float32], horizon: int) -> NDArray[np.float32]:
    """Return the most wild spawners in the six years to `horizon`. A path with none is extinct."""
    return np.asarray(wild_spawners[horizon - RECENT_YEARS : horizon].max(axis=0))


def cyclic_futures(
    stock: Stock,
    fits: pd.DataFrame,
    seeding: float,
    slopes: pd.Series,
    settings: Steelhead,
    paths: int,
    seed: int,
) -> Iterator[PathBlock]:
    """Yield the paper's futures: each brood takes the moving fit of a year within three of its own."""
    lead, reach = max(stock.ages), BROODS // 2
    years = np.arange(-lead + 1 - reach, LONG_HORIZON + 1 + reach) + stock.last_year
    repeated = fits.loc[code_years(years, fits.index.tolist(), settings.cycle)]
    known = slopes.index.tolist()
    slope = slopes.loc[
        [stand_in(year, known, settings.cycle) for year in repeated.index]
    ].to_numpy()
    wild_alpha = repeated["alpha"] - slope * repeated["phos"] + np.log(settings.survival)
    by_year = np.array([wild_alpha, slope, repeated["beta"] * seeding], dtype=np.float32)

    rng = own_generator(seed, stock.name)
    earliest = np.arange(lead + LONG_HORIZON)[:, None]
    for block in _blocks(paths):
        chosen = earliest + rng.integers(BROODS, size=(len(earliest), len(block)), dtype=np.int8)
        yield PathBlock(stock, np.full(len(block), seeding), *by_year.take(chosen, axis=1))


def posterior_futures(
    stock: Stock, draws: xr.Dataset, slopes: pd.Series, settings: Steelhead, paths: int, seed: int
) -> Iterator[PathBlock]:
    """Yield futures from one population's Ricker draws, which the paths take in turn.

    The fitted year effect and residuals replace the cycle. The hatchery slope is the mean of the
    least-squares ones, and is taken as known.
    """
    slope = float(slopes.mean())
    # The fit counts repeat spawners as recruits, and the paper's method does not.
    shift = np.log(settings.survival * stock.first_time_share) - slope * stock.fitted_phos
    wild_alpha = (np.log(draws["productivity"].to_numpy().ravel()) + shift).astype(np.float32)
    seeding = posterior_seeding(draws)
    broods = max(stock.ages) + LONG_HORIZON
    ones = np.ones((broods, 1), np.float32)
    for block in _blocks(paths):
        draw = np.asarray(block) % draws.sizes["draw"]
        residuals = random_offsets(draws.isel(draw=draw), broods, seed, block.start)[:, 0]
        yield PathBlock(stock, seeding[draw], wild_alpha[draw] + residuals, slope * ones, ones)


def posterior_seeding(draws: xr.Dataset) -> Floats:
    """Return the spawners that give the most recruits, in each of one population's Ricker draws."""
    return np.ravel(1 / ricker_beta(draws["productivity"], draws["capacity"])).astype(float)


def _blocks(paths: int) -> Iterator[range]:
    return (range(first, min(first + BLOCK_PATHS, paths)) for first in range(0, paths, BLOCK_PATHS))


def code_years(years: NDArray[np.int64], fitted: Collection[int], cycle: Cycle | None) -> list[int]:
    """Return the code year, among those `fitted`, that each of `years` repeats.

    With a cycle it is the year at the same phase of the cycle that holds the peak. With none, the
    future runs back through the fitted years, then forward, and so on.
    """
    if cycle is not None:
        first = cycle.peak - (cycle.period - 1) // 2
        repeated = first + (years - first) % cycle.period
    else:
        span = max(fitted) - min(fitted)
        repeated = min(fitted) + np.abs((years - max(fitted)) % max(2 * span, 1) - span)
    return [stand_in(int(year), fitted, cycle) for year in repeated]


def stand_in(year: int, fitted: Collection[int], cycle: Cycle | None) -> int:
    """Return `year` if it is fitted; else the same phase a cycle on, its mirror about the peak, or the nearest."""
    choices = [year] if cycle is None else [year, year + cycle.period, 2 * cycle.peak - year]
    nearest = min(fitted, key=lambda other: abs(other - year))
    return next((choice for choice in choices if choice in fitted), nearest)


@dataclass(frozen=True)
class Risks:
    """One population's risks under one estimate.

    Attributes
    ----------
    by_draw
        The risk of each of `TESTS`, by (draw, test). A point estimate has one draw.
    by_mortality
        The 50-year risk of extinction at each rate of adult mortality.
    by_phos
        The risks of `TESTS` at each future pHOS; empty if no hatchery fish spawn there.
    """

    by_draw: Floats
    by_mortality: dict[float, float]
    by_phos: dict[float, Floats]

    @property
    def status_shares(self) -> Floats:
        """The share of draws that have each of `STATUSES`."""
        failed = np.column_stack([~passes(self.by_draw), np.ones(len(self.by_draw), bool)])
        return np.bincount(failed.argmax(axis=1), minlength=len(STATUSES)) / len(failed)

    @property
    def status(self) -> str:
        """The commonest status; of two that tie, the worse."""
        return STATUSES[self.status_shares.argmax()]


def passes(risks: Floats) -> NDArray[np.bool_]:
    """Return whether risks, with `TESTS` on the last axis, pass each test."""
    short, long, scarce = np.moveaxis(risks, -1, 0)
    tests = short <= ENDANGERED_RISK, long <= NEGLIGIBLE_RISK, scarce < NEGLIGIBLE_RISK
    return np.stack(tests, axis=-1)


def find_risks(blocks: Iterator[PathBlock], draws: int, mortality_rates: Iterable[float]) -> Risks:
    """Return the risks of paths that take `draws` draws in turn. Scenarios use the first block."""
    first = next(blocks)
    stock = first.stock
    events, paths = np.zeros((draws, len(TESTS))), 0
    for futures in chain([first], blocks):
        outcomes = _outcomes(futures, stock.future_phos)
        np.add.at(events, (paths + np.arange(len(outcomes))) % draws, outcomes)
        paths += len(outcomes)
    most = max(stock.future_phos, stock.recent_phos if stock.recent_phos < 1 else 0)
    levels = [most * share for share in _HATCHERY_SHARES] if most else []
    return Risks(
        by_draw=events / (paths / draws),
        by_mortality={
            rate: extinction_risk(first, rate, stock.future_phos) for rate in mortality_rates
        },
        by_phos={phos: _outcomes(first, phos).mean(axis=0) for phos in levels},
    )


def extinction_risk(
    futures: PathBlock, harvest_rate: float, phos: float, start: float | None = None
) -> float:
    """Return the share of paths that are extinct at 50 years."""
    spawners = futures.wild_spawners(SHORT_HORIZON, harvest_rate, phos, start)
    return float(np.mean(closing_peak(spawners, SHORT_HORIZON) == 0))


def critical_threshold(futures: PathBlock) -> float:
    """Return the most starting spawners that are endangered with no harvest or hatchery fish.

    It is NaN if the population is endangered even at maximum seeding.
    """
    high = float(futures.seeding[0])
    low = FAILURE_SHARE * high
    if extinction_risk(futures, 0, 0, high) > ENDANGERED_RISK:
        return math.nan
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        endangered = extinction_risk(futures, 0, 0, middle) > ENDANGERED_RISK
        low, high = (middle, high) if endangered else (low, middle)
    return math.sqrt(low * high)


def risk_from_viable(futures: PathBlock) -> float:
    """Return the 104-year risk of extinction from the viable threshold, with no harvest or hatchery fish."""
    spawners = futures.wild_spawners(LONG_HORIZON, 0, 0, VIABLE_SHARE * futures.seeding[0])
    return float(np.mean(closing_peak(spawners, LONG_HORIZON) == 0))


def _outcomes(futures: PathBlock, phos: float) -> NDArray[np.bool_]:
    """Return whether each path meets the fate of each of `TESTS`."""
    spawners = futures.wild_spawners(LONG_HORIZON, futures.stock.harvest_rate, phos)
    early, late = closing_peak(spawners, SHORT_HORIZON), closing_peak(spawners, LONG_HORIZON)
    return np.column_stack([early == 0, late == 0, late < VIABLE_SHARE])
