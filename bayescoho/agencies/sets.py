"""The one list of criteria sets. A new set needs its folder, its study section and a line here."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass, replace
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescoho.errors import InputError, suggestion
from bayescoho.results.draws import LOWER, UPPER
from bayescoho.results.result import Inputs, Verdicts


class CriteriaSet(NamedTuple):
    """A set of criteria. `section` names its folder here and its section of the study file."""

    section: str
    reads_survival: bool = False

    def judge(self, inputs: Inputs) -> Verdicts:
        """Apply the criteria, by `judge` in the folder's `verdicts` module."""
        verdicts: Verdicts = import_module(f"bayescoho.agencies.{self.section}.verdicts").judge(
            inputs
        )
        return verdicts


SETS = {
    "oregon-coast": CriteriaSet("oregon_coast", reads_survival=True),
    "lakes": CriteriaSet("lakes", reads_survival=True),
    "steelhead": CriteriaSet("steelhead"),
    "analytic": CriteriaSet("analytic"),
}


def criteria_set(name: str) -> CriteriaSet:
    """Return the set of criteria that a user names."""
    if name not in SETS:
        raise InputError(f'There is no set of criteria named "{name}". {suggestion(name, SETS)}')
    return SETS[name]


NOT_ASSESSED = "not assessed"


@dataclass(frozen=True)
class Measure:
    """One row of `criteria.csv`: a value, its status, and why, where that needs explaining.

    `probability` is that of passing this same test, and `lower` and `upper` bound an 80% interval.
    """

    value: float = math.nan
    status: str = ""
    reason: str = ""
    _: KW_ONLY
    probability: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    units: str = ""


def not_assessed(reason: str) -> Measure:
    """Return the measure of a criterion that lacks its input."""
    return Measure(status=NOT_ASSESSED, reason=reason)


def with_interval(measure: Measure, draws: ArrayLike) -> Measure:
    """Return a measure with the interval of its posterior draws."""
    lower, upper = np.quantile(np.asarray(draws), [LOWER, UPPER])
    return replace(measure, lower=lower, upper=upper)


def criteria_rows(
    name: str, scope: str = "population", **estimates: Mapping[str, Measure]
) -> pd.DataFrame:
    """Return the rows of `criteria.csv` for one population or group, from measures by criterion."""
    rows = [
        {"scope": scope, "name": name, "criterion": criterion, "estimate": estimate}
        | asdict(measures[criterion])
        for criterion in estimates["point"]
        for estimate, measures in estimates.items()
        if criterion in measures
    ]
    table = pd.DataFrame(rows)
    return table.assign(reason=table.pop("reason"))
