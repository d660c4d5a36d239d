"""The roles that a column can have, and the columns of the tidy table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayescoho.errors import listed
from bayescoho.study.base import MAX_AGE, MIN_AGE
from bayescoho.study.schema import Study

KEYS = ["population", "year"]
ORIGINS = ("spawners", "wild_spawners", "hatchery_spawners")
HARVESTS = ("harvest_rate", "catch", "harvest", "run")
COUNTS = (*ORIGINS, "catch", "run", "recruits", "adult_recruits", "broodstock", "brood_smolts")
ERRORS = ("spawners_se", "recruits_se", "brood_smolts_se")
CVS = ("spawners_cv", "recruits_cv", "brood_smolts_cv", "smolts_cv")
FRACTIONS = ("phos", "wild_fraction", "harvest_rate", *CVS)
QUANTITIES = (*COUNTS, *FRACTIONS, *ERRORS, "harvest", "smolts", "smolts_se")
LABELS = ("population", "region", "stratum", "units", "species", "age_shares")
FLAGS = ("use", "recruits_complete", "recruits_rebuilt")
SURVIVAL = "survival_percent"
AGE_COLUMNS = {age: f"age_{age}" for age in range(MIN_AGE, MAX_AGE + 1)}
# These columns last only until the ages have been learned from them.
BROOD_COLUMNS = {age: f"recruits at age {age}" for age in AGE_COLUMNS}

# A brood counts as complete when the ages yet to return are usually no more of it than this.
NEGLIGIBLE_SHARE = 0.02

# Smolts of any dating fill these columns, and are moved to their broods when the ages are known.
SMOLT_ROLES = {role: f"brood_{role}" for role in ("smolts", "smolts_cv", "smolts_se")}

# Until the smolts are moved, this column says which year of their life each row's year is.
SMOLT_YEAR = "year of the smolts"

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


def in_order(table: pd.DataFrame, first: Iterable[str] = ()) -> pd.DataFrame:
    """Return the rows by population and year: the `first` populations, then the rest as they come."""
    names = pd.Index([*first, *table["population"].unique()]).unique()
    rows = np.lexsort((table["year"], names.get_indexer(pd.Index(table["population"]))))
    return table.iloc[rows].reset_index(drop=True)


def names_where(table: pd.DataFrame, holds: pd.Series) -> list[str]:
    """Return the populations that have a row in which something holds."""
    return list(table["population"][holds].unique())


def in_population(table: pd.DataFrame, holds: pd.Series) -> pd.Series:
    """Return, for each row, whether something holds in any row of its population."""
    return holds.groupby(table["population"], sort=False).transform("any").astype(bool)


def years_by_population(table: pd.DataFrame, rows: pd.Series) -> str:
    """Return the rows as "Alsea (1994 and 1995) and Coos (2001)", cut short if they are many."""
    groups = table["year"][rows].groupby(table["population"][rows], sort=False)
    return listed((f"{name} ({listed(years, 5)})" for name, years in groups), 4)


def later(table: pd.DataFrame, values: pd.Series, years: int) -> pd.Series:
    """Return, for each row, the same population's value so many years on, or NaN."""
    rows = pd.factorize(table["population"])[0] * 100_000 + table["year"].to_numpy()
    found = pd.Series(values.to_numpy(float), index=rows).reindex(rows + years)
    return found.set_axis(table.index)


def interpolated(table: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Fill each population's blanks on a line between known years, and level beyond them."""
    filled, years = values.to_numpy(float, copy=True), table["year"].to_numpy()
    for rows in table.groupby("population", sort=False).indices.values():
        blank = np.isnan(filled[rows])
        if blank.any() and not blank.all():
            known, unknown = np.asarray(rows)[~blank], np.asarray(rows)[blank]
            filled[unknown] = np.interp(years[unknown], years[known], filled[known])
    return pd.Series(filled, index=table.index, name=values.name)


def optional_column(table: pd.DataFrame, column: str) -> pd.Series:
    """Return a column of numbers, which is all NaN if the table lacks it."""
    return table[column] if column in table else pd.Series(np.nan, index=table.index)
