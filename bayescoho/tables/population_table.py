"""Settings for many populations, from a table with a row for each."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from bayescoho.errors import InputError, listed, suggestion
from bayescoho.study.schema import Study
from bayescoho.study.validation import changed
from bayescoho.tables.blocks import Block, block_under, row_numbers
from bayescoho.tables.cells import is_missing, quoted
from bayescoho.tables.form import TEXT
from bayescoho.tables.headings import meaning, role_of, squeezed
from bayescoho.tables.numbers import decimal_mark, read_numbers
from bayescoho.tables.rows import read_labels
from bayescoho.tables.sheets import Sheet

# Besides these, the headings of habitat, region, stratum and units are those of the counts.
THRESHOLDS = {
    "quasi_extinction_threshold": "quasi extinction threshold, quasi extinction, qet",
    "critical_threshold": "critical threshold, critical, critical abundance, crt",
    "failure_threshold": "failure threshold, reproductive failure threshold, rft",
    "depensation_threshold": "depensation threshold",
    "detection_limit": "detection limit",
}
_KEYS = {squeezed(word): key for key, group in THRESHOLDS.items() for word in group.split(", ")}


def lists_populations(sheet: Sheet) -> bool:
    """Return whether a sheet has headings for a population and a setting."""
    return _header(sheet) is not None


def with_population_table(
    study: Study, sheet: Sheet, populations: Collection[str], notes: list[str]
) -> Study:
    """Return the study with the table's values as `[populations.NAME]` keys. Explicit ones win."""
    top = _header(sheet)
    if top is None:
        raise InputError(
            f'{sheet.place}: it needs a column headed "population", and one of '
            f"{listed([*THRESHOLDS, 'habitat', *TEXT], 12)}. Add them."
        )
    block = block_under(sheet, top, top + 1, None)
    headings = list(map(str, block.cells))
    column = min(
        (h for h in headings if role_of(h) == "population"), key=lambda h: meaning(h) or ()
    )
    known = {name.casefold(): name for name in populations}
    listed_names = read_labels(block, column)
    names = listed_names.str.casefold().map(known).dropna()
    if names.empty:
        first = next(iter(listed_names), "")
        raise InputError(
            f"{sheet.place}: none of its populations, such as {quoted(first)}, is in the study. "
            + suggestion(first, populations)
        )
    if (twice := names.duplicated(keep=False)).any():
        rows = block.rows[names.index[names == names[twice].iloc[0]]]
        raise InputError(
            f"{sheet.place}, {row_numbers(rows)}: {quoted(names[twice].iloc[0])} is listed twice. Keep one row."
        )
    settings = _settings(
        block.only(pd.Series(block.cells.index.isin(names.index), block.cells.index)), notes
    )
    changes: dict[tuple[str, ...], Any] = {
        ("populations", name, key): value
        for key, values in settings.items()
        for name, value in zip(names, values.tolist(), strict=True)
        if pd.notna(value) and getattr(study.population(name), key) is None
    }
    unused = [h for h in headings if h != column and not _key(h)]
    absent = [name for name in populations if name not in set(names)]
    notes.append(
        f"{sheet.place} sets {listed(settings, 12)}."
        + (f" It has no row for {listed(absent)}." if absent else "")
        + (f" Not used: {listed(map(quoted, unused))}." if unused else "")
    )
    return changed(study, changes, sheet.place)


def _key(heading: str) -> str | None:
    role = role_of(heading)
    return role if role in ("habitat", *TEXT) else _KEYS.get(squeezed(heading))


def _header(sheet: Sheet) -> int | None:
    for top, row in enumerate(sheet.rows[:50]):
        if "population" in map(role_of, row) and any(map(_key, row)):
            return top
    return None


def _settings(block: Block, notes: list[str]) -> dict[str, pd.Series]:
    headings: dict[str, str] = {}
    for heading in map(str, block.cells):
        key = _key(heading.split(" #")[0])
        if key and headings.setdefault(key, heading) != heading:
            raise InputError(
                f"{block.place}: {quoted(headings[key])} and {quoted(heading)} could each be the {key}. Keep one."
            )
    mark = decimal_mark(block, [h for key, h in headings.items() if key not in TEXT], notes)
    settings = {}
    for key, heading in headings.items():
        if key in TEXT:
            labels = read_labels(block, heading)
            settings[key] = labels.mask(labels.map(is_missing))
        else:
            settings[key] = read_numbers(block, heading, mark, notes)
    return settings
