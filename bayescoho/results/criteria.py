"""What a set of agency criteria returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

CRITERIA_COLUMNS = ["scope", "name", "criterion", "estimate", "value", "status", "probability"]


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
        `criteria.csv`: `CRITERIA_COLUMNS`, then any others, such as `units` and `reason`.
    descriptions
        What each criterion measures and what passes, in the order of the report's grid.
    tables
        Supporting tables, by the stem of the CSV file that each is written to.
    notes
        What was assumed, and the inputs that were lacking.
    fit
        The Bayesian fit behind the probabilities, if there is one.
    superseded
        The reader's notes that do not hold, because the method rebuilt the data in its own way.
    """

    title: str
    findings: tuple[str, ...]
    criteria: pd.DataFrame
    descriptions: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    fit: xr.DataTree | None = None
    superseded: tuple[str, ...] = ()
