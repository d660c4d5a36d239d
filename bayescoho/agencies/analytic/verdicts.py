"""The closed-form viability measures of every population in a table of counts."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from bayescoho.agencies.analytic.growth import estimate_growth, replacement_rates
from bayescoho.agencies.analytic.measures import (
    DRIFT_GENERATIONS,
    INBREEDING_SIZE,
    LONG_TERM_SIZE,
    Counts,
    Trend,
    delisting_measure,
    find_trend,
    genetic_measures,
    growth_measures,
    replacement_measure,
)
from bayescoho.agencies.populations import (
    check_named,
    fixed_ages,
    is_head_count,
    note_on,
    own_units,
    threshold_in_fish,
)
from bayescoho.agencies.sets import NOT_ASSESSED, criteria_rows
from bayescoho.errors import listed
from bayescoho.notes import Note
from bayescoho.results.result import Inputs, Verdicts
from bayescoho.study.schema import Study
from bayescoho.study.sections.criteria import Analytic
from bayescoho.tables.tidy.reconstruction import filled_phos

TITLE = "Analytic viability measures (Spencer 1999)"
_ENOUGH_YEARS = 13
_TREND_COLUMNS = [
    "population",
    "units",
    "years_summed",
    "last_year",
    "abundance",
    "threshold",
    "growth_rate",
    "growth_variance",
    "degrees_of_freedom",
    "single_count_variance",
]


def judge(inputs: Inputs) -> Verdicts:
    """Return growth, extinction risk, effective size and the delisting test for each population."""
    study, table = inputs.study, inputs.table
    assert table is not None
    settings = study.analytic or Analytic()
    check_named(settings.ceilings, "analytic.ceilings", inputs)
    table = table.assign(natural=table["spawners"] * (1 - filled_phos(table)))

    rows, trends, broods, populations = [], [], [], []
    for name, own in table.dropna(subset="spawners").groupby("population", sort=False):
        own = own.set_index("year")
        counts = _counts(str(name), own, study)
        trend = find_trend(counts, settings.running_sums)
        rates = replacement_rates(counts.abundance(1), own["spawners"], counts.ages)
        measures = dict(growth_measures(counts, trend, settings, study.seed))
        measures |= genetic_measures(counts, settings.effective_ratio)
        measures["cohort_replacement"] = replacement_measure(counts, rates)
        measures["overall"] = delisting_measure(measures)
        rows.append(criteria_rows(counts.name, point=measures))
        trends += [_trend_row(counts, trend)] if trend else []
        broods += [(name, year, rate) for year, rate in rates.items()]
        populations.append(counts)

    criteria = pd.concat(rows, ignore_index=True)
    growth = pd.DataFrame(trends, columns=_TREND_COLUMNS)
    return Verdicts(
        title=TITLE,
        findings=tuple(_findings(criteria, settings)),
        criteria=criteria,
        descriptions={
            key: text
            for key, text in _descriptions(settings).items()
            if key in set(criteria["criterion"])
        },
        tables={
            "growth": growth,
            "abundance": table.dropna(subset="natural")[["population", "year", "natural"]].rename(
                columns={"natural": "spawners"}
            ),
            "replacement": pd.DataFrame(broods, columns=["population", "brood_year", "rate"]),
        },
        notes=tuple(_notes(populations, table, summed=bool((growth["years_summed"] > 1).any()))),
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


def _trend_row(counts: Counts, trend: Trend) -> tuple[object, ...]:
    single = estimate_growth(counts.abundance(1))
    return (
        counts.name,
        counts.units,
        trend.years,
        counts.natural.index[-1],
        counts.latest(trend.years),
        counts.threshold,
        trend.growth.rate.value,
        trend.growth.variance,
        trend.growth.rate.degrees_of_freedom,
        single and single.variance,
    )


def _descriptions(settings: Analytic) -> dict[str, str]:
    return {
        "growth_rate": "Mean yearly change in log natural-origin spawners. Passes at 0 or more.",
        "growth_variance": "Variance of that change.",
        "extinction_risk": (
            f"Probability of reaching the quasi-extinction threshold within {settings.horizon} "
            f"years, with no density dependence. Passes at {settings.acceptable_risk:g} or less."
        ),
        "risk_with_hazards": "The same, with the study's catastrophes and demographic variance.",
        "eventual_risk": "Probability of ever reaching the threshold.",
        "mean_time": "Mean years to the threshold, given that it is reached.",
        "ceiling_time": "Mean years to the threshold, when abundance cannot pass a ceiling.",
        "inbreeding_size": (
            f"Effective population size. Passes at {INBREEDING_SIZE}, against inbreeding."
        ),
        "long_term_size": (
            f"Effective population size. Passes at {LONG_TERM_SIZE}, to keep variation."
        ),
        "heterozygosity_kept": f"Share of heterozygosity left after {DRIFT_GENERATIONS} generations.",
        "cohort_replacement": (
            "Geometric mean of natural-origin spawners per parent spawner. Passes at 1 or more."
        ),
        "overall": "The delisting test: cohort replacement and extinction risk both pass.",
    }


def _findings(criteria: pd.DataFrame, settings: Analytic) -> Iterator[str]:
    def named(criterion: str, status: str) -> list[str]:
        chosen = (criteria["criterion"] == criterion) & (criteria["status"] == status)
        return list(criteria.loc[chosen, "name"])

    total, passing = criteria["name"].nunique(), named("overall", "pass")
    yield (
        f"The delisting test is passed by {len(passing)} of {total} "
        f"population{'s' * (total != 1)}{': ' * bool(passing)}{listed(passing)}."
    )
    risk = f"The {settings.horizon}-year risk of quasi-extinction is above {settings.acceptable_risk:g}"
    for criterion, status, sentence in (
        ("extinction_risk", "fail", risk),
        (
            "risk_with_hazards",
            "fail",
            f"{risk}, with the study's catastrophes and demographic variance,",
        ),
        ("cohort_replacement", "fail", "Spawners have not replaced themselves"),
        ("inbreeding_size", "fail", f"The effective size is under {INBREEDING_SIZE}"),
        ("overall", NOT_ASSESSED, "The test could not be made, for the reasons in the table,"),
    ):
        if names := named(criterion, status):
            yield f"{sentence} in {listed(names)}."


def _notes(populations: Sequence[Counts], table: pd.DataFrame, summed: bool) -> Iterator[Note]:
    if summed:
        yield Note(
            "running_sums",
            "Growth is estimated from running sums over a generation. Single salmon counts cycle "
            "with the brood lines, which would inflate the variance and the risk; the growth table "
            "gives both variances.",
        )
    yield Note(
        "no_density_dependence",
        "These measures carry past growth forward, past harvest included, with no density "
        "dependence. They take counting error for real variation. Both tend to overstate the risk "
        "of a stable population.",
    )
    yield from note_on(
        (counts.name for counts in populations if len(counts.natural) < _ENOUGH_YEARS),
        "short_for_replacement",
        f"The counts of {{}} span fewer than the {_ENOUGH_YEARS} years that Botsford and Brittnacher "
        "found a mean replacement rate to need.",
        level="caution",
    )
    for counts in populations:
        if counts.natural.any() and not counts.natural.all():
            finding = (
                "Where a log is needed, a count of zero is taken as the detection limit in "
                f"{{}} ({counts.detection_limit:.3g} {counts.units})."
            )
            cure = "Set detection_limit if fewer fish would have been seen."
            yield from note_on([counts.name], "zero_counts", finding, cure)
    yield from note_on(
        table.loc[table["phos"] > 0, "population"].unique(),
        "hatchery_parents",
        "Hatchery fish spawn in {}. Their offspring count toward growth, so risk there assumes "
        "that they go on spawning. Cohort replacement counts them as parents.",
    )
