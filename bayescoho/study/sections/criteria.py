"""The sections that set each agency's criteria: `[oregon_coast]`, `[lakes]`, `[steelhead]`, `[analytic]`."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bayescoho.runtime.limits import MAX_PROJECTED_YEARS, MAX_RULES
from bayescoho.study.base import Count, Fraction, NonNegative, Number, Positive, Settings, Whole


class Basin(Settings):
    """What the criteria need to know of one population. It need not have counts."""

    stratum: str | None = None
    """Its stratum, in place of that in `[populations]` or the data."""
    esu: str = "ESU"
    """The ESU that it is rolled up to, in a study that holds more than one."""
    independence: Literal["functionally", "potentially"] | None = None
    """How independent it is. A stratum that has functionally independent populations needs one to pass."""
    lake: bool = False
    """Whether it rears in a lake, which raises criterion 2's low density from 15 to 75 spawners a mile."""
    miles: Positive | None = None
    """Miles of stream occupied, for the years with no `miles_occupied` in the data."""
    occupancy: Fraction | None = None
    """Share of its sub-basins that are occupied, for criterion 4, in place of `sites`."""


class OregonCoast(Settings):
    """Settings of `bayescoho criteria oregon-coast`. The defaults are the paper's."""

    survival: Path | None = None
    """The marine survival index by brood year, `brood_year,index`: the log of survival over a long-term mean."""
    sites: Path | None = None
    """Wild spawners a mile at each survey site, `population,sub_basin,density`, for criterion 4."""
    poor_ocean: tuple[Whole, Whole] = (1990, 1996)
    """The first and last brood of the spell of poor marine survival that criteria 1 and 2 test."""
    harvest_rate: Annotated[Number, Field(ge=0, lt=1)] = 0.08
    """The harvest rate in the simulations."""
    standard_error: Literal["paper", "textbook"] = "paper"
    """Criteria 1 and 2 divide the SD by the root of n - 1, as the paper's results do, or by the textbook root of n."""
    occupancy_warning: bool = False
    """Make an occupancy of 40% to 50% yellow, not red. The paper leaves this to judgement."""
    scale_threshold: bool = True
    """Whether the sensitivity runs on capacity scale the quasi-extinction threshold too, as the paper's results do."""
    effective_size: Positive | None = None
    """The effective size that criterion 5 requires of a generation. Default: the paper's limit of 600 spawners a year."""
    posterior: Literal["auto", "ricker", "study"] = "auto"
    """The fit behind the probabilities: a Ricker with the survival index, or the study's own. `auto`: the Ricker if the index covers every population."""
    published: Path | None = None
    """The agency's own results, `name,criterion,value,status`, to set beside ours."""
    populations_needed: Count = 10
    """Populations that must pass for the ESU to pass."""
    populations: dict[str, Basin] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _poor_ocean_is_in_order(self) -> Self:
        if self.poor_ocean[0] > self.poor_ocean[1]:
            raise ValueError(
                "poor_ocean ends before it starts. Give the first brood, then the last"
            )
        return self

    def basin(self, name: str) -> Basin:
        """Return what is set for a population, which is nothing if it has no section."""
        return self.populations.get(name, Basin())


class Factor(Settings):
    """A measured constant, written `{ value = 11.3, variance = 0.718 }`."""

    value: Positive
    """The estimate."""
    variance: NonNegative = 0.0
    """The square of its standard error."""


class Lake(Settings):
    """One population's choices."""

    first_brood: Whole | None = None
    """Leave out earlier broods."""
    last_brood: Whole | None = None
    """Leave out later broods."""
    without_broods: tuple[Whole, ...] = ()
    """Leave out these brood years, such as outliers."""
    use_survival: bool = True
    """Whether marine survival enters its regression."""
    weighted: bool | None = None
    """Whether its reference points come from the weighted fit. Default: wherever every brood has standard errors."""
    basin_size: Positive | None = None
    """All of its spawning habitat, in the units of the surveys' `size`."""
    random_sites: bool = False
    """Whether each year's segments are a fresh sample. If not, one that was missed is filled in by regression."""
    density_correction: Positive = 1.0
    """The basin's density of spawners over that of the surveyed segments."""
    adult_expansion: Factor | None = None
    """Adults in the basin for each one in the peak count per unit of `size`, in place of `basin_size`."""
    jack_expansion: Factor | None = None
    """The same for jacks."""

    @model_validator(mode="after")
    def _broods_are_in_order(self) -> Self:
        if self.first_brood and self.last_brood and self.first_brood > self.last_brood:
            raise ValueError("first_brood is after last_brood. Swap them")
        return self


class Lakes(Settings):
    """Settings of `bayescoho criteria lakes`. The constants are Zhou's (2000), for Oregon coho."""

    survival: Path | None = None
    """Marine survival by brood year: `brood_year,survival_percent`."""
    returns: Path | None = None
    """Escapement and freshwater catch by return year, from which recruits are rebuilt with their jacks."""
    ocean_harvest: Path | None = None
    """Ocean harvest rates by return year, `year,adult_rate`, for use with `returns` or `surveys`."""
    surveys: Path | None = None
    """Counts on spawning surveys, from which escapement is estimated."""
    published: Path | None = None
    """The agency's own results, `name,criterion,value,status`, to set beside ours."""
    stream_life: Factor = Factor(value=11.3, variance=0.718)
    """Days that a spawner lives in the stream."""
    adult_efficiency: Factor = Factor(value=0.755, variance=0.0012)
    """Share of the adults present that a surveyor sees."""
    jack_efficiency: Factor = Factor(value=0.491, variance=0.0058)
    """Share of the jacks present that a surveyor sees."""
    adults_per_peak: Positive = 1.998
    """A segment's adults over its peak count."""
    jacks_per_peak: Positive = 1.75
    """A segment's jacks over its peak count."""
    peak_variance: NonNegative = 0.0
    """Variance of a segment's total about the value that its peak count predicts, in fish squared."""
    catch_ratio_variance: NonNegative = 0.00367
    """Variance of the catch of anglers who do not return their punch cards, relative to those who do."""
    jack_contact: Fraction = 0.1
    """How often ocean gear meets a jack, relative to an adult."""
    jack_mortality: Fraction = 0.14
    """Share of hooked jacks that die."""
    survival_log_sd: NonNegative = 0.398
    """Measurement error of log survival, for the bootstrap."""
    populations: dict[str, Lake] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _efficiencies_are_shares(self) -> Self:
        if max(self.adult_efficiency.value, self.jack_efficiency.value) > 1:
            raise ValueError("an efficiency is above 1. Give a fraction")
        return self

    def lake(self, name: str) -> Lake:
        """Return a population's choices, which are the defaults if it has no section."""
        return self.populations.get(name, Lake())


Year = Annotated[Whole, Field(ge=0, le=9999)]
BelowOne = Annotated[Number, Field(ge=0, lt=1)]


class Cycle(Settings):
    """A cycle of productivity, written `{ peak = 1981, period = 18 }`."""

    peak: Year
    """A brood year in which productivity peaked. The fits about it are repeated."""
    period: Annotated[Whole, Field(ge=2, le=100)]
    """Years from one peak to the next."""


class SteelheadPopulation(Settings):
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


class Steelhead(Settings):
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


class Analytic(Settings):
    """Settings of `bayescoho criteria analytic`."""

    horizon: Annotated[Count, Field(le=MAX_PROJECTED_YEARS)] = 50
    """Years over which the risk of quasi-extinction is taken."""
    acceptable_risk: Fraction = 0.1
    """The most risk that passes the delisting test."""
    running_sums: bool = True
    """Estimate growth from sums over a generation. Single counts cycle, which inflates the variance."""
    effective_ratio: Annotated[Fraction, Field(gt=0)] = 0.2
    """Effective breeders per spawner."""
    catastrophe_rate: Fraction = 0.0
    """Catastrophes a year, beyond any that the counts already show."""
    catastrophe_survival: Annotated[Fraction, Field(gt=0)] = 0.5
    """The share of a population that each catastrophe leaves."""
    demographic_variance: NonNegative = 0.0
    """Variance in one fish's yearly contribution. Over the number of fish, it adds to the variance of growth."""
    ceilings: dict[str, Positive] = Field(default_factory=dict)
    """The most natural-origin spawners a year, by population. Default: its highest generation mean."""
