"""The `[populations.NAME]` sections: what is set for one population."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bayescoho.lifecycle.curves import Curve
from bayescoho.runtime.limits import MAX_PROJECTED_YEARS
from bayescoho.study.base import (
    Ages,
    Correlation,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Settings,
    Whole,
)
from bayescoho.study.sections.model import OwnPriors
from bayescoho.study.sections.projection import (
    Abundance,
    Cap,
    Depensation,
    Goal,
    Scalar,
    Survival,
    Threshold,
    Trend,
    Variation,
    Window,
)


class Given(Settings):
    """Parameters that are typed in, such as an agency's. Give `capacity` or `equilibrium`."""

    curve: Curve | None = None
    """The spawner-recruit curve. Default: that of `[model]`."""
    productivity: Annotated[Positive, Field(le=1e6)]
    """Recruits per spawner at the origin."""
    capacity: Abundance | None = None
    """The most recruits."""
    equilibrium: Abundance | None = None
    """The unfished spawners that just replace themselves. For the hockey stick it is the capacity."""
    sigma: Variation
    """Stationary SD of log recruits: never a variance."""
    autocorrelation: Correlation = 0.0
    """Lag-1 correlation of the log residuals."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.capacity is None) == (self.equilibrium is None):
            raise ValueError('give either "capacity" or "equilibrium", and only one')
        if self.curve and (fault := self.equilibrium_fault(self.curve)):
            raise ValueError(fault)
        return self

    def equilibrium_fault(self, curve: Curve) -> str | None:
        """Say why `equilibrium` is impossible on this curve, if it is."""
        if self.equilibrium is None or self.productivity > 1 or curve == "hockey-stick":
            return None
        return (
            f'a {curve} curve with "productivity" of {self.productivity:g} has no "equilibrium". '
            'Give "capacity" instead, or a productivity above 1'
        )


class Strays(Settings):
    """Future hatchery fish on the spawning grounds. Give `spawners`, `releases` or `phos`."""

    spawners: NonNegative | None = None
    """Median strays from a hatchery brood, before harvest."""
    releases: NonNegative | None = None
    """Smolts released each year. Times `survival` and `stray_rate`, they give `spawners`."""
    survival: Fraction | None = None
    """Share of `releases` that survive to be adults."""
    stray_rate: Fraction | None = None
    """Share of those adults that stray to this population."""
    sigma: Variation | None = None
    """SD of the log of a hatchery brood's strays. Default: the population's total sigma."""
    stray_cv: Variation | None = None
    """CV of the stray rate among return years. Default: 0."""
    phos: Annotated[Number, Field(ge=0, lt=1)] | None = None
    """Median share of spawners that are hatchery fish."""
    logit_sd: Variation | None = None
    """SD of the logit of `phos` among years. Default: 0."""
    correlation: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    """Correlation of the hatchery's good and bad broods with the wild ones."""
    stop_after: Annotated[Whole, Field(ge=0, le=MAX_PROJECTED_YEARS)] | None = None
    """Projected years after which no strays arrive. Default: they never stop."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        companions = {
            "spawners": {"sigma", "stray_cv"},
            "releases": {"sigma", "stray_cv", "survival", "stray_rate"},
            "phos": {"logit_sd"},
        }
        present = {key for key, value in self if value is not None}
        ways = [way for way in companions if way in present]
        if len(ways) != 1:
            raise ValueError('give one of "spawners", "releases" and "phos", and only one')
        if unused := present - companions[ways[0]] - {ways[0], "correlation", "stop_after"}:
            raise ValueError(f'"{min(unused)}" does not go with "{ways[0]}". Remove it')
        if ways == ["releases"] and not {"survival", "stray_rate"} <= present:
            raise ValueError('"releases" needs "survival" and "stray_rate". Add them')
        return self

    @property
    def from_brood(self) -> float:
        """Median strays from one hatchery brood before harvest; 0 if they are set by `phos`."""
        if self.releases is None:
            return self.spawners or 0.0
        return self.releases * (self.survival or 0.0) * (self.stray_rate or 0.0)


class Population(Settings):
    """One population. What is left out comes from `[model]` or `[projection]`."""

    region: str | None = None
    """Its region, in place of the data's `region` column."""
    stratum: str | None = None
    """Its stratum, in place of the data's `stratum` column."""
    units: str | None = None
    """What its counts measure, in place of the data's `units` column. Default: fish."""
    habitat: Positive | None = None
    """Its area or stream length, in any unit that all populations share."""
    ages: Ages | None = None
    """Share of a brood that returns at each age."""
    detection_limit: Positive | None = None
    """A count of zero means fewer spawners than this."""
    quasi_extinction_threshold: Threshold | None = None
    """Natural-origin spawners below which it counts as lost, or a benchmark."""
    critical_threshold: Threshold | None = None
    """Natural-origin spawners below which it is at critical risk, or a benchmark: `"sgen"` or `"smsy_80"`."""
    recovery_goal: Goal | None = None
    """Natural-origin spawners at which it counts as recovered, as a 12-year geometric mean, or a benchmark."""
    failure_threshold: NonNegative | None = None
    """Fewer spawners than this leave no recruits. 0 is off."""
    depensation_threshold: Depensation | None = None
    """Spawners at which depensation costs 5% of recruits, or `"critical"` for that threshold. 0 is off."""
    window: Window | None = None
    """Years in the running mean that is held against its thresholds."""
    recruit_cap: Cap | None = None
    """The most recruits, times capacity, or times `equilibrium` where that is given. 0 is off."""
    spawner_cap: Cap | None = None
    """The most spawners that reproduce, in the same multiples. 0 is off."""
    marine_survival: Survival | None = None
    """Median share of its smolts that become adults, for a fit of smolts alone."""
    production_scalar: Scalar | None = None
    """Multiplies the recruits of every simulated brood."""
    production_trend: Trend | None = None
    """Compound yearly change in recruits."""
    broodstock_rate: Fraction | None = None
    """Share of the natural-origin fish that escape the fishery and are then taken for a hatchery."""
    initial_spawners: NonNegative | None = None
    """Natural-origin spawners in each starting year, in place of `[projection] start`."""
    priors: OwnPriors | None = None
    given: Given | None = None
    strays: Strays | None = None
