"""The answer that holds across models: `robustness.csv`, and from it `answer.csv`.

The counts rarely choose among curves, so a rate is advised only if every model that fits allows it.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from bayescoho.pva.advice.question import leading_horizon, on_leading_thresholds, standing
from bayescoho.pva.risk.summaries import EVERYONE
from bayescoho.results.result import typed_rows
from bayescoho.study.schema import Study

type Lead = Literal["ceiling", "added"]

# From here, fishing could halve a population's chance of lasting and still add only 5 points.
FAR_GONE = 0.9
# A population has collapsed if its last generation is under this share of what it had been.
COLLAPSE = 0.2

CAPPED = "capped"

_STANDINGS = ("over", "depends", "at", "within", "")
_REASONS = {
    "far gone": "It is too far gone for added risk to show the harm of fishing, so it has no rate of its own.",
    "collapsed": "It has just collapsed, so it has no rate of its own.",
    "implausible": "Its fitted productivity is more than any fish could have, so it has no rate.",
    "unsound": "The fit of a population is implausible, so no rate can cover them all.",
    "all lost": "Every population is too far gone or has just collapsed, so there is no rate.",
    "over": "It is over the ceiling with no fishing, on every model that fits.",
    "depends": "Whether it is over the ceiling with no fishing depends on the model.",
    "at": "With no fishing, its risk cannot be told from the ceiling.",
    "no room": "No rate of 1% or more surely keeps it under the ceiling.",
    "not all": "Not every population has a rate that stays under the ceiling on every model.",
    "prior": "The prior decides the rate, so this is the cautious end of its range.",
    CAPPED: "A population is too far gone for its risk to limit the rate, so the limit is on the share of its fish that is taken.",
}


@dataclass(frozen=True)
class ModelRow:
    """A row of `robustness.csv`: what one model says of one population at one horizon.

    A rate is NaN if there is none. `*_status` is the word of `advice.csv` for it.
    """

    model: str
    population: str
    horizon: int
    curve: str
    drift: bool
    ruled_out: bool
    converged: bool
    unfished_risk: float
    ceiling_rate: float
    added_rate: float
    threshold: str
    level: float
    unfished_mcse: float
    ceiling_status: str
    added_status: str


@dataclass(frozen=True)
class AnswerRow:
    """A row of `answer.csv`, whose columns `docs/reference/results.md` describes."""

    population: str
    threshold: str
    level: float
    horizon: int
    unfished_risk: float
    unfished_lower: float
    unfished_upper: float
    added_rate: float
    ceiling_rate: float
    limiting_population: str
    limiting_model: str
    reason: str
    lead: Lead
    limiting_horizon: float
    status: str
    standing: str
    condition: str
    unfished_mcse: float
    fished_rate: float = math.nan
    fished_risk: float = math.nan
    point_unfished_risk: float = math.nan
    point_fished_risk: float = math.nan

    @property
    def rate(self) -> float:
        """The rate that the answer leads with; NaN if there is none."""
        return self.ceiling_rate if self.lead == "ceiling" else self.added_rate


@dataclass(frozen=True)
class Answer:
    """`answer.csv` and `robustness.csv`, as rows. The `populations` are in order, worst first."""

    overall: AnswerRow
    populations: list[AnswerRow]
    models: list[ModelRow]

    def those(self, *words: str) -> list[AnswerRow]:
        """Return the populations whose `standing` or `condition` is one of these."""
        return [row for row in self.populations if {row.standing, row.condition} & set(words)]

    @property
    def fitting(self) -> list[str]:
        """The models that are not ruled out, the study's own first."""
        return list(dict.fromkeys(row.model for row in self.models if not row.ruled_out))


def answer_of(tables: Mapping[str, pd.DataFrame]) -> Answer | None:
    """Return the answer in a run's tables, or None if it searched for no rate."""
    if "answer" not in tables:
        return None
    *populations, overall = typed_rows(AnswerRow, tables["answer"])
    populations.sort(key=lambda row: -row.unfished_risk)
    return Answer(overall, populations, typed_rows(ModelRow, tables["robustness"]))


def model_rates(advice: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return each population's unfished risk and its two rates, by horizon, from one estimate's advice.

    The rates are for its leading threshold, the strictest ceiling and the least added risk.
    """
    advice = on_leading_thresholds(advice, study).set_index(["population", "horizon"])
    table = advice.groupby(advice.index.names, sort=False)[
        ["threshold", "unfished_risk", "unfished_mcse"]
    ].first()
    for lead, kind in (("ceiling", "absolute"), ("added", "added")):
        rows = advice[advice["kind"] == kind]
        rows = rows[rows["ceiling"] == rows["ceiling"].min()]
        table[f"{lead}_rate"] = rows["advised_rate"].astype(float)
        table[f"{lead}_status"] = rows["status"].reindex(table.index, fill_value="")
    # Where a loss is near certain at every horizon, risk cannot show what fishing does. It must
    # not then allow more fishing, so the limit is put on the share of the fish that is taken.
    if study.advice.added_risks:
        least = table.groupby("population")["unfished_risk"].transform("min")
        share = math.floor(100 * limit_of(study, "added") + 1e-6) / 100
        capped = least.map(lambda risk: is_far_gone(risk, study)) & ~(table["added_rate"] <= share)
        table.loc[capped, "added_rate"], table.loc[capped, "added_status"] = share, CAPPED
    # To stay under the ceiling by not fishing is no rate.
    return table.assign(ceiling_rate=table["ceiling_rate"].replace(0, np.nan)).reset_index()


def past_rates(past_advice: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return the `rate` that `answer.csv` would have had for each population, on one model.

    There is a row for each `origin` and `estimate` of a backtest's `past_advice.csv`. So that the
    years can be compared, all have one `lead`: the ceiling only if every year left room under it.
    """
    if past_advice.empty:
        return past_advice
    horizon, keys = leading_horizon(study), ["origin", "estimate"]
    rates = {key: model_rates(own, study) for key, own in past_advice.groupby(keys)}
    rows = pd.concat(rates, names=keys).reset_index()
    leading = rows[rows["horizon"] == horizon].set_index([*keys, "population"])
    lead = lead_of(study, bool((leading.xs("bayes", level="estimate")["ceiling_rate"] > 0).all()))
    rate = (
        leading["ceiling_rate"]
        if lead == "ceiling"
        else rows.groupby(leading.index.names)["added_rate"].min()
    )
    gone = leading["unfished_risk"].map(lambda risk: is_far_gone(risk, study))
    found = leading[["horizon"]].assign(rate=rate, lead=lead, limit=limit_of(study, lead))
    return found.assign(rate=found["rate"].mask(gone)).reset_index()


def limit_of(study: Study, lead: Lead) -> float:
    """Return the strictest ceiling, or the least added risk."""
    return (study.advice.ceilings if lead == "ceiling" else study.advice.added_risks)[0]


def collapsed(counts: pd.DataFrame, windows: Mapping[str, int]) -> list[str]:
    """Return the populations whose last generation is under a fifth of their median earlier one.

    `counts` has natural-origin spawners as `count`, in order of year. A generation is so many
    counts in a row as a population's window has years.
    """
    names = []
    for name, own in counts.dropna(subset="count").groupby("population", sort=False):
        window = windows.get(str(name), 1)
        means = own["count"].rolling(window).mean().dropna()
        if len(means) > window and means.iloc[-1] < COLLAPSE * means.iloc[:-window].median():
            names.append(str(name))
    return names


def answer_table(
    robustness: pd.DataFrame, study: Study, conditions: Mapping[str, str]
) -> pd.DataFrame:
    """Return `answer.csv` from `robustness.csv`, whose first model is the study's own.

    `conditions` marks the populations that have just `collapsed`, or whose fit is `implausible`.
    """
    horizon = leading_horizon(study)
    fitting = [row for row in typed_rows(ModelRow, robustness) if not row.ruled_out]
    lead = lead_of(study, all(row.ceiling_rate > 0 for row in fitting if row.horizon == horizon))
    by_population: dict[str, list[ModelRow]] = {}
    for row in fitting:
        by_population.setdefault(row.population, []).append(row)
    rows = [
        _of_population(own, study, lead, conditions.get(name, ""))
        for name, own in by_population.items()
    ]
    overall = _of_all(rows, fitting)
    return pd.DataFrame(
        asdict(_without_rates(row) if row.condition else row) for row in (*rows, overall)
    )


def _of_population(models: list[ModelRow], study: Study, lead: Lead, condition: str) -> AnswerRow:
    horizon, name = leading_horizon(study), models[0].population
    leading = [row for row in models if row.horizon == horizon]
    own, risks = leading[0], [row.unfished_risk for row in leading]
    stands = standing_across([(row.unfished_risk, row.unfished_mcse) for row in leading], study)
    if condition != "implausible" and is_far_gone(own.unfished_risk, study):
        condition = "far gone"
    rates = _lowest_rates(models, horizon, lead)
    if stands == "within" and study.advice.ceilings and math.isnan(rates.ceiling_rate):
        reasons = [condition, "no room"]
    else:
        reasons = [condition, stands]
    return AnswerRow(
        population=name,
        threshold=own.threshold,
        level=own.level,
        horizon=horizon,
        unfished_risk=own.unfished_risk,
        unfished_lower=min(risks),
        unfished_upper=max(risks),
        **asdict(rates),
        reason=_reason(*reasons, "" if condition else rates.status),
        lead=lead,
        standing=stands,
        condition=condition,
        unfished_mcse=own.unfished_mcse,
    )


def _of_all(rows: list[AnswerRow], models: list[ModelRow]) -> AnswerRow:
    """Return the row `all`: the highest of the populations' risks, and the lowest of their rates."""
    worst = max(rows, key=lambda row: row.unfished_risk)
    rates = _lowest_rates(models, worst.horizon, worst.lead)
    condition = overall_condition([row.condition for row in rows])
    reason = _reason(condition)
    if not condition:
        asked = any(row.ceiling_status for row in models)
        lacking = "not all" if asked and math.isnan(rates.ceiling_rate) else ""
        reason = _reason(lacking, rates.status)
    thresholds, levels = {row.threshold for row in rows}, {row.level for row in rows}
    return replace(
        worst,
        population=EVERYONE,
        threshold=worst.threshold if len(thresholds) == 1 else "own",
        level=worst.level if len(levels) == 1 else math.nan,
        unfished_lower=max(row.unfished_lower for row in rows),
        unfished_upper=max(row.unfished_upper for row in rows),
        **asdict(rates),
        reason=reason,
        standing=min((row.standing for row in rows), key=_STANDINGS.index),
        condition=condition,
    )


def lead_of(study: Study, has_room: bool) -> Lead:
    """Return the limit that leads, given whether every model leaves room to fish under the ceiling."""
    if study.advice.lead != "auto":
        return study.advice.lead
    if not study.advice.ceilings:
        return "added"
    return "ceiling" if has_room or not study.advice.added_risks else "added"


def is_far_gone(unfished_risk: float, study: Study) -> bool:
    """Return whether a loss is so near certain that added risk cannot show the harm of fishing."""
    return unfished_risk >= min(FAR_GONE, 1 - min(study.advice.added_risks, default=0))


def overall_condition(conditions: Collection[str]) -> str:
    """Return why populations in these conditions have no rate in common, or nothing if they may."""
    if "implausible" in conditions:
        return "unsound"
    return "all lost" if all(conditions) else ""


def standing_across(risks: Collection[tuple[float, float]], study: Study) -> str:
    """Return whether an unfished risk is `over` the ceiling on every model, `within` it on all, or neither.

    It `depends` on the model if only some put it over, and is `at` the ceiling if it may just be.
    Each model gives a risk and its Monte Carlo error.
    """
    if not study.advice.ceilings:
        return ""
    ceiling = study.advice.ceilings[0]
    stands = {standing(risk, ceiling, error) for risk, error in risks}
    passed = [risk > ceiling for risk, _ in risks]
    if stands == {"at"} or not any(passed):
        return "at" if "at" in stands else "within"
    return "over" if all(passed) else "depends"


@dataclass(frozen=True)
class _Rates:
    """The two rates that some rows all allow, and the row that sets the leading one."""

    added_rate: float
    ceiling_rate: float
    limiting_population: str = ""
    limiting_model: str = ""
    limiting_horizon: float = math.nan
    status: str = ""


def _lowest_rates(models: list[ModelRow], horizon: int, lead: Lead) -> _Rates:
    added = min(
        (row for row in models if not math.isnan(row.added_rate)),
        key=lambda row: (row.added_rate, row.added_status == "unreached"),
        default=None,
    )
    ceiling = min(
        (row for row in models if row.horizon == horizon),
        key=lambda row: (np.nan_to_num(row.ceiling_rate, nan=-1), -row.unfished_risk),
    )
    rates = (math.nan if added is None else added.added_rate), ceiling.ceiling_rate
    limiting = ceiling if lead == "ceiling" else added
    if limiting is None:
        return _Rates(*rates)
    status = limiting.ceiling_status if lead == "ceiling" else limiting.added_status
    return _Rates(*rates, limiting.population, limiting.model, limiting.horizon, status)


def _without_rates(row: AnswerRow) -> AnswerRow:
    return replace(row, **asdict(_Rates(math.nan, math.nan)))


def _reason(*codes: str) -> str:
    return " ".join(_REASONS[code] for code in codes if code in _REASONS)
