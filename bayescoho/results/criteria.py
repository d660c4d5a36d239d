"""What a set of agency criteria returns."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayescoho.results.fits import converged
from bayescoho.results.intervals import LOWER, UPPER
from bayescoho.results.summary import notebook_html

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


@dataclass(frozen=True)
class Verdicts:
    """The outcome of one set of criteria.

    Attributes
    ----------
    title
        The method and its source, such as "Oregon coast coho criteria (Chilcote et al. 2004)".
    findings
        The result in plain sentences, the main one first.
    criteria
        `criteria.csv`, from `criteria_rows`.
    descriptions
        What each criterion measures and what passes, in the order of the report's grid.
    tables
        Supporting tables, by the stem of the CSV file that each is written to.
    notes
        What was assumed, and the inputs that were lacking.
    fit
        The Bayesian fit behind the probabilities, if there is one.
    superseded
        The codes of the reader's notes that do not hold, because the method rebuilt the data in its own way.
    headline
        The criteria that the report sets side by side: the agency's, the point and the Bayesian.
    folder
        Where the results were written, if they were.
    """

    title: str
    findings: tuple[str, ...]
    criteria: pd.DataFrame
    descriptions: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    fit: xr.DataTree | None = None
    superseded: tuple[str, ...] = ()
    headline: tuple[str, ...] = ()
    folder: Path | None = None

    @property
    def converged(self) -> bool:
        """False if the fit behind the probabilities did not converge."""
        return self.fit is None or converged(self.fit)

    def _repr_html_(self) -> str:
        shown = self.criteria[self.criteria["criterion"].isin(self.headline or ["overall"])]
        table = shown.set_index(["name", "criterion", "estimate"]).drop(columns=["scope", "reason"])
        return notebook_html(self.title, self.findings, self.notes, table, converged=self.converged)
