"""The question that a study asks: which threshold, over how long, and how much risk is too much.

Everything that shows or scores an answer takes these choices from here.
"""

from collections.abc import Iterable
from typing import Literal

import pandas as pd

from bayescoho.pva.scenario.thresholds import THRESHOLDS
from bayescoho.results.draws import STANDARD_ERRORS
from bayescoho.study.schema import Study

type Standing = Literal["within", "at", "above"]

# The search for a rate goes no higher.
HIGHEST_RATE = 0.9
# The horizon of the agencies' viability criteria.
_USUAL_HORIZON = 100


def leading_horizon(study: Study, horizons: Iterable[int] | None = None) -> int:
    """Return `[advice] horizon`, or else the longest up to 100 years, of the study's or of `horizons`."""
    years = sorted(map(int, study.projection.horizons if horizons is None else horizons))
    if study.advice.horizon is not None and study.advice.horizon in years:
        return study.advice.horizon
    return max((each for each in years if each <= _USUAL_HORIZON), default=years[0])


def leading_threshold(study: Study, population: str) -> str:
    """Return `[advice] threshold`, or else the critical one, unless the population has only the other."""
    for threshold in (study.advice.threshold or "critical", *THRESHOLDS):
        if study.setting(population, THRESHOLDS[threshold]):
            return threshold
    return "quasi-extinction"


def on_leading_thresholds(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return the rows of a table that are for each population's leading threshold."""
    leading = {name: leading_threshold(study, name) for name in table["population"].unique()}
    return table[table["threshold"] == table["population"].map(leading)]


def standing(risk: float, limit: float, error: float = 0.0) -> Standing:
    """Return how a risk stands against a limit. It is at it if Monte Carlo `error` could explain the gap."""
    if abs(risk - limit) < STANDARD_ERRORS * error:
        return "at"
    return "above" if risk > limit else "within"


def with_leading_limits(study: Study) -> Study:
    """Return the study with only the limits that the answer uses: the strictest of each kind."""
    limits = {"ceilings": study.advice.ceilings[:1], "added_risks": study.advice.added_risks[:1]}
    return study.model_copy(update={"advice": study.advice.model_copy(update=limits)})
