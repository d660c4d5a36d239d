"""The `[projection]`, `[advice]` and scenario sections: the futures, and how much risk is too much."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    Strict,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from bayescoho.runtime.limits import MAX_PROJECTED_YEARS, MAX_RULES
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

BASE = "base"
"""The scenario that is the study's own settings."""
MAX_VALUES = 50
MAX_SCENARIOS = 50

# One step of a dotted key. Spaces need no quotes; a name with a dot in it does.
_STEP = r"""\s*(?:"([^"]+)"|'([^']+)'|([^."'\s](?:[^.]*[^.\s])?))\s*(?:\.(?!$)|$)"""
_WITHOUT_EFFECT = (
    *("format", "title", "notes", "advice", "scenarios", "sensitivity"),
    *("oregon_coast", "lakes", "steelhead", "analytic", "compare", "calibrate", "backtest"),
)


def steps_of(setting: str) -> tuple[str, ...]:
    """Return the parts of a dotted key."""
    steps: list[str] = []
    rest = setting
    while rest or not steps:
        if not (step := re.match(_STEP, rest)):
            raise ValueError(
                f'"{setting}" is not a key. Join its parts with dots, as in '
                '"projection.implementation_cv"'
            )
        steps.append("".join(step.groups("")))
        rest = rest[step.end() :]
    return tuple(steps)


def _check_setting(setting: str) -> str:
    if steps_of(setting)[0] in _WITHOUT_EFFECT:
        raise ValueError(
            f'"{setting}" changes no projected risk. Name a key of [projection], [populations], '
            "[rules], [covariates], [model] or [data]"
        )
    return setting


def _check_names(scenarios: dict[str, Any]) -> dict[str, Any]:
    if BASE in (name.strip().lower() for name in scenarios):
        raise ValueError(f'"{BASE}" stands for the study\'s own settings. Rename that scenario')
    if not all(map(str.strip, scenarios)):
        raise ValueError("a scenario has no name. Give it one")
    if len(scenarios) > MAX_SCENARIOS:
        raise ValueError(f"there are {len(scenarios)} scenarios. Give at most {MAX_SCENARIOS}")
    return scenarios


Setting = Annotated[str, Field(max_length=1000), AfterValidator(_check_setting)]
Scenarios = Annotated[dict[str, dict[Setting, Any]], AfterValidator(_check_names)]


class Sensitivity(Settings):
    """One setting, and the values to try in turn. All else stays as in the study."""

    setting: Setting
    """A dotted key, such as `projection.implementation_cv` or `populations.Scott.strays.phos`."""
    values: Annotated[tuple[Any, ...], Field(min_length=1, max_length=MAX_VALUES)]
    """The values to try, each as that key takes it."""

    @property
    def keys(self) -> tuple[str, ...]:
        """The parts of the dotted key."""
        return steps_of(self.setting)


MAX_PATHS = 100_000_000
MAX_WINDOW = 50
BENCHMARKS = {"sgen": ("sgen", 1.0), "smsy_80": ("smsy", 0.8)}
"""The names that may stand for a number of spawners, each a share of a point of the Ricker curve."""


def _distinct[T](values: tuple[T, ...]) -> tuple[T, ...]:
    return tuple(dict.fromkeys(values))


def _number_or(words: str, least: str = "0 or more") -> WrapValidator:
    def validated(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        try:
            return check(value)
        except ValueError:
            raise ValueError(
                f"{value!r} is not allowed. Give a number of spawners, {least}, or {words}"
            ) from None

    return WrapValidator(validated)


def _check_cap(multiple: float) -> float:
    if multiple > 1000:
        raise ValueError(
            f"{multiple:g} looks like a number of fish. Give a multiple of capacity, such as 3"
        )
    return multiple


Years = Annotated[Whole, Field(ge=1, le=MAX_PROJECTED_YEARS)]
Window = Annotated[Whole, Field(ge=1, le=MAX_WINDOW)]
Variation = Annotated[Number, Field(ge=0, le=5)]
Cap = Annotated[NonNegative, AfterValidator(_check_cap)]
Depensation = Annotated[NonNegative | Literal["critical"], _number_or('"critical"')]
Abundance = Annotated[Number, Field(ge=1e-9, le=1e15)]
Benchmark = Literal["sgen", "smsy_80"]
Threshold = Annotated[NonNegative | Benchmark, _number_or('"sgen" or "smsy_80"')]
Goal = Annotated[Abundance | Benchmark, _number_or('"sgen" or "smsy_80"', "above 0")]
Scalar = Annotated[Positive, Field(le=1000)]
Survival = Annotated[Number, Field(gt=0, le=1)]
Trend = Annotated[Number, Field(ge=-0.5, le=0.5)]


class Projection(Settings):
    """The futures that are simulated. Thresholds here are in fish; an index needs its own."""

    horizons: Annotated[
        tuple[Years, ...],
        Field(min_length=1, max_length=MAX_PROJECTED_YEARS),
        AfterValidator(_distinct),
    ] = (20, 100)
    """Years over which risk is counted."""
    rates: Annotated[
        tuple[Fraction, ...], Field(max_length=MAX_RULES), AfterValidator(_distinct)
    ] = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
    """Constant harvest rates to try."""
    paths: Annotated[Whole, Field(ge=1, le=MAX_PATHS)] | None = None
    """Futures in all, for each population, rule and estimate. They are shared out evenly over the draws. Default: 20,000 with a fit, whose draws leave most of the error, and 64,000 with given values alone or for `criteria`."""
    draws: Annotated[Whole, Field(ge=2)] = 2000
    """The most posterior draws to use, taken evenly from the chains."""
    least_squares: bool = False
    """Add the estimate `least-squares`: each population's own curve, fitted as the agencies did."""
    start: Literal["recent", "equilibrium"] | None = None
    """Start from the last counts or from equilibrium. Default: `recent`, or `equilibrium` with no data."""
    starting_rate: Fraction | None = None
    """Harvest rate before an equilibrium start, under a rule that is not constant. Default: the rule's lowest rate, or a schedule's first."""
    ages: Ages | None = None
    """Share of a brood that returns at each age, in the projection alone. Default: the ages of the fit."""
    window: Window | None = None
    """Years in the running mean that is held against the thresholds. Default: the mean age, rounded."""
    quasi_extinction_threshold: Threshold = 50.0
    """Natural-origin spawners below which a population counts as lost, or a benchmark."""
    critical_threshold: Threshold | None = None
    """Natural-origin spawners below which a population is at critical risk, or a benchmark: `"sgen"` or `"smsy_80"`. Default: none."""
    failure_threshold: NonNegative = 0.0
    """Fewer spawners than this leave no recruits. 0 is off."""
    depensation_threshold: Depensation = 0.0
    """Spawners at which depensation costs 5% of recruits, or `"critical"` for that threshold. 0 is off."""
    recruit_cap: Cap = 0.0
    """The most recruits, times capacity, or times `equilibrium` where that is given. 0 is off."""
    spawner_cap: Cap = 0.0
    """The most spawners that reproduce, in the same multiples. 0 is off."""
    noise: Literal["autocorrelated", "independent", "off"] = "autocorrelated"
    """Residuals and year effects: with the autocorrelation that was fitted or given, with none, or left out."""
    marine_survival: Survival | None = None
    """Median share of smolts that become adults, before harvest. A fit of smolts alone needs it, and no other uses it."""
    marine_sigma: Variation = 0.6
    """SD of the log of that survival among years, which all populations share."""
    marine_autocorrelation: Correlation = 0.5
    """Lag-1 correlation of the log of that survival."""
    production_scalar: Scalar = 1.0
    """Multiplies the recruits of every simulated brood: 0.8 is a fifth fewer."""
    production_trend: Trend = 0.0
    """Compound yearly change in recruits: -0.01 is a loss of 1% a year."""
    trend_years: Years | None = None
    """Projected years after which this trend and the covariates' level off. Default: they never do."""
    hold_year_effect: Years | None = None
    """Keep the good or bad years that a region shares at their mean over this many last fitted broods. Default: they fade to the long-run mean."""
    implementation_error: Literal["mortality", "normal"] = "mortality"
    """How a fishery misses its target: by log-normal error in the fishing mortality, or by normal error in the rate, which can take a whole run. Format 1 has `normal`."""
    implementation_cv: Variation = 0.3
    """CV of that error: of the fishing mortality -ln(1 - rate), or with `normal` of the rate itself."""
    forecast_cv: Variation = 0.7
    """CV of the forecast that a rule reads, of the run or of marine survival. The default is the error of forecasts of the Oregon coast's coho run, a year ahead. 0 is a perfect forecast."""
    broodstock_rate: Fraction = 0.0
    """Share of the natural-origin fish that escape the fishery and are then taken for a hatchery."""
    outcome_years: Years | None = None
    """Years over which spawners and harvest are summarised. Default: the longest horizon, up to 100."""


MAX_CEILINGS = 20


def _check_risks(risks: tuple[float, ...]) -> tuple[float, ...]:
    if outside := [risk for risk in risks if not 0 < risk < 1]:
        raise ValueError(
            f"{outside[0]:g} is not a risk between 0 and 1. Give a fraction, such as 0.05 for 5%"
        )
    return tuple(sorted(set(risks)))


Risks = Annotated[tuple[Number, ...], Field(max_length=MAX_CEILINGS), AfterValidator(_check_risks)]


class Advice(Settings):
    """What the findings lead with, and the search for the highest harvest rate. With no `ceilings` and no `added_risks` the search is skipped."""

    threshold: Literal["critical", "quasi-extinction"] | None = None
    """The threshold that the findings lead with. Default: `critical` for each population that has one."""
    horizon: Years | None = None
    """The one of `[projection] horizons` that they lead with. Default: the longest up to 100 years."""
    ceilings: Risks = (0.05, 0.2)
    """Risks that a rate may not pass."""
    added_risks: Risks = (0.05,)
    """The most that a de minimis rate may add to the risk with no fishing."""
    lead: Literal["auto", "added", "ceiling"] = "auto"
    """The rate in the first sentence. `auto`: the one that stays under the ceiling, if every model gives one, and else the one that adds little risk."""
    alternatives: Annotated[bool, Strict()] = True
    """Have `assess` fit the other curves, and drift the other way, and give the answer that holds on all. `false` saves three fits."""
    attribution: Annotated[bool, Strict()] = True
    """Work out why point and Bayesian risk differ. `false` saves the time."""
    benchmarks_from: Literal["median", "mean"] = "median"
    """The Ricker curve that benchmarks and escapement goals belong to. The `mean` curve adds half the variance of log recruits to ln alpha."""
    reference_rate: Fraction | None = None
    """The harvest rate at which that is done. Default: the middle one of `[projection] rates`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for lead, key in (("ceiling", "ceilings"), ("added", "added_risks")):
            if self.lead == lead and not getattr(self, key):
                raise ValueError(
                    f'lead = "{lead}" needs a risk in "{key}". Give one, or remove "lead"'
                )
        return self

    @property
    def searches(self) -> bool:
        """Whether there is a limit on risk, and so a highest rate to search for."""
        return bool(self.ceilings or self.added_risks)
