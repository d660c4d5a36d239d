"""Join several files on population and year."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

import numpy as np
import pandas as pd

from bayescoho.errors import InputError, listed
from bayescoho.notes import Note, noted
from bayescoho.study.sections.data import Data
from bayescoho.tables.cells import clean_name, quoted
from bayescoho.tables.columns import (
    BROOD_COLUMNS,
    COUNTS,
    KEYS,
    LABELS,
    ORIGINS,
    SMOLT_YEAR,
    in_order,
)
from bayescoho.tables.headings import squeezed
from bayescoho.tables.records import Records
from bayescoho.tables.sheets import Doubt

_SHIFTS = (-3, -2, -1, 1, 2, 3)
_FEWEST_PAIRS = 5
_TEXTS = (*LABELS, SMOLT_YEAR)


def join_files(
    files: Sequence[Records], data: Data, extras: Sequence[str], notes: list[Note]
) -> pd.DataFrame:
    """Return the records of all files as one table, sorted by population and year."""
    if all(file.without_spawners for file in files):
        raise files[0].without_spawners or InputError()
    named = {k: _named(file) for k, file in enumerate(files) if not _is_for_all(file)}
    counted = [table for k, table in named.items() if not files[k].without_spawners]
    populations = list(pd.concat(table["population"] for table in counted).unique())
    for k, file in enumerate(files):
        if k in named and file.without_spawners:
            _check_names(file.place, list(named[k]["population"].unique()), populations, notes)
        elif k not in named and len(populations) == 1:
            named[k] = file.table.assign(population=populations[0])
    tables = [(files[k], named[k].set_index(KEYS)) for k in sorted(named)]
    joined = tables[0][1]
    for k, (file, table) in enumerate(tables[1:], 1):
        for earlier, known in tables[:k]:
            _check_overlap(earlier, known, file, table, data, notes)
        joined = _filled(joined, table)
    for k, file in enumerate(files):
        if k not in named:
            joined = _filled(joined, _for_all(file, joined, populations, extras, notes))
    return in_order(joined.reset_index(), populations)


def _is_for_all(file: Records) -> bool:
    return bool(file.without_spawners) and bool((file.table["population"] == "").all())


def _named(file: Records) -> pd.DataFrame:
    """Name a single series after its file."""
    name = clean_name(file.file.path.stem) or "population"
    return file.table.assign(population=file.table["population"].replace("", name))


def _filled(table: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([table, other])
    return both.groupby(KEYS, sort=False).first() if both.index.has_duplicates else both


def _check_names(place: str, names: list[str], populations: list[str], notes: list[Note]) -> None:
    """Refuse a file of harvest, ages or the like whose names seem to miss their populations."""
    strangers = pd.Index(names).difference(populations, sort=False)
    unmatched = pd.Index(populations).difference(names, sort=False)
    for name in strangers[:50]:
        near = _nearest(name, unmatched)
        other = near or populations[0]
        note = noted(
            "similar_names.no_spawners", place=place, name=quoted(name), other=quoted(other)
        )
        if len(strangers) == len(names) or other.casefold() == name.casefold():
            raise InputError(str(note))
        if near:
            notes.append(note)


def _nearest(name: str, others: Iterable[str]) -> str | None:
    """Return another spelling of the same population, such as "Scott" for "scottriv.coho"."""
    own, spellings = squeezed(name), {squeezed(other): other for other in others}
    near = [key for key in spellings if key.startswith(own) or own.startswith(key)]
    near = near or get_close_matches(own, spellings, n=1, cutoff=0.85)
    return spellings[min(near, key=len)] if near else None


def _for_all(
    file: Records,
    joined: pd.DataFrame,
    populations: list[str],
    extras: Sequence[str],
    notes: list[Note],
) -> pd.DataFrame:
    """Repeat a series for every population: covariates in all its years, the rest in theirs."""
    series = file.table.drop(columns="population")
    if counts := [c for c in map(str, series) if c in (*COUNTS, *BROOD_COLUMNS.values())]:
        raise InputError(
            f"{file.place}: it names no population, and its {counts[0]} cannot belong to all "
            f"{len(populations)}. Add a population column, or give this file population = "
            f"{quoted(populations[0])}."
        )
    names = pd.DataFrame({"population": populations}, dtype=object)
    table = names.merge(series, how="cross").set_index(KEYS)
    has_covariate = table[[name for name in extras if name in table]].notna().any(axis=1)
    notes.append(noted("for_all_populations", place=file.place))
    if "harvest_rate" in table and "catch" in joined:
        has_catch = joined["catch"].reindex(table.index).notna()
        table["harvest_rate"] = table["harvest_rate"].mask(has_catch)
    return table[table.index.isin(joined.index) | has_covariate]


def _check_overlap(
    earlier: Records,
    known: pd.DataFrame,
    file: Records,
    table: pd.DataFrame,
    data: Data,
    notes: list[Note],
) -> None:
    """Stop if two files' counts match better shifted, or if the files disagree."""
    shared = known.index.unique("population").intersection(table.index.unique("population"))
    roles = [next((role for role in ORIGINS if role in own), None) for own in (known, table)]
    if roles[0] and roles[1]:
        _check_spellings(earlier, known[roles[0]].dropna(), file, table[roles[1]].dropna(), notes)
        for name in shared:
            offsets = [_offset(own, name) for own in (earlier, file)]
            shift = _better_shift(known[roles[0]].loc[name], table[roles[1]].loc[name])
            if shift and 0 not in offsets:
                raise InputError(
                    f"{file.place}: its counts of {quoted(name)} match those of {earlier.place} "
                    f"better when moved by {shift:+d} in year, so the two label years differently. "
                    f"Give this file year_offset = {{ {quoted(name)} = {shift + (offsets[1] or 0)} }}, "
                    "or 0 if its years are right."
                )
    rows = known.index.intersection(table.index)
    for column in known.columns.intersection(table.columns).drop("species"):
        old, new = known.loc[rows, column], table.loc[rows, column]
        same = old == new if column in _TEXTS else np.isclose(old, new, rtol=1e-6)
        differs = old.notna() & new.notna() & ~same
        if differs.any():
            name, year = key = rows[differs.to_numpy()][0]
            first, second = (v if column in _TEXTS else f"{v:.10g}" for v in (old[key], new[key]))
            fault = (
                f"{earlier.place} and {file.place} differ on {differs.sum()} of their values of "
                f"{column}, such as {first} and {second} for {quoted(name)} in {year}."
            )
            if data.overlap == "ask":
                raise InputError(
                    f'{fault} Correct one, or set [data] overlap = "first" to prefer the first file.'
                )
            notes.append(noted("overlap", fault=fault))


def _check_spellings(
    earlier: Records, known: pd.Series, file: Records, counts: pd.Series, notes: list[Note]
) -> None:
    """Ask about a series that seems to go on in another file, under another spelling of its name."""
    old, new = (own.index.unique("population") for own in (known, counts))
    continued = {}
    for name in new.difference([*old, *file.file.names.values()])[:50]:
        if other := _nearest(name, old.difference(new)):
            years = known.loc[other].index, counts.loc[name].index
            # Counts of mostly the same years are those of neighbours.
            if 2 * len(years[0].intersection(years[1])) < max(map(len, years)):
                continued[name] = other
            names = {"name": quoted(name), "other": quoted(other), "earlier": earlier.place}
            notes.append(noted("similar_names.kept_apart", place=file.place, **names))
    if continued:
        name, pairs = (
            quoted(min(continued)),
            (f"{quoted(a)} as {quoted(b)}" for a, b in continued.items()),
        )
        raise Doubt(
            f"{file.place} seems to go on with populations of {earlier.place}: {listed(pairs, 50)}. "
            f"To keep one apart, give this file names = {{ {name} = {name} }}.",
            settings={
                ("data", "file", str(file.number), "names", a): b for a, b in continued.items()
            },
        )


def _offset(file: Records, population: str) -> int | None:
    offset = file.file.year_offset
    if not isinstance(offset, dict):
        return offset
    spellings = [population, *(old for old, new in file.file.names.items() if new == population)]
    return next((offset[name] for name in spellings if name in offset), None)


def _better_shift(known: pd.Series, new: pd.Series) -> int:
    """Return the years to add to `new` for a far closer match with `known`, or 0."""
    old, logs = (own[own > 0].map(np.log) for own in (known, new))

    def mismatch(shift: int) -> float:
        pairs = np.column_stack([old.reindex(logs.index + shift), logs])
        pairs = pairs[~np.isnan(pairs[:, 0])]
        if len(pairs) < _FEWEST_PAIRS or np.ptp(pairs, axis=0).min() == 0:
            return np.nan
        return float(1 - np.corrcoef(pairs.T)[0, 1])

    unshifted = mismatch(0)
    if unshifted < 0.01:
        return 0
    best, shift = min((np.nan_to_num(mismatch(shift), nan=2.0), shift) for shift in _SHIFTS)
    return shift if best < 0.1 and not unshifted < 2 * best else 0
