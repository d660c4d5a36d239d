"""The closed-form viability measures of every population in a table of counts."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoho.agencies.analytic import diffusion
from bayescoho.agencies.analytic.growth import (
    EstimatedMean,
    Growth,
    estimate_growth,
    mean_log_rate,
    replacement_rates,
    running_means,
    yearly_multiplier,
)
from bayescoho.agencies.criteria import (
    FAIL,
    NOT_ASSESSED,
    PASS,
    SETS,
    Measure,
    by_population,
    check_named,
    criteria_rows,
    fixed_ages,
    is_head_count,
    named,
    not_assessed,
    own_units,
    tested,
    threshold_in_fish,
    with_interval,
)
from bayescoho.errors import listed
from bayescoho.lifecycle.ages import generation_years, mean_age
from bayescoho.notes import Note, noted, notes_on
from bayescoho.results.result import Inputs, Verdicts
from bayescoho.study.schema import Study
from bayescoho.study.sections.criteria import Analytic
from bayescoho.tables.reconstruction import filled_phos

INBREEDING_SIZE = 50
LONG_TERM_SIZE = 500

DRIFT_GENERATIONS = 20
EXTINCTION_CRITERIA = ("extinction_risk", "eventual_risk", "mean_time", "ceiling_time")
_GENETIC_CRITERIA = ("inbreeding_size", "long_term_size", "heterozygosity_kept")

Measures = dict[str, Measure]

_ENOUGH_YEARS = 13
_TREND_COLUMNS = (
    *("population", "units", "years_summed", "last_year"),
    *("abundance", "threshold", "growth_rate", "growth_variance"),
    *("degrees_of_freedom", "single_count_variance"),
)


@dataclass(frozen=True)
class Counts:
    """One population's natural-origin spawners by year, with what is needed to judge them.

    Zeros stay in `natural`; `detection_limit` stands for them wherever a log is taken.
    `threshold` is the quasi-extinction threshold, or None for an index that has none of its own.
    """

    name: str
    units: str
    natural: pd.Series
    ages: Mapping[int, float]
    detection_limit: float
    threshold: float | None

    @property
    def generation(self) -> int:
        """The mean age, rounded."""
        return generation_years(self.ages)

    def latest(self, years: int) -> float:
        """Return the mean of the counts, zeros as they are, in the `years` up to the last one."""
        return float(self.natural.loc[self.natural.index[-1] - years + 1 :].mean())

    def abundance(self, years: int) -> pd.Series:
        """Return running means over `years`, with the detection limit for each count of zero."""
        return running_means(self.natural.mask(self.natural == 0, self.detection_limit), years)


@dataclass(frozen=True)
class Trend:
    """Growth, estimated from `abundance`, which holds running means over `years`."""

    growth: Growth
    abundance: pd.Series
    years: int


def judge(inputs: Inputs) -> Verdicts:
    """Return growth, extinction risk, effective size and the delisting test for each population."""
    study, table = inputs.study, inputs.counts
    settings = study.analytic or Analytic()
    check_named(settings.ceilings, "analytic.ceilings", inputs)
    table = table.assign(natural=table["spawners"] * (1 - filled_phos(table)))

    rows, trends, broods, populations = [], [], [], []
    for name, own in by_population(table.dropna(subset="spawners").set_index("year")).items():
        counts = _counts(name, own, study)
        trend = find_trend(counts, settings.running_sums)
        rates = replacement_rates(counts.abundance(1), own["spawners"], counts.ages)
        measures = growth_measures(counts, trend, settings, study.seed)
        measures |= genetic_measures(counts, settings.effective_ratio)
        measures["cohort_replacement"] = replacement_measure(counts, rates)
        measures["overall"] = delisting_measure(measures)
        rows.append(criteria_rows(name, point=measures))
        if trend:
            trends.append(_trend_row(counts, trend))
        broods += [(name, year, rate) for year, rate in rates.items()]
        populations.append(counts)

    criteria = pd.concat(rows, ignore_index=True)
    natural = table.dropna(subset="natural")[["population", "year", "natural"]]
    tables = {
        "growth": pd.DataFrame(trends, columns=_TREND_COLUMNS),
        "abundance": natural.rename(columns={"natural": "spawners"}),
        "replacement": pd.DataFrame(broods, columns=["population", "brood_year", "rate"]),
    }
    notes = _notes(populations, table, summed=bool((tables["growth"]["years_summed"] > 1).any()))
    findings = _findings(criteria, settings)
    return SETS["analytic"].verdicts(criteria, findings, notes, tables, settings=settings)


def _trend_row(counts: Counts, trend: Trend) -> tuple[object, ...]:
    growth, single = trend.growth, estimate_growth(counts.abundance(1))
    return (
        *(counts.name, counts.units, trend.years, counts.natural.index[-1]),
        *(counts.latest(trend.years), counts.threshold, growth.rate.value, growth.variance),
        *(growth.rate.degrees_of_freedom, single and single.variance),
    )


def _counts(name: str, own: pd.DataFrame, study: Study) -> Counts:
    natural = own["natural"]
    units = own_units(name, own, study)
    threshold = study.population(name).quasi_extinction_threshold
    if threshold is None and is_head_count(units):
        threshold = study.setting(name, "quasi_extinction_threshold")
    limit = math.nan  # With no fish ever counted, there is no abundance to take the log of.
    if natural.any():
        limit = study.setting(name, "detection_limit") or natural[natural > 0].min() / 2
    return Counts(
        name, units, natural, fixed_ages(name, own, study), limit, threshold_in_fish(threshold)
    )


def effective_size(yearly_spawners: ArrayLike, mean_age: float, ratio: float) -> float:
    """Return the effective size of a generation: ratio x mean age x the harmonic mean of spawners.

    `yearly_spawners` holds each generation's mean spawners a year, in fish, and `ratio` is
    effective breeders per spawner. One generation with no spawners makes the size 0.
    """
    spawners = np.asarray(yearly_spawners, dtype=float)
    return float(ratio * mean_age / np.mean(1 / spawners)) if spawners.all() else 0.0


def heterozygosity_kept(size: float, generations: int) -> float:
    """Return the share of heterozygosity that drift leaves: (1 - 1 / (2 size)) ^ generations."""
    return (1 - 1 / (2 * size)) ** generations if size > 0.5 else 0.0


def find_trend(counts: Counts, running_sums: bool) -> Trend | None:
    """Estimate growth from generation sums, or from single counts where those cannot be had."""
    for years in (counts.generation, 1) if running_sums else (1,):
        abundance = counts.abundance(years)
        # Late gaps can end the sums so early that they say nothing of recent growth.
        current = len(abundance) and abundance.index[-1] > counts.natural.index[-1] - 2 * years
        if current and (growth := estimate_growth(abundance, years)):
            return Trend(growth, abundance, years)
    return None


def growth_measures(counts: Counts, trend: Trend | None, settings: Analytic, seed: int) -> Measures:
    """Return the growth rate and its variance, then the measures of extinction."""
    if trend is None:
        lack = not_assessed("It needs at least three years of counts, not all of them zero.")
        return dict.fromkeys(("growth_rate", "growth_variance", *EXTINCTION_CRITERIA), lack)
    growth, reason = trend.growth, ""
    if trend.years == 1 and settings.running_sums and counts.generation > 1:
        reason = (
            "From single counts, since too few recent generations were counted in every year. "
            "Differences among brood lines may inflate the variance."
        )
    (lower, upper), units = growth.variance_interval, "squared log change per year"
    measures = {
        "growth_rate": _not_falling(growth.rate, "log change per year", reason),
        "growth_variance": Measure(
            growth.variance, "", reason, lower=lower, upper=upper, units=units
        ),
    }
    if counts.threshold:
        return measures | _extinction_measures(counts, trend, counts.threshold, settings, seed)
    reason = "Log abundance never reaches zero. Give a quasi_extinction_threshold above 0."
    if counts.threshold is None:
        reason = (
            f"Its counts are in {counts.units}, so a threshold in fish does not apply. Give it a "
            "quasi_extinction_threshold of its own."
        )
    return measures | dict.fromkeys(EXTINCTION_CRITERIA, not_assessed(reason))


def _extinction_measures(
    counts: Counts, trend: Trend, threshold: float, settings: Analytic, seed: int
) -> Measures:
    rate, variance = trend.growth.rate.value, trend.growth.variance
    distance = math.log(max(counts.latest(trend.years) / threshold, 1))
    reason = "" if distance else f"It is already at or below {threshold:g} {counts.units}."

    risk = float(diffusion.extinction_risk(rate, variance, distance, settings.horizon))
    risks = diffusion.extinction_risk(*trend.growth.plausible_values(), distance, settings.horizon)
    passing = float(np.mean(risks <= settings.acceptable_risk))
    passes = risk <= settings.acceptable_risk
    measure = tested(risk, passes, reason, probability=passing, units="probability")
    measures = {"extinction_risk": with_interval(measure, risks)}
    if settings.demographic_variance and not is_head_count(counts.units):
        measures["risk_with_hazards"] = not_assessed("Demographic variance needs a number of fish.")
    elif settings.catastrophe_rate or settings.demographic_variance:
        risk = diffusion.risk_with_hazards(
            rate,
            variance,
            distance,
            settings.horizon,
            # The population is the fish of a whole generation.
            demographic=settings.demographic_variance / (threshold * counts.generation),
            rate=settings.catastrophe_rate,
            survival=settings.catastrophe_survival,
            seed=seed,
        )
        passes = risk <= settings.acceptable_risk
        measures["risk_with_hazards"] = tested(risk, passes, reason, units="probability")
    eventual = diffusion.eventual_risk(rate, variance, distance)
    measures["eventual_risk"] = Measure(eventual, units="probability", reason=reason)

    time = diffusion.mean_time(rate, variance, distance)
    if not math.isinf(time):
        why = reason or ("Among the futures that reach the threshold." if rate > 0 else "")
    elif variance:
        why = "With no trend the threshold is reached in the end, but the mean wait is infinite."
    else:
        why = "The counts neither fall nor vary, so the threshold is never reached."
    measures["mean_time"] = Measure(time, units="years", reason=why)

    most = settings.ceilings.get(
        counts.name, max(trend.abundance.max(), counts.latest(trend.years))
    )
    time = diffusion.mean_time_under_ceiling(rate, variance, distance, math.log(most / threshold))
    why = f"Under a ceiling of {round(most, 2):,.12g} {counts.units}."
    if math.isinf(time):
        why += " Growth outweighs its variance so far that the threshold is never reached."
    measures["ceiling_time"] = Measure(time, units="years", reason=reason or why)
    return measures


def genetic_measures(counts: Counts, ratio: float) -> Measures:
    """Return the effective size against each half of the 50/500 rule, and what drift leaves."""
    if not is_head_count(counts.units):
        reason = f"It needs a number of fish, and the counts are in {counts.units}."
        return dict.fromkeys(_GENETIC_CRITERIA, not_assessed(reason))
    spawners, reason = running_means(counts.natural, counts.generation), ""
    if spawners.empty:
        spawners = counts.natural
        reason = "From single years, since no generation was counted in full."
    size = effective_size(spawners, mean_age(counts.ages), ratio)
    if size == 0:
        reason = (
            f"No natural-origin spawners were counted in the generation to {spawners.idxmin()}."
        )
    kept, units = heterozygosity_kept(size, DRIFT_GENERATIONS), "fish per generation"
    return {
        "inbreeding_size": tested(size, round(size, 6) >= INBREEDING_SIZE, reason, units=units),
        "long_term_size": tested(size, round(size, 6) >= LONG_TERM_SIZE, reason, units=units),
        "heterozygosity_kept": Measure(kept, units="share", reason=reason),
    }


def replacement_measure(counts: Counts, rates: pd.Series) -> Measure:
    """Return the geometric mean of the broods' replacement `rates`, which passes at 1."""
    mean = mean_log_rate(rates, counts.ages)
    if mean is None:
        reason = "It needs three years of spawners whose parents were all counted."
        return not_assessed(reason)
    change = yearly_multiplier(math.exp(mean.value), counts.ages) - 1
    reason = f"Over {len(rates)} broods. Held constant, it changes the run by {change:+.1%} a year."
    return _not_falling(mean, "spawners per spawner", reason, math.exp)


def delisting_measure(measures: Mapping[str, Measure]) -> Measure:
    """Return the delisting test: both cohort replacement and extinction risk must pass."""
    parts = ("cohort_replacement", "extinction_risk")
    for status, verb in ((FAIL, "Fails"), (NOT_ASSESSED, "Lacks")):
        if which := [part.replace("_", " ") for part in parts if measures[part].status == status]:
            return Measure(status=status, reason=f"{verb} {' and '.join(which)}.")
    return Measure(status=PASS, reason="Passes cohort replacement and extinction risk.")


def _not_falling(
    mean: EstimatedMean, units: str, reason: str, scale: Callable[[float], float] = float
) -> Measure:
    """Return the measure of a mean log change, which passes at 0 or more."""
    value, lower, upper = map(scale, (mean.value, *mean.interval))
    details = {"probability": mean.probability_not_negative, "lower": lower, "upper": upper}
    return tested(value, mean.value >= 0, reason, units=units, **details)


def _findings(criteria: pd.DataFrame, settings: Analytic) -> Iterator[str]:
    total, passing = criteria["name"].nunique(), named(criteria, "overall", PASS)
    share = f"{len(passing)} of {total} {'population' if total == 1 else 'populations'}"
    yield f"The delisting test is passed by {share}" + (f": {listed(passing)}." if passing else ".")
    concerned = {
        "finding.extinction_risk": named(criteria, "extinction_risk", FAIL),
        "finding.risk_with_hazards": named(criteria, "risk_with_hazards", FAIL),
        "finding.cohort_replacement": named(criteria, "cohort_replacement", FAIL),
        "finding.inbreeding_size": named(criteria, "inbreeding_size", FAIL),
        "finding.untested": named(criteria, "overall", NOT_ASSESSED),
    }
    yield from notes_on(concerned, settings=settings)


def _notes(populations: Sequence[Counts], table: pd.DataFrame, summed: bool) -> Iterator[Note]:
    if summed:
        yield noted("running_sums")
    yield noted("no_density_dependence")
    if short := [counts.name for counts in populations if len(counts.natural) < _ENOUGH_YEARS]:
        yield noted("short_for_replacement", short, years=_ENOUGH_YEARS)
    for counts in populations:
        if counts.natural.any() and not counts.natural.all():
            yield noted("zero_counts.analytic", [counts.name], counts=counts)
    yield from notes_on({"hatchery_parents": table.loc[table["phos"] > 0, "population"].unique()})
