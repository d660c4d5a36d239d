"""The `[model]` section: what is fitted, under which priors, and how it is sampled."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from bayescoho.lifecycle.curves import CURVES, Curve
from bayescoho.study.base import (
    Ages,
    Correlation,
    Count,
    NonNegative,
    Number,
    Positive,
    Settings,
    Whole,
)

AUTO, ESTIMATE = "auto", "estimate"
# The Council's figure (PFMC 2021).
USUAL_OBSERVATION_SD = 0.15


def _number_or_estimate(wanted: str) -> WrapValidator:
    def validated(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        try:
            return check(value)
        except ValueError:
            raise ValueError(f'{value!r} is not allowed. Give {wanted}, or "estimate"') from None

    return WrapValidator(validated)


class Bounds(Settings):
    """Where a prior is cut off."""

    lower: Positive | None = None
    """The least value that the prior allows. Default: none."""
    upper: Positive | None = None
    """The greatest value that the prior allows. Default: none."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lower and self.upper and self.lower >= self.upper:
            raise ValueError('"lower" must be below "upper". Swap them')
        return self


class LogNormal(Bounds):
    """A log-normal prior."""

    median: Positive
    """The median."""
    log_sd: Positive
    """The standard deviation of the log."""
    default_for: Literal["hockey-stick", "beverton-holt", "ricker", "shared years"] | None = None
    """Marks a default that suits one kind of model. While it is unchanged, another kind takes its own."""


class CapacityPrior(Bounds):
    """A log-normal prior whose median may be left to the data."""

    median: Positive | None = None
    """The median, per unit of habitat where that is given. Default: the populations' typical recruits."""
    log_sd: Positive = 2.5
    """The standard deviation of the log."""


# These and the defaults of `LEARNED` come from tests/benchmarks/priors.py. docs/evidence.md has the method.
_PRODUCTIVITY: dict[Curve, float] = {"hockey-stick": 4.7, "beverton-holt": 5.8, "ricker": 2.3}
_PRODUCTIVITY_LOG_SD = {"mean_productivity": 1, "productivity": 1.25}
LEARNED = (
    *("mean_productivity", "productivity_spread", "productivity", "sigma", "sigma_shared"),
    *("sigma_drift", "sigma_shared_drift", "autocorrelation", "shared_autocorrelation"),
    "observation_sd",
)


def _productivity(key: str, curve: Curve = "hockey-stick") -> LogNormal:
    return LogNormal(
        median=_PRODUCTIVITY[curve], log_sd=_PRODUCTIVITY_LOG_SD[key], default_for=curve
    )


class Priors(Settings):
    """Priors. A log-normal one is written `{ median = 3, log_sd = 1 }`."""

    mean_productivity: LogNormal = _productivity("mean_productivity")
    """Typical productivity, when it is pooled. The default's median follows the curve: 5.8 for Beverton-Holt and 2.3 for Ricker."""
    productivity_spread: LogNormal = LogNormal(median=0.57, log_sd=0.4)
    """SD of log productivity among populations."""
    productivity: LogNormal = _productivity("productivity")
    """Each productivity, when it is not pooled or there is one population. The default follows the curve likewise."""
    mean_capacity: CapacityPrior = CapacityPrior()
    """Typical capacity, or the capacity of a lone population. With no `median`, it is centred on the data."""
    capacity_spread: LogNormal = LogNormal(median=1.5, log_sd=0.4)
    """SD of log capacity among populations."""
    sigma: LogNormal = LogNormal(median=0.44, log_sd=0.58, default_for="shared years")
    """Each population's own SD of log recruits. With no year effect, the default grows to hold `sigma_shared` too."""
    sigma_shared: LogNormal = LogNormal(median=0.44, log_sd=0.55)
    """SD of each region's year effect."""
    sigma_drift: LogNormal = LogNormal(median=0.4, log_sd=0.41, default_for="shared years")
    """Stationary SD of each population's own drift. With no year effect, the default grows to hold `sigma_shared_drift` too."""
    sigma_shared_drift: LogNormal = LogNormal(median=0.68, log_sd=0.3)
    """Stationary SD of each region's drift."""
    autocorrelation: Correlation = 0.56
    """Median of each population's lag-1 correlation. It is 0 if `correlation_sd` is set and this is not."""
    shared_autocorrelation: Correlation = 0.39
    """Median of the year effect's lag-1 correlation. It too is 0 if only `correlation_sd` is set."""
    region_productivity_sd: Positive = 0.5
    """SD of mean log productivity among regions."""
    region_capacity_sd: Positive = 1.0
    """SD of mean log capacity among regions."""
    correlation_sd: Positive = 0.55
    """SD of the inverse hyperbolic tangent of each autocorrelation and of the regions' correlation."""
    covariate_sd: Positive = 0.5
    """SD of a covariate's effect on log recruits, per SD of the covariate."""
    covariate_spread: Positive = 0.25
    """SD of that effect among populations, for a covariate that `varies`."""
    mean_survival: LogNormal = LogNormal(median=0.05, log_sd=1)
    """Typical survival from smolt to adult, where both are counted."""
    survival_spread: LogNormal = LogNormal(median=0.4, log_sd=0.5)
    """SD of log survival among populations."""
    freshwater_share_sd: Positive = 1.25
    """SD of the logit of the share of a population's residual variance that arises before the smolt count."""
    sigma_age: LogNormal = LogNormal(median=0.6, log_sd=0.6)
    """SD among broods of the log of an age's share over the commonest age's."""
    observation_sd: LogNormal = LogNormal(median=0.31, log_sd=0.58, lower=0.1)
    """SD of the log of a count, where it is estimated."""
    hatchery_success: LogNormal = LogNormal(median=1, log_sd=1, upper=2)
    """Relative success of hatchery-origin spawners, where it is estimated."""

    @model_validator(mode="before")
    @classmethod
    def _centre_on_zero(cls, settings: Any) -> Any:
        """Keep `correlation_sd` by itself a whole prior, as it is for the regions' correlation."""
        if isinstance(settings, dict) and "correlation_sd" in settings:
            return {"autocorrelation": 0.0, "shared_autocorrelation": 0.0} | settings
        return settings

    def for_curve(self, curve: Curve) -> Self:
        """Return the priors with any default of productivity replaced by that of `curve`."""
        priors = self.model_copy()
        for key in _PRODUCTIVITY_LOG_SD:
            if getattr(self, key) in [_productivity(key, each) for each in CURVES]:
                # It stays unset, or else a compared model would pass it off as a change.
                vars(priors)[key] = _productivity(key, curve)
        return priors

    def without_shared_years(self) -> Self:
        """Return the priors with each default of a population's own SD grown to hold the shared one."""
        defaults, changes = Priors(), {}
        for key, shared in {"sigma": "sigma_shared", "sigma_drift": "sigma_shared_drift"}.items():
            if (own := getattr(self, key)) == getattr(defaults, key):
                median = round(math.hypot(own.median, getattr(defaults, shared).median), 2)
                changes[key] = LogNormal(median=median, log_sd=own.log_sd)
        return self.model_copy(update=changes)


class OwnPriors(Settings):
    """One population's own priors. Each takes the place of the common one, and is not pooled."""

    productivity: LogNormal | None = None
    """Its recruits per spawner at the origin."""
    capacity: LogNormal | None = None
    """Its most recruits, in the units of its counts and not per unit of habitat."""
    sigma: LogNormal | None = None
    """Its own SD of log recruits."""


class Sampler(Settings):
    """The No-U-Turn sampler. Each chain takes `tune + draws * thin` steps."""

    chains: Annotated[Whole, Field(ge=2, le=64)] = 4
    """Independent chains."""
    tune: Annotated[Whole, Field(ge=10)] = 500
    """Tuning steps in each chain."""
    draws: Annotated[Whole, Field(ge=20)] = 1000
    """Draws kept from each chain."""
    thin: Count | None = None
    """Steps taken for each draw that is kept. Default: as few as give enough effective draws."""
    target_accept: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """Higher takes finer steps. Default: 0.8, and 0.9 if that fails or `thin` is set. It is raised twice more if a chain still diverges."""


class Model(Settings):
    """The model that is fitted."""

    method: Literal["state-space", "regression"] = "state-space"
    """`regression` takes the counts as exact."""
    curve: Curve = "hockey-stick"
    """The spawner-recruit curve."""
    pooling: Literal["partial", "none"] = "partial"
    """Whether populations share what they say about productivity."""
    ages: Ages | None = None
    """Share of a brood that returns at each age. Default: all at age 3."""
    estimate_ages: bool | None = None
    """Estimate the shares from `age_N` samples. Default: wherever there are samples and no `ages`."""
    age_sample_size: Positive = 50
    """The most fish that one year's age sample counts for, and what a row of shares counts for."""
    age_variation: Literal["auto", "off"] = "auto"
    """Whether broods differ in the ages at which they return. `auto`: wherever ages are estimated from samples."""
    year_effect: bool = True
    """Whether the populations of a region share good and bad years. One population has none."""
    autocorrelation: Literal["auto", "both", "shared", "own", "off"] = "auto"
    """AR(1) in the `shared` year effect, each population's `own` residuals, or `both`. `auto`: wherever the series allow."""
    drift: Literal["auto", "off"] = "auto"
    """A slow, stationary wander in log recruits, which the projection continues from today's level."""
    observation_sd: Annotated[
        Positive | Literal["auto", "estimate"], _number_or_estimate('a number above 0, "auto"')
    ] = "auto"
    """SD of the log of a count that has no `spawners_cv`. `"estimate"` fits one for all populations. `"auto"` does so if any count is of a return of several ages, and is otherwise 0.15."""
    smolt_observation_sd: Positive = 0.15
    """SD of the log of a smolt count that has no CV."""
    detection_limit: Positive | None = None
    """A count of zero means fewer spawners than this. Default: one fish where zeros recur, and else half the population's least count."""
    hatchery_success: Annotated[
        NonNegative | Literal["estimate"], _number_or_estimate("a number, 0 or more")
    ] = 1.0
    """Recruits from a hatchery-origin spawner, relative to a natural-origin one. `"estimate"` fits one for all populations."""
    prior_fit: Path | None = None
    """A saved `fit.nc` of other populations, to serve as the prior."""
    priors: Priors = Priors()
    sampler: Sampler = Sampler()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method == "regression" and self.observation_sd == ESTIMATE:
            raise ValueError(
                'method = "regression" takes the counts as exact, so their error cannot be '
                'estimated. Remove it, or remove "observation_sd"'
            )
        vars(self)["priors"] = self.priors.for_curve(self.curve)  # the section is frozen
        return self

    def usual(self, key: Literal["observation_sd", "hatchery_success"]) -> float:
        """Return a setting's value or, where it is estimated, the median that its prior is given."""
        value = getattr(self, key)
        if value == AUTO:
            return USUAL_OBSERVATION_SD
        return float(getattr(self.priors, key).median if value == ESTIMATE else value)
