"""The populations of the tidy table: which are kept, their labels, and a table of their settings."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.notes import Note, noted
from bayescoho.runtime.limits import MAX_DATA_YEARS, MAX_POPULATIONS
from bayescoho.study.schema import Changes, Study, changed
from bayescoho.tables.cells import is_missing, quoted
from bayescoho.tables.columns import TEXT, in_population, names_where
from bayescoho.tables.header import small_table
from bayescoho.tables.headings import meaning, role_of, squeezed
from bayescoho.tables.numbers import decimal_mark, read_numbers
from bayescoho.tables.rows import read_labels
from bayescoho.tables.sheets import Doubt, RawTable, row_numbers

_SUSPECT_GAP = 25
_SMALLEST_FISH = 50
_WHEN_BLANK = {"region": "other", "units": "fish"}
# Besides these, the headings of habitat, region, stratum and units are those of the counts.
THRESHOLDS = {
    "quasi_extinction_threshold": "quasi extinction threshold, quasi extinction, qet",
    "critical_threshold": "critical threshold, critical, critical abundance, crt",
    "failure_threshold": "failure threshold, reproductive failure threshold, rft",
    "depensation_threshold": "depensation threshold",
    "detection_limit": "detection limit",
}
_THRESHOLD_KEYS = {
    squeezed(word): key for key, group in THRESHOLDS.items() for word in group.split(", ")
}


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


def with_counts(table: pd.DataFrame, study: Study, place: str, notes: list[Note]) -> pd.DataFrame:
    """Drop each population that has no count at all."""
    when = "" if study.data.through is None else f" through {study.data.through}"
    counted = in_population(table, table["spawners"].notna())
    if not counted.any():
        raise InputError(f"{place}: there are no counts of spawners{when}. Give at least one.")
    if not counted.all():
        empty = table["population"][~counted].unique()
        notes.append(noted("no_counts", when=when, names=list(map(quoted, empty))))
    return table[counted].reset_index(drop=True)


def check_limits(table: pd.DataFrame, place: str, notes: list[Note]) -> None:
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
        notes.append(noted("gap_in_years", before=years[k], after=years[k + 1]))


def with_labels(table: pd.DataFrame, study: Study, notes: list[Note]) -> pd.DataFrame:
    """Fill each population's region, stratum, units and habitat. The study's values win."""
    names = table["population"]
    for key in (*TEXT, "habitat"):
        own = {name: getattr(study.population(name), key) for name in names.unique()}
        values = names.map(own).astype(float if key == "habitat" else object)
        if key in table:
            first = table[key].groupby(names).transform("first")
            values = values.fillna(table[key].fillna(first) if key == "habitat" else first)
        if key in _WHEN_BLANK and values.notna().any() and values.isna().any():
            blank = names_where(table, values.isna())
            notes.append(noted("blank_label", key=key, names=blank, label=_WHEN_BLANK[key]))
            values = values.fillna(_WHEN_BLANK[key])
        table = table.assign(**{key: values})
    return table


def check_index(table: pd.DataFrame, study: Study, notes: list[Note], asks: bool) -> None:
    """Ask for the units of counts that are small and not whole, unless a threshold is set for them."""
    # A total that was worked out from wild fish and pHOS is seldom whole.
    wild = (table["spawners"] * (1 - table["phos"].fillna(0))).round(6)
    is_fraction = (table["spawners"] % 1 > 0) & (wild % 1 > 0) & table["units"].isna()
    lowest = {
        str(name): float(counts[counts > 0].min())
        for name, counts in table["spawners"].dropna().groupby(table["population"], sort=False)
        if is_fraction[counts.index].sum() > max(len(counts) / 2, 2)
        # Estimates of a weak run, among larger ones, are small and not whole too.
        and min(counts.max(), max(counts.median(), table["spawners"].median())) < _SMALLEST_FISH
    }
    note = noted("index_counts", names=list(lowest))
    answer: Changes = {}
    for name, count in lowest.items():
        key = "quasi_extinction_threshold"
        if key not in study.population(name).model_fields_set | study.projection.model_fields_set:
            answer |= {("populations", name, "units"): "index", ("populations", name, key): count}
    if asks and answer:
        raise Doubt(f"{note} The threshold proposed is only the lowest count.", settings=answer)
    if lowest:
        notes.append(note)


def without_sections(study: Study, dropped: set[str]) -> Study:
    """Remove the settings of populations that were left out, unless they have given parameters."""
    kept = {
        name: own for name, own in study.populations.items() if name not in dropped or own.given
    }
    if len(kept) == len(study.populations):
        return study
    return study.model_copy(update={"populations": kept})


def with_population_table(study: Study, populations: Collection[str], notes: list[Note]) -> Study:
    """Return the study with the table's values as `[populations.NAME]` keys. Explicit ones win."""
    if study.data.population_table is None:
        return study
    lack = f'it needs a column headed "population", and one of {listed([*THRESHOLDS, "habitat", *TEXT], 12)}.'
    raw = small_table(study.data.population_table, _is_header, f"{lack} Add them.")
    sheet, headings = raw.sheet, raw.headings()
    populations = list(dict.fromkeys([*populations, *study.populations]))
    column = min(
        (h for h in headings if role_of(h) == "population"), key=lambda h: meaning(h) or ()
    )
    known = {name.casefold(): name for name in populations}
    listed_names = read_labels(raw, column)
    names = listed_names.str.casefold().map(known).dropna()
    if names.empty:
        first = next(iter(listed_names), "")
        raise InputError(
            f"{sheet.place}: none of its populations, such as {quoted(first)}, is in the study. "
            + suggestion(first, populations)
        )
    if (twice := names.duplicated(keep=False)).any():
        rows = raw.rows[names.index[names == names[twice].iloc[0]]]
        raise InputError(
            f"{sheet.place}, {row_numbers(rows)}: {quoted(names[twice].iloc[0])} is listed twice. Keep one row."
        )
    settings = _settings(raw.only(pd.Series(raw.cells.index.isin(names.index), raw.cells.index)))
    changes: Changes = {
        ("populations", name, key): value
        for key, values in settings.items()
        for name, value in zip(names, values.tolist(), strict=True)
        if pd.notna(value) and getattr(study.population(name), key) is None
    }
    unused = [h for h in headings if h != column and not _key(h)]
    absent = [name for name in populations if name not in set(names)]
    sheet.note(
        "population_table",
        keys=listed(settings, 12),
        absent=f" It has no row for {listed(absent)}." if absent else "",
        unused=f" Not used: {listed(map(quoted, unused))}." if unused else "",
    )
    notes += sheet.notes
    return changed(study, changes, sheet.place)


def _key(heading: str) -> str | None:
    role = role_of(heading)
    return role if role in ("habitat", *TEXT) else _THRESHOLD_KEYS.get(squeezed(heading))


def _is_header(row: Sequence[str]) -> bool:
    return "population" in map(role_of, row) and any(map(_key, row))


def _settings(raw: RawTable) -> dict[str, pd.Series]:
    headings: dict[str, str] = {}
    for heading in raw.headings():
        key = _key(heading.split(" #")[0])
        if key and headings.setdefault(key, heading) != heading:
            raise InputError(
                f"{raw.place}: {quoted(headings[key])} and {quoted(heading)} could each be the {key}. Keep one."
            )
    mark = decimal_mark(raw, [h for key, h in headings.items() if key not in TEXT])
    settings = {}
    for key, heading in headings.items():
        if key in TEXT:
            labels = read_labels(raw, heading)
            settings[key] = labels.mask(labels.map(is_missing))
        else:
            settings[key] = read_numbers(raw, heading, mark)
    return settings
