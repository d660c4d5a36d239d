"""The `[lakes]` section: escapement goals by the method of Zhou (2000)."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from bayescoho.study.base import Fraction, NonNegative, Positive, Section, Whole


class Factor(Section):
    """A measured constant, written `{ value = 11.3, variance = 0.718 }`."""

    value: Positive
    """The estimate."""
    variance: NonNegative = 0.0
    """The square of its standard error."""


class Lake(Section):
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


class Lakes(Section):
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
