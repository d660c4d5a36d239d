"""The `[steelhead]` section: Oregon's steelhead status assessment."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from bayescoho.runtime.limits import MAX_RULES
from bayescoho.study.base import Fraction, Number, Section, Whole

Year = Annotated[Whole, Field(ge=0, le=9999)]
BelowOne = Annotated[Number, Field(ge=0, lt=1)]


class Cycle(Section):
    """A cycle of productivity, written `{ peak = 1981, period = 18 }`."""

    peak: Year
    """A brood year in which productivity peaked. The fits about it are repeated."""
    period: Annotated[Whole, Field(ge=2, le=100)]
    """Years from one peak to the next."""


class SteelheadPopulation(Section):
    """One population in the steelhead assessment."""

    harvest_rate: Fraction | None = None
    """The future harvest rate. Default: the share of wild fish removed in the last six years, broodstock included."""
    future_phos: BelowOne | None = None
    """The future share of spawners that are hatchery fish. Default: the mean of the last six years."""
    repeat_spawners: BelowOne = 0.0
    """The share of a return that has spawned before. These fish are not recruits."""
    age_lag: Annotated[Whole, Field(ge=0, le=2)] = 0
    """Years taken off each of its `ages` in the projection, and not in the fits."""
    hatchery_regression: bool = True
    """Whether it enters the regressions of productivity on pHOS."""
    hatchery_outliers: tuple[Year, ...] = ()
    """Code years in which it is left out of those regressions."""


class Steelhead(Section):
    """Settings of `bayescoho criteria steelhead`."""

    returns: str | None = None
    """A column in `[data] keep` that holds the wild return before harvest. Default: rebuilt from the counts."""
    first_brood: Year | None = None
    """The first brood year of the moving fits. Default: the first in the data."""
    survival: Annotated[Number, Field(gt=0, le=10)] = 0.7
    """Future recruits, as a multiple of what the fits predict."""
    cycle: Cycle | None = None
    """The cycle that the future repeats. Default: each population's fits, run backward and forward in turn."""
    hatchery_years: tuple[Year, Year] | None = None
    """The first and last code year in which productivity is regressed on pHOS. Default: all."""
    hatchery_slope: Annotated[Number, Field(ge=-20, le=20)] | None = None
    """The change in log productivity from a pHOS of 0 to 1. Default: from the regressions."""
    mortality_rates: Annotated[tuple[Fraction, ...], Field(min_length=1, max_length=MAX_RULES)] = (
        tuple(percent / 100 for percent in range(0, 80, 5))
    )
    """Rates of adult mortality from harvest and other human causes, at which to find the risk."""
    published: Path | None = None
    """The agency's own results, `name,criterion,value,status`, to set beside ours."""
    populations: dict[str, SteelheadPopulation] = Field(default_factory=dict)

    def population(self, name: str) -> SteelheadPopulation:
        """Return a population's own settings, which are the defaults if it has no section."""
        return self.populations.get(name, SteelheadPopulation())
