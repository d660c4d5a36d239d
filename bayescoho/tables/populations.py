"""Choose the populations of the tidy table, and give each its constant labels."""

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.runtime.limits import MAX_DATA_YEARS, MAX_POPULATIONS
from bayescoho.study.schema import Study
from bayescoho.tables.cells import quoted
from bayescoho.tables.form import TEXT
from bayescoho.tables.reconstruction import in_population

_SUSPECT_GAP = 25
_WHEN_BLANK = {"region": "other", "units": "fish"}


def chosen_rows(table: pd.DataFrame, study: Study, place: str) -> pd.DataFrame:
    """Keep the populations and years that the study wants."""
    if wanted := study.data.populations:
        names = dict.fromkeys(table["population"].unique())
        if lacking := [name for name in wanted if name not in names]:
            raise InputError(
                f"{place}: [data] populations has {quoted(lacking[0])}, which is not in the data. "
                + suggestion(lacking[0], names)
            )
        table = table[table["population"].isin(wanted)]
    if study.data.through is not None:
        table = table[table["year"] <= study.data.through]
        if table.empty:
            raise InputError(
                f"{place}: there are no data through {study.data.through}. Give a later year."
            )
    return table.reset_index(drop=True)


def with_counts(table: pd.DataFrame, study: Study, place: str, notes: list[str]) -> pd.DataFrame:
    """Drop each population that has no count at all."""
    when = "" if study.data.through is None else f" through {study.data.through}"
    counted = in_population(table, table["spawners"].notna())
    if not counted.any():
        raise InputError(f"{place}: there are no counts of spawners{when}. Give at least one.")
    if not counted.all():
        empty = table["population"][~counted].unique()
        notes.append(f"Left out, with no counts{when}: {listed(map(quoted, empty))}.")
    return table[counted].reset_index(drop=True)


def check_limits(table: pd.DataFrame, place: str, notes: list[str]) -> None:
    """Refuse too many populations or years, and point out a year that may be mistyped."""
    if (count := table["population"].nunique()) > MAX_POPULATIONS:
        raise InputError(
            f"{place}: there are {count:,} populations, and the limit is {MAX_POPULATIONS}. Choose "
            "some with [data] populations."
        )
    years = np.unique(table["year"])
    if years[-1] - years[0] >= MAX_DATA_YEARS:
        raise InputError(
            f"{place}: the years run from {years[0]} to {years[-1]}, and the limit is "
            f"{MAX_DATA_YEARS} years. Correct any mistyped year, or keep fewer."
        )
    for k in np.flatnonzero(np.diff(years) > _SUSPECT_GAP):
        notes.append(
            f"There is nothing between {years[k]} and {years[k + 1]}. Check that neither is mistyped."
        )


def with_labels(table: pd.DataFrame, study: Study, notes: list[str]) -> pd.DataFrame:
    """Fill each population's region, stratum, units and habitat. The study's values win."""
    names = table["population"]
    for key in (*TEXT, "habitat"):
        own = {name: getattr(study.population(name), key) for name in names.unique()}
        values = names.map(own).astype(float if key == "habitat" else object)
        if key in table:
            first = table[key].groupby(names).transform("first")
            values = values.fillna(table[key].fillna(first) if key == "habitat" else first)
        if key in _WHEN_BLANK and values.notna().any() and values.isna().any():
            blank = listed(names[values.isna()].unique())
            notes.append(f'No {key} is given for {blank}, so it is "{_WHEN_BLANK[key]}".')
            values = values.fillna(_WHEN_BLANK[key])
        table = table.assign(**{key: values})
    fractional = (table["spawners"] % 1 > 0) & (table["spawners"] < 50) & table["units"].isna()
    is_index = (
        fractional.groupby(names, sort=False).sum()
        > 0.5 * table["spawners"].groupby(names, sort=False).count()
    )
    if is_index.any():
        notes.append(
            f"The counts of {listed(is_index.index[is_index])} are small and not whole, but are taken as "
            "numbers of fish. If they are an index or thousands, set `units` and thresholds to match."
        )
    return table


def without_sections(study: Study, dropped: set[str]) -> Study:
    """Remove the settings of populations that were left out, unless they have given parameters."""
    kept = {
        name: own for name, own in study.populations.items() if name not in dropped or own.given
    }
    return (
        study
        if len(kept) == len(study.populations)
        else study.model_copy(update={"populations": kept})
    )
