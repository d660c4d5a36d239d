"""The rows of a result table as records, so that a misspelt column is an error of type."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


def typed_rows[Row: DataclassInstance](kind: type[Row], table: pd.DataFrame) -> list[Row]:
    """Return a record for each row, from the columns that the record's fields name."""
    columns = (table[field.name].tolist() for field in fields(kind))
    return [kind(*values) for values in zip(*columns, strict=True)]


@dataclass(frozen=True)
class CaseRow:
    """The keys that the results of a projection share."""

    population: str
    estimate: str
    rule: str
    units: str
    rate_basis: str


@dataclass(frozen=True)
class RiskRow(CaseRow):
    """A row of `risk.csv`."""

    level: float
    risk: float
    mcse: float
    lower: float
    upper: float
    risk_without_depensation: float


@dataclass(frozen=True)
class OutcomeRow(CaseRow):
    """A row of `outcomes.csv`."""

    median_harvest: float
    median_spawners: float


@dataclass(frozen=True)
class AdviceRow:
    """A row of `advice.csv`."""

    population: str
    estimate: str
    kind: str
    ceiling: float
    status: str
    advised_rate: float
    rate_lower: float
    rate_upper: float
    unfished_risk: float
    unfished_mcse: float
    umsy: float
    highest_past_rate: float
    set_by_error: bool
    rate_basis: str


@dataclass(frozen=True)
class ParameterRow:
    """A row of `parameters.csv`."""

    parameter: str
    region: str
    population: str
    median: float
    lower: float
    upper: float
    r_hat: float
    ess: float
    units: str
    note: str
    rate_basis: str
