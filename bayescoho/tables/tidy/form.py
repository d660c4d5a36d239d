"""The columns of the tidy table."""

import pandas as pd

from bayescoho.errors import listed
from bayescoho.study.schema import Study
from bayescoho.tables.columns.headings import AGE_COLUMNS, SURVIVAL

ALWAYS = ("population", "year", "spawners", "phos", "harvest_rate", "recruits", "recruits_rebuilt")
TEXT = ("region", "stratum", "units")
TIDY_COLUMNS = (
    *ALWAYS,
    *TEXT,
    *("spawners_cv", "catch", "broodstock", "habitat"),
    *("wild_spawners", "wild_sampled", "hatchery_sampled"),
    *AGE_COLUMNS.values(),
    *("miles_occupied", "recruits_cv", "adult_recruits", SURVIVAL),
    *("brood_smolts", "brood_smolts_cv"),
)
# Marks the rows whose recruits are taken as they are: bayescoho wrote them, or a flag says so.
VOUCHED = "recruits vouched for"


def extra_columns(study: Study) -> list[str]:
    """Return the covariates and kept columns that the tidy table does not already define."""
    names = dict.fromkeys([*study.covariates, *study.data.keep])
    # Survival is a usual covariate, and must then be read as one: with its clock, in all its years.
    return [name for name in names if name not in TIDY_COLUMNS or name == SURVIVAL]


def in_form(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Return the tidy table's columns in order, leaving out optional ones that are empty."""
    optional = [c for c in TIDY_COLUMNS[len(ALWAYS) :] if c in table and table[c].notna().any()]
    columns = list(dict.fromkeys([*ALWAYS, *optional, *extra_columns(study)]))
    types = {**dict.fromkeys(columns, "float64"), "year": "int64", "recruits_rebuilt": "bool"}
    types |= {column: "str" for column in ("population", *TEXT) if column in columns}
    return table[columns].astype(types).reset_index(drop=True)


def in_population(table: pd.DataFrame, holds: pd.Series) -> pd.Series:
    """Return, for each row, whether something holds in any row of its population."""
    return holds.groupby(table["population"], sort=False).transform("any").astype(bool)


def years_by_population(table: pd.DataFrame, rows: pd.Series) -> str:
    """Return the rows as "Alsea (1994 and 1995) and Coos (2001)", cut short if they are many."""
    groups = table["year"][rows].groupby(table["population"][rows], sort=False)
    return listed((f"{name} ({listed(years, 5)})" for name, years in groups), 4)
