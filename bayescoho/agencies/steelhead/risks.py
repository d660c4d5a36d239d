"""What the assessment reads from a population's futures."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from bayescoho.agencies.steelhead.futures import (
    FAILURE_SHARE,
    LONG_HORIZON,
    SHORT_HORIZON,
    VIABLE_SHARE,
    Futures,
    closing_peak,
)
from bayescoho.lifecycle.curves import Floats

TESTS = ("extinction_50", "extinction_104", "below_viable_104")
# Failing each of TESTS gives the status in the same place; passing all gives the last.
STATUSES = ("endangered", "threatened", "not viable", "viable")
ENDANGERED_RISK = 0.2
NEGLIGIBLE_RISK = 0.05

_HATCHERY_SHARES = (1, 2 / 3, 1 / 3, 0)
_BISECTIONS = 10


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


def find_risks(blocks: Iterator[Futures], draws: int, mortality_rates: Iterable[float]) -> Risks:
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
    futures: Futures, harvest_rate: float, phos: float, start: float | None = None
) -> float:
    """Return the share of paths that are extinct at 50 years."""
    spawners = futures.wild_spawners(SHORT_HORIZON, harvest_rate, phos, start)
    return float(np.mean(closing_peak(spawners, SHORT_HORIZON) == 0))


def critical_threshold(futures: Futures) -> float:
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


def risk_from_viable(futures: Futures) -> float:
    """Return the 104-year risk of extinction from the viable threshold, with no harvest or hatchery fish."""
    spawners = futures.wild_spawners(LONG_HORIZON, 0, 0, VIABLE_SHARE * futures.seeding[0])
    return float(np.mean(closing_peak(spawners, LONG_HORIZON) == 0))


def _outcomes(futures: Futures, phos: float) -> NDArray[np.bool_]:
    """Return whether each path meets the fate of each of `TESTS`."""
    spawners = futures.wild_spawners(LONG_HORIZON, futures.stock.harvest_rate, phos)
    early, late = closing_peak(spawners, SHORT_HORIZON), closing_peak(spawners, LONG_HORIZON)
    return np.column_stack([early == 0, late == 0, late < VIABLE_SHARE])
